"""Records that give tokens: with a tag for each, or with spans that count tokens."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

from crfkit.corpus.columns.usual_names import ALL_TAG_KEYS, TEXT_KEYS, WORD_KEYS
from crfkit.corpus.corpus import cumulative_starts, join_words
from crfkit.corpus.documents import Document
from crfkit.corpus.records.record import RecordError, to_cell
from crfkit.corpus.shapes.annotated_text import AnnotatedText
from crfkit.corpus.shapes.shape import Shape, find_path, lookup
from crfkit.corpus.shapes.text_shapes import SpanShape, find_predictions
from crfkit.corpus.sources.source import Source
from crfkit.corpus.text.word_offsets import find_word_offsets

# From the key of a list beside the words to its column's name.
_INPUT_COLUMNS = {"pos": "pos", "pos_tags": "pos", "lemmas": "lemma"}
OTHER_TAG_KEYS = ("ner_tags", "chunk_tags", "upos", "xpos", "fine_ner_tags", "nested_ner_tags")
_SCALARS = {str, int, float, bool, type(None)}


class TokenTags(Shape):
    """A list of tokens, and a list with a tag for each."""

    def match(self, record: dict) -> Self | None:
        text = find_path(record, self.text, WORD_KEYS, is_word_list)
        if text is None:
            return None
        labels = find_path(record, self.labels, ALL_TAG_KEYS, is_tag_list)
        if labels is None and self.predictions:
            labels = find_path(record, find_predictions(record), (), is_tag_list)
        # An empty list of "tags" is really an empty list of spans, unless there are no words.
        if labels is None or (lookup(record, text) and not lookup(record, labels)):
            return None
        return self if (text, labels) == (self.text, self.labels) else replace(self, text=text, labels=labels)

    def read(self, source: Source, line: int, record: dict) -> Iterator[Document]:
        words, tags = lookup(record, self.text), lookup(record, self.labels)
        yield _read_lists(source, line, record, words, tags, self.labels, text=record.get("text"))


class TextTags(Shape):
    """A text, and a tag for each of its words or characters. The tags are a list, or are separated by spaces."""

    def match(self, record: dict) -> Self | None:
        text_path = find_path(record, self.text, (*WORD_KEYS, *TEXT_KEYS), lambda value: isinstance(value, str))
        labels = text_path and find_path(record, self.labels, ALL_TAG_KEYS, is_tag_list)
        labels = labels or (text_path and self._find_tag_string(record, lookup(record, text_path)))
        if not labels or find_path(record, self.text, WORD_KEYS, is_word_list):
            return None
        text, tags = lookup(record, text_path), _split_tags(lookup(record, labels))
        are_quotes = labels == "entities" and all(str(tag) in text for tag in tags)
        return None if are_quotes or not tags else replace(self, text=text_path, labels=labels)

    def read(self, source: Source, line: int, record: dict) -> Iterator[Document]:
        text, tags = lookup(record, self.text), _split_tags(lookup(record, self.labels))
        words = list(text) if len(tags) == len(text) != len(text.split()) else text.split()
        if words[:1] == ["BOS"] and words[-1] == "EOS" and len(tags) == len(words):  # ATIS has the intent under EOS.
            words, tags, text = words[1:-1], tags[1:-1], None
        yield _read_lists(source, line, record, words, tags, self.labels, text)

    def _find_tag_string(self, record: dict, text: str) -> str | None:
        path = find_path(record, self.labels, ALL_TAG_KEYS, lambda value: isinstance(value, str))
        if path is None or TokenSpans(labels=self.labels).find_spans(record) is not None:
            return None
        tags = lookup(record, path).split()
        is_label_of_whole_text = len(tags) != len(text.split()) and len(tags) < 3 and "O" not in tags
        return None if is_label_of_whole_text else path


class TokenSpans(SpanShape):
    """Tokens, or sentences of them, and spans whose offsets count tokens through all the sentences."""

    def match(self, record: dict) -> Self | None:
        text = find_path(record, self.text, WORD_KEYS, is_word_list)
        # Under a usual key, lists in a list may as well be rows of a word and its tags.
        text = text or find_path(record, self.text, (), _is_sentence_list)
        labels = text and self.find_spans(record)
        return replace(self, text=text, labels=labels) if labels else None

    def read(self, source: Source, line: int, record: dict) -> Iterator[AnnotatedText]:
        value = lookup(record, self.text)
        sentences = [value] if is_word_list(value) else value
        text, tokens = join_words(to_cell(word) or "_" for sentence in sentences for word in sentence)
        spans = list(self.tokens_to_characters(self.read_spans(line, lookup(record, self.labels), text), tokens))
        first_tokens = cumulative_starts(len(sentence) for sentence in sentences).tolist()
        starts = [tokens[first][0] for first in first_tokens if first < len(tokens)]
        yield AnnotatedText(line, text, spans, tokens=tokens, sentence_starts=starts, counts_characters=True)


class UnlabelledTokens(Shape):
    """A list of tokens, to be tagged."""

    def match(self, record: dict) -> Self | None:
        text = find_path(record, self.text, WORD_KEYS, is_word_list)
        return replace(self, text=text, labels=None) if text else None

    def read(self, source: Source, line: int, record: dict) -> Iterator[Document]:
        for key in ALL_TAG_KEYS:
            if key in record:
                raise RecordError(f"its {key!r} is not a list with a tag for each token.")
        yield _read_lists(source, line, record, lookup(record, self.text), None, None, text=record.get("text"))


class Spacy2Paragraphs(Shape):
    """spaCy 2's training data: paragraphs of sentences, with a dict for each token."""

    def match(self, record: dict) -> Self | None:
        return self if "paragraphs" in record and not isinstance(record.get("text"), str) else None

    def read(self, source: Source, line: int, record: dict) -> Iterator[Document]:
        for paragraph in record["paragraphs"]:
            sentences = [[_spacy2_row(token) for token in sentence["tokens"]] for sentence in paragraph["sentences"]]
            n_tokens = sum(len(sentence) for sentence in sentences)
            yield Document(sentences, columns=("word", "tag", "label"), label="label", lines=[line] * n_tokens)


def is_word_list(value: Any) -> bool:
    """Whether a value may be a sentence's words. A spreadsheet may have lost one, or made a number of it."""
    return is_tag_list(value) and (not value or any(isinstance(word, str) for word in value))


def is_tag_list(value: Any) -> bool:
    """Whether a value is a list with no list or dict in it."""
    return isinstance(value, list) and set(map(type, value)) <= _SCALARS  # The loop over tokens stays in C.


def _is_sentence_list(value: Any) -> bool:
    return isinstance(value, list) and all(is_tag_list(sentence) for sentence in value)


def _split_tags(tags: list | str) -> list:
    return tags.split() if isinstance(tags, str) else tags


def _read_lists(
    source: Source, line: int, record: dict, words: list, tags: list | None, tags_key: str | None, text: Any
) -> Document:
    """Read parallel lists, which are usually one sentence. The record's other lists of tags become columns too."""
    columns = {"word": words}
    keys = {}
    for key, name in _INPUT_COLUMNS.items():
        if key != tags_key and is_tag_list(record.get(key)):
            columns[name], keys[name] = record[key], key
    sentence_starts = record.get("sentence_starts")
    if sentence_starts is not None:  # It is a document that crfkit wrote as Parquet.
        columns |= record.get("columns") or {}
    if tags is not None and tags_key is not None:
        columns["label"], keys["label"] = tags, tags_key
        columns |= {key: record[key] for key in OTHER_TAG_KEYS if key != tags_key and is_tag_list(record.get(key))}
    for name, values in columns.items():
        if len(values) != len(words):
            problem = f"there are {len(words)} tokens and {len(values)} of {name}."
            outcome = "None of those is used."
            source.fault("bad records", line, problem, outcome=outcome, remedy="Give each token one.", unit="records")
            columns[name] = [None] * len(words)

    cells = [[value if type(value) is str else to_cell(value) for value in values] for values in columns.values()]
    rows = list(zip(*cells, strict=True))
    sentences = [rows]
    if sentence_starts:
        sentences = [rows[first:stop] for first, stop in itertools.pairwise([0, *sentence_starts[1:], len(rows)])]
    if "" in cells[0]:
        source.fault("rows with no word", line, "a token is empty.", outcome="It is skipped.", remedy="Remove it.")
        sentences = [[row for row in sentence if row[0]] for sentence in sentences]
        rows = [row for sentence in sentences for row in sentence]
    if "" in columns.get("label", ()):
        remedy = "Write ? for an unknown tag."
        source.fault("rows that do not fit", line, "a tag is empty.", outcome="It is unknown.", remedy=remedy)

    label = "label" if "label" in columns else None
    document = Document(sentences, tuple(columns), label, [line] * len(rows), is_label_a_guess=True, keys=keys)
    if isinstance(text, str) and (offsets := find_word_offsets((row[0] for row in rows), text)):
        document.text, document.offsets = text, offsets
        if sentence_starts is not None and tags is not None:
            document.spans = _spans_beside_tags(record.get("spans") or [], offsets)
    return document


def _spans_beside_tags(spans: list[dict], offsets: list[tuple[int, int]]) -> list[tuple[int, int, str]] | None:
    """The spans of a document that crfkit wrote as Parquet, if some overlap, so that its tags do not have them all."""
    if all(before["end"] <= after["start"] for before, after in itertools.pairwise(spans)):
        return None
    starts, ends = [start for start, _ in offsets], [end for _, end in offsets]
    return sorted(
        (bisect.bisect_right(ends, span["start"]), bisect.bisect_left(starts, span["end"]), span["label"])
        for span in spans
    )


def _spacy2_row(token: dict) -> tuple[str, str, str]:
    entity = token.get("ner", "-")  # spaCy writes - for a label that is unknown.
    return str(token["orth"]), str(token.get("tag", "_")), "" if entity == "-" else str(entity)
