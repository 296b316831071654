"""The loss where only some of the labelling is known (Sutton & McCallum, 4.4.3)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crfkit.models.base import Batch, Bias, Loss

Array = np.ndarray


class PartialLabelLoss(Loss):
    """log Z over all paths, minus log Z over the paths that the bias `allowed` permits.

    It is the difference of two ordinary losses with the same gold path, whose score cancels. So any model that
    adds a batch's bias can learn from partial labels.

    Attributes:
        free: The loss over all paths.
        clamped: The loss over the permitted paths.
    """

    def __init__(self, make_loss: Callable[[Batch], Loss], batch: Batch, allowed: Bias) -> None:
        batch = replace(batch, allowed=None)
        self.free = make_loss(batch)
        self.clamped = make_loss(replace(batch, bias=allowed, holds_other_columns=True, margins=None))

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        clamped_gradient = np.zeros_like(gradient)
        free_loss = self.free.add_gradient(weights, gradient)
        clamped_loss = self.clamped.add_gradient(weights, clamped_gradient)
        gradient -= clamped_gradient
        self.unconverged = max(self.free.unconverged, self.clamped.unconverged)
        return free_loss - clamped_loss


def allowed_labels(batch: Batch, n_labels: int) -> Bias:
    """The bias that rules out the labels that a batch's tokens are known not to have."""
    return allowing_only(batch.labelling, n_labels) if batch.allowed is None else batch.allowed


def allowing_only(path: Array, n_labels: int) -> Bias:
    """The bias that rules out every labelling but `path`: 0 for each token's own label, and -inf for the others."""
    rows = np.where(np.eye(n_labels, dtype=bool), 0, -np.inf).astype(np.float32)
    return Bias(rows, ids=path)
