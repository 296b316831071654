"""Finding the records in a JSON or JSON Lines file, each with its line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from crfkit.corpus.source import Source

_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder()
_WRAPPERS = ("annotations", "documents", "examples", "sentences", "data")


def records(source: Source) -> Iterator[tuple[int, Any]]:
    """A file whose first line is a whole record is read a line at a time."""
    first = next((line for line in source.head if line.strip()), "")
    try:
        is_lines = not _holds_records(json.loads(first))
    except (ValueError, RecursionError):
        is_lines = False
    if is_lines:
        for number, line in source.lines():
            yield from _values(source, line, number)
    else:
        yield from _values(source, source.text(), 1)


def _holds_records(value: Any) -> bool:
    """A list that is itself a record is [text, {...}], or a sentence of [word, tag] rows."""
    if not isinstance(value, list) or not value:
        return isinstance(value, list)
    is_sentence = all(isinstance(row, list) and row and all(isinstance(cell, str) for cell in row) for row in value)
    return not isinstance(value[0], str) and not is_sentence


def _values(source: Source, text: str, line: int) -> Iterator[tuple[int, Any]]:
    counted = 0

    def line_at(at: int) -> int:
        nonlocal counted, line
        line, counted = line + text.count("\n", counted, at), at
        return line

    def skip(at: int) -> int:
        return _SPACE.match(text, at).end()  # type: ignore[union-attr]

    at = skip(0)
    try:
        while at < len(text):
            value, end = _DECODER.raw_decode(text, at)
            if _holds_records(value):
                for item in value:  # Each is parsed again, only to learn where it ends.
                    at = skip(at + 1)
                    yield line_at(at), item
                    at = skip(_DECODER.raw_decode(text, at)[1])
            else:
                is_wrapper = (
                    isinstance(value, dict)
                    and not {"text", "tokens"} & set(value)
                    and not isinstance(value.get("data"), str | dict)
                )
                inner = [value[key] for key in _WRAPPERS if _holds_records(value.get(key))] if is_wrapper else []
                yield from ((line_at(at), item) for item in (inner[0] if inner else [value]))
            at = skip(end)
    except json.JSONDecodeError as error:
        raise source.error(
            line_at(error.pos), f"this is not JSON: {error.msg} at column {error.colno}. Correct it."
        ) from None
    except RecursionError:
        raise source.error(
            line_at(at), "this JSON is nested hundreds deep, which no record is. Check the file."
        ) from None
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        raise source.error(line_at(at), "this JSON has a number of thousands of digits. Check the file.") from None
