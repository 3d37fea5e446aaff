"""The search in time, from the survival of each attempt and the times of starts.

With U_c the count of the attempts that start in the state c, and f_c anything that
happens at a given age of such an attempt, it happens at time t as

    f_0(t) + Σ_c ∫ f_c(t − x) dU_c(x)
"""

from collections.abc import Callable

import numpy as np

from ..core.attempt import Search
from ..core.measures import Atoms, Measure, Smooth, convolved, just_after
from ..linalg.arrays import EPS, Array
from ..linalg.piecewise import Piecewise
from ..tolerances import ON_A_PROBE
from .attempts import Attempts
from .survival import FEEDS, SurvivalCurve, SurvivalCurves
from .undetected import warn_of_instant


class Timeline:
    """The answers at the sorted ``times``; :meth:`occupation` needs ``populations``."""

    def __init__(
        self, search: Search, times: Array, *, populations: bool = False
    ) -> None:
        search = search.folded() if search.prefers_folding else search
        self._search, self._times = search, times
        self._attempts = attempts = Attempts(search.process)
        until, probe = times[-1] * (1 + ON_A_PROBE), search.detector.law
        if probe is not None and not probe.period:
            # A law has absolute errors, which would swamp the slope over an instant.
            until = max(
                until, float(probe.edges[probe.survival(probe.edges) < 0.99][0])
            )
        self._span = attempts.span(until) * (1 + 1e-12)
        curves = SurvivalCurves(
            search,
            self._span,
            attempts=attempts,
            populations=populations,
            may_cancel=True,
        )
        self._curves = [
            curves(state) for state in [search.process.initial, *attempts.states]
        ]
        self._starts = self._restarts() if attempts.states else None

    def _restarts(self) -> Measure:
        """U, the count of the later attempts that have started in each state."""
        attempts, dead_time = self._attempts, self._search.dead_time.fixed
        feeds = slice(FEEDS, FEEDS + len(attempts.states))
        endings = [
            attempts.endings(
                survival.curve[feeds], survival.detections.kinks, self._span
            )
            for survival in self._curves
        ]
        # Of periodic restarts only those around the given times are told apart.
        times = self._times * (1 + ON_A_PROBE)
        earlier = np.maximum(self._times - attempts.horizon - dead_time, 0)
        asked = np.unique(np.r_[earlier, self._times, times, times + dead_time])
        return attempts.restarts(endings, dead_time, asked)

    def _successes(self, survival: SurvivalCurve) -> Measure:
        """The detections that come before the law ends the attempt."""
        if (law := self._search.process.resets.law) is None:
            return survival.found
        return survival.found.weighted(law.reaches, law.edges, np.zeros(0))

    def _later(self, curve_of: Callable[[SurvivalCurve], Piecewise]) -> Array:
        """``Σ_c ∫ f_c(t − x) dU_c(x)``."""
        total = np.zeros(())
        for label, survival in enumerate(self._curves[1:]):
            assert self._starts is not None
            curve, starts = curve_of(survival), self._starts[label : label + 1]
            if len(starts.edges) and len(curve.edges) > 1:
                curve = Piecewise(curve.edges, curve.coefficients[..., None])
                total = total + convolved(curve, starts, self._times)
        return total

    def survival(self) -> Array:
        """The probability of no detection up to and including each time.

        Each attempt that has started counts with all of its detections, less those
        that are still to come. These vanish with its age, as the convolution needs.
        """

        def still_to_come(survival: SurvivalCurve) -> Piecewise:
            successes = self._successes(survival)
            if isinstance(successes, Smooth):
                return successes.curve.affine(-1, successes.curve(np.inf))
            levels = np.cumsum(successes.masses[::-1])[::-1]
            return Piecewise(np.r_[0.0, successes.edges], levels[None])

        found = self._successes(self._curves[0]).cumulative(self._times)
        if self._starts is not None:
            never = np.array(np.inf)
            totals = [self._successes(c).cumulative(never) for c in self._curves[1:]]
            found = found + self._starts.cumulative(self._times) @ np.array(totals)
            found -= self._later(still_to_come)
        return np.clip(1 - found, 0, 1)

    def density(self) -> Array:
        """The rate of detection; for probes at discrete times, the chance at each."""
        probe, starts = self._search.detector.law, self._starts
        if probe is not None and isinstance(probe.measure, Atoms):
            if isinstance(starts, Smooth):
                raise ValueError(
                    "density has no meaning for probes at discrete times between "
                    "resets at continuous ones: each reset starts the clock of the "
                    "probes again, so detections come both at fixed times and between "
                    "them. Use -np.diff(result.survival(tlist)) for bins."
                )
            return self._at_probes(probe.support[0])
        successes = [self._successes(survival) for survival in self._curves]
        if not all(isinstance(each, Smooth) for each in successes):
            return np.zeros(len(self._times))  # No probe has come yet.
        assert isinstance(successes[0], Smooth)
        rate = successes[0].density(self._times)
        rate = rate + self._later(lambda survival: _slope(self._successes(survival)))
        # An attempt may be detected as it starts; smooth starts make a rate of that.
        at_once = np.array([each.cumulative(np.array(0.0)) for each in successes])
        if isinstance(starts, Smooth):
            rate += starts.density(self._times) @ at_once[1:]
            at_once = at_once[:1]
        if self._search.detector.kind == "absorbing":
            warn_of_instant(at_once.max())
        return np.maximum(rate, 0)

    def _at_probes(self, wait: float) -> Array:
        """The chance of detection at each time; probes are at least ``wait`` apart."""
        times, starts = self._times, self._starts
        slack = ON_A_PROBE * np.minimum(wait, times) + 64 * EPS * times
        total = _mass_at(self._successes(self._curves[0]), times, slack)
        for label, survival in enumerate(self._curves[1:]):
            successes = self._successes(survival)
            assert isinstance(successes, Atoms)
            assert starts is not None
            for age, mass in zip(successes.edges, successes.masses, strict=True):
                total += mass * _mass_at(starts[label], times - age, slack)
        return np.maximum(total, 0)

    def occupation(self) -> Array:
        """The populations (T, N) of the walkers that are neither detected nor lost.

        During a dead time, a walker waits in its reset state.
        """
        attempts, times = self._attempts, self._times
        nodes = slice(-self._search.process.size, None)

        def running(survival: SurvivalCurve) -> Piecewise:
            return attempts.running(survival.curve[nodes])

        first = running(self._curves[0])
        total = first(just_after(times)) * (times <= first.edges[-1])[:, None]
        total = total + self._later(running)
        if self._starts is not None and (dead_time := self._search.dead_time.fixed):
            waiting = self._starts.cumulative(times + dead_time)
            waiting -= self._starts.cumulative(times)
            total += waiting @ np.array([s.populations for s in attempts.states])
        return np.clip(total, 0, 1)


def _slope(measure: Measure) -> Piecewise:
    assert isinstance(measure, Smooth)
    return measure.curve.derivative


def _mass_at(atoms: Measure, times: Array, slack: Array) -> Array:
    assert isinstance(atoms, Atoms)
    index = np.searchsorted(atoms.edges, times - slack)
    hit = np.r_[atoms.edges, np.inf][index] <= times + slack
    return np.r_[atoms.masses, 0.0][index] * hit
