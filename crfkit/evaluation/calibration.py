"""How well confidences match the share of predictions that are right."""

from typing import Any

import numpy as np

Array = np.ndarray
_BINS = 10


class Calibration:
    """Sorts predictions into ten bins of equal width by confidence, a batch at a time."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS)
        self._confidence_sums = np.zeros(_BINS)
        self._correct_counts = np.zeros(_BINS)

    def add(self, confidences: Array, correct: Array) -> None:
        """Count some predictions, given each one's confidence from 0 to 1 and whether it was right."""
        bins = np.minimum(confidences * _BINS, _BINS - 1).astype(int)
        self._counts += np.bincount(bins, minlength=_BINS)
        self._confidence_sums += np.bincount(bins, weights=confidences, minlength=_BINS)
        self._correct_counts += np.bincount(bins, weights=correct, minlength=_BINS)

    def scores(self) -> dict[str, Any]:
        """The `expected_error`, and the count, mean confidence and accuracy of each of the `bins` that is not empty.

        The expected error is the mean, over predictions, of their bin's gap between confidence and accuracy.
        """
        totals = zip(self._counts.tolist(), self._confidence_sums.tolist(), self._correct_counts.tolist(), strict=True)
        bins = [
            {"count": int(count), "confidence": confidence_sum / count, "accuracy": n_correct / count}
            for count, confidence_sum, n_correct in totals
            if count > 0
        ]
        total_gap = np.abs(self._confidence_sums - self._correct_counts).sum()
        return {"expected_error": float(total_gap / max(self._counts.sum(), 1)), "bins": bins}
