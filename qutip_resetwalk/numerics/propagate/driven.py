"""Evolution under a generator that depends on time, ``dρ/dt = L(t) ρ``.

    L(t) ρ = −i [H(t), ρ] + Σ_k (C_k(t) ρ C_k(t)† − {C_k(t)† C_k(t), ρ} / 2)

Without jumps, only the kets of ρ are followed. The integrator is SciPy's Runge–Kutta
method DOP853. It starts afresh at each jump of the drive and on each side of a pulse,
which a survey of the drive finds first.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..core.generator import TimeDependence
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, Matrix, fastest_form, multiply, pack, unpack
from ..linalg.piecewise import lobatto
from ..linalg.smooth import Survey, UnresolvedError, inside
from ..routes import Cost
from ..tolerances import EVOLUTION_ERROR
from .advice import STATIONARY
from .propagator import Propagator
from .segment import Segment

# The Chebyshev nodes of a step, and the size to which the last coefficients of its
# interpolant must fall.
_NODES, _TAIL = 40, EVOLUTION_ERROR / 100
# Those nodes resolve any step in which no phase turns by more than this many radians.
_RESOLVED = 8.0
# Beyond this total phase the errors of the steps could reach the promised accuracy.
_MOST_PHASE = 3e5
# The logarithm of the largest factor by which a tolerance is relaxed.
_MOST_SLACK = 14.0
# The copies of the state that DOP853 and its interpolant hold.
_COPIES = 40


@contextmanager
def explained() -> Iterator[None]:
    """A context in which a survey that fails says what to do about the drive."""
    try:
        yield
    except UnresolvedError as error:
        raise ConvergenceError(
            f"the drive cannot be followed: {error}. Name short pulses with "
            "walk.replace(pulse_times=...), and give noise as an array, with "
            "QobjEvo([H, values], tlist=times)."
        ) from None


@dataclass(frozen=True, eq=False)
class Clocked(State):
    """A state that starts when the drive's clock shows ``times[0]``.

    Any other state starts at 0. The drive is read at the sorted ``times``, and between
    them at this ``share`` of the usual number of evenly spaced times.
    """

    times: Array = field(kw_only=True)
    share: float = 1.0

    @classmethod
    def at(cls, state: State, times: Array, share: float = 1.0) -> "Clocked":
        """The state, on a clock with these times."""
        return cls(state.populations, state.factor, share, times=times)

    @property
    def fingerprint(self) -> bytes:
        """The same state on another clock goes another way."""
        return super().fingerprint + self.times.tobytes()


class Driven(Propagator):
    """Runge–Kutta steps on kets, shape (N, rank), if there are no jumps.

    With jumps, the state is the real matrix ``Re ρ + Im ρ``, shape (N, N).
    """

    name = "runge_kutta"

    @property
    def _drive(self) -> TimeDependence:
        assert self.generator.drive is not None
        return self.generator.drive

    @cached_property
    def _from_zero(self) -> dict[float, Survey]:
        """Surveys by their duration; all attempts that start at 0 share one."""
        return {}

    def _survey(self, state: State | Array, duration: float) -> Survey:
        """The drive over the time for which this state is followed."""
        if isinstance(state, Clocked):
            times, end = state.times, state.times[0] + duration
            return self._drive.survey(np.r_[times[times < end], end], state.share)
        if duration not in self._from_zero:
            self._from_zero[duration] = self._drive.survey(np.array([0, duration]), 1.0)
        return self._from_zero[duration]

    @cached_property
    def _on_kets(self) -> bool:
        states = [*self.states, *filter(None, [self.reset])]
        jumps = self.generator.recycles or self._drive.matrices(0.0)[1]
        return not jumps and 2 * max(s.rank for s in states) <= self.generator.size

    def cost(self, outputs: int | None) -> Cost | str:
        """The memory needed. No other method takes a drive, so no time is given."""
        if self.generator.drive is None:
            return "is for walks that depend on time"
        size = self.generator.size
        rank = max(s.rank for s in filter(None, [*self.states, self.reset]))
        held = 16.0 * size * rank if self._on_kets else 8.0 * size**2
        return Cost(0.0, _COPIES * held + 16.0 * _NODES * len(self.entries))

    def start(self, state: State | Array) -> Array:
        """The kets or the packed matrix of a state; an array is returned as it is."""
        if not isinstance(state, State):
            return state
        return state.kets().astype(complex) if self._on_kets else pack(state.dense())

    def read(self, x: Array) -> Array:
        """The wanted entries of ρ, from its kets or its packed matrix."""
        return self.entries.of_kets(x) if self._on_kets else self.entries.of_packed(x)

    @cached_property
    def _decay(self) -> Matrix:
        return fastest_form(self.generator.decay)

    def _change(self, t: float, x: Array) -> Array:
        """``L(t) ρ`` for a packed matrix x, or ``−i H_eff(t) x`` for kets."""
        generator, (matrix, jumps) = self.generator, self._drive.matrices(t)
        x = x if self._on_kets else unpack(x)
        half: Array = multiply(matrix, x) - generator.hamiltonian.center * x
        half *= -1j * generator.speed
        if generator.decay.nnz:
            half -= 0.5 * multiply(self._decay, x)
        if self._on_kets:
            return half
        recycled = generator.recycle(x) if generator.recycles else 0
        for jump in jumps:
            moved = multiply(jump, x)
            half -= 0.5 * multiply(jump.conj().T, moved)
            recycled = recycled + multiply(jump, moved.conj().T)
        return pack(half + half.conj().T + recycled)

    def segments(self, state: State | Array, duration: float) -> Iterator[Segment]:
        """Steps that last while the drive is smooth and the entries are resolved."""
        x, generator = self.start(state), self.generator
        if not duration:
            yield Segment.through(0.0, 0.0, np.tile(self.read(x), (2, 1)), x)
            return
        survey = self._survey(state, duration)
        origin = survey.grid[0]
        steady = generator.frequency + generator.decay_bounds[1]
        self._require_accuracy(survey, steady * duration + 2 * survey.area)
        with explained():
            survey = survey.resolved
            edges = survey.edges
        phase = steady * duration + 2 * survey.area
        fastest = steady + 2 * np.abs(survey.values).sum(axis=1).max()
        shortest = _RESOLVED / fastest if fastest else np.inf
        tolerance = EVOLUTION_ERROR / (1000 + 10 * phase)
        start, length, stride = 0.0, shortest, shortest / 64
        for piece in itertools.pairwise(edges):
            smooth, end = inside(*piece), min(piece[1] - origin, duration)
            end = duration if piece[1] == edges[-1] else end
            while start < end:
                stop = end if start + 1.2 * length >= end else start + length
                # Few walkers get this far without a reset, so their errors count less.
                slack = np.exp(min(self.rate * start, _MOST_SLACK))
                values, final, taken = self._integrate(
                    x, origin + start, stop - start, smooth, stride, slack * tolerance
                )
                tail = np.abs(lobatto(_NODES)[1][-3:] @ values).max(axis=0)
                is_rough = np.any(tail > slack * _TAIL * self.entries.norms)
                if is_rough and stop - start > 1.2 * shortest:
                    length = (stop - start) / 2
                    continue
                yield Segment.through(start, stop, values, final)
                if stop < end:
                    length, stride = 1.2 * length, taken
                start, x = stop, final

    def _require_accuracy(self, survey: Survey, phase: float) -> None:
        """Refuse a run whose total ``phase`` or late start would spoil the result."""
        origin, duration = survey.grid[0], survey.grid[-1] - survey.grid[0]
        if not phase <= _MOST_PHASE:
            instead = "a shorter tlist"
            if self.advice is STATIONARY:
                instead = "more frequent resets, or waits with a lighter tail"
            raise ConvergenceError(
                f"this drive must be followed for a time of {duration:.3g}, some "
                f"{phase:.0e} times its fastest scale, and {_MOST_PHASE:.0e} is the "
                f"most that keeps the accuracy. Use {instead}."
            )
        if (blur := survey.variation * np.spacing(abs(origin))) > EVOLUTION_ERROR:
            raise ConvergenceError(
                f"times near {origin:.3g} are so coarsely rounded that the drive is "
                f"known only to {blur:.0e}. Shift its clock, so that tlist starts at 0."
            )

    def _integrate(
        self,
        x: Array,
        start: float,
        length: float,
        piece: tuple[float, float],
        stride: float,
        tolerance: float,
    ) -> tuple[Array, Array, float]:
        """The entries at the nodes of a step, its last state and longest stride."""
        from scipy.integrate import DOP853  # Slow to import, and only needed here.

        def change(share: float, flat: Array) -> Array:
            t = min(max(start + share * length, piece[0]), piece[1])
            return length * self._change(t, flat.reshape(x.shape)).ravel()

        # SciPy bounds the root mean square of the errors, and we their norm.
        solver = DOP853(
            change,
            0.0,
            x.ravel(),
            1.0,
            first_step=min(stride / length, 1.0),
            atol=tolerance / np.sqrt(x.size),
            rtol=101 * EPS,
        )
        nodes, values, longest = lobatto(_NODES)[0], [self.read(x)], 0.0
        while solver.status == "running":
            if message := solver.step():
                raise ConvergenceError(
                    f"the drive cannot be integrated near t = {start:g}: {message}"
                )
            longest = max(longest, solver.step_size * length)
            passed = nodes[len(values) : np.searchsorted(nodes[:-1], solver.t)]
            if len(passed):
                between = solver.dense_output()
                values += [self.read(between(n).reshape(x.shape)) for n in passed]
        final = solver.y.reshape(x.shape)
        return np.array([*values, self.read(final)]), final, longest
