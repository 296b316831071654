"""What every writer takes: documents with labels."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from crfkit.corpus.corpus import Column, Corpus

BREAKS = str.maketrans("\t\n\r", "   ")
# Start, end, label, and perhaps a confidence.
SpanRow = tuple[int, int, str] | tuple[int, int, str, float]


@dataclass(frozen=True)
class Labelled:
    """A batch of documents with labels to write. Spans are worked out only for formats that show them."""

    corpus: Corpus
    labels: Column
    other_columns: dict[str, Column]
    spans: Callable[[], Iterable[Iterable[SpanRow]]]
    is_plain: bool
    extras: list[dict[str, Any]] | None = None  # More keys for each document's JSON.

    def table(self) -> dict[str, list[str]]:
        """The input's columns, then the predicted ones, with the labels last."""
        columns = dict(self.corpus.columns)
        for name, column in [*self.other_columns.items(), ("label", self.labels)]:
            columns[f"predicted_{name}" if name in columns else name] = column
        return {name: _on_one_line(column).strings() for name, column in columns.items()}

    def sentences(self, rows: list) -> list[list[list]]:
        """One value for each token, by document and sentence."""
        sentences = self.corpus.by_sentence(rows)
        return [sentences[first:stop] for first, stop in itertools.pairwise(self.corpus.document_starts.tolist())]

    def documents(self) -> Iterator[tuple[str, Any]]:
        return zip(self.corpus.with_text().texts or [], self.spans(), strict=True)


def _on_one_line(column: Column) -> Column:
    return Column(column.ids, [value.translate(BREAKS) or "_" for value in column.values])
