"""First detection under resetting: one attempt between two resets, then renewal."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..arrays import Array
from ..errors import ConvergenceError
from ..laws import Law
from ..limits import limits
from ..measures import Measure, convolve, convolved_at, renewals
from ..piecewise import gauss
from ..process import Process
from ..state import State
from ..watch import Watch
from . import resolvents
from .record import Record, record
from .region import Region

# The smallest chance of detection that each route still gives to six digits.
RESOLUTION = {"sparse": 1e-290, "dense": 1e-20, "polynomial": 1e-8, "renewal": 1e-8}


class UnresolvedError(ConvergenceError):
    """Detection before a reset is possible, but too rare to be computed."""


@dataclass(frozen=True)
class Attempt:
    """The walk from a start until it is detected (time T) or reset (time τ)."""

    success: float  # P(T ≤ τ)
    length: float  # E[min(T, τ)]
    success_time: float = math.nan  # E[T; T ≤ τ]
    squared_length: float = math.nan  # E[min(T, τ)²]


@dataclass(frozen=True)
class Moments:
    """The probability and the moments of the time of first detection."""

    probability: float
    mean: float
    conditional_mean: float
    variance: float


class Passage:
    """One detection problem. With ``order`` 1, only the mean is computed."""

    def __init__(
        self,
        process: Process,
        watch: Watch,
        dead_time: float = 0.0,
        *,
        order: int = 2,
        region: Region | None = None,
    ) -> None:
        self._process, self._watch, self._dead_time = process, watch, dead_time
        self._order = order
        self._region = region or Region.of(process, watch)
        self.route = self._choose_route()
        self.residual = 0.0

    def _choose_route(self) -> str:
        """Pick the route.

        ==========  ===========================================================
        renewal     a waiting-time law: time steps over the life of one attempt
        sparse      ε = 1: sparse solves
        polynomial  a sink where γ is not small: N unknowns, sparse products
        dense       all else: geometric series of dense N × N matrices
        ==========  ===========================================================
        """
        if self._process.law is not None:
            return "renewal"
        if self._process.epsilon == 1:
            return "sparse"
        pays = resolvents.polynomial_pays(self._process, self._watch)
        return "polynomial" if pays else "dense"

    def moments(self) -> Moments:
        """Combine the first attempt with the endless repeats from the reset state."""
        try:
            first, again = self._attempts()
        except UnresolvedError:
            if self.route != "polynomial" or self._process.size > limits.detector_nodes:
                raise
            self.route = "dense"
            first, again = self._attempts()
        if again is None or not again.success:
            certain = first.success > 1 - 1e-12 and (
                self._process.resets or self._region.is_certain(self._process.initial)
            )
            typical = first.success_time / first.success if first.success else math.nan
            if not certain:
                below_one = min(first.success, math.nextafter(1, 0))
                return Moments(below_one, math.inf, typical, math.inf)
            spread = first.squared_length - first.length**2
            return Moments(1.0, first.length, first.length, max(spread, 0.0))
        mean, square = self._continued(again, 0.0, 0.0)
        mean /= again.success
        square = self._continued(again, mean, 0.0)[1] / again.success
        if first is not again:
            mean, square = self._continued(first, mean, square)
        variance = math.inf if math.isinf(square) else max(square - mean * mean, 0.0)
        return Moments(1.0, mean, mean, variance)

    def _continued(
        self, attempt: Attempt, mean: float, square: float
    ) -> tuple[float, float]:
        """Moments of an attempt that, if it fails, is followed by a further time."""
        failure, dead = max(1 - attempt.success, 0.0), self._dead_time
        if not failure:
            return attempt.length, attempt.squared_length
        wait, wait_square = dead + mean, dead**2 + 2 * dead * mean + square
        failure_time = attempt.length - attempt.success_time
        cross = 2 * failure_time * wait if wait else 0.0
        total = attempt.squared_length + cross + failure * wait_square
        return attempt.length + failure * wait, math.inf if math.isnan(total) else total

    def _attempts(self) -> tuple[Attempt, Attempt | None]:
        process, route = self._process, functools.cache(self._transforms)
        again = self._attempt(process.reset, route, True) if process.resets else None
        if again is not None and process.initial is process.reset:
            return again, again
        decisive = again is None or not again.success
        return self._attempt(process.initial, route, decisive), again

    def _transforms(self) -> resolvents.Route:
        arguments = self._process, self._watch, self._region
        if self._watch.period:
            return resolvents.stroboscopic(*arguments)
        if self.route == "polynomial":
            return resolvents.polynomial(*arguments, self._order)
        return (resolvents.dense if self.route == "dense" else resolvents.classical)(
            *arguments
        )

    def _attempt(
        self, state: State, route: Callable[[], resolvents.Route], decisive: bool
    ) -> Attempt:
        """One attempt; if ``decisive``, its chance of success must be resolved."""
        process, period, law = self._process, self._watch.period, self._process.law
        too_short = law is not None and period > 0 and not law.reaches(np.array(period))
        if too_short or not self._region.is_possible(state):
            if law is not None:
                return Attempt(0.0, law.mean, 0.0, law.second_moment)
            wait = 1 / process.reset_rate if process.reset_rate else math.inf
            return Attempt(0.0, wait, 0.0, 2 * wait * wait)
        if law is None:
            attempt = self._by_solves(state, route()(state))
        else:
            attempt = self._by_steps(state, law)
        stepped = period and process.epsilon
        floor = RESOLUTION["renewal" if stepped else self.route]
        floor = max(
            floor * math.exp(-process.reset_rate * period), RESOLUTION["sparse"]
        )
        if decisive and not attempt.success > floor:
            raise UnresolvedError(
                f"the chance of detection before a reset is below {floor:.0e}, too "
                "small to be resolved. Reset less often, or closer to the target."
            )
        return attempt

    def _by_solves(self, state: State, transforms: resolvents.Transforms) -> Attempt:
        rate, period = self._process.reset_rate, self._watch.period
        success, trace = next(transforms)
        timed, trace2 = next(transforms) if self._order == 2 else (math.nan, math.nan)
        length, squared = trace, 2 * trace2
        if period:
            # The survival probability is constant between two probes.
            exponent, discount = rate * period, math.exp(-rate * period)
            dwell = period * scipy.special.exprel(-exponent)
            ramp = period**2 * scipy.special.hyp1f1(2, 3, -exponent) / 2
            success, timed = discount * success, discount * period * timed
            length = dwell * trace
            squared = 2 * (period * (trace2 - trace) * dwell + trace * ramp)
        if not self._region.is_certain(state):
            # The traces miss what waits outside the region for the next reset.
            length = (1 - success) / rate if rate else math.inf
            squared = 2 * (length - timed) / rate if rate else math.inf
            return Attempt(success, length, timed, squared)
        # Each attempt ends in a detection or in a reset.
        self.residual = max(self.residual, lost := abs(success + rate * length - 1))
        if lost > 1e-6:
            raise ConvergenceError(
                f"the detection problem lost {lost:.0e} of its probability to "
                "rounding: some states decay too slowly. A larger reset_rate or "
                "epsilon helps."
            )
        return Attempt(float(success), float(length), float(timed), float(squared))

    def record(self, state: State, until: float) -> Record:
        """The detection times from ``state`` without resets."""
        return record(self._process, self._watch, self._region, state, until)

    def _by_steps(self, state: State, law: Law) -> Attempt:
        found = self.record(state, law.horizon)
        detections, end = found.detections, found.end
        times, masses = detections.quadrature(law.edges, -1.0, end * (1 + 1e-14))
        masses = masses * law.reaches(times)
        cuts = np.unique(np.minimum(np.r_[law.edges, detections.edges, end], end))
        points, weights = (part.ravel() for part in gauss(cuts[:-1], cuts[1:]))
        weights *= law.survival(points)
        alive = weights * (1 - detections.cumulative(points))
        length, squared = alive.sum(), 2 * alive @ points
        if found.complete and not self._region.is_certain(state):
            hidden = 1 - float(detections.cumulative(np.array(end)))
            length += hidden * (law.mean - weights.sum())
            squared += hidden * (law.second_moment - 2 * weights @ points)
        return Attempt(
            float(masses.sum()), float(length), float(masses @ times), float(squared)
        )

    def survival(self, times: Array) -> Array:
        """The probability of no detection up to and including each time."""
        process, until = self._process, float(times.max()) or 1.0
        if not process.resets:
            found = self.record(process.initial, until).detections.cumulative(times)
            return np.clip(1 - found, 0, 1)
        law = process.law or Law.poisson(process.reset_rate)

        def outcomes(state: State) -> tuple[Measure, Measure]:
            """When an attempt succeeds, and when the one after a failure starts."""
            seen = self.record(state, min(until, law.horizon)).detections
            waiting = law.measure
            successes = seen.weighted(law.reaches, law.edges, waiting.kinks)
            failures = waiting.weighted(
                lambda t: 1 - seen.cumulative(t), seen.edges, seen.kinks
            )
            return successes, failures.delayed(self._dead_time)

        successes, failures = outcomes(process.reset)
        first_successes, starts = successes, renewals(failures, until)
        if process.initial is not process.reset:
            first_successes, first_failures = outcomes(process.initial)
            starts = convolve(first_failures, starts, until, first_failures)
        found = first_successes.cumulative(times) + convolved_at(
            starts, successes, times
        )
        return np.clip(1 - found, 0, 1)
