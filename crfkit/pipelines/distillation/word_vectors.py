"""A table of word vectors for the student, from the teacher's encoder."""

from collections.abc import Iterable

import numpy as np

from crfkit.corpus.corpus import Corpus, count_values
from crfkit.features.encoding.channels import FEWEST_DIMENSIONS
from crfkit.pipelines.distillation.teacher import Teacher

Array = np.ndarray
_DIMENSIONS = 128  # Twice as many gained nothing.
# Rarer words get no vector, unless the encoder knows them. So the student learns what to do without one.
_LEAST_COUNT = 5
_MOST_WORDS = 40_000  # Of the text, and as many of the encoder's vocabulary.
_ROWS_AT_ONCE = 10_000


def make_word_vectors(teacher: Teacher, corpora: Iterable[Corpus]) -> tuple[list[str], Array] | None:
    """Words, and an int8 row for each. `corpora` are the training data. None if the teacher has no vectors."""
    counts = count_values(corpus.words.composed() for corpus in corpora)
    common = [word for word, count in counts.most_common(_MOST_WORDS) if count >= _LEAST_COUNT]
    channel = teacher.vector_channel([word for word, _ in counts.most_common(50)])
    if channel is None:
        return None
    # A multilingual encoder also knows the words of other scripts, which this student will not meet.
    alphabet = {character for word in counts for character in word}
    vocabulary = [word for word in channel.known_words() if alphabet.issuperset(word)][:_MOST_WORDS]
    words = list(dict.fromkeys([*vocabulary, *common]))
    if len(words) <= FEWEST_DIMENSIONS:
        return None
    vectors = teacher.word_vectors(channel, words)
    has_vector = vectors.any(axis=1)
    if has_vector.sum() <= FEWEST_DIMENSIONS:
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
