"""The stationary occupation over a grid of ε and r."""

import time
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import checks
from ..model.walk import (
    ResetWalk,
    has_epsilon,
    lindblad_process,
    process_of,
    scaled_resets,
    stationary_process,
)
from ..numerics.limits import fits, require_memory
from ..numerics.linalg.arrays import Array
from ..numerics.resolvent import select
from ..numerics.resolvent.average import accurate_average, average
from ..numerics.resolvent.protocol import Problem, Solution
from ..solvers.options import MAP_KEYS, read_options
from ..solvers.parallel import sum_blocks
from ..solvers.results import OccupationResult, probabilities, stats
from ..solvers.stationary import stationary

# The most points that share one polynomial basis, with and without a matrix each.
_HYBRID_POINTS, _UNITARY_POINTS = 8, 64
# Beyond this, the matrices of a block cost more in memory than their basis in time.
_BLOCK_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class SweepResult(OccupationResult):
    """Stationary occupations on a grid.

    Attributes
    ----------
    epsilon, reset_rate : ndarray
        The two axes.
    occupation : ndarray, shape (n_ε, n_r, N)
        The probability of each node.
    stats : dict
        ``method`` names the routes that ran, and ``routes`` gives that of each point.

    Examples
    --------
    >>> rw.sweep(rw.ResetWalk(nx.path_graph(3)), epsilon=[0, 1]).occupation.shape
    (2, 1, 3)
    """

    epsilon: Array
    reset_rate: Array


class _Grid:
    """The points of a sweep, in blocks that each share one polynomial basis."""

    def __init__(self, walk: ResetWalk, points: list[dict[str, Any]]) -> None:
        self._walk, self._points = walk, points
        self._routes: list[str] = []
        self.blocks: list[list[int]] = []
        filling: dict[Hashable, list[int]] = {}
        room: dict[Hashable, int] = {}
        quantum = sum(point.get("epsilon", 0) < 1 for point in points)
        for index, point in enumerate(points):
            route, kind, most = self._plan(walk.replace(**point), quantum)
            self._routes.append(route)
            # The slowest point of a block sets the size of the basis for all.
            room[kind] = min(most, room.get(kind, 0))
            if len(filling.get(kind, ())) >= room[kind]:
                filling[kind], room[kind] = [], most
                self.blocks.append(filling[kind])
            filling[kind].append(index)
        # A walk is pickled without its eigenbasis, so that is sent beside it.
        hamiltonian = process_of(walk, driven=True).free.hamiltonian
        needed = "eigenbasis" in self._routes
        self._eigenbasis = hamiltonian.eigenbasis if needed else None

    def _plan(self, walk: ResetWalk, sharing: int) -> tuple[str, Hashable, int]:
        """A point's route, what it shares with its block, and the most in one."""
        process = stationary_process(walk, "sweep", driven=True)
        if process.resets.law is not None or process.free.drive is not None:
            return "", None, 1
        rate, source, generator = process.renewal
        problem = Problem(generator, rate, [source], sharing=sharing or 1)
        route = select.best(problem)
        own = process_of(self._walk).free.hamiltonian is generator.hamiltonian
        if route != "polynomial" or generator.uneven_rates[1].any() or not own:
            return route, None, 1
        cost, stored = select.cost(route, problem), bool(generator.recycling.hops.nnz)
        each = 8 * process.size ** (2 if stored else 1)
        most = min(_HYBRID_POINTS if stored else _UNITARY_POINTS, _BLOCK_BYTES // each)
        while most > 1 and not fits(cost.bytes + most * each):
            most //= 2
        return route, (stored, bool(rate)), max(most, 1)

    def __call__(self, block: int) -> list[tuple[int, tuple[Array, str, float]]]:
        """For each point of the block: its occupation, route and residual."""
        if self._eigenbasis is not None:
            process_of(self._walk).free.hamiltonian.eigenbasis = self._eigenbasis
        indices = self.blocks[block]
        walks = [self._walk.replace(**self._points[index]) for index in indices]
        if not (route := self._routes[indices[0]]):
            alone = stationary(walks[0])
            found = alone.occupation, alone.stats["method"], alone.stats["residual"]
            return [(indices[0], found)]
        problems = [process_of(walk).renewal for walk in walks]
        means: Iterable[Solution] = (
            average(generator, rate, source, route)
            for rate, source, generator in problems
        )
        if len(walks) > 1:
            shared = select.sharing_series(
                [Problem(g, rate) for rate, _, g in problems]
            )
            means = map(accurate_average, shared, [source for _, source, _ in problems])
        return [
            (index, (mean.populations, mean.method, mean.residual))
            for index, mean in zip(indices, means, strict=True)
        ]


def sweep(
    walk: ResetWalk,
    *,
    epsilon: Any = None,
    reset_rate: Any = None,
    options: dict[str, Any] | None = None,
) -> SweepResult:
    """The stationary occupation for each pair of ε and r.

    The grid shares one eigenbasis, and neighbouring points one polynomial basis.

    Parameters
    ----------
    walk : ResetWalk
        Gives all other parameters. With a ``waiting_time``, only ε can vary.
    epsilon, reset_rate : array_like, optional
        The axes. An omitted one has length 1 and the walk's own value. Where the walk
        has a reset rate for each node, they keep their ratios, and the axis is the
        largest of them. A walk from operators has no ε to vary.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`.

    Returns
    -------
    SweepResult
        With ``.occupation`` of shape (n_ε, n_r, N).

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.star_graph(3), reset_state=0)
    >>> rw.sweep(walk, epsilon=[0, 1], reset_rate=[0.1, 1]).as_dict()[0].round(3)
    array([[0.501, 0.6  ],
           [0.524, 0.667]])
    """
    started, process = time.perf_counter(), process_of(walk, driven=True)
    if reset_rate is not None and process.resets.law is not None:
        lindblad_process(walk, "A sweep over reset_rate", driven=True)
    if epsilon is not None and not has_epsilon(walk):
        raise ValueError(
            "epsilon must be None for a walk from operators, which has no ε, not "
            f"{checks.shown(epsilon)}; loop over walk.replace(H=..., c_ops=...) instead"
        )
    settings = read_options(options, *MAP_KEYS)
    epsilons = checks.axis(
        "epsilon", walk.epsilon if epsilon is None else epsilon, most=1
    )
    own = process.resets.rates.max()
    rates = checks.axis("reset_rate", own if reset_rate is None else reset_rate)
    shape = len(epsilons), len(rates)
    require_memory(
        (16.0 * process.size + 1000) * shape[0] * shape[1],
        f"A sweep of {shape[0]} × {shape[1]} points on {process.size} nodes",
        "Use a coarser grid",
    )
    points = [
        ({} if epsilon is None else {"epsilon": e})
        | ({} if reset_rate is None else {"reset_rate": scaled_resets(walk, r)})
        for e in epsilons.tolist()
        for r in rates.tolist()
    ]
    grid = _Grid(walk, points)
    found = dict(sum_blocks(grid, len(grid.blocks), settings, threaded=True))
    rows, routes, residuals = zip(*map(found.get, range(len(points))), strict=True)
    summary = stats(
        started,
        ", ".join(sorted(set(routes))),
        max(residuals),
        routes=np.reshape(routes, shape),
    )
    occupation = probabilities(np.array(rows)).reshape(*shape, -1)
    return SweepResult(walk, summary, occupation, epsilons, rates)


def classical_quantum_distance(walk: ResetWalk, reset_rates: Any) -> Array:
    r"""The distance between the classical and the quantum walk, at each reset rate.

    .. math:: d(r) = \lVert p'(r) - q'(r) \rVert_2

    :math:`p'_k` and :math:`q'_k` are the mean stationary occupations of the nodes with
    k neighbours at ε = 1 and ε = 0. The walk's own ε and r play no part.

    Parameters
    ----------
    walk : ResetWalk
        A walk without a ``waiting_time``.
    reset_rates : array_like
        The rates.

    Returns
    -------
    ndarray
        d(r) for each rate.

    Examples
    --------
    >>> rw.classical_quantum_distance(rw.ResetWalk(nx.path_graph(4)), [0.3]).round(5)
    array([0.00863])
    """
    lindblad_process(walk, "classical_quantum_distance")
    if not has_epsilon(walk):
        raise ValueError(
            "walk must be on a graph, not from operators: such a walk has no ε, and so "
            "no classical limit. sweep(walk, reset_rate=...) accepts it."
        )
    rates = checks.axis("reset_rates", reset_rates)
    quantum, classical = sweep(walk, epsilon=[0, 1], reset_rate=rates).by_degree()[1]
    return np.linalg.norm(classical - quantum, axis=-1)
