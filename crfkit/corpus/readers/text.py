"""Plain text, to tag."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source


@dataclass(frozen=True)
class Text(Reader):
    """Running text with no labels.

    Args:
        unit: What makes one document: a "line", a "paragraph" (up to a blank line) or the "file".
    """

    unit: Literal["line", "paragraph", "file"] = "line"

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        if self.unit == "file":
            yield cutter.document(source, source.text())
        elif self.unit == "line":
            yield from (cutter.document(source, line, line=number) for number, line in source.lines())
        else:
            for number, text in _paragraphs(source):
                document = cutter.document(source, text.rstrip("\r\n"))
                yield replace(document, lines=[line + number - 1 for line in document.lines or ()])


def _paragraphs(source: Source) -> Iterator[tuple[int, str]]:
    lines: list[str] = []
    first = 1
    for number, line in source.lines(keep_ends=True):
        if line.strip():
            lines.append(line)
            continue
        if lines:
            yield first, "".join(lines)
        lines, first = [], number + 1
    if lines:
        yield first, "".join(lines)
