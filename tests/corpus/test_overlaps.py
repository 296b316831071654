"""Reading, checking and writing spans that overlap."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crfkit
from crfkit.corpus.labels.layers import assign_layers, is_inner, match_rows
from crfkit.corpus.labels.schemes import Labels
from crfkit.corpus.overlaps import all_spans
from crfkit.errors import DataError
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Files
from tests.builders import read
from tests.nested_data import as_columns, as_jsonl, by_character, by_token, layers_of

SPANS = st.lists(st.tuples(st.integers(0, 12), st.integers(1, 6), st.integers(0, 1)), unique=True, max_size=12)
EXAMPLES = by_token(12)


def as_rows(spans):
    return np.array([(first, first + length, kind) for first, length, kind in spans], np.int64).reshape(-1, 3)


@given(SPANS, SPANS)
def test_layers_inner_spans_and_matches_are_as_defined(spans, others):
    rows, other_rows = as_rows(spans), as_rows(others)
    listed, layers = rows.tolist(), assign_layers(rows).tolist()
    for span, layer in zip(listed, layers, strict=True):
        touching = [
            (other, at)
            for other, at in zip(listed, layers, strict=True)
            if other != span and other[0] < span[1] and span[0] < other[1]
        ]
        assert layer not in [at for _, at in touching]
        assert set(range(layer)) <= {at for other, at in touching if other[1] - other[0] >= span[1] - span[0]}
    inner = [any(o[0] <= s[0] and s[1] <= o[1] and o[:2] != s[:2] for o in listed) for s in listed]
    assert is_inner(rows).tolist() == inner
    assert match_rows(rows, other_rows).tolist() == [span in other_rows.tolist() for span in listed]


def read_nested(path, **overrides):
    config = Config.read("ner_nested", {"paths.train": str(path), **overrides})
    return Files.from_train(config).read_for_training(config)


def spans_by_sentence(corpus):
    found = [set() for _ in range(corpus.n_sentences)]
    labels = Labels(corpus.labels.values, "iob2")
    outermost = labels.spans(corpus.labels.ids, corpus.sentence_starts)
    spans, kind_names = all_spans(corpus, outermost, labels.kind_names, known=np.ones(len(corpus), bool))
    for first, stop, kind in spans.tolist():
        sentence = np.searchsorted(corpus.sentence_starts, first, "right") - 1
        start = int(corpus.sentence_starts[sentence])
        found[sentence].add((first - start, stop - start, kind_names[kind]))
    return found


def assert_has_every_span(corpus, examples=EXAMPLES):
    assert spans_by_sentence(corpus) == [set(spans) for _, spans in examples]


def cells(separator, row_separator):
    """Each token's labels in one cell, or as that many more fields."""
    sentences = []
    for words, spans in EXAMPLES:
        rows = zip(words, *layers_of(words, spans), strict=True)
        joined = [
            (word, separator.join(sorted(label for label in labels if label != "O")) or "O") for word, *labels in rows
        ]
        sentences.append("".join(f"{word}{row_separator}{cell}\n" for word, cell in joined))
    return "\n".join(sentences)


def with_header(columns):
    return "token\tner\tnested\tdeeper\n" + columns


@pytest.mark.parametrize(
    "content",
    [
        as_columns(EXAMPLES),
        as_columns(EXAMPLES, order=(2, 1, 0)),
        as_columns(EXAMPLES).replace("\t", " "),
        with_header(as_columns(EXAMPLES)),
        cells(" ", "\t"),
        cells(" ", " "),
        cells("\t", "\t"),
        as_jsonl(by_character(12)),
    ],
    ids=["outer first", "inner first", "spaces", "header", "one cell", "ragged", "ragged tabs", "offsets"],
)
def test_every_layout_gives_every_span(write, caplog, content):
    corpus = read_nested(write(content))
    assert_has_every_span(corpus)
    assert len(corpus.columns) == 2
    assert corpus.by_sentence(corpus.labels.strings())[4] == layers_of(*EXAMPLES[4])[0]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_bar_means_either_unless_labels_are_not_partial(write, caplog):
    path = write(cells("|", "\t"))
    assert_has_every_span(read_nested(path, **{"corpus.partial": False}))
    crfkit.train("ner_nested", data=path)
    assert "is read as either of those labels. If it means both, set `partial = false`" in caplog.text


def test_a_flat_reading_of_several_labels_in_a_cell_has_the_outermost(write, caplog):
    corpus = read(write(cells(" ", " ")))
    assert corpus.by_sentence(corpus.labels.strings())[4] == layers_of(*EXAMPLES[4])[0]
    assert "12 overlapping spans are lost" in caplog.text


def test_hugging_faces_nested_tags_have_the_same_names(write):
    names = ["O", *(f"{prefix}-{kind}" for kind in ("PER", "ORG", "LOC", "TEAM", "CLOTH", "ITEM") for prefix in "BI")]
    lines = []
    for words, spans in EXAMPLES[:4]:
        outer, inner, _ = ([names.index(label) for label in layer] for layer in layers_of(words, spans))
        lines.append(json.dumps({"tokens": words, "ner_tags": outer, "nested_ner_tags": inner}) + "\n")
    corpus = read_nested(write("".join(lines), "data.jsonl"), **{"corpus.label_names": names})
    assert_has_every_span(corpus, EXAMPLES[:4])


def test_files_may_have_as_many_columns_as_they_have_layers(write, caplog):
    write(as_columns(EXAMPLES[:4], order=(0, 1)), "data/a.conll")
    folder = write(as_columns(EXAMPLES[4:], order=(2, 1, 0)), "data/b.conll").parent
    assert_has_every_span(read_nested(folder))
    assert list(read(folder).columns) == ["word", "label"]
    assert "12 overlapping spans are lost" in caplog.text
    write("Ada\tNNP\tB-PER\tO\nsat\tVBD\tO\tO\n", "data/c.conll")
    with pytest.raises(DataError, match="Give all the data the same columns"):
        read_nested(folder)


def test_chunks_predictions_and_columns_that_features_read_are_no_layers(write):
    rows = [
        ("Ada", "B-NP", "B-PER", "B-PER", "B-NAME"),
        ("Li", "I-NP", "I-PER", "I-PER", "O"),
        ("sat", "B-VP", "O", "O", "O"),
    ]
    content = "word\tchunk\tner\tsecond\tlisted\n" + ("".join("\t".join(row) + "\n" for row in rows) + "\n") * 3
    path = write(content)
    assert spans_by_sentence(read_nested(path))[0] == {(0, 2, "PER"), (0, 1, "NAME")}
    with_feature = read_nested(path, **{"features.listed": {"@features": "column.v1", "column": "listed"}})
    assert spans_by_sentence(with_feature)[0] == {(0, 2, "PER")}
    assert read_nested(path, **{"corpus.label": "ner"}).spans is None


@pytest.mark.parametrize(("last", "is_read"), [(("O", "B-LOC"), True), (("B-LOC", "I-LOC"), False)])
def test_a_column_that_mostly_repeats_the_labels_is_read_only_if_it_nests(write, caplog, last, is_read):
    same = "Ada\tB-PER\tB-PER\nsat\tO\tO\n\n" * 3
    path = write(f"word\tlabel\tother\n{same}FC\tB-ORG\t{last[0]}\nOslo\tI-ORG\t{last[1]}\n")
    expected = {(0, 2, "ORG"), (1, 2, "LOC")} if is_read else {(0, 2, "ORG")}
    assert spans_by_sentence(read_nested(path))[3] == expected
    assert ("the column 'other' seems to be a second opinion" in caplog.text) != is_read


def test_no_sentence_ends_inside_a_span_that_crosses(write):
    text = "We saw Ada Li King. Bo sat."
    corpus = read_nested(write(as_jsonl([(text, [(3, 18, "A"), (14, 22, "B")])]), "data.jsonl"))
    assert corpus.n_sentences == 1
    assert "" not in corpus.labels.values


def test_spans_beside_tokens_must_lie_within_them():
    with pytest.raises(DataError, match=r"data\[0\]: the span \(0, 3, 'PER'\) is not within the 2 tokens"):
        crfkit.train("ner_nested", data=[(["Ada", "sat"], [(0, 3, "PER")])])


def test_check_counts_the_overlaps_and_what_cannot_be_learnt(cli, write):
    data = write(as_jsonl(by_character(6)), "data.jsonl")
    counts = {"inside_another": 4, "on_the_same_words_as_another": 1, "crossing_another": 1, "layers": 3}
    for path in (data, write(as_columns(by_token(6)), "data.conll")):
        assert cli("check", path, "--json").json["train"]["overlaps"] == {"spans": 14, **counts, "too_deep_to_learn": 0}
        assert (
            "6 overlapping spans are lost where each token has one label. The preset ner_nested"
            in cli("check", path).out
        )
        assert cli("check", path, "--config", "ner_nested", "--strict").code == 0

    deep = write(as_jsonl([("a b c d e f g h", [(0, end, "PER") for end in range(1, 16, 2)])]), "deep.jsonl")
    found = cli("check", deep, "--overlapping", "keep", "--json").json
    assert found["train"]["overlaps"]["too_deep_to_learn"] == 2
    assert (
        "the PER 'a' is in layer 8, and nested.v1 learns 6"
        in found["findings"]["spans too deep to learn"]["examples"][1]
    )

    dev = write(as_jsonl([("Oslo Bank rose", [(0, 9, "LOC"), (5, 9, "ORG")])]), "dev.jsonl")
    found = cli("check", data, dev, "--config", "ner_nested", "--json").json["findings"]
    assert found["dev overlaps missing from train"]["examples"] == [f"{dev}:1: the ORG 'Bank' is ORG in LOC."]


def test_check_compares_a_file_with_another_spelling_of_its_path(cli, write):
    write("Ada B-PER\nsat O\n", "a.conll")
    assert "dev" in cli("check", "a.conll", "./a.conll", "--json").json


@pytest.fixture(scope="module")
def nested_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("nested") / "nested.crfkit"
    crfkit.train("ner_nested", data=by_character()).save(path)
    return path


def written(cli, write, nested_model, command, form):
    """The result of a command that writes the examples' spans to `out`."""
    if command == "tag":
        texts = [argument for text, _ in by_character(12) for argument in ("--text", text)]
        return cli("tag", nested_model, *texts, "--output-format", form, "-o", "out")
    data = write(as_jsonl(by_character(12)), "data.jsonl") if command == "offsets" else write(as_columns(EXAMPLES))
    return cli("convert", data, "out", "--output-format", form)


@pytest.mark.parametrize("command", ["tag", "offsets", "columns"])
@pytest.mark.parametrize("form", ["jsonl", "brat", "spacy", "parquet", "label-studio", "doccano"])
def test_formats_with_offsets_keep_every_span(cli, write, tmp_path, nested_model, command, form):
    result = written(cli, write, nested_model, command, form)
    assert result.code == 0, result.err
    assert "overlap" not in result.err
    options = {"corpus.@readers": "json.v1", "corpus.predictions": True} if form == "label-studio" else {}
    assert_has_every_span(read_nested(tmp_path / "out", **options))
    assert (
        "12 overlapping spans are lost"
        in cli("check", "out", *["--input-format", "json:predictions=true"] * bool(options)).out
    )


def test_label_studios_regions_have_distinct_ids(cli, write, tmp_path, nested_model):
    written(cli, write, nested_model, "offsets", "label-studio")
    for task in json.loads((tmp_path / "out").read_text()):
        regions = task["annotations"][0]["result"]
        assert len({region["id"] for region in regions}) == len(regions)


@pytest.mark.parametrize("command", ["tag", "offsets", "columns"])
def test_inline_tags_nest_and_say_how_many_crossed(cli, write, tmp_path, nested_model, command):
    assert (
        "2 overlapping spans are left out of the inline output"
        in written(cli, write, nested_model, command, "inline").err
    )
    nesting = [(words, [span for span in spans if span[2] != "ITEM"]) for words, spans in EXAMPLES]
    assert_has_every_span(read_nested(tmp_path / "out"), nesting)


@pytest.mark.parametrize("command", ["tag", "offsets"])
@pytest.mark.parametrize("form", ["conll", "conllu", "csv", "tsv", "joined", "tokens"])
def test_formats_with_one_label_a_token_say_how_many_they_lose(cli, write, nested_model, command, form):
    result = written(cli, write, nested_model, command, form)
    assert result.code == 0
    assert "12 overlapping spans are" in result.err
    assert "To keep every span, write one of: jsonl" in result.err


@pytest.mark.parametrize("form", ["conll", "conllu", "csv", "tsv"])
def test_columns_keep_every_span_if_asked(cli, write, tmp_path, form):
    data = write(as_jsonl(by_character(12)), "data.jsonl")
    result = cli("convert", data, f"out.{form}", "--overlapping", "keep")
    assert "overlap" not in result.err
    assert_has_every_span(read_nested(tmp_path / f"out.{form}"))


def test_converted_columns_stay_columns(cli, write, tmp_path):
    assert "overlap" not in cli("convert", write(as_columns(EXAMPLES)), "out.csv").err
    assert_has_every_span(read_nested(tmp_path / "out.csv"))
