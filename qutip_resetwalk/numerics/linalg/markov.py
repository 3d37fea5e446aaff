"""The long-time average of a Markov chain with the rates ``W[n, m]`` of m → n.

The zeros of W alone tell the closed classes. Each keeps what arrives in it, and spreads
that by its stationary law: from detailed balance, or else from state reduction. Neither
subtracts, so the result holds at any rates.
"""

import numpy as np
import scipy.sparse as sp

from .arrays import Array, Sparse
from .elimination import log_weights
from .entrywise import off_diagonal
from .graphs import closed_classes, reachable
from .reversible import reversible


def long_run(rates: Sparse, start: Array) -> tuple[Array, float]:
    """The average law (N,) from the law ``start``, and its summed error."""
    rates = off_diagonal(rates)
    rates.eliminate_zeros()
    reached = reachable(rates, np.flatnonzero(start))
    classes = closed_classes(rates)
    passing = np.flatnonzero(reached & (classes < 0))
    lasting = np.flatnonzero(reached & (classes >= 0))
    labels = np.unique(classes[lasting], return_inverse=True)[1]

    masses, error = np.bincount(labels, start[lasting]), 0.0
    if len(masses) == 1:  # It takes all, however long the way there is.
        masses = np.array([start.sum()])
    elif len(passing):
        exits = rates[lasting][:, passing]
        arrived, error = _arrivals(rates[passing][:, passing], exits, start[passing])
        masses += np.bincount(labels, arrived)

    law = np.zeros(len(start))
    law[lasting] = masses[labels]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = lasting[labels == label]
        shares, more = stationary_law(rates[members][:, members])
        law[members] *= shares
        error += more * masses[label]
    return law, error


def stationary_law(rates: Sparse) -> tuple[Array, float]:
    """The law of an irreducible chain, and its relative error."""
    balanced = reversible(rates)
    logs, error = (balanced.log_law, balanced.error) if balanced else log_weights(rates)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), error


def with_restarts(rates: Sparse, leaving: Array, start: Array) -> Sparse:
    """The chain with a last state that takes what is ``leaving`` to the ``start``."""
    onward = max(rates.max(), leaving.max()) * start
    blocks = [
        [rates, sp.csr_array(onward[:, None])],
        [sp.csr_array(leaving[None]), None],
    ]
    return sp.csr_array(sp.block_array(blocks))


def _arrivals(rates: Sparse, exits: Sparse, start: Array) -> tuple[Array, float]:
    """What of ``start`` leaves the passing states by each row of ``exits``; the error.

    If all that leaves starts anew, these are in proportion to the stationary flows.
    """
    logs, error = log_weights(with_restarts(rates, exits.sum(axis=0), start))
    arcs = exits.tocoo()
    log_flows = np.log(arcs.data) + logs[arcs.col]
    flows = np.bincount(arcs.row, np.exp(log_flows - log_flows.max()), exits.shape[0])
    return start.sum() * flows / flows.sum(), 2 * error
