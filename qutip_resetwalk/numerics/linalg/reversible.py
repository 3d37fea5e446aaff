"""Detailed balance, ``W[n, m] p_m = W[m, n] p_n``, for the rates ``W[n, m]`` of m → n.

Along a spanning tree it fixes the law p, at any rates and any size:

    log p_n − log p_m = log W[n, m] − log W[m, n]

The other arcs then tell whether it holds. If so, the generator L is similar to the
symmetric matrix ``S = p^(−1/2) L p^(1/2)``, with the entries ``√(W[n, m] W[m, n])``.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .arrays import EPS, Array, Sparse

# Rates that come from a formula may be off by this many roundings, each.
_ROUNDINGS = 64


@dataclass(frozen=True, eq=False)
class Reversible:
    """A Markov chain in detailed balance.

    Attributes
    ----------
    rates : (N, N)
        W, without its diagonal.
    components : (N,)
        The label of each node's connected component, from 0.
    log_law : (N,)
        ``log p``, where p sums to 1 on each component. p itself may underflow.
    error
        An estimate from above of the relative error of p.
    """

    rates: Sparse
    components: Array
    log_law: Array
    error: float

    @cached_property
    def symmetric(self) -> Sparse:
        """S, (N, N), with minus the rate out of each node on its diagonal.

        An eigenvector v of S gives the right mode ``√p v`` and the left one ``v / √p``.
        """
        roots, leaving = self.rates.sqrt(), self.rates.sum(axis=0)
        return sp.csr_array(roots.multiply(roots.T) - sp.diags_array(leaving))


def reversible(rates: Sparse) -> Reversible | None:
    """The chain with these (N, N) rates, or None if it is not in detailed balance.

    The diagonal is ignored, so a generator or a matrix of chances will do as well.
    """
    forward = sp.csr_array(rates - sp.diags_array(rates.diagonal()))
    forward.eliminate_zeros()
    forward.sum_duplicates()
    backward = sp.csr_array(forward.T)
    backward.sort_indices()
    if not (
        np.array_equal(forward.indptr, backward.indptr)
        and np.array_equal(forward.indices, backward.indices)
    ):
        return None  # Some arc has no way back.
    size = forward.shape[0]
    heads, tails = np.repeat(np.arange(size), np.diff(forward.indptr)), forward.indices
    components, parents = _spanning_forest(forward)

    # A logarithm is kept as ``twos · log 2 + log(fraction)``, with a whole number of
    # twos, so that a large one costs no digits.
    (there, twos_there), (back, twos_back) = map(
        np.frexp, (forward.data, backward.data)
    )
    arc_fractions, arc_twos = there / back, twos_there - twos_back
    in_tree = parents[heads] == tails
    fractions, twos = np.ones(size), np.zeros(size, dtype=np.int64)
    fractions[heads[in_tree]] = arc_fractions[in_tree]
    twos[heads[in_tree]] = arc_twos[in_tree]
    fractions, twos, depths = _from_the_roots(parents, fractions, twos)

    # Any other arc closes a cycle, whose rates must have one product both ways.
    missing_twos = np.clip(twos[tails] + arc_twos - twos[heads], -8, 8).astype(np.int32)
    ratios = np.ldexp(fractions[tails] * arc_fractions / fractions[heads], missing_twos)
    mismatch = np.abs(ratios - 1) * ~(in_tree | (parents[tails] == heads))
    if not (mismatch <= _ROUNDINGS * EPS * (depths[heads] + depths[tails])).all():
        return None

    highest = np.zeros(components.max() + 1, dtype=np.int64)
    np.maximum.at(highest, components, twos)
    logs = (twos - highest[components]) * math.log(2) + np.log(fractions)
    logs -= np.log(np.bincount(components, np.exp(logs)))[components]
    # Both rounding and what the cycles lack of a balance add up along a path.
    longest = int(depths.max())
    unbalanced = min(mismatch.sum(), 2 * longest * mismatch.max(initial=0))
    error = EPS * (2 * longest + 8 * math.sqrt(size)) + unbalanced
    return Reversible(forward, components, logs, float(error))


def _spanning_forest(links: Sparse) -> tuple[Array, Array]:
    """The component of each node, and its parent in a tree; a root is its own."""
    components = csgraph.connected_components(links, directed=False)[1]
    roots = np.unique(components, return_index=True)[1]
    parents = csgraph.dijkstra(
        links, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[1]
    parents[roots] = roots
    return components, parents


def _from_the_roots(
    parents: Array, fractions: Array, twos: Array
) -> tuple[Array, Array, Array]:
    """The product of ``fractions · 2^twos`` from its root to each node, and the depth.

    Each round joins a node's stretch of the path to the one above, and so doubles it.
    """
    above, depths = parents, (parents != np.arange(len(parents))).astype(np.int64)
    while depths[above].any():
        fractions, carried = np.frexp(fractions * fractions[above])
        twos, depths = twos + twos[above] + carried, depths + depths[above]
        above = above[above]
    return fractions, twos, depths
