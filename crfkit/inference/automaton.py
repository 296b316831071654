"""Exact inference over the paths of a weighted finite-state automaton that takes one arc for each token.

Every path starts and ends in state 0. A token costs one step for each arc, where a chain's costs one for each pair
of labels. So it suits many labels, of which few may follow one another.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from crfkit.inference import NoPathError
from crfkit.inference import automaton_kernels as kernels
from crfkit.inference.automaton_kernels import LOWEST_SCORE, ArcScores, ArcSets, Automaton, Runs, Step
from crfkit.inference.rows import empty_rows
from crfkit.inference.vectors import LANES

Array = np.ndarray
_NO_SETS = ArcSets(np.zeros(1, np.uint32), np.empty(0, np.uint32))


def make_automaton(sources: Array, targets: Array, columns: Array, n_columns: int) -> Automaton:
    """From each arc's states and its two columns. The arcs must be in order of their targets."""
    n_states = int(max(sources.max(initial=0), targets.max(initial=0))) + 1
    arcs_into = np.searchsorted(targets, np.arange(n_states + 1))
    return Automaton(
        arcs_into=arcs_into.astype(np.uint32),
        sources=sources.astype(np.uint32),
        targets=targets.astype(np.uint32),
        columns=np.ascontiguousarray(columns, np.uint32),
        by_source=group_arcs(sources[:, None], n_states),
        by_column=group_arcs(columns, n_columns),
    )


def group_arcs(sets: Array, n_sets: int) -> ArcSets:
    """From a row for each arc, which lists the sets that it is in."""
    order = np.argsort(sets.ravel(), kind="stable")
    starts = np.searchsorted(sets.ravel()[order], np.arange(n_sets + 1))
    return ArcSets(starts.astype(np.uint32), (order // sets.shape[1]).astype(np.uint32))


class Expected(NamedTuple):
    """Expected counts of arcs."""

    by_set: Array  # float32 [tokens, sets]
    by_arc: Array  # [arcs]: summed over the tokens.


class _Forward(NamedTuple):
    potentials: ArcScores
    alphas: Array  # [tokens + 1, states]
    totals: Array  # [tokens]
    shifts: Array  # [tokens]: what was taken off the score of every arc there, to make the potentials.


class Paths:
    """The distribution over an automaton's paths through some sequences. Each result is worked out when asked for.

    Where a sequence has no path, each raises `NoPathError`.
    """

    def __init__(self, automaton: Automaton, starts: Array, scores: ArcScores) -> None:
        self._automaton = automaton
        self._starts = starts
        self._scores = scores
        self._runs = _divide_among_lanes(starts)
        self._n_tokens = len(scores.ids)
        self._n_states = len(automaton.arcs_into) - 1

    def best_arcs(self) -> Array:
        """The arc that the best path takes at each token."""
        path = np.empty(self._n_tokens, np.uint32)
        best = np.empty((self._n_tokens, self._n_states))
        failed = kernels.viterbi(self._automaton, self._runs, self._scores, self._new_step(), best, path)
        if failed >= 0:
            raise self._no_path_error(failed)
        return path

    def log_z(self) -> Array:
        """Each sequence's log partition function."""
        by_token = np.log(self._forward.totals) + self._forward.shifts
        return np.diff(np.append(0, np.cumsum(by_token))[self._starts])

    def expected(self, sets: ArcSets) -> Expected:
        """The probability that each token's arc is in each of these sets, and each arc's expected count."""
        return self._backward(sets, betas=np.empty((0, 0)))

    def restricted_probabilities(self, stretches: Array, sets: ArcSets) -> Array:
        """The probability that the path takes only certain arcs through each stretch of a sequence's tokens.

        `stretches` are int64 rows of (first token, stop token, then the numbers of the `sets` for the first token, for
        those in the middle and for the last). A stretch of one token uses only the first set.
        """
        potentials, alphas, totals, _ = self._forward
        out, room = np.empty(len(stretches)), np.empty((2, self._n_states))
        passes = potentials, alphas, totals, self._betas
        kernels.restricted_probabilities(self._automaton, *passes, sets, stretches, room, out)
        return out

    @cached_property
    def _forward(self) -> _Forward:
        scores, rows, ids = self._scores
        roots, token_best = np.empty_like(scores), np.empty(self._n_tokens)
        kernels.halve_below_best(scores, token_best, roots)
        np.exp(roots, out=roots)
        row_best = rows.max(axis=1, initial=np.finfo(np.float32).min)
        row_potentials = np.exp(np.maximum(rows - row_best[:, None], LOWEST_SCORE / 2)) * (rows > -np.inf)
        potentials = ArcScores(roots, row_potentials, ids)

        alphas, totals = np.empty((self._n_tokens + 1, self._n_states)), np.empty(self._n_tokens)
        alphas[0] = 0
        alphas[0, 0] = 1
        kernels.forward(self._automaton, self._runs, potentials, self._new_step(), alphas, totals)
        if not totals.all():
            raise self._no_path_error(int(totals.argmin()))
        return _Forward(potentials, alphas, totals, shifts=2 * token_best + row_best[ids])

    @cached_property
    def _betas(self) -> Array:
        betas = np.empty((self._n_tokens, self._n_states))
        self._backward(_NO_SETS, betas)
        return betas

    def _backward(self, sets: ArcSets, betas: Array) -> Expected:
        potentials, alphas, totals, _ = self._forward
        n_arcs, n_sets = len(self._automaton.sources), len(sets.starts) - 1
        earlier, by_arc_now, counts, by_arc = _zeros_by_lane(self._n_states, n_arcs, n_sets, n_arcs)
        by_set = np.empty((self._n_tokens, n_sets), np.float32)
        given = self._automaton, self._runs, potentials, alphas, totals
        kernels.backward(*given, self._new_step(), sets, (earlier, by_arc_now, counts), betas, by_set, by_arc)
        return Expected(by_set, by_arc.reshape(-1, LANES) @ np.ones(LANES))

    def _new_step(self) -> Step:
        n_columns, n_arcs = self._scores.scores.shape[1], len(self._automaton.sources)
        return Step(*_zeros_by_lane(n_columns, n_arcs, 1, self._n_states, self._n_states, 1))

    def _no_path_error(self, token: int) -> NoPathError:
        return NoPathError(int(np.searchsorted(self._starts, token, "right")) - 1)


def _divide_among_lanes(starts: Array) -> Runs:
    n_tokens = int(starts[-1])
    lane_starts = starts[np.searchsorted(starts, np.arange(LANES + 1) * n_tokens // LANES)].astype(np.int64)
    is_before_start = np.zeros(n_tokens + 1, bool)
    is_before_start[starts] = True
    return Runs(lane_starts, int((lane_starts[1:] - lane_starts[:-1]).max()), is_last=is_before_start[1:])


def _zeros_by_lane(*sizes: int) -> list[Array]:
    """float64 arrays with a vector for each item, none of which straddles two cache lines."""
    room = empty_rows(2 * LANES * sum(sizes)).view(np.float64)
    room.fill(0)
    parts = []
    first = 0
    for size in sizes:
        parts.append(room[first : first + LANES * size])
        first += LANES * size
    return parts
