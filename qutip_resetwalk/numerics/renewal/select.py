"""Which method follows a walk in time, where no resolvent of L gives the answer."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..core.attempt import Attempt, Search, Watch
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.discrete import DiscreteProcess
from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import fits
from ..linalg.arrays import Array
from ..propagate.entries import Entries
from ..propagate.polynomial import Polynomial
from ..resolvent import select
from ..resolvent.average import ACCEPTED
from ..resolvent.protocol import Problem
from ..routes import Cost, choose
from . import interrupted, probes, stationary, steps
from .survival import SurvivalCurves

STEPS = "steps"
"""The name of polynomial steps in time, where they stand in for a resolvent."""

# A series keeps all its terms. One that holds more vectors and more bytes than these
# gives way to steps, which are slower but keep few.
_VECTORS, _SMALL = 1000, 2**29


def average_in_time(
    process: Process | DiscreteProcess, entries: Entries, method: str
) -> tuple[Array, str, float] | None:
    """The stationary entries, method and error; None where a resolvent is better."""
    if isinstance(process, DiscreteProcess):
        if not steps.takes_steps(process, method):
            return None
        row, error = steps.average(process, entries)
        if not error <= ACCEPTED:
            raise ConvergenceError(
                f"rounding may have changed the stationary state by {error:.0e}: this "
                "walk settles too slowly for double precision. Use evolve(walk, tlist)."
            )
        return row, STEPS, error
    if not process.has_generator:
        return stationary.average(process, entries, method)
    if not _takes_steps(process, entries, method):
        return None
    row, _, error = stationary.average(process, entries, Polynomial.name)
    return row, STEPS, error


def reads_only_populations(entries: Entries) -> bool:
    """Whether all the operators among the entries are diagonal."""
    _, rows, columns, _ = entries.terms(whole=False)
    return not entries.whole and np.array_equal(rows, columns)


def _takes_steps(process: Process, entries: Entries, method: str) -> bool:
    """Steps on kets serve a closed system under resets, with any observables."""
    if method not in ("auto", STEPS):
        return False
    rate, source, generator = process.renewal
    reason = ""
    if generator.recycles or not (rate and generator.frequency):
        reason = "is for quantum walks whose only jumps are resets at one rate"
    elif entries.whole:
        reason = "takes operators as e_ops, and no functions"
    if reason and method == "auto":
        return False
    problem = Problem(generator, rate, [source])
    if reason:
        raise select.refusal(method, reason, problem)
    prices = {
        STEPS: Polynomial(generator, entries, [source], math.inf, rate, source).cost(1)
    }
    for name in select.competing(problem) if method == "auto" else ():
        price = select.cost(name, problem)
        # A series gives only populations, so coherences would come at a further price.
        is_light = price.bytes <= max(_VECTORS * 8 * process.size, _SMALL)
        if name == "eigenbasis" or (is_light and reads_only_populations(entries)):
            prices[name] = price
    if method == "auto" and not any(
        isinstance(p, Cost) and fits(p.bytes) for p in prices.values()
    ):
        return False
    job = f"The stationary state of {process.size} nodes"
    return (
        choose(prices, "auto", job, "Use sample_stationary(walk, ntraj=...)") == STEPS
    )


def timed_probes(
    problem: Problem, detector: Detector, method: str, *, by_node: bool
) -> Iterator[Callable[[], Watch]]:
    """What builds timed probes with the best method, and then with surer ones.

    The stays are needed ``by_node``, or else only in sum.
    """
    for name in probes.ordered(problem, detector, method, by_node=by_node):
        yield partial(probes.Probes, problem, detector, name, by_node=by_node)


def attempts_under_law(
    search: Search, subspace: DetectableSubspace, method: str
) -> Callable[[State], Attempt]:
    """The attempt from a state, which a waiting time interrupts."""
    law = search.process.resets.law
    assert law is not None
    if method not in ("auto", "renewal"):
        raise ValueError(
            "method must be one of ['auto', 'renewal'] for a walk with a waiting_time, "
            f"not {method!r}"
        )
    curves = SurvivalCurves(search, law.horizon * (1 + 1e-12), subspace=subspace)
    return partial(interrupted.attempt, search, curves)
