"""The teacher's labels, and a table of word vectors from its encoder.

It runs here or on a cluster. Its answers are cached, since they are most of the work.
"""

import hashlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from crfkit import __version__
from crfkit.corpus.corpus import Column, Corpus, count_values
from crfkit.features.encoding.channels import MIN_DIMENSIONS, ExtractorChannel, Vectors
from crfkit.features.token.encoder.cache import VectorCache
from crfkit.pipelines.parallel.cluster import Cluster
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.train.loop import quiet_training
from crfkit.runtime.progress_bar import ProgressBar

Array = np.ndarray
Task = Callable[[Predictor, Corpus], Array]  # It gives float32 [tokens, n]. Its repr names it in the cache.
_WORDS_AT_ONCE = 4000
_DIMENSIONS = 128  # Twice as many gained nothing.
# Rarer words get no vector, unless the encoder knows them. So the student learns what to do without one.
_MIN_COUNT = 5
_MAX_WORDS = 40_000  # Of the text, and as many of the encoder's vocabulary.
_ROWS_AT_ONCE = 10_000


class Teacher:
    """The slow model."""

    def __init__(self, predictor: Predictor, cluster: Cluster | None) -> None:
        self._predictor = predictor
        self._cluster = cluster
        if cluster:
            cluster.require(predictor.structure.config.model_packages)
        digest = hashlib.sha256(predictor.model.to_bytes())
        digest.update(repr((__version__, predictor.steering)).encode())
        self._identity = digest.digest()

    def label(self, batches: Sequence[Corpus]) -> Iterator[Array]:
        """For each batch, each token's labels as numbers among the teacher's own: [layers, tokens], outermost first."""
        for rows in self._run(_Labelling(), batches, "Labelling the text"):
            yield rows.T.astype(np.int32)

    def vector_channel(self, common_words: Sequence[str]) -> ExtractorChannel | None:
        """The feature that gives these words the longest dense vectors, if any gives them some."""
        corpus = _words_as_documents(self._predictor, common_words)
        index = self._predictor.structure.index
        widths = {}
        for channel in index.extractor_channels:
            if channel.column == next(iter(corpus.columns)) and not getattr(channel.extractor, "reads", ()):
                observed = channel.observe(corpus.words, corpus)
                if isinstance(observed, Vectors):
                    widths[channel] = observed.vectors.shape[1]
        return max(widths, key=lambda channel: widths[channel], default=None)

    def word_vectors(self, channel: ExtractorChannel, words: Sequence[str]) -> Array:
        """float16 [words, dimensions]. Each word is encoded alone. One that the channel does not know gets zeros."""
        batches = [
            _words_as_documents(self._predictor, words[first : first + _WORDS_AT_ONCE])
            for first in range(0, len(words), _WORDS_AT_ONCE)
        ]
        answers = self._run(_WordVectors(channel.name, len(channel)), batches, "Making word vectors")
        return np.concatenate([rows.astype(np.float16) for rows in answers])

    def _run(self, task: Task, batches: Sequence[Corpus], activity: str) -> Iterator[Array]:
        """The task's answer for each batch, in order. Only those that are not in the cache are computed."""
        cache = VectorCache(self._identity + repr(task).encode())
        columns = list(self._predictor.token_positions)
        is_cached = [cache.has(_cache_key(batch, columns)) for batch in batches]
        sizes = np.array([len(batch) for batch in batches])
        progress = ProgressBar(activity, total=int(sizes.sum()), done=int(sizes[is_cached].sum()))
        fresh = self._map(task, itertools.compress(batches, np.logical_not(is_cached)))
        try:
            for batch, was_cached in zip(batches, is_cached, strict=True):
                key = _cache_key(batch, columns)
                rows = cache.get(key) if was_cached else None
                if rows is None:
                    # An entry that was there may be damaged, or removed since.
                    rows = next(self._map(task, [batch]) if was_cached else fresh)
                    cache.put(key, rows)
                if not was_cached:
                    progress.add(len(batch))
                yield rows
        finally:
            progress.close()
            cache.trim()

    def _map(self, task: Task, batches: Iterable[Corpus]) -> Iterator[Array]:
        if self._cluster:
            return self._cluster.map(_run_quietly, batches, task, self._predictor)
        return (_run_quietly(task, self._predictor, batch) for batch in batches)


@quiet_training()  # An encoder would report its own progress.
def _run_quietly(task: Task, predictor: Predictor, batch: Corpus) -> Array:
    return task(predictor, batch)


@dataclass(frozen=True)
class _Labelling:
    """The task of giving each token its label. The cache holds vectors, so it is a number for each layer of spans."""

    def __call__(self, predictor: Predictor, batch: Corpus) -> Array:
        prediction = predictor.predict(batch)
        inner = () if prediction.inner_layers is None else prediction.inner_layers
        return np.column_stack([prediction.path, *inner]).astype(np.float32)


@dataclass(frozen=True)
class _WordVectors:
    """The task of giving each word its vector from one channel."""

    channel_name: str
    width: int

    def __call__(self, predictor: Predictor, batch: Corpus) -> Array:
        channels = {channel.name: channel for channel in predictor.structure.index.extractor_channels}
        observed = channels[self.channel_name].observe(batch.words, batch)
        rows = np.zeros((len(batch), self.width), np.float32)
        if isinstance(observed, Vectors):
            has_vector = observed.types >= 0
            vectors = observed.vectors[observed.types[has_vector]]
            is_kept = observed.numbers >= 0  # A saved model has only the dimensions that it has weights for.
            rows[np.ix_(has_vector, observed.numbers[is_kept])] = vectors[:, is_kept]
        return rows


def _words_as_documents(predictor: Predictor, words: Sequence[str]) -> Corpus:
    starts = np.arange(len(words) + 1)
    return Corpus({predictor.structure.layout.columns[0]: Column.of(words)}, starts, starts)


def _cache_key(batch: Corpus, columns: Sequence[str]) -> list[str]:
    """For each token, all that the teacher sees of it: its columns, and whether it starts a sentence or a document."""
    boundaries = np.full(len(batch) + 1, "")
    boundaries[batch.sentence_starts] = "s"
    boundaries[batch.document_token_starts] = "d"
    fields = [batch.columns[name].strings() for name in columns if name in batch.columns]
    return ["\t".join(token) for token in zip(boundaries[:-1].tolist(), *fields, strict=True)]


def make_word_vectors(teacher: Teacher, corpora: Iterable[Corpus]) -> tuple[list[str], Array] | None:
    """Words, and an int8 row for each. `corpora` are the training data. None if the teacher has no vectors."""
    counts = count_values(corpus.words.composed() for corpus in corpora)
    common = [word for word, count in counts.most_common(_MAX_WORDS) if count >= _MIN_COUNT]
    channel = teacher.vector_channel([word for word, _ in counts.most_common(50)])
    if channel is None:
        return None
    # A multilingual encoder also knows the words of other scripts, which this student will not meet.
    alphabet = {character for word in counts for character in word}
    vocabulary = [word for word in channel.known_words() if alphabet.issuperset(word)][:_MAX_WORDS]
    words = list(dict.fromkeys([*vocabulary, *common]))
    if len(words) <= MIN_DIMENSIONS:
        return None
    vectors = teacher.word_vectors(channel, words)
    has_vector = vectors.any(axis=1)
    if has_vector.sum() <= MIN_DIMENSIONS:
        return None
    return np.array(words, object)[has_vector].tolist(), _compress(vectors[has_vector])


def _compress(vectors: Array) -> Array:
    """The principal components, as int8. Each row has a scale of its own, since only its direction will be used."""
    from sklearn.decomposition import PCA

    sample = vectors[:: 1 + len(vectors) // (2 * _ROWS_AT_ONCE)].astype(np.float32)
    pca = PCA(min(_DIMENSIONS, len(sample) - 1, sample.shape[1]), svd_solver="covariance_eigh").fit(sample)
    parts = []
    for first in range(0, len(vectors), _ROWS_AT_ONCE):
        rows = pca.transform(vectors[first : first + _ROWS_AT_ONCE].astype(np.float32))
        largest = np.abs(rows).max(axis=1, keepdims=True).clip(min=1e-12)
        parts.append(np.round(127 * rows / largest).astype(np.int8))
    return np.concatenate(parts)
