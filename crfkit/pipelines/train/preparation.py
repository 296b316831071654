"""From a config and labelled data to a model with no weights yet, and the batches to train it on."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from crfkit.capabilities import Capability
from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.layout import Layout
from crfkit.corpus.text import Tokenizer
from crfkit.errors import ConfigError, suggest
from crfkit.features.encoding.attributes import Attributes
from crfkit.features.encoding.index import FeatureIndex
from crfkit.models.base import Batch, Model, Task
from crfkit.models.bias.margins import count_phrases, novelty
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.data.files import labelled_reading
from crfkit.pipelines.parallel import shards
from crfkit.pipelines.storage.structure import Blueprint, task_of
from crfkit.pipelines.train.objective import count_shards
from crfkit.pipelines.train.supervision import Supervision
from crfkit.pipelines.train.warm_start import names_in
from crfkit.state import State

_PLACING = dict.fromkeys(["window", "conjunctions", "attach", "min_count"])
_FEW_VALUES = 500

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Featurised:
    """Training data with its features extracted. Any model type can be built on it."""

    index: FeatureIndex
    corpora: Sequence[Corpus]
    attributes: Sequence[Attributes]
    store: shards.Store | None = None


@dataclass(frozen=True)
class Prepared:
    blueprint: Blueprint
    supervision: Supervision
    batches: Sequence[Batch]


def read_labelled(config: Config, files: list[str]) -> Corpus:
    return labelled_reading(config.corpus, config.text, config.reader).whole(files)


def read_shards(
    config: Config, files: list[str], size: int | None = None, has_siblings: bool = False
) -> Iterator[Corpus]:
    reading = labelled_reading(config.corpus, config.text, config.reader)
    return reading.uniform_batches(files, size or shards.SHARD_TOKENS, has_siblings)


def prepare(config: Config, corpus: Corpus) -> tuple[Blueprint, Sequence[Batch]]:
    prepared = assemble(config, featurise(config, corpus))
    return prepared.blueprint, prepared.batches


def featurise(config: Config, corpus: Corpus, earlier: Blueprint | None = None) -> Featurised:
    """An `earlier` model's attributes are kept, for the blocks that the two configs have in common."""
    index, corpora = _new_index(config, corpus, earlier), corpus.split(count_shards(len(corpus)))
    return Featurised(index, corpora, index.fit(corpora))


def featurise_files(config: Config, files: list[str], earlier: Blueprint | None = None) -> Featurised:
    """In memory if the files are small, and otherwise through shards on disk."""
    folder = shards.shard_folder(config, files)
    if folder is None:
        return featurise(config, read_labelled(config, files), earlier)
    return _featurise_on_disk(config, files, earlier, folder)


def _featurise_on_disk(config: Config, files: list[str], earlier: Blueprint | None, folder: Path) -> Featurised:
    inherited = b"".join(array.tobytes() for array in earlier.save().values()) if earlier else b""
    with shards.cached_store(folder, shards.fingerprint(config, files, inherited)) as (store, is_new):
        if is_new:
            corpora = store.put_all("corpus", read_shards(config, files))
            index = _new_index(config, corpora[0], earlier)
            index.fit(corpora, encode=False)
            store.put_all("attributes", map(index.encode, corpora))
            store.put("index", (index.save(), len(corpora)))
    arrays, count = store.get("index")
    corpora = store.get_all("corpus", count)
    index = _new_index(config, corpora[0], None)
    index.restore(State(arrays))
    logger.info("%s %d shards in %s", "Wrote" if is_new else "Reusing", count, store.folder)
    return Featurised(index, corpora, store.get_all("attributes", count), store)


def assemble(config: Config, data: Featurised, earlier: Blueprint | None = None) -> Prepared:
    options, index, first = config.corpus, data.index, data.corpora[0]
    if earlier and earlier.data_labels.scheme == "plain":
        options = replace(options, scheme=options.scheme or "plain")
    supervision = Supervision.of(
        data.corpora, options, config.model_type.scheme, earlier.data_labels.names if earlier else ()
    )
    if not supervision.is_complete:
        config.require(
            Capability.PARTIAL_LABELS, "Label every token; for misaligned spans, set `misaligned` in [corpus]."
        )
    if options.weight:
        config.require(Capability.EXAMPLE_WEIGHTS, "Remove `weight` from [corpus].")
    batches: Sequence[Batch] = shards.Lazy(
        lambda n: supervision.batch(data.corpora[n], data.attributes[n]), range(len(data.corpora))
    )
    batches = batches if data.store else list(batches)
    task = replace(task_of(supervision.labels, index), wanted=names_in(index, earlier) if earlier else None)
    model, training = build_model(config, task, batches), config.training
    phrases: Counter[str] = Counter()
    for batch in batches if training.novelty_margin and supervision.labels.scheme != "plain" else ():
        phrases.update(count_phrases(batch, supervision.labels))
    margins = training.margin, training.miss_margin + training.novelty_margin * novelty(phrases)
    tokenizer = Tokenizer.like(first, config.text.tokens, config.text.sentences)
    blueprint = Blueprint(
        config, _layout(first, index), tokenizer, index, supervision.labels, supervision.data_labels, model
    )
    return Prepared(blueprint, replace(supervision, margins=margins), batches)


def build_model(config: Config, task: Task, batches: Sequence[Batch]) -> Model:
    with config.blame("model"):
        is_partial = batches[0].allowed is not None
        return config.model_type.build(task, [*itertools.chain(*map(_readings, batches))] if is_partial else batches)


def _new_index(config: Config, corpus: Corpus, earlier: Blueprint | None) -> FeatureIndex:
    inputs = [name for name in corpus.columns if name != corpus.label]
    special = {
        "model": config.model_type.other_columns,
        "corpus": [config.corpus.weight] if config.corpus.weight else [],
    }
    for section, names in special.items():
        for name in set(names) - set(inputs[1:]):
            with config.blame(section):
                raise ConfigError(f"[{section}] cannot use the column {name!r}. {suggest(name, inputs[1:])}")
    readable = [name for name in inputs if not any(name in names for names in special.values())]
    with config.blame("features"):
        index = FeatureIndex(config.blocks, readable, config.features.min_count)
    if earlier:
        ours, theirs = config.values["features"], earlier.config.values["features"]
        same = [
            name
            for name, block in ours.items()
            if isinstance(block, dict) and block | _PLACING == theirs.get(name, {}) | _PLACING
        ]
        index.inherit(earlier.index, [name for name in config.blocks if name.partition(".")[0] in same])
    return index


def _layout(corpus: Corpus, index: FeatureIndex) -> Layout:
    assert corpus.label is not None
    others = {name: corpus.columns[name] for name in index.columns if corpus.columns[name] is not corpus.words}
    few = min(_FEW_VALUES, len(corpus) / 2)
    closed = {
        name: sorted(column.values)
        for name, column in others.items()
        if type(column) is Column and len(column.values) <= few
    }
    return Layout(tuple(corpus.columns), corpus.label, index.columns, closed)


def _readings(batch: Batch) -> Iterator[Batch]:
    """Partial labels as labellings to find seen pairs in: a token's first label, its second... and -1 if unknown."""
    assert batch.allowed is not None
    possible = batch.allowed.rows > -np.inf
    possible[possible.all(axis=1)] = False
    ranks = np.cumsum(possible, axis=1) * possible
    for rank in range(1, min(int(ranks.max(initial=1)), 4) + 1):
        labels = np.where((ranks == rank).any(axis=1), (ranks == rank).argmax(axis=1), -1)
        yield replace(batch, gold=labels[batch.allowed.ids].astype(np.int32))
