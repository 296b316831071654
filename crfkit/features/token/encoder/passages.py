"""Passages, which are the runs of words that a transformer reads together, and the sequences of pieces they become."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crfkit.corpus.corpus import Column, Corpus
from crfkit.features.token.encoder.pieces import Pieces, group_sentences, windows_of

Passage = tuple[str, ...]


class PieceSequence(NamedTuple):
    """One window of a passage, as the transformer reads it."""

    pieces: list[int]  # With the special ones.
    edges: list[int]  # Where each word whose vector is used begins among them, and where the last one ends.
    first_row: int  # The number of the first of those words, among the words of all the passages.

    @property
    def n_words(self) -> int:
        """How many words' vectors are used."""
        return len(self.edges) - 1


@dataclass(frozen=True)
class PassageSplitter:
    """Fits text to a transformer, in the same way for fine-tuning as for tagging.

    Attributes:
        most_pieces: How long a sequence may be, with its special pieces.
        as_running_text: As for `Pieces.of_words`.
    """

    pieces: Pieces
    most_pieces: int
    as_running_text: bool

    @property
    def room(self) -> int:
        """How many pieces of words a sequence holds."""
        return self.most_pieces - len(self.pieces.before) - len(self.pieces.after)

    def group(self, sentences: Sequence[Passage]) -> list[Sequence[Passage]]:
        """One document's sentences, in groups of neighbours that fit the transformer."""
        if len(sentences) < 2:
            return [sentences] if sentences else []
        lengths = [sum(map(len, self.pieces.of_words(words, self.as_running_text))) for words in sentences]
        return [sentences[group] for group in group_sentences(lengths, self.room)]

    def join(self, sentences: Sequence[Passage]) -> list[Passage]:
        """One document's sentences, with each group joined into a passage."""
        return [tuple(itertools.chain.from_iterable(group)) for group in self.group(sentences)]

    def cut_all(self, passages: Sequence[Passage]) -> list[PieceSequence]:
        """The sequences of all the passages, whose words are numbered from 0 through them all."""
        sequences: list[PieceSequence] = []
        first_row = 0
        for passage in passages:
            sequences += self.cut(passage, first_row)
            first_row += len(passage)
        return sequences

    def cut(self, words: Passage, first_row: int) -> Iterator[PieceSequence]:
        """The passage as one sequence, or as overlapping ones if it is too long. Its first word is `first_row`."""
        before, after = self.pieces.before, self.pieces.after
        by_word = self.pieces.of_words(words, self.as_running_text)
        starts = list(itertools.accumulate(map(len, by_word), initial=0))
        for first, stop, kept in windows_of(starts, 0, len(words), self.room):
            pieces = [*before, *itertools.chain.from_iterable(by_word[first:stop]), *after]
            edges = [len(before) + start - starts[first] for start in starts[kept.start : kept.stop + 1]]
            yield PieceSequence(pieces, edges, first_row + kept.start)


def sentences_by_document(words: Column, corpus: Corpus) -> list[list[Passage]]:
    """Each document's sentences, without the empty ones. `words` is a column of the corpus."""
    sentences = [tuple(sentence) for sentence in corpus.by_sentence(words.strings())]
    bounds = itertools.pairwise(corpus.document_starts.tolist())
    return [[sentence for sentence in sentences[first:stop] if sentence] for first, stop in bounds]


def batch_by_length(sequences: Sequence[PieceSequence], n_pieces: int, may_pad: bool) -> Iterator[list[PieceSequence]]:
    """Batches of up to `n_pieces`, of sequences of about one length, so that little is padding. The longest is first.

    Unless it `may_pad`, a batch's sequences are of exactly one length.
    """
    by_length = sorted(sequences, key=lambda sequence: len(sequence.pieces), reverse=True)
    done = 0
    while done < len(by_length):
        length = len(by_length[done].pieces)
        batch = by_length[done : done + max(1, n_pieces // length)]
        if not may_pad:
            batch = [sequence for sequence in batch if len(sequence.pieces) == length]
        yield batch
        done += len(batch)
