"""One term of a Chebyshev recurrence in the map ``C X = −i (M X − X M†)``.

X is Hermitian, (N, N), and packed as the real matrix ``Z = Re X + Im X``. With the
sparse matrix ``M = A + iB``, the map is

    C Z = Zᵀ Aᵀ − A Zᵀ + B Z + Z Bᵀ

The diagonal d of B is kept apart, as it only multiplies ``Z_ab`` by ``d_a + d_b``.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import (
    Array,
    Sparse,
    add_scaled,
    blocks,
    diagonal_matrix,
    fastest_form,
)
from ..linalg.threads import for_each
from ..routes import product_seconds
from .choice import aligned_zeros, use_compiled


class Commutator:
    """The term by SciPy's products: the reference. ``operator`` is M, (N, N)."""

    def __init__(self, operator: Sparse) -> None:
        size = operator.shape[0]
        real, imag, self._diagonal = _parts(operator)
        self._blocks = blocks(size, size if size <= 256 else 32)
        self._real, self._imag = (
            (whole := fastest_form(part), [whole[block] for block in self._blocks])
            for part in (real, imag)
        )
        self._is_complex = bool(imag.nnz)
        # The factors d_a + d_b are kept only where they take little room.
        self._factors = (
            self._factors_of(slice(None)) if len(self._blocks) == 1 else None
        )

    def _factors_of(self, block: slice) -> Array:
        return self._diagonal[:, None] + self._diagonal[block]

    def advance(
        self,
        current: Array,
        previous: Array,
        weight: float,
        total: Array | None = None,
        share: float = 0.0,
    ) -> float:
        """Overwrite ``previous`` with ``C current − weight previous``.

        Also add ``share * current`` to ``total``, and return the Frobenius norm of
        ``current``. All three are C-contiguous doubles, (N, N); ``previous`` must be
        finite even where ``weight`` is 0. The sum lags by a term, so that the caller
        can first add the rest of its own map to the new one.
        """

        def columns(number: int) -> None:
            block, (whole, rows) = self._blocks[number], self._real
            piece = whole @ np.ascontiguousarray(current[block].T)
            factors = (
                self._factors_of(block) if self._factors is None else self._factors
            )
            piece -= factors * current[:, block]
            add_scaled(piece, weight, previous[:, block])
            np.subtract((rows[number] @ current).T, piece, out=previous[:, block])

        def imaginary_part(number: int) -> None:
            block, (whole, rows) = self._blocks[number], self._imag
            previous[block] += rows[number] @ current
            previous[block] += (whole @ np.ascontiguousarray(current[block].T)).T

        for_each(columns, range(len(self._blocks)))
        if self._is_complex:
            for_each(imaginary_part, range(len(self._blocks)))
        if total is not None:
            add_scaled(total, share, current)
        return float(np.linalg.norm(current))


class CompiledCommutator(Commutator):
    """The same in two fused sweeps over panels that stay in the cache."""

    def __init__(self, operator: Sparse) -> None:
        from .commutator_loops import TILE, WIDTH

        size = operator.shape[0]
        real, imag, self._diagonal = _parts(operator)
        self._is_complex = bool(imag.nnz)
        self._blocks = blocks(size, WIDTH)
        padded = TILE * (-(-size // TILE) | 1)  # Odd, to use all sets of the cache.
        self._lengths = 2 * size * WIDTH, padded * WIDTH
        self._scratch: list[list[Array]] = []

        def joined(*halves: Sparse) -> tuple[Array, Array, Array]:
            matrix = sp.hstack(halves, format="csr")
            matrix.resize((padded, 2 * size))
            offsets = matrix.indices.astype(np.uint32) * np.uint32(WIDTH)
            return matrix.indptr.astype(np.uint32), offsets, matrix.data

        self._on_columns, self._on_rows = joined(-real, imag), joined(imag, real)

    def advance(
        self,
        current: Array,
        previous: Array,
        weight: float,
        total: Array | None = None,
        share: float = 0.0,
    ) -> float:
        """See :meth:`Commutator.advance`."""
        from .commutator_loops import add_rows, set_columns

        if total is None:
            total, share = previous, 0.0
        # The loops check nothing themselves.
        for array in current, previous, total:
            assert array.shape == (len(self._diagonal),) * 2
            assert array.flags.c_contiguous
            assert array.dtype == float

        def sweep(loop: Any, matrix: Any, *arguments: Any) -> list[Any]:
            found = [None] * len(self._blocks)

            def work(number: int) -> None:
                try:
                    scratch = self._scratch.pop()
                except IndexError:
                    scratch = [aligned_zeros(length) for length in self._lengths]
                first = self._blocks[number].start
                found[number] = loop(
                    matrix, self._is_complex, current, first, *arguments, *scratch
                )
                self._scratch.append(scratch)

            for_each(work, range(len(found)))
            return found

        sweep(set_columns, self._on_columns, float(weight), previous)
        rest = self._diagonal, previous, float(share), total
        return math.sqrt(sum(sweep(add_rows, self._on_rows, *rest)))


def commutator(operator: Sparse, terms: float) -> Commutator:
    """The plain or the compiled form, whichever is quicker for so many ``terms``."""
    size = operator.shape[0]
    seconds = 3 * size * product_seconds(operator.nnz, size) * terms
    # No loop of ours beats BLAS on a matrix that is nearly full.
    compiled = use_compiled(seconds if operator.nnz < size**2 / 4 else 0.0)
    return CompiledCommutator(operator) if compiled else Commutator(operator)


def _parts(operator: Sparse) -> tuple[Sparse, Sparse, Array]:
    """A, then B without its diagonal, and that diagonal."""
    real, imag = (part.astype(float) for part in (operator.real, operator.imag))
    diagonal = imag.diagonal()
    imag = imag - diagonal_matrix(diagonal)
    real.eliminate_zeros()
    imag.eliminate_zeros()
    return real, imag, diagonal
