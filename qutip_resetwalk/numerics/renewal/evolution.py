"""The walk in time under resets of any law, from the walk without them.

With Ψ the chance of no reset, and U_c the count of the resets to the state σ_c,

    ρ(t) = Ψ(t) ρ₀(t) + Σ_c ∫ Ψ(t − x) σ_c(t − x) dU_c(x)
"""

from dataclasses import replace

import numpy as np

from ..core.measures import Atoms, Measure, convolved
from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array
from ..linalg.piecewise import Piecewise
from ..propagate.choice import propagator
from ..propagate.driven import Clocked
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator, Rows
from ..propagate.segment import extended
from . import clock, driving, sharp
from .attempts import Attempts, as_curve, require_rows
from .equation import restarts


def lindblad_job(process: Process, entries: Entries, span: float) -> Propagator | None:
    """The job of propagating, if the resets need no renewal equation of their own."""
    resets, start = process.resets, [process.initial]
    if resets.law is not None:
        return None
    if process.free.drive is None:
        rate, source, generator = process.renewal
        return Propagator(
            generator, entries, start, span, rate, source if rate else None
        )
    if not (process.restarts_drive and resets):
        return Propagator(process.generator, entries, start, span)
    if resets.kraus or resets.count > 1 or np.ptp(resets.rates):
        return None
    rate = float(resets.rates[0])
    return Propagator(process.free, entries, start, span, rate, resets.state(0))


def evolve(
    process: Process, times: Array, entries: Entries, method: str
) -> tuple[Rows, str]:
    """The entries at each of the sorted times, which start at the first; the method."""
    elapsed, law = times - times[0], process.resets.law
    if process.free.drive is not None:
        if law is not None and not process.restarts_drive:
            return driving.continued(process, times, entries, method)
        if times[0] or not (process.restarts_drive and process.resets):
            process = replace(process, initial=Clocked.at(process.initial, times))
    if law is not None and law.period:
        return sharp.evolve(process, times, entries, method)
    if job := lindblad_job(process, entries, float(elapsed[-1])):
        chosen = propagator(job, method, len(times))
        return chosen.at(process.initial, elapsed), chosen.name
    require_rows(times, entries)
    attempts = Attempts(process)
    wait = law.edges[1] if law is not None else 0.0
    starts = _restarts(attempts, clock.latest(times, wait), method)
    if isinstance(starts, Atoms):
        elapsed = clock.snapped(times, starts.edges)
    span, states = attempts.span(elapsed[-1]), attempts.states
    job = Propagator(attempts.generator, entries, [process.initial, *states], span)
    chosen = propagator(job, method)

    sources: dict[State, list[Measure]] = {
        process.initial: [Atoms(np.zeros(1), np.ones((1, 1)))]
    }
    for label, state in enumerate(states):
        sources.setdefault(state, []).append(starts[label : label + 1])
    result, weight = np.zeros((len(times), len(entries))), np.zeros(len(times))
    for state, measures in sources.items():
        for segment in extended(chosen.segments(state, span), span):
            if segment.stop > segment.start:
                curve = attempts.running(segment.shapes())
                curve = Piecewise(curve.edges, curve.coefficients[..., None])
                weights = sum(convolved(curve, each, elapsed) for each in measures)
                result += segment.combine(np.asarray(weights))
                weight += np.sum(weights, axis=1)
    if law is None:
        return iter(result), chosen.name
    if not np.abs(weight - 1).max() < 1e-8:
        raise ConvergenceError(
            "the times since the last reset do not add up to probability 1 (off by "
            f"{np.abs(weight - 1).max():.1e}); use a shorter tlist, or sample()"
        )
    return iter(result / weight[:, None]), chosen.name


def _restarts(attempts: Attempts, times: Array, method: str) -> Measure:
    """U. With one reset state and a law, it does not depend on the walk."""
    law, span = attempts.process.resets.law, attempts.span(times[-1])
    if law is not None and len(attempts.states) == 1:
        return restarts(law.measure[None], law.measure[None][None], times)
    states = [attempts.process.initial, *attempts.states]
    feeds = attempts.reading(Entries(attempts.feeds))
    job = Propagator(attempts.generator, feeds, states, span)
    chosen = propagator(job, method)
    curves = (
        as_curve(extended(chosen.segments(state, span), span)) for state in states
    )
    endings = [attempts.endings(curve, np.zeros(0), span) for curve in curves]
    return attempts.restarts(endings, 0.0, times)
