"""Finding the labels that are likeliest to be wrong: those that held-out models disagree with most confidently."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from crfkit.corpus.corpus import Corpus
from crfkit.corpus.labels.detection import LabelHints
from crfkit.corpus.labels.layers import match_rows, renumber_kinds
from crfkit.corpus.labels.schemes import Labels
from crfkit.corpus.labels.spelling import DEFAULT_KIND, OUTSIDE
from crfkit.corpus.overlaps import all_spans
from crfkit.evaluation.folds import FOLDS, Folds
from crfkit.features.reuse import training_scope
from crfkit.pipelines.config.sections import CorpusOptions
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.parallel.threads import thread_map
from crfkit.pipelines.predict.gold import certain_labels
from crfkit.pipelines.predict.prediction import Prediction
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.selection.survey import choose_presets, survey_corpus
from crfkit.pipelines.selection.trials import Trial, run_trial
from crfkit.pipelines.train.loop import quiet_training
from crfkit.plugin_support.options import get_options

Array = np.ndarray
_TINY = 1e-7
_CONTEXT = 5
_SEPARATOR = ": "  # Between a kind and its words, in a reading that is more than one label.

logger = logging.getLogger(__name__)


class _Span(NamedTuple):
    first: int
    stop: int
    kind: str
    probability: float


class Disagreement(NamedTuple):
    """A region of tokens that the data and the model read differently.

    Attributes:
        where: Its first token's place, as `Corpus.locate` gives it.
        labels: Its labels as they are written.
        given, proposed: The data's reading and the model's: a kind, O, or spans such as "LOC: Oslo; PER: Li".
        probability, confidence: The model's probability of each of those.
        before, after: The words around it.
    """

    where: str
    words: tuple[str, ...]
    labels: tuple[str, ...]
    given: str
    proposed: str
    probability: float
    confidence: float
    before: str
    after: str

    @property
    def confusion(self) -> tuple[str, ...]:
        """The two readings, with all those that differ in their edges counted as one."""
        return tuple(_SEPARATOR if _SEPARATOR in reading else reading for reading in (self.given, self.proposed))

    def as_record(self) -> dict[str, Any]:
        """As `check --json` gives it."""
        file, _, line = self.where.rpartition(":")
        place = {"file": file, "line": int(line)} if line.isdecimal() else {"file": self.where, "line": None}
        readings = {"label": self.given, "proposed": self.proposed, "confidence": self.confidence}
        return {**place, "text": " ".join(self.words), **readings, "before": self.before, "after": self.after}


def _find_disagreements(prediction: Prediction) -> Iterator[Disagreement]:
    """Where a prediction differs from its corpus's labels. A region with an unknown label is skipped."""
    corpus = prediction.corpus
    gold = certain_labels(corpus, prediction.structure)
    notation = prediction.structure.data_labels.notation
    gold_labels = Labels([*gold.values, notation.spelling.outside], *notation)
    outside = prediction.decoding.marginals()[:, prediction.structure.labels.kinds < 0].sum(axis=1)
    words, labels, starts = corpus.words.strings(), corpus.labels.strings(), corpus.sentence_starts
    for given, proposed in _group_overlapping(*_unmatched_spans(prediction, gold_labels, gold.ids)):
        first = min(span.first for span in given + proposed)
        stop = max(span.stop for span in given + proposed)
        if (gold.ids[first:stop] < 0).any():
            continue
        if prediction.structure.finds_overlaps:  # A token in no span of the region may still be in another.
            probability, confidence = _probability_among(given, proposed), _probability_among(proposed, given)
        else:
            probability, confidence = (_probability(spans, outside, first, stop) for spans in (given, proposed))
        sentence = int(np.searchsorted(starts, first, "right")) - 1
        yield Disagreement(
            where=corpus.locate(first),
            words=tuple(words[first:stop]),
            labels=tuple(labels[first:stop]),
            given=_describe_spans(given, words, first, stop),
            proposed=_describe_spans(proposed, words, first, stop),
            probability=probability,
            confidence=confidence,
            before=" ".join(words[max(starts[sentence], first - _CONTEXT) : first]),
            after=" ".join(words[stop : min(starts[sentence + 1], stop + _CONTEXT)]),
        )


def _unmatched_spans(prediction: Prediction, gold_labels: Labels, gold_path: Array) -> tuple[list[_Span], list[_Span]]:
    """The data's spans that the model does not find, and the model's that the data lacks."""
    own_kinds = prediction.structure.labels.kind_names
    outermost = gold_labels.spans(gold_path, prediction.corpus.sentence_starts)
    given, gold_kinds = all_spans(prediction.corpus, outermost, gold_labels.kind_names, known=gold_path >= 0)
    kinds = list(dict.fromkeys([*own_kinds, *gold_kinds]))
    given = renumber_kinds(given, gold_kinds, kinds)
    proposed, confidences = prediction.token_spans()
    is_new = ~match_rows(proposed, given)
    given = given[~match_rows(given, proposed)]
    is_possible = given[:, 2] < len(own_kinds)
    probabilities = np.zeros(len(given))
    probabilities[is_possible] = prediction.decoding.span_probabilities(given[is_possible])

    def listed(spans: Array, values: Array) -> list[_Span]:
        pairs = zip(spans.tolist(), values.tolist(), strict=True)
        return [_Span(first, stop, kinds[kind] or DEFAULT_KIND, value) for (first, stop, kind), value in pairs]

    return listed(given, probabilities), listed(proposed[is_new], confidences[is_new])


def _group_overlapping(given: list[_Span], proposed: list[_Span]) -> Iterator[tuple[list[_Span], list[_Span]]]:
    """Each side's spans, in each region where they overlap or stand alone."""
    sides: tuple[list[_Span], list[_Span]] = [], []
    stop = 0
    for span, side in sorted([*((span, 0) for span in given), *((span, 1) for span in proposed)]):
        if any(sides) and span.first >= stop:
            yield sides
            sides = [], []
        sides[side].append(span)
        stop = max(stop, span.stop)
    if any(sides):
        yield sides


def _describe_spans(spans: list[_Span], words: list[str], first: int, stop: int) -> str:
    if len(spans) == 1 and (spans[0].first, spans[0].stop) == (first, stop):
        return spans[0].kind
    return "; ".join(span.kind + _SEPARATOR + " ".join(words[span.first : span.stop]) for span in spans) or OUTSIDE


def _probability(spans: list[_Span], outside: Array, first: int, stop: int) -> float:
    """That of one side's reading of a region, taken as that of its least likely part."""
    in_spans = {token for span in spans for token in range(span.first, span.stop)}
    between = [float(outside[token]) for token in range(first, stop) if token not in in_spans]
    return min([span.probability for span in spans] + between)


def _probability_among(spans: list[_Span], others: list[_Span]) -> float:
    """The same where spans may overlap: the parts are that each of `spans` is there, and that none of `others` is."""
    return min([span.probability for span in spans] + [1 - span.probability for span in others])


def find_suspects(corpus: Corpus, hints: LabelHints, config: Config | None, count: int) -> list[dict[str, Any]]:
    """The `count` places whose labels are likeliest to be wrong, the likeliest first.

    Each document is judged by a model that was trained without it. With no `config`, a preset that suits the data is
    used, on the words alone.
    """
    if config is None:
        values = {name: value for name, value in asdict(hints).items() if name in get_options(CorpusOptions)}
        survey = replace(survey_corpus(corpus, CorpusOptions(**values)), columns=())
        config = Config.read(choose_presets(survey)[0], {f"corpus.{name}": value for name, value in values.items()})
    folds = Folds(corpus, max(min(FOLDS, corpus.n_sentences), 2))
    disagreements: list[Disagreement] = []
    with training_scope(), quiet_training(), thread_map(None) as map_shards:
        for number, (train, test) in enumerate(folds, 1):
            logger.info("Training held-out model %d of %d.", number, len(folds))
            model = run_trial(Trial(config, train, test), map_shards).model
            disagreements += _find_disagreements(Predictor(model).predict(test))
    phrase_labels = _PhraseLabels(corpus)
    confusions = Counter(disagreement.confusion for disagreement in disagreements)
    disagreements.sort(key=lambda each: -_suspicion(each, phrase_labels.count(each.words), confusions[each.confusion]))
    return [disagreement.as_record() for disagreement in disagreements[:count]]


def _suspicion(disagreement: Disagreement, labellings: Counter[tuple[str, ...]], n_alike: int) -> float:
    """How likely the label is to be wrong, on a log scale. The weights were fitted on labels corrupted on purpose."""
    n_same = labellings[disagreement.labels] - 1
    n_other = labellings.total() - 1 - n_same
    log_odds = 2 * math.log(disagreement.confidence + _TINY) - math.log(disagreement.probability + _TINY)
    # A mistake is seldom made twice with the same words.
    inconsistency = math.log(n_other + 0.5) - 1.5 * math.log(n_same + 0.5)
    # Any labelling of a long region is improbable, and a confusion that is common is the model's own.
    return log_odds + inconsistency - 3 * math.log(len(disagreement.words)) - math.log(n_alike)


class _PhraseLabels:
    """How a run of words is labelled in all its places in a corpus."""

    def __init__(self, corpus: Corpus) -> None:
        self._words, self._labels = corpus.words.strings(), corpus.labels.strings()
        self._places: defaultdict[str, list[int]] = defaultdict(list)
        for token, word in enumerate(self._words):
            self._places[word].append(token)
        self.count = cache(self._count)

    def _count(self, words: tuple[str, ...]) -> Counter[tuple[str, ...]]:
        places = (slice(first, first + len(words)) for first in self._places[words[0]])
        return Counter(tuple(self._labels[place]) for place in places if tuple(self._words[place]) == words)
