"""Quantum links too slow for double precision are refused, and never taken for none."""

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import close
from qutip import basis, jmat, sigmax, sigmaz
from scipy import stats

import qutip_resetwalk as rw

X, Z, UP, DOWN = sigmax(), sigmaz(), basis(2, 0), basis(2, 1)
from_operators = rw.ResetWalk.from_operators


def is_refused(walk, **keywords):
    with pytest.raises(rw.ConvergenceError, match=r"evolve.*symmetry-broken") as caught:
        rw.stationary(walk, **keywords)
    assert "changes the answer" in str(caught.value)


def on(site, operator, count):
    return qutip.expand_operator(operator, [2] * count, site)


def chain_with_a_field(field, count, start=0):
    H = on(0, Z + field * X, count)
    for k in range(1, count):
        H += on(k, 0.7 * X + 0.3 * k * Z, count) + on(k - 1, Z, count) * on(k, Z, count)
    channel = rw.partial_reset([2] * count, {1: UP})
    return from_operators(H, reset_channel=channel, reset_rate=1, initial_state=start)


def test_a_faint_field_gives_way_to_a_surer_method():
    found = rw.stationary(chain_with_a_field(1e-7, 5), e_ops=on(0, Z, 5))
    close(found.expect, 0.4777, 1e-4)


def test_a_fainter_field():
    is_refused(walk := chain_with_a_field(1e-9, 3))
    with pytest.raises(rw.ConvergenceError, match="evolve"):
        rw.steadystate(walk)


@pytest.mark.parametrize("count", [3, 5])
def test_no_field_conserves_the_spin(count):
    start = qutip.tensor([0.6 * UP + 0.8 * DOWN] + [UP] * (count - 1))
    found = rw.stationary(chain_with_a_field(0, count, start), e_ops=on(0, Z, count))
    close(found.expect, 0.36 - 0.64, 1e-10)


@pytest.mark.parametrize("method", ["direct", "eigenbasis"])
def test_a_faint_turn_in_any_basis(method):
    turn = qutip.rand_unitary(2, seed=1)
    H, jump = (turn * each * turn.dag() for each in (Z + 1e-9 * X, Z))
    is_refused(from_operators(H, [jump], initial_state=turn * UP), method=method)


def test_a_faint_leak_from_a_state_that_seems_dark():
    H = qutip.Qobj([[3, 1e-9, 0], [1e-9, 0, 0], [0, 0, 1]])
    turn = qutip.rand_unitary(3, seed=1)
    H, jump = (turn * each * turn.dag() for each in (H, qutip.projection(3, 2, 1)))
    is_refused(from_operators(H, [jump], initial_state=turn * basis(3, 0)))


def test_a_bistable_oscillator():
    a = qutip.destroy(80)
    H = 0.05 * a.dag() ** 2 * a**2 - 1.1 * (a**2 + a.dag() ** 2)
    is_refused(from_operators(H, [0.3 * a], initial_state=qutip.coherent(80, 4.5)))


def majority(count, **resets):
    votes = {state: count for state in range(count + 1) if 2 * state > count}
    H = 0.8 * jmat(count / 2, "x") + 2 * jmat(count / 2, "z")
    return from_operators(H, reset_state=0, reset_map=votes, **resets)


@pytest.mark.parametrize(
    "resets",
    [{"waiting_time": stats.expon(scale=2)}, {"waiting_time": 2}, {"reset_rate": 0.5}],
)
def test_the_majority_of_many_spins(resets):
    is_refused(majority(200, **resets))


def test_a_reset_state_that_interference_keeps_apart():
    dark = (basis(3, 0) - basis(3, 2)).unit()
    walk = rw.ResetWalk(
        nx.path_graph(3), reset_state=dark, reset_map={1: 1}, waiting_time=stats.expon()
    )
    close(rw.stationary(walk).occupation, [0.5, 0, 0.5], 1e-10)


def test_a_faint_turn_in_steps():
    step, measure = (-1e-8j * X).expm(), [UP.proj(), DOWN.proj()]
    walk = rw.DiscreteWalk(step, reset_channel=measure, waiting_time=1, initial_state=0)
    is_refused(walk)


@pytest.mark.parametrize("waiting_time", [0.7, stats.uniform()])
def test_a_barrier_of_many_gentle_steps_under_a_channel(waiting_time):
    downhill = np.r_[np.full(6, 1e-4), np.ones(6)] ** 0.5
    c_ops = [qutip.qdiags([downhill], -1), qutip.qdiags([downhill[::-1]], 1)]
    resets = {"waiting_time": waiting_time, "reset_channel": qutip.qeye(13)}
    is_refused(from_operators(qutip.num(13), c_ops, initial_state=0, **resets))


@pytest.mark.parametrize("rate", [1e5, 1e7])
def test_fast_feedback(rate):
    graph = nx.empty_graph(5)
    graph.add_edges_from(
        [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (1, 4), (2, 3), (2, 4)]
    )
    homes = {1: 1, 2: 0, 3: (basis(5, 3) + basis(5, 4)).unit()}
    walk = rw.ResetWalk(
        graph, hamiltonian="laplacian", reset_rate=rate, reset_state=3, reset_map=homes
    )
    # The limit of Zeno, which is off by about 4 / rate².
    close(rw.stationary(walk).occupation, np.array([0, 5, 0, 8, 4]) / 17, 5 / rate**2)
    is_refused(walk, method="passes")


def test_a_slow_walk_under_random_probes():
    H = (
        np.diag([4.0, -4, 0, 0, 0])
        + np.diag([5, 1, 1, 1], 1)
        + np.diag([5, 1, 1, 1], -1)
    )
    ket = [
        -0.134 - 0.266j,
        -0.487 + 0.4j,
        -0.1 + 0.288j,
        0.383 - 0.122j,
        -0.442 - 0.254j,
    ]
    walk, target = (
        from_operators(qutip.Qobj(3e-4 * H), initial_state=0),
        qutip.Qobj(ket),
    )
    probes = rw.RandomProbe(waiting_time=stats.expon())
    with pytest.raises(rw.ConvergenceError, match="too slowly"):
        rw.first_passage(walk, target.unit(), detector=probes)


def test_a_large_coined_walk_without_resets_is_refused_before_it_allocates():
    walk = rw.DiscreteWalk.coined(nx.barabasi_albert_graph(20_000, 3, seed=1))
    with pytest.raises(rw.TooLargeError, match="sample_stationary"):
        rw.stationary(walk)


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_e_ops_must_be_finite(entry):
    walk, e_ops = (
        from_operators(X, reset_rate=1),
        {"a": qutip.Qobj([[entry, 0], [0, 1]])},
    )
    for solve in (
        lambda: rw.stationary(walk, e_ops=e_ops),
        lambda: rw.evolve(walk, [0, 1], e_ops=e_ops),
        lambda: rw.sample(walk, [0, 1], ntraj=2, e_ops=e_ops),
        lambda: rw.sample_stationary(walk, ntraj=2, e_ops=e_ops),
    ):
        with pytest.raises(ValueError, match=r"e_ops\['a'\] must have finite"):
            solve()
