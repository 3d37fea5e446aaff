"""Long polynomial steps, each of which gives all times inside it."""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.fft

from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, blocks
from ..linalg.piecewise import lobatto
from ..linalg.threads import borrowed_threads
from ..routes import Cost
from .propagator import SETTLED, Propagator, require_accuracy
from .representations import Kets, Representation
from .step import Step

# What the stored terms of one step may take, unless they would be too few to pay.
_STEP_BYTES, _FEWEST_TERMS = 2**27, 28
# The seconds after which a long run estimates its end.
_PATIENCE = 30.0
# An ellipse may bulge past the imaginary axis; this caps what that costs in rounding.
_MAX_GROWTH = 4.0
# A series ends at terms of the first relative size, and fails above the second.
_NEGLIGIBLE, _DIVERGED = 1e-14, 1e-10
# A step that changes the state less than this is worth comparing with the limit.
_SLOW = 1e-8


def terms_for(phase: float) -> int:
    """Chebyshev terms that resolve ``exp(i phase x)`` on [−1, 1] to rounding."""
    return math.ceil(phase + 11 * phase ** (1 / 3) + 8)


class Stepper:
    """Covers ``duration`` in ``count`` equal steps.

    The nodes of a step also resolve a factor ``exp(−damping t)``, and ``stored`` is the
    number of bytes that are kept of each term.
    """

    def __init__(
        self, held: Representation, duration: float, damping: float, stored: float
    ) -> None:
        self._held, ellipse = held, held.ellipse
        terms = max(_STEP_BYTES / max(stored, 8), _FEWEST_TERMS)
        longest = min((terms - 16) / 4, 100) / ellipse.scale
        if (bulge := ellipse.center.real + ellipse.real_radius) > 0:
            longest = min(longest, _MAX_GROWTH / bulge)
        self.count = max(1, math.ceil(min(duration / float(longest), 1e300)))
        self.length = min(duration / self.count, longest)

        nodes = lobatto(terms_for((held.bandwidth + damping) * self.length / 2))[0]
        samples = 2 * terms_for(2 * ellipse.scale * self.length) + 16
        z = ellipse.points(scipy.fft.next_fast_len(samples))
        values = np.exp(np.outer(nodes * self.length, z))
        series = scipy.fft.fft(values, norm="forward")[:, : samples // 2].real
        envelope = np.abs(series).max(axis=0)
        noise = np.abs(values).max() * (2 + math.sqrt(ellipse.scale * self.length))
        kept = np.flatnonzero(envelope > EPS * noise)[-1] + 2
        self._series = np.ascontiguousarray(series[:, :kept])
        self._rest = np.cumsum(envelope[:kept][::-1])[::-1]

    def advance(self, x: Array, *, record: bool) -> tuple[Array, Array, Array]:
        """The state one step later, and with ``record`` the series of its readings."""
        with borrowed_threads() if x.size > 2**13 else contextlib.nullcontext():
            return self._sum_series(x, record)

    def _sum_series(self, x: Array, record: bool) -> tuple[Array, Array, Array]:
        held, size, small = self._held, np.linalg.norm(x), 0
        # The entries are not linear in kets, so those are kept themselves.
        read = np.ravel if isinstance(held, Kets) else held.read
        first = read(x) if record else np.empty(0)
        basis = np.empty((len(self._rest), len(first)), dtype=first.dtype)
        term, other = x.copy(), np.zeros(x.shape, x.dtype)
        total = np.zeros(x.shape, x.dtype)
        for index, share in enumerate(self._series[-1]):
            if record:
                basis[index] = read(term)
            weight = held.ellipse.skew * (2 if index == 1 else 1)
            left_out = held.advance(term, other, weight, total, share)
            left_out *= self._rest[index]
            term, other = other, term
            small = small + 1 if left_out <= _NEGLIGIBLE * size else 0
            if small == 2:
                break
        if not left_out <= _DIVERGED * size:
            raise ConvergenceError(
                f"a time step did not converge: its last term was {left_out / size:.1e}"
            )
        return total, self._series[:, : index + 1], basis[: index + 1]


class Polynomial(Propagator):
    """Steps whose number grows with the time, until the walk settles."""

    name = "polynomial"

    @property
    def _stored(self) -> float:
        held = self.representation
        return 8.0 * len(self.entries) + isinstance(held, Kets) * held.bytes

    def cost(self, outputs: int | None) -> Cost | str:
        """See :meth:`Propagator.cost`."""
        held, stored = self.representation, self._stored
        terms = 30 + 1.5 * float(self.memory) * float(held.bandwidth)
        runs = len({*self.states, self.reset} - {None})
        kept = min(400 * stored, max(_STEP_BYTES, _FEWEST_TERMS * stored))
        return Cost(runs * terms * held.term_seconds, 9 * held.bytes + 3 * kept)

    @cached_property
    def _steppers(self) -> dict[float, Stepper]:
        return {}

    def _stepper(self, duration: float) -> Stepper:
        if duration not in self._steppers:
            held = self.representation
            self._steppers[duration] = Stepper(held, duration, self.rate, self._stored)
        return self._steppers[duration]

    def propagate(self, x: Array, duration: float) -> Array:
        """See :meth:`Propagator.propagate`."""
        if not self.representation.bandwidth:
            return x
        require_accuracy(EPS * self.representation.bandwidth * duration, duration)
        stepper = self._stepper(duration)
        for _ in _paced(stepper.count, duration):
            x = stepper.advance(x, record=False)[0]
        return x

    def steps(self, state: State | Array, duration: float) -> Iterator[Step]:
        """Step through ``duration``, or until the walk has reached its limit."""
        held, x, generator = self.representation, self.start(state), self.generator
        if not duration or not held.bandwidth:
            yield Step(0.0, 0.0, np.ones((2, 1)), held.read(x)[None], x)
            return
        if not generator.decay_bounds[1]:  # It never settles, so say so at once.
            self._require_accuracy(duration)
        stepper = self._stepper(duration)
        limits: list[Array | None] = []
        for index in _paced(stepper.count, duration):
            previous, start = x, index * stepper.length
            stop = (index + 1) * stepper.length
            stop = duration if index == stepper.count - 1 else stop
            self._require_accuracy(stop)
            x, mixing, basis = stepper.advance(x, record=True)
            if isinstance(held, Kets):
                yield Step.through(start, stop, _of_kets(held, mixing, basis), x)
                continue
            yield Step(start, stop, mixing, basis, x)
            if not (self.keeps_probability and isinstance(state, State)):
                continue
            x = x / held.populations(x).sum()
            if stepper.count - index > 4 and distance(x, previous) < _SLOW:
                limits = limits or [self.limit(generator, state)]
                if limits[0] is not None and distance(x, limits[0]) < SETTLED:
                    return

    def _require_accuracy(self, t: float) -> None:
        """Each step adds its rounding, which counts for as long as no reset comes."""
        lasting = min(t, 1 / self.rate) if self.rate else t
        require_accuracy(EPS * self.representation.bandwidth * lasting, t)


def _of_kets(held: Kets, mixing: Array, basis: Array) -> Array:
    """The entries at the nodes, from the series of the kets."""
    values = []
    for rows in blocks(len(mixing), 16):
        kets = (mixing[rows] @ basis.view(float)).view(complex)
        values += [held.read(each.reshape(held.length, -1)) for each in kets]
    return np.array(values)


def _paced(count: int, duration: float) -> Iterator[int]:
    """``range(count)``, with a warning once it shows that the end is far away."""
    started, warned = time.perf_counter(), False
    for index in range(count):
        spent = time.perf_counter() - started
        left = spent * (count - index) / max(index, 1)
        if not warned and index and spent > _PATIENCE and left > 20 * _PATIENCE:
            warned = True
            warnings.warn(
                f"steps up to the time {duration:.3g} will take another "
                f"{left / 3600:.2g} hours, unless the walk settles first; "
                "stationary(walk) gives the limit directly",
                RuntimeWarning,
                stacklevel=2,
            )
        yield index


def distance(first: Array, second: Array) -> float:
    """A bound on the trace distance, which no later evolution can increase."""
    if first.ndim == 1:
        return float(np.abs(first - second).sum())
    return math.sqrt(len(first)) * float(np.linalg.norm(first - second))
