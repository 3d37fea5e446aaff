"""The stationary state, exactly."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import qutip

from ..model.checks import choice
from ..model.operators import as_qobj
from ..model.walk import (
    ResetWalk,
    dims_of,
    lindblad_process,
    process_of,
    stationary_process,
)
from ..numerics.core.process import Process
from ..numerics.linalg.arrays import Array, Matrix, diagonal_matrix, unpack
from ..numerics.propagate.entries import Entries
from ..numerics.propagate.polynomial import Polynomial
from ..numerics.reference import spectral
from ..numerics.renewal import stationary as renewal
from ..numerics.resolvent import average
from ..numerics.routes import Cost
from .options import MAP_KEYS, read_options
from .parallel import on_workers
from .readout import Readout
from .results import OccupationResult, probabilities, stats

_STEPS = "steps"
# A series keeps all its terms. One that holds more vectors and more bytes than these
# gives way to steps, which are slower but keep few.
_VECTORS, _SMALL = 1000, 2**29
_METHODS = (
    "auto",
    _STEPS,
    "polynomial",
    "passes",
    "eigenbasis",
    "schur",
    "direct",
    "commuting",
    "squaring",
    "runge_kutta",
    "resolvent",
    "degrees",
    "spectral",
)


@dataclass(frozen=True, eq=False)
class StationaryResult(OccupationResult):
    """The stationary state.

    Attributes
    ----------
    occupation : ndarray, shape (N,)
        The probability of each node.
    e_data : dict
        The value of each of ``e_ops``, under its key or its position.
    walk : ResetWalk
        The walk that was solved.
    stats : dict
        ``method``, ``residual``, ``iterations`` and ``time`` in seconds.

    Examples
    --------
    >>> result = rw.stationary(rw.ResetWalk(nx.path_graph("abc"), epsilon=1))
    >>> print(f"{result.as_dict()['b']:.4f}")
    0.5000
    >>> result.by_degree()
    (array([1, 2]), array([0.25, 0.5 ]))
    """

    # What the state is built from, safe from changes to ``occupation``.
    _populations: Array = field(repr=False)
    _matrix: Matrix | None = field(repr=False)
    _expectations: tuple[tuple[Any, Any], ...] = field(default=(), repr=False)

    @property
    def e_data(self) -> dict[Any, Any]:
        """The value of each of ``e_ops``, under its key or its position."""
        return dict(self._expectations)

    @property
    def expect(self) -> list[Any]:
        """The value of each of ``e_ops``, in order."""
        return list(self.e_data.values())

    @cached_property
    def state(self) -> qutip.Qobj:
        """The density matrix, built on first use. For ε < 1 that takes an ``eigh``."""
        process, matrix = process_of(self.walk, driven=True), self._matrix
        if matrix is None and not _by_renewal(process):
            rate, source, generator = process.renewal
            matrix = average.Average(
                generator, rate, source, self._populations
            ).matrix()
        elif matrix is None:
            entries = Entries.all(process.size)
            packed, *_ = renewal.average(process, entries, self.stats["method"])
            matrix = unpack(packed.reshape(process.size, -1))
        hermitian = (matrix + matrix.conj().T) / 2
        return as_qobj(hermitian, dims_of(self.walk), hermitian=True)


def stationary(
    walk: ResetWalk,
    *,
    method: str = "auto",
    e_ops: Any = None,
    options: dict[str, Any] | None = None,
) -> StationaryResult:
    r"""The stationary state, without forming the Liouvillian.

    .. math:: \rho^* = \lim_{T \to \infty} \frac{1}{T} \int_0^T \rho(t) \, dt

    With resets this is the unique fixed point. Without them it may depend on the
    initial state. Occupations are accurate to 1e-10 or better.

    Parameters
    ----------
    walk : ResetWalk
        The walk. A ``waiting_time`` must have a finite mean. A driven walk needs
        resets, and ``drive="restart"``.
    method : str
        ``"auto"`` takes the route of least estimated time that fits in memory. Any
        route that ``stats["method"]`` names can be asked for, such as ``"polynomial"``,
        ``"passes"``, ``"eigenbasis"`` or ``"schur"``. ``"spectral"`` evaluates the
        formulas of the paper, which at 0 < ε < 1 diagonalise the Liouvillian.
    e_ops : Qobj, callable, or a list or dict of them, optional
        As for :func:`evolve`. A function is called as ``f(inf, density_matrix)``.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`. They serve
        the route ``"passes"``, which large hybrid walks take; the others are single
        steps of linear algebra. The result is the same for any number of workers.

    Returns
    -------
    StationaryResult
        With ``.occupation``, ``.expect`` and ``.e_data``, and ``.state`` on demand.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), reset_rate=0.3)
    >>> rw.stationary(walk).occupation.round(4)
    array([0.1745, 0.3255, 0.3255, 0.1745])
    """
    started = time.perf_counter()
    process = stationary_process(walk, "stationary", driven=True)
    choice("method", method, _METHODS)
    settings = read_options(options, *MAP_KEYS)
    readout = Readout(e_ops, dims_of(walk), timeless=True)
    matrix, row, iterations = None, None, 0
    if method != "spectral" and not _by_renewal(process):
        method = _route(process, readout.entries, method)
    if method == "spectral":
        lindblad_process(walk, "method='spectral'")
        solution, matrix = spectral.stationary(process)
        occupation, residual = solution.x, solution.residual
    elif _by_renewal(process) or method == _STEPS:
        way = method if _by_renewal(process) else Polynomial.name
        row, way, _ = renewal.average(process, readout.entries, way)
        method = way if _by_renewal(process) else method
        occupation = readout.occupation(row).copy()
        residual = abs(occupation.sum() - 1)
    else:
        rate, source, generator = process.renewal
        with on_workers(settings):
            found = average.average(generator, rate, source, method)
        method, occupation, matrix = found.route, found.populations, found.known
        residual, iterations = found.residual, found.iterations
        if readout.e_ops:
            row = _entries(found, readout.entries)
    values = {}
    if readout.e_ops:
        row = readout.entries.of_matrix(matrix) if row is None else row
        values = readout.expectations(np.inf, row, readout.state(row))
    summary = stats(started, method, residual, iterations=iterations)
    occupation = probabilities(occupation)
    return StationaryResult(
        walk, summary, occupation, occupation.copy(), matrix, tuple(values.items())
    )


def _by_renewal(process: Process) -> bool:
    """Whether the time since the last reset matters, so that no generator suffices."""
    return process.resets.law is not None or process.free.drive is not None


def _route(process: Process, entries: Entries, method: str) -> str:
    """Choose among the ways to the resolvent, and steps through a closed system."""
    rate, source, generator = process.renewal
    table = average.costs(generator, rate, source)
    table[_STEPS] = "is for quantum walks whose only jumps are resets at one rate"
    if entries.whole:
        table[_STEPS] = "takes operators as e_ops, and no functions"
    elif rate and generator.frequency and not generator.recycles:
        way = Polynomial(generator, entries, [source], np.inf, rate, source)
        table[_STEPS] = steps = way.cost(1)
        # A series gives only populations, so coherences would come at a further price.
        for name in "polynomial", "passes":
            series = table[name]
            if isinstance(series, Cost) and isinstance(steps, Cost):
                is_heavy = series.bytes > max(_VECTORS * 8 * process.size, _SMALL)
                if is_heavy or not _are_diagonal(entries):
                    table[name] = Cost(np.inf, series.bytes)
    return average.choose_route(table, method, process.size)


def _are_diagonal(entries: Entries) -> bool:
    _, rows, columns, _ = entries.terms(whole=False)
    return not entries.whole and np.array_equal(rows, columns)


def _entries(found: average.Average, entries: Entries) -> Array:
    """The entries, without the density matrix where they do not need it."""
    if _are_diagonal(entries):
        return entries.of_matrix(diagonal_matrix(found.populations))
    return entries.of_matrix(found.matrix())
