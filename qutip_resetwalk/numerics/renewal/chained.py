"""A search whose resets keep a memory: a Markov chain on density matrices.

The search is cut into rounds. With D the length of one, and M_k the map from the state
x at its start to ``E[Dᵏ; it goes on] · next state``, the states at all starts sum to v,
and weighted by their times to u:

    v = (1 − M₀)⁻¹ x            u = (1 − M₀)⁻¹ M₁ v

Then ``⟨T⟩ = ⟨D⟩(v)`` and ``⟨T²⟩ = ⟨D²⟩(v) + 2 ⟨D⟩(u)``. How a round is made, of time or
of steps, plays no part here. All matrices are packed.
"""

import math
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ..core.fates import Fates
from ..linalg.arrays import Array
from ..linalg.cycles import Cycle
from ..tolerances import UNDERFLOW
from .moments import Moments

# The residual of a solve that only has to give a bound.
_BOUNDING = 1e-9


@dataclass(frozen=True)
class Round:
    """What becomes of a matrix x in one round. All of it is linear in x.

    A first axis of length 2 holds ``E[Dᵏ; that end]`` for k = 0 and 1, where D includes
    the dead time.

    Attributes
    ----------
    reset : (2, N, N)
        The state after the reset, for the rounds that end in one.
    resets : (2,)
        Resets.
    exits : (2, targets)
        Detections.
    lost : (2,)
        Losses.
    length, square
        ``E[D]`` and ``E[D²]``, over all ends.
    missed : (2, N, N) or 0
        The state after a probe that found nothing, where that ends a round.
    """

    reset: Array
    resets: Array
    exits: Array
    lost: Array
    length: float
    square: float
    missed: Array | float = 0.0

    def __add__(self, other: "Round") -> "Round":
        names = [each.name for each in fields(self)]
        return Round(*(getattr(self, name) + getattr(other, name) for name in names))

    @property
    def onward(self) -> Array:
        """The state at the start of the next round, (2, N, N)."""
        return self.reset + self.missed


class Rounds(Protocol):
    """One round of a search, from any packed matrix."""

    @property
    def noise(self) -> float:
        """The relative error of :meth:`onward`, in the Euclidean norm."""

    @property
    def looks(self) -> float:
        """The number of probes in a round, or its length times the detector's rate.

        An error δ of the state gives the chance of detection the error ``looks · δ``.
        """

    def onward(self, x: Array) -> Array:
        """``M₀ x``, which may be quicker than all of :meth:`run`."""

    def run(self, x: Array) -> Round:
        """The round from x."""


def chained(
    rounds: Rounds, start: Array, fates: Fates, order: int = 2
) -> tuple[Moments, float]:
    """The whole search, and by how much its ends miss the probability 1.

    With ``order`` 1, the variance and the conditional mean are left out.
    """
    cycle = Cycle(lambda x: fates.inside(rounds.onward(x)), rounds.noise)
    # The first round stands apart. Where it ends nearly every search, the few later
    # ones would be lost in its rounding, though they may last far longer.
    entering = fates.inside(start)
    first = rounds.run(entering)
    later_v = cycle.summed(fates.inside(first.onward[0]))
    v, all_rounds = entering + later_v.x, first + rounds.run(later_v.x)

    found = np.maximum(all_rounds.exits[0], 0) * fates.detected
    lost = max(float(all_rounds.lost[0]), UNDERFLOW) * fates.lost
    resets, probability = max(float(all_rounds.resets[0]), 0.0), float(found.sum())
    never_ends = 1 - probability - lost
    imbalance = 0.0 if fates.strays else abs(never_ends)
    is_certain = not (fates.strays or fates.lost)

    # GMRES bounds Euclidean norms, and a trace can be √N times as large.
    to_trace = math.sqrt(len(start))
    error = max(to_trace * later_v.error, _hidden(cycle, fates, v)) + imbalance
    if fates.strays and not never_ends > 4 * error:
        error = math.inf  # The timing may just keep all walkers out of the trap.
    if fates.detected and not is_certain:
        # The error of v is absolute, so it weighs more where a detection is rare.
        noise = to_trace * (rounds.noise + later_v.residual) * np.linalg.norm(v)
        error += float(noise) * rounds.looks / probability if probability else math.inf

    mean, square, conditional_mean = all_rounds.length, math.nan, math.nan
    if order > 1 and probability and error < 1:
        u = cycle.summed(fates.inside(all_rounds.onward[1]))
        timed, error = rounds.run(u.x), max(error, to_trace * u.error)
        square = all_rounds.square + 2 * timed.length
        detection_times = all_rounds.exits[1].sum() + timed.exits[0].sum()
        conditional_mean = float(detection_times) / probability
    if is_certain:
        variance, shares = max(square - mean**2, 0.0), found / (probability or 1)
        return Moments(shares, 0.0, mean, mean, variance, resets, error), imbalance
    missed, resets = (never_ends + lost, math.inf) if fates.strays else (lost, resets)
    moments = Moments(
        found, missed, math.inf, conditional_mean, math.inf, resets, error
    )
    return moments, imbalance


def _hidden(cycle: Cycle, fates: Fates, starts: Array) -> float:
    """The relative error from slow states that hold too little for GMRES to see.

    Walkers as few as the rounding of M count if they stay for as many rounds. Every
    state lies below the identity, so ``Σ Mⁿ 1`` bounds the rounds from any of them.
    """
    anywhere = fates.inside(np.diag(1.0 * fates.reached))
    if not (anywhere.any() and starts.trace() > 0):
        return 0.0
    longest = cycle.solve(anywhere, 0.0, enough=_BOUNDING)
    left = longest.residual * float(np.linalg.norm(longest.x))
    if not left < 0.5:  # Then some state of the identity has not been accounted for.
        return math.inf
    rounds = float(longest.x.trace()) / (1 - left)
    return cycle.noise * rounds * float(np.linalg.norm(starts) / starts.trace())
