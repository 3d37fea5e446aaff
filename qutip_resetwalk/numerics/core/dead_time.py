"""The time D that a reset takes, during which nothing is detected or lost.

The moments of a search need only ``E[D]`` and ``E[D²]``, given the node on which the
reset finds the walker. That node also tells how long the attempt has lasted, so a dead
time by node is correlated with that length.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from .laws import Law


@dataclass(frozen=True, eq=False)
class DeadTime:
    """A ``fixed`` time; or a draw from a ``law``; or one time ``by_node``, (N,)."""

    fixed: float = 0.0
    law: Law | None = None
    by_node: Array | None = None

    def __bool__(self) -> bool:
        return bool(self.fixed) or self.varies

    @property
    def varies(self) -> bool:
        """Whether it differs from one reset to another."""
        return self.law is not None or self.by_node is not None

    @property
    def mean(self) -> Array | float:
        """``E[D]``: one number, or one for each node."""
        if self.by_node is not None:
            return self.by_node
        return self.fixed if self.law is None else self.law.mean

    @property
    def square(self) -> Array | float:
        """``E[D²]``, likewise. That of a law may be infinite."""
        return self.mean * self.mean if self.law is None else self.law.second_moment

    @property
    def longest(self) -> float:
        """The largest ``E[D]`` of any node."""
        return float(np.max(self.mean))

    @property
    def law_error(self) -> float:
        """The relative error of ``E[D]``."""
        return 0.0 if self.law is None else self.law.error

    def error(self, error: float, resets: float, mean: float) -> float:
        """The relative error of a ``mean`` time, from that of the search itself.

        The chance that a reset finds the walker on a node has an absolute error, which
        the longest return magnifies at each of the ``resets``.
        """
        if self.by_node is not None and 0 < mean < np.inf:
            return error * max(self.longest * resets / mean, 1.0)
        return error + self.law_error

    def draw(self, rng: np.random.Generator, nodes: Array) -> Array | float:
        """The dead times of walkers that resets find on ``nodes``."""
        if self.by_node is not None:
            return np.asarray(self.by_node[nodes])
        return self.fixed if self.law is None else self.law.draw(rng, len(nodes))
