"""Which pairs of an attribute and an output have a weight."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import starts_of
from crfkit.features.encoding.attributes import EMPTY, FIRST_BUNDLE, Attributes
from crfkit.inference.rows import padded
from crfkit.jit import inline, kernel
from crfkit.models.limits import check_size
from crfkit.models.weight_names import WeightNames
from crfkit.state import State, pack_counts

Array = np.ndarray


class Outputs(NamedTuple):
    """One way to give an attribute weights. Columns with the same output share its weight."""

    of_column: Array  # For each column of scores, its output or -1.
    usable: Array  # bool [attributes]: those that get such weights
    name: Callable[[int], str]


class WeightTable:
    """Attribute `a` has the weights `starts[a]:starts[a + 1]`, and weight `k` adds to `outputs[k]`.

    Weights are summed into a row of `width` outputs. Where outputs are not simply the columns of
    scores, column `j` is the sum of the outputs `fan[:, j]`. The last output is then a spare, always 0.
    """

    def __init__(self, groups: Sequence[Outputs], counts: Array, outputs: Array) -> None:
        self._groups = groups
        self._firsts, self.width, is_direct = _arrange(groups)
        self.starts = np.zeros(len(counts) + 1, np.uint32)
        np.cumsum(counts, out=self.starts[1:])
        self.outputs = outputs.astype(np.uint32)
        self.fan = None
        if not is_direct:
            self.fan = np.full((len(groups), padded(len(groups[0].of_column))), self.width - 1, np.uint32)
            for row, first, group in zip(self.fan, self._firsts, groups, strict=True):
                columns = np.flatnonzero(group.of_column >= 0)
                row[columns] = first + group.of_column[columns]

    def __len__(self) -> int:
        return len(self.outputs)

    @classmethod
    def build(
        cls,
        groups: Sequence[Outputs],
        examples: Iterable[tuple[Attributes, Array]],
        all_from: int | None = None,
        wanted: WeightNames | None = None,
    ) -> "WeightTable":
        """Give attributes a weight for each output that they are seen with.

        An example pairs rows of attributes with each row's gold column, or -1. An attribute that
        occurs `all_from` times or more gets a weight for every output.
        """
        firsts, width, _ = _arrange(groups)
        used = [(first, group) for first, group in zip(firsts, groups, strict=True) if group.usable.any()]
        keys, counts = np.empty(0, np.int64), np.zeros(len(groups[0].usable), np.int64)
        for attributes, gold in examples if used else ():
            for first, group in used:
                outputs = np.append(np.where(group.of_column < 0, -1, first + group.of_column), -1)[gold]
                keys = _sorted_union(keys, _seen_pairs(attributes, outputs, group.usable, width))
            if all_from:
                counts += count_uses(attributes, len(counts), share_from=np.iinfo(np.int64).max)[0]
        for first, group in used if all_from else ():
            full = np.flatnonzero(group.usable & (counts >= (all_from or 0)))
            outputs = first + np.unique(group.of_column[group.of_column >= 0])
            check_size(len(keys) + len(full) * len(outputs))
            keys = _sorted_union(keys, (full[:, None] * width + outputs).ravel())
        for first, group in used if wanted else ():
            keys = _sorted_union(keys, _wanted_pairs(wanted, first, group, width))
        return cls(groups, np.bincount(keys // width, minlength=len(counts)), keys % width)

    @classmethod
    def restore(cls, groups: Sequence[Outputs], state: State) -> "WeightTable":
        firsts, width, _ = _arrange(groups)
        counts = state.integers("counts", width + 1, groups[0].usable.shape)
        below = firsts[-1] + int(groups[-1].of_column.max(initial=-1)) + 1
        return cls(groups, counts, state.integers("outputs", below, (int(counts.sum()),)))

    def save(self) -> dict[str, Array]:
        return {"counts": pack_counts(np.diff(self.starts)), "outputs": pack_counts(self.outputs)}

    def attributes(self) -> Array:
        """Each weight's attribute."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def keeping(self, kept: Array) -> "WeightTable":
        return WeightTable(
            self._groups, np.bincount(self.attributes()[kept], minlength=len(self.starts) - 1), self.outputs[kept]
        )

    def names(self) -> WeightNames:
        used, numbers = np.unique(self.outputs, return_inverse=True)
        groups = (np.searchsorted(self._firsts, used, "right") - 1).tolist()
        names = [
            self._groups[g].name(output - self._firsts[g]) for g, output in zip(groups, used.tolist(), strict=True)
        ]
        return WeightNames(self.attributes(), numbers, names)


def _wanted_pairs(wanted: WeightNames | None, first: int, group: Outputs, width: int) -> Array:
    assert wanted is not None
    own = {group.name(output): first + output for output in np.unique(group.of_column).tolist() if output >= 0}
    outputs = np.array([own.get(name, -1) for name in wanted.outputs], int)[wanted.numbers]
    return (wanted.attributes * width + outputs)[
        (wanted.attributes >= 0) & (outputs >= 0) & group.usable[wanted.attributes.clip(min=0)]
    ]


def _arrange(groups: Sequence[Outputs]) -> tuple[list[int], int, bool]:
    """Each group's first output, the padded count of outputs, and whether they are simply the columns."""
    of_column = groups[0].of_column
    if len(groups) == 1 and ((of_column == np.arange(len(of_column))) | (of_column < 0)).all():
        return [0], padded(len(of_column)), True
    firsts = starts_of(int(group.of_column.max(initial=-1)) + 1 for group in groups).tolist()
    return firsts[:-1], padded(firsts[-1] + 1), False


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
