"""The protocol of trainer plugins, and of the objective that they minimise."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from crfkit.errors import ConfigError
from crfkit.per_example import Examples

Array = np.ndarray


Dropout = Annotated[float, Field(ge=0, lt=1)]


class Objective(ABC):
    """A model's loss on the training data, with no penalty: that is the trainer's to add."""

    n_weights: int

    @abstractmethod
    def evaluate(self, weights: Array) -> tuple[float, Array]:
        """The summed loss, and its gradient as a new float32 array."""

    def upper_bound(self, weights: Array) -> "Objective":
        """A convex objective that touches this one at `weights`, by fixing the distribution over what is hidden."""
        return self

    def examples(self) -> Examples:
        """The data a sequence at a time, for the built-in online trainers."""
        raise ConfigError("[trainer] this trainer needs the data in one process's memory. Use lbfgs.v1.")


class Step(NamedTuple):
    """Where an iteration ended. The trainer must not change `weights` afterwards."""

    weights: Array
    objective: float


def has_levelled(values: list[float], period: int, delta: float) -> bool:
    """Whether the last `period` iterations lowered the objective by less than the share `delta`."""
    return len(values) > period and values[-1 - period] - values[-1] < delta * abs(values[-1])


class Trainer(ABC):
    # What a model type must list in its `can`. If it does not, the config is refused.
    needs: ClassVar[frozenset[str]] = frozenset()
    # Whether it ends in the same place from any start, so that `tune` may start it warm.
    forgets_its_start: ClassVar[bool] = False

    @abstractmethod
    def steps(self, objective: Objective, weights: Array, rng: np.random.Generator) -> Iterator[Step]:
        """Start from `weights` and yield after each iteration, until converged.

        The caller shows progress, scores the dev set, and may stop early. Draw all chance from `rng`.
        """
