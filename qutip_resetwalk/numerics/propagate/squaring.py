"""The dense exponential: ``exp(2ᵏ h L) = exp(2ᵏ⁻¹ h L)²``, from a short tick h.

Any time is a fraction of a tick and a sum of such powers, one for each binary digit.

A classical walk needs no subtraction for that, so the smallest rates keep their digits
and no time is too late. Elsewhere rounding acts like an error of ``eps ‖L‖`` in L, on
the part of the state that has not yet reached its limit.
"""

import itertools
import math
import sys
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.recycling import Recycling
from ..core.state import State
from ..linalg.arrays import EPS, Array, Matrix, blocks, fastest_form, frobenius
from ..linalg.piecewise import gauss
from ..routes import SECONDS, Cost, dense_seconds
from ..tolerances import FORGETTING, SETTLED
from .propagator import CHUNK, Propagator, Rows
from .representations import Kets, Packed, Populations, Representation, represent

# With ‖L‖ · tick ≤ 1, Taylor's series has reached rounding at this order.
_ORDER = 20
_FACTORIALS = np.array([float(math.factorial(k)) for k in range(_ORDER)])
# While the error bound is below this, a decay is the walk's own and not of rounding.
_CREDIBLE = 1e-2
# Powers that take no more bytes than this each are kept for the next call.
_KEPT_BYTES = 2**22
# Up to this many rows of L, the overhead of each call outweighs all arithmetic.
_TINY = 100


class Squaring(Propagator):
    """Any time at nearly the same cost, on a small walk."""

    name = "squaring"

    @cached_property
    def _with_resets(self) -> Generator:
        """The generator, with the Poisson resets among its jumps."""
        if not self.rate or self.reset is None:
            return self.generator
        size = self.generator.size
        rows = np.array([0] * (size + 1) + [size])
        rates = np.full(size, self.rate), np.arange(size), rows
        resets = Recycling(sp.csr_array(rates, (size + 1, size)), (self.reset,))
        return self.generator.plus(resets)

    @cached_property
    def representation(self) -> Representation:
        """How the state is stored."""
        return represent(
            self._with_resets,
            self.entries,
            self.states,
            0.0,
            classical=not self.coherent,
        )

    @property
    def is_tiny(self) -> bool:
        """Whether the whole exponential takes less time than the set-up of steps."""
        return self.representation.length <= _TINY

    @cached_property
    def _bandwidth(self) -> float:
        """A bound on the spectrum of L; for a tiny matrix its norm is the quickest."""
        form = self.representation
        if not (self.is_tiny and isinstance(form, Packed)):
            return float(form.bandwidth)
        matrix, _, tick = self._series
        return float(abs(matrix).sum(axis=0).max()) / tick

    def _levels(self, t: float) -> float:
        """About the number of squarings that reach the time t."""
        return math.log2(2 + min(float(t) * self._bandwidth, 1e300))

    def cost(self, outputs: int | None) -> Cost | str:
        """See :meth:`Propagator.cost`."""
        if math.isinf(self.span):
            return "needs a finite time"
        form, levels = self.representation, self._levels(self.span)
        width, is_complex = float(form.core), isinstance(form, Kets)
        square = dense_seconds(width, real=not is_complex) * form.length / width
        product = form.bytes * (1 + is_complex) / 8 * width * SECONDS["dense"]
        matrix = 8.0 * (1 + is_complex) * width * form.length
        seconds, is_kept = (10 + levels) * square, matrix <= _KEPT_BYTES
        # Each state may have to compute the powers anew, and has products of its own.
        each_run = (_ORDER + levels) * SECONDS["call"] + (not is_kept) * seconds
        seconds += (len(self.states) - 1) * each_run
        if self.wait is not None and self.wait.period:
            outputs = 14 * len(self.states)
        if outputs is None:
            # Steps grow once the modes that oscillate have died out.
            decay = self.generator.decay_bounds[1]
            ringing = min(self.span, 30 / decay) if decay else self.span
            steps = 2 * levels + float(ringing) * self.generator.frequency / 8
            again = SECONDS["call"] + 40 * product + (not is_kept) * square
            seconds += len(self.states) * steps * (_ORDER + levels) * again
        else:
            # Times share the work on their lowest digits, if they are read alone.
            shared = math.log2(1 + outputs) * self._reads_between_ticks(outputs)
            digits = 1 + max(levels - shared, 0) if shared else _ORDER + levels
            seconds += outputs * digits * product
        return Cost(seconds, (8 + is_kept * levels) * matrix)

    def _rounding(self, t: float) -> float:
        """What the products round off up to time t, apart from any error in L."""
        return 32 * EPS * (4 + self._levels(t))

    def error(self, t: float) -> float:
        """See :meth:`Propagator.error`."""
        if isinstance(self.representation, Populations):
            return self._rounding(t)
        # Later times are refused, unless the walk has settled by then.
        return self._rounding(t) + min(4 * EPS * self._bandwidth * t, self.accuracy)

    def noise(self, t: float) -> float:
        """See :meth:`Propagator.noise`. No series is cut, so it is rounding alone."""
        return EPS * (8 + 2 * self.generator.scale * t)

    @cached_property
    def _series(self) -> tuple[Matrix, float, float]:
        """``(L + shift) tick``, not negative if classical; ``shift tick``; the tick."""
        form = self.representation
        matrix: Matrix = form.assemble()
        shift = 0.0
        if isinstance(form, Populations):
            fastest = shift = float(-matrix.diagonal().min())
            matrix = sp.csr_array(matrix + shift * sp.eye_array(form.length))
        if not isinstance(matrix, np.ndarray):
            matrix = matrix.toarray() if self.is_tiny else fastest_form(matrix)
        if not isinstance(form, Populations):
            fastest = float(abs(matrix).sum(axis=0).max())
        # The span is a power of two of ticks, so that squarings alone reach it.
        digits = math.frexp(self.span)[0] or 1.0
        fastest = fastest or self.generator.scale
        tick = digits * 2.0 ** math.floor(-math.log2(digits * fastest))
        return matrix * tick, shift * tick, tick

    def _within_tick(self, columns: Array, fraction: float) -> Array:
        """The columns after a fraction of a tick, by Taylor's series."""
        matrix, shift, _ = self._series
        term = total = columns
        for order in range(1, _ORDER):
            term = matrix @ term * (fraction / order)
            total = total + term
        return total * math.exp(-shift * fraction)

    def _at_fractions(self, start: Array, fractions: Array) -> Array:
        """The same for many fractions, side by side, from one set of terms."""
        matrix, shift, _ = self._series
        terms = [start]
        for _ in range(1, _ORDER):
            terms.append(matrix @ terms[-1])
        weights = _taylor_weights(fractions, shift)
        moved = (weights @ np.reshape(terms, (_ORDER, -1))).reshape(-1, *start.shape)
        return moved.swapaxes(0, 1).reshape(len(start), -1)

    def _first_power(self) -> Array:
        """The first ``core`` columns of the map of one tick."""
        form, (matrix, shift, _) = self.representation, self._series
        identity = np.eye(form.length, form.core)
        if not isinstance(matrix, np.ndarray) or form.length > form.core:
            return self._within_tick(identity, 1.0)
        # Horner's rule in A⁴ takes 7 dense products for 19 (Paterson and Stockmeyer).
        square = matrix @ matrix
        low, fourth = (
            np.array([identity, matrix, square, square @ matrix]),
            square @ square,
        )
        total = None
        for weights in 1 / _FACTORIALS.reshape(-1, 4)[::-1]:
            cubic = (weights @ low.reshape(4, -1)).reshape(matrix.shape)
            total = cubic if total is None else fourth @ total + cubic
        assert total is not None
        return total * math.exp(-shift)

    @cached_property
    def _kept(self) -> list[Array]:
        return []

    def _powers(self) -> Iterator[tuple[float, Array]]:
        """The times 1, 2, 4, … ticks, and the first ``core`` columns of their maps."""
        form, kept, length = self.representation, self._kept, self._series[2]
        power = np.empty(0)
        for level in itertools.count():
            if level < len(kept):
                power = kept[level]
            else:
                if level:
                    power = self._apply(power, length / 2, power)
                else:
                    power = self._first_power()
                # Otherwise the rounding of the trace would double at each level.
                if isinstance(form, Populations):
                    power /= power[: form.core].sum(axis=0)
                elif isinstance(form, Packed) and self.keeps_probability:
                    _keep_trace(power, self.generator.size)
                kept += [power] if power.nbytes <= _KEPT_BYTES else []
            yield length, power
            length *= 2

    def _apply(self, power: Array, length: float, columns: Array) -> Array:
        """The columns after the time ``length``, whose map is ``power``."""
        form = self.representation
        moved = power @ columns[: form.core]
        if isinstance(form, Populations) and len(form.fading):
            with np.errstate(over="ignore"):
                fading = np.exp(-form.fading * length)
            moved[form.core :] += fading[:, None] * columns[form.core :]
        return moved

    @cached_property
    def _limits(self) -> dict[State, Array | None]:
        return {}

    def _late_limit(self, state: State | Array, until: float) -> Array | None:
        """The long-time limit, where the time is late enough for it to be needed."""
        form = self.representation
        is_late = EPS * self._bandwidth * until > SETTLED
        if not (is_late and isinstance(form, Packed) and isinstance(state, State)):
            return None
        if state not in self._limits:
            self._limits[state] = self.limit(self._with_resets, state)
        return self._limits[state]

    def _unsettled(self, moved: Array, x: Array, limit: Array | None) -> float:
        """The norm of ``moved``, which was ``x − limit``; 0 once it has died out."""
        norm = frobenius(_traceless(moved, limit))
        return norm * (norm > (EPS if limit is None else SETTLED) * frobenius(x))

    def _moved(
        self, x: Array, times: Array, limit: Array | None, *, whole: bool = False
    ) -> tuple[Array, float]:
        """X at each time, on a new first axis, and a bound on the rounding.

        With ``whole``, it is X at the last whole tick up to each time.
        """
        form, tick = self.representation, self._series[2]
        is_exact = isinstance(form, Populations)
        start = (x if limit is None else x - limit).reshape(form.length, -1)
        count, last = start.shape[1], float(times.max())
        # Times that agree in their lower binary digits share the work on those. So
        # ``moved`` holds only the distinct states, and ``places`` that of each time.
        fractions = np.fmod(times, tick) / tick * (not whole)
        fractions, places = np.unique(fractions, return_inverse=True)
        moved: Array = self._at_fractions(start, fractions)
        moved = moved.reshape(form.length, -1, count)
        has_died = np.zeros(len(times), dtype=bool)
        # From each of these times until twice that, rounding gathers at such a rate.
        rates: dict[float, float] = {}

        def error_at(t: float) -> float:
            return sum(rate * min(t - at, at) for at, rate in rates.items() if t > at)

        for length, power in self._powers() if last >= tick else ():
            if not is_exact:
                if not (norm := self._unsettled(power @ start, x, limit)):
                    has_died = times >= length
                    last = float(times[times < length].max(initial=0))
                    break
                rates[length] = EPS * self._bandwidth * norm
                if error_at(last) > _CREDIBLE:
                    break
            # The states whose times have this digit are put last, and move on.
            known = moved.shape[1]
            keys = places + known * _has_digit(times, length)
            is_used = np.bincount(keys, minlength=2 * known) > 0
            places = np.cumsum(is_used)[keys] - 1
            even, odd = (moved.compress(each, 1) for each in is_used.reshape(2, -1))
            odd = self._apply(power, length, odd.reshape(form.length, -1))
            moved = np.hstack([even, odd.reshape(form.length, -1, count)])
            if last / 2 < length:
                break
        self.require_accuracy(error := error_at(last), last)
        moved = moved.take(places, axis=1)
        moved[:, has_died] = 0
        moved = moved.reshape(form.length, -1)
        if limit is not None:
            moved = _traceless(moved, limit) + limit.reshape(-1, 1)
        moved = moved.reshape(form.length, -1, count).swapaxes(0, 1)
        return moved.reshape(-1, *x.shape), 0.0 if is_exact else max(error, EPS)

    def sample(self, state: State | Array, times: Array) -> tuple[Array, Array, float]:
        """See :meth:`Propagator.sample`."""
        limit = self._late_limit(state, times[-1])
        moved, error = self._moved(self.start(state), times, limit)
        return self.representation.read_each(moved), moved[-1], error

    def at(self, state: State, times: Array) -> Rows:
        """See :meth:`Propagator.at`."""
        form = self.representation
        width = max(form.bytes // 8, len(self.entries))
        for chunk in blocks(len(times), max(CHUNK, form.core * form.length) // width):
            if self._reads_between_ticks(len(times)):
                yield from self._read_between_ticks(state, times[chunk])
            else:
                yield from self.sample(state, times[chunk])[0]

    def _reads_between_ticks(self, outputs: int) -> bool:
        """Whether a series for each entry is less work than a state for each time."""
        form = self.representation
        has_few = 0 < _ORDER * len(self.entries) <= min(form.core, outputs)
        return has_few and isinstance(form, Populations)

    def _read_between_ticks(self, state: State, times: Array) -> Array:
        """The entries ``R exp(t L) x``, with the fractions of ticks taken by R.

        Only whole ticks then need a state, and many times share their digits.
        """
        form, (matrix, shift, tick) = self.representation, self._series
        fractions = np.fmod(times, tick)
        _, first, places = np.unique(
            times - fractions, return_index=True, return_inverse=True
        )
        states = self._moved(self.start(state), times[first], None, whole=True)[0]
        terms = [form.read_each(np.eye(form.length))]
        for _ in range(1, _ORDER):
            terms.append(matrix.T @ terms[-1])
        series = (states @ np.hstack(terms)).reshape(len(first), _ORDER, -1)
        weights = _taylor_weights(fractions / tick, shift)
        return np.asarray(np.einsum("tk,tke->te", weights, series[places]))

    @cached_property
    def _matrices(self) -> dict[float, Array]:
        return {}

    def matrix(self, duration: float) -> Array:
        """``exp(duration L)``, of shape ``(length, core)``; for kets, their map."""
        if duration in self._matrices:
            return self._matrices[duration]
        form, tick, error = self.representation, self._series[2], 0.0
        total, fraction = None, math.fmod(duration, tick) / tick
        if fraction or not duration:
            total = self._within_tick(np.eye(form.length, form.core), fraction)
        for length, power in self._powers() if duration >= tick else ():
            if not isinstance(form, Populations):
                norm = np.linalg.norm(power) / math.sqrt(form.core)
                error += EPS * self._bandwidth * norm * min(duration - length, length)
                self.require_accuracy(error, duration)
            if _has_digit(duration, length):
                total = power if total is None else self._apply(power, length, total)
            if duration / 2 < length:
                break
        assert total is not None
        self._matrices[duration] = total
        return total

    def propagate(self, x: Array, duration: float) -> Array:
        """See :meth:`Propagator.propagate`."""
        columns = x.reshape(self.representation.length, -1)
        return self._apply(self.matrix(duration), duration, columns).reshape(x.shape)

    def integrals(self, state: State | Array, damping: float) -> tuple[Array, float]:
        """The entries of ``I_k = ∫ tᵏ exp(t (L − damping)) state dt`` over the span.

        The rows are k = 0 and 1. With P the damped map of the time h, the integrals up
        to 2 h follow from those up to h: ``I₀ + P I₀``, and ``I₁ + P (I₁ + h I₀)``.
        The state must not be stored as kets, in which the entries are not linear.
        Second comes the summed error of the populations of I₀, relative to the span.
        """
        form, span, tick = self.representation, self.span, self._series[2]
        x, limit = self.start(state), None if damping else self._late_limit(state, span)
        start = (x if limit is None else x - limit).reshape(-1, 1)
        first = min(tick, span, FORGETTING / damping if damping else math.inf)
        edges = np.linspace(0, first, 2 + int(damping * first))
        times, weights = (part.ravel() for part in gauss(edges[:-1], edges[1:]))
        weights *= np.exp(-damping * times)
        moved = self._at_fractions(start, times / tick)
        # Time is counted in spans, so that no square of a time overflows.
        total, error = moved @ np.c_[weights, weights * times / span], 0.0
        for length, power in self._powers() if span > tick else ():
            decay = math.exp(-damping * length)
            if not isinstance(form, Populations):
                if not (norm := decay * self._unsettled(power @ start, x, limit)):
                    break
                error += EPS * self._bandwidth * norm * length
                self.require_accuracy(error, span)
            shifted = total @ np.array([[1, length / span], [0, 1]])
            total = total + decay * self._apply(power, length, shifted)
            if 2 * length >= span:
                break
        if limit is not None:
            total = _traceless(total, limit) + np.outer(limit, [span, span / 2])
        found = form.read_each(total.T.reshape(2, *x.shape))
        error = 4 * math.sqrt(self.generator.size) * error + self._rounding(span)
        with np.errstate(over="ignore"):
            return found * [[1], [span]], error + (limit is not None) * SETTLED


def _taylor_weights(fractions: Array, shift: float) -> Array:
    """``exp(−shift f) fᵏ / k!``, with a row for each of the fractions f."""
    weights = np.vander(fractions, _ORDER, increasing=True) / _FACTORIALS
    return np.asarray(weights * np.exp(-shift * fractions)[:, None])


def _has_digit(times: Array | float, length: float) -> Array:
    """Whether ``length``, a power of two of ticks, is a binary digit of each time."""
    return np.asarray(np.fmod(times / 2, length) >= length / 2)


def _keep_trace(power: Array, size: int) -> None:
    """Correct the populations in proportion, so that exact zeros stay."""
    rows = power[:: size + 1]
    excess, sizes = rows.sum(axis=0), np.abs(rows)
    excess[:: size + 1] -= 1
    rows -= sizes * (excess / np.maximum(sizes.sum(axis=0), sys.float_info.min))


def _traceless(columns: Array, limit: Array | None) -> Array:
    """Differences from the ``limit``, less the trace that rounding gave them."""
    if limit is None:
        return columns
    traces = columns[:: len(limit) + 1].sum(axis=0)
    return columns - limit.reshape(-1, 1) * traces
