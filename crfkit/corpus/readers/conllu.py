"""CoNLL-U, the format of Universal Dependencies, with CoNLL-U Plus and CoNLL-X."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source

COLUMNS = ("id", "word", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
_ID = re.compile(r"[0-9]{1,9}(?:([-.])([0-9]{1,9}))?")
_NEW_DOCUMENT = re.compile(r"(?m)^#\s*newdoc\b")
_DECLARED = re.compile(r"#\s*global\.columns\s*=(.+)")


@dataclass(frozen=True)
class Conllu(Reader):
    """CoNLL-U. The tokens are its words: ranges and empty nodes are passed over. The label is `upos`."""

    def recognise(self, source: Source) -> float:
        rows = [_split(line, len(COLUMNS)) for line in source.head[:200] if line.strip() and line[0] != "#"]
        fitting = sum(len(row) == len(COLUMNS) and _ID.fullmatch(row[0]) is not None for row in rows)
        return 0.9 * (fitting > len(rows) / 2 or _names(source) != COLUMNS)

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        names, has_documents = _names(source), source.mentions(_NEW_DOCUMENT)
        if names[:2] != COLUMNS[:2] or len(set(names)) < len(names):
            raise source.error(1, "global.columns must start with ID FORM, and name no column twice. Reorder them.")
        builder = _Builder(names)
        for number, line in source.lines():
            is_mark = _NEW_DOCUMENT.match(line) is not None
            if is_mark or not line.strip():
                builder.end_sentence()
                if builder.lines and (is_mark or not has_documents):
                    yield builder.document()
                    builder = _Builder(names)
            elif line[0] != "#":
                fields = _split(line, len(names))
                if len(fields) != len(names) or "" in fields or not _ID.fullmatch(fields[0]):
                    raise source.error(
                        number,
                        f"expected an id and {len(names) - 1} more fields between tabs. Write _ for an empty one.",
                    )
                if fields[0].isdigit() and int(fields[0]) != len(builder.rows) + 1:
                    raise source.error(
                        number,
                        f"expected word {len(builder.rows) + 1}, not {fields[0]}. Restore the missing or blank line.",
                    )
                builder.add(number, fields)
        builder.end_sentence()
        if builder.lines:
            yield builder.document()


def _names(source: Source) -> tuple[str, ...]:
    declared = _DECLARED.match(source.head[0]) if source.head else None
    return tuple("word" if name == "form" else name for name in declared[1].lower().split()) if declared else COLUMNS


def _split(line: str, width: int) -> list[str]:
    fields = line.strip(" \t").split("\t")
    if len(fields) != width:
        return re.split(r"[ \t]+", line.strip(" \t"))
    return [field.strip(" ") for field in fields] if " " in line else fields


@dataclass
class _Builder:
    """Collects a document, and rebuilds its text from SpaceAfter=No and from the ranges."""

    names: tuple[str, ...]
    sentences: list[list[list[str]]] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    offsets: list[tuple[int, int]] = field(default_factory=list)
    length: int = 0
    range: tuple[int, str, str] = (0, "", "")  # Its last word, what is left of its form, and its MISC.

    def add(self, number: int, fields: list[str]) -> None:
        if "-" in fields[0]:
            self.range = int(fields[0].partition("-")[2]), fields[1], fields[-1]
        if not fields[0].isdigit():
            return
        word, (last, form, misc) = fields[1], self.range
        self.rows.append(fields[1:])
        is_glued = len(self.rows) < last and form.startswith(word)
        self.range = last, form.removeprefix(word), misc
        space = "" if is_glued or "SpaceAfter=No" in (misc if len(self.rows) == last else fields[-1]) else " "
        self.lines.append(number)
        self.offsets.append((self.length, self.length + len(word)))
        self.pieces.append(word + space)
        self.length += len(word) + len(space)

    def end_sentence(self) -> None:
        self.sentences += [self.rows] if self.rows else []
        self.rows, self.range = [], (0, "", "")

    def document(self) -> Document:
        label = "upos" if self.names == COLUMNS else self.names[-1] if len(self.names) > 2 else None
        for row in (row for rows in self.sentences for row in rows) if label == "upos" else ():
            row[2] = "" if row[2] == "_" else row[2]  # Unspecified, and so unknown.
        text = "".join(self.pieces).removesuffix(" ")
        return Document(self.sentences, self.names[1:], label, self.lines, text, self.offsets)
