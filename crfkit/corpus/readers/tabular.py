"""CSV and TSV with a header: a token a row."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source
from crfkit.errors import suggest

# The usual names of each column, without spaces or marks, the surest first.
_WORD = ("word", "words", "token", "tokens", "form", "text")
_LABEL = ("label", "labels", "ner", "nertag", "nertags", "entity", "iob", "bio", "chunk", "tag", "tags")
_SENTENCE = ("sentenceid", "sentence", "sentid", "sent", "sentenceidx", "sentencenumber", "sentenceno", "sid", "id")
_DOCUMENT = ("documentid", "document", "docid", "doc")
_LINES_ABOVE_HEADER = 5
# A spreadsheet would run such a cell as a formula, so it is written with a ' before it.
FORMULA = re.compile(r"'*(?:[=@\t\r].|[+-](?![\d.,]*$))", re.DOTALL)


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
        header = self._header(source)
        return 0.8 * bool(header and any(_find(header.names, usual) is not None for usual in (_LABEL, _SENTENCE)))

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        header = self._header(source)
        if header is None:
            raise source.error(
                1, f"no header names a column {self.word or 'word'!r}. Add one, or set `word` in [corpus]."
            )
        if any(line.strip(' \t,;"') and not line.startswith("sep=") for line in source.head[: header.line - 1]):
            source.report(
                "lines left out", 1, f"the header is on line {header.line}, and what is above it is left out."
            )
        word, sentence, document = (
            _place(source, header, given, usual)
            for given, usual in ((self.word, _WORD), (self.sentence, _SENTENCE), (self.document, _DOCUMENT))
        )
        assert word is not None
        kept = [word, *(at for at, name in enumerate(header.names) if name and at not in (word, sentence, document))]
        names = ("word", *(header.names[at].lower() for at in kept[1:]))
        if len(set(names)) < len(names):
            raise source.error(header.line, "two columns have one name. Rename one.")
        label = _find(list(names[1:]), _LABEL)
        label = len(names) - 1 if label is None else label + 1
        for sentences in _group(source, _rows(source, header), sentence, document):
            lines = [number for rows in sentences for number, _ in rows]
            for number, row in itertools.chain(*sentences):
                if not row[word] or not row[kept[label]]:
                    raise source.error(
                        number, "this row lacks its word or its label. Fill it in; ? is an unknown label."
                    )
            cells = [[[row[at] for at in kept] for _, row in rows] for rows in sentences]
            yield Document(cells, names, names[label] if label else None, lines)

    def _header(self, source: Source) -> _Header | None:
        for number, line in enumerate(source.head[: _LINES_ABOVE_HEADER + 1], 1):
            for delimiter in "\t,;|":
                names = [name.strip().strip('"').strip() for name in line.split(delimiter)]
                has_words = self.word in names if self.word else _find(names, _WORD) is not None
                # Below the first line, "text<tab>O" is likelier a token than a header.
                if len(names) > 1 and has_words and (number == 1 or _find(names, _LABEL + _SENTENCE) is not None):
                    return _Header(number, delimiter, names)
        return None


def _find(names: list[str], usual: tuple[str, ...]) -> int | None:
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    return next((plain.index(name) for name in usual if name in plain), None)


def _place(source: Source, header: _Header, given: str | None, usual: tuple[str, ...]) -> int | None:
    if given is not None and given not in header.names:
        raise source.error(header.line, f"there is no column {given!r}. {suggest(given, header.names)}")
    return _find(header.names, usual) if given is None else header.names.index(given)


def _rows(source: Source, header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and cells. A blank row has none."""
    lines = (line for number, line in source.lines(keep_ends=True) if number > header.line)
    # Most TSV has no quoting, and there a lone " is a token.
    quoting: Any = csv.QUOTE_NONE if header.delimiter == "\t" else csv.QUOTE_MINIMAL
    reader = csv.reader(
        lines, delimiter=header.delimiter, quoting=quoting, strict=True, skipinitialspace=header.delimiter != "\t"
    )
    number, width = header.line + 1, len(header.names)
    named = max(at for at, name in enumerate(header.names) if name) + 1
    quote_it = 'Put a cell with a quote or the delimiter in quotes, as in """" or "1,5".'
    try:
        for row in reader:
            cells = [_clean(cell, header.delimiter) for cell in row]
            if any(cells) and (len(cells) < named or any(cells[width:]) or any(cells[named:])):
                raise source.error(number, f"this row has {len(cells)} cells, and the header {named}. {quote_it}")
            if any("\n" in cell or "\r" in cell for cell in cells):
                raise source.error(number, f"a quote opens here and runs over the line's end. {quote_it}")
            if [name.lower() for name in cells] != [name.lower() for name in header.names]:  # Files that were joined.
                yield number, cells if any(cells) else []
            number = header.line + reader.line_num + 1
    except csv.Error as error:
        raise source.error(number, f"{error}. {quote_it}") from None


def _clean(cell: str, delimiter: str) -> str:
    cell = cell.strip(" \t")
    if delimiter == "\t" and re.fullmatch(r'"(?:[^"]|"")+"', cell):
        cell = cell[1:-1].replace('""', '"')
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _group(
    source: Source, rows: Iterator[tuple[int, list[str]]], sentence: int | None, document: int | None
) -> Iterator[list[list[tuple[int, list[str]]]]]:
    """Documents of sentences of rows."""
    sentences: list[list[tuple[int, list[str]]]] = []
    last_sentence = last_document = ""
    after_blank, is_counting = True, 0
    for number, row in rows:
        if not row:
            after_blank = True
            continue
        sentence_id = (row[sentence] if sentence is not None else "") or last_sentence
        document_id = (row[document] if document is not None else "") or last_document
        is_new = (
            not sentences
            or document_id != last_document
            or (after_blank if sentence is None else sentence_id != last_sentence)
        )
        if is_new and sentences and (document is None or document_id != last_document):
            yield sentences
            sentences = []
        is_counting = is_counting + 1 if is_new and sentence is not None else 0
        if is_counting == 20:
            source.report(
                "one-token sentences", number, "each row has its own sentence id. Is that column a token's id?"
            )
        sentences += [[]] * is_new
        sentences[-1].append((number, row))
        last_sentence, last_document, after_blank = sentence_id, document_id, False
    if sentences:
        yield sentences
