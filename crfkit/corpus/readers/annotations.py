"""JSON and JSON Lines, as spaCy, Prodigy, Doccano, Label Studio and Hugging Face datasets write them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from crfkit.corpus.alignment import Cutter, Marked
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.json_records import records
from crfkit.corpus.source import Source
from crfkit.errors import DataError

# The keys under which the tools keep each thing. The first that fits is used.
_TEXT_KEYS = ("text", "data", "content")
_SPAN_KEYS = ("spans", "ents", "entities", "label", "labels", "annotations", "completions")
_WORD_KEYS = ("tokens", "words")
_TAG_KEYS = ("tags", "labels", "ner_tags", "ner", "label", "entities", "chunk_tags", "pos_tags", "upos", "pos")
_SPAN_LABEL_KEYS = ("label", "labels", "type", "entity")
_OTHER_COLUMNS = {"pos": "pos", "pos_tags": "pos", "lemmas": "lemma"}  # From a key to its column's name.
_ANNOTATION_KEY = re.compile(rf'"(?:{"|".join(_SPAN_KEYS)}|answer)"\s*:')
_STARTS_JSON = re.compile(r'\s*(?:\[\s*)*(?:\{\s*"[^"\n]*"\s*:|\[\s*"[^\n]*"\s*,|\{\s*\}\s*$)')


@dataclass(frozen=True)
class Annotations(Reader):
    """JSON or JSON Lines. A record is a document: text with spans by character, or tokens with tags.

    Args:
        text_key: The key of the text or the tokens, if it has no usual name.
        label_key: The key of the spans or the tags, likewise.
    """

    text_key: str | None = None
    label_key: str | None = None

    def recognise(self, source: Source) -> float:
        """Nearly sure of a file that starts as a record does, or that is named as JSON and starts with a bracket."""
        start = "\n".join(source.head[:50])[:100_000]
        is_named_json = source.path.suffix in (".json", ".jsonl") and start.lstrip().startswith(("{", "["))
        return 0.95 if is_named_json or _STARTS_JSON.match(start) else 0.0

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        """Yield each record's documents. If any record is annotated, a text that is not has unknown labels."""
        is_labelled = bool(self.label_key) or source.mentions(_ANNOTATION_KEY)
        for line, record in records(source):
            try:
                yield from self._documents(_RecordReader(source, cutter, line, is_labelled), record)
            except DataError:
                raise
            except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
                # Records come in too many forms to check ahead, so whatever a wrong one raises is caught here.
                raise source.error(
                    line,
                    f"this record is not in a form that is known ({type(error).__name__}: {error}). Write "
                    '{"text": ..., "spans": [{"start": 0, "end": 3, "label": ...}]} '
                    'or {"tokens": [...], "tags": [...]}.',
                ) from None

    def _documents(self, reader: "_RecordReader", record: Any) -> Iterator[Document]:
        if isinstance(record, list):
            record = _list_as_record(record)
        if "paragraphs" in record:  # spaCy 2's training data.
            for paragraph in record["paragraphs"]:
                yield reader.from_paragraph(paragraph)
        elif record.get("answer", "accept") != "accept":  # Prodigy's rejected and ignored examples.
            reader.report("records left out", f"its answer is {record['answer']!r}, so it is left out.")
        else:
            yield self._document(reader, record)

    def _document(self, reader: "_RecordReader", record: dict) -> Document:
        """Read a record as tokens with tags, or as text with spans."""
        content = record["data"] if _is_task(record) else record
        words_key = _find_key(content, _keys_to_try(self.text_key, _WORD_KEYS), fits=_is_word_list)
        text_key = _find_key(content, _keys_to_try(self.text_key, _TEXT_KEYS), fits=_is_text)
        tags_key = _find_key(record, _keys_to_try(self.label_key, _TAG_KEYS), fits=_is_tag_list)
        if words_key is not None:
            words = content[words_key]
            # Beside a text, an empty list of "tags" is really an empty list of spans, unless there are no words.
            has_tags = tags_key is not None and (len(record[tags_key]) > 0 or len(words) == 0)
            if text_key is None or has_tags:
                return reader.from_tokens(record, words, tags_key)
        if text_key is None:
            text_key = self.text_key or "text"  # It is missing or wrong, and the error will say which.
        return reader.from_text(record, content[text_key], span_keys=_keys_to_try(self.label_key, _SPAN_KEYS))


def _list_as_record(record: list) -> dict:
    """Rewrite spaCy's [text, annotations], or a sentence of [word, ..., tag] rows, as a dict."""
    if isinstance(record[0], str):
        return {**record[1], "text": record[0]}
    if len({len(row) for row in record}) != 1 or len(record[0]) < 2:
        raise ValueError("its rows need a word and a tag each")
    return {"words": [row[0] for row in record], "tags": [row[-1] for row in record]}


def _keys_to_try(given: str | None, usual: tuple[str, ...]) -> tuple[str, ...]:
    return (given,) if given else usual


def _find_key(record: dict, keys: Sequence[str], fits: Callable[[Any], bool]) -> str | None:
    return next((key for key in keys if key in record and fits(record[key])), None)


def _is_task(record: dict) -> bool:
    """Whether this is a Label Studio task, which keeps what was annotated in a dict under "data"."""
    return isinstance(record.get("data"), dict)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_word_list(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(word, str) for word in value)


def _is_tag_list(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(tag, str | int) for tag in value)


@dataclass(frozen=True)
class _RecordReader:
    """Makes documents of the record at one `line`. `is_labelled` says whether the file has annotations anywhere."""

    source: Source
    cutter: Cutter
    line: int
    is_labelled: bool

    def report(self, category: str, message: str) -> None:
        """Warn about this record."""
        self.source.report(category, self.line, message)

    def error(self, message: str) -> DataError:
        """Make an error that names this record's line."""
        return self.source.error(self.line, message)

    def from_tokens(self, record: dict, words: list[str], tags_key: str | None) -> Document:
        """Read a record of parallel lists as one sentence. It has no labels if `tags_key` is None."""
        columns = {"word": words}
        for key, name in _OTHER_COLUMNS.items():
            if key in record and key != tags_key:
                columns[name] = record[key]
        if tags_key is not None:
            columns["label"] = record[tags_key]
        elif any(key in record for key in _SPAN_KEYS + _TAG_KEYS):
            raise ValueError("its tags are not a list of strings")

        for name, values in columns.items():
            if len(values) != len(words):
                raise self.error(f"there are {len(words)} tokens and {len(values)} of {name}. Give each token one.")
        if any(isinstance(tag, int) for tag in columns.get("label", ())):
            self.report(
                "records with numbers for tags", "its tags are numbers, which mark no spans. Write their names."
            )
        rows = [tuple(map(str, row)) for row in zip(*columns.values(), strict=True)]
        if any(not row[0] or not row[-1] for row in rows):
            raise self.error("a token or its tag is empty. Remove it, or write ? for an unknown tag.")
        label = None if tags_key is None else "label"
        return Document([rows], columns=tuple(columns), label=label, lines=[self.line] * len(rows))

    def from_paragraph(self, paragraph: dict) -> Document:
        """Read one paragraph of spaCy 2's training data."""
        token_lists = [sentence["tokens"] for sentence in paragraph["sentences"]]
        sentences = [list(map(_spacy2_row, tokens)) for tokens in token_lists]
        n_tokens = sum(map(len, sentences))
        return Document(sentences, columns=("word", "tag", "label"), label="label", lines=[self.line] * n_tokens)

    def from_text(self, record: dict, text: str, span_keys: Sequence[str]) -> Document:
        """Read a record of running text, whose spans are under one of `span_keys`."""
        if not isinstance(text, str):
            raise TypeError("its text is not a string")
        written_spans, is_annotated = self._find_spans(record, span_keys)
        spans = [self._span(text, written) for written in written_spans]
        tokens = _given_tokens(record, text)
        if not self.is_labelled:
            return self.cutter.document(self.source, text, line=self.line, tokens=tokens)
        document = self.cutter.document(self.source, text, spans, line=self.line, tokens=tokens)
        if is_annotated:
            return document
        self.report("records with no annotation", "it has no annotation, so its labels are unknown.")
        unknown = [[(row[0], "") for row in rows] for rows in document.sentences]
        return replace(document, sentences=unknown)

    def _find_spans(self, record: dict, span_keys: Sequence[str]) -> tuple[list, bool]:
        """The record's spans as they are written, and whether it was annotated at all, perhaps with no spans."""
        candidates = [record[key] for key in span_keys if isinstance(record.get(key), list | dict)]
        written: Any = next((candidate for candidate in candidates if candidate), [])
        if isinstance(written, dict):  # spaCy's span groups.
            written = [span for group in written.values() for span in group]
        if _is_task(record):
            return self._task_spans(annotations=written)
        return written, len(candidates) > 0 or "answer" in record

    def _task_spans(self, annotations: list) -> tuple[list, bool]:
        """Like `_find_spans`, for Label Studio, which keeps each person's work. The ground truth wins, or the last."""
        finished = [annotation for annotation in annotations if not annotation.get("was_cancelled")]
        if not finished:
            return [], False
        if len(finished) > 1:
            self.report("tasks annotated twice", "it has several annotations: the last, or the ground truth, is used.")
        ground_truths = [annotation for annotation in finished if annotation.get("ground_truth")]
        chosen = ground_truths[-1] if ground_truths else finished[-1]
        spans = [result["value"] for result in chosen["result"] if "labels" in result.get("value", {})]
        return spans, True

    def _span(self, text: str, written: Any) -> Marked:
        """Read a span that is written as a dict, or as [start, end, label]."""
        if isinstance(written, list):
            written = dict(zip(("start", "end", "label"), written, strict=False))
        start = written["start" if "start" in written else "start_offset"]
        end = written["end" if "end" in written else "end_offset"]
        label_key = next((key for key in _SPAN_LABEL_KEYS if key in written), "label")
        label = written[label_key]
        if isinstance(label, list) and len(label) == 1:
            label = label[0]
        if type(start) is not int or type(end) is not int or not isinstance(label, str | int):
            raise TypeError("a span needs whole numbers and one label")
        quoted = written.get("text")
        if isinstance(quoted, str):
            start, end = self._offsets_of_quote(text, start, end, quoted)
        return Marked(start, end, str(label), self.line)

    def _offsets_of_quote(self, text: str, start: int, end: int, quoted: str) -> tuple[int, int]:
        """Check a span's offsets against the text that it quotes, and correct them if a browser counted them."""
        if _without_spaces(text[start:end]) == _without_spaces(quoted):
            return start, end
        corrected_start = _from_utf16_offset(text, start)
        corrected_end = _from_utf16_offset(text, end)
        if _without_spaces(text[corrected_start:corrected_end]) == _without_spaces(quoted):
            return corrected_start, corrected_end
        raise self.error(
            f"the span ({start}, {end}) is {text[start:end]!r:.50}, but says {quoted!r:.50}. Correct its offsets."
        )


def _spacy2_row(token: dict) -> tuple[str, str, str]:
    word = str(token["orth"])
    tag = str(token.get("tag", "_"))
    entity = token.get("ner", "-")  # spaCy writes - for a label that is unknown.
    return word, tag, "" if entity == "-" else str(entity)


def _given_tokens(record: dict, text: str) -> list[tuple[int, int]] | None:
    """The offsets of the record's own tokens, without those that are white space. None if it gives no offsets."""
    tokens = record.get("tokens")
    if not tokens or not isinstance(tokens[0], dict):
        return None
    offsets = [(token["start"], token["end"]) for token in tokens]
    edges = [0, *(edge for pair in offsets for edge in pair), len(text)]
    if edges != sorted(edges) or not all(type(edge) is int for edge in edges):
        raise ValueError("its tokens' offsets are not in order within the text")
    return [(start, end) for start, end in offsets if text[start:end].strip()]


def _from_utf16_offset(text: str, offset: int) -> int:
    """Turn a browser's offset into Python's. A browser counts in UTF-16, where an emoji is two units."""
    before = text.encode("utf-16-le", "surrogatepass")[: 2 * offset]
    return len(before.decode("utf-16-le", "surrogatepass"))


def _without_spaces(text: str) -> str:
    """Drop white space, and also line breaks that are written out as a backslash and an n."""
    return "".join(text.replace("\\n", " ").split())
