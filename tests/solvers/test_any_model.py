"""Models from QuTiP's operators, and global walks."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.stats
from oracle import KITE, Plain, chiral, close, random_ket, random_operator
from precise import precise_stationary

import qutip_resetwalk as rw

RW = rw.ResetWalk
STATES = {"store_states": True}
VEE = nx.DiGraph({0: [2], 1: [2], 2: []})


def on(site, operator, count=3):
    return qutip.expand_operator(operator.to("csr"), [2] * count, site)


def spins(count=3, jump=None, **resets):
    z = [on(site, qutip.sigmaz(), count) for site in range(count)]
    hamiltonian = 0.5 * sum(on(k, qutip.sigmax(), count) for k in range(count))
    hamiltonian += sum(z[k] * z[k + 1] for k in range(count - 1))
    jump = np.sqrt(0.5) * qutip.sigmam() if jump is None else jump
    c_ops = [on(k, jump, count) for k in range(count)] if jump.norm() else []
    return RW.from_operators(hamiltonian, c_ops, **{"reset_state": 0, **resets})


def generic(seed):
    jump = qutip.rand_unitary(4, seed=seed) * qutip.rand_herm(4, 0.6, seed=seed + 1)
    return qutip.rand_herm(4, seed=seed), [jump, qutip.rand_dm(4, seed=seed)]


def two_sectors(seed):
    """Two models side by side, in a basis that hides it."""
    turn = qutip.rand_unitary(4, seed=seed)
    blocks = [
        turn * qutip.Qobj(scipy.linalg.block_diag(m[:2, :2], m[2:, 2:])) * turn.dag()
        for m in (generic(seed)[0].full(), random_operator(4, seed).full())
    ]
    return blocks[0], blocks[1:]


def idle_qubit(seed):
    """Any state of the second factor is stationary, its coherences too."""
    hamiltonian, jump = (
        qutip.Qobj(np.kron(each.full(), np.eye(2)))
        for each in (qutip.rand_herm(2, 1, seed=seed), random_operator(2, seed))
    )
    return hamiltonian, [jump]


def exceptional(seed):
    """H_eff is a Jordan block, in a random basis."""
    turn = qutip.rand_unitary(4, seed=seed)
    hamiltonian = qutip.projection(4, 0, 1)
    hamiltonian += hamiltonian.dag() + 0.3 * qutip.projection(4, 3, 3)
    jumps = [2 * qutip.projection(4, 2, 1), qutip.projection(4, 0, 2)]
    return turn * hamiltonian * turn.dag(), [turn * c * turn.dag() for c in jumps]


def commuting(seed):
    """Functions of one matrix, with degeneracies that differ."""
    rng = np.random.default_rng(seed)
    turn = np.eye(4)[rng.permutation(4)] @ scipy.linalg.hadamard(4) / 2
    values = [1, 1, 1, -2], [1j, 1j, 0.5, 0.5], [0.25, 0.25, 1, 1 + 1j]
    hamiltonian, *c_ops = (qutip.Qobj(turn * v @ turn.T) for v in values)
    return hamiltonian, c_ops


def both(model, seed, **resets):
    hamiltonian, c_ops = model(seed)
    resets |= {
        "reset_state": qutip.rand_dm(4, seed=seed + 2),
        "initial_state": qutip.rand_ket(4, 1, seed=seed + 3),
    }
    plain = Plain(
        nx.empty_graph(4), hamiltonian=hamiltonian.full(), c_ops=c_ops, **resets
    )
    return RW.from_operators(hamiltonian, c_ops, **resets), plain


@pytest.mark.parametrize(
    "resets",
    [
        {},
        {"reset_rate": 0.3},
        {"reset_rate": [0, 1, 0.2, 0], "reset_map": {1: qutip.rand_ket(4, 1, seed=9)}},
    ],
    ids=["none", "Poisson", "feedback"],
)
@pytest.mark.parametrize(
    "model", [generic, two_sectors, idle_qubit, exceptional, commuting]
)
def test_random_models_by_every_route(model, resets):
    walk, plain = both(model, 1, **resets)
    walk, expected = pickle.loads(pickle.dumps(walk)), plain.stationary()
    methods = ["auto", "eigenbasis", "schur", "direct"]
    methods += ["spectral"] * (model is not exceptional)
    methods += ["commuting"] * (model is commuting and "reset_map" not in resets)
    for method in methods:
        close(rw.stationary(walk, method=method).state, expected, 1e-10)
    for method in "polynomial", "squaring":
        found = rw.evolve(walk, [0, 3], method=method, options=STATES)
        close(found.states[1], plain.at(3), 1e-11)
    # For so many steps, L is assembled.
    found = rw.evolve(walk, [0, 120], method="polynomial", options=STATES)
    close(found.states[1], plain.at(120), 1e-10)
    if model is not exceptional:
        theirs, ours = np.linalg.eigvals(plain.L), rw.spectrum(walk).eigenvalues
        close(abs(theirs[:, None] - ours).min(axis=1), 0, 1e-10)
        assert np.sum(ours == 0) == np.sum(abs(theirs) < 1e-10)


@pytest.mark.parametrize("model", [generic, exceptional])
def test_random_models_under_a_waiting_time(model):
    walk, plain = both(model, 2)
    resolvent = np.linalg.inv(2 * np.eye(16) - plain.free)
    expected = (resolvent + 2 * resolvent @ resolvent) @ plain.sigma.ravel()
    found = rw.stationary(walk.replace(waiting_time=scipy.stats.gamma(2, scale=0.5)))
    close(found.state, plain.matrix(expected), 1e-10)


def test_the_values_for_three_spins():
    close(rw.spectrum(spins(reset_rate=0.3)).gap, 0.65114473, 1e-8)
    majority = {n: 7 for n in range(8) if n.bit_count() > 1}
    walk = spins(jump=qutip.qzero(2), reset_rate=0.3, reset_map=majority)
    pair = on(0, qutip.sigmaz()) * on(1, qutip.sigmaz())
    for method in "auto", "spectral":
        close(rw.stationary(walk, method=method, e_ops=pair).expect, 0.76067574, 1e-8)
    close(rw.evolve(walk, [0, 1e4], e_ops=pair).expect[0][1], 0.76067574, 1e-8)


@pytest.mark.parametrize("more", [{}, {"waiting_time": 2}, {"reset_rate": 0.3}])
def test_dims_on_all_that_comes_out(more):
    walk = spins(2, **more)
    result = rw.stationary(walk, e_ops=on(0, qutip.sigmaz(), 2))
    states = [result.state, rw.evolve(walk, [0, 1], options=STATES).states[1]]
    if "waiting_time" not in more:
        modes = rw.spectrum(walk)
        states += [rw.steadystate(walk), modes.left[1], modes.right[1]]
        states += rw.mesolve(walk, [0, 1]).states
        states += rw.mcsolve(walk, [0, 1], ntraj=2, seeds=0).states
    assert all(state.dims == [[2, 2], [2, 2]] for state in states)
    up, down = result.grouped(lambda node: node // 2).values()
    close([up, down], result.state.ptrace(0).diag(), 1e-12)
    close(result.expect, up - down, 1e-12)


@pytest.mark.parametrize("rate", [0.3, np.linspace(0.1, 1, 64)], ids=["even", "uneven"])
@pytest.mark.parametrize("unit", [1, 1e-30])
def test_single_precision_costs_no_digits(rate, unit):
    model = spins(6, qutip.sigmam() + 0.3j * qutip.sigmaz())
    hamiltonian = model.H + 0.2 * on(2, qutip.sigmay(), 6)
    start = qutip.rand_ket([2] * 6, 0.1, seed=1)
    walk = RW.from_operators(
        qutip.Qobj(unit * hamiltonian.full(), dims=hamiltonian.dims),
        [qutip.Qobj(unit**0.5 * c.full(), dims=c.dims) for c in model.c_ops],
        reset_rate=unit * rate,
        reset_state=start,
    )
    found = rw.stationary(walk)
    assert found.stats["method"] == "eigenbasis"
    state, rates = found.state.full(), np.broadcast_to(rate, 64)
    change = qutip.liouvillian(hamiltonian, model.c_ops)(found.state).full()
    change += rates @ found.occupation * start.proj().full()
    change -= np.add.outer(rates, rates) / 2 * state
    # With resets at the rate r, the error is at most 1 / r of this in trace norm.
    assert np.linalg.norm(change, "nuc") < 1e-11


@pytest.mark.parametrize("rate", [0, 1e-7, 0.1])
@pytest.mark.parametrize("strength", [30, 1000])
def test_strong_dephasing_against_rational_arithmetic(strength, rate):
    jumps = [strength * qutip.num(5), random_operator(5)]
    walk = RW(KITE, epsilon=0.3, reset_rate=rate, hamiltonian=chiral(KITE), c_ops=jumps)
    close(rw.stationary(walk).state, precise_stationary(walk), 1e-10)


def test_strong_dephasing_on_a_chain():
    def chain(size, **more):
        jumps = [3 * qutip.num(size)]
        return RW(nx.path_graph(size), reset_state=0, c_ops=jumps, **more)

    found = rw.stationary(chain(100, epsilon=0.3, reset_rate=0.1))
    assert found.stats["method"] == "direct"
    close(found.occupation[0], 0.36098, 5e-6)
    close(rw.stationary(chain(35)).state, np.eye(35) / 35, 1e-10)
    close(rw.steadystate(chain(50)), np.eye(50) / 50, 1e-8)


@pytest.mark.parametrize(
    ("hamiltonian", "route"), [("adjacency", "commuting"), ("laplacian", "eigenbasis")]
)
def test_a_global_walk_with_hubs(hamiltonian, route):
    graph = nx.barabasi_albert_graph(70, 3, seed=1)
    walk = rw.global_walk(
        graph, epsilon=0.5, reset_rate=0.3, reset_state=9, hamiltonian=hamiltonian
    )
    found = rw.stationary(walk)
    assert found.stats["method"] == route
    state, jump, energy = found.state.full(), nx.to_numpy_array(graph), walk.H.full()
    half = -1j * energy @ state + (jump @ state @ jump - jump @ jump @ state) / 4
    change = half + half.conj().T + 0.3 * (walk.state0.proj().full() - state)
    assert np.linalg.norm(change, "nuc") < 3e-11


def test_operators_that_only_nearly_commute():
    hamiltonian = qutip.Qobj(np.diag([0, 1, 2.0]) + 1e-13 * (1 - np.eye(3)))
    walk = RW.from_operators(hamiltonian, [qutip.num(3)], reset_rate=1)
    with pytest.raises(ValueError, match="which needs jump operators that commute"):
        rw.stationary(walk, method="commuting")


def test_the_global_walk_on_a_line():
    walk = rw.global_walk(nx.path_graph(range(-20, 21)), epsilon=0.5, initial_state=0)
    found = rw.evolve(walk, [0, 3]).occupation[1]
    close([found[20], found @ np.arange(-20, 21) ** 2], [0.22474017, 7.5], 1e-8)


@pytest.mark.parametrize(
    ("nonmoralising", "epsilon", "t", "expected"),
    [
        (False, 1, 100, [0.25, 0.25, 0.5]),
        (True, 1, 1, [0.13533528, 0, 0.86466472]),
        (True, 0.5, 2, [0.11421417, 0.21687519, 0.66891064]),
    ],
)
def test_two_parents_of_one_child(nonmoralising, epsilon, t, expected):
    walk = rw.global_walk(
        VEE, nonmoralising=nonmoralising, epsilon=epsilon, initial_state=0
    )
    key = (lambda copy: copy[0]) if nonmoralising else int
    close([p[1] for p in rw.evolve(walk, [0, t]).grouped(key).values()], expected, 1e-8)
    size = len(walk.nodes)
    plain = Plain(nx.empty_graph(size), 0, 0, 0, None, walk.H.full(), c_ops=walk.c_ops)
    close(rw.stationary(walk).state, plain.stationary(), 1e-10)


def test_jumps_of_rank_one_take_the_route_on_populations():
    target, size = random_ket(4), 4
    jumps = [0.3 * (n + 1) * target * qutip.basis(size, n).dag() for n in range(size)]
    walk = RW.from_operators(qutip.rand_herm(size, 1, seed=1), jumps)
    plain = Plain(nx.empty_graph(size), hamiltonian=walk.H.full(), c_ops=jumps)
    close(rw.stationary(walk, method="polynomial").state, plain.stationary(), 1e-10)
    with pytest.raises(ValueError, match="'polynomial', which"):
        rw.stationary(spins(reset_rate=1), method="polynomial")


@pytest.mark.parametrize(
    "call", [rw.stationary, rw.spectrum, lambda walk: rw.evolve(walk, [0, 1])]
)
def test_a_model_too_large_for_memory_is_refused(call):
    size = 2**16
    walk = RW.from_operators(
        qutip.num(size), [qutip.destroy(size)], reset_rate=1, reset_state=9
    )
    rw.limits.memory = 4e9
    with pytest.raises(rw.TooLargeError, match="65536 nodes"):
        call(walk)


@pytest.mark.parametrize("weak", [1e-4, 1e-6, 1e-8, 1e-11])
@pytest.mark.parametrize("term", ["operator", "hop", "hamiltonian"])
def test_a_faint_term_decides_the_average_or_is_refused(term, weak):
    faint = {"operator": [qutip.destroy(3)], "hop": [qutip.projection(3, 0, 2)]}
    hamiltonian = qutip.num(3) if term in faint else weak * qutip.position(3)
    jumps = [qutip.num(3), *(weak * c for c in faint.get(term, []))]
    walk = RW.from_operators(hamiltonian, jumps, reset_state=2)
    expected = [1, 0, 0] if term in faint else 1 / 3
    for method in "auto", "eigenbasis", "direct":
        try:
            close(rw.stationary(walk, method=method).occupation, expected, 1e-10)
        except rw.ConvergenceError:
            assert weak < 1e-4


def test_a_directed_global_walk_without_resets():
    graph = nx.gnm_random_graph(20, 60, seed=1, directed=True)
    walk = rw.global_walk(graph, epsilon=0.5, reset_state=0)
    found = rw.stationary(walk, method="eigenbasis")
    assert found.stats["method"] == "eigenbasis"
    close(found.state, qutip.steadystate(walk.H, walk.c_ops), 1e-10)
