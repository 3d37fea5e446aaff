"""The k slowest modes, against QuTiP's Liouvillian and closed forms."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import chiral, close, random_ket

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.propagate import slowest

TREE = nx.barabasi_albert_graph(18, 2, seed=1)
ARCS = nx.gnm_random_graph(18, 40, seed=2, directed=True)
HYBRID = {"epsilon": 0.5, "reset_rate": 0.2}


def spins():
    on = [lambda op, n=n: qutip.expand_operator(op, [2, 3, 3], n) for n in range(3)]
    lower = [on[n](qutip.destroy(size)) for n, size in enumerate([2, 3, 3])]
    H = sum(0.8 * a.dag() * a + 0.2 * (a + a.dag()) for a in lower)
    H += 1j * (lower[0].dag() * lower[1] - lower[1].dag() * lower[0])
    return H, [0.5 * a for a in lower]


WALKS = {
    "chiral": lambda: rw.ResetWalk(TREE, hamiltonian=chiral(TREE), **HYBRID),
    "weak": lambda: rw.ResetWalk(TREE, epsilon=0.15),
    "ring": lambda: rw.ResetWalk(nx.cycle_graph(18), **HYBRID),
    "torus": lambda: rw.ResetWalk(nx.grid_2d_graph(3, 6, periodic=True), epsilon=0.7),
    "complete": lambda: rw.ResetWalk(nx.complete_graph(17), **HYBRID),
    "pieces": lambda: rw.ResetWalk(
        nx.disjoint_union(*[nx.path_graph(9)] * 2), epsilon=0.5
    ),
    "uneven": lambda: rw.ResetWalk(
        ARCS, epsilon=0.5, reset_rate={0: 1, 5: 0.2}, reset_state=random_ket(18)
    ),
    "closed": lambda: rw.ResetWalk(TREE, reset_rate=0.3, reset_state=random_ket(18)),
    "unitary": lambda: rw.ResetWalk(TREE),
    "classical": lambda: rw.ResetWalk(nx.cycle_graph(18), epsilon=1, reset_rate=0.1),
    "oscillating": lambda: rw.ResetWalk.from_operators(*spins(), reset_rate=0.1),
    "channel": lambda: rw.ResetWalk.from_operators(
        *spins(),
        reset_rate=0.3,
        reset_channel=rw.partial_reset([2, 3, 3], {1: qutip.basis(3, 1)}),
        initial_state=0,
    ),
}


def are_modes(found, apply, apply_adjoint):
    for value, left, right in zip(
        found.eigenvalues, found.left, found.right, strict=True
    ):
        assert (apply(right) - value * right).norm("max") < 1e-9
        assert (apply_adjoint(left) - value.conjugate() * left).norm("max") < 1e-8
    overlaps = [[(a.dag() * b).tr() for b in found.right] for a in found.left]
    close(overlaps, np.eye(len(overlaps)), 1e-8)


@pytest.mark.parametrize("name", WALKS)
def test_the_slowest_modes_of_the_liouvillian(name):
    walk = WALKS[name]()
    found = rw.spectrum(walk, 6)
    assert found.stats["method"] != "dense"
    liouvillian = qutip.liouvillian(walk.H, walk.c_ops)
    every = np.linalg.eigvals(liouvillian.full())
    close(found.eigenvalues.real, -np.sort(-every.real)[:6], 1e-9)
    are_modes(found, liouvillian, liouvillian.dag())
    gap = -every[abs(every) > 1e-9].real.max()
    close([found.gap, rw.spectrum(walk, 1).gap], gap, 1e-9)


@pytest.mark.parametrize("name", ["chiral", "uneven"])
def test_without_the_assembled_matrix(name, monkeypatch):
    monkeypatch.setattr(slowest, "_ASSEMBLED_BYTES", 0)
    extra = [qutip.destroy(18) / 8] if name == "uneven" else []
    walk = WALKS[name]().replace(c_ops=extra)
    found, liouvillian = rw.spectrum(walk, 2), qutip.liouvillian(walk.H, walk.c_ops)
    assert found.stats["method"] == "arnoldi"
    are_modes(found, liouvillian, liouvillian.dag())


def test_the_reference_gaps():
    graph = nx.barabasi_albert_graph(150, 2, seed=3)
    walk = rw.ResetWalk(graph, epsilon=0.5, reset_rate=0.1)
    close(rw.spectrum(walk, 2).gap, 0.19747926, 1e-8)
    pair = nx.Graph([(0, 1, {"weight": 3})])
    walk = rw.ResetWalk(pair, epsilon=1, reset_rate=0.1, hop_rates="weights")
    close(rw.spectrum(walk, 2).gap, 4.1, 1e-12)
    close(rw.spectrum(walk, populations=True).eigenvalues, [0, -6.1], 1e-12)


@pytest.mark.parametrize("shape", [(20, 20), (1000,)])
@pytest.mark.parametrize("populations", [False, True])
def test_a_classical_torus_has_degenerate_modes(shape, populations):
    walk = rw.ResetWalk(nx.grid_graph(shape, periodic=True), epsilon=1)
    waves = np.meshgrid(*(np.sin(np.pi * np.arange(n) / n) ** 2 for n in shape))
    exact = -np.sort(2 * np.mean(waves, axis=0).ravel())[:8]
    close(rw.spectrum(walk, 8, populations=populations).eigenvalues, exact, 1e-13)


@pytest.mark.parametrize("size", [30, 300])
def test_the_rate_matrix_of_a_directed_walk_with_uneven_resets(size):
    graph = nx.gnm_random_graph(size, 3 * size, seed=1, directed=True)
    rates = np.random.default_rng(0).random(size)
    walk = rw.ResetWalk(graph, epsilon=1, reset_rate=rates, reset_state={0, 1})
    matrix = -walk.H_c.full().real - np.diag(rates)
    matrix[:2] += rates / 2
    found = pickle.loads(pickle.dumps(rw.spectrum(walk, 5, populations=True)))
    close(found.eigenvalues.real, -np.sort(-np.linalg.eigvals(matrix).real)[:5], 1e-10)
    are_modes(
        found,
        lambda x: qutip.qdiags([matrix @ x.diag()], 0),
        lambda x: qutip.qdiags([x.diag() @ matrix], 0),
    )


def test_the_gap_of_a_large_classical_walk_may_be_that_of_a_coherence():
    graph = nx.complete_graph(100)
    walk = rw.ResetWalk(graph, epsilon=1, hop_rates="weights", dephasing=0)
    close(rw.spectrum(walk, 3).eigenvalues, [0, -99, -99], 1e-10)
    close(rw.spectrum(walk, 3, populations=True).gap, 100, 1e-10)


def test_a_long_jordan_block_is_refused():
    walk = rw.ResetWalk(nx.path_graph(100, nx.DiGraph), epsilon=1)
    with pytest.raises(rw.ConvergenceError, match="could not be resolved"):
        rw.spectrum(walk, 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"k": 0}, ValueError, "k must be a whole number"),
        ({"k": "2"}, TypeError, "k must be a whole number"),
        ({"k": 10001}, ValueError, "k must be at most 10000"),
        ({"k": 9000}, rw.TooLargeError, "smaller k"),
        ({}, rw.TooLargeError, "k="),
        ({"populations": True}, ValueError, "populations must be False.*classical"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        rw.spectrum(rw.ResetWalk(nx.path_graph(100), epsilon=0.5), **arguments)
