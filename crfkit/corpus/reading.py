"""From paths to corpora, whole or a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from crfkit import registry
from crfkit.corpus.alignment import Cutter
from crfkit.corpus.corpus import Corpus
from crfkit.corpus.documents import CorpusBuilder, Document
from crfkit.corpus.findings import Findings
from crfkit.corpus.layout import Positions
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source
from crfkit.errors import ConfigError, DataError

Match = Callable[[Document, str], tuple[Positions, str | None]]
_MERE_GUESS = 0.1  # How sure the CoNLL reader is of a file that nothing recognises.


class _Columns(NamedTuple):
    """What `Reading.match` made of a document, and where that document is."""

    positions: Positions
    label: str | None
    where: str

    def agree_with(self, other: "_Columns") -> bool:
        """Whether documents with these columns can share a corpus. The order of the columns does not matter."""
        return self.positions.keys() == other.positions.keys() and self.label == other.label


@dataclass(frozen=True)
class Reading:
    """How to read some files into corpora.

    Attributes:
        match: Names the columns. It is given a file's first document and where that is, and returns the columns'
            positions and the name of the labels. It is asked again if the columns change within the file.
        reader: The reader of every file. By default each file's format is detected.
        cutter: Cuts the formats that hold running text.
        encoding: The encoding of every file. By default each file's is detected.
        is_text: Tells running text from columns. Give it only where text with no labels is welcome.
        findings: Collects the warnings. By default they are logged.
    """

    match: Match
    reader: Reader | None = None
    cutter: Cutter = field(default_factory=Cutter)
    encoding: str | None = None
    is_text: Callable[[Source], bool] | None = None
    findings: Findings | None = None

    def whole(self, files: Sequence[str]) -> Corpus:
        """Read all the files into one corpus. They must have the same columns, and some tokens."""
        return next(self.uniform_batches(files, size=None))

    def uniform_batches(self, files: Sequence[str], size: int | None, has_siblings: bool = False) -> Iterator[Corpus]:
        """Like `batches`, but for training: all must have the same columns, and none is empty.

        It is an error to find no tokens, unless `has_siblings` says that there are more files elsewhere.
        """
        has_tokens = False
        for corpus in self.batches(files, size, has_siblings=has_siblings, is_uniform=True):
            if len(corpus) > 0:
                has_tokens = True
                yield corpus
        if not has_tokens and not has_siblings:
            raise DataError(f"{files[0]}:1: there are no tokens here. Check that this is the right file.")

    def batches(
        self, files: Sequence[str], size: int | None, has_siblings: bool = False, is_uniform: bool = False
    ) -> Iterator[Corpus]:
        """Yield corpora of whole documents.

        Args:
            files: Paths, or "-" for standard input.
            size: About how many tokens a batch has. None sets no limit.
            has_siblings: Whether these files are only some of those in the data.
            is_uniform: Whether a change of columns is an error. Otherwise it starts a new batch, and so does a pause
                in a pipe if there is a `size`, so that what has arrived is answered at once.
        """
        findings = self.findings or Findings()
        builder: CorpusBuilder | None = None
        previous: _Columns | None = None
        for source, reader in self._open(files, findings, has_siblings):
            for document, origin, columns in self._documents(source, reader):
                if previous is not None and not columns.agree_with(previous):
                    if is_uniform:
                        raise _different_columns(columns, previous)
                    if builder is not None:
                        yield builder.build()
                        builder = None
                previous = columns

                if builder is None:
                    builder = CorpusBuilder(columns.positions, columns.label, has_text=document.text is not None)
                builder.positions = columns.positions  # The same columns may come in another order.
                builder.add(document, origin)

                pipe_has_paused = source.is_waiting and not is_uniform
                if size is not None and (len(builder) >= size or pipe_has_paused):
                    yield builder.build()
                    builder = None
        findings.summarise()
        if builder is not None:
            yield builder.build()

    def _open(self, files: Sequence[str], findings: Findings, has_siblings: bool) -> Iterator[tuple[Source, Reader]]:
        """Yield each file as a source, with the reader for it."""
        format_name = None
        for file in files:
            source = Source(file, self.encoding, findings, has_siblings=has_siblings or len(files) > 1)
            if self.reader is None:
                format_name = self._detect_format(source, previous_format=format_name)
                yield source, registry.readers.get(format_name)()
            else:
                yield source, self.reader

    def _documents(self, source: Source, reader: Reader) -> Iterator[tuple[Document, str, _Columns]]:
        """Yield each document of a file, with the name that messages give it and with its columns."""
        columns: _Columns | None = None
        matched_names = None
        for number, document in enumerate(reader.read(source, self.cutter), 1):
            if document.columns is None and not any(document.sentences):
                continue  # With no names and no rows, nothing shows what its columns are.
            if columns is None or document.columns != matched_names:
                matched_names = document.columns
                first_line = document.lines[0] if document.lines else 1
                where = f"{source.name}:{first_line}"
                positions, label = self.match(document, where)
                columns = _Columns(positions, label, where)
            origin = document.file or source.name
            if not document.lines:
                origin = f"{origin}, document {number}"
            yield document, origin, columns

    def _detect_format(self, source: Source, previous_format: str | None) -> str:
        name, sureness = detect_reader(source)
        if sureness <= _MERE_GUESS and previous_format == "inline.v1":
            return previous_format  # Among files with inline tags, this is one in which nothing was marked.
        # Text to tag may well hold a stray <b>...</b>, and must come out as it went in.
        may_be_text = name == "conll.v1" or (name == "inline.v1" and source.path.suffix != ".xml")
        if may_be_text and self.is_text is not None and self.is_text(source):
            return "text.v1"
        return name


def _different_columns(columns: _Columns, previous: _Columns) -> DataError:
    return DataError(
        f"{columns.where}: the columns here are {', '.join(columns.positions)}, but before they were "
        f"{', '.join(previous.positions)}. Give all the data the same columns."
    )


def detect_reader(source: Source) -> tuple[str, float]:
    """Ask every installed reader about the source. Return the name of the surest, and how sure it is from 0 to 1."""
    sureness = {}
    failures = []
    for name, reader in _default_readers(tuple(registry.readers.names())).items():
        try:
            sureness[name] = reader.recognise(source)
        except DataError as error:  # The file is not text, which is fine if a binary format recognises it.
            failures.append(error)
    surest = max(sureness, key=lambda name: sureness[name])
    if failures and not sureness[surest]:
        raise failures[0]
    return surest, sureness[surest]


@cache
def _default_readers(names: tuple[str, ...]) -> dict[str, Reader]:
    """Each of the named readers, made with no options."""
    readers = {}
    for name in names:
        try:
            readers[name] = registry.readers.get(name)()
        except (ConfigError, TypeError):  # It is broken or needs options, so it serves only the configs that name it.
            continue
    return readers
