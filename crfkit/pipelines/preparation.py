"""From a config and labelled data to a model with no weights yet, and the batches to train it on."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, starts_of
from crfkit.corpus.layout import Layout
from crfkit.corpus.text import Tokenizer
from crfkit.errors import ConfigError, suggest
from crfkit.features.attributes import Attributes
from crfkit.features.index import FeatureIndex
from crfkit.models.model import Batch, Model, Task
from crfkit.pipelines.blueprint import Blueprint, task_of
from crfkit.pipelines.config import Config
from crfkit.pipelines.gold import read_gold, read_weights
from crfkit.pipelines.inputs import labelled_reading
from crfkit.pipelines.objective import count_shards
from crfkit.pipelines.transfer import names_in


def read_labelled(config: Config, files: list[str]) -> Corpus:
    return labelled_reading(config.corpus, config.text, config.reader).whole(files)


@dataclass(frozen=True)
class Featurised:
    """Training data with its features extracted. Any model type can be built on it."""

    corpus: Corpus
    index: FeatureIndex
    shards: list[tuple[Corpus, Attributes]]
    tokenizer: Tokenizer


def prepare(config: Config, corpus: Corpus) -> tuple[Blueprint, list[Batch]]:
    return assemble(config, featurise(config, corpus))


def new_index(config: Config, layout: Layout) -> FeatureIndex:
    special = {
        "model": config.model_type.other_columns,
        "corpus": [config.corpus.weight] if config.corpus.weight else [],
    }
    for section, names in special.items():
        for name in set(names) - set(layout.inputs[1:]):
            with config.blame(section):
                raise ConfigError(f"[{section}] cannot use the column {name!r}. {suggest(name, layout.inputs[1:])}")
    readable = [name for name in layout.inputs if not any(name in names for names in special.values())]
    with config.blame("features"):
        return FeatureIndex(config.blocks, readable, config.features.min_count)


def featurise(config: Config, corpus: Corpus, earlier: Blueprint | None = None) -> Featurised:
    """An `earlier` model's attributes are kept, for the blocks that the two configs have in common."""
    assert corpus.label is not None
    index = new_index(config, Layout(tuple(corpus.columns), corpus.label))
    if earlier:
        theirs, placing = (
            earlier.config.values["features"],
            dict.fromkeys(["window", "conjunctions", "attach", "min_count"]),
        )
        ours = config.values["features"]
        index.inherit(
            earlier.index, [n for n in config.blocks if n in theirs and theirs[n] | placing == ours[n] | placing]
        )
    shards = corpus.split(count_shards(len(corpus)))
    tokenizer = Tokenizer.like(corpus, config.text.tokens, config.text.sentences)
    return Featurised(corpus, index, list(zip(shards, index.fit(shards), strict=True)), tokenizer)


def assemble(config: Config, data: Featurised, earlier: Blueprint | None = None) -> tuple[Blueprint, list[Batch]]:
    corpus, index = data.corpus, data.index
    assert corpus.label is not None
    options = config.corpus
    if earlier and earlier.data_labels.scheme == "plain":
        options = replace(options, scheme=options.scheme or "plain")
    gold = read_gold(corpus, options, config.model_type.scheme, earlier.data_labels.names if earlier else ())
    if gold.allowed:
        config.require("partial labels", "Label every token; for misaligned spans, set `misaligned` in [corpus].")
    if options.weight:
        config.require("example weights", "Remove `weight` from [corpus].")
    bounds = itertools.pairwise(starts_of(len(shard) for shard, _ in data.shards).tolist())
    batches = [
        Batch(
            shard,
            attributes,
            gold.path[first:stop],
            allowed=gold.allowed and gold.allowed._replace(ids=gold.allowed.ids[first:stop]),
            weights=read_weights(shard, options.weight) if options.weight else None,
        )
        for (shard, attributes), (first, stop) in zip(data.shards, bounds, strict=True)
    ]
    task = replace(task_of(gold.labels, index), wanted=names_in(index, earlier) if earlier else None)
    layout = layout_of(corpus, index)
    model = build_model(config, task, batches)
    return Blueprint(config, layout, data.tokenizer, index, gold.labels, gold.data_labels, model), batches


def layout_of(corpus: Corpus, index: FeatureIndex) -> Layout:
    assert corpus.label is not None
    others = {name: corpus.columns[name] for name in index.columns if corpus.columns[name] is not corpus.words}
    closed = {
        name: sorted(c.values)
        for name, c in others.items()
        if type(c) is Column and len(c.values) <= min(500, len(corpus) / 2)
    }
    return Layout(tuple(corpus.columns), corpus.label, index.columns, closed)


def build_model(config: Config, task: Task, batches: Sequence[Batch]) -> Model:
    with config.blame("model"):
        is_partial = batches[0].allowed is not None
        return config.model_type.build(task, [*itertools.chain(*map(_readings, batches))] if is_partial else batches)


def _readings(batch: Batch) -> Iterator[Batch]:
    """Partial labels as labellings to find seen pairs in: a token's first label, its second... and -1 if unknown."""
    assert batch.allowed is not None
    possible = batch.allowed.rows > -np.inf
    possible[possible.all(axis=1)] = False
    ranks = np.cumsum(possible, axis=1) * possible
    for rank in range(1, min(int(ranks.max()), 4) + 1):
        labels = np.where((ranks == rank).any(axis=1), (ranks == rank).argmax(axis=1), -1)
        yield replace(batch, gold=labels[batch.allowed.ids].astype(np.int32))
