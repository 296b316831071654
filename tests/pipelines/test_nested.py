"""Overlapping spans, from a user's file to each kind of answer."""

import json
import pickle

import pytest
import spacy
from spacy import displacy
from spacy.tokens import DocBin
from spacy.training import Example

import crfkit
from crfkit.errors import CrfkitError
from crfkit.pipelines.config.config_file import ConfigFile
from tests.builders import TEST, TRAIN
from tests.nested_data import as_columns, as_jsonl, by_character, by_token, layers_of
from tests.pipelines.test_spacy import python

HELD_OUT = by_token(12, seed=1)
HEAD = ["The", "head", "of", "the", "Bank", "of", "Oslo", "spoke", "."]


@pytest.fixture(scope="module")
def nested():
    return crfkit.train("ner_nested", data=by_character())


@pytest.fixture
def saved(nested, tmp_path):
    nested.save(tmp_path / "nested.crfkit")
    return tmp_path / "nested.crfkit"


@pytest.fixture
def data(write):
    return write(as_jsonl(by_character()), "data.jsonl")


def triples(spans):
    return [span[:3] for span in spans]


def test_every_kind_of_overlap_is_learnt_and_given_in_reading_order(nested):
    for (words, by_words), (text, by_offsets) in zip(HELD_OUT, by_character(12, seed=1), strict=True):
        assert triples(nested.spans(words)) == by_words
        assert triples(nested.tag_text(text)) == by_offsets
        assert all(0.3 < span.confidence <= 1 for span in nested.spans(words))


def test_every_path_gives_the_same_spans(nested):
    texts = [text for text, _ in by_character(12, seed=1)] + [""]
    assert nested.tag_texts(texts) == [nested.tag_text(text) for text in texts]
    assert nested.spans(HEAD, constraints={}) == nested.spans(HEAD)
    assert pickle.loads(pickle.dumps(nested)).spans(HEAD) == nested.spans(HEAD)
    assert nested.spans([]) == []


def test_one_label_a_token_is_that_of_the_outermost_spans(nested):
    for words, spans in HELD_OUT:
        assert nested.tag(words) == layers_of(words, spans)[0]
    labels = nested.tag(HEAD)
    assert [max(row, key=row.get) for row in nested.marginals(HEAD)] == labels
    (best, probability), (_, second) = nested.n_best(HEAD, 2)
    assert best == labels
    assert probability == pytest.approx(nested.probability(HEAD, labels))
    assert second < probability


def test_constraints_and_steering_choose_the_outermost_spans_and_keep_the_inner_ones(nested):
    inner = [(4, 7, "ORG"), (6, 7, "LOC")]
    assert triples(nested.spans(HEAD, constraints=dict.fromkeys(range(4), "O"))) == inner
    assert triples(nested.steered(posterior=True).spans(HEAD)) == [(0, 7, "PER"), *inner]
    assert nested.steered(recall=-1000).spans(HEAD) == []
    twice = [*HEAD, "It", "rained", "on", "Bo", "."]
    assert nested.tag(twice).count("B-PER") == 2
    assert nested.steered(once=["PER"]).tag(twice).count("B-PER") == 1


def test_explain_covers_the_inner_spans(nested, cli, saved):
    oslo = nested.explain(HEAD)[6]
    assert oslo["label"] == "I-PER"
    assert [row["label"] for row in oslo["inner"]] == ["I-ORG", "B-LOC"]
    for row in (oslo, *oslo["inner"]):
        assert row["margin"] > 0
        assert row["runner_up"] != row["label"]
        assert sum(block["score"] for block in row["blocks"]) == pytest.approx(row["margin"], abs=0.01)
    assert "Oslo, in an inner span: B-LOC over" in cli("explain", saved, " ".join(HEAD)).out
    assert cli("inspect", saved).code == 0


def test_flat_data_gives_flat_spans_as_good_as_a_chains(tagger):
    flat = crfkit.train("ner_nested", data=TRAIN)
    scores = flat.evaluate(TEST)["span"]
    assert scores["f1"] >= tagger.evaluate(TEST)["span"]["f1"] - 0.03
    assert scores["inner"]["support"] == 0


def test_any_config_takes_the_model_type_and_a_chain_refuses_to_keep(data):
    tagger = crfkit.train("ner", {"model.@models": "nested.v1"}, data=data)
    assert len(tagger.spans(HEAD)) == 3
    with pytest.raises(CrfkitError, match=r"linear_chain.v1 does not support overlapping spans. Use nested.v1"):
        crfkit.train("ner", {"corpus.overlapping": "keep"}, data=data)


def test_the_presets_options_for_an_encoder_wait_until_there_is_one(cli, data):
    assert cli("init", "mine.cfg", "--preset", "ner_nested").code == 0
    for source in ("ner_nested", "mine.cfg"):
        assert "encoder" not in ConfigFile.read(source).values["features"]
        block = ConfigFile.read(source, {"paths.encoder": "small"}).values["features"]["encoder"]
        assert block == {"@features": "encoder.v2", "path": "small", "window": [-1, 1], "scale": 2.5}
    assert "must name its plugin" in cli("train", "mine.cfg", data, "--features.encoder.layer", 3).err


def test_training_on_from_flat_data_keeps_the_overlaps(saved):
    more = [(["Gita", "slept"], ["B-PER", "O"])] * 3
    tagger = crfkit.train("ner_nested", {"training.start_from": str(saved)}, data=more)
    assert triples(tagger.spans(HEAD)) == [(0, 7, "PER"), (4, 7, "ORG"), (6, 7, "LOC")]


def test_shards_on_disk_and_threads_give_the_same_model(data, tmp_path):
    plain = crfkit.train("ner_nested", data=data, threads=1)
    assert crfkit.train("ner_nested", data=data, threads=2).to_bytes() == plain.to_bytes()
    sharded = crfkit.train("ner_nested", {"training.shards": str(tmp_path / "shards")}, data=data)
    assert triples(sharded.spans(HEAD)) == triples(plain.spans(HEAD))


@pytest.mark.parametrize("from_text", [False, True])
def test_outer_and_inner_spans_are_scored_apart(nested, from_text):
    text = " ".join(HEAD)
    # The model finds PER, ORG in it and LOC in that. Here the PER is missing, and "of" is said to be a LOC.
    gold = [(16, 28, "ORG"), (21, 23, "LOC"), (24, 28, "LOC")]
    scores = nested.evaluate([(text, gold)], from_text=from_text)
    span = scores["span"]
    assert span["precision"] == span["recall"] == pytest.approx(2 / 3)
    assert span["outer"] == {"precision": 0, "recall": 1, "f1": 0, "support": 1}
    assert span["inner"] == {"precision": 1, "recall": 0.5, "f1": pytest.approx(2 / 3), "support": 2}
    assert span["per_label"]["LOC"]["support"] == 2
    assert sum(row["count"] for row in scores["calibration"]["bins"]) == 3
    assert scores["token"]["accuracy"] == pytest.approx(2 / 9)


def test_a_gold_kind_that_the_model_lacks_is_missed(nested):
    span = nested.evaluate([(HEAD, [(0, 7, "PER"), (1, 2, "ROLE")])])["span"]
    assert span["per_label"]["ROLE"] == {"precision": 0, "recall": 0, "f1": 0, "support": 1}
    assert span["strict"]["recall"] == 0.5


@pytest.mark.parametrize("name", ["data.jsonl", "data.conll"])
def test_a_flat_preset_says_how_many_spans_it_loses(cli, write, name):
    content = as_jsonl(by_character(6)) if name.endswith("jsonl") else as_columns(by_token(6))
    result = cli("train", "ner", write(content, name), "-o", "flat.crfkit")
    assert result.code == 0
    assert "6 overlapping spans are lost where each token has one label. The preset ner_nested" in result.err
    assert "overlapping" not in cli("train", "ner_nested", name, "-o", "nested.crfkit").err


def test_evaluate_cv_and_compare_count_every_span(cli, data, saved):
    printed = cli("evaluate", saved, data).out
    assert "inner spans" in printed
    assert "outer spans" in printed
    folds = cli("cv", "ner_nested", data, "--folds", 2, "--json").json
    assert folds["span"]["inner"]["support"] == 40
    assert folds["span"]["inner"]["recall"] > 0.9
    assert "inner spans" in cli("cv", "ner_nested", data, "--folds", 2).out
    cli("train", "ner", data, "-o", "flat.crfkit")
    compared = cli("compare", "flat.crfkit", saved, data, "--json").json
    assert compared["a"] == pytest.approx(2 * 80 / (80 + 140), abs=0.01)  # It finds the 80 outermost of 140.
    assert compared["b"] == 1


def test_the_report_draws_spans_inside_one_another(cli, write, saved, tmp_path):
    gold = [(0, 28, "PER"), (16, 28, "ORG"), (21, 34, "<b>")]
    assert (
        cli("evaluate", saved, write(as_jsonl([(" ".join(HEAD), gold)]), "gold.jsonl"), "--html", "page.html").code == 0
    )
    page = (tmp_path / "page.html").read_text()
    right = '<mark class="right" style="--height: 2">The head of the <mark class="right" style="--height: 1">Bank'
    assert f"{right} of <mark>Oslo<b>LOC</b></mark><b>ORG</b></mark><b>PER</b></mark> spoke" in page
    # The span that crosses is drawn in two parts.
    assert f"{right} <mark>of Oslo<b>&lt;b&gt;</b></mark><b>ORG</b></mark><b>PER</b></mark> <mark>spoke<b>" in page
    assert "<th>inner spans</th>" in page


def test_auto_learns_overlaps_unless_they_are_a_few_slips(write, caplog):
    only_presets = ["columns", "features", "lexicons", "margins", "models", "penalties", "pretrained"]
    tagger = crfkit.auto(write(as_columns(by_token(120)), "data.conll"), skip=only_presets)
    assert len(tagger.spans(HEAD)) == 3
    flat = [example for example in by_character(600) if "rained" in example[0]]
    tagger = crfkit.auto([*flat, by_character(1)[0]], skip=only_presets)
    assert tagger.config["model"]["@models"] == "linear_chain.v1"
    assert "1 overlapping span is lost where each token has one label. To learn them all, pass" in caplog.text


def test_suspects_include_an_inner_span_that_was_left_out(cli, write):
    examples = by_character(120)
    examples[4] = examples[4][0], examples[4][1][:2]
    data = write(as_jsonl(examples), "data.jsonl")
    (suspect,) = cli("check", data, "--config", "ner_nested", "--suspects", 1, "--json").json["suspects"]
    assert suspect["line"] == 5
    assert suspect["proposed"] == "LOC"


def test_a_student_learns_the_inner_spans_of_its_teacher(nested):
    gold = [example for example in by_character() if "head" not in example[0]]
    student = crfkit.distill(nested, [text for text, _ in by_character(120, seed=2)], gold)
    assert triples(student.spans(HEAD)) == triples(nested.spans(HEAD))


def spacy_examples(nlp, key="sc"):
    return [Example.from_dict(nlp.make_doc(text), {"spans": {key: spans}}) for text, spans in by_character()]


def test_spacy_gets_a_span_group_with_scores_or_the_outermost_entities(nested, saved):
    nlp = spacy.blank("en")
    nlp.add_pipe("crfkit", config={"path": str(saved)})
    doc = nlp(" ".join(HEAD))
    group = doc.spans["sc"]
    assert [(span.start, span.end, span.label_) for span in group] == triples(nested.spans(HEAD))
    assert list(group.attrs["scores"]) == pytest.approx([span.confidence for span in nested.spans(HEAD)])
    assert [span._.confidence for span in group] == list(group.attrs["scores"])
    assert not doc.ents
    assert all(kind in displacy.render(doc, style="span") for kind in ("PER", "ORG", "LOC"))
    assert nlp.evaluate(spacy_examples(nlp))["spans_sc_f"] == 1

    nlp.replace_pipe("crfkit", "crfkit", config={"path": str(saved), "target": "ents"})
    assert [entity.label_ for entity in nlp(" ".join(HEAD)).ents] == ["PER"]


def test_spacy_trains_from_a_span_group(caplog):
    nlp = spacy.blank("en")
    nlp.add_pipe("crfkit", config={"config": "ner_nested", "spans_key": "mine"})
    nlp.initialize(lambda: spacy_examples(nlp, "mine"))
    assert nlp.evaluate(spacy_examples(nlp, "mine"))["spans_mine_f"] == 1
    assert "overlap" not in caplog.text

    nlp.replace_pipe("crfkit", "crfkit", config={"target": "spans"})
    nlp.initialize(lambda: spacy_examples(nlp))
    assert nlp.evaluate(spacy_examples(nlp))["spans_sc_r"] < 0.6
    assert "60 overlapping spans are lost" in caplog.text


@pytest.mark.slow
def test_spacy_train_reports_the_score_of_spans(write, tmp_path):
    nlp = spacy.blank("en")
    DocBin(docs=[example.reference for example in spacy_examples(nlp)]).to_disk(tmp_path / "train.spacy")
    base = '[nlp]\nlang = "en"\npipeline = ["crfkit"]\n[components]\n[components.crfkit]\nfactory = "crfkit"\n'
    write(base + 'config = "ner_nested"\n[training]\nmax_epochs = 1\n', "base.cfg")
    python("-m", "spacy", "init", "fill-config", "base.cfg", "config.cfg", cwd=tmp_path)
    paths = ["--paths.train", "train.spacy", "--paths.dev", "train.spacy"]
    assert "SPANS_SC_F" in python("-m", "spacy", "train", "config.cfg", "-o", "out", *paths, cwd=tmp_path)
    assert json.loads((tmp_path / "out/model-best/meta.json").read_text())["performance"]["spans_sc_f"] == 1
    assert len(spacy.load(tmp_path / "out/model-best")(" ".join(HEAD)).spans["sc"]) == 3


def test_litbank_is_learnt_and_calibrated_and_reads_alike_from_columns(corpora):
    tagger = crfkit.train("ner_nested", data=corpora / "litbank/train")
    scores = tagger.evaluate(corpora / "litbank/dev")
    assert scores["span"]["f1"] > 0.62
    assert scores["span"]["inner"]["recall"] > 0.62
    assert scores["calibration"]["expected_error"] < 0.05
    for folder in ("test", "columns"):
        span = tagger.evaluate(corpora / "litbank" / folder)["span"]
        assert span["outer"]["support"] == 1289
        assert span["inner"]["support"] == 159
