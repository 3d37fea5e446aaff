"""Long steps ``exp(t L) x = Σ c_k(t) F_k(L) x``, each of which gives all times in it.

The F_k are the Faber polynomials of an ellipse around the spectrum of L. Like those of
Chebyshev they obey a recurrence of three terms, so each costs one product with L.
"""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.sparse as sp

from .. import progress
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import fits
from ..linalg.arrays import EPS, Array, Sparse, blocks
from ..linalg.piecewise import lobatto
from ..linalg.threads import borrowed_threads
from ..routes import Cost
from ..tolerances import HARDLY_MOVING, SETTLED
from .propagator import Propagator
from .representations import Kets, Representation
from .segment import Segment

# What the stored terms of one step may take, unless they would be too few to pay.
_STEP_BYTES, _FEWEST_TERMS = 2**27, 28
# The seconds after which a long run estimates its end.
_PATIENCE = 30.0
# An ellipse may bulge past the imaginary axis; this caps what that costs in rounding.
_MAX_GROWTH = 4.0
# A series ends at terms of the first relative size, and fails above the second.
_NEGLIGIBLE, _DIVERGED = 1e-14, 1e-10
# The seconds that the ellipse and the coefficients of a step take.
_SET_UP = 3e-3
# Up to this many numbers, reading a state takes less time than the call to do so.
_SMALL_STATE = 2**10
# A step that is taken this often, as from probe to probe, is tried as one matrix.
_REPEATED = 16


def terms_for(phase: float) -> int:
    """Chebyshev terms that resolve ``exp(i phase x)`` on [−1, 1] to rounding."""
    return math.ceil(phase + 11 * phase ** (1 / 3) + 8)


class Stepper:
    """Covers ``duration`` in ``count`` equal steps.

    The nodes of a step also resolve a factor ``exp(−damping t)``, and ``stored`` is the
    number of bytes that are kept of each term.
    """

    def __init__(
        self, form: Representation, duration: float, damping: float, stored: float
    ) -> None:
        self._form, ellipse = form, form.ellipse
        terms = max(_STEP_BYTES / max(stored, 8), _FEWEST_TERMS)
        longest = min((terms - 16) / 4, 100) / ellipse.scale
        if (bulge := ellipse.center.real + ellipse.real_radius) > 0:
            longest = min(longest, _MAX_GROWTH / bulge)
        self.count = max(1, math.ceil(min(duration / float(longest), 1e300)))
        self.length = min(duration / self.count, longest)

        nodes = lobatto(terms_for((form.bandwidth + damping) * self.length / 2))[0]
        samples = 2 * terms_for(2 * ellipse.scale * self.length) + 16
        z = ellipse.points(scipy.fft.next_fast_len(samples))
        values = np.exp(np.outer(nodes * self.length, z))
        series = scipy.fft.fft(values, norm="forward")[:, : samples // 2].real
        envelope = np.abs(series).max(axis=0)
        noise = np.abs(values).max() * (2 + math.sqrt(ellipse.scale * self.length))
        kept = np.flatnonzero(envelope > EPS * noise)[-1] + 2
        self._series = np.ascontiguousarray(series[:, :kept])
        self._rest = np.cumsum(envelope[:kept][::-1])[::-1]
        self._taken = 0

    def moved(self, x: Array) -> Array:
        """The state one step later."""
        self._taken += 1
        if self._taken > _REPEATED and self._matrix is not None:
            return np.asarray(self._matrix @ x)
        return self.advance(x, record=False)[0]

    @cached_property
    def _matrix(self) -> Sparse | None:
        """The series of a step on kets, summed; None unless it stays sparse.

        On a chain it is a band, whose one product is quicker than those of the terms.
        """
        form = self._form
        if not (isinstance(form, Kets) and sp.issparse(form.normalised)):
            return None
        generator = sp.csr_array(-1j * form.normalised)
        most = len(self._rest) * (generator.nnz + 2.0 * form.length)
        term = sp.eye_array(form.length, dtype=complex, format="csr")
        other, total = 0 * term, self._series[-1, 0] * term
        for index, share in enumerate(self._series[-1, 1:]):
            products = np.diff(term.indptr)[generator.indices].sum()
            if max(total.nnz, products / 2) > most or not fits(150.0 * products):
                return None
            weight = form.ellipse.skew * (2 if index == 1 else 1)
            term, other = generator @ term - weight * other, term
            total = total + share * term
        return sp.csr_array(total)

    def advance(self, x: Array, *, record: bool) -> tuple[Array, Array, Array]:
        """The state one step later, and with ``record`` the series of its readings."""
        with borrowed_threads() if x.size > 2**13 else contextlib.nullcontext():
            return self._sum_series(x, record)

    def _sum_series(self, x: Array, record: bool) -> tuple[Array, Array, Array]:
        form, size, small = self._form, np.linalg.norm(x), 0
        # The entries are not linear in kets, so those are kept themselves. So are
        # small states, which are quicker to read all at once.
        is_kept = isinstance(form, Kets) or x.size <= _SMALL_STATE
        read = np.ravel if is_kept else form.read
        first = read(x) if record else np.empty(0)
        basis = np.empty((len(self._rest), len(first)), dtype=first.dtype)
        term, other = x.copy(), np.zeros(x.shape, x.dtype)
        total = np.zeros(x.shape, x.dtype)
        for index, share in enumerate(self._series[-1]):
            if record:
                basis[index] = read(term)
            weight = form.ellipse.skew * (2 if index == 1 else 1)
            left_out = form.advance(term, other, weight, total, share)
            left_out *= self._rest[index]
            term, other = other, term
            small = small + 1 if left_out <= _NEGLIGIBLE * size else 0
            if small == 2:
                break
        if not left_out <= _DIVERGED * size:
            raise ConvergenceError(
                f"a time step did not converge: its last term was {left_out / size:.1e}"
            )
        basis = basis[: index + 1]
        if record and is_kept and not isinstance(form, Kets):
            basis = form.read_each(basis.reshape(-1, *x.shape))
        return total, self._series[:, : index + 1], basis


class Polynomial(Propagator):
    """Steps whose number grows with the time, until the walk settles."""

    name = "polynomial"

    @property
    def _stored(self) -> float:
        form = self.representation
        return 8.0 * len(self.entries) + isinstance(form, Kets) * form.bytes

    def cost(self, outputs: int | None) -> Cost | str:
        """See :meth:`Propagator.cost`."""
        form, stored = self.representation, self._stored
        terms = 30 + 1.5 * float(self.longest_stretch) * float(form.bandwidth)
        runs = len({*self.states, self.reset} - {None})
        kept = min(400 * stored, max(_STEP_BYTES, _FEWEST_TERMS * stored))
        seconds = _SET_UP + runs * terms * form.term_seconds
        return Cost(seconds, 9 * form.bytes + 3 * kept)

    def error(self, t: float) -> float:
        """See :meth:`Propagator.error`: each step cuts its series, and rounds."""
        phase = self.representation.bandwidth * t
        cut = _NEGLIGIBLE * math.sqrt(self.generator.size) * (2 + phase / 8)
        return float(cut + 4 * EPS * phase)

    @cached_property
    def _steppers(self) -> dict[float, Stepper]:
        return {}

    def _stepper(self, duration: float) -> Stepper:
        if duration not in self._steppers:
            form = self.representation
            self._steppers[duration] = Stepper(form, duration, self.rate, self._stored)
        return self._steppers[duration]

    def propagate(self, x: Array, duration: float) -> Array:
        """See :meth:`Propagator.propagate`."""
        if not self.representation.bandwidth:
            return x
        self.require_accuracy(EPS * self.representation.bandwidth * duration, duration)
        stepper = self._stepper(duration)
        for _ in _paced(stepper.count, duration, self.advice.time):
            x = stepper.moved(x)
        return x

    def segments(self, state: State | Array, duration: float) -> Iterator[Segment]:
        """Step through ``duration``, or until the walk has reached its limit."""
        form, x, generator = self.representation, self.start(state), self.generator
        if not duration or not form.bandwidth:
            yield Segment(0.0, 0.0, np.ones((2, 1)), form.read(x)[None], x)
            return
        if not generator.decay_bounds[1]:  # It never settles, so say so at once.
            self._require_resolved(duration)
        stepper = self._stepper(duration)
        limits: list[Array | None] = []
        for index in _paced(stepper.count, duration, self.advice.time):
            previous, start = x, index * stepper.length
            stop = (index + 1) * stepper.length
            stop = duration if index == stepper.count - 1 else stop
            self._require_resolved(stop)
            x, mixing, basis = stepper.advance(x, record=True)
            if isinstance(form, Kets):
                yield Segment.through(start, stop, _of_kets(form, mixing, basis), x)
                continue
            yield Segment(start, stop, mixing, basis, x)
            if not (self.keeps_probability and isinstance(state, State)):
                continue
            x = x / form.populations(x).sum()
            if stepper.count - index > 4 and distance(x, previous) < HARDLY_MOVING:
                limits = limits or [self.limit(generator, state)]
                if limits[0] is not None and distance(x, limits[0]) < SETTLED:
                    return

    def _require_resolved(self, t: float) -> None:
        """Each step adds its rounding, which counts for as long as no reset comes."""
        lasting = min(t, 1 / self.rate) if self.rate else t
        self.require_accuracy(EPS * self.representation.bandwidth * lasting, t)


def _of_kets(form: Kets, mixing: Array, basis: Array) -> Array:
    """The entries at the nodes, from the series of the kets."""
    values = []
    for rows in blocks(len(mixing), 16):
        kets = (mixing[rows] @ basis.view(float)).view(complex)
        values += [form.read(each.reshape(form.length, -1)) for each in kets]
    return np.array(values)


def _paced(count: int, duration: float, instead: str) -> Iterator[int]:
    """``range(count)``, with a warning once it shows that the end is far away."""
    started, warned = time.perf_counter(), False
    for index in range(count):
        spent = time.perf_counter() - started
        left = spent * (count - index) / max(index, 1)
        if not warned and index and spent > _PATIENCE and left > 20 * _PATIENCE:
            warned = True
            warnings.warn(
                f"steps up to the time {duration:.3g} will take another "
                f"{left / 3600:.2g} hours, unless the walk settles first. {instead}.",
                RuntimeWarning,
                stacklevel=2,
            )
        progress.report("step {} of at most {} in time", index + 1, count)
        yield index


def distance(first: Array, second: Array) -> float:
    """A bound on the trace distance, which no later evolution can increase."""
    if first.ndim == 1:
        return float(np.abs(first - second).sum())
    return math.sqrt(len(first)) * float(np.linalg.norm(first - second))
