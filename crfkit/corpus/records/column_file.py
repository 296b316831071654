"""How the lines of a file of columns split into fields, judged from its head, and repairing those that do not."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from crfkit.corpus.columns import usual_names
from crfkit.corpus.columns.profile import ColumnProfile, counts_up, profile_columns
from crfkit.corpus.columns.roles import choose_roles
from crfkit.corpus.labels.spelling import STANDARD, has_prefix
from crfkit.corpus.sources.source import Source
from crfkit.errors import DataError

DOCUMENT_MARK = "-DOCSTART-"
NEW_DOCUMENT = re.compile(r"(?im)^[ \t]*(?:-DOCSTART-|(?-i:-?DOCSTART-?)(?!\S)|#\s*(?:newdoc|begin document)\b)")
_SPACES = re.compile(r"[ \t]+")
_NAME = re.compile(r"[^\W\d_][\w.:-]+")
# R and spreadsheets may put every field but the numbers in quotes. A quote inside one is written "" or \".
_FIELD = r""""((?:[^"\\\t]|""|\\"(?![ \t]+["\d-]|\s*$)|\\)*)"|(-?[\d.]+)"""
_QUOTED_ROW = re.compile(rf'(?=.*"[ \t]+")(?:{_FIELD})(?:[ \t]+(?:{_FIELD}))+\s*')
_ROWS_TO_JUDGE = 5000


class ColumnFile:
    """The shape of a column file's rows.

    Attributes:
        source: The file.
        has_tabs: Whether tabs separate the columns, so that a word may hold a space.
        width: The commonest number of fields in a row, or 0 if the head has no rows.
        header: The names in the first row, if it is a header.
        rows: The fields of each line of the head, without the header, blank lines, document marks and comments.
        regularity: The share of `rows` that have `width` fields.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self._lines = _row_lines(source.head)
        self._is_quoted = bool(self._lines) and all(_QUOTED_ROW.fullmatch(line) for line in self._lines)
        if self._is_quoted:
            self._lines = [_without_quotes(line) for line in self._lines]
        by_spaces = [split_at_spaces(line) for line in self._lines]
        by_tabs = [split_at_tabs(line) for line in self._lines]
        space_width = _commonest_length(by_spaces)
        tab_width = _commonest_length(by_tabs)
        # A space in every one of many rows separates columns; it is not inside the words.
        spaces_separate = space_width > tab_width and len(by_spaces) >= 10 and len({len(row) for row in by_spaces}) == 1
        self.has_tabs = tab_width > 1 and not spaces_separate
        self.width = tab_width if self.has_tabs else space_width
        self.rows = by_tabs if self.has_tabs else by_spaces
        self.header = self.rows.pop(0) if self._starts_with_header() else None
        self._regular_rows = [row for row in self.rows if len(row) == self.width]
        self.regularity = len(self._regular_rows) / max(len(self.rows), 1)

    def lines(self) -> Iterator[tuple[int, str]]:
        """All the file's lines with their numbers, and without their quotes if every field has them."""
        lines = self.source.lines()
        return ((number, _without_quotes(line)) for number, line in lines) if self._is_quoted else lines

    @cached_property
    def is_numbered(self) -> bool:
        """Whether the first column only counts the tokens, from 0 or 1, perhaps starting again in each sentence."""
        firsts = [row[0] for row in self.rows]
        # A row may have been deleted here and there.
        return self.width >= 3 and counts_up(firsts, most_breaks=len(firsts) // 100)

    @cached_property
    def has_sentence_ids(self) -> bool:
        """Whether the first column is an id that a sentence's rows share."""
        ids = [row[0] for row in self.rows]
        runs = [value for value, _ in itertools.groupby(ids)]
        return self.width > 2 and self.word > 0 and 1 < len(runs) == len(set(runs)) <= len(ids) / 2

    @cached_property
    def has_blank_lines(self) -> bool:
        """Whether there is one between the rows of the head."""
        return any(before.strip() and not line.strip() for before, line in itertools.pairwise(self.source.head[:-1]))

    @property
    def word(self) -> int:
        """The field that seems to be the words."""
        return self._roles[0]

    @property
    def label(self) -> int:
        """The field that seems to be the labels. With only one column, there is none at this index."""
        return self._roles[1]

    @property
    def has_span_labels(self) -> bool:
        """Whether the labels have prefixes, and so cannot be mistaken for anything else."""
        return self.width > 1 and self._profiles[self.label].has_prefixes

    def field_values(self, field: int) -> frozenset[str]:
        """What a field holds in the head."""
        return self._values[field] if field < self.width else frozenset()

    def is_label(self, value: str) -> bool:
        """Whether a value is among the labels of the head, or is written as a span's label is."""
        return value in self.field_values(self.label) or has_prefix(value)

    def find_label(self, fields: list[str]) -> int | None:
        """Where the label is in a row of any width: as far from one of its ends as it is in the others."""
        places = [self.label, len(fields) - (self.width - self.label)]
        if self.label == self.width - 1:
            places.reverse()
        fitting = (place for place in places if 0 <= place < len(fields) and place != self.word)
        return next((place for place in fitting if self.is_label(fields[place])), None)

    def has_often(self, n_fields: int) -> bool:
        """Whether rows of this width are common in the file, and so no mistake."""
        return self._widths[n_fields] >= 3

    def _starts_with_header(self) -> bool:
        if len(self.rows) < 2 or self.width < 2 or len(self.rows[0]) != self.width:
            return False
        first, *others = self.rows[:_ROWS_TO_JUDGE]
        if len(set(first)) < len(first) or len(first[-1]) == 1 or STANDARD.has(first[-1]):
            return False
        if usual_names.has_usual_names(first):
            return True
        return len(others) >= 4 and _is_header_above_spans(first, profile_columns([others], self.width))

    @cached_property
    def _widths(self) -> Counter[int]:
        return Counter(len(row) for row in self.rows)

    @cached_property
    def _values(self) -> list[frozenset[str]]:
        return [frozenset(row[field] for row in self._regular_rows) for field in range(self.width)]

    @cached_property
    def _profiles(self) -> list[ColumnProfile]:
        return profile_columns([self._regular_rows[:_ROWS_TO_JUDGE]], self.width)

    @cached_property
    def _roles(self) -> tuple[int, int]:
        if self.width < 2 or not self._regular_rows:
            return 0, max(self.width - 1, 1)
        word = usual_names.find_usual(self.header or (), usual_names.WORD)
        first = int(self.is_numbered)
        if word is None and first:
            _, label = choose_roles(self._profiles)
            word = 2 if label == 1 else 1
        return choose_roles(self._profiles, word=word)


def _is_header_above_spans(first_row: list[str], profiles: list[ColumnProfile]) -> bool:
    """Whether a first row is all names, and has no label where the rows below it have spans."""
    if not all(_NAME.fullmatch(name) for name in first_row):
        return False
    # A word and a bare PER is a row that lacks its prefix.
    is_in_capitals = all(name.isupper() for name in first_row)
    above_spans = [(first_row[each.position], each.notation.spelling) for each in profiles if each.has_prefixes]
    return bool(above_spans) and not any(
        spelling.has(name) or (name.isupper() and not is_in_capitals) for name, spelling in above_spans
    )


def split_at_spaces(line: str) -> list[str]:
    """Split at runs of spaces and tabs. Unlike `str.split`, this leaves a no-break space inside its token."""
    return _SPACES.split(line.strip(" \t"))


def split_at_tabs(line: str) -> list[str]:
    """Split at tabs, trim the fields and drop the empty ones. A word that is only spaces is kept as it is."""
    if "\t" not in line:  # Every line of a file's head comes here, whatever separates its columns.
        return [line.strip(" ")]
    first, *others = line.rstrip(" \t").lstrip("\t").split("\t")
    word = first.strip(" ") or first
    trimmed = [field.strip(" ") for field in others]
    return [word, *(field for field in trimmed if field)]


def _without_quotes(line: str) -> str:
    if not _QUOTED_ROW.fullmatch(line):
        return line
    return "\t".join(number or re.sub(r'["\\]"', '"', quoted) for quoted, number in re.findall(_FIELD, line))


def _row_lines(head: list[str]) -> list[str]:
    """The lines that are rows. Those that start with # count only if there are no others."""
    lines = [line for line in head if line.strip() and not NEW_DOCUMENT.match(line)]
    without_comments = [line for line in lines if not line.startswith("#")]
    return without_comments or lines


def _commonest_length(rows: list[list[str]]) -> int:
    counts = Counter(map(len, rows))  # This loop over the head stays in C.
    return max(counts, key=lambda length: counts[length], default=0)


def fit_row(table: ColumnFile, number: int, line: str) -> list[str] | None:
    """Exactly `table.width` fields for the line `number`, or None if it has no word. Any guess is reported."""
    by_spaces = split_at_spaces(line)
    by_tabs = split_at_tabs(line)
    if table.width == 0:  # The head had no rows, so this first one decides.
        table.width = len(by_tabs) if len(by_tabs) > 1 else len(by_spaces)
    if len(by_tabs) == table.width:
        return by_tabs
    # Among tabs, "New York" is a word that lacks its label, unless "York" is a label.
    may_split_at_spaces = not table.has_tabs or (len(by_tabs) == 1 and table.find_label(by_spaces) is not None)
    if len(by_spaces) == table.width and may_split_at_spaces:
        return by_spaces
    if not is_in_columns(table):
        raise unknown_format_error(table, number, line)
    return _IrregularRow(table, number, line, by_tabs if table.has_tabs else by_spaces).row()


def unknown_format_error(table: ColumnFile, number: int, line: str) -> DataError:
    """The error for a file that is not in columns after all."""
    return table.source.error(
        number,
        f"this file is in no format that crfkit knows: {line!r:.60} is no row of columns. "
        "Convert it to a format in docs/data.md, or name its reader with --input-format.",
    )


def is_in_columns(table: ColumnFile) -> bool:
    """Whether the rows agree in width, or at least have labels in one place."""
    if table.regularity >= 0.6:
        return True
    n_labelled = sum(table.find_label(row) is not None for row in table.rows)
    has_few_labels = len(table.field_values(table.label)) <= max(len(table.rows) / 4, 1)
    return n_labelled >= 0.8 * len(table.rows) and (has_few_labels or table.has_span_labels)


class _IrregularRow:
    """A line with too few fields or too many."""

    def __init__(self, table: ColumnFile, number: int, line: str, fields: list[str]) -> None:
        self._table = table
        self._number = number
        self._line = line
        self._fields = fields

    def row(self) -> list[str] | None:
        table, fields = self._table, self._fields
        if table.width == 1:
            self._report_width("It is taken as one word.", "Give every row the same columns.", is_sure=False)
            return [" ".join(fields)]
        cells = self._cells()
        if self._lacks_word(cells):
            self._report("rows with no word", "has no word.", "It is skipped.", "Add the word, or delete the row.")
            return None
        if cells is None and self._has_several_labels():
            return [*fields[: table.label], " ".join(fields[table.label :])]  # `SpanColumns` parts them again.
        if cells is None and (joined := self._with_spaces_in_word()):
            outcome = f"Its word is taken to be {joined[table.word]!r:.40}."
            self._report_width(outcome, "Use tabs between columns if a word has a space.", is_sure=False)
            return joined

        place = table.find_label(fields)
        if cells is not None:
            label = cells[table.label]
        else:
            label = "" if place is None else fields[place]
            others = [field for index, field in enumerate(fields) if index != place or place == table.label]
            cells = (others + [""] * table.width)[: table.width]
            cells[table.label] = label
        if label:
            remedy = "Add what is missing." if len(fields) < table.width else "Give every row the same columns."
            self._report_width("Its word and its label are kept.", remedy, is_sure=True)
        else:
            self._report_width("Its label is unknown.", "Give it every column, or ? for its label.", is_sure=False)
        return cells

    def _cells(self) -> list[str] | None:
        """The fields with the empty ones among them, if tabs show where each belongs."""
        cells = [cell.strip(" ") for cell in self._line.split("\t")]
        width = self._table.width
        return cells[:width] if self._table.has_tabs and len(cells) >= width and not any(cells[width:]) else None

    def _has_several_labels(self) -> bool:
        table = self._table
        labels = self._fields[table.width - 1 :]
        return table.label == table.width - 1 and len(labels) > 1 and all(has_prefix(label) for label in labels)

    def _lacks_word(self, cells: list[str] | None) -> bool:
        table, fields = self._table, self._fields
        if cells is not None:
            return not cells[table.word]
        if len(fields) <= table.word:
            return True
        starts_late = table.word == 0 and self._line[0].isspace() and len(fields) == table.width - 1
        return starts_late and table.is_label(fields[table.label - 1])

    def _with_spaces_in_word(self) -> list[str] | None:
        """The row, if its spare fields are parts of its word."""
        table, fields = self._table, self._fields
        after_word = table.word + len(fields) - table.width + 1
        if table.has_tabs or len(fields) < table.width:
            return None
        row = [*fields[: table.word], " ".join(fields[table.word : after_word]), *fields[after_word:]]
        following = table.word + 1
        is_in_step = following in (table.label, table.width) or row[following] in table.field_values(following)
        return row if is_in_step and table.is_label(row[table.label]) else None

    def _report_width(self, outcome: str, remedy: str, is_sure: bool) -> None:
        count = len(self._fields)
        problem = f"has {count} {'column' if count == 1 else 'columns'}, but the other rows have {self._table.width}."
        kind = "rows with other columns" if is_sure else "rows that do not fit"
        self._report(kind, problem, outcome, remedy, may_be_usual=is_sure)

    def _report(self, kind: str, problem: str, outcome: str, remedy: str, may_be_usual: bool = True) -> None:
        """What a file does often, and what loses no label, is no fault that counts toward refusing it."""
        source = self._table.source
        problem = f"{self._line!r:.60} {problem}"
        if may_be_usual and self._table.has_often(len(self._fields)):
            source.report(kind, self._number, f"{problem} {outcome}")
        else:
            source.fault(kind, self._number, problem, outcome=outcome, remedy=remedy)
