"""CSV and TSV with a header: a token a row."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source
from crfkit.errors import suggest

# The usual names of each column, in lower case and without spaces or punctuation. The surest come first.
_WORD = ("word", "words", "token", "tokens", "form", "text")
_LABEL = ("label", "labels", "ner", "nertag", "nertags", "entity", "iob", "bio", "chunk", "tag", "tags")
_SENTENCE = ("sentenceid", "sentence", "sentid", "sent", "sentenceidx", "sentencenumber", "sentenceno", "sid", "id")
_DOCUMENT = ("documentid", "document", "docid", "doc")
_LINES_ABOVE_HEADER = 5
_SUSPICIOUS_RUN = 20  # So many one-token sentences in a row suggest that the "sentence" ids number the tokens.
_HOW_TO_QUOTE = 'Put a cell with a quote or the delimiter in quotes, as in """" or "1,5".'
# A spreadsheet would run such a cell as a formula, so it is written with a ' before it.
FORMULA = re.compile(r"'*(?:[=@\t\r].|[+-](?![\d.,]*$))", re.DOTALL)

_NumberedRow = tuple[int, list[str]]  # A row's line and its cells.


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


@dataclass(frozen=True)
class Tabular(Reader):
    """CSV or TSV with a header. A sentence's id may be on its first row only; with no ids, blank rows part sentences.

    Args:
        word: The column of words, if it has no usual name.
        sentence: The column of sentence ids, likewise.
        document: The column of document ids, likewise.
    """

    word: str | None = None
    sentence: str | None = None
    document: str | None = None

    def recognise(self, source: Source) -> float:
        """Fairly sure of a file whose header names the words, and also the labels or the sentences."""
        header = self._find_header(source)
        return 0.8 if header is not None and _names_labels_or_sentences(header.names) else 0.0

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        """Yield the documents, with every named column but the ids. With no document ids, each sentence is one."""
        header = self._require_header(source)
        word_index = _column_index(source, header, given=self.word, usual=_WORD)
        sentence_index = _column_index(source, header, given=self.sentence, usual=_SENTENCE)
        document_index = _column_index(source, header, given=self.document, usual=_DOCUMENT)
        assert word_index is not None  # A line is only taken for the header if it names the words.

        special = (word_index, sentence_index, document_index)
        others = [index for index, name in enumerate(header.names) if name and index not in special]
        other_names = [header.names[index].lower() for index in others]
        kept = [word_index, *others]
        names = ("word", *other_names)
        if len(set(names)) < len(names):
            raise source.error(header.line, "two columns have one name. Rename one.")
        label = _label_name(other_names)
        required_index = word_index if label is None else kept[names.index(label)]

        for sentences in _group(source, _rows(source, header), sentence_index, document_index):
            lines = []
            for number, row in itertools.chain.from_iterable(sentences):
                if not row[word_index] or not row[required_index]:
                    message = "this row lacks its word or its label. Fill it in; ? is an unknown label."
                    raise source.error(number, message)
                lines.append(number)
            cells = [[[row[index] for index in kept] for _, row in sentence] for sentence in sentences]
            yield Document(cells, columns=names, label=label, lines=lines)

    def _require_header(self, source: Source) -> _Header:
        """Find the header or raise, and warn if anything above it will be lost."""
        header = self._find_header(source)
        if header is None:
            wanted = self.word or "word"
            raise source.error(1, f"no header names a column {wanted!r}. Add one, or set `word` in [corpus].")
        above = source.head[: header.line - 1]
        # Spreadsheets write empty rows, and a line such as "sep=;", which are no loss.
        if any(line.strip(' \t,;"') and not line.startswith("sep=") for line in above):
            message = f"the header is on line {header.line}, and what is above it is left out."
            source.report("lines left out", 1, message)
        return header

    def _find_header(self, source: Source) -> _Header | None:
        for number, line in enumerate(source.head[: _LINES_ABOVE_HEADER + 1], 1):
            for delimiter in "\t,;|":
                names = [name.strip().strip('"').strip() for name in line.split(delimiter)]
                if len(names) < 2 or not self._names_words(names):
                    continue
                # Below the first line, "text<tab>O" is likelier a token than a header.
                if number == 1 or _names_labels_or_sentences(names):
                    return _Header(number, delimiter, names)
        return None

    def _names_words(self, names: list[str]) -> bool:
        if self.word:
            return self.word in names
        return _find_usual(names, _WORD) is not None


def _names_labels_or_sentences(names: list[str]) -> bool:
    return _find_usual(names, _LABEL + _SENTENCE) is not None


def _find_usual(names: Sequence[str], usual: tuple[str, ...]) -> int | None:
    """The index of the column with the surest of some usual names, if any has one."""
    simplified = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    return next((simplified.index(name) for name in usual if name in simplified), None)


def _column_index(source: Source, header: _Header, given: str | None, usual: tuple[str, ...]) -> int | None:
    """The index of the column that the user named, which must exist, or else of one with a usual name."""
    if given is None:
        return _find_usual(header.names, usual)
    if given not in header.names:
        raise source.error(header.line, f"there is no column {given!r}. {suggest(given, header.names)}")
    return header.names.index(given)


def _label_name(names: list[str]) -> str | None:
    """Of the columns after the words, the one with a usual name for labels, or else the last."""
    if not names:
        return None
    index = _find_usual(names, _LABEL)
    return names[-1] if index is None else names[index]


def _rows(source: Source, header: _Header) -> Iterator[_NumberedRow]:
    """Yield the line and the cells of each row below the header. A blank row has no cells."""
    lines = (line for number, line in source.lines(keep_ends=True) if number > header.line)
    is_tsv = header.delimiter == "\t"
    # Most TSV has no quoting, and there a lone " is a token.
    quoting: Any = csv.QUOTE_NONE if is_tsv else csv.QUOTE_MINIMAL
    reader = csv.reader(lines, delimiter=header.delimiter, quoting=quoting, strict=True, skipinitialspace=not is_tsv)
    # A header may end with delimiters that have no name after them.
    width = max(index for index, name in enumerate(header.names) if name) + 1
    lower_header = [name.lower() for name in header.names]
    number = header.line + 1
    try:
        for row in reader:
            cells = [_clean(cell, is_tsv) for cell in row]
            is_blank = not any(cells)
            if not is_blank and (len(cells) < width or any(cells[width:])):
                raise source.error(number, f"this row has {len(cells)} cells, and the header {width}. {_HOW_TO_QUOTE}")
            if any("\n" in cell or "\r" in cell for cell in cells):
                raise source.error(number, f"a quote opens here and runs over the line's end. {_HOW_TO_QUOTE}")
            if is_blank:
                yield number, []
            elif [cell.lower() for cell in cells] != lower_header:  # Files that were joined repeat the header.
                yield number, cells
            number = header.line + reader.line_num + 1
    except csv.Error as error:
        raise source.error(number, f"{error}. {_HOW_TO_QUOTE}") from None


def _clean(cell: str, is_tsv: bool) -> str:
    """Trim a cell, undo the quoting that the csv module leaves in TSV, and take the ' off an escaped formula."""
    cell = cell.strip(" \t")
    if is_tsv and re.fullmatch(r'"(?:[^"]|"")+"', cell):
        cell = cell[1:-1].replace('""', '"')
    if cell.startswith("'") and FORMULA.match(cell):
        return cell[1:]
    return cell


def _group(
    source: Source, rows: Iterator[_NumberedRow], sentence_index: int | None, document_index: int | None
) -> Iterator[list[list[_NumberedRow]]]:
    """Yield each document as sentences of rows. An empty id stands for the id above it."""
    sentences: list[list[_NumberedRow]] = []
    sentence_id = ""
    document_id = ""
    follows_blank = True
    new_id_run = 0  # How many rows in a row have each started a sentence.
    for number, row in rows:
        if not row:
            follows_blank = True
            continue

        has_new_document_id = False
        if document_index is not None and row[document_index] not in ("", document_id):
            document_id = row[document_index]
            has_new_document_id = True
        has_new_sentence_id = False
        if sentence_index is not None and row[sentence_index] not in ("", sentence_id):
            sentence_id = row[sentence_index]
            has_new_sentence_id = True
        follows_break = follows_blank if sentence_index is None else has_new_sentence_id
        follows_blank = False
        starts_sentence = not sentences or has_new_document_id or follows_break
        starts_document = starts_sentence if document_index is None else has_new_document_id

        if starts_document and sentences:
            yield sentences
            sentences = []
        if starts_sentence:
            sentences.append([])
        sentences[-1].append((number, row))

        if starts_sentence and sentence_index is not None:
            new_id_run += 1
        else:
            new_id_run = 0
        if new_id_run == _SUSPICIOUS_RUN:
            message = "each row has its own sentence id. Is that column a token's id?"
            source.report("one-token sentences", number, message)
    if sentences:
        yield sentences
