"""What a reader yields, and how documents become a corpus."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, interner, joined, starts_of
from crfkit.errors import DataError

Token = str | Sequence[str]
LONGEST_TOKEN = 100_000


@dataclass
class Document:
    """One document, as a reader finds it.

    Attributes:
        sentences: Sentences of tokens. A token is a row with one string for each column.
        columns: The columns' names, where the format gives them. The words come first.
        label: The name of the column that holds the labels unless the config says otherwise.
        lines: Each token's line in the file, for error messages.
        text: The document as it was written, where the format keeps it.
        offsets: Each token's (start, end) in `text`.
        file: The file that `lines` count in, if it is not the one being read.
    """

    sentences: Sequence[Sequence[Sequence[str]]]
    columns: tuple[str, ...] | None = None
    label: str | None = None
    lines: Sequence[int] | None = None
    text: str | None = None
    offsets: Sequence[tuple[int, int]] | None = None
    file: str | None = None

    def rows(self) -> list[Sequence[str]]:
        return list(itertools.chain.from_iterable(self.sentences))


class CorpusBuilder:
    """Interns documents one at a time, so that their rows need not all be in memory."""

    def __init__(self, positions: dict[str, int], label: str | None, has_text: bool) -> None:
        """`positions` says where in a row each column to keep is."""
        self.positions, self.label = positions, label
        self._values = {name: interner() for name in positions}
        self._ids = {name: array("i") for name in positions}
        self._sentence_lengths: list[int] = []
        self._document_lengths: list[int] = []
        self._files: list[str] = []
        self._lines = array("i")
        self._texts: list[str] | None = [] if has_text else None
        self._offsets = array("q")

    def __len__(self) -> int:
        """Tokens and documents, so that a run of empty documents fills a batch too."""
        return len(self._lines) + len(self._files)

    def add(self, document: Document, file: str) -> None:
        rows = document.rows()
        if rows and min(map(len, rows)) <= max(self.positions.values()):
            line = (document.lines or [1] * len(rows))[list(map(len, rows)).index(min(map(len, rows)))]
            raise DataError(f"{file}:{line}: this token has fewer columns than those before. Add what is missing.")
        for name, position in self.positions.items():
            self._ids[name].extend(map(self._values[name].__getitem__, map(itemgetter(position), rows)))
        self._sentence_lengths += map(len, document.sentences)
        self._document_lengths.append(len(document.sentences))
        self._files.append(file)
        self._lines.extend(document.lines or [0] * len(rows))
        if self._texts is not None:
            text, offsets = document.text, document.offsets
            if text is None or offsets is None:
                text, offsets = joined(row[0] for row in rows)
            self._texts.append(text)
            self._offsets.extend(itertools.chain.from_iterable(offsets))

    def build(self) -> Corpus:
        corpus = Corpus(
            {name: Column(np.array(self._ids[name], np.int32), list(self._values[name])) for name in self._ids},
            starts_of(self._sentence_lengths),
            starts_of(self._document_lengths),
            self.label,
            self._texts,
            None if self._texts is None else np.array(self._offsets, np.int64).reshape(-1, 2),
            self._files,
            np.array(self._lines, np.int32),
        )
        for column in corpus.columns.values():
            if max(map(len, column.values), default=0) > LONGEST_TOKEN:
                where = corpus.locate(int((np.array(list(map(len, column.values)))[column.ids]).argmax()))
                raise DataError(f"{where}: a token here is over {LONGEST_TOKEN:,} characters. Remove or split it.")
        return corpus


def from_tokens(
    sentences: Sequence[Sequence[Token]],
    positions: dict[str, int],
    one_document: bool = False,
    first_number: int = 0,
) -> Corpus:
    """A corpus from Python lists. A token is a word, or a tuple with each column at its position."""
    if not set(map(type, sentences)) <= {list, tuple}:
        sentences = [_as_sentence(number, sentence) for number, sentence in enumerate(sentences, first_number)]
    starts = starts_of(map(len, sentences))
    tokens: list[Any] = list(itertools.chain.from_iterable(sentences))
    kinds = set(map(type, tokens))
    try:
        if kinds <= {str} and len(positions) == 1:
            columns = dict.fromkeys(positions, Column.of(tokens, len(tokens)))
        else:
            rows = tokens if kinds <= {tuple, list} else list(map(_as_row, tokens))
            columns = {name: Column.of(map(itemgetter(at), rows), len(rows)) for name, at in positions.items()}
        for column in columns.values():
            "".join(column.values)  # The quickest check that they are all strings.
    except (IndexError, KeyError, TypeError):
        raise DataError(next(_token_problems(sentences, positions, first_number))) from None
    documents = np.array([0, len(sentences)]) if one_document else np.arange(len(sentences) + 1)
    return Corpus(columns, starts, documents, first_sentence=first_number)


def _as_sentence(number: int, sentence: Iterable[Token]) -> list[Token]:
    if isinstance(sentence, str | bytes) or not isinstance(sentence, Iterable):
        raise DataError(
            f"sequence {number} is {sentence!r:.60}, not a list of tokens. "
            "Pass a list such as ['Ada', 'spoke'], or use tag_text for raw text."
        )
    return list(sentence)


def _as_row(token: Token) -> Sequence[str]:
    return (token,) if isinstance(token, str) else tuple(token)


def _token_problems(
    sentences: Sequence[Sequence[Token]], positions: dict[str, int], first_number: int
) -> Iterator[str]:
    needed = ", ".join(f"{name} at index {position}" for name, position in positions.items())
    for number, sentence in enumerate(sentences, first_number):
        for index, token in enumerate(sentence):
            row = _as_row(token) if isinstance(token, Iterable) else ()
            if not all(at < len(row) and isinstance(row[at], str) for at in positions.values()):
                yield (
                    f"sequence {number}, token {index}: {token!r:.60} does not have the strings that the "
                    f"model needs. Pass a tuple with {needed}."
                )
