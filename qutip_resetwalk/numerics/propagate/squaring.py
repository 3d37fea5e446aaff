"""A dense exponential for one short tick, squared for each binary digit of the time.

A classical walk needs no subtraction for that, so the smallest rates keep their digits
and no time is too late. Elsewhere rounding acts like an error of ``eps ‖L‖`` in L, on
the part of the state that has not yet reached its limit.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.recycling import Recycling
from ..core.state import State
from ..linalg.arrays import EPS, Array, Matrix, blocks, fastest_form
from ..routes import SECONDS, Cost, dense_seconds
from .propagator import CHUNK, SETTLED, Propagator, Rows, require_accuracy
from .representations import Kets, Packed, Populations, Representation, represent

# With ‖L‖ · tick ≤ 1, Taylor's series has reached rounding at this order.
_ORDER = 20
# While the error bound is below this, a decay is the walk's own and not of rounding.
_CREDIBLE = 1e-2
# Powers that take no more bytes than this each are kept for the next call.
_KEPT_BYTES = 2**22


class Squaring(Propagator):
    """Any time at nearly the same cost, on a small walk."""

    name = "squaring"

    @cached_property
    def _whole(self) -> Generator:
        """The generator with the resets."""
        if not self.rate or self.reset is None:
            return self.generator
        size = self.generator.size
        places = np.full(size, size), np.arange(size)
        rates = sp.csr_array((np.full(size, self.rate), places), (size + 1, size))
        return self.generator.plus(Recycling(rates, (self.reset,)))

    @cached_property
    def representation(self) -> Representation:
        """How the state is held."""
        return represent(
            self._whole, self.entries, self.states, 0.0, classical=not self.coherent
        )

    def cost(self, outputs: int | None) -> Cost | str:
        """See :meth:`Propagator.cost`."""
        held = self.representation
        width, complex_ = float(held.core), isinstance(held, Kets)
        levels = math.log2(2 + min(float(self.span) * float(held.bandwidth), 1e300))
        square = dense_seconds(width, real=not complex_) * held.length / width
        each = held.bytes * (1 + complex_) / 8 * width * SECONDS["dense"]
        matrix = 8.0 * (1 + complex_) * width * held.length
        seconds, kept = 0.05 + (10 + levels) * square, matrix <= _KEPT_BYTES
        if outputs is None:
            # Steps grow once the modes that oscillate have died out.
            decay = self.generator.decay_bounds[1]
            ringing = min(self.span, 30 / decay) if decay else self.span
            steps = 2 * levels + float(ringing) * self.generator.frequency / 8
            again = SECONDS["call"] + 40 * each + (not kept) * square
            seconds += len(self.states) * steps * (_ORDER + levels) * again
        else:
            seconds += outputs * (_ORDER + levels) * each
        return Cost(seconds, (8 + kept * levels) * matrix)

    @cached_property
    def _series(self) -> tuple[Matrix, float, float]:
        """``L + shift``, not negative if classical; the shift; and the tick."""
        held = self.representation
        matrix, shift = held.assemble(), 0.0
        if isinstance(held, Populations):
            fastest = shift = float(-matrix.diagonal().min())
            matrix = sp.csr_array(matrix + shift * sp.eye_array(held.length))
        else:
            fastest = float(abs(matrix).sum(axis=0).max())
        tick = 2.0 ** math.floor(-math.log2(fastest or self.generator.scale))
        return fastest_form(matrix * tick), shift * tick, tick

    def _within_tick(self, columns: Array, fractions: Array | float) -> Array:
        matrix, shift, _ = self._series
        term = total = columns
        for order in range(1, _ORDER):
            term = matrix @ term * (fractions / order)
            total = total + term
        return total * np.exp(-shift * fractions)

    @cached_property
    def _kept(self) -> list[Array]:
        return []

    def _powers(self) -> Iterator[tuple[float, Array]]:
        """The times 1, 2, 4, … ticks, and the first ``core`` columns of their maps."""
        held, kept, length = self.representation, self._kept, self._series[2]
        power = np.empty(0)
        for level in itertools.count():
            if level < len(kept):
                power = kept[level]
            else:
                if level:
                    power = self._apply(power, length / 2, power)
                else:
                    power = self._within_tick(np.eye(held.length, held.core), 1.0)
                # Otherwise the rounding of the trace would double at each level.
                if isinstance(held, Populations):
                    power /= power[: held.core].sum(axis=0)
                elif isinstance(held, Packed) and self.keeps_probability:
                    _keep_trace(power, self.generator.size)
                kept += [power] if power.nbytes <= _KEPT_BYTES else []
            yield length, power
            length *= 2

    def _apply(self, power: Array, length: float, columns: Array) -> Array:
        held = self.representation
        moved = power @ columns[: held.core]
        if isinstance(held, Populations) and len(held.fading):
            with np.errstate(over="ignore"):
                fading = np.exp(-held.fading * length)
            moved[held.core :] += fading[:, None] * columns[held.core :]
        return moved

    @cached_property
    def _limits(self) -> dict[State, Array | None]:
        return {}

    def _fixed(self, state: State | Array, until: float) -> Array | None:
        """The limit, where the time is late enough for it to be needed."""
        held = self.representation
        is_late = EPS * held.bandwidth * until > SETTLED
        if not (is_late and isinstance(held, Packed) and isinstance(state, State)):
            return None
        if state not in self._limits:
            self._limits[state] = self.limit(self._whole, state)
        return self._limits[state]

    def _moved(
        self, x: Array, times: Array, fixed: Array | None = None
    ) -> tuple[Array, float]:
        """``[t]``: x at each time, and a bound on the rounding. ``fixed`` stays."""
        held, tick = self.representation, self._series[2]
        exact = isinstance(held, Populations)
        start = (x if fixed is None else x - fixed).reshape(held.length, -1)
        count, whole = start.shape[1], np.linalg.norm(x)
        times = np.repeat(times, count)
        moved = np.tile(start, len(times) // count)
        moved = self._within_tick(moved, np.fmod(times, tick) / tick)
        errors, arrived = np.zeros(len(times)), EPS if fixed is None else SETTLED
        for length, power in self._powers() if times.max() >= tick else ():
            if not exact:
                size = np.linalg.norm(_traceless(power @ start, fixed))
                if size <= arrived * whole:
                    moved[:, times >= length] = errors[times >= length] = 0
                    break
                errors += (
                    EPS * held.bandwidth * size * np.clip(times - length, 0, length)
                )
                if errors.max() > _CREDIBLE:
                    break
            odd = np.fmod(times / 2, length) >= length / 2
            moved[:, odd] = self._apply(power, length, moved[:, odd])
            if times.max() / 2 < length:
                break
        require_accuracy(errors.max(), times[errors.argmax()])
        if fixed is not None:
            moved = _traceless(moved, fixed) + fixed.reshape(-1, 1)
        moved = moved.reshape(held.length, -1, count).swapaxes(0, 1)
        return moved.reshape(-1, *x.shape), 0.0 if exact else max(errors.max(), EPS)

    def sample(self, state: State | Array, times: Array) -> tuple[Array, Array, float]:
        """See :meth:`Propagator.sample`."""
        fixed = self._fixed(state, times[-1])
        moved, error = self._moved(self.start(state), times, fixed)
        return np.array([self.representation.read(x) for x in moved]), moved[-1], error

    def at(self, state: State, times: Array) -> Rows:
        """See :meth:`Propagator.at`."""
        held = self.representation
        width = max(held.bytes // 8, len(self.entries))
        for chunk in blocks(len(times), max(CHUNK, held.core * held.length) // width):
            yield from self.sample(state, times[chunk])[0]

    @cached_property
    def _maps(self) -> dict[float, Array]:
        return {}

    def propagate(self, x: Array, duration: float) -> Array:
        """See :meth:`Propagator.propagate`."""
        held = self.representation
        if duration not in self._maps:
            basis = np.eye(held.length, held.core) / math.sqrt(held.core)
            moved = self._moved(basis, np.array([duration]))[0][0]
            self._maps[duration] = moved * math.sqrt(held.core)
        columns = x.reshape(held.length, -1)
        return self._apply(self._maps[duration], duration, columns).reshape(x.shape)


def _keep_trace(power: Array, size: int) -> None:
    """Correct the populations in proportion, so that exact zeros stay."""
    rows = power[:: size + 1]
    excess, sizes = rows.sum(axis=0) - np.eye(size).ravel(), np.abs(rows)
    rows -= sizes * (excess / np.maximum(sizes.sum(axis=0), np.finfo(float).tiny))


def _traceless(columns: Array, fixed: Array | None) -> Array:
    """Differences from the limit ``fixed``, less the trace that rounding gave them."""
    if fixed is None:
        return columns
    traces = columns[:: len(fixed) + 1].sum(axis=0)
    return columns - fixed.reshape(-1, 1) * traces
