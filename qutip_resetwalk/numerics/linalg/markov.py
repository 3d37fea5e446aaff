"""The long-time average of a Markov chain with the rates ``W[n, m]`` of m → n.

The zeros of W alone tell the closed classes. Each keeps what arrives in it, and spreads
that by its stationary law: from detailed balance, or else from state reduction. Neither
subtracts, so the result holds at any rates.
"""

import numpy as np

from .arrays import Array, Matrix, Sparse
from .elimination import LONGEST, Elimination, log_weights
from .entrywise import compressed, dense_if_small, from_entries, off_diagonal, rows_of
from .graphs import closed_classes, reachable
from .reversible import reversible


def long_run(rates: Sparse, start: Array) -> tuple[Array, float]:
    """The average law (N,) from the law ``start``, and its summed error."""
    arcs = off_diagonal(rates)
    classes, rates = closed_classes(arcs), dense_if_small(arcs)
    reached = reachable(rates, np.flatnonzero(start))
    passing = np.flatnonzero(reached & (classes < 0))
    lasting = np.flatnonzero(reached & (classes >= 0))
    labels = np.unique(classes[lasting], return_inverse=True)[1]

    masses, error = np.bincount(labels, start[lasting]), 0.0
    if len(masses) == 1:  # It takes all, however long the way there is.
        masses = np.array([start.sum()])
    elif len(passing):
        within, exits = (compressed(rates[to][:, passing]) for to in (passing, lasting))
        arrived, error = _arrivals(within, exits, start[passing])
        masses += np.bincount(labels, arrived)

    law = np.zeros(len(start))
    law[lasting] = masses[labels]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = lasting[labels == label]
        shares, more = stationary_law(rates[members][:, members])
        law[members] *= shares
        error += more * masses[label]
    return law, error


def restarted(rates: Sparse, rate: float, start: Array) -> tuple[Array, float]:
    """The same, where a clock of that ``rate`` takes the chain back to ``start``."""
    unit, leaving = max(rates.data.max(initial=0), rate), np.full(len(start), rate)
    if unit / rate < LONGEST:  # The law is in proportion to the stays of one round.
        factors = Elimination(dense_if_small(rates) / unit, leaving / unit)
        stays, error = factors.stays(start), factors.error
    else:
        whole = with_restarts(rates, leaving, start)
        law, error = long_run(whole, np.append(start, 0.0))
        stays = law[:-1]
    return stays / stays.sum(), error


def stationary_law(rates: Matrix) -> tuple[Array, float]:
    """The law of an irreducible chain, and its relative error."""
    # A small, dense chain is eliminated sooner than its balance is tested.
    balanced = None if isinstance(rates, np.ndarray) else reversible(rates)
    logs, error = (balanced.log_law, balanced.error) if balanced else log_weights(rates)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), error


def with_restarts(rates: Sparse, leaving: Array, start: Array) -> Sparse:
    """The chain with a last state that takes what is ``leaving`` to the ``start``."""
    size, nodes = len(start), np.arange(len(start))
    onward = max(rates.data.max(initial=0), leaving.max()) * start
    last = np.full(size, size)
    values = np.concatenate([rates.data, onward, leaving])
    rows = np.concatenate([rows_of(rates), nodes, last])
    columns = np.concatenate([rates.indices, last, nodes])
    order = rows.argsort(kind="stable")
    return from_entries(
        values[order], rows[order], columns[order], (size + 1, size + 1)
    )


def _arrivals(rates: Sparse, exits: Sparse, start: Array) -> tuple[Array, float]:
    """What of ``start`` leaves the passing states by each row of ``exits``; the error.

    If all that leaves starts anew, these are in proportion to the stationary flows.
    """
    logs, error = log_weights(with_restarts(rates, exits.sum(axis=0), start))
    arcs = exits.tocoo()
    log_flows = np.log(arcs.data) + logs[arcs.col]
    flows = np.bincount(arcs.row, np.exp(log_flows - log_flows.max()), exits.shape[0])
    return start.sum() * flows / flows.sum(), 2 * error
