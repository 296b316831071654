"""Segment features from a lexicon: exact and fuzzy matches of the whole segment."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field
from rapidfuzz import fuzz, process

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.segment.base import SegmentExtractor
from crfkit.features.token.lexicon import Lexicon, normalise, read_entries
from crfkit.features.token.matches import Match
from crfkit.resources import Resource

_SHARED_START = 2


def segment_lexicon(
    path: Resource | list[Resource] | None = None,
    entries: tuple[str, ...] = (),
    fold_case: bool = True,
    fuzzy: tuple[Annotated[float, Field(ge=0.5, lt=1)], ...] = (0.8, 0.9),
) -> SegmentExtractor:
    """For a semi-Markov model: whether the whole segment is an entry of a lexicon, or nearly.

    Args:
        path: One or more files with an entry a line. A tab and a class may follow an entry.
        entries: Entries written in the config itself.
        fold_case: Ignore case.
        fuzzy: Similarities that each make a feature. Similarity is the share of characters that need
            no insertion or deletion, to the nearest entry that starts with the same two.
    """
    return _SegmentLexicon(read_entries(path, entries, fold_case), fold_case, fuzzy)


class _SegmentLexicon(SegmentExtractor):
    def __init__(self, classes: dict[str, list[str]], fold_case: bool, fuzzy: tuple[float, ...]) -> None:
        self._classes, self._fold_case, self._fuzzy = classes, fold_case, sorted(fuzzy)
        self._exact = Lexicon(classes, fold_case, positions=False)
        self._by_start: dict[str, list[str]] = {}
        for entry in classes:
            self._by_start.setdefault(entry[:_SHARED_START], []).append(entry)

    def matches(self, words: Column, corpus: Corpus, longest: int) -> Iterator[Match]:
        yield from self._exact.matches(words, corpus)
        for start, runs in self._candidates(words, corpus, longest).items() if self._fuzzy else ():
            entries, phrases = self._by_start[start], list(runs)
            for at in range(0, len(phrases), 1024):
                some = phrases[at : at + 1024]
                table = process.cdist(some, entries, scorer=fuzz.ratio, score_cutoff=100 * self._fuzzy[0] - 1e-3)
                for row in np.flatnonzero(table.max(axis=1)).tolist():
                    nearest, similarity = entries[table[row].argmax()], table[row].max() / 100 + 1e-5
                    levels = [level for level in self._fuzzy if similarity >= level]
                    for (first, stop), name, level in itertools.product(
                        runs[some[row]], self._classes[nearest], levels
                    ):
                        yield first, stop, f"{name}~{level}"

    def _candidates(self, words: Column, corpus: Corpus, longest: int) -> dict[str, dict[str, list[tuple[int, int]]]]:
        """By their first characters, the runs of tokens that are not too long to be near an entry."""
        keys = Column(words.ids, [normalise(word, self._fold_case) for word in words.values]).strings()
        stretch = 2 / self._fuzzy[0] - 1
        reach = {start: stretch * max(map(len, entries)) + 1 for start, entries in self._by_start.items()}
        runs: dict[str, dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        for begin, limit in itertools.pairwise(corpus.sentence_starts.tolist()):
            for first in range(begin, limit):
                for stop, text in enumerate(itertools.accumulate(keys[first : min(limit, first + longest)]), first + 1):
                    if len(text) >= _SHARED_START:
                        if len(text) > reach.get(text[:_SHARED_START], 0):
                            break
                        runs[text[:_SHARED_START]][text].append((first, stop))
        return runs
