"""CoNLL-U, the format of Universal Dependencies, with CoNLL-U Plus and CoNLL-X."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source

COLUMNS = ("id", "word", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
_UPOS = COLUMNS[1:].index("upos")  # In a row, which leaves out the id.
# A word is 3, a range of words that are written as one is 3-4, and an empty node is 3.1.
_ID = re.compile(r"[0-9]{1,9}(?:([-.])([0-9]{1,9}))?")
_NEW_DOCUMENT = re.compile(r"(?m)^#\s*newdoc\b")
_DECLARED_COLUMNS = re.compile(r"#\s*global\.columns\s*=(.+)")


@dataclass(frozen=True)
class Conllu(Reader):
    """CoNLL-U. The tokens are its words: ranges and empty nodes are passed over. The label is `upos`."""

    def recognise(self, source: Source) -> float:
        """Nearly sure of a file in which most rows are an id and nine fields, or which declares other columns."""
        rows = [_split(line, len(COLUMNS)) for line in source.head[:200] if line.strip() and line[0] != "#"]
        n_fitting = sum(len(row) == len(COLUMNS) and _ID.fullmatch(row[0]) is not None for row in rows)
        return 0.9 if n_fitting > len(rows) / 2 or _column_names(source) != COLUMNS else 0.0

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        """Yield the documents, each with its text rebuilt. In a file with no `# newdoc`, each sentence is one."""
        names = _column_names(source)
        marks_documents = source.mentions(_NEW_DOCUMENT)
        if names[:2] != COLUMNS[:2] or len(set(names)) < len(names):
            raise source.error(1, "global.columns must start with ID FORM, and name no column twice. Reorder them.")
        builder = _DocumentBuilder(names)
        for number, line in source.lines():
            is_mark = _NEW_DOCUMENT.match(line) is not None
            if is_mark or not line.strip():
                builder.end_sentence()
                if builder.sentences and (is_mark or not marks_documents):
                    yield builder.document()
                    builder = _DocumentBuilder(names)
            elif line[0] != "#":
                fields = _split(line, len(names))
                if len(fields) != len(names) or "" in fields or not _ID.fullmatch(fields[0]):
                    raise source.error(
                        number,
                        f"expected an id and {len(names) - 1} more fields between tabs. Write _ for an empty one.",
                    )
                row_id = fields[0]
                if row_id.isdigit():
                    expected = len(builder.rows) + 1
                    if int(row_id) != expected:
                        message = f"expected word {expected}, not {row_id}. Restore the missing or blank line."
                        raise source.error(number, message)
                    builder.add_word(number, fields)
                elif "-" in row_id:
                    builder.start_range(fields)
        builder.end_sentence()
        if builder.sentences:
            yield builder.document()


def _column_names(source: Source) -> tuple[str, ...]:
    """The columns that a CoNLL-U Plus file declares on its first line, or else the standard ten."""
    declared = _DECLARED_COLUMNS.match(source.head[0])
    if declared is None:
        return COLUMNS
    return tuple("word" if name == "form" else name for name in declared[1].lower().split())


def _split(line: str, width: int) -> list[str]:
    """Split at tabs, or at any spaces if tabs do not give `width` fields."""
    trimmed = line.strip(" \t")
    fields = trimmed.split("\t")
    if len(fields) != width:
        return re.split(r"[ \t]+", trimmed)
    if " " in line:
        return [field.strip(" ") for field in fields]
    return fields


class _DocumentBuilder:
    """Collects a document, and rebuilds its text from SpaceAfter=No and from the ranges."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.sentences: list[list[list[str]]] = []  # Those that are finished.
        self.rows: list[list[str]] = []  # The sentence being read.
        self._names = names
        self._lines: list[int] = []
        self._offsets: list[tuple[int, int]] = []
        self._text_pieces: list[str] = []
        self._text_length = 0
        self._forget_range()

    def start_range(self, fields: list[str]) -> None:
        """Note a row such as `1-2 don't`, which says how the next words are written together."""
        _, _, last_id = fields[0].partition("-")
        self._range_last_id = int(last_id)
        self._range_unread = fields[1]  # What is left of its form, as its words are taken off the front.
        self._range_misc = fields[-1]

    def add_word(self, line: int, fields: list[str]) -> None:
        """Add a word to the sentence, and to the text with the space that follows it."""
        self.rows.append(fields[1:])
        word_id = len(self.rows)
        word = fields[1]
        joins_next_word = word_id < self._range_last_id and self._range_unread.startswith(word)
        self._range_unread = self._range_unread.removeprefix(word)
        # The space after a range is recorded on the range's row, and not on its last word's.
        misc = self._range_misc if word_id == self._range_last_id else fields[-1]
        written = word if joins_next_word or "SpaceAfter=No" in misc else word + " "

        self._lines.append(line)
        self._offsets.append((self._text_length, self._text_length + len(word)))
        self._text_pieces.append(written)
        self._text_length += len(written)

    def end_sentence(self) -> None:
        """Finish the sentence being read, if it has any words."""
        if self.rows:
            self.sentences.append(self.rows)
            self.rows = []
        self._forget_range()

    def document(self) -> Document:
        """The finished sentences. A UPOS of _ is unspecified, and so becomes an unknown label."""
        label = self._label_name()
        if label == "upos":
            for row in itertools.chain.from_iterable(self.sentences):
                if row[_UPOS] == "_":
                    row[_UPOS] = ""
        return Document(
            self.sentences,
            columns=self._names[1:],
            label=label,
            lines=self._lines,
            text="".join(self._text_pieces).removesuffix(" "),
            offsets=self._offsets,
        )

    def _label_name(self) -> str | None:
        """In CoNLL-U Plus, the labels are the last column, if there is any after the words."""
        if self._names == COLUMNS:
            return "upos"
        return self._names[-1] if len(self._names) > 2 else None

    def _forget_range(self) -> None:
        self._range_last_id = 0
        self._range_unread = ""
        self._range_misc = ""
