"""Small walks, and those that steps cannot resolve, take the dense exponential."""

import networkx as nx
import numpy as np
import qutip
import scipy.linalg
from oracle import close

import qutip_resetwalk as rw


def cavity(size, **resets):
    a = qutip.destroy(size)
    h, jumps = a.dag() * a + 0.3j * (a - a.dag()), [0.02 * a]
    walk = rw.ResetWalk.from_operators(h, jumps, reset_state=2, **resets)
    start = qutip.operator_to_vector(qutip.fock_dm(size, 2)).full()[:, 0]
    return walk, qutip.liouvillian(h, jumps).full(), start


def test_a_tiny_walk_evolves_by_one_exponential():
    walk, generator, start = cavity(4)
    times = [0, 0.01, 1 / 3, 7.3]
    found = rw.evolve(walk, times)
    assert found.stats["method"] == "squaring"
    exact = [(scipy.linalg.expm(t * generator) @ start)[::5].real for t in times]
    close(found.occupation, exact, 1e-13)


def test_a_sharp_reset_after_many_oscillations():
    size, period = 12, 5432.1
    walk, generator, start = cavity(size, waiting_time=period)
    # With the state as a further column, the exponential holds its integral.
    bordered = np.pad(period * generator, (0, 1))
    bordered[:-1, -1] = start
    exact = scipy.linalg.expm(bordered)[:-1, -1].reshape(size, size).T
    found = rw.stationary(walk)
    assert found.stats["method"] == "squaring"
    close(found.state, exact, 1e-11)


def test_a_time_beyond_the_accuracy_of_steps():
    graph, link = nx.path_graph(300), 1e-20
    graph.edges[149, 150]["weight"] = link
    found = rw.evolve(rw.ResetWalk(graph, epsilon=1, reset_state=0), [0, 149 / link])
    assert found.stats["method"] == "squaring"
    # Each half holds 298 ends of edges, so the two exchange at the rate link / 298.
    close(found.occupation[1, :150].sum(), (1 + np.exp(-1)) / 2, 1e-11)
