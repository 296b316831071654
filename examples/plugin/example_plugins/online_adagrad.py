"""An online trainer: it sees one sentence at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from crfkit.plugins import Capability, Objective, Step, Trainer


@dataclass(frozen=True)
class OnlineAdagrad(Trainer):
    """AdaGrad, with a step after each sentence. Few epochs take the place of a penalty.

    Args:
        rate: The length of each weight's first step.
        max_iterations: How many times to go through the data.
    """

    needs: ClassVar[frozenset[str]] = frozenset({Capability.ONLINE_TRAINING})
    rate: float = 0.2
    max_iterations: int = 10

    def steps(self, objective: Objective, weights: np.ndarray, rng: np.random.Generator) -> Iterator[Step]:
        sentences = objective.sentences()
        weights = weights.copy()
        squares = np.full(len(weights), 1e-4, np.float32)
        for _ in range(self.max_iterations):
            total = 0.0
            for number in rng.permutation(len(sentences)):
                loss, indices, values = sentences.gradient(number, weights)
                squares[indices] += values**2
                weights[indices] -= self.rate * values / np.sqrt(squares[indices])
                total += loss
            yield Step(weights.copy(), total)
