"""No-jump evolution by sparse products alone, with the matrix K held in memory."""

from collections.abc import Sequence

import numpy as np

from ...core.generator import Generator
from ...core.state import State
from ...linalg.arrays import Array
from ...linalg.sums import balance
from ...routes import SECONDS, Cost
from .protocol import NoJump
from .series import Series, obstacle

# Writing K to fresh memory and then iterating with it is like so many streams.
_STREAMS = 8


class Chebyshev(NoJump):
    """``R₀`` and its square, with K held as a matrix if there are jumps.

    Generators that differ only in their even decay can share one ``series``, of which
    this one reads the kernels from ``first`` on.
    """

    name = "polynomial"

    def __init__(
        self,
        generator: Generator,
        shift: float,
        powers: int = 1,
        series: Series | None = None,
        first: int = 0,
    ) -> None:
        super().__init__(generator, shift)
        self._rate, self._first = generator.uneven_rates[0] + shift, first
        self._series = series or Series.of(generator, shift, powers)
        self._stored = bool(generator.recycling.hops.nnz)

    @classmethod
    def sharing(cls, problems: Sequence[tuple[Generator, float]]) -> list["Chebyshev"]:
        """One for each generator and shift; all have one H, and an even decay."""
        rates = [(g.uneven_rates[0] + shift) / g.speed for g, shift in problems]
        series = Series(problems[0][0].hamiltonian, rates)
        return [cls(*each, 1, series, index) for index, each in enumerate(problems)]

    @staticmethod
    def cost(
        generator: Generator, shift: float, states: Sequence[State], powers: int = 1
    ) -> Cost | str:
        """Of K and the landings of ``states``, or why this way does not apply."""
        if reason := obstacle(generator, shift):
            return reason
        way, size = Chebyshev(generator, shift, powers), generator.size
        states = [*states, *generator.recycling.states]
        columns = sum(state.rank for state in states) + way._stored * size
        real = all(state.is_real for state in states)
        entries = way._stored * powers * float(size) ** 2
        matrices = Cost(_STREAMS * SECONDS["stream"] * entries / 2, 8 * entries)
        return way._series.cost(columns, real=real) + matrices

    def populations(self, states: Sequence[State], power: int = 1) -> Array:
        """The diagonal of ``R₀^power Σ states``."""
        total, index = np.zeros(self.generator.size), self._first + power - 1
        for state in states:
            if self._stored and state.factor is None:
                total += self._series.matrices[index] @ state.populations
            elif state.rank:
                total += self._series.landings(state)[index]
        return total / self._rate**power

    def transfer(self, weights: Array) -> Array:
        """``K @ weights``."""
        if not self._stored:
            return weights  # They are 0, as no jump ends on a node.
        return self.ends / self._rate * (self._series.matrices[self._first] @ weights)

    def moved(self, weights: Array, grid: float) -> Array:
        """As the balance of the entries of K."""
        if not self._stored:
            return np.zeros((2, len(weights)))
        matrix = self._series.matrices[self._first]
        return balance(matrix, weights, grid, self.ends / self._rate)
