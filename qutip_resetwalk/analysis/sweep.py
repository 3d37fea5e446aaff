"""The stationary state over a grid: ε by reset rates, periods or laws."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..model import checks
from ..model.discrete import DiscreteWalk
from ..model.distributions import unwrapped
from ..model.search import advice_for
from ..model.walk import (
    ResetWalk,
    Walk,
    dims_of,
    has_epsilon,
    lindblad_process,
    on_nodes,
    process_of,
    stationary_process,
    steps_of,
)
from ..numerics.core.process import Process
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array
from ..numerics.propagate.entries import Entries
from ..numerics.questions import scan
from ..numerics.questions.stationary import Stationary, stationary
from ..numerics.renewal.sharing import Axis, axis_methods, grouped
from ..solvers.options import MAP_KEYS, read_options
from ..solvers.parallel import sum_blocks
from ..solvers.readout import Readout
from ..solvers.results import OccupationResult, probabilities, stats
from .axes import Changes, OnAxes, as_array, make_axes


@dataclass(frozen=True, eq=False)
class SweepResult(OnAxes, OccupationResult):
    """Stationary occupations and expectations on a grid.

    Attributes
    ----------
    epsilon, reset_rate : ndarray
        The two axes. The rates are 0 in a sweep over ``waiting_time``.
    occupation : ndarray, shape (n_ε, n_r, N)
        The probability of each node.
    stats : dict
        ``method`` names the routes that ran, and ``routes`` gives that of each point.
        ``errors`` has the ``error`` of :func:`stationary` for each point, and ``error``
        is the largest.

    Examples
    --------
    >>> rw.sweep(rw.ResetWalk(nx.path_graph(3)), epsilon=[0, 1]).occupation.shape
    (2, 1, 3)
    """

    epsilon: Array
    reset_rate: Array
    # A stored result that lacks these finds their defaults on the class.
    _waits: tuple[Any, ...] = field(default=(), repr=False)
    _expectations: tuple[tuple[Any, Array], ...] = field(default=(), repr=False)

    @property
    def e_data(self) -> dict[Any, Array]:
        """The values (n_ε, n_r) of each of ``e_ops``, under its key or its position."""
        return dict(self._expectations)

    @property
    def expect(self) -> list[Array]:
        """The values (n_ε, n_r) of each of ``e_ops``, in order."""
        return list(self.e_data.values())


class _Grid:
    """The points of a sweep, numbered row by row, in blocks for the workers.

    A block is a row that is solved along its ``axis``, or a group of other points. Any
    point can also be solved alone, as a walk of its own.
    """

    def __init__(
        self,
        walk: ResetWalk,
        rows: list[Changes],
        columns: list[Changes],
        axis: Axis | None,
        entries: Entries,
    ) -> None:
        self._walk, self._rows, self._columns = walk, rows, columns
        self._axis, self._entries = axis, entries
        self._whole_rows: list[int] = []
        self._others: list[int] = []
        for row in range(len(rows)):
            if axis is not None and axis_methods(self._process(rows[row]), axis):
                self._whole_rows.append(row)
            else:
                self._others += range(row * len(columns), (row + 1) * len(columns))
        hamiltonian = self._process({}).free.hamiltonian
        quantum = len(columns) * sum(row.get("epsilon", 0) < 1 for row in rows)
        points = map(self._point, self._others)
        self._groups = grouped(points, entries, hamiltonian, quantum)
        # A walk is pickled without its eigenbasis, so that is sent beside it.
        is_needed = any(group.needs_eigenbasis for group in self._groups)
        self._eigenbasis = hamiltonian.eigenbasis if is_needed else None

    def __len__(self) -> int:
        return len(self._whole_rows) + len(self._groups)

    def __call__(self, block: int) -> list[tuple[int, Stationary]]:
        """The number and the answer of each point of the block."""
        if self._eigenbasis is not None:
            self._process({}).free.hamiltonian.eigenbasis = self._eigenbasis
        if block < len(self._whole_rows):
            found = self._row(self._whole_rows[block])
        else:
            group = self._groups[block - len(self._whole_rows)]
            points = [self._others[place] for place in group.points]
            answers = scan.together([*map(self._point, points)], group, self._entries)
            found = zip(points, answers, strict=True)
        return [(point, replace(each, matrix=None)) for point, each in found]

    def _row(self, row: int) -> Iterator[tuple[int, Stationary]]:
        assert self._axis is not None
        process, width = self._process(self._rows[row]), len(self._columns)
        found = scan.along_axis(process, self._axis, self._entries)
        for column, point in enumerate(range(row * width, (row + 1) * width)):
            if column not in found:
                found[column] = stationary(self._point(point), self._entries)
            yield point, found.pop(column)

    def _process(self, changes: Changes) -> Process:
        walk = self._walk.replace(**changes) if changes else self._walk
        return process_of(walk, "sweep", driven=True)

    def _point(self, point: int) -> Process:
        row, column = divmod(point, len(self._columns))
        changes = self._rows[row] | self._columns[column]
        walk = self._walk.replace(**{k: unwrapped(v) for k, v in changes.items()})
        return stationary_process(walk, "sweep", driven=True)


@dataclass(frozen=True)
class _StepRow:
    """The points of a sweep in discrete time, each a block for the workers."""

    walk: DiscreteWalk
    columns: list[Changes]
    entries: Entries

    def __len__(self) -> int:
        return len(self.columns)

    def __call__(self, point: int) -> list[tuple[int, Stationary]]:
        changes = {
            name: unwrapped(value) for name, value in self.columns[point].items()
        }
        found = stationary(steps_of(self.walk.replace(**changes)), self.entries)
        return [(point, replace(found, matrix=None))]


def sweep(
    walk: Walk,
    *,
    epsilon: Any = None,
    reset_rate: Any = None,
    reset_probability: Any = None,
    waiting_time: Any = None,
    e_ops: Any = None,
    options: dict[str, Any] | None = None,
) -> SweepResult:
    """The stationary state for each pair of ε and a reset rate, period or law.

    On a small model, one decomposition of the Liouvillian serves all rates or periods.
    On a large one the grid shares one eigenbasis, and neighbouring points one
    polynomial basis. Each point is as accurate as :func:`stationary`. These routes are
    ``"modes"``, ``"eigenbasis"`` and ``"polynomial"``; ``"direct"`` shares only the
    assembly of a small Liouvillian. Where shared work is too inexact, as at r → 0 or an
    exceptional point, a point is solved alone.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        Gives all other parameters. With a ``waiting_time``, it has no rate to vary.
    epsilon, reset_rate : array_like, optional
        The axes. An omitted one has length 1 and the walk's own value. Where the walk
        has a reset rate for each node, they keep their ratios, and the axis is the
        largest of them. A walk from operators has no ε to vary.
    reset_probability : array_like, optional
        For a ``DiscreteWalk``, in place of ``reset_rate``. It has no ε to vary.
    waiting_time : sequence of float or of scipy.stats distributions, optional
        Periods or laws, as the second axis in place of ``reset_rate``. They replace the
        walk's own rate or waiting time.
    e_ops : Qobj, callable, or a list or dict of them, optional
        As for :func:`stationary`.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`.

    Returns
    -------
    SweepResult
        With ``.occupation`` of shape (n_ε, n_r, N), and arrays of shape (n_ε, n_r) in
        ``.expect`` and ``.e_data``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.star_graph(3), reset_state=0)
    >>> rw.sweep(walk, epsilon=[0, 1], reset_rate=[0.1, 1]).as_dict()[0].round(3)
    array([[0.501, 0.6  ],
           [0.524, 0.667]])
    >>> spin = rw.ResetWalk.from_operators(qutip.sigmax(), reset_state=0)
    >>> grid = rw.sweep(spin, waiting_time=[0.5, 1, 2], e_ops=qutip.sigmaz())
    >>> grid.expect[0].round(3)
    array([[ 0.841,  0.455, -0.189]])
    """
    started = time.perf_counter()
    axes = make_axes(
        walk, "sweep", epsilon, reset_rate, reset_probability, waiting_time
    )
    settings = read_options(options, *MAP_KEYS)
    readout = Readout(e_ops, dims_of(walk), timeless=True)
    shape = axes.shape
    require_memory(
        (16.0 * len(readout.entries) + 1000) * shape[0] * shape[1],
        f"A sweep of {shape[0]} × {shape[1]} points on {len(walk.nodes)} nodes",
        "Use a coarser grid"
        + (", or operators as e_ops" if readout.needs_states else ""),
    )
    grid = (
        _Grid(walk, axes.rows, axes.columns, axes.shared, readout.entries)
        if isinstance(walk, ResetWalk)
        else _StepRow(walk, axes.columns, readout.entries)
    )
    with advice_for(walk):
        answers = dict(sum_blocks(grid, len(grid), settings, threaded=True))
    found = [answers[point] for point in range(len(answers))]
    routes = [each.method for each in found]
    errors = np.reshape([each.error for each in found], shape)
    summary = stats(
        started,
        ", ".join(sorted(set(routes))),
        max(each.residual for each in found),
        routes=np.reshape(routes, shape),
        error=float(errors.max()),
        errors=errors,
    )
    occupations = np.array([readout.occupation(each.entries) for each in found])
    occupation = on_nodes(walk, probabilities(occupations)).reshape(*shape, -1)
    values = _expectations(readout, found, shape)
    return SweepResult(
        walk, summary, occupation, axes.epsilons, axes.rates, axes.waits, values
    )


def _expectations(
    readout: Readout, found: list[Stationary], shape: tuple[int, int]
) -> tuple[tuple[Any, Array], ...]:
    """Each key of ``e_ops``, with its values on the grid."""
    points = [
        readout.expectations(np.inf, each.entries, readout.state(each.entries))
        for each in found
    ]
    arrays = {key: as_array([point[key] for point in points]) for key in readout.e_ops}
    return tuple((key, a.reshape(shape + a.shape[1:])) for key, a in arrays.items())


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
