"""The two axes of a sweep: ε, by reset rates, periods or laws."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import checks
from ..model.discrete import DiscreteWalk
from ..model.distributions import copied, unwrapped, wrapped
from ..model.search import reset_argument
from ..model.waiting import make_law
from ..model.walk import (
    ResetWalk,
    Walk,
    has_epsilon,
    lindblad_process,
    numbers_of,
    scaled_resets,
)
from ..numerics.linalg.arrays import Array
from ..numerics.renewal.sharing import Axis

Changes = dict[str, Any]
"""The arguments of ``walk.replace`` that lead to a row or a column of the grid."""


@dataclass(frozen=True, eq=False)
class Axes:
    """The ``epsilons``, and the ``rates`` or else the ``waits``, which can be pickled.

    ``rows`` and ``columns`` lead from the walk to each point. The second axis is
    ``shared`` if it holds rates or periods.
    """

    epsilons: Array
    rates: Array
    waits: tuple[Any, ...]
    rows: list[Changes]
    columns: list[Changes]
    shared: Axis | None

    @property
    def shape(self) -> tuple[int, int]:
        """``(n_ε, n_r)``."""
        return len(self.epsilons), len(self.rates)


class OnAxes:
    """A result on the two axes, with the other names of the second."""

    walk: Walk
    epsilon: Array
    reset_rate: Array
    _waits: tuple[Any, ...]

    @property
    def waiting_time(self) -> Array | None:
        """The periods or laws on the second axis; ``None`` unless they were swept."""
        return as_array([unwrapped(w) for w in self._waits]) if self._waits else None

    @property
    def reset_probability(self) -> Array | None:
        """The second axis, by its name for a ``DiscreteWalk``; else ``None``."""
        return self.reset_rate if isinstance(self.walk, DiscreteWalk) else None


def make_axes(
    walk: Walk,
    job: str,
    epsilon: Any,
    reset_rate: Any,
    reset_probability: Any,
    waiting_time: Any,
) -> Axes:
    """Check the axes that were given to the function ``job``."""
    name, given = _memoryless_axis(walk, reset_rate, reset_probability)
    process = numbers_of(walk, job, driven=True)
    if given is not None and waiting_time is not None:
        raise ValueError(
            f"waiting_time takes the place of {name}, which must then be None, not "
            f"{checks.shown(given)}"
        )
    if given is not None and process.resets.law is not None:
        if isinstance(walk, ResetWalk):
            lindblad_process(walk, "A sweep over reset_rate", driven=True)
        raise ValueError(
            "a walk with a waiting_time has no reset_probability to vary; sweep "
            "walk.replace(waiting_time=None)"
        )
    if epsilon is not None and isinstance(walk, DiscreteWalk):
        raise ValueError(
            "epsilon must be None for a DiscreteWalk, which has no ε, not "
            f"{checks.shown(epsilon)}"
        )
    if epsilon is not None and not has_epsilon(walk):
        raise ValueError(
            "epsilon must be None for a walk from operators, which has no ε, not "
            f"{checks.shown(epsilon)}; loop over walk.replace(H=..., c_ops=...) instead"
        )
    own_epsilon = walk.epsilon if isinstance(walk, ResetWalk) else 0.0
    epsilons = checks.axis(
        "epsilon", own_epsilon if epsilon is None else epsilon, most=1
    )
    waits = () if waiting_time is None else _waiting_times(waiting_time)
    own = process.resets.rates.max()
    most = np.inf if isinstance(walk, ResetWalk) else 1
    rates = checks.axis(name, own if given is None else given, most=most)
    rates = np.zeros(len(waits)) if waits else rates
    rows = [{} if epsilon is None else {"epsilon": e} for e in epsilons.tolist()]
    columns: list[Changes] = [{}]
    axis = None
    if waits:
        columns = [{"waiting_time": wait, name: 0.0} for wait in waits]
        axis = Axis(np.array(waits)) if all(map(checks.is_real, waits)) else None
    elif given is not None:
        ratios = scaled_resets(walk, 1.0)
        if not np.ptp(ratios):  # One number is quicker to check.
            ratios = float(np.max(ratios))
        columns = [{name: rate * ratios} for rate in rates.tolist()]
        axis = Axis(rates, np.broadcast_to(ratios, len(walk.nodes)))

    return Axes(epsilons, rates, waits, rows, columns, axis)


def _memoryless_axis(walk: Walk, rates: Any, chances: Any) -> tuple[str, Any]:
    """The name and the value of the one of these two arguments that the walk has."""
    given = {"reset_rate": rates, "reset_probability": chances}
    name = reset_argument(walk)
    axis = given.pop(name)
    for other, value in given.items():
        if value is not None:
            raise ValueError(
                f"{other} must be None for a {type(walk).__name__}, not "
                f"{checks.shown(value)}; its axis is {name}"
            )
    return name, axis


def _waiting_times(given: Any) -> tuple[Any, ...]:
    """The checked periods and laws of an axis, in a form that can be pickled."""
    is_one = checks.is_real(given) or isinstance(given, str | Mapping)
    waits = [given] if is_one or not isinstance(given, Iterable) else list(given)
    if not waits:
        raise ValueError(
            "waiting_time must be a non-empty sequence of periods or distributions, "
            f"not {checks.shown(given)}"
        )
    for wait in waits:
        make_law(wait)
    return tuple(float(w) if checks.is_real(w) else wrapped(copied(w)) for w in waits)


def as_array(values: list[Any]) -> Array:
    """Numbers or like arrays as an array of numbers; all else as one of objects."""
    is_numeric = all(
        isinstance(v, complex | float | int | np.number | np.ndarray) for v in values
    )
    if is_numeric and len({np.shape(value) for value in values}) == 1:
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))
