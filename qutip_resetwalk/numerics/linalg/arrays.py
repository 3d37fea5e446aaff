"""Types and small operations on dense and sparse arrays.

A Hermitian matrix X is *packed* as the real matrix ``Z = Re X + Im X``. Its symmetric
and antisymmetric parts are Re X and Im X, so nothing is lost, and norms are kept.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = sp.csr_array
Matrix: TypeAlias = Array | Sparse
LinearMap: TypeAlias = Callable[[Array], Array]

EPS = float(np.finfo(float).eps)

# Beyond so many rows or entries, the checks of a sparse matrix cost next to nothing.
_UNCHECKED = 2**12


def csr(
    values: Array, columns: Array, pointers: Array, shape: tuple[int, int]
) -> Sparse:
    """The CSR matrix that holds these arrays, which must be consistent.

    SciPy's checks of them take longer than any arithmetic on a small matrix.
    """
    if max(len(values), *shape) > _UNCHECKED:
        return sp.csr_array((values, columns, pointers), shape)
    matrix = object.__new__(sp.csr_array)  # A shallow copy, in a fifth of the time.
    vars(matrix).update(vars(_blank(shape)))
    matrix.data = np.ascontiguousarray(values)
    matrix.indices = np.ascontiguousarray(columns, np.int32)
    matrix.indptr = np.ascontiguousarray(pointers, np.int32)
    return matrix


@functools.lru_cache
def _blank(shape: tuple[int, int]) -> Sparse:
    return sp.csr_array(shape)


def zero_matrix(rows: int, columns: int) -> Sparse:
    """The CSR matrix with no entries."""
    pointers = np.zeros(rows + 1, np.int32)
    return csr(np.zeros(0), np.zeros(0, np.int32), pointers, (rows, columns))


def diagonal_matrix(values: Array) -> Sparse:
    """The CSR matrix with ``values`` on its diagonal."""
    pointers = np.zeros(len(values) + 1, np.int32)
    pointers[1:] = (values != 0).cumsum()
    nodes = values.nonzero()[0].astype(np.int32)
    return csr(values[nodes], nodes, pointers, (len(values), len(values)))


def as_array(matrix: Matrix) -> Array:
    """The matrix in dense form."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def fastest_form(matrix: Sparse) -> Matrix:
    """The matrix, made dense where dense products are the quicker ones."""
    rows, columns = matrix.shape
    return matrix.toarray() if matrix.nnz > rows * columns / 16 else matrix


def multiply(matrix: Matrix, block: Array) -> Array:
    """``matrix @ block``, (m, n) by (n, …), without making a real matrix complex."""
    if np.iscomplexobj(block) and not np.iscomplexobj(matrix):
        if block.size == len(block) > 4096 and sp.issparse(matrix):
            # SciPy's loop for one column is far quicker than its loop for two.
            return matrix @ block.real + 1j * (matrix @ block.imag)
        parts = np.ascontiguousarray(block).reshape(len(block), -1).view(float)
        return (matrix @ parts).view(complex).reshape(matrix.shape[0], *block.shape[1:])
    return matrix @ block


def squared(values: Array) -> Array:
    """The squared modulus of each entry."""
    if np.iscomplexobj(values):
        return values.real**2 + values.imag**2
    return values**2


def frobenius(values: Array) -> float:
    """The root of the summed squared moduli, with less overhead than NumPy's norm."""
    return math.sqrt(np.vdot(values, values).real)


def pack(hermitian: Array) -> Array:
    """The real matrix ``Re X + Im X`` of a Hermitian X, with the same shape."""
    return hermitian.real + hermitian.imag


def unpack(packed: Array) -> Array:
    """Invert :func:`pack` on the last two axes."""
    return (0.5 + 0.5j) * packed + (0.5 - 0.5j) * packed.swapaxes(-1, -2)


def blocks(size: int, width: float) -> list[slice]:
    """Cut ``range(size)`` into slices of at most ``width`` items, and at least one."""
    step = max(1, int(width))
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def add_scaled(total: Array, factor: float, term: Array) -> None:
    """``total += factor * term`` in one pass; ``total`` must be C-contiguous."""
    axpy = blas.zaxpy if np.iscomplexobj(total) else blas.daxpy
    axpy(term.ravel(), total.ravel(), a=factor)
