"""The charts in the docs."""

from pathlib import Path
from typing import Any


def _save(path: Path, figure: Any) -> None:
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "crfkit"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def bars(path: Path, title: str, values: dict[str, float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 1.8), layout="constrained")
    axes = figure.subplots()
    drawn = axes.barh(
        list(values), list(values.values()), color=["#3b7dd8" if "crfkit" in name else "#999" for name in values]
    )
    axes.bar_label(drawn, fmt="%.1f", padding=4)
    axes.set_title(title, loc="left")
    axes.set(xticks=[])
    axes.invert_yaxis()
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    _save(path, figure)


def error_pairs(path: Path, errors: dict[str, list[float]], mixes: list[float]) -> None:
    """Each model's error against each other's, a point for each source."""
    from matplotlib.figure import Figure

    figure = Figure((10, 3.3), layout="constrained")
    for axes, (across, up) in zip(
        figure.subplots(1, 3), [("CRF", "MEMM"), ("HMM", "MEMM"), ("HMM", "CRF")], strict=True
    ):
        points = axes.scatter(errors[across], errors[up], c=mixes, s=16)
        axes.axline((0, 0), slope=1, color="#999", linewidth=1)
        axes.set(xlabel=f"{across} error, %", ylabel=f"{up} error, %")
    figure.colorbar(points, label="second-order share")
    _save(path, figure)


def accuracy_and_speed(path: Path, points: dict[str, tuple[float, float]], curves: dict[str, dict[int, float]]) -> None:
    """Left, each tagger's F1 against its words a second. Right, its F1 against its training sentences."""
    from matplotlib.figure import Figure

    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    fastest = max(speed for speed, _ in points.values())
    for number, (name, (speed, score)) in enumerate(points.items()):
        left.scatter(speed, score, color=f"C{number}")
        is_fast = speed > fastest / 20  # Its name goes to the left, where there is room.
        nudge, side = ((-7, 0), "right") if is_fast else ((7, 0), "left")
        left.annotate(name, (speed, score), nudge, textcoords="offset points", ha=side, va="center")
        if name in curves:
            right.plot(list(curves[name]), list(curves[name].values()), "o-", color=f"C{number}", label=name)
    left.set(xscale="log", xlabel="words a second", ylabel="span F1")
    left.margins(0.2)
    right.set_xscale("log", base=2)
    sizes = list(next(iter(curves.values())))
    right.set(xlabel="training sentences", xticks=sizes, xticklabels=[f"{size:,}" for size in sizes])
    right.legend(frameon=False)
    _save(path, figure)
