"""Exact inference over all the ways to cut a batch of sequences into labelled segments."""

import numpy as np

from crfkit.inference import segments_kernels
from crfkit.inference.chain import NoPathError
from crfkit.inference.rows import empty_rows
from crfkit.inference.segments_kernels import Lattice

__all__ = ["Lattice", "Segmentations"]

Array = np.ndarray


class Segmentations:
    """The distribution over a lattice's segmentations or, with `maximise`, the best one alone.

    `expected` has the lattice's form, with each score's expected count in its place.
    """

    def __init__(self, lattice: Lattice, maximise: bool = False) -> None:
        tokens, sequences, (kinds, width) = len(lattice.scores), len(lattice.starts) - 1, lattice.steps[:-1].shape
        self._lattice, self._segments = lattice, empty_rows(tokens, len(lattice.lengths))
        before_given, last_kinds = empty_rows(tokens, kinds, width), empty_rows(sequences, width)
        running = np.zeros((kinds, tokens + int(np.diff(lattice.length_starts).max()) + 1), np.float32)
        self.log_z = np.empty(sequences)
        buffers = self._segments, before_given, last_kinds, running
        segments_kernels.forward(lattice, maximise, *buffers, empty_rows(width), self.log_z)
        if not np.isfinite(self.log_z).all():
            raise NoPathError(int(np.isfinite(self.log_z).argmin()))
        zeroed = {name: np.zeros_like(getattr(lattice, name)) for name in ("scores", "steps", "lengths", "extras")}
        self.expected = lattice._replace(**zeroed)
        segments_kernels.backward(lattice, *buffers, empty_rows(2, width), self.expected)

    def probabilities(self, segments: Array) -> Array:
        """The probability of each row of (first token, stop token, kind)."""
        firsts, stops, kinds = segments.T
        places = self._lattice.length_starts[kinds] + stops - firsts - 1
        fits = places < self._lattice.length_starts[kinds + 1]
        return np.minimum(self._segments[stops - 1, places * fits] * fits, 1.0, dtype=np.float64)
