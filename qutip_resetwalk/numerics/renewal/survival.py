"""Survival S(t) and detection flux between two resets; t is the time since the last.

Losses and Poisson resets lower S as detections do. A law of resets plays no part yet.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..core.measures import Atoms, Measure, Smooth
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import Array, Sparse, squared
from ..linalg.piecewise import Piecewise, interpolate
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator
from ..propagate.representations import Kets, Packed
from ..propagate.segment import extended
from ..propagate.symmetric import Symmetric
from ..routes import dense_seconds
from ..tolerances import EXHAUSTED, FIT, FORGETTING, NEGLIGIBLE_REST, SAME_INSTANT
from . import collapses
from .attempts import Attempts

LEFT, LOSING, FEEDS = 0, 1, 2
"""The columns of a curve: S, its rate of loss, and the first of its feeds.

A feed is the part of S, or its rate of resets, that would lead to one reset state.
"""

# More probes than this, or as many of the walk's shortest times, take many minutes.
_LONGEST = 1e6
_INSTEAD = "Use sample_first_passage"


@dataclass(frozen=True)
class SurvivalCurve:
    """``detections`` has a mass for each target; if ``complete``, none come later.

    The ``curve`` has the columns above, and then the populations, if asked for.
    ``error`` is an absolute error of S that does not shrink with S.
    """

    curve: Piecewise
    detections: Measure
    complete: bool
    error: float = EXHAUSTED

    @property
    def end(self) -> float:
        """The last age that was followed."""
        return float(self.curve.edges[-1])

    @cached_property
    def found(self) -> Measure:
        """The detections on all targets together."""
        each = self.detections
        if isinstance(each, Atoms):
            return Atoms(each.edges, each.masses.sum(axis=1))
        total = Piecewise(each.edges, each.curve.coefficients.sum(axis=2))
        return Smooth(total, each.scale, each.kinks)


class SurvivalCurves:
    """Follows attempts up to the age ``span``, or until nothing more can happen."""

    def __init__(
        self,
        search: Search,
        span: float,
        *,
        attempts: Attempts | None = None,
        subspace: DetectableSubspace | None = None,
        populations: bool = False,
        may_cancel: bool = False,
    ) -> None:
        # After a probe the walker starts from a state that no error figure foresees.
        self._may_cancel = may_cancel and search.detector.law is None
        process, loss = search.process, search.loss
        self._search, self._detector = search, search.detector
        self.attempts = attempts = attempts or Attempts(process)
        self._unobserved = attempts.generator.plus(loss=loss)
        rates, size = process.resets.rates, process.size
        # The rate at which walkers on all nodes alike are lost or reset between probes.
        self._tick = process.free.tick
        self._common_rate = 0.0 if self._tick else float(loss.min() + rates.min())
        self._span = (
            min(span, FORGETTING / self._common_rate) if self._common_rate else span
        )
        # Dark states play no part in an attempt of finite length. To know them only
        # ends it sooner, which does not repay their eigenbasis unless it is long.
        is_short = search.seconds_on_kets(self._span) < dense_seconds(size, "eigh")
        self.subspace = subspace or search.subspace_in_time(by_paths=is_short)
        rows = [sp.csr_array(np.array([np.ones(size), loss])), attempts.feeds]
        rows += [sp.eye_array(size)] * populations
        self._rows = sp.vstack(rows, format="csr")
        # Then a walker that cannot be detected only fades, wherever it is.
        self._fades = process.resets.are_plain and not populations
        self._fades &= not (self._tick and rates.any())
        self._known: dict[State, SurvivalCurve] = {}

    @cached_property
    def _exits(self) -> tuple[Sparse, tuple[Sparse, ...], Array]:
        """Sums and operators that tell the exits, and a factor for each target."""
        detector, size = self._detector, self._unobserved.size
        rates = np.ones(len(detector.targets))
        if detector.period:  # Each probe reads the state itself.
            return sp.csr_array((0, size)), (), rates
        if detector.kind == "absorbing":
            return detector.arrivals(self._unobserved), (), rates
        rates *= 1 if detector.law else detector.rates
        basis = detector.basis(size)
        if (kets := detector.kets) is None:
            return sp.csr_array(basis.T), (), rates
        if kets.shape[1] == 1:
            states, rates = [basis], rates * squared(kets[detector.targets, 0])
        else:
            states = [basis @ basis[[n]].conj().T for n in detector.targets]
        need = 100.0 * sum(float(state.nnz) ** 2 for state in states)
        require_memory(need, "Following this target in time", _INSTEAD)
        projectors = tuple(sp.csr_array(state @ state.conj().T) for state in states)
        return sp.csr_array((0, size)), projectors, rates

    @cached_property
    def _propagator(self) -> Propagator:
        """Its entries: the columns of a curve, the weight on live nodes, the exits.

        Probes at random add the weight on bright states, and their own unknowns.
        """
        detector, generator = self._detector, self._detector.attach(self._unobserved)
        sums, operators, _ = self._exits
        states = [self._search.process.initial, *self.attempts.states]
        if detector.law and not detector.period:
            if self._fades and self.subspace.bright is not None:
                operators += (sp.csr_array(self.subspace.projector()),)
            operators += collapses.readings(generator, detector)
            states.append(State(np.ones(generator.size)))  # No kets can hold it.
        live = sp.csr_array(self.subspace.live[None].astype(float))
        entries = Entries(sp.vstack([self._rows, live, sums], format="csr"), operators)
        span = min(self._span, _LONGEST / generator.scale)
        job = Propagator(
            generator,
            self.attempts.reading(entries, FEEDS),
            states,
            span,
            coherent=detector.kets is not None,
            resumed=True,
            may_cancel=self._may_cancel,
            advice=advice.SEARCH,
        )
        chosen = propagator(job, "auto", 1 if self._only_probes_count else None)
        # An attempt may be followed beyond the span by which the methods are priced.
        if isinstance(chosen, Symmetric) and chosen.error(self._span) > job.accuracy:
            return propagator(replace(job, may_cancel=False))
        return chosen

    @cached_property
    def _only_probes_count(self) -> bool:
        """Whether nothing that is asked changes between two periodic probes."""
        even = not np.ptp(self._search.loss)
        return bool(self._tick or (self._fades and even and self._detector.period))

    def __call__(self, state: State) -> SurvivalCurve:
        """The survival curve of an attempt that starts in ``state``."""
        if state not in self._known:
            self._known[state] = self._follow(state)
        return self._known[state]

    def _follow(self, state: State) -> SurvivalCurve:
        detector, possible = self._detector, self.subspace.is_possible(state)
        at_once, state = detector.at_start(state)
        if detector.period:
            return self._probed(self._propagator.start(state), possible)
        if detector.law:
            return self._probed_at_random(state, possible)
        count = self._rows.shape[0]
        parts, complete = list[Piecewise](), False
        for part, x in self._stream(self._propagator.start(state), 0.0, self._span):
            parts.append(part)
            self._require_room(len(parts) * part.coefficients.nbytes)
            if complete := self._is_over(x, part.edges[-1]):
                break
        whole = Piecewise.joined(parts)
        flux = Piecewise(whole.edges, self._by_target(whole.coefficients) * possible)
        scale = min(1 / self._propagator.generator.scale, whole.edges[-1])
        found = Smooth(flux.integral.affine(1, at_once), scale, np.zeros(1))
        return SurvivalCurve(self._faded(whole[:count], complete), found, complete)

    def error(self, age: float) -> float:
        """An estimate from above of the summed error of the populations at that age."""
        probes = age / self._detector.period if self._detector.period else 0.0
        each = self._propagator.error(min(self._detector.period, age))
        return self._propagator.error(age) + probes * each + 4 * FIT

    def noise(self, length: float) -> float:
        """The absolute error of the chance of detection within a time ``length``.

        Each probe, or the detector at its rate, reads the error of the populations.
        """
        detector, floor = self._detector, self._propagator.floor_until(self._span)
        if (probes := detector.law) is not None:
            # A fitted law is itself known only to that error, however short the time.
            count = length / float(probes.mean_until(probes.horizon))
            return floor * (count + isinstance(probes.measure, Smooth))
        sums, _, rates = self._exits
        flux = sums.sum(axis=0) if detector.kind == "absorbing" else rates
        return floor * length * float(np.linalg.norm(flux))

    def _probed_at_random(self, state: State, possible: bool) -> SurvivalCurve:
        """Under probes of any law but a period."""
        count, (sums, operators, _) = self._rows.shape[0], self._exits
        # If walkers that cannot be detected only fade, the others alone are followed.
        weight = count if self._fades else LEFT
        if self._fades and self.subspace.bright is not None:
            weight += 1 + sums.shape[0] + len(operators)
        found = collapses.followed(
            self._propagator,
            self._detector,
            state,
            self._span,
            [*range(count), weight],
            self.attempts.process.resets.law,
        )
        read = found.probed
        seen: Measure
        if isinstance(read, Atoms):
            seen = Atoms(read.edges, self._by_target(read.masses) * possible)
        else:
            flux = self._by_target(read.curve.coefficients) * possible
            seen = Smooth(Piecewise(read.edges, flux), read.scale, read.kinks)
        curve = self._faded(found.curve[:count], found.complete)
        return SurvivalCurve(curve, seen, found.complete, found.error)

    def _by_target(self, entries: Array) -> Array:
        """The detections on each target, from entries on the last axis."""
        sums, operators, factors = self._exits
        first = self._rows.shape[0] + 1
        return entries[..., first : first + sums.shape[0] + len(operators)] * factors

    def _stream(
        self, x: Array, start: float, duration: float
    ) -> Iterator[tuple[Piecewise, Array]]:
        """The curve of each step from the stored state x, and the state at its end."""
        for segment in extended(self._propagator.segments(x, duration), duration):
            if segment.stop > segment.start:
                part = segment.curve()
                yield Piecewise(start + part.edges, part.coefficients), segment.final

    def _probed(self, x: Array, possible: bool) -> SurvivalCurve:
        """From one periodic probe to the next, up to one at the last age."""
        chosen, detector, period = (
            self._propagator,
            self._detector,
            self._detector.period,
        )
        form, rows = chosen.representation, self._rows.shape[0]
        parts, seen, levels = list[Piecewise](), list[Array](), [form.read(x)[:rows]]
        probes = math.floor(min(self._span / period * (1 + SAME_INSTANT), 1e18))
        found, complete = 0.0, False
        while len(seen) < probes and not complete:
            if self._only_probes_count:
                x = chosen.propagate(x, period)
                self._require_room(len(levels) * levels[0].nbytes)
            else:
                for part, final in self._stream(x, len(seen) * period, period):
                    parts.append(part[:rows])
                    x = final
                self._require_room(len(parts) * parts[-1].coefficients.nbytes)
            chances, x = form.probed(x, detector)
            seen.append(chances)
            levels.append(form.read(x)[:rows].copy())
            found += float(chances.sum())
            complete = self._is_over(x, len(seen) * period, len(seen), found)
        times = period * np.arange(len(levels))
        # The last stretch is never empty, so that the curve holds the last miss.
        rest = max(0.0 if complete else self._span - times[-1], 1e-9 * times[-1])
        if self._only_probes_count:
            parts = [self._fading(times, np.array(levels), times[-1] + rest)]
        else:
            parts += [part[:rows] for part, _ in self._stream(x, times[-1], rest)]
        masses = np.reshape(seen, (len(seen), len(detector.targets)))
        detections = Atoms(times[1:], np.maximum(masses, 0) * possible)
        curve = self._faded(Piecewise.joined(parts), complete)
        return SurvivalCurve(curve, detections, complete)

    def _fading(self, starts: Array, levels: Array, stop: float) -> Piecewise:
        """``level · exp(−s (t − start))``: where only the common rate s takes walkers.

        There is one row of ``levels`` for each of the ``starts``.
        """
        rate = self._common_rate
        if not rate:
            return Piecewise(np.r_[starts, stop], levels[None])
        halvings = np.linspace(starts[0], stop, 2 + int(rate * (stop - starts[0])))

        def left(t: Array) -> Array:
            last = np.searchsorted(starts[1:], t[:, :1], side="right")
            return levels[last] * np.exp(-rate * (t - starts[last]))[..., None]

        return interpolate(left, np.union1d(starts, halvings))

    def _faded(self, curve: Piecewise, complete: bool) -> Piecewise:
        """The curve, and after its end the walkers that can no longer be detected."""
        end = curve.edges[-1:]
        last = curve(end)
        has_time = self._common_rate and end < self._span
        if not (complete and has_time and last[0, LEFT] > EXHAUSTED):
            return curve
        return Piecewise.joined([curve, self._fading(end, last, self._span)])

    def _is_over(self, x: Array, age: float, probes: int = 0, found: float = 0) -> bool:
        """Whether what is left of x is below rounding, or nothing beside ``found``."""
        form, subspace = self._propagator.representation, self.subspace
        if not self._fades:
            weight = float(form.populations(x).sum())
        elif isinstance(form, Kets):
            weight = subspace.weight(x)
        elif isinstance(form, Packed):
            weight = subspace.packed_weight(x)
        else:
            weight = float(form.populations(x)[subspace.live].sum())
        steps = age * form.bandwidth * (self._propagator.name == "polynomial")
        # Between several reset states, even the rarest transition may decide a search.
        share = NEGLIGIBLE_REST * (len(self.attempts.states) <= 1)
        is_over = weight < max(self._propagator.floor / 10, share * found)
        if not is_over and max(steps, probes) > _LONGEST:
            raise ConvergenceError(
                f"the walker is still undetected at time {age:.3g}, too late to follow "
                f"step by step. {_INSTEAD}, or first_passage under Poisson resets, "
                "whose moments need no time steps."
            )
        return is_over

    def _require_room(self, used: float) -> None:
        if used > 2**24:
            require_memory(3 * used, "Following the search this far", _INSTEAD)
