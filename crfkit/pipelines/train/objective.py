"""The objective of a model on fixed shards of its training data."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from crfkit.errors import ConfigError
from crfkit.models.base import Batch, Loss, Model
from crfkit.models.bias.partial_labels import HiddenLoss
from crfkit.per_example import Examples
from crfkit.pipelines.parallel.threads import Map
from crfkit.pipelines.train.online import examples_of
from crfkit.trainers.trainer import Objective

Array = np.ndarray
Term = Literal["all", "free", "clamped"]  # A loss is its free term less its clamped one, if it has one.
Result = tuple[float, Array, int]  # The loss, its gradient, and how many documents did not converge.
_TOKENS_PER_SHARD = 40_000
_FEWEST_TOKENS_TO_SHARE = 8_000
_MOST_SHARDS = 16  # Each has a gradient of its own. On disk, that many groups of shards do.


def count_shards(tokens: int) -> int:
    """A power of two that depends on the data alone, so that threads cannot change the sums."""
    if tokens < _FEWEST_TOKENS_TO_SHARE:
        return 1
    return min(_MOST_SHARDS, 1 << max(1, (tokens // _TOKENS_PER_SHARD).bit_length() - 1))


def loss_of(model: Model, batch: Batch) -> Loss:
    if batch.allowed is None or model.has_hidden_states:
        return model.loss(batch)
    return HiddenLoss(model.loss, batch, batch.allowed)


def evaluate_losses(weights: Array, term: Term, losses: Iterable[Loss]) -> Result:
    total, gradient, unconverged = 0.0, np.zeros(len(weights), np.float32), 0
    for loss in losses:
        if isinstance(loss, HiddenLoss) and term != "all":
            loss = loss.free if term == "free" else loss.clamped
        elif term == "clamped":
            continue
        total += loss.add_gradient(weights, gradient)
        unconverged += loss.unconverged
    return total, gradient, unconverged


def add_up(results: Iterable[Result]) -> Result:
    """In the order given, into the first gradient."""
    remaining = iter(results)
    total, gradient, unconverged = next(remaining)
    for loss, part, count in remaining:
        total, unconverged = total + loss, unconverged + count
        gradient += part
    return total, gradient, unconverged


class SummedObjective(Objective):
    """A sum over shards, wherever they are. With an `anchor`, its weights are changes from that."""

    unconverged = 0
    anchor: Array | None = None

    @abstractmethod
    def sum_over_shards(self, weights: Array, term: Term) -> Result: ...

    def evaluate(self, weights: Array, term: Term = "all") -> tuple[float, Array]:
        weights = np.ascontiguousarray(weights, np.float32)
        if weights.shape != (self.n_weights,):
            raise ValueError(f"expected {self.n_weights} weights, not an array of shape {weights.shape}")
        loss, gradient, self.unconverged = self.sum_over_shards(self.absolute(weights), term)
        return loss, gradient

    def close(self) -> None:
        """Let go of what is held elsewhere."""

    def absolute(self, weights: Array) -> Array:
        return weights if self.anchor is None else weights + self.anchor

    def upper_bound(self, weights: Array) -> Objective:
        return _Bound(self, weights, *self.evaluate(weights, "clamped"))


@dataclass
class _Bound(Objective):
    """The clamped term is convex and is subtracted, so its tangent in its place bounds the loss from above."""

    whole: SummedObjective
    at: Array
    value: float
    slope: Array

    def __post_init__(self) -> None:
        self.n_weights = self.whole.n_weights

    def evaluate(self, weights: Array) -> tuple[float, Array]:
        loss, gradient = self.whole.evaluate(weights, "free")
        return loss - self.value - float((self.slope * (weights - self.at)).sum(dtype=float)), gradient - self.slope


class ShardedObjective(SummedObjective):
    """`keep` is given each shard's loss once it is made, and may move its arrays out of memory."""

    def __init__(
        self, model: Model, batches: Sequence[Batch], map_shards: Map = map, keep: Callable[[Loss], Loss] | None = None
    ) -> None:
        self.n_weights, self._model, self._batches, self._map = model.n_weights, model, batches, map_shards
        self._keep = keep or (lambda loss: loss)
        self._groups: list[list[Loss]] = []

    def sum_over_shards(self, weights: Array, term: Term) -> Result:
        if not self._groups:
            losses = list(
                self._map(lambda n: self._keep(loss_of(self._model, self._batches[n])), range(len(self._batches)))
            )
            self._groups = [losses[first::_MOST_SHARDS] for first in range(min(len(losses), _MOST_SHARDS))]
        return add_up(self._map(partial(evaluate_losses, weights, term), self._groups))

    def examples(self) -> Examples:
        if self._batches[0].allowed is not None:
            raise ConfigError("[trainer] this trainer cannot learn from partial labels. Use lbfgs.v1 or em.v1.")
        examples = examples_of(self._model, self._batches)
        return examples if self.anchor is None else examples._replace(data=examples.data._replace(base=self.anchor))
