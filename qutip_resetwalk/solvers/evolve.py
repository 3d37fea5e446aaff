"""The time evolution, exactly."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import qutip

from ..model import checks
from ..model.drive import with_outputs
from ..model.search import whole_steps
from ..model.walk import Walk, dims_of, network_of, node_sums, numbers_of
from ..numerics.core.process import Process
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array
from ..numerics.propagate.choice import METHODS
from ..numerics.propagate.entries import Entries
from ..numerics.propagate.propagator import Rows
from ..numerics.renewal import evolution
from .options import read_options
from .progress import Progress
from .readout import Readout
from .results import OccupationResult, probabilities, stats


@dataclass(frozen=True, eq=False)
class EvolutionResult(OccupationResult):
    """The walk at each time.

    Attributes
    ----------
    times : ndarray, shape (T,)
        The times.
    occupation : ndarray, shape (T, N)
        The probability of each node.
    e_data : dict
        The values of each of ``e_ops``, under its key or its position.
    states : list of Qobj
        The density matrices, with ``options={"store_states": True}``; else empty.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    >>> result = rw.evolve(walk, [0, np.pi / 4], e_ops={"z": qutip.sigmaz()})
    >>> result.e_data["z"].round(6)
    array([1., 0.])
    """

    times: Array = field(repr=False)
    e_data: dict[Any, Array] = field(repr=False)
    states: list[qutip.Qobj] = field(repr=False)

    @property
    def expect(self) -> list[Array]:
        """The values of each of ``e_ops``, in order."""
        return list(self.e_data.values())


def evolve(
    walk: Walk,
    tlist: Any,
    *,
    e_ops: Any = None,
    method: str = "auto",
    options: dict[str, Any] | None = None,
) -> EvolutionResult:
    r"""Evolve the walk, without forming the Liouvillian.

    .. math:: \rho(t) = e^{-rt} \rho_0(t) + r \int_0^t e^{-rs} \sigma_0(s) \, ds

    Here :math:`\rho_0` and :math:`\sigma_0` are the initial and the reset state,
    evolved without resets. Results are accurate to 1e-9, at any spacing of the times;
    a time too late for that raises :class:`ConvergenceError`.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        The walk; a ``waiting_time`` is allowed. Its first wait starts at ``tlist[0]``,
        and so does the clock of a drive. With ``drive="continue"`` that wait must be a
        fixed period.
    tlist : array_like
        Sorted times. The initial state belongs to ``tlist[0]``.
    e_ops : Qobj, callable, or a list or dict of them, optional
        As in QuTiP. A function is called as ``f(t, density_matrix)``.
    method : str
        ``"auto"`` takes the quickest route that is accurate and fits in memory.
        ``"polynomial"`` and ``"squaring"`` serve any walk without a drive.
        ``"eigenbasis"`` is for walks that are unitary between their resets,
        ``"symmetric"`` for classical ones in detailed balance, and
        ``"runge_kutta"`` for those that depend on time. A ``DiscreteWalk`` has
        ``"steps"`` and ``"squaring"``, and takes whole numbers as times.
    options : dict, optional
        ``store_states`` and ``progress_bar``.

    Returns
    -------
    EvolutionResult
        With ``.times``, ``.occupation``, ``.expect``, ``.e_data`` and ``.states``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), epsilon=0.5, reset_state=0)
    >>> rw.evolve(walk, [0, 1, 1e6]).occupation.round(4)
    array([[1.    , 0.    ],
           [0.5994, 0.4006],
           [0.5   , 0.5   ]])
    """
    started, process = time.perf_counter(), numbers_of(walk, "evolve", driven=True)
    times, size = checks.times(tlist), process.size
    settings = read_options(options, "store_states", "progress_bar")
    keep = bool(settings["store_states"])
    readout = Readout(e_ops, dims_of(walk), keep, sums=node_sums(walk))
    require_memory(
        8.0 * len(times) * len(network_of(walk))
        + 16.0 * size**2 * (keep * len(times) + 4 * readout.needs_states),
        f"Keeping the results at {len(times)} times on {size} nodes",
        "Use a shorter tlist, and operators as e_ops in place of states",
    )
    rows, route = _rows(process, times, readout.entries, method)

    count = len(network_of(walk)) + len(readout.entries.operators)
    table, states = np.empty((len(times), count)), []
    values: dict[Any, Any] = {key: [] for key in readout.e_ops}
    progress = Progress(settings["progress_bar"], len(times))
    for index, row in enumerate(rows):
        table[index] = row[:count]
        if (state := readout.state(row)) is not None:
            states += [state] if keep else []
            for key, value in readout.of_state(times[index], row, state).items():
                values[key].append(value)
        progress.update()
    values |= readout.means(table)
    e_data = {key: np.array(series) for key, series in values.items()}
    occupation = np.ascontiguousarray(table[:, : len(network_of(walk))])
    summary = stats(started, route, np.abs(occupation.sum(axis=1) - 1).max())
    return EvolutionResult(
        walk, summary, probabilities(occupation), times, e_data, states
    )


def _rows(
    process: Process, times: Array, entries: Entries, method: str
) -> tuple[Rows, str]:
    """The entries at each time, and the name of the method."""
    names = [each.name for each in METHODS]
    if process.free.tick:
        names, times = ["steps", "squaring"], whole_steps(times)
        if method == "squaring" and process.resets.law is not None:
            raise ValueError(
                "method must be one of ['auto', 'steps'] for a walk with a "
                "waiting_time, not 'squaring'"
            )
    checks.choice("method", method, ["auto", *names])
    return evolution.evolve(with_outputs(process, times), times, entries, method)
