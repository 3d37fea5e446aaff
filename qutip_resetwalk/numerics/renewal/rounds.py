"""One round of a search whose resets apply a channel, for each pair of clocks.

With Ψ(t) the chance that the round outlasts t, all follows from the state at its end
and from ``stay_k = ∫ tᵏ Ψ(t) ρ(t) dt``: its trace is the length, and a detector in L
and the loss each read it.

=======  ===============  =========================================================
resets   detector         a round
=======  ===============  =========================================================
Poisson  a term of L      up to the reset: ``stay_k = (r − L)^−(k+1) x``
q        each step        the same, for ``L = (1 − q) (Φ − 1)``; a probe follows
q        each step        one step or a reset in its place, if Φ is known in factors
Poisson  timed probes     up to the reset or the probe; each restarts both clocks
a law    a term of L, or  up to the reset, from probe to probe; so is a walk in
         periodic probes  steps, which is probed after each
a law    random probes    up to the reset, by the renewal equation of the probes
=======  ===============  =========================================================
"""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.arrival import Arrival
from ..core.attempt import Search
from ..core.generator import Generator
from ..core.liouvillian import SMALL
from ..core.measures import just_after
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, pack, unpack
from ..propagate.advice import SEARCH
from ..propagate.choice import on_matrices
from ..propagate.entries import Entries
from ..propagate.segment import Segment, extended
from ..resolvent import select
from ..resolvent.protocol import Problem, as_matrix
from ..tolerances import EXHAUSTED, FIT, SAME_INSTANT
from . import collapses
from .average import WaitAverage, quadrature
from .chained import Round, Rounds
from .methods import require_renewal

# More probes than this in a round, or as many radians, would take many minutes.
_LONGEST = 1e5
# Over more radians than this, it pays to look how long a round really lasts.
_LONG = 1e3
# A probe this much before a reset, relative to its time, comes at the same instant.
_AT_ONCE = 1 - SAME_INSTANT


def rounds_of(search: Search, method: str = "auto") -> Rounds:
    """The rounds of a search that has resets by a channel."""
    require_renewal(search, method, "this search with a reset_channel")
    detector = search.detector
    if search.process.resets.law is None:
        if search.process.on_matrices:
            return _SingleStep(search)
        if search.process.free.tick:
            return _InPlaceOfAStep(search)
        return _Resolved(search) if detector.law is None else _ToEitherClock(search)
    if detector.law is None or detector.period:
        return _ProbeToProbe(search)
    return _UnderTwoLaws(search)


class _RoundsOfSearch:
    """What all rounds share: the generator with its detector, and how to read stays."""

    noise: float

    def __init__(self, search: Search) -> None:
        process = search.process
        self._detector, self._loss = search.detector, search.loss
        self._dead_time = search.dead_time
        self._unwatched = process.free.plus(loss=search.loss)
        self._generator: Generator = self._detector.attach(self._unwatched)
        self._channel = process.resets.channel()
        self._rate, self._law = float(process.resets.rates[0]), process.resets.law

    @cached_property
    def _wait_length(self) -> float:
        law = self._law
        return float(law.mean_until(law.horizon)) if law else 1 / self._rate

    @property
    def _is_long(self) -> bool:
        """Whether the walker may be gone long before the reset."""
        return self._wait_length * self._generator.scale > _LONG

    @cached_property
    def _length(self) -> float:
        """A bound on the mean length of a round; the identity holds every state."""
        if not self._is_long:
            return self._wait_length
        return min(self._wait_length, self.run(np.eye(self._generator.size)).length)

    @property
    def looks(self) -> float:
        length, probes = self._length, self._detector.law
        if probes is not None:
            return 1 + length / float(probes.mean_until(probes.horizon))
        flux = np.abs(self._detector.flux(self._unwatched)).sum(axis=0)
        return 1 + length * float(np.max(flux))

    def onward(self, x: Array) -> Array:
        return np.asarray(self.run(x).onward[0])

    def run(self, x: Array) -> Round:
        # Propagators judge their errors as those of a state, so x is scaled to one.
        size = float(np.linalg.norm(x)) or 1.0
        found = self._run(x / size)
        return Round(*(size * getattr(found, each.name) for each in fields(found)))

    def _run(self, x: Array) -> Round:
        raise NotImplementedError

    def _entering(self, x: Array) -> Array:
        """The matrix, less what an absorbing target detects at once."""
        if self._detector.kind == "absorbing":
            return self._detector.miss.apply(x)
        return np.ascontiguousarray(x)

    def _found(self, x: Array) -> Array:
        return self._detector.found(unpack(x))

    def _round(
        self, x: Array, ends: Array, stays: Array, probed: Array | None = None
    ) -> Round:
        """From the states before the reset and the stays, each (2, N, N)."""
        detector, populations = self._detector, stays.diagonal(axis1=1, axis2=2)
        exits = probed
        if exits is None:
            exits = np.array(
                [
                    detector.exits(self._unwatched, stay.diagonal(), stay.copy)
                    for stay in unpack(stays)
                ]
            ).real
        if detector.kind == "absorbing":
            exits[0] += self._found(x)
        length, timed = populations.sum(axis=1).tolist()
        lost = populations @ self._loss
        return self._with_resets(
            Round(0 * ends, 0 * lost, exits, lost, length, 2 * timed), ends
        )

    def _with_resets(self, found: Round, ends: Array) -> Round:
        """Add the resets, and their dead times, of the states ``ends``, (2, N, N).

        The channel erases the coherences between nodes whose dead times d differ. So
        ``√d x √d`` weighs each part of x by its own.
        """
        dead_time, length, square = self._dead_time, found.length, found.square
        if dead_time:
            chances, times = ends.diagonal(axis1=1, axis2=2)
            length += float(np.sum(dead_time.mean * chances))
            square += 2 * float(np.sum(dead_time.mean * times))
            if dead_time.law is None:
                square += float(np.sum(dead_time.square * chances))
            elif chances.sum() > 0:  # The second moment of a law may be infinite.
                square += dead_time.law.second_moment * float(chances.sum())
            root = np.sqrt(dead_time.mean)
            ends = np.array([ends[0], ends[1] + np.outer(root, root) * ends[0]])
        reset = np.array([self._channel.apply(np.ascontiguousarray(e)) for e in ends])
        return replace(
            found,
            reset=found.reset + reset,
            resets=found.resets + np.trace(reset, axis1=1, axis2=2),
            length=length,
            square=square,
        )


class _Resolved(_RoundsOfSearch):
    """Poisson resets, and a detector that is a term of L."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        size = self._generator.size
        mixed = State(np.full(size, 1 / size))
        # The methods on N unknowns are for states, and not for any matrix.
        is_small = self._generator.is_classical or size <= SMALL
        method = "direct" if is_small else "eigenbasis"
        problem = Problem(self._generator, self._rate, [mixed], 2)
        self._resolvent = select.make(select.best(problem, method), problem)
        self.noise = self._resolvent.solve(mixed.dense()).error + 8 * EPS

    def _solve(self, x: Array) -> Array:
        return pack(as_matrix(self._resolvent.solve(unpack(x))))

    def onward(self, x: Array) -> Array:
        return self._channel.apply(self._rate * self._solve(self._entering(x)))

    def _run(self, x: Array) -> Round:
        stay = self._solve(self._entering(x))
        stays = np.array([stay, self._solve(stay)])
        return self._round(x, self._rate * stays, stays)


class _InPlaceOfAStep(_Resolved):
    """A reset probability q. As in :mod:`.solved`, the steps come at Poisson times."""

    def __init__(self, search: Search) -> None:
        process, self._probe = search.process, search.detector
        arrival = Arrival.on(search.detector)
        super().__init__(
            Search(process.continuous, arrival, search.loss, search.dead_time)
        )

    def onward(self, x: Array) -> Array:
        return self._probe.miss.apply(super().onward(x))

    def _run(self, x: Array) -> Round:
        found = super()._run(x)
        seen = np.array([self._found(each) for each in found.reset])
        missed = np.array([self._probe.miss.apply(each) for each in found.reset])
        # n steps at Poisson times have E[T²] = n² + n, where whole steps have n².
        steps = float(found.resets[0]) / self._rate
        return replace(
            found, reset=missed, exits=found.exits + seen, square=found.square - steps
        )


class _SingleStep(_RoundsOfSearch):
    """A reset probability q, without a resolvent: a step or a reset, and its probe."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        free, chances = search.process.free, search.process.resets.rates
        self._reset_share = np.sqrt(np.outer(chances, chances))
        entries = Entries.all(free.size)
        self._step = on_matrices(free.plus(loss=chances), entries, 1, "auto", SEARCH)
        self.noise = self._step.noise(1)

    @property
    def looks(self) -> float:
        return 1.0

    def _run(self, x: Array) -> Round:
        # The round lasts one step, so its ends are the same for both powers of that.
        ends = np.array([self._reset_share * x] * 2)
        stepped, miss = self._step.propagate(x, 1), self._detector.miss.apply
        weight, nothing = float(x.trace()), np.zeros(2)
        exits, missed = np.array([self._found(stepped)] * 2), [miss(stepped)] * 2
        found = Round(0 * ends, nothing, exits, nothing, weight, weight)
        found = self._with_resets(found, ends)
        return replace(
            found,
            reset=np.array([miss(each) for each in found.reset]),
            exits=exits + [self._found(each) for each in found.reset],
            missed=np.array(missed),
        )

    def onward(self, x: Array) -> Array:
        reset = self._channel.apply(self._reset_share * x)
        return self._detector.miss.apply(self._step.propagate(x, 1) + reset)


class _ToEitherClock(_RoundsOfSearch):
    """Poisson resets, and probes on a clock of their own."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        probes = self._detector.law
        assert probes is not None
        self._wait = WaitAverage.of_matrices(
            self._generator, probes, "auto", SEARCH, self._rate
        )
        self.noise = self._wait.noise

    @property
    def looks(self) -> float:
        return 1.0

    def _ends(self, x: Array, powers: int) -> Array:
        probes = self._detector.law
        assert probes is not None
        if probes.support[0] > self._wait.propagator.span:  # A reset comes long before.
            return np.zeros((powers, *x.shape))
        return np.reshape([self._wait.end(x, k) for k in range(powers)], (-1, *x.shape))

    def onward(self, x: Array) -> Array:
        x = self._entering(x)
        stay = self._wait.stays(x)[0].reshape(x.shape)
        reset = self._channel.apply(self._rate * stay)
        return reset + self._detector.miss.apply(self._ends(x, 1)[0])

    def _run(self, x: Array) -> Round:
        x = self._entering(x)
        stays, probed = self._wait.stays(x, 2)[0].reshape(2, *x.shape), self._ends(x, 2)
        exits = np.array([self._found(each) for each in probed])
        missed = np.array([self._detector.miss.apply(each) for each in probed])
        return replace(self._round(x, self._rate * stays, stays, exits), missed=missed)


class _ProbeToProbe(_RoundsOfSearch):
    """A law of resets, and a detector in L or periodic probes.

    The round ends in ``∫ ρ(t) dP(τ ≤ t)``, summed over the stretches between probes. In
    steps that is ``Σ P(τ = n) ρₙ``, with ``ρₙ = Q Φ(ρₙ₋₁) Q``.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        assert self._law is not None
        self._wait, self._period = self._law, self._detector.period
        self._span = self._law.horizon * (1 + 1e-12)
        longest = min(self._period or math.inf, self._span)
        entries = Entries.all(self._generator.size)
        self._propagator = on_matrices(
            self._generator,
            entries,
            min(longest, _LONGEST / self._generator.scale),
            "auto",
            SEARCH,
            wait=self._law if self._law.period else None,
            resumed=True,
        )
        self._weights: dict[tuple[float, float, float, int], Array] = {}
        pieces = 1 + self._length / (self._period or math.inf)
        self.noise = pieces * self._propagator.noise(self._length / pieces)
        self.noise += 0.0 if self._law.period else self._law.error + 10 * EXHAUSTED

    def _pieces(self) -> Iterator[tuple[float, float, bool]]:
        """The start and length of each stretch, and whether a probe ends it."""
        count, period = 0, self._period
        while period and self._wait.reaches(np.array((count + 1) * period)) > 0:
            self._require_short(count)
            yield count * period, period, True
            count += 1
        yield count * period, self._span - count * period, False

    @staticmethod
    def _require_short(length: float) -> None:
        if length > _LONGEST:
            raise ConvergenceError(
                "the waits between resets are too long to follow the undetected "
                "walker step by step. Use sample_first_passage, or a waiting_time with "
                "a lighter tail."
            )

    def onward(self, x: Array) -> Array:
        """Where no stays are needed, the state is only carried to each reset."""
        law, period = self._wait, self._period
        if self._is_long or not (law.period or law.lies_on(period)):
            return super().onward(x)
        x, due = self._entering(x), np.zeros(x.shape)
        for start, length, is_probed in self._pieces():
            low, high = start * _AT_ONCE, (start + length) * _AT_ONCE
            times, chances = law.measure.quadrature(law.edges, low, high)
            for wait, chance in zip(times - start, chances, strict=True):
                due += chance * (self._propagator.propagate(x, wait) if wait > 0 else x)
            if is_probed:
                x = self._detector.miss.apply(self._propagator.propagate(x, length))
        return self._channel.apply(due)

    def _quadrature(self, segment: Segment, start: float) -> Array:
        """The weights (4, nodes) of the two ends and the two stays."""
        key = start, segment.start, segment.stop, len(segment.mixing)
        if key not in self._weights:
            # A reset at the time of a probe belongs to the stretch after it.
            low, high = (start + t for t in (segment.start, segment.stop))
            cuts = start + segment.cuts
            ends = quadrature(self._wait, cuts, low * _AT_ONCE, high * _AT_ONCE)[0]
            stays = quadrature(self._wait, cuts, low, high)[1]
            rules = [segment.summed(t - start, weights) for t, weights in (ends, stays)]
            self._weights[key] = np.vstack(rules)
        return self._weights[key]

    def _run(self, x: Array) -> Round:
        state, law, scale = self._entering(x), self._wait, self._generator.scale
        totals, size = np.zeros((4, x.size)), float(np.linalg.norm(x))
        exits, age = np.zeros((2, len(self._detector.targets))), 0.0
        is_over = False
        for start, length, is_probed in self._pieces():
            before = state
            for segment in extended(self._propagator.segments(state, length), length):
                totals += segment.combine(self._quadrature(segment, start))
                state, age = segment.last().reshape(x.shape), start + segment.stop
                is_over = self._is_over(segment, state, age, size)
                if is_over:
                    break
                self._require_short(0 if law.period else age * scale)
            if is_probed and not is_over:
                reached = float(law.reaches(np.array(age)))
                exits += np.outer([reached, reached * age], self._found(state))
                state = self._detector.miss.apply(state)
                is_over = bool(np.linalg.norm(state) <= EXHAUSTED * size)
                is_over |= self._is_steady(segment, before, size)
            if is_over:
                break
        ends, stays = totals.reshape(2, 2, *x.shape)
        found = self._round(x, ends, stays, exits if self._period else None)
        is_left = np.linalg.norm(state) > 100 * EXHAUSTED * size
        if is_over and is_left and law.reaches(np.array(age)) > 0:
            return self._waiting(found, state, age)
        return found

    def _is_steady(self, segment: Segment, state: Array, size: float) -> bool:
        """Whether the matrix is ``state`` throughout the step, and no probe sees it."""
        samples = segment.samples()
        off = max(np.abs(samples - state.ravel()).max(), *np.abs(self._found(state)))
        is_long = (segment.stop - segment.start) * self._generator.scale > 1
        return bool(is_long and off <= 10 * EXHAUSTED * size)

    def _is_over(self, segment: Segment, state: Array, age: float, size: float) -> bool:
        """Whether nothing is left, or what is left no longer changes."""
        if np.linalg.norm(state) <= EXHAUSTED * size:
            return True
        return not self._period and self._is_steady(segment, state, size)

    def _waiting(self, found: Round, state: Array, age: float) -> Round:
        """Add the walkers that only wait for the reset, however late it comes."""
        law, weight = self._wait, float(state.trace())
        if math.isinf(law.mean):
            raise ConvergenceError(
                "some walkers can only wait for a reset, and waiting_time has an "
                "infinite mean. Use sample_first_passage."
            )
        left = float(law.reaches(np.array(age)))
        stayed = quadrature(law, np.zeros(0), 0.0, age)[1][1].sum(axis=1)
        later, timed = law.mean - stayed[0], law.second_moment - 2 * stayed[1]
        waited = replace(
            found,
            length=found.length + later * weight,
            square=found.square + (timed * weight if weight > 0 else 0.0),
        )
        ends = np.multiply.outer([left, later + age * left], state)
        return self._with_resets(waited, ends)


class _UnderTwoLaws(_RoundsOfSearch):
    """A law of resets, and probes after random waits."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        assert self._law is not None
        size, span = self._generator.size, self._law.horizon * (1 + 1e-12)
        # Given as kets, even target nodes of a classical walk take coherences.
        kets = self._detector.basis(size).toarray()
        self._probe = replace(self._detector, kets=kets)
        trace = sp.csr_array(np.ones((1, size)))
        readings = collapses.readings(self._generator, self._probe)
        entries = _WholeFirst(trace, readings, whole=True)
        self._propagator = on_matrices(
            self._generator,
            entries,
            min(span, _LONGEST / self._generator.scale),
            "auto",
            SEARCH,
            resumed=True,
        )
        # The uniform mixture holds every state, so it lasts the longest.
        self._columns = list(range(size**2 + 1))
        longest = collapses.followed(
            self._propagator,
            self._probe,
            self._propagator.states[0],
            span,
            self._columns,
            self._law,
        )
        self._span = float(longest.curve.edges[-1])
        self.noise = size * longest.error + self._law.error + FIT

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return 2, self._generator.size, self._generator.size

    def _run(self, x: Array) -> Round:
        law, columns = self._law, self._columns[:-1]
        assert law is not None
        found = collapses.up_to(
            self._propagator, self._probe, self._entering(x), self._span, columns
        )
        times, seen = found.probed.quadrature(law.edges, -np.inf, self._span)
        taken = (law.reaches(times) * [times**0, times]) @ seen[:, : x.size]
        exits = np.array([self._found(each) for each in taken.reshape(self._shape)])
        ends, stays = (
            (weights @ found.curve(just_after(t))).reshape(self._shape)
            for t, weights in quadrature(law, found.curve.edges, 0.0, self._span)
        )
        return self._round(x, ends, stays, exits)


class _WholeFirst(Entries):
    """The packed matrix before the others, so that the operators come last."""

    @cached_property
    def norms(self) -> Array:
        return np.ones(len(self))

    def of_packed(self, packed: Array) -> Array:
        return np.roll(super().of_packed(packed), packed.size)

    def of_each_packed(self, stack: Array) -> Array:
        return np.roll(super().of_each_packed(stack), stack[0].size, axis=1)
