"""The statistics of K, a weighted number of jumps, at long times.

With ``J_p = Σ w_k^p C_k · C_k†``, the stationary state ρ and ``−L† Y = J₁† 1 − m``,

    ⟨K⟩ / t = m = tr(J₁ ρ)          Var K / t = tr(J₂ ρ) + 2 tr(Y (J₁ − m) ρ)

and ``log ⟨exp(s K)⟩ / t`` is the leading eigenvalue of L with each jump weighted by
``exp(s w_k)``.

In steps L is ``Φ − 1``, whose steps come at Poisson times. That adds m² to the
variance, and the scgf is the logarithm of 1 plus that eigenvalue. Under a law there is
no L, and :mod:`..renewal.counts` answers from the rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.counted import Counted
from ..core.process import Process
from ..errors import ConvergenceError
from ..renewal import counts
from ..renewal.counted_round import CountedRound
from ..renewal.outcomes import Cumulants
from ..resolvent.deviation import deviation, whole_average
from ..resolvent.perron import UNPROVED, Perron, log_radius
from ..resolvent.protocol import diagonal_of_product, expectation

# ``1 + expm1(x)`` has seven digits left at this x.
_FAINTEST_EXPONENT = -20.0


@dataclass(frozen=True, eq=False)
class Count:
    """The weighted number of the ``jumps`` and the ``resets`` of a walk."""

    process: Process
    jumps: Counted
    resets: Counted

    @cached_property
    def counted(self) -> Counted:
        """All that is counted."""
        return self.jumps + self.resets

    @cached_property
    def _round(self) -> CountedRound:
        return CountedRound(self.process, self.jumps, self.resets)

    @cached_property
    def _perron(self) -> Perron:
        return Perron(self.process.generator, self.process.initial)

    def cumulants(self) -> Cumulants:
        """The first two cumulants."""
        process, counted = self.process, self.counted
        if not process.has_generator:
            largest = float(np.abs(counted.weights).max()) or 1.0
            return counts.cumulants(self._round, largest)
        rate, source, generator = process.renewal
        state = whole_average(generator, rate, source, "counting")
        once, twice = counted.weighted(lambda w: w), counted.weighted(np.square)
        current = once.rate()
        mean = expectation(current, state)
        response = deviation(generator, rate, current, state)
        # tr(Y (J₁ − m) ρ): the correlation of a jump with all later ones.
        later = expectation(once.on_observable(response.matrix), state)
        later -= mean * diagonal_of_product(response, state).sum()
        variance = expectation(twice.rate(), state) + 2 * float(later)
        variance = max(variance - process.free.tick * mean**2, 0.0)
        error = sum(each.error + each.blur for each in (state, response))
        return Cumulants(mean, variance, state.method, response.residual, error)

    def scgf(self, values: list[float]) -> list[float]:
        """The scaled cumulant generating function at each s of ``values``."""
        at: Callable[[float], float] = self._scgf_of_generator
        if not self.process.has_generator:
            at = counts.GeneratingFunction(self._round)
        return [at(s) if s else 0.0 for s in values]

    def _scgf_of_generator(self, s: float) -> float:
        def eigenvalue(level: float) -> float:
            exponents = s * self.counted.weights - level
            if level and exponents.min() < _FAINTEST_EXPONENT and exponents.max() > 2:
                raise ConvergenceError(UNPROVED)
            added = self.counted.weighted(lambda w: np.expm1(s * w - level))
            return self._perron.eigenvalue(added)

        return log_radius(eigenvalue) if self.process.free.tick else eigenvalue(0.0)
