"""From paths to corpora, whole or a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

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
_A_GUESS = 0.1


@dataclass(frozen=True)
class Reading:
    """How to read some files."""

    match: Match  # Names the columns, given a file's first document and where that is.
    reader: Reader | None = None  # By default, each file's is detected.
    cutter: Cutter = field(default_factory=Cutter)
    encoding: str | None = None
    is_text: Callable[[Source], bool] | None = None  # Tells running text from columns, where text is welcome.
    findings: Findings | None = None

    def whole(self, files: Sequence[str]) -> Corpus:
        return next(self.uniform_batches(files, size=None))

    def uniform_batches(self, files: Sequence[str], size: int | None, has_siblings: bool = False) -> Iterator[Corpus]:
        """For training, where all must have the same columns and there must be some tokens."""
        is_empty = True
        for corpus in filter(len, self.batches(files, size, has_siblings, is_uniform=True)):
            is_empty = False
            yield corpus
        if is_empty and not has_siblings:
            raise DataError(f"{files[0]}:1: there are no tokens here. Check that this is the right file.")

    def batches(
        self, files: Sequence[str], size: int | None, has_siblings: bool = False, is_uniform: bool = False
    ) -> Iterator[Corpus]:
        """Whole documents, about `size` tokens at a time, or as many as a pipe has sent."""
        builder: CorpusBuilder | None = None
        before: tuple[Positions, str | None] | None = None
        findings, format_name = self.findings or Findings(), None
        for file in files:
            source, columns = Source(file, self.encoding, findings, has_siblings or len(files) > 1), None
            if self.reader is None:
                format_name = self._detect(source, format_name)
            reader = self.reader or registry.readers.get(format_name or "")()
            for number, document in enumerate(reader.read(source, self.cutter), 1):
                if document.columns is None and not any(document.sentences):
                    continue
                if columns != (document.columns,):
                    columns = (document.columns,)
                    where = f"{source.name}:{document.lines[0] if document.lines else 1}"
                    positions, label = self.match(document, where)
                if before and (before[0].keys(), before[1]) != (positions.keys(), label):
                    if is_uniform:
                        raise DataError(
                            f"{where}: the columns here are {', '.join(positions)}, but before they were "
                            f"{', '.join(before[0])}. Give all the data the same columns."
                        )
                    yield from [] if builder is None else [builder.build()]
                    builder = None
                before = positions, label
                if builder is None:
                    builder = CorpusBuilder(positions, label, has_text=document.text is not None)
                builder.positions = positions
                origin = document.file or source.name
                builder.add(document, origin if document.lines else f"{origin}, document {number}")
                if size is not None and (len(builder) >= size or (source.is_waiting and not is_uniform)):
                    yield builder.build()
                    builder = None
        findings.summarise()
        if builder is not None:
            yield builder.build()

    def _detect(self, source: Source, before: str | None) -> str:
        name, sureness = detect_reader(source)
        if sureness <= _A_GUESS and before == "inline.v1":  # A message in which nothing was marked.
            return before
        # Text to tag may well hold a stray <b>...</b>, and must come out as it went in.
        is_weak = name == "conll.v1" or (name == "inline.v1" and source.path.suffix != ".xml")
        return "text.v1" if is_weak and self.is_text and self.is_text(source) else name


def detect_reader(source: Source) -> tuple[str, float]:
    """The reader that is surest of the source, and how sure."""
    scores, failures = {}, []
    for name, reader in _default_readers(tuple(registry.readers.names())).items():
        try:
            scores[name] = reader.recognise(source)
        except DataError as error:  # It is not text, which only a binary format can explain.
            failures.append(error)
    best = max(scores, key=scores.__getitem__)
    if failures and not scores[best]:
        raise failures[0]
    return best, scores[best]


@cache
def _default_readers(names: tuple[str, ...]) -> dict[str, Reader]:
    readers = {}
    for name in names:
        try:
            readers[name] = registry.readers.get(name)()
        except (ConfigError, TypeError):  # Broken, or needs options: it serves only the configs that name it.
            continue
    return readers
