"""Best-first search over a sentence's labellings, for any model that can decode it under constraints.

A set of labellings is a mask of the labels that each token may have. Its best member is one decoding
away. To get the next best, or to keep a field to one span, the set is split and the parts are queued.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crfkit.corpus.labels import Labels
from crfkit.errors import CrfkitError, DataError
from crfkit.inference.chain import NoPathError
from crfkit.models.base import Batch, Bias, Decoder, Decoding

Array = np.ndarray
_MOST_SPLITS = 20_000


def exact_log_z(decoding: Decoding) -> Array:
    log_z = decoding.log_z()
    if log_z is None:
        raise CrfkitError(
            "sequence probability, n-best and `once` are not defined for this model type, which does not solve each "
            "sentence exactly and by itself. Use a chain or a semi-Markov model."
        )
    return log_z


class Search:
    """`batch` is one sentence, and `once` are kinds that may have at most one span in it."""

    def __init__(self, decode: Decoder, batch: Batch, labels: Labels, once: list[int]) -> None:
        self._decode, self._batch, self._labels, self._once = decode, batch, labels, once
        shape = len(batch.corpus), len(labels)
        self._bias = batch.bias.rows[batch.bias.ids] if batch.bias else np.zeros(shape, np.float32)
        self._log_z = exact_log_z(decode(batch))[0]
        # A plain label's span is here a run of it, as the two words of a city are.
        self._joins = np.eye(len(labels), dtype=bool) if labels.scheme == "plain" else labels.continues

    def log_probability(self, path: Array) -> float:
        try:
            return min(0.0, exact_log_z(self._within(path[:, None] == np.arange(len(self._labels))))[0] - self._log_z)
        except NoPathError:
            return -math.inf

    def __iter__(self) -> Iterator[tuple[Array, float]]:
        """Paths and their log probabilities, the likeliest first."""
        turn = itertools.count()
        seen: set[bytes] = set()
        # A set waits under a bound on its best, and is decoded only if it comes to the front. Then it waits again.
        queue: list[tuple] = [(0.0, next(turn), lambda: np.ones(self._bias.shape, bool), None)]
        for splits in itertools.count():
            if not queue:
                return
            if splits > _MOST_SPLITS * (len(seen) + 1):
                where = self._batch.corpus.locate(0)
                raise DataError(f"{where}: too many fields compete for the search to end. Name fewer in `once`.")
            cost, _, make_mask, path = heapq.heappop(queue)
            mask = make_mask()
            if path is None:
                try:
                    path = self._within(mask).best_path()
                except NoPathError:
                    continue
                heapq.heappush(queue, (-self.log_probability(path), next(turn), make_mask, path))
                continue
            parts = [(cost, part.copy) for part in self._without_repeats(mask, path)]
            if not parts:
                if path.tobytes() not in seen:
                    seen.add(path.tobytes())
                    yield path, -cost
                parts = self._without_path(mask, path, cost)
            for bound, make_part in parts:
                heapq.heappush(queue, (bound, next(turn), make_part, None))

    def _within(self, mask: Array) -> Decoding:
        rows = np.where(mask, self._bias, -np.inf).astype(np.float32)
        return self._decode(replace(self._batch, bias=Bias(rows, np.arange(len(rows), dtype=np.int32))))

    def _without_repeats(self, mask: Array, path: Array) -> list[Array]:
        """If a kind has two spans, its one span must lie left of the first's end, right of it, or across it."""
        kinds = self._labels.kinds[path]
        ends = np.flatnonzero(np.append(~self._joins[path[:-1], path[1:]], True)) + 1
        for kind in self._once:
            own_ends, of_kind = ends[kinds[ends - 1] == kind], self._labels.kinds == kind
            if len(own_ends) > 1:
                left, right, across, end = mask.copy(), mask.copy(), mask.copy(), own_ends[0]
                left[end:, of_kind] = right[:end, of_kind] = False
                across[end - 1] &= of_kind & self._joins.any(axis=1)
                across[end] &= of_kind & self._joins.any(axis=0)
                return [left, right, across]
        return []

    def _without_path(self, mask: Array, path: Array, cost: float) -> list:
        """Lawler's split: part t follows the path up to token t and leaves it there."""
        is_path, decoding = path[:, None] == np.arange(mask.shape[1]), self._within(mask)
        others = (decoding.marginals() * ~is_path).sum(axis=1, dtype=float)
        bounds = self._log_z - exact_log_z(decoding)[0] - np.log(1.001 * others + 1e-6)

        def part(t: int) -> Array:
            return np.vstack([is_path[:t], mask[t] & ~is_path[t], mask[t + 1 :]])

        return [(max(cost, bounds[t]), lambda t=t: part(t)) for t in np.flatnonzero(mask.sum(axis=1) > 1).tolist()]
