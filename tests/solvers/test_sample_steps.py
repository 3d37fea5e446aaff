"""The samplers in discrete time, against the definitions on dense matrices."""

import networkx as nx
import numpy as np
import pytest
import qutip
import steps_oracle as plain
from oracle import KITE, TRAPS, close, random_operator, weighted
from scipy import stats

import qutip_resetwalk as rw

HISTORIES = {"store_histories": True}
WHEEL = weighted(nx.wheel_graph(5))
UNEVEN = np.array([0.1, 0.5, 0.3, 1, 0.2])
CLOCKS = {
    "chance": {"reset_probability": 0.3},
    "uneven": {"reset_probability": UNEVEN},
    "period": {"waiting_time": 4},
    "law": {"waiting_time": stats.randint(2, 7)},
}
WAITS = {"period": np.eye(5)[4], "law": np.r_[0, 0, np.full(5, 0.2)]}
# Operators that read one state, beside a general one.
MIXED = [
    np.diag([0.6, 0.6, 1, 1, 1]),
    np.zeros((5, 5)),
    0.8 * np.outer(plain.random_ket(5, 3), np.eye(5)[0]),
    0.8 * np.outer(np.eye(5)[4], np.eye(5)[1]),
]
MIXED[0] = plain.random_kraus(5, 1, 4)[0] @ MIXED[0]
STEPS = {"unitary": plain.random_kraus(5, 1, 1), "mixed": MIXED}
CASES = [
    (kind, clock, reset)
    for kind in ["classical", "coined", *STEPS]
    for clock, reset in [
        ("chance", "state"),
        ("uneven", "state"),
        ("law", "state"),
        ("uneven", "map"),
        ("period", "map"),
        ("chance", "channel"),
        ("law", "channel"),
    ]
]


class Case:
    """A walk on five nodes that starts on node 1, and its dense twin."""

    def __init__(self, kind, clock, reset):
        kets, self.sites = np.eye(5), np.arange(5)
        if kind == "coined":
            unitary, kets, arcs = plain.coined(KITE, [2])
            kraus, self.sites = [unitary], np.array(arcs)[:, 0]
        else:
            kraus = STEPS.get(kind) or plain.hops(WHEEL)
        size, ket = len(kets), plain.random_ket(len(kets), 2)
        on = [np.outer(each, each) for each in kets.T]
        prepared = [np.outer(ket, ket.conj())] * 5
        given = {"initial_state": 1, "reset_state": qutip.Qobj(ket), **CLOCKS[clock]}
        if reset == "map":
            given["reset_map"] = {0: 3, 2: {0: 1, 1: 1}}
            prepared[0], prepared[2] = on[3], (on[0] + on[1]) / 2
        self.reset = plain.preparing([prepared[node] for node in self.sites])
        if reset == "channel":
            channel = plain.random_kraus(size, 2, 5)
            given |= {"reset_state": None, "reset_channel": map(qutip.Qobj, channel)}
            self.reset = plain.channel(channel)
        if kind == "coined":
            self.walk = rw.DiscreteWalk.coined(KITE, marked=2, **given)
        elif kind == "classical":
            self.walk = rw.DiscreteWalk.classical(WHEEL, **given)
        else:
            self.walk = rw.DiscreteWalk(list(map(qutip.Qobj, kraus)), **given)
        q = np.broadcast_to(given.get("reset_probability", 0), 5)[self.sites]
        self.step = plain.with_probability(plain.channel(kraus), self.reset, q)
        self.start, self.waits = on[1], WAITS.get(clock, ())
        self.e_op = random_operator(size)

    def follow(self, count, target=None):
        return plain.follow(
            self.step, self.reset, self.start, count, waits=self.waits, target=target
        )

    def check(self, run, states):
        exact = np.einsum("...aa->...a", states).real @ np.eye(5)[self.sites]
        assert np.all(abs(run.occupation - exact) < 4.5 * run.stderr + 1e-9)
        exact = np.einsum("ab,...ba->...", self.e_op.full(), states)
        assert np.all(abs(run.expect[0] - exact) < 4.5 * run.stderr_expect[0] + 1e-9)


@pytest.mark.parametrize(("kind", "clock", "reset"), CASES)
def test_all_three_samplers(kind, clock, reset):
    case, times = Case(kind, clock, reset), np.array([0, 1, 4, 4, 9])
    states, asked = case.follow(400)[0], {"seeds": 1, "e_ops": case.e_op}
    case.check(rw.sample(case.walk, times + 3, ntraj=1000, **asked), states[times])

    more = {"ntraj": 100, "options": {"horizon": 60}}
    more = {"ntraj": 1000} if reset == "state" else more
    run = rw.sample_stationary(case.walk, **asked, **more)
    case.check(run, states[-100:].mean(axis=0))

    run = rw.sample_first_passage(case.walk, [1, 4], ntraj=1000, seeds=1)
    chances = case.follow(400, np.diag(np.isin(case.sites, [1, 4]) * 1.0))[1]
    close(run.times.mean(), chances @ np.arange(401), 4.5 * stats.sem(run.times))
    close([np.mean(run.times == n) for n in range(8)], chances[:8], 0.06)
    assert set(run.exits) <= {1, 4}


def test_the_reference_values():
    ring = rw.DiscreteWalk.classical(
        nx.cycle_graph(20), reset_probability=0.1, reset_state=0
    )
    kite = rw.DiscreteWalk.coined(
        nx.krackhardt_kite_graph(), reset_probability=0.1, reset_state=0
    )
    sharp = ring.replace(reset_probability=0, waiting_time=5)
    for walk, target, mean in (
        (ring, 3, 30.55524835),
        (ring, 0, 4.35813547),
        (sharp, 3, 152 / 7),
        (kite, 9, 62.44503325),
    ):
        times = rw.sample_first_passage(walk, target, ntraj=1000, seeds=1).times
        close(times.mean(), mean, 4 * stats.sem(times))
    run = rw.sample_stationary(kite, ntraj=20_000, seeds=1)
    assert all(
        abs(run.occupation[::9] - [0.22694404, 0.01476609]) < 4 * run.stderr[::9]
    )
    search = kite.replace(marked=2, reset_probability=0, initial_state=5)
    close(rw.sample(search, [0, 7], ntraj=2).occupation[1, 2], 0.06748332, 1e-8)


def test_a_ket_as_the_target():
    case, ket = Case("classical", "chance", "state"), plain.random_ket(5, 7)
    run = rw.sample_first_passage(case.walk, qutip.Qobj(ket), ntraj=1000, seeds=1)
    chances = case.follow(400, np.outer(ket, ket.conj()))[1]
    close(run.times.mean(), chances @ np.arange(401), 4 * stats.sem(run.times))


@pytest.mark.parametrize(
    ("walk", "occupation"),
    [
        (rw.DiscreteWalk(qutip.sigmax(), initial_state=0), [0.5, 0.5]),
        (rw.DiscreteWalk(qutip.sigmax(), reset_probability=1, reset_state=1), [0, 1]),
        (rw.DiscreteWalk(qutip.sigmax(), waiting_time=1, reset_state=1), [0, 1]),
        (rw.DiscreteWalk(qutip.sigmax(), waiting_time=3, reset_state=0), [2, 1]),
        (rw.DiscreteWalk.classical(nx.star_graph(2), initial_state=0), [2, 1, 1]),
        (rw.DiscreteWalk.coined(nx.star_graph(2), initial_state=1), [2, 1, 1]),
        (rw.DiscreteWalk.classical(TRAPS, initial_state=5), [0, 0, 1, 1, 1, 0]),
    ],
)
def test_long_time_averages_of_periodic_walks(walk, occupation):
    run = rw.sample_stationary(walk, ntraj=500, seeds=1)
    exact = np.divide(occupation, sum(occupation))
    assert np.all(abs(run.occupation - exact) < 4 * run.stderr + 1e-12)


def test_a_slow_turn_is_reported():
    walk = rw.DiscreteWalk((-1e-4j * qutip.sigmax()).expm(), initial_state=0)
    with pytest.warns(RuntimeWarning, match="drifts"):
        rw.sample_stationary(walk, ntraj=50, seeds=1)


@pytest.mark.parametrize("make", [rw.DiscreteWalk.classical, rw.DiscreteWalk.coined])
def test_a_period_too_short_to_reach_the_target(make):
    walk = make(nx.path_graph(9), waiting_time=4, reset_state=0, initial_state=8)

    def found(walk, target):
        run = rw.sample_first_passage(walk, target, ntraj=400, seeds=1)
        return np.isfinite(run.times).mean()

    assert found(walk, 4) == 1
    assert 0.2 < found(walk, 5) <= 1
    assert found(walk.replace(initial_state=0), 5) == 0
    assert found(walk.replace(initial_state=0, reset_map={4: 4}), 5) == 1
    assert found(walk.replace(initial_state=0, reset_map={3: 4}), 5) == 0


@pytest.mark.parametrize(
    "graph", [nx.krackhardt_kite_graph(), nx.grid_2d_graph(4, 4, periodic=True)]
)
def test_dark_states_of_a_coined_walk(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    unitary, _, arcs = plain.coined(graph)
    start, missed = np.eye(len(arcs))[9], np.array(arcs)[:, :1] != 0
    ket = np.linalg.matrix_power(missed * unitary, 2**20) @ start
    walk = rw.DiscreteWalk.coined(graph, initial_state=qutip.Qobj(start))
    run = rw.sample_first_passage(walk, 0, ntraj=500, seeds=1)
    assert ket @ ket > 0.05
    close(np.isinf(run.times).mean(), ket @ ket, 0.07)


@pytest.mark.parametrize("clock", ["chance", "period", "law"])
def test_what_a_partial_reset_conserves_is_never_detected(clock):
    x, up = qutip.sigmax(), qutip.basis(2, 0)
    walk = rw.DiscreteWalk(
        (-0.7j * (x & x)).expm(),
        reset_channel=rw.partial_reset([2, 2], {0: up}),
        initial_state=up & up,
        **CLOCKS[clock],
    )
    run = rw.sample_first_passage(walk, x * up & (up + x * up), ntraj=400, seeds=1)
    close(np.isinf(run.times).mean(), 0.5, 0.1)


def test_interference_that_lasts_just_until_the_reset():
    turn = plain.random_kraus(3, 1, 1)[0]
    shift = qutip.Qobj(turn @ np.roll(np.eye(3), 1, axis=0) @ turn.conj().T)
    walk = rw.DiscreteWalk(shift, waiting_time=1, reset_state=qutip.Qobj(turn[:, 0]))
    for period, time in (1, np.inf), (2, 2):
        run = rw.sample_first_passage(
            walk.replace(waiting_time=period), qutip.Qobj(turn[:, 2]), ntraj=20
        )
        assert set(run.times) == {time}


def test_histories():
    def events(walk, steps):
        run = rw.sample(walk, [1, 1 + steps], ntraj=300, seeds=1, options=HISTORIES)
        bare = rw.sample(walk, [1, 1 + steps], ntraj=300, seeds=1)
        close(run.occupation, bare.occupation, 0)
        return {
            event
            for h in run.histories
            for event in zip(
                h.times, h.kinds, h.sources, h.targets, h.operators, strict=True
            )
        }

    given = {"graph": nx.path_graph("abc"), "waiting_time": 1, "reset_state": "b"}
    resets = {(2, "reset", end, "b", None) for end in "ac"}
    hops = {(2, "hop", "b", end, None) for end in "ac"}
    assert events(rw.DiscreteWalk.classical(**given), 1) == hops | resets
    assert events(rw.DiscreteWalk.coined(**given), 1) == resets
    assert events(rw.DiscreteWalk(list(map(qutip.Qobj, MIXED))), 1) == {
        (2, "jump", None, None, 0),
        (2, "jump", 0, None, 2),
        (2, "jump", 1, 4, 3),
    }


def test_workers_change_nothing():
    walk = Case("coined", "chance", "map").walk
    one, two = (
        rw.sample(walk, [0, 5], ntraj=2100, seeds=1, options=options)
        for options in ({}, {"map": "parallel", "num_cpus": 2})
    )
    close([one.occupation, one.stderr], [two.occupation, two.stderr], 0)


def test_what_has_no_meaning_in_steps_is_refused():
    walk = rw.DiscreteWalk.classical(KITE, reset_state=0)
    with pytest.raises(ValueError, match=r"tlist.*whole.*1\.5"):
        rw.sample(walk, [0, 1.5], ntraj=1)
    with pytest.raises(ValueError, match="method"):
        rw.sample(walk, [0, 1], ntraj=1, method="fixed_step")
    with pytest.raises(ValueError, match="flights"):
        rw.sample_stationary(walk, ntraj=1, options={"flights": "squaring"})
    with pytest.raises(ValueError, match="detector"):
        rw.sample_first_passage(walk, 1, ntraj=1, detector=rw.Sink(1))
    with pytest.raises(rw.TooLargeError):
        rw.sample(walk, [0, 10**9], ntraj=1)
