"""Times from every start, against a dense Liouvillian, fractions and first_passage."""

import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.stats
from oracle import CASES, FREE_CASES, KITE, PIECES, TRAPS, both, close, random_ket
from scipy import stats

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.questions import pairs


def same(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=0)


def agrees_with_single_searches(walk, targets, *, reset_to_start=False, **search):
    found = rw.passage_times(walk, targets, reset_to_start=reset_to_start, **search)
    for i, node in enumerate(walk.nodes):
        moved = {"reset_state": node} if reset_to_start else {}
        start = walk.replace(initial_state=node, **moved)
        for j, target in enumerate(found.targets):
            one = rw.first_passage(start, target, **search)
            same(found.mean[i, j], one.mean)
            same(found.probability[i, j], one.probability)
            assert (found.probability[i, j] == 1) == (one.probability == 1)


@pytest.fixture
def searches(monkeypatch):
    """The forward searches that a call makes."""
    made, original = [], pairs.first_passage
    monkeypatch.setattr(
        pairs, "first_passage", lambda *a, **k: made.append(a) or original(*a, **k)
    )
    return made


def test_the_ring_of_six():
    walk = rw.ResetWalk(nx.cycle_graph(6), epsilon=0.2, reset_rate=0.3, reset_state=0)
    found = rw.passage_times(walk, [3], detector=rw.Sink(1))
    close(found.mean[:4, 0], [26.60934743, 26.59786959, 23.48251507, 12.20445412], 1e-8)
    same(found.global_mean, np.delete(found.mean, 3).mean())
    same(pickle.loads(pickle.dumps(found)).mean, found.mean)


@pytest.mark.parametrize("case", ["chiral", "mixed", "feedback", "operators"])
@pytest.mark.parametrize("detector", [rw.Sink(0.7), rw.RandomProbe(1.3)])
def test_one_adjoint_solve_matches_the_dense_liouvillian(case, detector, searches):
    walk, plain = both(case, epsilon=0.3, reset_rate=[0.1, 0.5, 0.2, 0.3, 1])
    found = rw.passage_times(walk, [2, {0, 4}], detector=detector)
    for column, nodes in zip(found.mean.T, [{2}, {0, 4}], strict=True):
        watched = plain.watched(nodes, detector)[0] + plain.L - plain.free
        same(column, np.linalg.solve(-watched.T, plain.trace)[::6].real, 1e-10)
    assert len(searches) <= 2


SETTINGS = [
    (1, None, 0.4, {"dead_time": 0.5}),
    (1, None, 0, {}),
    (1, None, {0: 0.3, 2: 1}, {"loss": {1: 0.2}, "reset_to_start": True}),
    (0, rw.Sink(1), 0, {}),
    (0, rw.Sink(1), 0.3, {"reset_to_start": True, "dead_time": 2}),
    (0.4, rw.RandomProbe(2), 0.3, {"loss": 0.1}),
    (0.4, rw.Sink(1), {0: 0.3, 2: 1}, {"loss": {1: 0.2}, "reset_to_start": True}),
]


@pytest.mark.parametrize("case", ["ring", "traps", "pieces", "dark", "feedback"])
@pytest.mark.parametrize(("epsilon", "detector", "rate", "search"), SETTINGS)
def test_each_entry_is_that_of_first_passage(case, epsilon, detector, rate, search):
    walk = rw.ResetWalk(
        **{**CASES, **FREE_CASES}[case], epsilon=epsilon, reset_rate=rate
    )
    agrees_with_single_searches(walk, [2], detector=detector, **search)


@pytest.mark.parametrize("graph", [TRAPS, PIECES], ids=["traps", "pieces"])
@pytest.mark.parametrize("rate", [0, 0.3, {0: 0.3, 4: 1}])
@pytest.mark.parametrize("search", [{}, {"loss": {1: 0.2}}, {"reset_to_start": True}])
def test_the_elimination_matches_the_adjoint(graph, rate, search, searches):
    walk = rw.ResetWalk(graph, epsilon=1, reset_rate=rate, reset_state=0)
    found = rw.passage_times(walk, dead_time=0.7, **search)
    assert found.stats["method"] == "reduction"
    assert not searches
    sets = rw.passage_times(walk, [*graph, {0, 1}], dead_time=0.7, **search)
    assert "reduction" not in sets.stats["method"]
    same(found.mean, sets.mean[:, :-1])
    same(found.probability, sets.probability[:, :-1])


@pytest.mark.parametrize(
    ("resets", "detector", "target"),
    [
        ({"reset_rate": 0.3}, rw.Stroboscopic(0.8), 2),
        ({"waiting_time": 2.5}, rw.Sink(1), 2),
        ({"waiting_time": scipy.stats.gamma(2)}, rw.Sink(1), 2),
        ({"reset_rate": 0.3}, rw.Sink(1), random_ket(3)),
    ],
)
@pytest.mark.parametrize("back", [False, True])
def test_laws_timed_probes_and_kets(resets, detector, target, back):
    walk = rw.ResetWalk(nx.path_graph(3), epsilon=0.2, reset_state=0, **resets)
    agrees_with_single_searches(
        walk, target, detector=detector, reset_to_start=back, dead_time=0.2
    )


@pytest.mark.parametrize("rate", [Fraction(1, 10**14), Fraction(30)])
@pytest.mark.parametrize("targets", [None, [{18, 19}]])
def test_rare_resets_and_rare_arrivals_keep_their_digits(rate, targets):
    # On a path, the chances f of arriving before a reset obey a recurrence.
    f = [Fraction(1), 1 + rate]
    while len(f) < 19:
        f.append(2 * (1 + rate) * f[-1] - f[-2])
    exact = [float((f[-1] / each - 1) / rate) for each in f]
    walk = rw.ResetWalk(nx.path_graph(20), epsilon=1, reset_rate=float(rate))
    found = rw.passage_times(walk, targets, reset_to_start=True)
    same(found.mean[:19, 0 if targets else 18], exact, 1e-7 if targets else 1e-13)


def test_an_arrival_that_underflows_is_refused_and_not_called_impossible():
    walk = rw.ResetWalk(nx.path_graph(40), epsilon=1, reset_rate=1e12, reset_state=0)
    with pytest.raises(rw.ConvergenceError, match="too small to be resolved"):
        rw.passage_times(walk, 39)
    with pytest.raises(rw.ConvergenceError, match="too small to be resolved"):
        rw.first_passage(walk, 39)


def test_unreachable_targets():
    found = rw.passage_times(rw.ResetWalk(TRAPS, epsilon=1))
    for i, start in enumerate(found.nodes):
        reached = nx.descendants(TRAPS, start) | {start}
        assert [n in reached for n in found.nodes] == list(found.probability[i] > 0)
    assert np.array_equal(np.isinf(found.mean), found.probability < 1)


def test_a_sink_with_a_rate_for_each_target():
    walk = rw.ResetWalk(KITE, epsilon=0.5, reset_rate=0.2)
    found = rw.passage_times(walk, [1, 4], detector=rw.Sink({1: 2, 4: 3}))
    same(found.mean[:, 1:], rw.passage_times(walk, 4, detector=rw.Sink(3)).mean)


def test_workers_change_nothing():
    walk, sink = rw.ResetWalk(KITE, epsilon=0.5, reset_rate=0.2), rw.Sink(1)
    options = {"map": "parallel", "num_cpus": 2}
    shared = rw.passage_times(walk, detector=sink, options=options)
    same(shared.mean, rw.passage_times(walk, detector=sink).mean, 1e-13)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"targets": [9]}, ValueError, "each of targets must be a node.*9"),
        ({"targets": []}, ValueError, "targets must hold at least one"),
        ({"targets": [qutip.basis(3, 0)]}, ValueError, "each of targets.*dims"),
        ({"reset_to_start": "yes"}, ValueError, "reset_to_start must be"),
        ({"dead_time": -1}, ValueError, "dead_time must be"),
        ({"options": {"dt": 1}}, ValueError, "each key of options"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        rw.passage_times(rw.ResetWalk(KITE, epsilon=1), **arguments)


def test_a_table_that_does_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(rw.limits, "memory", 1e6)
    with pytest.raises(rw.TooLargeError, match="fewer targets"):
        rw.passage_times(rw.ResetWalk(nx.path_graph(300), epsilon=1))


def test_the_plot_shows_the_table():
    found = rw.passage_times(rw.ResetWalk(nx.DiGraph(["ab", "ba", "bc"]), epsilon=1))
    _, ax = rw.plot.passage_times(found)
    same(ax.images[0].get_array().filled(np.inf), found.mean)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]


def test_resets_by_a_channel():
    x, z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
    walk = rw.ResetWalk.from_operators(
        (x & x) + 0.5 * (z & one) + 0.3 * (one & x),
        reset_rate=0.5,
        reset_channel=rw.partial_reset([2, 2], {0: qutip.basis(2, 0)}),
        initial_state=0,
    )
    agrees_with_single_searches(walk, [3], detector=rw.Sink(1), dead_time=0.4)
    with pytest.raises(ValueError, match=r"reset_to_start replaces.*reset_channel"):
        rw.passage_times(walk, detector=rw.Sink(1), reset_to_start=True)
    with pytest.raises(ValueError, match=r"proximity replaces.*reset_channel"):
        rw.proximity(walk, [0])


_GAMMA, _UNIFORM = stats.gamma(2, scale=1.5), stats.uniform(0.5, 1)
_HOME = {node: node / 2 for node in range(5)}
_TURN = (-0.7j * qutip.jmat(2, "y")).expm()
_HALF = [0.6 * _TURN, 0.8 * qutip.qeye(5)]


@pytest.mark.parametrize(
    ("walk", "search"),
    [
        ({"epsilon": 1, "waiting_time": _GAMMA}, {"dead_time": 0.3}),
        ({"epsilon": 1, "waiting_time": 2}, {"detector": rw.Stroboscopic(0.5)}),
        (
            {"epsilon": 1, "waiting_time": 2},
            {"reset_to_start": True, "dead_time": _HOME},
        ),
        ({"epsilon": 1, "waiting_time": 2}, {"reset_to_start": True, "loss": 0.1}),
        ({"epsilon": 1, "reset_rate": 0.4}, {"detector": rw.Stroboscopic(0.5)}),
        ({"epsilon": 0.3, "waiting_time": _UNIFORM}, {"detector": rw.Sink(0.7)}),
        ({"epsilon": 0.3, "waiting_time": 1.7}, {"detector": rw.RandomProbe(1.3)}),
        ({"epsilon": 0.3}, {"detector": rw.RandomProbe(waiting_time=_UNIFORM)}),
        ({"reset_rate": [0.1, 0.5, 0, 0.3, 1]}, {"detector": rw.Stroboscopic(0.8)}),
        ({"waiting_time": 3, "reset_map": {1: 3}}, {"detector": rw.Stroboscopic(0.8)}),
        ({"epsilon": 1, "waiting_time": 1, "reset_channel": _HALF}, {"dead_time": 0.3}),
        ({"reset_rate": 0.5, "reset_channel": _HALF}, {"detector": rw.Stroboscopic(1)}),
    ],
)
def test_one_backward_run_serves_all_starts_under_any_clock(walk, search, searches):
    start = "initial_state" if "reset_channel" in walk else "reset_state"
    walk = rw.ResetWalk(nx.lollipop_graph(3, 2), **walk, **{start: 0})
    agrees_with_single_searches(walk, [4, {0, 1}], **search)
    assert len(searches) <= 4


@pytest.mark.parametrize("reset_to_start", [False, True])
@pytest.mark.parametrize("clock", [{"waiting_time": 6}, {"reset_probability": 0.2}])
@pytest.mark.parametrize("kind", ["classical", "coined", "noisy"])
def test_one_backward_run_serves_all_starts_in_steps(
    kind, clock, reset_to_start, searches
):
    graph = nx.lollipop_graph(3, 2)
    if kind == "noisy":
        walk = rw.DiscreteWalk(_HALF, reset_state=0, **clock)
    else:
        walk = getattr(rw.DiscreteWalk, kind)(graph, reset_state=0, **clock)
    agrees_with_single_searches(walk, [4, {0, 1}], reset_to_start=reset_to_start)
    assert len(searches) <= 2


@pytest.mark.parametrize("reset_to_start", [False, True])
def test_a_period_too_short_to_arrive_needs_no_single_searches(
    reset_to_start, searches
):
    walk = rw.DiscreteWalk.classical(nx.cycle_graph(9), waiting_time=3, reset_state=0)
    agrees_with_single_searches(walk, [4, 1], reset_to_start=reset_to_start)
    assert not searches


def test_a_reset_channel_in_the_place_of_a_step_is_probed(searches):
    walk = rw.DiscreteWalk(
        _TURN, reset_channel=_HALF, reset_probability=0.3, initial_state=0
    )
    agrees_with_single_searches(walk, [4, 1], dead_time=2)
    assert not searches
