"""The quantum jobs of the group ``rivals``."""

import networkx as nx
import numpy as np
import qutip
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg
from scipy import stats

import qutip_resetwalk as rw

from_operators = rw.ResetWalk.from_operators


def _on(count, site, operator):
    return qutip.expand_operator(operator.to("csr"), [2] * count, site).to("csr")


def _ring_of_spins(count):
    """``Σ σz σz``, ``Σ σx``, and each σz."""
    z = [_on(count, site, qutip.sigmaz()) for site in range(count)]
    field = sum(_on(count, site, qutip.sigmax()) for site in range(count))
    return sum(z[site - 1] * z[site] for site in range(count)), field, z


def _votes(count):
    """The reset_map that sends a majority of down spins to all down."""
    states = range(2**count)
    return {state: states[-1] for state in states if 2 * state.bit_count() > count}


def phase_diagram():
    """A loop of 400 `stationary`, 3 open spins."""
    coupling, field, z = _ring_of_spins(3)
    baths = [0.5 * _on(3, site, qutip.sigmam()) for site in range(3)]
    axis = np.linspace(0.1, 2, 20)
    points = [(j, h) for j in axis for h in axis]
    models = [j * coupling + h * field for j, h in points]

    def ours():
        walk = from_operators(coupling, baths, reset_rate=0.3, reset_state=0)
        return [rw.stationary(walk.replace(H=H), e_ops=z[1]).expect[0] for H in models]

    def plain():
        by_j, by_h = (qutip.liouvillian(H).full() for H in (coupling, field))
        one, reading = np.eye(64), z[1].full().ravel()
        rest = 0.3 * one - qutip.liouvillian(None, baths).full()
        states = (
            np.linalg.solve(rest - j * by_j - h * by_h, one[0]) for j, h in points
        )
        return [0.3 * (reading @ state).real for state in states]

    return ours, plain


def restart_on_a_line():
    """`optimal_reset` of a period under timed probes, line(2501)."""
    graph, wait, start, target = nx.path_graph(2501), 0.25, 1250, 1260

    def ours():
        walk = rw.ResetWalk(graph, hamiltonian="adjacency", reset_state=start)
        probes = rw.Stroboscopic(wait)
        return rw.optimal_reset(walk, target, detector=probes, protocol="sharp").mean

    def plain():
        exponent = -1j * wait * nx.to_scipy_sparse_array(graph).astype(float)
        ket, survival = np.eye(1, len(graph), start, dtype=complex)[0], [1.0]
        for _ in range(400):
            ket = scipy.sparse.linalg.expm_multiply(exponent, ket)
            ket[target] = 0
            survival.append(np.vdot(ket, ket).real)
        found = np.maximum(1 - np.array(survival[1:]), 1e-99)
        return (wait * np.cumsum(survival)[:-1] / found).min()

    return ours, plain


def disorder():
    """`sweep` of 10 rates for each of 10 disordered chains of 200 sites."""
    links, rates = nx.to_numpy_array(nx.path_graph(200)), np.logspace(-3, 0, 10)
    energies = np.random.default_rng(0).uniform(-1, 1, (10, 200))
    models = [links + np.diag(each) for each in energies]

    def ours():
        walks = (from_operators(qutip.Qobj(H), reset_state=100) for H in models)
        return np.mean([rw.sweep(w, reset_rate=rates).occupation[0] for w in walks], 0)

    def by_levels(H):
        levels, modes = np.linalg.eigh(H)
        parts, gaps = modes * modes[100], (levels[:, None] - levels) ** 2
        return [(parts @ (r * r / (r * r + gaps)) * parts).sum(axis=1) for r in rates]

    return ours, lambda: np.mean([by_levels(H) for H in models], 0)


def majority_vote():
    """`stationary` under a majority vote, 13 closed spins."""
    count, rate, terms = 13, 0.2, 300
    coupling, field, z = _ring_of_spins(count)
    H, order, votes = -coupling - 0.8 * field, (sum(z) / count) ** 2, _votes(count)

    def ours():
        walk = from_operators(H, reset_rate=rate, reset_state=0, reset_map=votes)
        return rw.stationary(walk, e_ops=order).expect[0]

    def lanczos():  # From one reset state only, as the other gives the same.
        matrix, kets = H.data_as("csr_matrix").real, np.eye(terms + 1, 2**count)
        diagonal, beside = np.zeros((2, terms))
        for k in range(terms):
            ket, known = matrix @ kets[k], kets[: k + 1]
            diagonal[k] = ket @ kets[k]
            ket -= (known @ ket) @ known
            ket -= (known @ ket) @ known
            beside[k] = np.linalg.norm(ket)
            kets[k + 1] = ket / beside[k]
        levels, modes = scipy.linalg.eigh_tridiagonal(diagonal, beside[:-1])
        parts = kets[:-1].T @ modes * modes[0]
        kernel = rate**2 / (rate**2 + (levels[:, None] - levels) ** 2)
        return ((parts.T * order.diag().real) @ parts * kernel).sum()

    return ours, lanczos


def one_qubit_reset():
    """`stationary` of a circuit of 6 qubits, of which one is reset."""
    coupling, field, z = _ring_of_spins(6)
    phases = coupling + 0.3 * sum(z) + 0.2 * z[1]
    step = (-0.4j * field).expm() * (-0.7j * phases).expm()
    channel = rw.partial_reset([2] * 6, {0: qutip.basis(2, 0)})

    def ours():
        given = {"reset_probability": 0.1, "reset_channel": channel, "initial_state": 0}
        return rw.stationary(rw.DiscreteWalk(step, **given)).occupation

    def plain():
        unitary, state, change = step.full(), np.diag(np.eye(64, dtype=complex)[0]), 1
        while change > 1e-13:
            later = 0.9 * unitary @ state @ unitary.conj().T
            later[:32, :32] += 0.1 * (state[:32, :32] + state[32:, 32:])
            change, state = np.abs(later - state).max(), later
        return state.diagonal().real

    return ours, plain


def _time_average(advance, kets, chance=0.2, steps=130):
    """The populations under resets to these kets."""
    total = 0
    for age in range(steps):
        total += chance * (1 - chance) ** age * np.abs(kets) ** 2
        kets = advance(kets)
    return total


def dense_step():
    """`stationary` of a dense step of 10 qubits, under a majority vote."""
    coupling, _, z = _ring_of_spins(10)
    turns = qutip.tensor([(-0.3j * qutip.sigmax()).expm()] * 10).full()
    matrix = turns * np.exp(0.3j * coupling.diag())
    step, order, votes = qutip.Qobj(matrix, dims=coupling.dims), z[0] * z[1], _votes(10)

    def ours():
        walk = rw.DiscreteWalk(
            step, reset_probability=0.2, reset_state=0, reset_map=votes
        )
        return rw.stationary(walk, e_ops=order).expect[0]

    def plain():
        kets = np.eye(2**10, dtype=complex)[:, [0, -1]]
        return order.diag() @ _time_average(matrix.__matmul__, kets).mean(axis=1)

    return ours, plain


def circuit():
    """`stationary` of a circuit of 18 qubits, from its gates."""
    count, turn = 18, (-0.3j * qutip.sigmax()).expm()
    phase = (0.3j * (qutip.sigmaz() & qutip.sigmaz())).expm()
    gates = [(phase, [site, (site + 1) % count]) for site in range(count)]
    gates += [(turn, site) for site in range(count)]
    coupling, _, z = _ring_of_spins(count)

    def ours():
        walk = rw.DiscreteWalk.circuit(
            [2] * count, gates, reset_probability=0.2, reset_state=0
        )
        return rw.stationary(walk, e_ops=z[0]).expect[0]

    def plain():
        phases, matrix = np.exp(0.3j * coupling.diag()), turn.full()

        def advance(ket):
            ket = phases * ket
            for _ in range(count):
                ket = (matrix @ ket.reshape(2, -1)).T.ravel()
            return ket

        return z[0].diag() @ _time_average(
            advance, np.eye(1, 2**count, dtype=complex)[0]
        )

    return ours, plain


def gap():
    """The gap of a hybrid walk, BA(300)."""
    size = 300
    graph = nx.barabasi_albert_graph(size, 2, seed=1)

    def ours():
        walk = rw.ResetWalk(graph, epsilon=0.5, reset_rate=0.1, reset_state=0)
        return rw.spectrum(walk, 3).gap

    def plain():
        links = nx.to_scipy_sparse_array(graph).astype(float)
        degrees = links.sum(axis=0)
        H = sp.csr_array(-links / np.sqrt(np.outer(degrees, degrees)))
        jumps = sp.csr_array(links / degrees) + sp.eye_array(size)

        def lindblad(flat):
            state = flat.reshape(size, size)
            change = -0.5j * (H @ state - state @ H) - state
            return (change + np.diag(jumps @ state.diagonal()) / 2).ravel()

        operator = scipy.sparse.linalg.LinearOperator(
            (size**2,) * 2, lindblad, dtype=complex
        )
        start = np.random.default_rng(0).normal(size=size**2)
        values, _ = scipy.sparse.linalg.eigs(
            operator, 3, which="LR", tol=1e-9, v0=start
        )
        return 0.1 - np.sort(values.real)[-2]

    return ours, plain


def large_deviations():
    """`scgf` at 41 tilts under a gamma law, three levels."""
    H = qutip.Qobj([[0, 1, 0.1], [1, 0, 0], [0.1, 0, 0]])
    jump, tilts = 2 * qutip.projection(3, 0, 1), np.linspace(-1, 1, 41)

    def ours():
        walk = from_operators(
            H, [jump], waiting_time=stats.gamma(2, scale=5), reset_state=0
        )
        return rw.counting(walk, c_ops=1).scgf(tilts)

    def root(tilt):
        counted = np.expm1(tilt) * qutip.sprepost(jump, jump.dag())
        tilted, one = (qutip.liouvillian(H, [jump]) + counted).full(), np.eye(9)

        def excess(s):
            stage = np.linalg.inv(one + 5 * (s * one - tilted))
            return (stage @ stage)[::4, 0].sum().real - 1

        pole = np.linalg.eigvals(tilted).real.max() - 0.2
        return scipy.optimize.brentq(excess, pole + 1e-6, 10)

    return ours, lambda: [root(tilt) for tilt in tilts]


def sink_under_a_period():
    """`first_passage` to a sink under a sharp restart, line(100)."""
    graph, period, target = nx.path_graph(100), 12.0, 20

    def ours():
        walk = rw.ResetWalk(
            graph, hamiltonian="adjacency", waiting_time=period, reset_state=0
        )
        return rw.first_passage(walk, target, detector=rw.Sink(1)).mean

    def plain():
        effective = nx.to_numpy_array(graph).astype(complex)
        effective[target, target] = -0.5j
        levels, modes = np.linalg.eig(effective)
        parts = modes * np.linalg.solve(modes, np.eye(100)[0])
        overlaps, rates = parts.conj().T @ parts, 1j * (levels.conj()[:, None] - levels)
        length = (overlaps * np.expm1(rates * period) / rates).sum().real
        return length / (1 - (overlaps * np.exp(rates * period)).sum().real)

    return ours, plain


def probes_under_poisson_resets():
    """`first_passage` under timed probes and Poisson resets, ring(200)."""
    graph, rate, target = nx.cycle_graph(200), 0.05, 15

    def ours():
        walk = rw.ResetWalk(
            graph, hamiltonian="adjacency", reset_rate=rate, reset_state=0
        )
        return rw.first_passage(walk, target, detector=rw.Stroboscopic(1)).mean

    def plain():
        unitary = scipy.linalg.expm(-1j * nx.to_numpy_array(graph))
        ket, found = np.eye(200, dtype=complex)[0], 0
        for count in range(1, 600):
            ket = unitary @ ket
            found += np.exp(-rate * count) * abs(ket[target]) ** 2
            ket[target] = 0
        return (1 - found) / (rate * found)

    return ours, plain


def channel_under_a_period():
    """`stationary` of 4 open spins, of which one is reset with a period."""
    coupling, field, _ = _ring_of_spins(4)
    H, baths = (
        coupling + 0.7 * field,
        [0.2 * _on(4, site, qutip.sigmam()) for site in range(4)],
    )
    channel = rw.partial_reset([2] * 4, {0: qutip.basis(2, 0)})

    def ours():
        walk = from_operators(
            H, baths, waiting_time=2, reset_channel=channel, initial_state=0
        )
        return rw.stationary(walk).occupation

    def plain():
        generator = 2 * qutip.liouvillian(H, baths).full()
        cycle = qutip.kraus_to_super(channel).full() @ scipy.linalg.expm(generator)
        system = np.eye(256) - cycle
        system[0] = np.eye(16).ravel()
        joined = np.pad(generator, (0, 1))
        joined[:-1, -1] = np.linalg.solve(system, np.eye(256)[0])
        return scipy.linalg.expm(joined)[:-1:17, -1].real

    return ours, plain


def coined_search():
    """`first_passage` of a coined walk under a reset probability, torus(900)."""
    side, chance = 30, 0.02
    graph = nx.grid_2d_graph(side, side, periodic=True)

    def ours():
        walk = rw.DiscreteWalk.coined(
            graph, reset_probability=chance, reset_state=(0, 0)
        )
        return rw.first_passage(walk, (5, 5)).mean

    def plain():
        ket, found = np.zeros((4, side, side)), 0
        ket[:, 0, 0] = 0.5
        moves = (1, -1, 0), (0, 1, 0), (3, -1, 1), (2, 1, 1)
        for count in range(1, 1500):
            ket = ket.sum(axis=0) / 2 - ket
            ket = np.array([np.roll(ket[arc], by, axis) for arc, by, axis in moves])
            found += (1 - chance) ** count * (ket[:, 5, 5] ** 2).sum()
            ket[:, 5, 5] = 0
        return (1 - found) / (chance * found)

    return ours, plain


JOBS = [
    phase_diagram,
    restart_on_a_line,
    disorder,
    majority_vote,
    one_qubit_reset,
    dense_step,
    circuit,
    gap,
    large_deviations,
    sink_under_a_period,
    probes_under_poisson_resets,
    channel_under_a_period,
    coined_search,
]
