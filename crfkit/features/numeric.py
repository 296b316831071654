"""Real values: numbers in a column, and word vectors."""

import unicodedata

import numpy as np
from pydantic import PositiveFloat

from crfkit.features.extractor import WordExtractor
from crfkit.resources import Resource


def numbers(separator: str = ";", missing: tuple[str, ...] = ("_",), scale: PositiveFloat = 1.0) -> WordExtractor:
    """The number in a column, or a dense vector written as numbers with a separator between.

    Args:
        separator: What stands between the numbers of a vector.
        missing: Values that mean there is no number.
        scale: Multiply by this. Training is quickest with values near 1.
    """

    def describe(value: str) -> np.ndarray | None:
        if value in missing:
            return None
        try:
            return np.array([float(part) * scale for part in value.split(separator)])
        except ValueError:
            raise ValueError(
                f"cannot read {value!r} as numbers. Write 1.5 or 1.5{separator}-2, or {missing}."
            ) from None

    return describe


def vectors(path: Resource, scale: PositiveFloat = 1.0) -> WordExtractor:
    """A word's vector, or that of its lower case, scaled to one length.

    Args:
        path: A word2vec, fastText or GloVe text file, perhaps gzipped: a word and its numbers on each line.
        scale: The length that every vector is given.
    """
    table = read_vectors(path)

    def describe(word: str) -> np.ndarray | None:
        vector = table.get(word, table.get(word.lower()))
        return None if vector is None else vector * (scale / (float(np.linalg.norm(vector)) or 1.0))

    return describe


def read_vectors(file: Resource) -> dict[str, np.ndarray]:
    table: dict[str, np.ndarray] = {}
    size = 0
    for number, line in enumerate(file.lines(), 1):
        fields = line.rstrip().replace("\t", " ").split(" ")
        if number == 1 and len(fields) == 2 and all(map(str.isdecimal, fields)):
            size = int(fields[1])
        elif line.strip():
            size = size or len(fields) - 1
            try:
                vector = np.array(fields[1:], np.float32)
            except ValueError:
                vector = np.empty(0, np.float32)
            if not size or len(vector) != size or not np.isfinite(vector).all():
                raise ValueError(
                    f"{file.name}:{number}: expected a word and {size or 'its'} numbers. Correct the line."
                )
            table.setdefault(unicodedata.normalize("NFC", fields[0]), vector)
    if not table:
        raise ValueError(f"{file.name} has no vectors. Check that this is the right file.")
    return table
