"""Searches under timed probes that are much faster, or much slower, than the rest."""

import math

import networkx as nx
import numpy as np
import pytest
from qutip import Qobj, qeye
from scipy import stats

import qutip_resetwalk as rw

BONDS = np.diag([5, 1, 1, 1], 1)
H = Qobj(np.diag([4.0, -4, 0, 0, 0]) + BONDS + BONDS.T)
KET = Qobj(
    [-0.134 - 0.266j, -0.487 + 0.4j, -0.1 + 0.288j, 0.383 - 0.122j, -0.442 - 0.254j]
).unit()


def slow_search(speed, **probes):
    walk = rw.ResetWalk.from_operators(speed * H, initial_state=0)
    return rw.first_passage(walk, KET, detector=rw.RandomProbe(**probes))


@pytest.mark.parametrize("speed", [1e-1, 1e-2, 3e-3])
def test_the_error_counts_the_age_of_nearly_dark_walkers(speed):
    # Probes at a rate are a term of L, and share no sum with those of a law.
    exact = slow_search(speed, rate=1)
    found = slow_search(speed, waiting_time=stats.expon())
    allowed = found.stats["error"] + exact.stats["error"]
    assert abs(found.mean / exact.mean - 1) <= allowed


def test_a_bias_of_each_wait_is_refused_where_it_adds_up():
    with pytest.raises(rw.ConvergenceError, match="decay too slowly"):
        slow_search(3e-4, waiting_time=stats.expon())


@pytest.mark.parametrize("epsilon", [1, 0.5])
@pytest.mark.parametrize(("shape", "rate"), [(2, 1e5), (1.5, 1e8), (6, 1e3)])
def test_resets_that_come_long_before_most_probes(shape, rate, epsilon):
    # The walker is all but at rest, on the target, so the first probe finds it.
    graph = nx.Graph([(0, 1, {"weight": 1e-9}), (1, 2), (0, 0)])
    walk = rw.ResetWalk(graph, epsilon=epsilon, reset_state=0, reset_rate=rate)
    probes = rw.RandomProbe(waiting_time=stats.gamma(shape))
    found = rw.first_passage(walk, 0, detector=probes)
    assert found.mean == pytest.approx(((1 + rate) ** shape - 1) / rate, rel=1e-8)


def test_a_channel_under_which_probes_come_too_late_to_count():
    turn = (-0.3j * Qobj([[0, 1, 0], [1, 0, 0], [0, 0, 0]])).expm()
    graph = nx.Graph({0: [2], 1: [], 2: []})
    walk = rw.ResetWalk(graph, reset_channel=turn, initial_state=1)
    search = {"loss": {2: 7}, "detector": rw.Stroboscopic(0.1)}
    best = rw.optimal_reset(walk, 2, **search)
    again = rw.first_passage(best.walk, 2, **search).probability
    assert math.isclose(best.probability, again, rel_tol=1e-6)
    assert best.probability >= 0.797


@pytest.mark.parametrize("reset", [{"reset_state": 0}, {"reset_channel": qeye(2)}])
def test_a_probe_beyond_the_resolved_waits_is_rare_and_not_impossible(reset):
    def search(law):
        walk = rw.ResetWalk(
            nx.path_graph(2), initial_state=0, waiting_time=law, **reset
        )
        return rw.first_passage(walk, 1, detector=rw.Stroboscopic(200))

    for law in stats.expon(), stats.geom(0.5):
        with pytest.raises(rw.ConvergenceError, match="double precision"):
            search(law)
    assert search(stats.uniform(0, 200)).probability == 0


def test_the_error_covers_a_period_far_shorter_than_a_wait_for_a_probe():
    law, period = stats.gamma(2, scale=0.098), 4.3e-5
    walk = rw.ResetWalk(
        nx.empty_graph(2), epsilon=1, reset_state=0, waiting_time=period
    )
    found = rw.first_passage(walk, 0, detector=rw.RandomProbe(waiting_time=law))
    length = period - law.expect(lambda t: period - t, ub=period)
    assert abs(found.mean * law.cdf(period) / length - 1) <= found.stats["error"]
