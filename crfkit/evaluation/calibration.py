"""How well confidences match the share of predictions that are right."""

from typing import Any

import numpy as np

Array = np.ndarray
_BINS = 10


class Calibration:
    """Adds up predictions in ten bins of equal width."""

    def __init__(self) -> None:
        self._sums = np.zeros((3, _BINS))
        self.log_loss = 0.0

    def add(self, confidences: Array, correct: Array) -> None:
        bins = np.minimum(confidences * _BINS, _BINS - 1).astype(int)
        self._sums += [np.bincount(bins, values, _BINS) for values in (None, confidences, correct)]
        self.log_loss -= float(np.log(np.where(correct, confidences, 1 - confidences).clip(min=1e-7)).sum())

    def scores(self) -> dict[str, Any]:
        """The expected error is the mean, over predictions, of their bin's gap between confidence and accuracy."""
        counts, confidences, correct = self._sums
        bins = [
            {"count": int(n), "confidence": sure / n, "accuracy": right / n}
            for n, sure, right in self._sums.T.tolist()
            if n
        ]
        return {"expected_error": float(np.abs(confidences - correct).sum() / max(counts.sum(), 1)), "bins": bins}
