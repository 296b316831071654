"""Segment features from the segment's own words, and from those on both sides of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.segment.base import SegmentExtractor
from crfkit.features.token.matches import Match
from crfkit.features.token.orthography import short_shape

Form = Literal["word", "lower", "shape"]
_FORMS: dict[str, Callable[[str], str]] = {"word": str, "lower": str.casefold, "shape": short_shape}
_EDGE = "(edge)"


def phrase(form: Form = "lower") -> SegmentExtractor:
    """For a semi-Markov model: the whole segment.

    Args:
        form: Its "word"s as written, their "lower" case, or their "shape"s.
    """
    return _Phrase(form)


def context(form: Form = "lower") -> SegmentExtractor:
    """For a semi-Markov model: the token before a segment together with the token after it.

    Args:
        form: The "word"s as written, their "lower" case, or their "shape"s.
    """
    return _Context(form)


def _forms(words: Column, form: Form) -> list[str]:
    """A name's parts are joined by spaces, so they have none."""
    return Column(words.ids, [_FORMS[form](word).replace(" ", "_") for word in words.values]).strings()


def _limits(corpus: Corpus) -> tuple[list[int], list[int]]:
    """The first and stop token of each token's sentence."""
    starts = corpus.sentence_starts
    return np.repeat(starts[:-1], np.diff(starts)).tolist(), np.repeat(starts[1:], np.diff(starts)).tolist()


@dataclass(frozen=True)
class _Phrase(SegmentExtractor):
    form: Form
    trie: dict = field(default_factory=dict)  # By form; None leads to the name of the phrase that ends there.

    def describe(self, words: Column, corpus: Corpus, segments: list[tuple[int, int]]) -> Iterable[Match]:
        forms = _forms(words, self.form)
        return ((first, stop, " ".join(forms[first:stop])) for first, stop in segments)

    def restricted(self, names: list[str]) -> "_Phrase":
        trie: dict = {}
        for name in names:
            node = trie
            for part in name.split(" "):
                node = node.setdefault(part, {})
            node[None] = name
        return replace(self, trie=trie)

    def matches(self, words: Column, corpus: Corpus, longest: int) -> Iterator[Match]:
        forms = _forms(words, self.form)
        for first, limit in enumerate(_limits(corpus)[1]):
            node, stop = self.trie.get(forms[first]), first + 1
            while node:
                if None in node:
                    yield first, stop, node[None]
                node, stop = node.get(forms[stop]) if stop < limit else None, stop + 1


@dataclass(frozen=True)
class _Context(SegmentExtractor):
    form: Form
    known: dict[str, dict[str, str]] = field(default_factory=dict)  # Names, by the form before and after.

    def describe(self, words: Column, corpus: Corpus, segments: list[tuple[int, int]]) -> Iterable[Match]:
        before, after = self._neighbours(words, corpus)
        return ((first, stop, f"{before[first]} {after[stop - 1]}") for first, stop in segments)

    def restricted(self, names: list[str]) -> "_Context":
        known: dict[str, dict[str, str]] = {}
        for name in names:
            before, _, after = name.partition(" ")
            known.setdefault(before, {})[after] = name
        return replace(self, known=known)

    def matches(self, words: Column, corpus: Corpus, longest: int) -> Iterator[Match]:
        before, after = self._neighbours(words, corpus)
        for first, limit in enumerate(_limits(corpus)[1]):
            if names := self.known.get(before[first]):
                for stop, form in enumerate(after[first : min(limit, first + longest)], first + 1):
                    if form in names:
                        yield first, stop, names[form]

    def _neighbours(self, words: Column, corpus: Corpus) -> tuple[list[str], list[str]]:
        forms, (firsts, stops) = _forms(words, self.form), _limits(corpus)
        before = [forms[t - 1] if t > first else _EDGE for t, first in enumerate(firsts)]
        return before, [forms[t + 1] if t + 1 < stop else _EDGE for t, stop in enumerate(stops)]
