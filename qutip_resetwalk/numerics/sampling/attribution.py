"""Which operator made a jump.

The walkers know the jumps ``|φ⟩⟨n|`` only by their summed rates. All that take the node
n to the same φ have the same effect, so the one that acted can be drawn afterwards, in
proportion to its rate, and the trajectories are the same whether or not that is done.
"""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array, Sparse, squared
from .jumps import DEPHASING, HOP, NO_ORIGIN, OTHER, RESET, Jumps, pick

UNNAMED = -1
# Two unit kets whose overlap is this near to 1 are one state.
_SAME = 1e-12


def attribute(
    rng: np.random.Generator,
    events: Array,
    jumps: Jumps,
    hops: Sparse,
    dephasing: Array,
    operators: Sequence[Sparse],
) -> tuple[Array, Array]:
    """The kind of each of ``events``, and its index in ``operators`` or ``UNNAMED``.

    ``hops``, (N, N), and ``dephasing``, (N,), are the rates of the graph's own jumps.
    All others are among ``operators``, and are of the kind ``OTHER``.
    """
    kinds, indices = events["kind"].copy(), np.full(len(events), UNNAMED)
    # The operators that read one node, by that node, and all the others.
    reading: dict[int, list[int]] = {}
    general = []
    for index, operator in enumerate(operators):
        if operator.nnz and np.ptp(operator.indices):
            general.append(index)
        elif operator.nnz:
            reading.setdefault(int(operator.indices[0]), []).append(index)
    acted = (kinds == OTHER) & (events["target"] <= NO_ORIGIN)
    indices[acted] = np.array(general, int)[NO_ORIGIN - events["target"][acted]]

    read = np.flatnonzero((kinds != RESET) & np.isin(events["source"], list(reading)))
    read = read[np.argsort(events["source"][read], kind="stable")]
    nodes, firsts = np.unique(events["source"][read], return_index=True)
    for node, chosen in zip(nodes.tolist(), np.split(read, firsts)[1:], strict=True):
        origins, which = np.unique(events["target"][chosen], return_inverse=True)
        prepared = np.hstack([operators[k][:, [node]].toarray() for k in reading[node]])
        # The rate at which each operator prepares each origin, from this node.
        rates = squared(jumps.columns(origins).conj().T @ prepared)
        if jumps.coherent:  # A classical walker lands on any node of φ instead.
            rates *= rates >= (1 - _SAME) * squared(prepared).sum(axis=0)
        own = np.r_[hops[:, [node]].toarray()[:, 0], np.zeros(jumps.kets.shape[1])]
        rates = np.c_[own[origins], dephasing[node] * (origins == node), rates]
        drawn = pick(rates[which], rng.random(len(chosen)))
        kinds[chosen] = np.array([HOP, DEPHASING, OTHER])[np.minimum(drawn, 2)]
        indices[chosen] = np.array([UNNAMED, UNNAMED, *reading[node]])[drawn]
    return kinds, indices
