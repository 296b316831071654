"""From a config and labelled data to a model with no weights yet, and the batches to train it on."""

import logging
from dataclasses import replace

import numpy as np

from crfkit import registry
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
from crfkit.corpus.layout import Layout, name_columns
from crfkit.corpus.reading import Reading, detect_reader
from crfkit.corpus.text import Tokenizer
from crfkit.errors import ConfigError, DataError, suggest
from crfkit.features.index import FeatureIndex
from crfkit.models.model import Batch
from crfkit.pipelines.blueprint import Blueprint, task_of
from crfkit.pipelines.config import Config
from crfkit.pipelines.objective import count_shards

logger = logging.getLogger(__name__)


def read_labelled(config: Config, files: list[str]) -> Corpus:
    """Training data, as [corpus] describes it."""
    options = config.corpus
    reading = Reading(
        lambda source: config.reader or registry.readers.get(detect_reader(source))(),
        Tokenizer(config.text.tokens or "words", config.text.sentences is not False),
        lambda document, where: name_columns(document, where, options.columns, options.label),
        options.encoding,
    )
    return reading.whole(files)


def prepare(config: Config, corpus: Corpus) -> tuple[Blueprint, list[Batch]]:
    assert corpus.label is not None
    layout = Layout(tuple(corpus.columns), corpus.label)
    with config.blame("model"):
        for name in set(config.model_type.other_columns) - set(layout.inputs[1:]):
            raise ConfigError(
                f"[model] predicts the column {name!r}, but cannot here. {suggest(name, layout.inputs[1:])}"
            )
    with config.blame("features"):
        readable = [name for name in layout.inputs if name not in config.model_type.other_columns]
        index = FeatureIndex(config.blocks, readable, config.features.min_count)
    data_labels, labels, gold = choose_labels(corpus, config.corpus.scheme, config.model_type.scheme)
    shards = replace(corpus, columns=corpus.columns | {corpus.label: gold}).split(count_shards(len(corpus)))
    batches = [
        Batch(shard, attributes, labels.numbers(shard.labels))
        for shard, attributes in zip(shards, index.fit(shards), strict=True)
    ]
    with config.blame("model"):
        model = config.model_type.build(task_of(labels, index), batches)
    tokenizer = Tokenizer.like(corpus, config.text.tokens, config.text.sentences)
    return Blueprint(
        config, replace(layout, needed=index.columns), tokenizer, index, labels, data_labels, model
    ), batches


def choose_labels(corpus: Corpus, data_scheme: Scheme | None, scheme: Scheme | None) -> tuple[Labels, Labels, Column]:
    """The data's labels, the model's, and the gold labelling in the model's scheme."""
    gold, starts = corpus.labels.composed(), corpus.sentence_starts
    _check_count(gold, corpus)
    given = Labels(sorted(gold.values), data_scheme or detect_scheme(gold, starts))
    if given.scheme == "plain":  # A model's scheme is for spans, and there are none.
        return given, given, gold
    if scheme == "plain":
        raise ConfigError(
            '[model] cannot train spans as "plain". To read them as plain labels, set `scheme` in [corpus].'
        )
    if odd := [name for name in gold.values if not is_span_label(name)]:
        where = corpus.locate(int((gold.ids == gold.values.index(odd[0])).argmax()))
        raise DataError(f"{where}: {odd[0]!r} is no {given.scheme} label. Correct it, or `scheme` in [corpus].")
    path = given.numbers(gold)
    if len(illegal := given.illegal(path, starts)):
        logger.warning(
            "%s: %s cannot stand here in %s (%d such in all). It is read as conlleval reads it, as a span's edge.",
            corpus.locate(illegal[0]),
            given.names[path[illegal[0]]],
            given.scheme.upper(),
            len(illegal),
        )
    gold = given.rewrite(path, starts, scheme or given.scheme)
    names = set(gold.take(slice(None)).values)
    if scheme:  # The data is no guide to which labels of another scheme are needed.
        names |= set(gold.values) - {OUTSIDE}
    elif OUTSIDE not in names:  # Or a sentence of one token might have no legal labelling.
        names |= {label_name(PREFIXES[given.scheme][0], kind, given.separator) for kind in given.kind_names}
    scheme = scheme or given.scheme
    _check_count(Column(gold.ids, sorted(names)), corpus)
    return given, Labels(sorted(names), scheme), gold


def _check_count(labels: Column, corpus: Corpus) -> None:
    if len(labels.values) > MOST_LABELS:
        examples = ", ".join(np.array(labels.values[:4], object).tolist())
        raise DataError(
            f"{corpus.locate(0)}: the column {corpus.label!r} has {len(labels.values):,} labels ({examples}...), and "
            f"the limit is {MOST_LABELS:,}. If these are words, set `label` in [corpus] to the right column."
        )
