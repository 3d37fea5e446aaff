"""The walk in time under resets at a fixed period τ: only the last reset matters.

With M the map from just after one reset to just after the next,

    ρ(n τ + t) = exp(t L) Mⁿ ρ(0)    for 0 ≤ t < τ

Where resets prepare a few states, ``Mⁿ ρ(0)`` is a mixture of them, and each is evolved
once for all n. After a channel it is a new matrix for each n.
"""

import numpy as np

from ..core.process import Process
from ..core.state import State, as_states
from ..linalg.arrays import Array
from ..propagate import advice
from ..propagate.choice import on_matrices, propagator
from ..propagate.driven import Clocked
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator, Rows
from . import clock, feedback, memory
from .attempts import Attempts, require_rows


def evolve(
    process: Process, times: Array, entries: Entries, method: str
) -> tuple[Rows, str]:
    """The entries at each of the sorted times, and the name of the method."""
    law = process.resets.law
    assert law is not None
    assert law.period
    counts, ages = clock.periods(times, law.period, whole=bool(process.free.tick))
    if not process.resets.kraus:
        require_rows(times, entries)
        return _from_few_states(Attempts(process), counts, ages, entries, method)

    span = law.period if counts[-1] else float(ages[-1])
    within = on_matrices(process.free, entries, span, method, advice.EVOLUTION)
    first = process.initial
    if isinstance(first, Clocked):  # M needs its drive up to the first reset.
        first = Clocked.at(first, times[0] + np.r_[0.0, ages[counts == 0], span])

    def rows() -> Rows:
        yield from within.at(first, ages[counts == 0])
        later = np.unique(counts[counts > 0])
        starts = memory.after_periods(process, first, later, method)
        for count, start in zip(later, starts, strict=True):
            wanted = ages[slice(*np.searchsorted(counts, [count, count + 1]))]
            yield from _mixed(within, as_states(start), wanted)

    return rows(), within.name


def _from_few_states(
    attempts: Attempts, counts: Array, ages: Array, entries: Entries, method: str
) -> tuple[Rows, str]:
    """The rows at the times ``counts * period + ages``, where resets prepare states."""
    process, states = attempts.process, attempts.states
    distinct, which = np.unique(counts, return_inverse=True)
    weights = np.ones((len(distinct), 1))
    if len(states) > 1 and distinct[-1]:
        weights = feedback.after_periods(attempts, np.maximum(distinct - 1, 0), method)

    # shares[t, c] is the weight of states[c] at the last reset before the time t.
    shares = weights[which] * (counts > 0)[:, None]
    if len(distinct) <= len(states):  # Then it is quicker to evolve each mixture.
        states = [State.mixed(states, each) for each in weights[distinct > 0]]
        shares = counts[:, None] == distinct[distinct > 0]
    states, shares = [process.initial, *states], np.c_[counts == 0, shares]

    job = Propagator(process.free, entries, states, float(ages.max()), may_cancel=True)
    chosen = propagator(job, method, len(ages))
    result, order = np.zeros((len(ages), len(entries))), np.argsort(ages)
    for state in dict.fromkeys(states):
        share = shares[:, [each is state for each in states]].sum(axis=1)
        if len(rows := order[share[order] > 0]):
            # The same age may come in many periods, and is read only once.
            wanted, firsts = np.unique(ages[rows], return_index=True)
            groups = np.split(rows, firsts[1:])
            for group, values in zip(groups, chosen.at(state, wanted), strict=True):
                where = group if len(group) > 1 else group[0]
                result[where] += share[where, None] * values
    return iter(result), chosen.name


def _mixed(within: Propagator, parts: list[tuple[float, State]], ages: Array) -> Rows:
    """The rows of a sum of states, at the sorted ``ages``."""
    weights = np.array([weight for weight, _ in parts])
    for each in zip(*(within.at(state, ages) for _, state in parts), strict=True):
        yield weights @ np.array(each) / weights.sum()
