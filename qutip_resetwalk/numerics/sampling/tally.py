"""The mean ``m = Σx / n`` of n trajectories, and its standard error.

    stderr² = (Σx² − n m²) / (n (n − 1))

Only the two sums are kept, so tallies add, and memory does not grow with n.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import EPS, Array, Matrix, Sparse


def selector(labels: Array, count: int) -> Sparse:
    """The sparse matrix, (len(labels), count), with a 1 at each ``[i, labels[i]]``."""
    rows = len(labels)
    return sp.csr_array(
        (np.ones(rows), labels, np.arange(rows + 1)), shape=(rows, count)
    )


def accumulate(total: Array, labels: Array, rows: Array) -> None:
    """``total[labels[i]] += rows[i]`` for each i, where labels may repeat."""
    present, compact = np.unique(labels, return_inverse=True)
    if len(present) > 16:
        total[present] += selector(compact, len(present)).T @ rows
    else:
        total[present] += (compact == np.arange(len(present))[:, None]) @ rows


@dataclass(frozen=True)
class Tally:
    """The sums over ``count`` trajectories, for each *slot*, such as an output time.

    ``sums`` holds Σx and Σx² of the nodes and any observables, (slots, N + K), and then
    those of the means over groups of nodes, (slots, groups). Groups need their own,
    because the nodes of one trajectory are correlated. ``events`` holds each
    trajectory's jumps, if kept.
    """

    count: int
    sums: list[Matrix]
    events: list[Array] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        count: int,
        chunks: Iterable[tuple[Array, Matrix]],
        slots: int,
        pool: Matrix,
    ) -> "Tally":
        """Tally ``chunks`` of slots, (k,), and rows, (k, N + K).

        ``pool``, (N + K, groups), takes a row to its mean occupation in each group.
        """
        sums: list[Matrix] = []
        for labels, rows in chunks:
            pooled = rows @ (sp.csr_array(pool) if sp.issparse(rows) else pool)
            parts = [rows, rows * rows, pooled, pooled * pooled]
            if sp.issparse(rows):
                # Classical walkers come in one chunk, and visit few of many nodes.
                spread = sp.csr_array(selector(labels, slots).T)
                return cls(count, [spread @ part for part in parts])
            sums = sums or [np.zeros((slots, part.shape[1])) for part in parts]
            for total, part in zip(sums, parts, strict=True):
                accumulate(total, labels, part)
        return cls(count, sums)

    def __add__(self, other: "Tally") -> "Tally":
        sums = [a + b for a, b in zip(self.sums, other.sums, strict=True)]
        return Tally(self.count + other.count, sums, self.events + other.events)

    def estimate(self, *, pooled: bool = False) -> tuple[Array, Array]:
        """The mean and its standard error, each (slots, N + K), or (slots, groups).

        The error is NaN for a single trajectory.
        """
        total, squares = (
            part if isinstance(part, np.ndarray) else part.toarray()
            for part in self.sums[2 * pooled : 2 * pooled + 2]
        )
        mean = total / self.count
        spread = squares - total * mean
        # Trajectories that are all alike must have the error 0, and not rounding.
        spread[spread < 256 * EPS * squares] = 0
        spread /= self.count * (self.count - 1) or np.nan
        return mean, np.sqrt(spread, out=spread)
