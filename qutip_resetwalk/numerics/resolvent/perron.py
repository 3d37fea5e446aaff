"""The eigenvalue θ of greatest real part of ``L + A``, where A reweights some jumps.

``L + A`` keeps matrices positive, so θ is real and its mode x is a density matrix
(Perron and Frobenius). As L keeps the trace, ``θ = tr(A x)``, in which nothing cancels
as A → 0. Only the states that the walker can reach take part: a sector that it never
enters may have a greater eigenvalue.

A small matrix is diagonalised, and a large one is left to ARPACK. Either may miss, so
θ is then proved. For the tilted generator T, a number u and ``X = (u − T)⁻¹ 1``,

    θ < u  if X is positive definite,       θ > u  if X has a negative eigenvalue.

These are the bounds of Collatz and Wielandt, and any X with ``(u − T) X > 0`` will do.
Where the proof fails, a classical walk has θ bisected by them; any other is refused.
"""

import contextlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse import linalg as sparse_linalg

from ..core.counted import Weighted
from ..core.generator import Generator
from ..core.reached import Reached
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import (
    EPS,
    Array,
    LinearMap,
    Matrix,
    Sparse,
    diagonal_matrix,
    pack,
    unpack,
)
from ..linalg.factors import approximate_inverse
from ..linalg.leading import arnoldi
from ..tolerances import EIGENVALUE_ERROR

# Up to this many unknowns, all eigenvalues cost less than ARPACK's restarts.
_DENSE = 400

# The vectors that ARPACK keeps.
_VECTORS = 40


# Of the fastest rate: what rounding does to a product with T.
_ROUNDING = 1e3 * EPS

# After so many restarts of ARPACK, bisection is the quicker way.
_CLASSICAL_RESTARTS = 100

_MOST_BISECTIONS, _MOST_SCALINGS = 200, 60

UNPROVED = (
    "no eigenvalue of the tilted generator can be proved to be the leading one in "
    "double precision at this s; try a smaller |s|"
)


@dataclass(frozen=True)
class _Tilted:
    """``T = L + A`` on some unknowns; ``trace @ x`` is tr x, ``gain @ x`` is tr(A x).

    Populations come with ``stations``, the sparse matrix ``[[K, P], [R, 0]]`` with
    ``T = K + P R``: R leads to the states that jumps prepare, and P on to their nodes.
    """

    operator: Matrix | sparse_linalg.LinearOperator
    trace: Array
    gain: Array
    stations: Callable[[], Sparse] | None = None

    def eigenvalues_of(self, x: Array, weights: Array) -> Array:
        """Those of ``B^(−1/2) X B^(−1/2)``, for rows X and a positive diagonal B."""
        if self.stations is not None:
            return x / weights
        roots = np.sqrt(weights[self.trace > 0])
        packed = x.reshape(len(x), len(roots), -1) / roots / roots[:, None]
        return np.linalg.eigvalsh([unpack(each) for each in packed])

    def estimate(self, mode: Array) -> tuple[float, float]:
        """θ from its mode, and the size of its terms."""
        mode = mode / (self.trace @ mode)
        return float(self.gain @ mode), float(abs(self.gain) @ abs(mode))


class Perron:
    """Finds θ for any A, on the states that ``generator`` reaches from ``start``."""

    def __init__(self, generator: Generator, start: State) -> None:
        self._generator, self._reached = generator, Reached(generator, start)

    def eigenvalue(self, added: Weighted) -> float:
        """θ, for A = ``added``."""
        on = self._on_populations if self._generator.is_classical else self._on_matrices
        tilted = on(added)
        if not tilted.gain.any() and not added.recycling.rates.nnz:
            return 0.0
        return _leading(tilted, self._generator.scale)

    def _on_populations(self, added: Weighted) -> _Tilted:
        generator, nodes = self._generator, self._reached.nodes
        jumps, gain = generator.recycling + added.recycling, added.rate()[nodes]
        rates = jumps.rates[generator.size :][:, nodes]
        prepared = jumps.populations[nodes]
        local = (jumps.hops - diagonal_matrix(generator.node_rates))[nodes][:, nodes]
        count = len(nodes)
        if count <= _DENSE:
            operator = (local + prepared @ rates).toarray()
        else:  # A reset to a mixture is of low rank, but not sparse.
            operator = _linear(count, lambda p: local @ p + prepared @ (rates @ p))

        def stations() -> Sparse:
            return sp.block_array([[local, prepared], [rates, None]], format="csr")

        return _Tilted(operator, np.ones(count), gain, stations)

    def _on_matrices(self, added: Weighted) -> _Tilted:
        generator, size = self._generator, self._generator.size
        job = f"The scgf of {size} nodes"
        require_memory(8.0 * (_VECTORS + 40) * size**2, job, "Use .mean and .variance")
        basis = self._reached.basis
        nodes = self._reached.nodes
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
            operator = generator.terms(dense=True).packed() + added.packed(dense=True)
        elif count**2 <= _DENSE:
            operator = operator @ np.eye(count**2)
        rate = added.rate()
        gain = pack(block(np.diag(rate) if rate.ndim == 1 else rate)).ravel()
        return _Tilted(operator, np.eye(count).ravel(), gain)


def _linear(size: int, apply: Callable[[Array], Array]) -> sparse_linalg.LinearOperator:
    return sparse_linalg.LinearOperator((size, size), apply, dtype=float)


def leading_eigenvalue(matrix: Matrix, space: Reached, scale: float) -> float:
    """θ of any tilted generator on that space; ``scale`` is its fastest rate."""
    operator = matrix
    if not isinstance(matrix, np.ndarray):
        is_small = len(space.trace) <= _DENSE
        operator = (
            matrix.toarray() if is_small else sparse_linalg.aslinearoperator(matrix)
        )
    stations = partial(sp.csr_array, matrix, copy=True) if space.is_classical else None
    return _leading(
        _Tilted(operator, space.trace, space.trace @ matrix, stations), scale
    )


def log_radius(excess: Callable[[float], float]) -> float:
    """The logarithm of the spectral radius of a tilted step Φ.

    ``excess(x)`` is θ of ``exp(−x) Φ − 1``. Near −1 that has lost its digits, so Φ is
    scaled up until it has them.
    """
    level = 0.0
    for _ in range(_MOST_SCALINGS):
        theta = excess(level)
        if theta > -0.9:
            return level + math.log1p(theta)
        level += math.log(max(1 + theta, 1e-5))
    raise ConvergenceError(UNPROVED)


def _leading(tilted: _Tilted, scale: float) -> float:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # Each trial is singular on purpose, and its result is checked.
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
        theta = _proved(tilted, scale)
        if theta is None and tilted.stations is not None:
            theta = _bisected(tilted, tilted.stations(), scale)
    if theta is None:
        raise ConvergenceError(UNPROVED)
    return theta


def _proved(tilted: _Tilted, scale: float) -> float | None:
    """θ from the mode that seems to lead, if the bounds confirm it."""
    try:
        mode = _leading_mode(tilted, scale)
        theta, flux = tilted.estimate(mode)
        margin = EIGENVALUE_ERROR * flux + _ROUNDING * scale * tilted.trace.sum()
        if not np.isfinite(theta + margin):
            return None
        above, below = _resolvents(tilted, theta, margin, mode, scale)
        is_less = _lowest(tilted, theta + margin, *above) > 0
        is_more = _lowest(tilted, theta - margin, *below) < 0
    except (sparse_linalg.ArpackError, np.linalg.LinAlgError):
        return None
    return theta if is_less and is_more else None


def _leading_mode(tilted: _Tilted, scale: float) -> Array:
    """The mode of the eigenvalue that seems to have the greatest real part."""
    # The identity has a part in every positive mode, however far from the start.
    operator, mode = tilted.operator, tilted.trace
    if not isinstance(operator, np.ndarray):
        restarts = None if tilted.stations is None else _CLASSICAL_RESTARTS
        mode = arnoldi(
            operator.matvec, mode, k=1, which="LR", ncv=_VECTORS, maxiter=restarts
        )[1][:, 0]
        return np.asarray((mode / (tilted.trace @ mode)).real)
    value = float(np.linalg.eigvals(operator).real.max())
    solve = _dense_resolvent(operator, value + 1e-11 * (scale + abs(value)))
    for _ in range(4):
        mode = solve(mode)
        mode /= np.abs(mode).max()
    return mode


def _dense_resolvent(operator: Array, shift: float) -> LinearMap:
    # On a few states, the checks of ``lu_solve`` would take most of the time.
    factors, pivots, _ = lapack.dgetrf(shift * np.eye(len(operator)) - operator)
    return lambda b: lapack.dgetrs(factors, pivots, b)[0]


def _resolvents(
    tilted: _Tilted, theta: float, margin: float, mode: Array, scale: float
) -> list[tuple[Array, Array]]:
    """``X ≈ (u − T)⁻¹ B`` and a positive diagonal B, at ``u = θ ± margin``."""
    operator, one = tilted.operator, tilted.trace
    if isinstance(operator, np.ndarray):
        above = _dense_resolvent(operator, theta + margin)
        below = _dense_resolvent(operator, theta - margin)
        # With B of the size of X in each entry, rounding spares the small ones.
        source = np.abs(above(one)) * one
        return [(above(source), source), (below(source), source)]
    # Those are too near to singular for an iteration. With the mode x taken out,
    # (θ − T) Z + c x = 1 is regular, and X = Z + c x / (u − θ).
    mode = mode / (one @ mode)
    regular = _linear(
        len(one), lambda z: theta * z - operator @ z + scale * (one @ z) * mode
    )
    rest, _ = sparse_linalg.gcrotmk(regular, one, rtol=0, atol=0.1, k=10, maxiter=500)
    pole = scale * (one @ rest) / margin * mode
    return [(rest + pole, one), (rest - pole, one)]


def _lowest(tilted: _Tilted, shift: float, x: Array, source: Array) -> float:
    """The lowest eigenvalue of X, of the sign of ``shift − θ``; NaN for a poor X."""
    residual = shift * x - tilted.operator @ x - source
    misfit, own = tilted.eigenvalues_of(np.array([residual, x]), source)
    if not np.abs(misfit).max() < 0.5:  # Then (u − T) X is positive beyond doubt.
        return np.nan
    return float(own.min())


def _bisected(tilted: _Tilted, stations: Sparse, scale: float) -> float | None:
    """θ on populations, between the least and the greatest of ``(T x)_n / x_n``.

    Each shift above θ gives a better x > 0. The matrix is kept as ``x⁻¹ T x``, since x
    may span more decades than a number can.
    """
    count, arcs = len(tilted.trace), stations.tocoo()
    is_node, logs = np.arange(stations.shape[0]) < count, np.zeros(stations.shape[0])

    def ratios(x: Array) -> Array:
        """``(T x)_n / x_n`` where x is not 0, for x ≥ 0 on the nodes."""
        passed = np.where(is_node, x, arcs @ (x * is_node))
        return np.asarray((arcs @ passed)[is_node & (x > 0)] / x[is_node & (x > 0)])

    first = ratios(np.ones(len(logs)))
    # ``lower`` and ``upper`` are proved. ``floor`` is a shift that gave no x > 0.
    lower = floor = max(first.min(), arcs.diagonal()[:count].max())
    upper = first.max()
    for _ in range(_MOST_BISECTIONS):
        rounding = _ROUNDING * (scale + abs(upper))
        is_last = upper - floor <= rounding / 4
        # The last shifts lie clear of rounding: for the mode, and for the lower bound.
        outside = [upper + rounding, floor - rounding]
        for shift in outside if is_last else [(upper + floor) / 2]:
            x = np.full(len(logs), np.nan)
            with contextlib.suppress(RuntimeError, ValueError):  # Exactly singular.
                shifted = diagonal_matrix(np.where(is_node, shift, 1.0)) - arcs
                x = approximate_inverse(
                    sp.csr_array(shifted), "This scgf", "Use .mean and .variance"
                )(is_node * 1.0)
            x[~is_node & (x == 0)] = 1  # A state that nothing here prepares.
            if np.isfinite(x).all() and x.min() > 0:
                upper = min(upper, ratios(x).max())
                arcs.data *= x[arcs.col] / x[arcs.row]
                logs += np.log(x / x.max())
                continue
            floor = max(floor, shift)
            if np.isfinite(x).all() and x[:count].min() < 0:
                lower = max(lower, ratios(np.maximum(-x, 0)).min())
            floor = max(floor, lower)
        if upper < floor - rounding:  # An overflow had passed for a shift below θ.
            floor = lower
        elif is_last:
            break
    theta, flux = tilted.estimate(np.exp(logs[:count] - logs[:count].max()))
    if not upper - lower <= EIGENVALUE_ERROR * flux + 4 * rounding:
        return None
    return float(np.clip(theta, lower - rounding, upper + rounding))
