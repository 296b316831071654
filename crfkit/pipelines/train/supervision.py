"""From a corpus's labels as they were written to what a model trains on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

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
from crfkit.corpus.partial import Partial, reads_as_partial
from crfkit.errors import ConfigError, DataError
from crfkit.features.encoding.attributes import Attributes
from crfkit.inference.chain import NoPathError
from crfkit.models.base import Batch, Bias
from crfkit.models.bias.margins import with_margins
from crfkit.models.weights.transitions import best_legal_path
from crfkit.pipelines.config.sections import CorpusOptions

Array = np.ndarray
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Supervision:
    """What all the training data says of its labels. With it, any shard can be made a batch by itself."""

    data_labels: Labels
    labels: Labels
    is_partial: bool  # Whether ? and | have their meaning.
    is_complete: bool  # Whether every token has one certain label.
    weight_column: str | None
    margins: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(
        cls, corpora: Sequence[Corpus], options: CorpusOptions, scheme: Scheme | None, earlier: Sequence[str]
    ) -> "Supervision":
        """`scheme` is the model's, and `earlier` are the labels of a model that this one goes on from."""
        values: dict[str, None] = {}
        for corpus in corpora:
            values |= dict.fromkeys(corpus.labels.values)
            if len(values) > 10 * MOST_LABELS:
                break
        first, written = corpora[0], Column(np.empty(0, np.int32), list(values))
        is_partial = reads_as_partial(written.values) if options.partial is None else options.partial
        everything = Partial.of(written, is_partial)
        names = list(dict.fromkeys([*everything.certain().values, *earlier]))
        _check_count(names, first)
        sample = Column(Labels(names, "plain").numbers(Partial.of(first.labels, is_partial).certain()), names)
        given = labels = Labels(sorted(names), options.scheme or detect_scheme(sample, first.sentence_starts))
        if given.scheme != "plain":  # Otherwise there are no spans for the model's scheme to spell.
            if scheme == "plain":
                raise ConfigError('[model] cannot train spans as "plain". To read them so, set `scheme` in [corpus].')
            labels = _model_labels(given, _check_spans(given, corpora, is_partial), scheme, everything.is_complete)
            _check_count(labels.names, first)
        return cls(given, labels, is_partial, everything.is_complete, options.weight)

    def batch(self, corpus: Corpus, attributes: Attributes) -> Batch:
        given, labels, starts = self.data_labels, self.labels, corpus.sentence_starts
        partial = Partial.of(corpus.labels, self.is_partial)
        path = given.numbers(partial.certain())
        if given.scheme != "plain":
            spelled = labels.numbers(given.rewrite(path.clip(min=0), starts, labels.scheme))
            path = np.where(_beside_doubt(path, starts), -1, spelled).astype(np.int32)
        weights = read_weights(corpus, self.weight_column) if self.weight_column else None
        if self.is_complete:
            return Batch(corpus, attributes, path, weights=weights)
        # A label next to a doubt says less in a finer scheme: B-PER may be the start of a span, or all of it.
        fits, numbers = labels.fits(given), {name: number for number, name in enumerate(given.names)}
        sets = [fits[[numbers[name] for name in names]].any(axis=0) | (not names) for names in partial.sets]
        rows = np.where(np.vstack([np.eye(len(labels), dtype=bool), *sets]), 0, -np.inf).astype(np.float32)
        allowed = Bias(rows, np.where(path < 0, len(labels) + partial.ids, path).astype(np.int32))
        try:
            return Batch(corpus, attributes, best_legal_path(rows[allowed.ids], starts, labels), None, allowed, weights)
        except NoPathError as error:
            where = corpus.locate(int(starts[error.sequence]))
            raise DataError(
                f"{where}: no legal {given.scheme} labelling fits this sentence's labels. Correct them."
            ) from None

    def with_margins(self, batch: Batch) -> Batch:
        return with_margins(batch, self.labels, *self.margins)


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


def _model_labels(given: Labels, repaired: set[str], scheme: Scheme | None, is_complete: bool) -> Labels:
    if scheme or not is_complete:  # The data is no guide to which labels are needed.
        names = set(given.spellings(scheme or given.scheme)) - ({OUTSIDE} - set(given.names))
    else:
        names = set(given.names) | repaired
        if OUTSIDE not in names:  # Or a sentence of one token might have no legal labelling.
            names |= {label_name(PREFIXES[given.scheme][0], kind, given.separator) for kind in given.kind_names}
    return Labels(sorted(names), scheme or given.scheme)


def _beside_doubt(path: Array, starts: Array) -> Array:
    doubt, inside = path < 0, np.ones(len(path) + 1, bool)
    inside[starts] = False
    return doubt | (np.roll(doubt, 1) & inside[:-1]) | (np.roll(doubt, -1) & inside[1:])


def _check_spans(given: Labels, corpora: Sequence[Corpus], is_partial: bool) -> set[str]:
    """Report the labels that break the scheme, and return those that it takes to spell their spans."""
    count, first, repaired = 0, "", set()
    odd = [number for number, name in enumerate(given.names) if not is_span_label(name)]
    for corpus in corpora:
        path, starts = given.numbers(Partial.of(corpus.labels, is_partial).certain()), corpus.sentence_starts
        for token in np.flatnonzero(np.isin(path, odd))[:1].tolist():
            name = given.names[path[token]]
            raise DataError(
                f"{corpus.locate(token)}: {name!r} is no {given.scheme} label. Correct it, or `scheme` in [corpus]."
            )
        if len(illegal := given.illegal(path, starts)):
            count, first = (
                count + len(illegal),
                first or f"{corpus.locate(illegal[0])}: {given.names[path[illegal[0]]]}",
            )
            repaired |= set(given.rewrite(path.clip(min=0), starts, given.scheme).take(slice(None)).values)
    if count:
        logger.warning(
            "%s cannot stand here in %s (%d such in all). It is read as conlleval reads it, as a span's edge.",
            *(first, given.scheme.upper(), count),
        )
    return repaired


def _check_count(names: list[str], corpus: Corpus) -> None:
    if not names:
        raise DataError(f"{corpus.locate(0)}: every label is unknown. Label some of the tokens.")
    if len(names) > MOST_LABELS:
        raise DataError(
            f"{corpus.locate(0)}: the column {corpus.label!r} has {len(names):,} labels ({', '.join(names[:4])}...), "
            f"and the limit is {MOST_LABELS:,}. If these are words, set `label` in [corpus] to the right column."
        )
