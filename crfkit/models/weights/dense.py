"""The weights of dense vectors, as matrices to multiply them by."""

from collections.abc import Sequence

import numpy as np

from crfkit.corpus.corpus import ranges
from crfkit.cpus import one_blas_thread
from crfkit.features.encoding.attributes import EMPTY, VectorBundles
from crfkit.models.weights.table import WeightTable

Array = np.ndarray


class DenseProduct:
    """The linear map from a table's weights to the scores of some vectors, and its transpose.

    Args:
        offsets: The bundles of one matrix at each offset of its window. A product is limited by reading the
            matrix, so one product serves them all.
    """

    def __init__(self, offsets: Sequence[VectorBundles], table: WeightTable) -> None:
        self._vectors = offsets[0].vectors
        self._shape = self._vectors.shape[1], len(offsets) * table.width
        by_dimension = np.column_stack([bundles.attributes for bundles in offsets]).ravel()
        used = np.flatnonzero(by_dimension != EMPTY)
        attributes = by_dimension[used]
        firsts, stops = table.starts[attributes].astype(np.int64), table.starts[attributes + 1].astype(np.int64)
        self._weights = ranges(firsts, stops)
        self._places = np.repeat(used, stops - firsts) * table.width + table.packed_outputs[self._weights]

    def score(self, weights: Array, rows: Array) -> None:
        """Fill `rows`, [vectors × offsets, outputs], in which each vector's rows are together."""
        if not len(self._weights):  # The vectors are attached elsewhere.
            rows.fill(0)
            return
        matrix = np.zeros(self._shape, np.float32)
        matrix.reshape(-1)[self._places] = weights[self._weights]
        with one_blas_thread():
            np.matmul(self._vectors, matrix, out=rows.reshape(-1, self._shape[1]))

    def add_gradient(self, row_gradients: Array, gradient: Array) -> None:
        """Add to `gradient` what the rows' gradients give."""
        if len(self._weights):
            by_vector = row_gradients.reshape(-1, self._shape[1])
            with one_blas_thread():
                by_place = self._vectors.T @ by_vector
            gradient[self._weights] += by_place.reshape(-1)[self._places]
