"""Runs of capitalised words, which are candidate names."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from crfkit.features.base import ContextExtractor, Match, MatchExtractor
from crfkit.features.token.orthography import capitalised_tokens

Part = Literal["first", "last", "before", "after", "text", "length"]
_LONGEST = 12  # A run's "text" and "length" stop at this many words.


def capitalised_runs(parts: tuple[Part, ...] = ("first", "last", "text")) -> ContextExtractor:
    """Tells each word of a run of capitalised words about the whole run, however long it is.

    Args:
        parts: The run's "first" and "last" word, the words "before" and "after" it, its "text" and its "length".
    """
    return _Runs(parts)


@dataclass(frozen=True)
class _Runs(MatchExtractor):
    parts: tuple[Part, ...]

    def find(self, words: list[str], sentence_starts: list[int], document_starts: list[int]) -> Iterable[Match]:
        edges = set(sentence_starts)
        runs: list[int] = []  # Each one's first token and then its stop token.
        for token in capitalised_tokens(words):
            if runs and runs[-1] == token and token not in edges:
                runs[-1] += 1
            else:
                runs += token, token + 1
        if not runs:
            return
        firsts, stops = runs[::2], runs[1::2]
        for part in self.parts:
            names = map(str.casefold, _names(part, words, firsts, stops, edges))
            yield from zip(firsts, stops, names, strict=True)


def _names(part: Part, words: list[str], firsts: list[int], stops: list[int], edges: set[int]) -> list[str]:
    """One part of each run, in the case that it was written in."""
    if part == "first":
        return ["first=" + words[first] for first in firsts]
    if part == "last":
        return ["last=" + words[stop - 1] for stop in stops]
    if part == "before":
        return ["before=" + ("" if first in edges else words[first - 1]) for first in firsts]
    if part == "after":
        return ["after=" + ("" if stop in edges else words[stop]) for stop in stops]
    runs = zip(firsts, stops, strict=True)
    if part == "text":
        return ["text=" + " ".join(words[first:stop][:_LONGEST]) for first, stop in runs]
    return [f"length={min(stop - first, _LONGEST)}" for first, stop in runs]
