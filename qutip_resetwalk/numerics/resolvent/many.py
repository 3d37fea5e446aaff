"""Many solves at the price of few: averages from many states, and all arrivals."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial

import numpy as np

from ..core.generator import Generator
from ..core.state import State
from ..limits import fits
from ..linalg.arrays import EPS, Array
from ..linalg.reduction import first_arrivals
from ..routes import dense_seconds
from ..tolerances import STATIONARY_ENTRY
from .average import accurate_average
from .iteration import Iteration
from .protocol import Problem, Resolvent
from .select import first_accurate, resolvents

BLOCK = 32
"""The number of sources that share a sparse product, and still fit in the cache."""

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
            columns, errors, _ = self._iteration.solve(sources)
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
    def _iteration(self) -> Iteration | None:
        return Iteration.if_quick(self._generator, self._shift)

    def _methods(self) -> Iterator[Callable[[], Resolvent]]:
        return iter(self._makers)

    @cached_property
    def _makers(self) -> list[Callable[[], Resolvent]]:
        widest = max(self._states, key=lambda state: state.rank)
        problem = Problem(
            self._generator, self._shift, [widest], sharing=len(self._states)
        )
        return [cache(make) for make in resolvents(problem)]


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
