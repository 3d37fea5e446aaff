"""The time of first detection under resetting: single attempts, and then renewal.

A search is a series of attempts, each from a reset to the next. If one lasts ⟨T₁⟩ on
average and succeeds with the chance P, the mean time is ``⟨T₁⟩ / P``. With several
reset states, the attempts form a Markov chain (:mod:`..renewal.moments`). Under a
channel it is a chain on density matrices (:mod:`..renewal.chained`).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.attempt import Attempt, Search, Watch
from ..core.detectable import DetectableSubspace
from ..core.discrete import DiscreteSearch
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array, pack
from ..renewal import rounds, step_probes, step_rounds
from ..renewal.chained import Fates, Rounds, chained
from ..renewal.moments import Moments, combine
from ..renewal.select import attempts_under_law
from ..resolvent.select import first_accurate
from .attempt import PoissonAttempts
from .step_attempt import StepAttempts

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


def first_passage(
    search: Search | DiscreteSearch,
    method: str = "auto",
    *,
    order: int = 2,
    subspace: DetectableSubspace | None = None,
) -> Passage:
    """Solve a search. With ``order`` 1, only the mean is computed.

    A ``subspace`` that an earlier search has found can be given again.
    """
    if isinstance(search, DiscreteSearch):
        return _in_steps(search.simplest(), method, order)
    if search.process.resets.kraus:
        if search.can_fold:
            return _with_channel_as_jumps(search, method, order)
        return _by_rounds(search, method, order, subspace)
    folded_rates = None
    if _can_fold(search):  # To fold is to take the resets as jumps of L.
        folded_rates, subspace = search.process.resets.rates, None
        search = search.folded()
    attempts = PoissonAttempts(search, order, subspace)
    if search.process.resets.law is not None:
        attempt = attempts_under_law(search, attempts.subspace, method)
        return _under_law(search, attempt)

    def by_solves(watch: Watch) -> Passage:
        stays: list[Array] = []
        imbalances: list[float] = []

        def attempt(state: State) -> Attempt:
            found, stay, imbalance = attempts.attempt(watch, state)
            stays.append(stay)
            imbalances.append(imbalance)
            return found

        moments, each = _renewed(search, attempt)
        if folded_rates is not None:
            moments = replace(moments, resets=float(folded_rates @ stays[0]))
        return Passage(moments, each[0], watch.name, max(imbalances))

    return first_accurate(attempts.watches(method), by_solves)


def _under_law(
    search: Search | DiscreteSearch, attempt: Callable[[State], Attempt]
) -> Passage:
    moments, each = _renewed(search, attempt)
    imbalance = max(
        abs(a.exits[0].sum() + a.lost[0, 0] + a.resets[0].sum() - 1) for a in each
    )
    return Passage(moments, each[0], "renewal", float(imbalance))


def _in_steps(search: DiscreteSearch, method: str, order: int) -> Passage:
    """The same three cases in discrete time: rounds, a law, or solves."""
    process, resets = search.process, search.process.resets
    if resets.law is not None:
        step_probes.require_renewal(method)
        if not resets.kraus:
            return _under_law(search, partial(step_probes.attempt_under_law, search))
        each = step_rounds.StepRounds(process, search.detector)
        return _chained(search, each, step_rounds.fates_of(search), order)

    def by_solves(taken: DiscreteSearch, chosen: step_probes.Method) -> Passage:
        attempts = StepAttempts(taken, chosen, order)
        moments, each = _renewed(taken, attempts.probed_first, attempts.stepping_first)
        if taken is not search and resets:
            endless = math.inf if resets.rates.all() else math.nan
            count = endless if moments.missed else resets.rates @ attempts.stays[0]
            moments = replace(moments, resets=float(count))
        return Passage(moments, each[0], chosen.watch.name, max(attempts.imbalances))

    def solved(taken: DiscreteSearch) -> Passage:
        return first_accurate(
            step_probes.methods(taken, method), partial(by_solves, taken)
        )

    if step_probes.must_fold(search):
        return solved(search.folded())
    if method == "auto" and step_probes.may_fold(search):
        passage = solved(search.folded())
        if not passage.moments.missed:  # Else its resets cannot be counted.
            return passage
    return solved(search)


def _with_channel_as_jumps(search: Search, method: str, order: int) -> Passage:
    """Poisson resets come at their rate for as long as the search lasts."""
    passage = first_passage(search.folded(), method, order=order)
    whole, rate = passage.first, float(search.process.resets.rates[0])
    length = math.inf if whole.endless else whole.exits[1].sum() + whole.lost[1, 0]
    moments = replace(passage.moments, resets=float(rate * length) if rate else 0.0)
    return replace(passage, moments=moments)


def _by_rounds(
    search: Search, method: str, order: int, subspace: DetectableSubspace | None
) -> Passage:
    """Each reset applies a channel to the state in which it finds the walker."""
    each = rounds.rounds_of(search, method)
    fates = rounds.fates_of(search, subspace or rounds.subspace_of(search))
    return _chained(search, each, fates, order)


def _chained(
    search: Search | DiscreteSearch, each: Rounds, fates: Fates, order: int
) -> Passage:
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


def _renewed(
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


def _can_fold(search: Search) -> bool:
    """One solve can count resets that are jumps of L only where every walker ends."""
    if not search.can_fold:
        return False
    process = search.process
    subspace = DetectableSubspace.of(process.generator, search.detector, clocked=True)
    return subspace.is_certain(process.initial)
