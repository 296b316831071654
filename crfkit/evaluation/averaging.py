"""The mean and the spread of the scores of several folds."""

import statistics
from collections.abc import Callable
from typing import Any

from crfkit.evaluation.scores import Scores

_COUNT_KEYS = ("support", "inconsistent", "unconverged")  # These add up over folds, and are not averaged.


def summarise(folds: list[Scores]) -> Scores:
    """Combine the folds' scores into one set of the same shape, in which scores are averaged and counts summed.

    It has two more keys: `spread` holds each score's standard deviation, and `folds` holds the folds' own scores.
    """
    means = _combine(folds, statistics.fmean, keep_counts=True)
    spread = _combine(folds, _standard_deviation, keep_counts=False)
    return {**means, "spread": spread, "folds": folds}


def _standard_deviation(values: list[float]) -> float:
    return statistics.stdev(values) if len(values) > 1 else 0.0


def _combine(values: list[Any], statistic: Callable[[list[float]], float], *, keep_counts: bool) -> Any:
    """Merge one value from each fold: numbers by `statistic`, and dicts key by key over the folds that have the key.

    Lists are left out. Counts are summed if `keep_counts`, and otherwise left out too.
    """
    present = [value for value in values if value is not None]
    if not present:
        return None
    if not isinstance(present[0], dict):
        return statistic(present)
    combined = {}
    all_keys = dict.fromkeys(key for scores in present for key in scores)
    for key in all_keys:
        entries = [scores[key] for scores in present if key in scores]
        if isinstance(entries[0], list):
            continue
        is_count = key in _COUNT_KEYS and not isinstance(entries[0], dict)  # A label may be named "support".
        if not is_count:
            combined[key] = _combine(entries, statistic, keep_counts=keep_counts)
        elif keep_counts:
            combined[key] = sum(entries)
    return combined
