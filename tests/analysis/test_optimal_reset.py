import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.optimize
from oracle import PIECES

import qutip_resetwalk as rw


def test_the_optimum_of_the_closed_form_on_a_ring():
    def mean(rate):
        theta = np.arccosh(1 + rate)
        return (np.cosh(20 * theta) / np.cosh(16 * theta) - 1) / rate

    expected = scipy.optimize.minimize_scalar(
        mean, bounds=(0.01, 1), options={"xatol": 1e-10}
    )
    best = rw.optimal_reset(
        rw.ResetWalk(nx.cycle_graph(40), epsilon=1, reset_state=0), 4
    )
    assert best.walk.reset_rate == pytest.approx(expected.x, rel=1e-4)
    assert best.mean == pytest.approx(expected.fun, rel=1e-9)
    assert best.speedup == pytest.approx(4 * 36 / expected.fun, rel=1e-9)
    assert "reset_rate=0.0" in str(best)


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
@pytest.mark.parametrize(
    ("epsilon", "detector"),
    [
        (0, rw.Sink(0.3)),
        (0.05, rw.RandomProbe(1)),
        (0, rw.Stroboscopic(0.4)),
        (0.1, rw.Stroboscopic(0.7)),
        (1, None),
    ],
    ids=str,
)
def test_no_point_of_a_scan_is_better(protocol, epsilon, detector):
    walk = rw.ResetWalk(
        nx.cycle_graph(14),
        epsilon=epsilon,
        reset_state=0,
        initial_state=13,
        reset_rate=7,
    )
    search = {"detector": detector, "dead_time": 0.2}
    best = rw.optimal_reset(walk, 2, protocol=protocol, **search)
    assert best.helps
    assert rw.first_passage(best.walk, 2, **search).mean == pytest.approx(
        best.mean, rel=1e-8
    )
    if protocol == "sharp":  # The mean jumps at each multiple of the probes' period.
        waits = np.r_[0.4 * np.arange(2, 16), 0.7 * np.arange(1, 12), 15]
    else:
        waits = np.array([0.98, 1.02]) / np.max(best.walk.reset_rate)
    for wait in np.r_[waits, np.geomspace(0.7, 40, 9)]:
        resets = (
            {"reset_rate": 0, "waiting_time": wait}
            if protocol == "sharp"
            else {"reset_rate": 1 / wait}
        )
        assert rw.first_passage(
            walk.replace(**resets), 2, **search
        ).mean > best.mean * (1 - 1e-8)


def test_the_best_of_several_dips_is_not_the_first():
    # Weak detection on a ring: the wave passes the target again and again.
    walk, sink = rw.ResetWalk(nx.cycle_graph(9), reset_state=0), rw.Sink(0.05)
    periods = np.arange(1, 25, 0.4)
    means = np.array(
        [
            rw.first_passage(walk.replace(waiting_time=t), 1, detector=sink).mean
            for t in periods
        ]
    )
    assert np.sum((means[1:-1] < means[:-2]) & (means[1:-1] < means[2:])) > 3
    best = rw.optimal_reset(walk, 1, detector=sink, protocol="sharp")
    assert means.min() * 0.98 < best.mean <= means.min()
    assert best.speedup == np.inf


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
def test_where_resetting_does_not_help(protocol):
    walk = rw.ResetWalk(nx.path_graph(6), epsilon=1, reset_state=0, reset_rate=1)
    best = rw.optimal_reset(walk, 5, protocol=protocol)
    assert (best.helps, best.speedup, best.walk.reset_rate, best.walk.waiting_time) == (
        False,
        1,
        0,
        None,
    )
    assert best.mean == pytest.approx(25)
    assert "does not help" in str(best)
    hopeless = rw.optimal_reset(walk.replace(graph=PIECES), 4, protocol=protocol)
    assert (hopeless.helps, hopeless.mean) == (False, np.inf)


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
@pytest.mark.parametrize(
    ("target", "detector"), [(3, rw.Sink(1)), (7, rw.Stroboscopic(0.7))], ids=str
)
def test_a_hybrid_search_that_settles_into_one_exponential(protocol, target, detector):
    graph = nx.gnm_random_graph(30, 90, seed=1)
    walk = rw.ResetWalk(graph, epsilon=0.5, reset_state={0: 1, 1: 1}, initial_state=2)
    best = rw.optimal_reset(walk, target, detector=detector, protocol=protocol)
    own, unreset = (
        rw.first_passage(w, target, detector=detector).mean for w in (best.walk, walk)
    )
    assert [best.mean, best.speedup] == pytest.approx([own, unreset / own], rel=1e-8)
    for wait in 1.4, 7, 70:
        resets = (
            {"reset_rate": 1 / wait}
            if protocol == "poisson"
            else {"waiting_time": wait}
        )
        other = rw.first_passage(walk.replace(**resets), target, detector=detector)
        assert other.mean > best.mean * (1 - 1e-6)


def test_a_target_that_fast_resets_put_out_of_reach():
    walk = rw.ResetWalk(nx.path_graph(80), epsilon=1, reset_state=0)
    best = rw.optimal_reset(walk, 79)
    assert (best.helps, best.mean) == (False, pytest.approx(79**2))


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
def test_a_localised_walk_whose_mean_without_resets_is_out_of_reach(protocol):
    line, sink = nx.path_graph(60), rw.Sink(1)
    disorder = np.diag(np.random.default_rng(0).uniform(-2, 2, 60))
    walk = rw.ResetWalk(
        line, hamiltonian=nx.to_numpy_array(line) + disorder, reset_state=4
    )
    best = rw.optimal_reset(walk, 0, detector=sink, protocol=protocol)
    assert best.helps
    assert np.isnan(best.speedup)
    assert best.mean == pytest.approx(
        rw.first_passage(best.walk, 0, detector=sink).mean
    )


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
def test_where_ever_faster_resetting_is_best(protocol):
    with pytest.warns(RuntimeWarning, match="keeps falling"):
        best = rw.optimal_reset(
            rw.ResetWalk(nx.cycle_graph(9), epsilon=1), 0, protocol=protocol
        )
    assert best.mean < 0.01


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
@pytest.mark.parametrize(
    ("model", "detector", "loss"),
    [
        ({"reset_map": {4: 1, 5: 1, 6: 1}}, rw.Sink(1), 0),
        ({"reset_map": {4: 1, 5: 1, 6: 1}}, rw.Stroboscopic(1.5), 0),
        ({"reset_rate": np.linspace(0.2, 1, 10)}, rw.RandomProbe(1), 0),
        ({"c_ops": [qutip.num(10) / 20]}, rw.Sink(1), 0),
        ({}, rw.Sink(1), 0.01),
        ({"epsilon": 0}, rw.Stroboscopic(1.5), {6: 0.3}),
    ],
    ids=["map", "probed map", "uneven", "operators", "loss", "uneven loss"],
)
def test_other_models_against_a_scan(protocol, model, detector, loss):
    walk = rw.ResetWalk(nx.cycle_graph(10), **{"epsilon": 0.3, **model}, reset_state=0)

    def score(walk):
        found = rw.first_passage(walk, 1, **search)
        return 1 / found.probability if loss else found.mean

    search = {"detector": detector, "loss": loss, "dead_time": 0.3}
    best = rw.optimal_reset(walk, 1, protocol=protocol, **search)
    own = 1 / best.probability if loss else best.mean
    assert best.helps
    assert score(best.walk) == pytest.approx(own, rel=1e-8)
    assert score(walk.replace(reset_rate=0)) == pytest.approx(own * best.speedup)
    assert ("efficiency" in str(best)) == bool(loss)
    profile = model.get("reset_rate", 1)
    for wait in 1.5, 1.6, 2.2, 3, 4.5, 9, 30:
        resets = {"reset_rate": 0, "waiting_time": wait}
        resets = resets if protocol == "sharp" else {"reset_rate": profile / wait}
        assert score(walk.replace(**resets)) > own * (1 - 1e-8)
    if protocol == "poisson":
        assert np.ptp(best.walk.reset_rate / profile) < 1e-12


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
def test_feedback_into_a_trap_never_makes_detection_certain(protocol):
    arcs = nx.DiGraph([(0, 1), (0, 2), (2, 3), (3, 2)])
    walk = rw.ResetWalk(arcs, epsilon=1, reset_state=0, reset_map={3: 2, 2: 3})
    best = rw.optimal_reset(walk, 1, protocol=protocol)
    assert (best.helps, best.mean) == (False, np.inf)


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
@pytest.mark.parametrize("s", [1e-30, 1e-19, 1e30])
def test_units_do_not_matter(protocol, s):
    def best(s):
        line = nx.path_graph(6)
        walk = rw.ResetWalk(
            line, hamiltonian=s * nx.to_numpy_array(line), reset_state=0, reset_rate=s
        )
        return rw.optimal_reset(walk, 3, detector=rw.Sink(s), protocol=protocol)

    assert best(s).mean * s == pytest.approx(best(1).mean, rel=1e-9)
    if protocol == "poisson":
        assert best(s).mean * s == pytest.approx(9.958, abs=1e-3)
