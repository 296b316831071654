"""Showing how far encoding has come."""

import logging
import sys
import time

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 5

logger = logging.getLogger(__name__)


class Progress:
    """A bar in a terminal, and elsewhere a line every few seconds. Both show only where crfkit logs at the level INFO.

    Args:
        total: How many words there are to encode. Without it there is no bar.
    """

    def __init__(self, total: int | None = None) -> None:
        self._total = total
        self._n_words = 0
        self._seconds = 0.0
        self._seconds_at_last_line = 0.0
        self._resumed_at = time.perf_counter()
        self._bar = None
        if total and logger.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            self._bar = tqdm(desc="Encoding", total=total, unit=" words", unit_scale=True, smoothing=0.02)

    def resume(self) -> None:
        """Leave the time since the last words out of the speed."""
        self._resumed_at = time.perf_counter()

    def add(self, n_words: int) -> None:
        """Count some more words as done."""
        if self._bar is not None:
            self._bar.update(n_words)
            return
        self._n_words += n_words
        self._seconds += time.perf_counter() - self._resumed_at
        self.resume()
        if self._seconds - self._seconds_at_last_line < _SECONDS_BETWEEN_LINES:
            return
        self._seconds_at_last_line = self._seconds
        speed = self._n_words / self._seconds
        if self._total is None:
            logger.info("Encoded %s words, %s a second.", f"{self._n_words:,}", f"{speed:,.0f}")
        else:
            seconds_left = (self._total - self._n_words) / speed
            logger.info("Encoded %s of %s words; %.0f s left.", f"{self._n_words:,}", f"{self._total:,}", seconds_left)

    def close(self) -> None:
        """End the bar's line."""
        if self._bar is not None:
            self._bar.close()
