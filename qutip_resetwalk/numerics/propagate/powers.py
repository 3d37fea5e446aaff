"""Whole steps, ``ρ(t) = (Φ M)^⌊t⌋ ρ(0)``: the propagators of discrete time.

A :class:`State` is stored as it is, so it stays as small as the step lets it:
populations, or kets. Any other matrix is stored packed.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.laws import FORGOTTEN, Law
from ..core.state import State
from ..core.step import Step, Stepping
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array
from ..resolvent.stein import geometric_sum
from ..routes import SECONDS, dense_seconds
from .entries import Entries
from .propagator import Propagator
from .segment import Segment, Staircase

LONGEST = 10**6
"""More steps than these add up to a rounding of 1e-9, and take minutes."""

# A segment holds at most this many steps, and this many numbers.
_STAIRS, _SEGMENT_NUMBERS = 64, 2**22


class AsGiven:
    """The representation of a state in steps: a :class:`State`, or a packed matrix."""

    bandwidth = 1.0

    def __init__(self, entries: Entries) -> None:
        self._entries = entries

    def read(self, x: State | Array) -> Array:
        """The entries."""
        entries = self._entries
        return entries.of_state(x) if isinstance(x, State) else entries.of_packed(x)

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
        return AsGiven(self.entries)

    @property
    def _is_diagonal(self) -> bool:
        """Whether nothing ever reads a coherence, so that none is kept."""
        is_read = self.coherent or not self.entries.are_diagonal
        return self.generator.is_classical and not is_read

    @cached_property
    def _motion(self) -> Stepping:
        return self.generator.dephased() if self._is_diagonal else self.generator

    def error(self, t: float) -> float:
        """See :meth:`Propagator.error`: each step rounds its sums."""
        return 4 * EPS * (t + 1) * (2 + math.log2(self.generator.size))

    @property
    def floor(self) -> float:
        """See :attr:`Propagator.floor`. A step rounds only beside its own terms."""
        return 1e-296 if self._is_diagonal else 1e-26

    def noise(self, t: float) -> float:
        """See :meth:`Propagator.noise`."""
        return 4 * EPS * (2 + t)

    def start(self, state: State | Array) -> Any:
        """See :meth:`Propagator.start`."""
        if isinstance(state, State) and self._is_diagonal:
            return State(state.populations)
        return state

    def _advance(self, x: Any) -> Any:
        motion = self._motion
        return motion.advance(x) if isinstance(x, State) else motion.jumps.apply(x)

    def propagate(self, x: Any, duration: float) -> Any:
        """See :meth:`Propagator.propagate`."""
        require_few(duration, self.advice.time)
        for _ in range(int(duration)):
            x = self._advance(x)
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
            require_few(math.floor(duration), self.advice.time)
        stairs = int(np.clip(_SEGMENT_NUMBERS // max(len(self.entries), 1), 1, _STAIRS))
        while True:
            stop = min(start + stairs, duration)
            require_few(math.floor(stop), self.advice.time)
            rows, x, _ = self.sample(x, np.arange(math.floor(stop) - start + 1))
            is_over = isinstance(x, State) and x.populations.sum() < _EXHAUSTED
            rows[-1] *= not is_over
            yield Staircase.through(start, stop, rows, x)
            if stop == duration or is_over:
                return
            start += stairs


_EXHAUSTED = math.exp(-FORGOTTEN)


class Doubling(Powers):
    """The sum of a unitary walk over all steps, where a loss ends each path in time."""

    @cached_property
    def _series(self) -> Callable[[Array], tuple[Array, float]]:
        motion = self.generator
        lossy = np.flatnonzero(motion.loss)
        bright = bright_subspace(motion.step, lossy).projector()
        return doubled(motion.step.images(np.sqrt(motion.kept)[:, None] * bright)[0])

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
