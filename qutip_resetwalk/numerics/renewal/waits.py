"""The map from one timed probe to the next: ``Φ = E[exp(τ (L − s))]``.

It acts on populations (N,) for a classical walk, and else on packed matrices (N, N).
The subclasses differ only in the propagator that they ask for.
"""

import math
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from ..core.generator import Generator
from ..core.laws import Law
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, LinearMap, pack, unpack
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator
from ..propagate.squaring import Squaring
from ..tolerances import BLURRED_PHASE, BLURRED_STATE, FORGETTING
from .average import WaitAverage

# Up to here, a dense Φ takes a few megabytes and is quicker than any step.
_LARGEST_MAP = 1024


class Wait:
    """One wait of ``law``, damped at the rate ``shift``."""

    method: ClassVar[str] = "auto"
    """The method of the propagator."""

    def __init__(
        self, generator: Generator, law: Law, shift: float, classical: bool
    ) -> None:
        self._generator, self._law, self._shift = generator, law, shift
        self._is_classical = classical
        if not (shift or math.isfinite(law.mean)):
            raise ValueError(
                "the waiting_time of the probes must have a finite mean, or the time "
                "of detection has none. Add a reset_rate, or use sample_first_passage."
            )
        if law.period and EPS * generator.frequency * law.period > BLURRED_PHASE:
            raise ConvergenceError(
                f"rounding blurs the phases over a period of {law.period:g}; a period "
                f"below {BLURRED_PHASE / EPS / generator.frequency:.0e} would work"
            )

    @property
    def bias(self) -> float:
        """The relative error of Φ that is the same at each wait, and so adds up."""
        law = self._law
        phase = self._generator.scale * float(law.mean_until(self._span))
        # Unless the law is transformed whole, the mass of each panel has a rounding.
        panels = 8 if self.method == Dephased.method else len(law.edges)
        return 2 * EPS * (phase + panels)

    def noise(self, rounding: float) -> float:
        """The absolute error of a chance after a wait, from that of an evolution."""
        law, shift = self._law, self._shift
        if law.period or not shift:
            return rounding * math.exp(-shift * law.horizon)
        return min(rounding, law.damped_error(shift, self._span, rounding))

    @property
    def _span(self) -> float:
        """How long a wait is followed."""
        law = self._law
        if self._shift and not (law.period and self.method == Squaring.name):
            return min(law.horizon, FORGETTING / self._shift)
        return law.horizon

    @cached_property
    def _average(self) -> WaitAverage:
        law, size = self._law, self._generator.size
        job = Propagator(
            self._generator,
            Entries.populations(size) if self._is_classical else Entries.all(size),
            [State(np.ones(size))],  # Of full rank, as Φ acts on any matrix.
            self._span,
            coherent=not self._is_classical,
            resumed=self.method != "eigenbasis",
            accuracy=BLURRED_STATE,
            advice=advice.SEARCH,
        )
        # A solve calls Φ many times: Exponential is the choice for a dense period.
        method = "polynomial" if law.period and self.method == "auto" else self.method
        return WaitAverage(propagator(job, method), law, self._shift)

    def _applied(self, average: LinearMap, x: Array) -> Array:
        """An average of x. Propagators judge errors as of a state, so x is scaled."""
        size = 2.0 ** np.frexp(np.abs(x).max())[1]
        unit = x / size
        if self._is_classical:
            unit = self._average.propagator.start(State(unit))
        return np.asarray(size * average(unit))

    def _populations(self, x: Array) -> Array:
        return x if self._is_classical else x.diagonal()

    def evolve(self, x: Array) -> Array:
        """``Φ x``: the state just before the next probe."""
        return self._applied(self._average.end, x).reshape(x.shape)

    def timed(self, x: Array, evolved: Array) -> Array:
        """``E[τ exp(τ (L − s))] x``, where ``evolved`` is ``Φ x``."""
        if period := self._law.period:
            return period * evolved
        return self._applied(partial(self._average.end, power=1), x).reshape(x.shape)

    def stays(self, x: Array, by_node: bool) -> tuple[Array, Array]:
        """The time (N,) spent on each node during a wait, and that weighted by time.

        Unless ``by_node``, nothing is lost and only the sums of the stays count.
        """
        if not by_node:
            mean = float(self._populations(x).mean())
            dwell, ramp = (mean and mean * each for each in self.durations)
            return np.full(len(x), dwell), np.full(len(x), ramp)
        if not (self._shift or math.isfinite(self._law.second_moment)):
            raise ValueError(
                "where walkers are lost or reset on some nodes only, the waiting_time "
                "of the probes must have a finite variance. Use sample_first_passage."
            )
        both = self._applied(lambda unit: self._average.stays(unit, 2)[0], x)
        stay, timed = both.reshape(2, *x.shape)
        return self._populations(stay), self._populations(timed)

    @cached_property
    def durations(self) -> tuple[float, float]:
        """``∫ Ψ(t) exp(−s t) dt``, and the same weighted by t."""
        dwell, ramp = (
            self._law.survival_transform(np.zeros(1), self._shift, k)[0].real
            for k in (0, 1)
        )
        return float(dwell), float(ramp)


class Unitary(Wait):
    """A period without jumps or losses: ``Φ x = U x U†``."""

    @cached_property
    def _unitary(self) -> Array:
        period, size = self._law.horizon, self._generator.size
        kets = Squaring(
            self._generator,
            Entries.populations(size),
            [State.on(0, size)],
            period,
            coherent=True,
            accuracy=BLURRED_STATE,
            advice=advice.SEARCH,
        )
        return math.exp(-self._shift * period / 2) * kets.matrix(period)

    def evolve(self, x: Array) -> Array:
        """See :meth:`Wait.evolve`."""
        return pack(self._unitary @ unpack(x) @ self._unitary.conj().T)


class Dephased(Wait):
    """A wait of any length without jumps or losses: each coherence of H is averaged."""

    method = "eigenbasis"

    def noise(self, rounding: float) -> float:
        """See :meth:`Wait.noise`. The transform of the law rounds beside 1."""
        return rounding


class Exponential(Wait):
    """A period of a small walk, by the dense exponential of L."""

    method = "squaring"


class Stepped(Wait):
    """A wait of any law and any walk, by steps in time."""

    _calls = 0
    _map: Array | None = None

    def evolve(self, x: Array) -> Array:
        """``Φ x``. Once it has been asked as often as it has columns, Φ is built."""
        self._calls += 1
        one_by_one = super().evolve
        if self._calls <= x.size or x.size > _LARGEST_MAP:
            return one_by_one(x)
        if self._map is None:
            units = np.eye(x.size).reshape(-1, *x.shape)
            self._map = np.array([one_by_one(unit).ravel() for unit in units])
        return (x.ravel() @ self._map).reshape(x.shape)
