import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.sparse as sp
import scipy.stats
from oracle import CASES, KITE, TRAPS, both, chiral, close, random_density, random_ket

import qutip_resetwalk as rw


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("epsilon", "rate"), [(0, 0.3), (0.4, 0), (0.4, 0.7), (1, 0.3)]
)
def test_operators_and_liouvillian_are_the_model(case, epsilon, rate):
    walk, plain = both(case, epsilon=epsilon, reset_rate=rate)
    size = plain.size
    stacked = plain.L.reshape((size,) * 4).transpose(1, 0, 3, 2).reshape(size**2, -1)
    close(walk.liouvillian(), stacked, 1e-13)
    if size > 1:  # QuTiP has no superoperators on one level.
        close(qutip.liouvillian(walk.H, walk.c_ops), stacked, 1e-13)
    close(walk.H, plain.H, 1e-14)
    close(walk.H_c, np.eye(size) - plain.P, 1e-14)
    close((1 - epsilon) * walk.H_q, plain.H, 1e-14)
    state = walk.state0
    close(state.proj() if state.isket else state, plain.rho0, 1e-14)
    for operator in [walk.H, walk.H_c, walk.liouvillian(), *walk.c_ops]:
        assert isinstance(operator.data, qutip.data.CSR)


def test_each_kind_of_operator():
    walk = rw.ResetWalk(
        nx.path_graph("abc"), epsilon=0.5, reset_rate=4, reset_state="c"
    )
    a, b, c = map(walk.ket, "abc")
    assert walk.hop_ops[:2] == [0.5**0.5 * b * a.dag(), 0.5 * a * b.dag()]
    assert walk.dephasing_ops[1] == 1j * 0.5**0.5 * b.proj()
    assert walk.reset_ops == [2 * c * ket.dag() for ket in (a, b, c)]
    assert walk.c_ops == walk.hop_ops + walk.dephasing_ops + walk.reset_ops
    assert walk.replace(epsilon=0, reset_rate=0).c_ops == []


def test_pure_states_are_kets():
    for state in None, 0, {3: 2.0}, random_ket(5).proj(), 3 * random_ket(5):
        walk = rw.ResetWalk(KITE, reset_state=state)
        assert walk.state0.isket
        assert walk.state0.norm() == pytest.approx(1)
    assert rw.ResetWalk(KITE, reset_state=random_density(5)).state0.isoper


@pytest.mark.parametrize(
    "convert", [np.array, np.asmatrix, sp.csr_array, sp.coo_matrix]
)
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_matrix_is_read_as_networkx_reads_it(convert):
    walk = rw.ResetWalk(convert(nx.to_numpy_array(TRAPS)), epsilon=0.5)
    assert walk.liouvillian() == rw.ResetWalk(TRAPS, epsilon=0.5).liouvillian()


def test_weight_and_nodelist():
    graph = nx.Graph([("x", "y", {"w": 3, "weight": 2}), ("y", "z")])
    for weight, first in ("weight", 2), ("w", 3), (None, 1):
        walk = rw.ResetWalk(
            graph, hamiltonian="adjacency", weight=weight, nodelist="zyx"
        )
        assert walk.nodes == ("z", "y", "x")
        close(walk.H, [[0, 1, 0], [1, 0, first], [0, first, 0]], 0)
    matrix = np.array([[0, 2, 0], [0, 0, 5], [0, 0, 0]])
    walk = rw.ResetWalk(matrix, hamiltonian="adjacency", nodelist=[2, 1, 0])
    close(walk.H, [[0, 5, 0], [5, 0, 2], [0, 2, 0]], 0)


def test_a_tuple_is_a_label():
    walk = rw.ResetWalk(nx.grid_2d_graph(2, 2), epsilon=1, reset_state=(0, 1))
    assert walk.state0 == qutip.basis(4, 1)
    assert rw.first_passage(walk, (1, 0)).mean == pytest.approx(4)


def test_later_changes_do_not_reach_a_walk():
    graph, matrix, mixture = KITE.copy(), chiral(KITE), {0: 1.0, 1: 1.0}
    adjacency, ket = sp.csr_array(nx.to_numpy_array(KITE)), random_ket(5)
    sparse = sp.csr_array(matrix)
    settings = {"epsilon": 0.5, "reset_rate": 1}
    walks = [
        rw.ResetWalk(graph, hamiltonian=matrix, reset_state=mixture, **settings),
        rw.ResetWalk(adjacency, hamiltonian=sparse, reset_state=ket, **settings),
    ]
    expected = [pickle.loads(pickle.dumps(walk)).liouvillian() for walk in walks]
    graph.add_edge(0, 4)
    matrix[:] = adjacency.data[:] = sparse.data[:] = mixture[0] = 7
    ket.data.as_ndarray()[:] = 1
    walks[0].c_ops.clear()
    walks[0].H.data.as_scipy().data[:] = 0
    assert [walk.liouvillian() for walk in walks] == expected
    assert walks[0].replace(graph=KITE).liouvillian() == expected[0]
    assert qutip.liouvillian(walks[0].H, walks[0].c_ops) == expected[0]


def test_a_walk_is_immutable():
    with pytest.raises(AttributeError, match="replace"):
        rw.ResetWalk(KITE).epsilon = 1


def test_replace_is_the_same_as_making_anew():
    walk = rw.ResetWalk(KITE, epsilon=0.2, reset_state=1)
    changed = walk.replace(reset_rate=2, reset_state=3, hamiltonian="laplacian")
    anew = rw.ResetWalk(
        KITE, epsilon=0.2, reset_rate=2, reset_state=3, hamiltonian="laplacian"
    )
    assert changed.liouvillian() == anew.liouvillian()
    assert changed.state0 == walk.ket(3)
    assert walk.replace(initial_state=0).replace(reset_state=2).state0 == walk.ket(0)
    assert walk.replace(graph=KITE, nodelist=[4, 3, 2, 1, 0]).state0 == qutip.basis(
        5, 3
    )
    assert walk.state0 == walk.ket(1)


def test_replace_keeps_the_nodelist_for_a_new_graph():
    walk = rw.ResetWalk(nx.path_graph(3), nodelist=[2, 0, 1])
    assert walk.replace(graph=nx.cycle_graph(3)).nodes == (2, 0, 1)
    assert walk.replace(graph=nx.cycle_graph(4), nodelist=None).nodes == (0, 1, 2, 3)
    with pytest.raises(ValueError, match=r"nodelist.*lacks \[3\]"):
        walk.replace(graph=nx.cycle_graph(4))


def test_replace_shares_the_eigenbasis(monkeypatch):
    walk = rw.ResetWalk(KITE)
    rw.stationary(walk)
    monkeypatch.setattr("scipy.linalg.eigh", None)
    other = walk.replace(epsilon=0.1, reset_rate=0.2, reset_state=0)
    assert rw.stationary(other, method="eigenbasis").occupation.sum() == pytest.approx(
        1
    )


def with_weight(value):
    return nx.Graph([(0, 1, {"weight": value})])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"epsilon": 1.5}, ValueError, r"epsilon must be .*\[0, 1\], not 1.5"),
        ({"epsilon": np.nan}, ValueError, "epsilon.*nan"),
        ({"epsilon": "0.5"}, TypeError, "epsilon.*'0.5'"),
        ({"reset_rate": -1}, ValueError, "reset_rate.*-1"),
        ({"reset_rate": np.inf}, ValueError, "reset_rate.*inf"),
        ({"dephasing": -1}, ValueError, "dephasing.*-1"),
        ({"graph": nx.Graph()}, ValueError, "graph.*empty"),
        ({"graph": "edges.csv"}, TypeError, "read_graph"),
        ({"graph": with_weight(-1)}, ValueError, r"\(0, 1\) is -1"),
        ({"graph": with_weight(np.nan)}, ValueError, r"\(0, 1\) is nan"),
        ({"graph": with_weight("3")}, TypeError, r"\(0, 1\) is '3'"),
        ({"graph": np.ones((2, 3))}, ValueError, "square"),
        ({"graph": -np.ones((2, 2))}, ValueError, r"\[0, 1\] is -1"),
        ({"graph": 1j * np.ones((2, 2))}, TypeError, "hamiltonian"),
        ({"reset_state": "0"}, ValueError, "reset_state.*'0'; did you mean the int 0"),
        ({"graph": nx.path_graph("01"), "reset_state": 0}, ValueError, "the str '0'"),
        ({"initial_state": 9}, ValueError, "initial_state must be a node.*9"),
        ({"reset_state": {0: -1, 1: 2}}, ValueError, r"reset_state\[0\].*-1"),
        ({"reset_state": {0: 0}}, ValueError, "reset_state.*all are 0"),
        ({"reset_state": np.ones(5)}, TypeError, "reset_state.*Qobj"),
        ({"reset_state": qutip.basis(4, 0)}, ValueError, r"5 nodes.*\(4, 1\)"),
        ({"reset_state": qutip.zero_ket(5)}, ValueError, "not zero"),
        ({"reset_state": qutip.qdiags([[2, -1, 0, 0, 0]], 0)}, ValueError, "positive"),
        ({"reset_state": qutip.position(5)}, ValueError, "positive"),
        ({"reset_state": qutip.destroy(5)}, ValueError, "Hermitian"),
        (
            {"hamiltonian": qutip.destroy(5)},
            ValueError,
            "hamiltonian must be Hermitian",
        ),
        ({"hamiltonian": np.eye(4)}, ValueError, r"\(5, 5\), not \(4, 4\)"),
        ({"hamiltonian": "laplace"}, ValueError, "did you mean 'laplacian'"),
        ({"weight": "wieght"}, ValueError, "weight.*'wieght'"),
        ({"nodelist": [0, 1]}, ValueError, r"nodelist.*lacks \[2, 3, 4\]"),
        ({"nodelist": [0, 1, 2, 3, 4, 4]}, ValueError, r"repeats \[4\]"),
        ({"nodelist": range(6)}, ValueError, r"unknown nodes \[5\]"),
        ({"waiting_time": 0}, ValueError, "waiting_time.*above 0"),
        ({"waiting_time": 1, "reset_rate": 1}, ValueError, "place of reset_rate"),
        ({"waiting_time": scipy.stats.norm(5)}, ValueError, "above 0.*norm"),
        ({"waiting_time": scipy.stats.poisson(5)}, ValueError, "above 0.*poisson"),
        ({"waiting_time": scipy.stats.expon}, TypeError, "frozen"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        rw.ResetWalk(**{"graph": KITE, **arguments})


def test_bad_replacements():
    walk = rw.ResetWalk(KITE, reset_state=random_ket(5))
    with pytest.raises(TypeError, match="did you mean 'epsilon'"):
        walk.replace(epsilom=1)
    with pytest.raises(TypeError, match="graph as well"):
        walk.replace(weight=None)
    with pytest.raises(ValueError, match="reset_state as well"):
        walk.replace(graph=KITE, nodelist=[4, 3, 2, 1, 0])


@pytest.mark.parametrize(
    "call",
    [
        lambda walk: walk.c_ops,
        lambda walk: walk.reset_ops,
        lambda walk: walk.liouvillian(),
        lambda walk: rw.mesolve(walk, [0, 1]),
        lambda walk: rw.mcsolve(walk, [0, 1]),
        rw.steadystate,
        rw.spectrum,
        lambda walk: rw.stationary(walk, method="spectral"),
        lambda walk: rw.sweep(walk, reset_rate=[1]),
        lambda walk: rw.classical_quantum_distance(walk, [1]),
        lambda walk: rw.design_reset(walk, np.ones(5)),
        lambda walk: rw.sample(
            walk, [0, 1], ntraj=1, method="fixed_step", options={"dt": 0.1}
        ),
    ],
)
def test_nothing_ignores_a_waiting_time(call):
    with pytest.raises(ValueError, match="waiting_time"):
        call(rw.ResetWalk(KITE, epsilon=0.5, waiting_time=2))
