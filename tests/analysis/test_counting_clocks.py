"""Counting under laws and in steps: against clocks made of states, and closed forms."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.optimize
from oracle import close
from scipy import stats

import qutip_resetwalk as rw

RW, DW = rw.ResetWalk, rw.DiscreteWalk
H = qutip.rand_herm(4, 1, seed=1)
BATHS = [0.8 * qutip.destroy(4), 0.5 * qutip.projection(4, 3, 1)]
KET = qutip.rand_ket(4, seed=2)
TILTS = [-1.5, -0.2, 0.01, 1]
ONE = np.eye(16)
SLOW = RW.from_operators(
    qutip.Qobj([[0, 1, 0.1], [1, 0, 0], [0.1, 0, 0]]),
    [2 * qutip.projection(3, 0, 1)],
    reset_state=0,
)


def sandwiched(operators, weights, s):
    pairs = zip(operators, weights, strict=True)
    return sum(np.exp(s * w) * qutip.sprepost(k, k.dag()).full() for k, w in pairs)


def kraus_to(kets):
    return [ket * qutip.basis(4, n).dag() for n, ket in enumerate(kets)]


PARTIAL = [qutip.Qobj(k.full()) for k in rw.partial_reset([2, 2], {0: qutip.basis(2)})]
COSTS = {0: 0.5, 1: -1, 3: 2}
# The arguments of the walk, the weights of its resets, their K, and the weight of each.
RESETS = {
    "state": ({"reset_state": KET}, 0.7, kraus_to([KET] * 4), [0.7] * 4),
    "cost": ({"reset_state": KET}, COSTS, kraus_to([KET] * 4), [0.5, -1, 0, 2]),
    "map": (
        {"reset_state": KET, "reset_map": {1: 2}, "initial_state": 3},
        COSTS,
        kraus_to([KET, qutip.basis(4, 2), KET, KET]),
        [0.5, -1, 0, 2],
    ),
    "channel": (
        {"reset_channel": PARTIAL, "initial_state": 3},
        [-0.5, 1],
        PARTIAL,
        [-0.5, 1],
    ),
}


def agrees(found, scgf, tilts=TILTS, step=5e-3):
    values = [scgf(k * step) for k in (-2, -1, 1, 2)]
    mean = np.dot(values, [1, -8, 8, -1]) / 12 / step
    variance = np.dot(values, [-1, 16, 16, -1]) / 12 / step**2
    close([found.mean, found.variance], [mean, variance], 1e-7)
    close(found.scgf(tilts), [scgf(s) for s in tilts], 1e-9)


def log_radius(matrix):
    return np.log(np.abs(np.linalg.eigvals(matrix)).max())


@pytest.mark.parametrize("clock", ["rate", "period", "erlang"])
@pytest.mark.parametrize("kind", RESETS)
def test_a_flow_under_each_clock(kind, clock):
    given, resets, kraus, costs = RESETS[kind]
    timing = {
        "rate": {"reset_rate": 0.6},
        "period": {"waiting_time": 1.3},
        "erlang": {"waiting_time": stats.gamma(3, scale=1 / 0.6)},
    }[clock]

    def scgf(s):
        free = qutip.liouvillian(H, BATHS).full() - sandwiched(BATHS, [0, 0], 0)
        free += sandwiched(BATHS, [1, -0.4], s)
        reset = sandwiched(kraus, costs, s)
        if clock == "period":
            return log_radius(reset @ scipy.linalg.expm(1.3 * free)) / 1.3
        stages = np.eye(3 if clock == "erlang" else 1)
        whole = np.kron(stages, free - 0.6 * ONE)
        whole += 0.6 * np.kron(np.eye(len(stages), k=-1), ONE)
        whole += 0.6 * np.kron(np.outer(stages[0], stages[-1]), reset)
        return np.linalg.eigvals(whole).real.max()

    walk = RW.from_operators(H, BATHS, **given, **timing)
    agrees(rw.counting(walk, c_ops=[1, -0.4], resets=resets), scgf)


@pytest.mark.parametrize("clock", ["chance", "period", "values", "geom"])
@pytest.mark.parametrize("kind", RESETS)
def test_steps_under_each_clock(kind, clock):
    given, resets, kraus, costs = RESETS[kind]
    turn, seen = (-1j * H).expm(), qutip.qdiags([0.6, 0, 1, 0.8], 0)
    step = [turn * seen, turn * qutip.qdiags([0.8, 1, 0, 0.6], 0)]
    chances = np.full(4, 0.3) if kind == "channel" else np.array([0.3, 0, 1, 0.1])
    timing = {
        "chance": {"reset_probability": chances},
        "period": {"waiting_time": 3},
        "values": {"waiting_time": stats.randint(2, 5)},
        "geom": {"waiting_time": stats.geom(0.3)},
    }[clock]
    # The chance that the clock rings after each step; its last stage repeats.
    rings = {"period": [0, 0, 1], "values": [0, 1 / 3, 1 / 2, 1], "geom": [0.3]}

    def scgf(s):
        moved, reset = sandwiched(step, [1, -0.4], s), sandwiched(kraus, costs, s)
        if clock == "chance":
            spared, taken = (np.sqrt(np.kron(q, q)) for q in (1 - chances, chances))
            return log_radius(moved * spared + reset * taken)
        ring, stages = np.array(rings[clock]), np.eye(len(rings[clock]))
        onward = np.eye(len(ring), k=-1) + np.outer(stages[-1], stages[-1])
        whole = np.kron(onward * (1 - ring), moved)
        return log_radius(whole + np.kron(np.outer(stages[0], ring), reset @ moved))

    walk = DW(step, **given, **timing)
    agrees(rw.counting(walk, c_ops=[1, -0.4], resets=resets), scgf)


@pytest.mark.parametrize("size", [9, 300])
@pytest.mark.parametrize("in_steps", [False, True])
def test_the_current_around_a_ring_is_that_of_a_free_walk(size, in_steps):
    ring, arcs = nx.cycle_graph(size), {(n, (n + 1) % size): 1 for n in range(size)}
    arcs |= {(v, u): -1 for u, v in arcs}
    given = {"waiting_time": 5, "reset_state": 0}
    walk = DW.classical(ring, **given) if in_steps else RW(ring, epsilon=1, **given)
    found = rw.counting(walk, hops=arcs, resets=2)
    close([found.mean, found.variance], [0.4, 1], 1e-11)
    free = np.log(np.cosh(0.7)) if in_steps else np.cosh(0.7) - 1
    close(found.scgf(0.7), free + 0.4 * 0.7, 1e-11)


@pytest.mark.parametrize("shape", [0.3, 1, 2.5, 40])
def test_the_resets_of_a_gamma_law(shape):
    walk = RW(nx.path_graph(3), epsilon=1, waiting_time=stats.gamma(shape, scale=2))
    found = pickle.loads(pickle.dumps(rw.counting(walk, resets=1)))
    close([found.mean, found.variance], [1 / 2 / shape, 1 / 2 / shape**2], 1e-10)
    tilts = np.array([-100, -20, -3, -0.1, 0.5, 4])
    np.testing.assert_allclose(found.scgf(tilts), np.expm1(tilts / shape) / 2, 1e-8)


def test_a_slow_level_makes_the_rarest_waits_count():
    found = rw.counting(SLOW.replace(waiting_time=stats.gamma(2, scale=5)), c_ops=1)
    (jump,), stages = SLOW.c_ops, np.eye(2)
    reset = np.outer(np.eye(9)[0], np.eye(3).ravel())

    def scgf(s):
        free = SLOW.liouvillian().full() + np.expm1(s) * sandwiched([jump], [0], 0)
        whole = np.kron(stages, free) + 0.2 * np.kron([[-1, 0], [1, -1]], np.eye(9))
        whole += 0.2 * np.kron([[0, 1], [0, 0]], reset)
        return np.linalg.eigvals(whole).real.max()

    agrees(found, scgf, [-8, -1, -0.3, 3], 1e-3)


@pytest.mark.parametrize(
    "law",
    [stats.pareto(2.5), stats.lognorm(1), stats.weibull_min(0.7)],
    ids=["a", "b", "c"],
)
def test_under_a_heavy_tail_few_resets_cost_nothing(law):
    found = rw.counting(SLOW.replace(waiting_time=law), resets=1)
    close(
        [found.mean, found.variance],
        [1 / law.mean(), law.var() / law.mean() ** 3],
        1e-7,
    )
    close(found.scgf([-3, -0.01]), 0, 1e-12)
    theta = found.scgf(0.5)
    close(law.expect(lambda t: np.exp(0.5 - theta * t), epsabs=1e-12), 1, 1e-9)


def test_under_a_heavy_tail_the_walk_without_resets_can_lead():
    found = rw.counting(SLOW.replace(waiting_time=stats.pareto(2.5)), c_ops=1)
    close(found.scgf([-2, -0.5]), rw.counting(SLOW, c_ops=1).scgf([-2, -0.5]), 1e-12)


def test_an_exponential_tail_can_end_the_roots():
    # E exp(−θ τ) = exp(1 − √(1 + 2 θ)) stays finite where it ends, at θ = −1/2.
    walk = RW(nx.path_graph(2), epsilon=1, waiting_time=stats.invgauss(1))
    tilts = np.array([-4, -1.01, -0.99, -0.5, 2])
    exact = (np.maximum(1 + tilts, 0) ** 2 - 1) / 2
    close(rw.counting(walk, resets=1).scgf(tilts), exact, 1e-9)


def test_a_tail_that_falls_faster_than_any_exponential():
    walk = DW.classical(nx.path_graph(3), waiting_time=stats.poisson(2, loc=1))
    found = rw.counting(walk, resets=1)
    for s in -200, -5, 3:
        exact = scipy.optimize.brentq(lambda x, s=s: s - x + 2 * np.expm1(-x), -9, 9)
        close(found.scgf(s), exact, 1e-9)


def test_waits_of_infinite_variance():
    walk = RW(nx.path_graph(2), epsilon=1, waiting_time=stats.pareto(1.5))
    found = rw.counting(walk, resets=1)
    close(found.mean, 1 / 3, 1e-9)
    assert found.variance == np.inf
    with pytest.raises(rw.ConvergenceError, match="infinite variance"):
        rw.counting(walk, hops=1)
    with pytest.raises(ValueError, match="finite mean"):
        rw.counting(walk.replace(waiting_time=stats.pareto(0.5)), resets=1)


def test_a_start_that_no_reset_returns_to_can_lead():
    graph = nx.DiGraph([("a", "b"), ("b", "a"), ("c", "d"), ("d", "c")])
    walk = RW(
        graph, epsilon=1, waiting_time=stats.expon(), reset_state="c", initial_state="a"
    )
    found = rw.counting(walk, hops={("a", "b"): 1, ("b", "a"): 1})
    close([found.mean, found.variance], 0, 1e-12)
    close(found.scgf([-1, 0.5, 2]), [0, 0, np.expm1(2) - 1], 1e-10)


def test_a_state_that_the_period_never_prepares_plays_no_part():
    graph = nx.DiGraph([(0, 1), (1, 0), (2, 2)])
    walk = DW.classical(graph, waiting_time=2, reset_state=0, reset_map={1: 2, 2: 2})
    found = rw.counting(walk, resets={0: 1, 2: 5})
    close([found.mean, found.variance, found.scgf(1)], [0.5, 0, 0.5], 1e-12)


@pytest.mark.parametrize("s", [-200, -20, -1e-9, 3, 200])
def test_every_step_counts_once(s):
    walk = DW.classical(nx.lollipop_graph(3, 2), reset_probability=0.2, reset_state=0)
    found = rw.counting(walk, hops=1, resets=1)
    close([found.mean, found.variance], [1, 0], 1e-12)
    assert found.scgf(s) == pytest.approx(s, rel=1e-10)


def test_the_resets_of_a_coined_walk_cost_by_node():
    walk = DW.coined(nx.cycle_graph(5), reset_probability=0.2, reset_state=0)
    there = rw.stationary(walk).occupation[1]
    close(rw.counting(walk, resets={1: 3}).mean, 3 * 0.2 * there, 1e-12)
    # One step leads to either neighbour.
    found = rw.counting(
        walk.replace(reset_probability=0, waiting_time=1), resets={1: 3}
    )
    close([found.mean, found.variance], [1.5, 2.25], 1e-12)


def test_bad_arguments():
    chain, coined = DW.classical(nx.path_graph(3)), DW.coined(nx.path_graph(3))
    channel = RW.from_operators(H, reset_channel=PARTIAL, initial_state=0, reset_rate=1)
    whole = channel.replace(reset_channel=qutip.kraus_to_super(PARTIAL))
    split = RW(nx.empty_graph(2), waiting_time=1, reset_map={0: 0, 1: 1})
    refusals = [
        ("hops must be 0 for a quantum step", coined, {"hops": 1}),
        ("c_ops must be 0", chain, {"c_ops": 1}),
        ("each key of resets must be a node", chain, {"resets": {7: 1}}),
        (r"resets\[1\] must be a finite", chain, {"resets": {1: np.inf}}),
        ("only a reset_channel takes a list", chain, {"resets": [1, 2, 3]}),
        ("each of the 2 Kraus", channel, {"resets": [1, 2, 3]}),
        ("one for each Kraus", channel, {"resets": {0: 1}}),
        ("given as a list", whole, {"resets": [1, 2]}),
        ("unique", split, {"resets": 1}),
    ]
    for message, walk, weights in refusals:
        with pytest.raises((ValueError, TypeError), match=message):
            rw.counting(walk, **weights)


@pytest.mark.parametrize("timing", [{"reset_probability": 0.3}, {"waiting_time": 3}])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_circuit_counts_like_its_whole_step(timing, is_noisy):
    pair, one = qutip.rand_unitary([2, 2], seed=1), qutip.qeye(2)
    last = [qutip.fock_dm(2, 0), qutip.destroy(2)] if is_noisy else [qutip.sigmax()]
    given = {"reset_state": qutip.basis([2, 2]), **timing}
    circuit = DW.circuit([2, 2], [(pair, (0, 1)), (last, 1)], **given)
    whole = DW([(one & k) * pair for k in last], **given)
    costs = dict(zip(circuit.nodes, [0, 1, 2, -1], strict=True))
    found = rw.counting(circuit, resets=costs)
    agrees(found, rw.counting(whole, resets=costs).scgf)
    if "reset_probability" in timing:
        slopes = [rw.gradient(rw.stationary(w), w.nodes[0]) for w in (circuit, whole)]
        close(slopes[0].reset_probability, slopes[1].reset_probability, 1e-10)


def test_an_edge_that_only_the_longest_waits_reach():
    walk, arcs = RW(nx.path_graph(60), epsilon=1, reset_state=0), {(50, 51): 1}
    arcs[51, 50] = 1
    found = rw.counting(walk.replace(waiting_time=stats.expon(scale=4)), hops=arcs)
    poisson = rw.counting(walk.replace(reset_rate=0.25), hops=arcs)
    assert found.mean == pytest.approx(poisson.mean, rel=1e-8, abs=0)
    assert found.variance == pytest.approx(poisson.variance, rel=1e-8, abs=0)
    close(found.scgf([0.1, 2]), poisson.scgf([0.1, 2]), 1e-10)
