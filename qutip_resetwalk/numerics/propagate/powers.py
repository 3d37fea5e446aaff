"""Whole steps, ``ρ(t) = (Φ M)^⌊t⌋ ρ(0)``: the propagators of discrete time.

A :class:`State` is stored as it is, so it stays as small as the step lets it:
populations, or kets. Any other matrix is stored packed.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .. import progress
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.laws import Law
from ..core.state import State
from ..core.step import Step, Stepping
from ..errors import ConvergenceError
from ..limits import fits, require_memory
from ..linalg.arrays import EPS, Array, pack
from ..resolvent.stein import geometric_sum
from ..routes import SECONDS, dense_seconds
from ..tolerances import (
    AMPLITUDE_NOISE,
    CLASSICAL_NOISE,
    NEGLIGIBLE_REST,
    POPULATION_NOISE,
)
from .entries import Entries
from .propagator import Propagator
from .segment import Segment, Staircase

LONGEST = 10**6
"""More steps than these add up to a rounding of 1e-9, and take minutes."""

# A segment holds at most this many steps and, unless they are very few, numbers.
_STAIRS, _SEGMENT_NUMBERS = 64, 2**22


class NextProbe(Entries):
    """``sums @ populations``, plus the chance of detection at the next step.

    That chance needs a step, so only a propagator of a :class:`.Probed` motion adds it.
    """


class AsGiven:
    """The representation of a state in steps: a :class:`State`, or a packed matrix."""

    bandwidth = 1.0

    def __init__(self, entries: Entries, motion: Stepping) -> None:
        self._entries, self._motion = entries, motion

    def read(self, x: State | Array) -> Array:
        """The entries."""
        entries = self._entries
        if not isinstance(x, State):
            return entries.of_packed(x)
        if isinstance(entries, NextProbe):
            return entries.of_state(x) + self._motion.found_next(x)
        return entries.of_state(x)

    def populations(self, x: State | Array) -> Array:
        """The diagonal of the density matrix."""
        return x.populations if isinstance(x, State) else x.diagonal()

    def probed(self, x: State, detector: Detector) -> tuple[Array, State]:
        """The chance of detection at each target, and the state after a miss."""
        return detector.probed(x)


class Powers(Propagator):
    """One step after another."""

    name = "steps"
    generator: Stepping

    @cached_property
    def representation(self) -> Any:
        """How the state is stored."""
        return AsGiven(self.entries, self._motion)

    @property
    def _is_diagonal(self) -> bool:
        """Whether nothing ever reads a coherence, so that none is kept."""
        is_read = self.coherent or not self.entries.are_diagonal
        return self.generator.is_classical and not is_read

    @cached_property
    def _motion(self) -> Stepping:
        return self.generator.dephased() if self._is_diagonal else self.generator

    @property
    def longest_stretch(self) -> float:
        """See :attr:`Propagator.longest_stretch`; resets cut it at a whole step."""
        return float(np.ceil(super().longest_stretch)) if self.rate else self.span

    def error(self, t: float) -> float:
        """See :meth:`Propagator.error`: each step rounds its sums."""
        step = self.generator.step
        return 4 * EPS * (t + 1) * (1 + step.depth + math.log2(step.size))

    @property
    def floor(self) -> float:
        """See :attr:`Propagator.floor`. A step rounds only beside its own terms."""
        if self.generator.step.on_matrices:  # There populations cancel, not amplitudes.
            return POPULATION_NOISE
        return CLASSICAL_NOISE if self._is_diagonal else AMPLITUDE_NOISE

    def noise(self, t: float) -> float:
        """See :meth:`Propagator.noise`."""
        return 4 * EPS * (2 + t * self.generator.step.depth)

    def start(self, state: State | Array) -> Any:
        """See :meth:`Propagator.start`."""
        if isinstance(state, State) and self._is_diagonal:
            return State(state.populations)
        return state

    def advance(self, x: Any) -> Any:
        """A state or a packed matrix, one step later."""
        motion = self._motion
        return motion.advance(x) if isinstance(x, State) else motion.jumps.apply(x)

    def propagate(self, x: Any, duration: float) -> Any:
        """See :meth:`Propagator.propagate`."""
        require_few(duration, self.advice.time)
        for _ in range(int(duration)):
            x = self.advance(x)
        return x

    def sample(self, state: State | Array, times: Array) -> tuple[Array, Array, float]:
        """See :meth:`Propagator.sample`."""
        x, rows = self.start(state), np.empty((len(times), len(self.entries)))
        for row, count in zip(rows, np.diff(np.floor(times), prepend=0), strict=True):
            x = self.propagate(x, count)
            row[:] = self.representation.read(x)
        return rows, x, self.error(times[-1])

    def at(self, state: State, times: Array) -> Iterator[Array]:
        """See :meth:`Propagator.at`. Without resets, only those times are read."""
        if self.rate:
            yield from super().at(state, times)
            return
        require_few(times.max(initial=0), self.advice.time)
        x = self.start(state)
        for count in np.diff(np.floor(times), prepend=0):
            x = self.propagate(x, count)
            yield self.representation.read(x)

    def segments(self, state: State | Array, duration: float) -> Iterator[Segment]:
        """Staircases up to ``duration``, or until the loss has left nothing."""
        x, start = self.start(state), 0
        if self.keeps_probability:  # It never ends early, so say so at once.
            require_few(np.floor(duration), self.advice.time)
        stairs = int(np.clip(_SEGMENT_NUMBERS // max(len(self.entries), 1), 4, _STAIRS))
        if _is_exhausted(x):  # As after a reset onto the target.
            stairs = 1
        while True:
            stop = min(start + stairs, duration)
            require_few(math.floor(stop), self.advice.time)
            rows, x, _ = self.sample(x, np.arange(math.floor(stop) - start + 1))
            progress.report("step {:.0f} of at most {:.0f}", stop, duration)
            is_over = _is_exhausted(x)
            rows[-1] *= not is_over  # The last entries of a stream hold for ever.
            yield Staircase.through(start, stop, rows, x)
            if stop == duration or is_over:
                return
            start += stairs


def _is_exhausted(x: State | Array) -> bool:
    return isinstance(x, State) and bool(x.populations.sum() < NEGLIGIBLE_REST)


class SquaredSteps(Powers):
    """Any number of steps at once, by squaring the dense matrix of one step."""

    name = "squaring"

    @property
    def _length(self) -> int:
        """The numbers in a state: its populations, or its packed matrix."""
        return self.generator.size if self._is_diagonal else self.generator.size**2

    def pays(self, outputs: int) -> bool:
        """Whether it gives that many times up to ``span`` sooner than single steps."""
        length, rank = self._length, self.states[0].rank
        one_step = step_seconds(self.generator.step, rank)
        one_square = dense_seconds(length) + outputs * SECONDS["stream"] * length**2
        seconds = math.log2(2 + self.span) * one_square + (length + outputs) * one_step
        need = 8.0 * length * (4 * length + 3 * outputs)
        return seconds < self.span * one_step and fits(need)

    def at(self, state: State, times: Array) -> Iterator[Array]:
        """See :meth:`Propagator.at`; any resets must be a part of the step."""
        size, motion = self.generator.size, self._motion
        need = 32.0 * self._length**2
        require_memory(need, "Squaring this step", "Use method='auto'")
        if self._is_diagonal:
            units = [State.on(node, size) for node in range(size)]
            # With one more state for the detected, the columns sum to 1. That is
            # restored after each product, so rounding does not add up.
            matrix = np.eye(size + 1)
            for node, unit in enumerate(units):
                left = motion.advance(unit).populations
                matrix[:, node] = np.r_[left, motion.found_next(unit)]
            start = np.r_[state.populations, 0]
            later = matrix_powers(matrix, start, times, stochastic=True)
            return (self.representation.read(State(x[:size])) for x in later)

        require_few(times[-1], self.advice.time)
        # A step acts on states alone, so its matrix is found from N² of them.
        units = _spanning_states(size)
        before = [pack(unit.dense()).ravel() for unit in units]
        after = [pack(motion.advance(unit).dense()).ravel() for unit in units]
        matrix = np.linalg.solve(before, after).T
        reading = np.linalg.solve(before, [*map(self.representation.read, units)])
        later = matrix_powers(matrix, pack(state.dense()).ravel(), times)
        return (x @ reading for x in later)


def _spanning_states(size: int) -> list[State]:
    """N² pure states that span the Hermitian matrices."""
    one = np.eye(size)
    kets = [
        one[m] + (m != n) * (1 if m < n else 1j) * one[n]
        for m in range(size)
        for n in range(size)
    ]
    return [State.of_kets(ket[:, None]) for ket in kets]


def matrix_powers(
    matrix: Array, vector: Array, counts: Array, *, stochastic: bool = False
) -> Array:
    """``matrix ** count @ vector`` for each count, by repeated squaring.

    The ``vector`` may be several, in rows. The counts make a new first axis.
    """
    found, counts = np.repeat(vector[None], len(counts), 0), counts.astype(float)
    while True:
        if stochastic:  # Otherwise the rounding of the sums would double each time.
            matrix = matrix / matrix.sum(axis=0)
        halves = np.floor(counts / 2)
        odd, counts = (counts > 2 * halves).nonzero()[0], halves
        moved = found.take(odd, axis=0).reshape(-1, len(matrix)) @ matrix.T
        found[odd] = moved.reshape(len(odd), *vector.shape)
        if not counts.any():
            return found
        matrix = matrix @ matrix


class Doubling(Powers):
    """The sum of a unitary walk over all steps, where a loss ends each path in time."""

    @cached_property
    def _series(self) -> Callable[[Array], tuple[Array, float]]:
        motion = self.generator
        lossy = np.flatnonzero(motion.loss)
        bright = bright_subspace(motion.step, lossy).projector()
        return doubled(motion.moved_kets(bright, 1))

    def total(self, state: State) -> tuple[Array, float]:
        """The entries of ``Σ ρ(n)``, and the relative error of the populations."""
        matrix, error = self._series(state.dense())
        self.require_accuracy(error, error / (4 * EPS))
        return self.entries.of_matrix(matrix), error


def bright_subspace(step: Step, watched: Array) -> DetectableSubspace:
    """The states that a unitary step ever takes to the ``watched`` basis states."""
    probe = Detector("timed probe", watched, law=Law.sharp(1.0))
    return DetectableSubspace.of(step.logarithm, probe, clocked=False)


def doubled(move: Array) -> Callable[[Array], tuple[Array, float]]:
    """``x → Σ Vⁿ x V†ⁿ`` with its relative error, for V the ``move``; all (N, N)."""
    series = geometric_sum(move)

    def total(x: Array) -> tuple[Array, float]:
        found = series(x)
        # Rounding counts at the mean age, which a second sum gives.
        age = abs(series(found).trace() / (found.trace() or 1))
        return found, 4 * EPS * (age + len(move))

    return total


def step_seconds(step: Step, rank: int) -> float:
    """Rough time of one step of a state with that many kets."""
    if step.is_classical:
        return 2 * SECONDS["call"] + SECONDS["stream"] * (step.entries + 4 * step.size)
    kets = rank if step.is_unitary else step.size
    seconds = 2 * SECONDS["call"] + SECONDS["stream"] * kets * step.entries
    return seconds + (not step.is_unitary) * 4 * dense_seconds(step.size, real=False)


def require_few(count: float, instead: str) -> None:
    """Refuse to follow a walk for too many steps."""
    if count > LONGEST:
        raise ConvergenceError(
            f"this walk would have to be followed for over {LONGEST:.0e} steps, whose "
            f"rounding adds up. {instead}."
        )
