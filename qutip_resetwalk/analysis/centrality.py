"""Occupation centrality."""

from collections.abc import Hashable
from typing import Any

from ..model.walk import ResetWalk
from ..solvers.stationary import stationary


def centrality(graph: Any, **walk_arguments: Any) -> dict[Hashable, float]:
    """Score each node by its stationary occupation.

    Parameters
    ----------
    graph : networkx graph, SciPy sparse matrix or ndarray
        The network, which may be directed and weighted.
    **walk_arguments
        Those of :class:`ResetWalk`, with its defaults.

    Returns
    -------
    dict
        A score for each node; they sum to 1.

    Notes
    -----
    At ``epsilon=1`` this is ``nx.pagerank`` with ``alpha = 1 / (1 + reset_rate)`` and
    the reset state as its personalization, if every node has an outgoing arc. A node
    without one keeps our walker until the next reset, while PageRank sends it on at
    once, so such nodes score higher here. A self-loop on each makes the two agree.

    Examples
    --------
    >>> graph = nx.florentine_families_graph()
    >>> scores = rw.centrality(graph, epsilon=0.5, reset_rate=0.3)
    >>> max(scores, key=scores.get)
    'Medici'
    """
    return stationary(ResetWalk(graph, **walk_arguments)).as_dict()
