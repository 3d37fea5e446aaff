"""``f(A) v = Σ_k c_k F_k(A) v``, with the Chebyshev polynomials F_k of an ellipse.

The ellipse encloses the spectrum of A. Each term takes one product with A, by the
recurrence ``F_{k+1} = x F_k − skew F_{k−1}`` in ``x = (A − center) / scale``; in the
step to F_2, ``skew`` counts twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array, LinearMap, add_scaled

# Unit vectors from 1 over i to −1, with those three exact.
_QUARTER = np.exp(0.5j * np.pi * np.arange(64) / 64)
DIRECTIONS = np.r_[_QUARTER, 1j * _QUARTER, -1]


@dataclass(frozen=True)
class Ellipse:
    """The curve ``z = center + scale (w + skew / w)`` with ``|w| = 1``.

    Its Faber polynomials are ``F_0 = 1`` and ``F_k(z) = w^k + (skew / w)^k``:
    Chebyshev polynomials on a segment, powers on a circle. The coefficients of a
    function in this basis are the Fourier coefficients of its values on the curve,
    and the series converges for any operator whose spectrum lies inside.
    """

    center: complex
    real_radius: float
    imag_radius: float

    @classmethod
    def around(cls, support: Array) -> "Ellipse":
        """A small ellipse around a convex set that touches 0 from the left.

        The set is symmetric about the real axis, and reaches as far as ``support`` in
        each of the ``DIRECTIONS``.
        """
        depth, height = support[-1], support[len(support) // 2]
        if not depth:
            return cls(0.0, 0.0, float(height))
        # Bulging into the right half plane saves terms, but amplifies rounding.
        right = min(0.2 * depth, 0.15 * height)
        left = depth + np.geomspace(0.01, 0.5, 12)[:, None] * min(depth, height)
        centers, radii = (right - left) / 2, (right + left) / 2
        cos, sin = DIRECTIONS.real[1:-1], DIRECTIONS.imag[1:-1]
        excess = (support[1:-1] - centers * cos) ** 2 - (radii * cos) ** 2
        heights = np.sqrt((excess / sin**2).max(axis=1))
        best = np.argmin(heights + radii[:, 0])
        return cls(float(centers[best, 0]), float(radii[best, 0]), float(heights[best]))

    @property
    def scale(self) -> float:
        """The mean of the two radii."""
        return (self.real_radius + self.imag_radius) / 2

    @property
    def skew(self) -> float:
        """1 for a real segment, 0 for a circle, −1 for an imaginary segment."""
        return (self.real_radius - self.imag_radius) / (2 * self.scale)

    def points(self, count: int) -> Array:
        """The points z at ``count`` equally spaced angles of w, (count,)."""
        w = np.exp(2j * np.pi * np.arange(count) / count)
        return self.center + self.scale * (w + self.skew * w.conj())

    def terms(self, apply: LinearMap, start: Array) -> Iterator[Array]:
        """Yield ``F_k(A) start``, where ``apply`` is ``(A − center) / scale``."""
        yield start
        previous, current, weight = start, apply(start), 2 * self.skew
        while True:
            yield current
            following = np.ascontiguousarray(apply(current))
            if weight:
                add_scaled(following, -weight, previous)
            previous, current, weight = current, following, self.skew

    def basis(self, apply: LinearMap, start: Array, count: int) -> Array:
        """The first ``count`` of :meth:`terms`, stacked: (count, *start.shape)."""
        stack = np.empty((count, *start.shape), dtype=start.dtype)
        for slot, term in zip(stack, self.terms(apply, start), strict=False):
            slot[...] = term
        return stack
