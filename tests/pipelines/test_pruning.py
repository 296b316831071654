"""Zero weights are left out of a model file, and the model stays the same."""

import numpy as np
import pytest

import crfkit
from crfkit.pipelines.storage.trained_model import TrainedModel
from tests.builders import TEST, TRAIN, config_of, model_of, read, rows_of

FEATURES = {
    "word": {"@features": "column.v1", "window": [-1, 1], "conjunctions": [[-1, 0], [-1, 0, 1]]},
    "spelling": {"@features": "orthography.v1"},
}
CASES = {
    "chain": {},
    "edges": {"features.word.attach": "both"},
    "induced": {"training.induce_rounds": 3},
    "second order": {"model.@models": "second_order.v1"},
    "semi-Markov": {"model.@models": "semi_markov.v1"},
    "skip chain": {"model.@models": "skip_chain.v1"},
    "factorial": {"model.@models": "factorial.v1", "model.column": "pos"},
    "nothing left": {"trainer.c1": 1e6},
}


def named_weights(model):
    names, attributes = model.structure.model.weight_names(), [*model.structure.index.names(), None]
    keys = zip(names.attributes.tolist(), names.numbers.tolist(), strict=True)
    weights = zip(keys, model.weights.tolist(), strict=True)
    return {(attributes[attribute], names.outputs[output]): weight for (attribute, output), weight in weights if weight}


@pytest.mark.parametrize("case", CASES)
def test_the_pruned_model_is_smaller_and_the_same(case):
    def with_case(rows):
        return [(row[0], "title" if row[0].istitle() else "other") for row in rows]

    data = [(with_case(rows), [row[-1] for row in rows]) for rows in rows_of(read(TRAIN))]
    overrides = {"trainer.c1": 0.2, "trainer.max_iterations": 25} | CASES[case]
    whole = crfkit.train(config_of(FEATURES), overrides, data=data)
    pruned = crfkit.Tagger.from_bytes(whole.to_bytes())
    before, after = model_of(whole), model_of(pruned)
    assert named_weights(after) == named_weights(before)
    assert len(after.weights) < 0.9 * len(before.weights)
    assert (after.structure.index.n_attributes < before.structure.index.n_attributes / 2) == (case != "induced")
    for tokens in map(with_case, rows_of(read(TEST))[:10]):
        for ours, theirs in zip(pruned.marginals(tokens), whole.marginals(tokens), strict=True):
            assert ours == pytest.approx(theirs, abs=1e-5)


def test_a_checkpoint_keeps_every_weight():
    model = model_of(crfkit.train(config_of(FEATURES), {"trainer.c1": 0.2, "trainer.max_iterations": 5}))
    assert (model.weights == 0).any()
    assert np.array_equal(TrainedModel.from_bytes(model.to_bytes(prune=False)).weights, model.weights)
