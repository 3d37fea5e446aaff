"""A closed system in the eigenbasis of H: ``ρ_jk(t) = exp(−i (E_j − E_k) t) ρ_jk``."""

import math
from functools import cached_property

import numpy as np

from ..core.state import State
from ..linalg.arrays import EPS, Array, LinearMap, blocks, multiply, unpack
from ..routes import SECONDS, Cost, dense_seconds
from ..tolerances import FORGETTING
from .propagator import Propagator, Rows


class UnitaryPropagator(Propagator):
    """Any time at the same cost, after one ``eigh``."""

    name = "eigenbasis"

    def cost(self, outputs: int | None) -> Cost | str:
        """See :meth:`Propagator.cost`."""
        generator, size = self.generator, self.generator.size
        if generator.recycles or generator.decay_bounds[1]:
            return "needs a walk that is unitary between its resets"
        if self.resumed:
            return "cannot resume from a state that a probe has changed"
        hamiltonian, rank = generator.hamiltonian, max(s.rank for s in self.states)
        each = 5 * SECONDS["call"] + 1.5 * SECONDS["stream"] * size**2 * min(rank, 20)
        if self.rate or self.wait:
            each += 2 * dense_seconds(size, real=hamiltonian.is_real)
        count = len(self.states) * (40 + 5 * float(self.span) * generator.frequency)
        seconds = each * (count if outputs is None else outputs)
        if self.wait:  # No steps, but the transform of the law at each gap.
            transforms = min(size**2 * len(self.wait.edges), 2e5) + size**2
            seconds = 2 * len(self.states) * each + 3e-7 * transforms
        return Cost(hamiltonian.eigenbasis_seconds + seconds, 112.0 * size**2)

    def error(self, t: float) -> float:
        """See :meth:`Propagator.error`: H is known to rounding, which acts for t."""
        size = self.generator.size
        return EPS * (16 * size + 4 * math.sqrt(size) * self.generator.frequency * t)

    @property
    def mean_error(self) -> float:
        """The error of a mean over all ages, in which a gap ω counts for a time 1/ω."""
        closest = np.diff(np.unique(self.levels)).min(initial=np.inf)
        return self.error(min(self.span, 4 / closest))

    @cached_property
    def levels(self) -> Array:
        """The energies, in ascending order."""
        return self.generator.speed * self.generator.hamiltonian.eigenbasis[0]

    @property
    def _vectors(self) -> Array:
        return self.generator.hamiltonian.eigenbasis[1]

    def _rotated(self, state: State) -> Array:
        """The kets of a state, in the eigenbasis."""
        return multiply(self._vectors.conj().T, state.kets())

    def tabulated(self, kernel: LinearMap) -> Array:
        """``kernel(E_j − E_k)``, of shape (N, N)."""
        levels = self.levels
        table = np.empty((len(levels), len(levels)), dtype=complex)
        for rows in blocks(len(levels), 2**16 // len(levels)):
            table[rows] = kernel(levels[rows, None] - levels)
        return table

    def _weighted(self, state: State | Array, table: Array) -> Array:
        """``table_jk ρ_jk`` in the eigenbasis, for a state or a packed matrix."""
        if not isinstance(state, State):
            return self._vectors.conj().T @ unpack(state) @ self._vectors * table
        kets = self._rotated(state)
        return kets @ kets.conj().T * table

    def _read(self, matrix: Array) -> Array:
        """The entries of a matrix that is given in the eigenbasis."""
        vectors, entries = self._vectors, self.entries
        if not entries.are_diagonal:
            return entries.of_matrix(
                multiply(vectors, multiply(vectors, matrix).conj().T)
            )
        half = vectors @ (matrix if np.iscomplexobj(vectors) else matrix.real.copy())
        return entries.sums @ np.einsum("nj,nj->n", half, vectors.conj()).real

    def mean(self, state: State | Array, table: Array) -> Array:
        """The mean entries over a random time, from the mean of ``exp(−i gap t)``."""
        self.generator.hamiltonian.warn_if_unresolved(self.generator.speed * self.span)
        return self._read(self._weighted(state, table))

    def _rounding(self, kets: Array, final: Array | float, times: Array) -> float:
        """Refuse times at which the phases between distinct levels are lost."""
        times = times[times * self.rate < FORGETTING] if self.rate else times
        times, generator = np.r_[0.0, times], self.generator
        errors = np.minimum(EPS * generator.frequency * times, 2)
        errors *= np.exp(-self.rate * times)
        if errors.max() > self.accuracy:
            distinct = self.levels[:, None] != self.levels
            errors *= np.linalg.norm((kets @ kets.conj().T - final)[distinct])
        self.require_accuracy(errors.max(), times[errors.argmax()])
        generator.hamiltonian.warn_if_unresolved(generator.speed * self.longest_stretch)
        return max(errors.max(), EPS)

    def _turned(self, kets: Array, t: float) -> Array:
        """The entries at time t, from kets in the eigenbasis."""
        phases = np.exp(-1j * self.levels * t)
        return self.entries.of_kets(multiply(self._vectors, phases[:, None] * kets))

    def sample(self, state: State | Array, times: Array) -> tuple[Array, Array, float]:
        """See :meth:`Propagator.sample`."""
        assert isinstance(state, State)
        kets = self._rotated(state)
        error = self._rounding(kets, 0.0, times)
        return np.array([self._turned(kets, t) for t in times]), np.empty(0), error

    def at(self, state: State, times: Array) -> Rows:
        """``ρ* + exp(−r t) U (ρ(0) − ρ*) U†``."""
        kets, rate = self._rotated(state), self.rate
        if not rate or self.reset is None:
            self._rounding(kets, 0.0, times)
            yield from (self._turned(kets, t) for t in times)
            return
        final = self._weighted(
            self.reset, self.tabulated(lambda gaps: rate / (rate + 1j * gaps))
        )
        self._rounding(kets, final, times)
        settled = self._read(final)
        for t in times.tolist():
            if rate * t >= FORGETTING:
                yield settled
                continue
            phases = np.exp(-1j * self.levels * t)
            turned = self._read(phases[:, None] * final * phases.conj())
            yield settled + math.exp(-rate * t) * (self._turned(kets, t) - turned)
