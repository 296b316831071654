"""Arguments and options that several commands take."""

import json
import re
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from crfkit.errors import CrfkitError

if TYPE_CHECKING:
    from crfkit.corpus.reader import Reader
    from crfkit.pipelines.predict.predictor import Predictor

_SETTING = re.compile(r"(?:\[[^\]]*\]|\{[^}]*\}|\([^)]*\)|[^,])+")
TAKES_OVERRIDES = {"ignore_unknown_options": True}

ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help="A preset's name, or a config file.")]
# Typer also puts here the words that it does not know, which are the overrides.
TrainFiles = Annotated[
    list[str] | None, typer.Argument(metavar="TRAIN", help="Labelled files, folders or globs to train on.")
]
TrainData = Annotated[
    list[str] | None, typer.Option("--train", metavar="FILE", help="The training data, if it does not follow CONFIG.")
]
DevData = Annotated[
    list[str] | None, typer.Option("--dev", metavar="FILE", help="Held-out data to score the model on.")
]
ModelArgument = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads to use. By default, one for each CPU.")]
Encoding = Annotated[str | None, typer.Option(help="The input's encoding. By default it is detected.")]
InputFormat = Annotated[
    str | None,
    typer.Option(help="A reader and any options, as in conll or text:unit=file. By default it is detected."),
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="The file to write. By default, standard output.")]
Misaligned = Annotated[
    str | None, typer.Option(help="For a span with an edge inside a token: expand, contract, split, unknown or fail.")
]
Overlapping = Annotated[
    str | None, typer.Option(help="For spans that overlap: longest, unknown, fail, or keep them all.")
]
Scheduler = Annotated[str | None, typer.Option(help="Run on the Dask cluster at this address, or on a `local` one.")]
FromText = Annotated[
    bool, typer.Option("--from-text", help="Let the model tokenize the raw text, and score by character offsets.")
]
Recall = Annotated[float, typer.Option(help="Above 0, find more spans; below 0, surer ones. Try 1 or -1.")]
Once = Annotated[list[str] | None, typer.Option(help="A field that has at most one span in a sentence. Repeat it.")]
Posterior = Annotated[bool, typer.Option("--posterior", help="Get the most labels right, not the likeliest path.")]


class OutputFormat(StrEnum):
    """The choices of --output-format."""

    conll = "conll"
    conllu = "conllu"
    csv = "csv"
    tsv = "tsv"
    joined = "joined"
    jsonl = "jsonl"
    tokens = "tokens"
    inline = "inline"
    brat = "brat"
    spacy = "spacy"
    parquet = "parquet"
    label_studio = "label-studio"
    doccano = "doccano"


_FORMAT_BY_SUFFIX = {".xml": "inline", ".txt": "conll", ".iob": "conll", ".json": "jsonl", "": "conll"}


def format_by_suffix(output: Path | None) -> OutputFormat | None:
    """The format that a file's name asks for, if it names one. Standard output gets conll."""
    suffix = output.suffix.lower() if output else ""
    name = _FORMAT_BY_SUFFIX.get(suffix, suffix[1:])
    return OutputFormat(name) if name in list(OutputFormat) else None


def _import_code(paths: list[Path] | None) -> None:
    from crfkit.plugin_support.registry import import_file

    for path in paths or ():
        import_file(path)


Code = Annotated[
    list[Path] | None, typer.Option(callback=_import_code, help="A Python file to import, which registers plugins.")
]


def load_predictor(model: Path, recall: float, once: list[str] | None, posterior: bool) -> "Predictor":
    """A model file, steered as the flags say."""
    from crfkit.pipelines.tagger import get_predictor, load

    return get_predictor(load(model).steered(recall=recall, once=once or (), posterior=posterior))


def write_documents(batches: Iterable[Any], form: str, output: Path | None, inputs: list[str]) -> None:
    """Write labelled batches in the format `form`, to a file that is none of the `inputs`, or to standard output."""
    from crfkit.corpus.writers.formats import WRITERS, brat_files
    from crfkit.corpus.writers.overlaps import report_lost_spans
    from crfkit.runtime.atomic import atomic_write

    batches = report_lost_spans(batches, form)
    if form == "brat":
        if output is None or (output.exists() and not (output.is_dir() and not any(output.iterdir()))):
            raise CrfkitError("brat is a folder of files. Name a new or empty folder as the output.")
        for name, data in brat_files(batches):
            with atomic_write(output / name, make_folder=True) as file:
                file.write(data)
        return
    if form in ("spacy", "parquet") and not output and sys.stdout.isatty():
        raise CrfkitError(f"the {form} format is binary. Pass --output FILE.{form}, or redirect it.")
    with open_output(output, inputs) as out:
        WRITERS[form](batches, out)


def open_output(output: Path | None, inputs: list[str]) -> AbstractContextManager[BinaryIO]:
    """Standard output, or a file that replaces `output` once it is complete."""
    from crfkit.corpus.sources.paths import input_files
    from crfkit.runtime.atomic import atomic_write, check_writable

    if output is None:
        return nullcontext(sys.stdout.buffer)
    check_writable(output, input_files(inputs))
    return atomic_write(output)


def print_json(value: Any) -> None:
    """A command's result, for --json."""
    print(json.dumps(value, indent=2))


def parse_input_format(name: str | None) -> "Reader | None":
    """The reader that `--input-format name:key=value,key=value` asks for."""
    if name is None:
        return None
    from crfkit.plugin_support import options, registry

    name, values = split_input_format(name)
    return options.create(name.removesuffix(".v1"), registry.readers.get(name), values)


def split_input_format(typed: str) -> tuple[str, dict[str, Any]]:
    """The reader's name, and its options. A path may have commas of its own, as in `label_key=[a,b]`."""
    from crfkit.pipelines.config.syntax import parse_value

    name, _, settings = typed.partition(":")
    pairs = (setting.partition("=") for setting in _SETTING.findall(settings))
    return name if "." in name else f"{name}.v1", {key: parse_value(value) for key, _, value in pairs}


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that data cannot command the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
