"""Trajectories at given times."""

import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model import checks
from ..model.walk import (
    ResetWalk,
    lindblad_process,
    loops_of,
    network_of,
    process_of,
)
from ..numerics.linalg.arrays import Array
from ..numerics.sampling.fixed_step import stability_rate
from ..numerics.sampling.jobs import FixedSteps, Job, Request, TimeSeries
from ..numerics.sampling.jumps import Jumps
from .options import MAP_KEYS, read_options
from .parallel import sum_blocks, worker_count
from .results import OccupationResult, stats

_KINDS = np.array(["hop", "dephasing", "reset", "jump"])


@dataclass(frozen=True, eq=False)
class History:
    """The jumps of one trajectory, in order.

    Attributes
    ----------
    times : ndarray
        When each jump happened.
    kinds : ndarray of str
        ``"hop"``, ``"dephasing"``, ``"reset"``, or ``"jump"`` for any other.
    sources : tuple
        The node on which each jump found the walker; ``None`` for an operator that
        does not read one node.
    targets : tuple
        The node on which it left the walker; ``None`` for a superposition.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), waiting_time=2, reset_state=0)
    >>> run = rw.sample(walk, [0, 5], ntraj=1, options={"store_histories": True})
    >>> run.histories[0].times, run.histories[0].targets
    (array([2., 4.]), (0, 0))
    """

    times: Array
    kinds: Array
    sources: tuple[Hashable | None, ...]
    targets: tuple[Hashable | None, ...]


@dataclass(frozen=True, eq=False)
class SampledOccupation(OccupationResult):
    """Occupations with standard errors, by node and by degree."""

    stderr: Array = field(repr=False)
    stderr_by_degree: Array = field(repr=False)


@dataclass(frozen=True, eq=False)
class SampleResult(SampledOccupation):
    """Averages over trajectories at each time.

    Attributes
    ----------
    times : ndarray, shape (T,)
        The times.
    occupation, stderr : ndarray, shape (T, N)
        The mean probability of each node, and the standard error of that mean.
    stderr_by_degree : ndarray
        The standard errors of the means in ``by_degree()``.
    histories : list of History
        With ``options={"store_histories": True}``; else empty.
    stats : dict
        With ``ntraj``, and ``seeds``, which repeats the run.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=0.5)
    >>> rw.sample(walk, [0, 1], ntraj=100).stderr.shape
    (2, 3)
    """

    times: Array = field(repr=False)
    histories: list[History] = field(repr=False)


def seed_sequence(seeds: Any) -> np.random.SeedSequence:
    """Check the argument ``seeds``."""
    if isinstance(seeds, np.random.SeedSequence):
        return seeds
    rule = "seeds must be None, a whole number of at least 0 or a SeedSequence"
    if not isinstance(seeds, int | np.integer | None) or isinstance(seeds, bool):
        raise TypeError(f"{rule}, not {checks.shown(seeds)}")
    if seeds is not None and seeds < 0:
        raise ValueError(f"{rule}, not {seeds}")
    return np.random.SeedSequence(None if seeds is None else int(seeds))


def request_of(
    walk: ResetWalk, ntraj: Any, seeds: Any, settings: dict[str, Any]
) -> Request:
    """Check the arguments that all samplers share."""
    return Request(
        checks.count("ntraj", ntraj),
        seed_sequence(seeds),
        network_of(walk).degree_classes[1],
        worker_count(settings),
        settings.get("flights") or "auto",
    )


def sample(
    walk: ResetWalk,
    tlist: Any,
    *,
    ntraj: int,
    seeds: int | np.random.SeedSequence | None = None,
    method: str = "event",
    options: dict[str, Any] | None = None,
) -> SampleResult:
    r"""Average quantum trajectories, as ``mcsolve`` does.

    .. math:: p_n(t) = \mathbb{E} \, |\langle n | \psi(t) \rangle|^2

    Parameters
    ----------
    walk : ResetWalk
        The walk.
    tlist : array_like
        Sorted times. The initial state belongs to ``tlist[0]``.
    ntraj : int
        The number of trajectories. Memory does not grow with it.
    seeds : int or SeedSequence, optional
        One seed gives the same result on every map, with any number of workers.
    method : {"event", "fixed_step"}
        ``"event"`` goes exactly from jump to jump. ``"fixed_step"`` is the recipe of
        the paper, with an error of first order in ``options["dt"]``.
    options : dict, optional
        ``map`` (``"serial"``, ``"parallel"``, ``"loky"`` or ``"mpi"``), ``num_cpus``,
        ``progress_bar``. For ``"event"`` also ``store_histories``, and ``flights``,
        which asks for a route that ``stats["flights"]`` names. For ``"fixed_step"``
        also ``dt``; a step is shortened to fit between two times.

    Returns
    -------
    SampleResult
        With ``.times``, ``.occupation``, ``.stderr`` and ``.histories``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=0.5, reset_rate=0.3)
    >>> sampled = rw.sample(walk, [0, 5], ntraj=2000, seeds=1)
    >>> error = sampled.occupation[1] - rw.evolve(walk, [0, 5]).occupation[1]
    >>> bool(np.all(abs(error) < 4 * sampled.stderr[1]))
    True
    """
    started, process = time.perf_counter(), process_of(walk, "sample")
    times = checks.times(tlist)
    by_event = checks.choice("method", method, ["event", "fixed_step"]) == "event"
    keys = ["store_histories", "flights"] if by_event else ["dt"]
    settings = read_options(options, *MAP_KEYS, *keys)
    request, elapsed = request_of(walk, ntraj, seeds, settings), times - times[0]
    jumps = Jumps(process, loops_of(walk))
    job: Job
    if by_event:
        # An output time that is meant to fall on a restart misses it by its rounding.
        slack = (elapsed > 0) * (4 * np.spacing(abs(times[0])) + 1e-12 * elapsed)
        job = TimeSeries(
            jumps, request, elapsed, slack, bool(settings["store_histories"])
        )
    else:
        initial = lindblad_process(walk, "method='fixed_step'").initial.populations
        dt = _stable_step(stability_rate(jumps), settings["dt"])
        job = FixedSteps(jumps, request, elapsed, dt, initial)
    tally = sum_blocks(job, job.blocks, settings)
    occupation, stderr = tally.estimate()
    histories = [_history(events, walk, times[0]) for events in tally.events]
    residual = np.abs(occupation.sum(axis=1) - 1).max()
    summary = stats(
        started,
        method,
        residual,
        flights=job.name,
        ntraj=request.ntraj,
        seeds=request.seeds,
    )
    by_degree = tally.estimate(pooled=True)[1]
    return SampleResult(walk, summary, occupation, stderr, by_degree, times, histories)


def _stable_step(rate: float, dt: float | None) -> float:
    if dt is None:
        raise ValueError("options must hold the step 'dt' for method='fixed_step'")
    if dt * rate >= 1:
        raise ValueError(
            f"options['dt'] must be below {1 / rate:.3g} for the steps of this walk to "
            f"be stable, not {dt:g}"
        )
    return dt


def named(walk: ResetWalk, indices: Array) -> tuple[Hashable | None, ...]:
    """The nodes at some positions; ``None`` for a position that is no node."""
    nodes = walk.nodes
    return tuple(nodes[i] if 0 <= i < len(nodes) else None for i in indices.tolist())


def _history(events: Array, walk: ResetWalk, start: float) -> History:
    places = named(walk, events["source"]), named(walk, events["target"])
    return History(start + events["time"], _KINDS[events["kind"]], *places)
