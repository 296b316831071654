"""What the first half of training hands to the second."""

from dataclasses import dataclass

import numpy as np

from crfkit.pipelines.storage.structure import Structure
from crfkit.pipelines.train.objective import SummedObjective

Array = np.ndarray


@dataclass(frozen=True)
class Problem:
    """An optimisation problem, ready for a trainer.

    Attributes:
        structure: Which features, labels and weights exist.
        objective: The loss on the training data.
        start: The weights to start from.
        anchor: The weights that the penalty pulls towards, if those are not 0.
    """

    structure: Structure
    objective: SummedObjective
    start: Array
    anchor: Array | None = None
