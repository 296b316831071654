"""The recurrences over an automaton's paths. `automaton.py` prepares their arguments.

The arcs have no regular layout that a vector could run along. So each of a vector's lanes takes a sequence of its
own: the sequences are divided into `LANES` runs of tokens, and each step takes the next token of every run. Only one
step's values are laid out by lane, with item `i` of lane `n` at `i * LANES + n`. What is kept is laid out by token.
"""

from typing import Any, NamedTuple

import numpy as np

from crfkit.inference.vectors import LANES, double_zeros, load, maximum, store
from crfkit.jit import float32, float64, inline, kernel

Array = np.ndarray
# A score that is further than this below its token's best counts as this far. Half of it has an exp in float32.
LOWEST_SCORE = -160.0
# A state that can be reached keeps this much probability, since a constraint on a later token may leave no other.
_LOWEST_FORWARD = 1e-60


class ArcSets(NamedTuple):
    """Set `s` has the arcs `arcs[starts[s]:starts[s + 1]]`. Both arrays are uint32."""

    starts: Array
    arcs: Array


class Automaton(NamedTuple):
    """Arcs, in order of the state that they lead to. Every array is uint32."""

    arcs_into: Array  # [states + 1]: the arcs into state `s` are `arcs_into[s]:arcs_into[s + 1]`.
    sources: Array  # [arcs]
    targets: Array  # [arcs]
    columns: Array  # [arcs, 2]: the two columns of a token's scores that the arc adds up.
    by_source: ArcSets
    by_column: ArcSets


class ArcScores(NamedTuple):
    """At token `t`, an arc scores its two `columns` of `scores[t]`, plus its own entry in `rows[ids[t]]`.

    As potentials, which are multiplied, `scores` has their square roots.
    """

    scores: Array  # float32 [tokens, columns]
    rows: Array  # float64 [rows, arcs]. A score of -inf rules an arc out.
    ids: Array  # int32 [tokens]


class Runs(NamedTuple):
    """How the tokens are divided among the lanes."""

    starts: Array  # [LANES + 1]: each lane's tokens, which are whole sequences.
    n_steps: int  # The most that any has.
    is_last: Array  # bool [tokens]: whether a sequence ends with the token.


class Step(NamedTuple):
    """Room for one step's values, by lane. All start at 0."""

    columns: Array  # [columns * LANES]
    rows: Array  # [arcs * LANES]
    row_ids: Array  # [LANES]: one more than the number of the row that each lane has in `rows`.
    before: Array  # [states * LANES]
    after: Array  # [states * LANES]
    totals: Array  # [LANES]


@inline
def _vector(values: Array, item: int) -> Any:
    return load(values, np.uint64(item) * np.uint64(LANES), double_zeros())


@inline
def _set(values: Array, item: int, vector: Any) -> None:
    store(values, np.uint64(item) * np.uint64(LANES), vector)


@inline
def _in_lane(item: int, lane: int) -> int:
    return np.uint64(item * LANES + lane)  # type: ignore[return-value]


@inline
def _gather(given: ArcScores, t: int, lane: int, are_potentials: bool, step: Step) -> None:
    """Put a token's scores in a lane. Most tokens have the row that the token before had."""
    own = given.scores[t]
    for column in range(len(own)):
        value = float64(own[column])
        step.columns[_in_lane(column, lane)] = value * value if are_potentials else value
    if step.row_ids[lane] != given.ids[t] + 1:
        step.row_ids[lane] = given.ids[t] + 1
        row = given.rows[given.ids[t]]
        for arc in range(len(row)):
            step.rows[_in_lane(arc, lane)] = row[arc]


@inline
def _only_first_state(values: Array, lane: int, first: float, others: float) -> None:
    for state in range(len(values) // LANES):
        values[_in_lane(state, lane)] = first if state == 0 else others


@inline
def _potentials(automaton: Automaton, arc: int, step: Step) -> Any:
    columns = automaton.columns[arc]
    return _vector(step.columns, columns[0]) * _vector(step.columns, columns[1]) * _vector(step.rows, arc)


@kernel
def halve_below_best(scores: Array, best: Array, out: Array) -> None:
    """best[t] = max(scores[t]), and out[t] = (scores[t] - best[t]) / 2, down to half of `LOWEST_SCORE`."""
    for t in range(len(scores)):
        own, halves = scores[t], out[t]
        highest = own[0]
        for column in range(len(own)):
            highest = own[column] if own[column] > highest else highest
        best[t] = highest
        for column in range(len(own)):
            halves[column] = max(own[column] - highest, float32(LOWEST_SCORE)) * float32(0.5)


@kernel
def forward(automaton: Automaton, runs: Runs, potentials: ArcScores, step: Step, alphas: Array, totals: Array) -> None:
    """Fill `alphas[t + 1]` with the distribution of the state after token `t`, given the tokens so far.

    `totals[t]` is what it was divided by, or 0 if no path gets that far.
    """
    n_states = alphas.shape[1]
    for lane in range(LANES):
        _only_first_state(step.before, lane, 1.0, 0.0)
    for number in range(runs.n_steps):
        for lane in range(LANES):
            if runs.starts[lane] + number < runs.starts[lane + 1]:
                _gather(potentials, runs.starts[lane] + number, lane, True, step)
        all_arriving = double_zeros()
        for state in range(n_states):
            arriving = double_zeros()
            for arc in range(np.uint64(automaton.arcs_into[state]), np.uint64(automaton.arcs_into[state + 1])):
                arriving += _vector(step.before, automaton.sources[arc]) * _potentials(automaton, arc, step)
            _set(step.after, state, arriving)
            all_arriving += arriving
        _set(step.totals, 0, all_arriving)
        for lane in range(LANES):
            t = runs.starts[lane] + number
            if t >= runs.starts[lane + 1]:
                continue
            totals[t] = step.after[lane] if runs.is_last[t] else step.totals[lane]  # A path must end in state 0.
            if runs.is_last[t] or not totals[t] > 0:
                _only_first_state(step.after, lane, 1.0, 0.0)
                factor = 1.0
            else:
                factor = 1 / totals[t]
            alpha = alphas[t + 1]
            for state in range(n_states):
                value = step.after[_in_lane(state, lane)]
                value = max(value * factor, _LOWEST_FORWARD) if value > 0 else 0.0
                alpha[state] = step.before[_in_lane(state, lane)] = value


@kernel
def backward(
    automaton: Automaton,
    runs: Runs,
    potentials: ArcScores,
    alphas: Array,
    totals: Array,
    step: Step,
    counted: ArcSets,
    room: tuple[Array, Array, Array],
    betas: Array,
    by_set: Array,
    by_arc: Array,
) -> None:
    """Fill `by_set[t]` with the probability of each `counted` set of arcs at token `t`, and add each arc's to `by_arc`.

    `by_arc` is by lane. `room` has zeros by lane, for the states, the arcs and the sets. Unless `betas` is empty,
    `betas[t]` is filled so that `alphas[t + 1] * betas[t]` is the posterior of the state after token `t`.
    """
    n_states, zero = alphas.shape[1], double_zeros()
    earlier, probabilities, counts = room
    leaving = automaton.by_source
    for number in range(runs.n_steps - 1, -1, -1):
        for lane in range(LANES):
            t = runs.starts[lane] + number
            if t >= runs.starts[lane + 1]:
                continue
            _gather(potentials, t, lane, True, step)
            if runs.is_last[t]:
                _only_first_state(earlier, lane, 1.0, 0.0)
            step.totals[lane] = 1 / totals[t]
            alpha = alphas[t]
            for state in range(n_states):
                step.before[_in_lane(state, lane)] = alpha[state]
            if len(betas):
                for state in range(n_states):
                    betas[t, state] = min(earlier[_in_lane(state, lane)], 1 / _LOWEST_FORWARD)
        for state in range(n_states):
            # Only a state that cannot be reached has a higher beta than this, which might overflow.
            limited = zero - maximum(zero - _vector(earlier, state), zero - 1 / _LOWEST_FORWARD)
            _set(step.after, state, limited * _vector(step.totals, 0))
        # Each sum is gathered in a register. Adding to memory that the last arc may have written is far slower.
        for state in range(n_states):
            before, all_onwards = _vector(step.before, state), zero
            for at in range(np.uint64(leaving.starts[state]), np.uint64(leaving.starts[state + 1])):
                arc = leaving.arcs[at]
                onwards = _potentials(automaton, arc, step) * _vector(step.after, automaton.targets[arc])
                all_onwards += onwards
                _set(probabilities, arc, before * onwards)
                _set(by_arc, arc, _vector(by_arc, arc) + before * onwards)
            _set(earlier, state, all_onwards)
        for chosen in range(by_set.shape[1]):
            total = zero
            for at in range(np.uint64(counted.starts[chosen]), np.uint64(counted.starts[chosen + 1])):
                total += _vector(probabilities, counted.arcs[at])
            _set(counts, chosen, total)
        for lane in range(LANES):
            if runs.starts[lane] + number < runs.starts[lane + 1]:
                own = by_set[runs.starts[lane] + number]
                for chosen in range(len(own)):
                    own[chosen] = counts[_in_lane(chosen, lane)]


@kernel
def viterbi(automaton: Automaton, runs: Runs, given: ArcScores, step: Step, best: Array, path: Array) -> int:
    """Fill `path` with the best arcs. Return the last token of the first sequence that has no path, or else -1.

    `best[t]` is room for the best score of each state before token `t`.
    """
    n_states, failed = best.shape[1], -1
    for lane in range(LANES):
        _only_first_state(step.after, lane, 0.0, -np.inf)
    for number in range(runs.n_steps):
        for lane in range(LANES):
            t = runs.starts[lane] + number
            if t < runs.starts[lane + 1]:
                _gather(given, t, lane, False, step)
                if number and runs.is_last[t - 1]:
                    _only_first_state(step.after, lane, 0.0, -np.inf)
                kept = best[t]
                for state in range(n_states):
                    kept[state] = step.after[_in_lane(state, lane)]
        for state in range(n_states):
            _set(step.before, state, _vector(step.after, state))
        for state in range(n_states):
            highest = double_zeros() - np.inf
            for arc in range(np.uint64(automaton.arcs_into[state]), np.uint64(automaton.arcs_into[state + 1])):
                columns = automaton.columns[arc]
                own = _vector(step.columns, columns[0]) + _vector(step.columns, columns[1]) + _vector(step.rows, arc)
                highest = maximum(_vector(step.before, automaton.sources[arc]) + own, highest)
            _set(step.after, state, highest)

    # Finding each choice again, for the one state on the path, is quicker than keeping those of all the states.
    reached = np.uint32(0)
    for t in range(len(path) - 1, -1, -1):
        if runs.is_last[t]:
            reached = np.uint32(0)
        scores, row, before = given.scores[t], given.rows[given.ids[t]], best[t]
        top = -np.inf
        for arc in range(np.uint64(automaton.arcs_into[reached]), np.uint64(automaton.arcs_into[reached + 1])):
            columns = automaton.columns[arc]
            score = before[automaton.sources[arc]] + float64(scores[columns[0]]) + scores[columns[1]] + row[arc]
            if score > top:
                top, path[t] = score, arc
        if top > -np.inf:
            reached = automaton.sources[path[t]]
        elif runs.is_last[t]:
            failed = t
    return failed


@kernel
def restricted_probabilities(
    automaton: Automaton,
    potentials: ArcScores,
    alphas: Array,
    totals: Array,
    betas: Array,
    sets: ArcSets,
    stretches: Array,
    room: Array,
    out: Array,
) -> None:
    """The forward pass over each stretch alone, through the arcs that it permits. `Paths` explains the arguments."""
    for number in range(len(stretches)):
        first, stop = stretches[number, 0], stretches[number, 1]
        before, after = room[0], room[1]
        for state in range(len(before)):
            before[state] = alphas[first, state]
        for t in range(first, stop):
            own, row = potentials.scores[t], potentials.rows[potentials.ids[t]]
            chosen = stretches[number, 2 if t == first else 4 if t == stop - 1 else 3]
            for state in range(len(after)):
                after[state] = 0
            for at in range(sets.starts[chosen], sets.starts[chosen + 1]):
                arc = sets.arcs[at]
                root = float64(own[automaton.columns[arc, 0]]) * own[automaton.columns[arc, 1]]
                after[automaton.targets[arc]] += before[automaton.sources[arc]] * (root * root * row[arc] / totals[t])
            before, after = after, before
        out[number] = 0
        for state in range(len(before)):
            out[number] += before[state] * betas[stop - 1, state]
