"""The Liouvillian as a matrix of N² rows: the one place where it is assembled.

    L ρ = G ρ + ρ G† + Σ C ρ C† + Σ rates[o, n] ρ_nn σ_o          G = −i H_eff

A Hermitian ρ is *packed* into the real matrix ``Re ρ + Im ρ``. That halves the
unknowns, makes L real, and keeps ``tr(Y X)`` as the plain dot product, so that the
transpose of the packed L is its adjoint.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse
from ..linalg.entrywise import from_entries, sandwiches

SMALL = 16
"""Up to this many states, a dense L is quicker than estimating any price."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The matrices in the equation above: all dense, or all sparse.

    Attributes
    ----------
    drift : (N, N)
        G.
    operators : sequence of (N, N)
        The C.
    rates : (N + len(states), N)
        As in ``Recycling``: σ_o is the node o for o < N, and else one of ``states``.
    """

    drift: Matrix
    operators: Sequence[Matrix]
    rates: Matrix
    states: Sequence[Matrix]

    def matrix(self) -> Matrix:
        """L on ρ, flattened row by row; dense or sparse, as the terms are."""
        return self._dense() if isinstance(self.drift, np.ndarray) else self._sparse()

    def conjugate(self) -> "Terms":
        """The terms of the conjugate matrix, which is L on ρ column by column."""
        operators, states = (
            [each.conj() for each in part] for part in (self.operators, self.states)
        )
        return Terms(self.drift.conj(), operators, self.rates, states)

    def packed(self) -> Matrix:
        """L on ``Re ρ + Im ρ``, flattened row by row."""
        matrix = self.matrix()
        return self._plus_transposed(matrix.real, matrix.imag)

    def packed_moduli(self) -> Matrix:
        """For terms that are moduli: the size of all that each packed entry sums."""
        matrix = self.matrix()
        return self._plus_transposed(matrix, matrix)

    def packed_moduli_times(self, sizes: Array) -> Array:
        """``packed_moduli() @ sizes`` for dense terms, by products of N × N only."""
        size = len(self.drift)
        square = sizes.reshape(size, size)
        both = square + square.T
        half = self.drift @ both
        total = half + half.T
        for jump in self.operators:
            total += jump @ both @ jump.T
        prepared = self.rates @ both.diagonal()
        total.flat[:: size + 1] += prepared[:size]
        for state, weight in zip(self.states, prepared[size:], strict=True):
            total += weight * state
        return np.asarray(total.ravel())

    def _plus_transposed(self, first: Matrix, second: Matrix) -> Matrix:
        """The map ``Z → first Z + second Zᵀ``."""
        size = self.drift.shape[0]
        if not isinstance(first, np.ndarray):
            return first + second[:, np.arange(size**2).reshape(size, size).T.ravel()]
        shape = size**2, size, size
        total = first.reshape(shape) + second.reshape(shape).swapaxes(1, 2)
        return total.reshape(first.shape)

    def _dense(self) -> Array:
        size = len(self.drift)
        # G ρ + ρ G† has the form Σ A ρ B† too, so one product makes all of these.
        one = np.eye(size)
        left = np.array([self.drift, one, *self.operators]).reshape(-1, size**2)
        right = left[[1, 0, *range(2, len(left))]].conj()
        total = (left.T @ right).reshape((size,) * 4).swapaxes(1, 2)
        total = total.reshape(size**2, size**2)
        total[:: size + 1, :: size + 1] += self.rates[:size]
        for state, rates in zip(self.states, self.rates[size:], strict=True):
            total[:, :: size + 1] += np.outer(state, rates)
        return total

    def _sparse(self) -> Sparse:
        size = self.drift.shape[0]
        one, nodes = sp.eye_array(size, format="csr"), np.arange(size)
        pairs = [(self.drift, one), (one, self.drift)]
        total = sandwiches(pairs + [(jump, jump) for jump in self.operators])
        diagonal = from_entries(
            np.ones(size), nodes * (size + 1), nodes, (size**2, size)
        )
        states = [state.reshape(size**2, 1) for state in self.states]
        prepared = sp.hstack([diagonal, *states], format="csr")
        return sp.csr_array(total + prepared @ (self.rates @ diagonal.T))
