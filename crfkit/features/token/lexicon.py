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
    return Lexicon(read_entries(path, entries, fold_case=fold_case), fold_case=fold_case, positions=positions)


def normalise(text: str, fold_case: bool) -> str:
    """Text as it is compared. Spaces are removed, so that an entry matches however the data was cut into tokens."""
    if fold_case:
        text = text.casefold()
    return unicodedata.normalize("NFC", "".join(text.split()))


def read_entries(
    path: Resource | list[Resource] | None, entries: tuple[str, ...], fold_case: bool
) -> dict[str, list[str]]:
    """The classes of each normalised entry, from the config's `entries` and its files. The default is "listed"."""
    lines = list(entries)
    if isinstance(path, Resource):
        lines += path.lines()
    elif path is not None:
        for file in path:
            lines += file.lines()
    classes: dict[str, list[str]] = {}
    for line in lines:
        phrase, _, name = line.strip().partition("\t")
        if phrase:
            classes.setdefault(normalise(phrase, fold_case), []).append(name.strip() or "listed")
    if not classes:
        raise ValueError("has no entries. Give it `entries`, or the `path` of a file with an entry a line.")
    return classes


class Lexicon(ContextExtractor):
    """Finds a lexicon's entries in sentences, and describes their tokens by the entries' classes.

    `classes` is what `read_entries` returns, with the same `fold_case`. Matches may overlap, and all count.
    """

    def __init__(self, classes: dict[str, list[str]], fold_case: bool, positions: bool) -> None:
        self._classes = classes
        self._fold_case = fold_case
        self._positions = positions
        # Every prefix of every entry, so that a run is dropped as soon as it can no longer match.
        self._beginnings = {entry[:end] for entry in classes for end in range(1, len(entry) + 1)}

    def extract(self, words: Column, corpus: Corpus) -> Observed:
        return observe_matches(self.matches(words, corpus), len(corpus), positions=self._positions)

    def matches(self, words: Column, corpus: Corpus) -> Iterator[Match]:
        """Every run of tokens within a sentence that spells an entry, once for each of the entry's classes."""
        keys = [normalise(word, self._fold_case) for word in words.values]
        can_begin = np.array([key in self._beginnings for key in keys], bool)
        firsts = np.flatnonzero(can_begin[words.ids])
        sentence_stops = corpus.sentence_starts[np.searchsorted(corpus.sentence_starts, firsts, "right")]
        word_types = words.ids.tolist()
        for first, sentence_stop in zip(firsts.tolist(), sentence_stops.tolist(), strict=True):
            phrase = ""
            for last in range(first, sentence_stop):
                key = keys[word_types[last]]
                phrase += key
                if phrase not in self._beginnings:
                    break
                if key:  # A token that is only whitespace ends no match.
                    for name in self._classes.get(phrase, ()):
                        yield first, last + 1, name
