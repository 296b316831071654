"""Finding the records in a JSON or JSON Lines file, each with its line."""

import json
import re
from collections.abc import Iterator
from typing import Any

from crfkit.corpus.source import Source

_NOT_SPACE = re.compile(r"\S")
_DECODER = json.JSONDecoder()
# The keys under which a file may keep its list of records, as in {"documents": [...]}.
_WRAPPER_KEYS = ("annotations", "documents", "examples", "sentences", "data")


def records(source: Source) -> Iterator[tuple[int, Any]]:
    """Yield each record's line and the parsed record. Raises DataError where the file is not JSON.

    Records may follow one another, or be in a list, or be in a list under a key such as "documents". A file whose
    first line is a whole record is read a line at a time, and any other is read into memory.
    """
    if _is_json_lines(source):
        for number, line in source.lines():
            yield from _records_in(source, line, first_line=number)
    else:
        yield from _records_in(source, source.text(), first_line=1)


def _is_json_lines(source: Source) -> bool:
    first_line = next((line for line in source.head if line.strip()), "")
    try:
        return not _is_list_of_records(json.loads(first_line))
    except (ValueError, RecursionError):
        return False


def _is_list_of_records(value: Any) -> bool:
    """Two forms of list are one record, and not a list of them: [text, {...}], and a sentence of [word, tag] rows."""
    if not isinstance(value, list):
        return False
    if not value:
        return True
    return not isinstance(value[0], str) and not all(map(_is_row, value))


def _is_row(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and all(isinstance(cell, str) for cell in value)


class _LineCounter:
    """Finds the lines of ever later positions in a text, counting each line break only once."""

    def __init__(self, text: str, first_line: int) -> None:
        self._text = text
        self._line = first_line
        self._position = 0

    def line_at(self, position: int) -> int:
        """The line of `position`, which must not be before the last one asked about."""
        self._line += self._text.count("\n", self._position, position)
        self._position = position
        return self._line


def _records_in(source: Source, text: str, first_line: int) -> Iterator[tuple[int, Any]]:
    """Yield the line and the record for each record in `text`, which holds any number of JSON values."""
    counter = _LineCounter(text, first_line)
    position = _skip_space(text, 0)
    try:
        while position < len(text):
            value, end = _DECODER.raw_decode(text, position)
            if _is_list_of_records(value):
                for record in value:
                    position = _skip_space(text, position + 1)  # Past the [ or the comma.
                    yield counter.line_at(position), record
                    _, record_end = _DECODER.raw_decode(text, position)  # Parsed again, only to learn where it ends.
                    position = _skip_space(text, record_end)
            else:
                for record in _unwrap(value):
                    yield counter.line_at(position), record
            position = _skip_space(text, end)
    except json.JSONDecodeError as error:
        message = f"this is not JSON: {error.msg} at column {error.colno}. Correct it."
        raise source.error(counter.line_at(error.pos), message) from None
    except RecursionError:
        message = "this JSON is nested hundreds deep, which no record is. Check the file."
        raise source.error(counter.line_at(position), message) from None
    except ValueError as error:
        if type(error) is not ValueError:  # Only int()'s limit on digits raises a bare ValueError here.
            raise
        message = "this JSON has a number of thousands of digits. Check the file."
        raise source.error(counter.line_at(position), message) from None


def _unwrap(value: Any) -> list:
    """The records that a value wraps, or else the value as the only record."""
    if not isinstance(value, dict):
        return [value]
    has_own_content = "text" in value or "tokens" in value or isinstance(value.get("data"), str | dict)
    if not has_own_content:
        for key in _WRAPPER_KEYS:
            if _is_list_of_records(value.get(key)):
                return value[key]
    return [value]


def _skip_space(text: str, position: int) -> int:
    found = _NOT_SPACE.search(text, position)
    return found.start() if found else len(text)
