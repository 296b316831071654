"""Spans marked in the text itself: `<speaker>Ada</speaker> spoke`.

This is no XML parser, since such files are seldom XML: a `<name>` that is never closed is text. Only XML's five
escapes and numbered characters are decoded, so no entity is ever expanded.
"""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from crfkit.corpus.alignment import Cutter, Marked
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source

DEEPEST = 100
_NAME = r"[^\s<>/=@\"'!?][^\s<>/=@\"]{0,99}"
_TAG = re.compile(rf"""<(/?)({_NAME})((?:\s+[\w:.-]+\s*=\s*(?:"[^"<>]*"|'[^'<>]*'))*)\s*>""")
_CLOSING = re.compile(rf"</({_NAME})\s*>")
_TYPE = re.compile(r"""(?i)\b(?:type|label)\s*=\s*["']([^"']+)""")
_NOT_CONTENT = re.compile(r"<\?xml[^>]*\?>|<!--(?:(?!<!--).)*?-->", re.DOTALL)
_ESCAPE = re.compile(r"&(?:(amp|lt|gt|quot|apos)|#(\d{1,7})|#x([0-9a-fA-F]{1,6}));")
_NAMED = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}


class _Element(NamedTuple):
    span: Marked
    depth: int


@dataclass(frozen=True)
class Inline(Reader):
    """Text with inline tags, or XML in which a root holds records and those hold the labelled elements.

    Args:
        unit: What makes one document: a "line", the "file", or each "record" of XML. By default it is detected.
        ignore: Tags that mark no span.
    """

    unit: Literal["line", "file", "record"] | None = None
    ignore: tuple[str, ...] = ("sentence", "paragraph")

    def recognise(self, source: Source) -> float:
        start = "\n".join(source.head)
        closed = set(_CLOSING.findall(start))
        return 0.4 * any(not tag[1] and tag[2] in closed for tag in _TAG.finditer(start))

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        raw = re.sub(r"\r\n?", "\n", source.text())
        if found := re.search(r"<!(?:ENTITY|\[CDATA\[|DOCTYPE[^>]*\[)", raw):
            line = raw.count("\n", 0, found.start()) + 1
            raise source.error(line, "XML entities and CDATA are not read. Write their text out, with &lt; for <.")
        raw = re.sub(r"<!DOCTYPE[^<>]*>", _blank, _NOT_CONTENT.sub(_blank, raw))
        text, breaks, elements = self._parse(source, raw)
        unit = self.unit or self._unit(source, raw, text, breaks, elements)
        if unit == "record":
            yield from _records(source, cutter, text, elements)
            return
        spans = sorted(element.span for element in elements)
        bounds = (
            [(0, len(text))]
            if unit == "file"
            else zip([0, *(at + 1 for at in breaks)], [*breaks, len(text)], strict=True)
        )
        for number, (first, stop) in enumerate(bounds, 1):
            own = spans[bisect.bisect_left(spans, (first,)) : bisect.bisect_left(spans, (stop + 1,))]
            if text[first:stop].strip():
                shifted = [span._replace(start=span.start - first, end=span.end - first) for span in own]
                own_line = None if unit == "file" else number
                yield cutter.document(source, text[first:stop], shifted, own_line, misaligned="split")

    def _parse(self, source: Source, raw: str) -> tuple[str, list[int], list[_Element]]:
        """The text without its tags, where the file's lines end in it, and the elements."""
        names, pieces, breaks, elements = set(_CLOSING.findall(raw)), [], [], []
        opened: list[tuple[str, Marked]] = []
        length = done = 0

        def add_text(stop: int) -> None:
            nonlocal length
            for number, part in enumerate(raw[done:stop].split("\n")):
                breaks.extend([length] * bool(number))
                pieces.append("\n" * bool(number) + _ESCAPE.sub(_unescape, part))
                length += len(pieces[-1])

        for tag in _TAG.finditer(raw):
            is_closing, name = tag[1], tag[2]
            stands_alone = raw[tag.start() - 1 : tag.start()] in ("", "\n") and raw[tag.end() : tag.end() + 1] in (
                "",
                "\n",
            )
            if name not in names and name not in self.ignore and not (stands_alone and name.isalpha()):
                if name.isalpha():
                    line = len(breaks) + raw.count("\n", done, tag.start()) + 1
                    source.report("unclosed tags", line, f"{tag[0]} is never closed, so it is read as text.")
                continue
            add_text(tag.start())
            done, line = tag.end(), len(breaks) + 1
            if name in self.ignore or name not in names:  # The latter parts records, as <NEWREFERENCE> does.
                continue
            if not is_closing:
                typed = _TYPE.search(tag[3])
                opened.append((name, Marked(length, length, _ESCAPE.sub(_unescape, typed[1] if typed else name), line)))
                if len(opened) > DEEPEST:
                    raise source.error(line, f"over {DEEPEST} tags are open here. Close <{opened[0][0]}>.")
            elif (depth := next((at for at in reversed(range(len(opened))) if opened[at][0] == name), None)) is None:
                raise source.error(line, f"{tag[0]} closes nothing. Add <{name}> before it, or remove it.")
            else:
                elements.append(_Element(opened.pop(depth)[1]._replace(end=length), depth))
        add_text(len(raw))
        if opened:
            raise source.error(opened[0][1].line, f"<{opened[0][0]}> is never closed. Add </{opened[0][0]}>.")
        return "".join(pieces), breaks, elements

    def _unit(self, source: Source, raw: str, text: str, breaks: list[int], elements: list[_Element]) -> str:
        roots = [element.span for element in elements if element.depth == 0]
        is_wrapped = len(roots) == 1 and not (text[: roots[0].start] + text[roots[0].end :]).strip()
        if is_wrapped and any(element.depth > 1 for element in elements):
            return "record"
        crosses = any(bisect.bisect_left(breaks, root.end) + 1 > root.line for root in roots)
        is_dense = len({root.line for root in roots}) >= 0.8 * len([line for line in text.split("\n") if line.strip()])
        is_alone = not source.has_siblings and not any(f"<{name}>" in raw for name in self.ignore)
        return "line" if not crosses and (is_dense or is_alone) else "file"


def _records(source: Source, cutter: Cutter, text: str, elements: list[_Element]) -> Iterator[Document]:
    """Where all text is inside elements, and those repeat for each word, an element is a token with a plain label."""
    records: list[tuple[Marked, list[Marked]]] = []
    inner: list[Marked] = []
    for span, depth in elements:  # In order of their ends, so a record follows its contents.
        if depth == 1:
            records.append(
                (span, sorted(s._replace(start=s.start - span.start, end=s.end - span.start) for s in inner))
            )
        if depth > 1:
            inner.append(span)
        else:
            inner = []
    if sum(len("".join(text[span.start : span.end].split())) for span, _ in records) != len("".join(text.split())):
        raise source.error(1, "some text is outside the records. Move it into one, or set `unit` in [corpus].")
    parts = [(text[record.start : record.end], record.line, spans) for record, spans in records]
    is_covered = all(
        "".join(own.split()) == "".join("".join(own[s.start : s.end] for s in spans).split()) for own, _, spans in parts
    )
    sizes = [len(own[span.start : span.end].split()) for own, _, spans in parts for span in spans]
    are_tokens = is_covered and sizes.count(1) > 0.95 * len(sizes)
    for own, line, spans in parts:
        if are_tokens:
            tokens = [
                (span.start + word.start(), span.start + word.end(), span.label)
                for span in spans
                for word in re.finditer(r"\S+", own[span.start : span.end])
            ]
            rows = [(own[start:end], label) for start, end, label in tokens]
            yield Document([rows], ("word", "label"), "label", [line] * len(rows), own, [token[:2] for token in tokens])
        else:
            yield cutter.document(source, own, spans, line, misaligned="split")


def _blank(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def _unescape(match: re.Match[str]) -> str:
    if match[1]:
        return _NAMED[match[1]]
    code = int(match[2]) if match[2] else int(match[3], 16)
    return chr(code) if 0 < code < 0x110000 and not 0xD800 <= code < 0xE000 else match[0]
