"""The student's training data: the labelled data, and unlabelled text, less the dev set, with the teacher's labels."""

import itertools
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, SpanTable, concatenate
from crfkit.corpus.labels.layers import layers_to_spans
from crfkit.corpus.overlaps import keep_overlaps
from crfkit.errors import DataError
from crfkit.evaluation.folds import Split, sample_shards, select_sentences
from crfkit.pipelines.arguments import check_collection
from crfkit.pipelines.data.datasets import Sharded
from crfkit.pipelines.data.files import BATCH_TOKENS
from crfkit.pipelines.parallel import shards
from crfkit.pipelines.predict.file_tagging import FileTagger
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.storage.structure import DataFormat
from crfkit.pipelines.tagger import CHARACTERS_PER_TOKEN

Array = np.ndarray
Item = TypeVar("Item")
_FILE_NAME = re.compile(r"[^\n]*(\w\.[a-z][a-z0-9]{1,5}|\*)|\S*/\S*", re.ASCII)
_NOT_IN_WORDS = re.compile(r"[\W_]+")
_NGRAM_WORDS = 8
_MIN_SHARDS = 8  # So that several threads have work.
_SMALLEST_SHARD = 20_000
_TEXT_TOKENS_TO_CALIBRATE = 60_000
_GOLD_TOKENS_TO_CALIBRATE = 30_000

logger = logging.getLogger(__name__)


def read_text(teacher: Predictor, text: Any) -> Iterator[Corpus]:
    """Batches of what a Python caller gave: paths, strings of running text, or sentences of tokens."""
    if isinstance(text, str | os.PathLike):
        return FileTagger(teacher).read([os.fspath(text)])
    check_collection(text, "text", '["news.txt"], ["Ada spoke."] or [["Ada", "spoke"]]')
    remaining = iter(text)
    first = list(itertools.islice(remaining, 1))
    if not first:
        raise DataError("`text` is empty. If it is a generator, it may have been used up.")
    items = itertools.chain(first, remaining)
    if _is_path(first[0]):
        return FileTagger(teacher).read([_as_path(item) for item in items])
    return _read_items(teacher, items, are_strings=isinstance(first[0], str))


def _is_path(item: Any) -> bool:
    """A misspelt path must not be taken for text, so a word that looks like a file's name is one too."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    return os.path.exists(item) or (" " not in item and _FILE_NAME.fullmatch(item) is not None)


def _as_path(item: Any) -> str:
    if not isinstance(item, str | os.PathLike):
        raise DataError(f"`text` starts with a path, and then has {item!r:.60}. Give only paths, or only text.")
    return os.fspath(item)


def _read_items(teacher: Predictor, items: Iterable[Any], are_strings: bool) -> Iterator[Corpus]:
    make_corpus = teacher.texts_to_corpus if are_strings else teacher.to_corpus
    batch_size = BATCH_TOKENS * (CHARACTERS_PER_TOKEN if are_strings else 1)

    def measure(item: Any) -> int:
        return 1 + (len(item) if isinstance(item, str | list | tuple) else 0)

    n_before = 0
    for batch in _batch_by_size(items, measure, batch_size):
        yield make_corpus(batch, n_before)
        n_before += len(batch)


def _batch_by_size(items: Iterable[Item], measure: Callable[[Item], int], batch_size: int) -> Iterator[list[Item]]:
    """Consecutive items in lists of at least `batch_size` in all, but for the last. Items are read only as needed."""
    batch: list[Item] = []
    size = 0
    for item in items:
        batch.append(item)
        size += measure(item)
        if size >= batch_size:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


class DevSentences:
    """Finds the dev set's sentences in other text, where case, punctuation and sentence boundaries may differ."""

    def __init__(self, dev: Iterable[Corpus]) -> None:
        self._sentences: set[str] = set()
        self._ngrams: set[tuple[str, ...]] = set()
        for corpus in dev:
            sentences = _plain_sentences(corpus)
            self._sentences.update("".join(words) for words in sentences if words)
            # These run across sentences, since the other text may be split into them at other places.
            self._ngrams.update(_ngrams(list(itertools.chain.from_iterable(sentences))))

    def find(self, corpus: Corpus) -> np.ndarray:
        """For each sentence, whether it is one of the dev set's, or mostly the same."""
        return np.array([self._has(words) for words in _plain_sentences(corpus)], bool)

    def _has(self, words: list[str]) -> bool:
        if "".join(words) in self._sentences:
            return True
        ngrams = _ngrams(words)
        n_shared = sum(ngram in self._ngrams for ngram in ngrams)
        return n_shared > 0 and n_shared >= len(ngrams) / 2


def _plain_sentences(corpus: Corpus) -> list[list[str]]:
    """Each sentence's words in lower case, without punctuation."""
    words = corpus.words.composed()
    plain = np.array([_NOT_IN_WORDS.sub("", word).casefold() for word in words.values], object)
    return [[word for word in sentence if word] for sentence in corpus.by_sentence(plain[words.ids].tolist())]


def _ngrams(words: list[str]) -> list[tuple[str, ...]]:
    return [tuple(words[first : first + _NGRAM_WORDS]) for first in range(len(words) - _NGRAM_WORDS + 1)]


def store_text(
    store: shards.ShardStore, text: Iterable[Corpus], teacher: DataFormat, student: DataFormat, dev: DevSentences | None
) -> tuple[Sequence[Corpus], int]:
    """The text's batches on disk, with only the columns that are read; and how many sentences were left out."""
    n_left_out = 0

    def usable_batches() -> Iterable[Corpus]:
        nonlocal n_left_out
        for batch in text:
            is_in_dev = dev.find(batch) if dev else None
            if is_in_dev is not None and is_in_dev.any():
                n_left_out += int(is_in_dev.sum())
                batch = select_sentences(batch, ~is_in_dev)
            if len(batch):
                yield _with_needed_columns(batch, teacher, student)

    batches = store.put_all("text", usable_batches())
    if not batches:
        reason = "is all in the dev set" if n_left_out else "has no tokens"
        raise DataError(f"the text {reason}. Give unlabelled text that is like the labelled data.")
    if n_left_out:
        logger.info("Sentences of the text that are left out, since the dev set has them: %s.", f"{n_left_out:,}")
    return batches, n_left_out


def _with_needed_columns(batch: Corpus, teacher: DataFormat, student: DataFormat) -> Corpus:
    # The two may have different names for the words.
    inputs = [student.layout.columns[0], *(name for name in list(batch.columns)[1:] if name != batch.label)]
    student.layout.require(inputs, batch.locate(0), shown=inputs)
    needed = {*teacher.layout.token_positions(), *student.layout.needed}
    columns = {name: column for name, column in batch.columns.items() if name in needed}
    return replace(batch, columns=columns, label=None, texts=None, offsets=None)


def check_labels(teacher: DataFormat, student: DataFormat, gold: Corpus) -> None:
    """The teacher must label what the labelled data does, or each would contradict the other."""
    theirs, ours = set(teacher.labels.kind_names), set(student.labels.kind_names)
    is_plain = {form.labels.scheme == "plain" for form in (teacher, student)}
    if theirs.isdisjoint(ours) or len(is_plain) > 1:
        raise DataError(
            f"{gold.locate(0)}: the labels here ({_list_names(student.data_labels.names)}) are not the teacher's "
            f"({_list_names(teacher.data_labels.names)}). Give the teacher's training data, or more like it."
        )
    if ours - theirs:
        logger.warning(
            "The teacher does not know %s, so the student will learn to miss that. Train the teacher on this data.",
            _list_names(sorted(ours - theirs)),
        )
    if theirs - ours:
        logger.warning(
            "The labelled data has no %s, which the teacher has. If it has some that are not labelled, the student "
            "will learn to miss them.",
            _list_names(sorted(theirs - ours)),
        )


def _list_names(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + ("..." if len(names) > 5 else "")


def attach_labels(batch: Corpus, layers: Array, teacher: DataFormat, student: DataFormat) -> Corpus:
    """A batch of text in the columns of the student's data, with the teacher's `layers` spelled as that data does."""
    layout, path = student.layout, layers[0]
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
    labelled = replace(batch, columns=columns, label=layout.label, spans=None)
    if not (teacher.finds_overlaps and student.finds_overlaps):
        return labelled
    spans = layers_to_spans(layers, batch.sentence_starts, teacher.labels)
    kinds = Column(spans[:, 2], teacher.labels.kind_names).take(slice(None))
    return keep_overlaps(replace(labelled, spans=SpanTable(spans[:, :2], kinds)))


def store_training_data(store: shards.ShardStore, gold: Corpus, text: Iterable[Corpus], n_tokens: int) -> Sharded:
    """Store the labelled data and the text that the teacher labelled as shards. They have `n_tokens` together."""
    size = int(np.clip(n_tokens // _MIN_SHARDS, _SMALLEST_SHARD, shards.SHARD_TOKENS))
    # The labelled data is first, since the first shard says what the model's columns are.
    gold_shards = gold.split(1 + len(gold) // size)
    text_shards = (concatenate(batches) for batches in _batch_by_size(text, len, size))
    corpora = store.put_all("corpus", itertools.chain(gold_shards, text_shards))
    if n_tokens - len(gold) < min(len(gold), _TEXT_TOKENS_TO_CALIBRATE):
        return Sharded(corpora, store)  # A model of so little text would be nothing like the student.

    # Confidences must be judged by true labels. A student agrees with its teacher more often than it is right.
    stored_text = shards.LazySequence(lambda number: corpora[number], range(len(gold_shards), len(corpora)))
    train = sample_shards(stored_text, _TEXT_TOKENS_TO_CALIBRATE)
    return Sharded(corpora, store, Split(train, test=sample_shards([gold], _GOLD_TOKENS_TO_CALIBRATE)))
