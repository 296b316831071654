"""Softmax-margin training: wrong labels get a head start that the right one must beat."""

from typing import NamedTuple

import numpy as np

from crfkit.corpus.labels import OUTSIDE, Labels
from crfkit.models.linear.cells import add_at

Array = np.ndarray


class Margins(NamedTuple):
    wrong: float = 0.0  # For any wrong label.
    miss: float = 0.0  # More, for O inside a gold span.

    def apply(self, scores: Array, gold: Array, labels: Labels) -> None:
        if self.wrong:
            add_at(scores, gold, -self.wrong)
        if self.miss and OUTSIDE in labels.names:
            outside = labels.names.index(OUTSIDE)
            scores[:, outside] += np.float32(self.miss) * ((gold != outside) & (gold >= 0))
