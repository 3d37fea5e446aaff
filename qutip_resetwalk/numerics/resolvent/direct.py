"""``(s − L) X = σ`` by an LU of the Liouvillian itself, with a bound on the error.

The unknowns are the N² entries of ``Re X + Im X``. For a small model this is the
quickest method and the surest. With sparse factors it also serves long chains, where
strong dephasing makes iterations crawl. Three steps make it accurate:

1. **Balance.** The equations of the populations sum to ``tr((s + Γ_lost) X) = tr σ``,
   in which H and the jumps have cancelled. That takes the place of the equation of the
   most occupied state, so rounding in L cannot leak probability.
2. **Refinement**, which gives even tiny entries their own digits.
3. **The adjoint.** With ``A x = b`` and ``Aᵀ y = c``, the error of ``cᵀx`` is at most
   ``|y|ᵀ (|b − A x| + 4 eps |A| |x|)``. Where that is too much, residuals in twice the
   precision take the refinement further.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse import csgraph

from ..core.generator import Generator
from ..core.indefinite import Indefinite
from ..core.liouvillian import SMALL, Terms
from ..core.state import State
from ..core.subspaces import reachable_subspace
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, Matrix, pack, unpack
from ..linalg.entrywise import rows_of, summed_moduli
from ..linalg.factors import sparse_lu
from ..routes import SECONDS, Cost, dense_seconds
from ..tolerances import SURE_ENOUGH
from .protocol import Problem, Resolvent, Solution, Source, as_matrix
from .residual import exact_residual
from .restricted import Restricted
from .slow import SlowModes

# Refinement converges only if rounding in the factors changes the solution by less.
_REFINABLE = 0.1

# The balance is scaled down, so that it is the last row to be taken as a pivot.
_BALANCE_SCALE = 2.0**-30

# Where L has several stationary states, the shift of the solves that find the average,
# over the fastest rate: far above rounding, and below most modes that decay.
_SLOW_SHIFT = 5e-7

_MOST_CORRECTIONS = 16


def costs(generator: Generator) -> tuple[Cost, Cost]:
    """The prices of dense and of sparse factors."""
    size, held = generator.size, generator.assembled_bytes
    links = summed_moduli([generator.effective, *generator.operators], (size, size))
    rows, columns = rows_of(links), links.indices
    # In a banded order, the bandwidth tells how much the sparse factors fill in.
    place = np.argsort(csgraph.reverse_cuthill_mckee(links))
    # So many entries of ρ cut the others in two, and their block fills in.
    # Sectors that nothing joins are factorised apart.
    sector = np.bincount(csgraph.connected_components(links)[1]).max()
    cut = sector * (1.0 + np.abs(place[rows] - place[columns]).max(initial=0))
    unknowns, filled = float(size) ** 2, float(size / sector * cut**2)
    dense = dense_seconds(unknowns) / 2 + 40 * SECONDS["stream"] * unknowns**2
    assembly = Cost(400 * SECONDS["call"] + 4 * SECONDS["stream"] * held, 3 * held)
    return (
        Cost(dense, 56.0 * unknowns**2),
        assembly + Cost(10 * SECONDS["sparse"] * (cut + 300) * filled, 1000 * filled),
    )


@dataclass(frozen=True, eq=False)
class _Factors:
    """The LU of A, which is ``s − L`` with the balance in place of one ``row``."""

    row: int
    solve: Callable[[Array], Array]
    solve_transposed: Callable[[Array], Array]


class Direct(Resolvent):
    """The resolvent by dense or sparse factors of the packed Liouvillian."""

    name = "direct"

    def __init__(self, problem: Problem) -> None:
        self._problem, generator = problem, problem.generator
        self._size = size = generator.size
        self._is_dense = size <= SMALL or _is_quicker(*costs(generator))
        self._terms = generator.terms(dense=self._is_dense)
        one = np.eye(size**2) if self._is_dense else sp.eye_array(size**2, format="csr")
        self._matrix = problem.shift * one - self._terms.packed()
        self._scale = float(abs(self._matrix).max()) or 1.0
        self._diagonal = slice(None, None, size + 1)
        self._factors: _Factors | None = None

        # The balance is ``weight`` times the sum of the equations of the populations.
        self._lost = np.diag(problem.shift + generator.loss + np.zeros(size))
        if generator.sink is not None:
            sink = generator.sink.toarray()
            self._lost = self._lost + sink.conj().T @ sink
        self._level = _BALANCE_SCALE * self._scale
        if largest := np.abs(self._lost).max():
            self._weight = self._level / largest
            self._balance_row = self._weight * pack(self._lost).ravel()
        else:  # That sum is then 0 = 0, and the trace of X is fixed instead.
            self._weight, self._balance_row = 0.0, self._level * np.eye(size).ravel()

    @staticmethod
    def cost(generator: Generator) -> Cost:
        """The price of the quicker factors."""
        return min(costs(generator), key=lambda cost: cost.seconds)

    def solve(self, source: Source) -> Solution:
        """``R source``. If nothing is lost at s = 0, the solution of trace 0."""
        matrix = as_matrix(source)
        found = self._refined(matrix, self._weight * matrix.trace().real)
        inherited = source.error if isinstance(source, Solution) else 0.0
        error = found.error + inherited + self._coupling_error(as_matrix(found))
        return replace(found, error=error)

    def average(self, state: State) -> Solution:
        """``s R state``, with the balance ``tr X = 1``."""
        problem, generator = self._problem, self._problem.generator
        if self._is_regular(state):
            return self._refined(problem.shift * state.dense(), self._level)
        # Something is conserved, or too slow. The start may well lie in one sector.
        if not isinstance(generator, Indefinite):
            basis = reachable_subspace(generator, state.kets())
            if basis.shape[1] < self._size:
                return Restricted(problem, basis, Direct).average(state)
        shift = max(problem.shift, _SLOW_SHIFT * generator.scale)
        regular = Direct(Problem(generator, shift))

        def psi(x: Array) -> Array:
            source = shift * unpack(x)
            found = regular._refined(source, regular._level * x.trace(), enough=0.0)
            return pack(as_matrix(found))

        return SlowModes(generator, psi, shift, problem.shift).solution(
            state, self.name
        )

    def solve_adjoint(self, observable: Source) -> Solution:
        """``R† observable``. If nothing is lost at s = 0, up to a multiple of 1."""
        size, diagonal = self._size, self._diagonal
        target = pack(as_matrix(observable)).ravel()
        factors = self._factorised(np.eye(size).ravel(), self._weight or self._level)
        row = factors.row

        # In y, the entry ``row`` is the weight of the balance, and no part of Y.
        def residual_of(y: Array) -> Array:
            others = y * (np.arange(size**2) != row)
            return target - others @ self._matrix - y[row] * self._balance_row

        y = factors.solve_transposed(target)
        for _ in range(2):
            y += factors.solve_transposed(residual_of(y))
        residual = np.abs(residual_of(y))
        # The balance sums the equations of all populations, so it adds a multiple of 1.
        constant = y[row] * self._weight
        rounding = _with(np.abs(y), row, 0.0) @ self._moduli
        rounding += np.abs(y[row] * self._balance_row) + np.abs(target)

        # The error on a node is bounded by the forward solution from that node.
        starts = np.zeros((size**2, size))
        starts[diagonal], starts[row] = np.eye(size), self._weight
        bounds = (residual + 2 * EPS * rounding) @ np.abs(factors.solve(starts))

        y[row] = 0
        y[diagonal] += constant
        largest = np.abs(y[diagonal]).max() or 1.0
        error = (bounds.max() + 2 * EPS * abs(constant)) / largest
        misfit = residual.max() / largest / self._scale
        return Solution.of(unpack(y.reshape(size, size)), self.name, error, misfit, 2)

    def quick(self, source: Array) -> Array:
        """``R source`` on flat packed matrices, not refined: a preconditioner."""
        balance = self._weight * source[self._diagonal].sum()
        factors = self._factors or self._factorised(source, balance)
        return factors.solve(_with(source, factors.row, balance))

    def quick_adjoint(self, observable: Array) -> Array:
        """The transpose of :meth:`quick`."""
        factors = self._factors or self._factorised(np.eye(self._size).ravel(), 1.0)
        y = factors.solve_transposed(observable)
        constant, y[factors.row] = self._weight * y[factors.row], 0
        y[self._diagonal] += constant
        return y

    def _factorise(self, node: int) -> _Factors:
        """The LU with the balance in place of the equation of that population."""
        row = node * (self._size + 1)
        self.__dict__.pop("_adjoints", None)  # They belong to the earlier factors.
        if isinstance(self._matrix, np.ndarray):
            matrix = np.array(self._matrix, order="F")
            matrix[row] = self._balance_row
            lu, pivots, singular = lapack.dgetrf(matrix, overwrite_a=True)
            if singular:
                raise _unresolved()
            return _Factors(
                row,
                lambda b: lapack.dgetrs(lu, pivots, b)[0],
                lambda c: lapack.dgetrs(lu, pivots, c, trans=1)[0],
            )
        rows = self._matrix[:row], sp.csr_array(self._balance_row[None])
        joined = sp.vstack([*rows, self._matrix[row + 1 :]], format="csr")
        job = f"An LU of the Liouvillian of {self._size} nodes"
        try:
            sparse = sparse_lu(joined, job, "Use a sampler")
        except RuntimeError:
            raise _unresolved() from None
        return _Factors(row, sparse.solve, lambda c: sparse.solve(c, "T"))

    def _factorised(self, source: Array, balance: float) -> _Factors:
        """Factors in which the balance replaces the equation of a large population.

        That population follows by subtraction, which would cost a small one its digits.
        """
        factors = self._factors
        if factors is None:
            factors = self._factorise(int(np.abs(source[self._diagonal]).argmax()))
        x = np.abs(factors.solve(_with(source, factors.row, balance)))
        if x[factors.row] < 1e-2 * x[self._diagonal].max():
            factors = self._factorise(int(x[self._diagonal].argmax()))
        self._factors = factors
        return factors

    @cached_property
    def _moduli(self) -> Matrix:
        """The size of the terms in each entry of ``s − L``, before any cancel."""
        size = self._size**2
        one = np.eye(size) if self._is_dense else sp.eye_array(size, format="csr")
        return self._term_moduli.packed_moduli() + 2 * self._problem.shift * one

    @cached_property
    def _term_moduli(self) -> Terms:
        return self._problem.generator.moduli(dense=self._is_dense)

    @cached_property
    def _adjoints(self) -> tuple[Array, Array]:
        """The solutions of ``Aᵀ y = c``, for the bounds.

        Returns ``Σ_n |y|`` over ``c = |n⟩⟨n|``, (N²,); and y for c = 1 and for the
        watched observable W, (N², 2).
        """
        assert self._factors is not None
        size, watched = self._size, self._problem.watched
        # With sparse factors N solves are too many, and random signs estimate the sum.
        readings, share = np.eye(size), 1.0
        if not self._is_dense and size > 8:
            readings = np.random.default_rng(0).choice([-1.0, 1.0], (size, 8))
            share = math.sqrt(2 * size) / 4
        targets = np.zeros((size**2, readings.shape[1] + 2))
        targets[self._diagonal, :-2], targets[self._diagonal, -2] = readings, 1
        if watched is not None:
            targets[:, -1] = pack(as_matrix(watched)).ravel()
        found = self._factors.solve_transposed(targets)
        return share * np.abs(found[:, :-2]).sum(axis=1), found[:, -2:]

    def _bounds(self, errors: Array) -> tuple[float, float]:
        """``|y|ᵀ errors``: how far the populations may be off in sum, and tr(W X)."""
        summed, single = self._adjoints
        return float(summed @ errors), float(np.abs(single[:, 1]) @ errors)

    def _residual(self, b: Array, x: Array, row: int) -> Array:
        """``b − A x``, in double precision."""
        return b - _with(self._matrix @ x, row, self._balance_row @ x)

    def _rounding(self, x: Array, row: int) -> Array:
        """What rounding, in L and in the product, can do to each entry of ``A x``."""
        sizes = np.abs(x)
        if self._is_dense:  # That spares a second matrix of N⁴ entries.
            terms = self._term_moduli.packed_moduli_times(sizes)
            terms += 2 * self._problem.shift * sizes
        else:
            terms = self._moduli @ sizes
        return 2 * EPS * _with(terms, row, 2 * np.abs(self._balance_row) @ sizes)

    def _refined(
        self, source: Array, balance: float, enough: float = SURE_ENOUGH
    ) -> Solution:
        """Solve, with ``balance`` as the right side of the balance."""
        size, flat = self._size, pack(source).ravel()
        factors = self._factorised(flat, balance)
        row = factors.row
        b = _with(flat, row, balance)
        with np.errstate(all="ignore"):
            x, count = factors.solve(b), 2
            for _ in range(count):
                x += factors.solve(self._residual(b, x, row))
            residual = np.abs(self._residual(b, x, row))
            given = 2 * EPS * np.abs(b)  # The rounding of the source itself.
            bound, noise = self._bounds(residual + self._rounding(x, row) + given)
            total = float(np.abs(x[self._diagonal]).sum()) or 1.0
            misfit = float(residual.max() / self._scale / total)
            if not math.isfinite(bound + noise):
                raise _unresolved()

            # Residuals in twice the precision are dear, so only a loose bound asks.
            watched = self._watched
            is_loose = bound > enough * total or noise > enough * abs(watched @ x)
            if is_loose and (polished := self._polished(source, balance, x)):
                x, step, count = polished
                # What is left: the last correction, and the rounding of the data.
                floor, least = self._bounds(given + EPS * self._rounding(x, row))
                slack = 2 * np.abs(step) + 4 * size * EPS * np.abs(x)
                bound = min(bound, floor + slack[self._diagonal].sum())
                noise = min(noise, least + np.abs(watched) @ slack)
        matrix = unpack(x.reshape(size, size))
        return Solution.of(matrix, self.name, bound / total, misfit, count, noise)

    @cached_property
    def _watched(self) -> Array:
        """W, packed and flat, (N²,); 0 if nothing is watched."""
        watched = self._problem.watched
        return (
            np.zeros(self._size**2)
            if watched is None
            else pack(as_matrix(watched)).ravel()
        )

    def _polished(
        self, source: Array, balance: float, x: Array
    ) -> tuple[Array, Array, int] | None:
        """Refine x against residuals in twice the precision.

        Returns x, its last correction, and the number of corrections. None if they do
        not shrink, as where the factors have lost a mode.
        """
        problem, size, previous = self._problem, self._size, math.inf
        assert self._factors is not None
        for count in range(1, _MOST_CORRECTIONS):
            packed = x.reshape(size, size)
            exact = exact_residual(problem.generator, problem.shift, source, packed)
            missing = self._weight * exact.trace()
            if problem.generator.keeps_probability:
                missing = self._level * math.fsum(
                    [balance / self._level, *-x[self._diagonal]]
                )
            residual = pack(exact.rounded()).ravel()
            step = self._factors.solve(_with(residual, self._factors.row, missing))
            x = x + step
            change = np.abs(step).max() / (np.abs(x).max() or 1.0)
            if change <= 8 * EPS:
                return x, step, count
            if not change <= _REFINABLE * previous:
                return (x, step, count) if change < SURE_ENOUGH else None
            previous = change
        return None

    def _is_regular(self, state: State) -> bool:
        """Whether the factors resolve every mode, so that the solution is unique.

        A state that avoids a conserved sector would not show it, so the test is on a
        source that has a part in everything. A conserved coherence would not show in
        the populations, so all entries are read as well.
        """
        size, shift = self._size, self._problem.shift
        # Under a Lindblad L every mode decays at least at the rate s.
        is_lindblad = not isinstance(self._problem.generator, Indefinite)
        if is_lindblad and shift > _SLOW_SHIFT * size * self._scale:
            return True
        try:
            factors = self._factorised(shift * pack(state.dense()).ravel(), self._level)
        except ConvergenceError:
            return False
        with np.errstate(all="ignore"):
            rounding = self._rounding(np.ones(size**2), factors.row)
            noise = np.random.default_rng(0).normal(size=(size, size))
            anywhere = np.abs(factors.solve_transposed(noise.ravel())) @ rounding
            if self._bounds(rounding)[0] + anywhere < 1e-3:
                return True
            # That bound is a worst case. The proof is that refinement converges.
            noise[np.diag_indices(size)] -= noise.trace() / size
            x = factors.solve(_with(noise.ravel(), factors.row, 0.0))
            return self._polished(unpack(noise), 0.0, x) is not None

    def _coupling_error(self, x: Array) -> float:
        """The relative error of ``tr X`` if each coupling is off by rounding of H.

        A time grows as the inverse square of the weak coupling behind it, which is
        known only to the rounding of the largest entry. The gradient is ``i [Y, X]``.
        """
        generator = self._problem.generator
        if not generator.speed or self._factors is None:
            return 0.0
        y = _with(self._adjoints[1][:, 0], self._factors.row, 0.0)
        turned = x @ unpack(y.reshape(x.shape))
        matrix = generator.hamiltonian.matrix
        rows, columns = rows_of(matrix), matrix.indices
        gradient = (turned - turned.conj().T)[rows, columns][rows != columns]
        drift = self._terms.drift
        largest = abs(drift - drift.conj().T).max() / 2
        total = np.abs(x.diagonal()).sum() or 1.0
        return float(EPS * largest * np.abs(gradient).sum() / total)


def _is_quicker(first: Cost, second: Cost) -> bool:
    return first.seconds <= second.seconds


def _with(vector: Array, index: int, value: float) -> Array:
    """A copy of the vector, with one entry replaced."""
    changed = vector.copy()
    changed[index] = value
    return changed


def _unresolved() -> ConvergenceError:
    return ConvergenceError(
        "some states of this walk decay too slowly for double precision: its "
        "Liouvillian is singular to rounding"
    )
