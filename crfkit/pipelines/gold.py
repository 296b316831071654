"""From a corpus's labels as they were written to what a model trains on."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.labels import (
    MOST_LABELS,
    OUTSIDE,
    PREFIXES,
    Labels,
    Scheme,
    detect_scheme,
    is_span_label,
    label_name,
)
from crfkit.corpus.partial import Partial
from crfkit.errors import ConfigError, DataError
from crfkit.inference.chain import NoPathError
from crfkit.models.model import Bias
from crfkit.models.steps import best_legal_path
from crfkit.pipelines.sections import CorpusOptions

Array = np.ndarray
logger = logging.getLogger(__name__)


class Gold(NamedTuple):
    data_labels: Labels
    labels: Labels
    path: Array  # Where labels are partial, some legal path that agrees with them.
    allowed: Bias | None


def read_gold(corpus: Corpus, options: CorpusOptions, scheme: Scheme | None, earlier: Sequence[str] = ()) -> Gold:
    """`scheme` is the model's, and `earlier` are the labels of a model that this one goes on from."""
    partial, starts = Partial.of(corpus.labels, options.partial), corpus.sentence_starts
    certain = partial.certain()
    _check_count(certain.values, corpus)
    certain = Column(certain.ids, list(dict.fromkeys([*certain.values, *earlier])))
    given = Labels(sorted(certain.values), options.scheme or detect_scheme(certain, starts))
    path = given.numbers(certain)
    if given.scheme == "plain":  # A model's scheme is for spans, and there are none.
        labels = given
    else:
        _check_spans(given, path, corpus, scheme)
        spelled = given.rewrite(path.clip(min=0), starts, scheme or given.scheme)
        labels = _model_labels(given, spelled, scheme, partial.is_complete)
        _check_count(labels.names, corpus)
        path = np.where(_beside_doubt(path, starts), -1, labels.numbers(spelled)).astype(np.int32)
    if partial.is_complete:
        return Gold(given, labels, path, None)
    # A label next to a doubt says less in a finer scheme: B-PER may be the start of a span, or all of it.
    fits = labels.fits(given)
    numbers = {name: number for number, name in enumerate(given.names)}
    sets = [fits[[numbers[name] for name in names]].any(axis=0) | (not names) for names in partial.sets]
    rows = np.where(np.vstack([np.eye(len(labels), dtype=bool), *sets]), 0, -np.inf).astype(np.float32)
    allowed = Bias(rows, np.where(path < 0, len(labels) + partial.ids, path).astype(np.int32))
    try:
        return Gold(given, labels, best_legal_path(rows[allowed.ids], starts, labels), allowed)
    except NoPathError as error:
        where = corpus.locate(int(starts[error.sequence]))
        raise DataError(
            f"{where}: no legal {given.scheme} labelling fits this sentence's labels. Correct them."
        ) from None


def read_weights(corpus: Corpus, column: str) -> Array:
    """Each sentence's weight, which all of its tokens give."""
    values = corpus.columns[column]
    numbers = np.array(list(map(_as_number, values.values)), np.float32)[values.ids]
    weights = np.append(numbers, 1)[corpus.sentence_starts[:-1]]
    is_right = (numbers >= 0) & (numbers < 1e6) & (numbers == np.repeat(weights, np.diff(corpus.sentence_starts)))
    if not is_right.all():
        token = int(is_right.argmin())
        raise DataError(
            f"{corpus.locate(token)}: {values.values[values.ids[token]]!r} cannot be the weight here. "
            "Give all of a sentence's tokens the same number, from 0 to a million."
        )
    return weights.astype(np.float32)


def _as_number(text: str) -> float:
    try:
        return min(float(text), 1e9)
    except ValueError:
        return np.nan


def _model_labels(given: Labels, spelled: Column, scheme: Scheme | None, is_complete: bool) -> Labels:
    if scheme or not is_complete:  # The data is no guide to which labels are needed.
        names = set(spelled.values) - ({OUTSIDE} - set(given.names))
    else:
        names = set(spelled.take(slice(None)).values) | set(given.names)
        if OUTSIDE not in names:  # Or a sentence of one token might have no legal labelling.
            names |= {label_name(PREFIXES[given.scheme][0], kind, given.separator) for kind in given.kind_names}
    return Labels(sorted(names), scheme or given.scheme)


def _beside_doubt(path: Array, starts: Array) -> Array:
    doubt, inside = path < 0, np.ones(len(path) + 1, bool)
    inside[starts] = False
    return doubt | (np.roll(doubt, 1) & inside[:-1]) | (np.roll(doubt, -1) & inside[1:])


def _check_spans(given: Labels, path: Array, corpus: Corpus, scheme: Scheme | None) -> None:
    if scheme == "plain":
        raise ConfigError('[model] cannot train spans as "plain". To read them so, set `scheme` in [corpus].')
    for number, name in enumerate(given.names):
        if not is_span_label(name):
            where = corpus.locate(int((path == number).argmax()))
            raise DataError(f"{where}: {name!r} is no {given.scheme} label. Correct it, or `scheme` in [corpus].")
    if len(illegal := given.illegal(path, corpus.sentence_starts)):
        logger.warning(
            "%s: %s cannot stand here in %s (%d such in all). It is read as conlleval reads it, as a span's edge.",
            corpus.locate(illegal[0]),
            given.names[path[illegal[0]]],
            given.scheme.upper(),
            len(illegal),
        )


def _check_count(names: list[str], corpus: Corpus) -> None:
    if not names:
        raise DataError(f"{corpus.locate(0)}: every label is unknown. Label some of the tokens.")
    if len(names) > MOST_LABELS:
        raise DataError(
            f"{corpus.locate(0)}: the column {corpus.label!r} has {len(names):,} labels ({', '.join(names[:4])}...), "
            f"and the limit is {MOST_LABELS:,}. If these are words, set `label` in [corpus] to the right column."
        )
