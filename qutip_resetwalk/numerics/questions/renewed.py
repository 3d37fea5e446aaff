"""From single attempts to the whole search, in continuous time or in steps.

If an attempt lasts ⟨T₁⟩ on average and succeeds with the chance P, the mean time is
``⟨T₁⟩ / P``. With several reset states, the attempts form a Markov chain
(:mod:`..renewal.moments`). Under a channel it is a chain on density matrices
(:mod:`..renewal.chained`). A search whose error is too large is refused here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.attempt import Attempt, Search
from ..core.discrete import DiscreteSearch
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import pack
from ..renewal.chained import Fates, Rounds, chained
from ..renewal.moments import Moments, combine

ACCEPTED = 1e-6
"""The largest relative error with which a mean time or a probability is given."""


class UnresolvedError(ConvergenceError):
    """Detection before a reset is possible, but too rare to be computed."""


@dataclass(frozen=True)
class Passage:
    """The whole search, its ``first`` attempt, and how they were found.

    ``residual`` is by how much the ends of an attempt miss the probability 1. It is 0
    where walkers leave the detectable subspace, as that balance is then used up.
    """

    moments: Moments
    first: Attempt
    method: str
    residual: float


def renewed(
    search: Search | DiscreteSearch,
    attempt: Callable[[State], Attempt],
    first: Callable[[State], Attempt | None] | None = None,
) -> tuple[Moments, list[Attempt]]:
    """Follow the resets from the first attempt to all that it can lead to.

    ``first`` gives that attempt, if it differs from one that a reset begins there.
    """
    process, labels = search.process, list[int]()
    states, attempts = [process.initial], list[Attempt]()
    own = first(process.initial) if first else None
    for state in states:
        if not attempts:
            attempts.append(own or attempt(state))
        elif state is states[0] and own is None:
            attempts.append(attempts[0])  # A reset to the start repeats the first.
        else:
            attempts.append(attempt(state))
        for label in np.flatnonzero(attempts[-1].resets[0]).tolist():
            if label not in labels:
                labels.append(label)
                states.append(process.resets.state(label))
    found = combine(
        [replace(a, resets=np.c_[[0, 0], a.resets[:, labels]]) for a in attempts],
        search.dead_time,
    )
    if not found.error <= ACCEPTED:
        raise _refusal(search, found, attempts)
    return found, attempts


def under_law(
    search: Search | DiscreteSearch, attempt: Callable[[State], Attempt]
) -> Passage:
    """The search, from attempts that a waiting time interrupts."""
    moments, each = renewed(search, attempt)
    imbalance = max(
        abs(a.exits[0].sum() + a.lost[0, 0] + a.resets[0].sum() - 1) for a in each
    )
    return Passage(moments, each[0], "renewal", float(imbalance))


def over_rounds(
    search: Search | DiscreteSearch, each: Rounds, fates: Fates, order: int
) -> Passage:
    """The search, from the rounds between resets that apply a channel."""
    start = pack(search.process.initial.dense())
    moments, imbalance = chained(each, start, fates, search.dead_time, order)
    if not moments.error <= ACCEPTED:
        raise UnresolvedError(
            f"the result is known only to {min(moments.error, 1):.0e} of itself: from "
            "one reset to the next, some states are detected too rarely for double "
            "precision, or the timing of the resets hides them. Change that timing."
        )
    first = each.run(start)
    ends = first.exits, first.lost[:, None], first.resets[:, None]
    attempt = Attempt(*ends, 0.0, first.square, each.noise, each.noise * each.looks)
    return Passage(moments, attempt, "renewal", imbalance)


def _refusal(
    search: Search | DiscreteSearch, found: Moments, attempts: list[Attempt]
) -> Exception:
    """The error for a search whose figure is too large, with its true cause."""
    is_rare = any(a.noise > ACCEPTED / 2 * a.exits[0].sum() for a in attempts)
    if is_rare and search.process.resets:
        return UnresolvedError(
            "the chance of detection before a reset is too small to be resolved in "
            "double precision. Reset less often, or closer to the target."
        )
    if is_rare:
        return UnresolvedError(
            "the chance of detection is too small to be resolved in double precision"
        )
    return ConvergenceError(
        f"rounding may have changed the result by {min(found.error, 1):.0e} of itself: "
        "some states decay too slowly for double precision"
    )
