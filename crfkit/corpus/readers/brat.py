"""brat's standoff format: a .txt file, and beside it a .ann file of spans."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from crfkit.corpus.alignment import Cutter, Marked
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source

_TEXT_BOUND = re.compile(r"T\S*[\t ]+(\S+) +(\d{1,12} +\d{1,12}(?: *; *\d{1,12} +\d{1,12})*)(?:[\t ](.*))?")
_OTHER_KINDS = re.compile(r"(?:[REAMN#]\S*|\*)\s")  # Relations, events, attributes, norms, notes and equivalences.


@dataclass(frozen=True)
class Brat(Reader):
    """brat's .ann files, or their folder. Only text-bound annotations label tokens."""

    def recognise(self, source: Source) -> float:
        has_spans = any(_TEXT_BOUND.fullmatch(line) and "\t" in line for line in source.head[:1])
        return 0.95 * (source.path.suffix == ".ann" or has_spans)

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        if not source.path.with_suffix(".txt").is_file() or source.path.suffix == ".txt":
            raise source.error(1, f"its text, {source.path.with_suffix('.txt').name}, is not beside it. Put it there.")
        file = Source(source.path.with_suffix(".txt"), source.given_encoding, source.findings)
        given, mark = file.text(), " " * file.head_bytes.startswith(codecs.BOM_UTF8)
        spans = list(_spans(source))
        # Offsets may have been counted with other line ends, or with the byte-order mark.
        unix = given.replace("\r\n", "\n")
        for text in (given, unix, unix.replace("\n", "\r\n"), mark + given):
            if all(_says(text, fragments, quoted) for fragments, quoted in spans):
                break
        else:
            fragments, quoted = next(span for span in spans if not _says(given, *span))
            found = given[fragments[0].start : fragments[-1].end]
            raise source.error(
                fragments[0].line, f"the text there is {found!r:.50}, not {quoted!r:.50}. Correct the offsets."
            )
        document = cutter.document(source, text, [fragment for fragments, _ in spans for fragment in fragments])
        yield replace(document, file=str(source.path.with_suffix(".txt")))


def _spans(source: Source) -> Iterator[tuple[list[Marked], str]]:
    for number, line in source.lines():
        if match := _TEXT_BOUND.fullmatch(line.strip()):
            fragments = [
                Marked(int(start), int(end), match[1], number) for start, end in map(str.split, match[2].split(";"))
            ]
            if len(fragments) > 1:
                source.report("discontinuous spans", number, "it is discontinuous, so each fragment is a span.")
            yield fragments, match[3] or ""
        elif line.strip() and not _OTHER_KINDS.match(line):
            raise source.error(number, f"{line!r:.60} is no annotation. Write it as T1<tab>PER 0 3<tab>Ada.")


def _says(text: str, fragments: list[Marked], quoted: str) -> bool:
    return not quoted or "".join(quoted.split()) == "".join("".join(text[f.start : f.end] for f in fragments).split())
