"""A chain over states, each of which stands for a label. The chain model types differ only in their states."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crfkit.corpus.labels import Labels
from crfkit.inference.chain import Chains, Transitions
from crfkit.inference.rows import padded
from crfkit.models.base import Batch, Decoder, Decoding, Loss, Model
from crfkit.models.limits import check_length
from crfkit.models.weight_names import WeightNames
from crfkit.models.weights.design import Design
from crfkit.models.weights.score_rows import add_bias, padded_bias, subtract_gold
from crfkit.models.weights.scorer import Scorer
from crfkit.models.weights.table import Outputs, WeightTable
from crfkit.models.weights.transitions import (
    TransitionWeights,
    count_transitions,
    expected_transitions,
    previous_labels,
    transitions_of,
)
from crfkit.per_example import Examples
from crfkit.state import nest

Array = np.ndarray
_SCORES_PER_BLOCK = 2**16  # A block's tables then stay in the CPU's cache.


@dataclass(frozen=True)
class States:
    """By default, the labels themselves."""

    labels: Labels
    names: list[str]
    label_of: Array
    allowed: Array  # The grid of possible steps.

    def __len__(self) -> int:
        return len(self.names)

    def of_path(self, path: Array, starts: Array) -> Array:
        """The states that a path of labels goes through."""
        return path

    def gold(self, batch: Batch) -> Array:
        return self.of_path(batch.labelling, batch.corpus.sentence_starts)

    def seen(self, batch: Batch) -> list[Array]:
        """The paths whose pairs count as seen."""
        return [self.gold(batch)]

    def gold_edges(self, batch: Batch) -> Array:
        """The gold step into each token as a column of `edge_outputs`, or -1 at a sentence's start."""
        gold = self.gold(batch)
        previous = previous_labels(gold, batch.corpus.sentence_starts, -1)
        return np.where((previous < 0) | (gold < 0), -1, previous * padded(len(self)) + gold).astype(np.int32)

    def edge_outputs(self, usable: Array) -> Outputs:
        width = padded(len(self))
        of_column = np.full(len(self) * width if usable.any() else 1, -1)
        if usable.any():
            before, after = np.nonzero(self.allowed[:-1, :-1])
            of_column[before * width + after] = before * width + after
        return Outputs(
            of_column, usable, lambda column: f"{self.names[column // width]} → {self.names[column % width]}"
        )

    @cached_property
    def are_labels(self) -> bool:
        return self.names == self.labels.names


class ChainModel(Model):
    """The weights are the nodes', then the edges', then the steps'."""

    def __init__(self, states: States, nodes: WeightTable, edges: WeightTable, steps: TransitionWeights) -> None:
        self.states, self.nodes, self.edges, self.transitions = states, nodes, edges, steps
        self._cuts = [len(nodes), len(nodes) + len(edges)]
        self.n_weights = self._cuts[1] + len(steps)
        self.bytes_per_token = 24 * (edges.width if len(edges) else nodes.width)

    @property
    def parts(self) -> tuple[States, WeightTable, WeightTable, TransitionWeights]:
        return self.states, self.nodes, self.edges, self.transitions

    def examples(self, batches: Sequence[Batch]) -> Examples:
        from crfkit.models.chain.online import chain_examples

        gold = np.concatenate(list(map(self.states.gold, batches)))
        return chain_examples(batches, gold, self.states.label_of, self.nodes, self.edges, self.transitions)

    def split(self, vector: Array) -> list[Array]:
        return np.split(vector, self._cuts)

    def loss(self, batch: Batch) -> Loss:
        return ExactChainLoss(self, batch)

    def scorer(self, weights: Array) -> Callable[[Batch], tuple[Array, Transitions]]:
        node_weights, edge_weights, transition_weights = self.split(weights)
        nodes, grid = Scorer(self.nodes, node_weights), self.transitions.scores(transition_weights)
        edges = Scorer(self.edges, edge_weights) if len(self.edges) else None
        shared = transitions_of(grid)

        def score(batch: Batch) -> tuple[Array, Transitions]:
            check_length(batch.corpus, np.array([0, len(batch.corpus)]), self.bytes_per_token)
            scores = add_bias(nodes.scores(batch.attributes), padded_bias(batch.bias, self.states.label_of))
            return scores, shared if edges is None else transitions_of(grid, edges.scores(batch.attributes))

        return score

    def decoder(self, weights: Array) -> Decoder:
        score = self.scorer(weights)

        def decode(batch: Batch) -> Decoding:
            scores, transitions = score(batch)
            return ChainDecoding(Chains(scores, batch.corpus.sentence_starts, transitions), self.states)

        return decode

    def save(self) -> dict[str, Array]:
        return nest("nodes", self.nodes.save()) | nest("edges", self.edges.save()) | self.transitions.save()

    def weight_names(self) -> WeightNames:
        return WeightNames.join([self.nodes.names(), self.edges.names(), self.transitions.names(self.states.names)])


@dataclass
class ChainDecoding(Decoding):
    chains: Chains
    states: States

    def best_path(self) -> Array:
        path = self.chains.best_path()
        return path if self.states.are_labels else self.states.label_of[path].astype(np.int32)

    def marginals(self) -> Array:
        marginals, states = self.chains.marginals[:, : len(self.states)], self.states
        return (
            marginals
            if states.are_labels
            else marginals @ np.eye(len(states.labels), dtype=np.float32)[states.label_of]
        )

    def span_probabilities(self, spans: Array) -> Array:
        labels, label_of = self.states.labels, self.states.label_of
        continues = labels.continues if self.states.are_labels else labels.continues[np.ix_(label_of, label_of)]
        return self.chains.span_probabilities(spans, labels.kinds[label_of], continues)

    def log_z(self) -> Array | None:
        return self.chains.log_z


class ChainLoss(Loss):
    """Σ log Z - score(gold). Each score's gradient is its marginal, less 1 if it is gold.

    Taking the 1 off at each token, not once from the sums, keeps the sums small enough for float32.
    """

    def __init__(self, model: ChainModel, batch: Batch, cuts: Array) -> None:
        """Blocks of work begin only at the tokens `cuts`."""
        self._model, self._gold, starts = model, model.states.gold(batch), batch.corpus.sentence_starts
        check_length(batch.corpus, cuts, model.bytes_per_token)
        self._bias = padded_bias(batch.bias, model.states.label_of)
        self._nodes = Design(batch.attributes, model.nodes)
        self._edges = Design(batch.attributes, model.edges) if len(model.edges) else None
        self._gold_edges = model.states.gold_edges(batch) if self._edges else np.empty(0, int)
        self._observed_transitions = count_transitions(self._gold, starts, len(model.states), batch.weights)
        self._shares = None if batch.weights is None else np.repeat(batch.weights, np.diff(starts))
        self._blocks = blocks_of(starts, cuts, (self._edges or self._nodes).width)

    @abstractmethod
    def infer(self, first: int, stop: int, chains: Chains) -> tuple[float, Chains]:
        """The loss of tokens `first:stop`, and the chains whose marginals are the model's expectations."""

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        model = self._model
        node_weights, edge_weights, transition_weights = model.split(weights)
        node_gradient, edge_gradient, transition_gradient = model.split(gradient)
        nodes, edges = self._nodes.start(node_weights), self._edges and self._edges.start(edge_weights)
        grid = model.transitions.scores(transition_weights)
        shared, total, steps = transitions_of(grid), 0.0, -self._observed_transitions
        for first, stop, starts in self._blocks:
            scores = add_bias(nodes.scores(first, stop), self._bias, first)
            transitions = transitions_of(grid, edges.scores(first, stop)) if edges else shared
            loss, chains = self.infer(first, stop, Chains(scores, starts, transitions))
            total, shares = total + loss, None if self._shares is None else self._shares[first:stop]
            pairs = chains.pair_marginals() if edges else None
            steps += expected_transitions(chains, pairs)
            nodes.add(first, subtract_gold(chains.marginals, self._gold[first:stop], shares), node_gradient)
            if edges and pairs is not None:
                residuals = subtract_gold(pairs.reshape(len(pairs), -1), self._gold_edges[first:stop], shares)
                edges.add(first, residuals, edge_gradient)
        nodes.finish(node_gradient)
        if edges:
            edges.finish(edge_gradient)
        transition_gradient += steps[model.transitions.weighted]
        return total


class ExactChainLoss(ChainLoss):
    def __init__(self, model: ChainModel, batch: Batch) -> None:
        super().__init__(model, batch, batch.corpus.sentence_starts)

    def infer(self, first: int, stop: int, chains: Chains) -> tuple[float, Chains]:
        losses = chains.log_z - chains.path_scores(self._gold[first:stop])
        if self._shares is not None:
            weights = np.append(self._shares[first:stop], np.float32(0))[chains.starts[:-1]]
            chains.weigh(weights)
            losses *= weights
        return float(losses.sum()), chains


def blocks_of(starts: Array, cuts: Array, width: int) -> list[tuple[int, int, Array]]:
    """Cut sequences, at some of `cuts`, into runs: (first token, stop token, the run's own starts)."""
    marks = np.arange(0, starts[-1], max(1, _SCORES_PER_BLOCK // width))
    bounds = np.unique([*np.searchsorted(starts, cuts[np.searchsorted(cuts, marks)]), len(starts) - 1]).tolist()
    runs = (starts[first : last + 1] for first, last in itertools.pairwise(bounds))
    return [(int(run[0]), int(run[-1]), run - run[0]) for run in runs if run[0] < run[-1]]
