"""The evolution from one timed probe to the next, discounted by ``exp(−s t)``."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.linalg

from ..core.dark import levels_of
from ..core.generator import Generator
from ..core.laws import Law
from ..core.measures import Smooth, cuts_between
from ..core.region import INSTEAD
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, pack, unpack
from ..linalg.piecewise import gauss
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator
from ..propagate.step import Step, held

# After this many mean times of the clock, the chance that it has not rung is rounding.
_FORGOTTEN = 40
# Up to here, a dense Φ takes a few megabytes and is quicker than any step.
_LARGEST_MAP = 1024


class Wait(ABC):
    """Maps of populations if ``classical``, and else of packed matrices."""

    def __init__(
        self, generator: Generator, law: Law, shift: float, classical: bool
    ) -> None:
        self._generator, self._law, self._shift = generator, law, shift
        self._is_classical = classical
        self._span = min(law.horizon, _FORGOTTEN / shift) if shift else law.horizon
        if not (shift or math.isfinite(law.mean)):
            raise ValueError(
                "the waiting_time of the probes must have a finite mean, or the time "
                "of detection has none. Add a reset_rate, or use sample_first_passage."
            )
        if law.period and EPS * generator.frequency * law.period > 1e-7:
            raise ConvergenceError(
                f"rounding blurs the phases over a period of {law.period:g}; a period "
                f"below {1e-7 / EPS / generator.frequency:.0e} would work"
            )

    @abstractmethod
    def evolve(self, x: Array) -> Array:
        """``Φ x``: the state just before the next probe."""

    def timed(self, x: Array, evolved: Array) -> Array:
        """``Φ x``, which is ``evolved``, with each wait weighted by its length."""
        return self._law.horizon * evolved

    def stays(self, x: Array, by_node: bool) -> tuple[Array, Array]:
        """The stay on each node during a wait, and that weighted by time.

        Unless ``by_node``, nothing is lost and only the sums of the stays count.
        """
        if by_node:
            return self._stays(x)
        mean = float(self._populations(x).mean())
        dwell, ramp = (mean and mean * each for each in self.durations)
        return np.full(len(x), dwell), np.full(len(x), ramp)

    def _stays(self, x: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _populations(self, x: Array) -> Array:
        return x if self._is_classical else x.diagonal()

    @cached_property
    def durations(self) -> tuple[float, float]:
        """``∫ exp(−s t) dt`` over one wait, and the same weighted by t."""
        law, zero = self._law, np.zeros(1)
        if not self._shift:
            return law.mean, law.second_moment / 2
        dwell, ramp = (
            law.damped_transform(zero, self._shift, k)[0].real for k in (0, 1)
        )
        return float(dwell), float(ramp)


class Unitary(Wait):
    """A period without jumps or losses."""

    @cached_property
    def _step(self) -> Array:
        period = self._law.horizon
        step = scipy.linalg.expm(-1j * period * self._generator.effective.toarray())
        return math.exp(-self._shift * period / 2) * step

    def evolve(self, x: Array) -> Array:
        """``U x U†``."""
        return pack(self._step @ unpack(x) @ self._step.conj().T)


class Dephased(Wait):
    """A wait of any length without jumps or losses: each coherence of H is averaged."""

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        """The eigenstates, and the means of ``exp(−z τ)`` and of ``τ exp(−z τ)``."""
        energies, vectors = levels_of(self._generator)
        gaps = energies[:, None] - energies
        distinct, which = np.unique(np.abs(gaps), return_inverse=True)
        once, twice = (
            self._law.damped_transform(distinct, self._shift, k) for k in (0, 1)
        )
        once[0], z = self.durations[0], self._shift + 1j * distinct
        means = [
            each[which.reshape(gaps.shape)] for each in (1 - z * once, once - z * twice)
        ]
        plain, timed = (np.where(gaps < 0, each.conj(), each) for each in means)
        return vectors, plain, timed

    def _averaged(self, x: Array, table: Array) -> Array:
        vectors = self._tables[0]
        rotated = vectors.conj().T @ unpack(x) @ vectors
        return pack(vectors @ (rotated * table) @ vectors.conj().T)

    def evolve(self, x: Array) -> Array:
        """``Φ x``."""
        return self._averaged(x, self._tables[1])

    def timed(self, x: Array, evolved: Array) -> Array:
        """See :meth:`Wait.timed`."""
        return self._averaged(x, self._tables[2])


class Exponential(Wait):
    """A period of a small walk, by the dense exponential of L."""

    @cached_property
    def _exponent(self) -> Array:
        return self._law.horizon * dense_generator(self._generator, self._is_classical)

    @cached_property
    def matrix(self) -> Array:
        """Φ."""
        return math.exp(-self._shift * self._law.horizon) * scipy.linalg.expm(
            self._exponent
        )

    def evolve(self, x: Array) -> Array:
        """``Φ x``."""
        return (self.matrix @ x.ravel()).reshape(x.shape)

    def _stays(self, x: Array) -> tuple[Array, Array]:
        """With x as a further column, the exponential holds them (Van Loan)."""
        period, size, norm = self._law.horizon, x.size, np.abs(x).sum() or 1.0
        bordered = np.pad(self._exponent - self._shift * period * np.eye(size), (0, 2))
        bordered[:size, size], bordered[size, size + 1] = x.ravel() / norm, 1
        once, twice = (
            norm * self._populations(column.reshape(x.shape))
            for column in scipy.linalg.expm(bordered)[:size, size:].T
        )
        return period * once, period**2 * (once - twice)


def dense_generator(generator: Generator, classical: bool) -> Array:
    """L on populations, or on packed matrices."""
    size = generator.size
    if classical:
        recycling = generator.recycling
        rates = recycling.hops + recycling.populations @ recycling.rates[size:]
        return rates.toarray() - np.diag(generator.node_rates)
    return generator.assemble_packed().toarray()


class Stepped(Wait):
    """A wait of any law and any walk, by steps in time."""

    _calls = 0
    _map: Array | None = None

    @cached_property
    def _way(self) -> Propagator:
        generator, size = self._generator, self._generator.size
        entries = Entries.populations(size) if self._is_classical else Entries.all(size)
        job = Propagator(
            generator,
            entries,
            [State(np.ones(size))],
            self._span,
            coherent=not self._is_classical,
        )
        method = "polynomial" if self._law.period else "auto"
        return propagator(job, method, without="eigenbasis", instead=INSTEAD)

    def _held(self, x: Array) -> Array:
        return self._way.start(State(x)) if self._is_classical else x

    def evolve(self, x: Array) -> Array:
        """``Φ x``. Once it has been asked as often as it has columns, Φ is built."""
        self._calls += 1
        if self._calls > x.size and x.size <= _LARGEST_MAP:
            if self._map is None:
                units = np.eye(x.size).reshape(-1, *x.shape)
                self._map = np.array([self._evolve(unit).ravel() for unit in units])
            return (x.ravel() @ self._map).reshape(x.shape)
        return self._evolve(x)

    def _evolve(self, x: Array) -> Array:
        if not (period := self._law.period):
            return self._averages(x)[0]
        moved = self._way.propagate(self._held(x), period)
        moved = self._way.representation.read(moved).reshape(x.shape)
        return math.exp(-self._shift * period) * moved

    def timed(self, x: Array, evolved: Array) -> Array:
        """See :meth:`Wait.timed`."""
        return super().timed(x, evolved) if self._law.period else self._averages(x)[1]

    def _stays(self, x: Array) -> tuple[Array, Array]:
        if not (self._shift or math.isfinite(self._law.second_moment)):
            raise ValueError(
                "beside an uneven loss or reset_rate that is 0 on some nodes, the "
                "waiting_time of the probes must have a finite variance. Use "
                "sample_first_passage."
            )
        _, _, stay, timed_stay = self._averages(x)
        return self._populations(stay), self._populations(timed_stay)

    def _averages(self, x: Array) -> Array:
        """The means of the state at a probe and of its integral; each also times t."""
        total, law = np.zeros((4, x.size)), self._law
        for step in held(self._steps(x), self._span):
            if step.stop > step.start:
                total += step.combine(self._weights(step))
        if not (self._shift or law.period):  # A heavy tail outlasts the horizon.
            later = law.mean - float(law.mean_until(self._span))
            left = float(law.reaches(np.array(self._span))) * isinstance(
                law.measure, Smooth
            )
            total[1:3] += np.outer([later + self._span * left, later], step.last())
        return total.reshape(4, *x.shape)

    def _steps(self, x: Array) -> Iterator[Step]:
        """Until no more than rounding changes."""
        bandwidth = self._way.representation.bandwidth
        for step in self._way.steps(self._held(x), self._span):
            yield step
            samples = step.mixing[:: max(len(step.mixing) // 5, 1)] @ step.basis
            rounding = EPS * (10 + bandwidth * step.stop) * np.abs(x).sum()
            if np.abs(samples - step.last()).max() <= rounding:
                return

    @cached_property
    def _known(self) -> dict[tuple[float, float, int], Array]:
        return {}

    def _weights(self, step: Step) -> Array:
        """Those of the four averages, on the nodes of the step."""
        key, law, shift = (
            (step.start, step.stop, len(step.mixing)),
            self._law,
            self._shift,
        )
        if key not in self._known:
            fading = np.linspace(0, self._span, 2 + int(shift * self._span))
            cuts = np.r_[step.cuts, law.edges, fading]
            cuts = cuts_between(cuts, step.start, step.stop)
            times, weights = (part.ravel() for part in gauss(cuts[:-1], cuts[1:]))
            self._known[key] = np.array(
                [
                    step.summed(t, masses * np.exp(-shift * t) * t**power)
                    for t, masses in (
                        law.measure.quadrature(cuts, step.start, step.stop),
                        (times, weights * law.survival(times)),
                    )
                    for power in (0, 1)
                ]
            )
        return self._known[key]
