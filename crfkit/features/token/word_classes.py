"""Finding classes of words in unlabelled text.

A word is described by its neighbours (positive pointwise mutual information), those descriptions
are reduced by SVD, and the vectors are split in two again and again. The path of splits is the class.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import svds

from crfkit.corpus.corpus import Column, Corpus, interner

Array = np.ndarray
_OFFSETS = (-2, -1, 1, 2)
_MOST_CONTEXTS = 5000
_DIMENSIONS = 48
_DEPTH = 12
_ROUNDS = 12
_ROUNDING = 1e-5  # Points nearer than this are the same.


def count_neighbours(shards: Iterable[tuple[Column, Corpus]]) -> tuple[list[str], Array, list[scipy.sparse.csr_array]]:
    """The words, their counts, and how often each is followed by each at distances 1 and 2. Word 0 is the edge."""
    numbers = interner()
    edge, counts, pairs = numbers[""], np.zeros(1), [scipy.sparse.csr_array((1, 1)) for _ in range(2)]
    for words, corpus in shards:
        ids = np.array([numbers[word] for word in words.values], np.int64)[words.ids]
        ids, size = np.insert(ids, np.repeat(corpus.sentence_starts, 2), edge), len(numbers)
        counts = np.pad(counts, (0, size - len(counts))) + np.bincount(ids, minlength=size)
        for distance in (1, 2):
            pairs[distance - 1].resize((size, size))
            cells = ids[:-distance], ids[distance:]
            pairs[distance - 1] += scipy.sparse.csr_array((np.ones(len(ids) - distance), cells), (size, size))
    return list(numbers), counts, pairs


def induce_classes(shards: Iterable[tuple[Column, Corpus]], min_count: int) -> dict[str, tuple[str, int]]:
    """Each word's path of 0s and 1s, and its count."""
    words, counts, pairs = count_neighbours(shards)
    kept, contexts = np.flatnonzero(counts[1:] >= min_count) + 1, np.argsort(-counts, kind="stable")[:_MOST_CONTEXTS]
    if len(kept) < 4:
        return {}
    sides = [(pairs[abs(o) - 1] if o > 0 else pairs[abs(o) - 1].T.tocsr())[kept][:, contexts] for o in _OFFSETS]
    table = scipy.sparse.hstack(sides, "coo")
    smoothed = table.sum(axis=0) ** 0.75  # Or rare contexts would count for too much.
    chance = table.sum(axis=1)[table.row] * smoothed[table.col] / smoothed.sum()
    table.data = np.log(table.data / chance).clip(min=0)
    if not table.data.any():
        return {}
    left, strengths, _ = svds(table.tocsr(), min(_DIMENSIONS, min(table.shape) - 1), v0=np.ones(min(table.shape)))
    paths = split_in_halves(left * np.sqrt(strengths))
    return {words[word]: (path, int(counts[word])) for word, path in zip(kept.tolist(), paths, strict=True)}


def split_in_halves(vectors: Array) -> list[str]:
    """Bisecting 2-means on the unit sphere. Each split starts towards the point farthest from the mean."""
    points = vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-12)
    paths, waiting = [""] * len(points), [("", np.arange(len(points)))]
    while waiting:
        path, members = waiting.pop()
        side = np.zeros(len(members), bool)
        if len(path) < _DEPTH and len(members) > 3 and np.ptp(points[members], axis=0).max() > _ROUNDING:
            centred = points[members] - points[members].mean(axis=0)
            direction = centred[np.square(centred).sum(axis=1).argmax()]
            for _ in range(_ROUNDS):
                side = centred @ direction > (
                    0 if not side.any() else (centred[side].mean(0) + centred[~side].mean(0)) @ direction / 2
                )
                if side.all() or not side.any():
                    break
                direction = centred[side].mean(axis=0) - centred[~side].mean(axis=0)
        if side.any() and not side.all():
            waiting += [(path + "0", members[~side]), (path + "1", members[side])]
        else:
            for member in members.tolist():
                paths[member] = path or "0"
    return paths
