"""The stationary states of a small model along a whole axis of reset rates or periods.

With ``L v_j = λ_j v_j`` between resets, and the reset state ``σ = Σ c_j v_j``,

    ρ = Σ c_j v_j r / (r − λ_j)                    at the rate r
    ρ = Σ c_j v_j (exp(λ_j T) − 1) / (λ_j T)       at the period T

so one decomposition of L serves every point. Resets that depend on the state give
``(L + r B) ρ = 0`` instead, where one assembly of L and B serves every rate.

Matrices are packed and flattened, with n = N² entries, and there are k points. Each
error bounds the trace norm, so it holds for coherences as for populations.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..core.generator import Generator
from ..core.process import Process
from ..core.recycling import Recycling
from ..linalg.arrays import EPS, Array, pack


@dataclass(frozen=True, eq=False)
class States:
    """``packed`` states (n, k), with their ``errors`` and ``residuals`` (k,).

    An error is infinite or NaN where the method has found nothing.
    """

    packed: Array
    errors: Array
    residuals: Array


@dataclass(frozen=True, eq=False)
class Liouvillian:
    """A dense ``matrix`` (n, n), and the ``moduli`` of the terms in each entry."""

    matrix: Array
    moduli: Array

    @classmethod
    def of(cls, generator: Generator) -> "Liouvillian":
        """The packed L of a generator."""
        terms, moduli = generator.terms(dense=True), generator.moduli(dense=True)
        return cls(np.asarray(terms.packed()), np.asarray(moduli.packed_moduli()))

    @classmethod
    def of_resets(cls, process: Process, rates: Array) -> "Liouvillian":
        """What the resets alone add to L, at these rates of the nodes."""
        no_jumps = Recycling(sp.csr_array((process.size, process.size)))
        still = Generator(process.free.hamiltonian, 0.0, no_jumps)
        resets = process.resets.at_rates(rates)
        return cls.of(replace(process, free=still, resets=resets).generator)

    def rounding(self, columns: Array) -> Array:
        """What rounding, in L and in the product, can do to each entry of ``L x``."""
        return 2 * EPS * (self.moduli @ np.abs(columns))


class RateModes:
    """The eigenmodes of L, and the ``source`` σ as their sum.

    Near an exceptional point the modes are nearly parallel, and the errors say so.
    """

    def __init__(self, free: Liouvillian, source: Array) -> None:
        self._free, self._source = free, pack(source).reshape(-1, 1)
        values, self._vectors = np.linalg.eig(free.matrix)
        self._values = (values - np.maximum(values.real, 0))[:, None]  # None grows.
        self._inverse = np.linalg.inv(self._vectors)
        self._weights = self._inverse @ self._source

    def at_rates(self, rates: Array) -> States:
        """``r (r − L)⁻¹ σ``. In the trace norm, ``‖(r − L)⁻¹‖ = 1 / r``."""
        free, gaps = self._free, rates - self._values

        def residual_of(x: Array) -> Array:
            return rates * (self._source - x) + free.matrix @ x

        x = (self._vectors @ (rates * self._weights / gaps)).real
        for _ in range(2):  # Refinement, which gives small entries their own digits.
            x = x + (self._vectors @ (self._inverse @ residual_of(x) / gaps)).real
        residual = np.abs(residual_of(x))
        rounding = free.rounding(x) + 2 * EPS * rates * (abs(self._source) + abs(x))
        errors = _trace_norms(residual + rounding) / rates
        return States(x, errors, residual.max(axis=0) / (free.moduli.max() + rates))

    def at_periods(self, periods: Array) -> States:
        """``∫ exp(t L) σ dt / T`` over one period T.

        No evolution increases the trace norm, so the defect ``L v − λ v`` of a mode
        adds to the error only for as long as that mode lives.
        """
        values, vectors, weights = self._values, self._vectors, self._weights
        phases = values * periods
        means = np.where(np.abs(phases) < EPS, 1, np.expm1(phases) / phases)
        x = (vectors @ (weights * means)).real
        defects = np.abs(self._free.matrix @ vectors - vectors * values.T)
        defects = _trace_norms(defects + self._free.rounding(vectors))
        lives = np.minimum(periods / 2, 1 / np.abs(values.real))
        missed = np.abs(vectors @ weights - self._source)
        missed += 4 * EPS * np.abs(vectors) @ np.abs(weights)
        errors = _trace_norms(missed) + defects @ (np.abs(weights) * lives)
        return States(x, errors, np.abs(x[:: math.isqrt(len(x)) + 1].sum(axis=0) - 1))


def null_vectors(free: Liouvillian, resets: Liouvillian, rates: Array) -> States:
    """The solutions of ``(L + r B) ρ = 0`` with ``tr ρ = 1``, by an inverse each.

    Where there are several, the matrix is singular, and the error says so.
    """
    count = len(free.matrix)
    trace = np.eye(math.isqrt(count)).ravel()
    states = np.zeros((count, len(rates)))
    errors, residuals = np.full((2, len(rates)), np.inf)
    for point, rate in enumerate(rates):
        matrix = free.matrix + rate * resets.matrix
        moduli = free.moduli + rate * resets.moduli
        scale = moduli.max()
        # The equations of the populations sum to 0 = 0, so one makes way for the trace.
        matrix[0] = moduli[0] = scale * trace
        factors, pivots, is_singular = lapack.dgetrf(matrix)
        if is_singular:
            continue
        inverse = lapack.dgetri(factors, pivots, lwork=32 * count)[0]
        x = scale * inverse[:, 0]
        x += x - inverse @ (matrix @ x)
        residual = matrix @ x
        residual[0] -= scale
        # The last term reaches every entry, so it finds a second stationary state.
        rounding = 2 * EPS * (moduli @ np.abs(x) + scale / count)
        errors[point] = _trace_norms(np.abs(inverse) @ (np.abs(residual) + rounding))
        states[:, point], residuals[point] = x, np.abs(residual).max() / scale
    return States(states, errors, residuals)


def _trace_norms(columns: Array) -> Array:
    """A bound on the trace norm of each packed column: ``‖X‖₁ ≤ √N ‖X‖₂``."""
    return np.asarray(len(columns) ** 0.25 * np.linalg.norm(columns, axis=0))
