import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crfkit.inference.factor_graph import FactorGraph
from crfkit.inference.propagation import Schedule
from tests.enumeration import normalise

SIZES = np.array([2, 3, 2, 4, 3, 2, 3])
TREE = [(0, 1), (3, 1, 2), (4, 3), (6, 5)]
LOOPS = [*TREE, (0, 4), (2, 0), (5, 4, 1)]


def solve(cliques, seed, size, exact_up_to, maximise=False, schedule=(0.1, 200, 1e-9)):
    """The graph's beliefs, then by enumeration: log Z, every table's marginals, and the best assignment."""
    rng, scopes = np.random.default_rng(seed), [*((v,) for v in range(len(SIZES))), *cliques]
    tables = [rng.uniform(-size, size, SIZES[list(scope)]) for scope in scopes]
    tables[len(SIZES)][1, 2] = -np.inf
    factors = [(np.array([scope]), np.array([number])) for number, scope in enumerate(scopes)]
    graph = FactorGraph(SIZES, factors, np.cumsum([0, *map(np.size, tables)]), exact_up_to, Schedule(*schedule))
    beliefs = graph.infer(np.concatenate([table.ravel() for table in tables]), maximise)
    every = np.array(list(itertools.product(*map(range, SIZES))))
    cells = [np.ravel_multi_index(every[:, scope].T, table.shape) for scope, table in zip(scopes, tables, strict=True)]
    log_z, probabilities = normalise(sum(table.ravel()[cell] for table, cell in zip(tables, cells, strict=True)))
    marginals = [np.bincount(cell, probabilities, table.size) for table, cell in zip(tables, cells, strict=True)]
    return graph, beliefs, log_z, np.concatenate(marginals), every[probabilities.argmax()]


@pytest.mark.parametrize(
    ("cliques", "size", "exact_up_to"), [(TREE, 3, 0), (TREE, 500, 99), (LOOPS, 3, 999), (LOOPS, 500, 999)]
)
@given(seed=st.integers(0, 2**32))
def test_junction_trees_and_propagation_on_trees_equal_enumeration(cliques, size, exact_up_to, seed):
    graph, beliefs, log_z, marginals, best = solve(cliques, seed, size, exact_up_to)
    assert set(graph.is_exact) == {exact_up_to > 0}
    assert beliefs.log_z.sum() == pytest.approx(log_z, abs=1e-8)
    np.testing.assert_allclose(beliefs.expected, marginals, atol=1e-8)
    own = np.split(solve(cliques, seed, size, exact_up_to, maximise=True)[1].expected, np.cumsum(SIZES))[:-1]
    assert list(map(np.argmax, own)) == best.tolist()


@given(seed=st.integers(0, 2**32))
def test_propagation_on_loops_is_close(seed):
    _, beliefs, log_z, marginals, _ = solve(LOOPS, seed, 1, 0)
    assert not beliefs.unconverged.any()
    assert 1e-7 < np.abs(beliefs.expected - marginals).max() < 0.06
    assert beliefs.log_z.sum() == pytest.approx(log_z, abs=0.15)


def test_each_component_gets_its_own_method():
    assert solve(TREE, 0, 1, 10)[0].is_exact.tolist() == [False, True]


def test_running_out_of_sweeps_is_reported():
    assert solve(LOOPS, 0, 1, 0, schedule=(0.1, 2, 1e-9))[1].unconverged.tolist() == [True]
