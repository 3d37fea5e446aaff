"""A classical walk with frequent resets, by sparse products alone.

``(s − L) p = s σ`` reads ``p = B p + b`` with ``B = W / (Γ + s)``, and one sparse
product serves a whole block of sources. Whatever the iteration, the summed error is at
most the summed residual over s.
"""

import math
from functools import cached_property, partial

import numpy as np

from ..core.generator import Generator
from ..core.state import State
from ..linalg.arrays import EPS, Array, csr
from ..linalg.entrywise import rows_of
from ..tolerances import STATIONARY_ENTRY
from .nodes import OnNodes, density_matrix
from .nojump.diagonal import Diagonal
from .nojump.protocol import NoJump
from .protocol import Problem, Solution

# The summed error at which an iteration on a block aims: half of what it must reach.
_AIM = 5e-11
# Beyond this many products, a preconditioned solve for each source is quicker.
_MOST_PRODUCTS = 600
# Up to this many nodes, refined GMRES gives two more digits within milliseconds.
_SMALL = 1000


class Iteration:
    """``p = B p + b`` for a block of sources.

    Detailed balance makes B symmetric in ``y = p / unit``, so conjugate gradients
    apply, to each column on its own. Otherwise the equation is simply iterated.
    """

    def __init__(self, generator: Generator, shift: float) -> None:
        rates, balance = generator.recycling.hops, generator.balance
        # A jump in place changes no population. Its entry stays, as a 0.
        hops = rates.data * (rows_of(rates) != rates.indices)
        self._step = csr(hops, rates.indices, rates.indptr, rates.shape)
        ends = np.ones(generator.size) @ self._step + shift
        self._is_symmetric, unit = balance is not None, np.ones(len(ends))
        if balance is not None:
            unit = np.sqrt(np.where(balance, balance / balance.max(), 1) * shift / ends)
        # The modulus of a residual, summed with these weights, bounds the error.
        self._unit, self._weights = unit, ends * unit / shift
        self._step.data *= unit.take(rates.indices)
        self._step.data *= np.repeat(1 / (ends * unit), np.diff(rates.indptr))
        margin = shift / ends.max()
        self._rounding = 8 * EPS / margin
        # At worst, one product lowers the logarithm of the error by about this much.
        gain = math.sqrt(2 * margin) if self._is_symmetric else margin
        self.products = -math.log(_AIM) / gain

    @classmethod
    def if_quick(cls, generator: Generator, shift: float) -> "Iteration | None":
        """The iteration, where it applies and is sure to need few products."""
        if not (generator.is_classical and shift) or generator.recycling.states:
            return None
        iteration = cls(generator, shift)
        return iteration if iteration.products <= _MOST_PRODUCTS else None

    def solve(self, sources: Array) -> tuple[Array, Array, int]:
        """The averages (N, k), a bound on each summed error, and the products made."""
        b = sources / self._weights[:, None]
        y, made = self._by_gradients(b) if self._is_symmetric else (b, 0)
        for _ in range(_MOST_PRODUCTS):
            y, before, made = self._step @ y + b, y, made + 1
            errors = self._errors(y - before)
            if errors.max() <= _AIM:
                break
        return y * self._unit[:, None], errors + self._rounding, made

    def _errors(self, residuals: Array) -> Array:
        return np.asarray(self._weights @ np.abs(residuals))

    def _by_gradients(self, b: Array) -> tuple[Array, int]:
        y, residual, direction = np.zeros_like(b), b.copy(), b.copy()
        square, made = _dots(residual, residual), 0
        while made < _MOST_PRODUCTS:
            image, made = self._step @ direction, made + 1
            np.subtract(direction, image, out=image)
            length = square / np.where(square, _dots(direction, image), 1)
            residual -= np.multiply(image, length, out=image)
            y += np.multiply(direction, length, out=image)
            if self._errors(residual).max() <= _AIM:
                break
            square, before = _dots(residual, residual), square
            direction *= square / np.where(before, before, 1)
            direction += residual
        return y, made


def _dots(first: Array, second: Array) -> Array:
    """The inner product of each pair of columns."""
    if first.shape[1] == 1:  # BLAS is several times quicker.
        return np.asarray(first[:, 0] @ second)
    return np.asarray(np.einsum("nk,nk->k", first, second))


class InBalance(OnNodes):
    """The resolvent of a chain in detailed balance, whose average needs no GMRES."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.name = problem, Diagonal.name

    @staticmethod
    def pays(problem: Problem) -> bool:
        """Whether the chain is in balance, and so large that GMRES takes its time."""
        is_large = problem.generator.size > _SMALL and problem.subspace is None
        return is_large and problem.generator.balance is not None

    @cached_property
    def _nojump(self) -> NoJump:  # type: ignore[override]
        """R₀, which an average by conjugate gradients does not need."""
        return Diagonal(self._problem.generator, self._problem.shift)

    def average(self, state: State) -> Solution:
        """``s R state``."""
        generator, shift = self._problem.generator, self._problem.shift
        if (iteration := Iteration.if_quick(generator, shift)) is not None:
            columns, (error,), products = iteration.solve(state.populations[:, None])
            if error <= STATIONARY_ENTRY:
                found = columns[:, 0]
                whole = partial(density_matrix, generator, shift, state, found, [])
                missing = float(abs(found.sum() - 1))
                return Solution(found, whole, self.name, error, missing, products)
        return super().average(state)
