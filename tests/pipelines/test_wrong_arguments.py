"""A caller's slip gets an error of crfkit's that names the argument, and never a bare one or a wrong answer."""

import numpy as np
import pytest

import crfkit
from crfkit import metrics

PAIRS = [(["Ada", "Li", "spoke"], ["B-PER", "I-PER", "O"]), (["to", "Oslo"], ["O", "B-LOC"])] * 3
WORDS = ["Ada", "spoke"]
X, Y = [[{"w": "a"}, {"w": "b"}]], [["B-X", "O"]]
SLIPS = {
    "string key": (lambda tagger: tagger.tag(WORDS, constraints={"0": "B-PER"}), "`constraints` has the key '0'"),
    "number as label": (lambda tagger: tagger.tag(WORDS, constraints={0: 3}), "`constraints` has 3"),
    "one label": (lambda tagger: tagger.tag(WORDS, constraints="O"), "`constraints` cannot be 'O'"),
    "dict for many": (lambda tagger: tagger.tag_many([WORDS], constraints={0: "O"}), "`constraints` as a list"),
    "record as sentence": (lambda tagger: tagger.tag({"tokens": WORDS}), "not a list of tokens"),
    "dict as token": (lambda tagger: tagger.tag([{"word": "Ada"}]), "token 0: {'word': 'Ada'}"),
    "texts by id": (lambda tagger: tagger.tag_texts({"a": "Ada spoke"}), "`texts` cannot be"),
    "no sentences": (lambda tagger: tagger.tag_many(None), "`sentences` cannot be None"),
    "no document": (lambda tagger: tagger.tag_document(3), "`sentences` cannot be 3"),
    "threads": (lambda tagger: tagger.tag_many([WORDS], threads="2"), "threads = '2'"),
    "n": (lambda tagger: tagger.n_best(WORDS, None), "n = None"),
    "labels": (lambda tagger: tagger.probability(WORDS, [0, 1]), "`labels` cannot be"),
    "recall": (lambda tagger: tagger.steered(recall="high"), "recall = 'high'"),
    "once": (lambda tagger: tagger.steered(once=True), "`once` cannot be True"),
    "descriptor": (lambda tagger: tagger.save(True), "`path` cannot be True"),
    "load": (lambda _: crfkit.load(None), "`path` cannot be None"),
    "bytes": (lambda _: crfkit.Tagger.from_bytes("model.crfkit"), "`data` cannot be"),
    "config": (lambda _: crfkit.train(None, data=PAIRS), "`config` cannot be None"),
    "progress": (lambda _: crfkit.train("ner", data=PAIRS, progress=True), "`progress` cannot be True"),
    "endless": (lambda _: crfkit.auto(PAIRS, seconds=float("inf")), "`seconds` cannot be inf"),
    "seconds": (lambda _: crfkit.auto(PAIRS, seconds="60"), "`seconds` cannot be '60'"),
    "overrides": (lambda _: crfkit.auto(PAIRS, overrides=["a"]), "`overrides` cannot be"),
    "X": (lambda _: crfkit.CRF().fit(None, Y), "`X` cannot be None"),
    "weights": (lambda _: crfkit.CRF().fit(X, Y, sample_weight="a"), "`sample_weight` cannot be"),
    "flat numbers": (lambda _: metrics.flat_classification_report(np.arange(2), np.arange(2)), "`y_true` must hold"),
    "flat strings": (lambda _: metrics.flat_accuracy_score(["B-PER"], ["B-LOC"]), "`y_true` must hold"),
    "misaligned": (lambda _: metrics.flat_accuracy_score([["O"], []], [[], ["O"]]), "sequence 0 has 1 labels"),
    "too few": (lambda _: metrics.sequence_accuracy_score(Y * 2, Y), "`y_true` has 2 sequences"),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_named(tagger, name):
    call, message = SLIPS[name]
    with pytest.raises(crfkit.CrfkitError) as raised:
        call(tagger)
    assert message in str(raised.value)


def test_beside_lists_a_string_is_a_sequence_of_labels():
    assert metrics.flat_accuracy_score(["BME", "S"], [["B", "M", "S"], ["S"]]) == 0.75


@pytest.mark.parametrize(
    "call",
    [
        lambda tagger: tagger.tag_text("b b a"),
        lambda tagger: tagger.tag_texts(["b b a"]),
        lambda tagger: tagger.explain("b b a"),
        lambda tagger: tagger.evaluate(list(zip(X, Y, strict=True)), from_text=True),
    ],
)
def test_a_model_of_feature_dicts_takes_no_text(call):
    with pytest.raises(crfkit.CrfkitError, match="this model takes feature dicts"):
        call(crfkit.CRF().fit(X, Y).model_)


def test_a_collection_needs_only_getitem(tagger):
    class Sentences:
        def __getitem__(self, number):
            return [WORDS][number]

    assert tagger.tag_many(Sentences()) == [tagger.tag(WORDS)]
