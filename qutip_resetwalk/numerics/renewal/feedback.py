"""Which state each reset prepares, where that depends on the node that it finds.

The weights of the C reset states follow ``w ↦ M w`` from one reset to the next.
``M[c′, c]`` is the chance that an attempt from the state c ends on a node that leads
to c′.
"""

import numpy as np
import scipy.sparse as sp

from ..core.state import State
from ..core.subspaces import reachable_subspace
from ..linalg.arrays import Array
from ..linalg.graphs import closed_classes, reachable
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator
from . import chain
from .attempts import Attempts

# The golden ratio keeps a time within a period from sharing a revival with it.
_WITHIN = 0.381966

# A chance above this is no rare event, and one below the other is the square of an
# amplitude that has cancelled.
_REVIVED, _CANCELLED_CHANCE = 1e-6, 1e-28


def long_run(attempts: Attempts, method: str) -> tuple[Array, float]:
    """The share (C,) of the resets that prepare each state, and its summed error."""
    process = attempts.process
    if process.resets.law is not None:
        chances, passing, error = _transitions(attempts, method, advice.STATIONARY)
        possible = _possible(attempts, chances[:, 1:], passing[:, 1:])
        return chain.long_run(chances[:, 1:], possible, chances[:, 0], error)
    # Attempts differ in length. A chain that stays in each state in proportion to its
    # length has the shares of time as its law, and those give the shares of resets.
    states = [process.initial, *attempts.states]
    wait = attempts.average(Entries.populations(process.size), states, method)
    found = [wait.stays(state) for state in states]
    stays = np.transpose([stay for (stay,), _ in found])
    chances, lengths = attempts.feeds @ stays, stays[:, 1:].sum(axis=0)
    pace = lengths.min() / lengths
    waiting = chances[:, 1:] * pace + np.diag(1 - pace)
    error = max(error for _, error in found)
    possible = _possible(attempts, waiting, waiting)
    times, error = chain.long_run(waiting, possible, chances[:, 0], error)
    return times * pace / (times @ pace), error


def after_periods(attempts: Attempts, counts: Array, method: str) -> Array:
    """The weights (len(counts), C), that many periods after the first sharp restart."""
    states, period = attempts.states, attempts.horizon
    if counts[-1] >= len(states):
        chances, passing, _ = _transitions(attempts, method, advice.EVOLUTION)
        possible = _possible(attempts, chances[:, 1:], passing[:, 1:])
        return chain.after(chances[:, 1:], possible, chances[:, 0], counts)
    # With fewer periods than states, evolving each mixture is quicker than finding M.
    state, found = attempts.process.initial, list[Array]()
    while len(found) <= counts[-1]:
        job = Propagator(attempts.generator, Entries(attempts.feeds), [state], period)
        (chances,) = propagator(job, method, 1).at(state, np.array([period]))
        found.append(np.maximum(chances, 0))
        state = State.mixed(states, found[-1] / found[-1].sum())
    return np.array(found)[counts.astype(int)]


def _possible(attempts: Attempts, chances: Array, passing: Array) -> Array:
    """Which of the transitions (C, C) that rounding hides in ``chances`` can happen.

    ``passing`` is like ``chances``, for a typical time before the reset.
    """
    generator, known = attempts.generator, chances > chain.LEAST_CHANCE
    # A chance that was large before the reset has cancelled at it, in a revival.
    hidden = ~known & (passing < _REVIVED)
    if generator.tick and generator.is_nodewise:  # Products of chances never cancel.
        return np.asarray(hidden & (chances > 0))
    seen = hidden & (passing > _CANCELLED_CHANCE)
    # A few steps go only so far, and the arcs of a drive are not known.
    if generator.tick or generator.drive is not None or not hidden.any():
        return np.asarray(seen)

    # In any time at all, a flow takes the walker wherever the structure leads.
    links, size = generator.links(), generator.size
    is_split = closed_classes(sp.csr_array(known)).max() > 0
    reached = np.zeros((size, len(chances)))
    for label in np.flatnonzero(hidden.any(axis=0)):
        state = attempts.states[label]
        if is_split and not generator.is_classical:  # Interference may close a path.
            reached[:, label] = reachable_subspace(generator, state.kets()).any(axis=1)
        else:
            reached[:, label] = reachable(links, state.support)[:size]
    return np.asarray(seen | hidden & (attempts.feeds @ reached > 0))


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
