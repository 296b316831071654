"""crfkit convert, crfkit check and crfkit clusters"""

from dataclasses import replace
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
    named_reader,
    print_json,
    printable,
    write_documents,
)
from crfkit.errors import CrfkitError

if TYPE_CHECKING:
    from crfkit.corpus.reading import Reading

Label = Annotated[str | None, typer.Option(help="The name or index of the column of labels. By default, the last.")]
Tokens = Annotated[
    str | None, typer.Option(help="How to cut running text: words, letters, spaces, characters or a regex.")
]
SchemeName = StrEnum("SchemeName", ["io", "iob1", "iob2", "ioe", "bilou", "bioes", "bmes"])
_BY_SUFFIX = {".xml": "inline", ".txt": "conll", ".iob": "conll", ".json": "jsonl", "": "conll"}


def _reading(input_format: str | None, tokens: str | None, label: str | None = None, **corpus: str | None) -> "Reading":
    """How to read labelled data, with the flags checked as the options of [text] and [corpus] are."""
    from crfkit import options
    from crfkit.pipelines.config.sections import CorpusOptions, TextOptions
    from crfkit.pipelines.config.syntax import parse_value
    from crfkit.pipelines.data.files import training_reading
    from crfkit.resources import Resources

    given: dict[str, Any] = {key: value for key, value in corpus.items() if value}
    if label:
        given["label"] = parse_value(label)
    text_options = options.call("text", TextOptions, {"tokens": tokens}, Resources.on_disk())
    corpus_options = options.call("corpus", CorpusOptions, given, Resources.on_disk())
    return training_reading(corpus_options, text_options, named_reader(input_format))


def convert(
    data: Annotated[str, typer.Argument(metavar="INPUT", help="A labelled file, folder or glob, or -.")],
    output: Annotated[Path | None, typer.Argument(metavar="[OUTPUT]", help="By default, standard output.")] = None,
    output_format: Annotated[
        OutputFormat | None, typer.Option(help="By default, by the output's suffix, or conll.")
    ] = None,
    scheme: Annotated[SchemeName | None, typer.Option(help="Rewrite spans in this scheme.")] = None,
    label: Label = None,
    tokens: Tokens = None,
    misaligned: Misaligned = None,
    overlapping: Overlapping = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
    code: Code = None,
) -> None:
    """Write labelled data in another format."""
    from crfkit.corpus.source import expand
    from crfkit.corpus.writers.converting import as_labelled

    suffix = output.suffix if output else ""
    form = output_format or _BY_SUFFIX.get(suffix, suffix[1:])
    if form not in list(OutputFormat):
        raise CrfkitError(f"no format goes with {suffix}. Pass --output-format: {', '.join(OutputFormat)}.")
    files = expand([data])
    reading = _reading(input_format, tokens, label, encoding=encoding, misaligned=misaligned, overlapping=overlapping)
    new_scheme: Any = scheme.value if scheme else None
    labelled = as_labelled(reading.whole(files), new_scheme, keeps_doubt=form not in ("jsonl", "inline", "brat"))
    write_documents([labelled], form, output, files)


def check(
    data: Annotated[str, typer.Argument(metavar="TRAIN", help="A labelled file, folder or glob, or -.")],
    dev: Annotated[str | None, typer.Argument(metavar="[DEV]", help="Another, to compare with it.")] = None,
    as_json: Json = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if anything is found.")] = False,
    label: Label = None,
    tokens: Tokens = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
    code: Code = None,
) -> None:
    """Count what labelled data holds, and report what looks wrong in it."""
    from crfkit.corpus.findings import Findings
    from crfkit.corpus.source import expand
    from crfkit.evaluation import checks

    findings = Findings(quiet=True)
    reading = replace(_reading(input_format, tokens, label, encoding=encoding), findings=findings)
    corpora = {name: reading.whole(expand([path])) for name, path in (("train", data), ("dev", dev)) if path}
    parts = {name: checks.describe(corpus, findings) for name, corpus in corpora.items()}
    if dev:
        checks.compare(corpora["train"], corpora["dev"], findings)
    found = {name: {"count": count, "examples": findings.examples[name]} for name, count in findings.counts.items()}
    if as_json:
        print_json(parts | {"findings": found})
    else:
        _print_descriptions(parts)
        for finding, count in findings.counts.items():
            print(f"{finding.capitalize()}: {count}", *map(printable, findings.examples[finding]), sep="\n  ")
        if not found:
            print("Nothing looks wrong.")
    if strict and found:
        raise typer.Exit(1)


def _print_descriptions(parts: dict[str, dict[str, Any]]) -> None:
    from crfkit.cli.tables import print_table

    keys = [key for key in parts["train"] if key != "labels"]
    facts = [[key.replace("_", " "), *(_shown(part[key]) for part in parts.values())] for key in keys]
    print_table("Data", ["", *parts], facts)
    names = sorted({name for part in parts.values() for name in part["labels"]})
    counts = [[name, *(_shown(part["labels"].get(name, 0)) for part in parts.values())] for name in names]
    print_table("Labels", ["", *parts], counts)


def _shown(value: int | list[str] | str) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return " ".join(value) if isinstance(value, list) else value


def clusters(
    data: Annotated[
        list[str], typer.Argument(metavar="TEXT", help="Files, folders or globs, or -. Labels are not used.")
    ],
    output: Annotated[Path, typer.Option(help="The file to write, for clusters.v1.")] = Path("clusters.txt"),
    rarest: Annotated[int, typer.Option(min=1, help="Leave out the words that occur fewer times.")] = 2,
    tokens: Tokens = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
) -> None:
    """Find word clusters in unlabelled text."""
    from crfkit.corpus.layout import Layout
    from crfkit.corpus.source import expand
    from crfkit.features.token.word_classes import induce_classes
    from crfkit.pipelines.data.files import is_running_text
    from crfkit.pipelines.storage.atomic import check_writable, replacing

    files = expand(data)
    layout = Layout(("word", "label"), "label")
    check_writable(output, files)
    reading = replace(
        _reading(input_format, tokens, encoding=encoding),
        match=lambda document, where: ({"word": 0}, None),
        is_text=lambda source: is_running_text(source, layout, []),
    )
    classes = induce_classes(((corpus.words.composed(), corpus) for corpus in reading.batches(files, 500_000)), rarest)
    if not classes:
        raise CrfkitError(f"{files[0]}: too few words recur here to cluster. Give more text.")
    lines = sorted(f"{path}\t{word}\t{count}\n" for word, (path, count) in classes.items())
    with replacing(output) as file:
        file.write("".join(lines).encode())
    print(f"Wrote {len(classes):,} words in {len({path for path, _ in classes.values()}):,} clusters to {output}.")
