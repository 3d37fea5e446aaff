"""``ρ(t) = exp(t L) ρ(0)``: the job, and what every method for it offers.

Poisson resets to σ at a rate r need no place in L. With ρ₀ and σ₀ evolved without them,

    ρ(t) = exp(−r t) ρ₀(t) + r ∫₀ᵗ exp(−r s) σ₀(s) ds
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from ..core.generator import Generator
from ..core.laws import Law
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, blocks
from ..linalg.piecewise import lobatto
from ..resolvent.average import average
from ..routes import Cost
from ..tolerances import EVOLUTION_ERROR, FORGETTING, POPULATION_NOISE
from .advice import EVOLUTION, Advice
from .entries import Entries
from .representations import Populations, Representation, represent
from .segment import Segment

Rows: TypeAlias = Iterator[Array]

CHUNK = 2**21
"""The numbers in one batch of output times."""

# The nodes of a step that is interpolated, and the size of its last coefficients that
# is put down to rounding.
_NODES, _NOISE = 40, 1e-13


@dataclass(frozen=True, eq=False)
class Propagator:
    """The ``entries`` of ``exp(t L) state``, for any of ``states``, up to ``span``.

    This class states the job, and each subclass is a method for it. :meth:`at` gives
    the entries at given times, and :meth:`segments` as polynomials in time. A method
    defines one of the two, and inherits the other.

    Attributes
    ----------
    rate, reset
        Poisson resets, which :meth:`at` adds and :meth:`segments` leaves out.
    coherent
        Superpositions are probed, so even a classical walk needs more than populations.
    resumed
        The caller starts from stored states of its own making, as after a probe.
    may_cancel
        No entry counts beyond an absolute error, so it may be a sum of modes.
    wait
        The law over which the caller will average, if any.
    accuracy
        The error of a probability beyond which a time is refused.
    advice
        What a refusal suggests.
    """

    generator: Generator
    entries: Entries
    states: Sequence[State]
    span: float
    rate: float = 0.0
    reset: State | None = None
    coherent: bool = False
    resumed: bool = False
    may_cancel: bool = False
    wait: Law | None = None
    accuracy: float = EVOLUTION_ERROR
    advice: Advice = EVOLUTION

    name: ClassVar[str]

    def cost(self, outputs: int | None) -> Cost | str:
        """The price of :meth:`at` for that many times, or of :meth:`segments`.

        A method that cannot do the job gives its reason.
        """
        raise NotImplementedError

    def error(self, t: float) -> float:
        """An estimate from above of the summed error of the populations at time t."""
        return self.accuracy

    @property
    def floor(self) -> float:
        """The absolute error of one population, which counts where that is tiny."""
        return POPULATION_NOISE

    def floor_until(self, t: float) -> float:
        """The same up to the time t, for a method in which it grows."""
        return self.floor

    def noise(self, t: float) -> float:
        """The relative error of any matrix after the time t, in the Euclidean norm."""
        return self.error(t) / math.sqrt(self.generator.size)

    @property
    def accurate_until(self) -> float:
        """The time by which rounding reaches the accuracy, unless the walk settles."""
        rounding = EPS * float(self.representation.bandwidth)
        if rounding <= self.accuracy * self.rate:  # Resets forget it soon enough.
            return math.inf
        return self.accuracy / rounding

    def require_accuracy(self, error: float, t: float) -> None:
        """Refuse a time by which rounding may have added up to ``error``."""
        if not error <= self.accuracy:
            raise ConvergenceError(
                f"at the time {t:.3g}, rounding may have added up to "
                f"{min(error, 1):.0e}, and {self.accuracy:.0e} is promised: the walk "
                "has not settled by then, and its rates and energies are known only "
                f"to {EPS:.0e} of the largest. {self.advice.time}."
            )

    @property
    def longest_stretch(self) -> float:
        """The time for which a state must be followed: until a reset is certain."""
        return min(self.span, FORGETTING / self.rate) if self.rate else self.span

    @property
    def keeps_probability(self) -> bool:
        """Whether there is no loss and no sink."""
        return self.generator.keeps_probability

    @cached_property
    def representation(self) -> Representation:
        """How the state is stored."""
        states = [*self.states, *filter(None, [self.reset])]
        return represent(
            self.generator,
            self.entries,
            states,
            self.longest_stretch,
            classical=not self.coherent,
        )

    def limit(self, generator: Generator, state: State | Array) -> Array | None:
        """The long-time average from ``state``, in the form of ``representation``.

        It is None for a walk that has no jumps or loses probability, and where the
        solve fails. A method that has come this close may stop (``SETTLED``).
        """
        settles = self.keeps_probability and generator.recycles
        if not settles or not isinstance(state, State):
            return None
        form = self.representation
        try:
            mean = average(generator, 0.0, state)
            if isinstance(form, Populations):
                return form.settled(mean.populations, form.start(state))
            packed = Entries.all(generator.size).of_matrix(mean.matrix)
        except (ConvergenceError, MemoryError):
            return None
        return packed.reshape(generator.size, -1) / mean.populations.sum()

    def start(self, state: State | Array) -> Array:
        """A :class:`State` in the form of ``representation``; an array is kept."""
        return self.representation.start(state) if isinstance(state, State) else state

    def propagate(self, x: Array, duration: float) -> Array:
        """``exp(duration L) x``, both in the form of ``representation``."""
        raise NotImplementedError

    def sample(self, state: State | Array, times: Array) -> tuple[Array, Array, float]:
        """The entries at sorted times, the last state, and a bound on rounding."""
        raise NotImplementedError

    def segments(self, state: State | Array, duration: float) -> Iterator[Segment]:
        """Interpolate :meth:`sample`, in steps that grow as the fast modes die out."""
        nodes, transform = lobatto(_NODES)
        fastest = self.representation.bandwidth
        shortest = 16 / (fastest or self.generator.scale)
        start, length, areas = 0.0, shortest, np.zeros(len(self.entries))
        while True:
            stop = min(start + length, duration)
            values, final, error = self.sample(state, start + (stop - start) * nodes)
            tail = np.abs(transform[-3:] @ values).max(axis=0)
            # A tiny entry counts if it lasts, so compare it with its largest area.
            largest = np.maximum(areas, length * np.abs(values).max(axis=0))
            allowed = _NOISE * largest / length + 4 * error * self.entries.norms
            if length > shortest and np.any(tail > allowed):
                length /= 2
                continue
            yield Segment.through(start, stop, values, final)
            if stop == duration:
                return
            start, length, areas = stop, 2 * length, largest

    def at(self, state: State, times: Array) -> Rows:
        """``exp(−r t) ρ₀(t) + r ∫ exp(−r s) σ₀(s) ds`` at each of the sorted times."""
        if not self.rate or self.reset is state:
            return self._renewed(state, times, True, True)
        assert self.reset is not None
        unreset = self._renewed(state, times, True, False)
        return map(np.add, unreset, self._renewed(self.reset, times, False, True))

    def _renewed(self, state: State, times: Array, unreset: bool, reset: bool) -> Rows:
        """The first term of :meth:`at` if ``unreset``, plus the second if ``reset``.

        ``earlier`` carries the integral over the segments that are done.
        """
        rate, done, earlier = self.rate, 0, np.zeros(len(self.entries))
        for segment in self.segments(state, self.longest_stretch):
            density = reset * segment.reset_density(rate)
            inside = times[done : np.searchsorted(times, segment.stop, side="right")]
            done += len(inside)
            for chunk in blocks(len(inside), CHUNK // max(len(earlier), len(density))):
                now = inside[chunk]
                weights = unreset * np.exp(-rate * now)[:, None] * segment.at(now)
                if rate:
                    weights += segment.up_to(now) * density
                yield from segment.combine(weights) + earlier
            if rate:
                earlier += segment.combine(
                    segment.up_to(np.array([segment.stop])) * density
                )[0]
        # After the last segment the entries hold, so the rest is a closed form.
        settled, at_stop = segment.last(), math.exp(-rate * segment.stop)
        for now in times[done:].tolist():
            still = math.exp(-rate * now)
            yield earlier + (unreset * still + reset * (at_stop - still)) * settled
