"""The LU factors of a Markov chain by state reduction, which never subtracts.

With the rates ``W[n, m]`` of m → n, and the rates ``leaving`` at which the chain ends,

    A = diag(leaving + Σ_n W[n, :]) − W

Taking a state out leaves a chain on the others, with the rates ``W + W[:, k] W[k, :] /
A[k, k]``. Grassmann, Taksar and Heyman take each pivot as the sum of the rates out of
its state. So a rate of 1e-30 beside one of 1 keeps its digits, as do all the results.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph

from ..errors import ConvergenceError
from ..limits import fits
from .arrays import EPS, Array, Matrix, Sparse, as_array
from .entrywise import compressed

FEW_STATES = 200
"""Up to this many states, state reduction is as quick as a sparse solve."""

# Up to this many states are taken out one by one, and more in halves.
_ONE_BY_ONE = 32

LONGEST = 1e280
"""Underflow loses rates of 1e-308, which change nothing within so long a time."""

# What takes about a minute: the states of a dense chain, and the sums of logarithms.
_MOST_STATES, _MOST_SUMS = 12_000, 2e9


class Elimination:
    """``A⁻¹``, for (N, N) ``rates`` whose diagonal is ignored, and ``leaving``, (N,).

    Every state must lead to an end. ``error`` is the relative error of each entry of a
    solution, if the right side has one sign.
    """

    def __init__(self, rates: Matrix, leaving: Array) -> None:
        size = len(leaving)
        require_room(size)
        # The end is one more row, which takes part in each step like a state.
        table = np.empty((size + 1, size), order="F")
        table[:size], table[size] = -as_array(rates), -leaving
        with np.errstate(all="ignore"):
            _factorise(table)
        self._factors = np.asfortranarray(table[:size])
        self._order = np.arange(size, dtype=np.int32)
        self.error = 4 * EPS * (size + 8)

    def stays(self, source: Array) -> Array:
        """``A⁻¹ source``: the mean time on each state, from the start ``source``."""
        return np.asarray(lapack.dgetrs(self._factors, self._order, source)[0])

    def totals(self, reward: Array) -> Array:
        """``A⁻ᵀ reward``: what is earned at these rates until the end, by start."""
        return np.asarray(lapack.dgetrs(self._factors, self._order, reward, trans=1)[0])


def require_room(size: int) -> None:
    """Refuse a chain whose dense table takes too much time or memory."""
    if size > _MOST_STATES or not fits(32.0 * size**2):
        raise ConvergenceError(f"{size} states are too many for state reduction")


def require_finite(stays: Array) -> Array:
    """Refuse a solution that has overflowed."""
    if not np.isfinite(stays).all():
        raise ConvergenceError(
            "this walk stays in some of its nodes for more than 1e308 jumps, which "
            "is beyond the range of double precision"
        )
    return stays


def _factorise(table: Array) -> None:
    """Overwrite minus the rates out of n states, (n + more, n), with L and U."""
    size = table.shape[1]
    if size <= _ONE_BY_ONE:
        # The further rows enter the pivots only by their sum.
        block = np.vstack([table[:size], table[size:].sum(axis=0)])
        block = np.asfortranarray(block)
        for k in range(size):
            onward = block[:, k].copy()
            onward[: k + 1] = 0  # With whole columns, BLAS can update them in place.
            block[k, k] = pivot = blas.dasum(onward)
            onward /= pivot
            block[k + 1 :, k] = onward[k + 1 :]
            if k + 1 < size:
                later = block[:, k + 1 :]
                blas.dger(-1.0, onward, later[k], a=later, overwrite_a=True)
        table[:size] = block[:size]
        table[size:] = blas.dtrsm(1.0, block[:size], table[size:], side=1)
        return
    half = size // 2
    early, late = table[:, :half], table[:, half:]
    _factorise(early)
    late[:half] = blas.dtrsm(1.0, early[:half], late[:half], lower=1, diag=1)
    late[half:] -= (late[:half].T @ early[half:].T).T
    _factorise(late[half:])


def log_weights(rates: Matrix) -> tuple[Array, float]:
    """The stationary law of an irreducible chain, as ``log(p / p_last)``; its error.

    ``p / p_last`` is the time on each state between two stays on the last one.
    """
    scaled = rates / rates.max()
    between = Elimination(scaled[:-1, :-1], as_array(scaled[-1:, :-1])[0])
    times_to_last = between.totals(np.ones(rates.shape[0] - 1))
    weights = np.append(between.stays(as_array(scaled[:-1, -1:])[:, 0]), 1.0)
    if not (times_to_last < LONGEST).all():
        return _in_logarithms(compressed(rates))
    with np.errstate(divide="ignore"):
        return np.log(weights), between.error + 700 * EPS


def _in_logarithms(rates: Sparse) -> tuple[Array, float]:
    """The same for weights beyond the range of floats, as of a barrier of 1000 kT."""
    size, others = rates.shape[0], rates[:-1, :-1]
    # In this order a long chain gains few arcs, and only those are worked on.
    banded = csgraph.reverse_cuthill_mckee(sp.csr_array(others + others.T), True)
    order = np.r_[banded, size - 1]
    with np.errstate(divide="ignore"):
        table = np.log(rates[order][:, order].toarray())
    pivots, sums = np.zeros(size), 0
    for k in range(size - 1):
        heads = k + 1 + np.flatnonzero(table[k + 1 :, k] > -np.inf)
        tails = k + 1 + np.flatnonzero(table[k, k + 1 :] > -np.inf)
        if (sums := sums + len(heads) * len(tails)) > _MOST_SUMS:
            raise ConvergenceError(
                f"parts of this walk exchange probability at less than "
                f"{1 / LONGEST:.0e} of its fastest rate, which on {size} nodes is too "
                "slow to be resolved without detailed balance"
            )
        pivots[k] = np.logaddexp.reduce(table[heads, k])
        detours = table[heads, k, None] - pivots[k] + table[k, tails]
        arcs = np.ix_(heads, tails)
        table[arcs] = np.logaddexp(table[arcs], detours)
    logs = np.zeros(size)
    for k in reversed(range(size - 1)):
        logs[k] = np.logaddexp.reduce(table[k, k + 1 :] + logs[k + 1 :]) - pivots[k]
    largest = np.abs(logs).max() + np.abs(pivots).max()
    return logs[np.argsort(order)], 4 * EPS * (size + math.sqrt(size) * largest)
