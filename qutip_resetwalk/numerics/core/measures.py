"""Distributions μ of times, discrete or smooth, and ``∫ f(t − x) dμ(x)``.

Masses may be arrays: time is then the first axis, and indexing picks from the second.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev

from ..linalg.arrays import EPS, Array, LinearMap, blocks
from ..linalg.piecewise import GAUSS, Piecewise, fit, gauss, interpolate, local
from ..tolerances import SAME_SUM

# The pieces of the integrals that are worked out at once.
_BATCH = 2**13


def just_after(t: Array) -> Array:
    """Nudge times, so that an event at ``3 * 0.1`` has happened by time ``0.3``."""
    return t * (1 + 16 * EPS)


def distinct(times: Array) -> Array:
    """Mark the first of each run of sorted times that differ by rounding alone."""
    return np.diff(times, prepend=-np.inf) > SAME_SUM * times


def cuts_between(times: Array, low: float, high: float) -> Array:
    """``low``, the distinct times above it and below ``high``, and ``high``."""
    cuts = np.r_[low, np.sort(times[(times > low) & (times < high * (1 - SAME_SUM))])]
    return np.r_[cuts[distinct(cuts)], high]


def product(first: LinearMap, second: LinearMap, cuts: Array) -> Piecewise:
    """A scalar function times another, each a short series between ``cuts``."""
    halves = np.union1d(cuts, (cuts[:-1] + cuts[1:]) / 2)
    return interpolate(lambda t: _scaled(first(t), second(t)), halves)


def _scaled(factors: Array, values: Array) -> Array:
    """``factors * values``, matched along the first axes."""
    return (np.transpose(factors) * np.transpose(values)).T


def _ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """The members of all these ranges, after the number of each one's range."""
    counts = np.maximum(stops - starts, 0)
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (starts - np.cumsum(counts) + counts)[rows]


def _gathered(places: Array, count: int, parts: Array) -> Array:
    """The sums of the ``parts`` that share a place."""
    columns = np.arange(len(places) + 1)
    adder = sp.csc_array((np.ones(len(places)), places, columns), (count, len(places)))
    return adder @ parts.reshape(len(places), parts.shape[1] * parts.shape[2])


@dataclass(frozen=True)
class Atoms:
    """Point masses at sorted times."""

    edges: Array
    masses: Array

    @property
    def kinks(self) -> Array:
        """The times at which the cumulative is not smooth."""
        return self.edges

    def __getitem__(self, index: Any) -> "Atoms":
        return Atoms(self.edges, self.masses[:, index])

    def _sum_to(self, values: Array, t: Array) -> Array:
        count = np.searchsorted(self.edges, just_after(t), side="right")
        return np.insert(np.cumsum(values, axis=0), 0, 0, axis=0)[count]

    def cumulative(self, t: Array) -> Array:
        """The mass up to and including t."""
        return self._sum_to(self.masses, t)

    def integrated(self, t: Array) -> Array:
        """The integral of a scalar :meth:`cumulative` from 0 to t."""
        return t * self.cumulative(t) - self._sum_to(self.masses * self.edges, t)

    def quadrature(self, cuts: Array, low: float, high: float) -> tuple[Array, Array]:
        """Points and masses in ``(low, high]``."""
        inside = slice(*np.searchsorted(self.edges, [low, high], side="right"))
        return self.edges[inside], self.masses[inside]

    def weighted(self, weight: LinearMap, cuts: Array, kinks: Array) -> "Atoms":
        """The measure times a function; one of the two must be scalar."""
        factors = sorted([self.masses, weight(self.edges)], key=np.ndim)
        return Atoms(self.edges, _scaled(*factors))

    def until(self, end: float) -> "Atoms":
        """The measure, without what comes after ``end``."""
        return Atoms(*self.quadrature(self.edges, -np.inf, end * (1 + SAME_SUM)))

    def delayed(self, delay: float) -> "Atoms":
        """The measure, later by ``delay``."""
        return Atoms(self.edges + delay, self.masses)

    def moments(self, edges: Array, order: int, times: Array) -> Array:
        """See :func:`moments`."""
        late = just_after(times)
        ends = (late - edges[-1], late - edges[0])
        row, atom = _ranges(*np.searchsorted(self.edges, ends, side="right"))
        panel = np.searchsorted(edges[1:-1], late[row] - self.edges[atom], side="right")
        place = np.clip(local(edges, panel, times[row] - self.edges[atom]), -1, 1)
        parts = chebyshev.chebvander(place, order - 1)[..., None]
        count = len(edges) - 1
        parts = parts * self.masses[atom, None]
        return _gathered(row * count + panel, len(times) * count, parts)


@dataclass(frozen=True)
class Smooth:
    """A measure with a density, stored as its cumulative ``curve``.

    A curve that starts above zero has an atom there. ``scale`` is the width of its
    finest features, and ``kinks`` are known places to start fits from.
    """

    curve: Piecewise
    scale: float
    kinks: Array

    @property
    def edges(self) -> Array:
        """The times between which the density is a polynomial."""
        return self.curve.edges

    def __getitem__(self, index: Any) -> "Smooth":
        return replace(self, curve=self.curve[index])

    def cumulative(self, t: Array) -> Array:
        """The mass up to and including t."""
        return _scaled(t >= self.edges[0], self.curve(t))

    def density(self, t: Array) -> Array:
        """The density just after t."""
        late = just_after(t)
        inside = (late >= self.edges[0]) & (late < self.edges[-1])
        return _scaled(inside, self.curve.derivative(late))

    def integrated(self, t: Array) -> Array:
        """The integral of a scalar :meth:`cumulative` from 0 to t."""
        beyond = np.maximum(t - self.edges[-1], 0)
        return self.curve.integral(t) + beyond * self.curve(self.edges[-1])

    def quadrature(self, cuts: Array, low: float, high: float) -> tuple[Array, Array]:
        """Points and masses in ``(low, high]``, for integrands smooth between cuts."""
        first = self.edges[:1][(low < self.edges[:1]) & (self.edges[:1] <= high)]
        low, high = max(low, self.edges[0]), min(high, self.edges[-1])
        if low >= high:
            return first, self.curve(first)
        panels = cuts_between(np.r_[cuts, self.edges], low, high)
        points, weights = (part.ravel() for part in gauss(panels[:-1], panels[1:]))
        masses = _scaled(weights, self.curve.derivative(points))
        return np.r_[first, points], np.r_[self.curve(first), masses]

    def weighted(self, weight: LinearMap, cuts: Array, kinks: Array) -> "Smooth":
        """The measure times a function that is smooth between ``cuts``.

        One of the two must be scalar.
        """
        start, stop = self.edges[0], self.edges[-1]
        panels = cuts_between(np.r_[cuts, self.edges], start, stop)
        factors: list[LinearMap] = [self.curve.derivative, weight]
        first, second = factors[:: 1 if self.curve.coefficients.ndim == 2 else -1]
        atom = self.curve(start) * weight(np.array(start))
        curve = product(first, second, panels).integral.affine(1, atom)
        return Smooth(curve, self.scale, np.union1d(self.kinks, kinks))

    def until(self, end: float) -> "Smooth":
        """The measure, without the panels that start after ``end``."""
        count = max(int(np.searchsorted(self.edges, end, side="right")), 1)
        curve = Piecewise(self.edges[: count + 1], self.curve.coefficients[:, :count])
        return replace(self, curve=curve)

    def delayed(self, delay: float) -> "Smooth":
        """The measure, later by ``delay``."""
        edges = self.edges + delay
        keep = np.diff(edges) > 0
        curve = Piecewise(np.unique(edges), self.curve.coefficients[:, keep])
        return Smooth(curve, self.scale, self.kinks + delay)

    def moments(self, edges: Array, order: int, times: Array) -> Array:
        """See :func:`moments`; an atom at the start is left out."""
        own, slopes, count = self.edges, self.curve.derivative, len(edges) - 1
        # Cut the times x at the edges of the measure, and at those of the age t − x.
        # The smaller of the two is exact, so it sorts the cuts and gives the lengths.
        ends = np.searchsorted(own, [times - edges[-1], times - edges[0]])
        mine, index = _ranges(
            np.maximum(ends[0] - 1, 0), np.minimum(ends[1] + 1, len(own))
        )
        ends = np.searchsorted(edges, [times - own[-1], times - own[0]])
        theirs, other = _ranges(
            np.maximum(ends[0] - 1, 0), np.minimum(ends[1] + 1, len(edges))
        )
        row = np.r_[mine, theirs]
        x = np.r_[own[index], times[theirs] - edges[other]]
        age = np.r_[times[mine] - own[index], edges[other]]
        ordered = np.lexsort((-age, x, row))
        row, x, age = row[ordered], x[ordered], age[ordered]
        lengths = np.where(age[:-1] < x[:-1], -np.diff(age), np.diff(x))
        inside = (x[:-1] >= own[0]) & (x[1:] <= own[-1]) & (lengths > 0)
        inside &= (age[:-1] <= edges[-1]) & (age[1:] >= edges[0]) & (np.diff(row) == 0)
        piece = np.flatnonzero(inside)

        def polynomials(grid: Array, ends: Array, count: int) -> tuple[Array, Array]:
            left, right = ends[piece], ends[piece + 1]
            panel = np.searchsorted(grid[1:-1], (left + right) / 2, side="right")
            places = gauss(local(grid, panel, left), local(grid, panel, right))[0]
            return panel, chebyshev.chebvander(places, count - 1)

        panel, series = polynomials(own, x, len(slopes.coefficients))
        masses = series @ slopes.coefficients[:, panel].swapaxes(0, 1)
        masses *= (lengths[piece, None] * GAUSS[1] / 2)[..., None]
        panel, series = polynomials(edges, age, order)
        parts = series.swapaxes(1, 2) @ masses
        return _gathered(row[piece] * count + panel, len(times) * count, parts)


Measure: TypeAlias = Atoms | Smooth


def moments(curve: Piecewise, measure: Measure, times: Array) -> Array:
    """``[t, k, panel, c]``: ``∫ T_k(t − x) d measure_c(x)`` over the ages in a panel.

    An age on an edge belongs to the later panel, and on the last edge to none.
    """
    order, count = curve.coefficients.shape[:2]
    found = measure.moments(curve.edges, order, times)
    return found.reshape(len(times), count, order, -1).swapaxes(1, 2)


def convolved(curve: Piecewise, measure: Measure, times: Array) -> Array:
    """``Σ_c ∫ curve(t − x)[..., c] d measure_c(x)``, where the curve is 0 outside."""
    total = np.zeros((len(times), *curve.coefficients.shape[2:-1]))
    reached = np.flatnonzero(
        just_after(times) >= curve.edges[0] + measure.edges[:1].sum()
    )
    ends = np.searchsorted(
        measure.edges, [times - curve.edges[-1], times - curve.edges[0]]
    )
    pieces = len(curve.edges) + (ends[1] - ends[0]).max()
    for chunk in blocks(len(reached), _BATCH // pieces):
        found = moments(curve, measure, times[reached[chunk]])
        axes = (1, 2, 3), (0, 1, -1)
        total[reached[chunk]] = np.tensordot(found, curve.coefficients, axes)
    return total


def stacked(measures: Sequence[Measure], until: float) -> Measure:
    """Measures of one kind as one, on a new last axis.

    Atoms must share their times, though some may end before others.
    """
    if isinstance(first := measures[0], Atoms):
        edges = max((each.edges for each in measures), key=len)
        masses = np.zeros((len(edges), *first.masses.shape[1:], len(measures)))
        for index, each in enumerate(measures):
            assert isinstance(each, Atoms)
            masses[: len(each.edges), ..., index] = each.masses
        return Atoms(edges, masses)
    start, end = first.edges[0], min(until, max(each.edges[-1] for each in measures))
    kinks = np.unique(np.concatenate([each.kinks for each in measures]))
    scale = min(each.scale for each in measures if isinstance(each, Smooth))
    curve = fit(
        lambda t: np.stack([each.cumulative(t) for each in measures], axis=-1),
        cuts_between(kinks, start, end if end > start else first.edges[1]),
        scale,
        "the waiting-time law",
    )
    return Smooth(curve, scale, kinks)
