"""The modes of a Markov chain with the rates ``W[n, m]`` of m → n, by its structure.

Under a drift the generator L is far from normal, and rounding moves its eigenvalues by
as much as they are apart. In detailed balance they are also those of the symmetric
``S = p^(−1/2) L p^(1/2)``, which rounding hardly moves. Arcs that lie on no cycle make
L block triangular, so only those within each class need to be in balance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..errors import ConvergenceError
from ..tolerances import MODE_DEFECT
from .arrays import EPS, Array, Sparse, diagonal_matrix
from .leading import Eigenpairs, Operator, leading_eigenpairs
from .reversible import Reversible, reversible

# ``eigh`` leaves an eigenvalue this far below the fastest rate fewer than six digits.
_SLOW = 1e6 * EPS


def real_spectrum(rates: Sparse) -> Array | None:
    """The falling eigenvalues of L, (N,); None unless each class is in balance.

    Even the slowest have their own digits, and each closed class gives an exact 0.
    """
    label = csgraph.connected_components(rates, connection="strong")[1]
    arcs, size = rates.tocoo(), len(label)
    is_inner = label[arcs.row] == label[arcs.col]
    inner = sp.csr_array((arcs.data * is_inner, (arcs.row, arcs.col)), rates.shape)
    if (chain := reversible(inner)) is None:
        return None
    escapes = np.bincount(arcs.col, arcs.data * ~is_inner, size)
    symmetric = chain.symmetric - diagonal_matrix(escapes)
    decays = scipy.linalg.eigvalsh(-symmetric.toarray())
    closed = np.count_nonzero(np.bincount(label, escapes) == 0)
    if (decays[closed:] < _SLOW * decays[-1]).any():
        decays = _decays_without_subtraction(chain, escapes)
    decays[:closed] = 0
    return 0.0 - decays


def _decays_without_subtraction(chain: Reversible, escapes: Array) -> Array:
    """The rising eigenvalues of ``−S = G Gᵀ``: the squared singular values of G.

    State reduction gives each entry of the Cholesky factor G to full relative accuracy.
    With the rarest state first, G is a well conditioned matrix with scaled columns, and
    Jacobi's method finds even the smallest singular values of such a one.
    """
    order = np.argsort(chain.log_law)
    rates, escapes = chain.rates.toarray()[np.ix_(order, order)], escapes[order]
    factor = np.zeros_like(rates)
    for state in range(len(rates)):
        later = state + 1 + np.flatnonzero(rates[state + 1 :, state])
        outward, inward = rates[later, state], rates[state, later]
        if not (leaving := outward.sum() + escapes[state]):
            continue  # The last state of a closed class.
        factor[state, state] = np.sqrt(leaving)
        factor[later, state] = -np.sqrt(outward / leaving) * np.sqrt(inward)
        rates[np.ix_(later, later)] += np.outer(outward / leaving, inward)
        escapes[later] += escapes[state] / leaving * inward
    # Scaled columns, no singular vectors, and no small value taken for 0.
    sizes, _, _, scaling, _, failed = scipy.linalg.lapack.dgejsv(
        factor, joba=0, jobu=3, jobv=3, jobr=0, jobp=0
    )
    if failed:
        raise ConvergenceError("the slowest rates of this chain could not be resolved")
    return np.sort((sizes * scaling[0] / scaling[1]) ** 2)


def unsymmetrised(
    chain: Reversible, matrix: Sparse, values: Array, right: Array, left: Array
) -> tuple[Array, Array, float]:
    """The modes ``√p v`` and ``v / √p`` of ``matrix``, from rows v of S; and a defect.

    Where p spans many decades, they overflow, or magnify the rounding of v. The defect
    is their largest relative residual, and shows either.
    """
    with np.errstate(all="ignore"):
        roots = np.exp(chain.log_law / 2)
        lengths = np.linalg.norm(right * roots, axis=1, keepdims=True)
        right, left = right * roots / lengths, left * lengths / roots
        misfits = [
            abs(modes @ operator - values[:, None] * modes).max(axis=1)
            / abs(modes).max(axis=1)
            for modes, operator in ((right, matrix.T), (left.conj(), matrix))
        ]
    defect = np.max(misfits) / (abs(matrix).max() or 1.0)
    return right, left, float(defect) if np.isfinite(defect) else np.inf


def leading_of_chain(
    matrix: Sparse,
    chain: Reversible,
    operator: Callable[[Sparse, Array], Operator],
    count: int,
) -> Eigenpairs:
    """The leading traceless modes of ``matrix``, the generator or step of ``chain``.

    ``operator`` takes a matrix and the unit vector of its stationary mode.
    """
    links = chain.symmetric - diagonal_matrix(chain.symmetric.diagonal())
    roots = np.exp(chain.log_law / 2)
    symmetric = operator(
        sp.csr_array(links + diagonal_matrix(matrix.diagonal())),
        roots / np.linalg.norm(roots),
    )
    found = leading_eigenpairs(symmetric, symmetric, count)
    right, left, defect = unsymmetrised(
        chain, matrix, found.values, found.right, found.left
    )
    found = replace(found, right=right, left=left, defect=defect)
    if not MODE_DEFECT < defect < np.inf:
        return found
    # Across a barrier, the matrix itself has the better conditioned modes.
    even = np.full(len(roots), len(roots) ** -0.5)
    forward, backward = (operator(sp.csr_array(m), even) for m in (matrix, matrix.T))
    try:
        plain = leading_eigenpairs(forward, backward, count)
    except ConvergenceError:
        return found
    is_accurate = plain.errors.max() <= MODE_DEFECT * symmetric.scale
    return plain if is_accurate else found
