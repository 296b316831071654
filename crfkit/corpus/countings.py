"""The ways in which tools count offsets, and telling which one a file uses.

Python counts characters. Browsers and Java count UTF-16 units, of which an emoji is two. A few tools count bytes.
"""

import itertools
from collections import Counter
from typing import Literal, get_args

from crfkit.corpus.text.styles import is_word_edge

Counting = Literal["characters", "utf16", "bytes"]
COUNTINGS: tuple[Counting, ...] = get_args(Counting)
_CODECS = {"utf16": ("utf-16-le", 2), "bytes": ("utf-8", 1)}  # With the bytes in each unit.
_DECISIVE_LEAD = 3
_HANDICAP_OF_BYTES = 1.5  # It is the rarest, so one lucky fit must not be enough.


def in_characters(text: str, start: int, end: int, counting: Counting) -> tuple[int, int] | None:
    """Offsets as Python counts them. It is None if one is outside the text, or inside a character."""
    if counting == "characters" or text.isascii():
        return (start, end) if 0 <= start <= end <= len(text) else None
    codec, unit = _CODECS[counting]
    encoded = text.encode(codec, "surrogatepass")
    if not 0 <= start <= end <= len(encoded) // unit:
        return None
    try:
        return len(encoded[: unit * start].decode(codec)), len(encoded[: unit * end].decode(codec))
    except UnicodeDecodeError:
        return None


def says(covered: str, quote: str) -> bool:
    """Whether a span's text is what it quotes. Tools drop or escape line breaks and quotation marks there."""
    return _squeezed(covered) == _squeezed(quote)


class Poll:
    """Weighs a file's spans as they come, until one counting is left.

    Attributes:
        running: The countings that may still be the file's.
    """

    def __init__(self, given: Counting | None) -> None:
        self.running: list[Counting] = [given] if given else list(COUNTINGS)
        self._fits: dict[Counting, float] = {"characters": 0, "utf16": 0, "bytes": -_HANDICAP_OF_BYTES}
        self._capitals: Counter[Counting] = Counter()
        self._disagreements: set[tuple[Counting, Counting]] = set()

    def weigh(self, text: str, start: int, end: int, quote: str | None) -> None:
        """Count one span, if the countings put it in different places."""
        if len(self.running) == 1 or text.isascii():
            return
        places = {counting: in_characters(text, start, end, counting) for counting in self.running}
        if len(set(places.values())) == 1:
            return
        for counting, place in places.items():
            self._disagreements.update((counting, other) for other in places if places[other] != place)
            if place and _fits(text, *place, quote):
                self._fits[counting] += 1
                self._capitals[counting] += text[place[0]].isupper()
        best = max(map(self._fits.__getitem__, self.running))
        self.running = [counting for counting in self.running if self._fits[counting] > best - _DECISIVE_LEAD]

    @property
    def is_unanimous(self) -> bool:
        """Whether the countings that are running have agreed on every span so far."""
        return not any(pair in self._disagreements for pair in itertools.combinations(self.running, 2))

    def leader(self) -> Counting:
        """The counting whose spans fit best. Of equals, the one whose spans more often start with a capital."""
        return max(self.running, key=lambda counting: (self._fits[counting], self._capitals[counting]))

    def settle(self) -> Counting | None:
        """Put out all that have disagreed with the leader. Return one of them that fitted as well, if any did."""
        leader = self.leader()
        beaten = [other for other in self.running if (leader, other) in self._disagreements]
        self.running = [counting for counting in self.running if counting not in beaten]
        return next((other for other in beaten if self._fits[other] == self._fits[leader] > 0), None)


def _fits(text: str, start: int, end: int, quote: str | None) -> bool:
    covered = text[start:end]
    if quote is not None:
        return bool(covered) and says(covered, quote)
    return covered == covered.strip() != "" and is_word_edge(text, start) and is_word_edge(text, end)


def _squeezed(text: str) -> str:
    return "".join(text.replace("\\n", " ").replace('"', " ").split())
