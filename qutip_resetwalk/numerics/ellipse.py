"""Chebyshev series on an ellipse: the one polynomial basis behind every solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from .arrays import Array, LinearMap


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

    @property
    def scale(self) -> float:
        """The mean of the two radii."""
        return (self.real_radius + self.imag_radius) / 2

    @property
    def skew(self) -> float:
        """1 for a real segment, 0 for a circle, −1 for an imaginary segment."""
        return (self.real_radius - self.imag_radius) / (2 * self.scale)

    def points(self, count: int) -> Array:
        """The curve at ``count`` equally spaced angles."""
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
                axpy = blas.zaxpy if np.iscomplexobj(following) else blas.daxpy
                axpy(previous.ravel(), following.ravel(), a=-weight)
            previous, current, weight = current, following, self.skew

    def basis(self, apply: LinearMap, start: Array, count: int) -> Array:
        """The first ``count`` of :meth:`terms`, stacked along a new first axis."""
        stack = np.empty((count, *start.shape), dtype=start.dtype)
        for slot, term in zip(stack, self.terms(apply, start), strict=False):
            slot[...] = term
        return stack
