"""The basis of a coined walk: the arcs (u, v), in both directions of each edge.

Node u has the ket ``|u⟩ = Σ_v √P[v, u] |u, v⟩``. That is what the node means as a
state. As a target, or as the key of a mapping, it means all the arcs that start at it.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics.core.state import State
from ..numerics.core.step import CoinedStep
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array, diagonal_matrix, multiply
from .network import Network


class Arcs(Network):
    """The arcs of a ``graph``, ordered by u and then by v, and named by its nodes.

    Attributes
    ----------
    tails, heads : (A,)
        The places of u and of v among the nodes.
    kets : (A, nodes)
        The kets ``|u⟩``, as orthonormal columns.
    """

    def __init__(self, graph: Network) -> None:
        self.graph, hops = graph, graph.hops
        both = sp.csr_array(hops + hops.T).sorted_indices()
        self._firsts, self.heads = both.indptr, both.indices
        self.tails = np.repeat(np.arange(len(graph)), np.diff(both.indptr))
        amplitudes = np.sqrt(hops[self.heads, self.tails])
        parts = amplitudes, self.tails, np.arange(len(self) + 1)
        self.kets = sp.csr_array(parts, (len(self), len(graph)), copy=True)
        self.kets.eliminate_zeros()

    def __reduce__(self) -> tuple[Any, ...]:
        return Arcs, (self.graph,)

    def __len__(self) -> int:
        return len(self.heads)

    def __contains__(self, node: Any) -> bool:
        return False  # No label stands for one basis state.

    @cached_property
    def pairs(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The arcs, as pairs of labels."""
        nodes, ends = self.graph.nodes, (self.tails.tolist(), self.heads.tolist())
        return tuple((nodes[u], nodes[v]) for u, v in zip(*ends, strict=True))

    def places(self, node: Any, name: str) -> list[int]:
        """The arcs that start at a node."""
        return self._from([self.graph.index(node, name)])

    def indices(self, nodes: Any, name: str) -> list[int]:
        """The arcs that start at one node, or at any of a collection."""
        return self._from(self.graph.indices(nodes, name))

    def _from(self, nodes: list[int]) -> list[int]:
        return [arc for u in nodes for arc in range(*self._firsts[u : u + 2])]

    def rates(self, given: Any, name: str) -> Array:
        """A number for each node, on each arc that starts there."""
        return self.graph.rates(given, name)[self.tails]

    def embedded(self, state: State, name: str) -> State:
        """A state on the nodes, as one of their kets."""
        require_memory(
            32.0 * len(self) * state.rank,
            f"{name}, as a mixture of {state.rank} kets on {len(self)} arcs,",
            "Give one node, or a ket",
        )
        return State.from_factor(multiply(self.kets, state.kets()))

    def step(self, marked: list[int]) -> CoinedStep:
        """Grover's coin, or −1 on the ``marked`` nodes, then the flip-flop shift."""
        is_free = np.ones(len(self.graph))
        is_free[marked] = 0
        coins = sp.csr_array(self.kets @ diagonal_matrix(is_free))
        return CoinedStep(coins, np.argsort(self.heads, kind="stable"))
