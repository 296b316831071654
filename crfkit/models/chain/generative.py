"""Generative baselines, whose weights are logs of smoothed counts: the hidden Markov model and naive Bayes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from crfkit.capabilities import Capability
from crfkit.errors import ConfigError
from crfkit.models.base import Batch, Model, ModelType, Task
from crfkit.models.chain.linear import LinearChain
from crfkit.models.chain.model import ChainModel
from crfkit.models.weights.outputs import refuse_edge_features
from crfkit.models.weights.transitions import count_transitions
from crfkit.state import State

Array = np.ndarray


@dataclass(frozen=True)
class Hmm(ModelType):
    """A baseline: P(label | the one before) times P(attribute | label) for each attribute. It needs no trainer.

    Args:
        smoothing: Added to every count.
    """

    can: ClassVar[frozenset[str]] = frozenset({Capability.EXPLANATIONS})
    chain: ClassVar[LinearChain] = LinearChain(pairs="all")
    smoothing: PositiveFloat = 0.01

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        refuse_edge_features(task, "a generative model")
        model, labels = self.chain.build_chain(task, batches, self.chain.label_states(task)), len(task.labels)
        emitted, steps = np.zeros((len(task.on_nodes), labels)), np.zeros((labels + 1, labels + 1))
        for batch in batches:
            tokens, attributes, values = batch.attributes.entries()
            if (values < 0).any():
                raise ConfigError("[model] counts its features, so none may be negative. Use linear_chain.v1.")
            np.add.at(emitted, (attributes, batch.labelling[tokens]), values)
            steps += count_transitions(batch.labelling, batch.corpus.sentence_starts, labels)
        emitted = emitted[task.on_nodes] + self.smoothing
        steps = self.transition_probabilities((steps + self.smoothing) * model.transitions.allowed)
        weights = np.log(np.append(emitted / emitted.sum(axis=0), steps[model.transitions.weighted]))
        model.closed_form = weights.astype(np.float32)
        return model

    def transition_probabilities(self, counts: Array) -> Array:
        return counts / counts.sum(axis=1, keepdims=True).clip(min=1e-30)

    def restore(self, task: Task, state: State) -> ChainModel:
        return self.chain.restore_chain(task, state, self.chain.label_states(task))


@dataclass(frozen=True)
class NaiveBayes(Hmm):
    """A baseline: P(label) times P(attribute | label) for each attribute, token by token. It needs no trainer."""

    chain: ClassVar[LinearChain] = LinearChain(pairs="all", constrained=False)

    def transition_probabilities(self, counts: Array) -> Array:
        priors = counts[:, :-1].sum(axis=0)
        return np.tile(np.append(priors / priors.sum(), 1), (len(counts), 1))
