"""The argument ``c_ops``: which of the operators have the form ``|φ⟩⟨n|``."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..numerics.core.recycling import Recycling
from ..numerics.core.state import State
from ..numerics.linalg.arrays import Array, Sparse, squared
from ..numerics.linalg.entrywise import from_entries, rows_of

# Two kets, or two opposite flows, that agree to this differ by rounding alone.
_SAME = 1e-14


def recognise(
    matrices: Sequence[Sparse], size: int
) -> tuple[Recycling | None, tuple[Sparse, ...]]:
    """Split jump operators into those that read one population, if any, and others."""
    origins, nodes, rates, others = [], [], [], []
    kets: dict[bytes, list[tuple[int, Array]]] = {}
    states: list[State] = []

    def origin_of(rows: Array, column: Array) -> int:
        if len(rows) == 1:
            return int(rows[0])
        ket = column / column[0]
        ket /= np.linalg.norm(ket)
        alike = kets.setdefault(rows.tobytes(), [])
        for origin, known in reversed(alike):
            if np.abs(ket - known).max() <= _SAME:
                return origin
        alike.append((size + len(states), ket))
        factor = np.zeros((size, 1), dtype=complex)
        factor[rows, 0] = ket
        states.append(State.from_factor(factor))
        return alike[-1][0]

    for matrix in matrices:
        if matrix.nnz and (matrix.indices != matrix.indices[0]).any():
            others.append(matrix)
        elif matrix.nnz:
            origins.append(
                origin_of(np.flatnonzero(np.diff(matrix.indptr)), matrix.data)
            )
            nodes.append(matrix.indices[0])
            rates.append(squared(matrix.data).sum())
    if not origins:
        return None, tuple(others)
    order, shape = np.argsort(origins, kind="stable"), (size + len(states), size)
    values, rows, columns = (np.array(each)[order] for each in (rates, origins, nodes))
    table = from_entries(values, rows, columns, shape)
    table.sum_duplicates()
    # A node to which the walker jumps from everywhere is a reset state.
    full = np.flatnonzero(np.diff(table.indptr)[:size] == size)
    if len(full):
        table = sp.vstack([table, table[full]], format="csr")
        table.data[np.isin(rows_of(table), full)] = 0
    states += [State.on(int(node), size) for node in full]
    return Recycling(table, tuple(states)), tuple(others)


def detailed_balance(hops: Sparse) -> Array | None:
    """The weights under which each hop is as frequent as its reverse, if any are."""
    if (hops.sign() != hops.T.sign()).nnz:
        return None
    weights = np.ones(hops.shape[0])
    _, component = csgraph.connected_components(hops)
    roots = np.unique(component, return_index=True)[1]
    depths, parents, _ = csgraph.dijkstra(
        hops, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    children = np.argsort(depths, kind="stable")[len(roots) :]
    if len(children):
        ratios = hops[children, parents[children]] / hops[parents[children], children]
        with np.errstate(all="ignore"):
            for child, ratio in zip(children, ratios, strict=True):
                weights[child] = ratio * weights[parents[child]]
    if not 1e-100 < weights.min() <= weights.max() < 1e100:
        return None
    flows = sp.csr_array(hops * weights)
    excess = abs(flows - flows.T) - _SAME * (1 + depths.max()) * flows
    return weights if excess.max() <= 0 else None
