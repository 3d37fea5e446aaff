"""Resets by a channel: the model, its stationary state, and its course in time."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.stats
from channel_oracle import Dense, random_model, walk_of
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qutip_resetwalk as rw

X, Z, ONE = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
UP, DOWN, T = qutip.basis(2, 0), qutip.basis(2, 1), qutip.tensor
PLUS = (UP + 1j * DOWN).unit()
FIRST = rw.partial_reset([2, 2], {0: UP})
PAIR = (
    T(X, X) + 0.5 * T(Z, ONE) + 0.3 * T(ONE, X),
    [0.2**0.5 * T(ONE, qutip.sigmam())],
    FIRST,
    T(UP, PLUS),
)
MODELS = {"open": random_model(3, 1), "closed": random_model(4, 2, 0), "pair": PAIR}
STORED = {"options": {"store_states": True}}
TIGHT = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}


def close(found, expected, tolerance=1e-10):
    found, expected = (getattr(m, "full", lambda m=m: m)() for m in (found, expected))
    assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "form", [list, tuple, iter, qutip.kraus_to_super, qutip.kraus_to_choi]
)
def test_the_reference_values_in_every_form_of_the_channel(form):
    walk = walk_of((*PAIR[:2], form(FIRST), PAIR[3]), reset_rate=0.5)
    walk, second = pickle.loads(pickle.dumps(walk)), T(ONE, Z)
    close(rw.stationary(walk, e_ops=second).expect, -0.06389982, 1e-8)
    close(
        qutip.expect(second, qutip.steadystate(walk.H, walk.c_ops)), -0.06389982, 1e-8
    )
    periodic = walk.replace(reset_rate=0, waiting_time=2)
    close(rw.stationary(periodic, e_ops=second).expect, -0.06494444, 1e-8)
    assert walk.reset_state is None


def test_partial_reset_replaces_its_sites_and_no_others():
    rho, mixed = qutip.rand_dm([2, 3, 2], seed=0), qutip.rand_dm(2, seed=1)
    kraus = rw.partial_reset(rho.dims, {2: 3 * PLUS, 0: mixed})
    close(sum(k * rho * k.dag() for k in kraus), T(mixed, rho.ptrace(1), PLUS.proj()))
    assert kraus[0].dims == rho.dims


@pytest.mark.parametrize("name", MODELS)
def test_poisson_resets_are_jumps_in_every_solver(name):
    walk, dense = walk_of(MODELS[name], reset_rate=0.7), Dense(MODELS[name])
    L = dense.L + 0.7 * (dense.R - dense.one)
    close(walk.liouvillian(), L)
    later = dense.matrix(expm(2 * L) @ dense.start)
    close(rw.evolve(walk, [0, 2], **STORED).states[1], later)
    close(rw.mesolve(walk, [0, 2]).states[1], later, 1e-8)
    close(rw.steadystate(walk), dense.matrix(expm(400 * L) @ dense.start))
    close(rw.spectrum(walk).gap, -np.sort(np.linalg.eigvals(L).real)[-2])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["auto", "polynomial", "squaring"])
def test_a_period_against_dense_maps(name, method):
    walk, dense = walk_of(MODELS[name], waiting_time=1.3), Dense(MODELS[name])
    exact = dense.stationary(expm(1.3 * dense.L), dense.integral(dense.L, 1.3))
    found = rw.stationary(walk, method=method)
    close(found.state, exact, 1e-12)
    assert np.abs(found.occupation - exact.diagonal()).sum() < found.stats["error"]
    times = np.array([0, 0.4, 1.3, 2, 3 * 1.3, 50.1])
    states = rw.evolve(walk, 7 + times, method=method, **STORED).states
    for t, state in zip(times, states, strict=True):
        close(state, dense.at(t, 1.3))


def test_a_very_late_time_is_reached_once_the_cycles_have_settled():
    found = rw.evolve(walk_of(PAIR, waiting_time=2), [0, 2e12 + 0.5]).occupation[1]
    close(found, Dense(PAIR).at(2000.5, 2).diagonal())


@pytest.mark.parametrize("name", MODELS)
def test_any_law(name):
    dense = Dense(MODELS[name])
    stage = np.linalg.inv(2 * dense.one - dense.L)
    walk = walk_of(MODELS[name], waiting_time=scipy.stats.gamma(2, scale=0.5))
    exact = dense.stationary(4 * stage @ stage, stage + 2 * stage @ stage)
    close(rw.stationary(walk).state, exact)
    walk = walk.replace(waiting_time=scipy.stats.expon(scale=2))
    later = expm(3 * (dense.L + (dense.R - dense.one) / 2)) @ dense.start
    close(rw.evolve(walk, [0, 3], **STORED).states[1], dense.matrix(later))


@pytest.mark.parametrize("drive", ["continue", "restart"])
def test_a_drive_against_qutip_cycle_by_cycle(drive):
    H, c_ops, kraus, ket = PAIR
    H = qutip.QobjEvo([H, [T(ONE, X), lambda t: np.sin(2 * t)]])
    walk = walk_of((H, c_ops, kraus, ket), waiting_time=1, drive=drive)
    rho, exact = ket.proj(), []
    for count in range(3):
        start = 0.3 + count if drive == "continue" or not count else 0.0
        times = start + np.array([0, 0.5, 1])
        states = qutip.mesolve(H, rho, times, c_ops, options=TIGHT).states
        exact += [state.full() for state in states[:2]]
        rho = sum(k * states[2] * k.dag() for k in kraus)
    found = rw.evolve(walk, 0.3 + np.arange(6) / 2, **STORED).states
    close([state.full() for state in found], exact, 1e-9)


def test_the_stationary_state_under_a_drive_that_restarts():
    H, c_ops, kraus, ket = MODELS["open"]
    driven = qutip.QobjEvo([H, [qutip.num(3), lambda t: np.sin(2 * t)]])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    times = [0, *(nodes + 1) / 2, 1]
    maps = [m.full() for m in qutip.propagator(driven, times, c_ops, options=TIGHT)]
    exact = Dense(MODELS["open"]).stationary(
        maps[-1], np.tensordot(weights, maps[1:-1], 1)
    )
    walk = walk_of((driven, c_ops, kraus, ket), waiting_time=1, drive="restart")
    close(rw.stationary(walk).state, exact, 1e-9)


def test_poisson_resets_that_restart_a_drive():
    H = [X, [Z, lambda t: np.sin(t)]]
    plain = rw.ResetWalk.from_operators(
        H, reset_rate=20, reset_map={0: PLUS, 1: UP}, initial_state=1, drive="restart"
    )
    kraus = [PLUS * UP.dag(), UP * DOWN.dag()]
    walk = plain.replace(reset_map=None, reset_channel=kraus)
    close(rw.stationary(walk).state, rw.stationary(plain).state, 1e-9)
    close(*(rw.evolve(w, [0, 0.2]).occupation for w in (walk, plain)), 1e-9)


CLOCKS = [
    {"reset_rate": 0.4},
    {"waiting_time": 1.7},
    {"waiting_time": scipy.stats.uniform(1, 2)},
]


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("epsilon", [0, 0.5, 1])
@pytest.mark.parametrize("forgets", [True, False])
def test_reset_state_and_reset_map_are_channels(clock, epsilon, forgets):
    ket, nodes = qutip.rand_ket(4, seed=2), [qutip.basis(4, n) for n in range(4)]
    prepared = [ket] * 4 if forgets else [ket, nodes[0], ket, nodes[1]]
    given = (
        {"reset_state": ket} if forgets else {"reset_map": dict(enumerate(prepared))}
    )
    walk = rw.ResetWalk(nx.path_graph(4), epsilon=epsilon, initial_state=1, **clock)
    kraus = [to * node.dag() for to, node in zip(prepared, nodes, strict=True)]
    both = walk.replace(**given), walk.replace(reset_channel=kraus)
    close(*(rw.stationary(each).state for each in both))
    close(*(rw.evolve(each, [0, 1, 4]).occupation for each in both))
    detector = None if epsilon == 1 else rw.Sink(1)
    searches = [rw.first_passage(each, 3, detector=detector) for each in both]
    close(*([s.mean, s.variance, s.mean_resets] for s in searches), 1e-7)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("jumps", [[], [0.5 * T(qutip.sigmam(), ONE)]])
def test_what_is_conserved_keeps_its_value_from_the_start(clock, jumps):
    start = T(DOWN, (UP + 2j * DOWN).unit())
    walk = walk_of((T(X, Z) + 0.3 * T(X + Z, ONE), jumps, FIRST, start), **clock)
    found = rw.stationary(walk)
    sectors = [rw.stationary(walk.replace(initial_state=n)).state for n in (0, 1)]
    close(found.state, 0.2 * sectors[0] + 0.8 * sectors[1])
    close(qutip.expect(T(ONE, Z), found.state), -0.6)


def test_a_channel_that_never_lets_the_walk_settle_gives_its_average():
    walk = walk_of((0 * Z, [], X, UP), waiting_time=1)
    close(rw.stationary(walk).occupation, [0.5, 0.5])
    close(rw.evolve(walk, [0, 1, 2, 101.5]).occupation[:, 0], [1, 0, 1, 0])


@pytest.mark.parametrize("coupling", [1e-2, 1e-4, 1e-6, 1e-8, 1e-11])
def test_a_weak_coupling_is_resolved_or_refused(coupling):
    swap = T(qutip.sigmap(), qutip.sigmam())
    H = coupling * (swap + swap.dag()) + 0.3 * T(Z, ONE)
    walk = walk_of((H, [], FIRST, T(UP, DOWN)), waiting_time=1)
    if coupling < 1e-3:
        with pytest.raises(rw.ConvergenceError, match="double precision"):
            rw.stationary(walk)
    else:
        close(rw.stationary(walk).occupation, [1, 0, 0, 0])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    H, c_ops, kraus, ket = PAIR
    with qutip.CoreOptions(auto_tidyup=False):
        model = unit * H, [unit**0.5 * c for c in c_ops], kraus, ket
    found = rw.stationary(walk_of(model, waiting_time=2 / unit), e_ops=T(ONE, Z))
    close(found.expect, -0.06494444, 1e-8)


def test_sweeps_over_rates_and_periods():
    walk, second = walk_of(PAIR), T(ONE, Z)
    rates = rw.sweep(walk, reset_rate=[0.1, 0.5], e_ops=second).expect[0]
    periods = rw.sweep(walk, waiting_time=[1, 2], e_ops=second).expect[0]
    close([rates.ravel()[1], periods.ravel()[1]], [-0.06389982, -0.06494444], 1e-8)


def test_one_state():
    walk = rw.ResetWalk(
        nx.path_graph(1), reset_channel=np.eye(1), initial_state=0, waiting_time=1
    )
    close(rw.stationary(walk).occupation, [1])
    close(rw.evolve(walk, [0, 2.5]).occupation, [[1], [1]])


TRANSPOSE = qutip.Qobj(np.eye(4)[[0, 2, 1, 3]], dims=qutip.spre(X).dims)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"reset_channel": FIRST[:1]}, ValueError, "reset_channel must keep the trace"),
        ({"reset_channel": []}, ValueError, "reset_channel must keep the trace"),
        (
            {"reset_channel": qutip.super_tensor(TRANSPOSE, qutip.to_super(ONE))},
            ValueError,
            "reset_channel must be completely positive",
        ),
        ({"reset_channel": [X]}, ValueError, r"reset_channel\[0\] must have the shape"),
        ({"reset_channel": TRANSPOSE}, ValueError, "reset_channel .* on 4 states"),
        ({"reset_channel": [qutip.qeye(4)]}, ValueError, "reset_channel .* dims"),
        ({"reset_channel": {0: UP}}, TypeError, "reset_channel .*partial_reset"),
        ({"reset_state": 0}, ValueError, "reset_channel .* place of reset_state"),
        ({"reset_map": {0: 1}}, ValueError, "reset_channel .* place of reset_map"),
        ({"initial_state": None}, ValueError, "initial_state must be given"),
        ({"reset_rate": [1, 1, 2, 2]}, ValueError, "reset_rate must be the same"),
        (
            {"reset_channel": None, "reset_state": {0: UP}},
            TypeError,
            "reset_state .*partial_reset",
        ),
    ],
)
def test_bad_channels(changes, error, message):
    with pytest.raises(error, match=message):
        walk_of(PAIR, reset_rate=1).replace(**changes)


@pytest.mark.parametrize(
    ("dims", "states", "error", "message"),
    [
        ([2, 2], {2: UP}, ValueError, "site from 0 to 1, not 2"),
        ([2, 3], {1: UP}, ValueError, r"states\[1\] must be a ket"),
        ([2, 2], {0: 1}, TypeError, r"states\[0\] must be a ket"),
        ([2, 2], {}, ValueError, "states must map"),
        (4, {0: UP}, TypeError, "dims must be a list"),
        ([2, 0], {0: UP}, ValueError, "each of dims"),
    ],
)
def test_bad_partial_resets(dims, states, error, message):
    with pytest.raises(error, match=message):
        rw.partial_reset(dims, states)


def test_a_channel_that_measures_needs_no_more_unknowns_than_a_reset_state():
    plain = rw.ResetWalk(nx.cycle_graph(30), epsilon=1, reset_rate=0.3, reset_state=0)
    kraus = [qutip.projection(30, 0, n) for n in range(30)]
    walk = plain.replace(reset_state=None, reset_channel=kraus, initial_state=0)
    found, expected = rw.stationary(walk), rw.stationary(plain)
    assert found.stats["method"] == expected.stats["method"]
    close(found.occupation, expected.occupation)
