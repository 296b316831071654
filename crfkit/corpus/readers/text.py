"""Plain text, to tag."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source
from crfkit.corpus.text import Tokenizer

Unit = Literal["line", "paragraph", "file"]


def text(unit: Unit = "line") -> Reader:
    """Running text with no labels.

    Args:
        unit: What makes one document: a "line", a "paragraph" (up to a blank line) or the "file".
    """
    return TextReader(unit)


@dataclass(frozen=True)
class TextReader(Reader):
    unit: Unit

    def read(self, source: Source, tokenizer: Tokenizer) -> Iterator[Document]:
        if self.unit == "file":
            yield tokenizer.document(source.text())
        elif self.unit == "line":
            yield from (tokenizer.document(line, number) for number, line in source.lines())
        else:
            lines: list[str] = []
            for number, line in source.lines(keep_ends=True):
                if line.strip():
                    lines.append(line)
                elif lines:
                    yield tokenizer.document("".join(lines).rstrip("\r\n"), number - len(lines))
                    lines = []
            if lines:
                yield tokenizer.document("".join(lines).rstrip("\r\n"), number - len(lines) + 1)
