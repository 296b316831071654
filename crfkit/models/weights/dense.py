"""The weights of dense vectors, as matrices to multiply them by."""

import numpy as np

from crfkit.corpus.corpus import ranges
from crfkit.features.encoding.attributes import EMPTY, VectorBundles
from crfkit.models.weights.table import WeightTable

Array = np.ndarray


class DenseProduct:
    """The linear map from a table's weights to the scores of some vectors, and its transpose."""

    def __init__(self, bundles: VectorBundles, table: WeightTable) -> None:
        self._vectors = bundles.vectors
        self._shape = len(bundles.attributes), table.width
        dimensions = np.flatnonzero(bundles.attributes != EMPTY)
        attributes = bundles.attributes[dimensions]
        firsts, stops = table.starts[attributes].astype(np.int64), table.starts[attributes + 1].astype(np.int64)
        self._weights = ranges(firsts, stops)
        self._places = np.repeat(dimensions, stops - firsts) * table.width + table.packed_outputs[self._weights]

    def score(self, weights: Array, rows: Array) -> None:
        """Fill `rows`, [vectors, outputs]."""
        if not len(self._weights):  # The vectors are attached elsewhere.
            rows.fill(0)
            return
        matrix = np.zeros(self._shape, np.float32)
        matrix.reshape(-1)[self._places] = weights[self._weights]
        np.matmul(self._vectors, matrix, out=rows)

    def add_gradient(self, row_gradients: Array, gradient: Array) -> None:
        """Add to `gradient` what the rows' gradients give."""
        if len(self._weights):
            gradient[self._weights] += (self._vectors.T @ row_gradients).reshape(-1)[self._places]
