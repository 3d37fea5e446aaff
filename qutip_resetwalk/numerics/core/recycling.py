"""Jumps of the form ``|φ⟩⟨n|``: measure the node, and prepare a state.

    J ρ = Σ rates[o, n] ρ_nn σ_o

Hops, dephasing and resets are all of this kind. It is the channel of low rank: it reads
only the N populations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse, pack, unpack
from ..linalg.entrywise import column_sums, compressed, from_entries, is_small, rows_of
from ..linalg.reversible import Reversible, reversible
from .state import State


@dataclass(frozen=True, eq=False)
class Recycling:
    """``rates[o, n]``: the rate at which a walker found on node n is put in origin o.

    An *origin* is where a stretch of no-jump evolution starts: the node o if o < N, and
    else ``states[o − N]``.
    """

    rates: Sparse
    states: tuple[State, ...] = ()

    def __post_init__(self) -> None:
        if np.count_nonzero(self.rates.data) < len(self.rates.data):
            self.rates.eliminate_zeros()

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.rates.shape[1])

    @cached_property
    def totals(self) -> Array:
        """The rate of all these jumps on each node."""
        return column_sums(self.rates)

    @property
    def hops(self) -> Sparse:
        """The rates of the jumps that end on a node; the diagonal is dephasing."""
        return self.rates[: self.size] if self.states else self.rates

    def __add__(self, other: "Recycling") -> "Recycling":
        parts = self.rates, other.rates
        rows = [rows_of(part) for part in parts]
        rows[1][rows[1] >= self.size] += len(self.states)
        origins, states = np.concatenate(rows), self.states + other.states
        order = origins.argsort(kind="stable")
        rates = from_entries(
            np.concatenate([part.data for part in parts])[order],
            origins[order],
            np.concatenate([part.indices for part in parts])[order],
            (self.size + len(states), self.size),
        )
        rates.sum_duplicates()
        return Recycling(rates, states)

    def mixture(self, weights: Array) -> list[State]:
        """``Σ weights[o] · origin o``, for weights of at least 0."""
        weights = np.maximum(weights, 0)
        on_nodes, rest = weights[: self.size], weights[self.size :]
        others = zip(self.states, rest, strict=True)
        return [State(on_nodes), *(state.scaled(weight) for state, weight in others)]

    def matrix(self, weights: Array) -> Array:
        """``Σ weights[o] · origin o`` as a matrix, for weights of either sign."""
        total = np.diag(weights[: self.size])
        for state, weight in zip(self.states, weights[self.size :], strict=True):
            total = total + weight * state.dense()
        return total

    def apply(self, x: Array) -> Array:
        """These jumps as a ``Channel``, on a packed matrix."""
        return pack(self.matrix(self.rates @ x.diagonal()))

    def adjoint(self) -> "_OnObservables":
        """The adjoint channel."""
        return _OnObservables(self)

    def expectations(self, y: Matrix) -> Array:
        """``tr(σ_o y)`` for each origin o, of a Hermitian y, (N, N)."""
        return np.r_[y.diagonal().real, [state.expectation(y) for state in self.states]]

    @cached_property
    def populations(self) -> Sparse:
        """``[n, c]``: the population of node n in ``states[c]``."""
        columns = np.reshape([s.populations for s in self.states], (-1, self.size))
        return compressed(columns.T)

    @property
    def transfers(self) -> Sparse:
        """``[n, m]``: the rate at which these jumps move population from m to n."""
        if not self.states:
            return self.rates.copy()
        if is_small(self.rates.shape):
            return compressed(self.dense_transfers())
        return sp.csr_array(self.hops + self.populations @ self.rates[self.size :])

    def dense_transfers(self) -> Array:
        """:attr:`transfers`, as a new dense array."""
        rates = self.rates.toarray()
        prepared = np.reshape([s.populations for s in self.states], (-1, self.size))
        return np.asarray(rates[: self.size] + prepared.T @ rates[self.size :])

    @cached_property
    def reversible(self) -> Reversible | None:
        """The chain of the hops, if they are all the jumps, and in detailed balance."""
        if self.states:
            return None
        if is_small(self.rates.shape):  # An arc with no way back is soon seen.
            arcs = self.rates.toarray() != 0
            if (arcs != arcs.T).any():
                return None
        return reversible(self.rates)

    def links(self) -> Sparse:
        """The directed graph from nodes to origins, and from states to their nodes."""
        if not self.states:
            return self.rates.copy()
        onward = self.populations.copy()
        onward.resize(self.rates.shape[0], len(self.states))
        return sp.hstack([self.rates, onward], format="csr")


@dataclass(frozen=True, eq=False)
class _OnObservables:
    """``y → Σ rates[o, n] tr(σ_o y) |n⟩⟨n|``, the adjoint of a :class:`Recycling`."""

    recycling: Recycling

    def apply(self, x: Array) -> Array:
        return np.diag(self.recycling.expectations(unpack(x)) @ self.recycling.rates)

    def adjoint(self) -> Recycling:
        return self.recycling
