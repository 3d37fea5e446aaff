"""A detector as plain numbers: what it does to the walk, and what it reads.

With Π the projector on the target and ``Q = 1 − Π``,

=============  =======================================================================
absorbing      a classical walker is detected by the jump that takes it to the target
sink           Γ gains ``κ Π``, of which nothing is recycled
poisson probe  at the rate μ, ``ρ → Q ρ Q``; the rest is detected
timed probe    the same after waiting times of a law, which L cannot express
=============  =======================================================================
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, diagonal_matrix, squared
from ..linalg.entrywise import (
    column_sums,
    columns_scaled,
    compressed,
    dense_if_small,
    from_entries,
    rows_scaled,
)
from ..tolerances import CANCELLED
from . import subspaces
from .channel import Miss
from .generator import Generator
from .laws import Law
from .recycling import Recycling
from .state import State
from .step import kets_of


@dataclass(frozen=True, eq=False)
class Detector:
    """How the target Π is observed.

    Π projects on the nodes ``targets``, or on the orthonormal columns of ``kets``,
    which are then nonzero on those nodes alone. A sink, and probes at Poisson times,
    have ``rates``, one for each target. Other probes come after waiting times of
    ``law``, whose clock starts with each attempt.
    """

    kind: Literal["absorbing", "sink", "poisson probe", "timed probe"]
    targets: Array
    kets: Array | None = None
    rates: Array | float = 0.0
    law: Law | None = None

    @property
    def period(self) -> float:
        """The period of stroboscopic probes, else 0."""
        return (self.law.period or 0.0) if self.law is not None else 0.0

    @property
    def fingerprint(self) -> Hashable:
        """Equal for two detectors that can see the same states of any walk."""
        arrays = self.targets, self.rates, () if self.kets is None else self.kets
        held = tuple(np.asarray(each, complex).tobytes() for each in arrays)
        return self.kind, self.law is None, self.period, held

    def basis(self, size: int) -> Sparse:
        """Orthonormal columns that span the target."""
        if self.kets is not None:
            return sp.csr_array(self.kets)
        order, count = self.targets.argsort(), len(self.targets)
        return from_entries(np.ones(count), self.targets[order], order, (size, count))

    def missed(self, x: Array) -> Array:
        """``(1 − Π) x``: populations or kets, after a probe that found nothing."""
        if self.kets is not None:
            return x - self.kets @ (self.kets.conj().T @ x)
        x = x.copy()
        x[self.targets] = 0
        return x

    def probed(self, state: State) -> tuple[Array, State]:
        """The chance that a probe finds the walker at each target, and ``Q ρ Q``."""
        if self.kets is None:
            kets = None if state.factor is None else self.missed(state.factor)
            left = State(self.missed(state.populations), kets)
            return self.found(state.populations), left
        # A state on the target, or at right angles to it, must give exact zeros.
        kets = kets_of(state)
        overlaps = subspaces.overlaps(self.kets, kets)
        missed = kets - self.kets @ overlaps
        missed *= np.abs(missed) > CANCELLED * np.abs(kets)
        found = squared(self.kets[self.targets] @ overlaps).sum(axis=1)
        return found, State.of_kets(missed)

    @property
    def miss(self) -> Miss:
        """The channel ``ρ → Q ρ Q`` of a probe that finds nothing."""
        return Miss(self.missed)

    @property
    def emptied(self) -> Array:
        """The nodes on which no undetected walker ever is."""
        return self.targets if self.kind == "absorbing" else self.targets[:0]

    def at_start(self, state: State) -> tuple[Array, State]:
        """The chance of detection at each target at time 0, and the state after it."""
        if self.kind != "absorbing":
            return np.zeros(len(self.targets)), state
        return self.probed(state)

    def watched_nodes(self, generator: Generator) -> Array:
        """The nodes from which a walker can be detected at once."""
        if self.kind == "absorbing":
            jumps = [c[self.targets].indices for c in generator.operators]
            return np.unique(
                np.concatenate([self.targets, self.arrivals(generator).indices, *jumps])
            )
        if self.kind == "sink":
            return self.targets[np.broadcast_to(self.rates, len(self.targets)) > 0]
        return self.targets

    def found(self, state: Array) -> Array:
        """The diagonal of ``Π ρ Π`` on the targets, from ρ or from its populations."""
        if self.kets is None:
            return (state.diagonal().real if state.ndim == 2 else state)[self.targets]
        inner, kets = self.kets.conj().T @ state @ self.kets, self.kets[self.targets]
        return np.einsum("nk,nk->n", kets @ inner, kets.conj()).real

    def attach(self, generator: Generator) -> Generator:
        """The generator of the walkers that are not yet detected."""
        if self.kind == "timed probe":
            return generator
        size, loss = generator.size, np.zeros(generator.size)
        if self.kind == "absorbing":
            return self._absorbing(generator)
        if self.kets is None:
            loss[self.targets] = self.rates
            generator = generator.plus(loss=loss)
        else:
            generator = replace(generator, sink=self._sink(size))
        if self.kind == "sink":
            return generator
        # μ (Q ρ Q − ρ) is a sink of rate μ, and the jump operator √μ Π.
        if len(self.targets) == 1:
            return generator.plus(Recycling(diagonal_matrix(loss)))
        jump = self.basis(size) @ self._sink(size)
        return replace(generator, operators=(*generator.operators, jump))

    def _sink(self, size: int) -> Sparse:
        """S with ``S†S = κ Π``."""
        bras = dense_if_small(self.basis(size)).conj().T
        return compressed(np.sqrt(np.max(self.rates)) * bras)

    def arrivals(self, generator: Generator) -> Sparse:
        """``[k, n]``: the rate of jumps from node n onto an absorbing target."""
        recycling = generator.recycling
        size, rates = generator.size, dense_if_small(recycling.rates)
        onto = rates[self.targets]
        if recycling.states:
            shares = dense_if_small(recycling.populations)[self.targets]
            onto = onto + shares @ rates[size:]
        return columns_scaled(compressed(onto), self.missed(np.ones(size)))

    def _absorbing(self, generator: Generator) -> Generator:
        """Jumps onto a target become a loss, and nothing happens on it any more."""
        recycling, elsewhere = generator.recycling, self.missed(np.ones(generator.size))
        rests = [self.probed(state)[1] for state in recycling.states]
        if not generator.operators:  # Only those would read a coherence.
            rests = [State(rest.populations) for rest in rests]
        shares = np.r_[elsewhere, [rest.populations.sum() for rest in rests]]
        rates = columns_scaled(rows_scaled(recycling.rates, shares), elsewhere)
        states = tuple(rest.scaled(1 / (rest.populations.sum() or 1)) for rest in rests)
        # The target is probed after each other jump C too: Q C Q goes on, and Π C Q is
        # a detection.
        away = diagonal_matrix(elsewhere)
        hits = [c[self.targets] @ away for c in generator.operators if c.nnz]
        return replace(
            generator,
            operators=tuple(sp.csr_array(away @ c @ away) for c in generator.operators),
            sink=sp.vstack(hits, "csr") if hits else None,
            recycling=Recycling(rates, states),
            loss=generator.loss + column_sums(self.arrivals(generator)),
            balance=None,
        )

    def flux(self, generator: Generator) -> Array:
        """The observable W whose mean is the rate of detection.

        It is a diagonal (N,) for target nodes, and else a matrix (N, N). The
        ``generator`` is that without the detector.
        """
        if self.kind == "absorbing":
            rates = self.arrivals(generator).sum(axis=0)
            sink = self._absorbing(generator).sink if generator.operators else None
            return rates if sink is None else np.diag(rates) + sink.conj().T @ sink
        if self.kets is not None:
            return self.rates * (self.kets @ self.kets.conj().T)
        flux = np.zeros(generator.size)
        flux[self.targets] = self.rates
        return flux

    def exits(
        self, generator: Generator, populations: Array, matrix: Callable[[], Array]
    ) -> Array:
        """The terms of ``tr(W ρ)``, one for each target; ρ is built only if needed."""
        if self.kind == "absorbing":
            return self.arrivals(generator) @ populations
        return self.rates * self.found(populations if self.kets is None else matrix())
