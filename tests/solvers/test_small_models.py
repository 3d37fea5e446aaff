"""What the quick ways of small models must not change."""

import networkx as nx
import numpy as np
import pytest
import qutip

import qutip_resetwalk as rw


def on(site, operator, count=4):
    return qutip.expand_operator(operator, [2] * count, site)


def chain(field):
    z = [on(site, qutip.sigmaz()) for site in range(4)]
    y = [on(site, qutip.sigmay()) for site in range(4)]
    return sum(z[k] * z[k + 1] for k in range(3)) + field * sum(y)


def long_time_average(H, c_ops, state, rate):
    """From the eigenvectors of QuTiP's Liouvillian."""
    values, vectors = np.linalg.eig(qutip.liouvillian(H, c_ops).full())
    parts = np.linalg.solve(vectors, qutip.operator_to_vector(state.proj()).full())[
        :, 0
    ]
    is_kept = np.abs(values) < 1e-12
    shares = np.where(is_kept, 1, rate / np.where(is_kept, 1, rate - values))
    return (vectors @ (shares * parts)).reshape(H.shape).T


@pytest.mark.parametrize("rate", [0, 1e-7])
@pytest.mark.parametrize(
    "c_ops",
    [
        [0.7 * on(site, qutip.sigmam()) for site in range(4)],
        [0.7 * on(0, qutip.sigmam()) + 0.7 * on(3, qutip.sigmam())],
        [on(site, qutip.sigmay()) for site in range(4)],
    ],
    ids=["unique", "mirror symmetry", "parity"],
)
def test_the_start_is_forgotten_only_where_nothing_is_conserved(c_ops, rate):
    H, start = chain(0.5), qutip.rand_ket([2] * 4, seed=1)
    walk = rw.ResetWalk.from_operators(H, c_ops, reset_rate=rate, reset_state=start)
    found = rw.stationary(walk, method="eigenbasis")
    expected = long_time_average(H, c_ops, start, rate)
    np.testing.assert_allclose(found.state.full(), expected, rtol=0, atol=1e-10)
    deviation = np.abs(found.occupation - expected.diagonal()).sum()
    assert deviation <= found.stats["error"] + 1e-13


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("nodes", [[0, 1, 2, 3], [2, 0, 3, 1], ["a", 0, (1, 2), 1.5]])
@pytest.mark.parametrize("is_reordered", [False, True])
def test_each_kind_of_graph_is_read_as_networkx_reads_it(kind, nodes, is_reordered):
    graph = kind()
    graph.add_nodes_from(nodes)
    for k, (u, v) in enumerate([(0, 1), (1, 0), (2, 1), (3, 3), (3, 0), (2, 1)]):
        graph.add_edge(nodes[u], nodes[v], **({"weight": k + 0.5} if k % 3 else {}))
    order = nodes[::-1] if is_reordered else nodes
    walk = rw.ResetWalk(graph, nodelist=order, hop_rates="weights")
    arcs = nx.to_numpy_array(graph, order).T
    np.testing.assert_allclose(walk.H_c.full(), np.diag(arcs.sum(axis=0)) - arcs)


def test_a_view_that_shows_each_edge_from_one_end_is_undirected():
    view = nx.subgraph_view(nx.path_graph(3), filter_edge=lambda u, v: u < v)
    found = rw.stationary(rw.ResetWalk(view, epsilon=1)).occupation
    np.testing.assert_allclose(found, [0.25, 0.5, 0.25])


def test_a_walk_keeps_its_own_copy_of_an_operator():
    H = qutip.sigmax().to("dense").copy()
    walk = rw.ResetWalk.from_operators(H, reset_rate=2, reset_state=0)
    H.data.as_ndarray()[:] = 0
    found = rw.stationary(walk.replace(nodes=[0, "b"])).occupation
    np.testing.assert_allclose(found, [0.75, 0.25])
