"""LU factors ``P A Q = L U`` of sparse matrices, within the limit on memory.

SuperLU learns the size of the factors only as it fills them. So unless the worst case
fits, their entries are counted first, and a matrix whose factors would not fit is
refused.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import linalg as sparse_linalg

from ..errors import TooLargeError
from ..limits import fits, require_memory
from .arrays import Array, LinearMap, Sparse
from .fill import cholesky_entries

# The entries of incomplete factors, for each entry of the matrix.
_MOST_FILL = 30


def _bytes(matrix: sp.csc_array, entries: float) -> float:
    """The peak memory of a factorisation with so many ``entries`` in L and U."""
    number = matrix.dtype.itemsize
    # SuperLU works on panels of 20 dense columns; the matrix is held in several forms.
    workspace = (20 * number + 400) * matrix.shape[0] + 8 * (number + 4) * matrix.nnz
    return float((number + 5) * entries + workspace)


@contextlib.contextmanager
def _refusing_exhaustion(job: str, instead: str) -> Iterator[None]:
    """Turn the errors by which SuperLU reports a failed allocation into a refusal."""
    try:
        yield
    except (MemoryError, RuntimeError, SystemError) as error:
        if isinstance(error, TooLargeError) or "singular" in str(error):
            raise
        raise TooLargeError(
            f"{job} needs more memory than the system gives this process. {instead}."
        ) from error


def _column_places(matrix: sp.csc_array, ordering: str) -> Array:
    """The place of each column in SuperLU's ``ordering``, (n,)."""
    # SciPy gives an ordering only with factors. Those of a matrix with this pattern and
    # a dominant diagonal, with all else dropped, cost next to nothing.
    size = matrix.shape[0]
    small = np.full(matrix.nnz, 1e-3 / size, np.float32)
    pattern = sp.csc_array((small, matrix.indices, matrix.indptr), matrix.shape)
    return sparse_linalg.spilu(
        pattern + sp.eye_array(size, dtype=np.float32, format="csc"),
        drop_tol=1.0,
        fill_factor=1,
        permc_spec=ordering,
        diag_pivot_thresh=0.0,
        panel_size=1,
        options={"SymmetricMode": ordering != "COLAMD"},
    ).perm_c.copy()


def _entries_without_pivoting(matrix: sp.csc_array) -> int:
    """A bound on the entries of L and U: twice those of the factor of ``A + Aᵀ``."""
    place, links = _column_places(matrix, "MMD_AT_PLUS_A"), matrix.tocoo()
    return 2 * cholesky_entries(len(place), place[links.row], place[links.col])


def _entries_with_pivoting(matrix: sp.csc_array) -> int:
    """A bound for any exchanges of rows: twice the entries of the factor of ``AᵀA``."""
    place, links = _column_places(matrix, "COLAMD"), matrix.tocoo()
    # AᵀA links all columns of a row. Links from the first of them give the same factor.
    first = np.full(len(place), len(place), place.dtype)
    np.minimum.at(first, links.row, place[links.col])
    return 2 * cholesky_entries(len(place), first[links.row], place[links.col])


def sparse_lu(matrix: Sparse, job: str, instead: str) -> sparse_linalg.SuperLU:
    """The exact factors of a real or complex (n, n) matrix, with partial pivoting.

    If they do not fit, a ``TooLargeError`` names ``job`` and advises ``instead``, as in
    ``require_memory``. An exactly singular matrix gives SciPy's ``RuntimeError``.
    """
    with _refusing_exhaustion(job, instead):
        columns = sp.csc_array(matrix)
        if not fits(_bytes(columns, columns.shape[0] ** 2)):
            require_memory(_bytes(columns, columns.nnz), job, instead)
            entries = _entries_with_pivoting(columns)
            require_memory(_bytes(columns, entries), job, instead)
        return sparse_linalg.splu(columns)


def approximate_inverse(
    matrix: Sparse,
    job: str = "the sparse LU factorisation",
    instead: str = "Use a smaller system",
) -> LinearMap:
    """The map ``b → A⁻¹ b`` of an (n, n) M-matrix, which needs no pivoting.

    It is exact unless the factors would have over 30 times the entries of A; then they
    are incomplete, and serve as a preconditioner. ``job`` and ``instead`` are as in
    :func:`sparse_lu`.
    """
    size = matrix.shape[0]
    if size <= 3000 and matrix.nnz > 6 * size and fits(16 * size**2):
        dense = scipy.linalg.lu_factor(matrix.toarray(), overwrite_a=True)
        return lambda b: scipy.linalg.lu_solve(dense, b, check_finite=False)
    with _refusing_exhaustion(job, instead):
        columns = sp.csc_array(matrix)
        fill: float = _MOST_FILL
        drop_rule = "basic,area"
        # SuperLU reserves address space for `fill` times the matrix in L, and in U too.
        if not fits(_bytes(columns, 2 * fill * columns.nnz)):
            require_memory(_bytes(columns, columns.nnz), job, instead)
            needed = _entries_without_pivoting(columns) / columns.nnz
            entries = min(needed, fill) * columns.nnz
            require_memory(_bytes(columns, entries), job, instead)
            if needed <= fill:
                # Reserve no more than that, and drop nothing.
                fill, drop_rule = max(0.7 * needed, 2), "basic"
        return sparse_linalg.spilu(
            columns,
            drop_tol=0.0,
            fill_factor=fill,
            drop_rule=drop_rule,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        ).solve
