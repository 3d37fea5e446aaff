"""Sampled detection against the dense oracle and closed forms."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.stats
from oracle import KITE, both, close, random_ket

import qutip_resetwalk as rw

RING = rw.ResetWalk(
    nx.cycle_graph(6), hamiltonian=-nx.to_numpy_array(nx.cycle_graph(6))
)


def run(walk, target, detector=None, ntraj=2000, **more):
    return rw.sample_first_passage(
        walk, target, detector=detector, ntraj=ntraj, seeds=1, **more
    )


def has_mean(values, expected):
    spread = abs(expected * (1 - expected)) if values.dtype == bool else values.var()
    assert abs(values.mean() - expected) <= 4 * (spread / len(values)) ** 0.5 + 1e-9


@pytest.mark.parametrize(
    ("case", "epsilon", "detector"),
    [
        ("chiral", 0, rw.Sink(2)),
        ("chiral", 0.3, rw.RandomProbe(2)),
        ("mixed", 1, rw.RandomProbe(2)),
        ("weights", 1, rw.Absorbing()),
        ("layer", 0.5, rw.Sink(0.7)),
        ("feedback", 0, rw.RandomProbe(1)),
        ("feedback", 1, rw.Absorbing()),
        ("operators", 0.2, rw.Sink(3)),
    ],
)
@pytest.mark.parametrize("loss", [0, np.array([0.3, 0, 0, 0.1, 0])])
def test_the_distribution_against_the_dense_solution(case, epsilon, detector, loss):
    walk, plain = both(case, epsilon=epsilon, reset_rate=[0.2, 0.9, 0.2, 0.3, 0.5])
    found, targets = run(walk, [2, 3], detector, loss=loss), [2, 3]
    free, miss = plain.watched(targets, detector)
    resets = plain.restart @ plain.taken - plain.taken
    lost = np.diag(np.add.outer(*[plain.by_node(loss)] * 2).ravel() / 2)
    step, start = free + resets - lost, plain.rho0.ravel()
    if isinstance(detector, rw.Absorbing):
        step, start = miss @ step @ miss - (np.eye(25) - miss), miss @ start
    for t in 0.5, 2, 6, 1000:
        now = scipy.linalg.expm(t * step) @ start
        spent = np.linalg.solve(step, now - start)
        undetected = plain.trace @ (now + lost @ spent)
        has_mean(found.times > t, undetected.real)
    has_mean(found.resets, (plain.trace @ plain.taken @ spent).real)
    assert set(found.exits[np.isfinite(found.times)]) == {2, 3}
    assert all(node is None for node in found.exits[np.isinf(found.times)])
    if not isinstance(detector, rw.Absorbing):
        has_mean(found.exits == 3, detector.rate * plain.matrix(spent)[3, 3].real)


def test_reference_values():
    ring = rw.ResetWalk(nx.cycle_graph(6), epsilon=0.2, reset_rate=0.3, reset_state=0)
    has_mean(run(ring, 3, rw.Sink(1), 1000).resets, 7.98280423)
    has_mean(run(ring, [2, 3], rw.Sink(1)).exits == 3, 0.44174621)
    probes = rw.RandomProbe(waiting_time=scipy.stats.gamma(5, scale=0.2))
    has_mean(run(RING.replace(reset_state=3), 0, probes).times, 3.49892544)
    has_mean(run(RING.replace(reset_state=0), 0, probes).times, 4)
    ket = (RING.ket(0) + RING.ket(1)).unit()
    found = run(RING.replace(reset_state=3), ket, rw.Stroboscopic(1))
    detected = np.isfinite(found.times)
    has_mean(detected, 0.5)
    has_mean(found.times[detected], 3.62950802)
    has_mean(found.exits[detected] == 0, 0.5)
    assert not np.any(found.times[detected] % 1)


@pytest.mark.parametrize("detector", [rw.Sink(1.5), rw.RandomProbe(1.5)])
@pytest.mark.parametrize("epsilon", [0.3, 1])
def test_a_projector_as_the_target(detector, epsilon):
    kets = scipy.linalg.orth(np.hstack([random_ket(5, k).full() for k in (1, 2)]))
    on, one = kets @ kets.conj().T, np.eye(5)
    walk, plain = both("complex ket", epsilon=epsilon, reset_rate=0.3)
    taken = (np.kron(on, one) + np.kron(one, on.T)) / 2
    if isinstance(detector, rw.RandomProbe):
        taken = np.eye(25) - np.kron(one - on, one - on.T)
    spent = plain.matrix(np.linalg.solve(1.5 * taken - plain.L, plain.rho0.ravel()))
    found = run(walk, qutip.Qobj(on), detector)
    has_mean(found.times, spent.trace().real)
    for node, chance in enumerate(1.5 * (on @ spent @ on).diagonal().real):
        has_mean(found.exits == node, chance)


def test_a_rate_for_each_target():
    star = rw.ResetWalk(nx.star_graph(3), epsilon=1, reset_state=0)
    found = run(star, [1, 2, 3], rw.Sink({1: 1, 2: 3, 3: 0}))
    has_mean(found.exits == 1, (1 / 2) / (1 / 2 + 3 / 4))
    assert set(found.exits) == {1, 2}


def test_a_probe_on_a_restart_comes_first_and_clocks_wait_for_the_dead_time():
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=0.3)
    found = run(walk, 1, rw.Stroboscopic(0.1), dead_time=7, ntraj=1000)
    probes = (found.times - 7.3 * found.resets) / 0.1
    close(probes, np.round(probes), 1e-9)
    assert set(np.round(probes)) == {1, 2, 3}
    has_mean(found.resets, 1 / (np.cos(0.1) ** -6 - 1))


def test_nothing_is_detected_or_lost_in_the_dead_time():
    apart = rw.ResetWalk(nx.empty_graph(2), epsilon=1, reset_state=1, initial_state=0)
    found = run(apart.replace(waiting_time=1), 1, dead_time=50, loss=0.5)
    assert set(found.times) == {51, np.inf}
    has_mean(found.times == 51, np.exp(-0.5))
    assert np.array_equal(found.resets, found.times == 51)


def test_the_clock_of_the_probes_starts_again_at_each_reset():
    still = rw.ResetWalk(nx.empty_graph(1), epsilon=1, reset_rate=1)
    found = run(still, 0, rw.Stroboscopic(1), dead_time=0.5)
    has_mean(found.times, 1.5 * (np.e - 1))


STAR = rw.ResetWalk(nx.star_graph(5), reset_state=1)
PAIR = rw.ResetWalk(nx.path_graph(2), reset_state=0)
FORK = rw.ResetWalk(
    nx.DiGraph([(0, 1), (0, 2), (2, 3), (3, 2)]), epsilon=1, reset_state=0
)
ODD = (STAR.ket(1) - STAR.ket(2)).unit()
APART = nx.disjoint_union(nx.path_graph(2), nx.path_graph(2))
GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(7, 7))
HUB = rw.ResetWalk(nx.star_graph(40), reset_rate=1, initial_state=1)
ODDS = [(HUB.ket(n) - HUB.ket(n + 1)).unit() for n in (1, 3)]


@pytest.mark.parametrize(
    ("walk", "target", "detector", "chance"),
    [
        (STAR, 0, rw.Sink(1), 0.2),
        (STAR, 0, rw.RandomProbe(1), 0.2),
        (STAR, 0, rw.Stroboscopic(1), 0.2),
        (STAR.replace(reset_rate=0.5), 0, rw.Sink(1), 1),
        (STAR.replace(reset_rate={0: 1}), 0, rw.Sink(1), 0.1 / 0.9),
        (STAR.replace(reset_rate=1, reset_state=ODD), 0, rw.Sink(1), 0),
        (STAR.replace(c_ops=[STAR.H]), 0, rw.Sink(1), 0.2),
        (RING.replace(reset_state=1), 0, rw.Sink(1), 0.5),
        (rw.ResetWalk(GRID, reset_state=0), 24, rw.Sink(1), None),
        (FORK, 1, None, 0.5),
        (FORK.replace(reset_rate=1, reset_state=2, initial_state=0), 1, None, 0.25),
        (FORK.replace(reset_rate=1, reset_map={2: 3, 3: 3}), 1, None, 0.5),
        (
            rw.ResetWalk(APART, epsilon=0.5, reset_rate=1, reset_state=0),
            3,
            rw.Sink(1),
            0,
        ),
        (rw.ResetWalk(APART, epsilon=0.5), 3, rw.Stroboscopic(1), 0.5),
        (PAIR, 1, rw.Stroboscopic(np.pi), 0),
        (PAIR.replace(reset_rate=1), 1, rw.Stroboscopic(np.pi), 0),
        (PAIR, 1, rw.RandomProbe(waiting_time=scipy.stats.geom(0.5)), 1),
        (
            PAIR.replace(hamiltonian=np.pi * PAIR.H),
            1,
            rw.RandomProbe(waiting_time=scipy.stats.geom(0.5, loc=1)),
            0,
        ),
        (PAIR.replace(epsilon=0.5, waiting_time=0.9), 1, rw.Stroboscopic(1), 0),
        (PAIR.replace(waiting_time=2), 0, rw.Stroboscopic(np.pi / 2), 0),
        (
            PAIR.replace(waiting_time=1),
            1,
            rw.RandomProbe(None, scipy.stats.uniform(1)),
            0,
        ),
    ],
)
def test_it_ends_where_detection_is_not_certain(walk, target, detector, chance):
    if chance is None:
        step = 1j * walk.H.full() + walk.ket(target).proj().full() / 2
        chance = 1 - np.linalg.norm(scipy.linalg.expm(-1e7 * step)[:, 0]) ** 2
    has_mean(np.isfinite(run(walk, target, detector, 1000).times), chance)


@pytest.mark.parametrize("homes", [{2: ODDS[1]}, {2: ODDS[1], 4: 0}, {7: 0}])
def test_feedback_among_dark_states(homes):
    walk = HUB.replace(reset_state=ODDS[0], reset_map=homes)
    chance = rw.first_passage(walk, 0, detector=rw.Sink(1)).probability
    has_mean(np.isfinite(run(walk, 0, rw.Sink(1), 500).times), chance)


def test_resets_are_counted_until_a_hopeless_walker_is_lost():
    walk = rw.ResetWalk(APART, epsilon=1, reset_rate=1, reset_state=0)
    has_mean(run(walk, 3, loss=0.25).resets, 4)


def test_a_slow_walker_is_detected():
    weak = nx.Graph([(0, 1, {"weight": 1e-12})])
    walk = rw.ResetWalk(weak, epsilon=1, hop_rates="weights", reset_state=0)
    has_mean(run(walk, 1).times / 1e12, 1)
    has_mean(run(PAIR, 1, rw.Sink(1e8)).times / 1e8, 1 / 4)
    has_mean(run(PAIR, 1, rw.RandomProbe(1e6), 500).times / 1e6, 1 / 2)


@pytest.mark.parametrize("kind", ["uphill", "localised", "weak link"])
def test_a_walker_that_may_be_only_slow_raises(kind):
    hops = np.diag(np.ones(29), 1) + np.diag(np.ones(29), -1)
    hops[14, 15] = hops[15, 14] = 1e-20 if kind == "weak link" else 1
    tilt = np.diag(5.0 * np.arange(30)) * (kind == "localised")
    walk = rw.ResetWalk(hops, hamiltonian=hops + tilt, reset_state=0)
    if kind == "uphill":
        walk = walk.replace(epsilon=1, hop_rates=hops + 3 * np.tril(hops))
    with pytest.raises(rw.ConvergenceError, match="first_passage"):
        run(walk, 29, rw.Sink(1), 20, options={"nsteps": 2000})


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_change_nothing(scale):
    def times(s):
        arcs = nx.to_numpy_array(nx.star_graph(3))
        walk = rw.ResetWalk(
            arcs, hamiltonian=s * arcs, reset_rate={0: s}, reset_state=1
        )
        found = run(walk, 0, rw.Sink(s), 100, dead_time=1 / s, loss={0: s})
        return found.times * s

    np.testing.assert_allclose(times(scale), times(1.0), rtol=1e-7)


def test_one_seed_gives_one_sample_on_every_map_and_route():
    walk = rw.ResetWalk(KITE, epsilon=0.3, reset_rate=0.3, reset_state=0)
    serial = run(walk, 2, rw.Sink(4), 2100)
    forked = run(walk, 2, rw.Sink(4), 2100, options={"map": "parallel", "num_cpus": 2})
    for name in "times", "exits", "resets":
        assert np.array_equal(getattr(serial, name), getattr(forked, name))
    thinned = run(walk, 2, rw.Sink(4), 500, options={"flights": "polynomial"})
    assert scipy.stats.ks_2samp(serial.times, thinned.times).pvalue > 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loss": -1}, "loss.*-1"),
        ({"dead_time": -1}, "dead_time.*-1"),
        ({"detector": None}, "detector must be Sink"),
        ({"options": {"horizon": 1}}, "options.*'horizon'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(PAIR, 1, **{"detector": rw.Sink(1), **arguments})
