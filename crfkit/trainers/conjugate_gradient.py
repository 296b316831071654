"""Nonlinear conjugate gradient, in Polak and Ribière's form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from crfkit.trainers.curvature import dot
from crfkit.trainers.trainer import Objective, Step, Trainer, has_levelled

Array = np.ndarray
_MOST_TRIALS = 20
_FLAT_ENOUGH = 0.2  # Directions stay conjugate only if each search ends where the slope has nearly gone.


@dataclass(frozen=True)
class ConjugateGradient(Trainer):
    """Minimise the summed negative log-likelihood + c2·|w|₂², in less memory and more passes than L-BFGS.

    Args:
        c2: The L2 penalty.
        max_iterations: Stop after this many iterations.
        delta: Stop when `period` iterations have lowered the objective by less than this share of it.
        period: See `delta`.
    """

    forgets_its_start: ClassVar[bool] = True
    c2: NonNegativeFloat = 1.0
    max_iterations: PositiveInt = 1000
    delta: NonNegativeFloat = 3e-4
    period: PositiveInt = 10

    def steps(self, objective: Objective, weights: Array, rng: np.random.Generator) -> Iterator[Step]:
        weights = np.array(weights, np.float32)
        value, gradient = self._evaluate(objective, weights)
        direction, promised, values = -gradient, math.sqrt(dot(gradient, gradient)), [value]
        for _ in range(self.max_iterations):
            slope = dot(gradient, direction)
            found = self._search(objective, weights, value, direction, slope, promised / -slope) if slope < 0 else None
            if found is None:
                if len(values) == 1:
                    yield Step(weights, value)
                return
            step, weights, value, following = found
            beta = max(0.0, dot(following, following - gradient) / dot(gradient, gradient))
            direction, gradient, promised = np.float32(beta) * direction - following, following, -slope * step
            direction = direction if dot(direction, gradient) < 0 else -gradient
            values.append(value)
            yield Step(weights, value)
            if has_levelled(values, self.period, self.delta):
                return

    def _evaluate(self, objective: Objective, weights: Array) -> tuple[float, Array]:
        loss, gradient = objective.evaluate(weights)
        return loss + self.c2 * dot(weights, weights), gradient + np.float32(2 * self.c2) * weights

    def _search(
        self, objective: Objective, weights: Array, value: float, direction: Array, slope: float, step: float
    ) -> tuple[float, Array, float, Array] | None:
        """Secant steps on the slope, kept inside a bracket. Return the lowest point found."""
        low, low_slope, high, best = 0.0, slope, math.inf, None
        for _ in range(_MOST_TRIALS):
            moved = weights + np.float32(step) * direction
            trial, gradient = self._evaluate(objective, moved)
            trial_slope = dot(gradient, direction)
            if trial < (best[2] if best else value):
                best = step, moved, trial, gradient
                if abs(trial_slope) <= -_FLAT_ENOUGH * slope:
                    break
            secant = low + (step - low) * low_slope / (low_slope - trial_slope) if trial_slope > low_slope else math.inf
            if trial_slope < 0:
                low, low_slope = step, trial_slope
            else:
                high = step
            step = (
                min(secant, 4 * step)
                if high == math.inf
                else min(max(secant, 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
            )
        return best
