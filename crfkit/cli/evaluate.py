"""crfkit evaluate"""

from pathlib import Path
from typing import Annotated

import typer

from crfkit.cli.shared import (
    Code,
    Encoding,
    InputFormat,
    Json,
    ModelArgument,
    Once,
    Posterior,
    Recall,
    named_reader,
    print_json,
)


def evaluate(
    model: ModelArgument,
    data: Annotated[list[str], typer.Argument(metavar="DATA", help="Labelled files, folders or globs, or -.")],
    as_json: Json = False,
    html: Annotated[Path | None, typer.Option(help="Also write a page with plots and every error in its text.")] = None,
    recall: Recall = 0.0,
    once: Once = None,
    posterior: Posterior = False,
    input_format: InputFormat = None,
    encoding: Encoding = None,
    code: Code = None,
) -> None:
    """Score a model per token and per span, and the calibration of its confidences."""
    from crfkit.cli.tables import print_scores
    from crfkit.pipelines.predict.scoring import Evaluation
    from crfkit.pipelines.storage.atomic import check_writable, replacing
    from crfkit.pipelines.tagger import load

    tagger, report = load(model).steered(recall=recall, once=once or (), posterior=posterior), None
    if html:
        from crfkit.evaluation.report import Report

        check_writable(html, inputs=[str(model), *data])
        report = Report(tagger._blueprint.data_labels.scheme)
    evaluation = Evaluation(calibration=True)
    for prediction in tagger._predict_files(data, reader=named_reader(input_format), encoding=encoding):
        gold, predicted = evaluation.add(prediction)
        if report:
            report.add(gold, predicted, prediction.corpus)
    scores = evaluation.scores()
    if html and report:
        page = report.render(f"{model} on {', '.join(data)}", scores, tagger._summary.get("history", []))
        with replacing(html) as file:
            file.write(page.encode("utf-8", "replace"))
    (print_json if as_json else print_scores)(scores)
