"""brat's standoff format: a .txt file, and beside it a .ann file of spans."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from crfkit.corpus.alignment import Cutter, Marked
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source

# Such as "T1<tab>LOC 0 5;16 20<tab>North Pole".
_TEXT_BOUND = re.compile(
    r"T\S*[\t ]+(?P<label>\S+) +"
    r"(?P<offsets>\d{1,12} +\d{1,12}(?: *; *\d{1,12} +\d{1,12})*)"
    r"(?:[\t ](?P<quoted>.*))?"
)
# Relations, events, attributes, norms, notes and equivalences.
_OTHER_ANNOTATION = re.compile(r"(?:[REAMN#]\S*|\*)\s")


class _TextBound(NamedTuple):
    """One annotation: its fragments, of which there is usually one, and the text that it says they cover."""

    fragments: list[Marked]
    quoted: str

    def agrees_with(self, text: str) -> bool:
        """Whether its offsets in `text` give what it quotes, white space apart. It is true if nothing is quoted."""
        if not self.quoted:
            return True
        covered = "".join(text[fragment.start : fragment.end] for fragment in self.fragments)
        return "".join(covered.split()) == "".join(self.quoted.split())


@dataclass(frozen=True)
class Brat(Reader):
    """brat's .ann files, or their folder. Only text-bound annotations label tokens."""

    def recognise(self, source: Source) -> float:
        """Nearly sure of a file that is named .ann, or whose first line is a text-bound annotation."""
        first_line = source.head[0]
        starts_with_span = "\t" in first_line and _TEXT_BOUND.fullmatch(first_line) is not None
        return 0.95 if source.path.suffix == ".ann" or starts_with_span else 0.0

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        """Yield one document: the .txt file beside `source`, labelled with the spans in `source`."""
        text_path = source.path.with_suffix(".txt")
        if not text_path.is_file() or source.path.suffix == ".txt":
            raise source.error(1, f"its text, {text_path.name}, is not beside it. Put it there.")
        versions = _versions_of_text(Source(text_path, source.given_encoding, source.findings))
        annotations = list(_text_bounds(source))
        text = _annotated_version(source, versions, annotations)
        spans = [fragment for annotation in annotations for fragment in annotation.fragments]
        yield replace(cutter.document(source, text, spans), file=str(text_path))


def _text_bounds(source: Source) -> Iterator[_TextBound]:
    for number, line in source.lines():
        if match := _TEXT_BOUND.fullmatch(line.strip()):
            fragments = []
            for pair in match["offsets"].split(";"):
                start, end = pair.split()
                fragments.append(Marked(int(start), int(end), match["label"], number))
            if len(fragments) > 1:
                source.report("discontinuous spans", number, "it is discontinuous, so each fragment is a span.")
            yield _TextBound(fragments, quoted=match["quoted"] or "")
        elif line.strip() and not _OTHER_ANNOTATION.match(line):
            raise source.error(number, f"{line!r:.60} is no annotation. Write it as T1<tab>PER 0 3<tab>Ada.")


def _versions_of_text(text_file: Source) -> list[str]:
    """The text as it is saved, and then as it may have been when the offsets were counted."""
    saved = text_file.text()
    unix = saved.replace("\r\n", "\n")
    windows = unix.replace("\n", "\r\n")
    versions = [saved, unix, windows]
    if text_file.head_bytes.startswith(codecs.BOM_UTF8):
        versions.append(" " + saved)  # The space stands for a byte-order mark that was counted as a character.
    return versions


def _annotated_version(source: Source, versions: list[str], annotations: list[_TextBound]) -> str:
    """The first version of the text that every annotation agrees with."""
    for text in versions:
        if all(annotation.agrees_with(text) for annotation in annotations):
            return text
    saved = versions[0]
    fragments, quoted = next(annotation for annotation in annotations if not annotation.agrees_with(saved))
    found = saved[fragments[0].start : fragments[-1].end]
    raise source.error(fragments[0].line, f"the text there is {found!r:.50}, not {quoted!r:.50}. Correct the offsets.")
