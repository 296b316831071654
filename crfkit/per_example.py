"""How a trainer's compiled loop reaches a model's compiled code, with neither importing the other."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray
# What `example_terms` lists: the counts of some labellings' features, less the gold labelling's.
EXPECTED, BEST, NOTHING = range(3)


class Terms(NamedTuple):
    """Room for one example's sparse gradient. A weight may be listed more than once."""

    indices: Array  # uint32
    values: Array  # float32
    outcome: Array  # float64 [2]: the labellings' score (log Z, the best's, or 0) less gold's; and wrong labels


class Examples(NamedTuple):
    """Training sequences for trainers that take one at a time."""

    data: Any  # A named tuple whose class has an overload of `example_terms`. Its `base` is added to the weights.
    size: int
    terms: Terms
    is_negative: bool  # Whether any feature value is.
    thin: Callable[[Any, float, np.random.Generator], Any]  # Gives `data` with a share of its features dropped.


def example_terms(data: Any, example: int, against: int, weights: Array, scale: float, terms: Terms) -> int:
    """Fill `terms` under `weights * scale`, and return how many there are. Only kernels call it."""
    raise TypeError("example_terms is for compiled code, where the type of `data` chooses what runs")
