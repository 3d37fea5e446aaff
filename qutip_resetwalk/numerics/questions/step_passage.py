"""The number of steps until detection: the attempts of a search in discrete time."""

import math
from dataclasses import replace
from functools import partial

from ..core.discrete import DiscreteSearch
from ..renewal import step_probes, step_rounds
from ..resolvent.select import first_accurate
from .renewed import Passage, over_rounds, renewed, under_law
from .step_attempt import StepAttempts


def in_steps(search: DiscreteSearch, method: str, order: int) -> Passage:
    """Under a law the attempts are followed step by step, and else they are solved."""
    process, resets = search.process, search.process.resets
    if resets.law is not None:
        step_probes.require_renewal(method)
        if not resets.kraus:
            return under_law(search, partial(step_probes.attempt_under_law, search))
        each = step_rounds.StepRounds(process, search.detector)
        return over_rounds(search, each, step_rounds.fates_of(search), order)

    def by_solves(taken: DiscreteSearch, chosen: step_probes.Method) -> Passage:
        attempts = StepAttempts(taken, chosen, order)
        moments, each = renewed(taken, attempts.probed_first, attempts.stepping_first)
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
