"""An attempt as a sum of modes, which serves every reset rate and period.

With ``L v_j = λ_j v_j`` for the undetected walkers, and ``σ = Σ c_j v_j``,

                   at the rate r       at the period T
    ∫ Ψ ρ dt       c_j / (r − λ_j)     c_j (exp(λ_j T) − 1) / λ_j
    E[ρ(τ)]        r times that        c_j exp(λ_j T)

In steps ``1 + λ`` takes the place of ``exp(λ)``. No evolution increases the trace norm,
so the defect ``L v − λ v`` of a mode adds to the error of any chance only for as long
as that mode lives. Where the modes are nearly parallel, the c_j and so the errors are
large.

There are n modes: N of a classical walk, and else N². Without jumps, those are the
``|u_j⟩⟨u_k|`` of the N modes u of a ket.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.attempt import Search
from ..core.generator import Generator
from ..core.state import State
from ..limits import fits
from ..linalg.arrays import EPS, Array, blocks, pack
from ..linalg.graphs import reachable
from ..routes import SECONDS, dense_seconds
from .axis import Liouvillian
from .scores import Chances

# The least that a search of its own takes.
_POINT_SECONDS = 150 * SECONDS["call"]
# The rows of what is read of a mode, before those of the feeds.
_FOUND, _LOST, _LEFT, _FEEDS = range(4)


@dataclass(frozen=True)
class _Decomposition:
    """The ``values`` λ, and the trace norm of the ``defects``; both are (n,).

    ``reads`` (rows, n) is each observable of each mode. ``expand`` gives the c of a
    state, the trace norm of what their sum misses of it, and any bound on the rate at
    which all defects together add to that.
    """

    values: Array
    defects: Array
    reads: Array
    expand: Callable[[State], tuple[Array, float, float]]


class DecayModes:
    """The attempts of a search whose detector is a term of L, or a probe each step."""

    def __init__(self, search: Search) -> None:
        self._tick, resets = search.process.free.tick, search.process.resets
        unreset = search.with_resets(resets.at_rates(0))
        unwatched, self._detector = unreset.within_attempt
        self._generator = self._detector.attach(unwatched)
        self._flux, self._loss = self._detector.flux(unwatched), search.loss
        self._common_loss, self._search = unreset.clock.loss, search
        self._modes: _Decomposition | None = None

    @classmethod
    def if_worthwhile(cls, search: Search, points: int) -> "DecayModes | None":
        """The modes, if they apply and beat a search of its own for each point."""
        size, rows = search.process.size, search.process.resets.count + _FEEDS

        def pays(unknowns: int, *, is_sparse: bool) -> bool:
            alone = _POINT_SECONDS + (0 if is_sparse else dense_seconds(size))
            is_quicker = dense_seconds(unknowns, "eig") / 3 < points * alone
            return is_quicker and fits(200.0 * unknowns**2 + 100.0 * rows * size**2)

        has_clock = search.detector.law and not search.process.free.tick
        # The best case is priced first, as a large circuit must not form its step.
        if has_clock or not pays(size, is_sparse=False):
            return None
        modes = cls(search)
        is_classical = modes._generator.is_classical
        unknowns = size if is_classical or modes._is_on_kets else size**2
        return modes if pays(unknowns, is_sparse=is_classical) else None

    @property
    def _is_on_kets(self) -> bool:
        generator = self._generator
        jumps = len(generator.operators)
        return jumps == self._tick and not generator.recycling.rates.count_nonzero()

    def _decomposed(self) -> _Decomposition:
        if self._modes is None:
            generator, resets = self._generator, self._search.process.resets
            feeds = resets.labels == np.arange(resets.count)[:, None]
            diagonals = np.vstack([self._loss, np.ones(generator.size), feeds])
            if generator.is_classical:
                starts = sum(state.populations for state in self._search.starts)
                starts = self._detector.at_start(State(np.asarray(starts)))[1].support
                rows = np.vstack([self._flux, diagonals])
                self._modes = _of_populations(generator, rows, starts)
            else:
                flux = np.diag(self._flux) if self._flux.ndim == 1 else self._flux
                make = _of_kets if self._is_on_kets else _of_matrices
                self._modes = make(generator, flux, diagonals)
        return self._modes

    def at_rates(self, state: State, rates: Array) -> Chances:
        """A reset takes the place of a step, so only ``1 − q`` of those are taken."""
        moving = 1 - self._tick * rates

        def weights(values: Array, chunk: slice) -> tuple[Array, Array | None, Array]:
            stays = 1 / (rates[chunk] - moving[chunk] * values)
            return stays, None, np.abs(stays)

        at_once, stays, _, noise = self._summed(state, weights, 1 / rates)
        found = at_once + moving * stays[_FOUND]
        return _chances(found, stays, rates * stays[_FEEDS:], noise, 1 / rates)

    def at_periods(self, state: State, periods: Array) -> Chances:
        """In steps, the reset comes after the probe of the last one."""

        def weights(values: Array, chunk: slice) -> tuple[Array, Array | None, Array]:
            exponents, times = _log1p(values) if self._tick else values, periods[chunk]
            changes = np.expm1(exponents * times)
            stays = np.where(values == 0, times, changes / values)
            lives = np.minimum(times, self._tick + 1 / np.abs(exponents.real))
            return stays, 1 + changes, lives

        at_once, stays, ends, noise = self._summed(state, weights, periods)
        return _chances(at_once + stays[_FOUND], stays, ends[_FEEDS:], noise, periods)

    def _summed(
        self,
        state: State,
        weights: Callable[[Array, slice], tuple[Array, Array | None, Array]],
        waits: Array,
    ) -> tuple[float, Array, Array, Array]:
        """Detections at time 0, the stays and ends (rows, k), and the error (k,).

        ``weights`` gives the factors of each mode in the last three, (n, some points).
        ``waits`` are the mean times between resets.
        """
        modes, count = self._decomposed(), len(waits)
        at_once, state = self._detector.at_start(state)
        amplitudes, missed, drift = modes.expand(state)
        terms, doubts = modes.reads * amplitudes, modes.defects * np.abs(amplitudes)
        values = modes.values[:, None] - self._common_loss
        stays, ends = np.zeros((2, len(terms), count))
        noise = np.full(count, missed + 4 * EPS * np.abs(amplitudes).sum())
        for chunk in blocks(count, 2**16 // len(values) + 1):
            in_stay, in_end, lives = weights(values, chunk)
            stays[:, chunk] = (terms @ in_stay).real
            if in_end is not None:
                ends[:, chunk] = (terms @ in_end).real
            noise[chunk] += np.minimum(doubts @ lives, drift * waits[chunk])
        return float(at_once.sum()), stays, ends, noise


def _chances(
    found: Array, stays: Array, resets: Array, noise: Array, wait: Array
) -> Chances:
    """An error of the state counts in the length for the whole mean ``wait``."""
    error = noise * wait / np.abs(stays[_LEFT])
    return Chances(found, stays[_LOST], resets, stays[_LEFT], error, noise)


def _log1p(values: Array) -> Array:
    """``log(1 + λ)``; a mode that one step empties gets a finite, fast decay."""
    return np.asarray(np.log(np.where(values == -1, EPS**2, 1 + values + 0j)))


def _eigen(matrix: Array, moduli: Array) -> tuple[Array, Array, Array, Array]:
    """The eigenvalues, the unit vectors, their inverse, and each entry's defect."""
    values, vectors = np.linalg.eig(matrix)
    defects = np.abs(matrix @ vectors - vectors * values)
    defects += 4 * EPS * (moduli @ np.abs(vectors))
    return values, vectors, np.linalg.inv(vectors), defects


def _of_populations(generator: Generator, rows: Array, starts: Array) -> _Decomposition:
    """On the nodes that the ``starts`` lead to; an emptied one would be defective."""
    recycling, size = generator.recycling, generator.size
    rates = recycling.rates.toarray()
    hops = rates[:size] + recycling.populations @ rates[size:]
    kept = np.flatnonzero(reachable(hops, starts)) if len(starts) else np.arange(1)
    hops, leaving = hops[np.ix_(kept, kept)], np.diag(generator.node_rates[kept])
    values, vectors, inverse, defects = _eigen(hops - leaving, hops + leaving)

    def expand(state: State) -> tuple[Array, float, float]:
        amplitudes = inverse @ state.populations[kept]
        missed = np.abs(vectors @ amplitudes - state.populations[kept]).sum()
        return (
            amplitudes,
            float(missed + EPS * np.sum(np.abs(vectors * amplitudes))),
            math.inf,
        )

    return _Decomposition(values, defects.sum(axis=0), rows[:, kept] @ vectors, expand)


def _of_matrices(generator: Generator, flux: Array, diagonals: Array) -> _Decomposition:
    """Of the packed Liouvillian, with ``‖X‖₁ ≤ √N ‖X‖₂``."""
    whole, size = Liouvillian.of(generator), generator.size
    values, vectors, inverse, defects = _eigen(whole.matrix, whole.moduli)
    reads = np.vstack([pack(flux).ravel() @ vectors, diagonals @ vectors[:: size + 1]])

    def expand(state: State) -> tuple[Array, float, float]:
        packed = pack(state.dense()).ravel()
        amplitudes = inverse @ packed
        missed = np.linalg.norm(vectors @ amplitudes - packed)
        return amplitudes, math.sqrt(size) * float(missed), math.inf

    norms = math.sqrt(size) * np.linalg.norm(defects, axis=0)
    return _Decomposition(values, norms, reads, expand)


def _of_kets(generator: Generator, flux: Array, diagonals: Array) -> _Decomposition:
    """Of ``−i H_eff``, or in steps of the one operator that a missed step applies."""
    if generator.operators:
        matrix = generator.operators[0].toarray()
    else:
        matrix = -1j * generator.effective.toarray()
    singles, vectors, inverse, defects = _eigen(matrix, np.abs(matrix))
    if generator.operators:
        values = np.outer(singles, singles.conj()) - 1
    else:
        values = np.add.outer(singles, singles.conj())
    spread = math.sqrt(defects.sum(axis=0).max() * defects.sum(axis=1).max())  # ≥ ‖E‖₂
    # ``[j, k]`` is ``tr(O |u_j⟩⟨u_k|)``.
    images = [flux @ vectors, *(row[:, None] * vectors for row in diagonals)]
    reads = np.array([(image.T @ vectors.conj()).ravel() for image in images])

    def expand(state: State) -> tuple[Array, float, float]:
        density = state.dense()
        amplitudes = inverse @ density @ inverse.conj().T
        missed = np.linalg.norm(vectors @ amplitudes @ vectors.conj().T - density)
        # Hölder's inequality, for the defect ``E c V† + h.c.`` of the whole state.
        drift = 2 * spread * math.sqrt(abs(amplitudes.trace()))
        return amplitudes.ravel(), math.sqrt(len(density)) * float(missed), drift

    norms = np.linalg.norm(defects, axis=0)
    return _Decomposition(
        values.ravel(), np.add.outer(norms, norms).ravel(), reads, expand
    )
