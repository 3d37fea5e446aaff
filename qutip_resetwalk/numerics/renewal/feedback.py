"""Which state each reset prepares, where that depends on the node that it finds.

The weights of the C reset states follow ``w ↦ M w`` from one reset to the next.
``M[c′, c]`` is the chance that an attempt from the state c ends on a node that leads
to c′.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core.state import State
from ..core.subspaces import reachable_subspace
from ..limits import fits
from ..linalg.arrays import Array
from ..linalg.graphs import closed_classes, reachable
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.lanczos import Lanczos
from ..propagate.propagator import Propagator
from . import chain
from .attempts import Attempts

# The golden ratio keeps a time within a period from sharing a revival with it.
_WITHIN = 0.381966

# A chance above this is no rare event, and one below the other is the square of an
# amplitude that has cancelled.
_REVIVED, _CANCELLED_CHANCE = 1e-6, 1e-28

# Up to this many states, reading the entries from each beats a run from their mixture.
_FEW = 8


@dataclass(frozen=True)
class Stay:
    """``∫ Ψ(t) ρ(t) dt`` as entries, its relative error, and the method."""

    entries: Array
    error: float
    method: str


def mean_stay(attempts: Attempts, entries: Entries, method: str) -> Stay:
    """The stay of an attempt from the mixture that resets prepare in the long run."""
    states, law = attempts.states, attempts.process.resets.law
    state, mixture_error = states[0], 0.0
    if len(states) > 1:
        is_light = len(states) <= _FEW and not entries.whole
        if law is not None and not law.period and (is_light or method == Lanczos.name):
            return _state_by_state(attempts, entries, method)
        if law is None and is_light:
            return _from_stays(attempts, entries, method)
        shares, mixture_error = _shares(attempts, method)
        state = State.mixed(states, shares / shares.sum())
    (wait,) = attempts.averages(entries, [state], method)
    (stay,), error = wait.stays(state)
    error *= 2 if law is None else 1  # Then the length has that error too.
    return Stay(stay, error + mixture_error, wait.propagator.name)


def _from_stays(attempts: Attempts, entries: Entries, method: str) -> Stay:
    """:func:`mean_stay` without a law, where the stay from each state gives M too."""
    size = attempts.process.size
    sums = sp.vstack([Entries.populations(size).sums, entries.sums], format="csr")
    stays, error, name = _stays(attempts, replace(entries, sums=sums), method)
    shares, mixture_error = _shares_by_stays(attempts, stays[:size], error)
    # The length of an attempt has the error of its stay too.
    return Stay(stays[size:, 1:] @ shares, 2 * error + mixture_error, name)


def _state_by_state(attempts: Attempts, entries: Entries, method: str) -> Stay:
    """:func:`mean_stay`, where one run from each state gives its stay and its M."""
    states, law = attempts.states, attempts.process.resets.law
    assert law is not None
    count, sums = len(states), sp.vstack([attempts.feeds, entries.sums], format="csr")
    ends, stays, error, name = _rounds(
        attempts, replace(entries, sums=sums), states, method
    )
    chances = np.maximum(ends[:count], 0)
    possible = _possible(attempts, chances, stays[:count] / law.mean)
    first = chances[:, 0]
    # With one closed class the start is forgotten, however many kets it has.
    if closed_classes(sp.csr_array(chances > chain.LEAST_CHANCE)).max() > 0:
        start = [attempts.process.initial]
        led, _, first_error, _ = _rounds(
            attempts, Entries(attempts.feeds), start, method
        )
        first, error = np.maximum(led[:, 0], 0), max(error, first_error)
    shares, mixture_error = chain.long_run(chances, possible, first, error)
    return Stay(stays[count:] @ shares / shares.sum(), error + mixture_error, name)


def _rounds(
    attempts: Attempts, entries: Entries, states: list[State], method: str
) -> tuple[Array, Array, float, str]:
    """The ends and the stays, (entries, states), their summed error, and the method."""
    found, waits = [], attempts.averages(entries, states, method)
    for state in states:
        wait = next(waits)
        found.append((*wait.both(state), wait.propagator.name))
        del wait  # Its basis makes room for the next.
    ends, stays, errors, names = zip(*found, strict=True)
    # Lanczos's is named only if it has served all states, so that it can be asked for.
    name = min(names, key=lambda name: name == Lanczos.name)
    return np.transpose(ends), np.transpose(stays), max(errors), name


def _shares(attempts: Attempts, method: str) -> tuple[Array, float]:
    """The share (C,) of the resets that prepare each state, and its summed error."""
    process = attempts.process
    if process.resets.law is not None:
        chances, passing, error = _transitions(attempts, method, advice.STATIONARY)
        possible = _possible(attempts, chances[:, 1:], passing[:, 1:])
        return chain.long_run(chances[:, 1:], possible, chances[:, 0], error)
    stays, error, _ = _stays(attempts, Entries.populations(process.size), method)
    return _shares_by_stays(attempts, stays, error)


def _stays(
    attempts: Attempts, entries: Entries, method: str
) -> tuple[Array, float, str]:
    """Without a law: the stays (entries, 1 + C), their error, and the method.

    Column 0 is for the initial state, which needs no run if it is a reset state.
    """
    states = [attempts.process.initial, *attempts.states]
    keys = [state.fingerprint for state in states]
    distinct = dict(zip(keys, states, strict=True))
    waits = attempts.averages(entries, list(distinct.values()), method)
    stays, error = {}, 0.0
    for (key, state), wait in zip(distinct.items(), waits, strict=True):
        (stays[key],), own_error = wait.stays(state)
        error = max(error, own_error)
    return np.transpose([stays[key] for key in keys]), error, wait.propagator.name


def _shares_by_stays(
    attempts: Attempts, stays: Array, error: float
) -> tuple[Array, float]:
    """:func:`_shares` without a law, from the time on each node, (N, 1 + C)."""
    # Attempts differ in length. A chain that stays in each state in proportion to its
    # length has the shares of time as its law, and those give the shares of resets.
    chances, lengths = attempts.feeds @ stays, stays[:, 1:].sum(axis=0)
    pace = lengths.min() / lengths
    waiting = chances[:, 1:] * pace + np.diag(1 - pace)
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
    # Interference may close a path. Where that is too dear to tell, it counts as open.
    may_interfere = is_split and not generator.is_classical and fits(64.0 * size**2)
    reached = np.zeros((size, len(chances)))
    for label in np.flatnonzero(hidden.any(axis=0)):
        state = attempts.states[label]
        reached[:, label] = reachable(links, state.support)[:size]
        has_path = (attempts.feeds @ reached[:, label])[hidden[:, label]].any()
        if has_path and may_interfere:
            reached[:, label] = reachable_subspace(generator, state.kets()).any(axis=1)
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
    ends, stays, error, _ = _rounds(attempts, entries, states, method)
    return np.maximum(ends, 0), stays / law.mean, error
