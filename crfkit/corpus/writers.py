"""Writing labelled documents. Each format reads back as input."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.readers.conll import DOCUMENT_MARK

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

    def documents(self) -> Iterator[tuple[str, Any]]:
        return zip(self.corpus.with_text().texts or [], self.spans(), strict=True)


def write_conll(batches: Iterable[Labelled], out: BinaryIO) -> None:
    """The input's columns, and then the label."""
    marks_documents = False
    for batch in batches:
        corpus = batch.corpus
        columns = [
            column.strings()
            for column in map(_on_one_line, [*corpus.columns.values(), *batch.other_columns.values(), batch.labels])
        ]
        sentences = corpus.by_sentence(list(map("\t".join, zip(*columns, strict=True))))
        mark = "\t".join([DOCUMENT_MARK, *"O" * (len(columns) - 1)])
        documents = [sentences[first:stop] for first, stop in itertools.pairwise(corpus.document_starts.tolist())]
        marks_documents = marks_documents or any(len(document) > 1 for document in documents)
        blocks = (rows for document in documents for rows in [[mark] * marks_documents, *document] if rows)
        _write(out, "".join("\n".join(rows) + "\n\n" for rows in blocks))


def write_jsonl(batches: Iterable[Labelled], out: BinaryIO) -> None:
    keys = ("start", "end", "label", "confidence")
    for batch in batches:
        records = (
            {"text": text, "spans": [dict(zip(keys, span, strict=False)) for span in spans], **extra}
            for (text, spans), extra in zip(batch.documents(), batch.extras or itertools.repeat({}), strict=False)
        )
        # Escaped, since some readers of lines also cut at these.
        lines = (json.dumps(record, ensure_ascii=False).translate(_OTHER_LINE_ENDS) + "\n" for record in records)
        _write(out, "".join(lines))


def write_inline(batches: Iterable[Labelled], out: BinaryIO) -> None:
    """`<PER>Ada</PER> spoke`, a document a line."""
    for batch in batches:
        pieces = []
        for text, spans in batch.documents():
            done = 0
            for start, end, label, *_ in spans:
                before, inside = text[done:start].translate(_ESCAPES), text[start:end].translate(_ESCAPES)
                name = label.translate(_ESCAPES)
                pieces.append(f"{before}<{name}>{inside}</{name}>")
                done = end
            pieces.append(text[done:].translate(_ESCAPES) + "\n")
        _write(out, "".join(pieces))


def write_spacy(batches: Iterable[Labelled], out: BinaryIO) -> None:
    from crfkit.corpus.spacy_docs import to_doc_bin

    out.write(to_doc_bin(batches))


WRITERS = {"conll": write_conll, "jsonl": write_jsonl, "inline": write_inline, "spacy": write_spacy}
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": "&#10;", "\r": "&#13;"})
_OTHER_LINE_ENDS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}
_BREAKS = str.maketrans("\t\n\r", "   ")


def _on_one_line(column: Column) -> Column:
    return Column(column.ids, [value.translate(_BREAKS) or "_" for value in column.values])


def _write(out: BinaryIO, text: str) -> None:
    out.write(text.encode("utf-8", "backslashreplace"))
    out.flush()
