"""Sweeps of observables over rates, periods and laws, against plain dense algebra."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.stats
from numpy.testing import assert_allclose

import qutip_resetwalk as rw

X, Y, Z, DOWN = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmam()
ONE = qutip.qeye(2)
KET = qutip.rand_ket([2, 2], seed=1)
MODELS = {
    "open": ((X & X) + 0.7 * (Y & ONE), [0.4 * (DOWN & ONE), 0.3j * (ONE & DOWN)]),
    "closed": (qutip.rand_herm([2, 2], density=1, seed=2), []),
    "degenerate": ((X & ONE) + (ONE & X), [(DOWN & ONE) + (ONE & DOWN)]),
    "exceptional": (0.125 * (X & ONE), [DOWN & ONE]),
    "cascade": (0 * (Z & Z), [DOWN & ONE, qutip.sigmap() & DOWN]),
}
RATES = [1e-3, 0.1, 1, 30, 1e6]
PERIODS = [1e-9, 0.3, 2, 50]


def spins(name, **more):
    return rw.ResetWalk.from_operators(*MODELS[name], **{"reset_state": KET} | more)


def generator(name):
    return qutip.liouvillian(*MODELS[name]).full()


def at_rate(matrix, rate):
    source = KET.proj().full().ravel("F")
    return np.linalg.solve(rate * np.eye(16) - matrix, rate * source).reshape(4, 4).T


def at_period(matrix, period):
    joined = np.zeros((17, 17), dtype=complex)
    joined[:16, :16], joined[:16, 16] = period * matrix, KET.proj().full().ravel("F")
    return scipy.linalg.expm(joined)[:16, 16].reshape(4, 4).T


def whole(t, state):
    return state.full()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("axis", "values", "exact"),
    [("reset_rate", RATES, at_rate), ("waiting_time", PERIODS, at_period)],
)
def test_states_and_observables_along_an_axis(name, axis, values, exact):
    e_ops = {"state": whole, "real": X & Y, "complex": DOWN & Z}
    grid = rw.sweep(spins(name, reset_rate=7), e_ops=e_ops, **{axis: values})
    expected = np.array([[exact(generator(name), value) for value in values]])
    assert_allclose(grid.e_data["state"], expected, atol=1e-11, rtol=0)
    for key, kind in ("real", float), ("complex", complex):
        means = np.einsum("ij,abji->ab", e_ops[key].full(), expected)
        assert_allclose(grid.e_data[key], means, atol=1e-11, rtol=0)
        assert grid.e_data[key].dtype == kind
    missed = np.abs(grid.occupation - expected.diagonal(0, 2, 3)).sum(axis=-1)
    assert np.all(missed <= grid.stats["errors"] + 1e-15)
    assert grid.stats["error"] == grid.stats["errors"].max() < 1e-9
    assert_allclose(getattr(grid, axis), values)


def test_one_decomposition_serves_all_but_the_points_where_it_is_inexact():
    rates = [0, 1e-12, 0.1, 1, 10]
    for name, first in ("open", "direct"), ("closed", "eigenbasis"):
        walk = spins(name, initial_state=3)
        grid = rw.sweep(walk, reset_rate=rates)
        assert grid.stats["routes"].tolist() == [[first] * 2 + ["modes"] * 3]
        for rate, found in zip(rates, grid.occupation[0], strict=True):
            alone = rw.stationary(walk.replace(reset_rate=rate))
            assert_allclose(found, alone.occupation, atol=1e-12)


@pytest.mark.parametrize("start", [0, 1, 2])
def test_without_resets_the_start_chooses_among_stationary_states(start):
    decay = qutip.projection(3, 1, 0), 2 * qutip.projection(3, 2, 0)
    walk = rw.ResetWalk.from_operators(qutip.num(3), decay, reset_state=start)
    found = rw.sweep(walk, reset_rate=[0, 1, 2]).occupation[0, 0]
    assert_allclose(found, np.eye(3)[start] if start else [0, 0.2, 0.8], atol=1e-12)


@pytest.mark.parametrize(
    "resets", [{"reset_rate": [1, 0, 2, 4]}, {"reset_rate": 4, "reset_map": {0: 3}}]
)
def test_resets_that_depend_on_the_node(resets):
    walk = spins("open", **resets)
    grid = rw.sweep(walk, reset_rate=[0.1, 1, 10], e_ops=whole)
    for rate, found in zip(grid.reset_rate, grid.expect[0][0], strict=True):
        point = walk.replace(reset_rate=walk.reset_rate * rate / 4)
        exact = qutip.steadystate(point.H, point.c_ops)
        assert_allclose(found, exact.full(), atol=1e-12)


@pytest.mark.parametrize("name", ["open", "closed"])
def test_resets_of_one_spin_alone(name):
    kraus = [qutip.projection(2, 0, n) & ONE for n in range(2)]
    walk = rw.ResetWalk.from_operators(
        *MODELS[name], reset_channel=kraus, initial_state=KET
    )
    grid = rw.sweep(walk, reset_rate=[0.01, 1, 20], e_ops=whole)
    H, c_ops = MODELS[name]
    for rate, found in zip(grid.reset_rate, grid.expect[0][0], strict=True):
        exact = qutip.steadystate(H, c_ops + [rate**0.5 * k for k in kraus])
        assert_allclose(found, exact.full(), atol=1e-11)


def test_a_spin_that_no_reset_reaches_keeps_its_state():
    kraus = [qutip.projection(2, 0, n) & ONE for n in range(2)]
    other = qutip.rand_dm(2, density=1, seed=3)
    walk = rw.ResetWalk.from_operators(
        0.37 * X & ONE, reset_channel=kraus, initial_state=qutip.fock_dm(2, 1) & other
    )
    grid = rw.sweep(walk, reset_rate=[0.3, 1.1, 7], e_ops=ONE & Y)
    assert_allclose(grid.expect[0], qutip.expect(Y, other), atol=1e-10)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit):
    H, c_ops = MODELS["open"]
    with qutip.CoreOptions(auto_tidyup=False):
        scaled = spins("open").replace(H=unit * H, c_ops=[unit**0.5 * c for c in c_ops])
    grid = rw.sweep(scaled, waiting_time=np.array(PERIODS) / unit, e_ops=whole)
    assert grid.stats["method"] == "modes"
    assert_allclose(grid.expect[0][0, 2], at_period(generator("open"), 2), atol=1e-12)


def test_occupations_down_to_1e_20_keep_their_own_digits():
    walk = rw.ResetWalk(nx.path_graph(8), epsilon=1, reset_state=0)
    rates = np.geomspace(1, 400, 9)
    found = rw.sweep(walk, reset_rate=rates).occupation[0]
    for rate, row in zip(rates, found, strict=True):
        matrix = rate * np.eye(8) + walk.H_c.full().real
        assert_allclose(row, np.linalg.solve(matrix, rate * np.eye(8)[0]), rtol=1e-9)


def test_laws_beside_periods():
    laws = [scipy.stats.expon(scale=2), 2, scipy.stats.randint(1, 3)]
    grid = rw.sweep(spins("open", waiting_time=9), waiting_time=laws, e_ops=[whole])
    grid, matrix = pickle.loads(pickle.dumps(grid)), generator("open")
    one, two = at_period(matrix, 1), at_period(matrix, 2)
    expected = [at_rate(matrix, 0.5), two, (one + 2 * two) / 3]
    assert_allclose(grid.expect[0][0], expected, atol=1e-10)
    assert grid.waiting_time[0].mean() == grid.waiting_time[1] == 2
    assert grid.reset_rate.tolist() == [0, 0, 0]


@pytest.mark.parametrize("size", [5, 60])
@pytest.mark.parametrize("axis", ["reset_rate", "waiting_time"])
def test_observables_on_a_graph(size, axis):
    walk = rw.ResetWalk(nx.barabasi_albert_graph(size, 2, seed=1), reset_state=0)
    e_ops = [qutip.projection(size, 0, 1), qutip.num(size)]
    values = [0.5, 1, 2]
    grid = rw.sweep(walk, epsilon=[0, 0.4, 1], e_ops=e_ops, **{axis: values})
    for i, j in (0, 0), (1, 2), (2, 1):
        point = walk.replace(epsilon=grid.epsilon[i], **{axis: values[j]})
        expected = qutip.expect(e_ops, rw.stationary(point).state)
        assert_allclose([each[i, j] for each in grid.expect], expected, atol=1e-9)


def test_a_function_may_return_anything():
    grid = rw.sweep(
        spins("open"), reset_rate=[1, 2], e_ops=lambda t, rho: rho.ptrace(0)
    )
    assert grid.expect[0].shape == (1, 2)
    assert grid.expect[0][0, 1].dims == [[2], [2]]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"waiting_time": [1], "reset_rate": [1]}, ValueError, "takes the place"),
        ({"waiting_time": []}, ValueError, "waiting_time must be a non-empty"),
        ({"waiting_time": [1, 2, 0]}, ValueError, "waiting_time.*above 0, not 0"),
        ({"waiting_time": "long"}, TypeError, "waiting_time.*'long'"),
        ({"waiting_time": [1, None]}, TypeError, "waiting_time.*None"),
        ({"waiting_time": scipy.stats.pareto(0.5)}, ValueError, "finite mean"),
        ({"e_ops": [X]}, ValueError, r"e_ops\[0\] must have the shape"),
    ],
)
def test_bad_axes(arguments, error, words):
    with pytest.raises(error, match=words):
        rw.sweep(spins("open"), **arguments)


def test_a_result_stored_without_observables_has_none():
    grid = rw.sweep(spins("open"), reset_rate=[1, 2])
    del vars(grid)["_waits"], vars(grid)["_expectations"]
    grid = pickle.loads(pickle.dumps(grid))
    assert (grid.expect, grid.e_data, grid.waiting_time) == ([], {}, None)
