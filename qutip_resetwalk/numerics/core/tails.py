"""A quadrature over a wait that holds however far its weight is tilted.

In a large deviation, a wait τ counts with its chance times ``exp(−z τ)``, and z may be
negative. Waits with a chance of 1e-200 may then decide. A :class:`Law` is fitted to an
absolute accuracy and ends at 1e-16, so this rule reads the logarithm of its density.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import ConvergenceError
from ..linalg.arrays import Array
from ..linalg.piecewise import GAUSS, TO_SERIES, gauss
from ..tolerances import FIT
from .laws import Law
from .measures import Atoms

_POINTS = len(GAUSS[0])
# From the terms of a panel to the last two of its series, which estimate its error.
_LAST_TERMS = (TO_SERIES / GAUSS[1])[-2:]
# Panels go on to 2⁴⁴ mean waits, by which the weakest damping that is told from 0 has
# left nothing. A tail is read out to 2⁹⁶⁰ of them.
_OCTAVES, _TAIL_OCTAVES = 44, 960


@dataclass(frozen=True, eq=False)
class WaitRule:
    """Gauss panels between ``edges``. A short panel of a discrete law lists its values.

    Without ``edges``, the law has few values, and they are the rule.
    """

    law: Law
    edges: Array | None

    @classmethod
    def of(cls, law: Law) -> "WaitRule":
        """The first rule, which resolves the law itself."""
        (low, high), is_discrete = law.limits, law.is_discrete
        if is_discrete and law.support == (low, high):
            return cls(law, None)
        octaves = max(np.log2(law.mean * 2.0**_OCTAVES / law.horizon), 1)
        later = law.horizon * 2 ** np.r_[0, np.arange(1, octaves + 3, 3)]
        if not is_discrete:
            return cls(law, np.unique(np.clip(np.r_[law.edges, later], low, high)))
        # Each panel holds the values from its left edge on, and not its right edge.
        listed = np.arange(law.support[0], law.horizon, _POINTS)
        counts = np.rint(np.minimum(np.r_[low, listed, later], high + 1) - low)
        return cls(law, low + np.unique(counts))

    @cached_property
    def _nodes(self) -> tuple[Array, Array, Array]:
        """The times, the logarithms of their chances, and the panels unlike Gauss's."""
        law, edges = self.law, self.edges
        if edges is None:
            atoms = law.measure
            assert isinstance(atoms, Atoms)
            return atoms.edges[:, None], np.log(atoms.masses)[:, None], np.zeros(0)
        left, right = edges[:-1], edges[1:]
        times, widths = gauss(left, right)
        is_special = np.zeros(len(left), dtype=bool)
        if law.is_discrete:
            is_special = right - left < _POINTS + 0.5
            times = left[:, None] + np.floor(times - left[:, None])
            times[is_special] = left[is_special, None] + np.arange(_POINTS)
            widths[is_special] = (times < right[:, None] - 0.5)[is_special]
        with np.errstate(all="ignore"):
            logs = np.log(widths) + law.log_density(times)
            logs[np.isnan(logs)] = -np.inf
            if not law.is_discrete:
                # A panel around a pole or a jump of the density is narrow, so it is
                # enough that its whole chance is right.
                chances = -np.diff(law.stated_survival(edges))
                is_special = ~(np.abs(np.exp(logs).sum(axis=1) - chances) <= FIT)
                even = np.log(np.maximum(chances, 0)[:, None] * GAUSS[1] / 2)
                logs[is_special] = even[is_special]
        total = np.exp(logs).sum()
        if not abs(total - 1) < 1e3 * FIT:
            raise ConvergenceError(
                f"the density of the waiting_time sums to {total:.12g}, and not to 1"
            )
        return times, logs - np.log(total), is_special

    @property
    def times(self) -> Array:
        """The waits, (panels, points)."""
        return self._nodes[0]

    @property
    def logs(self) -> Array:
        """The logarithm of the chance that each stands for, (panels, points)."""
        return self._nodes[1]

    def errors(self, terms: Array) -> Array:
        """The error (panels,) of the sums of ``terms``, (panels, points, any).

        Where the density underflows, the last panel before that stands for the rest.
        """
        if self.edges is None:
            return np.zeros(len(terms))
        is_special = self._nodes[2]
        errors = np.abs(_LAST_TERMS @ terms).sum(axis=1).max(axis=1)
        if self.law.is_discrete:
            errors[is_special] = 0
        elif is_special.any():
            change = np.abs(terms[:, -1] - terms[:, 0]).max(axis=1) / GAUSS[1][0]
            errors[is_special] = np.maximum(errors, 2 * change)[is_special]
        if (last := self._underflow) is not None:
            errors[last] += _POINTS * np.abs(terms[last]).max()
        return np.asarray(errors)

    @cached_property
    def _underflow(self) -> int | None:
        """The last panel with any density, if that underflows before the law ends."""
        is_known = np.isfinite(self.logs)
        if is_known[-1].all() or np.isfinite(self.law.limits[1]):
            return None
        return int(np.flatnonzero(is_known.any(axis=1))[-1])

    def refined(self, panels: Array) -> "WaitRule":
        """The rule with each of these ``panels``, a mask, cut in four."""
        assert self.edges is not None
        left, widths = self.edges[:-1][panels], np.diff(self.edges)[panels]
        steps = widths[:, None] * np.array([0.25, 0.5, 0.75])
        if self.law.is_discrete:
            steps = np.floor(steps)
        return replace(self, edges=np.union1d(self.edges, left[:, None] + steps))


def tail_rate(law: Law) -> tuple[float, bool]:
    """The rate a of the tail ``exp(−a t)`` from below, and whether that is its value.

    It is 0 for a heavy tail, and infinite for a law that ends.
    """
    low, high = law.limits
    if np.isfinite(high):
        return np.inf, False
    with np.errstate(all="ignore"):
        steps = law.mean * 2.0 ** np.arange(1, _TAIL_OCTAVES)
        times = low + (np.ceil(steps) if law.is_discrete else steps)
        rates = -np.diff(law.log_density(times)) / np.diff(times)
    rates = rates[: np.argmin(np.r_[np.isfinite(rates), False])]
    if len(rates) < 2:
        return 0.0, False
    last, earlier = float(rates[-1]), float(rates[(len(rates) - 1) // 2])
    resolution = 10 * FIT / law.mean
    if last <= resolution:
        return 0.0, True
    if abs(last - earlier) <= resolution:
        return last, True
    return (last if last > earlier else 0.0), False
