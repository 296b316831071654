"""The files in tests/cases/files, each read with no option, and what the commands then do with them."""

import json
import logging
from pathlib import Path

import conllu
import pytest

import crfkit
from tests.builders import CASES, as_text, read

FILES = CASES / "files"
ADA = "Ada/B-PER met/O Bob/O in/O Oslo/O"
BEIJING = "我/O 在/O 北/B-LOC 京/I-LOC"
NEW_YORK = "We/O flew/O to/O New/B-LOC York/I-LOC on/O Monday/O ./O"
# Each file's right reading, and what a warning must say. With None there must be no warning.
READINGS = {
    "label-first/in.bio": (
        "find/O noodle/B-Dish soup/I-Dish near/O the/B-Place harbour/I-Place | any/O cheap/B-Price pies/B-Dish",
        None,
    ),
    "label-not-last/in.iob2": ("Mira/B-PER left/O Oslo/B-LOC ./O", None),
    "nested-last-column/in.tsv": ("Die/O Bank/B-ORG Bremen/I-ORG ruft/O Mira/B-PER", "1 overlapping span is lost"),
    "header-with-comments/in.tsv": ("Mira/B-pers left/O Oslo/B-loc ./O", None),
    "label-studio-csv/in.csv": ("Mira/B-PER left/O town/O ./O | We/O are/O in/O Oslo/B-LOC ./O", None),
    "doccano-utf16/doccano.jsonl": (
        "🎉/O 🎉/O 🎉/O 🎉/O Ada/B-PER met/O Bob/B-PER and/O Eve/O in/O Oslo/O on/O Monday/O morning/O",
        ":1: the offsets fit whether",
    ),
    "doccano-utf16/doccano2.jsonl": ("🎉/O Ada/O met/O Bob/O in/O Oslo/B-LOC", None),
    "utf16-offsets/in.jsonl": ("🎉/O 🎉/O 🎉/O Bo/B-PER is/O in/O Oslo/O now/O", "offsets=characters"),
    "utf16-offsets/past-end.jsonl": ("🎉/O We/O love/O Oslo/B-LOC", None),
    "prodigy-binary/prodigy_binary.jsonl": ("Ada/B-PER met/? Bob/? in/? Oslo/B-LOC", None),
    "prodigy-binary/prodigy_spanreject.jsonl": (ADA, None),
    "label-studio/ls_hyper.json": (ADA, None),
    "label-studio/ls_key.json": (ADA, None),
    "label-studio/ls_tax.json": (ADA, None),
    "label-studio/ls_min_ner.json": (ADA, None),
    "label-studio/ls_min.json": ("Ada/B-ORG met/O Bob/O in/O Oslo/O | Nothing/O here/O", "several annotations"),
    "label-studio/ls_skipped.json": (f"Ada/? met/? Bob/? in/? Oslo/? | {ADA}", "no annotation"),
    "spacy-to-json/spacy_tojson.jsonl": (ADA, None),
    "brat-newline/b/a.ann": (NEW_YORK, None),
    "brat-newline/nl.jsonl": (NEW_YORK, None),
    "conllu/u.conllu": ("Ada/? flew/VERB", None),
    "comment-with-tabs/in.tsv": ("Mira/B-PER wohnt/O in/O Bremen/B-LOC", None),
    "empty-token/in.conll": ("Mira/B-PER waves/O | Bye/O Oslo/B-LOC", "in.conll:3: '\\tO' has no word"),
    "bad-byte/in.conll": (f"{BEIJING} | {BEIJING} | {BEIJING} | ���/? ���/?", "in.conll:16: some bytes"),
    "cr-in-token/in.conll": ("a/O b\rc/B-X d/O", None),
    "ragged-features/in.txt": ("2021/B-DAT 年/I-DAT に/O 来る/O", "in.txt:1:"),
    "one-bad-span/in.jsonl": ("Mira/O left/O Oslo/B-LOC | Bo/O left/O Rome/?", "in.jsonl:2: the span (8, 13"),
    "numbers-as-floats/in.jsonl": ("Mira/B-PER left/O Oslo/B-LOC", None),
    "quoted-spans/in.jsonl": (
        "Mira/B-PER left/O Oslo/B-LOC | Annabel/O met/O Ann/B-PER in/O Bern/?",
        "in.jsonl:3: the LOC 'Berne' is not found",
    ),
    "json-span-shapes/span-pair.json": ("Mira/O left/O Oslo/B-LOC", None),
    "json-span-shapes/by-label.json": ("我/O 住/O 在/O 北/B-address 京/I-address", None),
    "dataturks/in.json": ("Mira/O left/O Oslo/B-LOC", None),
    "rasa-json/in.json": ("book/O a/O table/O in/O Oslo/B-city", None),
    "webanno-tsv/in.tsv": ("Mira/B-PER Holt/I-PER left/O Oslo/B-LOC", None),
    "pubtator/in.txt": ("Gout/B-Disease in/O cats/O ./O | We/O saw/O gout/B-Disease twice/O ./O", None),
}


def train(cli, preset, path, *flags):
    result = cli("train", preset, "--paths.train", path, "--trainer.c2", "0.01", *flags)
    assert result.code == 0, result.err
    return result


@pytest.mark.parametrize("name", READINGS)
def test_a_file_reads_rightly(name, caplog):
    expected, warning = READINGS[name]
    assert as_text(read(FILES / name)) == expected
    warnings = " ".join(record.message for record in caplog.records if record.levelno >= logging.WARNING)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize("name", READINGS)
def test_a_model_scores_and_tags_the_file_that_it_was_trained_on(name, cli):
    train(cli, "ner", FILES / name)
    assert cli("evaluate", "model.crfkit", FILES / name, "--json").json["token"]["accuracy"] == 1
    tagged = cli("tag", "model.crfkit", FILES / name).out
    words = [line.split("\t")[0] for line in tagged.split("\n") if line and "DOCSTART" not in line]
    assert words == [word.replace("\r", " ") for word in read(FILES / name).words.strings()]


@pytest.mark.parametrize(
    ("name", "documents"),
    [("prodigy-binary/prodigy_binary.jsonl", 1), ("label-studio/ls_min.json", 2), ("pubtator/in.txt", 1)],
)
def test_a_text_is_one_document(name, documents):
    assert read(FILES / name).n_documents == documents


def test_the_first_column_can_be_named_as_the_labels():
    assert as_text(read(FILES / "label-first/in.bio", label=0)) == READINGS["label-first/in.bio"][0]


@pytest.mark.parametrize("command", ["train", "check", "evaluate"])
def test_a_command_says_in_one_line_how_it_read_and_names_other_spans(cli, command):
    path = FILES / "nested-last-column/in.tsv"
    result = train(cli, "ner", path)
    if command != "train":
        result = cli(command, *["model.crfkit"] * (command == "evaluate"), path)
    (line,) = [line for line in (result.err + result.out).splitlines() if "is read as" in line]
    assert "the words are column 0 (Die, Bank, Bremen), and the labels column 1 (O, B-ORG, I-ORG)" in line
    assert "also spans in column 2 (O, B-LOC). To learn from it, set `label` to 2" in line
    assert as_text(read(path, label=2)) == "Die/O Bank/O Bremen/B-LOC ruft/O Mira/O"


def test_entities_in_misc(cli):
    path = FILES / "conllu-ner-in-misc/in.conllu"
    assert read(path, label="name").labels.strings() == ["B-PER", "O", "O", "B-LOC"]
    train(cli, "pos", path)
    assert crfkit.load("model.crfkit").labels == ["ADP", "PROPN", "VERB"]
    train(cli, "ner", path)
    assert crfkit.load("model.crfkit").labels == ["B-LOC", "B-PER", "O"]
    assert cli("evaluate", "model.crfkit", path, "--json").json["span"]["f1"] == 1
    Path("wrong.conllu").write_text(path.read_text().replace("B-PER", "O").replace("B-LOC", "B-PER"))
    assert cli("tag", "model.crfkit", "wrong.conllu", "--output-format", "conllu").out == path.read_text()


def test_bare_entity_labels(cli):
    folder = FILES / "bare-entity-labels"
    train(cli, "ner", folder / "train.tsv")
    tagged = cli("tag", "model.crfkit", folder / "raw.txt", "--output-format", "inline").out
    assert tagged == "<PERSON>Mira Holt</PERSON> joined <ORG>Acme Tools</ORG>.\n"
    span = cli("evaluate", "model.crfkit", folder / "train.tsv", "--json").json["span"]
    assert span["f1"] == 1
    assert sum(row["support"] for row in span["per_label"].values()) == 6
    converted = cli("convert", folder / "train.tsv", "--scheme", "iob2").out.split()
    assert converted[1:12:2] == ["B-PERSON", "I-PERSON", "O", "B-ORG", "I-ORG", "O"]


def test_a_span_over_a_line_break_is_written_as_fragments(cli):
    assert cli("convert", FILES / "brat-newline/nl.jsonl", "out", "--output-format", "brat").code == 0
    assert Path("out/000001.ann").read_text() == "T1\tLOC 11 14;15 19\tNew York\n"


def test_conllu_comes_back_line_for_line_but_for_the_predicted_column(cli, write):
    path = FILES / "conllu/ud.conllu"
    assert read(path).texts == ["Vino del mar."]
    assert cli("convert", path, "--output-format", "conllu").out == path.read_text()
    train(cli, "pos", path, "--corpus.label", "xpos")
    wrong = write(path.read_text().replace("\tvm\t", "\tnc\t").replace("\tda\t", "\t_\t"))
    tagged = cli("tag", "model.crfkit", wrong, "--output-format", "conllu").out
    assert tagged == path.read_text()
    (sentence,) = conllu.parse(tagged)
    assert [token["xpos"] for token in sentence] == ["vm", None, "sp", "da", None, "nc", "fp"]
    unknown = FILES / "conllu/u.conllu"
    assert cli("convert", unknown, "--output-format", "conllu").out == unknown.read_text()


@pytest.mark.parametrize("form", ["jsonl", "inline", "brat", "spacy", "conll"])
def test_nameless_spans_read_back(cli, form):
    path = FILES / "nameless-spans/train.conll"
    train(cli, "ner", path)
    assert cli("tag", "model.crfkit", path, "--output", "out", "--output-format", form).code == 0
    found = cli("check", "out", "--json").json["train"]
    n_spans = sum(count for label, count in found["labels"].items() if label[0] == "B")
    assert found["sentences"] == 4
    assert found["tokens"] == 12
    assert n_spans == 4
    assert cli("evaluate", "model.crfkit", "out", "--json").json["span"]["f1"] == 1


def test_a_span_with_an_empty_label_is_nameless(write):
    path = write(json.dumps({"text": "The cat sat", "spans": [{"start": 0, "end": 7, "label": ""}]}))
    assert as_text(read(path)) == "The/B-SPAN cat/I-SPAN sat/O"


@pytest.mark.parametrize(("first", "later"), [("B", "I"), ("B_W", "I_W")])
def test_per_token_f1_can_fall_where_labels_are_only_prefixes(first, later):
    words = ["a", "b", "c", "d"]
    tagger = crfkit.train("ner", {"trainer.c2": 0.01}, data=[(words, [first, later, first, later])] * 3)
    token = tagger.evaluate([(words, [first, first, first, later])])["token"]
    assert token["f1"] == 0.75
    assert set(token["per_label"]) == {first, later}


def test_strict_scores_and_accuracy_are_of_the_tags_as_written(cli):
    train(cli, "ner", FILES / "strict-span-score/train.conll")
    result = cli("evaluate", "model.crfkit", FILES / "strict-span-score/gold.conll", "--json")
    scores = result.json
    assert scores["token"]["accuracy"] == 0.5
    assert scores["span"]["f1"] == 1
    assert scores["span"]["strict"]["f1"] == 0
    assert "The data is in IOB2 and the model answers in IO" in result.err


def test_check_lists_a_bad_span_and_goes_on(cli):
    result = cli("check", FILES / "one-bad-span/in.jsonl")
    assert result.code == 0
    assert "in.jsonl:2: the span (8, 13, 'LOC')" in result.out


@pytest.mark.parametrize(
    ("name", "tokens", "labels"),
    [
        ("uner_en/en_ewt-ud-dev.iob2", 25_149, {"O", "B-LOC", "I-LOC", "B-ORG", "I-ORG", "B-PER", "I-PER"}),
        ("uner_zh/zh_gsd-ud-train.iob2", 98_616, {"O", "B-LOC", "I-LOC", "B-ORG", "I-ORG", "B-PER", "I-PER"}),
        ("ingredients/train.crf", 115_469, {"OTHER", "B-NAME", "I-NAME", "B-QTY", "B-UNIT"}),
    ],
)
def test_public_corpora_with_their_labels_in_odd_places_or_spellings(corpora, cli, name, tokens, labels):
    found = cli("check", corpora / name, "--json").json["train"]
    assert found["tokens"] == tokens
    assert found["scheme"] == "iob2"
    assert labels <= set(found["labels"])
