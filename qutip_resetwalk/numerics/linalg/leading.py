"""The leading eigenvalues of a real operator A, each with its multiplicity.

ARPACK finds the eigenvalues of largest modulus of a *filter* f(A), which has the same
eigenvectors. With ``f = exp(τ ·)`` they are those of A with the greatest real part,
however fast they oscillate.

A Krylov space holds one vector of each eigenspace. So what has been found is projected
out, and the search begins again from a new vector, until it brings nothing that leads.
The same search with Aᵀ gives the left eigenvectors l, and with them the error
``|l| |A x − λ x|`` of an eigenvalue, for ``l† x = 1``.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.linalg
from scipy.sparse import linalg as sparse_linalg

from ..errors import ConvergenceError
from ..tolerances import SAME_LEVEL
from .arrays import EPS, Array, LinearMap, multiply

# ARPACK's tolerance: for an eigenvector, and to see that nothing else leads.
_PRECISE, _ROUGH = 1e-13, 1e-4
# Gains this close, relatively, have the same rank.
_TIE = 1e-10
# A left eigenvector longer than this may be the partner of another right one.
_UNMATCHED = 1e6


@dataclass(frozen=True)
class Filter:
    """``apply`` is f(A), and ``gain`` gives |f(λ)| for eigenvalues λ.

    After so many ``restarts`` of ARPACK, a sharper filter takes over.
    """

    apply: LinearMap
    gain: Callable[[Array], Array]
    restarts: int = 30


class Operator(Protocol):
    """A real A on the vectors at right angles to ``excluded``, a unit vector (n,).

    That vector is an eigenvector of A or of Aᵀ. ``scale`` is about the norm of A.
    """

    excluded: Array
    scale: float

    def apply(self, x: Array) -> Array:
        """``A x``."""

    def filters(self) -> Iterable[Filter]:
        """Ever sharper filters, all of which rank the eigenvalues alike."""


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenvalues (k,) in their rank, and an estimate of the error of each.

    The rows of ``right`` and ``left``, (k, n), obey ``left.conj() @ right.T = 1``.
    They have a ``defect`` if they are less accurate than the eigenvalues.
    """

    values: Array
    errors: Array
    right: Array
    left: Array
    defect: float = 0.0


def workspace(count: int) -> int:
    """About the number of real vectors that are held at once."""
    return _krylov_size(count) + 16 * (count + 2)


def leading_eigenpairs(forward: Operator, backward: Operator, count: int) -> Eigenpairs:
    """The ``count`` leading eigenpairs of A, given as ``forward``, and Aᵀ."""
    search = _InvariantBasis(forward)
    values, right, residuals = search.leading(count)
    values, right, residuals = values[:count], right[:count], residuals[:count]
    # The left search needs no check of its own: it is complete once each has a partner.
    search = search if backward is forward else _InvariantBasis(backward)
    for wanted in count, count + 1, 2 * count + 2, 4 * count + 4:
        rows = search.leading(wanted, checked=wanted > count)[1]
        left = (np.linalg.pinv(rows @ right.T, rcond=1e-100) @ rows).conj()
        lengths = np.linalg.norm(left, axis=1)
        if abs(left.conj() @ right.T - np.eye(count)).max() > 1e-6:
            lengths[:] = np.inf
        if lengths.max() < _UNMATCHED:
            break
    errors = lengths * (residuals + 4 * EPS * forward.scale)
    return Eigenpairs(values, errors, right, left)


def arnoldi(apply: LinearMap, start: Array, **options: Any) -> tuple[Array, Array]:
    """SciPy's ``eigs`` for a real map, with a repeatable result."""
    operator = sparse_linalg.LinearOperator(
        (len(start), len(start)), lambda x: apply(x.ravel()), dtype=float
    )
    # Where a symmetry exhausts the Krylov space, ARPACK goes on from a random vector.
    # Before SciPy 1.17 that cannot be seeded.
    if "rng" in inspect.signature(sparse_linalg.eigs).parameters:
        options["rng"] = np.random.default_rng(0)
    values, vectors = sparse_linalg.eigs(operator, v0=start, **options)
    return values, vectors


def _krylov_size(count: int) -> int:
    return 2 * count + 16


class _InvariantBasis:
    """Grows an orthonormal basis of an invariant subspace, in the rows of a matrix."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._rng = operator, np.random.default_rng(0)
        self._basis = operator.excluded[None]
        self._filters: Iterator[Filter] = iter(operator.filters())
        first = next(self._filters, None)
        if first is None:
            raise ConvergenceError("they decay too little beside their frequencies")
        self._filter = first

    def leading(
        self, count: int, *, checked: bool = True
    ) -> tuple[Array, Array, Array]:
        """At least ``count`` eigenvalues, with unit eigenvectors and residuals."""
        pairs = self._ritz_pairs()
        while True:
            known, gain = pairs[0][:count], self._filter.gain
            if len(known) == count and (not checked or self._leads(known[-1])):
                return pairs
            wanted = max(count - len(known), 1)
            gains, found = self._beyond(wanted, _PRECISE)
            is_converged = self._keep(found) and len(gains) >= wanted
            pairs = self._ritz_pairs()
            if not is_converged:
                self._sharpen()
            elif len(known) == count:
                rises = gain(pairs[0][:count]) > gain(known) * (1 + _TIE)
                if not rises.any():  # The new one was the best of the rest.
                    return pairs

    def _leads(self, value: Array) -> bool:
        """Whether a quick search shows that all outside the basis are well behind."""
        gains, _ = self._beyond(1, _ROUGH)
        limit = self._filter.gain(value) / (1 + 30 * _ROUGH)
        return bool(len(gains) and gains.max() < limit)

    def _sharpen(self) -> None:
        sharper = next(self._filters, None)
        if sharper is None:
            raise ConvergenceError("the leading eigenvalues lie too close together")
        self._filter = sharper

    def _outside(self, x: Array) -> Array:
        result: Array = x - (x @ self._basis.T) @ self._basis
        return result

    def _beyond(self, count: int, tolerance: float) -> tuple[Array, Array]:
        """The gains and eigenvectors that lead outside the basis, if they converge."""
        size, apply = self._basis.shape[1], self._filter.apply
        start = self._outside(apply(self._outside(self._rng.standard_normal((size,)))))
        # ARPACK's tolerance is absolute for small eigenvalues, so bring them near 1.
        image = self._outside(apply(start))
        unit = float(np.linalg.norm(image) / (np.linalg.norm(start) or 1.0))
        if not 0 < unit < np.inf:
            return np.zeros(0), np.zeros((0, size))
        try:
            gains, vectors = arnoldi(
                lambda x: self._outside(apply(self._outside(x))) / unit,
                image / np.linalg.norm(image),
                k=count,
                ncv=min(_krylov_size(count), size),
                maxiter=self._filter.restarts,
                tol=tolerance,
            )
        except sparse_linalg.ArpackNoConvergence as partial:
            gains, vectors = partial.eigenvalues, partial.eigenvectors
        except sparse_linalg.ArpackError:
            return np.zeros(0), np.zeros((0, size))
        return unit * np.abs(gains), vectors.T

    def _keep(self, vectors: Array) -> int:
        """Add the real span of these rows to the basis; returns how many that adds."""
        if not len(vectors):
            return 0
        parts = self._outside(np.vstack([vectors.real, vectors.imag]))
        columns, sizes, _ = np.linalg.svd(parts.T, full_matrices=False)
        added = self._outside(columns[:, sizes > 1e-3].T)
        self._basis = np.vstack([self._basis, added])
        return len(added)

    def _ritz_pairs(self) -> tuple[Array, Array, Array]:
        """The eigenpairs of A within the basis, in their rank, and their residuals."""
        excluded, basis = self._basis[0], self._basis[1:]
        if not len(basis):
            return np.zeros(0), basis, np.zeros(0)
        images = np.array([self._operator.apply(x) for x in basis])
        images -= np.outer(images @ excluded, excluded)
        values, mixing = _diagonalised(
            basis @ images.T, SAME_LEVEL * self._operator.scale
        )
        gains = self._filter.gain(values)
        order = np.lexsort((values.imag, abs(values.imag), -gains))
        values, mixing = values[order], mixing[:, order]
        vectors = multiply(basis.T, mixing).T
        misfits = multiply(images.T, mixing).T - values[:, None] * vectors
        return values, vectors, np.linalg.norm(misfits, axis=1)


def _diagonalised(matrix: Array, same: float) -> tuple[Array, Array]:
    """``eig``, with orthonormal vectors for each degenerate eigenvalue."""
    values, vectors = scipy.linalg.eig(matrix)
    vectors, waiting = vectors.astype(complex), np.ones(len(values), dtype=bool)
    values.imag[abs(values.imag) <= same / 2] = 0
    for first in range(len(values)):
        members = np.flatnonzero(waiting & (abs(values - values[first]) <= same))
        waiting[members] = False
        if len(members) > 1:
            shifted = matrix - values[members].mean() * np.eye(len(values))
            vectors[:, members] = np.linalg.svd(shifted)[2][-len(members) :].conj().T
    return values, vectors
