"""One attempt under a law of resets: its course, integrated against the law."""

import numpy as np

from ..core.attempt import RESOLUTION, UNDERFLOW, Attempt, Question
from ..core.measures import cuts_between, just_after
from ..core.state import State
from ..linalg.arrays import Array
from ..linalg.piecewise import gauss
from .course import FEEDS, LEFT, LOSING, Courses

# A unitary walk that leaves no more than this has been transferred perfectly.
_PERFECT = 1e-12


def attempt(question: Question, courses: Courses, state: State) -> Attempt:
    """The attempt from ``state``."""
    process, detector, region = question.process, question.detector, courses.region
    law, course = process.resets.law, courses(state)
    assert law is not None
    curve, end = course.curve, course.end
    feeds = curve[FEEDS : FEEDS + process.resets.count]

    def moments(times: Array, masses: Array, values: Array) -> Array:
        return np.maximum(np.array([masses, masses * times]) @ values, 0)

    times, seen = course.detections.quadrature(law.edges, -np.inf, end)
    exits = moments(times, law.reaches(times), seen)
    times, masses = law.measure.quadrature(curve.edges, -np.inf, end)
    resets = moments(times, masses, feeds(just_after(times)))
    cuts = cuts_between(np.r_[law.edges, curve.edges], 0.0, end)
    times, weights = (part.ravel() for part in gauss(cuts[:-1], cuts[1:]))
    weights *= law.survival(times)
    stays = moments(times, weights, curve[:FEEDS](times))
    square = 2 * stays[1, LEFT]
    if not (question.loss.min() or region.is_certain(state)):
        # Those that can no longer be detected wait for the reset, however late.
        waiting, left = np.maximum(feeds(end), 0), float(law.survival(np.array(end)))
        resets[0] += left * waiting
        resets[1, waiting > 0] += waiting[waiting > 0] * (
            end * left + law.mean - weights.sum()
        )
        if waiting.any():
            square += waiting.sum() * (law.second_moment - 2 * weights @ times)

    # Whether an end is possible decides if the mean is finite, however rare it is.
    remains = state
    if detector.kind == "absorbing":
        remains = State(detector.missed(state.populations))
    reached = region.reached(remains)
    fed = courses.attempts.feeds @ reached > 0
    if detector.period and not process.free.recycles:
        resets *= resets[0] > _PERFECT
    else:
        resets[0] = np.maximum(resets[0], UNDERFLOW)
    probed = detector.law is None or law.reaches(np.array(detector.law.support[0])) > 0
    if probed and region.is_possible(state) and not exits[0].any():
        exits[0, 0] = UNDERFLOW / 2
    lost = stays[:, [LOSING]]
    lost[0] = np.maximum(lost[0], UNDERFLOW)
    lost *= question.loss[reached].any()
    resets = resets * fed
    imbalance = abs(exits[0].sum() + lost[0, 0] + resets[0].sum() - 1)
    noise = 1e-6 * RESOLUTION * bool(exits[0].any())
    return Attempt(exits, lost, resets, 0.0, float(square), float(imbalance), noise)
