"""How well a search does under many restart periods, from one set of curves.

Under the period T an attempt lasts ``∫₀ᵀ S dt``, and is reset with the chance S(T).
The first curve is that of the initial state, and the others those of the reset states.
"""

import numpy as np

from ..core.measures import just_after
from ..linalg.arrays import Array, blocks
from ..tolerances import RESOLUTION
from . import chain
from .survival import FEEDS, LEFT, LOSING, SurvivalCurve

# A chance of ending that keeps the visits finite where nothing ends the search.
_TINY = 1e-100


def sharp(
    curves: list[SurvivalCurve], dead_times: Array, lossy: bool, periods: Array
) -> Array:
    """The mean time or, if ``lossy``, the odds against detection; inf if unresolved."""
    chunks = blocks(len(periods), 2**20 // len(curves) ** 2)
    return np.concatenate(
        [_sharp(curves, dead_times, lossy, periods[c]) for c in chunks]
    )


def _sharp(
    curves: list[SurvivalCurve], dead_times: Array, lossy: bool, periods: Array
) -> Array:
    """:func:`sharp`, for as many periods as fit in memory at once."""
    feeds = [c.curve(just_after(periods))[:, FEEDS:] for c in curves]
    onward = np.maximum(feeds, 0).transpose(0, 2, 1)  # From, to, period.
    areas = np.array([c.curve[:FEEDS].integral(periods) for c in curves])
    found = np.array([c.found.cumulative(periods) for c in curves])
    lasts = areas[..., LEFT] + dead_times @ onward
    if not lossy:  # The undetectable are still there when a complete curve ends.
        late = np.maximum(periods - [[c.end] for c in curves], 0)
        lasts += late * onward.sum(axis=1)
    sums = np.stack([found, areas[..., LOSING], lasts, np.ones_like(found)], axis=1)
    sums = np.maximum(sums, 0)
    # No reset leads back to the first attempt. The periods are independent chains.
    chances = np.pad(onward, ((0, 0), (1, 0), (0, 0))).swapaxes(0, 1)
    first = np.zeros_like(found)
    first[0] = 1
    with np.errstate(all="ignore"):
        visits = chain.visits(chances, sums[:, :2].sum(axis=1) + _TINY)(first)
        detected, lost, mean, attempts = (visits[:, None] * sums).sum(axis=0)
        missed = np.where(1 - detected - lost > RESOLUTION, 1 - detected, lost)
        score = missed / detected if lossy else mean
        return np.where(detected > RESOLUTION * attempts, score, np.inf)


def final_decay(curves: list[SurvivalCurve], unreset: float) -> float | None:
    """The factor by which survival falls per quarter, once it is one exponential.

    The mean without resets confirms that no slower decay is still to come.
    """
    times = curves[0].end * np.array([0.5, 0.75, 1])
    left = 1 - np.array([survival.found.cumulative(times) for survival in curves])
    if any(survival.complete for survival in curves) or left.min() <= 0:
        return None
    if not np.all(np.diff(left) < 0):
        return None
    losses = -np.diff(left) / left[:, :-1]
    decay, spent = 1 - losses[0, 1], times - curves[0].found.integrated(times)
    total = spent[2] + (spent[2] - spent[1]) * decay / losses[0, 1]
    is_steady = np.ptp(losses) < 1e-8 * losses.max()
    return decay if is_steady and abs(total / unreset - 1) < 1e-9 else None
