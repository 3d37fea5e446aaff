"""One step of a walk in discrete time: the channel ``Φ ρ = Σ K ρ K†``.

It acts on a :class:`State`, which stays as small as it can: populations under a
classical step, as many kets as it had under a unitary one, and else at most N kets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..limits import require_memory
from ..linalg.arrays import (
    EPS,
    Array,
    Matrix,
    Sparse,
    fastest_form,
    multiply,
    pack,
    squared,
    unpack,
)
from ..linalg.entrywise import columns_scaled
from ..tolerances import CANCELLED, KRAUS_ROUNDING
from .channel import Channel
from .generator import Generator
from .hamiltonian import Hamiltonian
from .recycling import Recycling
from .state import State

INSTEAD = "Use sample, sample_stationary or sample_first_passage"

DIRECT_STEP = 24
"""Up to this many states, an LU of the whole channel is quick."""

# An amplitude whose square is still a number, and stays one for a step.
_FAINTEST = 1e-100


class Step:
    """Φ, on N basis states.

    Attributes
    ----------
    recycling
        The K of the form ``|φ⟩⟨n|``, whose ``rates`` are here probabilities. They are
        all of a classical step.
    operators
        All other K, each (N, N).
    balance
        A vector that a classical step leaves fixed in detailed balance, if known.
    depth
        By how much a step rounds more than one product of a matrix and a ket does.
    """

    depth = 1.0

    def __init__(
        self,
        recycling: Recycling,
        operators: tuple[Sparse, ...] = (),
        balance: Array | None = None,
    ) -> None:
        self.recycling, self._operators, self.balance = recycling, operators, balance

    @classmethod
    def of_kraus(cls, operators: Sequence[Sparse]) -> "Step":
        """The channel of these operators."""
        return cls(Recycling(sp.csr_array(operators[0].shape)), tuple(operators))

    @property
    def size(self) -> int:
        """The number of basis states."""
        return self.recycling.size

    @property
    def operators(self) -> tuple[Sparse, ...]:
        """The K that are not in ``recycling``."""
        return self._operators

    @property
    def is_classical(self) -> bool:
        """Whether the populations obey an equation of their own."""
        return not self._operators

    @property
    def is_unitary(self) -> bool:
        """Whether there is one K, so that kets stay kets."""
        return len(self._operators) == 1 and not self.recycling.rates.nnz

    @property
    def is_factored(self) -> bool:
        """Whether ``operators`` must be multiplied out, which is to be avoided."""
        return False

    @property
    def on_matrices(self) -> bool:
        """Whether it acts on the density matrix, as it has too many K for kets."""
        return self.is_factored and not self.is_unitary

    @property
    def factors(self) -> tuple[Sparse, ...]:
        """The matrices of which the K are products; they show how weak a link is."""
        return self.operators

    @property
    def branches(self) -> int:
        """The most images of a ket that a trajectory holds at once."""
        return 1 if self.is_unitary else 1 + len(self.operators)

    @property
    def entries(self) -> int:
        """The numbers that a step reads for each ket."""
        return int(self.recycling.rates.nnz + sum(k.nnz for k in self._operators))

    @cached_property
    def _quickest(self) -> list[Matrix]:
        return [fastest_form(operator) for operator in self.operators]

    def images(self, kets: Array) -> list[Array]:
        """``K @ kets`` for each of ``operators``; the kets are columns, (N, k)."""
        return [multiply(operator, kets) for operator in self._quickest]

    def moduli(self, sizes: Array) -> list[Array]:
        """:meth:`images` with no sign or phase: the size of the terms of each sum."""
        return [abs(operator) @ sizes for operator in self.operators]

    def generic_image(self, ket: Array, rng: np.random.Generator) -> Array:
        """A random superposition of all that a step can make of a ket, (N, 1).

        Almost surely, it has a zero only where all of them have one.
        """
        images, moduli = self.images(ket), self.moduli(np.abs(ket))
        if self.recycling.rates.nnz:
            is_fed = self.recycling.rates @ (ket[:, 0] != 0) > 0
            for state in self.recycling.mixture(1.0 * is_fed):
                images.append(generic_ket(state, rng))
                moduli.append(np.zeros(1))
        return generic_sum(images or [0 * ket], moduli or [np.zeros(1)], rng)

    def apply(self, state: State) -> State:
        """``Φ state``."""
        parts = []
        if self.recycling.rates.nnz:
            parts = self.recycling.mixture(self.recycling.rates @ state.populations)
        if not self.is_classical:
            parts += map(State.of_kets, self.images(kets_of(state)))
        return summed(parts)

    def channel(self, chances: Array) -> Channel:
        """``Φ (M ρ M)`` on packed matrices, with ``M² = diag(chances)``."""
        return self.generator(chances).jumps

    @cached_property
    def _whole_channel(self) -> Channel:
        return self.channel(np.ones(self.size))

    def _through_matrix(self, state: State) -> State:
        """:meth:`apply`, by way of the density matrix."""
        job = f"The density matrix of {self.size} states"
        require_memory(112.0 * self.size**2, job, INSTEAD)
        return _factored(unpack(self._whole_channel.apply(pack(state.dense()))))

    def links(self) -> Sparse:
        """Nonzero at ``[n, m]`` where a step can lead from m to n.

        The rows and columns from N on are stations on the way, within one step.
        """
        links = self.recycling.links()
        for part in map(abs, self.operators):
            part.resize(links.shape)
            links = links + part
        return sp.csr_array(links)

    def generator(self, chances: Array) -> Generator:
        """``Φ (M ρ M) − {M², ρ} / 2``, with ``M² = diag(chances)``.

        That is the walk in continuous time which steps from each state at that rate.
        """
        rates, roots = self.recycling.rates, np.sqrt(chances)
        jumps = [columns_scaled(operator, roots) for operator in self.operators]
        return StepGenerator(
            no_hamiltonian(self.size),
            0.0,
            Recycling(columns_scaled(rates, chances), self.recycling.states),
            tuple(jump for jump in jumps if jump.nnz),
            balance=None if np.ptp(chances) or not chances[0] else self.balance,
        )

    @cached_property
    def logarithm(self) -> Generator:
        """For a unitary step, the closed system with ``U = exp(−i H)``."""
        triangle, vectors = scipy.linalg.schur(self.operators[0].toarray(), "complex")
        energy = vectors * -np.angle(triangle.diagonal()) @ vectors.conj().T
        matrix = (energy + energy.conj().T) / 2
        hamiltonian = Hamiltonian(partial(sp.csr_array, matrix), (-np.pi, np.pi))
        return Generator(hamiltonian, 1.0, Recycling(sp.csr_array(matrix.shape)))


class StepGenerator(Generator):
    """A generator whose jumps are the K of a step, which make a diagonal Γ."""

    @cached_property
    def decay(self) -> Sparse:
        """Γ, less the rounding of ``Σ K† K``, which would pass for weak couplings."""
        total = super().decay
        rows = np.repeat(np.arange(self.size), np.diff(total.indptr))
        total.data[(rows != total.indices) & (np.abs(total.data) < KRAUS_ROUNDING)] = 0
        total.eliminate_zeros()
        return total


class CoinedStep(Step):
    """``U = SWAP (2 Σ |u⟩⟨u| − 1)`` on A arcs, in factors, however large the hubs.

    Attributes
    ----------
    coins : (A, nodes)
        The kets ``|u⟩`` of the nodes that are not marked, and 0 for the others.
    reverse : (A,)
        The place of the arc (v, u), for each arc (u, v).
    """

    def __init__(self, coins: Sparse, reverse: Array) -> None:
        super().__init__(Recycling(sp.csr_array((len(reverse),) * 2)))
        self.coins, self.reverse = coins, reverse
        self._bras, self._swapped = sp.csr_array(coins.T), 2 * coins[reverse]

    is_classical, is_unitary = False, True

    @property
    def entries(self) -> int:
        """See :attr:`Step.entries`."""
        return 3 * self.size

    @cached_property
    def operators(self) -> tuple[Sparse, ...]:
        """U as one matrix, in which a node of degree k has k² entries."""
        entries = float((np.diff(self._bras.indptr).astype(float) ** 2).sum())
        require_memory(60 * entries, "The matrix of this coined step", INSTEAD)
        swap = sp.eye_array(self.size, format="csr")[self.reverse]
        unitary = sp.csr_array(self._swapped @ self._bras - swap)
        # At a node of degree 2, ``2 · ½ − 1`` must not leave a path for the walker.
        unitary.data[_is_cancelled(unitary, swap)] = 0
        unitary.eliminate_zeros()
        return (unitary,)

    def images(self, kets: Array) -> list[Array]:
        """``[U @ kets]``."""
        moved = multiply(self._swapped, multiply(self._bras, kets))
        moved -= np.take(kets, self.reverse, axis=0)
        return [moved]

    def moduli(self, sizes: Array) -> list[Array]:
        """See :meth:`Step.moduli`; the coins have no signs."""
        return [self._swapped @ (self._bras @ sizes) + sizes[self.reverse]]

    def links(self) -> Sparse:
        """See :meth:`Step.links`; the stations are the nodes."""
        swap = sp.eye_array(self.size, format="csr")[self.reverse]
        return sp.block_array([[swap, self._swapped], [self._bras, None]], format="csr")


@dataclass(frozen=True, eq=False)
class Stepping(Generator):
    """Motion in whole steps, ``ρ(t) = (Φ M)^⌊t⌋ ρ(0)``, in the place of ``exp(t L)``.

    Here ``loss`` is a chance for each step, so ``M ρ = √(1 − loss) ρ √(1 − loss)``.
    Only :mod:`..propagate.powers` follows it. For the L of a resolvent, see
    :meth:`Step.generator`.
    """

    step: Step = field(kw_only=True)

    tick = 1.0

    @classmethod
    def of(cls, step: Step) -> "Stepping":
        """The motion by that step."""
        return cls(no_hamiltonian(step.size), 0.0, step.recycling, step=step)

    @property
    def is_nodewise(self) -> bool:
        """Whether a step reads only the populations."""
        return self.step.is_classical

    @property
    def recycles(self) -> bool:
        """Whether a step turns a ket into a mixture."""
        return not self.step.is_unitary

    @property
    def factors(self) -> tuple[Sparse, ...]:
        """See :attr:`Step.factors`."""
        return self.step.factors

    @property
    def scale(self) -> float:
        """One step in a unit of time."""
        return 1.0

    def links(self) -> Sparse:
        """See :meth:`Step.links`."""
        return self.step.links()

    @cached_property
    def kept(self) -> Array:
        """The chance (N,) that a walker in each basis state takes the next step."""
        return np.broadcast_to(1 - self.loss, self.size)

    @cached_property
    def _amplitudes(self) -> Array | None:
        """The diagonal of M on kets, (N, 1); None where nothing is lost."""
        return np.sqrt(self.kept)[:, None] if np.any(self.loss) else None

    @cached_property
    def _is_evenly_lossy(self) -> bool:
        return bool(self.kept[0] < 1 and not np.ptp(self.kept))

    def advance(self, state: State) -> State:
        """``Φ M state``."""
        if self._is_evenly_lossy:
            state = state.scaled(self.kept[0])
        elif self._amplitudes is not None:
            kets = None if state.factor is None else state.factor * self._amplitudes
            state = State(self.kept * state.populations, kets)
        return self.step.apply(state)

    def found_next(self, state: State) -> float:
        """The chance of detection at the next step; see :class:`.Probed`."""
        return 0.0

    def moved_kets(self, kets: Array, duration: float) -> Array:
        """``(U M)ⁿ kets``, for a unitary step."""
        for _ in range(int(duration)):
            (kets,) = self.step.images(np.sqrt(self.kept)[:, None] * kets)
        return kets

    @cached_property
    def jumps(self) -> Channel:
        """``Φ M``, on packed matrices."""
        return self.step.channel(self.kept)

    def dephased(self) -> "Stepping":
        """A classical step, less the coherences that it prepares and never reads."""
        if not self.recycling.states:
            return self
        prepared = tuple(State(each.populations) for each in self.recycling.states)
        recycling = Recycling(self.recycling.rates, prepared)
        step = Step(recycling, (), self.step.balance)
        return replace(self, recycling=recycling, step=step)


def no_hamiltonian(size: int) -> Hamiltonian:
    """H = 0."""
    return Hamiltonian(partial(sp.csr_array, (size, size)), (0.0, 0.0))


def _is_cancelled(unitary: Sparse, swap: Sparse) -> Array:
    """Which entries are the rounding of a reflection ``2 P − 1`` that is 0."""
    rows = np.repeat(np.arange(unitary.shape[0]), np.diff(unitary.indptr))
    is_reflection = unitary.indices == swap.indices[rows]
    return np.asarray(is_reflection & (np.abs(unitary.data) < 1e-15))


def generic_sum(
    images: Sequence[Array], moduli: Sequence[Array], rng: np.random.Generator
) -> Array:
    """A random superposition of kets, less the amplitudes that have cancelled.

    ``moduli`` holds the size of the terms of which each amplitude is the sum.
    """
    total = np.zeros(images[0].shape)
    for image, terms in zip(images, moduli, strict=True):
        total = total + rng.normal() * image * (np.abs(image) > CANCELLED * terms)
    # An amplitude that underflowed would pass for an impossible path.
    total = total / (np.abs(total).max() or 1)
    total[(total != 0) & (np.abs(total) < _FAINTEST)] = _FAINTEST
    return total


def _factored(matrix: Array) -> State:
    """The state of a positive matrix, by Cholesky's method with pivots."""
    populations = matrix.diagonal().real.copy()
    rounding = EPS * max(populations.max(), 0.0)
    lower, order, rank, _ = scipy.linalg.lapack.zpstrf(matrix, tol=rounding, lower=True)
    kets = np.tril(lower[:, :rank])[np.argsort(order)]
    # What is left is too small for its coherences to be known. Its populations stay,
    # as a path must not be closed just because it is rare.
    rest = np.maximum(populations - squared(kets).sum(axis=1), 0)
    rest[order[:rank] - 1] = 0
    return State.of_kets(np.hstack([kets, State(rest).kets()]))


def generic_ket(state: State, rng: np.random.Generator) -> Array:
    """A random superposition (N, 1) of the kets of a state."""
    if state.factor is not None:
        return state.factor @ rng.normal(size=(state.rank, 1))
    amplitudes = np.sqrt(state.populations)
    return (amplitudes * rng.normal(size=len(amplitudes)))[:, None]


def kets_of(state: State) -> Array:
    """The kets of a state, (N, rank), if they fit."""
    if state.factor is None:
        job = f"Following a mixture of {state.rank} states"
        require_memory(64.0 * state.rank * len(state.populations), job, INSTEAD)
    return state.kets()


def summed(states: Sequence[State]) -> State:
    """The sum of states, which is not normalised, on at most N kets."""
    states = [state for state in states if state.populations.any()] or states[:1]
    if len(states) == 1:
        return states[0]
    if all(state.factor is None for state in states):
        return State(np.sum([state.populations for state in states], axis=0))
    size, count = len(states[0].populations), sum(state.rank for state in states)
    require_memory(64.0 * size * count, f"Following a mixture of {count} kets", INSTEAD)
    return State.of_kets(fewest_kets(np.hstack([state.kets() for state in states])))


def fewest_kets(kets: Array) -> Array:
    """At most N kets with the same ``kets @ kets†``; small amplitudes stay small."""
    if kets.shape[1] <= len(kets):
        return kets
    return np.ascontiguousarray(
        np.asarray(np.linalg.qr(kets.conj().T, mode="r")).conj().T
    )
