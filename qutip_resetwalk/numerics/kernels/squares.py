"""``Σ_a |f_a(A) v|²``, entry by entry, for many vectors v and a few polynomials f_a.

A is sparse, (N, N), and ``f_a = Σ_k factor[a, k] F_k`` in the Chebyshev polynomials of
an ellipse. The terms ``F_k(A) v`` are computed once, and serve every f_a.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..limits import fits
from ..linalg.arrays import Array, Sparse, blocks, fastest_form, multiply
from ..linalg.ellipse import Ellipse
from ..linalg.threads import for_each, thread_count
from .choice import LINE_BYTES, aligned_zeros

# Wide blocks make SciPy's products efficient, until their basis leaves the cache.
_NARROWEST, _WIDEST, _CACHE_BYTES = 8, 64, 2**24
_MOST_BYTES = 2**27
# A compiled piece of work repays its call once it has this many rows, or blocks.
_PIECE_ROWS, _PIECE_BLOCKS = 2**15, 8

# Writes the results for some vectors, or their weighted sum, to the last argument.
_Evaluate: TypeAlias = Callable[[Any, Array | None, Array], None]


class Squares:
    """The sums of squares by SciPy's products: the reference.

    ``operator`` is ``(A − center) / scale`` for the ``ellipse``. ``real`` promises that
    it, all factors and all vectors are real. Each factor has the shape
    (polynomials, terms). The vectors are the columns of an array or a CSC matrix,
    (N, k). No result depends on the number of threads.
    """

    def __init__(self, operator: Sparse, ellipse: Ellipse, real: bool) -> None:
        self._operator = fastest_form(operator)
        self._ellipse, self._real = ellipse, real

    @classmethod
    def bytes(cls, size: int, degree: int, count: int, real: bool) -> float:
        """The scratch space for ``count`` vectors."""
        vectors = min(count, _width(size, degree) * thread_count())
        return (8.0 if real else 16.0) * (degree + 6) * size * vectors

    def columns(self, factors: Sequence[Array], vectors: Any) -> Array:
        """The sum of squares for each factor and vector, (factors, N, k)."""
        size, count = vectors.shape
        found = np.empty((len(factors), count, size))
        evaluate, width = self._prepare(factors, size, count, False)
        pieces = blocks(count, width)
        for_each(
            lambda piece: evaluate(vectors[:, piece], None, found[:, piece]), pieces, 1
        )
        return found.swapaxes(1, 2)

    def summed(
        self,
        factors: Sequence[Array],
        vectors: Any,
        weights: Array,
        single: bool = False,
    ) -> Array:
        """``columns(factors, vectors) @ weights``, (factors, N), with weights (k,).

        With ``single``, single precision may be used.
        """
        size, count = vectors.shape
        evaluate, width = self._prepare(factors, size, count, single)
        pieces = blocks(count, width)

        def work(number: int) -> Array:
            found = np.empty((len(factors), 1, size))
            evaluate(vectors[:, pieces[number]], weights[pieces[number]], found)
            return found[:, 0]

        return _sum_in_order(work, len(pieces), np.zeros((len(factors), size)))

    def _prepare(
        self, factors: Sequence[Array], size: int, count: int, single: bool
    ) -> tuple[_Evaluate, int]:
        """The work on one piece of ``count`` vectors, and the width of a piece."""
        degree = max(factor.shape[1] for factor in factors)

        def evaluate(vectors: Any, weights: Array | None, out: Array) -> None:
            vectors = vectors.toarray(order="C") if sp.issparse(vectors) else vectors
            basis = self._ellipse.basis(
                lambda block: multiply(self._operator, block),
                vectors.astype(float if self._real else complex),
                degree,
            )
            for factor, found in zip(factors, out, strict=True):
                squares = _sum_of_squares(factor, basis)
                found[...] = squares.T if weights is None else squares @ weights

        return evaluate, _width(size, degree)


class CompiledSquares(Squares):
    """The same in one fused loop.

    Complex numbers become pairs of rows of a real problem. Zeros of a factor cost
    nothing, which is how its triangular form and the parity of its terms pay.
    """

    def __init__(self, operator: Sparse, ellipse: Ellipse, real: bool) -> None:
        from .squares_loops import ROWS

        self._ellipse, self._real = ellipse, real
        # Rows of equal length in a run let the processor foresee where each one ends.
        order = np.argsort(-np.diff(operator.indptr), kind="stable")
        self._places = np.argsort(order)
        # An odd number of groups keeps the terms from sharing the sets of the cache.
        self._rows = rows = ROWS * (-(-len(order) // ROWS) | 1)
        self._stride = rows if real else 2 * rows + ROWS
        matrix = operator[order][:, order]
        matrix.resize((rows, rows))
        self._matrix = self._as_real(matrix)
        self._forms: dict[Any, list[tuple[Array, Array, Array]]] = {}
        self._scratch: list[Array] = []

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_forms": {}, "_scratch": []}

    @classmethod
    def bytes(cls, size: int, degree: int, count: int, real: bool) -> float:
        """The scratch space for ``count`` vectors."""
        threads = min(thread_count(), math.ceil(count / 8))
        return float(LINE_BYTES) * (degree * (1 if real else 2) + 3) * size * threads

    def _as_real(self, matrix: Sparse) -> Sparse:
        """The matrix as it acts on real parts stacked above imaginary ones."""
        if not self._real:
            real, imag = matrix.real, matrix.imag
            matrix = sp.block_array([[real, -imag], [imag, real]], format="csr")
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def _operators(self, kind: Any, lanes: int) -> list[tuple[Array, Array, Array]]:
        """The operator by rows and by columns, as the loops read it."""
        from .squares_loops import AHEAD

        matrix = self._matrix
        if kind not in self._forms:
            is_small = max(self._stride * lanes, matrix.nnz) < 2**32
            index = np.uint32 if is_small else np.uint64
            self._forms[kind] = [
                (
                    form.indptr.astype(index),
                    np.pad(form.indices.astype(index) * index(lanes), (0, AHEAD)),
                    form.data.astype(kind),
                )
                for form in (matrix, sp.csc_array(matrix))
            ]
        return self._forms[kind]

    def _coefficients(
        self, factors: Sequence[Array], degree: int, kind: Any, lanes: int
    ) -> tuple[Array, ...]:
        """Where the rows of each factor start, and all rows as one sparse matrix."""
        padded = [np.pad(f, [(0, 0), (0, degree - f.shape[1])]) for f in factors]
        stacked = sp.vstack([self._as_real(sp.csr_array(f)) for f in padded], "csr")
        part, term = np.divmod(stacked.indices.astype(np.int64), degree)
        offsets = (term * self._stride + part * self._rows) * lanes
        by_term = np.lexsort((offsets, stacked.tocoo().row))
        return (
            np.cumsum([0] + [len(f) * (1 if self._real else 2) for f in factors]),
            stacked.indptr.astype(np.uint32),
            offsets[by_term],
            stacked.data[by_term].astype(kind),
        )

    def _prepare(
        self, factors: Sequence[Array], size: int, count: int, single: bool
    ) -> tuple[_Evaluate, int]:
        from . import squares_loops

        kind = np.dtype(np.float32 if single else float)
        lanes, degree = LINE_BYTES // kind.itemsize, max(f.shape[1] for f in factors)
        loop = functools.partial(
            squares_loops.sum_squares,
            *self._operators(kind, lanes),
            float(self._ellipse.skew),
            self._coefficients(factors, degree, kind, lanes),
        )
        ends = lanes * np.cumsum([degree * self._stride, len(factors) * self._rows])

        def evaluate(vectors: Any, weights: Array | None, out: Array) -> None:
            scratch = self._borrow(ends[1] * kind.itemsize)
            basis, sums, _ = np.split(scratch.view(kind), ends)
            sums[:], found = 0, np.ascontiguousarray(out)
            loop(
                self._entries(sp.csc_array(vectors)),
                np.array(() if weights is None else weights, dtype=float),
                basis.reshape(degree, -1),
                sums.reshape(len(factors), -1),
                self._places,
                found,
            )
            out[...] = found
            self._scratch.append(scratch)

        # Few vectors are cut finer, so that every thread has some.
        many = max(_PIECE_ROWS // size, min(_PIECE_BLOCKS, count // lanes // 10))
        # With several factors, a piece of the result is not contiguous, and is copied.
        return evaluate, lanes * max(many // len(factors), 1)

    def _entries(self, vectors: Any) -> tuple[Array, Array, Array]:
        pointers, rows = vectors.indptr.astype(np.int64), self._places[vectors.indices]
        if self._real:
            return pointers, rows, vectors.data.astype(float)
        pairs = np.c_[rows, rows + self._rows].ravel()
        return 2 * pointers, pairs, vectors.data.astype(complex).view(float)

    def _borrow(self, length: int) -> Array:
        """Scratch space from an earlier piece, as fresh pages are slow to touch."""
        with contextlib.suppress(IndexError):
            if len(scratch := self._scratch.pop()) >= length:
                return scratch
        return aligned_zeros(length, np.uint8)


def _width(size: int, degree: int) -> int:
    """The vectors in one of SciPy's products."""
    column_bytes = 8 * degree * size
    cached = min(max(_CACHE_BYTES // column_bytes // 8 * 8, _NARROWEST), _WIDEST)
    width = max(1, min(int(cached), _MOST_BYTES // column_bytes))
    while width > 1 and not fits(16 * width * column_bytes):
        width //= 2
    return width


def _sum_in_order(work: Callable[[int], Array], count: int, total: Array) -> Array:
    """Add ``work(0), work(1), …`` to ``total`` in that order, on any threads."""
    early: dict[int, Array] = {}
    lock, added = threading.Lock(), 0

    def add(number: int) -> None:
        nonlocal added, total
        term = work(number)
        with lock:
            early[number] = term
            while added in early:
                total += early.pop(added)
                added += 1

    for_each(add, range(count), least=1)
    return total


def _sum_of_squares(factor: Array, basis: Array) -> Array:
    """``Σ_a |Σ_k factor[a, k] basis[k]|²``, in pieces that stay in the cache."""
    flat = basis[: factor.shape[1]].reshape(factor.shape[1], -1)
    total = np.empty(flat.shape[1])
    for piece in blocks(len(total), max(512, 2**16 // len(flat))):
        values = factor @ flat[:, piece]
        parts = values.view(float)
        sums = np.einsum("ij,ij->j", parts, parts)
        total[piece] = sums if parts.shape == values.shape else sums[::2] + sums[1::2]
    return total.reshape(basis.shape[1:])
