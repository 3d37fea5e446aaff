"""The samplers beyond the paper's model, against the dense oracle."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.integrate
import scipy.linalg
import scipy.stats
from oracle import FREE_CASES, KITE, both, close, random_ket, within_errors

import qutip_resetwalk as rw

TIMES = np.array([0, 0.8, 0.8, 3, 7])
RATES = [0, 0.6, 0, 0.02, 1.5]
HISTORIES = {"store_histories": True}


def occupations(plain, times):
    return np.array([plain.at(t).diagonal().real for t in times])


def by_qutip(walk, times):
    step = qutip.liouvillian(walk.H, walk.c_ops)
    start = walk.state0.proj() if walk.state0.isket else walk.state0
    return np.array([(t * step).expm()(start).diag().real for t in times])


@pytest.mark.parametrize("case", FREE_CASES)
@pytest.mark.parametrize(("epsilon", "uneven"), [(0, 1), (0.3, 0), (0.3, 1), (1, 1)])
def test_every_route_against_the_dense_solution(case, epsilon, uneven):
    rates = np.resize(RATES, len(FREE_CASES[case]["graph"])) if uneven else 0.4
    walk, plain = both(case, epsilon=epsilon, reset_rate=rates)
    exact = occupations(plain, TIMES)
    chosen = rw.sample(walk, TIMES + 5, ntraj=1000, seeds=1)
    within_errors(chosen, exact)
    if chosen.stats["flights"] not in ("classical", "polynomial"):
        options = {"flights": "polynomial"}
        within_errors(
            rw.sample(walk, TIMES, ntraj=1000, seeds=1, options=options), exact
        )


@pytest.mark.parametrize("route", ["squaring", "polynomial"])
def test_a_large_sample_shows_no_bias(route):
    walk, plain = both("operators", epsilon=0.2, reset_rate=RATES, dephasing={1: 9})
    sampled = rw.sample(walk, [0, 1], ntraj=30_000, seeds=2, options={"flights": route})
    assert sampled.stats["flights"] == route
    within_errors(sampled, occupations(plain, [0, 1]), 3.5)


@pytest.mark.parametrize("route", ["squaring", "polynomial"])
def test_dark_states_move_without_error(route):
    # The odd states of a path have a node in the middle, where alone there are jumps.
    odd = qutip.Qobj(np.array([1, 2j, 0, -2j, -1])).unit()
    case = {"graph": nx.path_graph(5), "initial_state": odd, "reset_rate": {2: 3.0}}
    walk, plain = both(case)
    sampled = rw.sample(walk, [0, 3, 90], ntraj=8, seeds=1, options={"flights": route})
    close(sampled.occupation, occupations(plain, [0, 3, 90]), 1e-11)


@pytest.mark.parametrize("route", ["squaring", "polynomial"])
def test_an_exceptional_point(route):
    walk = rw.ResetWalk.from_operators(
        qutip.sigmax(), [2 * qutip.sigmam()], reset_rate=0.1, reset_state=0
    )
    sampled = rw.sample(walk, TIMES, ntraj=2000, seeds=1, options={"flights": route})
    within_errors(sampled, by_qutip(walk, TIMES))


def test_rates_that_span_many_decades_need_few_steps():
    # Zeno: the walker leaves node 0 at the rate 4 / κ, and is then sent to node 2.
    kappa, coupling = 1e9, qutip.projection(3, 0, 1)
    walk = rw.ResetWalk.from_operators(
        coupling + coupling.dag(),
        [np.sqrt(kappa) * qutip.projection(3, 2, 1)],
        initial_state=0,
    )
    sampled = rw.sample(walk, [0, kappa / 4], ntraj=4000, seeds=1)
    assert sampled.stats["flights"] == "squaring"
    within_errors(sampled, np.array([[1, 0, 0], [1 / np.e, 0, 1 - 1 / np.e]]), 3.5)


@pytest.mark.parametrize("kind", ["spins", "dephased spins", "global", "copies"])
def test_models_from_operators(kind):
    x, z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
    jump = qutip.sigmam() if kind == "spins" else z
    walk = rw.ResetWalk.from_operators(
        ((x & one) + (one & x)) / 2 + (z & z),
        [0.7 * jump & one, 0.7 * one & jump],
        reset_rate=0.3,
        reset_state=qutip.basis([2, 2], [0, 0]),
    )
    if "spins" not in kind:
        walk = rw.global_walk(
            nx.DiGraph([(0, 2), (1, 2), (2, 3)]),
            nonmoralising=kind == "copies",
            epsilon=0.5,
            reset_rate=0.3,
            reset_state=0,
        )
    within_errors(rw.sample(walk, TIMES, ntraj=2000, seeds=1), by_qutip(walk, TIMES))
    settled = rw.sample_stationary(walk, ntraj=2000, seeds=1)
    assert settled.stats["horizon"] is None
    within_errors(settled, qutip.steadystate(walk.H, walk.c_ops).diag().real)


@pytest.mark.parametrize(
    ("case", "epsilon", "rates"),
    [
        ("dephasing", 0.3, [0.2, 1, 0.3, 0.2, 0.5]),
        ("layer", 0.5, RATES),
        ("weights", 1, 0),
        ("dark", 0.5, 0),
        ("feedback", 0.3, 0.5),
        ("measurement", 0, 0.5),
    ],
)
def test_stationary_samples(case, epsilon, rates):
    walk, plain = both(case, epsilon=epsilon, reset_rate=rates)
    sampled = rw.sample_stationary(walk, ntraj=200, seeds=1)
    assert (sampled.stats["horizon"] is None) == (case == "dephasing")
    within_errors(sampled, plain.stationary().diagonal().real)


@pytest.mark.parametrize(
    ("case", "epsilon"), [("feedback", 0), ("feedback", 1), ("measurement", 0.2)]
)
def test_feedback_at_a_fixed_period(case, epsilon):
    walk, plain = both(case, epsilon=epsilon, waiting_time=1.5)

    def free(t):
        return scipy.linalg.expm(t * plain.free)

    cycle, start = plain.restart @ free(1.5), plain.rho0.ravel()
    states = [start, cycle @ cycle @ start, free(1) @ cycle @ cycle @ start]
    exact = np.array([plain.matrix(state).diagonal().real for state in states])
    within_errors(rw.sample(walk, [0, 3, 4], ntraj=4000, seeds=1), exact)
    late = np.linalg.matrix_power(cycle, 1024) @ start
    mean = scipy.integrate.quad_vec(lambda t: free(t) @ late, 0, 1.5)[0] / 1.5
    sampled = rw.sample_stationary(walk, ntraj=128, seeds=1)
    within_errors(sampled, plain.matrix(mean).diagonal().real)


def test_reset_states_that_go_round_in_a_cycle():
    walk = rw.ResetWalk(
        nx.empty_graph(3),
        epsilon=1,
        reset_map={0: 1, 1: 2, 2: 0},
        initial_state=0,
        waiting_time=scipy.stats.lomax(2.5),
        hop_rates="weights",
        dephasing=0,
    )
    within_errors(rw.sample_stationary(walk, ntraj=500, seeds=1), np.full(3, 1 / 3))


def test_a_rate_too_slow_for_the_default_horizon_gives_a_warning():
    graph = nx.Graph([(0, 1, {"weight": 1})])
    graph.add_edge(2, 3, weight=1e-9)
    walk = rw.ResetWalk(graph, epsilon=1, hop_rates="weights", reset_state=2)
    with pytest.warns(RuntimeWarning, match="1.0e-09, which is too slow"):
        rw.sample_stationary(walk, ntraj=2, seeds=1)


@pytest.mark.parametrize("case", ["dephasing", "feedback", "operators"])
@pytest.mark.parametrize("epsilon", [0.4, 1])
def test_fixed_steps(case, epsilon):
    walk, plain = both(case, epsilon=epsilon, reset_rate=np.add(RATES, 0.3))
    asked = {"method": "fixed_step", "options": {"dt": 0.02}}
    sampled = rw.sample(walk, [0, 1.5], ntraj=4000, seeds=1, **asked)
    close(sampled.occupation, occupations(plain, [0, 1.5]), 0.02)


def test_histories_name_other_jumps_and_self_loops():
    graph = nx.DiGraph([("a", "b")])
    walk = rw.ResetWalk(graph, epsilon=0.5, c_ops=[qutip.sigmax()], reset_rate={"b": 1})
    run = rw.sample(walk, [0, 4], ntraj=300, seeds=1, options=HISTORIES)
    events = {
        e
        for h in run.histories
        for e in zip(h.kinds, h.sources, h.targets, strict=True)
    }
    assert events == {
        ("hop", "a", "b"),
        ("hop", "b", "b"),
        ("dephasing", "a", "a"),
        ("dephasing", "b", "b"),
        ("reset", "b", None),
        ("jump", None, None),
    }
    others = np.mean([np.sum(h.kinds == "jump") for h in run.histories])
    assert others == pytest.approx(4, abs=0.4)
    close(rw.sample(walk, [0, 4], ntraj=300, seeds=1).occupation, run.occupation, 0)


def test_periods_do_not_drift():
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=1.3)
    run = rw.sample(walk, [0, 1.3 * 1000], ntraj=2, options={"store_histories": True})
    close(run.occupation[1], [1, 0], 1e-12)
    # A plain running sum is off by 2e-14 by then, and misses an output after 54000.
    close(run.histories[0].times / (1.3 * np.arange(1, 1001)), 1, 5e-16)


@pytest.mark.parametrize("start", [1e9, 1.7e12])
def test_a_late_start_changes_no_elapsed_time(start):
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    found = rw.sample(walk, [start, start + 1], ntraj=2).occupation[1, 0]
    assert found == pytest.approx(np.cos(1) ** 2, abs=1e-12)
    times = start + np.array([0, 1, 1.3, 2.6, 3.9])
    found = rw.sample(walk.replace(waiting_time=1.3), times, ntraj=2).occupation[:, 0]
    close(found[:2], [1, np.cos(1) ** 2], 1e-12)
    close(found[2:], 1, 1e-6)


def test_a_heavy_tail_is_not_dropped():
    walk = rw.ResetWalk(
        nx.path_graph(2),
        hamiltonian=0.01 * qutip.sigmax(),
        reset_state=0,
        waiting_time=scipy.stats.lomax(1.01),
    )
    sampled = rw.sample_stationary(walk, ntraj=50_000, seeds=1)
    within_errors(sampled, np.array([0.51657, 0.48343]), 3.5)
    with pytest.raises(rw.ConvergenceError, match="so heavy a tail"):
        rw.sample_stationary(walk.replace(epsilon=0.5), ntraj=100, seeds=1)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("resets", ["none", "rates", "period"])
def test_units_change_nothing(scale, resets):
    def run(s):
        walk = rw.ResetWalk.from_operators(
            qutip.Qobj(s * nx.to_numpy_array(KITE)),
            [np.sqrt(s) * qutip.Qobj(np.diag([1.0, 1, 1, 1], 1))],
            reset_state=random_ket(5),
            reset_rate=s * np.array(RATES) if resets == "rates" else 0,
            waiting_time=2 / s if resets == "period" else None,
        )
        settled = rw.sample_stationary(walk, ntraj=8, seeds=1)
        return (
            rw.sample(walk, TIMES / s, ntraj=50, seeds=1).occupation,
            (settled.stats["horizon"] or 0) * s,
        )

    with qutip.CoreOptions(auto_tidyup=False):
        for scaled, plain in zip(run(scale), run(1.0), strict=True):
            close(scaled, plain, 1e-6)


def test_what_cannot_be_sampled_is_refused():
    driven = rw.ResetWalk.from_operators(
        [qutip.sigmaz(), [qutip.sigmax(), lambda t: np.cos(t)]]
    )
    for call in (
        lambda: rw.sample(driven, [0, 1], ntraj=1),
        lambda: rw.sample_stationary(driven, ntraj=1),
        lambda: rw.sample_first_passage(driven, 0, detector=rw.Sink(1), ntraj=1),
    ):
        with pytest.raises(ValueError, match=r"driven.*evolve"):
            call()
    uneven = rw.ResetWalk(KITE, reset_rate=RATES)
    with pytest.raises(ValueError, match=r"options\['flights'\].*same rate"):
        rw.sample(uneven, [0, 1], ntraj=1, options={"flights": "eigenbasis"})
    stiff = rw.ResetWalk(nx.path_graph(3), epsilon=1, hop_rates=np.diag([1.0, 1], 1))
    with pytest.raises(rw.TooLargeError, match="jumps"):
        rw.sample(stiff, [0, 1e12], ntraj=1)
