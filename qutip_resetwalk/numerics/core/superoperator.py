"""From a superoperator S, as a matrix of N² rows, back to operators.

    S ρ = Σ w K ρ K†

The weights w and the K are the eigenvalues and vectors of the Choi matrix, which holds
the entries of S in another order. S is completely positive if no w is negative.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..limits import require_memory
from ..linalg.arrays import EPS, Array, Sparse


def choi_matrix(superoperator: Sparse) -> Sparse:
    """``Σ w vec(K) vec(K)†``, (N², N²), where all is flattened row by row."""
    size, entries = math.isqrt(superoperator.shape[0]), superoperator.tocoo()
    (a, b), (c, d) = np.divmod(entries.row, size), np.divmod(entries.col, size)
    return sp.csr_array((entries.data, (a * size + c, b * size + d)), entries.shape)


def eigenoperators(choi: Sparse, name: str) -> tuple[Array, list[Sparse]]:
    """The w above rounding and their K, of norm 1, for the argument ``name``.

    Each block is diagonalised by itself, so that sparse operators stay sparse, and a
    slow process is not lost in the rounding of a fast one.
    """
    size, support = math.isqrt(choi.shape[0]), np.unique(choi.indices)
    if not len(support):
        return np.zeros(0), []
    choi = sp.csr_array(choi[support][:, support])
    labels = csgraph.connected_components(abs(choi), directed=False)[1]
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    require_memory(
        80.0 * float(counts.max()) ** 2,
        f"Finding the operators of the superoperator {name}",
        "Give the operators themselves",
    )
    weights, operators = [], []
    for members in np.split(order, np.cumsum(counts)[:-1]):
        block = choi[members][:, members].toarray()
        values, vectors = np.linalg.eigh(block if block.imag.any() else block.real)
        rounding = 8 * EPS * np.sqrt(len(members)) * np.abs(values).max()
        places = np.divmod(support[members], size)
        for k in np.flatnonzero(np.abs(values) > rounding)[::-1]:
            weights.append(values[k])
            operators.append(sp.csr_array((vectors[:, k], places), (size, size)))
    return np.array(weights), operators
