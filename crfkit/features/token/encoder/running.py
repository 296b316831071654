"""Running a transformer over passages, which are the runs of words that it reads together."""

import hashlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from crfkit.cpus import allowed_threads
from crfkit.errors import CrfkitError
from crfkit.features.token.encoder.graph import Graph
from crfkit.features.token.encoder.pieces import Pieces, group_sentences, windows_of
from crfkit.features.token.encoder.sessions import Sessions, import_runtime

Array = np.ndarray
Passage = tuple[str, ...]
_PIECES_IN_A_BATCH = 384
_BATCHES_PER_THREAD = 3  # With fewer, some threads would stand idle at the end.


class _Sequence(NamedTuple):
    """One window of a passage, as the graph reads it."""

    pieces: list[int]  # With the special ones.
    edges: list[int]  # Where each word whose vector is used begins among them, and where the last one ends.
    first_row: int  # That of the first of those words, among the words of all the passages.


class Transformer:
    """Gives each word the mean of its pieces' vectors. Threads may share it.

    Raises ValueError if the graph or the tokenizer is faulty.

    Args:
        graph: An ONNX model with one output, [sequences, pieces, dimensions].
        tokenizer: The contents of a tokenizer.json.
        table: The embeddings of its pieces, if they are not in the graph.
        most_pieces: How long a sequence may be, with its special pieces.
        as_running_text: As for `Pieces.of_words`.
    """

    def __init__(
        self, graph: bytes, tokenizer: bytes, table: Array | None, most_pieces: int, as_running_text: bool
    ) -> None:
        parsed = Graph(graph)
        self._pieces_in_a_batch = _PIECES_IN_A_BATCH if parsed.takes_batches else 0
        self._may_pad = parsed.takes_padding
        self._sessions = Sessions(graph, table)
        self.pieces = Pieces(tokenizer.decode("utf-8-sig", "replace"))
        self._room = most_pieces - len(self.pieces.before) - len(self.pieces.after)
        self._as_running_text = as_running_text
        self._contents = [graph, tokenizer, b"" if table is None else table.data]

    @cached_property
    def identity(self) -> bytes:
        """A hash of all that its vectors depend on."""
        digest = hashlib.sha256(f"{import_runtime().__version__} {self._room} {self._as_running_text}".encode())
        for content in self._contents:
            digest.update(hashlib.sha256(content).digest())
        return digest.digest()

    def join(self, sentences: Sequence[Passage]) -> list[Passage]:
        """One document's sentences, with neighbours joined into passages that fit the transformer."""
        if len(sentences) < 2:
            return list(sentences)
        lengths = [sum(map(len, self.pieces.of_words(words, self._as_running_text))) for words in sentences]
        groups = group_sentences(lengths, self._room)
        return [tuple(itertools.chain.from_iterable(sentences[group])) for group in groups]

    def encode(self, passages: Sequence[Passage], report: Callable[[int], None] | None = None) -> list[Array]:
        """float32 [words, dimensions] for each passage. `report` is told how many more words are done."""
        starts = list(itertools.accumulate(map(len, passages), initial=0))
        sequences = [each for words, start in zip(passages, starts, strict=False) for each in self._cut(words, start)]
        batches = list(self._batches(sequences))
        vectors = np.empty((starts[-1], 0), np.float32)
        for batch, results in zip(batches, self._run_all(batches), strict=True):
            if not vectors.shape[1]:
                vectors = np.empty((starts[-1], results[0].shape[1]), np.float32)
            for sequence, means in zip(batch, results, strict=True):
                vectors[sequence.first_row : sequence.first_row + len(means)] = means
            if report:
                report(sum(map(len, results)))
        return [vectors[first:stop] for first, stop in itertools.pairwise(starts)]

    def release(self) -> None:
        """Give back the runtime's memory, until it is next needed."""
        self._sessions.release()

    def _cut(self, words: Passage, first_row: int) -> Iterator[_Sequence]:
        before, after = self.pieces.before, self.pieces.after
        by_word = self.pieces.of_words(words, self._as_running_text)
        starts = list(itertools.accumulate(map(len, by_word), initial=0))
        for first, stop, kept in windows_of(starts, 0, len(words), self._room):
            pieces = [*before, *itertools.chain.from_iterable(by_word[first:stop]), *after]
            edges = [len(before) + start - starts[first] for start in starts[kept.start : kept.stop + 1]]
            yield _Sequence(pieces, edges, first_row + kept.start)

    def _batches(self, sequences: list[_Sequence]) -> Iterator[list[_Sequence]]:
        """Sequences of about one length go together, so that little is padding.

        Where the graph takes no padding, a batch's sequences are of exactly one length.
        """
        sequences = sorted(sequences, key=lambda sequence: len(sequence.pieces), reverse=True)
        done = 0
        while done < len(sequences):
            length = len(sequences[done].pieces)
            batch = sequences[done : done + max(1, self._pieces_in_a_batch // length)]
            if not self._may_pad:
                batch = [sequence for sequence in batch if len(sequence.pieces) == length]
            yield batch
            done += len(batch)

    def _run_all(self, batches: list[list[_Sequence]]) -> Iterator[list[Array]]:
        """A batch for each thread is quicker than all threads on each batch, where there are batches enough."""
        threads = allowed_threads()
        if threads == 1 or len(batches) < _BATCHES_PER_THREAD * threads:
            yield from map(partial(self._run, threads=threads), batches)
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(partial(self._run, threads=1), batches)
        finally:
            pool.shutdown(cancel_futures=True)

    def _run(self, batch: list[_Sequence], threads: int) -> list[Array]:
        """The vectors of each sequence's words."""
        result = self._sessions.run([sequence.pieces for sequence in batch], threads)[0]
        if np.ndim(result) != 3 or result.shape[:2] != (len(batch), len(batch[0].pieces)):
            raise CrfkitError("the encoder gives no vector for each piece. Export it for feature extraction.")
        means = []
        for (_, edges, _), by_piece in zip(batch, result, strict=True):
            sums = np.add.reduceat(by_piece[: edges[-1]], edges[:-1], dtype=np.float32)
            means.append(sums / np.diff(edges).astype(np.float32)[:, None])
        return means
