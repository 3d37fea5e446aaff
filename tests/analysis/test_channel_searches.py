"""Searches whose resets apply a channel."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.stats
from channel_oracle import DenseSearch, random_model, walk_of
from numpy.testing import assert_allclose

import qutip_resetwalk as rw

X, Z, ONE, T = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2), qutip.tensor
UP, DOWN = qutip.basis(2, 0), qutip.basis(2, 1)
QUANTUM = random_model(3, 1)
HOPS = [(0, 1, 1), (1, 0, 0.7), (2, 1, 0.4), (1, 2, 0.3), (0, 0, 0.2)]
CLASSICAL = (
    qutip.qzero(3),
    [rate**0.5 * qutip.projection(3, a, b) for a, b, rate in HOPS],
    *QUANTUM[2:],
)
SEARCHES = {
    "sink": (QUANTUM, 2, 0.8, rw.Sink(0.8)),
    "period": (QUANTUM, 2, 0.5, rw.Stroboscopic(0.5)),
    "absorbing": (CLASSICAL, 2, None, None),
    "erlang": (
        random_model(2, 3),
        1,
        2.0,
        rw.RandomProbe(waiting_time=scipy.stats.gamma(2, scale=0.5)),
    ),
}
CLOCKS = {
    "poisson": ({"reset_rate": 0.5}, 0.5),
    "period": ({"waiting_time": 1.5}, [(1.5, 1)]),
    "two waits": ({"waiting_time": scipy.stats.randint(1, 3)}, [(1, 0.5), (2, 0.5)]),
}


def both(kind, clock, dead_time=0.0, loss=0.0):
    model, target, value, detector = SEARCHES[kind]
    extras = {"dead_time": dead_time, "loss": loss}
    walk = walk_of(model, **clock)
    found = rw.first_passage(walk, target, detector=detector, **extras)
    return found, DenseSearch(model, target, (kind, value), **extras)


@pytest.mark.parametrize("kind", SEARCHES)
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("dead_time", [0, 0.3])
def test_moments(kind, clock, dead_time):
    found, dense = both(kind, CLOCKS[clock][0], dead_time)
    figures = found.probability, found.mean, found.variance, found.mean_resets
    assert_allclose(figures, dense.moments(CLOCKS[clock][1]), rtol=1e-9)
    assert found.probability == 1
    assert found.stats["error"] < 1e-9


@pytest.mark.parametrize("kind", ["sink", "period", "absorbing"])
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    ("dead_time", "loss"), [(0, 0.1), (0.3, np.array([0.1, 0, 0]))]
)
def test_a_loss(kind, clock, dead_time, loss):
    found, dense = both(kind, CLOCKS[clock][0], dead_time, loss)
    chance, mean, _, resets = dense.moments(CLOCKS[clock][1])
    figures = found.probability, found.conditional_mean, found.mean_resets
    assert_allclose(figures, [chance, mean, resets], rtol=1e-9)
    assert found.mean == np.inf


@pytest.mark.parametrize("kind", ["sink", "absorbing"])
def test_an_exponential_law_is_a_rate(kind):
    found, dense = both(kind, {"waiting_time": scipy.stats.expon(scale=2)}, 0.3)
    assert_allclose([found.mean, found.variance], dense.moments(0.5)[1:3], rtol=1e-9)


@pytest.mark.parametrize("kind", ["sink", "period", "absorbing"])
@pytest.mark.parametrize("dead_time", [0, 0.25])
def test_curves_under_a_period(kind, dead_time):
    found, dense = both(kind, {"waiting_time": 1.5}, dead_time, 0.05)
    times = np.array([0, 0.7, 1.5, 1.6, 1.75, 3.25, 4])
    survival, occupation = zip(*(dense.curves(1.5, t) for t in times), strict=True)
    assert_allclose(found.survival(times), survival, atol=1e-10)
    assert_allclose(found.occupation(times), occupation, atol=1e-10)
    if kind != "absorbing":
        times = times if kind == "period" else times[1:] + 0.01
        falls = [dense.curves(1.5, max(t - 1e-5, 0))[0] for t in times]
        falls -= np.array([dense.curves(1.5, t + 1e-5)[0] for t in times])
        expected = falls if kind == "period" else falls / 2e-5
        assert_allclose(found.density(times), expected, atol=1e-8)


@pytest.mark.parametrize("kind", ["sink", "absorbing"])
@pytest.mark.parametrize("dead_time", [0, 0.3])
def test_curves_at_poisson_times_by_their_laplace_transform(kind, dead_time):
    found, dense = both(kind, {"reset_rate": 0.5}, dead_time)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    times = (0.3 * np.arange(10)[:, None] + 0.15 * (nodes + 1)).ravel()
    survival = found.survival(times)
    transform = 1 - 9 * np.tile(0.15 * weights, 10) @ (np.exp(-9 * times) * survival)
    assert transform == pytest.approx(dense.transform(0.5, 9).real, abs=1e-10)
    assert_allclose(found.occupation(times[::20]).sum(axis=1), survival[::20])


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("dead_time", [0, 0.3])
def test_a_sector_that_is_conserved_and_never_detected(clock, dead_time):
    kraus = rw.partial_reset([2, 2], {0: UP})
    start = T(UP, (UP + 2j * DOWN).unit())
    walk = walk_of((T(X, Z), [], kraus, start), **CLOCKS[clock][0])
    options = {"detector": rw.Sink(1), "dead_time": dead_time}
    found = rw.first_passage(walk, 2, **options)
    alone = rw.ResetWalk.from_operators(X, reset_state=0, **CLOCKS[clock][0])
    assert found.probability == pytest.approx(0.2, rel=1e-10)
    expected = rw.first_passage(alone, 1, **options).mean
    assert found.conditional_mean == pytest.approx(expected, rel=1e-10)
    assert found.mean == found.mean_resets == np.inf
    assert (
        rw.first_passage(walk.replace(initial_state=1), 2, **options).probability == 0
    )


def test_a_reset_before_every_probe_and_a_period_that_hides_the_walker():
    walk = walk_of((X, [], Z, UP), waiting_time=1)
    assert rw.first_passage(walk, 1, detector=rw.Stroboscopic(2)).probability == 0
    with pytest.raises(rw.ConvergenceError, match="timing"):
        rw.first_passage(
            walk.replace(waiting_time=np.pi), 1, detector=rw.Stroboscopic(np.pi)
        )


@pytest.mark.parametrize("law", [scipy.stats.pareto(1.5), scipy.stats.pareto(2.5)])
def test_walkers_that_wait_for_a_reset_under_a_heavy_tail(law):
    graph = nx.DiGraph([(0, 1), (0, 2)])
    plain = rw.ResetWalk(graph, epsilon=1, waiting_time=law, reset_state=0)
    kraus = [qutip.projection(3, 0, n) for n in range(3)]
    walk = plain.replace(reset_state=None, reset_channel=kraus, initial_state=0)
    found, expected = (rw.first_passage(each, 2) for each in (walk, plain))
    assert_allclose([found.mean, found.variance], [expected.mean, expected.variance])


@pytest.mark.parametrize(
    ("protocol", "detector", "extras"),
    [
        ("poisson", rw.Sink(1), {}),
        ("poisson", rw.Stroboscopic(0.5), {"dead_time": 0.1}),
        ("sharp", rw.Sink(1), {"dead_time": 0.1}),
        ("sharp", rw.Stroboscopic(0.5), {"loss": 0.1}),
    ],
)
def test_the_optimum_of_a_channel_that_forgets(protocol, detector, extras):
    plain = rw.ResetWalk(nx.cycle_graph(4), reset_state=0)
    kraus = [qutip.projection(4, 0, n) for n in range(4)]
    walk = plain.replace(reset_state=None, reset_channel=kraus, initial_state=0)
    found, expected = (
        rw.optimal_reset(each, 1, detector=detector, protocol=protocol, **extras)
        for each in (walk, plain)
    )
    assert found.helps
    assert_allclose(
        [found.mean, found.probability], [expected.mean, expected.probability], 1e-8
    )


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
def test_no_rate_or_period_beats_the_optimum_of_a_partial_reset(protocol):
    H = T(X, X) + 0.5 * T(Z, ONE) + 0.3 * T(ONE, X)
    model = H, [], rw.partial_reset([2, 2], {0: UP}), T(UP, UP)
    best = rw.optimal_reset(walk_of(model), 3, detector=rw.Sink(2), protocol=protocol)
    dense = DenseSearch(model, 3, ("sink", 2.0))

    def mean(value):
        return dense.moments(value if protocol == "poisson" else [(value, 1)], 1e-4)[1]

    assert best.mean < min(map(mean, np.geomspace(0.2, 10, 25))) * (1 + 1e-9)
    if best.helps:
        value = best.walk.waiting_time or best.walk.reset_rate
        assert best.mean == pytest.approx(mean(value), rel=1e-9)


@pytest.mark.parametrize("detector", [rw.Sink(1), rw.Stroboscopic(1)])
def test_resets_that_come_long_after_the_detection_change_nothing(detector):
    late, never = (
        rw.first_passage(walk_of(QUANTUM, waiting_time=wait), 2, detector=detector)
        for wait in (1e9, None)
    )
    assert_allclose([late.mean, late.variance], [never.mean, never.variance], 1e-10)


def test_a_search_of_many_attempts_states_its_error():
    plain = rw.ResetWalk(nx.path_graph(5), epsilon=0.5, waiting_time=1, reset_state=0)
    kraus = [qutip.projection(5, 0, n) for n in range(5)]
    walk = plain.replace(reset_state=None, reset_channel=kraus, initial_state=0)
    found, exact = (rw.first_passage(w, 4, detector=rw.Sink(1)) for w in (walk, plain))
    assert found.mean_resets > 1000
    assert abs(found.mean / exact.mean - 1) < found.stats["error"]
    assert found.variance == pytest.approx(exact.variance, rel=1e-8)
    with pytest.raises(rw.ConvergenceError, match="too rarely"):
        rw.first_passage(walk.replace(waiting_time=0.01), 4, detector=rw.Sink(1))
