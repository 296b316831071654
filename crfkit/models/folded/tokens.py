"""What a folded chain takes: tokens as plain lists."""

import unicodedata
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, ObjectColumn

_ROWS = {list, tuple}


class Tokens:
    """Some whole documents. They cost almost nothing to make, and become a `Corpus` only if something needs one.

    Attributes:
        columns: Each token's value by column, the words first. Strings are in Unicode NFC.
        sentence_starts: Each sentence's first token, and then the number of tokens.
        document_starts: The same for each document.
    """

    __slots__ = ("_corpus", "columns", "document_starts", "sentence_starts")

    def __init__(
        self,
        columns: dict[str, list[Any]],
        sentence_starts: list[int],
        document_starts: list[int],
        corpus: Corpus | None = None,
    ) -> None:
        self.columns = columns
        self.sentence_starts = sentence_starts
        self.document_starts = document_starts
        self._corpus = corpus

    @classmethod
    def of_corpus(cls, corpus: Corpus, names: Sequence[str]) -> "Tokens":
        """With only the columns named."""
        columns = {}
        for name in names:
            column = corpus.columns[name].composed()
            is_objects = isinstance(column, ObjectColumn)
            columns[name] = (
                list(map(column.values.__getitem__, column.ids.tolist())) if is_objects else column.strings()
            )
        return cls(columns, corpus.sentence_starts.tolist(), corpus.document_token_starts.tolist(), corpus=corpus)

    def corpus(self) -> Corpus:
        """The same tokens, for an extractor that takes a corpus, and to say where an error is."""
        if self._corpus is None:
            columns = {name: _column_of(values) for name, values in self.columns.items()}
            sentence_starts = np.array(self.sentence_starts)
            if self.document_starts == self.sentence_starts:
                document_starts = np.arange(len(sentence_starts))
            else:
                document_starts = np.searchsorted(sentence_starts, self.document_starts)
            self._corpus = Corpus(columns, sentence_starts, document_starts)
        return self._corpus


def string_columns(tokens: Sequence[Any], positions: Mapping[str, int]) -> dict[str, list[str]] | None:
    """The columns of words, or of tuples with each column at its position. None if they are anything else."""
    try:
        if len(positions) == 1 and (not tokens or type(tokens[0]) is str):
            (name,) = positions
            return {name: composed(list(tokens))}
        if not _ROWS.issuperset(map(type, tokens)):
            return None
        return {name: composed(list(map(itemgetter(position), tokens))) for name, position in positions.items()}
    except (IndexError, TypeError):
        return None


def composed(words: list[str]) -> list[str]:
    """The words in Unicode NFC. It raises TypeError if any is not a string."""
    if unicodedata.is_normalized("NFC", "\n".join(words)):
        return words
    return [unicodedata.normalize("NFC", word) for word in words]


def _column_of(values: list[Any]) -> Column:
    if all(isinstance(value, str) for value in values):
        return Column.of(values)
    return ObjectColumn(np.arange(len(values), dtype=np.int32), values)
