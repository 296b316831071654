"""Folding all that depends on a word alone into rows of scores."""

import threading
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from crfkit.features.encoding.channels import ExtractorChannel, names_and_weights
from crfkit.models.folded.values import ValueWeights

Array = np.ndarray
_CACHE_BYTES = 2**26
_BYTES_PER_ENTRY = 160  # Of a word and its number in a dict.
_BYTES_FOLDED_AT_ONCE = 2**22
_NO_FACTORS = np.empty(0, np.float32)


class WordChannel(NamedTuple):
    """A channel whose extractor is a function of the word."""

    channel: ExtractorChannel
    first_id: int
    is_joined: bool  # Whether a conjunction needs its value.


class Folded(NamedTuple):
    """The words met so far. A word is put in `numbers` only once its rows are filled, so reading takes no lock.

    Attributes:
        numbers: Each word's row in the two arrays.
        rows: float32 [words, tokens reached * outputs]. What each word adds to its own and its neighbours' scores.
        codes: int32 [words, joined channels]. Its value's number plus 1 in each of those.
    """

    numbers: dict[str, int]
    rows: Array
    codes: Array


class WordRows:
    """The folded rows of one column's words. Each is worked out when its word is first met, and kept.

    Args:
        before: How many earlier tokens a word's features reach.
        after: How many later ones.

    Attributes:
        joins_several: Whether some word has had several values, or a real one, in a joined channel. Its codes then
            do not tell all.
    """

    def __init__(
        self, channels: Sequence[WordChannel], weights: ValueWeights, width: int, before: int, after: int
    ) -> None:
        self.before = before
        self.n_joined = sum(channel.is_joined for channel in channels)
        self.joins_several = False
        self._channels = channels
        self._weights = weights
        self._width = width
        self._span = before + 1 + after
        self._lock = threading.Lock()
        self._folded = self._empty(0)

    def look_up(self, words: list[str], steps: ModuleType) -> tuple[Array, Folded]:
        """Each word's number in the folded words that are returned. `steps` is the module that adds up weights."""
        folded = self._folded
        try:
            return np.fromiter(map(folded.numbers.__getitem__, words), np.int32, len(words)), folded
        except KeyError:
            with self._lock:
                folded = self._folded = self._with_words(words, steps)
            return np.fromiter(map(folded.numbers.__getitem__, words), np.int32, len(words)), folded

    def _with_words(self, words: list[str], steps: ModuleType) -> Folded:
        folded = self._folded
        new = [word for word in dict.fromkeys(words) if word not in folded.numbers]
        n_words = len(folded.numbers) + len(new)
        if n_words > len(folded.rows):
            most = _CACHE_BYTES // (4 * self._span * self._width + _BYTES_PER_ENTRY)
            if n_words > most:  # Start afresh, with only the words at hand.
                new = list(dict.fromkeys(words))
                folded = self._empty(len(new))
            else:
                folded = self._grown(folded, min(max(2 * n_words, 256), most))
        at_once = max(1, _BYTES_FOLDED_AT_ONCE // (8 * self._span * self._width))
        for first in range(0, len(new), at_once):
            self._fold(new[first : first + at_once], folded, steps)
        return folded

    def _fold(self, words: list[str], folded: Folded, steps: ModuleType) -> None:
        """Treat each word as a sentence of its own, with room for the neighbours that it reaches."""
        owners: list[int] = []
        ids: list[int] = []
        real_values: list[tuple[int, list[float]]] = []
        codes = []
        for owner, word in enumerate(words):
            for channel, first_id, is_joined in self._channels:
                names, weights = names_and_weights(channel.extractor(word))  # type: ignore[operator]
                numbers = list(channel.numbers_of(names))
                if weights is not None:
                    real_values.append((len(ids), weights))
                ids += map(first_id.__add__, numbers)
                if is_joined:
                    codes.append(numbers[0] + 1 if numbers else 0)
                    if len(numbers) > 1 or weights:
                        self.joins_several = True
            owners += [owner] * (len(ids) - len(owners))
        factors = np.ones(len(ids), np.float32) if real_values else _NO_FACTORS
        for first, weights in real_values:
            factors[first : first + len(weights)] = weights

        sums = np.zeros((len(words) * self._span, self._width))
        if ids:
            firsts = np.array(owners, np.int32)
            row_of = np.arange(self.before, len(sums), self._span)
            steps.add_matches(sums, row_of, firsts, firsts + 1, np.array(ids, np.int32), factors, *self._weights)
        first, stop = len(folded.numbers), len(folded.numbers) + len(words)
        folded.rows[first:stop] = sums.reshape(len(words), -1)
        folded.codes[first:stop].reshape(-1)[:] = codes
        folded.numbers.update(zip(words, range(first, stop), strict=True))

    def _empty(self, capacity: int) -> Folded:
        rows = np.empty((capacity, self._span * self._width), np.float32)
        return Folded({}, rows, np.empty((capacity, self.n_joined), np.int32))

    def _grown(self, folded: Folded, capacity: int) -> Folded:
        """A copy with more room. Other threads may still be reading the old one, so that is left as it is."""
        grown = self._empty(capacity)
        n_words = len(folded.numbers)
        grown.rows[:n_words] = folded.rows[:n_words]
        grown.codes[:n_words] = folded.codes[:n_words]
        grown.numbers.update(folded.numbers)
        return grown
