"""The objective of a model on fixed shards of its training data."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from crfkit.errors import ConfigError
from crfkit.models.model import Batch, Model
from crfkit.trainers.trainer import Objective

Array = np.ndarray
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_TOKENS_PER_SHARD = 40_000
_FEWEST_TOKENS_TO_SHARE = 8_000
_MOST_SHARDS = 32


def count_shards(tokens: int) -> int:
    """A power of two that depends on the data alone, so that threads cannot change the sums."""
    if tokens < _FEWEST_TOKENS_TO_SHARE:
        return 1
    return min(_MOST_SHARDS, 1 << max(1, (tokens // _TOKENS_PER_SHARD).bit_length() - 1))


@contextmanager
def thread_map(threads: int | None) -> Iterator[Map]:
    """A `map` over some threads: by default, one for each CPU that this process may use."""
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if threads < 1:
        raise ConfigError(f"threads = {threads} is wrong. Use 1 or more.")
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map if threads > 1 else map
    finally:
        pool.shutdown(cancel_futures=True)


class ShardedObjective(Objective):
    def __init__(self, model: Model, batches: Sequence[Batch], map_shards: Map = map) -> None:
        self.n_weights, self._map = model.n_weights, map_shards
        self._losses = list(map_shards(model.loss, batches))

    @property
    def unconverged(self) -> int:
        return sum(loss.unconverged for loss in self._losses)

    def evaluate(self, weights: Array) -> tuple[float, Array]:
        weights = np.ascontiguousarray(weights, np.float32)
        if weights.shape != (self.n_weights,):
            raise ValueError(f"expected {self.n_weights} weights, not an array of shape {weights.shape}")

        def on_shard(loss: Any) -> tuple[float, Array]:
            gradient = np.zeros(self.n_weights, np.float32)
            return loss.add_gradient(weights, gradient), gradient

        results = self._map(on_shard, self._losses)
        total, gradient = next(results)
        for loss, part in results:
            total += loss
            gradient += part
        return total, gradient
