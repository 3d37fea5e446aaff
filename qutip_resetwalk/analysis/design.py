"""The reset state that gives a wanted occupation."""

import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model import checks
from ..model.states import node_weights, normalised
from ..model.walk import ResetWalk, lindblad_process, mapped_nodes, network_of
from ..numerics.linalg.arrays import Array
from ..numerics.questions.design import best_mixture
from ..solvers.results import OccupationResult, stats
from ..solvers.stationary import stationary


@dataclass(frozen=True, eq=False)
class DesignResult(OccupationResult):
    """A designed reset.

    Attributes
    ----------
    walk : ResetWalk
        The walk with the best mixture of nodes as its reset state.
    weights : dict
        That mixture, with a weight for every node.
    occupation, wanted : ndarray, shape (N,)
        The stationary occupation that it gives, and the one asked for.
    residual : float
        The Euclidean distance between the two.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_rate=1)
    >>> print(f"{rw.design_reset(walk, [1, 0]).residual:.4f}")
    0.4714
    """

    weights: dict[Hashable, float] = field(repr=False)
    wanted: Array = field(repr=False)
    residual: float


def design_reset(walk: ResetWalk, occupation: Any) -> DesignResult:
    r"""Find the mixture of reset nodes whose stationary occupation is closest.

    .. math:: \min_{u \ge 0, \ \sum u = 1}
              \Big\lVert \sum_n u_n p^{(n)} - p \Big\rVert_2

    :math:`p^{(n)}` is the stationary occupation under resets to node n. The weight of
    n is :math:`u_n` over the mean time from such a reset to the next, normalised.

    Parameters
    ----------
    walk : ResetWalk
        A walk with ``reset_rate`` above 0. Its ``reset_state`` is what gets designed;
        a ``reset_map`` stays as it is.
    occupation : mapping or array_like
        The wanted occupation p, which is normalised. Omitted nodes want 0.

    Returns
    -------
    DesignResult
        With ``.walk``, ``.weights`` and ``.residual``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.star_graph(3), epsilon=0.5, reset_rate=5)
    >>> rw.design_reset(walk, [1, 1, 1, 1]).occupation.round(6)
    array([0.25, 0.25, 0.25, 0.25])
    """
    started, process = time.perf_counter(), lindblad_process(walk, "design_reset")
    resets, network = process.resets, network_of(walk)
    if resets.kraus:
        raise ValueError(
            "walk must have no reset_channel, as design_reset finds a reset_state to "
            "take its place; use walk.replace(reset_channel=None)"
        )
    rates, mapped = resets.rates.copy(), mapped_nodes(walk)
    rates[mapped] = 0
    if not rates.any():
        raise ValueError(
            "walk must have a reset_rate above 0 to design its reset, not 0"
            + " on all nodes that reset_map leaves out" * bool(mapped)
        )
    kept = resets.at_rates(resets.rates - rates).recycling()
    if isinstance(occupation, Mapping):
        wanted = node_weights("occupation", occupation, network)
    else:
        wanted = normalised("occupation", checks.axis("occupation", occupation))
    if len(wanted) != process.size:
        raise ValueError(
            f"occupation must have one entry for each of the {process.size} nodes, "
            f"not {len(wanted)}"
        )
    mixture = best_mixture(process.free.plus(kept, loss=rates), wanted)
    weights = dict(zip(walk.nodes, mixture.tolist(), strict=True))
    reached = stationary(walk.replace(reset_state=weights))
    residual = float(np.linalg.norm(reached.occupation - wanted))
    summary = stats(started, "nonnegative least squares", residual)
    return DesignResult(
        reached.walk, summary, reached.occupation, weights, wanted, residual
    )
