"""The number of entries in a Cholesky factor ``A = L Lᵀ``, from the pattern of A alone.

The parent of j in the elimination tree is the first i > j with ``L_ij ≠ 0``. Row i of L
is the union of the paths in that tree from each j < i with ``A_ij ≠ 0`` up to i. So the
entries are counted in memory of the order of A, however many they are.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .arrays import Array, Sparse


def _elimination_tree(lower: Sparse) -> Array:
    """The parent of each of the n unknowns, (n,); that of a root is n."""
    size = lower.shape[0]
    # Only which unknowns are connected among the first i matters, for each i. The
    # spanning forest that prefers early rows keeps that, with fewer than n edges.
    rows = np.repeat(np.arange(size, dtype=float), np.diff(lower.indptr))
    weighted = sp.csr_array((rows, lower.indices, lower.indptr), lower.shape)
    # SciPy 1.15 takes only 32-bit indices here.
    weighted.indices, weighted.indptr = sp.safely_cast_index_arrays(weighted)
    forest = csgraph.minimum_spanning_tree(weighted).tocoo()
    later = np.maximum(forest.row, forest.col)
    earlier = np.minimum(forest.row, forest.col)
    order = np.argsort(later)
    parent, ancestor = [size] * size, list(range(size))
    for i, j in zip(later[order].tolist(), earlier[order].tolist(), strict=True):
        while ancestor[j] != j:
            ancestor[j], j = i, ancestor[j]
        parent[j] = ancestor[j] = i
    return np.array(parent)


def _range_minima(values: Array, starts: Array, stops: Array) -> Array:
    """``min(values[start:stop])`` for each range, none of which is empty."""
    minima, width = np.empty(len(starts), values.dtype), 1
    lengths = stops - starts
    while len(values):
        # values[k] is now the minimum over `width` entries; two such cover a range.
        here = (width <= lengths) & (lengths < 2 * width)
        minima[here] = np.minimum(values[starts[here]], values[stops[here] - width])
        values, width = np.minimum(values[:-width], values[width:]), 2 * width
    return minima


def cholesky_entries(size: int, rows: Array, columns: Array) -> int:
    """The entries of L, diagonal too, if A links ``rows[k]`` and ``columns[k]``."""
    links = np.maximum(rows, columns), np.minimum(rows, columns)
    pattern = sp.csr_array((np.ones(len(rows), bool), links), (size, size))
    lower = sp.tril(pattern, -1, format="csr")
    if not lower.nnz:
        return size
    unknowns = np.arange(size, dtype=np.int32)
    parents = _elimination_tree(lower).astype(np.int32)
    tree = sp.csr_array((np.ones(size), (parents, unknowns)), (size + 1, size + 1))
    depth = csgraph.dijkstra(tree, indices=size).astype(np.int64)
    # Number the unknowns depth first, so that each subtree is a range.
    parent_of, subtree = parents.tolist(), [1] * (size + 1)
    for j in range(size):
        subtree[parent_of[j]] += subtree[j]
    place, placed = [0] * (size + 1), [1] * (size + 1)
    for j in reversed(range(size)):
        parent = parent_of[j]
        place[j] = place[parent] + placed[parent]
        placed[parent] += subtree[j]
    places = np.array(place, np.int32)
    depth = depth[np.argsort(places)]
    # In this order i comes first in its row, and each further j adds the path up to
    # where it joins the path of the one before.
    row_sets = sp.csr_array(lower + sp.eye_array(size, dtype=bool))
    row_sets = sp.csr_array((row_sets.data, places[row_sets.indices], row_sets.indptr))
    row_sets.sort_indices()
    further = np.ones(row_sets.nnz, bool)
    further[row_sets.indptr[:-1]] = False
    current, previous = row_sets.indices[further], row_sets.indices[:-1][further[1:]]
    junction = _range_minima(depth, previous + 1, current + 1) - 1
    return size + int((depth[current] - junction).sum())
