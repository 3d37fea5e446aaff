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
from ..linalg.arrays import EPS, Array, Sparse, add_scaled, diagonal_matrix
from ..linalg.reduction import first_arrivals
from ..routes import dense_seconds
from .average import accurate_average
from .protocol import Problem, Resolvent
from .select import first_accurate, resolvents

BLOCK = 16
"""The number of sources that share a sparse product, and still fit in the cache."""

# Of the summed error: what an iteration on a block aims at, and what it must reach.
_AIM, _ACCEPTED = 1e-11, 1e-10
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
            if errors.max() <= _ACCEPTED:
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
    """``p ← B p + b``; with Chebyshev's weights where the spectrum of B is real."""

    def __init__(self, generator: Generator, shift: float) -> None:
        hops = generator.recycling.hops
        hops = sp.csr_array(hops - diagonal_matrix(hops.diagonal()))
        self._shift, self._ends = shift, hops.sum(axis=0) + shift
        self._step: Sparse = sp.csr_array(diagonal_matrix(1 / self._ends) @ hops)
        radius = 1 - shift / self._ends.max()
        # Detailed balance makes B similar to a symmetric matrix.
        self._focus = radius if generator.balance is not None else 0.0
        self._gain = radius / (1 + math.sqrt(1 - self._focus**2))
        self.products = self._products_for(shift / self._ends.max())

    def _products_for(self, error: float) -> float:
        """How many more bring an ``error`` down to the aim."""
        if not 0 < self._gain < 1:
            return math.inf if self._gain else 1
        return max(
            math.ceil(math.log(_AIM / max(error, _AIM)) / math.log(self._gain)), 1
        )

    def solve(self, sources: Array) -> tuple[Array, Array]:
        """The averages from ``sources``, (N, k), and a bound on each summed error."""
        b = sources * (self._shift / self._ends)[:, None]
        before, x, weight = np.zeros_like(b), b.copy(), 2.0
        check = 1.0
        for product in range(1, 2 * _MOST_PRODUCTS):
            image = self._step @ x
            image += b
            if product >= check:
                errors = self._ends @ np.abs(image - x) / self._shift
                if errors.max() <= _AIM:
                    break
                check = product + 0.8 * self._products_for(errors.max())
            weight = 1 / (1 - self._focus**2 * weight / 4)
            before *= 1 - weight
            add_scaled(before, weight, image)
            before, x = x, before
        else:
            errors = np.full(b.shape[1], np.inf)
        return x, errors + 8 * EPS * self._ends.max() / self._shift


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
