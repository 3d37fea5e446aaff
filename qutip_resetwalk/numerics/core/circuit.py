"""A step that applies gates in turn, ``Φ = G_m ∘ … ∘ G_1``, and has no matrix.

Unitary gates act on kets. Noisy ones would multiply the number of kets, so they act on
the density matrix. The Kraus operators of Φ, which are all products of those of the
gates, are formed only for a method that asks for them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..limits import require_memory
from ..linalg.arrays import EPS, Array, Sparse, pack, unpack, zero_matrix
from .channel import Channel
from .gates import Gate, exact_product, fused
from .recycling import Recycling
from .state import State
from .step import DIRECT_STEP, Step, fewest_kets, generic_sum, kets_of

# Up to so many states, the graph of a step is found entry by entry.
_EXACT_LINKS = 1024
_INSTEAD = (
    "Use stationary, evolve or first_passage with method='auto' on a walk that has "
    "resets, or a sampler"
)


class Circuit(Step):
    """The ``gates`` on sites of the sizes ``dims``, joined into fewer ``layers``."""

    def __init__(self, dims: tuple[int, ...], gates: Sequence[Gate]) -> None:
        size = math.prod(dims)
        super().__init__(Recycling(zero_matrix(size, size)))
        self.dims, self.layers = dims, fused(gates)
        self.depth = max(len(gates) / 4, 1.0)

    is_classical = False

    @property
    def is_unitary(self) -> bool:
        """Whether no gate is noisy."""
        return not any(layer.is_noisy for layer in self.layers)

    @property
    def is_factored(self) -> bool:
        """See :attr:`Step.is_factored`; a tiny circuit is quicker as one matrix."""
        return self.size > DIRECT_STEP

    @property
    def entries(self) -> int:
        """See :attr:`Step.entries`. BLAS reads them several times as quickly."""
        return self.size * sum(1 + layer.entries // 8 for layer in self.layers)

    @property
    def branches(self) -> int:
        """See :attr:`Step.branches`; a trajectory takes the gates one by one."""
        return max((len(layer.operators) for layer in self.layers), default=1)

    @property
    def factors(self) -> tuple[Sparse, ...]:
        """See :attr:`Step.factors`."""
        return tuple(each for layer in self.layers for each in layer.operators)

    def images(self, kets: Array) -> list[Array]:
        """``[U @ kets]``, for a unitary circuit."""
        for layer in self.layers:
            (kets,) = layer.images(kets)
        return [kets]

    def generic_image(self, ket: Array, rng: np.random.Generator) -> Array:
        """See :meth:`Step.generic_image`."""
        for layer in self.layers:
            ket = generic_sum(layer.images(ket), layer.moduli(np.abs(ket)), rng)
        return ket

    def apply(self, state: State) -> State:
        """``Φ state``."""
        if self.on_matrices:
            return self._through_matrix(state)
        kets = kets_of(state)
        for layer in self.layers:
            images = layer.images(kets)
            kets = fewest_kets(np.hstack(images)) if layer.is_noisy else images[0]
        return State.of_kets(kets)

    def channel(self, chances: Array) -> Channel:
        """See :meth:`Step.channel`."""
        return _GateByGate(self._doubled, np.sqrt(chances), np.ones(self.size))

    @cached_property
    def _doubled(self) -> list[Gate]:
        return fused(gate for layer in self.layers for gate in layer.on_matrices())

    @cached_property
    def operators(self) -> tuple[Sparse, ...]:
        """The products of the gates' K, of which at most N² are kept."""
        size, sites = self.size, range(len(self.dims))
        count, per_column = 1.0, 1.0
        for layer in self.layers:
            count = min(count, float(size) ** 2) * len(layer.operators)
            fullest = max(np.bincount(each.indices).max() for each in layer.operators)
            per_column = min(per_column * fullest, size)
        job = f"Multiplying out the gates of this circuit on {size} states"
        require_memory(count * (1000 + 100.0 * size * per_column), job, _INSTEAD)

        products = [sp.eye_array(size, format="csr")]
        for layer in self.layers:
            whole = layer.widened(sites).operators
            products = [exact_product(k, each) for k in whole for each in products]
            products = _fewest_operators([each for each in products if each.nnz])
        return tuple(products)

    def links(self) -> Sparse:
        """See :meth:`Step.links`.

        In a large circuit, one station serves all the states that gates connect. So a
        path may be shown that only the reverse of a noisy gate would take.
        """
        return self._links.copy()

    @cached_property
    def _links(self) -> Sparse:
        size = self.size
        if size <= _EXACT_LINKS:
            reached = np.eye(size)
            for layer in self.layers:
                reached = np.sign(sum(layer.moduli(reached)))
            return sp.csr_array(reached)
        # The station that each state enters, and the one from which each is reached.
        entered = left = np.arange(size, dtype=np.int32)
        for layer in self.layers:
            if not layer.is_diagonal and entered.any():
                merged, left = _stations_after(layer, left)
                entered = merged[entered]
        states, ones = np.arange(size, dtype=np.int32), np.ones(2 * size)
        places = np.r_[size + entered, states], np.r_[states, size + left]
        return sp.csr_array((ones, places), shape=(size + entered.max() + 1,) * 2)


def _stations_after(gate: Gate, stations: Array) -> tuple[Array, Array]:
    """Merge the stations (N,) of the states that the gate connects.

    Returns the new number of each old station, and the station of each state after it.
    """
    # The groups of the gate's own states, before and after it, that its entries join.
    pattern, width = (
        sum(map(abs, gate.operators[1:]), abs(gate.operators[0])),
        gate.width,
    )
    both_sides = sp.block_array([[None, pattern.T], [pattern, None]])
    groups = csgraph.connected_components(both_sides, directed=False)[1]
    # The first state that enters each group stands for it. A state that no K prepares
    # is alone in its group, and any state may stand for it.
    leaders = np.zeros(groups.max() + 1, dtype=int)
    led, first = np.unique(groups[:width], return_index=True)
    leaders[led] = first

    def of_leaders(own_groups: Array) -> Array:
        entries = np.ones(width), (np.arange(width), leaders[own_groups])
        choice = Gate(gate.dims, gate.sites, (sp.csr_array(entries, (width, width)),))
        return choice.images(stations[:, None])[0][:, 0].astype(np.int32)

    pairs = np.ones(len(stations), dtype=bool), (stations, of_leaders(groups[:width]))
    shared = sp.csr_array(pairs, shape=(stations.max() + 1,) * 2)
    merged = csgraph.connected_components(shared, directed=False)[1]
    return merged, merged[of_leaders(groups[width:])]


def _fewest_operators(operators: list[Sparse]) -> list[Sparse]:
    """At most N² operators of the same channel."""
    shape = operators[0].shape
    if len(operators) <= shape[0] ** 2:
        return operators
    rows = np.array([each.toarray().ravel() for each in operators])
    triangle, order = scipy.linalg.qr(rows, mode="r", pivoting=True)
    mixed = triangle[: rows.shape[1], np.argsort(order)]
    mixed *= np.abs(mixed) > 16 * EPS * np.linalg.norm(rows, axis=0)
    return [sp.csr_array(each.reshape(shape)) for each in mixed if each.any()]


@dataclass(frozen=True, eq=False)
class _GateByGate:
    """``A Φ(B ρ B) A``, with the diagonals (N,) ``before`` of B and ``after`` of A.

    The ``gates`` of Φ act on ρ as on a ket of N² amplitudes.
    """

    gates: list[Gate]
    before: Array
    after: Array

    def apply(self, x: Array) -> Array:
        flat = unpack(_weighted(x, self.before)).reshape(-1, 1)
        for gate in self.gates:
            (flat,) = gate.images(flat)
        return _weighted(pack(flat.reshape(x.shape)), self.after)

    def adjoint(self) -> "_GateByGate":
        gates = [gate.adjoint() for gate in reversed(self.gates)]
        return _GateByGate(gates, self.after, self.before)


def _weighted(x: Array, diagonal: Array) -> Array:
    return x if (diagonal == 1).all() else diagonal[:, None] * x * diagonal
