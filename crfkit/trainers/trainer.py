"""The protocol of trainer plugins, and of the objective that they minimise."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

Array = np.ndarray


class Objective(ABC):
    """A model's loss on the training data, with no penalty: that is the trainer's to add."""

    n_weights: int

    @abstractmethod
    def evaluate(self, weights: Array) -> tuple[float, Array]:
        """The summed loss, and its gradient as a new float32 array."""


class Step(NamedTuple):
    """Where an iteration ended. The trainer must not change `weights` afterwards."""

    weights: Array
    objective: float


class Trainer(ABC):
    @abstractmethod
    def steps(self, objective: Objective, weights: Array, rng: np.random.Generator) -> Iterator[Step]:
        """Start from `weights` and yield after each iteration, until converged.

        The caller shows progress, scores the dev set, and may stop early. Draw all chance from `rng`.
        """
