"""The attributes of a batch of tokens, and the kernels that lay a channel's values out over a window."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crfkit.corpus.corpus import ranges, starts_of
from crfkit.jit import kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Array = np.ndarray
EMPTY = -1
FIRST_BUNDLE = -2


class Attributes(NamedTuple):
    """The attributes of some tokens. An attribute is one value of one feature at one offset, such as `word[-1]:in`.

    A model plugin reads them with `matrix` or `entries`. The fields are crfkit's own layout, in two levels.
    A slot holds an attribute, EMPTY, or FIRST_BUNDLE - b for bundle b. A bundle is the attributes that
    one word type has at one offset. It is scored once, however many tokens share it.
    """

    slots: Array  # int32 [tokens, templates]
    starts: Array  # int64 [bundles + 1]
    members: Array  # int32: bundle b is members[starts[b]:starts[b + 1]]
    values: Array  # float32, beside members

    @classmethod
    def join(cls, parts: Sequence["Attributes"]) -> "Attributes":
        """The tokens of all the parts, in order."""
        slots, starts, bundles, members = [], [np.zeros(1, np.int64)], 0, 0
        for part in parts:
            slots.append(np.where(part.slots < EMPTY, part.slots - bundles, part.slots))
            starts.append(part.starts[1:] + members)
            bundles, members = bundles + len(part.starts) - 1, members + len(part.members)
        return cls(*map(np.concatenate, (slots, starts, [p.members for p in parts], [p.values for p in parts])))

    def take(self, tokens: slice) -> "Attributes":
        """Some tokens, with only the bundles that they use."""
        slots = self.slots[tokens].copy()
        used, numbers = np.unique(FIRST_BUNDLE - slots[slots < EMPTY], return_inverse=True)
        slots[slots < EMPTY] = FIRST_BUNDLE - numbers
        kept = ranges(self.starts[used], self.starts[used + 1])
        return Attributes(slots, starts_of(np.diff(self.starts)[used].tolist()), self.members[kept], self.values[kept])

    def entries(self) -> tuple[Array, Array, Array]:
        """Three arrays of one length: each entry's token, attribute and value. They are in no particular order."""
        direct, bundled = np.nonzero(self.slots > EMPTY), np.nonzero(self.slots < EMPTY)
        bundles = FIRST_BUNDLE - self.slots[bundled]
        members = ranges(self.starts[bundles], self.starts[bundles + 1])
        return (
            np.append(direct[0], np.repeat(bundled[0], np.diff(self.starts)[bundles])),
            np.append(self.slots[direct], self.members[members]),
            np.append(np.ones(len(direct[0]), np.float32), self.values[members]),
        )

    def matrix(self, n_attributes: int) -> "csr_array":
        """A SciPy sparse matrix of tokens by attributes. `n_attributes` is the task's.

        With a matrix of weights, [attributes, labels], `matrix @ weights` is each token's score for each label.
        """
        from scipy.sparse import csr_array

        tokens, attributes, values = self.entries()
        return csr_array((values, (tokens, attributes)), (len(self.slots), n_attributes))

    def thinned(self, share: float, rng: np.random.Generator) -> "Attributes":
        """With a random share of the slots emptied. So a word's attributes at one offset are dropped together."""
        is_dropped = rng.random(self.slots.shape, np.float32) < share
        return self._replace(slots=np.where(is_dropped, EMPTY, self.slots))

    def sum_rows(self, amounts: Array) -> Array:
        """For each token, the sum of `amounts` over its attributes."""
        by_bundle = np.diff(np.append(0, np.cumsum(amounts[self.members]))[self.starts])
        by_slot = np.concatenate([amounts, by_bundle[::-1], [0]])  # Negative slots count from the end.
        return sum((by_slot[column] for column in self.slots.T), np.zeros(len(self.slots), np.int64))


@kernel
def count_types(types: Array, sentence_starts: Array, offsets: Array, counts: Array) -> None:
    """counts[k, o] += the tokens that have type k at offset o."""
    for sentence in range(len(sentence_starts) - 1):
        first, stop = sentence_starts[sentence], sentence_starts[sentence + 1]
        for t in range(first, stop):
            if types[t] >= 0:
                for o in range(len(offsets)):
                    counts[types[t], o] += first <= t - offsets[o] < stop


@kernel
def count_values(type_counts: Array, starts: Array, numbers: Array, counts: Array) -> None:
    for kind in range(len(type_counts)):
        for at in range(starts[kind], starts[kind + 1]):
            if numbers[at] >= 0:
                for o in range(counts.shape[1]):
                    counts[numbers[at], o] += type_counts[kind, o]


@kernel
def bundle(
    starts: Array, numbers: Array, weights: Array, table: Array, out: Attributes, bundles: int, slots: Array
) -> int:
    """Fill slots[type, offset], adding bundles to `out` after its first `bundles`. Return their new count."""
    for kind in range(len(slots)):
        for o in range(slots.shape[1]):
            first = end = out.starts[bundles]
            for at in range(starts[kind], starts[kind + 1]):
                if numbers[at] >= 0 and table[numbers[at], o] != EMPTY:
                    out.members[end], out.values[end] = table[numbers[at], o], weights[at]
                    end += 1
            if end == first:
                slots[kind, o] = EMPTY
            elif end == first + 1 and out.values[first] == 1:
                slots[kind, o] = out.members[first]
            else:
                slots[kind, o] = FIRST_BUNDLE - bundles
                bundles += 1
                out.starts[bundles] = end
    return bundles


@kernel
def spread(types: Array, sentence_starts: Array, offsets: Array, table: Array, slots: Array, column: int) -> None:
    """slots[t, column + o] = table[types[t + offsets[o]], o], or EMPTY past the ends of the sentence."""
    for sentence in range(len(sentence_starts) - 1):
        first, stop = sentence_starts[sentence], sentence_starts[sentence + 1]
        for o in range(len(offsets)):
            for t in range(first, stop):
                source = t + offsets[o]
                kind = types[np.uint64(source)] if first <= source < stop else -1
                slots[np.uint64(t), np.uint64(column + o)] = table[np.uint64(kind), o] if kind >= 0 else EMPTY
