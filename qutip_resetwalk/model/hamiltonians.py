"""The Hamiltonians that a walk can have."""

from functools import partial
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.core.hamiltonian import Hamiltonian
from ..numerics.linalg.arrays import Matrix, Sparse, diagonal_matrix
from ..numerics.linalg.entrywise import (
    column_sums,
    compressed,
    dense_if_small,
    is_small,
    off_diagonal,
    rows_of,
)
from .checks import choice, shown
from .network import Network

# A product of a few operators is Hermitian to this, relative to its largest entry.
HERMITIAN = 1e-12


def _adjacency(network: Network) -> Sparse:
    return network.edges


def _laplacian(network: Network) -> Sparse:
    between = off_diagonal(network.edges)
    return diagonal_matrix(column_sums(between)) - between


def _normalized_laplacian(network: Network) -> Sparse:
    matrix, strength = _laplacian(network), column_sums(network.edges)
    rows, root = rows_of(matrix), np.sqrt(strength)
    diagonal = rows == matrix.indices
    matrix.data /= np.where(diagonal, strength[rows], root[rows] * root[matrix.indices])
    return matrix


_NAMED = {
    "normalized_laplacian": (_normalized_laplacian, (0.0, 2.0)),
    "laplacian": (_laplacian, None),
    "adjacency": (_adjacency, None),
}


def to_sparse(operator: qutip.Qobj) -> Sparse:
    """A copy of the entries of a ``Qobj``, with none tidied away."""
    return compressed(entries_of(operator))


def to_data(matrix: Sparse) -> qutip.data.CSR:
    """A copy of a sparse matrix for a ``Qobj``, without SciPy's old ``csr_matrix``."""
    rows = sp.csr_array(matrix, dtype=complex)
    return qutip.data.CSR((rows.data, rows.indices, rows.indptr), shape=rows.shape)


def make_hamiltonian(given: Any, network: Network) -> Hamiltonian:
    """Check the argument ``hamiltonian``."""
    if isinstance(given, str):
        build, bounds = _NAMED[choice("hamiltonian", given, _NAMED)]
        return Hamiltonian(partial(build, network), bounds)
    if not is_matrix(given):
        raise TypeError(
            f"hamiltonian must be one of {list(_NAMED)}, a Qobj, a QobjEvo, or a SciPy "
            f"or NumPy matrix, not {shown(given)}"
        )
    matrix = hermitian("hamiltonian", given, len(network))
    return Hamiltonian(matrix.tocsr)


def is_matrix(given: Any) -> bool:
    """Whether ``given`` is a ``Qobj``, or a SciPy or NumPy array of numbers."""
    is_array = sp.issparse(given) or isinstance(given, np.ndarray)
    return isinstance(given, qutip.Qobj) or (is_array and given.dtype.kind in "biufc")


def operator(name: str, given: Any, size: int) -> Sparse:
    """Check an operator on ``size`` nodes; it is made real where it can be."""
    return compressed(_checked(name, given, size))


def entries_of(given: Any) -> Matrix:
    """A copy of the entries of a matrix; dense, if it is given so or is small."""
    if isinstance(given, qutip.Qobj):
        if isinstance(given.data, qutip.data.Dense) or is_small(given.shape):
            return np.asarray(given.full())
        # Its default is the SciPy class that this release of QuTiP uses.
        return sp.csr_array(given.to("csr").data_as())
    if sp.issparse(given):
        return sp.csr_array(given, dtype=complex, copy=True)
    return np.array(given, dtype=complex)


def _checked(name: str, given: Any, size: int) -> Matrix:
    """:func:`operator`, in the form of :func:`entries_of`."""
    if not is_matrix(given):
        raise TypeError(f"{name} must be a Qobj or a matrix, not {shown(given)}")
    if getattr(given, "issuper", False):
        raise ValueError(f"{name} must be an operator, not a superoperator")
    if given.shape != (size, size):
        raise ValueError(
            f"{name} must have the shape {(size, size)}, not {given.shape}"
        )
    return finite_entries(name, given)


def finite_entries(name: str, given: Any) -> Matrix:
    """:func:`entries_of` the argument ``name``, which are real if they can be."""
    matrix = entries_of(given)
    values = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must have finite entries, but has NaN or infinity")
    if isinstance(matrix, np.ndarray):
        return matrix if matrix.imag.any() else matrix.real
    matrix.eliminate_zeros()
    return real_if_possible(matrix)


def real_if_possible(matrix: Sparse) -> Sparse:
    """The same matrix, whose entries are made real if they have no imaginary part."""
    if not matrix.data.imag.any():
        matrix.data = matrix.data.real.copy()
    return matrix


def superoperator(name: str, given: qutip.Qobj, size: int) -> Sparse:
    """Check a superoperator: (size², size²), on the matrix flattened row by row."""
    if given.shape != (size**2, size**2):
        raise ValueError(
            f"{name} must be a superoperator on {size} states, of the shape "
            f"{(size**2, size**2)}, not {given.shape}"
        )
    if given.superrep != "pauli":
        plain = qutip.to_super(given)
    elif hasattr(qutip, "superpauli_to_super"):
        plain = qutip.superpauli_to_super(given)
    else:
        raise ValueError(
            f"{name} can be in the Pauli representation only from QuTiP 5.3 on, not in "
            f"{qutip.__version__}; give the superoperator that it was made of"
        )
    matrix = operator(name, to_sparse(plain), size**2)
    order = np.arange(size**2).reshape(size, size).T.ravel()  # QuTiP stacks columns.
    return sp.csr_array(matrix[order][:, order])


def hermitian(name: str, given: Any, size: int) -> Sparse:
    """Check a Hermitian operator."""
    entries = dense_if_small(_checked(name, given, size))
    skew = abs(entries - entries.conj().T).max()
    if not skew:
        return compressed(entries)
    if skew > HERMITIAN * abs(entries).max():
        raise ValueError(
            f"{name} must be Hermitian, but differs from its adjoint by {skew:.2g}"
        )
    return operator(name, (entries + entries.conj().T) / 2, size)
