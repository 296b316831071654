"""crfkit evaluate"""

from typing import Annotated

import typer

from crfkit.cli.shared import Encoding, InputFormat, Json, ModelArgument, named_reader, print_json


def evaluate(
    model: ModelArgument,
    data: Annotated[list[str], typer.Argument(metavar="DATA", help="Labelled files, folders or globs, or -.")],
    as_json: Json = False,
    input_format: InputFormat = None,
    encoding: Encoding = None,
) -> None:
    """Score a model per token and per span."""
    from crfkit.cli.tables import print_scores
    from crfkit.pipelines.scoring import score
    from crfkit.pipelines.tagger import load

    scores = score(load(model)._predict_files(data, True, reader=named_reader(input_format), encoding=encoding))
    (print_json if as_json else print_scores)(scores)
