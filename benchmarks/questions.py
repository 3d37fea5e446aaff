"""Every start at once, many seeds, and slow modes."""

from functools import partial

import networkx as nx
import numpy as np
import scipy.sparse as sp
from graphs import network
from harness import against, beside, error, in_turns, measure
from scipy.sparse.linalg import LinearOperator, eigs
from threadpoolctl import threadpool_limits

import qutip_resetwalk as rw

RATE, TARGET, SEEDS = 0.3, 100, range(0, 256 * 46, 46)
PAGERANK = 0.15 / 0.85  # The rate of the usual damping.


def _walk(graph, epsilon, rate=RATE):
    return rw.ResetWalk(graph, epsilon=epsilon, reset_rate=rate, reset_state=0)


def all_pairs(size):
    graph = network("BA", size)
    return lambda: rw.passage_times(_walk(graph, 1)).mean


def dense_inverse(size):
    matrix = RATE * np.eye(size) + _walk(network("BA", size), 1).H_c.full().real
    return lambda: np.linalg.inv(matrix)


def to_one_sink(size, every_start):
    graph, sink = network("BA", size), rw.Sink(1)
    if every_start:
        return lambda: rw.passage_times(_walk(graph, 0.5), TARGET, detector=sink).mean
    return lambda: rw.first_passage(_walk(graph, 0.5), TARGET, detector=sink).mean


def seeds(rate):
    walk = _walk(nx.barabasi_albert_graph(12_000, 8, seed=1), 1, rate)
    threadpool_limits(1)
    return lambda: rw.proximity(walk, SEEDS).occupation


def prpack(rate):
    import igraph

    graph = igraph.Graph.from_networkx(nx.barabasi_albert_graph(12_000, 8, seed=1))
    threadpool_limits(1)
    rank, damping = graph.personalized_pagerank, 1 / (1 + rate)
    return lambda: [rank(damping=damping, reset_vertices=seed) for seed in SEEDS]


def one_seed(size, solver):
    """From the sparse matrix, so that making the walk is timed too."""
    matrix = network("BA matrix", size)
    threadpool_limits(1)
    if solver == "stationary":
        return lambda: rw.stationary(_walk(matrix, 1, PAGERANK)).occupation
    return lambda: rw.proximity(_walk(matrix, 1, PAGERANK), 0).occupation[0]


def one_seed_by_prpack(size):
    """On igraph's own graph, which is made before the timing."""
    import igraph

    links = sp.triu(network("BA matrix", size)).tocoo()
    edges = np.repeat(np.c_[links.row, links.col], links.data.astype(int), axis=0)
    rank = igraph.Graph(size, edges.tolist()).personalized_pagerank
    threadpool_limits(1)
    return lambda: rank(damping=1 / (1 + PAGERANK), reset_vertices=0)


def gap(name, size, epsilon):
    graph = network(name, size)
    return lambda: rw.spectrum(_walk(graph, epsilon), 2).gap


def arpack(size):
    """``eigs`` for the two rightmost eigenvalues of L, which is never assembled."""
    walk = _walk(network("BA", size), 0.5)
    H = walk.H.to("csr").data_as().real
    hops = 0.5 * (2 * sp.eye(size) - walk.H_c.to("csr").data_as().real)

    def apply(flat):
        rho = flat.reshape(size, size)
        image = -1j * (H @ rho - rho @ H) - (1 + RATE) * rho
        image.flat[:: size + 1] += hops @ rho.diagonal()
        image[0, 0] += RATE * rho.trace()
        return image.ravel()

    def solve():
        operator = LinearOperator((size**2,) * 2, apply, dtype=complex)
        start = np.random.default_rng(0).normal(size=size**2).astype(complex)
        return -eigs(operator, 2, which="LR", v0=start, tol=1e-12)[0].real.min()

    return solve


def questions():
    own, inverse = in_turns(
        partial(all_pairs, 1500), partial(dense_inverse, 1500), turns=8
    )
    stays = inverse.value
    exact = (stays.diagonal() - stays.T) / (RATE * stays[:, 0])
    deviation = error(own.value / (exact + 1), exact / (exact + 1))
    yield beside(
        "all pairs, BA(1500), ε = 1", own, "a dense inverse", inverse, deviation
    )

    own, one = in_turns(
        *(partial(to_one_sink, 1500, every) for every in (1, 0)), turns=8
    )
    job, deviation = (
        "all starts to a sink, BA(1500), ε = 0.5",
        own.value[0, 0] / one.value,
    )
    yield beside(job, own, "`first_passage`", one, abs(deviation - 1))

    for rate in 1, 0.18:
        job = f"256 seeds, BA(12000) with m = 8, ε = 1, r = {rate}, one thread"
        own, peer = in_turns(partial(seeds, rate), partial(prpack, rate), turns=3)
        yield against(job, own, "igraph", peer)

    for size in 20_000, 200_000:
        solvers = "stationary", "proximity"
        jobs = [partial(one_seed, size, solver) for solver in solvers]
        *ours, peer = in_turns(*jobs, partial(one_seed_by_prpack, size), turns=5)
        for solver, own in zip(solvers, ours, strict=True):
            job = f"`{solver}` of one seed, BA({size}), ε = 1, one thread"
            yield against(job, own, "igraph", peer)

    own, peer = in_turns(partial(gap, "BA", 200, 0.5), partial(arpack, 200), turns=8)
    yield against("the gap, BA(200), ε = 0.5", own, "`eigs`", peer)
    yield (
        "the gap, BA(10⁵), ε = 1",
        measure(gap, "BA matrix", 10**5, 1, budget=0),
        "",
        "",
        None,
    )


def large_gap():
    yield (
        "the gap, BA(1600), ε = 0.5",
        measure(gap, "BA", 1600, 0.5, budget=0),
        "",
        "",
        None,
    )


GROUPS = {"questions": questions}
LONG_GROUPS = {"large_gap": large_gap}
