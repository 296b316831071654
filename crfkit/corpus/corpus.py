"""Tokens as interned columns, cut into sentences and documents."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

Array = np.ndarray


def interner() -> defaultdict[Any, int]:
    """A dict that numbers each new key as it is looked up, without leaving C."""
    return defaultdict(itertools.count().__next__)


def starts_of(lengths: Iterable[int]) -> Array:
    """The running totals of `lengths`, from 0."""
    return np.fromiter(itertools.accumulate(lengths, initial=0), np.int64)


def joined(words: Iterable[str]) -> tuple[str, list[tuple[int, int]]]:
    """Words with a space between each two, and their offsets: the text of a document that has none."""
    listed = list(words)
    starts = itertools.accumulate((len(word) + 1 for word in listed), initial=0)
    return " ".join(listed), [(start, start + len(word)) for start, word in zip(starts, listed, strict=False)]


def ranges(firsts: Array, stops: Array) -> Array:
    """All of `firsts[0]:stops[0]`, then all of `firsts[1]:stops[1]`, and so on."""
    lengths = stops - firsts
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


@dataclass
class Column:
    """One string for each token: token `t` has `values[ids[t]]`."""

    ids: Array  # int32 [tokens]
    values: list[str]

    @classmethod
    def of(cls, strings: Iterable[str], count: int = -1) -> "Column":
        numbers = interner()
        return cls(np.fromiter(map(numbers.__getitem__, strings), np.int32, count), list(numbers))

    def strings(self) -> list[str]:
        if len(self.ids) < len(self.values) + 50:
            return list(map(self.values.__getitem__, self.ids.tolist()))
        return np.array(self.values, object)[self.ids].tolist()

    def take(self, tokens: Array | slice) -> "Column":
        """The column of some tokens, holding only the values that they use."""
        used, ids = np.unique(self.ids[tokens], return_inverse=True)
        return type(self)(ids.astype(np.int32), [self.values[value] for value in used.tolist()])

    def composed(self) -> "Column":
        """The column in Unicode NFC, so that an accent reads the same however it was typed."""
        if unicodedata.is_normalized("NFC", "\n".join(self.values)):
            return self
        merged = Column.of(unicodedata.normalize("NFC", value) for value in self.values)
        return Column(merged.ids[self.ids], merged.values)

    def counts(self) -> Array:
        return np.bincount(self.ids, minlength=len(self.values))


@dataclass
class ObjectColumn(Column):
    """A column of vectors or feature dicts, which only Python callers can give."""

    values: list[Any]

    def composed(self) -> Column:
        return self


@dataclass
class Corpus:
    """Documents of sentences of tokens. The first column holds the words."""

    columns: dict[str, Column]
    sentence_starts: Array  # int64 [sentences + 1], in tokens
    document_starts: Array  # int64 [documents + 1], in sentences
    label: str | None = None  # The name of the column of gold labels.
    texts: list[str] | None = None  # Each document as it was written, where that is known.
    offsets: Array | None = None  # int64 [tokens, 2]: each token's characters in its document's text
    files: list[str] = field(default_factory=list)  # Each document's file, or else its place, such as data[3].
    lines: Array | None = None  # int32 [tokens]: each token's line in that file, or 0
    first_sentence: int = 0  # How many came before it, where it is a batch of a caller's list.

    def __len__(self) -> int:
        return int(self.sentence_starts[-1])

    @property
    def n_sentences(self) -> int:
        return len(self.sentence_starts) - 1

    @property
    def n_documents(self) -> int:
        return len(self.document_starts) - 1

    @property
    def document_token_starts(self) -> Array:
        return self.sentence_starts[self.document_starts]

    @property
    def words(self) -> Column:
        return next(iter(self.columns.values()))

    @property
    def labels(self) -> Column:
        if self.label is None:
            raise LookupError("this corpus has no labels")
        return self.columns[self.label]

    def by_sentence(self, values: list) -> list[list]:
        """Cut one value for each token into one list for each sentence."""
        return [values[first:stop] for first, stop in itertools.pairwise(self.sentence_starts.tolist())]

    def with_text(self) -> "Corpus":
        """The corpus with `texts` and `offsets`, made by joining its words if it had none."""
        if self.texts is not None:
            return self
        words, bounds = self.words.strings(), itertools.pairwise(self.document_token_starts.tolist())
        made = [joined(words[first:stop]) for first, stop in bounds]
        offsets = np.array([pair for _, pairs in made for pair in pairs], np.int64).reshape(-1, 2)
        return replace(self, texts=[text for text, _ in made], offsets=offsets)

    def locate(self, token: int) -> str:
        """Where a token came from, to begin an error with."""
        sentence = int(np.searchsorted(self.sentence_starts, token, "right")) - 1
        if not self.files:
            return f"sequence {self.first_sentence + sentence}, token {token - self.sentence_starts[sentence]}"
        document = int(np.searchsorted(self.document_starts, sentence, "right")) - 1
        if self.lines is None or not self.lines[token]:
            return f"{self.files[document]}, token {token - self.document_token_starts[document]}"
        return f"{self.files[document]}:{self.lines[token]}"

    def select(self, documents: Sequence[int] | Array) -> "Corpus":
        """Some of the documents, in the order given."""
        chosen = np.asarray(documents, np.int64)
        sentences = ranges(self.document_starts[chosen], self.document_starts[chosen + 1])
        tokens = ranges(self.sentence_starts[sentences], self.sentence_starts[sentences + 1])
        return replace(
            self,
            columns={name: column.take(tokens) for name, column in self.columns.items()},
            sentence_starts=starts_of(np.diff(self.sentence_starts)[sentences].tolist()),
            document_starts=starts_of(np.diff(self.document_starts)[chosen].tolist()),
            texts=self.texts and [self.texts[document] for document in chosen.tolist()],
            offsets=None if self.offsets is None else self.offsets[tokens],
            files=self.files and [self.files[document] for document in chosen.tolist()],
            lines=None if self.lines is None else self.lines[tokens],
        )

    def sentence(self, number: int) -> "Corpus":
        """One sentence as a document, without its text."""
        tokens = slice(*self.sentence_starts[number : number + 2].tolist())
        document = int(np.searchsorted(self.document_starts, number, "right")) - 1
        return Corpus(
            {name: column.take(tokens) for name, column in self.columns.items()},
            np.array([0, tokens.stop - tokens.start]),
            np.arange(2),
            self.label,
            first_sentence=self.first_sentence + number,
            files=self.files[document : document + 1],
            lines=None if self.lines is None else self.lines[tokens],
        )

    def split(self, parts: int) -> list["Corpus"]:
        """At most `parts` runs of whole documents, with about the same number of tokens."""
        cuts = np.searchsorted(self.document_token_starts, np.arange(1, parts) * len(self) / parts)
        bounds = np.unique([0, *cuts, self.n_documents]).tolist()
        if len(bounds) <= 2:
            return [self]
        return [
            replace(
                self.select(range(first, stop)), first_sentence=self.first_sentence + int(self.document_starts[first])
            )
            for first, stop in itertools.pairwise(bounds)
        ]
