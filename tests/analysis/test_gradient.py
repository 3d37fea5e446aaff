"""Gradients against differences of plain dense solves."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import close

import qutip_resetwalk as rw

RW, SIZE = rw.ResetWalk, 5
GRAPH = nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 3), (3, 4), (4, 0), (3, 1), (2, 2)])
KET, CHIRAL = qutip.rand_ket(SIZE, seed=1), qutip.rand_herm(SIZE, 1, seed=2)
CHANGE, OBSERVABLE = (qutip.rand_herm(SIZE, 1, seed=seed) for seed in (3, 4))
RATES = np.linspace(0.1, 0.5, SIZE)
QUANTUM = {"epsilon": 0.3, "hamiltonian": CHIRAL, "reset_state": KET}
WALKS = {
    "even": {**QUANTUM, "reset_rate": 0.3},
    "uneven": {**QUANTUM, "reset_rate": RATES, "initial_state": 1},
    "no resets": QUANTUM,
    "no hops": {**QUANTUM, "epsilon": 0, "reset_rate": 0.3},
    "feedback": {**QUANTUM, "reset_rate": RATES, "reset_map": {2: 0}},
    "operators": {**QUANTUM, "reset_rate": 0.2, "c_ops": qutip.destroy(SIZE)},
    "operators alone": {**QUANTUM, "c_ops": qutip.destroy(SIZE)},
    "classical": {"epsilon": 1, "reset_rate": RATES, "reset_state": KET},
    "classical, no resets": {"epsilon": 1, "reset_state": KET},
}


def node(n, m=None):
    return qutip.projection(SIZE, n, n if m is None else m)


def slope(value, change, step=1e-4):
    """A difference of fourth order, in which a rate may be negative."""
    points = [value(k * step * change) for k in (-2, -1, 1, 2)]
    return np.dot(points, [1, -8, 8, -1]) / 12 / step


def changes(name, walk):
    """Of the Liouvillian: by the reset rate of node 2, by two hops, and by H."""
    prepared = walk.ket(0) if name == "feedback" else KET
    jumps = [prepared * walk.ket(2).dag(), node(4, 3), node(2)]
    return [*map(qutip.lindblad_dissipator, jumps), qutip.liouvillian(CHANGE)]


def derivatives(found):
    by_h = (found.H * CHANGE).tr().real
    return [found.reset_rate[2], found.hops[3, 4], found.hops[2, 2], by_h]


@pytest.mark.parametrize("name", WALKS)
@pytest.mark.parametrize(
    "observable", [3, {1, 3}, OBSERVABLE], ids=["node", "set", "O"]
)
def test_of_a_stationary_mean(name, observable):
    walk = RW(GRAPH, **WALKS[name])
    operator = observable
    if not isinstance(observable, qutip.Qobj):
        operator = sum(map(node, np.ravel(list(observable) if observable != 3 else 3)))

    def value(change):
        matrix = (qutip.liouvillian(walk.H, walk.c_ops) + change).full()
        matrix[0] = np.eye(SIZE).ravel()
        state = np.linalg.solve(matrix, np.eye(SIZE**2)[0])
        return (operator.full().ravel() @ state).real

    found = rw.gradient(rw.stationary(walk), observable)
    close(derivatives(found), [slope(value, c) for c in changes(name, walk)], 1e-8)
    assert found.stats["error"] < 1e-9


@pytest.mark.parametrize("name", WALKS)
@pytest.mark.parametrize("loss", [0, 0.1, {1: 0.3}], ids=str)
@pytest.mark.parametrize("probed", [False, True])
def test_of_a_search(name, loss, probed):
    walk = RW(GRAPH, **WALKS[name])
    target = qutip.Qobj([0, 0, 0, 0.6, 0.8j]) if probed else 4
    projector = target.proj() if probed else node(4)
    lost = loss * qutip.qeye(SIZE) if np.isscalar(loss) else 0.3 * node(1)
    decay = 0.7 * projector + lost
    taken = (qutip.spre(decay) + qutip.spost(decay)) / 2
    if probed:
        taken -= 0.7 * qutip.lindblad_dissipator(projector)
    start = qutip.operator_to_vector(walk.state0.proj()).full()

    def value(change):
        matrix = (taken - qutip.liouvillian(walk.H, walk.c_ops) - change).full()
        read = 0.7 * projector.full() if loss else np.eye(SIZE)
        return (read.ravel() @ np.linalg.solve(matrix, start)).real.item()

    detector = rw.RandomProbe(0.7) if probed else rw.Sink(0.7)
    found = rw.gradient(rw.first_passage(walk, target, detector=detector, loss=loss))
    close(derivatives(found), [slope(value, c) for c in changes(name, walk)], 1e-6)


@pytest.mark.parametrize("more", [{}, {"dead_time": 2}, {"loss": 0.2}], ids=str)
def test_of_a_first_arrival(more):
    hops = nx.to_numpy_array(GRAPH)
    walk = RW(
        GRAPH, epsilon=1, reset_rate=RATES, reset_state={0: 3, 4: 1}, hop_rates=hops
    )

    def value(**changed):
        search = rw.first_passage(walk.replace(**changed), 4, **more)
        return search.probability if "loss" in more else search.mean

    found = rw.gradient(rw.first_passage(walk, 4, **more))
    by_rate = slope(lambda d: value(reset_rate=RATES + d), np.eye(SIZE)[2])
    by_hop = slope(lambda d: value(hop_rates=hops + d), node(3, 4).full().real)
    close([found.reset_rate[2], found.hops[3, 4]], [by_rate, by_hop], 1e-7)


def test_the_ring_of_six():
    walk = RW(nx.cycle_graph(6), epsilon=0.2, reset_rate=0.3, reset_state=0)
    found = rw.gradient(rw.first_passage(walk, 3, detector=rw.Sink(1)))
    close(
        found.reset_rate[:4], [3.74128967, 5.11889231, 12.47986452, 18.52376452], 1e-8
    )
    for each in found, pickle.loads(pickle.dumps(rw.gradient(found._of[0]))):
        close(2 * each.H[2, 3].real, 19.45688912, 1e-8)


@pytest.mark.parametrize("count", [2, 5])
def test_by_the_rate_of_a_reset_channel(count):
    def on(site, operator):
        return qutip.expand_operator(operator, [2] * count, site)

    x, z = qutip.sigmax(), qutip.sigmaz()
    walk = RW.from_operators(
        sum(on(k, x) * on(k + 1, x) + 0.4 * on(k, z + x) for k in range(count - 1)),
        [0.5 * on(k, qutip.sigmam()) for k in range(1, count)],
        reset_channel=rw.partial_reset([2] * count, {0: qutip.basis(2, 0)}),
        reset_rate=0.5,
        initial_state=0,
    )
    expected = slope(
        lambda d: rw.stationary(
            walk.replace(reset_rate=0.5 + d), e_ops=on(1, z)
        ).expect[0],
        1,
        1e-2,
    )
    found = rw.gradient(rw.stationary(walk), on(1, z))
    close(found.reset_rate.sum(), expected, 1e-6)
    assert found.H.dims == walk.H.dims
    assert found.hops == {}


def test_a_large_classical_walk_needs_no_matrix():
    rw.limits.memory = 5e7
    walk = RW(nx.cycle_graph(20_000), epsilon=1, reset_rate=0.1, initial_state=0)
    # By symmetry, a common rate changes nothing.
    found = rw.gradient(rw.stationary(walk), 7)
    assert abs(found.reset_rate.sum()) < 1e-9 * np.abs(found.reset_rate).max()
    with pytest.raises(rw.TooLargeError, match="by H"):
        _ = found.H


def test_what_has_no_gradient_is_refused():
    ring = RW(nx.cycle_graph(6), reset_state=0)
    settled, sink = rw.stationary(ring.replace(reset_rate=1)), rw.Sink(1)
    refusals = {
        "unique": (rw.stationary(ring), 0),
        "waiting_time": (rw.stationary(ring.replace(waiting_time=1)), 0),
        "must be a node of the graph": (settled, 9),
        "Hermitian": (settled, qutip.destroy(6)),
        "dark states": (rw.first_passage(ring, 3, detector=sink),),
        "finite mean": (rw.first_passage(ring, 1, detector=sink),),
        "clock of their own": (rw.first_passage(ring, 3, detector=rw.Stroboscopic(1)),),
        "must be None": (rw.first_passage(ring, 3, detector=sink), 0),
    }
    for message, arguments in refusals.items():
        with pytest.raises(ValueError, match=message):
            rw.gradient(*arguments)
    with pytest.raises(TypeError, match="observable must be"):
        rw.gradient(settled)
    with pytest.raises(TypeError, match="stationary or first_passage"):
        rw.gradient(ring, 0)


@pytest.mark.parametrize("more", [{}, {"dead_time": 2}, {"loss": 0.5}], ids=str)
@pytest.mark.parametrize("start", [0, KET], ids=["node", "ket"])
@pytest.mark.parametrize("target", [4, {2, 4}], ids=str)
def test_of_a_first_arrival_under_a_coherent_reset(more, start, target):
    hops = nx.to_numpy_array(GRAPH)
    channel = [0.8 * (-1j * CHIRAL).expm()]
    channel += [0.6 * KET * qutip.basis(SIZE, n).dag() for n in range(SIZE)]
    walk = RW(
        GRAPH,
        epsilon=1,
        hop_rates=hops,
        reset_channel=channel,
        reset_rate=0.5,
        initial_state=start,
    )

    def value(**changed):
        search = rw.first_passage(walk.replace(**changed), target, **more)
        return search.probability if "loss" in more else search.mean

    found = rw.gradient(rw.first_passage(walk, target, **more))
    by_rate = slope(lambda d: value(reset_rate=0.5 + d), 1, 1e-3)
    by_hop = slope(lambda d: value(hop_rates=hops + d), node(3, 4).full().real, 1e-3)
    close([found.reset_rate.sum(), found.hops[3, 4]], [by_rate, by_hop], 1e-7)


@pytest.mark.filterwarnings("ignore:two levels")
def test_a_solve_that_cannot_resolve_the_levels_is_not_taken():
    ring = nx.to_numpy_array(nx.cycle_graph(40))
    tilt = 1e-9 * np.diag(np.arange(40) == 1)
    walk = RW(ring, hamiltonian=ring + tilt, reset_state=1)

    def search(rate):
        return rw.first_passage(walk.replace(reset_rate=rate), 0, detector=rw.Sink(1))

    found = rw.gradient(search(1e-12))
    assert found.stats["error"] <= 1e-6
    # Half of the walkers wait for a reset in a state that is all but dark.
    close(found.reset_rate.sum() / -1e24, 1, 1e-6)


@pytest.mark.parametrize("epsilon", [0, 0.5, 1])
def test_a_gradient_below_the_rounding_of_its_terms_is_refused(epsilon):
    walk = RW(nx.path_graph(10), epsilon=epsilon, reset_rate=100, reset_state=0)
    with pytest.raises(rw.ConvergenceError, match="lost in the rounding"):
        rw.gradient(rw.first_passage(walk, 9, detector=rw.Sink(1)))


def _in_steps(kind):
    ket, turn = qutip.rand_ket(5, seed=1), qutip.rand_unitary(5, seed=2)
    graph, chances = nx.lollipop_graph(3, 2), np.array([0.1, 0.3, 0.05, 0.6, 0.2])
    given = {"reset_probability": chances, "reset_state": 0, "reset_map": {3: 1}}
    if kind in ("classical", "coined"):
        return getattr(rw.DiscreteWalk, kind)(graph, **given)
    seen = qutip.projection(5, 1, 1)
    kraus = [turn * seen, turn * (1 - seen)]
    if kind == "channel":
        return rw.DiscreteWalk(
            qutip.rand_unitary(5, seed=3),
            reset_channel=[ket * qutip.basis(5, 1).dag(), 1 - seen],
            reset_probability=0.3,
            initial_state=0,
        )
    given["reset_state"] = ket
    return rw.DiscreteWalk(turn if kind == "unitary" else kraus, **given)


@pytest.mark.parametrize("asked", ["node", "operator", "search", "return", "ket"])
@pytest.mark.parametrize("kind", ["classical", "coined", "unitary", "kraus", "channel"])
def test_steps_by_their_reset_probabilities(kind, asked):
    walk = _in_steps(kind)
    size = walk.state0.shape[0]
    operator, ket = qutip.rand_herm(size, 1, seed=4), qutip.rand_ket(size, seed=5)
    search = {"search": (4, 2), "return": (0, 0), "ket": (ket, 0)}.get(asked)

    def answer(chances):
        changed = walk.replace(reset_probability=chances)
        if search:
            found = rw.first_passage(changed, search[0], dead_time=search[1])
            return found, found.mean
        found = rw.stationary(changed, e_ops=[operator])
        return found, found.occupation[4] if asked == "node" else found.expect[0]

    chances = walk.reset_probability + np.zeros(5)
    observable = {"node": 4, "operator": operator}.get(asked)
    found = rw.gradient(answer(chances)[0], observable)
    found = pickle.loads(pickle.dumps(found))
    assert found.reset_probability.shape == (5,)
    way = np.ones(5) if kind == "channel" else np.array([1, -2, 0.5, 3, -1])
    slope = (answer(chances + 1e-6 * way)[1] - answer(chances - 1e-6 * way)[1]) / 2e-6
    assert found.reset_probability @ way == pytest.approx(slope, rel=1e-6)


def test_what_a_gradient_in_steps_lacks():
    found = rw.gradient(rw.stationary(_in_steps("classical")), 0)
    for name in "reset_rate", "hops", "H":
        with pytest.raises(AttributeError, match=r"but \.reset_probability"):
            getattr(found, name)
    certain = _in_steps("unitary").replace(reset_probability={2: 1})
    with pytest.raises(ValueError, match="below 1"):
        rw.gradient(rw.stationary(certain), 0)
    timed = _in_steps("classical").replace(reset_probability=0, waiting_time=3)
    with pytest.raises(ValueError, match="remembers the time"):
        rw.gradient(rw.stationary(timed), 0)


def test_a_stationary_state_in_which_nothing_jumps():
    ket = (qutip.basis(4, 0) + qutip.basis(4, 3)).unit()
    H, change = qutip.Qobj(nx.to_numpy_array(nx.star_graph(3))), qutip.qzero(4)
    H += qutip.projection(4, 1, 1)
    change += qutip.projection(4, 0, 3) + qutip.projection(4, 3, 0)
    change += qutip.projection(4, 1, 3) + qutip.projection(4, 3, 1)

    def dark(H):
        given = {"reset_rate": {0: 1, 1: 2}, "reset_state": ket}
        return rw.stationary(rw.ResetWalk.from_operators(H, **given))

    more, less = (dark(H + step * change).occupation[3] for step in (1e-5, -1e-5))
    slope = (rw.gradient(dark(H), 3).H * change).tr().real
    assert abs(slope) > 0.1
    assert slope == pytest.approx((more - less) / 2e-5, rel=1e-5)

    arcs = nx.DiGraph([(0, 1), (1, 2)])
    trapped = rw.ResetWalk(
        arcs, epsilon=1, hop_rates="weights", dephasing=0, reset_state=0
    )
    # Each reset from the trap costs the two hops back to it.
    found = rw.gradient(rw.stationary(trapped), 2).reset_rate
    np.testing.assert_allclose(found, [0, 0, -2], atol=1e-12)
