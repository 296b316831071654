"""What the estimator's `predict` returns."""

from collections.abc import Callable
from typing import Any

import numpy as np


class Predictions(list):
    """A list, as sklearn-crfsuite gave before version 0.4, that also serves where its later arrays do."""

    def tolist(self) -> list:
        """A plain list."""
        return list(self)

    def __array_function__(self, function: Callable[..., Any], types: Any, args: tuple, kwargs: dict[str, Any]) -> Any:
        """To NumPy it is a list. But `cross_val_predict` concatenates several, whose sequences differ in length."""
        args, kwargs = _as_lists(args), {name: _as_lists(value) for name, value in kwargs.items()}
        if function is np.concatenate and all(isinstance(part, list) for part in args[0]):
            sequences = [sequence for part in args[0] for sequence in part]
            if all(isinstance(sequence, list) for sequence in sequences) and len(set(map(len, sequences))) > 1:
                return np.fromiter(sequences, object, len(sequences))
        return function(*args, **kwargs)


def _as_lists(value: Any) -> Any:
    if isinstance(value, Predictions):
        return list(value)
    return type(value)(map(_as_lists, value)) if type(value) in (list, tuple) else value
