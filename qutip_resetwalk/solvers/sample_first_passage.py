"""Trajectories that run until they are detected."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.detectors import Detector
from ..model.search import make_search
from ..model.walk import Walk, numbers_of
from ..numerics.core.discrete import DiscreteSearch
from ..numerics.linalg.arrays import Array
from ..numerics.sampling.passages import Passages, Searches
from ..numerics.sampling.step_passages import StepPassages
from .parallel import sum_blocks
from .results import Result, stats
from .sample import named, request_of, settings_of

# A block of trajectories takes a minute or more for this many steps.
_NSTEPS = 10**6


@dataclass(frozen=True, eq=False)
class FirstPassageSampleResult(Result):
    """How each trajectory ended.

    Attributes
    ----------
    times : ndarray, shape (ntraj,)
        The time of detection; infinite for a walker that is lost or never detected.
    exits : ndarray of object, shape (ntraj,)
        The node of detection, or ``None``. For a ket or a projector it is drawn from
        the detected state.
    resets : ndarray of int, shape (ntraj,)
        The resets before the detection or the loss. For a walker that goes on for ever,
        those until that was certain.
    stats : dict
        With ``ntraj``, and ``seeds``, which repeats the run.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph("ab"), epsilon=1, reset_state="a")
    >>> list(rw.sample_first_passage(walk, "b", ntraj=2).exits)
    ['b', 'b']
    """

    times: Array = field(repr=False)
    exits: Array = field(repr=False)
    resets: Array = field(repr=False)


def sample_first_passage(
    walk: Walk,
    target: Any,
    *,
    ntraj: int,
    detector: Detector | None = None,
    dead_time: Any = 0.0,
    loss: Any = 0.0,
    seeds: int | np.random.SeedSequence | None = None,
    options: dict[str, Any] | None = None,
) -> FirstPassageSampleResult:
    """Draw times of first detection from exact trajectories.

    A trajectory ends when the walker is detected or lost, or is in a state from which
    it never can be. One that is only slow is never cut short: the call raises
    ``ConvergenceError`` instead.

    Parameters
    ----------
    walk, target, detector, dead_time, loss
        As for :func:`first_passage`.
    ntraj : int
        The number of trajectories.
    seeds : int or SeedSequence, optional
        One seed gives the same result on every map, with any number of workers.
    options : dict, optional
        ``map``, ``num_cpus``, ``progress_bar`` and ``flights``, as for :func:`sample`,
        and ``nsteps``, the most jumps, probes and resets of one trajectory, or its most
        steps in discrete time (10⁶).

    Returns
    -------
    FirstPassageSampleResult
        With ``.times``, ``.exits`` and ``.resets``.

    Examples
    --------
    On a ring, half of a walker that starts beside the target is in a dark state:

    >>> walk = rw.ResetWalk(nx.cycle_graph(6), reset_state=1)
    >>> run = rw.sample_first_passage(walk, 0, detector=rw.Sink(1), ntraj=4000, seeds=1)
    >>> print(f"{np.isfinite(run.times).mean():.1f}")
    0.5
    """
    started = time.perf_counter()
    numbers_of(walk, "sample_first_passage")
    settings = settings_of(walk, options, "nsteps")
    request = request_of(walk, ntraj, seeds, settings)
    search = make_search(walk, target, detector, dead_time, loss)
    most = settings["nsteps"] or _NSTEPS
    job: Searches
    if isinstance(search, DiscreteSearch):
        job = StepPassages(search, request, most)
    else:
        job = Passages(search, request, most)
    endings = np.concatenate(sum_blocks(job, job.blocks, settings))
    places, which = np.unique(endings["exit"], return_inverse=True)
    exits = np.fromiter(named(walk, places), object, len(places))[which]
    summary = stats(
        started,
        "event",
        0.0,
        flights=job.name,
        ntraj=request.ntraj,
        seeds=request.seeds,
    )
    times, resets = endings["time"].copy(), endings["resets"].copy()
    return FirstPassageSampleResult(walk, summary, times, exits, resets)
