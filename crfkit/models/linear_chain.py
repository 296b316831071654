"""The linear-chain CRF."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from crfkit.corpus.labels import Labels, Scheme
from crfkit.inference.chain import Chains
from crfkit.inference.rows import padded
from crfkit.models.linear.cells import add_at
from crfkit.models.linear.design import Design
from crfkit.models.linear.scorer import Scorer
from crfkit.models.linear.table import WeightTable
from crfkit.models.margins import Margins
from crfkit.models.model import Batch, Decoder, Decoding, Loss, Model, ModelType, Task
from crfkit.models.steps import (
    Pairs,
    Steps,
    allowed_steps,
    count_steps,
    expected_steps,
    previous_labels,
    transitions_of,
)
from crfkit.state import State, nest

Array = np.ndarray
_SCORES_PER_BLOCK = 2**16  # A block's tables then stay in the CPU's cache.


@dataclass(frozen=True)
class LinearChain(ModelType):
    """A first-order chain over each sentence.

    Args:
        scheme: The scheme to train spans in, such as "bilou". By default, the data's own.
        constrained: Make the steps that the scheme forbids, such as B-PER to I-LOC, impossible.
        pairs: Give a weight to the attribute-label pairs "seen" in training, or to "all". A number
            gives all pairs to the attributes that occur that often, and seen pairs to the rest.
        transitions: Give a weight to the steps between labels "seen" in training, or to "all".
        start_stop: Give weights to a sentence's first and last label.
        margin: In training, ask the right label to beat each wrong one by this much.
        miss_margin: ... and to beat O by this much more, which raises recall where spans are rare.
    """

    scheme: Scheme | None = None
    constrained: bool = True
    pairs: Pairs | PositiveInt = "seen"
    transitions: Pairs = "all"
    start_stop: bool = True
    margin: NonNegativeFloat = 0.0
    miss_margin: NonNegativeFloat = 0.0

    @property
    def all_pairs_from(self) -> int | None:
        return self.pairs if isinstance(self.pairs, int) else {"seen": None, "all": 1}[self.pairs]

    def build(self, task: Task, batches: Sequence[Batch]) -> "ChainModel":
        labels, width = len(task.labels), padded(len(task.labels))
        allowed = allowed_steps(task.labels, self.constrained)
        paths = [(batch.labelling, batch.corpus.sentence_starts) for batch in batches]
        on_nodes = ((batch.attributes, batch.labelling) for batch in batches)
        on_edges = ((batch.attributes, _gold_edges(batch, width)) for batch in batches)
        before, after = np.nonzero(allowed[:-1, :-1])
        return ChainModel(
            task.labels,
            WeightTable.build(on_nodes, task.on_nodes, np.arange(labels), width, self.all_pairs_from),
            WeightTable.build(on_edges, task.on_edges, before * width + after, labels * width, self.all_pairs_from),
            Steps.build(allowed, paths, self.transitions, self.start_stop),
            Margins(self.margin, self.miss_margin),
        )

    def restore(self, task: Task, state: State) -> "ChainModel":
        labels, width = len(task.labels), padded(len(task.labels))
        return ChainModel(
            task.labels,
            WeightTable.restore(state.part("nodes"), len(task.on_nodes), width),
            WeightTable.restore(state.part("edges"), len(task.on_nodes), labels * width),
            Steps.restore(allowed_steps(task.labels, self.constrained), state),
            Margins(self.margin, self.miss_margin),
        )


class ChainModel(Model):
    """The weights are the nodes', then the edges', then the steps'."""

    def __init__(self, labels: Labels, nodes: WeightTable, edges: WeightTable, steps: Steps, margins: Margins) -> None:
        self.labels, self.nodes, self.edges, self.steps, self.margins = labels, nodes, edges, steps, margins
        self._cuts = [len(nodes), len(nodes) + len(edges)]
        self.n_weights = self._cuts[1] + len(steps)

    def split(self, vector: Array) -> list[Array]:
        return np.split(vector, self._cuts)

    def loss(self, batch: Batch) -> Loss:
        return _ChainLoss(self, batch)

    def decoder(self, weights: Array) -> Decoder:
        node_weights, edge_weights, step_weights = self.split(weights)
        nodes, grid = Scorer(self.nodes, node_weights), self.steps.scores(step_weights)
        edges = Scorer(self.edges, edge_weights) if len(self.edges) else None
        shared = transitions_of(grid)

        def decode(batch: Batch) -> Decoding:
            transitions = shared if edges is None else transitions_of(grid, edges.scores(batch.attributes))
            chains = Chains(nodes.scores(batch.attributes), batch.corpus.sentence_starts, transitions)
            return ChainDecoding(chains, self.labels)

        return decode

    def save(self) -> dict[str, Array]:
        return nest("nodes", self.nodes.save()) | nest("edges", self.edges.save()) | self.steps.save()


@dataclass
class ChainDecoding(Decoding):
    chains: Chains
    labels: Labels

    def best_path(self) -> Array:
        return self.chains.best_path()

    def marginals(self) -> Array:
        return self.chains.marginals[:, : len(self.labels)]

    def span_probabilities(self, spans: Array) -> Array:
        return self.chains.span_probabilities(spans, self.labels.kinds, self.labels.continues)


class _ChainLoss(Loss):
    """Σ log Z - score(gold). Each score's gradient is its marginal, less 1 if it is gold.

    Taking the 1 off at each token, not once from the sums, keeps the sums small enough for float32.
    """

    def __init__(self, model: ChainModel, batch: Batch) -> None:
        self._model, self._gold, starts = model, batch.labelling, batch.corpus.sentence_starts
        self._nodes = Design(batch.attributes, model.nodes)
        self._edges = Design(batch.attributes, model.edges) if len(model.edges) else None
        self._gold_edges = _gold_edges(batch, model.nodes.width) if self._edges else np.empty(0, int)
        self._observed_steps = count_steps(self._gold, starts, len(model.labels))
        self._blocks = blocks_of(starts, (self._edges or self._nodes).width)

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        model = self._model
        node_weights, edge_weights, step_weights = model.split(weights)
        node_gradient, edge_gradient, step_gradient = model.split(gradient)
        nodes, edges = self._nodes.start(node_weights), self._edges and self._edges.start(edge_weights)
        grid = model.steps.scores(step_weights)
        transitions, loss, steps = transitions_of(grid), 0.0, -self._observed_steps.astype(float)
        for first, stop, starts in self._blocks:
            gold, scores = self._gold[first:stop], nodes.scores(first, stop)
            model.margins.apply(scores, gold, model.labels)
            chains = Chains(scores, starts, transitions_of(grid, edges.scores(first, stop)) if edges else transitions)
            loss += float((chains.log_z - chains.path_scores(gold)).sum())
            pairs = chains.pair_marginals() if edges else None
            steps += expected_steps(chains, pairs)
            nodes.add(first, add_at(chains.marginals, gold, -1.0), node_gradient)
            if edges and pairs is not None:
                edges.add(
                    first,
                    add_at(pairs.reshape(len(pairs), -1), self._gold_edges[first:stop], -1.0),
                    edge_gradient,
                )
        nodes.finish(node_gradient)
        if edges:
            edges.finish(edge_gradient)
        step_gradient += steps[model.steps.weighted]
        return loss


def blocks_of(starts: Array, width: int) -> list[tuple[int, int, Array]]:
    """Cut sequences into runs: (first token, stop token, the run's own starts)."""
    marks = np.arange(0, starts[-1], max(1, _SCORES_PER_BLOCK // width))
    cuts = np.unique([*np.searchsorted(starts, marks), len(starts) - 1]).tolist()
    runs = (starts[first : last + 1] for first, last in itertools.pairwise(cuts))
    return [(int(run[0]), int(run[-1]), run - run[0]) for run in runs if run[0] < run[-1]]


def _gold_edges(batch: Batch, width: int) -> Array:
    """The gold step into each token as an output of the edge table, or -1 at a sentence's start."""
    previous = previous_labels(batch.labelling, batch.corpus.sentence_starts, -1)
    return np.where(previous < 0, -1, previous * width + batch.labelling).astype(np.int32)
