"""The no-jump resolvent ``R₀ = (s − L₀)⁻¹``, as the methods on N unknowns need it.

R₀ X = ∫ exp(−s t) U X U† dt          U = exp(−i H_eff t)
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...core.generator import Generator
from ...core.state import State
from ...linalg.arrays import EPS, Array, LinearMap
from ...tolerances import REFINED


class NoJump(ABC):
    """``R₀`` for a generator and a shift s. Weights and populations are (N,).

    A stretch of no-jump evolution ends on node n at the rate ``ends[n] = Γ_n + s``: by
    a jump, a loss, or the clock s. So ``K[a, b] = ends[a] ⟨a| R₀(|b⟩⟨b|) |a⟩`` is the
    chance that one from b ends on a. Only dark states keep K from being stochastic.
    """

    name: str
    is_costly = False
    """Whether one :meth:`transfer` costs more than building a preconditioner."""
    min_escape_probability = 1e-13
    """The smallest escape probability per jump that the method can tell from zero."""
    tolerance = REFINED
    """What solves with this method aim at."""
    roughness = 0.0
    """About the relative error of :meth:`transfer`, if that is more than rounding."""
    truncation = 0.0
    """A bound on the summed error of the last precise result, beyond rounding."""
    noise = 1e-14
    """The absolute error of a chance of ending on one node, however small that is."""
    landing_error = 0.0
    """The summed absolute error of where a stretch from a prepared state ends."""

    blur = 0.0
    """The relative error from levels of H that rounding can hardly tell apart."""

    guess: Array | None = None
    """Populations near those that a solve will find, if any are known."""

    # That of the series; a method that has no truncation overrides it.
    _amplitude_error = 1e-13

    def __init__(self, generator: Generator, shift: float) -> None:
        self.generator, self.shift = generator, shift
        self.ends = generator.node_rates + shift

    @abstractmethod
    def populations(self, states: Sequence[State], power: int = 1) -> Array:
        """The diagonal of ``R₀^power Σ states``."""

    @abstractmethod
    def transfer(self, weights: Array) -> Array:
        """``K @ weights``, for weights of either sign; quick rather than precise."""

    @abstractmethod
    def moved(self, weights: Array, grid: float) -> Array:
        """``(K − 1) @ weights``, as the two parts of a ``linalg.sums.balance``."""

    def stays(self, weights: Array) -> Array:
        """The diagonal of ``R₀ diag(weights)``, for weights of either sign."""
        total = np.zeros(len(weights))
        for sign in 1, -1:
            if (part := np.maximum(sign * weights, 0)).any():
                total += sign * self.populations([State(part)])
        return total

    def quick_stays(self, weights: Array) -> Array:
        """:meth:`stays`, as quick and as rough as :meth:`transfer`."""
        return self.transfer(weights) / self.ends

    @cached_property
    def time_reversed(self) -> "NoJump":
        """R₀′ with ``R₀† y = (R₀′ yᵀ)ᵀ``: the adjoint. It is R₀ if all is real."""
        other = self.generator.time_reversed
        return self if other is self.generator else self._for_reversed(other)

    def _for_reversed(self, generator: Generator) -> "NoJump":
        return type(self)(generator, self.shift)

    def rounding(self, jumps: float) -> float:
        """The relative error of a solve in which a walker makes that many ``jumps``.

        Flows are balanced exactly, so only what H moves is in error. A slow mode passes
        a weak link, whose rate is the square of an amplitude with an absolute error.
        """
        generator = self.generator
        moved = min(1.0, generator.frequency / (self.ends.max() or generator.scale))
        plain = 8 * EPS * (4 + math.sqrt(generator.size))
        return plain + self._amplitude_error * moved * math.sqrt(jumps)

    def begin(self, margin: float, *, relative: bool) -> list[LinearMap]:
        """A solve begins, which magnifies errors by up to ``1 / margin``.

        With ``relative``, its small entries matter too. Returns cheap drafts of
        :meth:`precise_transfer`, with which it should first improve its start.
        """
        return []

    def precise_transfer(self, weights: Array) -> Array:
        """:meth:`transfer` to full accuracy, for residuals."""
        return self.transfer(weights)

    def dark(self, states: Sequence[State] = ()) -> Array:
        """The chance that a stretch never ends, from each node and then each state."""
        return np.zeros(self.generator.size + len(states))
