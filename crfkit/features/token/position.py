"""Where a token stands in its sentence."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

from annotated_types import Interval

from crfkit.features.base import ContextExtractor, Match, MatchExtractor

Count = Annotated[int, Interval(ge=0, le=20)]


def position(reach: Count = 1, parts: Count = 0) -> ContextExtractor:
    """Where a token is in its sentence, and a constant feature that every token has.

    Args:
        reach: How many tokens at each end are told their distance from it.
        parts: Cut the sentence into this many equal parts, and tell each token its own.
    """
    return _Position(reach=reach, parts=parts)


@dataclass(frozen=True)
class _Position(MatchExtractor):
    reach: int
    parts: int

    def find(self, words: list[str], sentence_starts: list[int], document_starts: list[int]) -> Iterable[Match]:
        if sentence_starts == [0, len(words)]:
            return _positions(len(words), self.reach, self.parts)
        return [
            (start + first, start + stop, name)
            for start, end in itertools.pairwise(sentence_starts)
            for first, stop, name in _positions(end - start, self.reach, self.parts)
        ]


@lru_cache(1024)
def _positions(length: int, reach: int, parts: int) -> tuple[Match, ...]:
    """The matches of any sentence of this length."""
    near = range(min(reach, length))
    matches = [(0, length, "bias")]
    matches += [(distance, distance + 1, f"first+{distance}") for distance in near]
    matches += [(length - 1 - distance, length - distance, f"last-{distance}") for distance in near]
    for part in range(parts):  # Token t is in the part t * parts // length.
        matches.append((math.ceil(part * length / parts), math.ceil((part + 1) * length / parts), f"part={part}"))
    return tuple((first, stop, name) for first, stop, name in matches if first < stop)
