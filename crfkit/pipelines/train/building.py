"""The third step of training: deciding which labels and weights exist, and where the weights start."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crfkit.capabilities import Capability
from crfkit.corpus.corpus import Column, Corpus
from crfkit.corpus.findings import Findings
from crfkit.corpus.layout import Layout
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.evaluation.plausibility import find_misreading
from crfkit.features.encoding.index import FeatureIndex
from crfkit.models.base import Batch, Model, Task
from crfkit.models.bias.margins import count_phrases, novelty
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.parallel import shards
from crfkit.pipelines.parallel.threads import Map
from crfkit.pipelines.storage.structure import Structure, task_of
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.train import warm_start
from crfkit.pipelines.train.featurising import Featurised
from crfkit.pipelines.train.loop import improve_briefly
from crfkit.pipelines.train.objective import ShardedObjective
from crfkit.pipelines.train.problem import Problem
from crfkit.pipelines.train.supervision import Supervision

Array = np.ndarray
_FEW_VALUES = 500
_MOST_READINGS = 4


@dataclass(frozen=True)
class Assembled:
    """A model with no weights yet, and the batches to train it on."""

    structure: Structure
    supervision: Supervision
    batches: Sequence[Batch]


def build(
    config: Config,
    features: Featurised,
    earlier: TrainedModel | None,
    map_shards: Map,
    tokenizer: Tokenizer | None = None,
) -> Problem:
    """The problem to optimise in this process, starting from an `earlier` model's weights if there is one.

    A model that will never see raw text needs no `tokenizer`.
    """
    assembled = assemble(config, features, earlier, tokenizer)
    structure, batches = assembled.structure, assembled.batches
    start, anchor = warm_start.start_and_anchor(config, structure, earlier)

    def objective_of(model: Model, batches: Sequence[Batch]) -> ShardedObjective:
        return ShardedObjective(
            model,
            shards.mapped(assembled.supervision.with_margins, batches),
            map_shards,
            keep=features.store.spill if features.store else None,
            is_online=Capability.ONLINE_TRAINING in config.model_type.can,
        )

    if config.training.induce_rounds or config.training.likely_pairs:
        from crfkit.pipelines.train.induction import Grower, Stage

        grower = Grower(
            build_model=lambda task, batches: build_model(config, task, batches),
            improve=lambda model, batches, weights: improve_briefly(config, objective_of(model, batches), weights),
            rng=np.random.default_rng(config.training.seed),
        )
        structure, batches, start = grower.grow(config.training, Stage(structure, list(batches), start))
        if anchor is not None:
            anchor = warm_start.carry_over(
                assembled.structure.model.weight_names(), anchor, structure.model.weight_names()
            )
    return Problem(structure, objective_of(structure.model, batches), start, anchor)


def assemble(
    config: Config, features: Featurised, earlier: TrainedModel | None = None, tokenizer: Tokenizer | None = None
) -> Assembled:
    """Find the labels, and have the model type decide from the data which weights exist."""
    index, first_shard = features.index, features.corpora[0]
    supervision = _supervision(config, features.corpora, earlier)

    def batch_of(shard: int) -> Batch:
        return supervision.batch(features.corpora[shard], features.attributes[shard])

    batches: Sequence[Batch] = shards.Lazy(batch_of, range(len(features.corpora)))
    if features.store is None:
        batches = list(batches)
    task = task_of(supervision.labels, index)
    if earlier:
        task = replace(task, wanted=warm_start.names_in(index, earlier.structure))
    structure = Structure(
        config=config,
        layout=_layout(first_shard, index),
        tokenizer=tokenizer or Tokenizer(),
        index=index,
        labels=supervision.labels,
        data_labels=supervision.data_labels,
        model=build_model(config, task, batches),
    )
    margins = config.training.margin, _miss_margin(config, supervision, batches)
    return Assembled(structure, replace(supervision, margins=margins), batches)


def build_model(config: Config, task: Task, batches: Sequence[Batch]) -> Model:
    """The config's model for a task. An error in it is given the config's line."""
    if batches[0].allowed is not None:
        batches = list(itertools.chain.from_iterable(map(_readings, batches)))
    with config.blame("model"):
        return config.model_type.build(task, batches)


def _supervision(config: Config, corpora: Sequence[Corpus], earlier: TrainedModel | None) -> Supervision:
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
    supervision = Supervision.of(corpora, hints, config.model_type.scheme, earlier_labels, options.weight)
    if corpora[0].files and not config.takes_dicts:  # The estimator's data was never read, so it was not misread.
        find_misreading(corpora[0], supervision.data_labels, options.spans, Findings())
    if not supervision.is_complete:
        remedy = "Label every token: `crfkit check` lists bad rows. For misaligned spans, set `misaligned` in [corpus]."
        config.require(Capability.PARTIAL_LABELS, remedy)
    if options.weight:
        config.require(Capability.EXAMPLE_WEIGHTS, "Remove `weight` from [corpus].")
    return supervision


def _miss_margin(config: Config, supervision: Supervision, batches: Sequence[Batch]) -> float:
    options = config.training
    if not options.novelty_margin or supervision.labels.scheme == "plain":
        return options.miss_margin
    phrases: Counter[str] = Counter()
    for batch in batches:
        phrases.update(count_phrases(batch, supervision.labels))
    return options.miss_margin + options.novelty_margin * novelty(phrases)


def _layout(corpus: Corpus, index: FeatureIndex) -> Layout:
    assert corpus.label is not None
    few = min(_FEW_VALUES, len(corpus) / 2)
    closed_sets = {}
    for name in index.columns:
        column = corpus.columns[name]
        if column is not corpus.words and type(column) is Column and len(column.values) <= few:
            closed_sets[name] = sorted(column.values)
    columns, provenance = tuple(corpus.columns), corpus.provenance
    return Layout(
        columns, corpus.label, index.columns, closed_sets, provenance.order or columns, provenance.label_names
    )


def _readings(batch: Batch) -> Iterator[Batch]:
    """Partial labels as labellings in which to find the pairs that were seen.

    The first gives each token the first label that it may have, the second its second, and so on. A token with
    no more labels, or with a wholly unknown one, has -1.
    """
    assert batch.allowed is not None
    is_possible = batch.allowed.rows > -np.inf
    is_possible[is_possible.all(axis=1)] = False
    ranks = np.where(is_possible, np.cumsum(is_possible, axis=1), 0)
    for rank in range(1, min(int(ranks.max(initial=1)), _MOST_READINGS) + 1):
        has_rank = ranks == rank
        labels = np.where(has_rank.any(axis=1), has_rank.argmax(axis=1), -1)
        yield replace(batch, gold=labels[batch.allowed.ids].astype(np.int32))
