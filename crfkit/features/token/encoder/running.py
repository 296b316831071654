"""Running a transformer over sequences of words."""

import itertools
import logging
import time
from collections.abc import Iterator, Sequence

import numpy as np

from crfkit.errors import CrfkitError
from crfkit.features.token.encoder.graph import Graph
from crfkit.features.token.encoder.pieces import Pieces, Window, windows_of
from crfkit.features.token.encoder.sessions import Sessions

Array = np.ndarray
_PIECES_IN_A_BATCH = 768
_SECONDS_BETWEEN_REPORTS = 5
_WORDS_WORTH_A_REPORT = 2000
_INTEGERS = {"tensor(int64)": np.int64, "tensor(int32)": np.int32}

logger = logging.getLogger(__name__)


class Transformer:
    """Gives each word a vector of length 1: the direction of the sum over its pieces. Threads may share it.

    Args:
        graph: An ONNX model with one output, [sequences, pieces, dimensions].
        most_pieces: How long a sequence may be, with its special pieces.
    """

    def __init__(self, graph: bytes, pieces: Pieces, most_pieces: int) -> None:
        self._sessions = Sessions(graph)
        self._pieces = pieces
        self._room = most_pieces - len(pieces.before) - len(pieces.after)
        parsed = Graph(graph)
        self._pieces_in_a_batch = _PIECES_IN_A_BATCH if parsed.takes_batches else 0
        self._may_pad = "attention_mask" in parsed.inputs
        self._progress = _Progress()

    def encode(self, words: Sequence[str], starts: Sequence[int]) -> Array:
        """float32 [words, dimensions]. Each sequence starts at one of `starts`, which end with the number of words."""
        pieces = list(map(self._pieces.of_word, words))
        piece_starts = list(itertools.accumulate(map(len, pieces), initial=0))
        all_pieces = list(itertools.chain.from_iterable(pieces))
        windows = [
            each for bounds in itertools.pairwise(starts) for each in windows_of(piece_starts, *bounds, self._room)
        ]
        vectors = np.empty((len(words), 0), np.float32)
        for batch in self._batches(windows, piece_starts):
            started = time.perf_counter()
            results = self._run([all_pieces[piece_starts[each.first] : piece_starts[each.stop]] for each in batch])
            if not vectors.shape[1]:
                vectors = np.empty((len(words), results.shape[2]), np.float32)
            for (first, _, kept), result in zip(batch, results, strict=True):
                edges = (
                    np.array(piece_starts[kept.start : kept.stop + 1]) - piece_starts[first] + len(self._pieces.before)
                )
                vectors[kept.start : kept.stop] = np.add.reduceat(result[: edges[-1]], edges[:-1], dtype=np.float32)
            if len(words) >= _WORDS_WORTH_A_REPORT:
                self._progress.add(sum(len(each.kept) for each in batch), time.perf_counter() - started)
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
        return vectors

    def _batches(self, windows: list[Window], piece_starts: list[int]) -> Iterator[list[Window]]:
        """Windows of about one length go together, so that little is padding.

        A graph with no attention mask would read padding as text, so its batches are of exactly one length.
        """

        def length(window: Window) -> int:
            return piece_starts[window.stop] - piece_starts[window.first] + 2

        windows = sorted(windows, key=length, reverse=True)
        done = 0
        while done < len(windows):
            size = max(1, self._pieces_in_a_batch // length(windows[done]))
            batch = windows[done : done + size]
            if not self._may_pad:
                batch = [window for window in batch if length(window) == length(batch[0])]
            yield batch
            done += len(batch)

    def _run(self, sequences: list[list[int]]) -> Array:
        framed = [[*self._pieces.before, *pieces, *self._pieces.after] for pieces in sequences]
        longest = max(map(len, framed))
        ids = np.array([pieces + [0] * (longest - len(pieces)) for pieces in framed])
        positions = np.tile(np.arange(longest), (len(framed), 1))
        mask = positions < np.array(list(map(len, framed)))[:, None]
        known = {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids, "position_ids": positions}
        session = self._sessions.current()
        inputs = {}
        for wanted in session.get_inputs():
            if wanted.name not in known:
                raise CrfkitError(
                    f"the encoder wants an input {wanted.name!r}. Use one that takes only {', '.join(known)}."
                )
            inputs[wanted.name] = known[wanted.name].astype(_INTEGERS.get(wanted.type, np.int64))
        try:
            (result,) = session.run(None, inputs)
        except Exception as error:  # ONNX Runtime's errors share no other base.
            raise CrfkitError(
                f"the encoder failed on {longest} pieces: {error!s:.200} "
                "Check that tokenizer.json is this model's, or lower `most_pieces`."
            ) from None
        if np.ndim(result) != 3 or result.shape[:2] != ids.shape:
            raise CrfkitError("the encoder gives no vector for each piece. Export it for feature extraction.")
        return result


class _Progress:
    """Says every few seconds how far a long job has come."""

    def __init__(self) -> None:
        self._n_words = 0
        self._seconds = self._reported = 0.0

    def add(self, n_words: int, seconds: float) -> None:
        self._n_words += n_words
        self._seconds += seconds
        if self._seconds - self._reported >= _SECONDS_BETWEEN_REPORTS:
            self._reported = self._seconds
            logger.info("Encoded %s words, %s a second.", f"{self._n_words:,}", f"{self._n_words / self._seconds:,.0f}")
