"""Each recipe of the manual, against the model that it claims to be."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.constants
import scipy.linalg
from oracle import KITE, TRAPS, chiral, close
from test_manual import code_of

import qutip_resetwalk as rw


@pytest.fixture(scope="module")
def page():
    names = {}
    exec(code_of("docs/recipes.md"), names)
    return names


def jumps(amplitudes):
    size = len(amplitudes)
    return [
        value * qutip.projection(size, *place)
        for place, value in np.ndenumerate(amplitudes)
    ]


def evolved(H, c_ops, rho, t):
    generator = qutip.liouvillian(qutip.Qobj(H), c_ops).full()
    vector = scipy.linalg.expm(t * generator) @ rho.ravel("F")
    return vector.reshape(rho.shape, order="F")


def on(node, size):
    return np.diag(np.eye(size)[node])


def test_physical_units(page):
    coupling, gap = 2 * np.pi * scipy.constants.c * 100 * np.array([90, 200])  # In 1/s.
    expected = 2 * coupling**2 / (1e13**2 + gap**2 + 4 * coupling**2)
    close(rw.stationary(page["dimer"]).occupation[1], expected, 1e-10)


def test_pure_dephasing_spreads_as_haken_and_strobl_found(page):
    spread = rw.mean_squared_distance(rw.stationary(page["noisy"]), 50)
    close(spread, 4 / (1 * (1 + page["g"])), 1e-8)


def test_the_numbers_in_the_manuals_of_qswalk_and_qsw_mpi(page):
    walk = page["local_walk"](page["flip"], page["flip"], 0.5, 0)
    found = rw.evolve(walk, [0, 2, 4, 6, 8]).occupation[1:, 0]
    close(found, [0.433203, 0.485766, 0.505597, 0.499815], 1e-6)
    M = np.array([[0, 0, 0], [0, 0, 0], [1, 1, 0]])
    for walk, expected in (
        (page["local_walk"](M + M.T, M, 0, 0), [3.80773e-7, 0.998766244, 1.2333749e-3]),
        (page["local_walk"](M + M.T, M, 1, 0), [0, 0, 1]),
        (rw.global_walk(M.T, epsilon=1, initial_state=0), [0.25, 0.25, 0.5]),
    ):
        close(rw.evolve(walk, [0, 100]).occupation[-1], expected, 1e-9)


def test_their_matrices_hold_amplitudes_from_column_to_row(page):
    H, M = chiral(KITE), np.triu(np.random.default_rng(0).random((5, 5)), -1)
    whole = rw.global_walk(M.T, hamiltonian=H, epsilon=0.3, initial_state=4)
    for walk, c_ops in (
        (page["local_walk"](H, M, 0.3, 4), jumps(np.sqrt(0.3) * M)),
        (whole, [qutip.Qobj(np.sqrt(0.3) * M)]),
    ):
        expected = evolved(0.7 * H, c_ops, on(4, 5), 2).diagonal()
        close(rw.evolve(walk, [0, 2]).occupation[-1], expected, 1e-9)


def test_the_sink_of_qwak_is_an_extra_node(page):
    A = nx.to_numpy_array(KITE)
    rates = np.pad(0.2 * A / A.sum(axis=0), (0, 1))
    rates[5, 3] = 2 * 0.7
    rho = evolved(0.8 * np.pad(A, (0, 1)), jumps(np.sqrt(rates)), on(0, 6), 4)
    close(page["qwak_sink"](KITE, 0, 0.2, 3, 0.7, [4]), [rho[5, 5]], 1e-9)


def test_quantum_pagerank_jumps_by_the_google_matrix(page):
    graph = nx.relabel_nodes(TRAPS, dict(enumerate("fedcba")))
    A, google = nx.to_numpy_array(graph), nx.google_matrix(graph).T
    H = qutip.Qobj(0.4 * np.maximum(A, A.T))
    expected = qutip.steadystate(H, jumps(np.sqrt(0.6 * google))).diag()
    close(list(page["quantum_pagerank"](graph, 0.6).values()), expected, 1e-10)
    classical = nx.pagerank(graph, tol=1e-14, max_iter=999)
    assert page["quantum_pagerank"](graph, 1) == pytest.approx(classical, abs=1e-10)


def test_the_fridge_has_a_bath_for_each_qubit(page):
    c_ops = []
    for site, rate in enumerate(page["rates"]):
        weights = np.exp([0, -page["energies"][site] / page["temperatures"][site]])
        amplitudes = np.sqrt(rate * np.outer(weights / weights.sum(), [1, 1]))
        c_ops += [qutip.expand_operator(c, [2] * 3, site) for c in jumps(amplitudes)]
    rho = qutip.steadystate(page["fridge"].H, c_ops)
    close(page["excited"], rho.ptrace(0).diag()[1], 1e-10)
    assert page["excited"] < 1 / (1 + np.e)


def test_each_collision_swaps_a_share_of_the_excitation(page):
    close(page["cooling"], 0.2 + 0.8 * np.cos(0.3) ** (2 * np.arange(11)), 1e-10)
