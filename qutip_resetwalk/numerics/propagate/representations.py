"""The smallest object that carries a state: populations, kets or a packed matrix.

Each knows an ``ellipse`` around the spectrum of its generator, and a ``bandwidth`` that
bounds how fast any entry changes. With A the generator less the centre of the ellipse
and over its scale, ``advance`` makes one term of a polynomial in A, in place.

The assembled generator acts on a first axis of ``length`` numbers, of which only the
first ``core`` feed others. ``bytes`` is the size of a state, and ``term_seconds`` the
time that ``advance`` takes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ..core.detector import Detector
from ..core.generator import Generator
from ..core.hamiltonian import Hamiltonian
from ..core.liouvillian import SMALL
from ..core.state import State
from ..kernels.commutator import Commutator, commutator
from ..limits import fits
from ..linalg.arrays import (
    Array,
    Matrix,
    Sparse,
    add_scaled,
    csr,
    diagonal_matrix,
    fastest_form,
    frobenius,
    multiply,
    pack,
    squared,
    unpack,
)
from ..linalg.ellipse import DIRECTIONS, Ellipse
from ..linalg.entrywise import (
    compressed,
    dense_if_small,
    from_entries,
    rows_of,
    stacked,
)
from ..linalg.packed import Sandwiches
from ..routes import SECONDS, product_seconds
from .entries import Entries

# How far a segment from 0 to −1, one from −i to i, and a disc around −1 that touches 0
# reach in each of the directions.
_DECAY, _TURN = np.maximum(-DIRECTIONS.real, 0), DIRECTIONS.imag
_DISC = 1 - DIRECTIONS.real
_CALL = SECONDS["call"]
# L is assembled up to this many entries, for a span of at least this many radians.
_FEW_ENTRIES, _REPAYS_ASSEMBLY = 50_000, 100.0


def _leaving_rates(generator: Generator) -> Array:
    """The rate (N,) of all jumps but dephasing on each node."""
    rates = generator.recycling.rates
    rows = np.repeat(np.arange(rates.shape[0]), np.diff(rates.indptr))
    return np.bincount(
        rates.indices, rates.data * (rows != rates.indices), generator.size
    )


def _plain_term(
    image: Array, x: Array, previous: Array, weight: float, total: Array, share: float
) -> float:
    previous *= -weight
    previous += image
    add_scaled(total, share, x)
    return frobenius(x)


class Populations:
    """A classical walk: the populations, the probability lost, and some factors.

    A coherence only fades. So one factor serves all the wanted coherences that stem
    from one state and fade at one rate.
    """

    def __init__(
        self, generator: Generator, entries: Entries, states: Sequence[State]
    ) -> None:
        size, recycling = generator.size, generator.recycling
        leaving = _leaving_rates(generator)
        loss = np.broadcast_to(generator.loss, size)
        self.core = size + 1
        self._sources = [
            state
            for state in dict.fromkeys([*recycling.states, *states])
            if state.factor is not None and not entries.are_diagonal
        ]
        self._reading, rates = self._readings(generator, entries)
        self._each, self.fading = len(rates), np.tile(rates, len(self._sources))
        self.length = self.core + len(self.fading)

        fading = self.fading.max(initial=0)
        self.bandwidth = float(max(np.max(2 * leaving + loss), fading))
        radius = self.bandwidth / 2 or generator.scale
        self.ellipse = Ellipse(-radius, radius, radius)
        # The hops, then the row of what is lost, and the diagonal.
        jumps, origins = recycling.rates, rows_of(recycling.rates)
        is_hop, feeding = (origins < size) & (origins != jumps.indices), origins >= size
        places, decay = np.arange(self.length), np.r_[leaving + loss, 0, self.fading]
        values = np.concatenate([jumps.data[is_hop], loss, -decay])
        rows = np.concatenate([origins[is_hop], np.full(size, size), places])
        columns = np.concatenate([jumps.indices[is_hop], places[:size], places])
        order, count = rows.argsort(kind="stable"), len(recycling.states)
        shape = self.length, self.length
        self._local = from_entries(values[order], rows[order], columns[order], shape)
        self._local.sort_indices()
        feeds = jumps.data[feeding], origins[feeding] - size, jumps.indices[feeding]
        self._feeds = from_entries(*feeds, (count, self.length))
        prepared = [self.start(state) for state in recycling.states]
        self._prepared = compressed(np.reshape(prepared, (count, self.length)).T)
        self.term_seconds = _CALL + 3 * product_seconds(self._local.nnz, self.length)
        self.bytes = 8.0 * self.length

    def _readings(self, generator: Generator, entries: Entries) -> tuple[Sparse, Array]:
        """The map to the entries, and the rates at which their coherences fade."""
        if entries.are_diagonal:
            sums, shape = entries.sums.tocsr(), (len(entries), self.core)
            return csr(sums.data, sums.indices, sums.indptr, shape), np.zeros(0)
        entry, a, b, weights = entries.terms(entries.whole)
        low, high = generator.decay_bounds
        decay = generator.node_rates if low < high else np.full(generator.size, high)
        sums, same = entries.sums.tocoo(), a == b
        entry += sums.shape[0]
        parts = [(sums.data, sums.row, sums.col), (weights[same], entry[same], a[same])]
        entry, a, b, weights = (each[~same] for each in (entry, a, b, weights))
        rates, which = np.unique((decay[a] + decay[b]) / 2, return_inverse=True)
        for index, state in enumerate(self._sources):
            values = pack(sum(ket[a] * ket[b].conj() for ket in state.kets().T))  # type: ignore[arg-type]
            parts.append(
                (weights * values, entry, self.core + index * len(rates) + which)
            )
        data, *places = map(np.concatenate, zip(*parts, strict=True))
        shape = len(entries), self.core + len(rates) * len(self._sources)
        return sp.csr_array((data, places), shape), rates

    def start(self, state: State) -> Array:
        """One of the states that were announced."""
        factors = np.repeat([state is each for each in self._sources], self._each)
        return np.r_[state.populations, 0.0, factors]

    def settled(self, populations: Array, start: Array) -> Array:
        """The limit from ``start``, whose populations are known."""
        x = np.r_[populations, 0.0, start[self.core :]]
        fed = (self._prepared @ (self._feeds @ x))[self.core :]
        np.divide(fed, self.fading, out=x[self.core :], where=self.fading > 0)
        return x

    def assemble(self) -> Sparse:
        """The generator, on the first axis."""
        return sp.csr_array(self._local + self._prepared @ self._feeds)

    @cached_property
    def _normalised(self) -> Sparse:
        return self._local / self.ellipse.scale + sp.eye_array(self.length)

    def advance(
        self, x: Array, previous: Array, weight: float, total: Array, share: float
    ) -> float:
        """Set ``previous = A x − weight previous``, add ``share x``, and return ‖x‖."""
        image = self._normalised @ x
        if self._feeds.nnz:
            image += self._prepared @ (self._feeds @ x / self.ellipse.scale)
        return _plain_term(image, x, previous, weight, total, share)

    def read(self, x: Array) -> Array:
        """The entries."""
        return self._reading @ x

    def read_each(self, stack: Array) -> Array:
        """The entries of each state along the first axis."""
        return (self._reading @ stack.T).T

    def populations(self, x: Array) -> Array:
        """The diagonal of the density matrix."""
        return x[: self.core - 1]

    def probed(self, x: Array, detector: Detector) -> tuple[Array, Array]:
        """The chance of detection at each target, and the state after a miss."""
        return detector.found(self.populations(x)), detector.missed(x)


class Kets:
    """A walk without jumps, on the kets of a state of low rank."""

    def __init__(self, generator: Generator, entries: Entries, rank: int) -> None:
        self._generator, self.read = generator, entries.of_kets
        frequency, decay = generator.frequency, generator.decay_bounds[1]
        # A segment on the real axis is too thin for the search for an ellipse.
        height = max(frequency, decay / 100)
        self._support = (height * _TURN + decay * _DECAY) / 2
        self.bandwidth = frequency + decay
        self.core = self.length = size = generator.size
        coupled = generator.decay.nnz + (frequency and generator.hamiltonian.matrix.nnz)
        self.term_seconds = _CALL + 4 * rank * product_seconds(coupled, size)
        self.bytes = 16.0 * size * rank

    @cached_property
    def ellipse(self) -> Ellipse:
        """An ellipse around the spectrum of ``−i H_eff``."""
        return Ellipse.around(self._support)

    def start(self, state: State) -> Array:
        """The state, as it is stored here."""
        return np.array(state.kets(), dtype=complex, order="C")

    def assemble(self) -> Sparse:
        """The generator, on the first axis."""
        return -1j * self._generator.effective

    @cached_property
    def normalised(self) -> Matrix:
        """``i A``, which is real for a real Hamiltonian and no decay."""
        shift = diagonal_matrix(np.full(self.length, 1j * self.ellipse.center))
        matrix = (self._generator.effective - shift) / self.ellipse.scale
        return fastest_form(matrix if matrix.data.imag.any() else matrix.real.copy())

    def advance(
        self, x: Array, previous: Array, weight: float, total: Array, share: float
    ) -> float:
        """See :meth:`Populations.advance`."""
        image = multiply(self.normalised, x)
        image *= -1j
        return _plain_term(image, x, previous, weight, total, share)

    def read_each(self, stack: Array) -> Array:
        """The entries of each state along the first axis."""
        return np.array([self.read(x) for x in stack])

    def populations(self, x: Array) -> Array:
        """The diagonal of the density matrix."""
        return squared(x).sum(axis=1)

    def probed(self, x: Array, detector: Detector) -> tuple[Array, Array]:
        """The chance of detection at each target, and the state after a miss."""
        found, left = detector.probed(State.of_kets(x))
        return found, left.kets()


def _is_hermitian(matrix: Matrix) -> bool:
    return not (matrix != matrix.conj().T).sum()


def _other_rates(generator: Generator) -> tuple[float, float]:
    """Bounds on the rate of the other operators, and on the fading by Hermitian ones.

    Those only fade coherences, so their spectrum is a segment and not a disc.
    """
    hermitian = [c for c in generator.operators if _is_hermitian(dense_if_small(c))]
    rest = [c for c in generator.operators if not any(c is h for h in hermitian)]
    rest += [] if generator.sink is None else [generator.sink]

    def top(operators: list[Sparse]) -> float:
        if not operators:
            return 0.0
        rows = stacked(operators)
        return Hamiltonian((rows.conj(copy=False).T @ rows).tocsr).bounds[1]

    widths = sum(Hamiltonian(c.copy).radius ** 2 for c in hermitian)
    return top(rest), 2 * min(widths, top(hermitian))


class Packed:
    """Any walk, on the real matrix ``Z = Re ρ + Im ρ``, for a job of about ``span``."""

    def __init__(self, generator: Generator, entries: Entries, span: float) -> None:
        self._generator, self.read, size = generator, entries.of_packed, generator.size
        self.read_each, self._span = entries.of_each_packed, span
        self.core = self.length = size**2
        self.bytes = 8.0 * size**2

    @cached_property
    def _is_assembled(self) -> bool:
        """Whether L is applied as one sparse matrix, and not part by part.

        That saves calls, which are most of the time of a small model.
        """
        generator = self._generator
        return (
            generator.assembled_entries <= _FEW_ENTRIES
            and fits(generator.assembled_bytes)
            and self._span * self.bandwidth >= _REPAYS_ASSEMBLY
        )

    @cached_property
    def term_seconds(self) -> float:
        """The time of one product with L."""
        generator, size = self._generator, self._generator.size
        if self._is_assembled:  # A complex entry packs into two real ones.
            return _CALL + 2 * SECONDS["sparse"] * generator.assembled_entries
        coupled = generator.frequency and generator.hamiltonian.matrix.nnz
        products = 3 * product_seconds(generator.decay.nnz + coupled, size)
        products += sum(2 * product_seconds(c.nnz, size) for c in generator.operators)
        return 5 * _CALL + size * products

    @cached_property
    def _rates(self) -> tuple[float, float, float]:
        """The fastest rate of leaving a node, and then :func:`_other_rates`."""
        return _leaving_rates(self._generator).max(), *_other_rates(self._generator)

    @cached_property
    def bandwidth(self) -> float:
        """A bound on the modulus of the spectrum of L."""
        generator, (leaving, others, fading) = self._generator, self._rates
        fastest = generator.node_rates.max() + leaving + 2 * others + fading
        return float(np.hypot(fastest, generator.frequency))

    @cached_property
    def ellipse(self) -> Ellipse:
        """An ellipse around the spectrum of L."""
        generator, (leaving, others, fading) = self._generator, self._rates
        frequency, rates = generator.frequency, generator.node_rates
        # Populations only hop, and coherences only turn and fade; H couples the two.
        populations = leaving * _DISC + np.max(generator.loss) * _DECAY
        coherences = frequency * _TURN - rates.min() * DIRECTIONS.real
        coherences += np.ptp(rates) * _DECAY
        spread = frequency and generator.hamiltonian.energy_spreads.max()
        coupling = min(2 * generator.speed * spread, frequency) * _TURN
        half_gap = np.hypot((populations - coherences) / 2, coupling)
        support = (populations + coherences) / 2 + half_gap
        support += others * _DISC + fading * _DECAY
        return Ellipse.around(support + support[-1] / 1000 * _TURN)

    def start(self, state: State) -> Array:
        """The state, as it is stored here."""
        return np.ascontiguousarray(pack(state.dense()))

    def assemble(self) -> Matrix:
        """The generator, on Z row by row."""
        return self._generator.terms(dense=self._generator.size <= SMALL).packed()

    @cached_property
    def normalised(self) -> Sparse:
        """A as one sparse matrix, on Z row by row."""
        center = diagonal_matrix(np.full(self.length, self.ellipse.center))
        return (self._generator.assemble_packed() - center) / self.ellipse.scale

    @cached_property
    def _no_jump(self) -> Commutator:
        size, ellipse = self._generator.size, self.ellipse
        shift = diagonal_matrix(np.full(size, 0.5j * ellipse.center))
        effective = sp.csr_array((self._generator.effective - shift) / ellipse.scale)
        return commutator(effective, 30 + 3 * self._span * ellipse.scale)

    @cached_property
    def _recycling(self) -> tuple[Sparse, Sparse, Array, Array, Array]:
        """The rates, the origins that are mixtures of nodes, and the others' kets."""
        recycling, size = self._generator.recycling, self._generator.size
        coherent = np.array([s.factor is not None for s in recycling.states], bool)
        mixtures = recycling.populations @ sp.diags_array(1.0 - coherent)
        kets = [recycling.states[c].kets() for c in np.flatnonzero(coherent)]
        owners = np.repeat(np.flatnonzero(coherent), [k.shape[1] for k in kets])
        joined = np.hstack([np.zeros((size, 0)), *kets])
        a, b = joined.real, joined.imag
        left, right = np.hstack([a + b, b - a]), np.hstack([a, b])
        rates = recycling.rates / self.ellipse.scale
        return rates, sp.csr_array(mixtures), np.tile(owners, 2), left, right.T

    @cached_property
    def _operators(self) -> Sandwiches:
        size, root = self._generator.size, np.sqrt(self.ellipse.scale)
        return Sandwiches([each / root for each in self._generator.operators], size)

    def advance(
        self, x: Array, previous: Array, weight: float, total: Array, share: float
    ) -> float:
        """See :meth:`Populations.advance`."""
        if self._is_assembled:
            image = (self.normalised @ x.ravel()).reshape(x.shape)
            return _plain_term(image, x, previous, weight, total, share)
        norm = self._no_jump.advance(x, previous, weight, total, share)
        rates, mixtures, owners, left, right = self._recycling
        arrivals, flat, size = rates @ x.diagonal(), previous.reshape(-1), len(x)
        flat[:: size + 1] += arrivals[:size]
        if mixtures.nnz:
            flat[:: size + 1] += mixtures @ arrivals[size:]
        if len(owners):
            previous += (left * arrivals[size + owners]) @ right
        self._operators.add(x, previous)
        return norm

    def populations(self, x: Array) -> Array:
        """The diagonal of the density matrix."""
        return x.diagonal()

    def probed(self, x: Array, detector: Detector) -> tuple[Array, Array]:
        """The chance of detection at each target, and the state after a miss."""
        found = detector.found(x if detector.kets is None else unpack(x))
        return found, detector.miss.apply(x)


Representation: TypeAlias = Populations | Kets | Packed


def represent(
    generator: Generator,
    entries: Entries,
    states: Sequence[State],
    span: float,
    *,
    classical: bool = True,
) -> Representation:
    """The cheapest that carries ``states``. Without ``classical``, not populations."""
    if generator.is_classical and classical:
        return Populations(generator, entries, states)
    rank = max(state.rank for state in states)
    if not generator.recycles and rank <= max(1, generator.size // 16):
        return Kets(generator, entries, rank)
    return Packed(generator, entries, span)
