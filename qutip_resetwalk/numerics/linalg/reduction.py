"""First arrivals between all pairs of states of a Markov chain, by state reduction.

Cut the states into halves A and B. Watched only while it is in A, the chain is again a
Markov chain, with the rates ``W_AA + W_AB X``, where ``X[b, a]`` is the chance that it
leaves B for a. That gives the arrivals within A, by recursion, and X then gives those
from B to A. The same holds with A and B exchanged, so all pairs take about 4 N³
operations, in matrix products.

As in the elimination of Grassmann, Taksar and Heyman, a pivot is the sum of the rates
out of a state. Nothing is ever subtracted, so each entry has its own relative accuracy.

A chain is held as rows, ``[rates to the n states | restart, failure, reward]``. The
first two are rates at which it ends, and the last is earned in a unit of time. The
first axis of all arrays runs over the chains of one level of the recursion.
"""

import numpy as np

from .arrays import Array

_EXTRA = 3
_FAILURE, _REWARD = -2, -1


def first_arrivals(
    rates: Array, restart: Array, failure: Array, reward: Array
) -> tuple[Array, Array, Array]:
    """Follow a chain from state i until it arrives at j, restarts or fails.

    ``rates[i, j]`` is the rate of i → j, and the others are (N,). Returns, each as
    ``[i, j]``, the chance of arrival, the chance of failure, and the mean reward. A
    chain that goes on for ever has failed, and its reward has no meaning.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        found = _between_all(np.column_stack([rates, restart, failure, reward])[None])
    return found[0, :, 0], found[0, :, 1], found[0, :, 2]


def _between_all(chains: Array) -> Array:
    """``[chain, i, (arrival, failure, reward), j]``."""
    count, size = chains.shape[:2]
    if size == 1:
        return np.broadcast_to(np.eye(3)[0, :, None], (count, 1, 3, 1))
    if size % 2:  # One more state, which nothing enters, makes the halves equal.
        chains = np.insert(np.insert(chains, size, 0, axis=1), size, 0, axis=2)
    half = chains.shape[1] // 2
    first, second = slice(half), slice(half, 2 * half)

    def in_order(rows: slice, leading: slice, following: slice) -> Array:
        parts = leading, following, slice(-_EXTRA, None)
        return np.concatenate([chains[:, rows, part] for part in parts], axis=2)

    # Each chain becomes two: one keeps the first half, and the other the second.
    dropped = [in_order(second, second, first), in_order(first, first, second)]
    exits = _exits(np.concatenate(dropped))
    kept = [in_order(first, second, first), in_order(second, first, second)]
    within = _between_all(_watched(np.concatenate(kept), exits))
    across = exits[..., :half] @ within.reshape(2 * count, half, -1)
    across = across.reshape(within.shape)
    across[:, :, 1:] += exits[:, :, _FAILURE:, None]

    found = np.empty((count, 2 * half, 3, 2 * half))
    found[:, first, :, first], found[:, second, :, second] = np.split(within, 2)
    found[:, second, :, first], found[:, first, :, second] = np.split(across, 2)
    return found[:, :size, :, :size]


def _watched(rows: Array, exits: Array) -> Array:
    """The rows without their leading columns, whose states are left by ``exits``."""
    dropped = exits.shape[1]
    result: Array = rows[..., :dropped] @ exits
    result += rows[..., dropped:]
    return result


def _exits(rows: Array) -> Array:
    """How n states are left: the chance of each further column, and the reward.

    The n leading columns of ``rows`` are the rates among those states.
    """
    size = rows.shape[1]
    if size == 1:
        exits = rows[..., 1:].copy()  # A jump in place changes nothing.
        total = exits[..., :_REWARD].sum(axis=-1)
        exits[..., _FAILURE] += total == 0
        return exits / np.where(total, total, 1)[..., None]
    early = _exits(rows[:, : size // 2])
    late = _exits(_watched(rows[:, size // 2 :], early))
    return np.concatenate([_watched(early, late), late], axis=1)
