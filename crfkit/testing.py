"""The checks that the built-in plugins pass, for the authors of others. Each raises AssertionError.

Each takes a plugin's config block, as in `check_gradient({"@models": "mine.v1", "depth": 2})`.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.documents import from_tokens
from crfkit.models.base import Batch, Decoder
from crfkit.models.bias.partial_labels import holding
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.tagger import Tagger
from crfkit.pipelines.train.api import fit
from crfkit.pipelines.train.objective import ShardedObjective
from crfkit.pipelines.train.preparation import prepare

__all__ = ["check_enumeration", "check_gradient", "check_save_and_load", "check_trainer"]

Block = Mapping[str, Any]
_ROWS = [[("Ada", "N", "B-PER"), ("Li", "N", "I-PER"), ("ran", "V", "O")], [("Li", "N", "B-PER")]]
_SECTIONS = {"@features": "features", "@models": "model", "@trainers": "trainer"}


def check_enumeration(model: Block, tolerance: float = 1e-4, seed: int = 0) -> None:
    """A model's marginals, best path and span probabilities are those of exp(-loss) over every labelling."""
    blueprint, (batch,) = prepare(_config(model), _corpus())
    labels, starts, weights = blueprint.labels, batch.corpus.sentence_starts, _weights(blueprint.model.n_weights, seed)
    decode = blueprint.model.decoder(weights)
    labellings = _labellings(batch, len(labels), blueprint.config.model_type.other_columns)
    every = [
        one
        for one in labellings
        if not len(labels.illegal(one.labelling, starts)) or _is_possible(decode, one, len(labels))
    ]
    probabilities = np.exp([-ShardedObjective(blueprint.model, [one]).evaluate(weights)[0] for one in every])
    np.testing.assert_allclose(probabilities.sum(), 1, atol=tolerance, err_msg="the labellings' probabilities")
    decoding, paths = (
        decode(replace(batch, gold=None)),
        np.array([one.labelling for one in every]),
    )
    marginals = [np.bincount(column, probabilities, len(labels)) for column in paths.T]
    np.testing.assert_allclose(decoding.marginals(), marginals, atol=tolerance, err_msg="the marginals")
    if not blueprint.model.has_hidden_states:  # There the best path of states need not be the best labelling.
        np.testing.assert_array_equal(decoding.best_path(), paths[probabilities.argmax()], err_msg="the best path")
    spans: defaultdict[tuple, float] = defaultdict(float)
    for path, probability in zip(paths, probabilities, strict=True):
        for span in labels.spans(path, starts).tolist():
            spans[tuple(span)] += probability
    found = decoding.span_probabilities(np.array(list(spans)))
    np.testing.assert_allclose(found, list(spans.values()), atol=tolerance, err_msg="the spans' probabilities")


def check_gradient(model: Block, tolerance: float = 3e-3, seed: int = 0) -> None:
    """A model's gradient is the slope of its loss."""
    blueprint, batches = prepare(_config(model), _corpus())
    objective, weights = ShardedObjective(blueprint.model, batches), _weights(blueprint.model.n_weights, seed)
    tried, step = np.random.default_rng(seed).permutation(len(weights))[:300], 1 / 64
    nudges = (step * (np.arange(len(weights)) == index) for index in tried)
    slopes = [
        (objective.evaluate(weights + nudge)[0] - objective.evaluate(weights - nudge)[0]) / (2 * step)
        for nudge in nudges
    ]
    np.testing.assert_allclose(objective.evaluate(weights)[1][tried], slopes, atol=tolerance, err_msg="the gradient")


def check_save_and_load(plugin: Block) -> None:
    """A model trained with a feature, model or trainer plugin answers the same after it is saved and loaded."""
    tagger = fit(_config(plugin), _corpus())
    loaded, tokens = Tagger.from_bytes(tagger.to_bytes()), [("Zed", "N"), *(row[:2] for row in _ROWS[0])]
    np.testing.assert_equal(loaded.tag(tokens), tagger.tag(tokens), "the labels")
    np.testing.assert_equal(loaded.marginals(tokens), tagger.marginals(tokens), "the marginals")
    np.testing.assert_equal(loaded.to_bytes() == tagger.to_bytes(), True, "saving again gives the same file")


def check_trainer(trainer: Block) -> None:
    """A trainer fits a tiny corpus, and one seed gives one model."""
    first, second = (fit(_config(trainer), _corpus()) for _ in range(2))
    labels = first.tag_document([[row[:2] for row in rows] for rows in _ROWS])
    np.testing.assert_equal(labels, [[row[2] for row in rows] for rows in _ROWS], "the training labels")
    np.testing.assert_equal(first.to_bytes() == second.to_bytes(), True, "training again gives the same model")


def _config(plugin: Block) -> Config:
    sections: dict[str, Any] = {"features": {"word": {"@features": "column.v1", "window": [-1, 1]}}}
    section = next(name for key, name in _SECTIONS.items() if key in plugin)
    return Config.read(sections | {section: {"checked": plugin} if section == "features" else plugin})


def _corpus() -> Corpus:
    return replace(from_tokens(_ROWS, {"word": 0, "pos": 1, "label": 2}, one_document=True), label="label")


def _weights(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-0.7, 0.7, count).astype(np.float32)


def _labellings(batch: Batch, n_labels: int, others: tuple[str, ...]) -> Iterator[Batch]:
    corpus = batch.corpus
    sizes = [n_labels, *(len(corpus.columns[name].values) for name in others)]
    for gold, *rest in itertools.product(*(itertools.product(range(size), repeat=len(corpus)) for size in sizes)):
        columns = {
            name: Column(np.array(ids), corpus.columns[name].values) for name, ids in zip(others, rest, strict=True)
        }
        yield replace(batch, corpus=replace(corpus, columns=corpus.columns | columns), gold=np.array(gold, np.int32))


def _is_possible(decode: Decoder, batch: Batch, n_labels: int) -> bool:
    """Whether the model allows a labelling that breaks the scheme."""
    try:
        return bool(
            (decode(replace(batch, bias=holding(batch.labelling, n_labels))).best_path() == batch.labelling).all()
        )
    except (ArithmeticError, ValueError):
        return False
