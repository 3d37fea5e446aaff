"""Reachability in a directed graph, where ``links[n, m] ≠ 0`` is an arc m → n."""

import numpy as np
from scipy.sparse import csgraph

from .arrays import Array, Sparse


def closed_classes(links: Sparse) -> Array:
    """Label the strongly connected sets that no arc leaves, from 0, (N,).

    Nodes in no such set get −1.
    """
    count, label = csgraph.connected_components(links, connection="strong")
    arcs = links.tocoo()
    closed = np.ones(count, dtype=bool)
    closed[label[arcs.col[label[arcs.row] != label[arcs.col]]]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[label]


def reachable(links: Sparse, start: Array) -> Array:
    """A mask, (N,), of the nodes on paths from the indices ``start``, and those."""
    if not len(start):
        return np.zeros(links.shape[0], dtype=bool)
    steps = csgraph.dijkstra(links.T, indices=start, unweighted=True, min_only=True)
    return np.isfinite(steps)
