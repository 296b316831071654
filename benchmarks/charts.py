"""The charts in the docs."""

from pathlib import Path
from typing import Any

_PEERS = "the usual fine-tuning", "tuned CRFsuite", "spaCy's NER"
# A point's name is to its left, unless it would run into another there.
_RIGHT, _ABOVE, _BELOW = ((7, 0), "left"), ((0, 12), "center"), ((0, -12), "center")
_NAME_PLACES = {
    "ner": _RIGHT,
    "ner_encoder": _RIGHT,
    "ner_finetuned": _RIGHT,
    "ner_skip_chain": _ABOVE,
    "the usual fine-tuning": _BELOW,
}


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

    figure = Figure((11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    for number, (name, (speed, score)) in enumerate(points.items()):
        colour = "black" if name in _PEERS else f"C{number}"
        left.scatter(speed, score, color=colour, marker="s" if name in _PEERS else "o")
        nudge, side = _NAME_PLACES.get(name, ((-7, 0), "right"))
        left.annotate(name, (speed, score), nudge, textcoords="offset points", ha=side, va="center")
        if name in curves:
            right.plot(list(curves[name]), list(curves[name].values()), "o-", color=colour, label=name)
    left.set(xscale="log", xlabel="words a second", ylabel="span F1")
    left.margins(0.17, 0.08)
    right.set_xscale("log", base=2)
    sizes = list(next(iter(curves.values())))
    right.set(xlabel="training sentences", xticks=sizes, xticklabels=[f"{size:,}" for size in sizes])
    right.legend(frameon=False)
    _save(path, figure)
