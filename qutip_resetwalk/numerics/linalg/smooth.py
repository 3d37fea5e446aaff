"""Find the jumps and the narrow peaks of a function f(t) that can only be called.

An adaptive integrator sees f only at its own stages, and in a quiet stretch it strides
over a peak. So f is first read on a fine grid, and the grid is cut into pieces [a, b]
on each of which a short polynomial p agrees with every reading:

    |f(t) − p(t)| (b − a) ≤ 1e-11

An integrator that starts afresh on each piece then misses nothing that was read.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import ConvergenceError
from .arrays import EPS, Array
from .piecewise import lobatto

# No feature of a polynomial on this many nodes hides between an integrator's stages.
_NODES = 14
# An error in the integral of f that is negligible. f is a rate, so this has no unit.
_AREA = 1e-11
# Longer stretches of the grid are halved before a jump is sought, to keep the cost low.
_SEARCHED = 2048
_MOST_PIECES = 200_000
# A spike stands this many times further from its neighbours than they lie apart.
_SPIKE_RATIO = 100
# The grid is refined so many times, fourfold each, and up to so many values.
_REFINEMENTS, _MOST_VALUES = 2, 2**24


class UnresolvedError(ConvergenceError):
    """The function has more structure than a survey can find."""


def inside(start: float, stop: float) -> tuple[float, float]:
    """An interval less the rounding of its ends, at which the function may jump."""
    length = stop - start
    low, high = (
        min(max(8 * EPS * abs(end), 1e-60 * length), length / 2)
        for end in (start, stop)
    )
    return start + low, stop - high


@dataclass(frozen=True, eq=False)
class Survey:
    """A function of time with K complex components, read on a grid.

    Attributes
    ----------
    rates
        The function: maps times, shape (T,), to values, shape (T, K).
    grid
        The sorted times at which it is read.
    knots
        Times at which it is known not to be smooth.
    chosen
        Those times of the grid that were put there because a peak may be.
    """

    rates: Callable[[Array], Array]
    grid: Array
    knots: Array
    chosen: Array

    @cached_property
    def values(self) -> Array:
        """The function on the grid, shape (T, K)."""
        return self.rates(self.grid)

    @property
    def area(self) -> float:
        """An estimate of ``∫ Σ_k |f_k| dt``."""
        # With a geometric mean, the top of a narrow peak does not fill the gap beside.
        roots = np.sqrt(np.abs(self.values).sum(axis=1))
        return float((roots[1:] * roots[:-1]) @ np.diff(self.grid))

    @property
    def variation(self) -> float:
        """The total variation ``∫ Σ_k |df_k|`` on the grid."""
        return float(np.abs(np.diff(self.values, axis=0)).sum())

    @cached_property
    def resolved(self) -> "Survey":
        """The same survey, or a finer one if it has met a peak only by chance.

        A peak that holds a single reading could as well have fallen between two, and
        others like it probably have.
        """
        survey = self
        for _ in range(_REFINEMENTS):
            if not len(survey._spikes) or 4 * survey.values.size > _MOST_VALUES:
                break
            survey = replace(survey, grid=_refined(survey.grid))
        if len(spikes := survey._spikes) > 1:
            raise UnresolvedError(
                f"it has peaks, as at t = {spikes[0]:g} and {spikes[1]:g}, that are "
                "too narrow for all to be found"
            )
        return survey

    @cached_property
    def _spikes(self) -> Array:
        """The times of the readings that stand alone, far from three on either side."""
        grid, values = self.grid, self.values
        steps = np.abs(np.diff(values, axis=0))
        heights = np.minimum(steps[3:-4], steps[4:-3])
        rows, terms = np.nonzero(heights > _SPIKE_RATIO * (steps[2:-5] + steps[5:-2]))
        heights, rows = heights[rows, terms], rows + 4
        around = values[rows + np.c_[[-4, -3, -2, -1, 1, 2, 3, 4]], terms]
        scatter = np.abs(around - around[0]).max(axis=0) + 32 * EPS * np.abs(around[0])
        is_spike = heights > _SPIKE_RATIO * scatter
        is_spike &= heights * (grid[rows + 1] - grid[rows - 1]) > _AREA
        is_spike &= ~np.isin(grid[rows], self.chosen)
        rows, terms, heights = rows[is_spike], terms[is_spike], heights[is_spike]
        if not len(rows):
            return grid[rows]
        # A value that holds at one instant only, as sign(0) does, is no peak.
        lasts = np.zeros(len(rows), dtype=bool)
        for shift in 1 - 64 * EPS, 1 + 64 * EPS:
            beside = self.rates(shift * grid[rows])[np.arange(len(rows)), terms]
            lasts |= np.abs(beside - values[rows, terms]) < heights / 2
        return np.unique(grid[rows[lasts]])

    @cached_property
    def edges(self) -> Array:
        """The ends of the pieces on which the function is a short polynomial."""
        first, last = self.grid[0], self.grid[-1]
        knots = self.knots[(first < self.knots) & (self.knots < last)]
        edges, ahead = [first], [last, *np.unique(knots)[::-1]]
        while ahead:
            if (cut := self._cut(edges[-1], ahead[-1])) is None:
                edges.append(ahead.pop())
            else:
                ahead.append(cut)
            if len(edges) > _MOST_PIECES + len(knots):
                raise UnresolvedError(
                    f"it changes more than {_MOST_PIECES} times by t = {edges[-1]:g}"
                )
        return np.array(edges)

    def _cut(self, start: float, stop: float) -> float | None:
        """Where to cut a piece that is not yet smooth: at a jump, or else in half."""
        low, high = inside(start, stop)
        rounding = max(low - start, stop - high)
        if high - low <= 2 * rounding:
            return None
        nodes, transform = lobatto(_NODES)
        times = np.minimum(low + (high - low) * nodes, high)
        values = self.rates(times)
        series = transform @ values
        within = slice(*np.searchsorted(self.grid, [low, high]))
        grid, readings = self.grid[within], self.values[within]
        # Rounding of the values, and of the times at which they are taken.
        slope = np.abs(np.diff(values, axis=0)).sum() / (stop - start)
        noise = 32 * EPS * np.abs(values).max() + slope * rounding
        allowed = noise + _AREA / (stop - start)
        if np.abs(series[-2:]).max() <= allowed:
            # A few readings settle most pieces that fail, at little cost.
            for some in slice(None, None, 64), slice(None):
                places = 2 * (grid[some] - low) / (high - low) - 1
                misfit = chebyshev.chebval(places, series).T - readings[some]
                if np.abs(misfit).max(initial=0) > allowed:
                    break
            else:
                return None
        jump = None
        if len(grid) <= _SEARCHED:
            order = np.argsort(np.r_[times, grid])
            jump = self._jump(np.r_[times, grid][order], np.r_[values, readings][order])
        return (start + stop) / 2 if jump is None else jump

    def _jump(self, times: Array, values: Array) -> float | None:
        """Bisect the largest change between neighbours; if it stays, it is a jump."""
        changes = np.abs(np.diff(values, axis=0)).sum(axis=1)
        where = changes.argmax()
        (low, high), (left, right) = times[where : where + 2], values[where : where + 2]
        while high - low > 2 * EPS * max(abs(times[0]), abs(times[-1])):
            middle = (low + high) / 2
            [value] = self.rates(np.array([middle]))
            if np.abs(value - left).sum() > np.abs(right - value).sum():
                high, right = middle, value
            else:
                low, left = middle, value
            if np.abs(right - left).sum() < changes[where] / 2:
                return None
        return float(high)

    @property
    def narrowest(self) -> float:
        """The least width of a peak or a dip, at half its height; infinite if none."""
        widths = [
            self._narrowest(term, phase)
            for term in range(self.values.shape[1])
            for phase in (1, -1, 1j, -1j)
        ]
        return min(widths)

    def _narrowest(self, term: int, phase: complex) -> float:
        """The least width of a peak of ``Re(phase f_term)``, from below."""
        import scipy.signal  # Slow to import, and only needed here.

        floor = 32 * EPS * np.abs(self.values).max()
        signal = (phase * self.values[:, term]).real
        found = scipy.signal.find_peaks(signal, prominence=floor, width=0)[1]
        # For each flank, shape (2, peaks): a time below half the height, and one above.
        left, right = found["left_ips"], found["right_ips"]
        outer = self.grid[np.array([np.floor(left), np.ceil(right)], dtype=int)]
        inner = self.grid[np.array([np.floor(left) + 1, np.ceil(right) - 1], dtype=int)]
        for _ in range(64):
            matters = (outer[1] - outer[0]) * found["prominences"] > _AREA
            widths = inner[1] - inner[0]
            vague = matters & (np.abs(outer - inner) > widths / 4)
            vague &= np.abs(outer - inner) > 4 * np.spacing(np.abs(inner))
            if not vague.any():
                break
            middles = (outer[vague] + inner[vague]) / 2
            half = found["width_heights"][np.nonzero(vague)[1]]
            is_above = (phase * self.rates(middles)[:, term]).real > half
            inner[vague] = np.where(is_above, middles, inner[vague])
            outer[vague] = np.where(is_above, outer[vague], middles)
        lasts = widths > 16 * np.spacing(np.abs(inner[0]))
        return float(widths[matters & lasts].min(initial=np.inf))


def _refined(grid: Array) -> Array:
    """The grid with its gaps divided, the widest into four."""
    gaps = np.diff(grid)
    parts = np.ceil(3.999 * gaps / gaps.max()).astype(int)
    places = np.r_[0, np.cumsum(np.maximum(parts, 1))]
    return np.unique(np.interp(np.arange(places[-1] + 1), places, grid))
