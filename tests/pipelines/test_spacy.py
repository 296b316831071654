import json
import pickle
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import spacy
from spacy.tokens import Doc, Span
from spacy.training import Example

import crfkit
from crfkit.errors import CrfkitError
from tests.builders import ROOT, TEST, TRAIN, config_of, model_of, read, rows_of
from tests.fixtures.make import HERE, TOKENS
from tests.installing import install

TEXT = "Marta Okafor joined Halden Robotics in Oslo ."
ENTS = [("Marta Okafor", "PER"), ("Halden Robotics", "ORG"), ("Oslo", "LOC")]


def pipeline(path=None, **config):
    nlp = spacy.blank("xx")
    nlp.add_pipe("crfkit", config={"path": path and str(path), **config})
    return nlp


def ents(doc):
    return [(entity.text, entity.label_) for entity in doc.ents]


def python(*arguments, interpreter=sys.executable, cwd=None):
    result = subprocess.run([interpreter, *map(str, arguments)], capture_output=True, text=True, cwd=cwd)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def examples(nlp, path=TRAIN):
    golds = [Doc(nlp.vocab, [row[0] for row in rows], ents=[row[1] for row in rows]) for rows in rows_of(read(path))]
    return [Example(nlp.make_doc(gold.text), gold) for gold in golds]


def test_needs_no_import_and_costs_a_blank_pipeline_nothing_heavy(model):
    code = (
        "import spacy, sys; nlp = spacy.blank('xx'); print('numba' in sys.modules);"
        f"nlp.add_pipe('crfkit', config={{'path': {str(model)!r}}}); print(nlp({TEXT!r}).ents[0])"
    )
    assert python("-c", code) == "False\nMarta Okafor\n"


@pytest.mark.parametrize("path", sorted(HERE.glob("format-*/*.crfkit")), ids=lambda path: path.stem)
def test_every_model_type_gives_the_taggers_spans_and_confidences(path):
    doc, spans = pipeline(path)(" ".join(TOKENS)), crfkit.load(path).spans(TOKENS)
    found = doc.spans["sc"] if "nested" in path.stem else doc.ents
    assert [(e.start, e.end, e.label_, e._.confidence) for e in found] == spans
    assert all(0 < token._.confidence <= 1 for token in doc)
    assert doc.has_annotation("TAG") == ("factorial" in path.stem)


@pytest.mark.parametrize("text", ["", " ", "\n\n", f" {TEXT}\n", TEXT.replace(" ", " \n ")])
def test_empty_docs_and_whitespace(model, text):
    nlp = pipeline(model)
    doc = nlp(text)
    assert [token.text_with_ws for token in doc] == [token.text_with_ws for token in nlp.make_doc(text)]
    assert [(" ".join(words.split()), label) for words, label in ents(doc)] == (ENTS if text.strip() else [])
    assert all(token._.confidence > 0 for token in doc)


def test_sentence_marks_are_used(write, tmp_path):
    """Only its place at the start of a sentence makes an x an entity."""
    data = write("x B-FIRST\nx O\nx O\n. O\n\n" * 3)
    features = {"place": {"@features": "position.v1"}}
    crfkit.train(config_of(features, trainer={"c2": 0.01}), data=data).save(tmp_path / "model")
    nlp, text = pipeline(tmp_path / "model"), "x x x . \n x x x ."
    assert [entity.start for entity in nlp(text).ents] == [0]
    nlp.add_pipe("sentencizer", first=True)
    empty, doc = nlp.pipe(["", text])
    assert [entity.start for entity in doc.ents] == [0, 5]
    assert empty.ents == ()


@pytest.mark.parametrize(
    ("pattern", "label", "expected"),
    [("Halden", "LOC", ("Halden", "LOC")), ("Okafor joined", "ODD", ("Okafor joined", "ODD"))],
)
def test_earlier_entities_are_constraints_unless_overwritten(model, pattern, label, expected):
    docs = []
    for overwrite in (False, True):
        nlp = pipeline(model, overwrite=overwrite)
        nlp.add_pipe("entity_ruler", first=True).add_patterns([{"label": label, "pattern": pattern, "id": "kept"}])
        docs.append(nlp(TEXT))
    assert {expected, ENTS[2]} <= set(ents(docs[0]))
    assert [entity.id_ for entity in docs[0].ents if entity.text == pattern] == ["kept"]
    assert ents(docs[1]) == ENTS


def test_an_earlier_entity_informs_its_neighbours(write, tmp_path):
    crfkit.train(config_of(trainer={"c2": 0.01}), {"paths.train": write("x B-A\ny B-C\n\nx B-B\ny B-D\n")}).save(
        tmp_path / "model"
    )
    nlp = pipeline(tmp_path / "model")
    for given, expected in ("AC", "BD"):
        doc = nlp.make_doc("x y")
        doc.set_ents([Span(doc, 0, 1, given)], default="unmodified")
        assert nlp(doc).ents[1].label_ == expected


def test_span_groups_steering_and_details(model):
    doc = pipeline(model, target="spans", spans_key="found", n_best=2, marginals=True)(TEXT)
    assert [(span.text, span.label_) for span in doc.spans["found"]] == ENTS
    assert doc.ents == ()
    assert list(doc.spans["found"].attrs["scores"]) == [span._.crfkit_confidence for span in doc.spans["found"]]
    assert {"marginals", "n_best", "probability"} < set(doc.user_data["crfkit"]["crfkit"]["sentences"][0])
    assert pipeline(model, recall=-50.0)(TEXT).ents == ()
    for once, count in (([], 2), (["LOC"], 1)):
        doc = pipeline(model, once=once)("We flew from Oslo to Lima .")
        assert [entity.label_ for entity in doc.ents].count("LOC") == count


@pytest.mark.parametrize(("labels", "attribute"), [(("DET", "NOUN"), "pos_"), (("DT", "NN"), "tag_")])
def test_token_attributes_feed_a_later_model(write, tmp_path, labels, attribute):
    path = write(f"the {labels[0]} B-NP\ncat {labels[1]} I-NP\n\n" * 3)
    crfkit.train(config_of(corpus={"label": "pos"}), {"paths.train": path}).save(tmp_path / "first")
    crfkit.train("chunking", {"paths.train": path}).save(tmp_path / "second")
    nlp = pipeline(tmp_path / "second")
    with pytest.raises(CrfkitError, match=f"reads 'pos' from token.{attribute}, which nothing has set"):
        nlp("the cat")
    nlp.add_pipe("crfkit", "tags", first=True, config={"path": str(tmp_path / "first")})
    doc = nlp("the cat")
    assert tuple(getattr(token, attribute) for token in doc) == labels
    assert ents(doc) == [("the cat", "NP")]
    assert doc[0]._.tags_confidence != doc[0]._.confidence == doc[0]._.crfkit_confidence


def test_tags_from_another_set_are_pointed_out(write, tmp_path, caplog):
    crfkit.train("chunking", {"paths.train": write("the DT B-NP\ncat NN I-NP\n\n" * 3)}).save(tmp_path / "model")
    nlp = pipeline(tmp_path / "model")
    nlp(Doc(nlp.vocab, ["the", "cat"] * 3, tags=["da0", "nc"] * 3))
    assert "unlike the training data's" in caplog.text


def test_lemmas_morphology_and_vectors_are_read_from_the_doc(write):
    blocks = {"lemma": "column.v1", "morph": "column.v1", "vector": "numbers.v1"}
    config = "".join(
        f'[features.{name}]\n@features = "{plugin}"\ncolumn = "{name}"\n' for name, plugin in blocks.items()
    )
    nlp = pipeline(config=str(write(config + "[trainer]\nc2 = 0.01\n", "crf.cfg")), target="tag")
    for word, vector in {"a": [1, 0], "b": [0, 1], "near_a": [0.9, 0.1]}.items():
        nlp.vocab.set_vector(word, np.array(vector, np.float32))

    def doc(words, **more):
        return Doc(nlp.vocab, words, lemmas=["-", "-", "go", "-"], morphs=["A=0", "A=0", "A=0", "Number=Plur"], **more)

    nlp.update([Example(doc(["a", "b", "x", "x"]), doc(["a", "b", "x", "x"], tags=["A", "B", "GO", "PL"]))])
    assert [token.tag_ for token in nlp(doc(["near_a", "b", "y", "y"]))] == ["A", "B", "GO", "PL"]


def test_vectors_from_a_pipeline_travel_in_the_model(write, tmp_path):
    nlp = spacy.blank("xx")
    for word, vector in {"a": [1, 0], "b": [0, 1], "near_a": [0.9, 0.1]}.items():
        nlp.vocab.set_vector(word, np.array(vector, np.float32))
    nlp.to_disk(tmp_path / "vectors")
    features = {"v": {"@features": "vectors.v1", "pipeline": tmp_path / "vectors"}}
    saved = crfkit.train(config_of(features), {"paths.train": write("b B\n\na Z\n")}).to_bytes()
    shutil.rmtree(tmp_path / "vectors")
    assert crfkit.Tagger.from_bytes(saved).tag(["near_a"]) == ["Z"]


def test_disk_bytes_and_pickle_outlive_the_original_file(model, tmp_path):
    nlp = pipeline(shutil.copy(model, tmp_path / "model"))
    (tmp_path / "model").unlink()
    nlp.initialize()
    nlp.to_disk(tmp_path / "pipeline")
    copies = spacy.load(tmp_path / "pipeline"), pipeline().from_bytes(nlp.to_bytes()), pickle.loads(pickle.dumps(nlp))
    assert [ents(copy(TEXT)) for copy in copies] == [ENTS] * 3
    assert copies[0].pipe_labels["crfkit"] == ["LOC", "ORG", "PER"]
    with pytest.raises(CrfkitError, match="cannot read the model"):
        pipeline(tmp_path / "model")(TEXT)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_several_processes(model, write, method):
    script = f"""
import multiprocessing, spacy
if __name__ == "__main__":
    multiprocessing.set_start_method({method!r})
    nlp = spacy.blank("xx")
    nlp.add_pipe("crfkit", config={{"path": {str(model)!r}}})
    def found(**options):
        docs = nlp.pipe([{TEXT!r}, ""] * 8, batch_size=2, **options)
        return [(e.text, e._.confidence, e[0]._.confidence) for doc in docs for e in doc.ents]
    print(found() == found(n_process=2), len(found()))
"""
    assert python(write(script, "script.py")) == "True 24\n"


def test_training_in_python_equals_crfkit_train_and_waits_until_needed(tagger, monkeypatch):
    from crfkit.pipelines.train import api as training

    fits, fit = [], training.fit
    monkeypatch.setattr(training, "fit", lambda *given, **more: fits.append(1) or fit(*given, **more))
    nlp = pipeline()
    nlp.initialize(lambda: examples(nlp)[:10])
    for _ in range(2):
        assert "crfkit" in nlp.update(examples(nlp))
        assert nlp.evaluate(examples(nlp, TEST))["ents_f"] == pytest.approx(tagger.evaluate(TEST)["span"]["f1"])
    assert len(fits) == 1
    assert nlp.get_pipe("crfkit").tagger.summary["objective"] == pytest.approx(tagger.summary["objective"])


@pytest.mark.parametrize("target", ["ents", "spans"])
def test_misaligned_labels_are_not_o(target):
    nlp = pipeline(target=target)
    golds = [
        Doc(nlp.vocab, ["in", "India"], ents=["O", "B-LOC"]),
        *[Doc(nlp.vocab, ["in", "Indi", "a"], [True, False, False], ents=["O", "B-LOC", "O"])] * 9,
    ]
    for gold in golds:
        gold.spans["sc"] = list(gold.ents)
    nlp.initialize(lambda: [Example(nlp.make_doc(gold.text), gold) for gold in golds])
    doc = nlp("in India")
    assert [span.text for span in (doc.ents if target == "ents" else doc.spans["sc"])] == ["India"]


def test_spacy_train_evaluate_and_package(cli, tmp_path, tagger):
    for name, path in (("train", TRAIN), ("dev", TEST)):
        cli("convert", path, f"{name}.spacy")
    assert cli("train", "ner", "--paths.train", "train.spacy", "--json").json["objective"] == pytest.approx(
        tagger.summary["objective"]
    )
    python(
        "-m",
        "spacy",
        "train",
        ROOT / "examples/spacy/ner.cfg",
        "--paths.train",
        "train.spacy",
        "--paths.dev",
        "dev.spacy",
        "-o",
        "out",
    )
    python("-m", "spacy", "evaluate", "out/model-best", "dev.spacy", "--output", "scores.json")
    assert json.loads((tmp_path / "scores.json").read_text())["ents_f"] == pytest.approx(
        tagger.evaluate(TEST)["span"]["f1"]
    )
    (tmp_path / "packages").mkdir()
    python("-m", "spacy", "package", "out/model-best", "packages", "--name", "sample", "--build", "none")
    (source,) = (tmp_path / "packages").iterdir()
    assert "crfkit" in json.loads((source / "meta.json").read_text())["pipeline"]
    interpreter = install(tmp_path / "env", ROOT, source)
    shutil.rmtree("out")
    assert (
        python("-c", f"import spacy; print(spacy.load('xx_sample')({TEXT!r}).ents[0])", interpreter=interpreter)
        == "Marta Okafor\n"
    )


def test_spacy_train_after_a_tagger(cli, write, tmp_path):
    rows = (
        f"{word} {'NNP' if label != 'O' else 'X'} {label}\n" if word else "\n"
        for sentence in rows_of(read(TRAIN))
        for word, label in [*sentence, ("", "")]
    )
    cli("convert", write("".join(rows)), "train.spacy")
    paths = [
        "--paths.train",
        "train.spacy",
        "--paths.dev",
        "train.spacy",
        "--training.max_steps",
        "40",
        "--training.eval_frequency",
        "20",
    ]
    python("-m", "spacy", "train", ROOT / "examples/spacy/after_tagger.cfg", *paths, "-o", "out")
    nlp = spacy.load(tmp_path / "out/model-last")
    assert nlp.meta["performance"]["ents_f"] > 0.8
    assert "pos[0]:NNP" in model_of(nlp.get_pipe("crfkit").tagger).structure.index.names()


def confidences(tokens, entities):
    return [token._.confidence for token in tokens], [entity._.crfkit_confidence for entity in entities]


def test_confidences_move_with_the_text(model):
    nlp = pipeline(model)
    doc, other = nlp(TEXT), nlp("We met in Lima .")
    part = doc[3:].as_doc(copy_user_data=True)
    assert confidences(part, part.ents) == confidences(doc[3:], doc.ents[1:])
    with warnings.catch_warnings(action="error"):
        joined = Doc.from_docs([other, doc])
    expected = confidences([*other, *doc], other.ents + doc.ents)
    assert confidences(joined, joined.ents) == expected
    assert None not in expected[0] + expected[1]


def test_confidences_outlive_a_retokenizer(model):
    doc = pipeline(model)(TEXT)
    of_span, of_marta, of_oslo = doc.ents[0]._.confidence, doc[0]._.confidence, doc[6]._.confidence
    with doc.retokenize() as retokenizer:
        retokenizer.merge(doc.ents[0])
        retokenizer.split(doc[6], ["Os", "lo"], heads=[doc[0], doc[0]])
    assert doc.ents[0]._.confidence == of_span
    assert doc[0]._.confidence == of_marta
    assert doc[6]._.confidence == of_oslo


def test_a_second_component_leaves_the_firsts_confidences(model):
    nlp = pipeline(model)
    first = nlp(TEXT)
    nlp.add_pipe("crfkit", "second", config={"path": str(model)})
    doc = nlp(TEXT)
    assert [e._.confidence for e in doc.ents] == [e._.confidence for e in first.ents] != [1.0] * 3
    assert doc[0]._.confidence == first[0]._.confidence < 1


def test_a_component_under_a_new_name_has_its_extension(model):
    nlp = spacy.blank("xx")
    nlp.add_pipe("crfkit", "borrowed", source=pipeline(model))
    assert 0 < nlp(TEXT).ents[0]._.borrowed_confidence < 1
    nlp.rename_pipe("borrowed", "renamed")
    assert 0 < nlp(TEXT)[0]._.renamed_confidence < 1


@pytest.mark.parametrize(
    ("target", "assigns", "score"),
    [
        ("ents", "doc.ents", "ents_f"),
        ("tag", "token.tag", "tag_acc"),
        ("pos", "token.pos", "pos_acc"),
        ("spans", "doc.spans", "spans_sc_f"),
    ],
)
def test_score_weights_and_assigns_follow_the_target(target, assigns, score):
    sourcing = spacy.blank("xx")
    sourcing.add_pipe("crfkit", source=pipeline(target=target))
    for nlp in (pipeline(target=target), sourcing):
        assert {name: weight for name, weight in nlp.config["training"]["score_weights"].items() if weight} == {
            score: 1
        }
        assert nlp.analyze_pipes()["summary"]["crfkit"]["assigns"][0] == assigns


def test_two_sourced_components_keep_their_own_targets():
    source = pipeline(target="tag")
    source.add_pipe("crfkit", "second", config={"target": "spans"})
    nlp = spacy.blank("xx")
    for name in source.pipe_names:
        nlp.add_pipe(name, source=source)
    assert nlp.get_pipe_meta("crfkit").assigns == ["token.tag"]
    assert nlp.get_pipe_meta("second").assigns == ["doc.spans"]


def test_spacy_train_scores_a_tagger(cli, write, tmp_path):
    assert cli("convert", write("the DT\ncat NN\n\n" * 3), "tags.spacy").code == 0
    config = (ROOT / "examples/spacy/ner.cfg").read_text().replace('config = "ner"', 'target = "tag"')
    paths = ["--paths.train", "tags.spacy", "--paths.dev", "tags.spacy"]
    printed = python("-m", "spacy", "train", write(config, "tag.cfg"), *paths, cwd=tmp_path)
    assert printed.strip().split()[-2:] == ["100.00", "1.00"]


def test_update_continues_from_a_model_that_has_only_a_path(model, tmp_path):
    nlp = pipeline(model)
    nlp.initialize()
    nlp.update(
        [
            Example.from_dict(nlp.make_doc(f"We met on {day} ."), {"entities": [(10, 16, "DAY")]})
            for day in ("Monday", "Friday", "Sunday")
        ]
    )
    nlp.to_disk(tmp_path / "saved")
    for learnt in (nlp, spacy.load(tmp_path / "saved")):
        assert ents(learnt("We met on Friday .")) == [("Friday", "DAY")]
        assert ents(learnt(TEXT)) == ENTS


def test_update_says_why_it_cannot_continue(write, tmp_path):
    crfkit.train("ner", data=write("Ada PER\nran O\nhome O\n\n" * 3)).save(tmp_path / "bare")
    nlp = pipeline(tmp_path / "bare")
    with pytest.raises(CrfkitError, match="start_from"):
        nlp.update(examples(nlp))


def test_overwrite_leaves_no_old_entity_ids(model):
    nlp = pipeline(model, overwrite=True)
    doc = nlp.make_doc(TEXT)
    doc.ents = [Span(doc, 0, 3, "OLD", kb_id="Q1", span_id="rule-1"), Span(doc, 6, 7, "LOC", kb_id="Q2", span_id="r2")]
    doc = nlp(doc)
    assert ents(doc) == ENTS
    assert {token.ent_id_ + token.ent_kb_id_ for token in doc} == {""}


def test_an_entity_that_the_model_cannot_spell_does_not_change_other_docs(tmp_path):
    crfkit.train("ner_semi_markov", data=TRAIN).save(tmp_path / "model.crfkit")
    nlp = pipeline(tmp_path / "model.crfkit")

    def given(text, stop):
        doc = nlp.make_doc(text)
        doc.ents = [Span(doc, 0, stop, "PER")]
        return doc

    alone = nlp(given(TEXT, 2))
    _, together = nlp.pipe([given("a " * 40, 40), given(TEXT, 2)])
    assert ents(together) == ents(alone)
    assert [entity._.confidence for entity in together.ents] == [entity._.confidence for entity in alone.ents]
