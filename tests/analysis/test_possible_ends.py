"""The structure of a search decides what can happen in it, and no small number does."""

import math

import networkx as nx
import numpy as np
import pytest
import qutip
from scipy import stats

import qutip_resetwalk as rw

FORK = nx.DiGraph([(0, 1), (0, 2)])


@pytest.mark.parametrize("waiting_time", [3, 1, 2.5, stats.uniform(1, 2)])
def test_a_walker_that_is_found_before_any_reset_never_meets_the_trap(waiting_time):
    walk = rw.ResetWalk(
        FORK, epsilon=1, initial_state=1, reset_state=2, waiting_time=waiting_time
    )
    passage = rw.first_passage(walk, 1, detector=rw.Stroboscopic(1))
    assert (passage.probability, passage.mean) == (1, pytest.approx(1, rel=1e-12))


def test_a_reset_before_the_first_probe_does_lead_to_the_trap():
    law = stats.uniform(0.5, 2)
    walk = rw.ResetWalk(
        FORK, epsilon=1, initial_state=1, reset_state=2, waiting_time=law
    )
    passage = rw.first_passage(walk, 1, detector=rw.Stroboscopic(1))
    assert (passage.probability, passage.mean) == (pytest.approx(0.75), math.inf)


def test_a_reset_to_a_trap_counts_however_rare_it_is():
    """In time and in steps, the walker outlasts the wait with a chance below 1e-300."""
    arcs = nx.DiGraph([(0, 1), (2, 2)])
    flow = rw.ResetWalk(
        arcs, epsilon=1, initial_state=0, reset_state=2, waiting_time=900
    )
    chain = [[0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]]
    steps = rw.DiscreteWalk.classical(
        chain, initial_state=0, reset_state=2, waiting_time=1200
    )
    for walk in flow, steps:
        passage = rw.first_passage(walk, 1)
        assert passage.mean == math.inf
        assert passage.conditional_mean == pytest.approx(1 if walk is flow else 2)


def test_only_a_reset_reaches_the_target():
    step = qutip.liouvillian(0.5 * qutip.sigmaz(), [0.5 * qutip.sigmam()]).expm()
    best = rw.optimal_reset(rw.DiscreteWalk(step, initial_state=1, reset_state=0), 0)
    assert (best.mean, best.walk.reset_probability) == (pytest.approx(1), 1)


def test_only_a_reset_at_every_step_avoids_the_trap():
    path = nx.path_graph(2, nx.DiGraph)
    walk = rw.DiscreteWalk.classical(path, initial_state=0, reset_channel=qutip.qeye(2))
    best = rw.optimal_reset(walk, 0)
    assert (best.mean, best.walk.reset_probability) == (pytest.approx(1), 1)


def test_no_step_is_taken_at_the_reset_probability_1():
    walk = rw.DiscreteWalk(qutip.sigmax(), reset_state=0, reset_probability=1)
    passage = rw.first_passage(walk, 1)
    assert (passage.probability, passage.mean) == (0, math.inf)


@pytest.mark.parametrize("period", [2, 4, 5])
def test_a_coined_walk_arrives_only_if_the_period_lets_it(period):
    walk = rw.DiscreteWalk.coined(nx.path_graph(6), waiting_time=period, reset_state=0)
    table = rw.passage_times(walk)
    assert table.mean[0, 5] == (pytest.approx(5) if period == 5 else math.inf)
    assert table.probability[0, 5] == (period == 5)


def test_a_dark_state_of_a_step_is_never_found_under_a_law():
    hopping = qutip.Qobj(nx.to_numpy_array(nx.cycle_graph(6)))
    odd = (qutip.basis(6, 1) - qutip.basis(6, 5)).unit()
    walk = rw.DiscreteWalk((-0.7j * hopping).expm(), reset_state=odd, waiting_time=40)
    assert rw.first_passage(walk, 0).probability == 0


def test_no_period_can_succeed():
    arcs = nx.DiGraph([(0, 1), (2, 1)])
    walk = rw.DiscreteWalk.classical(arcs, reset_state=2, initial_state=0)
    best = rw.optimal_reset(walk, 2, protocol="sharp")
    assert (best.mean, best.helps) == (math.inf, False)


def test_resets_are_counted_where_a_ket_may_never_be_found():
    chances, swap = np.array([0.5, 0.5, 0, 1, 0]), np.eye(5)[[0, 4, 2, 3, 1]]
    home, target = (
        np.array([0, 0, 1, 0, 1]) / 2**0.5,
        np.array([1, 0, 0, 0, 1j]) / 2**0.5,
    )
    kraus = [0.6 * qutip.Qobj(swap), 0.8 * qutip.qeye(5)]
    walk = rw.DiscreteWalk(
        kraus, reset_probability=chances, reset_state=qutip.Qobj(home)
    )
    passage = rw.first_passage(walk, qutip.Qobj(target))

    state, resets = np.outer(home, home).astype(complex), 0.0
    miss, kept = np.eye(5) - np.outer(target, target.conj()), np.sqrt(1 - chances)
    for _ in range(3000):
        due, state = chances @ state.diagonal().real, state * np.outer(kept, kept)
        state = 0.36 * swap @ state @ swap.T + 0.64 * state + due * np.outer(home, home)
        state, resets = miss @ state @ miss, resets + due
    assert passage.mean_resets == pytest.approx(resets, rel=1e-9)
    assert passage.probability == pytest.approx(1 - state.trace().real, rel=1e-9)


@pytest.mark.parametrize("loss", [0, 0.3])
def test_an_absorbing_target_keeps_the_coherences_that_a_channel_reads(loss):
    turn = (-0.7j * qutip.jmat(1, "y")).expm()
    kraus = [
        turn * qutip.Qobj([[0, 0.6, 0], [0, 0, 0], [0, 0, 0]]),
        turn * qutip.qdiags([1, 0.8, 1], 0),
    ]
    walk = rw.ResetWalk(
        nx.path_graph(3), epsilon=1, reset_channel=kraus, reset_rate=1, initial_state=0
    )
    table, single = (
        rw.passage_times(walk, [2], loss=loss),
        rw.first_passage(walk, 2, loss=loss),
    )
    assert table.probability[0, 0] == pytest.approx(single.probability, rel=1e-10)
    assert table.mean[0, 0] == (
        math.inf if loss else pytest.approx(3.31259973, rel=1e-8)
    )


def test_a_period_of_a_trillion_steps_is_refused_at_once():
    walk = rw.DiscreteWalk(qutip.sigmax(), waiting_time=10**12, reset_state=0)
    with pytest.raises(rw.ConvergenceError, match="steps"):
        rw.stationary(walk)
    assert rw.first_passage(walk, 1).mean == pytest.approx(1)


def test_walkers_as_few_as_rounding_count_if_they_stay_as_long():
    """1e-16 of them are turned onto a lone node at each reset, and as few come back."""
    graph = nx.Graph({0: [2], 1: []})
    swap = qutip.Qobj(
        nx.to_numpy_array(nx.Graph({0: [], 1: [0], 2: []}), nodelist=list(graph))
    )
    for angle in 1e-2, 1e-8:
        turn = (-1j * angle * swap).expm()
        walk = rw.ResetWalk(
            graph, epsilon=1, reset_channel=turn, waiting_time=1, initial_state=0
        )
        if angle > 1e-3:
            assert rw.first_passage(walk, 2).mean > 1.3
            continue
        with pytest.raises(rw.ConvergenceError, match="too rarely"):
            rw.first_passage(walk, 2)
