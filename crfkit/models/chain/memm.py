"""Locally normalised baselines: the maximum-entropy Markov model, and the classifier without the Markov."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from crfkit.inference.chain import Chains, Transitions
from crfkit.models.base import Batch, Loss, Model, Task
from crfkit.models.chain.linear import LinearChain
from crfkit.models.chain.model import ChainModel
from crfkit.models.weights.design import Design
from crfkit.models.weights.outputs import refuse_edge_features
from crfkit.models.weights.score_rows import add_bias, add_rows_at, padded_bias, subtract_gold
from crfkit.models.weights.transitions import TransitionWeights, previous_labels, transitions_of
from crfkit.state import State

Array = np.ndarray
_SCORES_PER_BLOCK = 2**18


@dataclass(frozen=True)
class MaxEnt(LinearChain):
    """A baseline: logistic regression on each token by itself."""

    constrained: bool = False
    start_stop: Literal[False] = False
    transitions: Literal["all"] = "all"

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        refuse_edge_features(task, "maxent.v1")
        states, nodes, edges, steps = self.build_chain(task, batches, self.label_states(task)).parts
        return ChainModel(states, nodes, edges, TransitionWeights(steps.allowed, np.zeros_like(steps.allowed)))


@dataclass(frozen=True)
class Memm(LinearChain):
    """A baseline: each label given the one before, normalised at each token, which gives it label bias."""

    can: ClassVar[frozenset[str]] = frozenset()

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        states, nodes, edges, steps = self.build_chain(task, batches, self.label_states(task)).parts
        steps.weighted[:, -1] = False  # Stopping is no choice of the model's.
        return _MemmModel(states, nodes, edges, steps)

    def restore(self, task: Task, state: State) -> Model:
        return _MemmModel(*self.restore_chain(task, state, self.label_states(task)).parts)


class _MemmModel(ChainModel):
    def loss(self, batch: Batch) -> Loss:
        return _MemmLoss(self, batch)

    def scorer(self, weights: Array) -> Callable[[Batch], tuple[Array, Transitions]]:
        """A step's normaliser depends on the label before it, so it is taken off that label's score."""
        unnormalised, labels = super().scorer(weights), len(self.states)

        def score(batch: Batch) -> tuple[Array, Transitions]:
            scores, transitions = unnormalised(Batch(batch.corpus, batch.attributes))
            is_later = np.ones(len(scores) + 1, bool)
            is_later[batch.corpus.sentence_starts] = False
            later, normalisers = np.flatnonzero(is_later), np.zeros_like(scores)
            for tokens in np.array_split(later, len(later) * labels**2 // _SCORES_PER_BLOCK + 1):
                table = transitions.of_tokens(tokens).steps[:, :, :labels] + scores[tokens, None, :labels]
                top = np.nan_to_num(table.max(axis=2), neginf=0)
                totals = np.exp(table - top[:, :, None]).sum(axis=2)
                normalisers[tokens - 1, :labels] = top + np.log(totals, where=totals > 0, out=totals)
            scores -= normalisers
            return add_bias(scores, padded_bias(batch.bias)), transitions

        return score


class _MemmLoss(Loss):
    """Given the gold label before it, each token is a chain of length one."""

    def __init__(self, model: _MemmModel, batch: Batch) -> None:
        self._model, self._gold, self._bias = model, batch.labelling, padded_bias(batch.bias)
        self._before = previous_labels(self._gold, batch.corpus.sentence_starts, len(model.states))
        self._nodes, self._edges = Design(batch.attributes, model.nodes), Design(batch.attributes, model.edges)

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        model, labels = self._model, len(self._model.states)
        (node_weights, edge_weights, transition_weights), gradients = model.split(weights), model.split(gradient)
        nodes, edges, grid = (
            self._nodes.start(node_weights),
            self._edges.start(edge_weights),
            model.transitions.scores(transition_weights),
        )
        none, steps, loss = transitions_of(np.zeros_like(grid)), np.zeros(grid.shape), 0.0
        size = _SCORES_PER_BLOCK // max(self._edges.width, labels) + 1
        for first in range(0, len(self._gold), size):
            gold, before = self._gold[first : first + size], self._before[first : first + size]
            scores, later = (
                add_bias(nodes.scores(first, first + len(gold)), self._bias, first),
                np.flatnonzero(before < labels),
            )
            scores[:, :labels] += grid[before, :-1]
            if len(model.edges):
                by_step = edges.scores(first, first + len(gold)).reshape(len(gold), labels, -1)
                scores[later] += by_step[later, before[later]]
            tokens = Chains(scores, np.arange(len(gold) + 1), none)
            loss += float((tokens.log_z - tokens.path_scores(gold)).sum())
            residuals = subtract_gold(tokens.marginals, gold)
            nodes.add(first, residuals, gradients[0])
            add_rows_at(steps[:, :-1], before, residuals)
            if len(model.edges):
                by_step[:] = 0
                by_step[later, before[later]] = residuals[later]
                edges.add(first, by_step.reshape(len(gold), -1), gradients[1])
        nodes.finish(gradients[0])
        edges.finish(gradients[1])
        gradients[2] += steps[model.transitions.weighted]
        return loss
