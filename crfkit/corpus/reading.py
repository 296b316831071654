"""From paths to corpora, whole or a batch at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from crfkit.corpus.batches import BatchBuilder, SourceDocument, group_by_columns, merge_annotators
from crfkit.corpus.columns.sample import Columns, FindColumns, Sample, summarise_columns
from crfkit.corpus.columns.span_columns import SpanColumns
from crfkit.corpus.corpus import Corpus, concatenate
from crfkit.corpus.documents import Document
from crfkit.corpus.findings import Findings
from crfkit.corpus.formats import INLINE, TEXT, detect_reader, how_to_read, reader_name, unpack_archives
from crfkit.corpus.plausibility import Guard, show_passages
from crfkit.corpus.reader import Reader
from crfkit.corpus.readers.tables import InMemory
from crfkit.corpus.records.tables import Table
from crfkit.corpus.shapes.alignment import SpanAligner, fit_tokenizer_to_spans
from crfkit.corpus.sources import archives
from crfkit.corpus.sources.annotators import find_annotators_files
from crfkit.corpus.sources.source import REPLACEMENT, STDIN, Source, set_reader_name
from crfkit.corpus.sources.splits import Split
from crfkit.errors import DataError
from crfkit.plugin_support import registry

Input = str | Table  # A path, "-" for standard input, or a caller's table.
_WEAK_EVIDENCE = 0.1  # How sure the CoNLL reader is of rows that only may be columns.
_MAX_SUMMARIES = 3


@dataclass(frozen=True)
class _Format:
    """The name of a file's format, and the start of the first file in it, which shows how else it might be read."""

    name: str
    first_line: str = field(compare=False)


@dataclass(frozen=True)
class CorpusLoader:
    """How to read some files into corpora.

    Attributes:
        find_columns: Names the columns, from the start of each file. It is asked again if they change within the file.
        reader: The reader of every file. By default each file's format is detected.
        aligner: Tokenizes the formats that hold running text, and aligns their spans.
        encoding: The encoding of every file. By default each file's is detected.
        is_text: Says whether a file is running text, though some format was recognised in it. Give it only where
            text with no labels is welcome.
        findings: Collects the warnings. By default they are logged.
        outside: The user's name for O, which helps to find the labels.
        announce: Is given a line that says how a file was read, for the first file and for each that differs.
            Running text needs none.
        keeps_originals: Whether to keep the lines that were read, for a writer that changes only the labels.
        adapt_reader: Gives a file's reader the options that a model or a config needs.
        guard: Judges whether the first batch was read rightly.
        expects_columns: Whether the user has described the columns, so that a file in no known format is read as such.
        span_columns: Finds the spans in further layers of labels. Give it where the labels are to be used.
        split: Which of an archive's splits to read.
        detected: Each file's format and how sure that is. Fitting the tokenizer opens the files a first time.
    """

    find_columns: FindColumns
    reader: Reader | None = None
    aligner: SpanAligner = field(default_factory=SpanAligner)
    encoding: str | None = None
    is_text: Callable[[Source, str], bool] | None = None
    findings: Findings | None = None
    outside: str | None = None
    announce: Callable[[str], None] | None = None
    keeps_originals: bool = False
    adapt_reader: Callable[[Reader, Source], Reader] | None = None
    guard: Guard | None = None
    expects_columns: bool = False
    span_columns: SpanColumns | None = None
    split: Split | None = None
    detected: dict[str, tuple[str, float]] = field(default_factory=dict, compare=False)

    def fitted_to_spans(self, files: Sequence[Input]) -> "CorpusLoader":
        """The same loader, with tokens that end where the spans of these files do. A pipe is not looked at."""

        def read_quietly(aligner: SpanAligner) -> Iterator[Document]:
            at_rest = [
                file for file in files if isinstance(file, Table) or (file != STDIN and archives.is_file(Path(file)))
            ]
            unpacked = unpack_archives(at_rest, self.reader, self.split, is_quiet=True)
            for source, _, reader in self._open(unpacked, Findings(quiet=True), has_siblings=False):
                yield from reader.read(source, aligner)

        return replace(
            self, aligner=fit_tokenizer_to_spans(self.aligner, read_quietly, warns=self.announce is not None)
        )

    def whole(self, files: Sequence[Input]) -> Corpus:
        """Read all the files into one corpus. They must have the same columns, and some tokens."""
        first, *others = self.uniform_batches(files, size=None)
        return concatenate([first, *others]) if others else first

    def uniform_batches(self, files: Sequence[Input], size: int | None, has_siblings: bool = False) -> Iterator[Corpus]:
        """Like `batches`, but for training: all must have the same columns, and none is empty.

        It is an error to find no tokens, unless `has_siblings` says that there are more files elsewhere.
        """
        has_tokens = False
        for corpus in self.batches(files, size, has_siblings=has_siblings, is_uniform=True):
            if len(corpus) > 0:
                has_tokens = True
                yield corpus
        if not has_tokens and not has_siblings:
            refusal = self.findings.refusal() if self.findings else None
            name = files[0].name if isinstance(files[0], Table) else files[0]
            raise refusal or DataError(f"{name}:1: there are no tokens here. Check that this is the right file.")

    def batches(
        self, files: Sequence[Input], size: int | None, has_siblings: bool = False, is_uniform: bool = False
    ) -> Iterator[Corpus]:
        """Yield corpora of whole documents.

        Args:
            size: About how many tokens a batch has. None sets no limit.
            has_siblings: Whether these files are only some of those in the data.
            is_uniform: Whether a change of columns is an error, unless it is only in how many layers of labels there
                are. A change starts a new batch. If the data need not be uniform and there is a `size`, so does a
                pause in a pipe, so that what has arrived is answered at once.
        """
        findings = self.findings or Findings()
        formats: dict[str, _Format] = {}  # By the name of the file.
        judged: set[_Format] = set()
        mismatch: DataError | None = None  # From the first change of columns, if the data must be uniform.
        layouts = set()

        def finish(builder: BatchBuilder, is_last: bool = False) -> Corpus:
            corpus = builder.build()
            if self.span_columns:
                corpus = self.span_columns.apply(corpus, findings, must_merge=mismatch is not None)
            layouts.add((frozenset(corpus.columns), corpus.label, corpus.provenance.key_column))
            if mismatch and len(layouts) > 1:
                raise mismatch
            if self.guard and not (is_last and findings.refusal()):
                self._judge(corpus, [formats[file] for file in builder.files], judged, findings)
            return corpus

        builder: BatchBuilder | None = None
        previous: Columns | None = None
        files = unpack_archives(files, self.reader, self.split, is_quiet=self.announce is None)
        documents = self._documents(self._open(files, findings, has_siblings), formats)
        if by_annotator := find_annotators_files([file for file in files if isinstance(file, str)]):
            documents = merge_annotators(documents, by_annotator, findings)
        for found, columns in documents:
            if previous is not None and columns is not previous and not columns.agree_with(previous):
                if is_uniform:
                    mismatch = mismatch or _different_columns_error(columns, previous, found.where)
                if builder is not None:
                    yield finish(builder)
                    builder = None
            previous = columns

            if builder is None:
                builder = BatchBuilder(columns, found.document, self.keeps_originals)
            builder.add(found, columns)
            if size is not None and (len(builder) >= size or (found.is_before_pause and not is_uniform)):
                findings.show_faults()
                yield finish(builder)
                builder = None
        last = None if builder is None else finish(builder, is_last=True)
        findings.summarise()
        if last is not None:
            yield last

    def _judge(self, corpus: Corpus, formats: list[_Format], judged: set[_Format], findings: Findings) -> None:
        """Judge each format's documents apart, since one misread file may be lost among the others."""
        assert self.guard is not None
        distinct = dict.fromkeys(formats)
        for form in (form for form in distinct if form not in judged):
            judged.add(form)
            own = (
                corpus if len(distinct) == 1 else corpus.select([at for at, each in enumerate(formats) if each == form])
            )
            sign = self.guard.find_sign(own, findings)
            if sign is None:
                continue
            message = (
                f"{own.locate(0)}: this seems to be misread as {form.name}: {sign.problem}. "
                f"It reads {show_passages(own, sign.tokens)}. {sign.remedy or how_to_read(form.first_line)}"
            )
            if self.guard.stops and self.reader is None:
                override = f"--input-format {form.name.removesuffix('.v1')}, or `@readers` in [corpus]"
                findings.refuse(sign.kind, f"{message} If it is read rightly, say so by naming the reader: {override}.")
            else:
                findings.add(sign.kind, message)

    def _documents(
        self, opened: Iterable[tuple[Source, str, Reader]], formats: dict[str, _Format]
    ) -> Iterator[tuple[SourceDocument, Columns]]:
        """Yield each document of all the files, with its columns. Each file's format is put in `formats`."""
        announced: list[tuple[str, Columns]] = []
        for source, format_name, reader in opened:
            formats[source.name] = _Format(format_name, source.head_bytes[:200].decode(errors="ignore"))
            for first_few, run in group_by_columns(self._read(source, reader)):
                documents = [found.document for found in first_few]
                sample = Sample(documents, first_few[0].where, None if source.is_pipe else source.path, self.outside)
                columns = self.find_columns(sample)
                is_new = format_name != TEXT and (format_name, columns) not in announced
                if self.announce and is_new and len(announced) < _MAX_SUMMARIES:
                    announced.append((format_name, columns))
                    layers = self.span_columns
                    reads_all = layers is not None and layers.keeps and layers.reads_other_columns
                    summary = summarise_columns(sample, columns, source.notes, reads_all)
                    self.announce(f"{source.name} is read as {format_name}: {summary}")
                for found in run:
                    if source.has_stray_bytes and columns.label:
                        position = columns.positions[columns.label]
                        yield found._replace(document=_without_damaged_labels(found.document, position)), columns
                    else:
                        yield found, columns

    def _open(
        self, files: Sequence[Input], findings: Findings, has_siblings: bool
    ) -> Iterator[tuple[Source, str, Reader]]:
        """Yield each file as a source, with the name of its format and the reader for it."""
        inline_suffixes: set[str] = set()
        for file in files:
            reader: Reader
            if isinstance(file, Table):
                source, reader = Source.named(file.name, findings), InMemory.like(self.reader, file)
                source.needs_labels = True
            else:
                source = Source(file, self.encoding, findings, has_siblings=has_siblings or len(files) > 1)
                source.needs_labels = self.is_text is None
                reader = self.reader or registry.readers.get(self._detect_format(source, inline_suffixes))()
            if self.adapt_reader:
                reader = self.adapt_reader(reader, source)
            format_name = "csv.v1" if isinstance(reader, InMemory) else reader_name(reader)
            set_reader_name(source, format_name)
            yield source, format_name, reader

    def _read(self, source: Source, reader: Reader) -> Iterator[SourceDocument]:
        for number, document in enumerate(reader.read(source, self.aligner), 1):
            source.findings.totals["rows"] += sum(map(len, document.sentences))
            if document.columns is None and not any(document.sentences):
                continue  # With no names and no rows, nothing shows what its columns are.
            origin = document.file or source.name
            if not document.lines:
                origin = f"{origin}, document {number}"
            where = source.locate(document.lines[0] if document.lines else 1)
            yield SourceDocument(document, origin, where, source.is_waiting, source.name)

    def _detect_format(self, source: Source, inline_suffixes: set[str]) -> str:
        """`inline_suffixes` are those of the files so far that had inline tags."""
        if source.name not in self.detected:
            self.detected[source.name] = detect_reader(source)
        name, confidence = self.detected[source.name]
        if self.is_text is not None:
            return TEXT if self.is_text(source, name) else name
        if name == INLINE:
            inline_suffixes.add(source.path.suffix)
        elif confidence <= _WEAK_EVIDENCE and source.path.suffix in inline_suffixes:
            source.report("files with no tags", 1, "it has no tags, as the files before it have, so it is all O.")
            return INLINE
        if confidence == 0 and not self.expects_columns:
            number, line = next(((at, line) for at, line in enumerate(source.head, 1) if line.strip()), (1, ""))
            problem = f"this file is in no format that crfkit knows. It starts with {line!r:.60}."
            raise source.error(number, f"{problem} {how_to_read(line)}")
        return name


def _different_columns_error(columns: Columns, previous: Columns, where: str) -> DataError:
    if set(columns.names) == set(previous.names):
        return DataError(
            f"{where}: the labels here are not in the column that they were in before. Set `label` in [corpus]."
        )
    return DataError(
        f"{where}: the columns here are {', '.join(columns.positions)}, but before they were "
        f"{', '.join(previous.positions)}. Give all the data the same columns."
    )


def _without_damaged_labels(document: Document, label: int) -> Document:
    """Make the label unknown wherever a row has lost a character."""

    def checked(row: Sequence[str]) -> Sequence[str]:
        return [*row[:label], "", *row[label + 1 :]] if REPLACEMENT in "".join(row) else row

    return replace(document, sentences=[[checked(row) for row in sentence] for sentence in document.sentences])
