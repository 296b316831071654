"""The attributes of a batch of tokens, and the kernels that lay a channel's values out over a window."""

from typing import NamedTuple

import numpy as np

from crfkit.jit import kernel

Array = np.ndarray
EMPTY = -1
FIRST_BUNDLE = -2


class Attributes(NamedTuple):
    """A sparse matrix of tokens by attributes, in two levels.

    A slot holds an attribute, EMPTY, or FIRST_BUNDLE - b for bundle b. A bundle is the attributes that
    one word type has at one offset. It is scored once, however many tokens share it.
    """

    slots: Array  # int32 [tokens, templates]
    starts: Array  # int64 [bundles + 1]
    members: Array  # int32: bundle b is members[starts[b]:starts[b + 1]]
    values: Array  # float32, beside members

    def of_token(self, token: int) -> list[tuple[int, float]]:
        """A token's attributes and their values."""
        found = []
        for slot in self.slots[token].tolist():
            if slot > EMPTY:
                found.append((slot, 1.0))
            elif slot < EMPTY:
                bundle = slice(self.starts[FIRST_BUNDLE - slot], self.starts[FIRST_BUNDLE - slot + 1])
                found += zip(self.members[bundle].tolist(), self.values[bundle].tolist(), strict=True)
        return found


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
