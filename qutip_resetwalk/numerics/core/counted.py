"""Jumps that are counted, each with a weight: ``J[f] = Σ_k f(w_k) C_k · C_k†``.

With ``f(w) = w`` and ``w²`` this gives the moments of the count, and with
``f(w) = exp(s w) − 1`` what tilting adds to L. So the factors may have either sign.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, LinearMap, Matrix, Sparse, zero_matrix
from .liouvillian import Terms
from .recycling import Recycling


@dataclass(frozen=True, eq=False)
class Weighted:
    """``ρ → Σ factors[k] C_k ρ C_k†``, beside a ``recycling`` with signed rates."""

    recycling: Recycling
    operators: Sequence[Sparse]
    factors: Sequence[float]

    def rate(self) -> Array:
        """The observable ``J† 1``: (N,) if it is diagonal by its form, else (N, N)."""
        total = self.recycling.totals
        if not self.operators:
            return total
        return self.on_observable(np.eye(len(total)))

    def on_observable(self, y: Matrix) -> Array:
        """``J† y`` for a Hermitian y, in the same two forms."""
        total = self.recycling.expectations(y) @ self.recycling.rates
        if not self.operators:
            return total
        total = np.diag(total).astype(complex)
        for factor, jump in zip(self.factors, self.operators, strict=True):
            total += factor * (jump.conj().T @ (y @ jump))
        return total

    def packed(self, *, dense: bool) -> Matrix:
        """J, as a matrix on packed matrices."""
        recycling, size = self.recycling, self.recycling.size

        def form(matrix: Sparse) -> Matrix:
            return matrix.toarray() if dense else matrix

        nothing = form(zero_matrix(size, size))
        states = [each.dense() if dense else each.sparse() for each in recycling.states]
        total = Terms(
            nothing + 0j * nothing, [], form(recycling.rates), states
        ).packed()
        for factor, jump in zip(self.factors, self.operators, strict=True):
            if factor:
                total = (
                    total + factor * Terms(nothing, [form(jump)], nothing, []).packed()
                )
        return total


@dataclass(frozen=True, eq=False)
class Counted:
    """The counted jumps of a walk on ``size`` nodes.

    Those of a step or of a reset are all here, if need be with the weight 0.

    Attributes
    ----------
    recyclings
        Pairs of jumps ``|φ⟩⟨n|`` and their weights: one, or one for each stored rate.
    operators
        Pairs of any other jump operator and its weight.
    """

    size: int
    recyclings: Sequence[tuple[Recycling, Array | float]]
    operators: Sequence[tuple[Sparse, float]]

    def __add__(self, other: "Counted") -> "Counted":
        recyclings = [*self.recyclings, *other.recyclings]
        return Counted(self.size, recyclings, [*self.operators, *other.operators])

    @cached_property
    def weights(self) -> Array:
        """The different weights, in rising order."""
        parts = [np.ravel(w) for _, w in (*self.recyclings, *self.operators)]
        return np.unique(np.concatenate([np.zeros(0), *parts]))

    def with_weight(self, weight: float) -> Weighted:
        """The jumps that have just this weight, each with the factor 1."""
        return self.weighted(lambda weights: 1.0 * (weights == weight))

    def weighted(self, function: LinearMap) -> Weighted:
        """``J[function]``."""
        parts = [Recycling(sp.csr_array((self.size, self.size)))]
        for recycling, weights in self.recyclings:
            rates = recycling.rates.copy()
            rates.data = rates.data * function(np.asarray(weights, dtype=float))
            parts.append(Recycling(rates, recycling.states))
        return Weighted(
            reduce(Recycling.__add__, parts),
            [jump for jump, _ in self.operators],
            [float(function(np.array(weight))) for _, weight in self.operators],
        )
