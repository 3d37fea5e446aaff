"""An attempt that is followed in time: its survival curve, averaged over the wait.

With S(t) the survival, F(t) the detections and Ψ(t) the chance of no reset so far, the
attempt lasts ``∫ Ψ S dt`` on average. It ends in a detection with the chance
``∫ Ψ dF``, and in a reset with the chance ``E[S(τ)]``. Resets without a law are a part
of S already. Then Ψ is 1, and their chance is the integral of their rate.
"""

from dataclasses import replace

import numpy as np

from ..core.attempt import Attempt, Ends, Search
from ..core.laws import Law
from ..core.measures import just_after
from ..core.state import State
from ..tolerances import UNDERFLOW
from .average import quadrature
from .survival import FEEDS, LEFT, LOSING, SurvivalCurves


def attempt(search: Search, curves: SurvivalCurves, state: State) -> Attempt:
    """The attempt from ``state``, with its error."""
    process, subspace, survival = search.process, curves.subspace, curves(state)
    curve, end = survival.curve, survival.end
    law = process.resets.law or Law.sharp(end)
    feeds = curve[FEEDS : FEEDS + process.resets.count]

    times, seen = survival.detections.quadrature(law.edges, -np.inf, end)
    exits = np.maximum((law.reaches(times) * [times**0, times]) @ seen, 0)
    law_noise = law.survival_error(times) * (times > 0) @ np.abs(seen).sum(axis=1)
    (times, masses), (ages, weights) = quadrature(law, curve.edges, 0.0, end)
    stays = np.maximum(weights @ curve[:FEEDS](ages), 0)
    if process.resets.law is None:
        resets = weights @ feeds(ages)
        resets[1] += resets[0] * process.free.tick / 2  # It comes as its step ends.
    else:
        resets = np.maximum(masses @ feeds(just_after(times)), 0)
    length, square = float(stays[0, LEFT]), 2 * float(stays[1, LEFT])
    followed, mean_age = float(weights[0].sum()), square / (length or 1)

    waiting = 0.0 * resets[0]
    if not (search.loss.min() or subspace.is_certain(state)):
        # Those that can no longer be detected wait for the reset, however late.
        waiting, left = np.maximum(feeds(end), 0), float(law.survival(np.array(end)))
        waits = waiting > 0
        resets[0] += left * waiting
        resets[1, waits] += waiting[waits] * (end * left + law.mean - followed)
        if waits.any():
            square += waiting.sum() * (law.second_moment - 2 * weights[1].sum())

    found = Attempt(exits, stays[:, [LOSING]], resets, 0.0, square, 0.0, 0.0)
    age = min(end, law.horizon)  # A curve that several laws share may go further.
    found = _as_allowed(found, search.possible_ends(state, subspace, found, age))

    ended = found.exits[0].sum() + found.lost[0, 0] + found.resets[0].sum()
    imbalance = float(abs(ended - 1))
    # Rounding grows with the age, so it counts at the mean age of those still there.
    error = imbalance + curves.error(mean_age) + 2 * law.error
    # The error of S counts for as long as it is followed, even where S is tiny.
    error += survival.error * followed / length if length else 0.0
    if waiting.any() and np.isfinite(law.mean):
        error += curves.error(end) * abs(law.mean - followed) / found.length
    # An error in a rare reset counts like one in a rare detection.
    is_open = found.exits[0].any() or np.count_nonzero(found.resets[0]) > 1
    noise = float(law_noise + curves.noise(length)) * bool(is_open)
    return replace(found, error=float(error), noise=noise, imbalance=imbalance)


def _as_allowed(found: Attempt, ends: Ends) -> Attempt:
    """Give each end that is possible a chance above 0, and the others exactly 0.

    Whether an end is possible decides if the mean is finite, however rare it is.
    """
    exits, lost, resets = found.exits.copy(), found.lost.copy(), found.resets.copy()
    if not exits[0].any():
        exits[0, 0] = UNDERFLOW / 2  # Too small to resolve, but not impossible.
    lost[0], resets[0] = (
        np.maximum(lost[0], UNDERFLOW),
        np.maximum(resets[0], UNDERFLOW),
    )
    return replace(
        found,
        exits=exits * ends.detected,
        lost=lost * ends.lost,
        resets=np.where(ends.resets, resets, 0.0),
    )
