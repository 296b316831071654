"""spaCy's binary .spacy files."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from crfkit.corpus.alignment import Cutter
from crfkit.corpus.documents import Document
from crfkit.corpus.reader import Reader
from crfkit.corpus.source import Source
from crfkit.errors import DataError

_LARGEST_RATIO = 1000


@dataclass(frozen=True)
class DocBin(Reader):
    """A .spacy file. Its columns are `word` and whichever of tag, pos, lemma, morph, dep and ents its first Doc has.

    Args:
        spans_key: Take the labels from this span group. By default they are the ents, or else the group "sc",
            the tag or the pos.
    """

    spans_key: str | None = None

    def recognise(self, source: Source) -> float:
        try:
            return float(b"version" in zlib.decompressobj().decompress(source.head_bytes, 64))
        except zlib.error:
            return float(source.path.suffix == ".spacy")

    def read(self, source: Source, cutter: Cutter) -> Iterator[Document]:
        from spacy import tokens, vocab

        from crfkit.corpus.spacy_docs import documents_of

        data = source.bytes()
        try:
            unpacker = zlib.decompressobj()
            unpacker.decompress(data, _LARGEST_RATIO * len(data) + 2**20)
            if not unpacker.eof:
                raise ValueError("it does not end")
            docs = tokens.DocBin().from_bytes(data).get_docs(vocab.Vocab())
            yield from documents_of(docs, source, cutter, self.spans_key)
        except DataError:
            raise
        except Exception as error:  # spaCy's unpacking raises all kinds.
            raise source.error(1, f"this .spacy file is damaged ({error!s:.80}). Write it again with DocBin.") from None
