"""Trajectories in the stationary state."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.requirements import require_stationary
from ..model.walk import ResetWalk, Walk, dims_of, network_of, numbers_of
from ..numerics.core.discrete import DiscreteProcess
from ..numerics.core.process import Process, Resets
from ..numerics.sampling.jobs import (
    ChannelChain,
    Job,
    ResetChain,
    StationaryDraws,
    TimeAverages,
)
from ..numerics.sampling.jumps import Jumps
from ..numerics.sampling.settling import drifts, resolved_bias
from ..numerics.sampling.tally import Tally
from .parallel import sum_blocks
from .results import stats
from .sample import (
    SampledOccupation,
    request_of,
    sampled_jumps,
    settings_of,
)
from .sampled_expectations import SampledReadout, WithExpectations

# The default horizon, in the times that the walk needs to move; and at most in jumps.
_MOVES, _MOST_JUMPS = 200, 2000


@dataclass(frozen=True, eq=False)
class StationarySampleResult(SampledOccupation, WithExpectations):
    """An estimate of the stationary occupation.

    Attributes
    ----------
    occupation, stderr : ndarray, shape (N,)
        The mean probability of each node, and the standard error of that mean.
    stderr_by_degree : ndarray
        The standard errors of the means in ``by_degree()``.
    expect, stderr_expect : list
        The mean of each of ``e_ops``, and its standard error.
    e_data : dict
        The same means, each under its key or its position.
    stats : dict
        With ``ntraj``, ``seeds``, and the ``horizon``, which is ``None`` for exact
        draws.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=0.5)
    >>> rw.sample_stationary(walk, ntraj=100, seeds=1).stats["horizon"]
    400.0
    """


def sample_stationary(
    walk: Walk,
    *,
    ntraj: int,
    e_ops: Any = None,
    seeds: int | np.random.SeedSequence | None = None,
    options: dict[str, Any] | None = None,
) -> StationarySampleResult:
    r"""Estimate the stationary occupation from trajectories.

    .. math:: \rho^* = \mathbb{E} \, \sigma_0(\text{time since the last reset})

    Where every node is reset to one state, each trajectory is an exact draw and needs
    no burn-in. Otherwise, as without resets or with a ``reset_map`` or a
    ``reset_channel``, each trajectory is averaged over the second half of a horizon and
    counts as one sample, so the errors allow for correlation in time. A warning is
    given where the occupation of any node, or one of ``e_ops``, still drifts within
    that window, and on a small system also where an occupation will later.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        The walk. A ``waiting_time`` must have a finite mean.
    ntraj : int
        The number of trajectories.
    e_ops : Qobj or function, or a list or dict of them, optional
        As for :func:`sample`. A function is called as ``f(inf, ket)``.
    seeds : int or SeedSequence, optional
        One seed gives the same result on every map, with any number of workers.
    options : dict, optional
        ``map``, ``num_cpus``, ``progress_bar`` and ``flights``, as for :func:`sample`.
        Where draws are not exact also ``horizon``: by default 200 times what the walk
        needs to move, which is 200 / ε in the paper, and 10⁷ / ‖H‖ without jumps.
        In discrete time it is 400 to 2000 steps, or 200 waiting times.

    Returns
    -------
    StationarySampleResult
        With ``.occupation``, ``.stderr``, ``.expect``, ``.e_data`` and
        ``.stderr_expect``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), reset_rate=0.3)
    >>> rw.sample_stationary(walk, ntraj=100_000, seeds=1).occupation.round(2)
    array([0.17, 0.33, 0.33, 0.17])
    """
    started, process = time.perf_counter(), numbers_of(walk, "sample_stationary")
    if not isinstance(process, DiscreteProcess):
        require_stationary(process, "sample_stationary")
    settings = settings_of(walk, options, "horizon")
    readout = SampledReadout(e_ops, dims_of(walk), None, process.initial)
    request = request_of(walk, ntraj, seeds, settings, readout)
    resets, horizon = process.resets, settings["horizon"]
    if horizon and resets and _forgets(resets) and not np.ptp(resets.rates):
        raise ValueError(
            f"options['horizon'] must be None for a walk with resets, not {horizon:g}: "
            "its samples are exact without one"
        )
    job: Job
    slowest = np.inf
    if not horizon and (plain := renewed(process)):
        job = StationaryDraws(sampled_jumps(walk, plain, request), request)
    else:
        jumps = sampled_jumps(walk, process, request)
        if not horizon and isinstance(process, DiscreteProcess):
            horizon, slowest = _default_steps(process)
        elif not horizon:
            assert isinstance(walk, ResetWalk)
            horizon, slowest = _default_horizon(jumps, walk.epsilon)
        chain = ChannelChain if resets.kraus else ResetChain
        job = (chain if resets.law else TimeAverages)(jumps, request, horizon)
    tally = sum_blocks(job, job.blocks, settings)
    if horizon:
        _warn_if_unsettled(walk, process, tally, horizon, slowest)
    estimate = tally.estimate()
    occupation, stderr = (part[0, : len(network_of(walk))] for part in estimate)
    summary = stats(
        started,
        "event",
        abs(occupation.sum() - 1),
        flights=job.name,
        ntraj=request.ntraj,
        seeds=request.seeds,
        horizon=horizon,
    )
    by_degree = tally.estimate(pooled=True)[1][0]
    return StationarySampleResult(
        walk,
        summary,
        occupation,
        stderr,
        by_degree,
        _estimates=readout.estimates(*estimate),
    )


def _forgets(resets: Resets) -> bool:
    """Whether every reset prepares the same state."""
    return not resets.kraus and resets.count == 1


def renewed(process: Process | DiscreteProcess) -> Process | DiscreteProcess | None:
    """The walk from the state to which resets renew it wherever it is, if any do."""
    resets, size = process.resets, process.size
    if resets.law is not None or isinstance(process, DiscreteProcess):
        is_prompt = resets and _MOVES * resets.rates.min() >= resets.rates.max()
        renews = is_prompt and _forgets(resets)
        return replace(process, initial=resets.state(0)) if renews else None
    rate, state, generator = process.renewal
    # Renewals that are far rarer than other resets would be long in coming.
    if not rate or _MOVES * rate < resets.rates.max():
        return None
    plain = Resets(
        np.full(size, rate), None, np.zeros(size, int), np.array([size]), (state,)
    )
    return Process(generator, plain, state)


def _default_horizon(jumps: Jumps, epsilon: float) -> tuple[float, float]:
    """The horizon, and the slowest rate that the jumps and H suggest."""
    generator, law = jumps.generator, jumps.resets.law
    resets = 1 / law.mean if law else float(jumps.resets.rates.max())
    # The paper's walk, whose hops out of each node add up to ε only to rounding.
    plain = generator.is_nodewise and not generator.recycling.states and not resets
    if plain and epsilon and np.allclose(jumps.hop_rates, epsilon, rtol=1e-12, atol=0):
        return _MOVES / epsilon, epsilon
    clock = resets if law else jumps.clock_rate
    rate = clock + float(generator.decay.trace().real) / jumps.size
    if not rate:
        return 1e7 / generator.scale, generator.scale
    leaving = generator.node_rates - generator.recycling.hops.diagonal()
    if jumps.coherent:
        # Frequent jumps hold back the coherent motion, as in the Zeno effect.
        frequency = generator.frequency / 4
        slowest = leaving.min() + frequency * (frequency / rate) or rate
    else:
        slowest = leaving[leaving > 0].min(initial=rate)
    slowest = min(slowest, rate, resets or rate)
    horizon = min(
        _MOVES / slowest, max(_MOST_JUMPS / rate, _MOVES / clock if law else 0)
    )
    return float(horizon), float(slowest)


def _default_steps(process: DiscreteProcess) -> tuple[float, float]:
    """The same in discrete time, with chances for each step in place of rates."""
    step, law = process.step, process.resets.law
    slowest = 1 / law.mean if law else float(process.resets.rates.max()) or 1.0
    if step.is_classical:
        leaving = step.recycling.totals - step.recycling.hops.diagonal()
        slowest = float(leaving[leaving > 0].min(initial=slowest))
    elif not process.resets:  # Then no chance tells how slowly the phases turn.
        return float(_MOST_JUMPS), slowest
    longest = max(_MOST_JUMPS, _MOVES * law.mean if law else 0)
    return float(np.ceil(np.clip(_MOVES / slowest, 2 * _MOVES, longest))), slowest


def _warn_if_unsettled(
    walk: Walk,
    process: Process | DiscreteProcess,
    tally: Tally,
    horizon: float,
    slowest: float,
) -> None:
    """Warn once, by the plainest evidence: a rate, a drift, or the computed bias."""
    if slowest * horizon < 10:
        finding = (
            f"this walk has a rate of {slowest:.1e}, which is too slow to settle by "
            f"the horizon {horizon:g}"
        )
    elif drifts(tally, len(network_of(walk))):
        finding = (
            f"the occupation still drifts at the horizon {horizon:g}, so it is biased "
            "by more than its standard error"
        )
    else:
        if (bias := resolved_bias(process, horizon)) is None:
            return
        excess = bias - 2 * tally.estimate()[1][0, : len(bias)]
        if not excess[worst := int(excess.argmax())] > 0:
            return
        finding = (
            f"the occupation still drifts at the horizon {horizon:g}, too slowly for "
            f"these trajectories to show it: node {walk.nodes[worst]!r} is about "
            f"{bias[worst]:.1e} from its limit"
        )
    warnings.warn(
        f"{finding}; raise options['horizon'], or use stationary(walk)",
        RuntimeWarning,
        stacklevel=3,
    )
