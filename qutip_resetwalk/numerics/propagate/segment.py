"""A segment of the evolution: a polynomial in time, or a staircase of whole steps.

A stream of segments is all that the renewal equations know of the walk. It starts at 0
and has no gaps. Where it ends early, the walk has settled and its last entries hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..linalg.piecewise import Piecewise, interpolate, lobatto, lobatto_integral


@dataclass(frozen=True)
class Segment:
    """The entries on ``[start, stop]``; at :attr:`nodes`, ``mixing @ basis``.

    ``final`` is the state at ``stop``, in the propagator's own representation.
    """

    start: float
    stop: float
    mixing: Array
    basis: Array
    final: Array

    @classmethod
    def through(
        cls, start: float, stop: float, values: Array, final: Array
    ) -> "Segment":
        """The segment with a row of ``values`` at each node."""
        return cls(start, stop, np.eye(len(values)), values, final)

    @property
    def nodes(self) -> Array:
        """The Chebyshev points of the segment."""
        return self.start + (self.stop - self.start) * lobatto(len(self.mixing))[0]

    @property
    def cuts(self) -> Array:
        """Edges of panels so short that a series of 14 terms holds the entries."""
        inner = lobatto(2 * len(self.mixing) // 3 + 1)[0][:-1]
        return np.r_[self.start + (self.stop - self.start) * inner, self.stop]

    def _polynomials(self, times: Array, count: int) -> Array:
        local = 2 * (times - self.start) / (self.stop - self.start or np.inf) - 1
        angles = np.arccos(np.clip(local, -1, 1))
        return np.cos(np.multiply.outer(angles, np.arange(count)))

    def at(self, times: Array) -> Array:
        """Weights on the nodes that interpolate at each time."""
        count = len(self.mixing)
        return self._polynomials(times, count) @ lobatto(count)[1]

    def summed(self, times: Array, masses: Array) -> Array:
        """``masses @ at(times)``: a rule of quadrature, as weights on the nodes."""
        count = len(self.mixing)
        return (masses @ self._polynomials(times, count)) @ lobatto(count)[1]

    def up_to(self, times: Array) -> Array:
        """Weights on the nodes that integrate from the start to each time."""
        count, half = len(self.mixing), (self.stop - self.start) / 2
        return self._polynomials(times, count + 1) @ lobatto_integral(count) * half

    def combine(self, weights: Array) -> Array:
        """The entries, combined with each row of weights on the nodes."""
        return (weights @ self.mixing) @ self.basis

    def last(self) -> Array:
        """The entries at the end of the segment."""
        return self.mixing[-1] @ self.basis

    def samples(self) -> Array:
        """The entries at enough nodes to show whether they change, (few, entries)."""
        return self.mixing[:: max(len(self.mixing) // 7, 1)] @ self.basis

    def held(self, until: float) -> "Segment":
        """The segment after this one, in which the last entries stay as they are."""
        return Segment(self.stop, until, np.ones((2, 1)), self.last()[None], self.final)

    def reset_density(self, rate: float) -> Array:
        """``r exp(−r t)`` at the nodes: the density of the time since a reset."""
        return rate * np.exp(-rate * self.nodes)

    def shapes(self) -> Piecewise:
        """:meth:`at`, as a curve whose values are the weights on the nodes."""
        return interpolate(self.at, np.unique(self.cuts))

    def curve(self) -> Piecewise:
        """The entries, as a curve."""
        shapes = self.shapes()
        return Piecewise(shapes.edges, self.combine(shapes.coefficients))


class Staircase(Segment):
    """Entries that change only at whole times. Each row holds until the next."""

    @property
    def nodes(self) -> Array:
        """The whole times from ``start`` on."""
        return self.start + np.arange(len(self.basis))

    @property
    def cuts(self) -> Array:
        """The edges of the stairs."""
        return np.r_[self.nodes[self.nodes < self.stop], self.stop]

    def _rows(self, times: Array) -> Array:
        return np.clip(times - self.start, 0, len(self.basis) - 1).astype(int)

    def at(self, times: Array) -> Array:
        """See :meth:`Segment.at`."""
        return self.mixing[self._rows(times)]

    def summed(self, times: Array, masses: Array) -> Array:
        """See :meth:`Segment.summed`."""
        rows, count = self._rows(times), len(self.basis)
        return np.array([np.bincount(rows, each, count) for each in masses])

    def up_to(self, times: Array) -> Array:
        """See :meth:`Segment.up_to`."""
        widths = np.diff(self.nodes, append=np.inf)
        return np.clip(times[:, None] - self.nodes, 0, widths)

    def combine(self, weights: Array) -> Array:
        """See :meth:`Segment.combine`; ``mixing`` is the identity."""
        return weights @ self.basis

    def held(self, until: float) -> Segment:
        """See :meth:`Segment.held`: one long stair."""
        return Staircase.through(self.stop, until, self.last()[None], self.final)

    def samples(self) -> Array:
        """See :meth:`Segment.samples`. All rows, as a few could hide a cycle."""
        return self.basis

    def reset_density(self, rate: float) -> Array:
        """The mean of that density over each stair, ``q (1 − q)ⁿ``."""
        return -np.expm1(-rate) * np.exp(-rate * self.nodes)

    def shapes(self) -> Piecewise:
        """See :meth:`Segment.shapes`."""
        cuts = self.cuts
        return Piecewise(cuts, self.mixing[None, : len(cuts) - 1])


def extended(segments: Iterator[Segment], until: float) -> Iterator[Segment]:
    """The segments, and if they end before ``until``, one with the last entries."""
    for segment in segments:
        yield segment
    if segment.stop < until:
        yield segment.held(until)
