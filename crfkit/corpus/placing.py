"""Finding a sentence's words in its text, for formats that give both but no offsets."""

import re
from collections.abc import Iterable

from crfkit.corpus.text import Offsets

TEXT_COMMENT = re.compile(r"#\s*text\s*[=:] ?(.*)")


def place_words(words: Iterable[str], text: str) -> Offsets | None:
    """Each word's (start, end). It is None unless the words, with only white space between them, are all the text."""
    offsets = []
    end = 0
    for word in words:
        start = text.find(word, end)
        if start < 0 or (start > end and not text[end:start].isspace()):
            return None
        end = start + len(word)
        offsets.append((start, end))
    return None if text[end:].strip() else offsets


class DocumentText:
    """A document's text and its words' offsets, built a sentence at a time with a space between sentences."""

    def __init__(self) -> None:
        self.offsets: Offsets = []
        self._sentences: list[str] = []
        self._length = 0

    @property
    def text(self) -> str:
        """All the sentences so far."""
        return " ".join(self._sentences)

    def add(self, text: str, offsets: Offsets) -> None:
        """Append a sentence, whose offsets count from its own start."""
        self.offsets += [(self._length + start, self._length + end) for start, end in offsets]
        self._sentences.append(text)
        self._length += len(text) + 1
