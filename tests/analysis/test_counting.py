"""Counting statistics against a plain tilted Liouvillian, QuTiP and closed forms."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
from oracle import close

import qutip_resetwalk as rw

RW = rw.ResetWalk
ATOM = RW.from_operators(
    qutip.sigmax() / 2, [qutip.sigmam()], reset_rate=0.3, reset_state=1
)
GRAPH = nx.lollipop_graph(3, 2)


def tilted(walk, weights, s):
    """The leading eigenvalue, with a weight for each of ``walk.c_ops``."""
    total = qutip.liouvillian(walk.H, walk.c_ops)
    for weight, jump in zip(weights, walk.c_ops, strict=True):
        total += np.expm1(s * weight) * qutip.sprepost(jump, jump.dag())
    return np.linalg.eigvals(total.full()).real.max()


def test_the_photons_of_an_atom():
    found = pickle.loads(pickle.dumps(rw.counting(ATOM, c_ops=1)))
    close(
        [found.mean, found.variance, found.scgf(1)],
        [0.24509804, 0.12141823, 0.30865975],
        1e-8,
    )
    state = qutip.steadystate(ATOM.H, ATOM.c_ops)
    current, noise, _ = qutip.countstat_current_noise(
        ATOM.liouvillian(), ATOM.c_ops[:1], rhoss=state
    )
    close([found.mean, found.variance], [current.item(), noise.item()], 1e-12)
    assert found.scgf(1e-12) == pytest.approx(1e-12 * found.mean, rel=1e-9)
    assert found.scgf(np.zeros((2, 3))).shape == (2, 3)


@pytest.mark.parametrize("epsilon", [0.4, 1])
@pytest.mark.parametrize("rate", [0, 0.3, [0.1, 0, 0.2, 0.3, 0.1]], ids=str)
@pytest.mark.parametrize("jumps", [0, 1, 2])
def test_weights_of_either_sign(epsilon, rate, jumps):
    ket = qutip.rand_ket(5, seed=1)
    c_ops = [0.5 * ket * qutip.basis(5, 3).dag(), 0.3 * qutip.destroy(5)][:jumps]
    walk = RW(
        GRAPH,
        epsilon=epsilon,
        reset_rate=rate,
        reset_state=ket,
        hamiltonian=qutip.rand_herm(5, 1, seed=2),
        c_ops=c_ops,
    )
    arcs, own = {(0, 1): 1, (1, 0): -1, (3, 4): 0.5}, [2, -0.7][:jumps]
    ends = [np.argwhere(hop.full())[0][::-1] for hop in walk.hop_ops]
    weights = [arcs.get(tuple(end), 0) for end in ends] + [0] * 5 + own
    weights += [0.4] * len(walk.reset_ops)
    found = rw.counting(walk, hops=arcs, resets=0.4, c_ops=own)
    step = 5e-3
    values = [tilted(walk, weights, k * step) for k in (-2, -1, 1, 2)]
    mean = np.dot(values, [1, -8, 8, -1]) / 12 / step
    variance = np.dot(values, [-1, 16, 16, -1]) / 12 / step**2
    close([found.mean, found.variance], [mean, variance], 1e-7)
    close(found.scgf([-2, 1.5]), [tilted(walk, weights, s) for s in (-2, 1.5)], 1e-10)


@pytest.mark.parametrize(("size", "epsilon"), [(3000, 1), (24, 0.5)])
def test_hops_at_one_rate_are_a_poisson_process(size, epsilon):
    graph = nx.barabasi_albert_graph(size, 2, seed=1)
    walk = RW(graph, epsilon=epsilon, reset_rate=0.2, reset_state=0)
    found = rw.counting(walk, hops=1, resets=2)
    close([found.mean, found.variance], [epsilon + 0.4, epsilon + 0.8], 1e-10)
    close(found.scgf(0.5), epsilon * np.expm1(0.5) + 0.2 * np.expm1(1), 1e-10)


def test_a_cavity_without_resets_emits_like_a_laser():
    a = qutip.destroy(18)
    found = rw.counting(RW.from_operators(0.3 * (a + a.dag()), [a]), c_ops=1)
    close(
        [found.mean, found.variance, found.scgf(0.3)],
        0.36 * np.array([1, 1, np.expm1(0.3)]),
        1e-9,
    )


def test_many_spins_without_resets_count_like_one():
    def on(site, operator):
        return qutip.expand_operator(operator, [2] * 5, site)

    walk = RW.from_operators(
        sum(on(k, qutip.sigmax()) for k in range(5)) / 2,
        [on(k, qutip.sigmam()) for k in range(5)],
    )
    found = rw.counting(walk, c_ops=1)
    close([found.mean, found.variance], [5 / 3, 5 / 9], 1e-9)


def test_a_sector_that_is_never_entered_plays_no_part():
    lower = sum(qutip.expand_operator(qutip.sigmam(), [2, 2], k) for k in (0, 1))
    pair = RW.from_operators(
        lower + lower.dag(), [lower], reset_rate=0.05, reset_state=0
    )
    spin = RW.from_operators(
        2 * qutip.jmat(1, "x"), [qutip.jmat(1, "-")], reset_rate=0.05, reset_state=0
    )
    close(rw.counting(pair, c_ops=1).scgf(-3), tilted(spin, [1, 0, 0, 0], -3), 1e-11)


def test_against_sampled_histories():
    walk = RW(GRAPH, epsilon=0.5, reset_rate={4: 1}, reset_state=0)
    walk = walk.replace(initial_state=rw.stationary(walk).state)
    found, span, ntraj = rw.counting(walk, resets=1), 150, 600
    drawn = rw.sample(
        walk, [0, span], ntraj=ntraj, seeds=1, options={"store_histories": True}
    )
    counts = [list(history.kinds).count("reset") for history in drawn.histories]
    assert (
        abs(np.mean(counts) / span - found.mean)
        < 4 * (found.variance / span / ntraj) ** 0.5
    )
    assert np.var(counts) / span == pytest.approx(
        found.variance, rel=4 * (2 / ntraj) ** 0.5
    )


def test_resets_by_a_channel_and_a_global_walk():
    channel = rw.partial_reset([2, 2], {0: qutip.basis(2, 0)})
    hamiltonian = qutip.rand_herm([2, 2], 1, seed=1)
    walk = RW.from_operators(
        hamiltonian, reset_channel=channel, reset_rate=0.5, initial_state=0
    )
    found = rw.counting(walk, resets=1)
    close(
        [found.mean, found.variance, found.scgf(1)],
        [0.5, 0.5, 0.5 * np.expm1(1)],
        1e-10,
    )
    whole = rw.global_walk(GRAPH, epsilon=0.5, reset_rate=0.3, reset_state=0)
    close(
        rw.counting(whole, hops=1).scgf(0.5), tilted(whole, [1] + [0] * 5, 0.5), 1e-10
    )


def test_bad_arguments():
    walk = RW(GRAPH, epsilon=0.5)
    refusals = {
        "must be an arc": (walk, {"hops": {(0, 4): 1}}),
        "must be a node": (walk, {"hops": {(0, 9): 1}}),
        "finite": (walk, {"resets": np.nan}),
        "one for each of the 1": (ATOM, {"c_ops": [1, 2]}),
        "no c_ops": (walk, {"c_ops": 1}),
        "no arcs": (ATOM, {"hops": 1}),
        "other than 0": (walk, {}),
        "unique": (RW(nx.empty_graph(2), epsilon=1), {"hops": 1}),
    }
    for message, (model, weights) in refusals.items():
        with pytest.raises(ValueError, match=message):
            rw.counting(model, **weights)
    with pytest.raises(ValueError, match="s times each weight"):
        rw.counting(ATOM, c_ops=1).scgf(1e4)


@pytest.mark.parametrize("size", [400, 401, 5000])
def test_a_counted_edge_far_from_the_start(size):
    walk = RW(nx.cycle_graph(size), epsilon=1, reset_rate=1, reset_state=0)
    found = rw.counting(walk, hops={(200, 201): 1, (201, 200): 1})
    # The mode is bound to that edge, and falls by exp(−2) with each node.
    close(found.scgf(2), np.cosh(2) - 2, 1e-11)


@pytest.mark.parametrize("size", [60, 410])
def test_the_net_current_of_a_path_is_bounded(size):
    arcs = {(n, n + 1): 1 for n in range(size - 1)}
    arcs |= {(v, u): -1 for u, v in arcs}
    found = rw.counting(RW(nx.path_graph(size), epsilon=1), hops=arcs)
    close(found.scgf([-2, 0.3]), 0, 1e-10)


def test_a_transient_class_can_lead():
    graph = nx.cycle_graph(500, nx.DiGraph)
    graph.add_edge(0, "trap")
    found = rw.counting(RW(graph, epsilon=1, initial_state=7), hops={(3, 4): 1})
    close(found.scgf([-1, 5]), [0, (np.exp(5) / 2) ** (1 / 500) - 1], 1e-11)


def test_a_far_edge_of_a_quantum_walk():
    walk = RW(nx.path_graph(22), epsilon=0.98, reset_rate=30, reset_state=0)
    arcs = {(20, 21): 1, (21, 20): 1}
    ends = [np.argwhere(hop.full())[0][::-1] for hop in walk.hop_ops]
    weights = [arcs.get(tuple(end), 0) for end in ends] + [0] * 44
    close(rw.counting(walk, hops=arcs).scgf(4), tilted(walk, weights, 4), 1e-9)


@pytest.mark.parametrize("epsilon", [0.5, 1])
def test_a_mode_that_does_not_lead_is_never_taken(epsilon, monkeypatch):
    def smallest(matrix):
        return np.array([scipy.linalg.eigvals(matrix).real.min()])

    found = rw.counting(RW(GRAPH, epsilon=epsilon), hops={(0, 1): 1})
    leading = found.scgf(0.5)
    monkeypatch.setattr("numpy.linalg.eigvals", smallest)
    if epsilon == 1:
        close(found.scgf(0.5), leading, 1e-12)
    else:
        with pytest.raises(rw.ConvergenceError, match="proved to be the leading"):
            found.scgf(0.5)


@pytest.mark.parametrize("s", [-10, 10, 30])
def test_an_atom_far_in_the_tails(s):
    # At this drive, θ = (exp(s / 3) − 1) / 2.
    atom = RW.from_operators(qutip.sigmax() / 4, [qutip.sigmam()])
    assert rw.counting(atom, c_ops=1).scgf(s) == pytest.approx(
        np.expm1(s / 3) / 2, 1e-7
    )


def test_the_resets_of_a_qubit_are_a_poisson_process():
    x, z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
    walk = RW.from_operators(
        (x & x) + 0.5 * (z & one) + 0.3 * (one & x),
        [one & qutip.sigmam()],
        reset_channel=rw.partial_reset([2, 2], {0: qutip.basis(2, 0)}),
        initial_state=0,
    )
    for rate in np.linspace(0.1, 3, 30):
        close(
            rw.counting(walk.replace(reset_rate=rate), resets=1).variance, rate, 1e-12
        )
