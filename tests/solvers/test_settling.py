"""``sample_stationary`` warns of a walk that has not settled, and of no other."""

import warnings

import networkx as nx
import numpy as np
import pytest
from qutip import Qobj, jmat, projection

import qutip_resetwalk as rw

OPS = rw.ResetWalk.from_operators
DETUNED = Qobj([[0, 1, 0], [1, 0, 0.02], [0, 0.02, 4]])


def two_cliques(size, link, **keywords):
    graph = nx.barbell_graph(size, 0)
    graph[size - 1][size]["weight"] = link
    return rw.ResetWalk(graph, reset_state=0, **keywords)


@pytest.mark.parametrize(
    "walk",
    [
        OPS(DETUNED, reset_rate=[1, 1, 0], reset_state=0),
        OPS(1e-6 * DETUNED, [1e-3 * projection(3, 0, 1)], reset_state=0),
        two_cliques(3, 1e-9, epsilon=1),
        two_cliques(3, 1e-5, epsilon=0.5),
    ],
)
def test_a_slow_path_that_no_trajectory_takes(walk):
    with pytest.warns(RuntimeWarning, match="horizon"):
        rw.sample_stationary(walk, ntraj=100, seeds=1)


def test_a_faint_node_of_a_large_walk_is_held_against_its_own_error():
    # All trajectories are alike, and the occupation of the last node is below 1e-12.
    hamiltonian = np.zeros((40, 40))
    hamiltonian[0, -1] = hamiltonian[-1, 0] = 1e-8
    walk = OPS(Qobj(hamiltonian), reset_state=0)
    with pytest.warns(RuntimeWarning, match="drifts"):
        rw.sample_stationary(walk, ntraj=100, seeds=0, options={"horizon": 10})


@pytest.mark.parametrize(
    "walk",
    [
        rw.ResetWalk(nx.path_graph(5), epsilon=0, reset_state=0),
        rw.ResetWalk(nx.cycle_graph(6), epsilon=0),
        rw.ResetWalk(nx.cycle_graph(6), epsilon=0.5, reset_state=0),
        rw.ResetWalk(nx.path_graph(4, nx.DiGraph), epsilon=1, reset_state=0),
        rw.ResetWalk(nx.star_graph(4), reset_rate=[1, 0, 0, 0, 0], reset_state=1),
        OPS(jmat(1, "x") + 0.3 * jmat(1, "y"), [jmat(1, "-")], reset_state=0),
        OPS(jmat(1, "z"), [jmat(1, "-")], reset_state=0),
    ],
)
def test_a_settled_walk_raises_no_alarm(walk):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = rw.sample_stationary(walk, ntraj=60, seeds=1)
    assert found.stats["horizon"]
