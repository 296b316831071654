"""The protocol of reader plugins."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

from crfkit.corpus.documents import Document
from crfkit.corpus.source import Source

if TYPE_CHECKING:
    from crfkit.corpus.text import Tokenizer


class Reader(ABC):
    """Reads one file format."""

    @abstractmethod
    def read(self, source: Source, tokenizer: "Tokenizer") -> Iterator[Document]:
        """Yield the documents. A format that holds running text cuts it with `tokenizer`."""

    def recognise(self, source: Source) -> float:
        """How sure this reader is, from 0 to 1, that `source.head` is its format. The surest reads it."""
        return 0.0
