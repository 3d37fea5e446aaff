"""The long-time average under resets of any law: ``∫ Ψ ρ₀ dt / ∫ Ψ dt``.

With several reset states, ρ₀ starts from their mixture in the long run.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.laws import Law
from ..core.measures import cuts_between
from ..core.process import Process
from ..core.state import State
from ..linalg.arrays import Array, LinearMap
from ..linalg.piecewise import fit, gauss
from ..propagate.choice import propagator, ways
from ..propagate.eigenbasis import Eigenbasis
from ..propagate.entries import Entries
from ..propagate.propagator import ACCURACY, Propagator
from ..propagate.step import Step
from ..routes import Cost
from . import chain
from .attempts import Attempts
from .evolution import lindblad_job

_INSTEAD = "Use sample_stationary(walk, ntraj=...)"
# The share of the time, or of the resets, that a drive need not be followed for.
_TAIL = 1e-11


def average(
    process: Process, entries: Entries, method: str
) -> tuple[Array, str, float]:
    """The stationary entries, the route and the error. Resets must renew the walk."""
    if job := lindblad_job(process, entries, math.inf):
        assert job.reset is not None
        job = replace(job, states=[job.reset])
        way = propagator(job, method, 1, without="squaring", instead=_INSTEAD)
        return next(way.at(job.states[0], np.array([math.inf]))), way.name, ACCURACY
    attempts, law = Attempts(process), process.resets.law
    if math.isinf(attempts.horizon):
        raise ValueError(
            "with drive='restart', stationary needs a reset_rate above 0 on every "
            "node, or an attempt may never end. Use evolve(walk, tlist)."
        )
    state = attempts.states[0]
    if len(attempts.states) > 1:
        state = State.mixed(attempts.states, _mixture(attempts, method))
    # One more entry, the trace, measures how long an attempt lasts.
    sums = sp.vstack(
        [sp.csr_array(np.ones((1, process.size))), entries.sums], format="csr"
    )
    route, means = _means(attempts, replace(entries, sums=sums), [state], method)
    total = means(state, False)[0]
    return total[1:] / (total[0] if law is None else law.mean), route, ACCURACY


def _mixture(attempts: Attempts, method: str) -> Array:
    """The share of the resets that prepare each state."""
    process = attempts.process
    states = [process.initial, *attempts.states]
    if process.resets.law is not None:
        means = _means(attempts, Entries(attempts.feeds), states, method)[1]
        passing, chances = np.transpose([means(s, True) for s in states], (1, 2, 0))
        passing, first = passing[:, 1:] / process.resets.law.mean, chances[:, 0]
        return np.maximum(chain.after(chances[:, 1:], passing, first, None), 0)
    # Attempts differ in length, so a chain that waits in proportion counts the time.
    means = _means(attempts, Entries.populations(process.size), states, method)[1]
    stays = np.transpose([means(state, False)[0] for state in states])
    chances, lengths = attempts.feeds @ stays, stays[:, 1:].sum(axis=0)
    pace = lengths.min() / lengths
    waiting = chances[:, 1:] * pace + np.diag(1 - pace)
    shares = np.maximum(chain.after(waiting, waiting, chances[:, 0], None), 0) * pace
    return shares / shares.sum()


def _means(
    attempts: Attempts, entries: Entries, states: list[State], method: str
) -> tuple[str, Callable[[State, bool], list[Array]]]:
    """The route, and a function for ``∫ Ψ f dt`` and, if asked, f at a reset."""
    law, span = attempts.process.resets.law, attempts.horizon
    if law is not None and attempts.generator.drive is not None:
        # A driven walk never settles, so it is followed only while the tail matters.
        beyond = 1 - law.mean_until(law.edges) / law.mean + law.survival(law.edges)
        span = law.edges[beyond < _TAIL].min(initial=span)
    job = Propagator(attempts.generator, entries, states, span)
    way = propagator(job, method, instead=_INSTEAD, known=_closed_form(job))
    if not isinstance(way, Eigenbasis):
        return way.name, lambda state, ending: _by_steps(way, law, state, ending)
    assert law is not None
    tables = [law.mean * way.tabulated(_kernel(law, law.age_transform, way.levels))]
    if len(states) > 1:
        tables.append(way.tabulated(_kernel(law, law.transform, way.levels)))
    return way.name, lambda state, _: [way.mean(state, table) for table in tables]


def _closed_form(job: Propagator) -> dict[str, Cost | str]:
    """The eigenbasis needs no steps, but the transform of the law at each gap."""
    cost = replace(ways(job)["eigenbasis"], rate=1.0).cost(2 * len(job.states))
    if isinstance(cost, Cost):
        cost += Cost(0.1 + 3e-7 * job.generator.size**2, 0.0)
    return {"eigenbasis": cost}


def _by_steps(
    way: Propagator, law: Law | None, state: State, ending: bool
) -> list[Array]:
    total, ended = np.zeros((2, len(way.entries)))

    def integral(step: Step, points: Array, masses: Array) -> Array:
        return step.combine(step.summed(points, masses))

    for step in way.steps(state, way.span):
        if law is None:
            total += step.combine(step.up_to(np.array([step.stop])))[0]
            continue
        cuts = cuts_between(np.r_[step.cuts[::2], law.edges], step.start, step.stop)
        points, weights = (part.ravel() for part in gauss(cuts[:-1], cuts[1:]))
        total += integral(step, points, weights * law.survival(points))
        if ending:
            ended += integral(
                step, *law.measure.quadrature(cuts, step.start, step.stop)
            )
        remaining = law.mean - law.mean_until(step.stop)
        if remaining < 1e-13 * law.mean and not ending:
            break
    if law is not None:
        total += remaining * step.last()
        ended += law.survival(np.array(step.stop)) * step.last()
    return [total, ended]


def _kernel(law: Law, transform: LinearMap, levels: Array) -> LinearMap:
    """A transform of the law, interpolated where there are too many gaps to do each."""
    gaps = np.diff(np.unique(levels))
    if len(levels) ** 2 * len(law.edges) < 2e5 or law.period or not len(gaps):
        return transform
    count = 2 + math.ceil(math.log2(gaps.sum() / gaps.min()))
    curve = fit(transform, np.geomspace(gaps.min() / 2, gaps.sum(), count), 0.0)

    def kernel(differences: Array) -> Array:
        values = curve(np.abs(differences))
        values = np.where(differences < 0, values.conj(), values)
        return np.where(differences, values, 1)

    return kernel
