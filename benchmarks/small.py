"""Small models, where the overhead of a call counts, and PageRank beside igraph.

Our jobs include making the walk. NumPy is handed the operators as arrays; it assembles
the Liouvillian with ``kron`` and solves once, with no check and no error estimate.
The slow search on ER(1600) is in the group ``search``, and BA(20000) in ``kernels``.
"""

from functools import partial

import networkx as nx
import numpy as np
import ours
import qutip
import scipy.linalg
import spins
from graphs import network
from harness import against, error, in_turns
from scipy.sparse.linalg import LinearOperator, gmres

import qutip_resetwalk as rw

RATE = spins.RATE


def _arrays(H, c_ops):
    return H.full(), [each.full() for each in c_ops]


def _liouvillian(H, c_ops, sink=0.0):
    """On ρ, flattened row by row."""
    one = np.eye(len(H))
    drift = -1j * H - (sum(c.conj().T @ c for c in c_ops) + sink) / 2
    jumps = sum(np.kron(c, c.conj()) for c in c_ops)
    return np.kron(drift, one) + np.kron(one, drift.conj()) + jumps


def _stays(H, c_ops, sink=0.0):
    """The diagonal of ``(r − L)⁻¹ σ``."""
    one = np.eye(len(H) ** 2)
    solution = np.linalg.solve(RATE * one - _liouvillian(H, c_ops, sink), one[0])
    return solution[:: len(H) + 1].real


def numpy_stationary(count):
    H, c_ops = _arrays(*spins.model(count)[:2])
    return lambda: RATE * _stays(H, c_ops)


def passage(count):
    """The mean time to a sink of rate 1 on the state with all spins down."""
    H, c_ops, _ = spins.model(count)
    last, sink = 2**count - 1, rw.Sink(1)
    return lambda: rw.first_passage(spins.walk_of(H, c_ops), last, detector=sink).mean


def numpy_passage(count):
    H, c_ops = _arrays(*spins.model(count)[:2])
    sink = np.diag(np.eye(len(H))[-1])

    def solve():
        stays = _stays(H, c_ops, sink)
        return stays.sum() / stays[-1]

    return solve


def evolve(count):
    H, c_ops, middle = spins.model(count)
    return lambda: rw.evolve(spins.walk_of(H, c_ops), ours.TIMES, e_ops=middle).expect[
        0
    ]


def mesolve(count):
    """With the loosest tolerance that gives 1e-9; the resets are one superoperator."""
    H, c_ops, middle = spins.model(count)
    start = spins.walk_of(H, c_ops).state0.proj().to("csr")
    one = qutip.qeye_like(H).to("csr")
    stacked, trace = (qutip.operator_to_vector(each) for each in (start, one))
    resets = RATE * (stacked.to("csr") @ trace.to("csr").dag() - qutip.spre(one))

    def solve(tolerance):
        options = {"method": "vern7", "atol": tolerance / 100, "rtol": tolerance}
        system = qutip.liouvillian(H, c_ops) + resets
        found = qutip.mesolve(system, start, ours.TIMES, e_ops=middle, options=options)
        return found.expect[0]

    exact = solve(1e-11)
    tolerances = 10.0 ** -np.arange(6, 11)
    loosest = next(each for each in tolerances if error(solve(each), exact) <= 1e-9)
    return lambda: solve(loosest)


def scipy_graph(graph):
    """One ``eigh``, and GMRES on the populations, from the networkx graph."""
    graph, epsilon = network(*graph), ours.HYBRID["epsilon"]

    def solve():
        adjacency, size = nx.to_numpy_array(graph), len(graph)
        degrees = adjacency.sum(axis=0)
        laplacian = np.eye(size) - adjacency / np.sqrt(np.outer(degrees, degrees))
        levels, modes = np.linalg.eigh((1 - epsilon) * laplacian)
        kernel = (1 / (RATE + 2 * epsilon + 1j * (levels[:, None] - levels))).real
        jumps = epsilon * (adjacency / degrees + np.eye(size))

        def stays(rotated):
            return ((modes @ (kernel * rotated)) * modes).sum(axis=1)

        system = LinearOperator(
            (size, size),
            lambda p: p - stays((modes.T * (jumps @ p)) @ modes),
            dtype=float,
        )
        source = RATE * stays(np.outer(modes.sum(axis=0), modes.sum(axis=0))) / size
        return gmres(system, source, rtol=1e-11, restart=size)[0]

    return solve


def pagerank(graph, ready=False):
    """From the edges of the networkx graph, or from igraph's own if it is ``ready``."""
    import igraph

    graph = network(*graph)

    def convert():
        return igraph.Graph(len(graph), iter(graph.edges))

    own, settings = convert(), {"damping": 1 / (1 + RATE), "reset_vertices": 0}
    return lambda: np.array(
        (own if ready else convert()).personalized_pagerank(**settings)
    )


def _cavity(size=30, turns=1e4):
    """A driven Kerr cavity, and the time of so many of its fastest oscillations."""
    a = qutip.destroy(size)
    H = a.dag() * a + 0.01 * a.dag() ** 2 * a**2 + 0.3 * (a + a.dag())
    return H, [0.05 * a], turns * 2 * np.pi / np.ptp(H.eigenenergies())


def sharp():
    H, c_ops, period = _cavity()
    return lambda: (
        rw.stationary(
            rw.ResetWalk.from_operators(H, c_ops, waiting_time=period, reset_state=3)
        ).occupation
    )


def expm():
    """The mean over a period is one more column of the exponential."""
    *model, period = _cavity()
    H, c_ops = _arrays(*model)
    size = len(H)

    def solve():
        matrix = np.pad(period * _liouvillian(H, c_ops), (0, 1))
        matrix[3 * (size + 1), -1] = 1
        return scipy.linalg.expm(matrix)[: -1 : size + 1, -1].real

    return solve


def _row(job, own, name, other, *arguments):
    own, other = in_turns(partial(own, *arguments), partial(other, *arguments))
    return against(job, own, name, other)


def small():
    for name, own, bare in (
        ("`stationary`", spins.ours, numpy_stationary),
        ("`first_passage` to a sink", passage, numpy_passage),
    ):
        for count in 2, 3:
            yield _row(f"{name}, {count} open spins", own, "NumPy", bare, count)
    for count in range(1, 8):
        job = f"`evolve`, {count} open spin{'s' * (count > 1)}"
        yield _row(job, evolve, "`mesolve`", mesolve, count)
    for graph in ("ER", 25), ("ER", 100):
        job = f"`stationary`, ER({graph[1]})"
        yield _row(job, ours.stationary, "`eigh` and GMRES", scipy_graph, graph)
    for graph in ("BA", 1000), ("BA", 20_000):
        job = f"`stationary`, ε = 1, one seed, BA({graph[1]})"
        own, peer, ready = in_turns(
            partial(ours.stationary, graph, epsilon=1, reset_state=0),
            partial(pagerank, graph),
            partial(pagerank, graph, ready=True),
        )
        yield against(job, own, "igraph", peer)
        yield against(job, own, "the same, on its own graph", ready)
    own, other = in_turns(sharp, expm, turns=3)
    job = "`stationary`, 30 states, a sharp reset after 10⁴ oscillations"
    yield against(job, own, "dense `expm`", other)


GROUPS = {"small": small}
