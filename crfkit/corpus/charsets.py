"""Telling a file's encoding from its bytes."""

import codecs
import re
from collections.abc import Iterable
from typing import NamedTuple

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# These search text decoded with "surrogateescape", which turns a byte 0xNN that is not UTF-8 into U+DCNN.
_BAD_BYTES = re.compile("[\udc80-\udcff]+")
_GOOD_NON_ASCII = re.compile("[^\0-\x7f\udc80-\udcff]")
_UNDEFINED_IN_WINDOWS_1252 = re.compile("[\udc81\udc8d\udc8f\udc90\udc9d]")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a UTF-16 or UTF-32 byte-order mark at the start of a file declares, if there is one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    return None


def unmarked_utf16(start: bytes) -> str | None:
    """The form of UTF-16 that a file seems to be in, if any. There, every other byte of ASCII text is zero."""
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > len(start) / 20 and fewer < more / 10:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


class NotUtf8(NamedTuple):
    """What is known of a file that is not UTF-8.

    Attributes:
        line: The first line with a byte that is not UTF-8.
        likely_encoding: The Western encoding that the file is probably in, or None if that is unclear.
    """

    line: int
    likely_encoding: str | None


def check_utf8(chunks: Iterable[bytes]) -> NotUtf8 | None:
    """Read through a file's bytes, and return None if they are all UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    has_utf8 = False
    first_bad_text = ""
    first_bad_line = 0
    line = 1
    for chunk in chunks:
        text = decoder.decode(chunk)
        if not text.isascii():
            if not has_utf8 and _GOOD_NON_ASCII.search(text):
                has_utf8 = True
            if not first_bad_text and (found := _BAD_BYTES.search(text)):
                first_bad_text = text
                first_bad_line = line + text.count("\n", 0, found.start())
        line += text.count("\n")
    if not first_bad_text:
        return None
    if has_utf8:  # It mixes encodings, so no single one would read it rightly.
        return NotUtf8(first_bad_line, likely_encoding=None)
    return NotUtf8(first_bad_line, likely_encoding=_western_encoding(first_bad_text))


def _western_encoding(escaped_text: str) -> str | None:
    # Western text has an accent here and there. Long runs of high bytes are some other script.
    runs = _BAD_BYTES.findall(escaped_text)
    n_long_runs = sum(len(run) > 2 for run in runs)
    if n_long_runs > len(runs) / 10:
        return None
    return "latin-1" if _UNDEFINED_IN_WINDOWS_1252.search(escaped_text) else "windows-1252"
