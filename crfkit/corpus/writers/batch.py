"""What every writer takes: documents with labels."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, split_by_document
from crfkit.corpus.labels.spelling import DEFAULT_KIND

_SPAN_KEYS = ("start", "end", "label", "confidence")
# For `str.translate`: it turns the characters that would break a row into spaces.
BREAKS = str.maketrans("\t\n\r", "   ")
# A span's start and end in characters, its label, and perhaps a confidence.
SpanRow = tuple[int, int, str] | tuple[int, int, str, float]
SpanLists = Callable[[], Sequence[Sequence[SpanRow]]]  # It returns each document's spans.


class Overlaps(NamedTuple):
    """What a batch has if its spans may overlap.

    Attributes:
        outermost: Returns the spans that its labels spell.
        n_further: How many others it has.
    """

    outermost: SpanLists
    n_further: int


@dataclass(frozen=True)
class LabelledBatch:
    """A batch of documents with labels to write, whether predicted or gold.

    Attributes:
        corpus: The input.
        labels: Each token's label.
        other_columns: Any further columns that the model predicted.
        spans: Returns each document's spans in reading order. It is a function, so only formats with spans pay for it.
        is_plain: Whether the labels are plain ones, such as parts of speech, and do not spell spans.
        extras: More keys for each document's JSON.
        name: What the labels' column was called, in the training data if they are predicted.
        replaces: The input's own column of such labels, if it has one.
        is_unknown: Whether each token's label is in doubt, if any is.
        is_predicted: Whether the labels are a model's.
        is_respelled: Whether the words were found in running text by a tokenizer that may spell them otherwise.
        overlaps: Given if `spans` may have more than the labels spell.
    """

    corpus: Corpus
    labels: Column
    other_columns: dict[str, Column]
    spans: SpanLists
    is_plain: bool
    extras: list[dict[str, Any]] | None = None
    name: str = "label"
    replaces: str | None = None
    is_unknown: np.ndarray | None = None
    is_predicted: bool = False
    is_respelled: bool = False
    overlaps: Overlaps | None = None

    def known_labels(self) -> list[str]:
        """Each token's label, or the empty string if it is in doubt."""
        if self.is_unknown is None:
            return self.labels.strings()
        ids = np.where(self.is_unknown, len(self.labels.values), self.labels.ids)
        return Column(ids, [*self.labels.values, ""]).strings()

    def words(self) -> Column:
        """The words to write. None of a tagged text's characters is missing from them.

        A model reads text in its training data's spelling, such as -LRB- for "(". Such a token is written as it was.
        """
        corpus = self.corpus
        if not self.is_respelled or corpus.texts is None or corpus.offsets is None:
            return corpus.words
        words, offsets = corpus.words.strings(), corpus.offsets.tolist()
        bounds = itertools.pairwise(corpus.document_token_starts.tolist())
        for text, (first, stop) in zip(corpus.texts, bounds, strict=True):
            for token, (start, end) in enumerate(offsets[first:stop], first):
                written = text[start:end]
                if written != words[token] and not _keeps_characters(written, words[token]):
                    words[token] = written
        return Column.of(words)

    def table(self, as_written: bool = True) -> dict[str, list[str]]:
        """The cells to write, by column: the input's columns, then the predicted ones, with the labels last.

        A name that the input already has gets the prefix `predicted_`. No cell is empty or holds a tab or line break.
        The words are those of `words`, unless the format keeps the text in another place and so unsets `as_written`.
        """
        columns = dict(self.corpus.columns)
        if as_written:
            columns[next(iter(columns))] = self.words()
        for name, column in [*self.other_columns.items(), ("label", self.labels)]:
            free_name = f"predicted_{name}" if name in columns else name
            columns[free_name] = column
        return {name: _as_cells(column) for name, column in columns.items()}

    def sentences(self, rows: list) -> list[list[list]]:
        """Group a list with one value for each token into documents of sentences."""
        return split_by_document(self.corpus, self.corpus.by_sentence(rows))

    def documents(self) -> Iterator[tuple[str, Any]]:
        """Each document's text and its spans. Input that has no text gets its words joined by spaces."""
        texts = self.corpus.with_text().texts
        assert texts is not None
        return zip(texts, self.spans(), strict=True)


def span_dicts(spans: Iterable[SpanRow]) -> list[dict[str, Any]]:
    """Each span with its `start`, `end`, `label` and any `confidence`, as JSON and Parquet have it."""
    named = ((start, end, label or DEFAULT_KIND, *rest) for start, end, label, *rest in spans)
    return [dict(zip(_SPAN_KEYS, span, strict=False)) for span in named]


def _keeps_characters(written: str, word: str) -> bool:
    """Whether a word has all the characters that were written but the spaces, in order, as Hà_Nội has of "Hà Nội"."""
    remaining = iter(word)
    return all(character.isspace() or character in remaining for character in written)


def _as_cells(column: Column) -> list[str]:
    cells = [value.translate(BREAKS) or "_" for value in column.values]
    return Column(column.ids, cells).strings()
