"""A classical walk at any rates: ``(s − W + Γ) p = σ`` without a subtraction.

An iteration loses a rate of 1e-30 in the sum of the rates out of its node. Detailed
balance and state reduction do not (:mod:`..linalg.markov`).
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.state import State
from ..linalg import markov
from ..linalg.arrays import EPS, Array, Matrix
from ..linalg.elimination import Elimination, require_finite, require_room
from ..linalg.graphs import closed_classes, reachable
from ..linalg.refine import Refined
from .chain import Chain
from .nodes import OnNodes, density_matrix
from .nojump.diagonal import Diagonal
from .nojump.protocol import NoJump
from .protocol import Problem, Solution


class ReducedChain(Chain):
    """The chain of a classical walk, solved by state reduction."""

    def __init__(self, nojump: NoJump) -> None:
        super().__init__(nojump)
        prepared = self._recycling.populations @ self.jumps[self._size :]
        self._chances = sp.csr_array(self.jumps[: self._size] + prepared)
        self._last: tuple[Array, Elimination] | None = None

    def solve(
        self,
        source: Array,
        inside: Array,
        *,
        classes: Array | None = None,
        resolve: Array | None = None,
    ) -> Refined:
        """``x = G x + source`` on the nodes ``inside``; each entry keeps its digits."""
        assert classes is None
        return self._solved(source * inside, inside, adjoint=False)

    def solve_adjoint(self, means: Array, inside: Array) -> Refined:
        """``z = Gᵀ z + Bᵀ means`` on the nodes ``inside``."""
        return self._solved(means @ self.jumps * inside, inside, adjoint=True)

    def _solved(self, source: Array, inside: Array, *, adjoint: bool) -> Refined:
        if not source.any():
            return Refined(source, 0.0, 0, 8 * EPS)
        factors, x = self._factors(inside), np.zeros(self._size)
        solve, norm = (factors.totals, np.max) if adjoint else (factors.stays, np.sum)
        # The two signs of a source cancel, but their rounding does not.
        x[inside], terms = solve(source[inside]), solve(np.abs(source[inside]))
        cancelled = norm(require_finite(terms)) / (norm(np.abs(x)) or np.inf)
        return Refined(x, 0.0, 0, factors.error * max(float(cancelled), 1.0))

    def _factors(self, inside: Array) -> Elimination:
        if self._last is None or not np.array_equal(self._last[0], inside):
            leaving = self.final + ~inside @ self._chances
            within = self._chances if inside.all() else self._chances[inside][:, inside]
            self._last = inside, Elimination(within, leaving[inside])
        return self._last[1]


class Reduction(OnNodes):
    """The resolvent of a classical walk by state reduction."""

    def __init__(self, problem: Problem) -> None:
        if problem.generator.recycling.states:  # They may link all pairs of nodes.
            require_room(problem.generator.size)
        self._problem, self.name = problem, Diagonal.name

    @cached_property
    def _nojump(self) -> NoJump:  # type: ignore[override]
        """R₀, which an average does not need."""
        return Diagonal(self._problem.generator, self._problem.shift)

    @cached_property
    def _chain(self) -> Chain:
        return ReducedChain(self._nojump)

    def average(self, state: State) -> Solution:
        """The long-time average of the chain in which the clock s restarts the walk."""
        generator, shift = self._problem.generator, self._problem.shift
        rates, start = generator.recycling.transfers, state.populations
        if shift:
            law, error = markov.restarted(rates, shift, start)
        else:
            law, error = markov.long_run(rates, start)

        def matrix() -> Matrix:
            return density_matrix(generator, shift, state, law, self._started(state))

        residual = _residual(generator, shift, state, law)
        return Solution(law, matrix, self.name, 2 * error + 8 * EPS, residual)

    def _started(self, state: State) -> list[State]:
        """All that is ever prepared, where it may keep coherences between dead ends."""
        generator, chain = self._problem.generator, self._chain
        is_fading = self._problem.shift or generator.node_rates.all()
        if is_fading or not generator.recycling.states:
            return [state]
        rates = generator.recycling.transfers
        passing = reachable(rates, state.support) & (closed_classes(rates) < 0)
        return [state, *chain.recycled(chain.solve(state.populations, passing).x)]


class Degrees(Reduction):
    """A classical walk in detailed balance, whose long-time average needs no solve."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.name = problem, "degrees"

    def average(self, state: State) -> Solution:
        """On a graph ``k / Σk``; each component keeps the mass that it starts with."""
        generator = self._problem.generator
        if (weights := generator.balance) is not None:
            component = closed_classes(generator.recycling.hops)
            error = 8 * EPS * np.sqrt(len(weights))
        else:
            balanced = generator.recycling.reversible
            assert balanced is not None
            weights, component = np.exp(balanced.log_law), balanced.components
            error = balanced.error
        mass = np.bincount(component, state.populations)
        law = weights * (mass / np.bincount(component, weights))[component]
        build = partial(density_matrix, generator, 0.0, state, law, [state])
        residual = _residual(generator, 0.0, state, law)
        return Solution(law, build, self.name, float(error + residual), residual)


def _residual(generator: Generator, shift: float, state: State, law: Array) -> float:
    """The summed rate of change of the law, over the fastest rate."""
    recycling = generator.recycling
    arriving = recycling.mixture(recycling.rates @ law)
    change = sum(each.populations for each in arriving) - generator.node_rates * law
    change += shift * (state.populations - law)
    return float(np.abs(change).sum() / (generator.scale + shift))
