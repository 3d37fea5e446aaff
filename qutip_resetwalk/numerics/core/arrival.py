"""A probe after each jump: the detector of a walk in steps, as a term of ``Φ − 1``.

With Π the target and ``Q = 1 − Π``, each jump K splits into ``Q K``, after which the
walker goes on, and ``Π K``, which detects it:

    L ρ = Σ Q K ρ K† Q − {Γ, ρ} / 2          W = Σ K† Π K

Γ stays as it was. Unlike an absorbing target, this one lets a walker start on it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.arrays import Array, Sparse
from ..linalg.entrywise import (
    column_sums,
    compressed,
    dense_if_small,
    rows_scaled,
    stacked,
)
from . import subspaces
from .detector import Detector
from .generator import Generator
from .recycling import Recycling
from .state import State


@dataclass(frozen=True, eq=False)
class Arrival(Detector):
    """It takes the place of a sink. Each method takes the generator without it."""

    @classmethod
    def on(cls, probe: Detector) -> "Arrival":
        """On the target of that probe."""
        return cls("sink", probe.targets, probe.kets)

    def _split_recycling(self, recycling: Recycling) -> tuple[Recycling, Sparse]:
        """The jumps ``|φ⟩⟨n|`` that are missed, and the rates (targets, N) of hits."""
        size, states = recycling.size, recycling.states
        rates = dense_if_small(recycling.rates)
        on_target = rates[self.targets]
        if self.kets is not None:
            # A miss turns these nodes into superpositions, so they count as states.
            states += tuple(State.on(node, size) for node in self.targets)
            origins = np.concatenate([np.arange(rates.shape[0]), self.targets])
            rates, on_target = rates[origins], 0 * on_target
        probed = [self.probed(state) for state in states]
        found = np.reshape([chances for chances, _ in probed], (-1, len(self.targets)))
        weights = [float(left.populations.sum()) for _, left in probed]
        missed = tuple(
            left.scaled(1 / (weight or 1))
            for (_, left), weight in zip(probed, weights, strict=True)
        )
        shares = np.concatenate([np.ones(size), weights])
        shares[self.targets] = 0
        hits = on_target + compressed(found.T) @ rates[size:]
        return Recycling(rows_scaled(rates, shares), missed), compressed(hits)

    def _split_operator(self, jump: Sparse) -> tuple[Sparse, Sparse]:
        """``Q K``, and the rows of ``Π K`` in a basis of the target."""
        if self.kets is None:
            elsewhere = self.missed(np.ones(jump.shape[0]))
            hits = compressed(dense_if_small(jump)[self.targets])
            return rows_scaled(jump, elsewhere), hits
        columns = jump.toarray()
        missed = self.probed(State.of_kets(columns))[1].kets()
        return compressed(missed), compressed(subspaces.overlaps(self.kets, columns))

    def arrivals(self, generator: Generator) -> Sparse:
        """``[k, n]``: the rate at which jumps ``|φ⟩⟨n|`` are detected at a target."""
        return self._split_recycling(generator.recycling)[1]

    def attach(self, generator: Generator) -> Generator:
        """See :meth:`Detector.attach`."""
        recycling, arrivals = self._split_recycling(generator.recycling)
        parts = [self._split_operator(jump) for jump in generator.operators]
        hits = [hit for _, hit in parts if hit.data.any()]
        return replace(
            generator,
            recycling=recycling,
            operators=tuple(missed for missed, _ in parts if missed.data.any()),
            loss=generator.loss + column_sums(arrivals),
            sink=stacked(hits) if hits else None,
            balance=None,
        )

    def flux(self, generator: Generator) -> Array:
        """See :meth:`Detector.flux`; it is diagonal where only populations are read."""
        rates, sink = column_sums(self.arrivals(generator)), self.attach(generator).sink
        if sink is None:
            return rates
        rows = dense_if_small(sink)
        return np.asarray(np.diag(rates) + rows.conj().T @ rows)

    def exits(
        self, generator: Generator, populations: Array, matrix: Callable[[], Array]
    ) -> Array:
        """See :meth:`Detector.exits`."""
        if generator.operators:
            return self.found(generator.recycle(matrix()))
        return self.arrivals(generator) @ populations

    def as_sink(self, generator: Generator) -> tuple[Generator, Detector]:
        """The missed jumps, and a sink on the range of W, which has the same fates."""
        attached = self.attach(generator)
        missed = replace(attached, loss=generator.loss, sink=None)
        nodes = np.flatnonzero(column_sums(self.arrivals(generator)))
        if attached.sink is None:
            return missed, Detector("sink", nodes, rates=1.0)
        seen = [attached.sink.toarray().conj().T, np.eye(generator.size)[:, nodes]]
        kets = subspaces.invariant_subspace([], np.hstack(seen))
        nodes = np.flatnonzero(kets.any(axis=1))
        are_nodes = len(nodes) == kets.shape[1]
        return missed, Detector("sink", nodes, None if are_nodes else kets, 1.0)
