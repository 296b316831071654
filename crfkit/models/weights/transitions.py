"""The weights of steps between labels, and of a sequence's first and last label.

They form one square grid with an extra label that stands before and after every sequence.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crfkit.corpus.labels import Labels
from crfkit.inference.chain import Chains, Transitions
from crfkit.inference.rows import as_rows
from crfkit.models.weight_names import WeightNames
from crfkit.state import State

Array = np.ndarray
Pairs = Literal["seen", "all", "only_seen"]


def allowed_everywhere(labels: int) -> Array:
    """bool [labels + 1, labels + 1]"""
    grid = np.ones((labels + 1, labels + 1), bool)
    grid[-1, -1] = False
    return grid


def allowed_transitions(labels: Labels, constrained: bool) -> Array:
    grid = allowed_everywhere(len(labels))
    if constrained:
        grid[:-1, :-1], grid[-1, :-1], grid[:-1, -1] = labels.allowed
    return grid


def previous_labels(path: Array, starts: Array, outside: int) -> Array:
    """The label before each token, or `outside` at the start of a sequence."""
    previous = np.empty(len(path) + 1, np.int64)
    previous[1:] = path
    previous[starts] = outside
    return previous[:-1]


def count_transitions(path: Array, starts: Array, labels: int, weights: Array | None = None) -> Array:
    """How often `path` takes each step of the grid, where neither label is -1. `weights` are the sequences'."""
    size, lasts = labels + 1, starts[1:][np.diff(starts) > 0] - 1
    before = np.append(previous_labels(path, starts, labels), path[lasts])
    after = np.append(path, np.full(len(lasts), labels))
    shares = np.ones(len(path)) if weights is None else np.repeat(weights, np.diff(starts))
    counted = np.append(shares, shares[lasts]) * ((before >= 0) & (after >= 0))
    return np.bincount((before * size + after).clip(min=0), counted, size * size).reshape(size, size)


def expected_transitions(chains: Chains, pairs: Array | None = None) -> Array:
    """The expected count of each step of the grid. `pairs` are the pair marginals, if already known."""
    labels, filled = chains.transitions.labels, np.diff(chains.starts) > 0
    grid = np.zeros((labels + 1, labels + 1))
    grid[:-1, :-1] = (chains.expected_transitions() if pairs is None else pairs.sum(axis=0, dtype=float))[:, :labels]
    grid[-1, :-1] = chains.marginals[chains.starts[:-1][filled], :labels].sum(axis=0, dtype=float)
    grid[:-1, -1] = chains.marginals[chains.starts[1:][filled] - 1, :labels].sum(axis=0, dtype=float)
    return grid


def best_legal_path(scores: Array, starts: Array, labels: Labels) -> Array:
    """The path with the highest sum of `scores`, [tokens, labels], that the scheme allows."""
    rules = transitions_of(np.where(allowed_transitions(labels, constrained=True), 0, -np.inf))
    return Chains(as_rows(scores), starts, rules).best_path()


@dataclass(frozen=True)
class TransitionWeights:
    allowed: Array  # Steps outside this are impossible.
    weighted: Array  # Allowed steps outside this score 0.

    def __len__(self) -> int:
        return int(np.count_nonzero(self.weighted))

    @classmethod
    def build(
        cls, allowed: Array, paths: Iterable[tuple[Array, Array]], pairs: Pairs, start_stop: bool
    ) -> "TransitionWeights":
        """`paths` are the gold labels of each batch, with its sequence starts."""
        weighted = allowed.copy()
        if pairs != "all":
            weighted &= sum(count_transitions(path, starts, len(allowed) - 1) for path, starts in paths) > 0
        allowed = weighted.copy() if pairs == "only_seen" else allowed
        if not start_stop:
            weighted[-1] = weighted[:, -1] = False
        return cls(allowed, weighted)

    @classmethod
    def restore(cls, allowed: Array, state: State) -> "TransitionWeights":
        return cls(state.flags("allowed", allowed.shape), state.flags("steps", allowed.shape))

    def save(self) -> dict[str, Array]:
        return {"allowed": self.allowed, "steps": self.weighted}

    def names(self, labels: Sequence[str]) -> WeightNames:
        before, after = [*labels, "(start)"], [*labels, "(stop)"]
        return WeightNames.for_transitions([(before[i], after[j]) for i, j in np.argwhere(self.weighted).tolist()])

    def scores(self, weights: Array) -> Array:
        grid = np.zeros(self.allowed.shape, np.float32)
        grid[self.weighted] = weights
        grid[~self.allowed] = -np.inf
        return grid


def transitions_of(grid: Array, by_token: Array | None = None) -> Transitions:
    """`by_token` adds a score for each step into each token, as [tokens, labels * padded(labels)]."""
    steps, labels = grid[None, :-1, :-1], len(grid) - 1
    if by_token is not None and len(by_token):
        steps = steps + by_token.reshape(len(by_token), labels, -1)[:, :, :labels]
    return Transitions(steps, grid[-1, :-1], grid[:-1, -1])
