"""Many solves at the price of few: averages from many states, and all arrivals.

For a classical walk, ``(s − L) p = s σ`` reads ``p = B p + b`` with
``B = W / (Γ + s)``, and one sparse product serves a whole block of sources. Whatever
the iteration, the summed error is at most the summed residual over s.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.state import State
from ..limits import fits
from ..linalg.arrays import EPS, Array, Sparse, diagonal_matrix
from ..linalg.reduction import first_arrivals
from ..routes import dense_seconds
from ..tolerances import STATIONARY_ENTRY
from .average import accurate_average
from .protocol import Problem, Resolvent
from .select import first_accurate, resolvents

BLOCK = 32
"""The number of sources that share a sparse product, and still fit in the cache."""

# The summed error at which an iteration on a block aims: half of what it must reach.
_AIM = 5e-11
# Beyond this many products, a preconditioned solve for each source is quicker.
_MOST_PRODUCTS = 600
# About the least that one solve takes, with the search for its subspace.
_SOLVE_SECONDS = 0.01


class Averages:
    """``s (s − L)⁻¹ σ`` for each of ``states``, with one set-up for all."""

    def __init__(
        self, generator: Generator, shift: float, states: Sequence[State]
    ) -> None:
        self._generator, self._shift, self._states = generator, shift, states

    def of(self, which: slice) -> list[tuple[Array, str, float]]:
        """The populations (N,), the method and the summed error, for these states."""
        states = self._states[which]
        if self._iteration is not None:
            sources = np.column_stack([state.populations for state in states])
            columns, errors = self._iteration.solve(sources)
            if errors.max() <= STATIONARY_ENTRY:
                return [
                    (x, "resolvent", e) for x, e in zip(columns.T, errors, strict=True)
                ]
        found = (
            first_accurate(self._methods(), partial(accurate_average, state=state))
            for state in states
        )
        return [(x.populations, x.method, x.error + x.blur) for x in found]

    @cached_property
    def _iteration(self) -> "_Iteration | None":
        generator = self._generator
        if not (generator.is_classical and self._shift) or generator.recycling.states:
            return None
        iteration = _Iteration(generator, self._shift)
        return iteration if iteration.products <= _MOST_PRODUCTS else None

    def _methods(self) -> Iterator[Callable[[], Resolvent]]:
        return iter(self._makers)

    @cached_property
    def _makers(self) -> list[Callable[[], Resolvent]]:
        widest = max(self._states, key=lambda state: state.rank)
        problem = Problem(
            self._generator, self._shift, [widest], sharing=len(self._states)
        )
        return [cache(make) for make in resolvents(problem)]


class _Iteration:
    """``p = B p + b`` for a block of sources.

    Detailed balance makes B symmetric in ``y = p / unit``, so conjugate gradients
    apply, to each column on its own. Otherwise the equation is simply iterated.
    """

    def __init__(self, generator: Generator, shift: float) -> None:
        hops, balance = generator.recycling.hops, generator.balance
        hops = sp.csr_array(hops - diagonal_matrix(hops.diagonal()))
        ends = hops.sum(axis=0) + shift
        self._is_symmetric, unit = balance is not None, np.ones(len(ends))
        if balance is not None:
            unit = np.sqrt(np.where(balance, balance / balance.max(), 1) * shift / ends)
        # The modulus of a residual, summed with these weights, bounds the error.
        self._unit, self._weights = unit, ends * unit / shift
        step = diagonal_matrix(1 / (ends * unit)) @ hops @ diagonal_matrix(unit)
        self._step: Sparse = sp.csr_array(step)
        margin = shift / ends.max()
        self._rounding = 8 * EPS / margin
        # At worst, one product lowers the logarithm of the error by about this much.
        gain = math.sqrt(2 * margin) if self._is_symmetric else margin
        self.products = -math.log(_AIM) / gain

    def solve(self, sources: Array) -> tuple[Array, Array]:
        """The averages from ``sources``, (N, k), and a bound on each summed error."""
        b = sources / self._weights[:, None]
        y = self._by_gradients(b) if self._is_symmetric else b
        for _ in range(_MOST_PRODUCTS):
            y, before = self._step @ y + b, y
            errors = self._errors(y - before)
            if errors.max() <= _AIM:
                break
        return y * self._unit[:, None], errors + self._rounding

    def _errors(self, residuals: Array) -> Array:
        return np.asarray(self._weights @ np.abs(residuals))

    def _by_gradients(self, b: Array) -> Array:
        y, residual, direction = np.zeros_like(b), b.copy(), b.copy()
        square = _dots(residual, residual)
        for _ in range(_MOST_PRODUCTS):
            image = self._step @ direction
            np.subtract(direction, image, out=image)
            length = square / np.where(square, _dots(direction, image), 1)
            residual -= np.multiply(image, length, out=image)
            y += np.multiply(direction, length, out=image)
            if self._errors(residual).max() <= _AIM:
                break
            square, before = _dots(residual, residual), square
            direction *= square / np.where(before, before, 1)
            direction += residual
        return y


def _dots(first: Array, second: Array) -> Array:
    """The inner product of each pair of columns."""
    return np.asarray(np.einsum("nk,nk->k", first, second))


def arrivals_between_nodes(
    generator: Generator, restart: Array, loss: Array, reward: Array, targets: int
) -> tuple[Array, Array, Array, float] | None:
    """``first_arrivals`` of a classical walk, and the relative error of each entry.

    None where solves for that many ``targets``, one by one, are the better choice.
    """
    size = generator.size
    is_quicker = dense_seconds(size, real=True) * 4 < _SOLVE_SECONDS * targets
    if not (generator.is_classical and is_quicker and fits(110.0 * size**2)):
        return None
    rates = generator.recycling.transfers.T.toarray()
    return *first_arrivals(rates, restart, loss, reward), 16 * EPS * (size + 8)
