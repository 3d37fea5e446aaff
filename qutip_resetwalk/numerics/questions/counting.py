"""The statistics of K, a weighted number of jumps, at long times.

With ``J_p = Σ w_k^p C_k · C_k†``, the stationary state ρ and ``−L† Y = J₁† 1 − m``,

    ⟨K⟩ / t = m = tr(J₁ ρ)          Var K / t = tr(J₂ ρ) + 2 tr(Y (J₁ − m) ρ)

and ``log ⟨exp(s K)⟩ / t`` is the leading eigenvalue of L with each jump weighted by
``exp(s w_k)``.
"""

from dataclasses import dataclass

import numpy as np

from ..core.counted import Counted
from ..core.process import Process
from ..resolvent.deviation import deviation, whole_average
from ..resolvent.perron import Perron
from ..resolvent.protocol import diagonal_of_product, expectation


@dataclass(frozen=True)
class Cumulants:
    """The mean and the variance per time; ``error`` is relative to their terms."""

    mean: float
    variance: float
    method: str
    residual: float
    error: float


def cumulants(process: Process, counted: Counted) -> Cumulants:
    """The first two cumulants of the count."""
    rate, source, generator = process.renewal
    state = whole_average(generator, rate, source, "counting")
    once, twice = counted.weighted(lambda w: w), counted.weighted(np.square)
    current = once.rate()
    mean = expectation(current, state)
    response = deviation(generator, rate, current, state)
    # tr(Y (J₁ − m) ρ): the correlation of a jump with all later ones.
    later = expectation(once.on_observable(response.matrix), state)
    later -= mean * diagonal_of_product(response, state).sum()
    variance = max(expectation(twice.rate(), state) + 2 * float(later), 0.0)
    error = sum(each.error + each.blur for each in (state, response))
    return Cumulants(mean, variance, state.method, response.residual, error)


def scgf(process: Process, counted: Counted, values: list[float]) -> list[float]:
    """The scaled cumulant generating function at each s of ``values``."""
    perron = Perron(process.generator, process.initial)

    def at(s: float) -> float:
        return perron.eigenvalue(counted.weighted(lambda w: np.expm1(s * w)))

    return [at(s) if s else 0.0 for s in values]
