"""crfkit train"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crfkit.cli.shared import ConfigArgument, Json, Threads, config_and_overrides, print_json

if TYPE_CHECKING:
    from crfkit.pipelines.training import Progress


def train(
    context: typer.Context,
    config: ConfigArgument,
    output: Annotated[Path, typer.Option(help="The model file to write.")] = Path("model.crfkit"),
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Train a model. Set any config key with --section.key VALUE, as in --paths.train FILE."""
    from crfkit.cli.tables import print_scores
    from crfkit.pipelines.config import Config
    from crfkit.pipelines.files import check_writable
    from crfkit.pipelines.training import Run

    checked = Config.read(*config_and_overrides(context, config))
    check_writable(output, inputs=[checked.file.name, *checked.files("train"), *checked.files("dev")])
    table = ProgressTable()
    tagger = Run.from_files(checked, threads, table.show).finish()
    table.close()
    tagger.save(output)
    summary = tagger.summary
    if as_json:
        print_json(summary)
        return
    if "dev" in summary:
        print_scores(summary["dev"])
    print(
        f"Saved {output}: {summary['weights']:,} weights, objective {summary['objective']:.2f} "
        f"after {summary['iterations']} iterations."
    )


class ProgressTable:
    """A row for the first iteration, the last, and one about every second between."""

    def __init__(self) -> None:
        self._shown: Progress | None = None
        self._latest: Progress | None = None

    def show(self, progress: "Progress") -> None:
        self._latest = progress
        if self._shown is None:
            print(f"{'iteration':>9} {'loss':>14} {'dev':>7} {'seconds':>8}", file=sys.stderr)
        if self._shown is None or progress.seconds - self._shown.seconds >= 1:
            self.close()

    def close(self) -> None:
        if self._latest and self._latest is not self._shown:
            row = self._shown = self._latest
            dev = "-" if row.dev is None else f"{100 * row.dev:.2f}"
            print(f"{row.iteration:>9} {row.objective:>14,.2f} {dev:>7} {row.seconds:>8.1f}", file=sys.stderr)
