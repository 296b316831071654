"""Exact inference over all the ways to cut a batch of sequences into labelled segments."""

import numpy as np

from crfkit.inference import segments_kernels
from crfkit.inference.no_path import NoPathError
from crfkit.inference.rows import empty_rows
from crfkit.inference.segments_kernels import Lattice

__all__ = ["Lattice", "Segmentations"]

Array = np.ndarray
_CELLS_AT_ONCE = 2**22  # Each token needs kinds² of them, so sequences are solved a few at a time.


class Segmentations:
    """The distribution over a lattice's segmentations or, with `maximise`, the best one alone.

    `expected` has the lattice's form, with each score's expected count in its place.
    """

    def __init__(self, lattice: Lattice, maximise: bool = False) -> None:
        tokens, sequences, (kinds, width) = len(lattice.scores), len(lattice.starts) - 1, lattice.steps[:-1].shape
        self._lattice, self._segments = lattice, empty_rows(tokens, len(lattice.lengths))
        running = np.zeros((kinds, tokens + int(np.diff(lattice.length_starts).max()) + 1), np.float32)
        zeroed = {name: np.zeros_like(getattr(lattice, name)) for name in ("scores", "steps", "lengths", "extras")}
        self.log_z, self.expected = np.empty(sequences), lattice._replace(**zeroed)
        first = 0
        while first < sequences:
            reach = lattice.starts[first] + _CELLS_AT_ONCE // (kinds * width)
            stop = max(first + 1, int(np.searchsorted(lattice.starts, reach, "right")) - 1)
            part, log_z = lattice._replace(starts=lattice.starts[first : stop + 1]), self.log_z[first:stop]
            before_given = empty_rows(int(part.starts[-1] - part.starts[0]), kinds, width)
            buffers = self._segments, before_given, empty_rows(stop - first, width), running
            segments_kernels.forward(part, maximise, *buffers, empty_rows(width), log_z)
            if not np.isfinite(log_z).all():
                raise NoPathError(first + int(np.isfinite(log_z).argmin()))
            segments_kernels.backward(part, *buffers, empty_rows(2, width), self.expected)
            first = stop

    def probabilities(self, segments: Array) -> Array:
        """The probability of each row of (first token, stop token, kind)."""
        firsts, stops, kinds = segments.T
        places = self._lattice.length_starts[kinds] + stops - firsts - 1
        fits = places < self._lattice.length_starts[kinds + 1]
        return np.minimum(self._segments[stops - 1, places * fits] * fits, 1.0, dtype=np.float64)
