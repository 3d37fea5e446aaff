"""The walk in time, as a flow or in steps, under resets of any kind.

Where the resets have no memory, they are a part of one evolution. Otherwise the walk
is a sum over attempts. With Ψ the chance of no reset, and U_c the count of the resets
to the state σ_c,

    ρ(t) = Ψ(t) ρ₀(t) + Σ_c ∫ Ψ(t − x) σ_c(t − x) dU_c(x)

The motion in steps may lose what a probe finds; then ρ is of the undetected.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..core.measures import Atoms, Measure, convolved
from ..core.process import Process
from ..core.state import State
from ..core.step import Stepping
from ..errors import ConvergenceError
from ..limits import fits
from ..linalg.arrays import Array
from ..linalg.piecewise import Piecewise
from ..propagate.advice import EVOLUTION, Advice
from ..propagate.choice import propagator, squares_steps
from ..propagate.driven import Clocked
from ..propagate.entries import Entries
from ..propagate.polynomial import Polynomial
from ..propagate.powers import SquaredSteps, require_few
from ..propagate.propagator import Propagator, Rows
from ..propagate.segment import Segment, extended
from ..routes import Cost
from ..tolerances import FORGETTING
from . import clock, cohorts, driving, sharp
from .attempts import Attempts, as_curve, require_rows
from .equation import restarts

# The rate that stands for a reset at every step: exp(−rate) is 0 in double precision.
_CERTAIN = 800.0
# What the renewal equation takes for a radian of the walk, and a pair of reset states.
_RENEWAL_SECONDS = 1e-3


def lindblad_job(process: Process, entries: Entries, span: float) -> Propagator | None:
    """One evolution of a flow with its Poisson resets; None if they have a memory.

    They have one under a law, and where they restart a drive and depend on the walker.
    """
    resets, start = process.resets, [process.initial]
    if resets.law is not None:
        return None
    if process.free.drive is None and process.free.keeps_probability:
        rate, source, generator = process.renewal
        return Propagator(
            generator, entries, start, span, rate, source if rate else None
        )
    if not (process.restarts_drive and resets):
        return Propagator(process.generator, entries, start, span)
    if not resets.are_plain:
        return None
    rate = float(resets.rates[0])
    return Propagator(process.free, entries, start, span, rate, resets.state(0))


def evolve(
    process: Process,
    times: Array,
    entries: Entries,
    method: str,
    advice: Advice = EVOLUTION,
) -> tuple[Rows, str]:
    """The entries at each of the sorted times, which start at the first; the method."""
    free, resets, law = process.free, process.resets, process.resets.law
    elapsed = times - times[0]
    if free.drive is not None:
        if law is not None and not process.restarts_drive:
            return driving.continued(process, times, entries, method)
        if times[0] or not (process.restarts_drive and resets):
            process = replace(process, initial=Clocked.at(process.initial, times))
    if law is not None and resets.kraus and free.tick:
        return cohorts.evolve(process, elapsed, entries, advice)
    if law is not None and law.period and free.keeps_probability:
        return sharp.evolve(process, times, entries, method)
    if chosen := _one_evolution(process, elapsed, entries, method, advice):
        return chosen.at(process.initial, elapsed), chosen.name
    return _by_attempts(Attempts(process), times, entries, method, advice)


def _one_evolution(
    process: Process, elapsed: Array, entries: Entries, method: str, advice: Advice
) -> Propagator | None:
    """The propagator that takes the resets along, if there is one."""
    span, resets, start = float(elapsed[-1]), process.resets, [process.initial]
    if not process.free.tick:
        job = lindblad_job(process, entries, span)
        if job and _kets_are_quicker(process, job, method):
            return None
        job = job and replace(job, may_cancel=True, advice=advice)
        return job and propagator(job, method, len(elapsed))
    job = Propagator(
        process.free, entries, start, span, coherent=bool(resets.kraus), advice=advice
    )
    if folds_into_step(process, elapsed, entries, method):
        # This is priced before the resets are folded in, which may take long itself.
        is_squared = squares_steps(job, method, len(elapsed))
        job = replace(job, generator=process.folded().free if resets else process.free)
        return propagator(job, SquaredSteps.name if is_squared else method)
    if not (chance := _even_chance(process)):
        return None
    # No reset for n steps has the chance (1 − q)ⁿ = exp(−rate n).
    rate = -math.log1p(-chance) if chance < 1 else _CERTAIN
    return propagator(replace(job, rate=rate, reset=resets.state(0)), method)


def _kets_are_quicker(process: Process, job: Propagator, method: str) -> bool:
    """Whether a sum over attempts beats the one evolution ``job``, of a matrix.

    Resets that read the walker are jumps in L. Between them, a closed system stays on
    the kets of the start and of each reset state.
    """
    free, resets = process.free, process.resets
    is_closed = free.is_coherent and not free.recycles and free.drive is None
    if not (is_closed and job.generator.recycles) or resets.kraus or job.entries.whole:
        return False
    if method not in ("auto", Polynomial.name):
        return False
    attempts = Attempts(process)
    widest = max([process.initial, *resets.states], key=lambda state: state.rank)
    span = attempts.span(job.span)
    each = Polynomial(attempts.generator, job.entries, [widest], span).cost(None)
    whole = Polynomial(job.generator, job.entries, job.states, job.span).cost(None)
    assert isinstance(each, Cost)
    assert isinstance(whole, Cost)
    # Each state is followed twice: for its resets, and then for the entries.
    seconds = 2 * (1 + resets.count) * each.seconds
    seconds += _RENEWAL_SECONDS * resets.count**2 * (1 + free.frequency * job.span)
    return seconds < whole.seconds or (fits(each.bytes) and not fits(whole.bytes))


def folds_into_step(
    process: Process, steps: Array, entries: Entries, method: str
) -> bool:
    """Whether the resets of a walk in steps are best taken as a part of its step."""
    free, resets, last = process.free, process.resets, float(steps[-1])
    if resets.law is not None:
        return False
    if not resets or resets.kraus or method == SquaredSteps.name:
        return True
    chance = _even_chance(process)
    if chance and last > 4 * (1 + FORGETTING / chance):
        return False  # The walk forgets, so only the last steps need to be followed.
    # Inside the step, each reset would add to the kets that make up the state.
    assert isinstance(free, Stepping)
    has_few_kets = free.step.is_unitary or free.step.is_classical
    if not has_few_kets or (free.is_classical and entries.are_diagonal):
        return True
    job = Propagator(free, entries, [process.initial], last)
    return squares_steps(job, method, len(steps))


def _even_chance(process: Process) -> float:
    """The reset probability if the resets do not depend on the walker, and else 0."""
    resets = process.resets
    ignores_walker = resets.are_plain and process.free.keeps_probability
    return float(resets.rates[0]) if ignores_walker else 0.0


def _by_attempts(
    attempts: Attempts, times: Array, entries: Entries, method: str, advice: Advice
) -> tuple[Rows, str]:
    """The sum over attempts, one segment of their ages after another."""
    process, law = attempts.process, attempts.process.resets.law
    require_rows(times, entries)
    elapsed = times - times[0]
    if process.free.tick:
        require_few(elapsed[-1], advice.time)
    shortest_wait = law.edges[1] if law is not None else 0.0
    starts = _restarts(attempts, clock.latest(times, shortest_wait), method, advice)
    if isinstance(starts, Atoms):  # A time that is meant as a reset comes after it.
        elapsed = clock.snapped(times, starts.edges)
    span, states = attempts.span(elapsed[-1]), [process.initial, *attempts.states]
    job = Propagator(
        attempts.generator, entries, states, span, may_cancel=True, advice=advice
    )
    chosen = propagator(job, method)

    # When the attempts from each state start; the first does so at the time 0.
    sources: dict[State, list[Measure]] = {
        process.initial: [Atoms(np.zeros(1), np.ones((1, 1)))]
    }
    for label, state in enumerate(attempts.states):
        sources.setdefault(state, []).append(starts[label : label + 1])
    result, total = np.zeros((len(times), len(entries))), np.zeros(len(times))
    weigher = _on_stairs if process.free.tick else _on_polynomials
    for state, measures in sources.items():
        weights_of = weigher(attempts, measures, elapsed)
        for segment in extended(chosen.segments(state, span), span):
            if segment.stop > segment.start:
                rows, weights = weights_of(segment)
                result[rows] += segment.combine(weights)
                total[rows] += weights.sum(axis=1)
    if law is None or not process.free.keeps_probability:
        return iter(result), chosen.name

    # Every walker has some age, so the weights sum to 1. That checks U and the law.
    if not np.abs(total - 1).max() < 1e-8:
        raise ConvergenceError(
            "the times since the last reset do not add up to probability 1 (off by "
            f"{np.abs(total - 1).max():.1e}); use a shorter tlist, or sample()"
        )
    result /= total[:, None]
    return iter(result), chosen.name


Weights: TypeAlias = Callable[[Segment], tuple[slice, Array]]
"""The integral over ``Ψ(t − x) dU(x)``, for the ages t − x within one segment.

It gives the output times t that the segment adds to, and for each of them a row of
weights on the nodes of the segment.
"""


def _on_polynomials(attempts: Attempts, starts: list[Measure], times: Array) -> Weights:
    """The weights for a flow, by convolution with the shapes of the segment."""

    def weights(segment: Segment) -> tuple[slice, Array]:
        curve = attempts.running(segment.shapes())
        curve = Piecewise(curve.edges, curve.coefficients[..., None])
        return slice(None), np.sum([convolved(curve, u, times) for u in starts], axis=0)

    return weights


def _on_stairs(attempts: Attempts, starts: list[Measure], times: Array) -> Weights:
    """The weights in steps, where the age a at the time t has ``Ψ(a) U(t − a)``."""
    law, steps = attempts.process.resets.law, times.astype(int)
    table = np.zeros(steps[-1] + 2)  # Its last entry stays 0, for any step before 0.
    for each in starts:
        assert isinstance(each, Atoms)
        table[each.edges.astype(int)] += each.masses[:, 0]
    latest = np.flatnonzero(table).max(initial=0)

    def weights(segment: Segment) -> tuple[slice, Array]:
        ages = segment.nodes
        rows = slice(*np.searchsorted(steps, [ages[0], latest + ages[-1] + 1]))
        found = table[np.maximum(steps[rows, None] - ages.astype(int), -1)]
        # The row at the end of a segment is the first of the next.
        running = (ages < segment.stop) * (1.0 if law is None else law.survival(ages))
        return rows, found * running

    return weights


def _restarts(attempts: Attempts, times: Array, method: str, advice: Advice) -> Measure:
    """U: when the later attempts start, and in which state, up to the last time."""
    free, law = attempts.process.free, attempts.process.resets.law
    if law is not None and len(attempts.states) == 1 and free.keeps_probability:
        waits = law.measure[None]  # Then U does not depend on the walk.
        return restarts(waits, waits[None], times, whole=bool(free.tick))

    states = [attempts.process.initial, *attempts.states]
    span, feeds = attempts.span(times[-1]), attempts.reading(Entries(attempts.feeds))
    job = Propagator(attempts.generator, feeds, states, span, advice=advice)
    chosen = propagator(job, method)
    endings: dict[State, Measure] = {}
    for state in dict.fromkeys(states):
        curve = as_curve(extended(chosen.segments(state, span), span))
        endings[state] = attempts.endings(curve, np.zeros(0), span)
    return attempts.restarts([endings[state] for state in states], 0.0, times)
