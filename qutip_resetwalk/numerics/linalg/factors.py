"""LU factors of sparse matrices, as maps ``b → A⁻¹ b``."""

import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import linalg as sparse_linalg

from ..limits import fits
from .arrays import LinearMap, Sparse


def approximate_inverse(matrix: Sparse) -> LinearMap:
    """The inverse of an M-matrix by LU: exact unless the factors fill in too much."""
    size = matrix.shape[0]
    if size <= 3000 and matrix.nnz > 6 * size and fits(16 * size**2):
        dense = scipy.linalg.lu_factor(matrix.toarray(), overwrite_a=True)
        return lambda b: scipy.linalg.lu_solve(dense, b, check_finite=False)
    factors = sparse_linalg.spilu(
        sp.csc_array(matrix),
        drop_tol=0.0,
        fill_factor=30,
        drop_rule="basic,area",
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return factors.solve
