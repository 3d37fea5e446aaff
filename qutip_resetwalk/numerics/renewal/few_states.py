"""The chain of rounds where each reset prepares one of a few states.

A round is then an *attempt* from one of those states, and the chain is a small Markov
chain. With Ψ(t) the chance of no reset for a time t, and σ the mixture that the resets
prepare in the long run,

    ρ* = ∫ Ψ(t) exp(t L) σ dt / ∫ Ψ dt

If an attempt of a search lasts ⟨T₁⟩ and succeeds with the chance P, the mean time is
``⟨T₁⟩ / P``; :mod:`.moments` has the same for several states.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..core.attempt import Attempt, Search
from ..core.detectable import DetectableSubspace
from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..propagate.entries import Entries
from ..resolvent.select import first_accurate
from ..tolerances import SEARCH_ERROR
from . import feedback
from .attempts import Attempts
from .methods import STEPS, AttemptMethod, attempt_methods
from .moments import Moments, combine, delayed
from .outcomes import Passage, Stationary, TooRareError


@dataclass(frozen=True)
class FewStates:
    """See :class:`.ChainOfRounds`. A drive must restart with the resets."""

    process: Process

    renews = True

    def long_run(self, entries: Entries, method: str) -> Stationary:
        """See :meth:`.ChainOfRounds.long_run`."""
        process, law = self.process, self.process.resets.law
        attempts = Attempts(process)
        if process.free.drive is not None and math.isinf(attempts.horizon):
            raise ValueError(
                "with drive='restart', stationary needs a reset_rate above 0 on every "
                "node, or an attempt may never end. Use evolve(walk, tlist)."
            )
        # One more entry, the trace, measures how long an attempt lasts.
        trace = sp.csr_array(np.ones((1, process.size)))
        entries = replace(entries, sums=sp.vstack([trace, entries.sums], format="csr"))
        stay = feedback.mean_stay(attempts, entries, method)
        length = stay.entries[0] if law is None else law.mean
        imbalance = float(abs(stay.entries[0] / length - 1))
        error = float(stay.error + imbalance)
        return Stationary(
            stay.entries[1:] / length, None, stay.method, error, imbalance
        )

    def search(
        self,
        search: Search,
        method: str,
        order: int,
        subspace: DetectableSubspace | None,
    ) -> Passage:
        """See :meth:`.ChainOfRounds.search`."""
        # No reset would end a folded attempt, so it could not be followed step by step.
        prefers_folding = search.prefers_folding and method != STEPS
        if prefers_folding and (passage := with_resets_as_jumps(search, method, order)):
            return passage
        methods = attempt_methods(search, method, order, subspace)
        return first_accurate(methods, partial(solve_chain, search))

    def subspace(self, search: Search) -> DetectableSubspace | None:
        """See :meth:`.ChainOfRounds.subspace`; uneven resets are a part of L."""
        return _unreset_subspace(search) if search.process.resets.are_plain else None

    def can_succeed(self, search: Search, subspace: DetectableSubspace | None) -> bool:
        """See :meth:`.ChainOfRounds.can_succeed`."""
        resets, subspace = search.process.resets, subspace or _unreset_subspace(search)
        return any(
            search.after_reset(state)[0].any() or subspace.is_possible(state)
            for state in map(resets.state, range(resets.count))
        )


def _unreset_subspace(search: Search) -> DetectableSubspace:
    """That of the walk without resets, from its start and from each reset state."""
    resets = search.process.resets
    starts = list(search.with_resets(resets.at_rates(0.5)).starts)
    return search.with_resets(resets.at_rates(0)).subspace(starts)


def with_resets_as_jumps(search: Search, method: str, order: int) -> Passage | None:
    """Solve the folded search: one attempt, with the resets as jumps of L.

    Resets come at their rate for as long as the walker stays on a node. So uneven rates
    need the stays. Where the solve turns out not to give them, the result is None.
    """
    folded, rates = search.folded(), search.process.resets.rates
    if method == STEPS:
        raise ValueError(
            "method must not be 'steps' for a reset_channel at a reset_probability, "
            "which is solved as a part of the step. Use method='auto'."
        )
    passage = FewStates(folded.process).search(folded, method, order, None)
    whole = passage.first
    if not np.ptp(rates):
        length = math.inf if whole.endless else whole.length
        count = rates[0] * length if rates[0] else 0.0
    elif whole.stays is not None:
        count = rates @ whole.stays
    else:
        return None
    return replace(passage, moments=replace(passage.moments, resets=float(count)))


def solve_chain(search: Search, method: AttemptMethod) -> Passage:
    """Follow the resets from the first attempt to all that it can lead to."""
    process, resets, dead_time = search.process, search.process.resets, search.dead_time
    attempts = [method.attempt(process.initial)]

    def after_reset(prepared: State) -> Attempt:
        detected, left = search.after_reset(prepared)
        if not detected.any():  # A reset to the start then repeats the first attempt.
            return attempts[0] if left is process.initial else method.attempt(left)
        if not (weight := float(left.populations.sum())):
            return replace(attempts[0], error=0.0).after(detected, 0.0)
        return method.attempt(left.scaled(1 / weight)).after(detected, weight)

    # An attempt lists its resets by *label*. Labels that differ only in their dead time
    # share an *origin*, the state that they prepare, and each origin gets one place in
    # ``attempts``. That list grows as further origins turn up. No reset leads back to
    # the first attempt.
    places: dict[int, int] = {}
    for attempt in attempts:
        for label in np.flatnonzero(attempt.resets[0]).tolist():
            if (origin := int(resets.origins[label])) not in places:
                places[origin] = len(attempts)
                attempts.append(after_reset(resets.state(label)))
    columns = [places.get(origin, 0) for origin in resets.origins.tolist()]
    waits = resets.by_label(dead_time.mean), resets.by_label(dead_time.square)

    def by_place(attempt: Attempt) -> Attempt:
        """The attempt with its dead times, and its resets summed by their place."""
        attempt = delayed(attempt, *waits) if dead_time else attempt
        is_taken = attempt.resets[0] != 0
        rows = np.where(is_taken, attempt.resets, 0.0)
        onward = [np.bincount(columns, row, len(attempts)) for row in rows]
        return replace(attempt, resets=np.array(onward))

    moments = combine([by_place(attempt) for attempt in attempts])
    error = dead_time.error(moments.error, moments.resets, moments.mean)
    moments = replace(moments, error=error)
    if not moments.error <= SEARCH_ERROR:
        raise _refusal(search, moments, attempts)
    imbalance = max(attempt.imbalance for attempt in attempts)
    return Passage(moments, attempts[0], method.name, float(imbalance))


def _refusal(search: Search, found: Moments, attempts: list[Attempt]) -> Exception:
    """The error for a search whose figure is too large, with its true cause."""
    is_rare = any(a.noise > SEARCH_ERROR / 2 * a.exits[0].sum() for a in attempts)
    if is_rare and search.process.resets:
        return TooRareError(
            "the chance of detection before a reset is too small to be resolved in "
            "double precision. Reset less often, or closer to the target."
        )
    if is_rare:
        return TooRareError(
            "the chance of detection is too small to be resolved in double precision"
        )
    return ConvergenceError(
        f"rounding may have changed the result by {min(found.error, 1):.0e} of itself: "
        "some states decay too slowly for double precision"
    )
