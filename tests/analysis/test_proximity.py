"""Many seeds, and sets of nodes as states."""

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import KITE, both, close, random_density, random_ket

import qutip_resetwalk as rw

SEEDS = [3, {0: 1, 2: 3}, random_ket(5, 3), random_density(5), None]


@pytest.mark.parametrize("case", ["chiral", "degenerate", "feedback", "operators"])
@pytest.mark.parametrize("epsilon", [0, 0.4, 1])
@pytest.mark.parametrize("rate", [0.3, [0.1, 0, 2, 1, 0.5], 0])
def test_each_row_is_the_fixed_point_of_the_dense_liouvillian(case, epsilon, rate):
    model = {"epsilon": epsilon, "reset_rate": rate, "initial_state": None}
    found = rw.proximity(both(case, **model)[0], SEEDS)
    for row, seed in zip(found.occupation, SEEDS, strict=True):
        plain = both(case, reset_state=seed, **model)[1]
        close(row, plain.stationary().diagonal().real, 1e-10)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("rate", [1e-6, 0.01, 0.18, 1, 1e9])
def test_blocks_of_classical_seeds(directed, rate):
    graph = nx.gnm_random_graph(60, 150, seed=1, directed=directed)
    walk = rw.ResetWalk(graph, epsilon=1, reset_rate=rate)
    found = rw.proximity(walk, graph.nodes if rate > 0.1 else range(3))
    exact = rate * np.linalg.inv(rate * np.eye(60) + walk.H_c.full().real).T
    error = np.abs(found.occupation - exact[: len(found.seeds)]).sum(axis=1).max()
    assert error <= found.stats["error"] + 1e-15 / rate < 1e-8


def test_a_waiting_time_and_workers():
    walk = rw.ResetWalk(KITE, epsilon=0.3, waiting_time=1.5)
    found = rw.proximity(walk, [1, [0, 4]], options={"map": "parallel", "num_cpus": 2})
    for row, seed in zip(found.occupation, [1, {0: 1, 4: 1}], strict=True):
        close(row, rw.stationary(walk.replace(reset_state=seed)).occupation, 1e-12)


@pytest.mark.parametrize("name", ["reset_state", "initial_state"])
@pytest.mark.parametrize("kind", [list, set, frozenset])
def test_several_nodes_are_their_even_mixture(name, kind):
    walk = rw.ResetWalk(KITE, **{name: kind([1, 4])})
    close(walk.state0, np.diag([0, 0.5, 0, 0, 0.5]), 0)


def test_a_set_is_copied_and_a_frozenset_may_be_a_node():
    nodes = {0, 1}
    walk = rw.ResetWalk(KITE, reset_state=nodes)
    nodes.add(2)
    close(walk.replace(graph=KITE).state0.diag(), [0.5, 0.5, 0, 0, 0], 0)
    pair = frozenset({0, 1})
    assert rw.ResetWalk(nx.path_graph([0, 1, pair]), reset_state=pair).state0.isket


@pytest.mark.parametrize(
    ("nodes", "state", "error", "message"),
    [
        (range(3), [1, 0, 0], TypeError, "could be nodes or weights"),
        (range(3), [2, 1, 0], TypeError, "could be nodes or weights"),
        ([0, 1, (0, 1)], [0, 1], TypeError, r"or the node \(0, 1\)"),
        (range(4), [1, 1, 2], ValueError, "each node once"),
        (range(4), [0.5, 0.5], ValueError, "each of reset_state must be a node"),
        (range(4), [[0], [1]], ValueError, "each of reset_state must be a node"),
        (range(4), set(), ValueError, "at least one node"),
    ],
)
def test_what_could_mean_something_else_is_refused(nodes, state, error, message):
    with pytest.raises(error, match=message):
        rw.ResetWalk(nx.path_graph(nodes), reset_state=state)


def test_bad_seeds(monkeypatch):
    walk = rw.ResetWalk(KITE, reset_rate=1)
    with pytest.raises(ValueError, match=r"seeds\[1\] must be a node.*9"):
        rw.proximity(walk, [0, 9])
    with pytest.raises(ValueError, match="seeds must hold at least one"):
        rw.proximity(walk, [])
    spins = rw.ResetWalk.from_operators(qutip.qeye([2, 3]), reset_rate=1)
    with pytest.raises(ValueError, match=r"seeds\[0\] must have the dims"):
        rw.proximity(spins, [qutip.basis([3, 2], [0, 0])])
    monkeypatch.setattr(rw.limits, "memory", 1e4)
    with pytest.raises(rw.TooLargeError, match="fewer seeds"):
        rw.proximity(walk, [0] * 100)
