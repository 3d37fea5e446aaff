"""Which state each reset prepares, where that depends on the node that it finds.

The weights of the C reset states follow ``w ↦ M w`` from one reset to the next.
``M[c′, c]`` is the chance that an attempt from the state c ends on a node that leads
to c′.
"""

import numpy as np

from ..core.state import State
from ..linalg.arrays import Array
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator
from . import chain
from .attempts import Attempts

# The golden ratio keeps a time within a period from sharing a revival with it.
_WITHIN = 0.381966


def long_run(attempts: Attempts, method: str) -> tuple[Array, float]:
    """The share (C,) of the resets that prepare each state, and its summed error."""
    process = attempts.process
    if process.resets.law is not None:
        chances, passing, error = _transitions(attempts, method, advice.STATIONARY)
        return chain.long_run(chances[:, 1:], passing[:, 1:], chances[:, 0], error)
    # Attempts differ in length, so a chain that waits in proportion counts the time.
    states = [process.initial, *attempts.states]
    wait = attempts.average(Entries.populations(process.size), states, method)
    found = [wait.stays(state) for state in states]
    stays = np.transpose([stay for (stay,), _ in found])
    chances, lengths = attempts.feeds @ stays, stays[:, 1:].sum(axis=0)
    pace = lengths.min() / lengths
    waiting = chances[:, 1:] * pace + np.diag(1 - pace)
    error = max(error for _, error in found)
    times, error = chain.long_run(waiting, waiting, chances[:, 0], error)
    return times * pace / (times @ pace), error


def after_periods(attempts: Attempts, counts: Array, method: str) -> Array:
    """The weights (len(counts), C), that many periods after the first sharp restart."""
    states, period = attempts.states, attempts.horizon
    if counts[-1] >= len(states):
        chances, passing, _ = _transitions(attempts, method, advice.EVOLUTION)
        return chain.after(chances[:, 1:], passing[:, 1:], chances[:, 0], counts)
    # With fewer periods than states, evolving each mixture is quicker than finding M.
    state, found = attempts.process.initial, list[Array]()
    while len(found) <= counts[-1]:
        job = Propagator(attempts.generator, Entries(attempts.feeds), [state], period)
        (chances,) = propagator(job, method, 1).at(state, np.array([period]))
        found.append(np.maximum(chances, 0))
        state = State.mixed(states, found[-1] / found[-1].sum())
    return np.array(found)[counts.astype(int)]


def _transitions(
    attempts: Attempts, method: str, instead: advice.Advice
) -> tuple[Array, Array, float]:
    """M, the same for a typical time before the reset, and the error of a column.

    Both have the shape (C, 1 + C); column 0 is for the initial state.
    """
    law, entries = attempts.process.resets.law, Entries(attempts.feeds)
    assert law is not None
    states = [attempts.process.initial, *attempts.states]
    if period := law.period:
        job = Propagator(attempts.generator, entries, states, period, advice=instead)
        chosen = propagator(job, method, 2 * len(states))
        times = period * np.array([_WITHIN, 1])
        found = [list(chosen.at(state, times)) for state in states]
        passing, chances = np.transpose(found, (1, 2, 0))
        return np.maximum(chances, 0), passing, chosen.error(period)
    wait = attempts.average(entries, states, method)
    ends, stays, errors = zip(*map(wait.both, states), strict=True)
    return np.maximum(ends, 0).T, np.transpose(stays) / law.mean, max(errors)
