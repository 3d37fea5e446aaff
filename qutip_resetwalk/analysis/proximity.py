"""The random walk with restart, from many seeds."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.arguments import snapshot
from ..model.requirements import require_stationary
from ..model.seeds import one_or_several, state_of, unmapped_nodes
from ..model.walk import Walk, numbers_of, on_nodes
from ..numerics.core.discrete import DiscreteProcess
from ..numerics.limits import require_memory
from ..numerics.questions.proximity import Proximity
from ..solvers.options import MAP_KEYS, read_options
from ..solvers.parallel import sum_blocks
from ..solvers.results import OccupationResult, probabilities, stats


@dataclass(frozen=True, eq=False)
class ProximityResult(OccupationResult):
    """The stationary occupation under resets to each seed.

    Attributes
    ----------
    seeds : tuple
        The seed of each row.
    occupation : ndarray, shape (seeds, N)
        The probability of each node.
    stats : dict
        ``method``, ``residual``, ``time``, and ``error``: an estimate from above of the
        summed error of any one row.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph("abc"), epsilon=1, reset_rate=1)
    >>> rw.proximity(walk, ["a", "b"]).as_dict()["c"].round(4)
    array([0.0833, 0.1667])
    """

    seeds: tuple[Any, ...] = field(repr=False)


def proximity(
    walk: Walk, seeds: Any, *, options: dict[str, Any] | None = None
) -> ProximityResult:
    r"""The stationary occupation under resets to each seed in turn.

    .. math:: \rho_\sigma = r \, (r - \mathcal{L}_0)^{-1} \sigma

    This is the random walk with restart, or personalised PageRank, at any ε. A row is
    the result of :func:`stationary` with the seed σ as both ``reset_state`` and
    ``initial_state``. Without resets, that is the long-time average from the seed.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        Any walk that has a stationary state.
    seeds : sequence
        Each is a state in a form of ``reset_state``: a node, a set or list of nodes for
        their even mixture, a mapping of nodes to weights, or a ``Qobj``. One node, set,
        ``dict`` or ``Qobj`` alone is one seed.
    options : dict, optional
        ``map``, ``num_cpus`` and ``progress_bar``, as for :func:`sample`. The seeds are
        shared out among the workers.

    Returns
    -------
    ProximityResult
        With ``.occupation``, a row for each seed.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), epsilon=1, reset_rate=1)
    >>> rw.proximity(walk, [0, {0, 3}]).occupation.round(4)
    array([[0.5778, 0.3111, 0.0889, 0.0222],
           [0.3   , 0.2   , 0.2   , 0.3   ]])
    """
    started = time.perf_counter()
    process = numbers_of(walk, "proximity", driven=True)
    if not isinstance(process, DiscreteProcess):
        require_stationary(process, "proximity")
    settings = read_options(options, *MAP_KEYS)
    seeds = one_or_several("seeds", seeds, walk)
    require_memory(
        32.0 * process.size * len(seeds),
        f"A table of {len(seeds)} seeds and {process.size} nodes",
        "Ask for fewer seeds at a time",
    )
    states = [state_of(walk, f"seeds[{i}]", seed) for i, seed in enumerate(seeds)]
    question = Proximity(process, states, unmapped_nodes(walk, "proximity"))
    found = sum_blocks(question, len(question.blocks), settings, threaded=True)
    rows, methods, errors = zip(*found, strict=True)
    occupation = on_nodes(walk, np.array(rows))
    residual = np.abs(occupation.sum(axis=1) - 1).max()
    method = ", ".join(sorted(set(methods)))
    summary = stats(started, method, residual, error=float(max(errors)))
    return ProximityResult(
        walk, summary, probabilities(occupation), tuple(map(snapshot, seeds))
    )
