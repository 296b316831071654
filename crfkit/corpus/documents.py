"""What a reader yields, and how documents become a corpus."""

import itertools
import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, SpanTable, cumulative_starts, interner, join_words
from crfkit.errors import DataError

Token = str | Sequence[str]
LONGEST_TOKEN = 100_000


class CharSpan(NamedTuple):
    """A span of characters that a file marks with a label. A reader passes these to `SpanAligner.document`.

    Attributes:
        start: The offset of the span's first character in the document's text.
        end: The offset just after its last character, so that the span is `text[start:end]`.
        label: Its entity type with no prefix: PER, not B-PER.
        line: The line of the file that marks it, which warnings and errors quote.
    """

    start: int
    end: int
    label: str
    line: int = 1


@dataclass
class Document:
    """One document, as a reader finds it. Only `sentences` is required.

    A reader of columns builds these itself. A reader of running text gets them from `SpanAligner.document`.

    Attributes:
        sentences: Sentences of tokens. A token is a row with one string for each column. If the columns are
            named, the word comes first. Write a label that is not known as the empty string.
        columns: The columns' names, if the format gives them. Otherwise the config or the model names them.
        label: The name of the column that holds the labels, unless the config says otherwise.
        lines: Each token's line in the file, for error messages. It is one flat list over all the sentences.
        text: The document as it was written, if the format keeps it.
        offsets: Each token's (start, end) in `text`, also as one flat list.
        file: The file that `lines` count in, if it is not the one being read.
        is_label_a_guess: Whether the format leaves `label` open, so that a column which looks more like labels wins.
        from_spans: Whether the format gives spans, and the labels were made from those.
        original: Whatever the format's own writer needs, to give the document back with only its labels changed.
        keys: What the file calls some of the `columns`, where that is not their name: {"label": "ner_tags"}.
        unspecified: For some columns, the value which says that nothing is known: {"xpos": "_"}. It is no label.
        is_marked: Whether the file says that a text begins here, as -DOCSTART- does. Folds rely on that.
        spans: Every span that the file gives, even where they overlap, as (first token, stop token, kind) in order.
            Tokens are numbered through the document. `SpanAligner.document` sets this.

    Example:
        >>> sentences = [[("Ada", "B-PER"), ("spoke", "O")], [("Bravo", "O")]]
        >>> document = Document(sentences, columns=("word", "label"), label="label", lines=[1, 2, 4])
        >>> document.rows()
        [('Ada', 'B-PER'), ('spoke', 'O'), ('Bravo', 'O')]
    """

    sentences: Sequence[Sequence[Sequence[str]]]
    columns: tuple[str, ...] | None = None
    label: str | None = None
    lines: Sequence[int] | None = None
    text: str | None = None
    offsets: Sequence[tuple[int, int]] | None = None
    file: str | None = None
    is_label_a_guess: bool = False
    from_spans: bool = False
    original: Any = None
    keys: Mapping[str, str] | None = None
    unspecified: Mapping[str, str] | None = None
    is_marked: bool = False
    spans: Sequence[tuple[int, int, str]] | None = None

    def rows(self) -> list[Sequence[str]]:
        """The tokens of all the sentences in one list, which lines up with `lines` and `offsets`."""
        return list(itertools.chain.from_iterable(self.sentences))


class CorpusBuilder:
    """Builds a corpus one document at a time, so that the documents' rows need not all be in memory.

    Args:
        positions: The index in a row of each column to keep. It may be replaced between documents, if the names stay.
        label: The name of the column of gold labels, if there is one.
        has_text: Whether to keep texts and offsets. A document without them then has its words joined by spaces.
    """

    def __init__(self, positions: dict[str, int], label: str | None, has_text: bool) -> None:
        self.positions = positions
        self.label = label
        self._interners = {name: interner() for name in positions}
        self._ids = {name: array("i") for name in positions}
        self._sentence_lengths: list[int] = []
        self._document_lengths: list[int] = []
        self._files: list[str] = []
        self._lines = array("i")
        self._texts: list[str] | None = [] if has_text else None
        self._offsets = array("q")
        self._span_bounds = array("q")
        self._span_kinds: list[str] = []
        self._has_spans = False

    def __len__(self) -> int:
        """The number of tokens plus the number of documents, so that a run of empty documents fills a batch too."""
        return len(self._lines) + len(self._files)

    def add(self, document: Document, file: str) -> None:
        """Append a document. `file` is where it came from, as later messages should name it."""
        rows = document.rows()
        if rows and min(map(len, rows)) <= max(self.positions.values()):
            raise _short_row_error(document, file)
        for name, position in self.positions.items():
            # Chained maps keep the loop over tokens in C.
            strings = map(itemgetter(position), rows)
            self._ids[name].extend(map(self._interners[name].__getitem__, strings))
        self._has_spans |= document.spans is not None
        n_before = len(self._lines)
        for first, stop, kind in document.spans or ():
            self._span_bounds.extend((n_before + first, n_before + stop))
            self._span_kinds.append(sys.intern(kind))
        self._sentence_lengths += map(len, document.sentences)
        self._document_lengths.append(len(document.sentences))
        self._files.append(file)
        self._lines.extend(document.lines or [0] * len(rows))
        if self._texts is not None:
            text = document.text
            offsets = document.offsets
            if text is None or offsets is None:
                text, offsets = join_words(row[0] for row in rows)
            self._texts.append(text)
            self._offsets.extend(itertools.chain.from_iterable(offsets))

    def build(self) -> Corpus:
        """The corpus of the documents added so far. Raises DataError if a token is over `LONGEST_TOKEN` long."""
        columns = {
            name: Column(np.array(ids, np.int32), list(self._interners[name])) for name, ids in self._ids.items()
        }
        corpus = Corpus(
            columns=columns,
            sentence_starts=cumulative_starts(self._sentence_lengths),
            document_starts=cumulative_starts(self._document_lengths),
            label=self.label,
            texts=self._texts,
            offsets=None if self._texts is None else np.array(self._offsets, np.int64).reshape(-1, 2),
            files=self._files,
            lines=np.array(self._lines, np.int32),
        )
        if self._has_spans:
            corpus.spans = SpanTable(np.array(self._span_bounds, np.int64).reshape(-1, 2), Column.of(self._span_kinds))
        _check_token_lengths(corpus)
        return corpus


def _short_row_error(document: Document, file: str) -> DataError:
    widths = [len(row) for row in document.rows()]
    shortest = widths.index(min(widths))
    line = document.lines[shortest] if document.lines else 1
    return DataError(f"{file}:{line}: this token has fewer columns than those before. Add what is missing.")


def _check_token_lengths(corpus: Corpus) -> None:
    for column in corpus.columns.values():
        if max(map(len, column.values), default=0) > LONGEST_TOKEN:
            value_lengths = np.array([len(value) for value in column.values])
            raise long_token_error(corpus.locate(int(value_lengths[column.ids].argmax())))


def long_token_error(where: str) -> DataError:
    """The error for a token of over `LONGEST_TOKEN` characters."""
    return DataError(f"{where}: a token here is over {LONGEST_TOKEN:,} characters. Remove or split it.")


def corpus_from_tokens(
    sentences: Sequence[Sequence[Token]],
    positions: dict[str, int],
    one_document: bool = False,
    first_number: int = 0,
) -> Corpus:
    """Make a corpus from a caller's lists. Raises DataError, naming the token, if one lacks a column.

    Args:
        sentences: Lists of tokens. A token is a word, or a tuple of strings.
        positions: The index in such a tuple of each column to keep.
        one_document: Whether the sentences are all one document. By default each is its own.
        first_number: The number that errors give the first sentence, if these are one batch of a longer list.
    """
    # Every call to tag comes through here, so types are checked a set at a time and the loops over tokens stay in C.
    if not set(map(type, sentences)) <= {list, tuple}:
        sentences = [_as_sentence(number, sentence) for number, sentence in enumerate(sentences, first_number)]
    sentence_starts = cumulative_starts(map(len, sentences))
    tokens: list[Any] = list(itertools.chain.from_iterable(sentences))
    token_types = set(map(type, tokens))
    try:
        if token_types <= {str} and len(positions) == 1:
            columns = dict.fromkeys(positions, Column.of(tokens, count=len(tokens)))
        else:
            rows = tokens if token_types <= {tuple, list} else list(map(_as_row, tokens))
            columns = {
                name: Column.of(map(itemgetter(position), rows), count=len(rows))
                for name, position in positions.items()
            }
        for column in columns.values():
            "".join(column.values)  # The quickest way to raise TypeError unless they are all strings.
    except (IndexError, KeyError, TypeError):
        first_problem = next(_token_problems(sentences, positions, first_number))
        raise DataError(first_problem) from None
    document_starts = np.array([0, len(sentences)]) if one_document else np.arange(len(sentences) + 1)
    return Corpus(columns, sentence_starts, document_starts, first_sentence=first_number)


def _as_sentence(number: int, sentence: Iterable[Token]) -> list[Token]:
    if isinstance(sentence, str | bytes | Mapping | set) or not isinstance(sentence, Iterable):
        raise DataError(
            f"sequence {number} is {sentence!r:.60}, not a list of tokens. "
            "Pass a list such as ['Ada', 'spoke'], or use tag_text for raw text."
        )
    return list(sentence)


def _as_row(token: Token) -> Sequence[str]:
    if isinstance(token, Mapping | set):
        return ()  # It has no columns, and its first key must not be taken for the word.
    return (token,) if isinstance(token, str) else tuple(token)


def _token_problems(
    sentences: Sequence[Sequence[Token]], positions: dict[str, int], first_number: int
) -> Iterator[str]:
    """Yield a message for each token that lacks a string at one of the positions."""
    needed = ", ".join(f"{name} at index {position}" for name, position in positions.items())
    for number, sentence in enumerate(sentences, first_number):
        for index, token in enumerate(sentence):
            row = _as_row(token) if isinstance(token, Iterable) else ()
            if not all(position < len(row) and isinstance(row[position], str) for position in positions.values()):
                yield (
                    f"sequence {number}, token {index}: {token!r:.60} does not have the strings that the "
                    f"model needs. Pass a tuple with {needed}."
                )
