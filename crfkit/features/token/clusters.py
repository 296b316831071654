"""Word clusters, from a file or from the training text itself."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.base import TrainedExtractor, WordExtractor
from crfkit.resources import Resource
from crfkit.state import State, pack_counts, pack_strings

_PATH = re.compile(r"[01]+")


def clusters(
    path: Resource | None = None, depths: tuple[PositiveInt, ...] = (4, 6, 8, 10), rarest: PositiveInt = 2
) -> WordExtractor | TrainedExtractor:
    """The cluster of a word, or of its lower case, at several depths of a tree.

    Args:
        path: A file from `crfkit clusters` or Brown clustering (bits, word, count), or with a word and its
            class on each line. By default, clusters are found in the training text.
        depths: The lengths of the bit strings' prefixes to use.
        rarest: Without `path`, leave out the words that the training text has fewer times.
    """
    return _FromTraining(depths, rarest) if path is None else _describer(read_clusters(path), depths)


def read_clusters(file: Resource) -> dict[str, str]:
    rows = [
        (number, line.split("\t") if "\t" in line else line.split())
        for number, line in enumerate(file.lines(), 1)
        if line.strip()
    ]
    if not rows:
        raise ValueError(f"{file.name} has no clusters. Check that this is the right file.")
    is_brown = all(_PATH.fullmatch(fields[0]) for _, fields in rows[:100])
    for number, fields in rows:
        if len(fields) not in (2, 3) or (is_brown and not _PATH.fullmatch(fields[0])):
            form = "bits, a word and perhaps a count" if is_brown else "a word and its class"
            raise ValueError(f"{file.name}:{number}: expected {form}. Correct the line.")
    return {
        unicodedata.normalize("NFC", fields[is_brown]): fields[0] if is_brown else f"={fields[1]}" for _, fields in rows
    }


def _describer(classes: dict[str, str], depths: tuple[int, ...]) -> WordExtractor:
    def describe(word: str) -> list[str] | str | None:
        path = classes.get(word) or classes.get(word.lower())
        return path if path is None or path.startswith("=") else [f"{depth}:{path[:depth]}" for depth in depths]

    return describe


@dataclass(frozen=True)
class _FromTraining(TrainedExtractor):
    depths: tuple[int, ...]
    rarest: int

    def fit(self, shards: Iterable[tuple[Column, Corpus]]) -> dict[str, np.ndarray]:
        from crfkit.features.token.word_classes import induce_classes

        classes = induce_classes(shards, self.rarest)
        codes = np.array([int("1" + path, 2) for path, _ in classes.values()], np.int64)
        return {"words": pack_strings(list(classes)), "paths": pack_counts(codes)}

    def load(self, state: State) -> WordExtractor:
        words = state.strings("words")
        codes = state.integers("paths", 2**32, (len(words),)).tolist()
        return _describer({word: f"{code:b}"[1:] for word, code in zip(words, codes, strict=True)}, self.depths)
