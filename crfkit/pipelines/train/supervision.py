"""From a corpus's labels as they were written to what a model trains on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.findings import Findings
from crfkit.corpus.labels.detection import LabelHints, LabelInterpretation, interpret_labels
from crfkit.corpus.labels.layers import assign_layers, renumber_kinds, spans_to_layers
from crfkit.corpus.labels.partial import EITHER, PartialLabels
from crfkit.corpus.labels.schemes import MAX_LABELS, PREFIXES, Labels, Scheme
from crfkit.corpus.labels.spelling import OUTSIDE, STANDARD
from crfkit.corpus.overlaps import further_spans, overlapping_kinds
from crfkit.errors import ConfigError, DataError
from crfkit.evaluation.checks import find_stray_labels, find_weak_labels
from crfkit.features.encoding.attributes import Attributes
from crfkit.inference import NoPathError
from crfkit.models.base import Batch, Bias
from crfkit.models.bias.margins import with_margins
from crfkit.models.weights.transitions import fewest_spans_path
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.plugin_support.capabilities import Capability

Array = np.ndarray
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Supervision:
    """What all the training data says of its labels. With it, any shard can be made a batch by itself.

    Attributes:
        data_labels: The labels as the data spells them.
        labels: The labels in the model's scheme.
        interpretation: How to read the labels as they are written.
        is_complete: Whether every token has one certain label.
        weight_column: The column that has each sentence's weight.
        margins: How far the right label must beat a wrong one, and how much further it must beat O.
        max_layers: How many layers of spans the model may have.
    """

    data_labels: Labels
    labels: Labels
    interpretation: LabelInterpretation
    is_complete: bool
    weight_column: str | None
    margins: tuple[float, float] = (0.0, 0.0)
    max_layers: int = 1

    def batch(self, corpus: Corpus, attributes: Attributes) -> Batch:
        """A shard with its gold labels in the model's scheme, and with partial labels what each token may have."""
        path, allowed = self.targets(corpus)
        weights = self.weights(corpus)
        inner_layers = self.inner_layers(corpus)
        if allowed is None:
            return Batch(corpus, attributes, gold=path, weights=weights, inner_layers=inner_layers)
        try:
            gold = fewest_spans_path(allowed.scores(), corpus.sentence_starts, self.labels)
        except NoPathError as error:
            where = corpus.locate(int(corpus.sentence_starts[error.sequence]))
            raise DataError(
                f"{where}: no legal {self.data_labels.scheme} labelling fits this sentence's labels. Correct them."
            ) from None
        return Batch(corpus, attributes, gold=gold, allowed=allowed, weights=weights, inner_layers=inner_layers)

    def targets(self, corpus: Corpus) -> tuple[Array, Bias | None]:
        """Each token's label in the model's scheme, or -1 if it is in doubt; and with partial labels, those allowed."""
        starts = corpus.sentence_starts
        partial = self.interpretation.read(corpus.labels)
        path = self.data_labels.numbers(partial.certain())
        if self.data_labels.scheme != "plain":
            spelled = self.labels.numbers(self.data_labels.rewrite(path.clip(min=0), starts, self.labels.scheme))
            # A label next to an unknown one says less in a finer scheme: B-PER may start a span, or be all of it.
            path = np.where(_is_at_or_beside_unknown(path, starts), -1, spelled).astype(np.int32)
        return path, None if self.is_complete else self._allowed(partial, path)

    def inner_spans(self, corpus: Corpus) -> tuple[Array, Array]:
        """The spans that the labels do not hold, and each one's layer, which counts from 1."""
        certain = self.interpretation.read(corpus.labels).certain()
        labels = Labels([*certain.values, self.data_labels.spelling.outside], *self.data_labels.notation)
        kind_names = self.labels.kind_names
        outermost = renumber_kinds(labels.spans(certain.ids, corpus.sentence_starts), labels.kind_names, kind_names)
        spans = further_spans(corpus, outermost, kind_names, known=certain.ids >= 0)
        return spans, 1 + assign_layers(spans)

    def inner_layers(self, corpus: Corpus) -> Array | None:
        """Those of them that the model has room for, as `Batch.inner_layers`."""
        if self.max_layers == 1 or not overlapping_kinds(corpus):
            return None
        spans, layers = self.inner_spans(corpus)
        fits = layers < self.max_layers
        return spans_to_layers(spans[fits], layers[fits] - 1, corpus.sentence_starts, self.labels)

    def weights(self, corpus: Corpus) -> Array | None:
        """Each sentence's weight, if the data has them."""
        return _read_weights(corpus, self.weight_column) if self.weight_column else None

    def with_margins(self, batch: Batch) -> Batch:
        """The batch with the bias that gives wrong labels their head start."""
        return with_margins(batch, self.labels, *self.margins)

    def _allowed(self, partial: PartialLabels, path: Array) -> Bias:
        """A row for each certain label, and then one for each set of labels. `path` is -1 where it is in doubt."""
        fits = self.labels.fits(self.data_labels)
        numbers = {name: number for number, name in enumerate(self.data_labels.names)}
        rows: list[Any] = [np.eye(len(self.labels), dtype=bool)]
        for names in partial.sets:
            if names:
                rows.append(fits[[numbers[name] for name in names]].any(axis=0))
            else:  # The label is unknown.
                rows.append(np.ones(len(self.labels), bool))
        ids = np.where(path < 0, len(self.labels) + partial.ids, path)
        return Bias(np.where(np.vstack(rows), 0, -np.inf).astype(np.float32), ids.astype(np.int32))


def find_supervision(config: Config, corpora: Sequence[Corpus], earlier: TrainedModel | None) -> Supervision:
    """Interpret the labels of the training data, and report what is wrong with them."""
    options = config.corpus
    # To CRFsuite, and so to the callers who bring feature dicts, any string is a label.
    hints = replace(options.hints, empty_is_label=config.takes_dicts and options.partial is False)
    earlier_labels: Sequence[str] = ()
    if earlier:
        earlier_labels = earlier.structure.data_labels.names
        if earlier.structure.data_labels.scheme == "plain":
            hints = replace(hints, scheme=hints.scheme or "plain")
        elif earlier.structure.data_labels.spelling.style == "bare":  # New data may have too few O to show it.
            hints = replace(hints, spans=True)
    supervision = _read_labels(config, corpora, hints, earlier_labels)
    if corpora[0].files and not config.takes_dicts:  # To the estimator, any labels will do.
        find_weak_labels(corpora[0], supervision.data_labels, options.spans, Findings())
    if not supervision.is_complete:
        remedy = "Label every token: `crfkit check` lists bad rows. For misaligned spans, set `misaligned` in [corpus]."
        config.require(Capability.PARTIAL_LABELS, remedy)
    if options.weight:
        config.require(Capability.EXAMPLE_WEIGHTS, "Remove `weight` from [corpus].")
    if Capability.OVERLAPPING_SPANS in config.model_type.can and supervision.labels.scheme != "plain":
        supervision = replace(supervision, max_layers=config.model_type.max_layers)
        _report_lost_overlaps(supervision, corpora, is_partial_chosen=options.partial is not None)
    return supervision


def _report_lost_overlaps(supervision: Supervision, corpora: Sequence[Corpus], is_partial_chosen: bool) -> None:
    """Warn of spans that are too deep for the model, and of labels that may have been meant as nested ones."""
    places = []
    for corpus in corpora:
        spans, layers = supervision.inner_spans(corpus)
        places += [corpus.locate(first) for first in spans[layers >= supervision.max_layers, 0].tolist()]
    if places:
        logger.warning(
            "%s: this span is in too deep a layer to be learnt (%d such in all). Raise `max_depth` in [model] from %d.",
            places[0],
            len(places),
            supervision.max_layers,
        )
    either = [value for value in corpora[0].labels.values if EITHER in value]
    if either and supervision.interpretation.is_partial and not is_partial_chosen:
        logger.warning(
            "%s is read as either of those labels. If it means both, set `partial = false` in [corpus].", either[0]
        )


def _read_labels(config: Config, corpora: Sequence[Corpus], hints: LabelHints, earlier: Sequence[str]) -> Supervision:
    """`earlier` are the labels of the model that training starts from."""
    first, scheme = corpora[0], config.model_type.scheme
    # The first shard's labels come first, so its ids still hold.
    written = Column(first.labels.ids, _written_labels(corpora))
    interpretation = interpret_labels(written, first.sentence_starts, hints, known=earlier)
    everything = interpretation.read(written)
    names = list(dict.fromkeys([*everything.certain().values, *earlier]))
    _check_count(names, first)
    data_labels = labels = Labels(sorted(names), *interpretation.notation)
    if hints.scheme != "plain":
        _report_stray_labels(corpora, interpretation)
    if data_labels.scheme != "plain":  # Only spans are written in the model's own scheme.
        if scheme == "plain":
            raise ConfigError('[model] cannot train spans as "plain". To read them so, set `scheme` in [corpus].')
        repaired = _check_spans(data_labels, corpora, interpretation)
        if Capability.OVERLAPPING_SPANS in config.model_type.can:
            data_labels = _with_inner_kinds(data_labels, corpora)
        labels = _model_labels(data_labels, repaired, scheme, everything.is_complete)
        _check_count(labels.names, first)
    return Supervision(data_labels, labels, interpretation, everything.is_complete, config.corpus.weight)


def _with_inner_kinds(labels: Labels, corpora: Sequence[Corpus]) -> Labels:
    """The labels, with O, which inner layers need, and with those of any kind that is only ever inside another."""
    kinds = {kind for corpus in corpora for kind in overlapping_kinds(corpus)} - set(labels.kind_names)
    prefixes = PREFIXES[labels.scheme]
    added = {labels.spelling.write(prefix, labels.separator, kind) for kind in kinds for prefix in prefixes}
    if any(overlapping_kinds(corpus) for corpus in corpora):
        added.add(labels.spelling.outside)
    return Labels(sorted({*labels.names, *added}), *labels.notation)


def _written_labels(corpora: Sequence[Corpus]) -> list[str]:
    written: dict[str, None] = {}
    for corpus in corpora:
        written |= dict.fromkeys(corpus.labels.values)
        if len(written) > 10 * MAX_LABELS:  # They will be refused, so the rest need not be read.
            break
    return list(written)


def _read_weights(corpus: Corpus, column: str) -> Array:
    """Each sentence's weight, which all of its tokens give."""
    values = corpus.columns[column]
    numbers = np.array([_as_number(value) for value in values.values], np.float32)[values.ids]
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
    """The labels to train with, which are always spelled in the standard way."""
    has_outside = bool((given.kinds < 0).any())
    if scheme or not is_complete:  # The data is no guide to which labels are needed.
        names = set(given.spellings(scheme or given.scheme))
        if not has_outside:
            names.remove(OUTSIDE)
        return Labels(sorted(names), scheme or given.scheme)

    names = set(repaired)
    for prefix, kind in zip(given.prefixes.tolist(), given.kinds.tolist(), strict=True):
        names.add(OUTSIDE if kind < 0 else STANDARD.write(prefix, given.separator, given.kind_names[kind]))
    if not has_outside:  # Or a sentence of one token might have no legal labelling.
        names |= {STANDARD.write(PREFIXES[given.scheme][0], given.separator, kind) for kind in given.kind_names}
    return Labels(sorted(names), given.scheme)


def _is_at_or_beside_unknown(path: Array, starts: Array) -> Array:
    is_unknown = path < 0
    continues_sentence = np.ones(len(path) + 1, bool)
    continues_sentence[starts] = False
    follows_unknown = np.roll(is_unknown, 1) & continues_sentence[:-1]
    precedes_unknown = np.roll(is_unknown, -1) & continues_sentence[1:]
    return is_unknown | follows_unknown | precedes_unknown


def _report_stray_labels(corpora: Sequence[Corpus], interpretation: LabelInterpretation) -> None:
    findings = Findings()
    for corpus in corpora if interpretation.strays else [corpora[0]]:
        findings.totals["rows"] += len(corpus)
        find_stray_labels(corpus, interpretation, findings)
    findings.summarise()


def _check_spans(given: Labels, corpora: Sequence[Corpus], interpretation: LabelInterpretation) -> set[str]:
    """Report the labels that break the scheme, and return those that it takes to spell their spans."""
    count, first_fault = 0, ""
    repaired: set[str] = set()
    not_spans = [number for number, name in enumerate(given.names) if not given.spelling.has(name)]
    for corpus in corpora:
        path = given.numbers(interpretation.read(corpus.labels).certain())
        is_odd = np.isin(path, not_spans)
        if is_odd.any():
            token = int(is_odd.argmax())
            raise DataError(
                f"{corpus.locate(token)}: {given.names[path[token]]!r} is not a valid {given.scheme} label. "
                "Correct it, or `scheme` in [corpus]."
            )
        illegal = given.illegal(path, corpus.sentence_starts)
        if len(illegal):
            count += len(illegal)
            first_fault = first_fault or f"{corpus.locate(illegal[0])}: {given.names[path[illegal[0]]]}"
            repaired.update(given.rewrite(path.clip(min=0), corpus.sentence_starts, given.scheme).strings())
    if count:
        logger.warning(
            "%s is illegal here in %s (%d such in all). It is read as conlleval reads it, as a span's edge.",
            first_fault,
            given.scheme.upper(),
            count,
        )
    return repaired


def _check_count(names: list[str], corpus: Corpus) -> None:
    if not names:
        raise DataError(f"{corpus.locate(0)}: every label is unknown. Label some of the tokens.")
    if len(names) > MAX_LABELS:
        raise DataError(
            f"{corpus.locate(0)}: the column {corpus.label!r} has {len(names):,} labels ({', '.join(names[:4])}...), "
            f"and the limit is {MAX_LABELS:,}. If these are words, set `label` in [corpus] to the right column."
        )
