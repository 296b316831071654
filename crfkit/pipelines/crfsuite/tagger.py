"""A tagger with the methods of python-crfsuite's, for code that reaches into `CRF.tagger_`."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from crfkit.pipelines.tagger import Tagger


class CrfsuiteTagger:
    def __init__(self, model: Tagger) -> None:
        self.model = model
        self.set([])

    def labels(self) -> list[str]:
        return self.model.labels

    def set(self, xseq: Sequence) -> None:
        self._tokens = xseq
        self._marginals: list[dict[str, float]] = []

    def tag(self, xseq: Sequence | None = None) -> list[str]:
        if xseq is not None:
            self.set(xseq)
        return self.model.tag(self._tokens)

    def marginal(self, y: str, pos: int) -> float:
        self._marginals = self._marginals or self.model.marginals(self._tokens)
        return self._marginals[pos][y]

    def probability(self, yseq: Sequence[str]) -> float:
        return self.model.probability(self._tokens, yseq)

    def info(self) -> SimpleNamespace:
        return self._info

    @cached_property
    def _info(self) -> SimpleNamespace:
        blueprint, weights = self.model._blueprint, self.model._scaled_weights
        names, attributes = (
            blueprint.model.weight_names(),
            [name.removeprefix("given[0]:") for name in blueprint.index.names()],
        )
        used = np.flatnonzero(weights)
        states, transitions = {}, {}
        for attribute, output, weight in zip(*(values[used].tolist() for values in (*names[:2], weights)), strict=True):
            if attribute >= 0:
                states[attributes[attribute], names.outputs[output]] = weight
            elif " → " in names.outputs[output]:
                transitions[tuple(names.outputs[output].split(" → ", 1))] = weight
        return SimpleNamespace(
            state_features=states,
            transitions=transitions,
            attributes={name: str(number) for number, name in enumerate(dict.fromkeys(name for name, _ in states))},
            labels={name: str(number) for number, name in enumerate(self.labels())},
        )
