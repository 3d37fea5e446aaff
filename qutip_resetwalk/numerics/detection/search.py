"""The reset rate or period with the shortest mean detection time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from ..arrays import Array
from ..process import Process
from ..watch import Watch
from .passage import RESOLUTION, Passage, UnresolvedError
from .region import Region

# A gain smaller than this is not told from rounding.
_TIE = 1e-6
# The search ends this far beyond the fastest rate of the walk and its detector.
_REACH = 1e4
_POINTS_PER_DECADE = 4


@dataclass(frozen=True)
class Optimum:
    """The best rate or period, or ``None`` where no reset is best."""

    value: float | None
    mean: float
    unreset_mean: float
    at_edge: bool = False


class Search:
    """Search the resets of ``process``, whose own reset law is set aside."""

    def __init__(self, process: Process, watch: Watch, dead_time: float) -> None:
        self._process = replace(process, reset_rate=0.0, law=None)
        self._watch, self._dead_time = watch, dead_time
        self._region = Region.of(self._process, watch)
        self.residual = 0.0
        self._unreset = self._mean_at(0.0)
        self._fastest = max(process.frequency, process.jump_rate, watch.drain)

    def _passage(self, rate: float) -> Passage:
        process = replace(self._process, reset_rate=rate)
        return Passage(
            process, self._watch, self._dead_time, order=1, region=self._region
        )

    def _mean_at(self, rate: float) -> float:
        passage = self._passage(rate)
        try:
            mean = passage.moments().mean
        except UnresolvedError:
            if not rate:
                raise
            return math.inf
        self.residual = max(self.residual, passage.residual)
        return mean

    def _verdict(
        self, value: float, mean: float, edge: float, at_edge: float
    ) -> Optimum:
        if not mean < self._unreset * (1 - _TIE):
            return Optimum(None, self._unreset, self._unreset)
        if at_edge <= mean * (1 + _TIE) and not self._watch.period:
            return Optimum(edge, at_edge, self._unreset, at_edge=True)
        return Optimum(value, mean, self._unreset)

    def _is_hopeless(self) -> bool:
        return not self._unreset or not self._region.is_possible(self._process.reset)

    def poisson(self) -> Optimum:
        """Scan rates downward on a log grid, and polish every local minimum."""
        if self._is_hopeless():
            return Optimum(None, self._unreset, self._unreset)
        period = self._watch.period
        rates = [30 / period if period else _REACH * self._fastest]
        means = [self._mean_at(rates[0])]
        # Once resets are much rarer than the best time, the mean just levels off.
        while rates[-1] * min(*means, self._unreset) > 1e-3 and rates[-1] > 1e-12:
            rates.append(rates[-1] / 10 ** (1 / _POINTS_PER_DECADE))
            means.append(self._mean_at(rates[-1]))
        rate, mean = _polish(
            self._mean_at, np.array(rates[::-1]), np.array(means[::-1])
        )
        return self._verdict(rate, mean, rates[0], means[0])

    def sharp(self) -> Optimum:
        """Scan all periods from one record, extended until no longer one can win."""
        if self._is_hopeless():
            return Optimum(None, self._unreset, self._unreset)
        period, shortest = self._watch.period, 1 / (_REACH * self._fastest)
        until = max(32 / self._fastest, 8 * period)
        while True:
            mean_at, time_spent, edges = self._landscape(until)
            if period:
                # Between two probes a later restart only wastes time.
                means = mean_at(edges)
                best, mean = float(edges[means.argmin()]), float(means.min())
            else:
                fine = np.linspace(edges[:-1], edges[1:], 8, endpoint=False).ravel()
                grid = np.union1d(fine, np.geomspace(shortest, until, 100))
                grid = grid[grid >= shortest]
                best, mean = _polish(
                    lambda t, f=mean_at: float(f(np.array(t))),  # type: ignore[misc]
                    grid,
                    mean_at(grid),
                )
            # A longer period spends at least this long before its first restart.
            if time_spent >= min(mean, self._unreset) * (1 - _TIE):
                return self._verdict(
                    best, mean, shortest, float(mean_at(np.array(shortest)))
                )
            until *= 4

    def _landscape(self, until: float) -> tuple[Callable[[Array], Array], float, Array]:
        process, passage = self._process, self._passage(0.0)
        again = first = passage.record(process.reset, until).detections
        if process.initial is not process.reset:
            first = passage.record(process.initial, until).detections

        def mean_at(periods: Array) -> Array:
            success, dead = again.cumulative(periods), self._dead_time
            attempt = periods - again.integrated(periods) + dead * (1 - success)
            resolved = success > RESOLUTION["renewal"]
            repeats = attempt / np.where(resolved, success, 1)
            failure = np.maximum(1 - first.cumulative(periods), 0)
            total = periods - first.integrated(periods) + failure * (dead + repeats)
            return np.where(resolved, total, np.inf)

        spent = until - float(first.integrated(np.array(until)))
        return mean_at, spent, np.union1d(first.edges, again.edges)


def _polish(
    function: Callable[[float], float], grid: Array, values: Array
) -> tuple[float, float]:
    """The least value, after refining each dip of the grid that could hold it."""
    best = float(grid[values.argmin()]), float(values.min())
    inner, rim = values[1:-1], np.maximum(values[:-2], values[2:])
    dips = (inner <= values[:-2]) & (inner <= values[2:]) & (rim > inner * (1 + 1e-9))
    for index in np.flatnonzero(dips) + 1:
        # A parabola sinks below its lowest sample by less than the rise beside it.
        if 2 * values[index] - rim[index - 1] > best[1]:
            continue
        found = scipy.optimize.minimize_scalar(
            lambda x: min(function(math.exp(x)), 1e100),
            bounds=np.log(grid[[index - 1, index + 1]]),
            method="bounded",
            options={"xatol": 1e-6},
        )
        if found.fun < best[1]:
            best = math.exp(found.x), float(found.fun)
    return best
