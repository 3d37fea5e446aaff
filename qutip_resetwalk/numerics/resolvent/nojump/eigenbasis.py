"""No-jump evolution in the modes of ``H_eff``, where it acts entry by entry."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from ...core.dark import NO_WEIGHT, uneven_decay
from ...core.generator import Generator
from ...core.state import State
from ...errors import ConvergenceError
from ...linalg.arrays import Array, LinearMap, multiply, squared
from ...linalg.packed import RoughFilter
from ...linalg.sums import balance, split
from ...routes import SECONDS, Cost, dense_seconds
from .modes import Modes
from .protocol import NoJump

# Residuals are good to 1e-19 of H, so refining slower modes would cost them digits.
_REFINED = 1e-7
# A correction this small leaves an error far below any that we promise.
_SETTLED = 1e-10
# What four products in single precision lose, on orthogonal modes.
_SINGLE = 3e-6


class Eigenbasis(NoJump):
    """``R₀`` divides entry (j, k) by ``s + i (λ_j − λ̄_k)``.

    Where Γ is a number the modes are those of H. Elsewhere they are not orthogonal, and
    each result is refined against ``L₀`` itself, in extended precision. That also keeps
    the digits of tiny probabilities far from the source.

    Dark modes are left out if they never decay, or if not ``with_dark``.
    """

    name = "eigenbasis"
    is_dear = True
    # The amplitudes behind a slower decay, relative to H, have fewer than seven digits.
    _slowest = 1e-18

    def __init__(
        self, generator: Generator, shift: float, modes: Modes, with_dark: bool = True
    ) -> None:
        super().__init__(generator, shift)
        self._modes, self._rate = modes, uneven_decay(generator)[0] + shift
        self._count = count = (
            generator.size if self._rate and with_dark else modes.bright
        )
        self._right, self._left = (
            np.ascontiguousarray(part[:, :count]) for part in (modes.right, modes.left)
        )
        self._decays = self._rate + modes.decays[:count]
        self._is_even, self._is_real = not modes.bright, np.isrealobj(modes.right)
        slowest = self._decays.min(initial=np.inf) if self._count else 0.0
        if generator.frequency and slowest < _REFINED * generator.frequency:
            duration = generator.speed / slowest if slowest else np.inf
            generator.hamiltonian.warn_if_unresolved(duration)
        self._by_currents = count == generator.size and (
            self._is_even or self.ends.max() > 10 * _REFINED * generator.frequency
        )
        self.faintest = NoJump.faintest if self._by_currents else 1e-7

    @staticmethod
    def cost(generator: Generator, solves: float, sharing: int = 1) -> Cost:
        """Of the modes, which ``sharing`` walks split, and that many transfers."""
        size, is_even = generator.size, not uneven_decay(generator)[1].shape[0]
        real = is_even and generator.is_nodewise and generator.hamiltonian.is_real
        seconds = generator.hamiltonian.eigenbasis_seconds / sharing
        if not is_even:
            seconds, solves = dense_seconds(size, "eig"), 2 * solves + 6
        each = dense_seconds(size, real=real) + 5 * SECONDS["call"]
        return Cost(
            seconds + solves * each,
            (64.0 if real else 112 if is_even else 400) * size**2,
        )

    def _gaps(self) -> Array:
        energies = self._modes.energies[: self._count]
        return energies[:, None] - energies

    @cached_property
    def _kernel(self) -> Array:
        return 1 / self._rates(0.0)

    def _rates(self, damping: float) -> Array:
        # The rate stays above 0 where a decay has underflowed.
        decays = np.maximum(self._decays, 1e-40 * self.generator.scale) + damping
        return np.add.outer(decays / 2, decays / 2) + 1j * self._gaps()

    def _solve(self, rotated: Array, damping: float = 0.0) -> Array:
        """``R₀`` on the modes, at ``s + damping``."""
        return rotated / self._rates(damping) if damping else rotated * self._kernel

    def _rotate(self, states: Sequence[State], left: Array) -> Array:
        """Ket by ket: a mode that a state lacks gets only the square of rounding."""
        parts = [
            left[s.support].conj().T * np.sqrt(s.populations[s.support])
            if s.factor is None
            else multiply(left.conj().T, s.factor)
            for s in states
        ]
        kets = np.hstack([np.zeros((left.shape[1], 0)), *parts])
        return kets @ kets.conj().T

    def quick_matrix(self, source: Array, damping: float = 0.0) -> Array:
        """``R₀ source`` for a Hermitian matrix, not refined."""
        rotated = _sandwich(self._left.conj().T, source)
        return _sandwich(self._right, self._solve(rotated, damping))

    def rough(self) -> tuple[LinearMap, float] | None:
        """Where it works: ``R₀`` on packed matrices in single precision; its error."""
        modes = self._modes
        if modes.triangle is not None or self._count < self.generator.size:
            return None
        error = _SINGLE * modes.condition
        return RoughFilter(self._left, self._kernel, self._right), error

    @cached_property
    def _unmoved(self) -> Array:
        """The rate at which the jumps give each entry back to itself."""
        right, jumps = self._right, self.generator.operators
        means = np.array([(right.conj() * (c @ right)).sum(axis=0) for c in jumps])
        return means.T @ means.conj() if jumps else np.zeros(())

    def secular(self, source: Array) -> Array:
        """``(s − L)⁻¹ source``, if no jump were to lead from one mode to another."""
        rates = self._rates(_REFINED * self.generator.scale) - self._unmoved
        return _sandwich(self._right, _sandwich(self._left.conj().T, source) / rates)

    def matrix(self, states: Sequence[State], more: Array | None = None) -> Array:
        """``R₀ (Σ states + more)``."""
        return self._refined(states, more).astype(complex, copy=False)

    def _refined(self, states: Sequence[State], more: Array | None) -> Array:
        rotated = self._rotate(states, self._left)
        if more is not None:
            rotated = rotated + _sandwich(self._left.conj().T, more)
        solved, frequency = self._solve(rotated), self.generator.frequency
        stays = np.abs(solved.diagonal())
        if self._is_even:
            return _sandwich(self._right, solved)
        if (
            not stays[self._decays < self._slowest * frequency].sum()
            <= 1e-8 * stays.sum()
        ):
            raise _too_slow()
        result = _sandwich(self._right, solved).astype(np.clongdouble)
        source = sum((state.dense() for state in states), 0 if more is None else more)
        effective = (-1j * self.generator.effective).astype(np.clongdouble)
        # From a source that is all dark, the result is nothing but rounding.
        least = np.abs(source).max() / (self.generator.scale + self.shift) / 1000
        size = max(np.abs(result).max(), least)
        for _ in range(8):
            result = (result + result.conj().T) / 2
            half = effective @ result - self.shift / 2 * result + source / 2
            residual = (half + half.conj().T).astype(complex)
            correction = self.quick_matrix(residual, _REFINED * frequency)
            result += correction
            if np.abs(correction).max() <= _SETTLED * size:
                return result
        raise _too_slow()

    def populations(self, states: Sequence[State], power: int = 1) -> Array:
        """The diagonal of ``R₀^power Σ states``."""
        if self._is_even:
            kernel = self._kernel**power if power > 1 else self._kernel
            return self._diagonal(
                self._lower(self._rotate(states, self._left) * kernel)
            )
        result = self.matrix(states)
        return (
            (result if power == 1 else self.matrix([], result)).diagonal().real.copy()
        )

    def _lower(self, matrix: Array) -> Array:
        """What :meth:`_diagonal` reads of a Hermitian matrix."""
        lower = np.array(matrix.real if self._is_real else matrix, order="C")
        lower[np.diag_indices_from(lower)] /= 2
        return lower

    def _diagonal(self, lower: Array) -> Array:
        """``diag(V Y V†)`` from the lower triangle of Y, with its diagonal halved."""
        if not self._count:
            return np.zeros(self.generator.size)
        trmm = blas.get_blas_funcs("trmm", (lower, self._right))
        half = trmm(1.0, lower.T, self._right.T)
        return 2 * np.einsum("jn,jn->n", half, self._right.T.conj()).real

    @cached_property
    def _lower_kernel(self) -> Array:
        return self._lower(1 / self._rates(0.0))

    def transfer(self, weights: Array) -> Array:
        """``K @ weights``, at the price of one matrix product."""
        update = blas.dsyrk if self._is_real else blas.zherk
        rotated = np.zeros((self._count, self._count), self._left.dtype, order="F")
        for sign in (1.0, -1.0):
            nodes = np.flatnonzero(sign * weights > 0)
            if len(nodes) and self._count:
                rows = self._left[nodes] * np.sqrt(sign * weights[nodes, None])
                update(sign, rows.T, beta=1.0, c=rotated, overwrite_c=True)
        lower = rotated.T
        lower *= self._lower_kernel
        return self.ends * self._diagonal(lower)

    def precise_transfer(self, weights: Array) -> Array:
        """``K @ weights``, refined."""
        if self._is_even:
            return self.transfer(weights)
        return self.ends * self.matrix([], np.diag(weights)).diagonal().real

    def moved(self, weights: Array, grid: float) -> Array:
        """As currents along the links of H, whose rounding is as weak as each link."""
        if self._is_even and self._by_currents:
            # Terms within one level commute with H and move nothing.
            rotated = (self._left.conj().T * weights) @ self._left
            dwell = np.where(self._gaps(), rotated * self._kernel, 0)
            half = self._right @ (dwell.imag if self._is_real else dwell)
            dwell = half @ self._right.conj().T * (1j if self._is_real else 1)
        else:
            dwell = self._refined([], np.diag(weights))
        if not self._by_currents:
            return split(self.ends * dwell.diagonal().real - weights, grid)
        links = (self.generator.speed * self.generator.hamiltonian.matrix).tocoo()
        flux = (links.data * dwell[links.col, links.row]).imag.astype(float)
        currents = sp.csr_array((flux, (links.row, links.col)), shape=links.shape)
        return balance(currents, np.ones(len(weights)), grid)

    def dark(self, states: Sequence[State] = ()) -> Array:
        """The weight that each node, and then each state, has in the modes left out."""
        left_out = self._modes.left[:, self._count :]
        weights = np.r_[
            squared(left_out).sum(axis=1),
            [self._rotate([state], left_out).trace().real for state in states],
        ]
        return np.where(weights > NO_WEIGHT, weights, 0)

    def lasting(self, states: Sequence[State], *, diagonal: bool = False) -> Array:
        """The long-time average of what ``Σ states`` has in the modes left out."""
        vectors = self._modes.left[:, self._count :]
        energies = self._modes.energies[self._count :]
        kept = self._rotate(states, vectors) * (energies[:, None] == energies)
        if diagonal:
            return np.einsum("jn,nj->n", multiply(vectors, kept).T, vectors.conj()).real
        return _sandwich(vectors, kept)


def _sandwich(outer: Array, hermitian: Array) -> Array:
    """``outer @ hermitian @ outer†``."""
    if not outer.size:
        return np.zeros((len(outer), len(outer)), dtype=complex)
    return multiply(outer, multiply(outer, hermitian).conj().T)


def _too_slow() -> ConvergenceError:
    return ConvergenceError(
        "some states decay too slowly to be told from dark ones in double precision; "
        "a reset_rate of 1e-12 times the fastest rate of the walk, or more, would work"
    )
