"""The stationary state, exactly."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import qutip
from qutip.core.dimensions import Space

from ..model.checks import choice, shown
from ..model.dims import described
from ..model.operators import as_qobj
from ..model.requirements import require_stationary
from ..model.search import advice_for
from ..model.settings import untidied
from ..model.walk import (
    Walk,
    dims_of,
    lindblad_process,
    numbers_of,
    on_nodes,
)
from ..numerics.core.discrete import DiscreteProcess
from ..numerics.linalg.arrays import Array, Matrix, diagonal_matrix
from ..numerics.propagate.entries import Entries
from ..numerics.questions import stationary as question
from ..numerics.questions.reduced import reduced_state
from ..numerics.reference import spectral
from ..numerics.renewal.methods import STEPS
from ..numerics.renewal.select import reads_only_populations
from ..numerics.resolvent.select import METHODS
from .options import MAP_KEYS, read_options
from .parallel import on_workers
from .progress import showing_iterations
from .readout import Readout
from .results import OccupationResult, probabilities, stats

_METHODS = (
    "auto",
    STEPS,
    *METHODS,
    "lanczos",
    "symmetric",
    "squaring",
    "runge_kutta",
    "spectral",
)
# Up to this size the whole state takes milliseconds, and then serves every ptrace.
_SMALL_STATE = 128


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
        ``method``, ``residual``, ``iterations``, ``time`` in seconds, and ``error``: an
        estimate from above of the summed error of the occupations.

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
        process, matrix = numbers_of(self.walk, "state", driven=True), self._matrix
        if matrix is None:
            method = self.stats["method"]
            matrix = question.density_matrix(process, self._populations, method)
        hermitian = (matrix + matrix.conj().T) / 2
        return as_qobj(hermitian, dims_of(self.walk), hermitian=True)

    def ptrace(self, sel: Any) -> qutip.Qobj:
        """The reduced state of some factors, also where ``.state`` would not fit.

        A large closed system is solved again on kets, for just these entries.

        Parameters
        ----------
        sel : int or sequence of int
            The factors to keep. As in QuTiP, they stay in their own order.

        Examples
        --------
        >>> H = qutip.sigmax() & qutip.sigmax()
        >>> pair = rw.ResetWalk.from_operators(H, reset_rate=2, reset_state=0)
        >>> rw.stationary(pair).ptrace(1).diag().round(4)
        array([0.75, 0.25])
        """
        process = numbers_of(self.walk, "ptrace", driven=True)
        sizes, kept = _factors(dims_of(self.walk), sel)
        kept_sizes = [sizes[factor] for factor in kept]
        is_known = self._matrix is not None or "state" in vars(self)
        # Jumps mix the state, so that no method gets by without the whole of it.
        is_formed = process.free.recycles or process.size <= _SMALL_STATE
        if is_known or is_formed or math.prod(kept_sizes) ** 2 > process.size:
            with untidied():
                return self.state.ptrace(kept)
        matrix = reduced_state(process, sizes, kept)
        return as_qobj(matrix, Space(kept_sizes), hermitian=True)


def _factors(space: Space, sel: Any) -> tuple[list[int], list[int]]:
    """The sizes of the factors of a tensor space, and the sorted ones in ``sel``."""
    sizes = space.as_list()
    if not isinstance(sizes, list) or Space(sizes) != space:
        raise ValueError(
            "ptrace needs a tensor product, but the walk has the dims "
            f"{described(space)}"
        )
    message = (
        f"sel must be one or more different factors from 0 to {len(sizes) - 1}, as "
        f"the walk has the dims {sizes}, not {shown(sel)}"
    )
    kept = list(sel) if np.iterable(sel) else [sel]
    if any(isinstance(k, bool) or not isinstance(k, int | np.integer) for k in kept):
        raise TypeError(message)
    if not kept or len(set(kept) & set(range(len(sizes)))) < len(kept):
        raise ValueError(message)
    return sizes, sorted(map(int, kept))


def stationary(
    walk: Walk,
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
    walk : ResetWalk or DiscreteWalk
        The walk. A ``waiting_time`` must have a finite mean. A driven walk needs
        resets, and ``drive="restart"``.
    method : str
        ``"auto"`` takes the best route that fits in memory, and a surer one if that
        cannot reach the accuracy. Any route that ``stats["method"]`` names can be
        asked for, such as ``"direct"``, ``"polynomial"``, ``"passes"``,
        ``"eigenbasis"`` or ``"schur"``. ``"spectral"`` evaluates the
        formulas of the paper, which at 0 < ε < 1 diagonalise the Liouvillian.
        ``"eigenbasis"`` turns into ``"schur"`` near an exceptional point. At ε = 1
        there is no H to expand, and such routes run as ``"resolvent"``.
    e_ops : Qobj, callable, or a list or dict of them, optional
        As for :func:`evolve`. A function is called as ``f(inf, density_matrix)``.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`. Workers
        serve the route ``"passes"``, which large hybrid walks take, and do not change
        the result. An iteration that runs for over five seconds says on stderr where
        it stands, unless ``progress_bar`` is ``False``.

    Returns
    -------
    StationaryResult
        With ``.occupation``, ``.expect`` and ``.e_data``, and on demand ``.state`` and
        ``.ptrace(sel)``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), reset_rate=0.3)
    >>> rw.stationary(walk).occupation.round(4)
    array([0.1745, 0.3255, 0.3255, 0.1745])
    """
    started = time.perf_counter()
    process = numbers_of(walk, "stationary", driven=True)
    if not isinstance(process, DiscreteProcess):
        require_stationary(process, "stationary")
    choice("method", method, _METHODS)
    settings = read_options(options, *MAP_KEYS)
    readout = Readout(e_ops, dims_of(walk), timeless=True)
    if method == "spectral":
        found = _by_the_formulas(walk, readout.entries)
    else:
        shown_progress = showing_iterations("stationary", settings["progress_bar"])
        with on_workers(settings), advice_for(walk), shown_progress:
            found = question.stationary(process, readout.entries, method)
    values = {}
    if readout.e_ops:
        state = readout.state(found.entries)
        values = readout.expectations(np.inf, found.entries, state)
    summary = stats(
        started,
        found.method,
        found.residual,
        iterations=found.iterations,
        error=float(found.error),
    )
    occupation = probabilities(readout.occupation(found.entries).copy())
    return StationaryResult(
        walk,
        summary,
        on_nodes(walk, occupation),
        occupation.copy(),
        found.matrix,
        tuple(values.items()),
    )


def _by_the_formulas(walk: Walk, entries: Entries) -> question.Stationary:
    """The formulas of the paper. Their error is measured against the default method."""
    process = lindblad_process(walk, "method='spectral'")
    solution, matrix = spectral.stationary(process)
    populations = solution.x
    if matrix is None and not reads_only_populations(entries):
        matrix = question.density_matrix(process, populations, "auto")
    row = entries.of_matrix(diagonal_matrix(populations) if matrix is None else matrix)
    other = question.stationary(process, Entries.populations(process.size))
    error = np.abs(populations - other.entries).sum() + other.error
    return question.Stationary(row, matrix, "spectral", error, solution.residual)
