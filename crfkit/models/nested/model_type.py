"""The CRF of nested and overlapping spans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Interval

from crfkit.corpus.labels.layers import MAX_DEPTH
from crfkit.corpus.labels.schemes import Labels
from crfkit.errors import ConfigError
from crfkit.features.encoding.attributes import Attributes
from crfkit.models.base import Batch, Model, ModelType, Task
from crfkit.models.nested.joined_labels import PREFIXES, SEPARATOR, JoinedLabels, choose_joined_labels, distinct_columns
from crfkit.models.nested.model import NestedModel
from crfkit.models.nested.training_bias import gold_layers
from crfkit.models.weights.outputs import AttributePairs, Share, all_pairs_from, node_outputs, refuse_edge_features
from crfkit.models.weights.table import Outputs, WeightTable
from crfkit.models.weights.transitions import fewest_spans_path
from crfkit.plugin_support.capabilities import Capability
from crfkit.plugin_support.state import State

Array = np.ndarray
_DEEPEST = 16


@dataclass(frozen=True)
class Nested(ModelType):
    """Finds spans that overlap: inside one another, on the same words, or crossing.

    Args:
        scheme: Always "bilou", whose labels name each token's place in its span.
        max_depth: The most layers of spans to learn. The first has the longest spans, and each later one the longest
            that are left. Fewer layers are quicker.
        pairs: Which labels a feature has weights for: those "seen" with it, or "all", or all if it occurs N
            times.
        share: Extra weights that labels share, which helps with rare ones. "kind" is for a kind wherever in the
            span a token is, and "prefix" for a place in the span whatever its kind.
    """

    can: ClassVar[frozenset[str]] = frozenset(
        {Capability.OVERLAPPING_SPANS, Capability.PARTIAL_LABELS, Capability.EXPLANATIONS}
    )
    scheme: Literal["bilou"] = "bilou"
    max_depth: Annotated[int, Interval(ge=1, le=_DEEPEST)] = MAX_DEPTH
    pairs: AttributePairs = "seen"
    share: Share = ("kind",)

    @property
    def max_layers(self) -> int:
        return self.max_depth

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        labels = task.labels
        refuse_edge_features(task, "nested.v1")
        if labels.scheme == "plain" or not labels.kind_names:
            raise ConfigError("[model] nested.v1 needs labels that mark spans, such as B-PER. Use linear_chain.v1.")
        seen = _wanted_joined_labels(task)
        for batch in batches:
            distinct, _ = distinct_columns(_fitting_layers(batch, labels))
            seen.update(map(tuple, distinct))
        joined = JoinedLabels(labels, choose_joined_labels(labels, seen))
        return NestedModel(joined, self._build_table(task, batches, joined))

    def _build_table(self, task: Task, batches: Sequence[Batch], joined: JoinedLabels) -> WeightTable:
        """An attribute is seen with every score that its token's gold label adds."""
        columns = _nth_scores(joined)

        def examples() -> Iterator[tuple[Attributes, Array]]:
            for batch in batches:
                gold = joined.numbers(gold_layers(batch))
                yield from ((batch.attributes, by_label[gold]) for by_label in columns)

        all_from = all_pairs_from(self.pairs)
        if all_from:
            all_from *= len(columns)  # Each token is given that many times.
        return WeightTable.build(_outputs(task, self.share, joined), examples(), all_from, task.wanted)

    def restore(self, task: Task, state: State) -> Model:
        labels = task.labels
        rows = state.integers("joined", below=len(labels), shape=(None, None))
        is_bilou = all(
            sorted(labels.prefixes[labels.kinds == kind]) == sorted(PREFIXES) for kind in range(len(labels.kind_names))
        )
        state.require(is_bilou and len(rows) > 0 and 0 < rows.shape[1] <= _DEEPEST, "joined")
        joined = JoinedLabels(labels, rows.astype(np.int32))
        return NestedModel(joined, WeightTable.restore(_outputs(task, self.share, joined), state.part("nodes")))


def _fitting_layers(batch: Batch, labels: Labels) -> Array:
    """The gold layers. With partial labels, the outermost is one labelling that fits."""
    layers = gold_layers(batch)
    if batch.allowed is None:
        return layers
    return np.vstack([fewest_spans_path(batch.allowed.scores(), batch.corpus.sentence_starts, labels), layers[1:]])


def _wanted_joined_labels(task: Task) -> set[tuple[int, ...]]:
    """Those of a model that this one starts from, which the new data may not show."""
    numbers = {name: number for number, name in enumerate(task.labels.names)}
    parts = (name.split(SEPARATOR) for name in (task.wanted.outputs if task.wanted else ()))
    return {tuple(numbers[name] for name in names) for names in parts if numbers.keys() >= set(names)}


def _nth_scores(joined: JoinedLabels) -> Array:
    """At [n, label], the nth score that a joined label adds, or -1. An unknown label, -1, finds -1 in a last column."""
    numbers, scores = np.nonzero(joined.counts)
    ranks = np.arange(len(numbers)) - np.searchsorted(numbers, numbers)
    table = np.full((ranks.max() + 1, len(joined) + 1), -1)
    table[ranks, numbers] = scores
    return table


def _outputs(task: Task, share: Share, joined: JoinedLabels) -> list[Outputs]:
    """Those of a chain, and with several layers one for each prefix of a span around the innermost."""
    groups = node_outputs(task, share)
    if joined.depth == 1:
        return groups
    groups = [group._replace(by_column=np.append(group.by_column, [-1] * len(PREFIXES))) for group in groups]
    around = np.append([-1] * len(task.labels), np.arange(len(PREFIXES)))
    return [*groups, Outputs(around, task.on_nodes, lambda prefix: f"{PREFIXES[prefix]}-* around another")]
