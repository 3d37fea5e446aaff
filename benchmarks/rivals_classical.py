"""The classical jobs of the group ``rivals``. Matrices lead from row to column."""

import networkx as nx
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy import stats

import qutip_resetwalk as rw


def _chances(graph):
    links = nx.to_numpy_array(graph, weight=None)
    return links / links.sum(axis=1, keepdims=True)


def _club(chances, target=25):
    """The walk on the karate club, and one solve for each reset probability."""
    graph = nx.karate_club_graph()
    missed, size = _chances(graph), len(graph)
    missed[:, target] = 0
    home = np.zeros((size, size))
    home[:, 0] = 1

    def solves():
        systems = (np.eye(size) - (1 - q) * missed - q * home for q in chances)
        return [np.linalg.solve(system, np.ones(size))[0] for system in systems]

    return lambda: rw.DiscreteWalk.classical(graph, weight=None, reset_state=0), solves


def scan_of_searches():
    """`sweep_first_passage`, 1000 reset probabilities, karate club."""
    chances = np.linspace(0.001, 0.5, 1000)
    walk, solves = _club(chances)
    return (
        lambda: rw.sweep_first_passage(
            walk(), 25, reset_probability=chances
        ).mean.ravel(),
        solves,
    )


def loop_of_searches():
    """A loop of 100 `first_passage`, karate club."""
    chances = np.linspace(0.001, 0.5, 100)
    make, solves = _club(chances)

    def ours():
        walk = make()
        walks = (walk.replace(reset_probability=q) for q in chances)
        return [rw.first_passage(each, 25).mean for each in walks]

    return ours, solves


def _absorbed_ring(size, target, rate):
    """The generator of a ring with resets to 0, less the target's row and column."""
    generator = _chances(nx.cycle_graph(size)) - (1 + rate) * np.eye(size)
    generator[:, 0] += rate
    kept = np.arange(size) != target
    return generator[kept][:, kept]


def fastest_of_many():
    """`survival` at 3001 times, ring(200): the fastest of ten walkers."""
    times = np.linspace(0, 1500, 3001)

    def ours():
        walk = rw.ResetWalk(
            nx.cycle_graph(200), epsilon=1, reset_rate=0.05, reset_state=0
        )
        return rw.first_passage(walk, 8).survival(times) ** 10

    def plain():
        step = scipy.linalg.expm(times[1] * _absorbed_ring(200, 8, 0.05))
        survival, curve = np.ones(len(step)), []
        for _ in times:
            curve.append(survival[0] ** 10)
            survival = step @ survival
        return curve

    return ours, plain


def likelihood():
    """`density` of 2000 data at 5 rates, ring(30): a likelihood."""
    data = np.sort(np.random.default_rng(1).gamma(1.3, 25, 2000))
    rates = np.linspace(0.02, 0.3, 5)

    def ours():
        walk = rw.ResetWalk(nx.cycle_graph(30), epsilon=1, reset_state=0)
        searches = (rw.first_passage(walk.replace(reset_rate=r), 4) for r in rates)
        return [np.log(search.density(data)).sum() for search in searches]

    def by_modes(rate):
        values, modes = np.linalg.eig(_absorbed_ring(30, 4, rate))
        shares = -values * modes[0] * np.linalg.solve(modes, np.ones(len(modes)))
        return np.log((np.exp(np.outer(data, values)) @ shares).real).sum()

    return ours, lambda: [by_modes(rate) for rate in rates]


def diffusion():
    """`first_passage` of diffusion on 601 points, under a gamma law."""
    hops = sp.diags_array([np.full(600, 0.02**-2)] * 2, offsets=[1, -1]).tocsr()
    law = stats.gamma(2, scale=0.25)

    def ours():
        given = {"hop_rates": "weights", "waiting_time": law, "reset_state": 550}
        return rw.first_passage(rw.ResetWalk(hops, epsilon=1, **given), 600).mean

    def plain():
        diagonals = -hops.sum(axis=1)[:-1], hops.diagonal(1)[:-1]
        values, modes = scipy.linalg.eigh_tridiagonal(*diagonals)
        shares, laplace = modes[550] * modes.sum(axis=0), (1 - 0.25 * values) ** -2.0
        return shares @ ((laplace - 1) / values) / (1 - shares @ laplace)

    return ours, plain


def all_pairs():
    """`passage_times` under a sharp restart, BA(60)."""
    graph, period = nx.barabasi_albert_graph(60, 2, seed=1), 20

    def ours():
        walk = rw.DiscreteWalk.classical(graph, waiting_time=period, reset_state=0)
        return rw.passage_times(walk).mean

    def plain():
        step, elsewhere = _chances(graph), 1 - np.eye(60)
        survival, length = np.ones((60, 60)), 0
        for _ in range(period):
            length, survival = length + survival, step @ (survival * elsewhere)
        return length + survival * length[0] / (1 - survival[0])

    return ours, plain


def survival_under_a_period():
    """`survival` over 2000 steps under a sharp restart, grid(400)."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20))
    steps, period, target = np.arange(2001), 50, 63

    def ours():
        walk = rw.DiscreteWalk.classical(graph, waiting_time=period, reset_state=0)
        return rw.first_passage(walk, target).survival(steps)

    def plain():
        step, walkers, within = sp.csr_array(_chances(graph).T), np.eye(400)[0], [1.0]
        for _ in range(period):
            walkers = step @ walkers
            walkers[target] = 0
            within.append(walkers.sum())
        return within[-1] ** (steps // period) * np.take(within, steps % period)

    return ours, plain


def evolution_under_a_law():
    """`evolve` at 200 times under a gamma law, ring(100)."""
    graph, times = nx.cycle_graph(100), np.linspace(0, 100, 200)

    def ours():
        law = stats.gamma(2, scale=5)
        walk = rw.ResetWalk(graph, epsilon=1, waiting_time=law, reset_state=0)
        return rw.evolve(walk, times).occupation

    def plain():  # The wait is two exponential stages.
        one = np.eye(100)
        moves, home = _chances(graph) - 1.2 * one, one[[0] * 100]
        stages = np.block([[moves, 0.2 * one], [0.2 * home, moves]])
        step, state, rows = scipy.linalg.expm(times[1] * stages), np.eye(200)[0], []
        for _ in times:
            rows.append(state[:100] + state[100:])
            state = state @ step
        return rows

    return ours, plain


JOBS = [
    scan_of_searches,
    loop_of_searches,
    fastest_of_many,
    likelihood,
    diffusion,
    all_pairs,
    survival_under_a_period,
    evolution_under_a_law,
]
