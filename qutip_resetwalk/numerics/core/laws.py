"""The law of a waiting time τ, stored as its survival function ``Ψ(t) = P(τ > t)``."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.special
from numpy.polynomial import legendre

from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, blocks
from ..linalg.piecewise import GAUSS, NODES, Piecewise, fit, gauss, lobatto
from ..tolerances import FAINT_SURVIVAL, FORGETTING, SAME_INSTANT, SAME_SUM
from .measures import Atoms, Measure, Smooth

# Two panels an octave resolve the waits down to 1e-18 of the median.
_EARLY_PANELS = 120


class Law:
    """A waiting time: a frozen SciPy ``distribution``, with its ``atoms`` if discrete.

    The atoms alone suffice where they are all of it.
    """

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

        return Memoryless(distribution=scipy.stats.expon(scale=1 / rate))

    @property
    def period(self) -> float | None:
        """The fixed period of a sharp restart, else ``None``."""
        sharp = self._atoms is not None and len(self._atoms.edges) == 1
        return self.horizon if sharp else None

    @property
    def support(self) -> tuple[float, float]:
        """The shortest and the longest waiting time."""
        if self._atoms is not None:
            return float(self._atoms.edges[0]), float(self._atoms.edges[-1])
        low, high = self._distribution.support()
        return float(low), float(high)

    @property
    def is_discrete(self) -> bool:
        """Whether the waits take separate values, and have no density."""
        return self._atoms is not None

    @cached_property
    def limits(self) -> tuple[float, float]:
        """:attr:`support`, with the values that are too rare to be among the atoms."""
        if self._distribution is None:
            return self.support
        low, high = self._distribution.support()
        return float(low), float(high)

    def log_density(self, t: Array) -> Array:
        """The logarithm of the density, or of the chance of a value, however small."""
        given = self._distribution
        return np.asarray(given.logpdf(t) if self._atoms is None else given.logpmf(t))

    def stated_survival(self, t: Array) -> Array:
        """Ψ(t) as the distribution gives it, which is slower than :meth:`survival`."""
        return np.nan_to_num(self._distribution.sf(t))

    def can_end_at(self, time: float) -> bool:
        """Whether exactly that waiting time has a chance above 0."""
        if self._atoms is None or time > self.horizon:
            return False
        place = np.searchsorted(self._atoms.edges, time)
        return bool(self._atoms.edges[place] == time and self._atoms.masses[place])

    def lies_on(self, period: float) -> bool:
        """Whether every waiting time is a whole number of periods."""
        if self._atoms is None or not period:
            return False
        counts = self._atoms.edges / period
        return bool(np.all(np.abs(counts - np.rint(counts)) <= SAME_SUM * counts))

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
        edges, left = [0.0, low], 1.0
        with np.errstate(over="ignore"):
            furthest = min(1e100 * self._distribution.isf(0.01), 1e300)
        for power in range(-4, 2000):
            edge = min(low + (median - low) * 2 ** (power / 2), high)
            before, left = left, float(exact(np.array(edge)))
            if before < FAINT_SURVIVAL and left >= before:
                break
            edges.append(edge)
            negligible = edge * left < 1e-16 * median or power >= 200
            if (left < FAINT_SURVIVAL and negligible) or edge > furthest:
                break
        else:
            raise ConvergenceError(
                f"the waiting-time law, with its median at {median:.1e}, spans too "
                "many decades to be resolved"
            )
        return fit(exact, np.unique(edges), self._scale, "the waiting-time law")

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

    def survival_error(self, t: Array) -> Array:
        """An estimate of the error of :meth:`survival`, from the end of its series."""
        series = np.abs(self._survival.coefficients)
        errors = 4 * EPS * series[0] + (self._atoms is None) * series[-2:].sum(axis=0)
        return errors[np.searchsorted(self.edges[1:-1], t, side="right")]

    @cached_property
    def error(self) -> float:
        """The integral of :meth:`survival_error`, relative to that of Ψ."""
        edges = self.edges
        total = self.survival_error(edges[:-1]) @ np.diff(edges)
        return float(total / self.mean_until(self.horizon))

    def reaches(self, t: Array) -> Array:
        """The probability of no reset before t; a probe at t still takes place."""
        return self.survival(t * (1 - SAME_INSTANT))

    def can_reach(self, time: float) -> bool:
        """Whether :meth:`reaches` is above 0, even if by less than can be resolved."""
        if self._distribution is None:
            return bool(self.reaches(np.array(time)) > 0)
        longest = float(self._distribution.support()[1])
        is_atom = self._atoms is not None
        return time * (1 - SAME_INSTANT) < longest if is_atom else time < longest

    def mean_until(self, t: Array | float) -> Array:
        """The integral of Ψ from 0 to t."""
        return self._survival.integral(t)

    def _moment(self, order: int) -> float:
        """By our own quadrature, or by SciPy's formula where the far tail counts."""
        edges = self.edges
        points, weights = gauss(edges[:-1], edges[1:])
        parts = order * (weights * points ** (order - 1) * self.survival(points))
        last = np.count_nonzero(self._survival(edges[:-1]) >= FAINT_SURVIVAL)
        near = float(parts[:last].sum())
        tail = edges[last] ** order * self._survival(edges[last])
        if self._distribution is None or tail < 1e-10 * near:
            return float(parts.sum())
        stated = float(self._distribution.mean())
        if order == 2:
            stated = float(self._distribution.var()) + self.mean**2
        # Some of SciPy's formulas go on, finite, to where the integral diverges.
        return stated if stated > near * (1 - 1e-6) else np.inf

    @cached_property
    def mean(self) -> float:
        """The mean waiting time, which may be infinite."""
        return self._moment(1)

    @cached_property
    def second_moment(self) -> float:
        """The mean squared waiting time, which may be infinite."""
        return self._moment(2)

    @property
    def measure(self) -> Measure:
        """The distribution of the waiting time."""
        if self._atoms is not None:
            return self._atoms
        ends = np.array(self._distribution.support(), dtype=float)
        return Smooth(
            self._survival.affine(-1, 1), self._scale, ends[np.isfinite(ends)]
        )

    @cached_property
    def early_measure(self) -> Measure:
        """:attr:`measure`, in which the earliest and rarest waits keep their digits.

        Under a strong damping only they count, and ``1 − Ψ`` has lost them.
        """
        if isinstance(measure := self.measure, Atoms):
            return measure
        low, median = self.support[0], self._distribution.median()
        offsets = (median - low) * 2 ** (-np.arange(1, _EARLY_PANELS) / 2)
        count = int(np.searchsorted(self.edges, median))
        edges = np.union1d(self.edges[: count + 1], low + offsets[offsets > low / 1e3])
        nodes, transform = lobatto(NODES)
        with np.errstate(all="ignore"):
            early = self._distribution.cdf(edges[:-1] + np.outer(nodes, np.diff(edges)))
        series = transform @ np.nan_to_num(early), measure.curve.coefficients[:, count:]
        curve = Piecewise(np.r_[edges, self.edges[count + 1 :]], np.hstack(series))
        return replace(measure, curve=curve)

    def damped_error(self, damping: float, span: float, rounding: float) -> float:
        """The absolute error of ``E[exp(−s τ) f(τ)]`` over :attr:`early_measure`.

        f is at most 1, has the error ``rounding``, and is followed up to ``span``.
        """
        measure = self.early_measure
        if isinstance(measure, Atoms):
            errors = measure.masses * np.where(measure.edges > span, 1, rounding)
            return float(errors @ np.exp(-damping * measure.edges))
        starts, stops = measure.edges[:-1], measure.edges[1:]
        masses = np.abs(np.diff(measure.cumulative(measure.edges)))
        misfit = np.abs(measure.curve.coefficients[-2:]).sum(axis=0)
        followed = (rounding * masses + misfit) @ np.exp(-damping * starts)
        cut = (masses * (stops > span)) @ np.exp(-damping * np.maximum(starts, span))
        return float(followed + cut)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw waiting times."""
        if self._atoms is not None:
            return rng.choice(self._atoms.edges, count, p=self._atoms.masses)
        return np.asarray(self._distribution.rvs(size=count, random_state=rng))

    def draw_ages(self, rng: np.random.Generator, count: int) -> Array:
        """Draw times since the last reset in the stationary state: density Ψ / mean.

        Those beyond the horizon, where a heavy tail may hold much, come as infinite.
        """
        totals = self.mean_until(self.edges)
        wanted = rng.random(count) * self.mean
        panel = np.searchsorted(totals[1:-1], wanted)
        low, high = self.edges[panel], self.edges[panel + 1]
        for _ in range(40):
            middle = (low + high) / 2
            early = self.mean_until(middle) < wanted
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.where(wanted <= totals[-1], (low + high) / 2, np.inf)

    def transform(
        self, frequencies: Array, damping: float = 0.0, power: int = 0
    ) -> Array:
        """``E[τ^power exp(−z τ)]`` at ``z = damping + i ω``, for the power 0 or 1."""
        z = damping + 1j * frequencies
        if self._atoms is not None:
            atoms = zip(self._atoms.edges, self._atoms.masses, strict=True)
            return np.asarray(sum(m * t**power * np.exp(-z * t) for t, m in atoms))
        # By parts. Where z is 0, an infinite moment is multiplied by it.
        first = self.survival_transform(frequencies, damping) if power else 1
        second = self.survival_transform(frequencies, damping, power)
        return first - z * np.where(z == 0, 0, second)

    def survival_transform(
        self, frequencies: Array, damping: float = 0.0, power: int = 0
    ) -> Array:
        """``∫ t^power exp(−z t) Ψ(t) dt``, for the same z and powers, at any ω."""
        found = self._up_to_horizon(frequencies, damping, power)
        if damping:
            return found
        # Only where nothing oscillates does the tail beyond the horizon count.
        moment = self.second_moment / 2 if power else self.mean
        return np.where(frequencies == 0, moment, found)

    def _up_to_horizon(self, frequencies: Array, damping: float, power: int) -> Array:
        """:meth:`survival_transform`, exactly for each polynomial piece of Ψ."""
        edges = self.edges
        if damping:
            fading = np.minimum(np.arange(FORGETTING + 1) / damping, edges[-1])
            edges = np.union1d(edges[edges < fading[-1]], fading)
        if damping or power:  # Halved, the panels hold the higher degree as well.
            edges = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
        orders = np.arange(len(GAUSS[0]))
        points, _ = gauss(edges[:-1], edges[1:])
        values = self.survival(points) * points**power * np.exp(-damping * points)
        projection = legendre.legvander(GAUSS[0], orders[-1]) * GAUSS[1][:, None]
        half, middle = np.diff(edges) / 2, (edges[:-1] + edges[1:]) / 2
        # A Legendre polynomial transforms into a spherical Bessel function.
        series = values @ projection * (2 * orders + 1) * (-1j) ** orders
        flat, which = np.unique(np.abs(frequencies), return_inverse=True)
        total = np.empty(len(flat), dtype=complex)
        for piece in blocks(len(flat), 2**18 // series.size):
            omega = flat[piece, None]
            bessel = scipy.special.spherical_jn(orders, (omega * half)[..., None])
            total[piece] = (
                np.exp(-1j * omega * middle) * (bessel * series).sum(2)
            ) @ half
        total = total[which].reshape(frequencies.shape)
        return np.where(frequencies < 0, total.conj(), total)


class Memoryless(Law):
    """The exponential law, whose transforms have a closed form."""

    def survival_transform(
        self, frequencies: Array, damping: float = 0.0, power: int = 0
    ) -> Array:
        """See :meth:`Law.survival_transform`."""
        rate = 1 / float(self._distribution.mean())
        return np.asarray((rate + damping + 1j * frequencies) ** -(1 + power))
