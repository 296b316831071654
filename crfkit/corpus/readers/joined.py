"""A sentence a line, with each token's columns joined by a mark: `word/TAG` or `word|POS|TAG`."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.conll import DOCUMENT_MARK, split_at_spaces
from crfkit.corpus.source import Source

_CLOSING_TAG = re.compile(r"</[^<>/]+>")


@dataclass(frozen=True)
class Joined(Reader):
    """Lines of `word/TAG` or `word|POS|TAG` tokens. A word may itself hold the mark, as in `1/2/CD`.

    Args:
        separator: The mark between a token's columns. By default, / or |, whichever more tokens have.
    """

    separator: Annotated[str, Field(min_length=1)] | None = None

    def recognise(self, source: Source) -> float:
        tokens = _head_tokens(source)
        separator = self._separator(tokens)
        return 0.7 * (
            sum(separator in token[1:-1] and not _CLOSING_TAG.search(token) for token in tokens) > 0.8 * len(tokens) > 0
        )

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        tokens = _head_tokens(source)
        separator = self._separator(tokens)
        counts = Counter(token.count(separator) for token in tokens)
        marks = min((marks for marks, count in counts.items() if marks and count >= len(tokens) / 4), default=1)
        for number, line in source.lines():
            if line.strip() and not line.startswith(DOCUMENT_MARK):
                rows = [token.rsplit(separator, marks) for token in split_at_spaces(line)]
                for row in rows:
                    if len(row) <= marks or "" in row:
                        form = separator.join(["word", *["TAG"] * marks])
                        raise source.error(
                            number, f"{separator.join(row)!r:.60} is not of the form {form}. Complete it."
                        )
                yield Document([rows], lines=[number] * len(rows))

    def _separator(self, tokens: list[str]) -> str:
        return self.separator or max("|/", key=lambda mark: sum(mark in token for token in tokens))


def _head_tokens(source: Source) -> list[str]:
    return [token for line in source.head[:200] if line.strip() for token in split_at_spaces(line)]
