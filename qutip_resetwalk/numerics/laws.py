"""The law of the time between two resets."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.special
from numpy.polynomial import legendre

from .arrays import Array, blocks
from .measures import Atoms, Measure, Smooth
from .piecewise import GAUSS, Piecewise, fit, gauss


class Law:
    """A waiting time: ``atoms``, or a continuous frozen SciPy ``distribution``."""

    def __init__(self, *, atoms: Atoms | None = None, distribution: Any = None) -> None:
        self._atoms, self._distribution = atoms, distribution

    @classmethod
    def sharp(cls, period: float) -> "Law":
        """Restart after exactly ``period``."""
        return cls(atoms=Atoms(np.array([period]), np.ones(1)))

    @classmethod
    def poisson(cls, rate: float) -> "Law":
        """Restart at a constant rate."""
        import scipy.stats  # Slow to import, and needed nowhere else in the core.

        return cls(distribution=scipy.stats.expon(scale=1 / rate))

    @property
    def period(self) -> float | None:
        """The fixed period of a sharp restart, else ``None``."""
        sharp = self._atoms is not None and len(self._atoms.edges) == 1
        return self.horizon if sharp else None

    @cached_property
    def _scale(self) -> float:
        first, median, third = self._distribution.ppf([0.25, 0.5, 0.75])
        return float(min(median, third - first))

    @cached_property
    def _survival(self) -> Piecewise:
        if self._atoms is not None:
            levels = np.cumsum(self._atoms.masses[::-1])[::-1]
            return Piecewise(np.r_[0.0, self._atoms.edges], levels[None])
        low, high = self._distribution.support()
        median = self._distribution.median()

        def exact(t: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.nan_to_num(self._distribution.sf(t))

        # Panels that grow geometrically keep a power-law tail to relative accuracy.
        edges = [0.0, low]
        for power in range(-4, 200):
            edges.append(min(low + (median - low) * 2 ** (power / 2), high))
            if edges[-1] * exact(np.array(edges[-1])) < 1e-16 * median:
                break
        return fit(exact, np.unique(edges), self._scale)

    @property
    def edges(self) -> Array:
        """The times between which the survival function is a polynomial."""
        return self._survival.edges

    @property
    def horizon(self) -> float:
        """The time by which the reset has come, to rounding."""
        return float(self.edges[-1])

    def survival(self, t: Array) -> Array:
        """Ψ(t): the probability of no reset up to and including t."""
        return self._survival(t) * (t < self.horizon)

    def reaches(self, t: Array) -> Array:
        """The probability of no reset before t; a probe at t still takes place."""
        return self.survival(t * (1 - 1e-14))

    def mean_until(self, t: Array | float) -> Array:
        """The integral of Ψ from 0 to t."""
        return self._survival.integral(t)

    @cached_property
    def mean(self) -> float:
        """The mean waiting time, which may be infinite."""
        own = float(self.mean_until(self.horizon))
        if self._atoms is not None:
            return own
        stated = float(self._distribution.mean())
        if not np.isfinite(stated):
            return np.inf
        # SciPy may integrate numerically, to eight digits; a heavy tail differs more.
        return own if abs(stated - own) < 1e-8 * own else stated

    @cached_property
    def second_moment(self) -> float:
        """The mean squared waiting time, which may be infinite."""
        if self._atoms is not None:
            return float(self._atoms.masses @ self._atoms.edges**2)
        moment = float(self._distribution.var()) + self.mean**2
        return moment if np.isfinite(moment) else np.inf

    @property
    def measure(self) -> Measure:
        """The distribution of the waiting time."""
        if self._atoms is not None:
            return self._atoms
        ends = np.array(self._distribution.support(), dtype=float)
        return Smooth(
            self._survival.affine(-1, 1), self._scale, ends[np.isfinite(ends)]
        )

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw waiting times."""
        if self._atoms is not None:
            return rng.choice(self._atoms.edges, count, p=self._atoms.masses)
        return np.asarray(self._distribution.rvs(size=count, random_state=rng))

    def draw_ages(self, rng: np.random.Generator, count: int) -> Array:
        """Draw times since the last reset in the stationary state: density Ψ / mean."""
        totals = self.mean_until(self.edges)
        wanted = rng.random(count) * totals[-1]
        panel = np.searchsorted(totals[1:-1], wanted)
        low, high = self.edges[panel], self.edges[panel + 1]
        for _ in range(40):
            middle = (low + high) / 2
            early = self.mean_until(middle) < wanted
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return (low + high) / 2

    def age_transform(self, frequencies: Array) -> Array:
        """The mean of ``exp(−i ω age)`` in the stationary state, exact at any ω."""
        edges = self.edges
        orders = np.arange(len(self._survival.coefficients))
        points, _ = gauss(edges[:-1], edges[1:])
        projection = legendre.legvander(GAUSS[0], orders[-1]) * GAUSS[1][:, None]
        half, middle = np.diff(edges) / 2, (edges[:-1] + edges[1:]) / 2
        # A Legendre polynomial transforms into a spherical Bessel function.
        series = self.survival(points) @ projection * (2 * orders + 1) * (-1j) ** orders
        flat = frequencies.ravel()
        total = np.empty(len(flat), dtype=complex)
        for piece in blocks(len(flat), 2**18 // series.size):
            omega = np.abs(flat[piece, None])
            bessel = scipy.special.spherical_jn(orders, (omega * half)[..., None])
            total[piece] = (
                np.exp(-1j * omega * middle) * (bessel * series).sum(2)
            ) @ half
        total = np.where(flat < 0, total.conj(), total) / self.mean
        return np.where(flat == 0, 1, total).reshape(frequencies.shape)
