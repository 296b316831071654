"""Runs of capitalised words, which are candidate names."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, ranges
from crfkit.features.base import ContextExtractor, Observed

Part = Literal["first", "last", "before", "after", "text", "length"]
_LONGEST = 12  # A run's "text" and "length" stop at this many words.


def capitalised_runs(parts: tuple[Part, ...] = ("first", "last", "text")) -> ContextExtractor:
    """Tells each word of a run of capitalised words about the whole run, however long it is.

    Args:
        parts: The run's "first" and "last" word, the words "before" and "after" it, its "text" and its "length".
    """
    return _Runs(parts)


@dataclass(frozen=True)
class _Runs(ContextExtractor):
    parts: tuple[Part, ...]

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        lower = Column(words.ids, [word.casefold() for word in words.values]).strings()
        is_capital = np.array([word[:1].isupper() for word in words.values], bool)[words.ids]
        is_edge = np.zeros(len(corpus) + 1, bool)  # Whether a sentence starts or stops just before each token.
        is_edge[corpus.sentence_starts] = True
        # `roll` wraps around only at the corpus's two ends, which are edges anyway.
        firsts = np.flatnonzero(is_capital & (is_edge[:-1] | ~np.roll(is_capital, 1)))
        stops = np.flatnonzero(is_capital & (is_edge[1:] | ~np.roll(is_capital, -1))) + 1
        runs = zip(firsts.tolist(), stops.tolist(), is_edge[firsts].tolist(), is_edge[stops].tolist(), strict=True)
        descriptions: list[list[str]] = [[]]  # Type 0 is for the tokens in no run. Then each run is a type.
        for first, stop, opens_sentence, closes_sentence in runs:
            found = {
                "first": lower[first],
                "last": lower[stop - 1],
                "before": "" if opens_sentence else lower[first - 1],
                "after": "" if closes_sentence else lower[stop],
                "text": " ".join(lower[first : min(stop, first + _LONGEST)]),
                "length": min(stop - first, _LONGEST),
            }
            descriptions.append([f"{part}={found[part]}" for part in self.parts])
        types = np.zeros(len(corpus), np.int32)
        types[ranges(firsts, stops)] = np.repeat(np.arange(1, len(descriptions)), stops - firsts)
        return Observed(types, descriptions)
