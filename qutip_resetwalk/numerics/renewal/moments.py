"""From single attempts to the whole search: a Markov chain over the reset states.

With ``M[c′, c]`` the chance that an attempt from the state c is reset to c′, and t_c
its mean length, the visits are ``v = (1 − M)⁻¹ e₀`` and the mean time is ``Σ v_c t_c``.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core.attempt import Attempt
from ..linalg.arrays import EPS, Array
from ..linalg.graphs import reachable
from . import chain


@dataclass(frozen=True)
class Moments:
    """The search as a whole.

    ``exits`` is the chance of detection at each target, and ``missed`` that of none.
    ``error`` estimates from above the relative error of ``mean``, or of
    ``probability`` where the mean is infinite.
    """

    exits: Array
    missed: float
    mean: float
    conditional_mean: float
    variance: float
    resets: float
    error: float

    @property
    def probability(self) -> float:
        """The chance of detection; exactly 1 only where that is certain."""
        return (
            min(float(self.exits.sum()), math.nextafter(1, 0)) if self.missed else 1.0
        )


def delayed(attempt: Attempt, means: Array, squares: Array) -> Attempt:
    """The attempt up to the end of the dead time D that follows its reset.

    ``means`` and ``squares`` hold ``E[D]`` and ``E[D²]`` for each column of ``resets``.
    Within a column, D is independent of the length T of the attempt, so

        E[(T + D)²] = E[T²] + Σ_c (2 E[T; c] E[D] + P(c) E[D²])
    """
    chances, times = attempt.resets
    square = attempt.square + float(2 * _dot(times, means) + _dot(chances, squares))
    resets = np.array([chances, times + chances * means])
    return replace(attempt, resets=resets, square=square)


def combine(attempts: list[Attempt]) -> Moments:
    """Join the first attempt, ``attempts[0]``, with those that resets begin.

    Each attempt has a column of ``resets`` for each of ``attempts``. The sums below are
    over attempts, with ``visits`` their number and ``starts`` their summed start times.
    Only the variance needs a subtraction, so the rarest success keeps its digits.
    """
    onward, onward_times = np.stack([each.resets for each in attempts], axis=2)
    exits, exit_times = np.stack([each.exits for each in attempts], axis=2)
    lost, lost_times = np.stack([each.lost for each in attempts], axis=2)[:, 0]
    failed = lost + [each.endless for each in attempts]
    ending = exits.sum(axis=0) + failed
    can_end = reachable(onward.T, np.flatnonzero(ending))
    stranded = onward[~can_end].sum(axis=0)
    inverse = chain.visits(onward[can_end][:, can_end], (ending + stranded)[can_end])

    def solve(source: Array) -> Array:
        result = np.zeros(len(source))
        result[can_end] = inverse(source[can_end])
        return result

    with np.errstate(over="ignore", invalid="ignore"):
        visits = solve(np.eye(len(attempts))[0])
        resets, reset_times = onward.sum(axis=0), onward_times.sum(axis=0)
        starts = solve(_dot(onward_times, visits))
        forever = float(visits @ stranded) if can_end[0] else 1.0
        missed, found = forever + float(visits @ failed), exits @ visits
        count = math.inf if forever else float(visits @ resets)
        error = _error(attempts, visits, float(found.sum()))
        if missed:
            total = _dot(exit_times, visits).sum() + _dot(exits, starts).sum()
            typical = float(total / found.sum()) if found.any() else math.nan
            return Moments(found, missed, math.inf, typical, math.inf, count, error)
        lengths = exit_times.sum(axis=0) + lost_times + reset_times
        mean = float(_dot(lengths, visits))
        squares = np.array([each.square for each in attempts])
        square = _dot(squares, visits) + 2 * _dot(lengths, starts)
        variance = float(max(square - mean * mean, 0.0))
    variance = variance if math.isfinite(square) else math.inf
    return Moments(found / found.sum(), 0.0, mean, mean, variance, count, error)


def _error(attempts: list[Attempt], visits: Array, probability: float) -> float:
    """The relative error of the mean time, and of the ``probability`` of detection.

    By the matrix-tree theorem each is a ratio of two sums of positive products, and a
    product has at most one factor from each attempt. So relative errors add, twice.
    An absolute error of the chance of detection recurs at each visit.
    """
    if not any(each.exits.any() for each in attempts):
        return 0.0  # Detection is impossible, which follows from the structure.
    relative = 2 * sum(each.error + 4 * EPS for each in attempts)
    absolute = float(_dot(visits, np.array([each.noise for each in attempts])))
    if not absolute:
        return relative
    return relative + absolute / probability if probability > 0 else math.inf


def _dot(first: Array, second: Array) -> Array:
    return chain.product(first, second).sum(axis=-1)
