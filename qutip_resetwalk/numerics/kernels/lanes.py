"""``ψ → exp(−i x M) ψ``, normalised, for many kets, each with a phase x of its own.

The numerical range of M lies in the ellipse ``w + skew / w``, ``|w| = 1``. In its
Chebyshev polynomials F_n, ``exp(−i x M) = Σ (−i)ⁿ a_n F_n(M)``, where the a_n are
scaled Bessel functions of x. Both the sum and its coefficients recur downwards:

    b_n = a_n ψ − i M b_{n+1} + skew b_{n+2}            (Clenshaw)
    a_{n−1} = (n / x) a_n − skew a_{n+1}                (Miller)

The sum is b_0, in whose step ``skew`` counts twice. Miller's recurrence may start from
1 at the last term, as the norm of the result is dropped.

Only the a_n depend on x. So one product with M serves eight kets, which the compiled
form keeps in the lanes of a vector register. Kets are sorted by x before they are
grouped, so that few lanes idle while a longer series runs. Kets are (N, k), and are
quickest in Fortran order.
"""

import numpy as np
import scipy.special

from ..linalg.arrays import (
    Array,
    Sparse,
    add_scaled,
    blocks,
    fastest_form,
    multiply,
    squared,
)
from .choice import aligned_zeros

LANES = 8
LONGEST_PHASE = 100.0
# The size of the first term that is left out, which is at most xⁿ / n!.
_NEGLECTED = 1e-13
_ORDERS = np.arange(1, 4 * LONGEST_PHASE)
# The greatest phase that a series of each degree serves.
_REACH = np.exp((np.log(_NEGLECTED) + scipy.special.gammaln(_ORDERS + 1)) / _ORDERS)
# The amplitudes that the plain form moves together, which then stay in the cache.
_PLAIN_ENTRIES = 2**14


def degrees_of(phases: Array | float) -> Array:
    """The products with M that each of the ``phases`` takes."""
    return np.asarray(np.searchsorted(_REACH, phases))


class PlainLanes:
    """The series in ``matrix``, M, and the means of ``decay``, Γ, by SciPy."""

    def __init__(self, matrix: Sparse, skew: float, decay: Sparse) -> None:
        self._drift, self._decay = fastest_form(-1j * matrix), fastest_form(decay)
        self._skew = skew

    def rates(self, kets: Array) -> Array:
        """``⟨Γ⟩``, (k,), of the unit ``kets``."""
        return np.einsum("nk,nk->k", kets.conj(), multiply(self._decay, kets)).real

    def evolve(self, kets: Array, phases: Array) -> tuple[Array, Array]:
        """The unit kets after ``phases``, (k,), and their ⟨Γ⟩. Overwrites ``kets``."""
        order = np.argsort(phases, kind="stable")
        for block in blocks(len(order), max(LANES, _PLAIN_ENTRIES // len(kets))):
            group = order[block]
            start = np.ascontiguousarray(kets[:, group])
            table = self._coefficients(phases[group])
            newer, older = table[-1] * start, np.zeros_like(start)
            for n in reversed(range(len(table) - 1)):
                following = self._drift @ newer
                following += table[n] * start
                add_scaled(following, self._skew if n else 2 * self._skew, older)
                newer, older = following, newer
            kets[:, group] = newer / np.sqrt(squared(newer).sum(axis=0))
        return kets, self.rates(kets)

    def _coefficients(self, phases: Array) -> Array:
        """The a_n, (terms, k), each column up to a factor."""
        degrees = degrees_of(phases)
        table = (np.arange(degrees.max() + 2)[:, None] == degrees).astype(float)
        inverses = 1 / np.maximum(phases, _REACH[0])
        for n in range(degrees.max(), 0, -1):
            table[n - 1] += n * inverses * table[n] - self._skew * table[n + 1]
        return table[:-1]


class CompiledLanes:
    """The same in the loops of :mod:`.lanes_loops`."""

    def __init__(self, matrix: Sparse, skew: float, decay: Sparse) -> None:
        self._drift, self._decay = _parts(-1j * matrix), _parts(decay)
        self._skew = float(skew)

    def rates(self, kets: Array) -> Array:
        """``⟨Γ⟩``, (k,), of the unit ``kets``."""
        from .lanes_loops import expect

        rows, rates = np.ascontiguousarray(kets.T), np.empty(kets.shape[1])
        groups, panels = _grouped(np.arange(len(rows))), _panels(len(kets))
        expect(self._decay, rows.view(float), groups, panels, rates)
        return rates

    def evolve(self, kets: Array, phases: Array) -> tuple[Array, Array]:
        """The unit kets after ``phases``, (k,), and their ⟨Γ⟩. Overwrites ``kets``."""
        from .lanes_loops import evolve

        rows, rates = np.ascontiguousarray(kets.T), np.empty(len(phases))
        degrees = degrees_of(phases)
        # The longest come first, so that a group with empty lanes is a short one.
        groups = _grouped(np.argsort(-degrees.astype(np.int16), kind="stable"))
        model, panels = (self._drift, self._skew, self._decay), _panels(len(kets))
        evolve(*model, rows.view(float), groups, phases, degrees, panels, rates)
        return rows.T, rates


def _parts(matrix: Sparse) -> tuple[tuple[Array, Array, Array], ...]:
    """The real and the imaginary part, each without its zeros, as the loops take them.

    So a real H with a diagonal Γ costs no complex products. Unsigned indices spare
    Numba its test for negative ones.
    """
    parts = []
    for values in matrix.data.real, matrix.data.imag:
        kept = values != 0
        pointers = np.r_[0, np.cumsum(kept)][matrix.indptr].astype(np.uint64)
        offsets = matrix.indices[kept].astype(np.uint32) * np.uint32(2 * LANES)
        parts.append((pointers, offsets, values[kept].astype(float)))
    return tuple(parts)


def _grouped(order: Array) -> Array:
    """The indices in rows of eight; the last one fills the lanes that are left."""
    places = np.arange(len(order) + -len(order) % LANES)
    return order.take(places, mode="clip").reshape(-1, LANES)


def _panels(size: int) -> tuple[Array, ...]:
    """Room for three times eight kets.

    They are staggered, or on 2ⁿ states their rows would compete for one set of a cache.
    """
    length = 2 * LANES * size
    room = aligned_zeros(3 * (length + 22 * LANES)).reshape(3, -1)
    return tuple(each[:length] for each in room)
