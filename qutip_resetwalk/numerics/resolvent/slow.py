"""The long-time average where L has several stationary states.

The closed sectors do not tell all that jump operators conserve. But at a shift u > 0,
``Ψ = u (u − L)⁻¹`` conserves all that L does, and so does each polynomial in it. GMRES
on Ψ therefore finds the average from a given start, and not just any stationary state:

    s (s − L)⁻¹ σ = σ + (1 − (1 − s/u) Ψ)⁻¹ (Ψ − 1) σ
"""

from dataclasses import replace

import numpy as np

from ..core.generator import Generator
from ..core.recycling import Recycling
from ..core.sectors import closed_sectors, require_settled
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, LinearMap, pack, unpack
from ..linalg.cycles import Cycle, Solved
from ..tolerances import STATIONARY_SUM
from .protocol import Solution

SHIFT = 1e-3
"""u over the fastest decay: a step of Ψ gains three digits, and loses three."""

# The relative error of Ψ x.
_NOISE = 8 * EPS / SHIFT


# A rate this far below u may pass for none; a drift this large is no rounding.
_FAINT, _DRIFT = 1e-10, 1e-7


class SlowModes:
    """The average at a ``shift`` s from 0 up to u, from ``psi`` on packed matrices.

    Ψ may be any map, of the relative error ``noise``, whose average from ``first(σ)``
    is that of L from σ.
    """

    def __init__(
        self,
        generator: Generator,
        psi: LinearMap,
        u: float,
        shift: float,
        noise: float = _NOISE,
        first: LinearMap = lambda x: x,
    ) -> None:
        self._generator, self._psi = generator, psi
        self._u, self._shift = u, shift
        self._noise, self._first = noise, first

    def solution(self, state: State, method: str) -> Solution:
        """``s (s − L)⁻¹ state``, and at s = 0 its limit."""
        found = self._average(pack(state.dense()), self._shift)
        mean = unpack(found.x)
        # Resets so frequent leave nothing that seems conserved.
        if self._shift <= self._noise / STATIONARY_SUM * self._u:
            self._require_no_faint_term(mean)
            if sectors := closed_sectors(self._generator, state.kets()):
                final = self._limit(found.x) if self._shift else found.x
                require_settled(sectors, final, self._limit)
        # The figure is in the Euclidean norm, and that of the occupations is a sum.
        whole = Solution.of(mean, method, found.error, found.residual, found.iterations)
        return replace(whole, blur=2 * np.sqrt(len(mean)) * found.error)

    def _limit(self, x: Array) -> Array:
        """The long-time average of a packed matrix, without resets."""
        return self._average(x, 0.0).x

    def _average(self, x: Array, shift: float) -> Solved:
        """The equation above, for a packed matrix x and s = ``shift``."""
        x, share = self._first(x), 1 - shift / self._u
        cycle = Cycle(lambda y: share * self._psi(y), self._noise)
        found = cycle.solve(self._psi(x) - x, float(np.linalg.norm(x)))
        # The gap is the rate of the slowest mode, over u. The noise is a worst case.
        missing = max(found.residual, self._noise / 8)
        if not missing <= STATIONARY_SUM * found.gap:
            raise ConvergenceError(
                f"a mode of this walk relaxes at the rate {self._u * found.gap:.0e}, "
                "too slowly for double precision"
            )
        return replace(
            found, x=x + found.x, error=max(missing / found.gap, self._noise)
        )

    def _require_no_faint_term(self, mean: Array) -> None:
        """Refuse a mean that a term too faint to be seen would change in the end.

        The faint terms, scaled to the size 1, are applied to the mean. If the average
        of that change is not 0, they move something that seemed conserved.
        """
        generator = self._generator
        scale, recycling, least = generator.scale, generator.recycling, _FAINT * self._u
        terms = [(abs(c).max() ** 2, c) for c in generator.operators]
        if generator.frequency:
            # Beside strong jumps, H moves the walker only in second order.
            second = (generator.frequency / scale) ** 2 * scale
            terms.append((second, generator.hamiltonian.centered))

        def is_faint(rates: Array | float) -> Array:
            return np.logical_and(rates < least, rates > STATIONARY_SUM * self._shift)

        jumps = tuple(c / abs(c).max() for rate, c in terms if is_faint(rate))
        rates = recycling.rates.copy()
        rates.data = 1.0 * is_faint(rates.data)
        hops = Recycling(rates, recycling.states)
        faint = Generator(generator.hamiltonian, 0.0, hops, jumps)
        if not faint.recycles:
            return
        change = pack(faint.no_jump(mean) + faint.recycle(mean))
        drift = self._average(change, self._shift).x
        if np.abs(drift).max() > _DRIFT:
            raise ConvergenceError(
                f"a term of this walk acts at a rate below {least:.0e}, too slowly for "
                "double precision, and yet decides the long-time average"
            )
