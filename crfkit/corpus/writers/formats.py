"""The writer of each output format."""

import csv
import io
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

from crfkit.corpus.readers.conll import DOCUMENT_MARK
from crfkit.corpus.readers.conllu import COLUMNS
from crfkit.corpus.readers.tabular import FORMULA
from crfkit.corpus.writers.labelled import BREAKS, Labelled
from crfkit.errors import DataError


def write_conll(batches: Iterable[Labelled], out: BinaryIO) -> None:
    """The input's columns, and then the label."""
    marks_documents = False
    for batch in batches:
        columns = batch.table().values()
        documents = batch.sentences(list(map("\t".join, zip(*columns, strict=True))))
        mark = "\t".join([DOCUMENT_MARK, *"O" * (len(columns) - 1)])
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
        _write(out, "".join(map(_json_line, records)))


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
    from crfkit.corpus.writers.doc_bin import to_doc_bin

    out.write(to_doc_bin(batches))


def write_conllu(batches: Iterable[Labelled], out: BinaryIO) -> None:
    """Plain labels are the UPOS. Spans have no field of their own, so they make the file CoNLL-U Plus."""
    for number, batch in enumerate(batches):
        table = batch.table()
        *inputs, label = table
        if batch.is_plain:
            table, names = table | {"upos": table[label]}, list(COLUMNS[1:])
        else:
            names = [*inputs, label]
            _write(out, "" if number else f"# global.columns = ID FORM {' '.join(names[1:]).upper()}\n")
        columns = [table[inputs[0]], *(table.get(name, ["_"] * len(batch.corpus)) for name in names[1:])]
        for document in filter(any, batch.sentences(list(map("\t".join, zip(*columns, strict=True))))):
            sentences = ("".join(f"{n}\t{row}\n" for n, row in enumerate(rows, 1)) + "\n" for rows in document if rows)
            _write(out, "# newdoc\n" + "".join(sentences))


def write_csv(batches: Iterable[Labelled], out: BinaryIO, delimiter: str = ",") -> None:
    documents, sentences = itertools.count(1), itertools.count(1)
    for number, batch in enumerate(batches):
        table, text = batch.table(), io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        writer.writerows([] if number else [["document_id", "sentence_id", "word", *list(table)[1:]]])
        cells = (["'" + cell if FORMULA.match(cell) else cell for cell in column] for column in table.values())
        for document, document_id in zip(batch.sentences(list(zip(*cells, strict=True))), documents, strict=False):
            for rows, sentence_id in zip(document, sentences, strict=False):
                writer.writerows((document_id, sentence_id, *row) for row in rows)
        _write(out, text.getvalue())


def write_joined(batches: Iterable[Labelled], out: BinaryIO) -> None:
    """`word/TAG`, or `word|POS|TAG` where there are more columns."""
    for batch in batches:
        columns = batch.table().values()
        rows, mark = list(zip(*columns, strict=True)), "/" if len(columns) == 2 else "|"
        for token, row in enumerate(rows):
            if " " in "".join(row) or mark in "".join(row[1:]):
                where = batch.corpus.locate(token)
                raise DataError(f"{where}: {row} holds a space or a {mark}, so it would not read back. Write conll.")
        _write(out, "".join(" ".join(map(mark.join, some)) + "\n" for some in batch.corpus.by_sentence(rows) if some))


def write_tokens(batches: Iterable[Labelled], out: BinaryIO) -> None:
    """JSON Lines of `tokens` and `tags`, a sentence a line."""
    for batch in batches:
        columns = {"tokens": batch.corpus.words, "pos": batch.corpus.columns.get("pos"), "tags": batch.labels}
        lists = {name: batch.corpus.by_sentence(column.strings()) for name, column in columns.items() if column}
        _write(
            out, "".join(_json_line(dict(zip(lists, row, strict=True))) for row in zip(*lists.values(), strict=True))
        )


def brat_files(batches: Iterable[Labelled]) -> Iterator[tuple[str, bytes]]:
    """The name and contents of a .txt and a .ann file for each document."""
    for number, (text, spans) in enumerate((pair for batch in batches for pair in batch.documents()), 1):
        lines = (
            f"T{n}\t{'_'.join(label.split()) or 'SPAN'} {start} {end}\t{text[start:end].translate(BREAKS)}\n"
            for n, (start, end, label, *_) in enumerate(spans, 1)
        )
        yield from (
            (f"{number:06}.{suffix}", part.encode("utf-8", "replace"))
            for suffix, part in (("txt", text), ("ann", "".join(lines)))
        )


WRITERS: dict[str, Callable[[Iterable[Labelled], BinaryIO], None]] = {
    "conll": write_conll,
    "conllu": write_conllu,
    "csv": write_csv,
    "tsv": partial(write_csv, delimiter="\t"),
    "joined": write_joined,
    "jsonl": write_jsonl,
    "tokens": write_tokens,
    "inline": write_inline,
    "spacy": write_spacy,
}
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": "&#10;", "\r": "&#13;"})
_OTHER_LINE_ENDS = {
    code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)
}  # Some readers of lines cut at these too.


def _json_line(record: dict[str, Any]) -> str:
    return json.dumps(record, ensure_ascii=False).translate(_OTHER_LINE_ENDS) + "\n"


def _write(out: BinaryIO, text: str) -> None:
    out.write(text.encode("utf-8", "backslashreplace"))
    out.flush()
