"""JSON and JSON Lines, as spaCy, Prodigy, Doccano, Label Studio and Hugging Face datasets write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from crfkit.corpus.alignment import Cutter, Marked
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.json_records import records
from crfkit.corpus.source import Source
from crfkit.errors import DataError

_TEXTS = ("text", "data", "content")
_SPANS = ("spans", "ents", "entities", "label", "labels", "annotations", "completions")
_WORDS = ("tokens", "words")
_TAGS = ("tags", "labels", "ner_tags", "ner", "label", "entities", "chunk_tags", "pos_tags", "upos", "pos")
_OTHER_COLUMNS = {"pos": "pos", "pos_tags": "pos", "lemmas": "lemma"}
_IS_LABELLED = re.compile(rf'"(?:{"|".join(_SPANS)}|answer)"\s*:')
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
        start = "\n".join(source.head[:50])[:100_000]
        is_named = source.path.suffix in (".json", ".jsonl") and start.lstrip().startswith(("{", "["))
        return 0.95 * (is_named or _STARTS_JSON.match(start) is not None)

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        is_labelled = bool(self.label_key) or source.mentions(_IS_LABELLED)
        for line, record in records(source):
            try:
                yield from self._documents(_Record(source, cutter, line, is_labelled), record)
            except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
                if isinstance(error, DataError):
                    raise
                raise source.error(
                    line,
                    f"this record is not in a form that is known ({type(error).__name__}: {error}). Write "
                    '{"text": ..., "spans": [{"start": 0, "end": 3, "label": ...}]} '
                    'or {"tokens": [...], "tags": [...]}.',
                ) from None

    def _documents(self, reader: "_Record", record: Any) -> Iterator[Document]:
        if isinstance(record, list):  # spaCy's (text, annotations), or a sentence of rows.
            is_pair = isinstance(record[0], str)
            record = (
                {**record[1], "text": record[0]}
                if is_pair
                else dict(zip(("words", "tags"), _ends(record), strict=True))
            )
        if "paragraphs" in record:  # spaCy 2's training data.
            yield from (reader.of_paragraph(paragraph) for paragraph in record["paragraphs"])
            return
        if record.get("answer", "accept") != "accept":
            reader.source.report(
                "records left out", reader.line, f"its answer is {record['answer']!r}, so it is left out."
            )
            return
        own = record["data"] if isinstance(record.get("data"), dict) else record
        words = _first(
            own, self.text_key, _WORDS, lambda value: isinstance(value, list) and all(isinstance(w, str) for w in value)
        )
        text = _first(own, self.text_key, _TEXTS, lambda value: isinstance(value, str))
        tags = _first(
            record,
            self.label_key,
            _TAGS,
            lambda value: isinstance(value, list) and all(isinstance(t, str | int) for t in value),
        )
        if words is not None and (text is None or (tags is not None and (record[tags] or not own[words]))):
            yield reader.of_tokens(record, own[words], tags)
        else:
            yield reader.of_text(record, own[text or self.text_key or "text"], self.label_key)


def _first(record: dict, given: str | None, usual: tuple[str, ...], fits: Any) -> str | None:
    return next((key for key in ([given] if given else usual) if key in record and fits(record[key])), None)


def _ends(rows: list) -> tuple[list, list]:
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 2:
        raise ValueError("its rows need a word and a tag each")
    return [row[0] for row in rows], [row[-1] for row in rows]


@dataclass(frozen=True)
class _Record:
    source: Source
    cutter: Cutter
    line: int
    is_labelled: bool

    def of_tokens(self, record: dict, words: list[str], tags: str | None) -> Document:
        columns = {"word": words} | {
            name: record[key] for key, name in _OTHER_COLUMNS.items() if key in record and key != tags
        }
        if tags is None and any(key in record for key in _SPANS + _TAGS):
            raise ValueError("its tags are not a list of strings")
        columns |= {"label": record[tags]} if tags else {}
        for name, values in columns.items():
            if len(values) != len(words):
                raise self.source.error(
                    self.line, f"there are {len(words)} tokens and {len(values)} of {name}. Give each token one."
                )
        if any(isinstance(tag, int) for tag in columns.get("label", ())):
            self.source.report(
                "records with numbers for tags",
                self.line,
                "its tags are numbers, which mark no spans. Write their names.",
            )
        rows = [tuple(map(str, row)) for row in zip(*columns.values(), strict=True)]
        if any(not row[0] or not row[-1] for row in rows):
            raise self.source.error(self.line, "a token or its tag is empty. Remove it, or write ? for an unknown tag.")
        return Document([rows], tuple(columns), "label" if tags else None, [self.line] * len(rows))

    def of_paragraph(self, paragraph: dict) -> Document:
        sentences = [sentence["tokens"] for sentence in paragraph["sentences"]]
        rows = [
            [
                (str(t["orth"]), str(t.get("tag", "_")), "" if t.get("ner", "-") == "-" else str(t["ner"]))
                for t in tokens
            ]
            for tokens in sentences
        ]
        return Document(rows, ("word", "tag", "label"), "label", [self.line] * sum(map(len, rows)))

    def of_text(self, record: dict, text: str, key: str | None) -> Document:
        if not isinstance(text, str):
            raise TypeError("its text is not a string")
        keys = [name for name in ([key] if key else _SPANS) if isinstance(record.get(name), list | dict)]
        listed: Any = next((record[name] for name in keys if record[name]), [])
        if isinstance(listed, dict):  # spaCy's span groups.
            listed = [span for group in listed.values() for span in group]
        is_task = isinstance(record.get("data"), dict)
        is_known = bool(keys) or "answer" in record
        if is_task:
            listed, is_known = self._task_spans(listed)
        spans = [self._span(text, span) for span in listed]
        tokens = self._given_tokens(record, text)
        document = self.cutter.document(self.source, text, spans if self.is_labelled else None, self.line, tokens)
        if is_known or not self.is_labelled:
            return document
        self.source.report("records with no annotation", self.line, "it has no annotation, so its labels are unknown.")
        return replace(document, sentences=[[(row[0], "") for row in rows] for rows in document.sentences])

    def _task_spans(self, annotations: list) -> tuple[list, bool]:
        """Label Studio keeps each person's work on a task. The ground truth is taken, or else the last."""
        done = sorted(
            (one for one in annotations if not one.get("was_cancelled")), key=lambda one: bool(one.get("ground_truth"))
        )
        if len(done) > 1:
            self.source.report(
                "tasks annotated twice",
                self.line,
                "it has several annotations: the last, or the ground truth, is used.",
            )
        return [
            result["value"] for one in done[-1:] for result in one["result"] if "labels" in result.get("value", {})
        ], bool(done)

    def _span(self, text: str, span: Any) -> Marked:
        if isinstance(span, list):
            span = dict(zip(("start", "end", "label"), span, strict=False))
        start, end = (span[name if name in span else f"{name}_offset"] for name in ("start", "end"))
        label = span[
            next((name for name in ("labels", "type", "entity") if name in span and "label" not in span), "label")
        ]
        label = label[0] if isinstance(label, list) and len(label) == 1 else label
        if type(start) is not int or type(end) is not int or not isinstance(label, str | int):
            raise TypeError("a span needs whole numbers and one label")
        quoted = span.get("text")
        if isinstance(quoted, str) and _squeezed(text[start:end]) != _squeezed(quoted):
            # A browser counts in UTF-16, where an emoji is two.
            units = text.encode("utf-16-le", "surrogatepass")
            first, stop = (len(units[: 2 * at].decode("utf-16-le", "surrogatepass")) for at in (start, end))
            if _squeezed(text[first:stop]) != _squeezed(quoted):
                raise self.source.error(
                    self.line,
                    f"the span ({start}, {end}) is {text[start:end]!r:.50}, but says {quoted!r:.50}. "
                    "Correct its offsets.",
                )
            start, end = first, stop
        return Marked(start, end, str(label), self.line)

    def _given_tokens(self, record: dict, text: str) -> list[tuple[int, int]] | None:
        tokens = record.get("tokens")
        if not tokens or not isinstance(tokens[0], dict):
            return None
        offsets = [(token["start"], token["end"]) for token in tokens]
        edges = [0, *(edge for pair in offsets for edge in pair), len(text)]
        if edges != sorted(edges) or not all(type(edge) is int for edge in edges):
            raise ValueError("its tokens' offsets are not in order within the text")
        return [(start, end) for start, end in offsets if text[start:end].strip()]


def _squeezed(text: str) -> str:
    return "".join(text.replace("\\n", " ").split())
