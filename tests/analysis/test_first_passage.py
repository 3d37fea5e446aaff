import itertools

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.integrate
import scipy.linalg
from oracle import KITE, PIECES, TRAPS, both, close
from scipy import stats

import qutip_resetwalk as rw

CONTINUOUS = [rw.Sink(0.7), rw.RandomProbe(1.3)]
DETECTORS = [*CONTINUOUS, rw.Stroboscopic(0.9)]
PAIRS = [(e, d) for e in (0, 0.3, 1) for d in DETECTORS] + [(1, rw.Absorbing())]
EVERY_DETECTOR = pytest.mark.parametrize(("epsilon", "detector"), PAIRS, ids=str)


def moments(result):
    return [result.probability, result.mean, result.variance]


def dense_generator(plain, targets, detector):
    """The generator with resets, and the start, of the undetected part of ρ."""
    free, miss = plain.watched(targets, detector)
    entry = miss if isinstance(detector, rw.Absorbing) else np.eye(len(miss))
    return free + plain.rate * (
        entry @ plain.restart - np.eye(len(miss))
    ), entry @ plain.rho0.ravel()


@pytest.mark.parametrize("case", ["node", "mixed", "chiral", "weighted"])
@pytest.mark.parametrize("targets", [[3], [1, 3]])
@pytest.mark.parametrize("rate", [0.4, 1e-3])
@pytest.mark.parametrize(
    ("epsilon", "detector"), [p for p in PAIRS if p[1] != DETECTORS[2]], ids=str
)
def test_against_the_dense_generator(case, targets, rate, epsilon, detector):
    walk, plain = both(case, epsilon=epsilon, reset_rate=rate)
    generator, start = dense_generator(plain, targets, detector)
    once = np.linalg.solve(-generator, start)
    mean, square = (
        (plain.trace @ once).real,
        2 * (plain.trace @ np.linalg.solve(-generator, once)).real,
    )
    found = rw.first_passage(walk, targets, detector=detector)
    assert moments(found) == pytest.approx([1, mean, square - mean**2], rel=1e-8)
    assert found.conditional_mean == found.mean
    if case == "mixed":
        times = [0, 0.5, 4, 30]
        survival = [
            (plain.trace @ scipy.linalg.expm(t * generator) @ start).real for t in times
        ]
        close(found.survival(times), survival, 1e-9)


@pytest.mark.parametrize("case", ["mixed", "chiral", "pieces", "degenerate"])
@pytest.mark.parametrize(("epsilon", "rate"), [(0, 0.5), (0.4, 0), (0.4, 0.5)])
@pytest.mark.parametrize(
    ("targets", "detector"),
    [({1, 2}, rw.Sink(0.05)), ({1, 2}, rw.Sink(3)), (2, rw.RandomProbe(1.5))],
    ids=str,
)
def test_all_routes_agree(case, epsilon, rate, targets, detector):
    walk, _ = both(case, epsilon=epsilon, reset_rate=rate)
    results = []
    for method in "polynomial", "dense", "schur":
        found = rw.first_passage(walk, targets, detector=detector, method=method)
        assert found.stats["method"] == method
        results.append([*moments(found), found.conditional_mean])
    for other in results[1:]:
        assert other == pytest.approx(results[0], rel=1e-9)


@pytest.mark.parametrize("epsilon", [0, 0.3, 1])
def test_a_sink_against_mesolve_with_an_explicit_level(epsilon):
    walk, _ = both("chiral", epsilon=epsilon, reset_rate=0.4)

    def padded(operator):
        return qutip.Qobj(np.pad(operator.full(), (0, 1)))

    c_ops = [*map(padded, walk.c_ops), np.sqrt(2) * qutip.projection(6, 5, 3)]
    times = np.linspace(0, 150, 6001)
    options = {"atol": 1e-12, "rtol": 1e-10}
    e_ops = [1 - qutip.fock_dm(6, 5)]
    [left] = qutip.mesolve(
        padded(walk.H),
        padded(walk.state0.proj()),
        times,
        c_ops,
        e_ops=e_ops,
        options=options,
    ).expect
    found = rw.first_passage(walk, 3, detector=rw.Sink(2))
    assert found.mean == pytest.approx(scipy.integrate.simpson(left, x=times), rel=1e-6)
    close(found.survival(times[:800:50]), left[:800:50], 1e-8)


def probe_by_probe(plain, targets, period, count):
    """The chance of first detection at each probe, from the start and from a reset."""
    free, miss = plain.watched(targets, None)
    step = miss @ scipy.linalg.expm(period * free)
    x, alive = np.column_stack([plain.rho0.ravel(), plain.sigma.ravel()]), []
    for _ in range(count + 1):
        alive.append((plain.trace @ x).real)
        x = step @ x
    return -np.diff(alive, axis=0).T


@pytest.mark.parametrize("case", ["mixed", "chiral", "ring", "pieces"])
@pytest.mark.parametrize("epsilon", [0, 0.3, 1])
def test_stroboscopic_probes_against_repeated_measurement(case, epsilon):
    walk, plain = both(case, epsilon=epsilon)
    first, again = probe_by_probe(plain, [0], 0.9, 20_000)
    times, detector = 0.9 * np.arange(1, 20_001), rw.Stroboscopic(0.9)
    found = rw.first_passage(walk, 0, detector=detector)
    assert found.probability == pytest.approx(first.sum(), rel=1e-8)
    assert found.conditional_mean == pytest.approx(
        first @ times / first.sum(), rel=1e-7
    )
    close(
        found.survival([0, 0.9, 1, 2.7]),
        1 - np.r_[0, np.cumsum(first)[[0, 0, 2]]],
        1e-12,
    )

    # A restart on the third probe comes after it, and takes 0.5.
    sharp = rw.first_passage(
        walk.replace(waiting_time=2.7), 0, detector=detector, dead_time=0.5
    )
    rounds = np.arange(5000)[:, None]
    chances = np.r_[
        first[:3],
        ((1 - first[:3].sum()) * (1 - again[:3].sum()) ** rounds * again[:3]).ravel(),
    ]
    when = np.r_[times[:3], (3.2 * (rounds + 1) + times[:3]).ravel()]
    mean = chances @ when
    assert moments(sharp) == pytest.approx(
        [1, mean, chances @ when**2 - mean**2], rel=1e-9
    )
    close(sharp.survival(when[:40]), 1 - np.cumsum(chances[:40]), 1e-11)


@pytest.mark.parametrize(
    ("graph", "period", "levels"),
    [
        (nx.cycle_graph(6), 1, 4),
        (nx.path_graph(7), 0.7, 7),
        (nx.complete_graph(8), 2, 2),
        (nx.cycle_graph(6), np.pi, 3),
        (nx.cycle_graph(6), 4 * np.pi, 1),
    ],
)
def test_a_unitary_walk_returns_after_a_whole_number_of_probes(graph, period, levels):
    found = rw.first_passage(
        rw.ResetWalk(graph, reset_state=0), 0, detector=rw.Stroboscopic(period)
    )
    assert found.probability == 1
    assert found.mean / period == pytest.approx(levels, rel=1e-9)


@pytest.mark.parametrize(
    ("size", "distance", "rate"),
    [(20, 3, 0.1), (20, 10, 1e-9), (400, 150, 0.5), (3000, 40, 1e-4), (60, 25, 30)],
)
def test_the_closed_form_on_a_ring(size, distance, rate):
    theta = 2 * np.arcsinh(np.sqrt(rate / 2))
    far, near = (size - distance) * theta / 2, distance * theta / 2
    expected = 2 * np.sinh(far) * np.sinh(near) / np.cosh(far - near) / rate
    walk = rw.ResetWalk(nx.cycle_graph(size), epsilon=1, reset_rate=rate, reset_state=0)
    assert rw.first_passage(walk, distance).mean == pytest.approx(expected, rel=1e-9)
    unreset = rw.first_passage(walk.replace(reset_rate=0), distance)
    assert unreset.mean == pytest.approx(distance * (size - distance), rel=1e-10)


@EVERY_DETECTOR
@pytest.mark.parametrize("case", ["mixed", "pieces"])
def test_an_exponential_law_is_a_reset_rate(case, epsilon, detector):
    walk, _ = both(case, epsilon=epsilon, reset_rate=0.5)
    twin = walk.replace(reset_rate=0, waiting_time=stats.expon(scale=2))
    first, second = (
        rw.first_passage(w, 2, detector=detector, dead_time=0.3) for w in (walk, twin)
    )
    assert moments(first) == pytest.approx(moments(second), rel=1e-9)


@pytest.mark.parametrize(
    "resets",
    [
        {"reset_rate": 0.3},
        {"waiting_time": 2.5},
        {"waiting_time": stats.uniform(1, 3)},
        {"waiting_time": stats.lomax(0.8)},
    ],
    ids=["poisson", "sharp", "uniform", "heavy"],
)
def test_against_sampled_histories(resets):
    walk = rw.ResetWalk(
        KITE, epsilon=1, reset_state=1, initial_state=0, dephasing=0, **resets
    )
    histories = rw.sample(
        walk, [0, 120], ntraj=3000, seeds=1, options={"store_histories": True}
    ).histories
    walked, restarts = [], []
    for history in histories:
        arrival = history.targets.index(3)
        walked.append(history.times[arrival])
        restarts.append(np.sum(history.kinds[:arrival] == "reset"))
    times = np.array([1, 2.5, 4, 9, 20])
    for dead_time in 0, 0.7:
        arrivals = np.array(walked) + dead_time * np.array(restarts)
        found = rw.first_passage(walk, 3, dead_time=dead_time)
        assert abs(arrivals.mean() - found.mean) < 3.5 * np.sqrt(found.variance / 3000)
        assert arrivals.var() == pytest.approx(found.variance, rel=0.2)
        close(found.survival(times), np.mean(arrivals > times[:, None], axis=1), 0.03)


@pytest.mark.parametrize(("epsilon", "detector"), PAIRS[::2], ids=str)
def test_survival_on_equal_panels_is_that_of_any_law(epsilon, detector):
    walk, _ = both("mixed", epsilon=epsilon, reset_rate=0.5)
    twin = walk.replace(reset_rate=0, waiting_time=stats.expon(scale=2))
    found = (
        rw.first_passage(w, 2, detector=detector, dead_time=0.3) for w in (walk, twin)
    )
    close(*(each.survival([0, 0.3, 0.9, 1.2, 2.7]) for each in found), 1e-11)


def test_survival_over_thousands_of_probes():
    walk = rw.ResetWalk(nx.path_graph(12), reset_rate=0.3, reset_state=0)
    found = rw.first_passage(walk, 7, detector=rw.Stroboscopic(1))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = np.arange(int(18 * found.mean))[:, None] + (nodes + 1) / 2
    area = (found.survival(times.ravel()).reshape(times.shape) @ weights).sum() / 2
    assert found.mean > 100
    assert area == pytest.approx(found.mean, rel=1e-6)


@pytest.mark.parametrize("detector", DETECTORS, ids=str)
def test_the_area_under_the_survival_curve_is_the_mean(detector):
    walk = rw.ResetWalk(nx.path_graph(2), epsilon=0.2, reset_rate=0.6, reset_state=0)
    found = rw.first_passage(walk, 1, detector=detector, dead_time=0.45)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    times = 0.45 * (np.arange(300)[:, None] + (nodes + 1) / 2)
    area = (found.survival(times.ravel()).reshape(times.shape) @ weights).sum() * 0.225
    assert area == pytest.approx(found.mean, rel=1e-7)


@pytest.mark.parametrize("detector", DETECTORS, ids=str)
def test_dark_states(detector):
    walk = rw.ResetWalk(nx.star_graph(5), reset_state=1)
    found = rw.first_passage(walk, 0, detector=detector)
    assert moments(found) == pytest.approx([0.2, np.inf, np.inf], rel=1e-10)
    assert np.isfinite(found.conditional_mean)
    assert rw.first_passage(
        walk.replace(reset_rate=1e-9), 0, detector=detector
    ).mean == pytest.approx(4e9, rel=1e-6)

    dark = walk.replace(reset_state=walk.ket(1) - walk.ket(2))
    for resets in {}, {"reset_rate": 0.3}, {"waiting_time": 2}:
        never = rw.first_passage(dark.replace(**resets), 0, detector=detector)
        assert moments(never) == [0, np.inf, np.inf]
        assert np.isnan(never.conditional_mean)
    once = rw.first_passage(
        dark.replace(reset_rate=0.3, initial_state=1), 0, detector=detector
    )
    assert 0 < once.probability < 0.2
    assert once.mean == np.inf
    close(once.survival([200]), 1 - once.probability, 1e-9)


@EVERY_DETECTOR
def test_unreachable_targets(epsilon, detector):
    walk = rw.ResetWalk(PIECES, epsilon=epsilon, reset_state={3: 1, 5: 3})
    assert moments(
        rw.first_passage(walk.replace(reset_rate=1), 0, detector=detector)
    ) == [0, np.inf, np.inf]
    assert moments(rw.first_passage(walk, 4, detector=detector)) == pytest.approx(
        [0.25, np.inf, np.inf]
    )


@pytest.mark.parametrize("detector", DETECTORS, ids=str)
def test_slow_states_are_not_dark(detector):
    walk = rw.ResetWalk(nx.karate_club_graph(), reset_state=33)
    found = rw.first_passage(walk, 15, detector=detector)
    rare = rw.first_passage(walk.replace(reset_rate=1e-18), 15, detector=detector)
    assert found.probability == 1
    assert 1e5 < found.mean == pytest.approx(rare.mean, rel=1e-8)


@pytest.mark.parametrize("link", [1e-2, 1e-5, 1e-7])
def test_a_nearly_dark_state_against_closed_forms(link):
    pair = nx.path_graph(2)
    walk = rw.ResetWalk(
        pair, hamiltonian=np.array([[1, link], [link, 0]]), reset_state=0
    )
    assert rw.first_passage(walk, 1, detector=rw.Sink(2)).mean == pytest.approx(
        1 + 1 / link**2, rel=1e-9
    )
    frequency = np.hypot(1, 2 * link)
    chance = (2 * link / frequency * np.sin(frequency / 2)) ** 2
    probed = rw.first_passage(walk, 1, detector=rw.Stroboscopic(1))
    assert moments(probed) == pytest.approx(
        [1, 1 / chance, (1 - chance) / chance**2], rel=1e-8
    )


def test_a_state_too_slow_to_be_told_from_a_dark_one_is_an_error():
    hamiltonian = np.array([[1, 1e-11], [1e-11, 0]])
    walk = rw.ResetWalk(nx.path_graph(2), hamiltonian=hamiltonian, reset_state=0)
    with pytest.raises(rw.ConvergenceError, match="too slowly"):
        rw.first_passage(walk, 1, detector=rw.Sink(1))


@pytest.mark.parametrize("resets", [{"reset_rate": 1e-14}, {"waiting_time": 100}])
def test_a_rare_reset_to_a_hopeless_node_makes_the_mean_infinite(resets):
    walk = rw.ResetWalk(PIECES, epsilon=1, initial_state=3, reset_state=0, **resets)
    found = rw.first_passage(walk, 4)
    assert found.probability < 1
    assert [found.mean, found.conditional_mean] == pytest.approx([np.inf, 1])
    assert moments(rw.first_passage(walk, 3)) == [1, 0, 0]


def test_a_rare_reset_to_a_costly_node():
    # The first attempt fails with chance r, and node 0 is left only by a reset.
    mixture, rate = {0: 1, 3: 1}, 1e-13
    walk = rw.ResetWalk(
        PIECES, epsilon=1, reset_rate=rate, initial_state=3, reset_state=mixture
    )
    assert rw.first_passage(walk, 4).mean == pytest.approx(2, rel=1e-10)


def test_a_first_attempt_whose_chance_underflows():
    walk = rw.ResetWalk(
        nx.path_graph(100), epsilon=1, reset_rate=1e4, reset_state=99, initial_state=0
    )
    assert rw.first_passage(walk, 99).mean == pytest.approx(1e-4, rel=1e-10)


def test_size_limits():
    rw.limits.detector_nodes, rw.limits.stroboscopic_nodes = 5, 4
    ring = rw.ResetWalk(nx.cycle_graph(6), reset_state=0)
    for detector in DETECTORS:
        with pytest.raises(rw.TooLargeError, match="detector_nodes"):
            rw.first_passage(ring, 3, detector=detector)
        assert rw.first_passage(ring.replace(epsilon=1), 3, detector=detector).mean > 9
    with pytest.raises(rw.TooLargeError, match="stroboscopic_nodes"):
        rw.first_passage(rw.ResetWalk(KITE, epsilon=0.5), 3, detector=DETECTORS[2])


def test_traps_and_a_start_on_the_target():
    walk = rw.ResetWalk(TRAPS, epsilon=1, reset_state=0)
    found = rw.first_passage(walk, 2)
    assert [found.probability, found.mean, found.conditional_mean] == pytest.approx(
        [1 / 3, np.inf, 8 / 3]
    )
    assert moments(rw.first_passage(walk.replace(reset_state=5), 0)) == pytest.approx(
        [1, 1, 1]
    )
    assert moments(rw.first_passage(walk, 0)) == [1, 0, 0]


def test_a_restart_before_the_first_probe_never_detects():
    walk = rw.ResetWalk(KITE, waiting_time=0.5)
    found = rw.first_passage(walk, 0, detector=rw.Stroboscopic(1))
    assert moments(found) == [0, np.inf, np.inf]
    close(found.survival([0, 9]), 1, 0)


def test_a_sink_at_its_exceptional_point():
    found = rw.first_passage(
        rw.ResetWalk(nx.path_graph(2), reset_state=0), 1, detector=rw.Sink(4)
    )
    assert found.mean == pytest.approx(2 / 4 + 4 / 4, rel=1e-12)


def test_a_chance_too_small_to_resolve_is_an_error():
    walk = rw.ResetWalk(nx.path_graph(60), reset_rate=2, reset_state=0)
    with pytest.raises(rw.ConvergenceError, match="too small"):
        rw.first_passage(walk, 59, detector=rw.Sink(1))


def test_bad_arguments():
    walk = rw.ResetWalk(KITE, epsilon=0.5)
    for detector in None, rw.Absorbing():
        with pytest.raises(ValueError, match=r"detector must be.*epsilon = 0\.5"):
            rw.first_passage(walk, 0, detector=detector)
    with pytest.raises(TypeError, match="detector"):
        rw.first_passage(walk, 0, detector=rw.Sink)
    for target in [], "0", [0, 9]:
        with pytest.raises(ValueError, match="target"):
            rw.first_passage(walk, target, detector=rw.Sink(1))
    with pytest.raises(ValueError, match="dead_time"):
        rw.first_passage(walk, 0, detector=rw.Sink(1), dead_time=-1)
    for kind in rw.Sink, rw.Stroboscopic, rw.RandomProbe:
        with pytest.raises(ValueError, match="above 0"):
            kind(0)


@pytest.mark.parametrize("kind", [bool, int, float])
def test_a_mask_is_not_taken_for_the_nodes_0_and_1(kind):
    walk = rw.ResetWalk(nx.path_graph(4), epsilon=1, reset_state=2)
    mask = np.array([0, 0, 0, 1], dtype=kind)
    for target in mask, mask.tolist():
        with pytest.raises(ValueError, match="not be the mask"):
            rw.first_passage(walk, target)
    with pytest.raises(ValueError, match="not True"):
        rw.first_passage(walk, True)
    passage = rw.first_passage(walk, list(itertools.compress(walk.nodes, mask)))
    assert passage.mean == pytest.approx(5)
    assert passage.survival([1]) == rw.first_passage(walk, 3).survival([1])
