"""Output times as ``t − t₀ = count · period + age``, where t₀ is the first of them.

A time that rounding has left just short of a restart is taken to be that restart.
"""

import numpy as np

from ..linalg.arrays import EPS, Array

# Whatever the rounding, a time is moved by no more than this share of a wait.
_FAR_LESS = 1e-2


def _slack(times: Array, wait: float) -> Array:
    """How far rounding may have left each time short of a restart that it means."""
    inputs = 2 * np.spacing(np.maximum(np.abs(times), abs(times[0])))
    return np.minimum(inputs + 4 * EPS * (times - times[0]), _FAR_LESS * wait)


def periods(times: Array, period: float, *, whole: bool = False) -> tuple[Array, Array]:
    """The restarts up to each time, and the exact time since the last of them.

    Times that are ``whole`` numbers of steps have no rounding, however large.
    """
    # Remainders are exact, where the difference of two late times would be rounded.
    ages = np.mod(np.fmod(times, period) - np.fmod(times[0], period), period)
    ages = np.where(times - times[0] < period / 2, times - times[0], ages)
    counts = np.round((times - times[0] - ages) / period)
    due = period - ages <= (0 if whole else _slack(times, period))
    return counts + due, np.where(due, 0.0, ages)


def snapped(times: Array, restarts: Array) -> Array:
    """The times since the first, moved up to any restart that they just miss."""
    elapsed = times - times[0]
    if not len(restarts):
        return elapsed
    reach = elapsed + _slack(times, restarts[0])
    latest = np.r_[0.0, restarts][np.searchsorted(restarts, reach, side="right")]
    return np.maximum(elapsed, latest)


def latest(times: Array, wait: float) -> Array:
    """The latest time since the first that :func:`snapped` can make of each."""
    return times - times[0] + _slack(times, wait)
