"""What the rest of a document says about a word."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import ContextExtractor, Observed
from crfkit.features.token.orthography import case

_MOST_MENTIONS = 8  # The first ones, which introduce a name. It also keeps the cost linear.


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
        folded = Column.of(word.casefold() for word in words.values)
        keys, ids = folded.ids[words.ids].tolist(), words.ids.tolist()
        cases = list(map(case, words.values))
        is_capital = [word[:1].isupper() and len(word) > 1 for word in words.values]
        starts = set(corpus.sentence_starts.tolist())
        names: list[tuple[str, ...]] = [()] * len(corpus)

        def describe(token: int) -> list[str]:
            found = [] if token in starts else [f"case={cases[ids[token]]}"]
            for step in (-1, 1) if is_capital[ids[token]] else ():
                for distance in range(1, self.reach + 1):
                    other = token + step * distance
                    if other + (step < 0) in starts:
                        break
                    found.append(f"{step * distance:+}={folded.values[keys[other]]}")
            return found

        for first, stop in itertools.pairwise(corpus.document_token_starts.tolist()):
            mentions: defaultdict[int, list[int]] = defaultdict(list)
            for token in range(first, stop):
                mentions[keys[token]].append(token)
            for tokens in mentions.values():
                if len(tokens) > 1 and (capitals := [token for token in tokens if is_capital[ids[token]]]):
                    known = {token: describe(token) for token in tokens[:_MOST_MENTIONS]}
                    for token in capitals:
                        others = (name for other, some in known.items() if other != token for name in some)
                        names[token] = tuple(dict.fromkeys(others))
        return Observed.of_tokens(names)
