"""The eigenvalue θ of greatest real part of ``L + A``, where A reweights some jumps.

``L + A`` keeps matrices positive, so θ is real and its mode x is a density matrix
(Perron and Frobenius). As L keeps the trace, ``θ = tr(A x)``, in which nothing cancels
as A → 0. Only the states that the walker can reach take part: a sector that it never
enters may have a greater eigenvalue.

A small matrix is diagonalised, and a large one is left to ARPACK. A mode that is not
positive is not the leading one, and is refused.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse import linalg as sparse_linalg

from ..core import subspaces
from ..core.counted import Weighted
from ..core.generator import Generator
from ..core.liouvillian import Terms
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import EPS, Array, LinearMap, Matrix, diagonal_matrix, pack, unpack
from ..linalg.graphs import reachable

# Up to this many unknowns, all eigenvalues cost less than ARPACK's restarts.
_DENSE = 400

# The size up to which a closure looks for a symmetric sector.
_CLOSURE = 256

# The vectors that ARPACK keeps.
_VECTORS = 40

# Of θ, beside itself or the rate of the counted jumps.
_ACCEPTED = 1e-7


@dataclass(frozen=True)
class _Tilted:
    """``L + A`` on some unknowns; ``trace @ x`` is tr x, ``gain @ x`` is tr(A x)."""

    operator: Matrix | sparse_linalg.LinearOperator
    trace: Array
    gain: Array
    start: Array
    eigenvalues_of: LinearMap


class Perron:
    """For one generator and start, and any A."""

    def __init__(self, generator: Generator, start: State) -> None:
        self._generator, self._start, size = generator, start, generator.size
        self._kept = reachable(generator.links(), start.support)[:size]
        self._basis: Array | None = None
        is_dephased = generator.recycling.hops.diagonal().all()
        if not (generator.is_classical or is_dephased) and size <= _CLOSURE:
            basis = subspaces.reachable_subspace(generator, start.kets())
            self._basis = basis if basis.shape[1] < self._kept.sum() else None

    def eigenvalue(self, added: Weighted) -> float:
        """θ, for A = ``added``."""
        on = self._on_populations if self._generator.is_classical else self._on_matrices
        tilted = on(added)
        if not tilted.gain.any() and not added.recycling.rates.nnz:
            return 0.0
        value, mode = _leading(tilted)
        mode = mode / (tilted.trace @ mode)
        theta, flux = float(tilted.gain @ mode), float(abs(tilted.gain) @ abs(mode))
        # The two values of θ are independent, but for the rounding of L in the first.
        scale = self._generator.scale + np.abs(tilted.gain).max()
        error = abs(theta - value) - 1e3 * EPS * scale
        negative = -tilted.eigenvalues_of(mode).min()
        if not (error <= _ACCEPTED * flux and negative <= 1e-6):
            raise ConvergenceError(
                "the leading eigenvalue of the tilted generator cannot be resolved in "
                "double precision at this s; a smaller |s| would work"
            )
        return theta

    def _on_populations(self, added: Weighted) -> _Tilted:
        generator, nodes = self._generator, np.flatnonzero(self._kept)
        jumps, gain = generator.recycling + added.recycling, added.rate()[nodes]
        rates, prepared = (
            jumps.rates[generator.size :][:, nodes],
            jumps.populations[nodes],
        )
        local = (jumps.hops - diagonal_matrix(generator.node_rates))[nodes][:, nodes]
        count = len(nodes)
        if count <= _DENSE:
            operator = (local + prepared @ rates).toarray()
        else:  # A reset to a mixture is of low rank, but not sparse.
            operator = _linear(count, lambda p: local @ p + prepared @ (rates @ p))
        start = self._start.populations[nodes]
        return _Tilted(operator, np.ones(count), gain, start, lambda p: p)

    def _on_matrices(self, added: Weighted) -> _Tilted:
        generator, size = self._generator, self._generator.size
        job = f"The scgf of {size} nodes"
        require_memory(8.0 * (_VECTORS + 24) * size**2, job, "Use .mean and .variance")
        basis = self._basis
        nodes = np.flatnonzero(self._kept)
        count = len(nodes) if basis is None else basis.shape[1]

        def block(matrix: Array) -> Array:
            if basis is None:
                return matrix[np.ix_(nodes, nodes)]
            return basis.conj().T @ matrix @ basis

        def apply(flat: Array) -> Array:
            inner = unpack(flat.reshape(count, count))
            if basis is None:
                x = np.zeros((size, size), dtype=complex)
                x[np.ix_(nodes, nodes)] = inner
            else:
                x = basis @ inner @ basis.conj().T
            change = generator.no_jump(x) + generator.recycle(x)
            change += added.recycling.matrix(added.recycling.rates @ x.diagonal().real)
            for factor, jump in zip(added.factors, added.operators, strict=True):
                change += factor * (jump @ (jump @ x).conj().T)
            return pack(block(change)).ravel()

        operator: Matrix | sparse_linalg.LinearOperator = _linear(count**2, apply)
        if count == size and size**2 <= _DENSE:
            operator = generator.terms(dense=True).packed() + _assembled(added)
        elif count**2 <= _DENSE:
            operator = operator @ np.eye(count**2)
        rate = added.rate()
        return _Tilted(
            operator,
            np.eye(count).ravel(),
            pack(block(np.diag(rate) if rate.ndim == 1 else rate)).ravel(),
            pack(block(self._start.dense())).ravel(),
            lambda flat: np.linalg.eigvalsh(unpack(flat.reshape(count, count))),
        )


def _linear(size: int, apply: Callable[[Array], Array]) -> sparse_linalg.LinearOperator:
    return sparse_linalg.LinearOperator((size, size), apply, dtype=float)


def _assembled(added: Weighted) -> Array:
    """A, as a dense matrix on packed matrices."""
    recycling, size = added.recycling, added.recycling.size
    nothing, states = (
        np.zeros((size, size), dtype=complex),
        [s.dense() for s in recycling.states],
    )
    total = Terms(nothing, [], recycling.rates.toarray(), states).packed()
    for factor, jump in zip(added.factors, added.operators, strict=True):
        total += factor * Terms(nothing, [jump.toarray()], nothing.real, []).packed()
    return total


def _leading(tilted: _Tilted) -> tuple[float, Array]:
    """The eigenvalue of greatest real part, and its mode."""
    operator, start = tilted.operator, tilted.start
    if not isinstance(operator, np.ndarray):
        try:
            values, modes = sparse_linalg.eigs(
                operator, 1, which="LR", v0=start, ncv=min(_VECTORS, len(start))
            )
        except sparse_linalg.ArpackError as error:
            raise ConvergenceError(
                f"ARPACK did not find the leading eigenvalue at this s ({error})"
            ) from None
        return float(values[0].real), (modes[:, 0] / (tilted.trace @ modes[:, 0])).real
    value = float(scipy.linalg.eigvals(operator).real.max())
    shift = value + 1e-11 * (np.abs(operator).max() or 1.0)
    factors, mode = scipy.linalg.lu_factor(shift * np.eye(len(start)) - operator), start
    for _ in range(4):
        mode = scipy.linalg.lu_solve(factors, mode)
        mode /= np.abs(mode).max()
    return value, mode
