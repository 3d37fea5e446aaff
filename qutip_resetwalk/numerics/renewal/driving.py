"""Resets at a fixed period τ, under a drive whose clock keeps running through them.

With U(t, s) the evolution from s to t, and R the reset,

    ρ(t) = U(t, nτ) R ρ(nτ⁻)    for nτ ≤ t < (n + 1) τ

Each period sees another part of the drive, so each is integrated anew. If R always
prepares the same state, only the periods that hold an output time are needed.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array
from ..propagate.choice import propagator
from ..propagate.driven import Clocked
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator, Rows
from . import clock
from .attempts import Attempts

# More periods than this, each integrated anew, would take many minutes.
_MOST_PERIODS = 10**5


def continued(
    process: Process, times: Array, entries: Entries, method: str
) -> tuple[Rows, str]:
    """One row of ``entries`` at each of the ``times``, and the method's name."""
    law = process.resets.law
    assert law is not None
    if not law.period:
        raise ValueError(
            "with drive='continue', waiting_time must be a fixed period: under any "
            "other law the state depends on when the last reset came. Use "
            "drive='restart', or reset_rate for Poisson resets."
        )
    counts, ages = clock.periods(times, law.period)
    if process.resets.count > 1 and counts[-1] > _MOST_PERIODS:
        raise ConvergenceError(
            f"tlist spans more than {_MOST_PERIODS} resets with feedback, too many to "
            "follow under a drive; use a shorter tlist, or drive='restart'"
        )
    chosen = propagator(
        Propagator(process.free, entries, [process.initial], 0.0), method
    )
    return _by_period(process, times[0], law.period, counts, ages, entries), chosen.name


def _by_period(
    process: Process,
    origin: float,
    period: float,
    counts: Array,
    ages: Array,
    entries: Entries,
) -> Rows:
    """The rows at the output times ``origin + counts * period + ages``."""
    attempts, state = Attempts(process), process.initial
    feedback = len(attempts.states) > 1
    periods = np.arange(counts[-1] + 1) if feedback else np.unique(counts)
    # Each row starts with the probability that a reset now would prepare each state.
    feeds = attempts.feeds
    wanted = replace(entries, sums=sp.vstack([feeds, entries.sums], format="csr"))
    for count in periods:
        outputs = ages[slice(*np.searchsorted(counts, [count, count + 1]))]
        needed = np.r_[outputs, period] if feedback and count < counts[-1] else outputs
        state = state if feedback or not count else attempts.states[0]
        times = origin + count * period + np.r_[0.0, needed]
        start = Clocked.at(state, times, 1 / len(periods))
        job = Propagator(process.free, wanted, [start], needed[-1])
        rows = propagator(job).at(start, needed)
        for _ in outputs:
            yield next(rows)[feeds.shape[0] :]
        for row in rows:  # What is left is the end of the period, where a reset comes.
            chances = np.maximum(row[: feeds.shape[0]], 0)
            state = State.mixed(attempts.states, chances / chances.sum())
