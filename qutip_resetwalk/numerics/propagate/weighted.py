"""``exp(t A)`` for a matrix A that keeps no trace, as when jumps are weighted.

The other propagators rely on a state that stays a state: for their ellipses, their
limits and their error figures. Here any time is a number of ticks and a fraction of
one. The fraction is a Taylor series, and the ticks go by squaring or one by one.
"""

import math

import numpy as np
import scipy.sparse as sp

from ..limits import fits, require_memory
from ..linalg.arrays import Array, Matrix, blocks
from ..routes import SECONDS, dense_seconds
from .powers import matrix_powers, require_few

# With ‖A‖ · tick ≤ 1, Taylor's series has reached rounding at this order.
_ORDER = 19

_INSTEAD = "Use a smaller model, or a fixed period as the waiting_time"


class WeightedMotion:
    """The flow of the generator ``matrix``, or with a ``tick`` the powers of a step."""

    def __init__(self, matrix: Matrix, tick: float) -> None:
        self._is_flow, self._shift = not tick, 0.0
        if self._is_flow:
            # Shifted, a classical generator has no negative entry, so nothing cancels.
            shift = -float(matrix.diagonal().min())
            matrix = plus_identity(matrix, shift)
            fastest = max(float(abs(matrix).sum(axis=0).max()), abs(shift))
            tick = 1 / max(fastest, 1e-200)
            matrix, self._shift = matrix * tick, shift * tick
        self._matrix, self.tick = matrix, tick

    def _series(self, rows: Array) -> Array:
        """``rows Aᵖ / p!`` for each order p, on a new first axis."""
        terms = [rows]
        for order in range(1, _ORDER if self._is_flow else 1):
            terms.append(terms[-1] @ self._matrix / order)
        return np.array(terms)

    def _ticked(self, matrix: Matrix, columns: Array) -> Array:
        """The columns after one tick."""
        if not self._is_flow:
            return np.asarray(matrix @ columns)
        total = columns
        for order in range(_ORDER - 1, 0, -1):
            total = columns + matrix @ total / order
        return total * math.exp(-self._shift)

    def _after_ticks(self, terms: Array, starts: Array, counts: Array) -> Array:
        """``terms @ starts`` after each of the sorted ``counts`` of ticks."""
        matrix, (size, width) = self._matrix, starts.shape
        if not isinstance(matrix, np.ndarray):
            products = counts[-1] * (_ORDER if self._is_flow else 1)
            marching = SECONDS["call"] + SECONDS["sparse"] * matrix.nnz * width
            squares = math.log2(2 + counts[-1]) * (1 + len(counts) * width / size)
            is_quicker = (_ORDER + squares) * dense_seconds(size) < products * marching
            if is_quicker and fits(32.0 * size * (size + len(counts) * width)):
                matrix = matrix.toarray()
        if isinstance(matrix, np.ndarray):
            one_tick = self._ticked(matrix, np.eye(size))
            moved = matrix_powers(one_tick, starts.T, counts).reshape(-1, size)
            return (moved @ terms.T).reshape(len(counts), width, -1)
        require_few(counts[-1], _INSTEAD)
        found = []
        for ticks in np.diff(counts, prepend=0).astype(int):
            for _ in range(ticks):
                starts = self._ticked(matrix, starts)
            found.append((terms @ starts).T)
        return np.array(found)

    def read(self, rows: Array, starts: Array, times: Array) -> Array:
        """``rows @ exp(t A) @ starts`` at each of the times, (T, rows, starts)."""
        counts, fractions = np.divmod(times / self.tick, 1)
        counts, which = np.unique(counts, return_inverse=True)
        orders, (size, width) = _ORDER if self._is_flow else 1, starts.shape
        numbers = len(rows) * (
            orders * (size + len(counts) * width) + len(times) * width
        )
        job = f"Counting from {width} states, over {len(times)} waits"
        require_memory(24.0 * numbers, job, _INSTEAD)
        terms = self._series(rows).swapaxes(0, 1).reshape(-1, size)
        series = self._after_ticks(terms, starts, counts).reshape(
            len(counts), -1, orders
        )
        weights = np.vander(fractions, orders, increasing=True)
        weights *= np.exp(-self._shift * fractions)[:, None]
        found = np.empty((len(times), width * len(rows)))
        for part in blocks(len(times), 2**20 // series[0].size):
            found[part] = np.einsum("tkp,tp->tk", series[which[part]], weights[part])
        return found.reshape(len(times), width, -1).swapaxes(1, 2)


def plus_identity(matrix: Matrix, factor: float) -> Matrix:
    """``matrix + factor · 1``, dense or sparse as the matrix is."""
    if isinstance(matrix, np.ndarray):
        return matrix + factor * np.eye(len(matrix))
    return sp.csr_array(matrix + factor * sp.eye_array(matrix.shape[0]))
