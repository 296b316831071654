"""Cutting words into a transformer's pieces, and long runs of words into windows that fit it."""

import bisect
import json
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

MOST_PIECES_OF_A_WORD = 12  # The rest of a URL says nothing more.
_MOST_CHARACTERS = 200


class Pieces:
    """A `tokenizer.json`. Each word is cut by itself, so every piece belongs to one word.

    Raises ValueError if the text is not such a file.

    Attributes:
        before, after: The special pieces around a sequence, such as [CLS] and [SEP].
        vocabulary_size: How many different pieces there are.
        of_word: Gives a word's pieces. There is at least one.
    """

    def __init__(self, text: str) -> None:
        import tokenizers

        try:
            settings = json.loads(text) | {"padding": None, "truncation": None}
            editable: Any = tokenizers.Tokenizer.from_str(json.dumps(settings))
            self.vocabulary_size = len(settings["model"]["vocab"])
            # From version 1 of the package, a tokenizer must be compiled before it encodes.
            self._tokenizer = editable if tokenizers.__version__.startswith("0.") else editable.compile()
            self._any_word = self._encode("a") or [0]
            framed = list(self._tokenizer.encode(" a").ids)
            first = framed.index(self._any_word[0])
        except Exception as error:  # Before version 1, the package raises a bare Exception.
            raise ValueError(f"is no tokenizer: {error!s:.100}. Get a whole copy of it.") from None
        self.before, self.after = framed[:first], framed[first + len(self._any_word) :]
        self.of_word = lru_cache(maxsize=2**16)(self._of_word)

    def _of_word(self, word: str) -> list[int]:
        encodable = word[:_MOST_CHARACTERS].encode("utf-8", "replace").decode()
        return (self._encode(encodable) or self._encode("-") or self._any_word)[:MOST_PIECES_OF_A_WORD]

    def _encode(self, word: str) -> list[int]:
        """The space marks the start of a word, for the tokenizers that have pieces for that."""
        return list(self._tokenizer.encode(f" {word}", add_special_tokens=False).ids)


class Window(NamedTuple):
    """The words `first:stop` are encoded together, and the vectors of `kept` are used. The others are context."""

    first: int
    stop: int
    kept: range


def windows_of(piece_starts: Sequence[int], first: int, stop: int, room: int) -> Iterator[Window]:
    """Cover the words `first:stop` with windows of at most `room` pieces.

    Word `w` has the pieces from `piece_starts[w]` to `piece_starts[w + 1]`. Where one window is not enough, each has
    an eighth of its room as context on each side.
    """
    margin = room // 8
    done = first
    while done < stop:
        start = bisect.bisect_left(piece_starts, piece_starts[done] - margin, first, done)
        end = bisect.bisect_right(piece_starts, piece_starts[start] + room, start, stop + 1) - 1
        kept_stop = (
            stop if end == stop else bisect.bisect_right(piece_starts, piece_starts[end] - margin, start, end) - 1
        )
        kept_stop = max(kept_stop, done + 1)
        yield Window(start, max(end, kept_stop), range(done, kept_stop))
        done = kept_stop
