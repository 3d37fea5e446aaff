"""A stretch of the evolution as a polynomial in time.

A stream of steps is all that the renewal equations know of the walk. It starts at 0 and
has no gaps. Where it ends early, the walk has settled and its last entries hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..linalg.piecewise import lobatto, lobatto_integral


@dataclass(frozen=True)
class Step:
    """The entries on ``[start, stop]``; at :attr:`nodes`, ``mixing @ basis``.

    ``final`` is the state at ``stop``, in the propagator's own representation.
    """

    start: float
    stop: float
    mixing: Array
    basis: Array
    final: Array

    @classmethod
    def through(cls, start: float, stop: float, values: Array, final: Array) -> "Step":
        """The step with a row of ``values`` at each node."""
        return cls(start, stop, np.eye(len(values)), values, final)

    @property
    def nodes(self) -> Array:
        """The Chebyshev points of the step."""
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
        """The entries at the end of the step."""
        return self.mixing[-1] @ self.basis


def extended(steps: Iterator[Step], until: float) -> Iterator[Step]:
    """The steps, and if they end before ``until``, one that holds the last entries."""
    for step in steps:
        yield step
    if step.stop < until:
        yield Step(step.stop, until, np.ones((2, 1)), step.last()[None], step.final)
