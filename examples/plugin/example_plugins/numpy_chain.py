"""A model with inference of its own: a linear chain in plain NumPy, with a weight for every attribute and label."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from crfkit.plugins import (
    Batch,
    Capability,
    Decoding,
    Labels,
    Loss,
    Model,
    ModelType,
    NoPathError,
    State,
    Task,
    WeightNames,
)

Array = np.ndarray
log_sum_exp = np.logaddexp.reduce


@dataclass(frozen=True)
class NumpyChain(ModelType):
    """A linear chain, written for reading and not for speed.

    Args:
        scheme: The scheme to train spans in.
    """

    can: ClassVar[frozenset[str]] = frozenset(
        {Capability.PARTIAL_LABELS, Capability.ONLINE_TRAINING, Capability.EXPLANATIONS}
    )
    scheme: Literal["iob2", "bilou"] = "iob2"  # `Labels.hold` is exact in these two.

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        return ChainModel(task)

    def restore(self, task: Task, state: State) -> Model:
        return ChainModel(task)


class ChainModel(Model):
    """The weights are a matrix of attributes by labels, and then one of labels by labels."""

    def __init__(self, task: Task) -> None:
        self.labels = task.labels
        self.n_attributes = task.n_attributes
        self.n_weights = (self.n_attributes + len(self.labels)) * len(self.labels)

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Views of the two matrices."""
        rows = vector.reshape(-1, len(self.labels))
        return rows[: self.n_attributes], rows[self.n_attributes :]

    def weight_names(self) -> WeightNames:
        states = WeightNames.for_all_pairs(self.n_attributes, self.labels.names)
        transitions = WeightNames.for_transitions(list(itertools.product(self.labels.names, repeat=2)))
        return WeightNames.join([states, transitions])

    def loss(self, batch: Batch) -> Loss:
        return ChainLoss(self, batch)

    def decoder(self, weights: Array) -> Callable[[Batch], "ChainDecoding"]:
        states, transitions = self.split(weights)

        def decode(batch: Batch) -> ChainDecoding:
            scores = (batch.attributes.matrix(self.n_attributes) @ states).astype(float)
            if batch.bias is not None:  # Constraints, margins, partial labels and n-best all depend on this.
                scores += batch.bias.scores()
            return ChainDecoding(self.labels, scores, transitions, batch.corpus.sentence_starts)

        return decode

    def save(self) -> dict[str, Array]:
        return {}  # The task says all.


class ChainDecoding(Decoding):
    """Forward-backward and Viterbi in log space, a sentence at a time."""

    def __init__(self, labels: Labels, scores: Array, transitions: Array, starts: Array) -> None:
        may_follow, may_start, may_stop = labels.allowed
        self.labels = labels
        self.scores = scores
        self.transitions = np.where(may_follow, transitions.astype(float), -np.inf)
        self.starts = starts
        # Those that are not empty, each as its number, its first token and its stop token.
        self.sentences = [
            (n, first, stop) for n, (first, stop) in enumerate(itertools.pairwise(starts)) if first < stop
        ]
        for _, first, stop in self.sentences:
            scores[first, ~may_start] = -np.inf
            scores[stop - 1, ~may_stop] = -np.inf

    def forward(self, scores: Array, combine: Callable = log_sum_exp) -> Array:
        """For one sentence: the summed score, or with np.max the best, of the paths that end in each label."""
        table = scores.copy()
        for t in range(1, len(table)):
            table[t] += combine(table[t - 1, :, None] + self.transitions, axis=0)
        return table

    @cached_property
    def tables(self) -> tuple[Array, Array, Array]:
        """The forward and backward tables, and each sentence's log Z."""
        alpha, beta = np.zeros((2, *self.scores.shape))
        log_z = np.zeros(len(self.starts) - 1)
        for number, first, stop in self.sentences:
            alpha[first:stop] = self.forward(self.scores[first:stop])
            log_z[number] = log_sum_exp(alpha[stop - 1])
            if log_z[number] == -np.inf:
                raise NoPathError(number)
            for t in range(stop - 1, first, -1):
                beta[t - 1] = log_sum_exp(self.transitions + self.scores[t] + beta[t], axis=1)
        return alpha, beta, log_z

    def log_z(self) -> Array:
        return self.tables[2]

    def marginals(self) -> Array:
        alpha, beta, log_z = self.tables
        return np.exp(alpha + beta - np.repeat(log_z, np.diff(self.starts))[:, None])

    def best_path(self) -> Array:
        path = np.empty(len(self.scores), np.int32)
        for number, first, stop in self.sentences:
            best = self.forward(self.scores[first:stop], np.max)
            if best[-1].max() == -np.inf:
                raise NoPathError(number)
            path[stop - 1] = best[-1].argmax()
            for t in range(stop - 1, first, -1):
                path[t - 1] = (best[t - 1 - first] + self.transitions[:, path[t]]).argmax()
        return path

    def span_probabilities(self, spans: Array) -> Array:
        """Z with the span held in place, over Z."""
        probabilities = []
        for first, stop, kind in spans:
            sentence = np.searchsorted(self.starts, first, "right") - 1
            start = self.starts[sentence]
            held = self.scores[start : self.starts[sentence + 1]].copy()
            self.labels.hold(held, first - start, stop - start, kind)
            probabilities.append(np.exp(log_sum_exp(self.forward(held)[-1]) - self.log_z()[sentence]))
        return np.array(probabilities)


class ChainLoss(Loss):
    """log Z minus the gold score. Its gradient is the expected counts minus the gold counts."""

    def __init__(self, model: ChainModel, batch: Batch) -> None:
        self.model = model
        self.batch = batch
        self.matrix = batch.attributes.matrix(model.n_attributes)

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        chains = self.model.decoder(weights)(self.batch)
        state_gradient, transition_gradient = self.model.split(gradient)
        alpha, beta, log_z = chains.tables
        gold = self.batch.gold
        tokens = np.arange(len(gold))

        residuals = chains.marginals()
        residuals[tokens, gold] -= 1
        state_gradient += self.matrix.T @ residuals
        gold_score = chains.scores[tokens, gold].sum()
        for number, first, stop in chains.sentences:
            for t in range(first + 1, stop):
                pairs = alpha[t - 1, :, None] + chains.transitions + chains.scores[t] + beta[t]
                transition_gradient += np.exp(pairs - log_z[number])
                transition_gradient[gold[t - 1], gold[t]] -= 1
                gold_score += chains.transitions[gold[t - 1], gold[t]]
        return float(log_z.sum() - gold_score)
