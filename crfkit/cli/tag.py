"""crfkit tag"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import typer

from crfkit.cli.shared import (
    Code,
    Encoding,
    InputFormat,
    ModelArgument,
    Once,
    Output,
    OutputFormat,
    Posterior,
    Recall,
    named_reader,
    write_documents,
)
from crfkit.errors import CrfkitError


def tag(
    model: ModelArgument,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE|-]", help="Columns or text. By default, standard input.")
    ] = None,
    output_format: Annotated[OutputFormat, typer.Option(help="How to write the result.")] = OutputFormat.conll,
    output: Output = None,
    recall: Recall = 0.0,
    once: Once = None,
    posterior: Posterior = False,
    constrain: Annotated[
        bool, typer.Option("--constrain", help="Keep to the input's labels, where ? is any label and A|B is either.")
    ] = False,
    marginals: Annotated[bool, typer.Option("--marginals", help="With jsonl: every label's probability.")] = False,
    n_best: Annotated[int, typer.Option(min=0, help="With jsonl: each sentence's N likeliest labellings.")] = 0,
    least_certain: Annotated[
        int | None, typer.Option(min=1, help="Write only the N least certain documents, the least first.")
    ] = None,
    input_format: InputFormat = None,
    encoding: Encoding = None,
    code: Code = None,
) -> None:
    """Label columns or running text, as it streams in."""
    from crfkit.corpus.partial import Partial
    from crfkit.pipelines import uncertain
    from crfkit.pipelines.tagger import load

    if (marginals or n_best) and output_format != "jsonl":
        raise CrfkitError("--marginals and --n-best have no place in this format. Add --output-format jsonl.")
    tagger = load(model).steered(recall=recall, once=once or (), posterior=posterior)
    reading = {"reader": named_reader(input_format), "encoding": encoding}
    predictions = tagger._predict_files(files or ["-"], False, constrain, **reading)

    def batches() -> Iterator[Any]:
        if least_certain is None:
            yield from (prediction.labelled(marginals, n_best) for prediction in predictions)
        for certainty, corpus in uncertain.least_certain(predictions, least_certain) if least_certain else ():
            one = tagger._predict(corpus, Partial.of(corpus.labels, True) if constrain else None).labelled(
                marginals, n_best
            )
            yield replace(one, extras=[{"certainty": certainty, **(one.extras[0] if one.extras else {})}])

    write_documents(batches(), output_format, output, inputs=[str(model), *(files or [])])
