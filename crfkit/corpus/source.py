"""The one place where bytes become text: files, gzip, standard input and encodings."""

import codecs
import glob
import gzip
import itertools
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

from crfkit.corpus.findings import Findings
from crfkit.errors import DataError
from crfkit.resources import find_path

STDIN = "-"
LONGEST_LINE = 2**27
_CHUNK = 2**18
_LINE_END = re.compile(r"\r\n|\r|\n")
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NAME_THE_ENCODING = "Save it as UTF-8, or name its encoding (`encoding` in [corpus], or --encoding)."


class Source:
    """One input file, or standard input, for a reader to read."""

    def __init__(
        self,
        path: str | Path,
        encoding: str | None = None,
        findings: Findings | None = None,
        has_siblings: bool = False,
    ) -> None:
        self.path, self.findings = Path(path), findings or Findings()
        self.has_siblings = has_siblings  # It is one of several files, and so perhaps one document.
        self.name = "<stdin>" if path == STDIN else str(path)
        self._is_stdin = path == STDIN
        # A pipe can be read only once, so what is known of it ahead is its first chunk.
        self._is_pipe = self._is_stdin or (self.path.exists() and not self.path.is_file())
        self.given_encoding = encoding
        self._stream = self._read_chunks()
        self._first_chunk = next(self._stream, b"")
        self._is_read = False
        # True while every line that a pipe has sent so far has been handed out.
        self.is_waiting = False

    @classmethod
    def named(cls, name: str, findings: Findings) -> "Source":
        """An empty source, to report on data that is not in a file."""
        source = cls(os.devnull, findings=findings)
        source.name = name
        return source

    def report(self, kind: str, line: int, message: str) -> None:
        """Tell the user of something that was read in a way they may not expect. `kind` is a plural noun."""
        self.findings.add(kind, f"{self.locate(line)}: {message}")

    def error(self, line: int, message: str) -> DataError:
        """An error to raise, which names this file and line. Say in it how to put things right."""
        return DataError(f"{self.locate(line)}: {message}")

    def locate(self, line: int) -> str:
        """A line of this source, to begin a message with."""
        return f"{self.name}:{line}"

    @property
    def head_bytes(self) -> bytes:
        """The start of the file, to recognise a format by."""
        return self._first_chunk

    @cached_property
    def head(self) -> list[str]:
        """The first lines, to recognise a format by. Reading them uses nothing up."""
        text = codecs.getincrementaldecoder(self.encoding)("replace").decode(self._first_chunk)
        lines = _LINE_END.split(text.removeprefix("\ufeff"))
        may_be_cut = self._is_pipe or len(self._first_chunk) == _CHUNK
        return lines[:-1] if len(lines) > 1 and (not lines[-1] or (may_be_cut and len(text) > 1000)) else lines

    def mentions(self, pattern: re.Pattern[str]) -> bool:
        """Whether a short pattern is anywhere in a file, or in the start of a pipe."""
        if self._is_pipe:
            return pattern.search("\n".join(self.head)) is not None
        tail = ""
        for text in self._decode(self._read_chunks()):
            if pattern.search(tail + text):
                return True
            tail = text[-100:]
        return False

    def lines(self, keep_ends: bool = False) -> Iterator[tuple[int, str]]:
        """Each line's number, and the line."""
        pending: list[str] = []
        number, length = 1, 0
        for text in self._decode(self._chunks()):
            # A last \r is held back, in case the next chunk starts with its \n.
            cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
            if cut:
                lines = _split_lines("".join([*pending, text[:cut]]), keep_ends)
                pending, length = [], 0
                self.is_waiting = False
                yield from enumerate(lines[:-1], number)
                number += len(lines)
                self.is_waiting = self._is_pipe and cut == len(text)
                yield number - 1, lines[-1]
            pending.append(text[cut:])
            length += len(text) - cut
            if length > LONGEST_LINE:
                raise self.error(number, f"this line is over {LONGEST_LINE:,} characters. Split it.")
        yield from enumerate(_split_lines("".join(pending), keep_ends), number)

    def text(self) -> str:
        """The whole file, with its line ends as they are."""
        return "".join(self._decode(self._chunks()))

    def bytes(self) -> bytes:
        return b"".join(self._chunks())

    @cached_property
    def encoding(self) -> str:
        start = self._first_chunk
        if self.given_encoding:
            try:
                "".encode(self.given_encoding)
                b" ".decode(self.given_encoding, "replace")
            except (LookupError, UnicodeError):
                raise DataError(f"there is no encoding {self.given_encoding!r}. Try utf-8 or cp1252.") from None
            return self.given_encoding
        for mark, encoding in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return encoding
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 20 and min(even, odd) < max(even, odd) / 10:
            return self._assume("utf-16-be" if even > odd else "utf-16-le")
        if even or odd:
            line = start.count(b"\n", 0, start.index(0)) + 1
            raise self.error(line, "this is binary data, not text. Export it as a text file, such as CSV.")
        return self._utf8_or_legacy()

    def _utf8_or_legacy(self) -> str:
        decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        has_utf8, bad, line = False, "", 1
        for chunk in [self._first_chunk] if self._is_pipe else self._read_chunks():
            text = decoder.decode(chunk)
            if not text.isascii():
                has_utf8 = has_utf8 or re.search("[^\0-\x7f\udc80-\udcff]", text) is not None
                if not bad and (found := re.search("[\udc80-\udcff]", text)):
                    bad, first_bad_line = text, line + text.count("\n", 0, found.start())
            line += text.count("\n")
        if not bad:
            return "utf-8"
        # Western text has an accent here and there. Long runs of high bytes are some other script.
        runs = re.findall("[\udc80-\udcff]+", bad)
        if has_utf8 or sum(len(run) > 2 for run in runs) > len(runs) / 10:
            raise self.error(first_bad_line, f"this is not UTF-8, and its encoding is unclear. {_NAME_THE_ENCODING}")
        return self._assume("latin-1" if re.search("[\udc81\udc8d\udc8f\udc90\udc9d]", bad) else "windows-1252")

    def _assume(self, encoding: str) -> str:
        self.report(
            "assumed encodings",
            1,
            f"this is not UTF-8, so it is read as {encoding}. If that is wrong: {_NAME_THE_ENCODING}",
        )
        return encoding

    def _decode(self, chunks: Iterable[Any]) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self.encoding)()
        line, is_first = 1, True
        for chunk in itertools.chain(chunks, [b""]):
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                line += chunk.count(b"\n", 0, getattr(error, "start", 0))
                raise self.error(line, f"this is not {self.encoding} text. {_NAME_THE_ENCODING}") from None
            if text:
                yield text.removeprefix("\ufeff") if is_first else text
                line, is_first = line + text.count("\n"), False

    def _chunks(self) -> Iterator[Any]:
        if self._is_read:
            if self._is_pipe:
                raise DataError(f"{self.name} can be read only once. Save it to a file first.")
            return self._read_chunks()
        self._is_read = True
        return itertools.chain([self._first_chunk] if self._first_chunk else [], self._stream)

    def _read_chunks(self) -> Iterator[Any]:
        try:
            with ExitStack() as stack:
                file: Any = sys.stdin.buffer if self._is_stdin else stack.enter_context(self.path.open("rb"))
                read = file.read1 if self._is_pipe else file.read
                if hasattr(file, "peek") and file.peek(2).startswith(b"\x1f\x8b"):
                    read = stack.enter_context(gzip.open(file)).read
                yield from iter(lambda: read(_CHUNK), b"")
        except OSError as error:
            remedy = "Check the path." if error.strerror else "Get a whole copy of it."
            raise DataError(f"cannot read {self.name}: {error.strerror or error}. {remedy}") from None
        except (EOFError, zlib.error):
            raise DataError(f"{self.name} is a cut or damaged gzip file. Get a whole copy of it.") from None


def _split_lines(text: str, keep_ends: bool) -> list[str]:
    """Not str.splitlines, which also cuts at characters that may be inside a token."""
    if keep_ends:
        return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)
    lines = _LINE_END.split(text) if "\r" in text else text.split("\n")
    if "\ufeff" in text:  # Files that were joined carry their byte-order marks along.
        lines = [line.removeprefix("\ufeff") for line in lines]
    return lines if lines[-1] else lines[:-1]


def expand(names: Iterable[str], folders: Iterable[Path] = (Path(),)) -> list[str]:
    """The files that some paths, folders and globs stand for, each one's in order of name."""
    files: list[str] = []
    for name in names:
        path = find_path(name, folders)
        if name == STDIN:
            found = [name]
        elif path.is_dir():
            found = sorted(
                str(file)
                for file in path.rglob("*")
                if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts)
            )
        elif not path.exists() and re.search(r"[*?[]", name):
            matches = (sorted(glob.glob(str(folder / path), recursive=True)) for folder in folders)
            found = [file for file in next(filter(None, matches), []) if Path(file).is_file()]
        elif not path.exists():
            raise DataError(f"there is no file {name}. Check the path.")
        else:
            found = [str(path)]
        if found != [str(path)]:  # brat's texts are read with their annotations.
            annotated = {file.removesuffix(".ann") + ".txt" for file in found if file.endswith(".ann")}
            found = [file for file in found if file not in annotated and not (annotated and file.endswith(".conf"))]
        if not found:
            raise DataError(f"there are no files in {name}. Check the path.")
        files += found
    return files
