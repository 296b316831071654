"""Carrying weights from one model to another, by what they mean."""

from typing import NamedTuple

import numpy as np

from crfkit.features.encoding.index import FeatureIndex
from crfkit.models.base import Model
from crfkit.models.weight_names import WeightNames
from crfkit.pipelines.storage.structure import Blueprint

Array = np.ndarray
_GONE = -2


class Carried(NamedTuple):
    weights: Array
    lost: int  # Weights other than 0 that have no place in the new model.


def names_in(index: FeatureIndex, earlier: Blueprint) -> WeightNames:
    """An earlier model's weight names, with their attributes numbered as in `index`."""
    numbers = {name: number for number, name in enumerate(index.names())}
    renumbered = np.array([*(numbers.get(name, _GONE) for name in earlier.index.names()), -1])
    names = earlier.model.weight_names()
    return names._replace(attributes=renumbered[names.attributes])


def carry_over(names: WeightNames, weights: Array, model: Model) -> Carried:
    """The weights of `model`: those that have one of `names` take its value, and the rest are 0."""
    new = model.weight_names()
    outputs = {name: number for number, name in enumerate(dict.fromkeys([*new.outputs, *names.outputs]))}

    def keys(some: WeightNames) -> Array:
        return some.attributes * len(outputs) + np.array([outputs[name] for name in some.outputs], int)[some.numbers]

    _, places, sources = np.intersect1d(keys(new), keys(names), return_indices=True)
    carried = np.zeros(model.n_weights, np.float32)
    carried[places] = weights[sources]
    return Carried(carried, int(np.count_nonzero(weights) - np.count_nonzero(carried)))
