"""Labels that are numbers, and those that CoNLL-U leaves unspecified."""

import json

import pytest

import crfkit
from crfkit.errors import DataError
from tests.builders import CASES, as_text, read

TWO_LISTS = CASES / "files/two-label-lists"


def info_of(**names):
    return json.dumps({"features": {key: {"feature": {"names": each}} for key, each in names.items()}})


def records(**tags):
    return (json.dumps({"tokens": ["Ada", "left", "Oslo"], **tags}) + "\n") * 3


def conllu_of(*tags):
    rows = (f"{number}\tw{number}\t_\tNOUN\t{tag}\t_\t_\t_\t_\t_\n" for number, tag in enumerate(tags, 1))
    return "".join(rows) + "\n"


def test_test_data_is_named_by_its_own_list():
    tagger = crfkit.train("ner", data=TWO_LISTS / "train/data.jsonl")
    assert tagger.evaluate(TWO_LISTS / "test/data.jsonl")["span"]["f1"] == 1


def test_each_training_file_is_named_by_its_own_list():
    files = [TWO_LISTS / part / "data.jsonl" for part in ("train", "test")]
    assert as_text(read(list(map(str, files)))) == " | ".join(as_text(read(file)) for file in files)


@pytest.mark.parametrize("key", ["chunk_tags", "roles"])
def test_the_names_are_those_of_the_key_that_was_asked_for(cli, write, key):
    entities, chunks = ["O", "B-PER", "B-LOC"], ["B-VP", "B-NP"]
    write(info_of(ner_tags=entities, **{key: chunks}), "train/dataset_info.json")
    write(info_of(ner_tags=entities, **{key: chunks[::-1]}), "test/dataset_info.json")
    train = write(records(ner_tags=[1, 0, 2], **{key: [1, 0, 1]}), "train/data.jsonl")
    test = write(records(ner_tags=[1, 0, 2], **{key: [0, 1, 0]}), "test/data.jsonl")
    assert cli("train", "ner", train, "--corpus.@readers", "json.v1", "--corpus.label_key", key).code == 0
    assert set(crfkit.load("model.crfkit").labels) == set(chunks)
    assert cli("evaluate", "model.crfkit", test, "--json").json["span"]["f1"] == 1
    reader = f"json:label_key={key}"
    assert cli("evaluate", "model.crfkit", test, "--input-format", reader, "--json").json["span"]["f1"] == 1


def test_numbers_with_no_list_beside_them_are_named_as_in_training_and_that_is_said(cli, write):
    cli("train", "ner", TWO_LISTS / "train/data.jsonl")
    result = cli("evaluate", "model.crfkit", write((TWO_LISTS / "train/data.jsonl").read_text(), "a.jsonl"), "--json")
    assert result.json["span"]["f1"] == 1
    assert "named as in training" in result.err


def test_configurations_that_disagree_are_not_guessed_between(write):
    lists = {"en": ["O", "B-PER", "B-LOC"], "de": ["O", "B-LOC", "B-PER"]}
    write(json.dumps({name: json.loads(info_of(tags=each)) for name, each in lists.items()}), "dataset_infos.json")
    assert as_text(read(write(records(tags=[1, 0, 2]), "de.jsonl"))).startswith("Ada/B-LOC")
    with pytest.raises(DataError, match="number their labels differently"):
        read(write(records(tags=[1, 0, 2]), "train.jsonl"))


@pytest.mark.parametrize(
    "names", ["names.txt", "names.json", '["[PAD]", "O", "B-PER", "B-LOC"]', "[PAD],O,B-PER,B-LOC"]
)
def test_a_list_may_hold_pad(cli, write, names):
    write("[PAD]\nO\nB-PER\nB-LOC\n[CLS]\n", "names.txt")
    write('["[PAD]", "O", "B-PER", "B-LOC"]', "names.json")
    data = write(records(tags=[2, 1, 3]), "data.jsonl")
    result = cli("train", "ner", data, "--corpus.label_names", names)
    assert result.code == 0, result.err
    assert crfkit.load("model.crfkit").tag(["Ada", "left", "Oslo"]) == ["B-PER", "O", "B-LOC"]
    assert cli("check", data, "--label-names", names, "--json").json["train"]["scheme"] == "iob2"


def test_an_underscore_is_no_xpos_label(write):
    tagger = crfkit.train("pos", {"corpus.label": "xpos"}, data=write(conllu_of("NN", "_", "VB") * 3, "a.conllu"))
    assert tagger.labels == ["NN", "VB"]


def test_a_file_with_no_xpos_says_so(write):
    with pytest.raises(DataError, match=r"a\.conllu:1: every label is unknown"):
        crfkit.train("pos", {"corpus.label": "xpos"}, data=write(conllu_of("_", "_") * 3, "a.conllu"))


@pytest.mark.parametrize(("tags", "column"), [(["NNP", "VBD"], 4), (["PROPN", "VERB"], 3)])
def test_only_universal_tags_are_written_as_upos(cli, write, tags, column):
    data = write(f"Ada {tags[0]}\nleft {tags[1]}\n\n" * 3, "tags.conll")
    cli("train", "pos", data)
    cli("convert", data, "tags.conllu")
    tagged = cli("tag", "model.crfkit", "--output-format", "conllu", stdin="Ada left").out
    for text in (tagged, (data.parent / "tags.conllu").read_text()):
        rows = [line.split("\t") for line in text.splitlines() if "\t" in line][:2]
        assert [row[column] for row in rows] == tags
        assert [row[7 - column] for row in rows] == ["_", "_"]
