"""How well a search does under many restart periods, from one set of courses.

The first course is that of the initial state, and the others those of the reset states.
"""

import numpy as np

from ..core.attempt import RESOLUTION
from ..core.measures import just_after
from ..linalg.arrays import Array, blocks
from .course import FEEDS, LEFT, LOSING, Course

# A divisor that keeps hopeless attempts finite.
_TINY = 1e-100


def sharp(
    courses: list[Course], dead_time: float, lossy: bool, periods: Array
) -> Array:
    """The mean time or, if ``lossy``, the odds against detection; inf if unresolved."""
    chunks = blocks(len(periods), 2**20 // len(courses) ** 2)
    return np.concatenate(
        [_sharp(courses, dead_time, lossy, periods[c]) for c in chunks]
    )


def _sharp(
    courses: list[Course], dead_time: float, lossy: bool, periods: Array
) -> Array:
    feeds = [c.curve(just_after(periods))[:, FEEDS:] for c in courses]
    onward = np.maximum(feeds, 0).transpose(0, 2, 1)  # From, to, period.
    areas = np.array([c.curve[:FEEDS].integral(periods) for c in courses])
    found = np.array([c.found.cumulative(periods) for c in courses])
    lasts = areas[..., LEFT] + dead_time * onward.sum(axis=1)
    if not lossy:  # The undetectable are still there when a complete course ends.
        late = np.maximum(periods - [[c.end] for c in courses], 0)
        lasts += late * onward.sum(axis=1)
    sums = np.stack([found, areas[..., LOSING], lasts, np.ones_like(found)], axis=1)
    sums = np.maximum(sums, 0)
    # Eliminate the reset states, as in ``renewal.moments``, for all periods at once.
    with np.errstate(all="ignore"):
        for k in reversed(range(1, len(courses))):
            leaving = sums[k, :2].sum(axis=0) + onward[k, : k - 1].sum(axis=0)
            visits = (onward[:k, k - 1] / np.maximum(leaving, _TINY))[:, None]
            sums[:k] += visits * sums[k]
            onward[:k, : k - 1] += visits * onward[k, : k - 1]
        detected, lost, mean, attempts = sums[0]
        missed = np.where(1 - detected - lost > RESOLUTION, 1 - detected, lost)
        score = missed / detected if lossy else mean
        return np.where(detected > RESOLUTION * attempts, score, np.inf)


def final_decay(courses: list[Course], unreset: float) -> float | None:
    """The factor by which survival falls per quarter, once it is one exponential.

    The mean without resets confirms that no slower decay is still to come.
    """
    times = courses[0].end * np.array([0.5, 0.75, 1])
    left = 1 - np.array([course.found.cumulative(times) for course in courses])
    if any(course.complete for course in courses) or left.min() <= 0:
        return None
    if not np.all(np.diff(left) < 0):
        return None
    losses = -np.diff(left) / left[:, :-1]
    decay, spent = 1 - losses[0, 1], times - courses[0].found.integrated(times)
    total = spent[2] + (spent[2] - spent[1]) * decay / losses[0, 1]
    is_steady = np.ptp(losses) < 1e-8 * losses.max()
    return decay if is_steady and abs(total / unreset - 1) < 1e-9 else None
