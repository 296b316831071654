"""Which pairs of an attribute and an output have a weight."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from crfkit.errors import ConfigError
from crfkit.features.attributes import EMPTY, FIRST_BUNDLE, Attributes
from crfkit.jit import inline, kernel
from crfkit.state import State, pack_counts

Array = np.ndarray
MOST_WEIGHTS = 2**31 - 1
_BYTES_PER_WEIGHT = 96  # L-BFGS's history, the gradients and the index.


@dataclass(frozen=True)
class WeightTable:
    """Attribute `a` has the weights `starts[a]:starts[a + 1]`, and weight `k` adds to `outputs[k]`.

    An output is a place in a row of `width` scores: a label, or a pair of labels.
    """

    starts: Array  # uint32 [attributes + 1]
    outputs: Array  # uint32 [weights]
    width: int

    def __len__(self) -> int:
        return len(self.outputs)

    @classmethod
    def build(
        cls,
        examples: Iterable[tuple[Attributes, Array]],
        usable: Array,
        outputs: Array,
        width: int,
        all_from: int | None = None,
    ) -> "WeightTable":
        """Give the `usable` attributes a weight for each output that they are seen with.

        An example pairs rows of attributes with each row's gold output, or -1. An attribute that
        occurs `all_from` times or more gets a weight for every one of `outputs`.
        """
        keys, counts = np.empty(0, np.int64), np.zeros(len(usable), np.int64)
        for attributes, gold in examples if usable.any() else ():
            keys = _sorted_union(keys, _seen_pairs(attributes, gold, usable, width))
            if all_from:
                counts += count_uses(attributes, len(usable), share_from=np.iinfo(np.int64).max)[0]
        if all_from:
            full = np.flatnonzero(usable & (counts >= all_from))
            check_size(len(keys) + len(full) * len(outputs))
            keys = _sorted_union(keys, (full[:, None] * width + outputs).ravel())
        return cls._of(np.bincount(keys // width, minlength=len(usable)), keys % width, width)

    @classmethod
    def restore(cls, state: State, n_attributes: int, width: int) -> "WeightTable":
        counts = state.integers("counts", width + 1, (n_attributes,))
        return cls._of(counts, state.integers("outputs", width, (int(counts.sum()),)), width)

    def save(self) -> dict[str, Array]:
        return {"counts": pack_counts(np.diff(self.starts)), "outputs": pack_counts(self.outputs)}

    def attributes(self) -> Array:
        """Each weight's attribute."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @classmethod
    def _of(cls, counts: Array, outputs: Array, width: int) -> "WeightTable":
        starts = np.zeros(len(counts) + 1, np.uint32)
        np.cumsum(counts, out=starts[1:])
        return cls(starts, outputs.astype(np.uint32), width)


def check_size(weights: int) -> None:
    """Refuse a model that training could not hold in memory, before any of it is allocated."""
    needed, memory = weights * _BYTES_PER_WEIGHT, _physical_memory()
    if weights > MOST_WEIGHTS or needed > memory:
        raise ConfigError(
            f"this model would have {weights:,} weights, which need about {needed / 2**30:,.0f} GB to train, "
            f'and this machine has {memory / 2**30:,.0f} GB. Use pairs = "seen" in [model], or raise '
            "`min_count` in [features]."
        )


def _physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**40


def count_uses(attributes: Attributes, n_attributes: int, share_from: int) -> tuple[Array, Array]:
    """How often each attribute and bundle is used. A bundle used `share_from` times uses its members once."""
    uses, bundle_uses = np.zeros(n_attributes, np.int64), np.zeros(len(attributes.starts) - 1, np.int64)
    _count_uses(attributes, share_from, uses, bundle_uses)
    return uses, bundle_uses


@kernel
def _count_uses(attributes: Attributes, share_from: int, uses: Array, bundle_uses: Array) -> None:
    for slot in attributes.slots.flat:
        if slot > EMPTY:
            uses[slot] += 1
        elif slot < EMPTY:
            bundle_uses[FIRST_BUNDLE - slot] += 1
    for bundle in range(len(bundle_uses)):
        for at in range(attributes.starts[bundle], attributes.starts[bundle + 1]):
            uses[attributes.members[at]] += 1 if bundle_uses[bundle] >= share_from else bundle_uses[bundle]


def _sorted_union(left: Array, right: Array) -> Array:
    keys = np.concatenate([left, right])
    keys.sort()
    return keys[np.diff(keys, prepend=-1) > 0]


def _seen_pairs(attributes: Attributes, gold: Array, usable: Array, width: int) -> Array:
    order = np.argsort(gold, kind="stable")[np.count_nonzero(gold < 0) :]
    keys = np.empty(0, np.int64)
    for _ in ("count", "fill"):
        last_output = np.where(usable, -1, width)
        last_bundle_output = np.full(len(attributes.starts), -1)
        found = _list_pairs(attributes, gold.astype(np.int64), order, width, last_output, last_bundle_output, keys)
        keys = keys if found == len(keys) else np.empty(found, np.int64)
    return keys


@inline
def _note_pair(attribute: int, output: int, width: int, last_output: Array, keys: Array, found: int) -> int:
    if last_output[attribute] >= output:
        return found
    last_output[attribute] = output
    if found < len(keys):
        keys[found] = attribute * width + output
    return found + 1


@kernel
def _list_pairs(
    attributes: Attributes,
    gold: Array,
    order: Array,
    width: int,
    last_output: Array,
    last_bundle_output: Array,
    keys: Array,
) -> int:
    """Rows come in order of output, so a pair is new if its attribute was last seen with a lower one."""
    found = 0
    for row in order:
        for slot in attributes.slots[row]:
            if slot > EMPTY:
                found = _note_pair(slot, gold[row], width, last_output, keys, found)
            elif slot < EMPTY and last_bundle_output[FIRST_BUNDLE - slot] < gold[row]:
                bundle = FIRST_BUNDLE - slot
                last_bundle_output[bundle] = gold[row]
                for at in range(attributes.starts[bundle], attributes.starts[bundle + 1]):
                    found = _note_pair(attributes.members[at], gold[row], width, last_output, keys, found)
    return found
