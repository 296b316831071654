"""Models that several tables use. Each is trained once in a run."""

from functools import cache
from pathlib import Path

from benchmarks.measuring import Measured, peer_process, train_process

# The settings of the tuned peer, and of configs/equal_features.cfg in this folder.
_TUNED = {"c1": 0.02, "c2": 0.1, "max_iterations": 100}


@cache
def peer_model(train: Path, features: str, work: Path) -> tuple[Path, Measured]:
    """python-crfsuite's model with one of the feature functions in `peers`, and what training it took."""
    path = work / f"{train.name}.{features}.crfsuite"
    return path, peer_process(train, features, path, **(_TUNED if features == "spelling_features" else {}))


@cache
def our_model(preset: str, train: Path, work: Path) -> Path:
    path = work / f"{train.name}.{preset}.crfkit"
    train_process(preset, train, path)
    return path
