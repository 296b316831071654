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
        runs: list[list[int]] = []
        for token in capitalised_tokens(words):
            if runs and runs[-1][1] == token and token not in edges:
                runs[-1][1] += 1
            else:
                runs.append([token, token + 1])
        matches = []
        for first, stop in runs:
            for part in self.parts:
                if part == "first":
                    value = words[first]
                elif part == "last":
                    value = words[stop - 1]
                elif part == "text":
                    value = " ".join(words[first : min(stop, first + _LONGEST)])
                elif part == "before":
                    value = "" if first in edges else words[first - 1]
                elif part == "after":
                    value = "" if stop in edges else words[stop]
                else:
                    value = str(min(stop - first, _LONGEST))
                matches.append((first, stop, f"{part}={value.casefold()}"))
        return matches
