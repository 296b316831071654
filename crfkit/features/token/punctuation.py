"""Where a token stands among the punctuation of its sequence, which parts the fields of a record."""

import itertools
from collections.abc import Iterator

from crfkit.features.base import Match, MatchExtractor

_CLOSER_OF = {
    "(": ")",
    "[": "]",
    "{": "}",
    "“": "”",
    "«": "»",
    '"': '"',
    "``": "''",
    "（": "）",
    "「": "」",
    "《": "》",
}
_SEPARATORS = frozenset(",;:.，；：。、")
_MOST_COUNTED = 3


def punctuation() -> MatchExtractor:
    """Whether a token is in brackets or quotes, and what its stretch between commas or stops is like."""
    return _Punctuation()


class _Punctuation(MatchExtractor):
    def find(self, words: list[str], sentence_starts: list[int], document_starts: list[int]) -> Iterator[Match]:
        for first, stop in itertools.pairwise(sentence_starts):
            yield from _enclosed(words, first, stop)
            yield from _stretches(words, first, stop)


def _enclosed(words: list[str], first: int, stop: int) -> Iterator[Match]:
    """Only the outermost brackets count. Any that are never closed run to the end."""
    opened = None
    for token in range(first, stop):
        if opened is not None and words[token] == _CLOSER_OF[words[opened]]:
            yield opened, token + 1, f"in {words[opened]}"
            opened = None
        elif opened is None and words[token] in _CLOSER_OF:
            opened = token
    if opened is not None:
        yield opened, stop, f"in {words[opened]}"


def _stretches(words: list[str], first: int, stop: int) -> Iterator[Match]:
    """A stretch ends with its separator. The full stop of an initial is none."""
    separators = [
        token
        for token in range(first, stop)
        if words[token] in _SEPARATORS and not (words[token] == "." and token > first and len(words[token - 1]) == 1)
    ]
    edges = sorted({first, *(token + 1 for token in separators), stop})
    for number, (start, end) in enumerate(itertools.pairwise(edges)):
        before = words[start - 1] if start > first else "start"
        after = words[end - 1] if words[end - 1] in _SEPARATORS else "end"
        yield start, end, f"between {before} {after}"
        yield start, end, f"stretch {min(number, _MOST_COUNTED)}"
        yield start, end, f"length {(end - start).bit_length()}"
        yield start, end, f"first={words[start].lower()}"
        yield start, end, f"last={words[max(start, end - 1 - (after != 'end'))].lower()}"
