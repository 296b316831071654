"""Models that several tables use. Each is trained once in a run."""

from functools import cache
from pathlib import Path

from benchmarks import corpora, peers
from benchmarks.measuring import Measurement, peer_process, train_process
from crfkit.corpus.corpus import Column
from crfkit.corpus.labels.schemes import Notation
from crfkit.evaluation.scores import Scorer
from crfkit.evaluation.tally import Scores

# The settings of the tuned peer, and of configs/equal_features.cfg in this folder.
_TUNED = {"c1": 0.02, "c2": 0.1, "max_iterations": 100}


@cache
def peer_model(train: Path, features: str, work: Path, **settings: float) -> tuple[Path, Measurement]:
    """python-crfsuite's model with one of the feature functions in `peers`, and what training it took."""
    path = work / f"{train.name}.{features}.crfsuite"
    return path, peer_process(train, features, path, **settings)


def tuned_peer(train: Path, work: Path) -> tuple[Path, Measurement]:
    """The manual's "tuned CRFsuite". Every table that scores or times it gets it from here."""
    return peer_model(corpora.two_columns(train, work), "spelling_features", work, **_TUNED)


def peer_scores(model: Path, features: peers.Featurise, test: Path) -> Scores:
    """Score a python-crfsuite model on a file of columns, with the scorer that `crfkit evaluate` uses."""
    corpus, tag = corpora.load(test), peers.load_tagger(model, features)
    predicted = Column.of(label for rows in peers.read_rows(test) for label in tag(rows))
    scorer = Scorer(Notation("iob2" if "B-" in "".join(corpus.labels.values) else "plain"))
    scorer.add(corpus.labels, predicted, corpus)
    return scorer.scores()


@cache
def our_model(preset: str, train: Path, work: Path) -> Path:
    path = work / f"{train.name}.{preset}.crfkit"
    train_process(preset, train, path)
    return path
