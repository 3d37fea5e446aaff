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

# An entry this far below the terms that sum to it has cancelled.
_ENTRY_ROUNDING = 8 * EPS
# A negative rate below this share of the largest entry of L is its rounding.
_NEGATIVE = 1e-13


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


def lindblad_form(
    liouvillian: Sparse, name: str, error: float = 0.0
) -> tuple[Sparse, list[Sparse], list[Sparse]]:
    """H, the C and the K of ``L = −i [H, ·] + Σ D[C] − Σ D[K]``.

    L must keep the trace, and keep matrices Hermitian. It has Lindblad form if there
    are no K. Its Choi matrix is ``|G⟩⟨1| + |1⟩⟨G| + Σ ± |C⟩⟨C|``, where G is
    ``−i H_eff``. So a map that takes the identity to 0 leaves only the operators.

    Negative rates that an ``error`` of that size in the entries explains are left out.
    """
    size, choi = math.isqrt(liouvillian.shape[0]), choi_matrix(liouvillian)
    choi = sp.csr_array((choi + choi.conj().T) / 2)
    one = sp.eye_array(size, format="csr")
    # C → C − C₀₀ is such a map, and unlike C → C − tr C / N it keeps L sparse.
    first = one.reshape(size**2, 1) @ sp.eye_array(1, size**2)
    gauge, moduli = (sp.eye_array(size**2) + sign * first for sign in (-1, 1))
    noise = sp.csr_array(_ENTRY_ROUNDING * (moduli @ abs(choi) @ moduli.T))
    rest = _significant(gauge @ choi @ gauge.T, noise)
    least = -max(_NEGATIVE * abs(choi).max(), size * error)
    # The rates at which the entries of ρ fade were differences before they came here.
    fading = _ENTRY_ROUNDING * np.abs(liouvillian.diagonal().real).max()

    signs, operators = [], []
    for weight, unit in zip(*eigenoperators(rest, name), strict=True):
        flat = abs(unit).reshape(1, size**2)
        rounding = (flat @ noise @ flat.T).sum() + fading * abs(unit).trace() ** 2
        if weight < least or weight > rounding:
            # A constant in C only shifts H. The median is the one that C mostly has.
            levels = unit.diagonal()
            constant = np.median(levels.real) + 1j * np.median(levels.imag)
            shifted = _significant(unit - constant * one, _ENTRY_ROUNDING * abs(unit))
            signs.append(np.sign(weight))
            operators.append(np.sqrt(abs(weight)) * shifted)

    drift = sp.csr_array(choi[:, [0]].reshape(size, size))
    terms = abs(drift)
    for sign, each in zip(signs, operators, strict=True):
        drift = drift - sign * np.conj(each[0, 0]) * each
        terms = terms + abs(each[0, 0]) * abs(each)
    energy = _significant(0.5j * (drift - drift.conj().T), _ENTRY_ROUNDING * terms)
    energy = (energy + energy.conj().T) / 2 - energy.diagonal().real.mean() * one
    positive, negative = (
        [each for sign, each in zip(signs, operators, strict=True) if sign == wanted]
        for wanted in (1, -1)
    )
    return sp.csr_array(energy), positive, negative


def _significant(matrix: Sparse, noise: Sparse) -> Sparse:
    """The matrix, without the entries that are no larger than their ``noise``."""
    kept = sp.csr_array(matrix.multiply((abs(matrix) - noise) > 0))
    kept.eliminate_zeros()
    return kept
