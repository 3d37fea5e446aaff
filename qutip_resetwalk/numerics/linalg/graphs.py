"""Reachability in a directed graph, where ``links[n, m] ≠ 0`` is an arc m → n."""

import numpy as np
from scipy.sparse import csgraph

from .arrays import Array, Matrix, Sparse
from .entrywise import dense_if_small, rows_of


def closed_classes(links: Sparse) -> Array:
    """Label the strongly connected sets that no arc leaves, from 0, (N,).

    Nodes in no such set get −1.
    """
    count, label = csgraph.connected_components(links, connection="strong")
    links = links.tocsr()
    heads, tails = label[rows_of(links)], label[links.indices]
    closed = np.ones(count, dtype=bool)
    closed[tails[heads != tails]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[label]


def reachable(links: Matrix, start: Array) -> Array:
    """A mask, (N,), of the nodes on paths from the indices ``start``, and those."""
    links, reached = dense_if_small(links), np.zeros(links.shape[0], dtype=bool)
    if isinstance(links, np.ndarray) or not len(start):
        while len(start):
            reached[start] = True
            start = (links[:, start].any(axis=1) & ~reached).nonzero()[0]
        return reached
    steps = csgraph.dijkstra(links.T, indices=start, unweighted=True, min_only=True)
    return np.isfinite(steps)
