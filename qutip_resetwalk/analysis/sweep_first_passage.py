"""The time of first detection over a grid: ε by reset rates, periods or laws."""

import math
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.detectors import Detector
from ..model.discrete import DiscreteWalk
from ..model.distributions import unwrapped
from ..model.search import make_search, reset_argument
from ..model.waiting import law_name, make_law
from ..model.walk import Walk, numbers_of
from ..numerics.errors import ConvergenceError
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array
from ..numerics.questions.search_scan import Point, SearchAxis
from ..numerics.resolvent.select import ALIASES
from ..solvers.options import MAP_KEYS, read_options
from ..solvers.parallel import sum_blocks
from ..solvers.results import Result, stats
from .axes import Axes, Changes, OnAxes, make_axes

_UNRESOLVED = Point(math.nan, math.nan, math.nan, "")
# A warning names this many points.
_NAMED = 5


@dataclass(frozen=True, eq=False)
class FirstPassageSweepResult(OnAxes, Result):
    """A search on a grid. A point that cannot be resolved is NaN.

    Attributes
    ----------
    epsilon, reset_rate : ndarray
        The two axes. The rates are 0 in a sweep over ``waiting_time``.
    mean : ndarray, shape (n_ε, n_r)
        The mean time of detection; infinite where detection is not certain.
    probability : ndarray, shape (n_ε, n_r)
        The chance of ever being detected. With a ``loss`` it is the efficiency.
    stats : dict
        ``method`` names the routes that ran, and ``routes`` gives that of each point.
        ``errors`` has the ``error`` of :func:`first_passage` for each point, and
        ``error`` is the largest.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
    >>> rw.sweep_first_passage(walk, 2, waiting_time=[1, 2, 4]).mean.shape
    (1, 3)
    """

    mean: Array = field(repr=False)
    probability: Array = field(repr=False)
    epsilon: Array
    reset_rate: Array
    _waits: tuple[Any, ...] = field(repr=False)


@dataclass(frozen=True)
class _Rows:
    """The work that the points of each row share, as blocks for the workers."""

    rows: list[SearchAxis]

    def __call__(self, row: int) -> list[tuple[tuple[int, int], Point]]:
        return [((row, k), point) for k, point in self.rows[row].shared().items()]


@dataclass(frozen=True)
class _Alone:
    """The remaining ``places``, each a block. A refusal stands in for its point."""

    rows: list[SearchAxis]
    places: list[tuple[int, int]]

    def __call__(self, block: int) -> list[tuple[tuple[int, int], Point | str]]:
        row, column = place = self.places[block]
        try:
            return [(place, self.rows[row].alone(column))]
        except ConvergenceError as refusal:
            return [(place, str(refusal))]


def sweep_first_passage(
    walk: Walk,
    target: Any,
    *,
    detector: Detector | None = None,
    epsilon: Any = None,
    reset_rate: Any = None,
    reset_probability: Any = None,
    waiting_time: Any = None,
    dead_time: Any = 0.0,
    loss: Any = 0.0,
    options: dict[str, Any] | None = None,
) -> FirstPassageSweepResult:
    """The mean time and the chance of detection, for each ε and each way to reset.

    Each entry is that of :func:`first_passage`. For one ε, all points share the modes
    or the survival curves of the walk without resets. A point that these do not give to
    1e-8 is a search of its own, as are all under a ``reset_channel`` or uneven rates.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        Gives all other parameters. With a ``waiting_time``, it has no rate to vary.
    target, detector, dead_time, loss
        As for :func:`first_passage`.
    epsilon, reset_rate, reset_probability, waiting_time : array_like, optional
        The axes, as for :func:`sweep`: ε, and one of the other three.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`.

    Returns
    -------
    FirstPassageSweepResult
        With ``.mean`` and ``.probability``, of shape (n_ε, n_r).

    Warns
    -----
    RuntimeWarning
        Once, if :func:`first_passage` cannot resolve some points. These are NaN.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(20), epsilon=1, reset_state=0)
    >>> rw.sweep_first_passage(walk, 3, reset_rate=[0, 0.1, 1]).mean.round(3)
    array([[51.   , 27.767, 50.981]])
    """
    started = time.perf_counter()
    numbers_of(walk, "sweep_first_passage")
    axes = make_axes(
        walk,
        "sweep_first_passage",
        epsilon,
        reset_rate,
        reset_probability,
        waiting_time,
    )
    settings, shape = read_options(options, *MAP_KEYS), axes.shape
    job = f"A sweep of {shape[0]} × {shape[1]} points"
    require_memory(1000.0 * shape[0] * shape[1], job, "Use a coarser grid")
    resets = _checked_column(walk, axes)
    waits = [w if isinstance(w, float) else make_law(unwrapped(w)) for w in axes.waits]
    rows = []
    for changes in axes.rows:
        changed = walk.replace(**changes, **resets)
        search = make_search(changed, target, detector, dead_time, loss)
        own = search.process.resets.law
        rows.append(SearchAxis(search, axes.rates, waits or ([own] if own else [])))
    places = list(np.ndindex(shape))
    answers = dict(sum_blocks(_Rows(rows), len(rows), settings, threaded=True))
    if left := [place for place in places if place not in answers]:
        answers.update(
            sum_blocks(_Alone(rows, left), len(left), settings, threaded=True)
        )
    if refused := [place for place in left if isinstance(answers[place], str)]:
        _warn(walk, axes, refused, answers[refused[0]])
        answers.update(dict.fromkeys(refused, _UNRESOLVED))

    means, chances, errors, methods = zip(*map(answers.get, places), strict=True)
    aliases = {name: alias for alias, name in ALIASES.items()}
    routes = [aliases.get(name, name) for name in methods]
    error = float(np.nanmax([0.0, *errors]))
    summary = stats(
        started,
        ", ".join(sorted(set(routes) - {""})),
        error,
        routes=np.reshape(routes, shape),
        error=error,
        errors=np.reshape(errors, shape),
    )
    grids = np.reshape(means, shape), np.reshape(chances, shape)
    return FirstPassageSweepResult(
        walk, summary, *grids, axes.epsilons, axes.rates, axes.waits
    )


def _checked_column(walk: Walk, axes: Axes) -> Changes:
    """Resets of the kind that the axis has; whether the walk allows all is checked."""
    if not axes.waits:
        return axes.columns[int(axes.rates.argmax())]
    columns = [{k: unwrapped(v) for k, v in each.items()} for each in axes.columns]
    if isinstance(walk, DiscreteWalk):  # Its waits must be whole numbers of steps.
        for wait, column in zip(axes.waits, columns, strict=True):
            if not (isinstance(wait, float) and wait.is_integer()):
                walk.replace(**column)
    return columns[0]


def _warn(walk: Walk, axes: Axes, refused: list[tuple[int, int]], reason: str) -> None:
    """Name the points that are NaN, and give the ``reason`` for the first."""

    def named(row: int, column: int) -> str:
        resets = f"{reset_argument(walk)}={axes.rates[column]:g}"
        if not axes.waits and walk.waiting_time is not None:
            resets = "its own waiting_time"
        elif axes.waits and isinstance(wait := axes.waits[column], float):
            resets = f"waiting_time={wait:g}"
        elif axes.waits:
            resets = f"waiting_time[{column}]={law_name(unwrapped(wait))}"
        return (
            f"(epsilon={axes.epsilons[row]:g}, {resets})" if axes.rows[row] else resets
        )

    names = ", ".join(named(*place) for place in refused[:_NAMED])
    more = f" and {len(refused) - _NAMED} more" if len(refused) > _NAMED else ""
    warnings.warn(
        f"{len(refused)} of {math.prod(axes.shape)} points cannot be resolved, and are "
        f"NaN: {names}{more}. At the first, "
        + reason.replace("reset_rate", reset_argument(walk)),
        RuntimeWarning,
        stacklevel=3,
    )
