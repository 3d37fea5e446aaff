"""Resets at a fixed period τ, under a drive whose clock keeps running through them.

With U(t, s) the evolution from s to t, and R the reset,

    ρ(t) = U(t, nτ) R ρ(nτ⁻)    for nτ ≤ t < (n + 1) τ

Each period sees another part of the drive, so each is integrated anew. If R always
prepares the same state, only the periods that hold an output time are needed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.channel import Kraus
from ..core.process import Process
from ..core.state import State, as_states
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
    if not (period := law.period):
        raise ValueError(
            "with drive='continue', waiting_time must be a fixed period: under any "
            "other law the state depends on when the last reset came. Use "
            "drive='restart', or reset_rate for Poisson resets."
        )
    counts, ages = clock.periods(times, period)
    resets = process.resets
    remembers = bool(resets.kraus) or resets.count > 1
    if remembers and counts[-1] > _MOST_PERIODS:
        kind = "by a channel" if resets.kraus else "with feedback"
        raise ConvergenceError(
            f"tlist spans more than {_MOST_PERIODS} resets {kind}, too many to "
            "follow under a drive; use a shorter tlist, or drive='restart'"
        )
    chosen = propagator(
        Propagator(process.free, entries, [process.initial], 0.0), method
    )
    wanted, asked, reset = _with_reset(process, entries)
    periods = np.arange(counts[-1] + 1) if remembers else np.unique(counts)

    def rows() -> Rows:
        state = process.initial
        for count in periods:
            outputs = ages[slice(*np.searchsorted(counts, [count, count + 1]))]
            goes_on = remembers and count < counts[-1]
            needed = np.r_[outputs, period] if goes_on else outputs
            if count and not remembers:
                state = resets.state(0)
            on_clock = times[0] + count * period + np.r_[0.0, needed]
            start = Clocked.at(state, on_clock, 1 / len(periods))
            job = Propagator(process.free, wanted, [start], needed[-1])
            found = propagator(job).at(start, needed)
            for _ in outputs:
                yield next(found)[asked]
            if goes_on:
                state = reset(next(found))

    return rows(), chosen.name


def _with_reset(
    process: Process, entries: Entries
) -> tuple[Entries, slice, Callable[[Array], State]]:
    """The ``entries`` together with those that a reset reads.

    Also the place of the former in a row, and R: from a row to the state it prepares.
    """
    size = process.size
    if process.resets.kraus:
        channel = Kraus(process.resets.kraus, size)

        def by_channel(row: Array) -> State:
            matrix = row[-(size**2) :].reshape(size, size)
            return as_states(channel.apply(matrix))[0][1]

        return replace(entries, whole=True), slice(len(entries)), by_channel

    attempts = Attempts(process)
    count = len(attempts.states)

    def by_feedback(row: Array) -> State:
        chances = np.maximum(row[:count], 0)
        return State.mixed(attempts.states, chances / chances.sum())

    sums = sp.vstack([attempts.feeds, entries.sums], format="csr")
    return replace(entries, sums=sums), slice(count, None), by_feedback
