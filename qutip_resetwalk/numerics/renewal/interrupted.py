"""One attempt under a law of resets: its survival curve, averaged over the wait.

With S(t) the survival, F(t) the detections and Ψ(t) the chance of no reset so far, the
attempt lasts ``∫ Ψ S dt`` on average. It ends in a detection with the chance
``∫ Ψ dF``, and in a reset with the chance ``E[S(τ)]``.
"""

import numpy as np

from ..core.attempt import UNDERFLOW, Attempt, Search
from ..core.measures import just_after
from ..core.state import State
from .average import quadrature
from .survival import FEEDS, LEFT, LOSING, SurvivalCurves

# A unitary walk that leaves no more than this has been transferred perfectly.
_PERFECT = 1e-12
# What a series of the propagator leaves out of the populations, in the Euclidean norm.
_CUT = 1e-14


def attempt(search: Search, curves: SurvivalCurves, state: State) -> Attempt:
    """The attempt from ``state``, with its error."""
    process, detector, subspace = search.process, search.detector, curves.subspace
    law, survival = process.resets.law, curves(state)
    assert law is not None
    curve, end = survival.curve, survival.end
    feeds = curve[FEEDS : FEEDS + process.resets.count]

    times, seen = survival.detections.quadrature(law.edges, -np.inf, end)
    exits = np.maximum((law.reaches(times) * [times**0, times]) @ seen, 0)
    law_noise = float(
        law.survival_error(times) * (times > 0) @ np.abs(seen).sum(axis=1)
    )
    (times, masses), (ages, weights) = quadrature(law, curve.edges, 0.0, end)
    resets = np.maximum(masses @ feeds(just_after(times)), 0)
    stays = np.maximum(weights @ curve[:FEEDS](ages), 0)
    square, waiting = 2 * stays[1, LEFT], 0.0 * resets[0]
    if not (search.loss.min() or subspace.is_certain(state)):
        # Those that can no longer be detected wait for the reset, however late.
        waiting, left = np.maximum(feeds(end), 0), float(law.survival(np.array(end)))
        resets[0] += left * waiting
        resets[1, waiting > 0] += waiting[waiting > 0] * (
            end * left + law.mean - weights[0].sum()
        )
        if waiting.any():
            square += waiting.sum() * (law.second_moment - 2 * weights[1].sum())

    # Whether an end is possible decides if the mean is finite, however rare it is.
    remains = state
    if detector.kind == "absorbing":
        remains = State(detector.missed(state.populations))
    reached = subspace.reached(remains)
    fed = curves.attempts.feeds @ reached > 0
    if detector.period and not process.free.recycles:
        resets *= resets[0] > _PERFECT
    else:
        resets[0] = np.maximum(resets[0], UNDERFLOW)
    probed = detector.law is None or law.reaches(np.array(detector.law.support[0])) > 0
    if probed and subspace.is_possible(state) and not exits[0].any():
        exits[0, 0] = UNDERFLOW / 2
    lost = stays[:, [LOSING]]
    lost[0] = np.maximum(lost[0], UNDERFLOW)
    lost *= search.loss[reached].any()
    resets = resets * fed

    # Rounding grows with the age, so it counts at the mean age of those still there.
    length = float(stays[0, LEFT])
    age = 2 * float(stays[1, LEFT]) / length if length else 0.0
    imbalance = abs(exits[0].sum() + lost[0, 0] + resets[0].sum() - 1)
    error = imbalance + curves.error(age) + 2 * law.error
    # The error of S counts for as long as it is followed, even where S is tiny.
    error += survival.error * float(weights[0].sum()) / length if length else 0.0
    if waiting.any() and np.isfinite(law.mean):
        error += (
            curves.error(end)
            * (law.mean - weights[0].sum())
            / (exits[1].sum() + lost[1, 0] + resets[1].sum())
        )
    noise = law_noise + _CUT * curves.looks(length)
    # An error in a rare reset counts like one in a rare detection.
    noise *= bool(exits[0].any() or np.count_nonzero(resets[0]) > 1)
    return Attempt(exits, lost, resets, 0.0, float(square), float(error), noise)
