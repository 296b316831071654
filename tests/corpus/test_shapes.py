"""Any shape in any container, shapes given as paths, and the spans that a corpus keeps."""

import json

import pytest
import spacy

from crfkit.corpus.corpus import concatenate
from crfkit.corpus.shapes.detection import SHAPES
from crfkit.corpus.shapes.text_shapes import CharacterSpans
from crfkit.errors import DataError
from crfkit.plugins import RecordReader, readers
from tests.builders import as_text, read
from tests.corpus.test_formats import RECORDS as COMMON_RECORDS
from tests.corpus.test_tools import RECORDS as RARE_RECORDS
from tests.corpus.test_tools import RIGHT, SPANS, TAGS, TEXT, WORDS, lines, table

# A row of CSV is one record with named fields, so lists and files that wrap their records have no such form.
WRAPPED = ("snips", "dataset viewer", "skipped texts")
RECORDS = {
    name: record
    for name, record in (COMMON_RECORDS | RARE_RECORDS).items()
    if isinstance(record, dict) and name not in WRAPPED
} | {
    "gliner": {"tokenized_text": WORDS, "ner": [[0, 1, "PER"], [3, 3, "LOC"]]},
    "dataturks": {
        "content": TEXT,
        "annotation": [
            {"label": [kind], "points": [{"start": start, "end": end - 1, "text": TEXT[start:end]}]}
            for start, end, kind in SPANS
        ],
    },
}


def as_table(records, write_cell=json.dumps, delimiter=","):
    names = list(records[0])
    rows = [[value if isinstance(value, str) else write_cell(value) for value in each.values()] for each in records]
    numbered = [[number, *row] for number, row in enumerate(rows)]
    return table(["row", *names], *numbered, delimiter=delimiter)


CONTAINERS = {
    "JSON Lines": lambda records: lines(*records),
    "a JSON list": lambda records: json.dumps(records, indent=1),
    "CSV": as_table,
    "TSV with Python's literals": lambda records: as_table(records, repr, delimiter="\t"),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("shape", RECORDS)
def test_any_shape_works_in_any_container(write, caplog, shape, container):
    path = write(CONTAINERS[container]([RECORDS[shape]] * 2), "data")
    assert as_text(read(path)) == f"{RIGHT} | {RIGHT}"
    assert not caplog.text


@pytest.mark.parametrize("tags", [str(TAGS), " ".join(TAGS)])
def test_a_header_of_two_names_is_not_a_record(write, tags):
    words = str(WORDS) if tags.startswith("[") else TEXT
    assert as_text(read(write(table(["tokens", "tags"], [words, tags], [words, tags])))) == f"{RIGHT} | {RIGHT}"


class Prefixed(RecordReader):
    def records(self, source):
        for number, line in source.lines():
            yield number, json.loads(line.removeprefix("record: "))


def read_prefixed(write, *records):
    readers.register("prefixed.v1")(Prefixed)
    path = write("".join("record: " + lines(record) for record in records))
    return as_text(read(path, **{"@readers": "prefixed.v1"}))


@pytest.mark.parametrize("shape", RECORDS)
def test_a_plugins_container_gets_every_shape(write, shape):
    assert read_prefixed(write, RECORDS[shape]) == RIGHT


def test_a_plugins_container_may_start_with_no_annotation(write):
    assert read_prefixed(write, {"text": "Bye"}, RECORDS["ours"]) == f"Bye/? | {RIGHT}"


UNKNOWN_TOOL = {
    "note": {"body": TEXT},
    "found": {"items": [{"at": {"from": start, "last": end - 1}, "what": kind} for start, end, kind in SPANS]},
}
PATHS = {
    "text_key": "note.body",
    "label_key": "found.items",
    "start_key": "at.from",
    "end_key": "at.last",
    "kind_key": "what",
    "inclusive_end": True,
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_user_gives_a_shape_as_paths(write, caplog, container):
    nothing_found = {"note": {"body": "Bye"}, "found": {"items": []}}
    path = write(CONTAINERS[container]([nothing_found, UNKNOWN_TOOL]))
    reader = "json.v1" if "JSON" in container else "csv.v1"
    assert as_text(read(path, **{"@readers": reader}, **PATHS)) == f"Bye/O | {RIGHT}"
    assert not caplog.text


def test_a_path_to_the_records_wins_over_the_usual_keys(write):
    content = json.dumps({"documents": [{"text": "No", "spans": []}], "batch": {"done": [UNKNOWN_TOOL]}}, indent=1)
    assert as_text(read(write(content), **{"@readers": "json.v1"}, **PATHS, records_key="batch.done")) == RIGHT


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"text_key": "note.text"}, "no text under 'note.text'"),
        ({"text_key": "note["}, r"no text under 'note\['"),
        ({"start_key": "at.first"}, "spans that have 'at.first'"),
        ({"end_key": "at.to"}, "neither a start and an end"),
        ({"kind_key": "who"}, "has no label"),
        ({"records_key": "done"}, "no list under 'done'"),
    ],
)
def test_a_wrong_path_is_an_error_at_its_line(write, wrong, message):
    with pytest.raises(DataError, match=f"data.txt:1: .*{message}"):
        read(write(lines(UNKNOWN_TOOL)), **{"@readers": "json.v1"}, **(PATHS | wrong))


@pytest.mark.parametrize("n_before", [0, 2, 300])
def test_a_record_with_no_spans_does_not_take_them_from_another_key(write, n_before):
    spans = [{"start": start, "end": end, "label": kind} for start, end, kind in SPANS]
    annotated = {"text": TEXT, "annotation": spans, "prediction": spans}
    empty = {"text": "May it", "annotation": [], "prediction": [{"start": 0, "end": 3, "label": "PER"}]}
    found = as_text(read(write(lines(*[annotated] * n_before, empty, annotated, annotated))))
    assert found.split(" | ")[n_before] == "May/O it/O"


def test_spans_that_start_late_in_a_file_are_not_lost(write):
    empty = {"text": "No", "label": [], "entities": []}
    found = as_text(read(write(lines(*[empty] * 450, {"text": TEXT, "label": [], "entities": SPANS}))))
    assert found.endswith(f"No/O | {RIGHT}")


def test_files_of_different_shapes_may_have_been_joined(write):
    assert as_text(read(write(lines(RECORDS["ours"], RECORDS["ours"], RECORDS["spert"])))) == " | ".join([RIGHT] * 3)


@pytest.fixture
def tools_row():
    """Puts a row at the top of the table of shapes, for one test."""
    before = dict(SHAPES)

    def set_rows(rows):
        SHAPES.clear()
        SHAPES.update(rows)

    yield lambda row: set_rows({"a tool": row} | before)
    set_rows(before)


@pytest.mark.parametrize("n_before", [1, 250])
def test_a_tools_row_reads_a_file_that_starts_with_no_annotation(write, tools_row, n_before):
    tools_row(CharacterSpans("note.body", "found.items", "at.from", "at.last", "what", inclusive_end=True))
    path = write(lines(*[{"note": {"body": "Bye"}}] * n_before, UNKNOWN_TOOL))
    assert as_text(read(path)) == "Bye/? | " * n_before + RIGHT


def test_a_tools_row_does_not_hide_the_spans_of_other_records(write, tools_row):
    tools_row(CharacterSpans(text="text", labels="marks", inclusive_end=True))
    assert as_text(read(write(lines(RECORDS["ours"])))) == RIGHT


def spans_in(corpus):
    words = corpus.words.strings()
    rows = zip(corpus.spans.bounds.tolist(), corpus.spans.kinds.strings(), strict=True)
    return [f"{' '.join(words[first:stop])}/{kind}" for (first, stop), kind in rows]


NESTED = lines(
    {"text": "The Bank of Oslo shut", "spans": [[4, 16, "ORG"], [12, 16, "LOC"], [12, 21, "EVENT"], [4, 16, "FAC"]]},
    {"text": "Nothing", "spans": []},
    {"text": "Ask Li", "spans": [[4, 6, "PER"]]},
)
BANK = ["Bank of Oslo/FAC", "Bank of Oslo/ORG", "Oslo/LOC", "Oslo shut/EVENT"]


@pytest.mark.parametrize("policy", ["longest", "unknown"])
def test_a_corpus_keeps_the_spans_that_flattening_loses(write, policy):
    assert spans_in(read(write(NESTED), overlapping=policy)) == [*BANK, "Li/PER"]


def test_spans_follow_their_documents(write):
    corpus = read(write(NESTED))
    assert spans_in(corpus.select([2, 1, 0, 2])) == ["Li/PER", *BANK, "Li/PER"]
    assert spans_in(corpus.select([1])) == []
    assert spans_in(corpus.select([])) == []
    assert spans_in(concatenate([corpus.select([2]), corpus])) == ["Li/PER", *BANK, "Li/PER"]


def test_a_corpus_of_tags_has_no_table_of_spans(write):
    tagged = read(write(lines(RECORDS["tokens"])))
    assert tagged.spans is None
    assert spans_in(concatenate([tagged, read(write(NESTED))])) == [*BANK, "Li/PER"]


def test_a_span_group_keeps_its_nested_spans(tmp_path):
    doc = spacy.blank("en")("The Bank of Oslo shut")
    doc.spans["sc"] = [spacy.tokens.Span(doc, 1, 4, "ORG"), spacy.tokens.Span(doc, 3, 4, "LOC")]
    spacy.tokens.DocBin(docs=[doc]).to_disk(tmp_path / "a.spacy")
    assert spans_in(read(tmp_path / "a.spacy")) == ["Bank of Oslo/ORG", "Oslo/LOC"]
