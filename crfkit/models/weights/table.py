"""Which pairs of an attribute and an output have a weight."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import cumulative_starts
from crfkit.features.encoding.attributes import EMPTY, FIRST_BUNDLE, Attributes
from crfkit.inference.rows import padded
from crfkit.jit import inline, kernel
from crfkit.models.base import Bias, Decoding
from crfkit.models.limits import check_weight_count
from crfkit.models.weight_names import WeightNames
from crfkit.plugin_support.state import State, pack_counts

Array = np.ndarray


class Outputs(NamedTuple):
    """One group of outputs: a way to give an attribute weights.

    An output is what a weight is for, such as the label B-PER or all labels of the kind PER. Columns of scores
    that have the same output share its weight.

    Attributes:
        by_column: For each column of scores, its output or -1.
        usable: For each attribute, whether it may have weights for these outputs.
        name: Gives an output's name from its number.
    """

    by_column: Array
    usable: Array
    name: Callable[[int], str]


class _Layout(NamedTuple):
    """How groups of outputs lie side by side in one row."""

    firsts: list[int]  # Each group's first output.
    n_outputs: int
    width: int  # The padded count of outputs.
    is_direct: bool  # Whether the outputs are simply the columns of scores.


class WeightTable:
    """A sparse table of attributes by outputs, which says where weights exist. It does not hold their values.

    Get one from `build` or `restore`. Its length is its number of weights.

    Attributes:
        starts: Attribute `a` has the weights `starts[a]:starts[a + 1]`.
        packed_outputs: Weight `k` adds to the output `packed_outputs[k]`. Its type is as narrow as will do.
        n_outputs: How many outputs there are. An attribute's weights are in order of output.
        width: How many outputs a row has, with padding.
        fan: None where the outputs are simply the columns of scores. Otherwise column `j` is the sum of the
            outputs `fan[:, j]`, and the last output is a spare that is always 0.
    """

    def __init__(self, groups: Sequence[Outputs], counts: Array, outputs: Array) -> None:
        layout = _arrange(groups)
        self._groups = groups
        self._firsts = layout.firsts
        self.n_outputs = layout.n_outputs
        self.width = layout.width
        self.starts = np.zeros(len(counts) + 1, np.uint32)
        if len(outputs):  # Zeros that are never written take no memory.
            np.cumsum(counts, dtype=np.uint32, out=self.starts[1:])
        self.packed_outputs = pack_counts(outputs)
        self.fan = None if layout.is_direct else _fan(groups, layout)

    def __len__(self) -> int:
        return len(self.packed_outputs)

    @cached_property
    def outputs(self) -> Array:
        """`packed_outputs` as uint32, which kernels take."""
        return self.packed_outputs.astype(np.uint32)

    @property
    def n_attributes(self) -> int:
        """How many attributes there are, counting those with no weight."""
        return len(self.starts) - 1

    @classmethod
    def build(
        cls,
        groups: Sequence[Outputs],
        examples: Iterable[tuple[Attributes, Array]],
        all_from: int | None = None,
        wanted: WeightNames | None = None,
    ) -> "WeightTable":
        """Give attributes a weight for each output that they are seen with.

        Args:
            groups: The outputs that weights may have.
            examples: Pairs of some rows of attributes and each row's gold column, or -1. They are read once, or not
                at all if no attribute is usable.
            all_from: An attribute that occurs this often gets a weight for every output.
            wanted: Weights to have even if they are not seen, where their outputs exist here.
        """
        firsts, _, width, _ = _arrange(groups)
        n_attributes = len(groups[0].usable)
        used = [(first, group) for first, group in zip(firsts, groups, strict=True) if group.usable.any()]
        if not used:
            return cls(groups, counts=np.zeros(n_attributes, np.int64), outputs=np.empty(0, np.int64))

        keys = np.empty(0, np.int64)  # Each weight as attribute * width + output, sorted.
        uses = np.zeros(n_attributes, np.int64)
        for attributes, gold in examples:
            for first, group in used:
                seen = _seen_pairs(attributes, _gold_outputs(gold, first, group), group.usable, width)
                keys = _sorted_union(keys, seen)
            if all_from:
                uses += count_uses(attributes, n_attributes, share_from=np.iinfo(np.int64).max)[0]
        if all_from:
            for first, group in used:
                common = np.flatnonzero(group.usable & (uses >= all_from))
                outputs = first + np.unique(group.by_column[group.by_column >= 0])
                check_weight_count(len(keys) + len(common) * len(outputs))
                keys = _sorted_union(keys, (common[:, None] * width + outputs).ravel())
        if wanted is not None:
            for first, group in used:
                keys = _sorted_union(keys, _wanted_pairs(wanted, first, group, width))
        return cls(groups, counts=np.bincount(keys // width, minlength=n_attributes), outputs=keys % width)

    @classmethod
    def restore(cls, groups: Sequence[Outputs], state: State) -> "WeightTable":
        """Make the table again from what `save` returned, given the groups that it was built with."""
        layout = _arrange(groups)
        counts = state.packed_integers("counts", below=layout.width + 1, shape=groups[0].usable.shape)
        outputs = state.packed_integers("outputs", below=layout.n_outputs, shape=(int(counts.sum()),))
        return cls(groups, counts, outputs)

    def save(self, attributes: Array | slice = slice(None)) -> dict[str, Array]:
        """The arrays that `restore` needs, apart from the groups. `attributes` may leave out some with no weight."""
        return {"counts": pack_counts(np.diff(self.starts)[attributes]), "outputs": self.packed_outputs}

    def attributes(self) -> Array:
        """Each weight's attribute."""
        return np.repeat(np.arange(self.n_attributes), np.diff(self.starts))

    def subset(self, kept: Array) -> "WeightTable":
        """A new table with only some of the weights. `kept` has a flag for each."""
        counts = np.bincount(self.attributes()[kept], minlength=self.n_attributes)
        return WeightTable(self._groups, counts, self.packed_outputs[kept])

    def names(self) -> WeightNames:
        """Each weight's attribute and the name of its output, in the order of the weights."""
        used, numbers = np.unique(self.packed_outputs, return_inverse=True)
        group_of = np.searchsorted(self._firsts, used, "right") - 1
        names = [
            self._groups[group].name(output - self._firsts[group])
            for group, output in zip(group_of.tolist(), used.tolist(), strict=True)
        ]
        return WeightNames(self.attributes(), numbers, names)


class PlacedTable(NamedTuple):
    """A model's table, with the prefix under which it is saved, and where its weights start in the model's."""

    prefix: str
    first_weight: int
    table: WeightTable


class HasTables(ABC):
    """A model in which all that depends on attributes is in `WeightTable`s. Its zero weights need not be saved."""

    @abstractmethod
    def placed_tables(self) -> list[PlacedTable]:
        """All of its tables."""


class ScoresTokens(ABC):
    """A model whose decoder needs only a row of scores for each token, from one table. Tagging precomputes those.

    Attributes:
        nodes: The table. Its weights come first in the model's.
        n_scores: How many scores a token has.
        bytes_per_token: About how much memory inference needs.
    """

    nodes: WeightTable
    n_scores: int
    bytes_per_token: int

    @abstractmethod
    def score_decoder(self, weights: Array) -> Callable[[Array, Array, Bias | None], Decoding]:
        """A function that decodes the tokens' scores, given the sentences' starts and any bias.

        `weights` are those after the table's.
        """


def _count_outputs(group: Outputs) -> int:
    return int(group.by_column.max(initial=-1)) + 1


def _arrange(groups: Sequence[Outputs]) -> _Layout:
    *firsts, n_outputs = cumulative_starts(map(_count_outputs, groups)).tolist()
    by_column = groups[0].by_column
    if len(groups) == 1 and ((by_column == np.arange(len(by_column))) | (by_column < 0)).all():
        return _Layout(firsts, n_outputs, width=padded(len(by_column)), is_direct=True)
    return _Layout(firsts, n_outputs, width=padded(n_outputs + 1), is_direct=False)  # One more, for the spare.


def _fan(groups: Sequence[Outputs], layout: _Layout) -> Array:
    """[groups, padded columns]: each column's output in each group, or the spare where it has none."""
    spare = layout.width - 1
    fan = np.full((len(groups), padded(len(groups[0].by_column))), spare, np.uint32)
    for row, first, group in zip(fan, layout.firsts, groups, strict=True):
        columns = np.flatnonzero(group.by_column >= 0)
        row[columns] = first + group.by_column[columns]
    return fan


def _gold_outputs(gold: Array, first: int, group: Outputs) -> Array:
    """The output of each gold column in a group that begins at `first`, or -1."""
    output_of = np.where(group.by_column < 0, -1, first + group.by_column)
    return np.append(output_of, -1)[gold]  # A gold column of -1 picks the -1 at the end.


def _wanted_pairs(wanted: WeightNames, first: int, group: Outputs, width: int) -> Array:
    """The keys of the wanted weights that this group can hold. Outputs are matched by name."""
    by_name = {group.name(output): first + output for output in np.unique(group.by_column).tolist() if output >= 0}
    outputs = np.array([by_name.get(name, -1) for name in wanted.outputs], int)[wanted.numbers]
    fits = (wanted.attributes >= 0) & (outputs >= 0) & group.usable[wanted.attributes.clip(min=0)]
    return (wanted.attributes * width + outputs)[fits]


def count_uses(attributes: Attributes, n_attributes: int, share_from: int) -> tuple[Array, Array]:
    """How often each attribute is used, and how often each bundle is.

    A bundle that is used `share_from` times or more will be scored only once, so it counts as one use of its members.
    """
    uses = np.zeros(n_attributes, np.int64)
    bundle_uses = np.zeros(len(attributes.starts) - 1, np.int64)
    _count_uses(attributes.sparse_part(), share_from, uses, bundle_uses)
    for bundles in attributes.dense:
        own = bundle_uses[bundles.first : bundles.stop]
        uses[bundles.attributes[bundles.attributes != EMPTY]] += np.where(own >= share_from, 1, own).sum()
    return uses, bundle_uses


@kernel
def _count_uses(attributes: Attributes, share_from: int, uses: Array, bundle_uses: Array) -> None:
    """Fill `uses` and `bundle_uses`, which start at 0, as `count_uses` describes."""
    for slot in attributes.slots.flat:
        if slot > EMPTY:
            uses[slot] += 1
        elif slot < EMPTY:
            bundle_uses[FIRST_BUNDLE - slot] += 1
    for bundle in range(len(bundle_uses)):
        for at in range(attributes.starts[bundle], attributes.starts[bundle + 1]):
            uses[attributes.members[at]] += 1 if bundle_uses[bundle] >= share_from else bundle_uses[bundle]


def _sorted_union(left: Array, right: Array) -> Array:
    """`left` is already sorted. A stable sort merges two sorted runs in one sweep."""
    keys = np.concatenate([left, np.sort(right)])
    keys.sort(kind="stable")
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys[is_first]


def _seen_pairs(attributes: Attributes, gold: Array, usable: Array, width: int) -> Array:
    """The key of each pair of a usable attribute and the gold output of a row that has it."""
    n_unknown = np.count_nonzero(gold < 0)
    order = np.argsort(gold, kind="stable")[n_unknown:]
    sparse = attributes.sparse_part()

    def list_pairs(keys: Array) -> int:
        last_output = np.where(usable, -1, width)  # No output is above `width`, so the unusable get no pair.
        last_bundle_output = np.full(len(attributes.starts), -1)
        return _list_pairs(sparse, gold.astype(np.int64), order, width, last_output, last_bundle_output, keys)

    n_pairs = list_pairs(np.empty(0, np.int64))  # With no room, it only counts.
    keys = np.empty(n_pairs, np.int64)
    list_pairs(keys)
    for bundles in attributes.dense:
        dimensions = bundles.attributes[bundles.attributes != EMPTY].astype(np.int64)
        outputs = np.unique(gold[attributes.has_vector(bundles) & (gold >= 0)])
        keys = np.append(keys, dimensions[usable[dimensions], None] * width + outputs)
    return keys


@inline
def _note_pair(attribute: int, output: int, width: int, last_output: Array, keys: Array, found: int) -> int:
    """If the pair is new, count it, and list it if there is room. Return how many have been found."""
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
