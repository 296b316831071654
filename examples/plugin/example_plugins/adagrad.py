from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crfkit.plugins import Objective, Step, Trainer


@dataclass(frozen=True)
class Adagrad(Trainer):
    """Full-batch AdaGrad with an L2 penalty.

    Args:
        rate: The first step's length.
        c2: The L2 penalty.
        max_iterations: How many steps to take.
    """

    rate: float = 0.5
    c2: float = 0.1
    max_iterations: int = 50

    def steps(self, objective: Objective, weights: np.ndarray, rng: np.random.Generator) -> Iterator[Step]:
        squares = np.full(objective.n_weights, 1e-8)
        for _ in range(self.max_iterations):
            loss, gradient = objective.evaluate(weights)
            yield Step(weights, loss + self.c2 * float(weights @ weights))
            gradient = gradient + 2 * self.c2 * weights
            squares += gradient**2
            weights = weights - self.rate * gradient / np.sqrt(squares)
