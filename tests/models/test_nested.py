"""nested.v1 against enumeration and finite differences, on spans that overlap in every way."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crfkit
from crfkit.errors import ModelFileError
from crfkit.inference import NoPathError
from crfkit.inference.automaton import Paths, make_automaton
from crfkit.inference.automaton_kernels import ArcScores
from crfkit.models.base import Bias
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Examples, Files
from crfkit.pipelines.storage import model_file
from crfkit.pipelines.train.building import assemble
from crfkit.pipelines.train.featurising import featurise
from crfkit.pipelines.train.objective import ShardedObjective
from tests.builders import WORDS, assert_gradient_matches_differences, dense_scores, model_of, random_weights

EXAMPLES = [
    ("a b c", [(0, 3, "X"), (0, 2, "X"), (1, 2, "Y")]),  # Inside its own kind, three deep.
    ("c a", [(0, 2, "X"), (0, 2, "Y")]),  # On the same words.
    ("b b a", [(0, 2, "Y"), (1, 3, "Y")]),  # Crossing.
    ("a c", []),
]


def build(examples=EXAMPLES, **model):
    config = Config.read({"features": WORDS, "model": {"@models": "nested.v1", **model}})
    listed = [(text.split(), spans) for text, spans in examples]
    return assemble(config, featurise(config, Examples(listed, "data")))


def spans_in(layers, labels):
    """Read BILOU in plain Python. None if some layer breaks it, or if one span is there twice."""
    spans = []
    for layer in layers:
        opened = None
        for token, label in enumerate(layer):
            prefix, _, kind = labels.names[label].partition("-")
            if (prefix in "IL") != (opened is not None) or (opened and opened[1] != kind):
                return None
            if prefix in "BU":
                opened = token, kind
            if prefix in "LU":
                spans.append((opened[0], token + 1, labels.kind_names.index(kind)))
                opened = None
        if opened:
            return None
    return spans if len(set(spans)) == len(spans) else None


def enumerate_labellings(model, attributes, weights, bias):
    """Every legal sequence of joined labels, as its layers, its spans and its score."""
    joined = model.joined
    scores = dense_scores(attributes, model.nodes, weights[: len(model.nodes)])[:, : joined.n_scores]
    by_label = scores @ joined.counts.T + weights[len(model.nodes) :] + bias[:, joined.rows[:, 0]]
    for path in itertools.product(range(len(joined)), repeat=len(scores)):
        layers = joined.rows[list(path)].T.tolist()
        if (spans := spans_in(layers, joined.labels)) is not None:
            yield layers, spans, by_label[range(len(path)), path].sum()


@given(st.integers(0, 1000), st.sampled_from([0, 2]), st.sampled_from([0.5, 8.0]))
def test_inference_matches_enumeration(seed, sentence, size):
    built = build()
    model, batch = built.structure.model, built.batches[0].sentence(sentence)
    weights = random_weights(model, seed, size)
    bias = np.random.default_rng(seed).choice([0, 1, -np.inf], (3, len(model.joined.labels)), p=[0.6, 0.3, 0.1])
    bias[:, model.joined.labels.names.index("O")] = 0
    layers, spans, scores = zip(*enumerate_labellings(model, batch.attributes, weights, bias), strict=True)
    log_z = np.logaddexp.reduce(scores)
    probabilities = np.exp(scores - log_z)
    decoding = model.decoder(weights)(replace(batch, gold=None, bias=Bias.of(bias)))

    assert decoding.log_z()[0] == pytest.approx(log_z, abs=1e-3)
    assert [decoding.best_path().tolist(), *decoding.inner_layers().tolist()] == layers[np.argmax(scores)]
    outermost = np.array(layers)[:, 0]
    marginals = [np.bincount(labels, probabilities, bias.shape[1]) for labels in outermost.T]
    np.testing.assert_allclose(decoding.marginals(), marginals, atol=1e-4)
    expected = defaultdict(float)
    for own, probability in zip(spans, probabilities, strict=True):
        for span in own:
            expected[span] += probability
    every = [(*bounds, kind) for bounds in itertools.combinations(range(4), 2) for kind in range(2)]
    found = decoding.span_probabilities(np.array(every))
    np.testing.assert_allclose(found, [expected[span] for span in every], atol=1e-4)


def test_the_loss_is_the_negative_log_probability_of_all_the_gold_spans():
    built = build()
    model, weights = built.structure.model, random_weights(built.structure.model, 0)
    for number, (text, gold) in enumerate(EXAMPLES):
        batch = built.batches[0].sentence(number)
        bias = np.zeros((len(text.split()), len(model.joined.labels)))
        labellings = list(enumerate_labellings(model, batch.attributes, weights, bias))
        gold_layers = [batch.gold.tolist(), *batch.inner_layers.tolist()]
        ((spans, gold_score),) = [(spans, score) for layers, spans, score in labellings if layers == gold_layers]
        assert sorted(spans) == sorted((first, stop, "XY".index(kind)) for first, stop, kind in gold)
        loss = model.loss(batch).add_gradient(weights, np.zeros_like(weights))
        assert loss == pytest.approx(np.logaddexp.reduce([score for *_, score in labellings]) - gold_score, abs=1e-3)


@pytest.mark.parametrize("margins", [(0.0, 0.0), (1.0, 2.0)])
@given(seed=st.integers(0, 1000))
def test_the_gradient_matches_finite_differences(margins, seed):
    built = build(EXAMPLES * 3, pairs="all")  # More sentences than lanes.
    batches = [replace(built.supervision, margins=margins).with_margins(batch) for batch in built.batches]
    model = built.structure.model
    assert_gradient_matches_differences(ShardedObjective(model, batches), random_weights(model, seed), tolerance=1e-2)


def test_partial_labels_sum_over_what_is_unknown_and_hold_the_known_inner_spans(write):
    rows = "a B-X B-Y\nb I-X O\nc ? ?\n\nc B-X O\na I-X B-Y\n"
    config = Config.read({"features": WORDS, "model": {"@models": "nested.v1"}}, {"paths.train": write(rows)})
    built = assemble(config, featurise(config, Files.from_train(config)))
    model, batch = built.structure.model, built.batches[0].sentence(0)
    weights, labels = random_weights(model, 1), built.structure.labels
    labellings = list(enumerate_labellings(model, batch.attributes, weights, np.zeros((3, len(labels)))))

    def fits(layers):
        outer, inner = ([labels.names[label] for label in layer[:2]] for layer in layers)
        return outer in (["B-X", "I-X"], ["B-X", "L-X"]) and inner == ["U-Y", "O"]

    expected = np.logaddexp.reduce([score for *_, score in labellings])
    expected -= np.logaddexp.reduce([score for layers, _, score in labellings if fits(layers)])
    objective = ShardedObjective(model, [batch])
    assert objective.evaluate(weights)[0] == pytest.approx(expected, abs=1e-3)
    with_margins = replace(built.supervision, margins=(1.0, 1.0)).with_margins(built.batches[0])
    assert_gradient_matches_differences(ShardedObjective(model, [with_margins]), weights)


@given(st.lists(st.integers(0, 6), max_size=30), st.integers(0, 1000))
def test_a_sequence_has_the_same_results_in_any_lane(lengths, seed):
    automaton = build().structure.model.joined.automaton
    rng, starts = np.random.default_rng(seed), np.cumsum([0, *lengths])
    scores = rng.normal(size=(starts[-1], automaton.columns.max() + 1)).astype(np.float32)
    rows, ids = rng.normal(size=(3, len(automaton.sources))), rng.integers(3, size=starts[-1], dtype=np.int32)
    together = Paths(automaton, starts, ArcScores(scores, rows, ids))
    best, marginals = together.best_arcs(), together.expected(automaton.by_column).by_set
    for number, (first, stop) in enumerate(itertools.pairwise(starts)):
        alone = Paths(automaton, np.array([0, stop - first]), ArcScores(scores[first:stop], rows, ids[first:stop]))
        assert alone.log_z()[0] == pytest.approx(together.log_z()[number])
        assert alone.best_arcs().tolist() == best[first:stop].tolist()
        np.testing.assert_allclose(alone.expected(automaton.by_column).by_set, marginals[first:stop], atol=1e-6)


def test_the_first_sequence_with_no_path_is_named():
    # State 1 is reached by arc 2 and left by arc 1. The second row allows only arc 2, so nothing can end on it.
    automaton = make_automaton(np.array([0, 1, 0]), np.array([0, 0, 1]), np.zeros((3, 2), int), n_columns=1)
    rows = np.array([[0, 0, 0], [-np.inf, -np.inf, 0]])
    ids = np.array([1, 0, 0, 0, 1, 1], np.int32)
    paths = Paths(automaton, np.array([0, 2, 2, 5, 6]), ArcScores(np.zeros((6, 1), np.float32), rows, ids))
    for ask in (paths.best_arcs, paths.log_z):
        with pytest.raises(NoPathError) as raised:
            ask()
        assert raised.value.sequence == 2


@pytest.mark.parametrize("size", [1, 1000])
def test_a_very_long_sequence_keeps_its_probabilities(size):
    built = build()
    model, structure = built.structure.model, built.structure
    corpus = Examples([(list("abc") * 7000, [])], "data").read_for_training(structure.config)
    decoding = model.decoder(random_weights(model, 0, size))(structure.batch(corpus))
    np.testing.assert_allclose(decoding.marginals().sum(axis=1), 1, atol=1e-3)
    spans = structure.labels.spans(decoding.best_path(), corpus.sentence_starts)
    assert len(spans) > 100
    assert (decoding.span_probabilities(spans) > 0).all()


def test_a_kind_seen_inside_another_may_be_anywhere_in_it_and_in_no_other():
    names = build([("a b c d", [(0, 3, "X"), (1, 2, "Y"), (3, 4, "Z")])]).structure.model.joined.names()
    assert {"B-X + B-Y", "L-X + L-Y", "I-X + I-Y", "U-X + U-Y"} < set(names)
    assert not [name for name in names if "+" in name and ("Z" in name or name.endswith("X"))]


def test_max_depth_drops_the_deepest_spans_and_says_how_many(caplog):
    model = build(max_depth=2).structure.model
    assert model.joined.depth == 2
    assert "data[0], token 1: this span is in too deep a layer to be learnt (1 such in all)" in caplog.text


@pytest.mark.parametrize("damage", [lambda rows: rows + 100, lambda rows: rows[:0], lambda rows: rows[:, :0]])
def test_damaged_joined_labels_are_refused(damage):
    tagger = crfkit.train("ner_nested", data=[(text.split(), spans) for text, spans in EXAMPLES])
    arrays = model_of(tagger)._arrays(prune=False)
    arrays["model/joined"] = damage(arrays["model/joined"])
    with pytest.raises(ModelFileError, match="joined"):
        crfkit.Tagger.from_bytes(model_file.pack(arrays))
