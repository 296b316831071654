"""Brute force over every labelling: the reference for all inference."""

import itertools

import numpy as np


def all_paths(length, labels):
    return np.array(list(itertools.product(range(labels), repeat=length)), dtype=np.int32)


def chain_scores(paths, scores, steps, start, stop):
    """The float64 score of each path. `steps` is [1 or length, labels, labels]."""
    length = paths.shape[1]
    total = scores[np.arange(length), paths].sum(axis=1, dtype=np.float64)
    for t in range(1, length):
        total += steps[t if len(steps) > 1 else 0][paths[:, t - 1], paths[:, t]]
    return total + start[paths[:, 0]] + stop[paths[:, -1]]


def normalise(scores):
    """Log Z, and each labelling's probability."""
    log_z = np.logaddexp.reduce(scores)
    return log_z, np.exp(scores - log_z)


def marginals_of(paths, probabilities, labels):
    return np.array([np.bincount(column, probabilities, labels) for column in paths.T])
