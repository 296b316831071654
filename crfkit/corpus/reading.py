"""From paths to corpora, whole or a batch at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache

from crfkit import registry
from crfkit.corpus.corpus import Corpus
from crfkit.corpus.documents import CorpusBuilder, Document
from crfkit.corpus.layout import Positions
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source
from crfkit.corpus.text import Tokenizer
from crfkit.errors import ConfigError, DataError

Match = Callable[[Document, str], tuple[Positions, str | None]]


@dataclass(frozen=True)
class Reading:
    """How to read some files."""

    choose_reader: Callable[[Source], Reader]
    tokenizer: Tokenizer
    match: Match  # Names the columns, given a file's first document and where that is.
    encoding: str | None = None

    def whole(self, files: list[str]) -> Corpus:
        corpora = list(self.batches(files, size=None))
        if not corpora or not len(corpora[0]):
            raise DataError(f"{files[0]}:1: there are no tokens here. Check that this is the right file.")
        return corpora[0]

    def batches(self, files: Iterable[str], size: int | None) -> Iterator[Corpus]:
        """Whole documents, about `size` tokens at a time, or as many as a pipe has sent."""
        builder: CorpusBuilder | None = None
        for file in files:
            source, columns = Source(file, self.encoding), None
            for document in self.choose_reader(source).read(source, self.tokenizer):
                if document.columns is None and not any(document.sentences):
                    continue
                if columns != (document.columns,):
                    columns = (document.columns,)
                    where = f"{source.name}:{document.lines[0] if document.lines else 1}"
                    positions, label = self.match(document, where)
                if builder is not None and (builder.positions.keys(), builder.label) != (
                    positions.keys(),
                    label,
                ):
                    if size is None:
                        raise DataError(
                            f"{where}: the columns here are {', '.join(positions)}, but before they were "
                            f"{', '.join(builder.positions)}. Give all the data the same columns."
                        )
                    yield builder.build()
                    builder = None
                if builder is None:
                    builder = CorpusBuilder(positions, label, has_text=document.text is not None)
                builder.positions = positions
                builder.add(document, source.name)
                if size is not None and (len(builder) >= size or source.is_waiting):
                    yield builder.build()
                    builder = None
        if builder is not None:
            yield builder.build()


def detect_reader(source: Source) -> str:
    """The name of the reader that is surest of the source."""
    readers = _default_readers(tuple(registry.readers.names()))
    return max(readers, key=lambda name: readers[name].recognise(source))


@cache
def _default_readers(names: tuple[str, ...]) -> dict[str, Reader]:
    readers = {}
    for name in names:
        try:
            readers[name] = registry.readers.get(name)()
        except (ConfigError, TypeError):  # Broken, or needs options: it serves only the configs that name it.
            continue
    return readers
