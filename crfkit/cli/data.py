"""crfkit convert, crfkit check and crfkit clusters"""

import os
from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crfkit.cli.shared import (
    Code,
    Encoding,
    InputFormat,
    Json,
    Misaligned,
    OutputFormat,
    Overlapping,
    format_by_suffix,
    parse_input_format,
    print_json,
    printable,
    write_documents,
)
from crfkit.errors import CrfkitError

if TYPE_CHECKING:
    from crfkit.corpus.findings import Findings
    from crfkit.corpus.labels.detection import LabelHints
    from crfkit.corpus.reading import CorpusLoader
    from crfkit.pipelines.config.training_config import Config

Word = Annotated[str | None, typer.Option(help="The name or index of the column of words. By default it is detected.")]
Label = Annotated[
    str | None, typer.Option(help="The name or index of the column of labels, or their key. By default it is detected.")
]
LabelNames = Annotated[
    str | None, typer.Option(help="What numbered labels stand for: O,B-PER,I-PER or a file of the names.")
]
Tokens = Annotated[
    str | None, typer.Option(help="How to tokenize running text: words, letters, spaces, characters or a regex.")
]
ReadAs = Annotated[str | None, typer.Option("--config", help="Read the data as this config or preset does.")]
SchemeName = StrEnum("SchemeName", ["io", "iob1", "iob2", "ioe", "bilou", "bioes", "bmes"])
_MAX_LABELS_SHOWN = 200


def _read_config(name: str | None) -> "Config | None":
    from crfkit.pipelines.config.training_config import Config

    return Config.read(name) if name else None


def _make_loader(
    files: list[str], config: "Config | None", input_format: str | None, tokens: str | None, **corpus: str | None
) -> tuple["CorpusLoader", "LabelHints"]:
    """How to read labelled data, and its labels. The flags are checked as the options of [text] and [corpus] are."""
    from crfkit.pipelines.config.sections import CorpusOptions, TextOptions
    from crfkit.pipelines.config.syntax import parse_value
    from crfkit.pipelines.data.files import learns_from_spans, training_loader
    from crfkit.plugin_support import options
    from crfkit.plugin_support.resources import Resources

    reader, folders, by_position = parse_input_format(input_format), [Path()], False
    text_values: dict[str, Any] = {}
    corpus_values: dict[str, Any] = {}
    if config:
        reader, folders = reader or config.reader, list(config.file.folders)
        by_position = config.reads_columns_by_position
        text_values, corpus_values = asdict(config.text), asdict(config.corpus)
    if tokens:
        text_values["tokens"] = tokens
    for key, value in corpus.items():
        if value:
            corpus_values[key] = value if key == "encoding" else parse_value(value)
    text_options = options.call("text", TextOptions, text_values, Resources.on_disk())
    corpus_options = options.call("corpus", CorpusOptions, corpus_values, Resources.on_disk())
    loader = training_loader(
        corpus_options, text_options, reader, folders, by_position, config.named_columns if config else frozenset()
    )
    if learns_from_spans(corpus_options, text_options):
        loader = loader.fitted_to_spans(files)
    return loader, corpus_options.hints


def convert(
    data: Annotated[str, typer.Argument(metavar="INPUT", help="A labelled file, folder or glob, or -.")],
    output: Annotated[Path | None, typer.Argument(metavar="OUTPUT", help="By default, standard output.")] = None,
    output_format: Annotated[
        OutputFormat | None, typer.Option(help="By default, by the output's suffix, or conll.")
    ] = None,
    scheme: Annotated[SchemeName | None, typer.Option(help="Rewrite spans in this scheme.")] = None,
    word: Word = None,
    label: Label = None,
    label_names: LabelNames = None,
    tokens: Tokens = None,
    misaligned: Misaligned = None,
    overlapping: Overlapping = None,
    config: ReadAs = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
    code: Code = None,
) -> None:
    """Write labelled data in another format."""
    from crfkit.corpus.findings import Findings
    from crfkit.corpus.sources.paths import expand_paths
    from crfkit.corpus.writers.converting import FORMATS_WITH_COLUMNS, as_labelled
    from crfkit.corpus.writers.overlaps import FORMATS_WITH_NESTING, KEEP_OVERLAPS

    form = output_format or format_by_suffix(output)
    if form is None:
        raise CrfkitError(
            f"no format goes with the suffix of {output}. Pass --output-format: {', '.join(OutputFormat)}."
        )
    files = expand_paths([data], split="train")
    columns = {"word": word, "label": label, "label_names": label_names}
    checked = _read_config(config)
    has_chosen_policy = overlapping or (checked and checked.corpus.overlapping != "longest")
    if form in FORMATS_WITH_NESTING and not has_chosen_policy:
        overlapping = "keep"
    policies = {"misaligned": misaligned, "overlapping": overlapping}
    loader, hints = _make_loader(files, checked, input_format, tokens, encoding=encoding, **columns, **policies)
    remedy = KEEP_OVERLAPS
    if form in FORMATS_WITH_COLUMNS:
        remedy += " Or pass --overlapping keep, for a column of labels for each layer."
        if loader.span_columns and not loader.span_columns.keeps:  # Further columns of labels are written as they are.
            loader = replace(loader, span_columns=replace(loader.span_columns, reads_other_columns=False))
    guard = loader.guard and replace(loader.guard, stops=False)  # Converting is one way to look at a reading.
    loader = replace(loader, keeps_originals=form == "conllu", guard=guard, findings=Findings(overlap_remedy=remedy))
    corpus = loader.whole(files)
    new_scheme: Any = scheme.value if scheme else None
    write_documents([as_labelled(corpus, hints, new_scheme, form)], form, output, files)


def check(
    data: Annotated[str, typer.Argument(metavar="TRAIN", help="A labelled file, folder or glob, or -.")],
    dev: Annotated[str | None, typer.Argument(metavar="DEV", help="Another, to compare with it.")] = None,
    as_json: Json = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if anything is found.")] = False,
    suspects: Annotated[
        int, typer.Option(min=0, help="Train held-out models, and list the N labels that they most firmly dispute.")
    ] = 0,
    word: Word = None,
    label: Label = None,
    label_names: LabelNames = None,
    tokens: Tokens = None,
    misaligned: Misaligned = None,
    overlapping: Overlapping = None,
    config: ReadAs = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
    code: Code = None,
) -> None:
    """Count labelled data, and report what looks wrong in it."""
    from crfkit.corpus.findings import Findings
    from crfkit.corpus.labels.layers import MAX_DEPTH
    from crfkit.corpus.sources.paths import expand_paths
    from crfkit.evaluation import checks

    findings = Findings(quiet=True)
    summaries: list[str] = []
    columns = {"word": word, "label": label, "label_names": label_names}
    policies = {"misaligned": misaligned, "overlapping": overlapping}
    files = expand_paths([data], split="train")
    checked = _read_config(config)
    loader, hints = _make_loader(files, checked, input_format, tokens, encoding=encoding, **columns, **policies)
    loader = replace(loader, findings=findings, announce=summaries.append)
    corpora = {"train": loader.whole(files)}
    if dev and expand_paths([dev], split="train", is_quiet=True) == files and not _is_same_path(data, dev):
        dev = None  # They are a file of words and the file of its labels.
    elif dev:
        corpora["dev"] = replace(loader, split="dev").whole(expand_paths([dev], split="dev"))
    max_depth = checked.model_type.max_layers if checked else MAX_DEPTH
    parts = {name: checks.describe(corpus, findings, hints, max_depth) for name, corpus in corpora.items()}
    if dev:
        checks.compare(corpora["train"], corpora["dev"], findings, hints)
    disputed = []
    if suspects and not findings.refusal():
        from crfkit.pipelines.selection.suspects import find_suspects

        disputed = find_suspects(corpora["train"], hints, checked, suspects)
    if as_json:
        found = {name: {"count": count, "examples": findings.examples[name]} for name, count in findings.counts.items()}
        print_json(parts | {"reading": summaries, "findings": found} | ({"suspects": disputed} if suspects else {}))
    else:
        print(*map(printable, summaries), "", sep="\n")
        _print_descriptions(parts)
        _print_findings(findings)
        if suspects:
            _print_suspects(disputed)
    if refusal := findings.refusal():
        raise CrfkitError(f"`crfkit train` would refuse this data. {refusal}")
    if strict and findings.counts:
        raise typer.Exit(1)


def _is_same_path(first: str, second: str) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)


def _print_findings(findings: "Findings") -> None:
    """Every fault is listed, since each is there to be corrected. Of other findings, a few show what is meant."""
    from crfkit.corpus.findings import MAX_SHOWN, OVERLAPS, describe_lost_spans

    for kind, count in findings.counts.items():
        shown = findings.examples[kind][: None if kind in findings.fault_kinds else MAX_SHOWN]
        rest = [f"and {count - len(shown):,} more: --json lists them."] if count > len(shown) else []
        rest += [describe_lost_spans(count)] if kind == OVERLAPS else []
        print(f"{kind[0].upper()}{kind[1:]}: {count}", *map(printable, shown), *rest, sep="\n  ")
    if not findings.counts:
        print("Nothing looks wrong.")


def _print_suspects(suspects: list[dict[str, Any]]) -> None:
    print(f"\nLabels that held-out models dispute, the most firmly first: {len(suspects)}")
    for each in suspects:
        place = each["file"] if each["line"] is None else f"{each['file']}:{each['line']}"
        passage = f"{each['before']} [{each['text']}] {each['after']}".strip()
        print(printable(f"  {place}: {each['label']} -> {each['proposed']} ({each['confidence']:.2f}): {passage}"))


def _print_descriptions(parts: dict[str, dict[str, Any]]) -> None:
    from crfkit.cli.tables import print_table

    keys = [key for key in parts["train"] if key not in ("labels", "overlaps")]
    facts = [[key.replace("_", " "), *(_shown(part[key]) for part in parts.values())] for key in keys]
    print_table("Data", ["", *parts], facts)
    overlaps = {name: part["overlaps"] for name, part in parts.items() if "overlaps" in part}
    if overlaps:
        keys = list(next(iter(overlaps.values())))
        rows = [[key.replace("_", " "), *(_shown(counts[key]) for counts in overlaps.values())] for key in keys]
        print_table("Overlaps", ["", *overlaps], rows)
    names = sorted({name for part in parts.values() for name in part["labels"]})
    counts = [[name, *(_shown(part["labels"].get(name, 0)) for part in parts.values())] for name in names]
    rest = [["...", *[""] * len(parts)]] if len(counts) > _MAX_LABELS_SHOWN else []
    print_table("Labels", ["", *parts], counts[:_MAX_LABELS_SHOWN] + rest)


def _shown(value: int | list[str] | str) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return " ".join(value) if isinstance(value, list) else value


def clusters(
    data: Annotated[
        list[str], typer.Argument(metavar="TEXT", help="Files, folders or globs, or -. Labels are not used.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write, for clusters.v1.")] = Path(
        "clusters.txt"
    ),
    rarest: Annotated[int, typer.Option(min=1, help="Leave out the words that occur fewer times.")] = 2,
    tokens: Tokens = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
) -> None:
    """Find word clusters in unlabelled text."""
    from crfkit.corpus.columns.detection import only_words
    from crfkit.corpus.columns.layout import ColumnLayout
    from crfkit.corpus.readers.text_detection import TextDetector
    from crfkit.corpus.sources.paths import expand_paths
    from crfkit.features.token.clustering import induce_clusters
    from crfkit.runtime.atomic import atomic_write, check_writable

    files = expand_paths(data)
    layout = ColumnLayout(("word", "label"), "label")
    check_writable(output, files)
    loader, _ = _make_loader([], None, input_format, tokens, encoding=encoding)
    is_text = TextDetector(layout, (), loader.aligner.tokenizer)
    loader = replace(loader, find_columns=only_words, is_text=is_text, guard=None, split=None)
    classes = induce_clusters(((corpus.words.composed(), corpus) for corpus in loader.batches(files, 500_000)), rarest)
    if not classes:
        raise CrfkitError(f"{files[0]}: too few words recur here to cluster. Give more text.")
    lines = sorted(f"{path}\t{word}\t{count}\n" for word, (path, count) in classes.items())
    with atomic_write(output) as file:
        file.write("".join(lines).encode())
    print(f"Wrote {len(classes):,} words in {len({path for path, _ in classes.values()}):,} clusters to {output}.")
