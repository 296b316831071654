"""The protocol of reader plugins."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.source import Source


class Reader(ABC):
    """Reads one file format."""

    @abstractmethod
    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        """Yield the documents. A format that holds running text cuts it with `cutter`."""

    def recognise(self, source: Source) -> float:
        """How sure this reader is, from 0 to 1, that `source.head` is its format. The surest reads it."""
        return 0.0
