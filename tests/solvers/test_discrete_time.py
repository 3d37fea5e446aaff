"""Walks in discrete time, against dense powers of their definitions."""

import pickle
from dataclasses import dataclass
from functools import cache

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.stats
import steps_oracle as oracle

import qutip_resetwalk as rw

KITE, RING = nx.krackhardt_kite_graph(), nx.cycle_graph(20)
SMALL = nx.DiGraph()
SMALL.add_nodes_from(range(4))
SMALL.add_weighted_edges_from([(0, 1, 2), (1, 0, 1), (1, 1, 3), (1, 2, 1), (2, 3, 1)])
SMALL.add_weighted_edges_from([(3, 0, 1), (2, 0, 2)])
LAW = scipy.stats.rv_discrete(values=([2, 3, 6], [0.2, 0.5, 0.3]))()
CLOCKS = {
    "none": {},
    "even": {"reset_probability": 0.2},
    "uneven": {"reset_probability": [0.1, 0.5, 0.3, 0.2]},
    "partial": {"reset_probability": [0, 1, 0.3, 0]},
    "period": {"waiting_time": 4},
    "law": {"waiting_time": LAW},
}
CASES = [
    (step, clock, reset)
    for step in ("classical", "coined", "unitary", "channel")
    for clock in CLOCKS
    for reset in ("state", "map", "channel")
    if (clock != "none" or reset == "state")
    and (reset != "channel" or clock not in ("uneven", "partial"))
]


@dataclass
class Case:
    walk: rw.DiscreteWalk
    sites: np.ndarray
    step: np.ndarray
    reset: np.ndarray
    start: np.ndarray
    waits: np.ndarray

    def follow(self, count, target=None):
        return oracle.follow(
            self.step, self.reset, self.start, count, waits=self.waits, target=target
        )

    def on_nodes(self, states):
        populations = np.diagonal(states, axis1=-2, axis2=-1).real
        return populations @ np.eye(4)[self.sites]


@cache
def case(step, clock, reset):
    sites, kets = np.arange(4), np.eye(4)
    if step == "coined":
        unitary, kets, arcs = oracle.coined(SMALL, [3])
        kraus, sites = [unitary], np.array([u for u, _ in arcs])
    elif step == "classical":
        kraus = oracle.hops(SMALL)
    else:
        kraus = oracle.random_kraus(4, 1 if step == "unitary" else 2, 5)
    size = len(sites)
    start, sigma = oracle.random_ket(size, 1), oracle.random_ket(size, 2)
    given = {"initial_state": qutip.Qobj(start), **CLOCKS[clock]}
    states = [np.outer(sigma, sigma.conj())] * size
    if reset == "map":
        given["reset_map"] = {1: 0, 2: {1: 1, 3: 1}}
        special = {1: kets * [1, 0, 0, 0] @ kets.T, 2: kets * [0, 0.5, 0, 0.5] @ kets.T}
        states = [special.get(site, states[0]) for site in sites]
    resets = oracle.preparing(states)
    if reset == "channel":
        given["reset_channel"] = [*map(qutip.Qobj, oracle.random_kraus(size, 2, 3))]
        resets = oracle.channel(oracle.random_kraus(size, 2, 3))
    else:
        given["reset_state"] = qutip.Qobj(sigma)
    if step == "coined":
        walk = rw.DiscreteWalk.coined(SMALL, marked=[3], **given)
    elif step == "classical":
        walk = rw.DiscreteWalk.classical(SMALL, **given)
    else:
        walk = rw.DiscreteWalk([*map(qutip.Qobj, kraus)], **given)
    q = np.broadcast_to(given.get("reset_probability", 0), 4)[sites]
    waits = {"period": np.eye(5)[4], "law": LAW.pmf(np.arange(7))}.get(clock, ())
    stepping = oracle.with_probability(oracle.channel(kraus), resets, q)
    return Case(walk, sites, stepping, resets, np.outer(start, start.conj()), waits)


def limit(matrix, vector):
    """The average of all powers of the matrix, on the vector."""
    left, sizes, right = np.linalg.svd(matrix - np.eye(len(matrix)))
    fixed, kept = right[sizes < 1e-10].conj().T, left[:, sizes < 1e-10].conj().T
    return fixed @ np.linalg.solve(kept @ fixed, kept @ vector)


@pytest.mark.parametrize("names", CASES, ids="-".join)
def test_the_stationary_state_and_the_evolution(names):
    model = case(*names)
    walk, size = model.walk, len(model.sites)
    operator = oracle.random_kraus(size, 1, 9)[0]
    times = [0, 1, 1, 2, 4, 5, 12, 13]
    states = model.follow(13)[0][times]
    found = rw.evolve(walk, times, e_ops=qutip.Qobj(operator))
    assert np.allclose(
        found.expect[0], np.einsum("tab,ba->t", states, operator), 0, 1e-12
    )
    assert np.allclose(
        rw.evolve(walk, times).occupation, model.on_nodes(states), 0, 1e-12
    )

    cycle, ages = model.step, [np.eye(size**2)]
    if len(model.waits):
        powers = [
            np.linalg.matrix_power(model.step, n) for n in range(len(model.waits))
        ]
        cycle = model.reset @ np.tensordot(model.waits, powers, 1)
        ages = [model.waits[n + 1 :].sum() * power for n, power in enumerate(powers)]
    rho = (sum(ages) @ limit(cycle, model.start.ravel())).reshape(size, size)
    rho /= rho.trace()
    result = rw.stationary(walk, e_ops=qutip.Qobj(operator))
    off = np.abs(result.occupation - model.on_nodes(rho)).sum()
    assert off < result.stats["error"] + 1e-13 < 1e-9
    assert result.expect[0] == pytest.approx((operator @ rho).trace(), abs=1e-11)
    assert np.allclose(rw.stationary(walk).state.full(), rho, 0, 1e-11)


@pytest.mark.parametrize("target", ["nodes", "ket"])
@pytest.mark.parametrize("names", CASES, ids="-".join)
def test_a_search(names, target):
    model = case(*names)
    given, projector = [2, 3], np.diag(1.0 * (model.sites > 1))
    if target == "ket":
        ket = oracle.random_ket(len(model.sites), 4)
        given, projector = qutip.Qobj(ket), np.outer(ket, ket.conj())
    count = 2500 if names[:2] == ("coined", "partial") else 800
    states, chances = model.follow(count, projector)
    result, steps = rw.first_passage(model.walk, given), np.arange(count + 1)
    times = steps[[0, 1, 2, 4, 4, 9]]
    assert np.allclose(result.density(times), chances[times], 0, 1e-13)
    assert np.allclose(result.survival(times), 1 - chances.cumsum()[times], 0, 1e-13)
    assert np.allclose(
        result.occupation(times), model.on_nodes(states[times]), 0, 1e-13
    )
    if names[:2] == ("coined", "none") and target == "ket":
        assert result.mean == np.inf  # U is degenerate, and one ket sees too little.
        return
    assert chances[-20:].sum() < 1e-11
    assert result.probability == pytest.approx(chances.sum(), abs=1e-9)
    mean = steps @ chances / chances.sum()
    assert result.conditional_mean == pytest.approx(mean, rel=1e-8)
    if chances.sum() > 1 - 1e-8:
        assert result.mean == result.conditional_mean
        assert result.variance == pytest.approx(steps**2 @ chances - mean**2, rel=1e-6)
    if names[1] == "even":
        assert result.mean_resets == pytest.approx(0.2 * mean, rel=1e-8)
    if names[1] == "period":
        resets = (1 - chances.cumsum())[4::4].sum()
        assert result.mean_resets == pytest.approx(resets, rel=1e-8)
    if target == "nodes":
        assert list(result.by_target) == [2, 3]
        assert sum(result.by_target.values()) == pytest.approx(result.probability)


@pytest.mark.parametrize("step", ["classical", "coined", "unitary", "channel"])
def test_all_methods_agree(step):
    walk = case(step, "even", "state").walk
    searches = ["steps", "direct"] + ["schur", "dense"] * (
        step in ("coined", "unitary")
    )
    found = [rw.first_passage(walk, [2, 3], method=name) for name in searches]
    assert [each.stats["method"] for each in found] == searches
    for each in found[1:]:
        assert each.variance == pytest.approx(found[0].variance, rel=1e-10)
        assert each.by_target == pytest.approx(found[0].by_target, rel=1e-10)
    first, second = (rw.stationary(walk, method=name) for name in ("steps", "direct"))
    assert np.allclose(first.state.full(), second.state.full(), 0, 1e-12)
    first, second = (
        rw.evolve(walk, [3, 4, 40], method=name, options={"store_states": True})
        for name in ("steps", "squaring")
    )
    assert np.allclose(first.states[1].full(), second.states[1].full(), 0, 1e-12)
    assert np.allclose(first.occupation, second.occupation, 0, 1e-12)


def test_classical_steps_on_a_ring():
    walk = rw.DiscreteWalk.classical(RING, reset_probability=0.1, reset_state=0)
    found = rw.first_passage(walk, 3)
    assert (found.mean, found.variance) == pytest.approx((30.55524835, 952.50060890))
    assert rw.first_passage(walk, 0).mean == pytest.approx(4.35813547, abs=1e-8)
    best = rw.optimal_reset(walk, 3, protocol="sharp")
    assert (best.walk.waiting_time, best.mean) == (5, pytest.approx(152 / 7))
    assert pickle.loads(pickle.dumps(found)).density([3])[0] == pytest.approx(0.45**3)


def test_a_flip():
    walk = rw.DiscreteWalk(qutip.sigmax(), reset_probability=0.5, reset_state=0)
    assert rw.stationary(walk).occupation == pytest.approx([2 / 3, 1 / 3], abs=1e-14)
    unreset = walk.replace(reset_probability=0)
    assert rw.stationary(unreset).occupation == pytest.approx([0.5, 0.5], abs=1e-12)
    found = rw.first_passage(unreset, 0)
    assert (found.mean, found.variance) == pytest.approx((2, 0), abs=1e-12)


def test_a_coined_walk_on_the_kite():
    walk = rw.DiscreteWalk.coined(KITE, reset_probability=0.1, reset_state=0)
    occupation = rw.stationary(walk).occupation
    assert occupation[[0, 9]] == pytest.approx([0.22694404, 0.01476609], abs=1e-8)
    assert rw.first_passage(walk, 9).mean == pytest.approx(62.44503325, abs=1e-8)
    marked = rw.DiscreteWalk.coined(KITE, marked=[2], initial_state=5)
    assert rw.evolve(marked, [0, 7]).occupation[1, 2] == pytest.approx(
        0.06748332, abs=1e-8
    )


def test_pagerank():
    graph = nx.scale_free_graph(60, seed=1)
    graph.add_edges_from((n, n) for n in graph if not graph.out_degree(n))
    walk = rw.DiscreteWalk.classical(graph, reset_probability=0.15)
    expected = nx.pagerank(graph, tol=1e-14, max_iter=1000)
    assert rw.stationary(walk).as_dict() == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("graph", [nx.cycle_graph(12), nx.grid_2d_graph(4, 4), KITE])
def test_a_degenerate_unitary_has_its_average_and_its_dark_states(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    unitary, kets, arcs = oracle.coined(graph)
    walk = rw.DiscreteWalk.coined(graph, reset_state=1)
    levels, vectors = np.linalg.eig(unitary)
    sites, mean, seen = np.array([u for u, _ in arcs]), 0, 0
    for level in np.unique(levels.round(8) + 0):
        space = np.linalg.qr(vectors[:, np.abs(levels - level) < 1e-7])[0]
        part = space @ (space.conj().T @ kets[:, 1])
        mean += np.bincount(sites, np.abs(part) ** 2)
        bright, sizes, _ = np.linalg.svd(space @ space[sites == 5].conj().T, False)
        seen += np.linalg.norm(bright[:, sizes > 1e-9].conj().T @ part) ** 2
    assert np.allclose(rw.stationary(walk).occupation, mean, 0, 1e-10)
    found = rw.first_passage(walk, 5)
    assert found.probability == pytest.approx(seen, abs=1e-9)
    assert np.isinf(found.mean) == (seen < 1 - 1e-9)


@pytest.mark.parametrize("clock", [{}, {"reset_probability": 0.3}, {"waiting_time": 9}])
def test_a_dark_reset_state_is_never_found(clock):
    ring = qutip.Qobj(nx.to_numpy_array(nx.cycle_graph(6)))
    odd = qutip.basis(6, 1) - qutip.basis(6, 5)
    walk = rw.DiscreteWalk((-0.7j * ring).expm(), reset_state=odd, **clock)
    found = rw.first_passage(walk, 0)
    assert (found.probability, found.mean) == (0, np.inf)
    assert not rw.optimal_reset(walk, 0).helps


@pytest.mark.parametrize("mapped", [None, {2: 7}])
def test_a_coined_walk_that_only_some_nodes_reset(mapped):
    given = {"reset_probability": {2: 0.5, 8: 0.3}, "reset_map": mapped}
    walk = rw.DiscreteWalk.coined(KITE, reset_state=8, **given)
    found, direct = (rw.first_passage(walk, 0, method=m) for m in ("auto", "direct"))
    assert found.stats["method"] == "dense"
    assert found.probability == pytest.approx(direct.probability, rel=1e-9)
    assert found.conditional_mean == pytest.approx(direct.conditional_mean, rel=1e-9)
    assert found.variance == pytest.approx(direct.variance, rel=1e-9)
    unitary = qutip.Qobj(oracle.random_kraus(25, 1, 0)[0])
    walk = rw.DiscreteWalk(unitary, reset_state=8, **given)
    found, direct = (rw.stationary(walk, method=m) for m in ("auto", "direct"))
    assert found.stats["method"] == "steps"
    assert np.allclose(found.state.full(), direct.state.full(), 0, 1e-11)


def test_a_walker_is_found_before_it_can_pass_into_a_trap():
    path = nx.DiGraph([(0, 0), (0, 1), (1, 2)])
    walk = rw.DiscreteWalk.classical(path, reset_state=0)
    assert rw.first_passage(walk, 1).mean == pytest.approx(2)
    assert rw.first_passage(walk.replace(initial_state=1), 1).probability == 0
    assert rw.first_passage(walk.replace(waiting_time=1), 2).probability == 0
    flips = rw.DiscreteWalk(
        qutip.sigmax(), initial_state=0, waiting_time=1, reset_channel=qutip.sigmax()
    )
    assert rw.first_passage(flips, 0).probability == 0


def test_rounding_in_a_step_opens_no_trap():
    turn = qutip.Qobj([[1, np.cos(np.pi / 2)], [-np.cos(np.pi / 2), 1]])
    measured = [qutip.fock_dm(2, n) * turn for n in range(2)]
    walk = rw.DiscreteWalk(measured, reset_state=0)
    assert rw.first_passage(walk, 0).mean == pytest.approx(1)
    assert rw.first_passage(walk, 1).probability == 0


def test_rounding_in_a_subspace_is_no_way_out_of_it():
    h, kraus = 0.5**0.5, np.zeros((2, 5, 5))
    kraus[0, :, 3:] = [[0.5, -h], [0, 0], [h, 0], [0, 0], [0.5, h]]
    kraus[0, [1, 3], [1, 0]], kraus[1, [0, 3], 2] = 1, h
    walk = rw.DiscreteWalk([*map(qutip.Qobj, kraus)], reset_state=0)
    ket = np.array([-h, 0, h, 0, 0])
    step, start = oracle.channel(kraus), np.diag(np.eye(5)[0])
    chances = oracle.follow(step, 0, start, 400, target=np.outer(ket, ket))[1]
    mean = rw.first_passage(walk, qutip.Qobj(ket)).mean
    assert mean == pytest.approx(np.arange(401) @ chances)


def test_a_reset_at_every_step():
    for make in rw.DiscreteWalk.classical, rw.DiscreteWalk.coined:
        walk = make(
            KITE, reset_probability=1, reset_state={0: 1, 9: 3}, initial_state=4
        )
        assert rw.stationary(walk).as_dict()[9] == pytest.approx(0.75)
        found = rw.first_passage(walk, 0)
        assert (found.mean, found.variance) == pytest.approx((4, 12))


def test_a_rare_detection_keeps_its_digits():
    path = nx.DiGraph(nx.path_graph(61).edges)
    walk = rw.DiscreteWalk.classical(path, reset_probability=0.5, reset_state=0)
    assert rw.first_passage(walk, 60).mean == pytest.approx(2.0**61 - 2, rel=1e-9)


@pytest.mark.parametrize("clock", ["even", "uneven", "period", "law"])
@pytest.mark.parametrize("step", ["classical", "coined"])
def test_the_tail_of_a_search_keeps_its_digits(step, clock):
    model = case(step, clock, "map")
    states, chances = model.follow(800, np.diag(1.0 * (model.sites > 1)))
    result, late = rw.first_passage(model.walk, [2, 3]), [797, 800]
    left = model.on_nodes(states[late]).sum(axis=1)
    assert left.max() < 1e-20
    assert result.survival(late) == pytest.approx(left, rel=1e-9, abs=0)
    assert result.density(late) == pytest.approx(chances[late], rel=1e-9, abs=0)


@pytest.mark.parametrize("chance", [0.3, 1])
def test_resets_of_a_large_coined_walk_onto_the_target(chance):
    ring = nx.cycle_graph(300)
    walk = rw.DiscreteWalk.coined(
        ring, reset_probability=chance, reset_state=0, initial_state=150
    )
    steps = np.arange(20)
    unreset = (1 - chance) ** steps
    result = rw.first_passage(walk, 0)
    assert result.survival(steps) == pytest.approx(unreset, abs=1e-14)
    assert result.density(steps)[1:] == pytest.approx(-np.diff(unreset), abs=1e-14)
    assert rw.evolve(walk, steps).occupation[1:, 0] == pytest.approx(chance, abs=1e-14)


def test_late_times():
    walk = rw.DiscreteWalk.classical(nx.cycle_graph(4), reset_state=0)
    late = rw.evolve(walk, [0, 10**12, 10**12 + 1]).occupation[1:]
    assert np.allclose(late, [[0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5]], 0, 1e-12)
    assert rw.stationary(walk).occupation == pytest.approx([0.25] * 4)
    coined = rw.DiscreteWalk.coined(KITE, reset_probability=0.1, reset_state=0)
    assert rw.evolve(coined, [0, 10**9]).occupation[1, 0] == pytest.approx(0.22694404)
    periodic = coined.replace(reset_probability=0, waiting_time=10)
    first, later = rw.evolve(periodic, [0, 3, 10**9 + 3]).occupation[1:]
    assert np.allclose(first, later, 0, 1e-14)
    rarely = periodic.replace(waiting_time=200)  # One step before a reset is not at it.
    first, later = rw.evolve(rarely, [0, 199, 8 * 10**15 + 199]).occupation[1:]
    assert np.allclose(first, later, 0, 1e-14)
    with pytest.raises(rw.ConvergenceError, match="stationary"):
        rw.evolve(coined.replace(reset_probability=0), [0, 10**9])


def test_a_hub_needs_no_more_memory_than_its_edges(monkeypatch):
    monkeypatch.setattr(rw.limits, "memory", 2e7)
    walk = rw.DiscreteWalk.coined(
        nx.star_graph(5000), reset_probability=0.3, reset_state=0
    )
    assert rw.stationary(walk).occupation[0] == pytest.approx(1 / 1.7, abs=1e-12)
    # Each return to the hub reflects what the probe has left about the even state.
    assert rw.first_passage(walk, 0).mean == pytest.approx(1.7, abs=1e-10)
    with pytest.raises(rw.TooLargeError):
        _ = walk.channel


@pytest.mark.parametrize(
    ("step", "reset"),
    [
        ("classical", "map"),
        ("classical", "channel"),
        ("coined", "state"),
        ("coined", "map"),
    ],
)
def test_the_best_resets(step, reset):
    graph = nx.lollipop_graph(3 if step == "classical" else 5, 2)
    target, plain = len(graph) - 1, getattr(rw.DiscreteWalk, step)(graph)
    given = {"initial_state": target - 2}
    if reset == "channel":
        ket = plain.ket(target - 2)
        kraus = [
            0.9**0.5 * ket * qutip.basis(len(ket.full()), n).dag()
            for n in range(len(ket.full()))
        ]
        given["reset_channel"] = [*kraus, 0.1**0.5 * qutip.qeye(len(ket.full()))]
    else:
        given["reset_state"] = target - 2
        given["reset_map"] = {0: target - 1} if reset == "map" else None
    walk = plain.replace(**given)

    def mean(**resets):
        return rw.first_passage(walk.replace(**resets), target).mean

    best = rw.optimal_reset(walk, target)
    assert best.mean == pytest.approx(rw.first_passage(best.walk, target).mean)
    assert best.mean <= min(mean(reset_probability=q) for q in np.linspace(0, 0.9, 7))
    assert best.speedup == pytest.approx(mean() / best.mean)
    best = rw.optimal_reset(walk, target, protocol="sharp")
    assert best.mean == pytest.approx(min(mean(waiting_time=n) for n in range(1, 25)))
    assert f"waiting_time={best.walk.waiting_time}" in str(best)


def test_the_best_probability_may_be_1():
    walk = rw.DiscreteWalk.classical(RING, reset_state=3, initial_state=10)
    best = rw.optimal_reset(walk, 3)
    assert (best.walk.reset_probability, best.mean) == (1, pytest.approx(1))


WALK = rw.DiscreteWalk.classical(KITE, reset_probability=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rw.evolve(WALK, [0, 0.5]), "tlist must hold whole numbers"),
        (lambda: rw.first_passage(WALK, 1).density([1.5]), "tlist must hold whole"),
        (
            lambda: rw.first_passage(WALK, 1, detector=rw.Sink(1)),
            "detector must be None",
        ),
        (lambda: rw.first_passage(WALK, 1, loss=0.1), "loss must be 0"),
        (lambda: rw.optimal_reset(WALK, 1, dead_time=0.5), "whole numbers"),
        (lambda: rw.evolve(WALK, [0, 1], method="polynomial"), "method must be"),
        (lambda: rw.stationary(WALK, method="spectral"), "spectral"),
    ],
)
def test_what_has_no_meaning_in_steps_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
