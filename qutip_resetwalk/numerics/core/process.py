"""A walk as plain numbers: all that the numerical core is given.

    dρ/dt = L_free ρ + Σ_n r_n (ρ_nn σ_n − {|n⟩⟨n|, ρ} / 2)

A reset finds the walker on node n and prepares σ_n, or else applies a channel. Under a
waiting time the resets have no such term, and only ``L_free`` acts between them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse
from ..linalg.entrywise import from_entries
from .channel import Channel, Kraus
from .generator import Generator
from .recycling import Recycling
from .state import State

if TYPE_CHECKING:
    from .laws import Law


@dataclass(frozen=True, eq=False)
class Resets:
    """When resets come, and what they prepare.

    They come at the ``rates`` of each node, or after waiting times drawn from ``law``.
    One that finds the walker on node n prepares the origin ``origins[labels[n]]``: a
    node, or one of ``states``, as in :class:`Recycling`.

    Or a reset applies the channel ``Σ K ρ K†`` of the operators ``kraus``. Then all
    nodes have one rate, and whatever asks for the prepared states is refused.
    ``split`` holds the same K, as those of the form ``|φ⟩⟨n|`` and the others.
    """

    rates: Array
    law: "Law | None"
    labels: Array
    origins: Array
    states: tuple[State, ...]
    kraus: tuple[Sparse, ...] = ()
    split: tuple[Recycling | None, tuple[Sparse, ...]] | None = None

    @classmethod
    def by_channel(
        cls, rates: Array, law: "Law | None", kraus: tuple[Sparse, ...]
    ) -> "Resets":
        """Resets that apply a channel."""
        labels = np.zeros(len(rates), dtype=np.int32)
        return cls(rates, law, labels, np.zeros(0, dtype=int), (), kraus)

    def __bool__(self) -> bool:
        return self.law is not None or bool(self.rates.any())

    def _require_states(self) -> None:
        if self.kraus:
            raise ValueError(
                "this call needs resets that prepare a state, as reset_state and "
                "reset_map do, and the walk has a reset_channel"
            )

    @property
    def count(self) -> int:
        """The number of states that a reset may prepare; 1 without feedback."""
        self._require_states()
        return len(self.origins)

    def state(self, label: int) -> State:
        """One of the states that a reset prepares."""
        self._require_states()
        size, origin = len(self.labels), self.origins[label]
        return self.states[origin - size] if origin >= size else State.on(origin, size)

    @property
    def are_plain(self) -> bool:
        """Whether they ignore the walker: they have one rate or law, and one state."""
        return not self.kraus and self.count == 1 and not np.ptp(self.rates)

    def by_state(self, weights: Array) -> Array:
        """Weights (N,) on the nodes, summed by the state that a reset prepares."""
        if (count := self.count) == 1:
            return np.array([weights.sum()])
        return np.bincount(self.labels, weights, count)

    def under(self, law: "Law") -> "Resets":
        """The same resets, after the waits of a law."""
        return replace(self.at_rates(0), law=law)

    def at_rates(self, rates: Array | float) -> "Resets":
        """The same resets, at other Poisson rates; 0 for none."""
        return replace(self, rates=np.broadcast_to(rates, self.labels.shape), law=None)

    def preparing(self, state: State, nodes: Array) -> "Resets":
        """The same resets, but those from ``nodes``, a mask (N,), prepare ``state``."""
        size, labels = len(self.labels), self.labels
        if not nodes.any():
            return self
        if nodes.all():
            return replace(
                self, labels=0 * labels, origins=np.array([size]), states=(state,)
            )
        new = state.support[0] if len(state.support) == 1 else size + len(self.states)
        prepared = np.where(nodes, new, self.origins[labels])
        origins, labels = np.unique(prepared, return_inverse=True)
        is_state, states = origins >= size, (*self.states, state)
        kept = tuple(states[origin - size] for origin in origins[is_state])
        origins[is_state] = size + np.arange(len(kept))
        return replace(self, labels=labels, origins=origins, states=kept)

    def telling_apart(self, values: Array) -> "Resets":
        """The same resets, with a label of their own for each of the ``values`` (N,).

        Several labels then prepare one origin. Those of a channel prepare nothing.
        """
        kinds = np.unique(values, return_inverse=True)[1]
        pairs = self.labels.astype(int) * len(values) + kinds
        _, first, labels = np.unique(pairs, return_index=True, return_inverse=True)
        if len(first) == self.labels.max() + 1:
            return self
        origins = self.origins if self.kraus else self.origins[self.labels[first]]
        return replace(self, labels=labels, origins=origins)

    def by_label(self, values: Array | float) -> Array:
        """Values (N,) that the nodes of one label share, as one for each label."""
        shared = np.zeros(self.count)
        shared[self.labels] = values
        return shared

    def recycling(self) -> Recycling:
        """The Poisson resets as jumps."""
        self._require_states()
        size = len(self.labels)
        origins, shape = self.origins[self.labels], (size + len(self.states), size)
        nodes = origins.argsort(kind="stable")
        rates = from_entries(self.rates[nodes], origins[nodes], nodes, shape)
        return Recycling(rates, self.states)

    def channel(self) -> Channel:
        """What one reset does, on packed matrices."""
        if self.kraus:
            return Kraus(self.kraus, len(self.labels))
        return self.at_rates(1.0).recycling()

    def before(self, observable: Matrix) -> Array:
        """An observable just after a reset, as one just before it: (N,) or (N, N)."""
        if self.kraus:
            return np.asarray(
                sum(k.conj().T @ (observable @ k.toarray()) for k in self.kraus)
            )
        return self.recycling().expectations(observable)[self.origins[self.labels]]

    def jump_operators(self) -> tuple[Sparse, ...]:
        """``√r K`` for Poisson resets by a channel; none at the rate 0."""
        rate = float(self.rates[0])
        return tuple(np.sqrt(rate) * each for each in self.kraus) if rate else ()


@dataclass(frozen=True, eq=False)
class Process:
    """The generator between resets, the resets, and the state at the start.

    With ``restarts_drive``, a reset sets the clock of a driven generator to 0.
    """

    free: Generator
    resets: Resets
    initial: State
    restarts_drive: bool = False

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.free.size

    @cached_property
    def on_nodes(self) -> Sparse:
        """The sum of the populations on each node, (nodes, N)."""
        return sp.eye_array(self.size, format="csr")

    @property
    def has_generator(self) -> bool:
        """Whether one L describes it, so that the time since a reset plays no part."""
        return self.resets.law is None and self.free.drive is None

    @property
    def on_matrices(self) -> bool:
        """Whether only the action of the motion on a density matrix is at hand."""
        return False

    @property
    def continuous(self) -> "Process":
        """The walk in continuous time with the same stationary state and mean times."""
        return self

    def unreset(self, state: State | None = None) -> Self:
        """The walk without resets, from ``state``; any that it is given lead there."""
        start, size = state or self.initial, self.size
        labels, origins = np.zeros(size, dtype=np.int32), np.array([size])
        resets = Resets(np.zeros(size), None, labels, origins, (start,))
        return replace(self, resets=resets, initial=start)

    def folded(self) -> Self:
        """The same walk, with its Poisson resets as a part of the motion."""
        return replace(self.unreset(), free=self.generator)

    def restarting_in(self, state: State, nodes: Array) -> Self:
        """The walk from ``state``, which resets from the mask ``nodes`` prepare too."""
        return replace(self, initial=state, resets=self.resets.preparing(state, nodes))

    @cached_property
    def generator(self) -> Generator:
        """The Lindblad generator, Poisson resets included."""
        if not self.resets.rates.any():
            return self.free
        if self.resets.kraus:
            rate, free = float(self.resets.rates[0]), self.free
            low_rank, others = self.resets.split or (None, self.resets.kraus)
            if low_rank is not None:
                free = free.plus(Recycling(rate * low_rank.rates, low_rank.states))
            jumps = free.operators + tuple(np.sqrt(rate) * each for each in others)
            return replace(free, operators=jumps, balance=None)
        return self.free.plus(self.resets.recycling())

    @cached_property
    def renewal(self) -> tuple[float, State, Generator]:
        """``(r, σ, L′)`` with ``L = L′ + r (σ tr − 1)``, and r as large as can be.

        Jumps that ignore where the walker is renew the walk, so they need no place in
        the generator. Where there are none, r is 0 and σ is the initial state.
        """
        size, resets = self.size, self.resets
        if not resets.kraus and resets.count == 1 and not self.free.recycling.states:
            # The usual case, which needs no joined matrix of rates.
            if not (rate := float(resets.rates.min())):
                return 0.0, self.initial, self.generator
            rest, excess = self.free, resets.rates - rate
            if excess.any():
                rest = rest.plus(resets.at_rates(excess).recycling())
            return rate, resets.state(0), rest
        recycling = self.generator.recycling
        rates = recycling.rates[size:].toarray()
        floors = rates.min(axis=1)
        if not (rate := float(floors.sum())):
            return 0.0, self.initial, self.generator
        rates -= floors[:, None]
        kept = np.flatnonzero(rates.any(axis=1))
        left = Recycling(
            sp.vstack([recycling.hops, sp.csr_array(rates[kept])], format="csr"),
            tuple(recycling.states[c] for c in kept),
        )
        state = State.mixed(recycling.states, floors / rate)
        return rate, state, replace(self.generator, recycling=left)
