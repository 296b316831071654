"""Tables for people to read."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from crfkit.cli.shared import printable
from crfkit.corpus.labels.spelling import DEFAULT_KIND

_MEASURES = ("precision", "recall", "f1")


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the others, which hold numbers, right."""
    table = Table(title=printable(title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.min_width = len(title)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="left" if number < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console = Console(markup=False, emoji=False, highlight=False)  # A label such as [bold] is only a label.
    console.width = console.width if console.is_terminal else 200
    console.print(table)
    console.print()


def print_scores(scores: dict[str, Any], column: str = "") -> None:
    """The scores of `evaluate`, or of `cv` with their spread over the folds."""
    for name, other in scores.get("columns", {}).items():
        print_scores(other, f", {name}")
    for level in ("token", "span"):
        mean = scores[level]
        spread = scores.get("spread", {}).get(level)
        if mean is None:
            continue
        labels = mean["per_label"]
        rows = [_row(name, row, spread["per_label"][name] if spread else None) for name, row in labels.items()]
        rows.append(_row("all", mean | {"support": sum(row["support"] for row in labels.values())}, spread))
        for depth in ("outer", "inner") if "inner" in mean else ():
            rows.append(_row(f"{depth} spans", mean[depth], spread and spread[depth]))
        if "strict" in mean:
            cells = [_cell(measure, mean["strict"], spread and spread["strict"]) for measure in _MEASURES]
            rows.append(["all, strictly", *cells, ""])
        title = f"Per {level}{column}"
        if level == "token":
            title += ", of the outermost spans" if "inner" in (scores["span"] or ()) else ""
            title += f" (accuracy {_cell('accuracy', mean, spread)})"
            rows.append(["mean of labels", "", "", _cell("macro_f1", mean, spread), ""])
        print_table(title, ["label", "precision", "recall", "F1", "support"], rows)
    if scores["span"]:
        name, bounds = "span F1", scores["span"].get("f1_interval")
    else:
        name, bounds = "accuracy", scores["token"].get("accuracy_interval")
    if bounds:
        print(f"95% interval of the {name}: {percent(bounds[0])} to {percent(bounds[1])}")
    if scores.get("cutting"):
        print(f"Tokenization F1: {percent(scores['cutting']['f1'])}")
    if "calibration" in scores:
        print(f"Expected calibration error of the confidences: {scores['calibration']['expected_error']:.3f}")


def print_learning_curve(curve: list[dict[str, Any]], advice: str) -> None:
    """Held-out scores by the amount of training data."""
    rows = [[f"{point['sentences']:,}", percent(point["score"])] for point in curve]
    print_table("Would more labels help?", ["sentences", "score"], rows, text_columns=0)
    print(advice)


def percent(share: float) -> str:
    """A score as it is shown."""
    return f"{100 * share:.2f}"


def _row(name: str, mean: dict[str, Any], spread: dict[str, Any] | None) -> list[str]:
    return [name or DEFAULT_KIND, *(_cell(measure, mean, spread) for measure in _MEASURES), f"{mean['support']:,}"]


def _cell(measure: str, mean: dict[str, Any], spread: dict[str, Any] | None) -> str:
    return percent(mean[measure]) + (f" ± {100 * spread[measure]:.1f}" if spread else "")
