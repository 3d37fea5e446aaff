"""One attempt in time: what is left of it at each age, and when it is detected.

Losses and Poisson resets thin it out. A law of resets plays no part yet.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.attempt import Question
from ..core.measures import Atoms, Measure, Smooth
from ..core.region import Region
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import Array, Sparse, squared
from ..linalg.piecewise import Piecewise, interpolate
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.propagator import FORGETTING, Propagator
from ..propagate.representations import Kets, Packed
from ..propagate.step import held
from . import collapses
from .attempts import Attempts, curve_of

LEFT, LOSING, FEEDS = 0, 1, 2
"""The columns of a curve: what is left, its rate of loss, and its first feed."""

# What is left of a walker below this is rounding.
_EXHAUSTED = 1e-15
# More probes than this, or as many of the walk's shortest times, take many minutes.
_LONGEST = 1e6
_INSTEAD = "Use sample_first_passage, or earlier times"


@dataclass(frozen=True)
class Course:
    """``detections`` has a mass for each target; if ``complete``, none come later.

    The ``curve`` has the columns above, and then the populations, if asked for.
    """

    curve: Piecewise
    detections: Measure
    complete: bool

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


class Courses:
    """Follows attempts up to the age ``span``, or until nothing more can happen."""

    def __init__(
        self,
        question: Question,
        span: float,
        *,
        attempts: Attempts | None = None,
        region: Region | None = None,
        populations: bool = False,
    ) -> None:
        process, loss = question.process, question.loss
        self._question, self._detector = question, question.detector
        self.attempts = attempts = attempts or Attempts(process)
        self._bare = attempts.generator.plus(loss=loss)
        self.region = region or Region.of(
            process.free.plus(loss=loss), self._detector, clocked=True
        )
        rates, size = process.resets.rates, process.size
        self._clock = float(loss.min() + rates.min())
        self._span = min(span, FORGETTING / self._clock) if self._clock else span
        rows = [sp.csr_array(np.array([np.ones(size), loss])), attempts.feeds]
        rows += [sp.eye_array(size)] * populations
        self._rows = sp.vstack(rows, format="csr")
        # Then a walker that cannot be detected only fades, wherever it is.
        self._fades = process.resets.count == 1 and not (np.ptp(rates) or populations)
        self._known: dict[State, Course] = {}

    @cached_property
    def _exits(self) -> tuple[Sparse, tuple[Sparse, ...], Array]:
        """Sums and operators that tell the exits, and a factor for each target."""
        detector, size = self._detector, self._bare.size
        rates = np.ones(len(detector.targets))
        if detector.kind == "absorbing":
            return detector.arrivals(self._bare), (), rates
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
    def _way(self) -> Propagator:
        detector, generator = self._detector, self._detector.attach(self._bare)
        sums, operators, _ = self._exits
        states = [self._question.process.initial, *self.attempts.states]
        if detector.law and not detector.period:
            operators += collapses.readings(generator, detector)
            states.append(State(np.ones(generator.size)))  # No kets can hold it.
        entries = Entries(sp.vstack([self._rows, sums], format="csr"), operators)
        span = min(self._span, _LONGEST / generator.scale)
        job = Propagator(
            generator, entries, states, span, coherent=detector.kets is not None
        )
        if self._only_probes_count:
            return propagator(job, "auto", 1, without="eigenbasis", instead=_INSTEAD)
        return propagator(job, without="eigenbasis", instead=_INSTEAD)

    @property
    def _only_probes_count(self) -> bool:
        """Whether nothing that is asked changes between two periodic probes."""
        even = not np.ptp(self._question.loss)
        return bool(self._fades and even and self._detector.period)

    def __call__(self, state: State) -> Course:
        """The course of an attempt that starts in ``state``."""
        if state not in self._known:
            self._known[state] = self._follow(state)
        return self._known[state]

    def _follow(self, state: State) -> Course:
        detector, possible = self._detector, self.region.is_possible(state)
        at_once = np.zeros(len(detector.targets))
        if detector.kind == "absorbing":
            at_once = detector.found(state.populations)
            state = State(detector.missed(state.populations))
        if detector.period:
            return self._probed(self._way.start(state), possible)
        count = self._rows.shape[0]
        if detector.law:
            curve, read = collapses.followed(self._way, detector, state, self._span)
            complete = float(curve(self._span)[LEFT]) < _EXHAUSTED
            seen = read.curve.coefficients if isinstance(read, Smooth) else read.masses
            seen = self._by_target(seen) * possible
            if isinstance(read, Atoms):
                return Course(curve[:count], Atoms(read.edges, seen), complete)
            found = Smooth(Piecewise(read.edges, seen), read.scale, read.kinks)
            return Course(curve[:count], found, complete)
        parts, complete = list[Piecewise](), False
        for part, x in self._stream(self._way.start(state), 0.0, self._span):
            parts.append(part)
            self._require_room(len(parts) * part.coefficients.nbytes)
            if complete := self._is_over(x, part.edges[-1]):
                break
        whole = Piecewise.joined(parts)
        flux = Piecewise(whole.edges, self._by_target(whole.coefficients) * possible)
        scale = min(1 / self._way.generator.scale, whole.edges[-1])
        found = Smooth(flux.integral.affine(1, at_once), scale, np.zeros(1))
        return Course(self._faded(whole[:count], complete), found, complete)

    def _by_target(self, entries: Array) -> Array:
        sums, operators, factors = self._exits
        first = self._rows.shape[0]
        return entries[..., first : first + sums.shape[0] + len(operators)] * factors

    def _stream(
        self, x: Array, start: float, duration: float
    ) -> Iterator[tuple[Piecewise, Array]]:
        for step in held(self._way.steps(x, duration), duration):
            if step.stop > step.start:
                part = curve_of(step)
                yield Piecewise(start + part.edges, part.coefficients), step.final

    def _probed(self, x: Array, possible: bool) -> Course:
        """From one periodic probe to the next, up to one at the last age."""
        way, period, rows = self._way, self._detector.period, self._rows.shape[0]
        shape, parts, seen = way.representation, list[Piecewise](), list[Array]()
        left, complete = [shape.read(x)[LEFT]], False
        probes = math.floor(min(self._span / period * (1 + 1e-14), 1e18))
        while len(seen) < probes and not complete:
            if self._only_probes_count:
                x = way.propagate(x, period)
            else:
                for part, final in self._stream(x, len(seen) * period, period):
                    parts.append(part[:rows])
                    x = final
                self._require_room(len(parts) * parts[-1].coefficients.nbytes)
            seen.append(self._by_target(shape.read(x)))
            x = shape.missed(x, self._detector)
            left.append(shape.populations(x).sum())
            complete = self._is_over(x, len(seen) * period, len(seen))
        times = period * np.arange(len(left))
        # The last stretch is never empty, so that the curve holds the last miss.
        rest = max(0.0 if complete else self._span - times[-1], 1e-9 * times[-1])
        if self._only_probes_count:
            parts = [self._fading(times, np.array(left), times[-1] + rest)]
        else:
            parts += [part[:rows] for part, _ in self._stream(x, times[-1], rest)]
        masses = np.reshape(seen, (len(seen), len(self._detector.targets)))
        found = Atoms(times[1:], np.maximum(masses, 0) * possible)
        return Course(self._faded(Piecewise.joined(parts), complete), found, complete)

    def _fading(self, starts: Array, levels: Array, stop: float) -> Piecewise:
        """The curve of walkers that only the clock takes, from each start on."""
        clock = self._clock
        halvings = np.linspace(starts[0], stop, 2 + int(clock * (stop - starts[0])))
        columns = self._rows.min(axis=1).toarray().ravel()

        def left(t: Array) -> Array:
            last = np.searchsorted(starts[1:], t[:, :1], side="right")
            fade = levels[last] * np.exp(-clock * (t - starts[last]))
            return fade[..., None] * columns

        return interpolate(left, np.union1d(starts, halvings))

    def _faded(self, curve: Piecewise, complete: bool) -> Piecewise:
        """The curve, and after its end the walkers that can no longer be detected."""
        end = curve.edges[-1:]
        left = curve(end)[:, LEFT]
        if not (complete and self._clock and end < self._span and left > _EXHAUSTED):
            return curve
        return Piecewise.joined([curve, self._fading(end, left, self._span)])

    def _is_over(self, x: Array, age: float, probes: int = 0) -> bool:
        shape, region = self._way.representation, self.region
        if not self._fades:
            weight = float(shape.populations(x).sum())
        elif isinstance(shape, Kets):
            weight = region.weight(x)
        elif isinstance(shape, Packed):
            weight = region.packed_weight(x)
        else:
            weight = float(shape.populations(x)[region.live].sum())
        steps = age * shape.bandwidth * (self._way.name == "polynomial")
        if weight >= _EXHAUSTED and max(steps, probes) > _LONGEST:
            raise ConvergenceError(
                f"the walker is still undetected at time {age:.3g}, too late to follow "
                "step by step; the moments under a reset_rate need no time steps"
            )
        return weight < _EXHAUSTED

    def _require_room(self, used: float) -> None:
        if used > 2**24:
            require_memory(3 * used, "Following the search this far", _INSTEAD)
