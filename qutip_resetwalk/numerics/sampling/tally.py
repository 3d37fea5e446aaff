"""Sums over trajectories, from which means and standard errors follow."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import EPS, Array, Matrix, Sparse


def selector(labels: Array, count: int) -> Sparse:
    """The matrix with a 1 in column ``labels[i]`` of each row i."""
    rows = len(labels)
    return sp.csr_array(
        (np.ones(rows), labels, np.arange(rows + 1)), shape=(rows, count)
    )


def accumulate(total: Array, labels: Array, rows: Array) -> None:
    """Add each row to ``total[label]``."""
    present, compact = np.unique(labels, return_inverse=True)
    if len(present) > 16:
        total[present] += selector(compact, len(present)).T @ rows
    else:
        total[present] += (compact == np.arange(len(present))[:, None]) @ rows


@dataclass(frozen=True)
class Tally:
    """Sums and sums of squares in each slot: of the nodes, then of groups of nodes.

    Groups are tallied too because the nodes of one trajectory are correlated.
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
        """Tally rows of occupations, each labelled with its slot."""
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
        """The mean and its standard error, which is NaN for a single trajectory."""
        total, squares = (
            part if isinstance(part, np.ndarray) else part.toarray()
            for part in self.sums[2 * pooled : 2 * pooled + 2]
        )
        mean = total / self.count
        spread = squares - total * mean
        spread[spread < 256 * EPS * squares] = 0
        spread /= self.count * (self.count - 1) or np.nan
        return mean, np.sqrt(spread, out=spread)
