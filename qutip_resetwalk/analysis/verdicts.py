"""How a route of a cross-check is judged: by a deviation and its tolerance."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip
import scipy.special

from ..model.walk import Walk, network_of, numbers_of
from ..numerics.core.counted import Counted
from ..numerics.core.process import Process
from ..numerics.linalg.arrays import Array
from ..numerics.questions.counting import Count
from ..numerics.reference import decimals
from ..numerics.resolvent.protocol import as_matrix
from ..solvers.sample import SampledOccupation
from ..solvers.sample_stationary import sample_stationary
from ..solvers.stationary import StationaryResult
from .counting import counted_resets

# The chance that a correct Monte Carlo route is reported as wrong.
_FALSE_ALARM = 1e-5
# So many sums of decimals take about a second.
_DECIMAL_SUMS = 2e6
_COUNTED_NODES, _COUNTED_STATES = 100, 6
QUIET = {"progress_bar": False}

Outcome = tuple[float, float, str]
"""A deviation, its tolerance and a note."""
Plan = list[tuple[str, str, Callable[[], Outcome]]]
"""The name of each route, that of its reference, and the call that compares them."""


class NotApplicableError(Exception):
    """A route does not apply to this walk, or would take too long."""


def skip_if(condition: object, reason: str) -> None:
    """Leave a route, for this ``reason``."""
    if condition:
        raise NotApplicableError(reason)


def distance(first: qutip.Qobj, second: qutip.Qobj) -> float:
    """The largest difference of an entry."""
    return float(np.abs(first.full() - second.full()).max())


def least_margin(deviation: Array, tolerance: Array, note: str) -> Outcome:
    """The value that is furthest off, in units of its own tolerance."""
    worst = np.unravel_index(np.argmax(deviation / tolerance), deviation.shape)
    return float(deviation[worst]), float(tolerance[worst]), note


def judge_chain(process: Process, occupation: Array) -> Outcome:
    """Compare the law of a classical Markov chain with one in decimal arithmetic."""
    recycling, size = process.generator.recycling, process.size
    too_slow = f"too slow on these {size} nodes"
    prepared = np.diff(recycling.rates.indptr)[size:] @ [
        len(s.support) for s in recycling.states
    ]
    skip_if(size + recycling.rates.nnz + prepared > _DECIMAL_SUMS / 10, too_slow)
    law = decimals.average(
        recycling.transfers, process.initial.populations, _DECIMAL_SUMS
    )
    if law is None:
        raise NotApplicableError(too_slow)
    return float(np.abs(law - occupation).max()), 1e-9, ""


def judge_counts(exact: StationaryResult) -> Outcome:
    """Under a law, a count from the rounds against its rate in the stationary state.

    It counts the jumps ``|φ⟩⟨n|`` from the fullest node, and the first other jump.
    """
    process = numbers_of(exact.walk, "crosscheck")
    free, size = process.unreset().generator, process.size
    is_classical = free.is_classical and not process.resets.kraus
    most = _COUNTED_NODES if is_classical else _COUNTED_STATES
    skip_if(size > most, f"too slow on {size} states (it runs on up to {most})")
    skip_if(not free.recycles, "this walk has no jumps to count")
    state = exact.state.full()
    is_fullest = free.recycling.rates.indices == state.diagonal().real.argmax()
    operators = [(jump, float(k == 0)) for k, jump in enumerate(free.operators)]
    jumps = Counted(size, [(free.recycling, 1.0 * is_fullest)], operators)
    try:
        found = Count(
            process, jumps, counted_resets(exact.walk, process, 0)
        ).cumulants()
    except ValueError:
        raise NotApplicableError("the stationary state is not unique") from None
    rate = jumps.weighted(lambda w: w).rate()
    expected = np.trace(as_matrix(rate) @ state).real
    return abs(found.mean - expected) / (np.abs(rate).max() or 1), 1e-8, ""


def statistical(mean: Array, stderr: Array, exact: Array, ntraj: int) -> Outcome:
    """Compare the means of ``ntraj`` probabilities with their exact values."""
    score = -scipy.special.stdtrit(ntraj - 1, _FALSE_ALARM / (2 * mean.size))
    # A sample may have missed rare trajectories, and then so has its spread. Those that
    # make up a deviation d lie within ``reach`` of the mean, so they add at most
    # d · reach to the variance. The tolerance is the d that is still ``score`` errors.
    reach = np.clip(np.where(mean < exact, 1 - mean, mean), 0, 1)
    missed = score**2 * reach / (2 * ntraj)
    tolerance = missed + np.hypot(missed, score * stderr) + 1e-5
    return least_margin(np.abs(mean - exact), tolerance, f"{ntraj} trajectories")


def judge(found: SampledOccupation, exact: Array) -> Outcome:
    """Compare each node, and the total of each degree, which has far less noise."""
    classes = network_of(found.walk).pools
    mean, expected = (
        np.hstack([p, np.apply_along_axis(lambda w: np.bincount(classes, w), -1, p)])
        for p in (found.occupation, exact)
    )
    stderr = np.hstack([found.stderr, found.stderr_by_degree * np.bincount(classes)])
    return statistical(mean, stderr, expected, found.stats["ntraj"])


def judge_draws(walk: Walk, exact: Array, ntraj: int) -> Outcome:
    """Compare ``sample_stationary`` with the ``exact`` occupation, if it settles."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*horizon", RuntimeWarning)
        try:
            found = sample_stationary(walk, ntraj=ntraj, seeds=0, options=QUIET)
        except RuntimeWarning:
            raise NotApplicableError("its trajectories do not settle") from None
    return judge(found, exact)


def judge_average(
    walk: Walk, exact: Array, start: Callable[[], Any], ntraj: int
) -> Outcome:
    """The same where no horizon is known to be long enough.

    A walk that is only slow is no evidence against the claimed state. So where the two
    differ, a second run is judged, which starts in that state, as ``start`` gives it.
    """
    with contextlib.suppress(NotApplicableError):
        deviation, tolerance, note = judge_draws(walk, exact, ntraj)
        if deviation <= tolerance:
            return deviation, tolerance, note
    walk = walk.replace(initial_state=start())
    deviation, tolerance, note = judge_draws(walk, exact, ntraj)
    return deviation, tolerance, f"{note} that start in it"
