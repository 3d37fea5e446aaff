"""The model as numbers: the one equation ``dρ/dt = L ρ``, with ``L = L₀ + J``.

``L₀ ρ = −i (H_eff ρ − ρ H_eff†)`` is the no-jump evolution under
``H_eff = H − i Γ / 2``, and ``J ρ = Σ C ρ C†`` recycles what the jumps C take. A loss
or a sink is a part of Γ of which nothing is recycled.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse, diagonal_matrix, multiply, squared
from ..linalg.entrywise import compressed, dense_if_small, stacked, summed_moduli
from ..linalg.smooth import Survey
from ..tolerances import EVEN_RATES
from .channel import Channel, Kraus, Sum
from .hamiltonian import Hamiltonian
from .liouvillian import Terms
from .recycling import Recycling


class TimeDependence(Protocol):
    """The unscaled Hamiltonian, and the jump operators that depend on time."""

    def __call__(self, t: float) -> tuple[Sparse, tuple[Sparse, ...]]:
        """Both at time t."""

    def matrices(self, t: float) -> tuple[Matrix, list[Matrix]]:
        """The same, each in the form that is quickest to build and to multiply."""

    def survey(self, times: Array, share: float) -> Survey:
        """How they change over the sorted ``times``, by a share of the readings."""


@dataclass(frozen=True, eq=False)
class Generator:
    """``L``, with ``H = speed · hamiltonian``.

    Attributes
    ----------
    recycling
        The jumps of the form ``|φ⟩⟨n|``, which read only populations.
    operators
        All other jump operators.
    loss
        The rate at which a walker on each node is lost.
    sink
        A matrix S with ``S†S`` in Γ: a loss from states that are not nodes. A sink on
        nodes is part of ``loss``.
    balance
        A vector that the hops leave fixed in detailed balance, if one is known.
    drive
        For a model that depends on time. It takes the place of ``hamiltonian``, and
        adds to ``operators``; only :meth:`at` looks at it.
    """

    hamiltonian: Hamiltonian
    speed: float
    recycling: Recycling
    operators: tuple[Sparse, ...] = ()
    loss: Array | float = 0.0
    sink: Sparse | None = None
    balance: Array | None = None
    drive: TimeDependence | None = None

    tick: ClassVar[float] = 0.0
    """The least time in which the state changes: 0 for a flow, and 1 in steps."""

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.recycling.size

    @property
    def frequency(self) -> float:
        """A bound on the Bohr frequencies of H."""
        if not self.speed:
            return 0.0  # Without building the Hamiltonian.
        low, high = self.hamiltonian.bounds
        return self.speed * (high - low)

    @property
    def is_coherent(self) -> bool:
        """Whether H does anything, so that :attr:`frequency` is above 0."""
        return bool(self.speed) and not self.hamiltonian.is_trivial

    @property
    def is_nodewise(self) -> bool:
        """Whether Γ is diagonal and J reads only populations: N unknowns suffice."""
        return not self.operators and self.sink is None and self.drive is None

    @property
    def is_classical(self) -> bool:
        """Whether the populations obey an equation of their own."""
        return self.is_nodewise and not self.is_coherent

    @property
    def recycles(self) -> bool:
        """Whether there are jumps; without them, kets stay kets."""
        return bool(self.recycling.rates.nnz or self.operators)

    @property
    def keeps_probability(self) -> bool:
        """Whether there is no loss and no sink."""
        return self.sink is None and not np.count_nonzero(self.loss)

    @property
    def factors(self) -> tuple[Sparse, ...]:
        """The matrices that make up the jumps, other than those of ``recycling``."""
        return self.operators

    @cached_property
    def analysed(self) -> dict[Any, Any]:
        """The last detectable subspace, which walks with other resets share."""
        return {}

    @cached_property
    def node_rates(self) -> Array:
        """The part of Γ from ``recycling`` and ``loss``, which is diagonal."""
        return self.recycling.totals + self.loss

    @cached_property
    def uneven_rates(self) -> tuple[float, Array]:
        """``node_rates`` as the rate that all nodes have, and the excess of each."""
        floor = float(self.node_rates.min())
        excess = self.node_rates - floor
        return floor, np.where(excess > EVEN_RATES * floor, excess, 0)

    @cached_property
    def decay(self) -> Sparse:
        """Γ."""
        others = [*self.operators, *([] if self.sink is None else [self.sink])]
        if not others:
            return diagonal_matrix(self.node_rates)
        rows = stacked(others)
        if rows.nnz == rows.shape[0]:  # No two nodes lead to one, so none interfere.
            rates = np.bincount(rows.indices, squared(rows.data), self.size)
            return diagonal_matrix(self.node_rates + rates)
        return diagonal_matrix(self.node_rates) + rows.conj(copy=False).T.tocsr() @ rows

    @cached_property
    def decay_bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum of Γ; one point if Γ is a number."""
        if not self.operators and self.sink is None:
            low, high = self.node_rates.min(), self.node_rates.max()
        else:
            low, high = Hamiltonian(lambda: self.decay).bounds
            low = max(low, self.node_rates.min())
        return float(high if high - low <= EVEN_RATES * high else low), float(high)

    @property
    def scale(self) -> float:
        """The fastest rate or frequency; 1 where nothing ever happens."""
        return max(self.frequency, self.decay_bounds[1]) or 1.0

    @cached_property
    def effective(self) -> Sparse:
        """``H_eff``, less the centre of H, which no observable can tell from it."""
        decay = -0.5j * dense_if_small(self.decay)
        if not self.is_coherent:
            return compressed(decay)
        return compressed(
            self.speed * dense_if_small(self.hamiltonian.centered) + decay
        )

    def at(self, t: float) -> "Generator":
        """The generator that acts at time t."""
        if self.drive is None:
            return self
        matrix, operators = self.drive(t)
        return replace(
            self,
            hamiltonian=Hamiltonian(lambda: matrix),
            operators=self.operators + operators,
            drive=None,
        )

    def plus(
        self, recycling: Recycling | None = None, loss: Array | float = 0.0
    ) -> Self:
        """The generator with further jumps, or a further loss."""
        if recycling is None or not recycling.rates.nnz:
            return (
                replace(self, loss=self.loss + loss) if np.count_nonzero(loss) else self
            )
        joined = self.recycling + recycling
        return replace(self, recycling=joined, loss=self.loss + loss, balance=None)

    def moved_kets(self, kets: Array, duration: float) -> Array:
        """``exp(−i H_eff t) kets``, by a dense exponential; there are no jumps."""
        return np.asarray(
            scipy.linalg.expm(-1j * duration * self.effective.toarray()) @ kets
        )

    def no_jump(self, hermitian: Array) -> Array:
        """``L₀ ρ``."""
        half = -1j * (self.effective @ hermitian)
        return half + half.conj().T

    def recycle(self, hermitian: Array) -> Array:
        """``J ρ``."""
        total = self.recycling.matrix(self.recycling.rates @ hermitian.diagonal().real)
        for jump in self.operators:
            total = total + multiply(jump, multiply(jump, hermitian).conj().T)
        return total

    @cached_property
    def jumps(self) -> Channel:
        """J, as a channel on packed matrices."""
        parts: list[Channel] = [self.recycling] if self.recycling.rates.nnz else []
        parts += [Kraus(self.operators, self.size)] if self.operators else []
        return parts[0] if len(parts) == 1 else Sum(parts)

    @cached_property
    def time_reversed(self) -> "Generator":
        """The generator with conjugate operators, whose ``H_eff`` is the transpose.

        It gives the adjoint of the no-jump evolution: ``L₀† y = (L₀′ yᵀ)ᵀ``.
        """
        sinks = [] if self.sink is None else [self.sink]
        is_real = not self.speed or self.hamiltonian.is_real
        if is_real and not any(map(np.iscomplexobj, [*self.operators, *sinks])):
            return self
        return replace(
            self,
            hamiltonian=self.hamiltonian if is_real else self.hamiltonian.conjugate,
            operators=tuple(jump.conj() for jump in self.operators),
            sink=None if self.sink is None else self.sink.conj(),
        )

    def terms(self, *, dense: bool) -> Terms:
        """The matrices from which L is assembled."""
        rates, states = self.recycling.rates, self.recycling.states
        if not dense:
            prepared = [state.sparse() for state in states]
            return Terms(-1j * self.effective, self.operators, rates, prepared)
        # On a few states, each sparse operation would cost more than the whole solve.
        energy, jumps, decaying = self._dense_operators
        decay = np.diag(self.node_rates) + decaying.conj().T @ decaying
        prepared = [state.dense() for state in states]
        return Terms(-1j * energy - decay / 2, jumps, rates.toarray(), prepared)

    def moduli(self, *, dense: bool) -> Terms:
        """The same with no sign or phase, so that nothing cancels: for error bounds."""
        rates, states = self.recycling.rates, self.recycling.states
        if not dense:
            jumps = tuple(map(abs, self.operators))
            sink = None if self.sink is None else abs(self.sink)
            drift = (
                abs(self.effective) + replace(self, operators=jumps, sink=sink).decay
            )
            return Terms(drift, jumps, rates, [abs(each.sparse()) for each in states])
        energy, operators, decaying = self._dense_operators
        energy, decaying = np.abs(energy), np.abs(decaying)
        drift = energy + (np.diag(self.node_rates) + decaying.T @ decaying) / 2
        prepared = [np.abs(state.dense()) for state in states]
        return Terms(drift, [np.abs(c) for c in operators], rates.toarray(), prepared)

    @cached_property
    def _dense_operators(self) -> tuple[Array, list[Array], Array]:
        """H less a constant, the C, and the rows of all the C and of the sink."""
        size, jumps = self.size, [jump.toarray() for jump in self.operators]
        energy = np.zeros((size, size))
        if self.speed:
            energy = self.speed * self.hamiltonian.matrix.toarray()
            levels = energy.diagonal().real
            energy.flat[:: size + 1] = levels - (levels.min() + levels.max()) / 2
        sink = np.zeros((0, size)) if self.sink is None else self.sink.toarray()
        return energy, jumps, np.concatenate([*jumps, sink])

    def assemble(self) -> Sparse:
        """L as a matrix on the column-stacked density matrix, as QuTiP holds it."""
        return sp.csr_array(self.terms(dense=False).conjugate().matrix())

    def assemble_packed(self) -> Sparse:
        """L as a real matrix on ``Re ρ + Im ρ``, flattened row by row."""
        return sp.csr_array(self.terms(dense=False).packed())

    @property
    def assembled_entries(self) -> float:
        """A bound on the number of entries of L that are not 0."""
        recycling, size = self.recycling, self.size
        coherent = self.hamiltonian.matrix.nnz if self.speed else 0
        sources = np.diff(recycling.rates.indptr)[size:].astype(float)
        entries = size * (size + 2.0 * (coherent + self.decay.nnz - size))
        entries += sources @ [state.entries for state in recycling.states]
        return float(entries + sum(float(c.nnz) ** 2 for c in self.operators))

    @property
    def assembled_bytes(self) -> float:
        """Peak memory of :meth:`assemble`."""
        return 80 * self.assembled_entries

    def links(self) -> Sparse:
        """Nonzero at ``[n, m]`` where probability passes directly from m to n.

        The rows and columns from N on are the states that ``recycling`` prepares.
        """
        parts = [self.recycling.links(), *self.operators]
        parts += [] if self.is_classical else [self.effective]
        return summed_moduli(parts, parts[0].shape)
