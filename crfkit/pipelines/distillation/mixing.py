"""The student's training data: the labelled data, and then the text with the teacher's labels."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, concatenate
from crfkit.errors import DataError
from crfkit.evaluation.folds import Split
from crfkit.evaluation.samples import sample_shards
from crfkit.pipelines.data.datasets import Sharded
from crfkit.pipelines.parallel import shards
from crfkit.pipelines.storage.structure import DataFormat

Array = np.ndarray
_FEWEST_SHARDS = 8  # So that several threads have work.
_SMALLEST_SHARD = 20_000
_TAUGHT_TOKENS_TO_CALIBRATE = 60_000
_GOLD_TOKENS_TO_CALIBRATE = 30_000

logger = logging.getLogger(__name__)


def check_labels(teacher: DataFormat, student: DataFormat, gold: Corpus) -> None:
    """The teacher must label what the labelled data does, or each would contradict the other."""
    theirs, ours = set(teacher.labels.kind_names), set(student.labels.kind_names)
    is_plain = {form.labels.scheme == "plain" for form in (teacher, student)}
    if theirs.isdisjoint(ours) or len(is_plain) > 1:
        raise DataError(
            f"{gold.locate(0)}: the labels here ({_some(student.data_labels.names)}) are not the teacher's "
            f"({_some(teacher.data_labels.names)}). Give the data that the teacher was trained on, or more like it."
        )
    if ours - theirs:
        logger.warning(
            "The teacher does not know %s, so the student will learn to miss that. Train the teacher on this data.",
            _some(sorted(ours - theirs)),
        )
    if theirs - ours:
        logger.warning(
            "The labelled data has no %s, which the teacher has. If it has some that are not labelled, the student "
            "will learn to miss them.",
            _some(sorted(theirs - ours)),
        )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + ("..." if len(names) > 5 else "")


def with_labels(batch: Corpus, path: Array, teacher: DataFormat, student: DataFormat) -> Corpus:
    """A batch of text in the columns of the student's data, with the teacher's `path` spelled as that data does."""
    layout = student.layout
    if teacher.labels.scheme == "plain":
        labels = Column(path, teacher.labels.names).take(slice(None))
    else:
        labels = teacher.labels.rewrite(path, batch.sentence_starts, *student.data_labels.notation).take(slice(None))

    def constant(value: str) -> Column:
        return Column(np.zeros(len(batch), np.int32), [value])

    columns = {layout.columns[0]: batch.words}
    for name in layout.columns[1:]:
        columns[name] = batch.columns[name] if name in layout.needed else constant("_")
    columns[layout.label] = labels
    if weight := student.corpus_options.weight:
        columns[weight] = constant("1")
    return replace(batch, columns=columns, label=layout.label)


def mix(store: shards.Store, gold: Corpus, taught: Iterable[Corpus], n_tokens: int) -> Sharded:
    """Store both as shards. They have `n_tokens` together."""
    size = int(np.clip(n_tokens // _FEWEST_SHARDS, _SMALLEST_SHARD, shards.SHARD_TOKENS))
    # The labelled data is first, since the first shard says what the model's columns are.
    gold_shards = gold.split(1 + len(gold) // size)

    def all_shards() -> Iterator[Corpus]:
        yield from gold_shards
        yield from _merged(taught, size)

    corpora = store.put_all("corpus", all_shards())
    if n_tokens - len(gold) < min(len(gold), _TAUGHT_TOKENS_TO_CALIBRATE):
        return Sharded(corpora, store)  # A model of so little text would be nothing like the student.

    # Confidences must be judged by true labels. A student agrees with its teacher more often than it is right.
    taught_shards = shards.Lazy(corpora.__getitem__, range(len(gold_shards), len(corpora)))
    held_out = Split(
        sample_shards(taught_shards, _TAUGHT_TOKENS_TO_CALIBRATE), sample_shards([gold], _GOLD_TOKENS_TO_CALIBRATE)
    )
    return Sharded(corpora, store, held_out)


def _merged(batches: Iterable[Corpus], size: int) -> Iterator[Corpus]:
    """The batches joined into corpora of at least `size` tokens, but for the last."""
    waiting: list[Corpus] = []
    for batch in batches:
        waiting.append(batch)
        if sum(len(corpus) for corpus in waiting) >= size:
            yield concatenate(waiting)
            waiting = []
    if waiting:
        yield concatenate(waiting)
