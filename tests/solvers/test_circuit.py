"""Circuits, against the full matrices that ``qutip.expand_operator`` gives."""

import copy
import math
import pickle

import numpy as np
import pytest
import qutip
from scipy import stats

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.core import circuit as core
from qutip_resetwalk.numerics.core.circuit import Circuit

QUIET = {"progress_bar": False}
X, HADAMARD, CNOT = qutip.sigmax(), qutip.gates.snot(), qutip.gates.cnot()


def unitary(sizes, seed):
    return qutip.rand_unitary(list(sizes), seed=seed)


def phases(sizes, seed):
    angles = np.random.default_rng(seed).normal(size=math.prod(sizes))
    return qutip.Qobj(np.diag(np.exp(1j * angles)), dims=[sizes, sizes])


def damping(chance):
    kept = qutip.Qobj(np.diag([1, math.sqrt(1 - chance)]))
    return [kept, math.sqrt(chance) * qutip.destroy(2)]


def mixture(sizes, seed):
    return [0.6 * unitary(sizes, seed), 0.8 * phases(sizes, seed)]


def random_gates(dims, count, seed, makers=(unitary, phases)):
    rng, gates = np.random.default_rng(seed), []
    for k in range(count):
        sites = rng.permutation(len(dims))[: rng.integers(1, 4)].tolist()
        make = makers[rng.integers(len(makers))]
        gates.append((make([dims[site] for site in sites], 100 * seed + k), sites))
    return gates


def expanded(dims, gates):
    """For each gate, its Kraus operators on the whole space."""
    return [
        [
            qutip.expand_operator(k, dims, sites).full()
            for k in (given if isinstance(given, list) else [given])
        ]
        for given, sites in gates
    ]


def applied(channels, rho):
    for kraus in channels:
        rho = sum(k @ rho @ k.conj().T for k in kraus)
    return rho


def as_one_step(dims, gates, **resets):
    products = [np.eye(math.prod(dims))]
    for kraus in expanded(dims, gates):
        products = [k @ each for k in kraus for each in products]
    return rw.DiscreteWalk([qutip.Qobj(k, [dims, dims]) for k in products], **resets)


@pytest.fixture
def never_multiplied(monkeypatch):
    def refuse(_):
        raise AssertionError("the gates were multiplied out")

    monkeypatch.setattr(Circuit, "operators", property(refuse))


@pytest.mark.parametrize("dims", [[2, 3, 2], [3, 2, 4, 2], [2] * 7, [2, 1, 5, 3, 2, 2]])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_steps_are_those_of_the_expanded_gates(dims, noisy, seed, never_multiplied):
    makers = (unitary, phases, mixture)[: 2 + noisy]
    gates = random_gates(dims, 9, seed, makers)
    start = qutip.rand_dm(dims, rank=1 + seed, distribution="ginibre", seed=seed)
    walk = rw.DiscreteWalk.circuit(dims, gates, initial_state=start)
    states = rw.evolve(walk, [0, 1, 2], options={"store_states": True}).states
    rho, channels = start.full(), expanded(dims, gates)
    for state in states:
        assert state.dims == [dims, dims]
        assert np.abs(state.full() - rho).max() < 1e-13
        rho = applied(channels, rho)


def test_a_wide_sparse_gate_and_real_gates_on_complex_kets():
    dims, start = [2] * 8, qutip.rand_ket([2] * 8, seed=0)
    shift = qutip.Qobj(np.roll(np.eye(128), 1, axis=0), [[2] * 7] * 2).to("csr")
    gates = [(HADAMARD, 0), (shift, [7, 0, 1, 2, 4, 5, 6]), (CNOT, [1, 2])]
    walk = rw.DiscreteWalk.circuit(dims, gates, initial_state=start)
    rho = applied(expanded(dims, gates), start.proj().full())
    assert rw.evolve(walk, [0, 1]).occupation[1] == pytest.approx(rho.diagonal().real)


def test_the_channel_of_many_noisy_gates():
    dims, gates = [2, 2], random_gates([2, 2], 7, 1, [mixture])
    whole = qutip.to_super(qutip.qeye(dims))
    for kraus in expanded(dims, gates):
        whole = sum(qutip.to_super(qutip.Qobj(k, [dims, dims])) for k in kraus) * whole
    found = rw.DiscreteWalk.circuit(dims, gates).channel
    assert np.abs((found - whole).full()).max() < 1e-13


DIMS = [2, 3, 2, 2, 2]  # Enough states that no method forms the step.
UNITARY = [(unitary([2, 3], 1), [0, 1]), (unitary([2, 3], 2), [4, 1])]
UNITARY += [(phases([2, 2], 3), [3, 0]), (unitary([2, 2, 2], 4), [2, 3, 4])]
NOISY = [*UNITARY, (damping(0.2), 3), (mixture([2, 2], 5), [2, 0])]
KET = qutip.rand_ket(DIMS, seed=6)
PARTIAL = {"reset_channel": rw.partial_reset(DIMS, {0: qutip.basis(2, 1)})}
RESETS = {
    "probability": {"reset_probability": 0.6, "reset_state": KET},
    "map": {"reset_probability": 0.7, "reset_map": dict.fromkeys(range(20), 47)},
    "uneven": {"reset_probability": dict.fromkeys(range(30), 0.5), "reset_state": 3},
    "law": {"waiting_time": stats.randint(2, 6), "reset_state": KET},
    "channel": {"reset_probability": 0.4, **PARTIAL},
    "channel and period": {"waiting_time": 3, **PARTIAL},
    "none": {},
}
CASES = [(NOISY, name) for name in RESETS]
CASES += [(UNITARY, name) for name in RESETS if name not in ("none", "uneven")]
IDS = [f"{'noisy' if gates is NOISY else 'unitary'}, {name}" for gates, name in CASES]


@pytest.mark.parametrize(("gates", "name"), CASES, ids=IDS)
def test_solvers_agree_with_those_of_the_whole_step(gates, name, request):
    if gates is NOISY:
        request.getfixturevalue("never_multiplied")
    resets = {"initial_state": 1, **RESETS[name]}
    ours = rw.DiscreteWalk.circuit(DIMS, gates, **resets)
    whole = as_one_step(DIMS, gates, **resets)

    found, wanted = rw.stationary(ours), rw.stationary(whole)
    error = np.abs(found.occupation - wanted.occupation).sum()
    assert error <= found.stats["error"] + wanted.stats["error"] < 1e-9
    assert np.abs((found.state - wanted.state).full()).max() < 1e-11

    times, target = [0, 1, 4, 9], set(range(6, 30))
    found, wanted = rw.evolve(ours, times), rw.evolve(whole, times)
    assert np.abs(found.occupation - wanted.occupation).max() < 1e-12

    found, wanted = rw.first_passage(ours, target), rw.first_passage(whole, target)
    for figure in "mean", "variance", "mean_resets":
        assert getattr(found, figure) == pytest.approx(getattr(wanted, figure), 1e-9)
    assert found.survival(times) == pytest.approx(wanted.survival(times), abs=1e-12)


@pytest.mark.parametrize("name", ["probability", "law", "channel"])
def test_trajectories_of_noisy_gates(name, never_multiplied):
    walk = rw.DiscreteWalk.circuit(DIMS, NOISY, initial_state=1, **RESETS[name])
    found = rw.sample(walk, [0, 5], ntraj=2000, seeds=0, options=QUIET)
    error = np.abs(found.occupation - rw.evolve(walk, [0, 5]).occupation)
    assert (error <= 5 * found.stderr + 1e-12).all()
    target = set(range(6, 18))
    times = rw.sample_first_passage(walk, target, ntraj=2000, seeds=0, options=QUIET)
    exact = rw.first_passage(walk, target)
    assert abs(times.times.mean() - exact.mean) < 4 * math.sqrt(exact.variance / 2000)


def test_a_history_names_the_operator_of_each_noisy_gate():
    never = 0 * X
    measure = [never, qutip.fock_dm(2, 0), qutip.fock_dm(2, 1)]
    gates = [(X, 0), (measure, 0), (measure, 1)]
    walk = rw.DiscreteWalk.circuit([2, 2], gates, initial_state=0)
    options = {"store_histories": True, **QUIET}
    (history,) = rw.sample(walk, [0, 2], ntraj=1, options=options).histories
    assert history.times.tolist() == [1, 1, 2, 2]
    assert history.operators == (2, 1, 1, 1)


def test_many_qubits_stay_on_kets(never_multiplied):
    """Each qubit turns by itself, so that ⟨σz⟩ is a geometric sum."""
    count, angle, q = 13, 0.7, 0.5
    gates = [((-0.5j * angle * X).expm(), site) for site in range(count)]
    walk = rw.DiscreteWalk.circuit(
        [2] * count, gates, reset_probability=q, reset_state=0
    )
    z = qutip.expand_operator(qutip.sigmaz(), [2] * count, 5)
    wanted = (q / (1 - (1 - q) * np.exp(1j * angle))).real
    assert rw.stationary(walk, e_ops=z).expect[0] == pytest.approx(wanted, abs=1e-12)
    assert rw.evolve(walk, [0, 60], e_ops=z).expect[0][1] == pytest.approx(wanted)
    drawn = rw.sample_stationary(walk, ntraj=200, e_ops=z, seeds=0, options=QUIET)
    assert drawn.expect[0] == pytest.approx(wanted, abs=0.15)
    # Each attempt is one step, which flips just the last qubit with this chance.
    chance = math.sin(angle / 2) ** 2 * math.cos(angle / 2) ** (2 * count - 2)
    restarted = walk.replace(reset_probability=0, waiting_time=1)
    assert rw.first_passage(restarted, 1).mean == pytest.approx(1 / chance)
    assert "nodes" not in vars(walk._assembly.network)


@pytest.mark.parametrize("exact_links", [0, 1024])
@pytest.mark.parametrize("noise", [[], [(damping(0.3), 0)]])
def test_a_target_that_the_gates_cannot_reach(exact_links, noise, monkeypatch):
    monkeypatch.setattr(core, "_EXACT_LINKS", exact_links)
    monkeypatch.setattr(rw.limits, "detector_nodes", 8)
    swap = qutip.gates.sqrtswap()  # It keeps the number of excitations.
    gates = [(swap, [k, (k + 1) % 5]) for k in range(1, 4)] + [(HADAMARD, 4)] * 2
    walk = rw.DiscreteWalk.circuit(
        [2] * 5, gates + noise, reset_probability=0.3, reset_state=0b00001
    )
    assert rw.first_passage(walk, 0b00011).probability == 0
    assert rw.first_passage(walk, 0b01000).probability == 1
    drawn = rw.sample_first_passage(walk, 0b00011, ntraj=5, options=QUIET)
    assert np.isinf(drawn.times).all()


def test_a_noisy_search_without_resets_counts_none():
    walk = rw.DiscreteWalk.circuit([2] * 5, [(damping(0.5), 0)], initial_state={16, 17})
    found = rw.first_passage(walk, 0)
    assert found.probability == pytest.approx(0.5)
    assert found.conditional_mean == pytest.approx(2)
    assert found.mean_resets == 0


@pytest.mark.parametrize("seed", range(4))
def test_stations_hold_every_link(seed, monkeypatch):
    rng, dims = np.random.default_rng(seed), [2] * 5
    choices = CNOT, qutip.gates.sqrtswap(), phases([2, 2], 0)
    gates = [(choices[k % 3], rng.permutation(5)[:2].tolist()) for k in range(4)]
    gates += [(damping(0.5), 2)]
    monkeypatch.setattr(core, "_EXACT_LINKS", 0)
    links = rw.DiscreteWalk.circuit(dims, gates)._assembly.process.step.links()
    shown = (links[:32, 32:] @ links[32:, :32]).toarray() > 0
    units = (np.diag(unit) for unit in np.eye(32))
    moved = np.transpose([applied(expanded(dims, gates), u).diagonal() for u in units])
    assert shown[np.abs(moved) > 1e-12].all()
    assert shown.mean() < 0.5


def test_a_barrier_is_not_taken_for_a_conserved_quantity():
    """Two wells on a ladder, whose top is reached once in 1e20 steps."""
    size, up = 26, 0.02
    levels = np.arange(size)
    inward = np.where(levels < size // 2, 1, -1)
    climb, fall = np.zeros((2, size, size))
    climb[levels + inward, levels] = math.sqrt(up)
    fall[np.clip(levels - inward, 0, size - 1), levels] = math.sqrt(1 - up)
    kraus = [each * (levels == n) for each in (climb, fall) for n in levels]
    walk = rw.DiscreteWalk.circuit([size], [(kraus, 0)], initial_state=0)
    with pytest.raises(rw.ConvergenceError, match="rare states"):
        rw.stationary(walk)
    # A quantity that is conserved in truth is no obstacle.
    gates = [(damping(0.5), site) for site in range(4)]
    cooled = rw.DiscreteWalk.circuit([2] * 5, gates, initial_state=31)
    assert rw.stationary(cooled).occupation[1] == pytest.approx(1)


def test_what_would_not_fit_is_refused():
    gates = [(HADAMARD, site) for site in range(17)]
    walk = rw.DiscreteWalk.circuit([2] * 17, gates, reset_state=0)
    with pytest.raises(rw.TooLargeError, match=r"Multiplying out .* a sampler"):
        rw.stationary(walk)
    noisy = walk.replace(gates=[*gates, (damping(0.1), 0)], reset_probability=0.5)
    with pytest.raises(rw.TooLargeError, match=r"density matrix .* sample"):
        rw.stationary(noisy)
    with pytest.raises(rw.TooLargeError, match="fewer sites"):
        rw.DiscreteWalk.circuit([2] * 64, [])


@pytest.mark.parametrize(
    ("gates", "error", "message"),
    [
        (X, TypeError, "gates must be a list of pairs"),
        ([X], TypeError, r"gates\[0\] must be a pair \(operator, sites\), not a Qobj"),
        ([(0, X)], TypeError, r"the sites of gates\[0\] must be one site"),
        ([("X", 0)], TypeError, r"gates\[0\]\[0\] must be a unitary, a list of Kraus"),
        ([([], 0)], TypeError, "must be a unitary"),
        ([(X, 0), (X, 3)], ValueError, r"gates\[1\] .* from 0 to 2, not 3"),
        ([(X, -1)], ValueError, "from 0 to 2, not -1"),
        ([(X, 0.0)], TypeError, "one site or a list"),
        ([(CNOT, [0, 0])], ValueError, "different ones"),
        ([(CNOT, {0, 2})], TypeError, "one site or a list"),
        ([(X, [])], ValueError, "one site or a list"),
        ([(X, 1)], ValueError, r"dims \[3\] of its sites \[1\], not \[2\]"),
        ([(unitary([2, 3], 0), [1, 0])], ValueError, r"dims \[3, 2\] of its sites"),
        ([(np.eye(3), 0)], ValueError, r"shape \(2, 2\)"),
        ([(0.3 * X, 0)], ValueError, "must be unitary"),
        ([([X, X], 0)], ValueError, "must keep the trace"),
    ],
)
def test_bad_gates(gates, error, message):
    with pytest.raises(error, match=message):
        rw.DiscreteWalk.circuit([2, 3, 2], gates)


def test_bad_states():
    with pytest.raises(ValueError, match=r"dims \[2, 3\] of the circuit, not \[3, 2\]"):
        rw.DiscreteWalk.circuit([2, 3], [], reset_state=qutip.basis([3, 2], [0, 0]))
    for state in 6, (0, 1), True:
        with pytest.raises(ValueError, match="number of a basis state, from 0 to 5"):
            rw.DiscreteWalk.circuit([2, 3], [], reset_state=state)


def test_each_form_of_a_gate():
    kraus = damping(0.3)
    channel = sum(map(qutip.to_super, kraus))
    forms = (
        kraus,
        tuple(kraus),
        [k.full() for k in kraus],
        channel,
        qutip.to_choi(channel),
    )
    for form in forms:
        gates = iter([(X.full(), np.int64(1)), (form, (1,))])
        walk = rw.DiscreteWalk.circuit((2, 2), gates, reset_state="a", nodes="abcd")
        assert rw.evolve(walk, [0, 1]).as_dict()["b"][1] == pytest.approx(0.7)


def test_replace_pickles_and_workers():
    gates = [(each.copy(), list(sites)) for each, sites in UNITARY]
    walk = rw.DiscreteWalk.circuit(DIMS, gates, **RESETS["probability"])
    wanted = rw.stationary(walk).occupation
    gates[0][1].reverse()  # The walk has its own copy.
    gates.pop()
    assert repr(walk) == (
        "DiscreteWalk(48 nodes, circuit of 4 gates on 5 sites, reset_probability=0.6)"
    )
    assert walk.nodes == tuple(range(48))
    changed = walk.replace(reset_probability=0.5)
    assert changed._assembly.process.step is walk._assembly.process.step
    back = walk.replace(gates=NOISY).replace(gates=UNITARY)
    for each in pickle.loads(pickle.dumps(walk)), copy.deepcopy(walk), back:
        assert rw.stationary(each).occupation == pytest.approx(wanted)
    smaller = walk.replace(dims=[2], gates=[(X, 0)], reset_state=0)
    assert rw.stationary(smaller).occupation == pytest.approx([1 / 1.4, 0.4 / 1.4])

    noisy, runs = walk.replace(gates=NOISY), []
    for options in QUIET, {"map": "parallel", "num_cpus": 2, **QUIET}:
        runs.append(rw.sample(noisy, [0, 3], ntraj=64, seeds=1, options=options))
    assert np.array_equal(runs[0].occupation, runs[1].occupation)


def test_crosscheck():
    walk = rw.DiscreteWalk.circuit(DIMS, NOISY, **RESETS["probability"])
    report = rw.crosscheck(walk)
    assert report.ok
    assert not report.skipped
