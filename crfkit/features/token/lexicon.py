"""Word lists and lists of phrases."""

import unicodedata
from collections.abc import Iterator

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import ContextExtractor, Observed
from crfkit.features.token.matches import Match, observe_matches
from crfkit.resources import Resource


def lexicon(
    path: Resource | list[Resource] | None = None,
    entries: tuple[str, ...] = (),
    fold_case: bool = True,
    positions: bool = True,
) -> ContextExtractor:
    """Whether a token is part of a listed word or phrase.

    Args:
        path: One or more files with an entry a line. A tab and a class may follow an entry.
        entries: Entries written in the config itself.
        fold_case: Ignore case.
        positions: Also say where in the match the token is: only, first, inner or last.
    """
    return Lexicon(read_entries(path, entries, fold_case), fold_case, positions)


def normalise(text: str, fold_case: bool) -> str:
    """Text as it is compared. Spaces go, so that an entry matches however the data was cut into tokens."""
    return unicodedata.normalize("NFC", "".join((text.casefold() if fold_case else text).split()))


def read_entries(
    path: Resource | list[Resource] | None, entries: tuple[str, ...], fold_case: bool
) -> dict[str, list[str]]:
    """The classes of each normalised entry."""
    files = [path] if isinstance(path, Resource) else path or []
    classes: dict[str, list[str]] = {}
    for line in [*entries, *(line for file in files for line in file.lines())]:
        phrase, _, name = line.strip().partition("\t")
        if phrase:
            classes.setdefault(normalise(phrase, fold_case), []).append(name.strip() or "listed")
    if not classes:
        raise ValueError("has no entries. Give it `entries`, or the `path` of a file with an entry a line.")
    return classes


class Lexicon(ContextExtractor):
    def __init__(self, classes: dict[str, list[str]], fold_case: bool, positions: bool) -> None:
        self._classes, self._fold_case, self._positions = classes, fold_case, positions
        self._beginnings = {entry[:end] for entry in classes for end in range(1, len(entry) + 1)}

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        return observe_matches(self.matches(words, corpus), len(corpus), self._positions)

    def matches(self, words: Column, corpus: Corpus) -> Iterator[Match]:
        """Every run of tokens within a sentence that spells an entry."""
        keys = [normalise(word, self._fold_case) for word in words.values]
        firsts = np.flatnonzero(np.array([key in self._beginnings for key in keys], bool)[words.ids])
        limits = corpus.sentence_starts[np.searchsorted(corpus.sentence_starts, firsts, "right")]
        ids = words.ids.tolist()
        for first, limit in zip(firsts.tolist(), limits.tolist(), strict=True):
            phrase = ""
            for last in range(first, limit):
                phrase += keys[ids[last]]
                if phrase not in self._beginnings:
                    break
                if keys[ids[last]]:
                    yield from ((first, last + 1, name) for name in self._classes.get(phrase, ()))
