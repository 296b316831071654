"""CoNLL columns: a token a line, and a blank line after each sentence."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source

DOCUMENT_MARK = "-DOCSTART-"
_NEW_DOCUMENT = re.compile(r"(?im)^[ \t]*(?:-DOCSTART-|(?-i:-?DOCSTART-?)(?!\S)|#\s*(?:newdoc|begin document)\b)")
_CERTAIN_COMMENT = re.compile(r"#\s*(?:(?:newdoc|newpar|begin document|end document)\b|\w[\w.:-]*(?: =(?: |$)|=\S+$))")
_SPACES = re.compile(r"[ \t]+")


@dataclass(frozen=True)
class Conll(Reader):
    """CoNLL columns, separated by tabs or spaces. -DOCSTART- or `# newdoc` starts a document.

    Args:
        comments: Whether lines that start with "# " before a sentence are comments. By default,
            those that do not look like the file's rows are.
    """

    comments: bool | None = None

    def recognise(self, source: Source) -> float:
        """It is also the last resort, since its errors name the line that is not a row."""
        table = Table(source)
        has_labels = table.width > 1 and len(table.last_values) <= max(len(table.rows) / 2, 3)
        is_bare = not any("</" in value for value in table.last_values)
        return 0.5 if has_labels and is_bare and table.regularity > 0.9 else 0.1

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        has_documents = source.mentions(_NEW_DOCUMENT)
        table = Table(source)
        skipped = int(table.is_numbered)
        if skipped:
            source.report("numbered rows", 1, "the first column only numbers the tokens, so the words are the second.")
        sentences: list[list[list[str]]] = []
        rows: list[list[str]] = []
        lines: list[int] = []
        for number, line in source.lines():
            is_blank = not line or line.isspace()
            is_mark = not is_blank and line[0] in "-#D \t" and _NEW_DOCUMENT.match(line) is not None
            if is_blank or is_mark:
                if rows:
                    sentences.append(rows)
                    rows = []
                has_documents |= is_mark
                if sentences and (is_mark or not has_documents):
                    yield Document(sentences, lines=lines)
                    sentences, lines = [], []
            elif line[0] != "#" or not self._is_comment(table, number, line, starts_sentence=not rows):
                rows.append(table.split(number, line)[skipped:])
                lines.append(number)
        if lines:
            yield Document([*sentences, rows] if rows else sentences, lines=lines)

    def _is_comment(self, table: "Table", number: int, line: str, starts_sentence: bool) -> bool:
        if self.comments is False or (table.has_tabs and "\t" in line.strip()):
            return False
        fields = split_at_spaces(line)
        if fields[-1] in table.last_values and not (len(fields) != table.width and _CERTAIN_COMMENT.match(line)):
            return False
        if _CERTAIN_COMMENT.match(line) and table.width > 1:
            return True
        if not starts_sentence or fields[0] != "#" or (table.width == 1 == len(fields)):
            return False
        if self.comments or table.has_tabs or len(fields) != table.width:
            return True
        if fields[-1].isalpha() and fields[-1].islower():
            raise table.source.error(
                number,
                f"{line!r:.60} may be a comment or a token. Set `comments` to true or false in [corpus].",
            )
        return False


class Table:
    """How a file's lines split into fields, judged from its head."""

    def __init__(self, source: Source) -> None:
        self.source = source
        lines = [line for line in source.head if line.strip() and not _NEW_DOCUMENT.match(line)]
        lines = [line for line in lines if not line.startswith("#")] or lines
        by_spaces = [split_at_spaces(line) for line in lines]
        by_tabs = [_split_at_tabs(line) for line in lines]
        tab_width, space_width = _commonest_length(by_tabs), _commonest_length(by_spaces)
        # A space in every one of many rows separates columns; it is not inside the words.
        spaces_separate = space_width > tab_width and len(lines) >= 10 and len(set(map(len, by_spaces))) == 1
        self.has_tabs = tab_width > 1 and not spaces_separate
        self.width = tab_width if self.has_tabs else space_width
        self.rows = by_tabs if self.has_tabs else by_spaces
        self.last_values = {row[-1] for row in self.rows if len(row) == self.width > 1}
        self.regularity = sum(len(row) == self.width for row in self.rows) / max(len(self.rows), 1)

    @property
    def is_numbered(self) -> bool:
        firsts = [row[0] for row in self.rows]
        if self.width < 3 or len(firsts) < 3 or firsts[0] not in ("0", "1"):
            return False
        counts = all(
            b == firsts[0] or (a.isdecimal() and b == str(int(a[:9]) + 1)) for a, b in itertools.pairwise(firsts)
        )
        return counts and len(set(firsts)) > 2

    def split(self, number: int, line: str) -> list[str]:
        fields = line.split("\t" if self.has_tabs else " ")
        if len(fields) == self.width and "" not in fields and (" " if self.has_tabs else "\t") not in line:
            return fields
        spaced, tabbed = split_at_spaces(line), _split_at_tabs(line)
        self.width = self.width or len(tabbed if len(tabbed) > 1 else spaced)  # The head had no rows.
        if len(tabbed) == self.width:
            return tabbed
        # Among tabs, "New York" is a word that lacks its label, unless "York" is a label.
        if len(spaced) == self.width and not (
            self.has_tabs and (len(tabbed) > 1 or spaced[-1] not in self.last_values)
        ):
            return spaced
        found = len(tabbed if self.has_tabs else spaced)
        remedy = "Add what is missing." if found < self.width else "Use tabs between columns if a word has a space."
        raise self.source.error(
            number,
            f"{line!r:.60} has {found} column{'s' * (found != 1)}, but the other rows have {self.width}. {remedy}",
        )


def split_at_spaces(line: str) -> list[str]:
    return _SPACES.split(line.strip(" \t"))  # Not str.split, which also cuts at a no-break space.


def _split_at_tabs(line: str) -> list[str]:
    first, *others = line.rstrip(" \t").lstrip("\t").split("\t")
    return [first.strip(" ") or first, *filter(None, (field.strip(" ") for field in others))]


def _commonest_length(rows: list[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=counts.__getitem__, default=0)
