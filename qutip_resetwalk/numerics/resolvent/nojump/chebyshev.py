"""The no-jump resolvent ``R₀ = (s − L₀)⁻¹`` by a Chebyshev series, with K in memory.

``K[a, b] = (s + Γ_a) ⟨a| R₀(|b⟩⟨b|) |a⟩`` is the probability that a no-jump evolution
from node b ends on node a. Its N columns come from :mod:`.series`, by sparse products
alone, and take 8 N² bytes. :mod:`.passes` does without that memory.
"""

from collections.abc import Sequence

import numpy as np

from ...core.generator import Generator
from ...core.state import State
from ...linalg.arrays import Array
from ...linalg.sums import balance
from ...routes import SECONDS, Cost
from .protocol import NoJump
from .series import Series, obstacle

# Writing K to fresh memory and then iterating with it costs so many sweeps over it.
_STREAMS = 8


class Chebyshev(NoJump):
    """``R₀`` and its square, with K held as a matrix if there are jumps.

    Generators that differ only in a uniform decay can share one ``series``, of which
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
        """A solver for each (generator, shift), all on one Chebyshev basis.

        The generators must have one H, and each the same decay rate on all nodes.
        """
        rates = [(g.uneven_rates[0] + shift) / g.speed for g, shift in problems]
        series = Series(problems[0][0].hamiltonian, rates)
        return [cls(*each, 1, series, index) for index, each in enumerate(problems)]

    @staticmethod
    def cost(
        generator: Generator, shift: float, states: Sequence[State], powers: int = 1
    ) -> Cost | str:
        """The cost of K and of ``R₀`` on ``states``, or why this does not apply."""
        if reason := obstacle(generator, shift):
            return reason
        method, size = Chebyshev(generator, shift, powers), generator.size
        states = [*states, *generator.recycling.states]
        columns = sum(state.rank for state in states) + method._stored * size
        real = all(state.is_real for state in states)
        entries = method._stored * powers * float(size) ** 2
        matrices = Cost(_STREAMS * SECONDS["stream"] * entries / 2, 8 * entries)
        return method._series.cost(columns, real=real) + matrices

    def populations(self, states: Sequence[State], power: int = 1) -> Array:
        """``diag R₀^power (Σ states)``, (N,)."""
        total, index = np.zeros(self.generator.size), self._first + power - 1
        for state in states:
            if self._stored and state.factor is None:
                total += self._series.matrices[index] @ state.populations
            elif state.rank:
                total += self._series.landings(state)[index]
        return total / self._rate**power

    def transfer(self, weights: Array) -> Array:
        """``K @ weights``, (N,)."""
        if not self._stored:
            return weights  # They are 0, as no jump ends on a node.
        return self.ends / self._rate * (self._series.matrices[self._first] @ weights)

    def moved(self, weights: Array, grid: float) -> Array:
        """``(K − 1) @ weights`` in the two parts of :func:`balance`, (2, N)."""
        if not self._stored:
            return np.zeros((2, len(weights)))
        matrix = self._series.matrices[self._first]
        return balance(matrix, weights, grid, self.ends / self._rate)
