"""The time until detection, from every node to each of many targets."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..model import checks
from ..model.arguments import snapshot
from ..model.dead_time import make_dead_time
from ..model.detectors import Detector, Sink, make_detector
from ..model.search import make_probe, require_plain_probes
from ..model.seeds import node_state, one_or_several, unmapped_nodes
from ..model.walk import ResetWalk, Walk, network_of, numbers_of
from ..numerics.core import detector as numbers
from ..numerics.core.attempt import Search
from ..numerics.core.discrete import DiscreteProcess, DiscreteSearch
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array
from ..numerics.questions.pairs import AllStarts
from ..solvers.options import MAP_KEYS, read_options
from ..solvers.parallel import sum_blocks
from ..solvers.results import Result, stats


@dataclass(frozen=True, eq=False)
class PassageTimesResult(Result):
    """The times of first detection: a row for each start, a column for each target.

    Attributes
    ----------
    targets : tuple
        The target of each column. The rows are in the order of ``nodes``.
    mean : ndarray, shape (N, targets)
        The mean time; infinite where detection is not certain.
    probability : ndarray, shape (N, targets)
        The chance of ever being detected; exactly 1 or 0 where that is certain or
        impossible.
    global_mean : ndarray, shape (targets,)
        ``mean``, averaged over the starts that do not lie in the target.
    stats : dict
        ``method``, ``time``, and ``error``: an estimate from above of the largest
        relative error of an entry, as for :func:`first_passage`. ``residual`` repeats
        it.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1)
    >>> rw.passage_times(walk).global_mean.round(6)
    array([3.5, 1. , 3.5])
    """

    targets: tuple[Any, ...] = field(repr=False)
    mean: Array = field(repr=False)
    probability: Array = field(repr=False)
    global_mean: Array = field(repr=False)


def passage_times(
    walk: Walk,
    targets: Any = None,
    *,
    detector: Detector | None = None,
    reset_to_start: bool = False,
    dead_time: Any = 0.0,
    loss: Any = 0.0,
    options: dict[str, Any] | None = None,
) -> PassageTimesResult:
    r"""The mean time of first detection from every node, for each target.

    .. math:: -\mathcal{L}_j^\dagger Y_j = 1, \qquad
              T_{ij} = \langle i | Y_j | i \rangle

    Here :math:`\mathcal{L}_j` holds the resets and the detector on target j. Entry
    ``[i, j]`` is that of :func:`first_passage` from node i. A target takes about as
    long as one such call, and all pairs of a classical walk as long as a few dense
    inverses. With a ``waiting_time`` or timed probes, all starts come from one
    backward run. Only where both are random is each entry a search of its own.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        The walk. Its initial state plays no part. In steps, a start on the target gives
        the time of return.
    targets : sequence, optional
        Each is a node, a set or list of nodes, a ket or a projector. By default, every
        node. One node, set or ``Qobj`` alone is one target.
    detector : Absorbing, Sink, Stroboscopic or RandomProbe
        As for :func:`first_passage`. It watches one target at a time.
    reset_to_start : bool
        If true, the start takes the place of the walk's ``reset_state``.
    dead_time, loss
        As for :func:`first_passage`.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`. The targets
        are shared out among the workers.

    Returns
    -------
    PassageTimesResult
        With ``.mean``, ``.probability`` and ``.global_mean``.

    Examples
    --------
    >>> ring = nx.cycle_graph(6)
    >>> walk = rw.ResetWalk(ring, epsilon=0.2, reset_rate=0.3, reset_state=0)
    >>> rw.passage_times(walk, [3], detector=rw.Sink(1)).mean[:4, 0].round(3)
    array([26.609, 26.598, 23.483, 12.204])
    """
    started = time.perf_counter()
    process, network = numbers_of(walk, "passage_times"), network_of(walk)
    settings = read_options(options, *MAP_KEYS)
    to_start = np.zeros(process.size, dtype=bool)
    if checks.choice("reset_to_start", reset_to_start, [False, True]):
        to_start = unmapped_nodes(walk, "reset_to_start")
    targets = walk.nodes if targets is None else targets
    targets = one_or_several("targets", targets, walk)
    require_memory(
        48.0 * len(network) * len(targets),
        f"A table of {len(network)} starts and {len(targets)} targets",
        "Ask for fewer targets at a time",
    )
    delay = make_dead_time(walk, process, dead_time)
    if not isinstance(process, DiscreteProcess):
        assert isinstance(walk, ResetWalk)
        detectors = _detectors(walk, targets, detector)
        search = Search(process, detectors[0], network.rates(loss, "loss"), delay)
        insides = list(map(_inside, detectors))
    else:
        require_plain_probes(walk, detector, loss)
        detectors = [make_probe(walk, each, "each of targets") for each in targets]
        search = DiscreteSearch.of(process, detectors[0], delay)
        insides = [_seen_at_once(walk, process.size, each) for each in detectors]
    start = partial(node_state, walk)
    question = AllStarts(search, detectors, start, len(walk.nodes), to_start)
    columns = question.together() or sum_blocks(
        question, len(targets), settings, threaded=True
    )
    means = np.array([column.mean for column in columns])
    probabilities = np.array([column.probability for column in columns])
    error = float(max(column.error.max() for column in columns))
    method = ", ".join(sorted({column.method for column in columns} - {""}))
    return PassageTimesResult(
        walk,
        stats(started, method, error, error=error),
        tuple(map(snapshot, targets)),
        means.T,
        probabilities.T,
        np.array(list(map(_global_mean, means, insides))),
    )


def _detectors(
    walk: ResetWalk, targets: list[Any], detector: Any
) -> list[numbers.Detector]:
    """The detector on each target. A sink's mapping of rates covers all of them."""
    name = "each of targets"
    if not (isinstance(detector, Sink) and isinstance(detector.rate, Mapping)):
        return [make_detector(walk, target, detector, name) for target in targets]
    plain = [make_detector(walk, target, Sink(1), name) for target in targets]
    nodes = {walk.nodes[index] for each in plain for index in each.targets}
    make_detector(walk, nodes, detector, name)
    rates = network_of(walk).rates(detector.rate, "rate")
    sinks = [Sink({walk.nodes[i]: rates[i] for i in each.targets}) for each in plain]
    return [
        make_detector(walk, target, sink, name)
        for target, sink in zip(targets, sinks, strict=True)
    ]


def _inside(detector: numbers.Detector) -> Array:
    """The nodes that lie in the target, as places or as a mask."""
    if detector.kets is None:
        return detector.targets
    return np.isclose(np.linalg.norm(detector.kets, axis=1), 1, rtol=1e-12, atol=0)


def _seen_at_once(walk: Walk, size: int, probe: numbers.Detector) -> Array:
    """The same in steps, where the state of a node may lie on several arcs."""
    if size == len(walk.nodes):
        return _inside(probe)
    states = (node_state(walk, node) for node in range(len(walk.nodes)))
    return np.array([probe.probed(state)[0].sum() > 1 - 1e-12 for state in states])


def _global_mean(means: Array, inside: Array) -> float:
    """The mean over the starts that are not ``inside`` the target; NaN if all are."""
    is_outside = np.ones(len(means), dtype=bool)
    is_outside[inside] = False
    others = means[is_outside]
    return float(others.sum() / len(others)) if len(others) else np.nan
