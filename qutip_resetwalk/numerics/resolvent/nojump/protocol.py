"""What the rest of the core asks of a no-jump resolvent."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...core.generator import Generator
from ...core.state import State
from ...linalg.arrays import Array, LinearMap
from ...linalg.refine import TOLERANCE


class NoJump(ABC):
    """``R₀ X = ∫ exp(−s t) U X U† dt``, with ``U = exp(−i H_eff t)``.

    A stretch of no-jump evolution ends on node n at the rate ``ends[n] = Γ_n + s``: by
    a jump, a loss, or the clock s. So ``K[a, b] = ends[a] ⟨a| R₀(|b⟩⟨b|) |a⟩`` is the
    chance that one from b ends on a. Only dark states keep K from being stochastic.
    """

    name: str
    is_dear = False
    """Whether one :meth:`transfer` costs more than building a preconditioner."""
    faintest = 1e-13
    """The least chance of leaving a set of nodes that :meth:`moved` resolves."""
    tolerance = TOLERANCE
    """What solves with this way aim at."""
    roughness = 0.0
    """About the relative error of :meth:`transfer`, if that is more than rounding."""
    doubt = 0.0
    """A bound on the summed error of the last precise result, beyond rounding."""
    guess: Array | None = None
    """Populations near those that a solve will find, if any are known."""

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
