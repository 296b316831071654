"""Cross-validation: folds of whole documents, and scores over them."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from crfkit.errors import DataError
from crfkit.evaluation.scores import Scores

Array = np.ndarray
_COUNTS = ("support", "inconsistent", "unconverged")


def split_documents(n_documents: int, folds: int, seed: int | None = None) -> list[tuple[Array, Array]]:
    """Each fold's training and test documents: by index modulo `folds`, unless a seed shuffles them."""
    if not 2 <= folds <= n_documents:
        raise DataError(f"cannot make {folds} folds of {n_documents} documents. Use 2 or more, and no more than that.")
    order = np.arange(n_documents) if seed is None else np.random.default_rng(seed).permutation(n_documents)
    return [(np.flatnonzero(order % folds != fold), np.flatnonzero(order % folds == fold)) for fold in range(folds)]


def summarise(folds: list[Scores]) -> Scores:
    """The mean of each score with counts summed, then `spread`, the standard deviations, and the `folds`."""
    spread = _combine(folds, lambda values: statistics.stdev(values) if len(values) > 1 else 0.0, counts=False)
    return {**_combine(folds, statistics.fmean, counts=True), "spread": spread, "folds": folds}


def _combine(values: list[Any], combine: Callable[[list[float]], float], counts: bool) -> Any:
    """A label's scores are combined over the folds that have it."""
    values = [value for value in values if value is not None]
    if not values or not isinstance(values[0], dict):
        return combine(values) if values else None
    combined = {}
    for key in dict.fromkeys(key for value in values for key in value):
        some = [value[key] for value in values if key in value]
        if isinstance(some[0], list):
            continue
        if key not in _COUNTS or isinstance(some[0], dict):
            combined[key] = _combine(some, combine, counts)
        elif counts:
            combined[key] = sum(some)
    return combined
