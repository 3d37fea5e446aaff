"""Arithmetic in twice the working precision, from plain doubles alone.

A number is the unevaluated sum ``high + low``. The rounding error of a sum (Knuth) or
of a product (Dekker) of two doubles is itself a double, so it can be kept. Residuals
need this where the terms of an equation cancel to more digits than a double has.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, Sparse, csr, fastest_form, multiply
from .entrywise import from_entries, rows_of

# Multiplying by 2²⁷ + 1 cuts a double into two halves, whose products are exact.
_HALVING = 134217729.0


@dataclass(frozen=True, eq=False)
class Twofold:
    """The real or complex array ``high + low``."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array) -> "Twofold":
        """Doubles, exactly."""
        return cls(values, np.zeros_like(values))

    def __add__(self, other: "Twofold") -> "Twofold":
        total = self.high + other.high
        taken = total - self.high
        error = (self.high - (total - taken)) + (other.high - taken)
        return Twofold(total, error + (self.low + other.low))

    def __getitem__(self, index: Any) -> "Twofold":
        return Twofold(self.high[index], self.low[index])

    def scaled(self, factor: complex) -> "Twofold":
        """Times a power of 2, or i times one, which needs no rounding."""
        return Twofold(factor * self.high, factor * self.low)

    def times(self, factors: Array | float) -> "Twofold":
        """Times any doubles, entry by entry."""
        if np.iscomplexobj(factors):
            parts = np.asarray(factors)
            return self.times(parts.real) + self.times(parts.imag).scaled(1j)
        (a, b), (c, d) = _halves(self.high), _halves(np.asarray(factors))
        product = self.high * factors
        error = ((a * c - product) + a * d + b * c) + b * d
        return Twofold(product, error + self.low * factors)

    def dagger(self) -> "Twofold":
        """The conjugate transpose."""
        return Twofold(self.high.conj().T, self.low.conj().T)

    def rounded(self) -> Array:
        """The nearest doubles."""
        return self.high + self.low

    def trace(self, less: float = 0.0) -> float:
        """The real part of the trace, ``less`` a number, rounded once."""
        return math.fsum([*self.high.diagonal().real, *self.low.diagonal().real, -less])


def _halves(values: Array) -> tuple[Array, Array]:
    magnified = _HALVING * values
    high = magnified - (magnified - values)
    return high, values - high


def product(matrix: Sparse, x: Twofold) -> Twofold:
    """``matrix @ x`` for a block x, with 100 bits of each entry's own terms."""
    matrix = matrix.tocsr()
    rows, count = rows_of(matrix), matrix.nnz
    adder = csr(
        np.ones(count), np.arange(count), matrix.indptr, (matrix.shape[0], count)
    )
    terms = x[matrix.indices].times(matrix.data[:, None])
    high = _on_grid(terms.high, 4 * (adder @ np.abs(terms.high))[rows])
    rest = (terms.high - high) + terms.low
    return Twofold.of(adder @ high) + Twofold.of(adder @ rest)


def quick_product(matrix: Sparse, x: Array) -> Twofold:
    """``matrix @ x``, with 70 bits of the largest terms, in three ordinary products.

    Both factors are cut so that their leading parts have few bits, and all sums of
    products of those are exact (Ozaki, Ogita, Oishi and Rump).
    """
    lengths = np.diff(matrix.indptr)
    spare = 2.0 ** math.ceil(28 + math.log2(lengths.max(initial=1) + 1) / 2)
    largest, rows = np.zeros(len(lengths)), rows_of(matrix)
    np.maximum.at(largest, rows, np.abs(matrix.data))
    leading = _on_grid(matrix.data, spare * largest[rows])
    x_leading = _on_grid(x, spare * np.abs(x).max(axis=0))
    first, rest = (
        fastest_form(from_entries(values, rows, matrix.indices, matrix.shape))
        for values in (leading, matrix.data - leading)
    )
    low = multiply(first, x - x_leading) + multiply(rest, x)
    return Twofold(multiply(first, x_leading), low)


def _on_grid(values: Array, grid: Array) -> Array:
    """``values``, rounded to multiples of the last bit of ``grid``."""
    grid = (1 + 1j) * grid if np.iscomplexobj(values) else grid
    return (values + grid) - grid
