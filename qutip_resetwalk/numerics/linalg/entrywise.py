"""Sparse matrices, built and read through the arrays of their entries.

SciPy checks each matrix that it makes, and one of its operations makes several. On a
small model that takes longer than the solve. Each function here makes one at most.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .arrays import Array, Matrix, Sparse, csr

# Up to this many entries, zeros included, any dense operation beats the sparse one.
_FEW_ENTRIES = 64**2


def is_small(shape: tuple[int, ...]) -> bool:
    """Whether a matrix of that shape is better worked on dense."""
    return shape[0] * shape[1] <= _FEW_ENTRIES


def dense_if_small(matrix: Matrix) -> Matrix:
    """The form in which a few operations on the matrix are quickest."""
    if isinstance(matrix, np.ndarray) or not is_small(matrix.shape):
        return matrix
    return matrix.toarray()


def rows_of(matrix: Sparse) -> Array:
    """The row of each stored entry, whose column is in ``matrix.indices``."""
    assert matrix.format == "csr"
    pointers = matrix.indptr
    rows = np.arange(len(pointers) - 1, dtype=pointers.dtype)
    return rows.repeat(pointers[1:] - pointers[:-1])


def column_sums(matrix: Sparse) -> Array:
    """The sum of each column of a real matrix."""
    assert matrix.format == "csr"
    sums = np.bincount(matrix.indices, matrix.data, matrix.shape[1])
    return sums.astype(float, copy=False)


def from_entries(
    values: Array, rows: Array, columns: Array, shape: tuple[int, int]
) -> Sparse:
    """The matrix of those ``values`` that are not 0. The ``rows`` must be sorted."""
    if np.count_nonzero(values) < len(values):
        kept = (values != 0).nonzero()[0]
        values, rows, columns = values[kept], rows[kept], columns[kept]
    index = np.int32 if max(len(values), *shape) < 2**31 else np.int64
    pointers = rows.searchsorted(np.arange(shape[0] + 1, dtype=rows.dtype))
    return csr(values, columns.astype(index), pointers.astype(index), shape)


def compressed(matrix: Matrix) -> Sparse:
    """The matrix in CSR form."""
    if not isinstance(matrix, np.ndarray):
        return matrix.tocsr()
    if not is_small(matrix.shape) and matrix.size < 2**31 and matrix.all():
        # Every entry is stored, so their places need no search.
        height, width = matrix.shape
        columns = np.tile(np.arange(width, dtype=np.int32), height)
        pointers = width * np.arange(height + 1, dtype=np.int32)
        return csr(matrix.flatten(), columns, pointers, (height, width))
    rows, columns = (matrix != 0).nonzero()
    return from_entries(matrix[rows, columns], rows, columns, matrix.shape)


def off_diagonal(matrix: Sparse, values: Array | None = None) -> Sparse:
    """The matrix less its diagonal, with other ``values`` for its entries if given."""
    rows, values = rows_of(matrix), matrix.data if values is None else values
    values = np.where(rows == matrix.indices, 0, values)
    return from_entries(values, rows, matrix.indices, matrix.shape)


def columns_scaled(matrix: Sparse, factors: Array) -> Sparse:
    """``matrix @ diag(factors)``."""
    values = matrix.data * factors[matrix.indices]
    if values.all():
        return csr(values, matrix.indices.copy(), matrix.indptr.copy(), matrix.shape)
    return from_entries(values, rows_of(matrix), matrix.indices, matrix.shape)


def rows_scaled(matrix: Matrix, factors: Array) -> Sparse:
    """``diag(factors) @ matrix``."""
    matrix = compressed(matrix)
    rows = rows_of(matrix)
    return from_entries(matrix.data * factors[rows], rows, matrix.indices, matrix.shape)


def stacked(matrices: Sequence[Sparse]) -> Sparse:
    """The rows of all the matrices that are not 0, one below the other."""
    matrices = [each.tocsr() for each in matrices]
    values = np.concatenate([each.data for each in matrices])
    columns = np.concatenate([each.indices for each in matrices])
    lengths = np.concatenate([each.indptr[1:] - each.indptr[:-1] for each in matrices])
    rows = np.arange(len(lengths)).repeat(lengths)
    is_used = np.bincount(rows[values != 0], minlength=len(lengths)) > 0
    shape = int(is_used.sum()), matrices[0].shape[1]
    return from_entries(values, (is_used.cumsum() - 1)[rows], columns, shape)


def summed_moduli(matrices: Sequence[Sparse], shape: tuple[int, int]) -> Sparse:
    """``Σ |matrix|``, with each in the top left corner of ``shape``."""
    matrices = [each.tocsr() for each in matrices]
    values = np.abs(np.concatenate([each.data for each in matrices]))
    rows = np.concatenate([rows_of(each) for each in matrices])
    columns = np.concatenate([each.indices for each in matrices])
    order = rows.argsort(kind="stable")
    total = from_entries(values[order], rows[order], columns[order], shape)
    total.sum_duplicates()
    return total


def sandwiches(pairs: Sequence[tuple[Sparse, Sparse]]) -> Sparse:
    """``ρ → Σ A ρ B†`` on ρ row by row: ``Σ A ⊗ B̄``, (N², N²), for pairs (A, B)."""
    size = pairs[0][0].shape[0]
    index = np.int32 if size**2 < 2**31 else np.int64
    values, rows, columns = [], [], []
    for pair in pairs:
        a, b = (each.tocsr() for each in pair)
        values.append(np.outer(a.data, b.data.conj()).ravel())
        rows.append(np.add.outer(size * rows_of(a).astype(index), rows_of(b)).ravel())
        columns.append(np.add.outer(size * a.indices.astype(index), b.indices).ravel())
    data, *places = map(np.concatenate, (values, rows, columns))
    del values, rows, columns
    total = sp.csr_array((data, tuple(places)), (size**2, size**2))
    total.eliminate_zeros()
    return total
