"""``f(t) = Σ_k c[k, p] T_k(x)`` on each panel p, with t mapped to x in [−1, 1].

The T_k are Chebyshev polynomials. Panels are halved until the last coefficients are
negligible, so kinks and singularities cost only a few more panels.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..errors import ConvergenceError
from ..tolerances import FIT
from .arrays import EPS, Array, LinearMap, blocks

NODES = 13
"""The points on a panel of a fit."""
_MAX_PANELS = 200_000
GAUSS = legendre.leggauss(14)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(GAUSS[0], len(GAUSS[0]) - 1))
"""The map from values at the Gauss points to Chebyshev coefficients."""


@functools.lru_cache(maxsize=32)
def lobatto(count: int) -> tuple[Array, Array]:
    """Chebyshev points on [0, 1] with both ends, (count,), and a transform.

    The transform, (count, count), takes values at the points to coefficients.
    """
    x = chebyshev.chebpts2(count)
    transform = chebyshev.chebvander(x, count - 1).T * (2 / (count - 1))
    transform[:, [0, -1]] /= 2
    transform[[0, -1]] /= 2
    return (x + 1) / 2, transform


@functools.lru_cache(maxsize=8)
def lobatto_integral(count: int) -> Array:
    """From values at those points to the coefficients of their integral from −1."""
    return np.asarray(chebyshev.chebint(lobatto(count)[1], lbnd=-1))


def gauss(left: Array, right: Array) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on the given panels, each (panels, 14)."""
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (GAUSS[0] + 1), half * GAUSS[1]


def local(edges: Array, panel: Array, t: Array) -> Array:
    """The coordinate x in [−1, 1] of each ``t`` within its ``panel``."""
    return 2 * (t - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1


@dataclass(frozen=True)
class Piecewise:
    """``coefficients[k, panel]`` between ``edges``; constant beyond the two ends.

    Any further axes of the coefficients are those of the values.
    """

    edges: Array
    coefficients: Array

    def __call__(self, t: Array | float) -> Array:
        """``f(t)``, with the axes of t first. At an edge, the right panel counts."""
        edges, shape = self.edges, self.coefficients.shape[2:]
        flat = np.clip(np.ravel(t), edges[0], edges[-1])
        values = np.empty((len(flat), *shape), dtype=self.coefficients.dtype)
        for piece in blocks(len(flat), 2**13 // max(math.prod(shape), 1)):
            panel = np.searchsorted(edges[1:-1], flat[piece], side="right")
            x = self._along(local(edges, panel, flat[piece]))
            # ``take`` is the quicker, but first copies all of an array that is a slice.
            every = self.coefficients
            series = (
                every.take(panel, 1) if every.flags.c_contiguous else every[:, panel]
            )
            values[piece] = chebyshev.chebval(x, series, tensor=False)
        return values.reshape(np.shape(t) + shape)

    def _along(self, values: Array) -> Array:
        """One number for each panel, shaped to multiply the coefficients."""
        return values.reshape(-1, *[1] * (self.coefficients.ndim - 2))

    def __getitem__(self, index: Any) -> "Piecewise":
        """The function ``t → f(t)[index]``."""
        return Piecewise(self.edges, self.coefficients[:, :, index])

    @classmethod
    def joined(cls, parts: "Sequence[Piecewise]") -> "Piecewise":
        """One function from ``parts`` of equal degree on adjoining intervals."""
        edges = np.concatenate([parts[0].edges[:1], *(p.edges[1:] for p in parts)])
        return cls(edges, np.concatenate([p.coefficients for p in parts], axis=1))

    @functools.cached_property
    def derivative(self) -> "Piecewise":
        """The slope within each panel."""
        halves = self._along(np.diff(self.edges) / 2)
        return Piecewise(self.edges, chebyshev.chebder(self.coefficients) / halves)

    @functools.cached_property
    def integral(self) -> "Piecewise":
        """The integral from the first edge."""
        halves = self._along(np.diff(self.edges) / 2)
        parts = chebyshev.chebint(self.coefficients, lbnd=-1) * halves
        parts[0, 1:] += np.cumsum(parts.sum(axis=0), axis=0)[:-1]
        return Piecewise(self.edges, parts)

    def affine(self, factor: float, offset: Array | float) -> "Piecewise":
        """``factor * self + offset``."""
        coefficients = factor * self.coefficients
        coefficients[0] += offset
        return Piecewise(self.edges, coefficients)


def interpolate(function: LinearMap, edges: Array) -> Piecewise:
    """Interpolate inside each panel, so that ``function`` may jump at the edges."""
    points, _ = gauss(edges[:-1], edges[1:])
    return Piecewise(edges, np.tensordot(TO_SERIES, function(points), (1, 1)))


def fit(
    function: LinearMap, edges: Array, scale: float, name: str = "a function"
) -> Piecewise:
    """Fit a continuous function to 13 digits, halving the panels of ``edges``.

    ``function`` maps points, (panels, 13), to values, (panels, 13, …). A panel narrower
    than ``scale`` may be that much less accurate: only integrals of the fit matter, and
    this ends the halving at kinks and singularities. ``name`` is what an error calls
    the function.
    """
    nodes, transform = lobatto(NODES)
    left, right = edges[:-1], edges[1:]
    starts, series, peak = [], [], 0.0
    while len(left):
        if len(left) > _MAX_PANELS:
            raise ConvergenceError(f"{name} is too rough to be resolved")
        width = right - left
        values = function(left[:, None] + width[:, None] * nodes)
        coefficients = np.tensordot(transform, values, (1, 1))
        peak = max(peak, np.abs(values).max())
        error = np.abs(coefficients[-2:]).reshape(2, len(left), -1).max(axis=(0, 2))
        rise = np.abs(values[:, -1] - values[:, 0]).reshape(len(left), -1).max(axis=1)
        error -= 8 * EPS * right / width * rise  # The rounding of the points.
        done = error * (width / np.maximum(scale, width)) <= FIT * peak
        starts.append(left[done])
        series.append(coefficients[:, done])
        middle = (left + width / 2)[~done]
        left, right = np.r_[left[~done], middle], np.r_[middle, right[~done]]
    lefts = np.concatenate(starts)
    order = np.argsort(lefts)
    return Piecewise(np.r_[lefts[order], edges[-1]], np.hstack(series)[:, order])
