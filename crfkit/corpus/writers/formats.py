"""The writer of each output format. Each takes batches, and writes UTF-8 to a binary stream as they come."""

import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

from crfkit.corpus.labels.spelling import DEFAULT_KIND
from crfkit.corpus.readers.inline import is_tag_name
from crfkit.corpus.records.column_file import DOCUMENT_MARK
from crfkit.corpus.records.csv_rows import FORMULA
from crfkit.corpus.writers.batch import BREAKS, LabelledBatch, SpanRow, span_dicts
from crfkit.corpus.writers.conllu import conllu_texts
from crfkit.corpus.writers.overlaps import without_crossing
from crfkit.corpus.writers.parquet import write_parquet
from crfkit.errors import DataError

_MARK_BLOCK = re.compile(rb"(?m)^-DOCSTART-(?:\tO)*\n\n")
_BYTES_HELD_BACK = 2**18  # About one batch.
_XML_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": "&#10;", "\r": "&#13;"})
_ON_ONE_LINE = re.compile(r"\S(?:[^\r\n]*\S)?")  # brat takes a span over a line break only as fragments.
# JSON allows these characters in a string, but some programs that read lines would split at them.
_OTHER_LINE_ENDS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def write_conll(batches: Iterable[LabelledBatch], out: BinaryIO, marks_documents: bool = False) -> None:
    """Write a token a line: the input's columns and then the label, between tabs.

    Documents are marked with -DOCSTART-, from the first batch in which one has several sentences, or from the start
    with `marks_documents`.
    """
    for batch in batches:
        columns = list(batch.table().values())
        documents = batch.sentences(list(map("\t".join, zip(*columns, strict=True))))  # This loop stays in C.
        if any(len(document) > 1 for document in documents):
            marks_documents = True
        mark = DOCUMENT_MARK + "\tO" * (len(columns) - 1)
        blocks = []
        for document in documents:
            if marks_documents:
                blocks.append(mark)
            blocks += ["\n".join(rows) for rows in document if rows]
        _write(out, "".join(block + "\n\n" for block in blocks))


def join_conll(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Join outputs that were written with `marks_documents`, keeping the marks where `write_conll` would write them."""
    held: list[bytes] = []
    remaining = iter(parts)
    for part in remaining:
        held.append(part)
        if part.count(b"\n\n") > 2 * len(_MARK_BLOCK.findall(part)):  # Some document has several sentences.
            yield from itertools.chain(held, remaining)
            return
        if sum(len(each) for each in held) > _BYTES_HELD_BACK:
            yield _MARK_BLOCK.sub(b"", b"".join(held))
            held = []
    yield _MARK_BLOCK.sub(b"", b"".join(held))


def write_jsonl(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write a document a line, as JSON with its `text`, its `spans` by character, and any extra keys."""
    for batch in batches:
        lines = []
        for (text, spans), extra in zip(batch.documents(), _extras(batch), strict=True):
            lines.append(_json_line({"text": text, "spans": span_dicts(spans), **extra}))
        _write(out, "".join(lines))


def write_label_studio(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write one JSON list of Label Studio's tasks, a task a line."""
    opening = "["
    for batch in batches:
        for task in _label_studio_tasks(batch):
            _write(out, opening + _json_line(task))
            opening = ","
    _write(out, "[]\n" if opening == "[" else "]\n")


def write_doccano(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write Doccano's JSON Lines. It shows them in a browser, so its offsets count UTF-16 units."""
    for batch in batches:
        lines = []
        for (text, spans), extra in zip(batch.documents(), _extras(batch), strict=True):
            labels = [
                [_to_utf16(text, start), _to_utf16(text, end), kind or DEFAULT_KIND] for start, end, kind, *_ in spans
            ]
            certainty = {"certainty": extra["certainty"]} if "certainty" in extra else {}
            lines.append(_json_line({"text": text, "label": labels, **certainty}))
        _write(out, "".join(lines))


def write_inline(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write a document a line, as in `<PER>Ada</PER> spoke`. Line breaks and XML's own characters are escaped."""
    for batch in batches:
        _write(out, "".join(_with_tags(text, without_crossing(spans)) + "\n" for text, spans in batch.documents()))


def _with_tags(text: str, spans: list[SpanRow]) -> str:
    """`spans` are in reading order, and nest."""
    # At one offset, tags close before any opens, and the last to have opened closes first.
    tags = []
    for number, (start, end, label, *_) in enumerate(spans):
        opening, closing = _element(label or DEFAULT_KIND)
        tags += [(start, number + 1, opening), (end, -number, closing)]
    pieces = []
    position = 0
    for offset, _, tag in sorted(tags):
        pieces += [text[position:offset].translate(_XML_ESCAPES), tag]
        position = offset
    return "".join(pieces) + text[position:].translate(_XML_ESCAPES)


def _element(label: str) -> tuple[str, str]:
    """Its opening and closing tags. A label that cannot be a tag's name, such as "Job Title", goes in an attribute."""
    name = label.translate(_XML_ESCAPES)
    if is_tag_name(name):
        return f"<{name}>", f"</{name}>"
    value = name.replace('"', "&quot;").replace("'", "&apos;")
    return f'<span label="{value}">', "</span>"


def write_spacy(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write a .spacy file. The format cannot be streamed, so nothing is written until the last batch has come."""
    from crfkit.corpus.writers.doc_bin import to_doc_bin  # It imports spaCy, which is slow to load.

    out.write(to_doc_bin(batches))


def write_conllu(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write CoNLL-U, or CoNLL-U Plus where the labels are spans and the input was something else."""
    for text in conllu_texts(batches):
        _write(out, text)


def write_csv(batches: Iterable[LabelledBatch], out: BinaryIO, delimiter: str = ",") -> None:
    """Write a header and a token a row, each with the ids of its document and sentence, which count from 1."""
    document_id = 0
    sentence_id = 0
    for batch_number, batch in enumerate(batches):
        table = batch.table()
        text = io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        if batch_number == 0:
            _, *other_names = table
            writer.writerow(["document_id", "sentence_id", "word", *other_names])
        columns = [_escape_formulas(cells) for cells in table.values()]
        for document in batch.sentences(list(zip(*columns, strict=True))):
            document_id += 1
            for rows in document:
                sentence_id += 1
                writer.writerows((document_id, sentence_id, *row) for row in rows)
        _write(out, text.getvalue())


def _escape_formulas(cells: list[str]) -> list[str]:
    """Put a ' before each cell that a spreadsheet would run. The reader takes it off again."""
    return ["'" + cell if FORMULA.match(cell) else cell for cell in cells]


def write_joined(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write a sentence a line, as `word/TAG`, or as `word|POS|TAG` where there are more columns.

    The format has no escapes, so a token that would not read back is a DataError.
    """
    for batch in batches:
        columns = batch.table().values()
        separator = "/" if len(columns) == 2 else "|"
        rows = list(zip(*columns, strict=True))
        for token, row in enumerate(rows):
            if " " in "".join(row) or separator in "".join(row[1:]):
                where = batch.corpus.locate(token)
                raise DataError(
                    f"{where}: {row} holds a space or a {separator}, so it would not read back. Write conll."
                )
        sentences = batch.corpus.by_sentence([separator.join(row) for row in rows])
        _write(out, "".join(" ".join(tokens) + "\n" for tokens in sentences if tokens))


def write_tokens(batches: Iterable[LabelledBatch], out: BinaryIO) -> None:
    """Write a sentence a line, as JSON with its `tokens`, its `pos` and `lemmas` if it has any, and its `tags`."""
    for batch in batches:
        corpus = batch.corpus
        columns = {"tokens": batch.words()}
        for key, name in (("pos", "pos"), ("lemmas", "lemma")):
            if name in corpus.columns:
                columns[key] = corpus.columns[name]
        columns["tags"] = batch.labels
        sentences = {key: corpus.by_sentence(column.strings()) for key, column in columns.items()}
        lines = []
        for number in range(corpus.n_sentences):
            lines.append(_json_line({key: lists[number] for key, lists in sentences.items()}))
        _write(out, "".join(lines))


def brat_files(batches: Iterable[LabelledBatch]) -> Iterator[tuple[str, bytes]]:
    """Yield the name and contents of a .txt and a .ann file for each document. The names count from 000001."""
    documents = itertools.chain.from_iterable(batch.documents() for batch in batches)
    for number, (text, spans) in enumerate(documents, 1):
        lines = []
        for span_id, (start, end, label, *_) in enumerate(spans, 1):
            name = "_".join(label.split()) or DEFAULT_KIND  # brat needs a name, with no spaces.
            fragments = list(_ON_ONE_LINE.finditer(text, start, end))
            offsets = ";".join(f"{fragment.start()} {fragment.end()}" for fragment in fragments)
            quoted = " ".join(fragment[0] for fragment in fragments).translate(BREAKS)
            lines.append(f"T{span_id}\t{name} {offsets}\t{quoted}\n")
        yield f"{number:06}.txt", text.encode("utf-8", "replace")
        yield f"{number:06}.ann", "".join(lines).encode("utf-8", "replace")


WRITERS: dict[str, Callable[[Iterable[LabelledBatch], BinaryIO], None]] = {
    "conll": write_conll,
    "conllu": write_conllu,
    "csv": write_csv,
    "tsv": partial(write_csv, delimiter="\t"),
    "joined": write_joined,
    "jsonl": write_jsonl,
    "tokens": write_tokens,
    "inline": write_inline,
    "spacy": write_spacy,
    "parquet": write_parquet,
    "label-studio": write_label_studio,
    "doccano": write_doccano,
}


def _json_line(record: dict[str, Any]) -> str:
    return json.dumps(record, ensure_ascii=False).translate(_OTHER_LINE_ENDS) + "\n"


def _write(out: BinaryIO, text: str) -> None:
    """Write and flush, so that a program at the other end of a pipe gets each answer at once."""
    out.write(text.encode("utf-8", "backslashreplace"))
    out.flush()


def _label_studio_tasks(batch: LabelledBatch) -> Iterator[dict[str, Any]]:
    """A task for each document. It fits Label Studio's template for named entities: `label` on `text`.

    A model's spans are `predictions`, and gold ones are `annotations`.
    """
    for (text, spans), extra in zip(batch.documents(), _extras(batch), strict=True):
        regions: list[dict[str, Any]] = []
        for start, end, label, *confidence in spans:
            value = {"start": start, "end": end, "text": text[start:end], "labels": [label or DEFAULT_KIND]}
            # Label Studio takes regions with one id for a single region.
            is_start_shared = bool(regions) and regions[-1]["value"]["start"] == start
            name = f"s{start}-{len(regions)}" if is_start_shared else f"s{start}"
            region = {"id": name, "from_name": "label", "to_name": "text", "type": "labels", "value": value}
            regions.append(region | ({"score": confidence[0]} if confidence else {}))
        if batch.is_predicted:
            score = extra.get("certainty", min((region["score"] for region in regions), default=1.0))
            yield {
                "data": {"text": text},
                "predictions": [{"model_version": "crfkit", "score": score, "result": regions}],
            }
        else:
            yield {"data": {"text": text}, "annotations": [{"result": regions}]}


def _extras(batch: LabelledBatch) -> list[dict[str, Any]]:
    return batch.extras or [{}] * batch.corpus.n_documents


def _to_utf16(text: str, offset: int) -> int:
    return offset if text.isascii() else len(text[:offset].encode("utf-16-le", "surrogatepass")) // 2
