"""Trajectories at given times."""

import itertools
import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model import checks
from ..model.discrete import DiscreteWalk
from ..model.named_jumps import named_jumps
from ..model.search import whole_steps
from ..model.walk import (
    Walk,
    dims_of,
    lindblad_process,
    loops_of,
    network_of,
    numbers_of,
)
from ..numerics.core.discrete import DiscreteProcess
from ..numerics.core.process import Process
from ..numerics.linalg.arrays import Array
from ..numerics.sampling.attribution import UNNAMED, attribute
from ..numerics.sampling.fixed_step import stability_rate
from ..numerics.sampling.jobs import FixedSteps, Job, Request, TimeSeries
from ..numerics.sampling.jumps import Jumps
from ..numerics.sampling.observables import Observables
from ..numerics.sampling.steps import StepJumps
from .options import MAP_KEYS, read_options
from .parallel import sum_blocks, worker_count
from .results import OccupationResult, stats
from .sampled_expectations import SampledReadout, WithExpectations

_KINDS = np.array(["hop", "dephasing", "reset", "jump"])


@dataclass(frozen=True, eq=False)
class History:
    """The jumps of one trajectory, in order.

    Attributes
    ----------
    times : ndarray
        When each jump happened.
    kinds : ndarray of str
        ``"hop"`` and ``"dephasing"`` for those of a graph, ``"reset"``, or ``"jump"``
        for any other, such as one of ``c_ops``.
    sources : tuple
        The node on which each jump found the walker; ``None`` for an operator that
        does not read one node.
    targets : tuple
        The node on which it left the walker; ``None`` for a superposition.
    operators : tuple
        The index of each jump's operator in the ``c_ops`` that the walk was given, or
        among the Kraus operators given as its ``step``; ``None`` for any other jump.
        In a circuit, each noisy gate in turn makes a jump, by one of its own operators.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), waiting_time=2, reset_state=0)
    >>> run = rw.sample(walk, [0, 5], ntraj=1, options={"store_histories": True})
    >>> run.histories[0].times, run.histories[0].targets
    (array([2., 4.]), (0, 0))

    An excited atom emits one photon:

    >>> atom = rw.ResetWalk.from_operators(
    ...     qutip.sigmaz(), [qutip.sigmam()], initial_state=0
    ... )
    >>> run = rw.sample(atom, [0, 50], ntraj=1, options={"store_histories": True})
    >>> run.histories[0].operators.count(0)
    1
    """

    times: Array
    kinds: Array
    sources: tuple[Hashable | None, ...]
    targets: tuple[Hashable | None, ...]
    operators: tuple[int | None, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A history that was stored without its operators cannot name any.
        vars(self).update({"operators": (None,) * len(state["times"]), **state})


@dataclass(frozen=True, eq=False)
class SampledOccupation(OccupationResult):
    """Occupations with standard errors, by node and by degree."""

    stderr: Array = field(repr=False)
    stderr_by_degree: Array = field(repr=False)


@dataclass(frozen=True, eq=False)
class SampleResult(SampledOccupation, WithExpectations):
    """Averages over trajectories at each time.

    Attributes
    ----------
    times : ndarray, shape (T,)
        The times.
    occupation, stderr : ndarray, shape (T, N)
        The mean probability of each node, and the standard error of that mean.
    stderr_by_degree : ndarray
        The standard errors of the means in ``by_degree()``.
    expect, stderr_expect : list of ndarray, shape (T,)
        The mean of each of ``e_ops``, and its standard error. A function that returns
        arrays adds their axes.
    e_data : dict
        The same means, each under its key or its position.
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


def settings_of(walk: Walk, options: Any, *keys: str) -> dict[str, Any]:
    """Check a sampler's ``options``. Between whole steps there are no flights."""
    flights = [] if isinstance(walk, DiscreteWalk) else ["flights"]
    return read_options(options, *MAP_KEYS, *keys, *flights)


def request_of(
    walk: Walk,
    ntraj: Any,
    seeds: Any,
    settings: dict[str, Any],
    readout: SampledReadout | None = None,
) -> Request:
    """Check the arguments that all samplers share."""
    return Request(
        checks.count("ntraj", ntraj),
        seed_sequence(seeds),
        network_of(walk).pools,
        worker_count(settings),
        settings.get("flights") or "auto",
        readout.observables if readout else Observables(),
    )


def sampled_jumps(
    walk: Walk, process: Process | DiscreteProcess, request: Request, kets: bool = False
) -> Jumps:
    """The jumps of a walk. A classical one has ``kets`` also if coherences are read."""
    free = process.step if isinstance(process, DiscreteProcess) else process.free
    states = [process.initial, *process.resets.states, *free.recycling.states]
    superposed = any(state.factor is not None for state in states)
    coherent = kets or (superposed and request.observables.read_coherences)
    if isinstance(process, DiscreteProcess):
        return StepJumps(process, coherent=coherent)
    assert not isinstance(walk, DiscreteWalk)
    return Jumps(process, loops_of(walk), coherent=coherent)


def sample(
    walk: Walk,
    tlist: Any,
    *,
    ntraj: int,
    e_ops: Any = None,
    seeds: int | np.random.SeedSequence | None = None,
    method: str = "event",
    options: dict[str, Any] | None = None,
) -> SampleResult:
    r"""Average quantum trajectories, as ``mcsolve`` does.

    .. math:: p_n(t) = \mathbb{E} \, |\langle n | \psi(t) \rangle|^2

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        The walk.
    tlist : array_like
        Sorted times, or whole steps. The initial state belongs to ``tlist[0]``.
    ntraj : int
        The number of trajectories. Memory does not grow with it.
    e_ops : Qobj, QobjEvo or function, or a list or dict of them, optional
        Operators whose means are wanted. A function ``f(t, ket)`` gets the unit ket of
        each trajectory, up to a phase, and returns a number or an array. Its values
        are averaged, as in ``mcsolve``. One extra call, on the initial state, finds
        their shape. A spread below 1e-6 of the mean is lost in the standard error,
        which for a complex mean adds those of its two parts in quadrature.
    seeds : int or SeedSequence, optional
        One seed gives the same result on every map, with any number of workers.
    method : {"event", "fixed_step"}
        ``"event"`` goes exactly from jump to jump. ``"fixed_step"`` is the recipe of
        the paper, with an error of first order in ``options["dt"]``; it is not
        for a ``DiscreteWalk``, which has steps of its own.
    options : dict, optional
        ``map`` (``"serial"``, ``"parallel"``, ``"loky"`` or ``"mpi"``), ``num_cpus``,
        ``progress_bar``. For ``"event"`` also ``store_histories``, and ``flights``,
        which asks for a route that ``stats["flights"]`` names. For ``"fixed_step"``
        also ``dt``; a step is shortened to fit between two times.

    Returns
    -------
    SampleResult
        With ``.times``, ``.occupation``, ``.stderr``, ``.expect``, ``.e_data``,
        ``.stderr_expect`` and ``.histories``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=0.5, reset_rate=0.3)
    >>> sampled = rw.sample(walk, [0, 5], ntraj=2000, seeds=1)
    >>> error = sampled.occupation[1] - rw.evolve(walk, [0, 5]).occupation[1]
    >>> bool(np.all(abs(error) < 4 * sampled.stderr[1]))
    True
    """
    started, process = time.perf_counter(), numbers_of(walk, "sample")
    in_steps = isinstance(walk, DiscreteWalk)
    times = whole_steps(checks.times(tlist)) if in_steps else checks.times(tlist)
    methods = ["event"] if in_steps else ["event", "fixed_step"]
    if by_event := checks.choice("method", method, methods) == "event":
        settings = settings_of(walk, options, "store_histories")
    else:
        settings = read_options(options, *MAP_KEYS, "dt")
    readout = SampledReadout(e_ops, dims_of(walk), times, process.initial)
    request = request_of(walk, ntraj, seeds, settings, readout)
    # Euler's steps move probabilities, and have no ket to hand to a function.
    needs_kets = not by_event and bool(request.observables.functions)
    jumps, elapsed = sampled_jumps(walk, process, request, needs_kets), times - times[0]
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
    estimate = tally.estimate()
    occupation, stderr = (part[:, : len(network_of(walk))] for part in estimate)
    histories = _histories(walk, jumps, tally.events, times[0], request.seeds)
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
    return SampleResult(
        walk,
        summary,
        occupation,
        stderr,
        by_degree,
        times,
        histories,
        _estimates=readout.estimates(*estimate),
    )


def _stable_step(rate: float, dt: float | None) -> float:
    if dt is None:
        raise ValueError("options must hold the step 'dt' for method='fixed_step'")
    if dt * rate >= 1:
        raise ValueError(
            f"options['dt'] must be below {1 / rate:.3g} for the steps of this walk to "
            f"be stable, not {dt:g}"
        )
    return dt


def named(walk: Walk, indices: Array) -> tuple[Hashable | None, ...]:
    """The nodes at some positions; ``None`` for a position that is no node."""
    label, size = network_of(walk).label, len(network_of(walk))
    return tuple(label(i) if 0 <= i < size else None for i in indices.tolist())


def _histories(
    walk: Walk,
    jumps: Jumps,
    events: list[Array],
    start: float,
    seeds: np.random.SeedSequence,
) -> list[History]:
    """The ``events`` of each trajectory, in the names that the user knows."""
    if not events:
        return []
    joined, rng = np.concatenate(events), np.random.default_rng(seeds)
    hops, dephasing, operators, given = named_jumps(walk)
    kinds, acted = attribute(rng, joined, jumps, hops, dephasing, operators)
    columns = (
        start + joined["time"],
        _KINDS[kinds],
        named(walk, jumps.nodes_of(joined["source"])),
        named(walk, jumps.nodes_of(joined["target"])),
        tuple(None if k == UNNAMED else given[k] for k in acted.tolist()),
    )
    ends = np.cumsum([0, *map(len, events)]).tolist()
    return [
        History(*(column[first:last] for column in columns))  # type: ignore[arg-type]
        for first, last in itertools.pairwise(ends)
    ]
