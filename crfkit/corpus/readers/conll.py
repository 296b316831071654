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
# Such as "# newpar" or "# sent_id = 1".
_METADATA = re.compile(r"#\s*(?:(?:newdoc|newpar|begin document|end document)\b|\w[\w.:-]*(?: =(?: |$)|=\S+$))")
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
        """Half sure of regular rows whose last column has few values, as labels do.

        The answer is never 0. This reader is the last resort, since its errors name the line that is not a row.
        """
        table = Table(source)
        has_labels = table.width > 1 and len(table.last_values) <= max(len(table.rows) / 2, 3)
        has_closing_tags = any("</" in value for value in table.last_values)
        return 0.5 if has_labels and not has_closing_tags and table.regularity > 0.9 else 0.1

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        """Yield the documents. In a file that marks none, each sentence is one."""
        marks_documents = source.mentions(_NEW_DOCUMENT)
        table = Table(source)
        word_column = 0
        if table.is_numbered:
            word_column = 1
            source.report("numbered rows", 1, "the first column only numbers the tokens, so the words are the second.")

        sentences: list[list[list[str]]] = []  # The finished sentences of this document.
        rows: list[list[str]] = []  # The sentence being read.
        lines: list[int] = []
        for number, line in source.lines():
            # This runs for every token, so the first character is tested before any pattern or call.
            is_blank = not line or line.isspace()
            is_mark = not is_blank and line[0] in "-#D \t" and _NEW_DOCUMENT.match(line) is not None
            if is_blank or is_mark:
                if rows:
                    sentences.append(rows)
                    rows = []
                if is_mark:
                    marks_documents = True  # In a pipe, the first mark may come after the head.
                if sentences and (is_mark or not marks_documents):
                    yield Document(sentences, lines=lines)
                    sentences = []
                    lines = []
            elif line[0] != "#" or not self._is_comment(table, number, line, starts_sentence=not rows):
                rows.append(table.split(number, line)[word_column:])
                lines.append(number)
        if rows:
            sentences.append(rows)
        if sentences:
            yield Document(sentences, lines=lines)

    def _is_comment(self, table: "Table", number: int, line: str, starts_sentence: bool) -> bool:
        """Whether a line that starts with # is a comment, and not a token such as a hashtag."""
        if self.comments is False or (table.has_tabs and "\t" in line.strip()):
            return False
        fields = split_at_spaces(line)
        has_row_width = len(fields) == table.width
        is_metadata = _METADATA.match(line) is not None
        ends_with_label = fields[-1] in table.last_values
        if ends_with_label and (has_row_width or not is_metadata):
            return False
        if is_metadata and table.width > 1:
            return True

        # Any other comment comes before a sentence, and has a space after its #.
        is_lone_token = has_row_width and table.width == 1
        if not starts_sentence or fields[0] != "#" or is_lone_token:
            return False
        if self.comments or table.has_tabs or not has_row_width:
            return True
        # It has the shape of a row. Its last field is a label not seen in the head, or else a word of prose.
        if fields[-1].isalpha() and fields[-1].islower():
            raise table.source.error(
                number,
                f"{line!r:.60} may be a comment or a token. Set `comments` to true or false in [corpus].",
            )
        return False


class Table:
    """How a file's lines split into fields, judged from its head.

    Attributes:
        source: The file.
        has_tabs: Whether tabs separate the columns, so that a word may hold a space.
        width: The commonest number of fields in a row, or 0 if the head has no rows.
        rows: The fields of each line of the head, without blank lines, document marks and comments.
        last_values: The values of the last column, which are likely to be labels. It is empty with only one column.
        regularity: The share of `rows` that have `width` fields.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        lines = _row_lines(source.head)
        by_spaces = [split_at_spaces(line) for line in lines]
        by_tabs = [_split_at_tabs(line) for line in lines]
        space_width = _commonest_length(by_spaces)
        tab_width = _commonest_length(by_tabs)
        # A space in every one of many rows separates columns; it is not inside the words.
        spaces_separate = space_width > tab_width and len(lines) >= 10 and len(set(map(len, by_spaces))) == 1
        self.has_tabs = tab_width > 1 and not spaces_separate
        self.width = tab_width if self.has_tabs else space_width
        self.rows = by_tabs if self.has_tabs else by_spaces
        regular_rows = [row for row in self.rows if len(row) == self.width]
        self.last_values = {row[-1] for row in regular_rows} if self.width > 1 else set()
        self.regularity = len(regular_rows) / max(len(self.rows), 1)

    @property
    def is_numbered(self) -> bool:
        """Whether the first column only counts the tokens, from 0 or 1, perhaps starting again in each sentence."""
        firsts = [row[0] for row in self.rows]
        if self.width < 3 or len(set(firsts)) < 3 or firsts[0] not in ("0", "1"):
            return False
        return all(
            current == firsts[0] or _is_next_number(previous, current)
            for previous, current in itertools.pairwise(firsts)
        )

    def split(self, number: int, line: str) -> list[str]:
        """Split a line into exactly `width` fields, or raise a DataError that names the line `number`."""
        # Nearly every line has single separators of one sort, and needs no more than str.split.
        if self.has_tabs:
            fields = line.split("\t")
            is_tidy = " " not in line
        else:
            fields = line.split(" ")
            is_tidy = "\t" not in line
        if is_tidy and len(fields) == self.width and "" not in fields:
            return fields

        by_spaces = split_at_spaces(line)
        by_tabs = _split_at_tabs(line)
        if self.width == 0:  # The head had no rows, so this first one decides.
            self.width = len(by_tabs) if len(by_tabs) > 1 else len(by_spaces)
        if len(by_tabs) == self.width:
            return by_tabs
        # Among tabs, "New York" is a word that lacks its label, unless "York" is a label.
        may_split_at_spaces = not self.has_tabs or (len(by_tabs) == 1 and by_spaces[-1] in self.last_values)
        if len(by_spaces) == self.width and may_split_at_spaces:
            return by_spaces

        found = len(by_tabs) if self.has_tabs else len(by_spaces)
        noun = "column" if found == 1 else "columns"
        remedy = "Add what is missing." if found < self.width else "Use tabs between columns if a word has a space."
        raise self.source.error(
            number, f"{line!r:.60} has {found} {noun}, but the other rows have {self.width}. {remedy}"
        )


def split_at_spaces(line: str) -> list[str]:
    """Split at runs of spaces and tabs. Unlike `str.split`, this leaves a no-break space inside its token."""
    return _SPACES.split(line.strip(" \t"))


def _split_at_tabs(line: str) -> list[str]:
    """Split at tabs, trim the fields and drop the empty ones. A word that is only spaces is kept as it is."""
    first, *others = line.rstrip(" \t").lstrip("\t").split("\t")
    word = first.strip(" ") or first
    trimmed = [field.strip(" ") for field in others]
    return [word, *filter(None, trimmed)]


def _row_lines(head: list[str]) -> list[str]:
    """The lines that are rows. Those that start with # count only if there are no others."""
    lines = [line for line in head if line.strip() and not _NEW_DOCUMENT.match(line)]
    without_comments = [line for line in lines if not line.startswith("#")]
    return without_comments or lines


def _commonest_length(rows: list[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda length: counts[length], default=0)


def _is_next_number(previous: str, current: str) -> bool:
    # Only nine digits are read, since int() refuses a very long number.
    return previous.isdecimal() and current == str(int(previous[:9]) + 1)
