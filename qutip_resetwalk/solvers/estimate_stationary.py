"""The stationary occupation of a very large graph, with error bars."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model import checks
from ..model.walk import ResetWalk, network_of, stationary_process
from ..numerics.resolvent.estimate import estimate
from ..numerics.sampling.tally import selector
from .options import MAP_KEYS, read_options
from .parallel import on_workers
from .results import probabilities, stats
from .sample import SampledOccupation, seed_sequence

# The accuracy of the exact solver, to which an estimate turns in the end.
_LEAST_TOL = 1e-10


@dataclass(frozen=True, eq=False)
class StationaryEstimateResult(SampledOccupation):
    """An estimate of the stationary occupation by probing.

    Attributes
    ----------
    occupation, stderr : ndarray, shape (N,)
        The probability of each node, and its standard error.
    stderr_by_degree : ndarray
        The standard errors of the means in ``by_degree()``.
    stats : dict
        ``method`` is ``"probes"``, with their ``colours`` and ``repeats``, or else the
        exact route that ran. ``seeds`` repeats the run.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.star_graph(99), epsilon=0.5, reset_rate=0.3)
    >>> rw.estimate_stationary(walk, seeds=1).stats["method"]
    'probes'
    """


def estimate_stationary(
    walk: ResetWalk,
    *,
    tol: float = 1e-3,
    seeds: int | np.random.SeedSequence | None = None,
    options: dict[str, Any] | None = None,
) -> StationaryEstimateResult:
    r"""Estimate the stationary occupation, in a time that is linear in the edges.

    .. math:: \sum_b w_b \, |\langle a | U | b \rangle|^2 = \mathbb{E} \sum_c
              \Big| \sum_{b \in c} \pm \sqrt{w_b} \, \langle a | U | b \rangle \Big|^2

    The exact solver evolves one ket for each node. This one evolves one for each of a
    few colours c, with random signs, and repeats the solve with new signs. It adds
    colours or repeats until ``tol`` is met.

    Parameters
    ----------
    walk : ResetWalk
        A walk without ``waiting_time``, general ``c_ops`` or a drive.
    tol : float
        The most that the standard errors of all nodes may add up to; at least 1e-10.
    seeds : int or SeedSequence, optional
        One seed gives the same result on every map, with any number of workers.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`.

    Returns
    -------
    StationaryEstimateResult
        With ``.occupation`` and ``.stderr``.

    Notes
    -----
    Where probes would save nothing, the exact solver answers, and ``stderr`` is its
    accuracy: at ε = 1, at ε = 0 with a pure state, on a few nodes, for a ``tol`` that
    is too small, and where some node has no jumps at all.

    Examples
    --------
    >>> graph = nx.barabasi_albert_graph(300, 2, seed=1)
    >>> walk = rw.ResetWalk(graph, epsilon=0.5, reset_rate=0.3)
    >>> found = rw.estimate_stationary(walk, tol=1e-3, seeds=1)
    >>> bool(found.stderr.sum() <= 1e-3)
    True
    """
    started = time.perf_counter()
    process = stationary_process(walk, "estimate_stationary", driven=True)
    if (tol := checks.number("tol", tol, positive=True)) < _LEAST_TOL:
        raise ValueError(f"tol must be at least {_LEAST_TOL:g}, not {tol:g}")
    sequence, settings = seed_sequence(seeds), read_options(options, *MAP_KEYS)
    if process.resets.law is not None or not process.free.is_nodewise:
        obstacle = "c_ops that read coherences"
        instead = "stationary(walk), or sample_stationary(walk, ntraj=...)"
        if process.free.drive is not None:
            obstacle, instead = "a drive", "stationary(walk)"
        elif process.resets.law is not None:
            obstacle = "a waiting_time"
        raise ValueError(
            "estimate_stationary needs jumps from nodes at constant rates, and this "
            f"walk has {obstacle}. Use {instead}."
        )
    rate, source, generator = process.renewal
    degrees, classes = network_of(walk).degree_classes
    means = selector(classes, len(degrees)) / np.bincount(classes)
    readings = sp.vstack([sp.eye_array(process.size), means.T], format="csr")
    with on_workers(settings) as workers:
        found = estimate(generator, rate, source, tol, readings, sequence, workers)
    summary = stats(
        started,
        found.route,
        found.residual,
        colours=found.colours,
        repeats=found.repeats,
        seeds=sequence,
    )
    # Noise may leave a node that is all but empty below 0.
    occupation = np.maximum(found.populations, 0)
    stderr, by_degree = np.split(found.stderr, [process.size])
    return StationaryEstimateResult(
        walk, summary, probabilities(occupation / occupation.sum()), stderr, by_degree
    )
