"""The time of first detection under resetting.

A search is a series of attempts, each from a reset to the next. Under Poisson resets an
attempt is two linear solves (:mod:`.attempt`), and under a waiting time it is followed
in time. :mod:`.renewed` then joins the attempts, by ``⟨T⟩ = ⟨T₁⟩ / P``.
"""

import math
from dataclasses import replace

from ..core.attempt import Attempt, Search, Watch
from ..core.detectable import DetectableSubspace
from ..core.discrete import DiscreteSearch
from ..core.state import State
from ..linalg.arrays import Array
from ..renewal import rounds
from ..renewal.select import attempts_under_law
from ..resolvent.select import first_accurate
from .attempt import PoissonAttempts
from .renewed import Passage, over_rounds, renewed, under_law
from .step_passage import in_steps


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
        return in_steps(search.simplest(), method, order)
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
        return under_law(search, attempt)

    def by_solves(watch: Watch) -> Passage:
        stays: list[Array] = []
        imbalances: list[float] = []

        def attempt(state: State) -> Attempt:
            found, stay, imbalance = attempts.attempt(watch, state)
            stays.append(stay)
            imbalances.append(imbalance)
            return found

        moments, each = renewed(search, attempt)
        if folded_rates is not None:
            moments = replace(moments, resets=float(folded_rates @ stays[0]))
        return Passage(moments, each[0], watch.name, max(imbalances))

    return first_accurate(attempts.watches(method), by_solves)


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
    return over_rounds(search, each, fates, order)


def _can_fold(search: Search) -> bool:
    """One solve can count resets that are jumps of L only where every walker ends."""
    if not search.can_fold:
        return False
    process = search.process
    subspace = DetectableSubspace.of(process.generator, search.detector, clocked=True)
    return subspace.is_certain(process.initial)
