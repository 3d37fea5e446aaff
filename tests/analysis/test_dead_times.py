"""Resets that take a random time, or one that depends on where they find the walker."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
from scipy import stats

import qutip_resetwalk as rw

SIZE, TARGET = 4, 3
RETURNS = np.array([0.0, 2, 0, 2])  # By the second of two qubits.
DEAD_TIMES = {
    "fixed": (3, np.full(SIZE, 3.0), np.full(SIZE, 9.0)),
    "law": (stats.poisson(2), np.full(SIZE, 2.0), np.full(SIZE, 6.0)),
    "by node": ({1: 2, 3: 2}, RETURNS, RETURNS**2),
}
H = qutip.rand_herm(SIZE, density=1, seed=1)
START, HOME = qutip.rand_ket(SIZE, seed=2), qutip.rand_ket(SIZE, seed=3)
NODES = np.eye(SIZE)
QUBIT_RESET = [np.kron(np.eye(2), np.outer([1, 0], row)) for row in np.eye(2)]
RESETS = {
    "state": ({"reset_state": HOME}, [np.outer(HOME.full(), n) for n in NODES]),
    "map": (
        {"reset_state": 0, "reset_map": {2: 1}},
        [np.outer(NODES[int(n == 2)], NODES[n]) for n in range(SIZE)],
    ),
    "channel": ({"reset_channel": list(map(qutip.Qobj, QUBIT_RESET))}, QUBIT_RESET),
}
ONE, TRACE = np.eye(SIZE**2), NODES.ravel()


def sandwich(*operators):
    return sum(np.kron(each, each.conj()) for each in operators)


def series(*terms):
    """A power series in −s, up to s², as a block matrix: products are then series."""
    return sum(np.kron(np.eye(3, k=k), term) for k, term in enumerate(terms))


def moments(transform):
    """The mean and variance from ``E[exp(−s T)]``, as a series of superoperators."""
    terms = (TRACE @ transform[: SIZE**2]).reshape(3, -1) @ START.proj().full().ravel()
    assert terms[0] == pytest.approx(1)
    return terms[1].real, (2 * terms[2] - terms[1] ** 2).real


def transform(clock, kraus, means, squares):
    """Of the time of detection, with dense superoperators."""
    by_kraus = [np.abs(each).sum(axis=0).argmax() for each in kraus]
    reset = sum(
        series(*np.multiply.outer([1, means[n], squares[n] / 2], sandwich(each)))
        for each, n in zip(kraus, by_kraus, strict=True)
    )
    one, seen = series(ONE), np.diag(NODES[TARGET])
    hit, miss = series(sandwich(seen)), series(sandwich(NODES - seen))
    if clock in ("rate", "period"):
        drift = -1j * H.full() - seen / 2
        flow = series(np.kron(drift, NODES) + np.kron(NODES, drift.conj()), ONE)
        if clock == "rate":
            return hit @ np.linalg.inv(0.4 * (one - reset) - flow)
        end = scipy.linalg.expm(2 * flow)
        return hit @ np.linalg.solve(flow, end - one) @ np.linalg.inv(one - reset @ end)
    tick = series(ONE, ONE, ONE / 2)
    step = tick @ series(sandwich((-1j * H).expm().full()))
    if clock == "probability":
        step = 0.7 * step + 0.3 * tick @ reset
        return hit @ step @ np.linalg.inv(one - miss @ step)
    onward = reset @ miss @ step @ miss @ step
    return hit @ step @ (one + miss @ step) @ np.linalg.inv(one - onward)


def search(clock, resets):
    given = {"initial_state": START, **RESETS[resets][0]}
    given |= {
        "rate": {"reset_rate": 0.4},
        "probability": {"reset_probability": 0.3},
    }.get(clock, {"waiting_time": 2})
    if clock in ("rate", "period"):
        return rw.ResetWalk.from_operators(H, **given), {"detector": rw.Sink(1)}
    return rw.DiscreteWalk((-1j * H).expm(), **given), {}


@pytest.mark.parametrize("dead", DEAD_TIMES)
@pytest.mark.parametrize("resets", RESETS)
@pytest.mark.parametrize("clock", ["rate", "period", "probability", "steps"])
def test_moments_and_samples_agree_with_dense_superoperators(clock, resets, dead):
    (walk, asked), (dead_time, *waits) = search(clock, resets), DEAD_TIMES[dead]
    mean, variance = moments(transform(clock, RESETS[resets][1], *waits))
    found = rw.first_passage(walk, TARGET, dead_time=dead_time, **asked)
    assert (found.mean, found.variance) == pytest.approx((mean, variance), rel=1e-9)
    assert found.mean_resets == pytest.approx(
        rw.first_passage(walk, TARGET, **asked).mean_resets, rel=1e-9
    )
    if dead != "fixed":
        run = rw.sample_first_passage(
            walk, TARGET, dead_time=dead_time, ntraj=1500, seeds=1, **asked
        )
        assert abs(run.times.mean() - mean) < 4 * np.sqrt(variance / 1500)


def test_a_dark_walker_returns_from_where_it_waits():
    walk = rw.ResetWalk(nx.cycle_graph(6), reset_rate=0.3, reset_state=1)
    returns = np.array([0.0, 0, 1, 2, 3, 9])
    H = walk.H.full() - 0.5j * np.diag(np.eye(6)[0]) - 0.15j * np.eye(6)
    stays = scipy.linalg.solve_continuous_lyapunov(1j * H, np.diag(np.eye(6)[1]))
    stays = stays.diagonal().real
    found = rw.first_passage(walk, 0, detector=rw.Sink(1), dead_time=returns)
    assert found.mean == pytest.approx(
        stays @ (1 + 0.3 * returns) / stays[0], rel=1e-10
    )


def test_conditional_mean_counts_only_the_returns_of_the_detected():
    # From 0 the walker hops to 1, from which it is detected, lost or reset at rate 1.
    path = nx.path_graph(3, nx.DiGraph)
    walk = rw.ResetWalk(path, epsilon=1, reset_rate={1: 1}, reset_state=0)
    found = rw.first_passage(walk, 2, loss={1: 1}, dead_time={1: 5, 0: 70})
    assert found.conditional_mean == pytest.approx(1.5 * (1 + 1 / 3) + 0.5 * 5)


@pytest.mark.parametrize("to_start", [False, True])
@pytest.mark.parametrize("dead_time", [stats.poisson(2), {1: 1, 2: 4}])
@pytest.mark.parametrize("in_steps", [False, True])
def test_passage_times_are_those_of_first_passage(in_steps, dead_time, to_start):
    graph = nx.lollipop_graph(3, 1)
    walk = rw.ResetWalk(graph, epsilon=1, reset_rate=0.3, reset_state=0)
    if in_steps:
        walk = rw.DiscreteWalk.classical(graph, reset_probability=0.3, reset_state=0)
    table = rw.passage_times(walk, dead_time=dead_time, reset_to_start=to_start).mean
    for start, target in (1, 3), (2, 2), (3, 0):
        moved = walk.replace(initial_state=start, reset_state=start * to_start)
        alone = rw.first_passage(moved, target, dead_time=dead_time)
        assert table[start, target] == pytest.approx(alone.mean, rel=1e-9)


@pytest.mark.parametrize("protocol", ["poisson", "sharp"])
def test_the_best_resets_under_times_of_return(protocol):
    ring = nx.cycle_graph(24)
    returns = {node: min(node, 24 - node) // 3 for node in ring}
    walk = rw.DiscreteWalk.classical(ring, reset_state=0)
    best = rw.optimal_reset(walk, 2, protocol=protocol, dead_time=returns)
    name = "waiting_time" if protocol == "sharp" else "reset_probability"
    value = getattr(best.walk, name)
    near = value + np.array([-1, 0, 1]) * (1 if protocol == "sharp" else value / 50)
    means = [
        rw.first_passage(walk.replace(**{name: each}), 2, dead_time=returns).mean
        for each in near.tolist()
    ]
    assert means[1] == pytest.approx(best.mean, rel=1e-9)
    assert means[1] == min(means)


def test_gradient_counts_the_time_of_return():
    walk = rw.ResetWalk(nx.path_graph(4), epsilon=1, reset_rate=0.3, reset_state=0)

    def passage(change):
        rates = 0.3 + change * np.eye(4)[2]
        return rw.first_passage(walk.replace(reset_rate=rates), 3, dead_time={2: 4})

    slope = (passage(1e-5).mean - passage(-1e-5).mean) / 2e-5
    assert rw.gradient(passage(0)).reset_rate[2] == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("time", [0, 2])
def test_a_law_of_one_value_is_that_time(time):
    walk, asked = search("rate", "state")
    law, fixed = (
        rw.first_passage(walk, TARGET, dead_time=each, **asked).survival([9])
        for each in (stats.binom(time, 1), time)
    )
    assert law == fixed


@pytest.mark.parametrize("resets", ["state", "channel"])
def test_a_heavy_tail_gives_a_mean_but_no_variance(resets):
    walk, asked = search("rate", resets)
    found = rw.first_passage(walk, TARGET, dead_time=stats.pareto(1.5), **asked)
    fixed = rw.first_passage(walk, TARGET, dead_time=3, **asked)
    assert (found.mean, found.variance) == (pytest.approx(fixed.mean), np.inf)


@pytest.mark.parametrize(
    ("clock", "dead_time"), [("rate", stats.expon()), ("rate", {1: 2}), ("steps", 1)]
)
def test_curves_are_refused_and_name_the_sampler(clock, dead_time):
    walk, asked = search(clock, "state")
    found = rw.first_passage(walk, TARGET, dead_time=dead_time, **asked)
    with pytest.raises(ValueError, match="sample_first_passage"):
        pickle.loads(pickle.dumps(found)).survival([1])


@pytest.mark.parametrize(
    ("clock", "dead_time", "message"),
    [
        ("rate", stats.norm(), "dead_time must be one distribution of times from 0 on"),
        ("rate", stats.expon, "dead_time must be a frozen"),
        ("rate", stats.pareto(0.5), "dead_time must have a finite mean"),
        ("rate", "long", "dead_time must be a number, a frozen"),
        ("rate", {1: -1}, r"dead_time\[1\] must"),
        ("rate", {2: 1, 3: 1}, "keeps a coherence"),
        ("steps", 0.5, "whole numbers of steps"),
        ("steps", {1: 0.5}, "whole numbers of steps"),
        ("steps", stats.expon(), "is continuous"),
    ],
)
def test_bad_dead_times(clock, dead_time, message):
    walk, asked = search(clock, "channel")
    with pytest.raises((TypeError, ValueError), match=message):
        rw.first_passage(walk, TARGET, dead_time=dead_time, **asked)
