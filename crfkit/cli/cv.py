"""crfkit cv"""

from typing import Annotated

import typer

from crfkit.cli.shared import Code, ConfigArgument, Json, Scheduler, Threads, config_and_overrides, print_json


def cv(
    context: typer.Context,
    config: ConfigArgument,
    folds: Annotated[int, typer.Option(min=2, help="A document's fold is its index modulo this.")] = 5,
    shuffle: Annotated[bool, typer.Option("--shuffle", help="Shuffle the documents first, by training.seed.")] = False,
    threads: Threads = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
    code: Code = None,
) -> None:
    """Cross-validate on the training data, by document. Set any config key with --section.key VALUE."""
    from crfkit.cli.tables import print_scores
    from crfkit.pipelines.config.schema import Config
    from crfkit.pipelines.parallel.cluster import connect
    from crfkit.pipelines.selection.cross_validation import cross_validate

    checked = Config.read(*config_and_overrides(context, config))
    with connect(scheduler, threads) as cluster:
        scores = cross_validate(checked, folds, shuffle, threads, cluster)
    if as_json:
        print_json(scores)
    else:
        print_scores(scores)
