"""What the rest of a document says about a word."""

import bisect
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated

from annotated_types import Interval

from crfkit.features.base import ContextExtractor, Match, MatchExtractor
from crfkit.features.token.orthography import capitalised_tokens, case

_MOST_MENTIONS = 8  # Only a word's first mentions are used. They introduce a name, and a limit keeps the cost linear.


def document(reach: Annotated[int, Interval(ge=0, le=5)] = 1) -> ContextExtractor:
    """How a capitalised word is written elsewhere in its document, and which words stand around it.

    Args:
        reach: How many words on each side of another mention to use.
    """
    return _Document(reach)


@dataclass(frozen=True)
class _Document(MatchExtractor):
    reach: int

    def find(self, words: list[str], sentence_starts: list[int], document_starts: list[int]) -> Iterable[Match]:
        capitalised = [token for token in capitalised_tokens(words) if len(words[token]) > 1]
        if not capitalised:
            return []
        edges = set(sentence_starts)
        is_capitalised = set(capitalised)
        matches: list[Match] = []
        for mentions in _recurring(words, capitalised, document_starts):
            told_by = {}
            for mention in mentions[:_MOST_MENTIONS]:
                # A capital at the start of a sentence says nothing.
                told_by[mention] = [] if mention in edges else [f"case={case(words[mention])}"]
                if mention in is_capitalised:
                    told_by[mention] += self._neighbours(mention, words, edges)
            for token in filter(is_capitalised.__contains__, mentions):
                from_others = {name: None for mention, names in told_by.items() if mention != token for name in names}
                matches += [(token, token + 1, name) for name in from_others]
        return matches

    def _neighbours(self, token: int, words: list[str], edges: set[int]) -> list[str]:
        """The words around a token, in its sentence."""
        names = []
        for distance in range(1, self.reach + 1):
            if token - distance + 1 in edges:
                break
            names.append(f"-{distance}={words[token - distance].casefold()}")
        for distance in range(1, self.reach + 1):
            if token + distance in edges:
                break
            names.append(f"+{distance}={words[token + distance].casefold()}")
        return names


def _recurring(words: list[str], chosen: list[int], document_starts: list[int]) -> Iterator[list[int]]:
    """For each word of a `chosen` token that its document has more than once, in any case, all of its tokens there."""
    chosen_words = [words[token].casefold() for token in chosen]
    done = 0
    for first, stop in itertools.pairwise(document_starts):
        reached = bisect.bisect_left(chosen, stop, done)
        if reached == done:
            continue
        wanted = set(chosen_words[done:reached])
        done = reached
        mentions = [token for token in range(first, stop) if words[token].casefold() in wanted]
        if len(mentions) > len(wanted):
            tokens_of: dict[str, list[int]] = {}
            for token in mentions:
                tokens_of.setdefault(words[token].casefold(), []).append(token)
            yield from (tokens for tokens in tokens_of.values() if len(tokens) > 1)
