"""How a nested model's weights become losses and decodings."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from crfkit.errors import DataError
from crfkit.inference.automaton import Paths, group_arcs
from crfkit.inference.automaton_kernels import ArcScores, ArcSets
from crfkit.inference.rows import as_rows
from crfkit.models.base import Batch, Bias, Decoder, Decoding, Loss, Model
from crfkit.models.chain.model import split_into_blocks
from crfkit.models.limits import check_memory
from crfkit.models.nested.joined_labels import PREFIXES, JoinedLabels
from crfkit.models.nested.training_bias import gold_layers, training_bias
from crfkit.models.weight_names import WeightNames
from crfkit.models.weights.design import DesignMatrix
from crfkit.models.weights.scorer import TableScorer
from crfkit.models.weights.table import HasTables, PlacedTable, ScoresTokens, WeightTable
from crfkit.plugin_support.state import nest

Array = np.ndarray
_SCORES_PER_TOKEN = 24  # For sizing blocks. Fewer, larger ones repay the work that each does on the rows of the bias.


class NestedModel(Model, HasTables, ScoresTokens):
    """A CRF over joined labels. The weights are the attributes', and then one for each joined label.

    Attributes:
        joined: The joined labels.
        nodes: The weights between an attribute and one of a token's scores.
    """

    def __init__(self, joined: JoinedLabels, nodes: WeightTable) -> None:
        self.joined = joined
        self.nodes = nodes
        self.n_scores = joined.n_scores
        self.n_weights = len(nodes) + len(joined)
        n_states, n_parts = len(joined.automaton.arcs_into), joined.parts.shape[1]
        self.bytes_per_token = 24 * n_states + 16 * n_parts + 8 * nodes.width

    def paths(self, scores: Array, starts: Array, label_weights: Array, bias: Bias | None) -> Paths:
        """Inference on the tokens' scores. The bias has a column for each joined label."""
        joined = self.joined
        if bias is None:
            rows, ids = label_weights[None], np.zeros(len(scores), np.int32)
        else:
            rows, ids = bias.rows + label_weights, np.ascontiguousarray(bias.ids, np.int32)
        by_arc = np.ascontiguousarray(rows[:, joined.label_of_arc], np.float64)
        return Paths(joined.automaton, starts, ArcScores(scores[:, : self.n_scores] @ joined.parts, by_arc, ids))

    def loss(self, batch: Batch) -> Loss:
        return _NestedLoss(self, batch)

    def score_decoder(self, weights: Array) -> Callable[[Array, Array, Bias | None], Decoding]:
        label_weights = weights.copy()

        def decode(scores: Array, starts: Array, bias: Bias | None) -> Decoding:
            return _NestedDecoding(self, self.paths(scores, starts, label_weights, self._joined_bias(bias)))

        return decode

    def decoder(self, weights: Array) -> Decoder:
        nodes = TableScorer(self.nodes, weights[: len(self.nodes)])
        label_weights = weights[len(self.nodes) :].copy()

        def decode(batch: Batch) -> Decoding:
            check_memory(batch.corpus, np.array([0, len(batch.corpus)]), self.bytes_per_token)
            scores, bias = nodes.scores(batch.attributes), self._joined_bias(batch.bias, batch.inner_bias)
            return _NestedDecoding(self, self.paths(scores, batch.corpus.sentence_starts, label_weights, bias))

        return decode

    def _joined_bias(self, outer: Bias | None, inner: Bias | None = None) -> Bias | None:
        """A batch's biases on the layers, as one on the joined labels."""
        rows = self.joined.rows
        bias = None if outer is None else Bias(outer.rows[:, rows[:, 0]], outer.ids)
        if inner is None:
            return bias
        columns = rows[:, 1:] + len(self.joined.labels) * np.arange(self.joined.depth - 1)
        scores = inner.scores()[:, columns].sum(axis=2)
        return Bias.of(scores if bias is None else scores + bias.scores())

    def save(self) -> dict[str, Array]:
        return {"joined": self.joined.rows} | nest("nodes", self.nodes.save())

    def placed_tables(self) -> list[PlacedTable]:
        return [PlacedTable("nodes", 0, self.nodes)]

    def weight_names(self) -> WeightNames:
        """A joined label's own weight has no attribute, and a name such as `I-ORG + U-LOC`."""
        return WeightNames.join([self.nodes.names(), WeightNames.of(self.joined.names())])

    @cached_property
    def arcs_by_label(self) -> ArcSets:
        """Set `layer * labels + label` has the arcs with that label in that layer."""
        joined = self.joined
        sets = joined.rows[joined.label_of_arc] + len(joined.labels) * np.arange(joined.depth)
        return group_arcs(sets, joined.depth * len(joined.labels))

    @cached_property
    def span_sets(self) -> Array:
        """[kinds, 2, layers, 3]: the sets for a span's first, middle and last tokens, if it has one token or more."""
        labels = self.joined.labels
        by_prefix = np.zeros((len(labels.kind_names), len(PREFIXES)), np.int64)
        for label in np.flatnonzero(labels.kinds >= 0).tolist():
            by_prefix[labels.kinds[label], PREFIXES.index(labels.prefixes[label])] = label
        in_first_layer = by_prefix[:, [[0, 0, 0], [1, 2, 3]]]
        return in_first_layer[:, :, None, :] + len(labels) * np.arange(self.joined.depth)[:, None]


class _NestedDecoding(Decoding):
    def __init__(self, model: NestedModel, paths: Paths) -> None:
        self._model = model
        self._paths = paths

    @cached_property
    def _best_layers(self) -> Array:
        joined = self._model.joined
        return np.ascontiguousarray(joined.rows[joined.label_of_arc[self._paths.best_arcs()]].T)

    def best_path(self) -> Array:
        return self._best_layers[0]

    def inner_layers(self) -> Array:
        return self._best_layers[1:]

    def marginals(self) -> Array:
        sets = self._model.arcs_by_label
        outermost = sets._replace(starts=sets.starts[: len(self._model.joined.labels) + 1])
        return self._paths.expected(outermost).by_set.clip(0, 1)

    def span_probabilities(self, spans: Array) -> Array:
        """No path has one span in two layers, so its probabilities in the layers add up."""
        depth = self._model.joined.depth
        stretches = np.empty((len(spans), depth, 5), np.int64)
        stretches[:, :, :2] = spans[:, None, :2]
        is_long = spans[:, 1] - spans[:, 0] > 1
        stretches[:, :, 2:] = self._model.span_sets[spans[:, 2], is_long.astype(int)]
        by_layer = self._paths.restricted_probabilities(stretches.reshape(-1, 5), self._model.arcs_by_label)
        return np.minimum(by_layer.reshape(-1, depth).sum(axis=1), 1.0)

    def log_z(self) -> Array:
        return self._paths.log_z()


class _NestedLoss(Loss):
    """log Z minus the gold score."""

    def __init__(self, model: NestedModel, batch: Batch) -> None:
        joined, starts = model.joined, batch.corpus.sentence_starts
        check_memory(batch.corpus, starts, model.bytes_per_token)
        self._model = model
        self._gold = joined.numbers(gold_layers(batch))
        if (self._gold < 0).any():
            where = batch.corpus.locate(int(self._gold.argmin()))
            raise DataError(f"{where}: the spans here overlap in a way that this model was not built for.")
        self._gold_counts = np.bincount(self._gold, minlength=len(joined))
        bias = training_bias(joined, batch, self._gold)
        self._gold_bias = 0.0 if bias is None else bias.rows[bias.ids, self._gold].sum(dtype=float)
        self._nodes = DesignMatrix(batch.attributes, model.nodes)
        self._bias = bias
        self._blocks = split_into_blocks(starts, boundaries=starts, width=_SCORES_PER_TOKEN)

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        model, joined = self._model, self._model.joined
        label_weights = weights[len(model.nodes) :]
        nodes = self._nodes.start(weights)
        arc_counts = np.zeros(len(joined.label_of_arc))
        loss = -self._gold_bias - float(self._gold_counts @ label_weights.astype(float))
        for first, stop, starts in self._blocks:
            scores = nodes.scores(first, stop)[:, : model.n_scores]
            gold_counts = joined.counts[self._gold[first:stop]]
            paths = model.paths(scores, starts, label_weights, self._block_bias(first, stop))
            loss += paths.log_z().sum() - (scores * gold_counts).sum(dtype=float)
            expected = paths.expected(joined.automaton.by_column)
            residuals = expected.by_set @ joined.parts.T - gold_counts
            nodes.add(first, as_rows(residuals, fill=0.0), gradient)
            arc_counts += expected.by_arc
        nodes.finish(gradient)
        gradient[len(model.nodes) :] += np.bincount(joined.label_of_arc, arc_counts, len(joined)) - self._gold_counts
        return float(loss)

    def _block_bias(self, first: int, stop: int) -> Bias | None:
        """With only the rows that these tokens use, which are few of all."""
        if self._bias is None:
            return None
        ids = self._bias.ids[first:stop]
        is_used = np.bincount(ids, minlength=len(self._bias.rows)) > 0
        return Bias(self._bias.rows[is_used], (np.cumsum(is_used) - 1)[ids])
