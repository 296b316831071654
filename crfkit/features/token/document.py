"""What the rest of a document says about a word."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import ContextExtractor, Observed
from crfkit.features.token.orthography import case

_MOST_MENTIONS = 8  # Only a word's first mentions are used. They introduce a name, and a limit keeps the cost linear.


def document(reach: Annotated[int, Field(ge=0, le=5)] = 1) -> ContextExtractor:
    """For a capitalised word that recurs in its document: its case there, and the words around it there.

    Args:
        reach: How many words on each side of another mention to use.
    """
    return _Document(reach)


@dataclass(frozen=True)
class _Document(ContextExtractor):
    reach: int

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        # Plain lists, since the loops below read one item at a time, which is slow on arrays.
        word_types = words.ids.tolist()
        cases = [case(word) for word in words.values]
        is_capital = [word[:1].isupper() and len(word) > 1 for word in words.values]
        folded = Column.of(word.casefold() for word in words.values)
        folded_ids = folded.ids[words.ids].tolist()
        sentence_starts = set(corpus.sentence_starts.tolist())

        def describe(mention: int) -> list[str]:
            """What one mention tells the others: its case and, if it has a capital, its neighbours in its sentence."""
            found = []
            if mention not in sentence_starts:  # A capital at the start of a sentence says nothing.
                found.append(f"case={cases[word_types[mention]]}")
            if not is_capital[word_types[mention]]:
                return found
            for distance in range(1, self.reach + 1):
                if mention - distance + 1 in sentence_starts:
                    break
                found.append(f"-{distance}={folded.values[folded_ids[mention - distance]]}")
            for distance in range(1, self.reach + 1):
                if mention + distance in sentence_starts:
                    break
                found.append(f"+{distance}={folded.values[folded_ids[mention + distance]]}")
            return found

        descriptions: list[tuple[str, ...]] = [()] * len(corpus)
        for mentions in _recurring(folded_ids, corpus):
            capitalised = [token for token in mentions if is_capital[word_types[token]]]
            if not capitalised:
                continue
            told_by = {mention: describe(mention) for mention in mentions[:_MOST_MENTIONS]}
            for token in capitalised:
                from_others = (name for mention, names in told_by.items() if mention != token for name in names)
                descriptions[token] = tuple(dict.fromkeys(from_others))
        return Observed.of_tokens(descriptions)


def _recurring(ids: list[int], corpus: Corpus) -> Iterator[list[int]]:
    """For each id that a document has more than once, the tokens that have it there."""
    for first, stop in itertools.pairwise(corpus.document_token_starts.tolist()):
        tokens_of: defaultdict[int, list[int]] = defaultdict(list)
        for token in range(first, stop):
            tokens_of[ids[token]].append(token)
        for tokens in tokens_of.values():
            if len(tokens) > 1:
                yield tokens
