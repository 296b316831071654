"""crfkit tag"""

import sys
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from crfkit.cli.shared import Encoding, InputFormat, ModelArgument, named_reader
from crfkit.errors import CrfkitError


class OutputFormat(StrEnum):
    conll = "conll"
    jsonl = "jsonl"
    inline = "inline"
    spacy = "spacy"


def tag(
    model: ModelArgument,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE|-]", help="Columns or text. By default, standard input."),
    ] = None,
    output_format: Annotated[OutputFormat, typer.Option(help="How to write the result.")] = OutputFormat.conll,
    output: Annotated[Path | None, typer.Option(help="The file to write. By default, standard output.")] = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
) -> None:
    """Label columns or running text, as it streams in."""
    from crfkit.corpus.writers import WRITERS
    from crfkit.pipelines.files import replacing
    from crfkit.pipelines.tagger import load

    if output_format == "spacy" and output is None and sys.stdout.isatty():
        raise CrfkitError("the spacy format is binary. Pass --output FILE.spacy, or redirect it.")
    predictions = load(model)._predict_files(
        files or ["-"], False, reader=named_reader(input_format), encoding=encoding
    )
    with replacing(output) if output else nullcontext(sys.stdout.buffer) as out:
        WRITERS[output_format]((prediction.labelled() for prediction in predictions), out)
