"""The loss where some of the labelling is hidden (Sutton & McCallum, 4.4.3)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crfkit.models.base import Batch, Bias, Loss

Array = np.ndarray


class PartialLabelLoss(Loss):
    """log Z - log Z over the allowed paths only.

    It is the difference of two ordinary losses with the same gold path, whose score cancels. So a model
    needs no code for it but to add a bias.
    """

    def __init__(self, make_loss: Callable[[Batch], Loss], batch: Batch, allowed: Bias) -> None:
        batch = replace(batch, allowed=None)
        self.free, self.clamped = make_loss(batch), make_loss(replace(batch, bias=allowed))

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        clamped = np.zeros_like(gradient)
        loss = self.free.add_gradient(weights, gradient) - self.clamped.add_gradient(weights, clamped)
        gradient -= clamped
        self.unconverged = max(self.free.unconverged, self.clamped.unconverged)
        return loss


def allowing_only(path: Array, n_labels: int) -> Bias:
    """The bias that allows this path alone."""
    return Bias(np.where(np.eye(n_labels, dtype=bool), 0, -np.inf).astype(np.float32), path)
