"""`tag` loses none of a text, and one text's answer does not depend on the others."""

import csv
import io
import json

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import crfkit
from tests.builders import CASES, TRAIN, corpus_of, model_of, read, rows_of

# Pieces of prose that look like the fields, labels or marks of some format.
PROSE = """
Marta Okafor drove to Oslo on the made a and . , ! 1 2 10 3.5
I-95 U-turn E-Trade B-movie S-Class L-shaped O I B X _ - ? # #tag ## and/or km/h 1/2 a|b
( ) [ ] { } " “ ” ’s isn’t … — <b> </b> [link](x) {"a": 1} word,label 北京 é
"""
SPACES = st.sampled_from([" "] * 6 + ["\t", "  "])
WORDS = st.sampled_from(PROSE.split()) | st.text(st.characters(categories=("L", "N", "P", "S")), min_size=1, max_size=5)
LINES = st.lists(st.tuples(WORDS, SPACES), min_size=1, max_size=10).map(lambda row: "".join(map("".join, row)).strip())
TEXTS = st.lists(st.tuples(LINES, st.sampled_from(["\n", "\n", "\n\n", "\r\n"])), min_size=1, max_size=6).map(
    lambda lines: "".join(map("".join, lines))
)


def characters_of(text):
    return "".join(text.split())


def text_in(output, output_format):
    if output_format == "jsonl":
        return "".join(json.loads(line)["text"] for line in output.split("\n") if line)
    if output_format == "tokens":
        return "".join("".join(json.loads(line)["tokens"]) for line in output.split("\n") if line)
    if output_format == "csv":
        return "".join(row["word"] for row in csv.DictReader(io.StringIO(output)))
    return "".join(line.split()[0] for line in output.split("\n") if line and not line.startswith("-DOCSTART-"))


def example_of(text):
    corpus = corpus_of(text)
    return corpus.words.strings(), corpus.labels.strings()


def cut_at_spaces(rows):
    """A sentence as it would be if only spaces cut it."""
    words, labels = [], []
    for word, label in rows:
        if word in ".,!?" and words:
            words[-1] += word
        else:
            words.append(word)
            labels.append(label)
    return words, labels


@pytest.fixture(scope="module")
def spaces_tagger():
    examples = [cut_at_spaces(rows) for rows in rows_of(read(TRAIN))]
    examples += [(["Prof.", "Okafor", "spoke,", "then", "left."], ["O", "B-PER", "O", "O", "O"])] * 20
    return crfkit.train("ner", data=examples)


@pytest.fixture(scope="module")
def models(model, spaces_tagger, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    spaces_tagger.save(folder / "spaces.crfkit")
    treebank = [example_of("``/Q Ada/N ''/Q -LRB-/B 30/C -RRB-/B is/V n't/R here/R --/P yet/R .../P")] * 3
    crfkit.train("pos", data=treebank).save(folder / "treebank.crfkit")
    return [model, folder / "spaces.crfkit", folder / "treebank.crfkit"]


@pytest.mark.parametrize("output_format", ["jsonl", "conll", "tokens", "csv"])
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(text=TEXTS, choice=st.integers(0, 2))
@example(text="Marta Okafor drove to Oslo on I-95\n", choice=0)
@example(text="Marta\tOkafor drove to Oslo\n", choice=0)
@example(text="“Ada” (30) isn’t here — yet…\n", choice=2)
def test_every_character_that_is_no_space_is_in_the_output(cli, models, output_format, text, choice):
    result = cli("tag", models[choice], "--output-format", output_format, stdin=text)
    assert result.code == 0, result.err
    assert characters_of(text_in(result.out, output_format)) == characters_of(text)


@pytest.mark.parametrize(
    "text",
    [
        *(path.read_text() for path in sorted((CASES / "files/text-read-as-columns").iterdir())),
        "Marta\tOkafor drove to Oslo\n",
        "We took I-95\nThey took I-80\nShe took I-10\n",
        "Her blood group is O\nHis is O\n",
        "1 Marta Okafor drove all the way to Oslo today\n",
        "either/or and/or\n",
        "Group\tO\n",
        "Marta said,GO AWAY\n",
        '{"a":\n',
        "[Marta] drove to Oslo\n",
        "Marta, Oslo\nOkafor, Lagos\n",
    ],
)
def test_prose_that_looks_a_little_like_data_is_text(cli, model, text):
    result = cli("tag", model, stdin=text)
    assert characters_of(text_in(result.out, "conll")) == characters_of(text)


def test_columns_are_still_read_as_columns_and_that_is_said(cli, model):
    result = cli("tag", model, stdin="Marta B-PER\nOkafor I-PER\nspoke O\n")
    assert result.out.split() == ["Marta", "B-PER", "B-PER", "Okafor", "I-PER", "I-PER", "spoke", "O", "O"]
    assert "is read as conll.v1" in result.err
    assert "pass --input-format text" in result.err


@settings(max_examples=40)
@given(texts=st.lists(TEXTS, min_size=2, max_size=4))
def test_a_texts_spans_do_not_depend_on_the_other_texts(tagger, spaces_tagger, texts):
    for each in (tagger, spaces_tagger):
        alone = [[pytest.approx(span) for span in each.tag_text(text)] for text in texts]
        assert each.tag_texts(texts) == alone


def test_a_files_reading_does_not_depend_on_the_other_files(cli, model, write):
    files = [write("Marta made a U-turn\n", "a.txt"), write("<PER>Ada</PER> spoke.\n", "b.xml"), write("Hi\n", "c.txt")]
    together = cli("tag", model, *files, "--output-format", "jsonl").out
    assert together == "".join(cli("tag", model, file, "--output-format", "jsonl").out for file in files)


@pytest.mark.parametrize(
    "sentences",
    [
        ["Marta left Oslo.", "Okafor stayed!", "Why?", "Nobody knows."],
        ['She said "go home."', "(He went.)", "It rained."],
        ["Mr. Li met Prof. Okafor and J. Smith in the U.S. Senate.", "It cost 3.5 million, approx. and no more."],
    ],
)
def test_a_model_that_cuts_only_at_spaces_ends_sentences(cli, models, sentences):
    output = cli("tag", models[1], "--output-format", "tokens", stdin=" ".join(sentences)).out
    assert [json.loads(line)["tokens"] for line in output.splitlines()] == [each.split() for each in sentences]


def test_records_that_end_in_a_full_stop_are_still_not_cut():
    citation = example_of("A./author Okafor./author On/title Owls./title Bird/press Press,/press 1999./year")
    tagger = crfkit.train("pos", data=[citation] * 5)
    assert [span.label for span in tagger.tag_text(" ".join(citation[0]))] == citation[1]
    assert not model_of(tagger).structure.tokenizer.sentences


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        ("a.csv", 'id,text\n1,Marta Okafor drove to Oslo\n2,"It rained, in\nLagos."\n', []),
        ("a.csv", "sep=;\nid;text\n1;Marta Okafor drove to Oslo\n2;It rained, in Lagos.\n", []),
        ("a.tsv", "id\ttext\tdate\n1\tMarta Okafor drove to Oslo\t2001\n2\tIt rained, in Lagos.\t2002\n", []),
        ("a.csv", 'n,body\n1,Marta Okafor drove to Oslo\n2,"It rained, in Lagos."\n', ["--input-format=csv:word=body"]),
    ],
)
def test_a_table_with_a_text_in_each_row_is_not_taken_for_tokens(cli, model, write, name, content, flags):
    result = cli("tag", model, write(content, name), "--output-format", "tokens", *flags)
    sentences = [" ".join(json.loads(line)["tokens"]) for line in result.out.splitlines()]
    assert sentences == ["Marta Okafor drove to Oslo", "It rained , in Lagos ."]
    assert "The texts are column" in result.err


def test_a_table_with_a_token_in_each_row_still_is(cli, model, write):
    result = cli("tag", model, write("id,text\n1,to\n1,New York\n1,now\n", "a.csv"), "--output-format", "tokens")
    assert json.loads(result.out)["tokens"] == ["to", "New York", "now"]
