"""R₀ in the modes of ``H_eff = V diag(λ) V⁻¹``, where it acts entry by entry.

R₀ X = V [(V⁻¹ X V⁻†)_jk / (s + i (λ_j − λ̄_k))] V†
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from ...core.dark import uneven_decay
from ...core.generator import Generator
from ...core.state import State
from ...errors import ConvergenceError
from ...linalg.arrays import EPS, Array, LinearMap, multiply, squared
from ...linalg.packed import RoughFilter
from ...linalg.sums import balance, split
from ...linalg.twofold import Twofold, quick_product
from ...routes import SECONDS, Cost, dense_seconds
from ...tolerances import NO_WEIGHT
from .modes import NoJumpModes
from .protocol import NoJump

# Modes slower than this beside H are not refined: their rates, as sums of
# squares, are known better than a correction would be.
_SLOWEST_REFINED = 1e-7
# A correction this small leaves an error far below any that we promise.
_LAST_CORRECTION = 1e-10
# What four products in single precision lose, on orthogonal modes.
_SINGLE = 3e-6
# Up to this many nodes, twenty transfers take less time than one sparse LU.
_CHEAP_TRANSFER = 100
# From this size on, a product with a triangle repays the copies that it needs.
_BY_TRIANGLES = 400


class Eigenbasis(NoJump):
    """``R₀`` divides entry (j, k) by ``s + i (λ_j − λ̄_k)``.

    Where Γ is a number the modes are those of H. Elsewhere they are not orthogonal, and
    each result is refined against ``L₀`` itself, in twice the precision. That also
    keeps the digits of tiny probabilities far from the source.

    Dark modes are left out if they never decay, or if not ``with_dark``.
    """

    name = "eigenbasis"

    # Rounding is relative to the amplitudes on the neighbours.
    noise = 1e-26
    _amplitude_error = EPS
    # The amplitudes behind a slower decay, relative to H, have fewer than seven digits.
    _slowest = 1e-18
    # The last weights that were transferred with refinement, and where they landed.
    _precise: tuple[Array, Array] | None = None

    def __init__(
        self,
        generator: Generator,
        shift: float,
        modes: NoJumpModes,
        with_dark: bool = True,
    ) -> None:
        super().__init__(generator, shift)
        self._with_dark, self.is_costly = with_dark, generator.size > _CHEAP_TRANSFER
        self._modes, self._rate = modes, uneven_decay(generator)[0] + shift
        self._count = count = (
            generator.size if self._rate and with_dark else modes.bright
        )
        self._right, self._left = (
            np.ascontiguousarray(part[:, :count]) for part in (modes.right, modes.left)
        )
        self._decays = self._rate + modes.decays[:count]
        self._is_even, self._is_real = not modes.bright, np.isrealobj(modes.right)
        # Without refinement, even a node far from a state gets the rounding of 1.
        self.landing_error = EPS if self._is_even else 0.0
        slowest = self._decays.min(initial=np.inf) if self._count else 0.0
        if generator.frequency and slowest < _SLOWEST_REFINED * generator.frequency:
            duration = generator.speed / slowest if slowest else np.inf
            self.blur = 8 * generator.hamiltonian.warn_if_unresolved(duration)
        elif generator.frequency and self._is_even:
            self.blur = 4 * EPS * generator.frequency / slowest
        self._by_currents = count == generator.size and (
            self._is_even
            or self.ends.max() > 10 * _SLOWEST_REFINED * generator.frequency
        )
        self.min_escape_probability = (
            NoJump.min_escape_probability if self._by_currents else 1e-7
        )

    @staticmethod
    def cost(generator: Generator, solves: float, sharing: int = 1) -> Cost:
        """The price of the modes, over the walks ``sharing`` them, and ``solves``."""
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

    def _for_reversed(self, generator: Generator) -> "Eigenbasis":
        modes = self._modes.transposed()
        return type(self)(generator, self.shift, modes, self._with_dark)

    def _gaps(self) -> Array:
        energies = self._modes.energies[: self._count]
        return energies[:, None] - energies

    @cached_property
    def _kernel(self) -> Array:
        return 1 / self._rates(0.0)

    def _rates(self, damping: float) -> Array:
        """``s + damping + i (λ_j − λ̄_k)``, for each pair of modes."""
        # The rate stays above 0 where a decay has underflowed.
        decays = np.maximum(self._decays, 1e-40 * self.generator.scale) + damping
        return np.add.outer(decays / 2, decays / 2) + 1j * self._gaps()

    def _solve(self, rotated: Array, damping: float = 0.0) -> Array:
        """``R₀`` on the modes, at ``s + damping``."""
        return rotated / self._rates(damping) if damping else rotated * self._kernel

    def _rotate(self, states: Sequence[State], left: Array) -> Array:
        """``left† (Σ states) left``.

        It is formed from kets, so a mode that they lack gets only squared rounding.
        """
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
        """``R₀`` on packed matrices in single precision, and its relative error.

        None for a Schur form, or where modes are left out.
        """
        modes = self._modes
        if modes.triangle is not None or self._count < self.generator.size:
            return None
        error = _SINGLE * modes.condition
        return RoughFilter(self._left, self._kernel, self._right), error

    @cached_property
    def _unmoved(self) -> Array:
        """``Σ ⟨j|C|j⟩ ⟨k|C|k⟩*``: the diagonal of J, on the entries (j, k)."""
        right, jumps = self._right, self.generator.operators
        means = np.array([(right.conj() * (c @ right)).sum(axis=0) for c in jumps])
        return means.T @ means.conj() if jumps else np.zeros(())

    def secular(self, source: Array) -> Array:
        """``(s − L)⁻¹ source``, if no jump were to lead from one mode to another."""
        rates = self._rates(_SLOWEST_REFINED * self.generator.scale) - self._unmoved
        return _sandwich(self._right, _sandwich(self._left.conj().T, source) / rates)

    def matrix(self, states: Sequence[State], more: Array | None = None) -> Array:
        """``R₀ (Σ states + more)``, (N, N); ``more`` is in full, or a diagonal."""
        return self._refined(states, more).rounded()

    def _refined(self, states: Sequence[State], more: Array | None) -> Twofold:
        """:meth:`matrix`, as the result in the modes and the sum of its corrections."""
        rotated = self._rotate(states, self._left)
        if more is not None and more.ndim == 1:
            lower, more = self._rotate_nodes(more), np.diag(more)
            rotated = rotated + np.tril(lower) + np.tril(lower, -1).conj().T
        elif more is not None:
            rotated = rotated + _sandwich(self._left.conj().T, more)
        solved, generator = self._solve(rotated), self.generator
        first = _sandwich(self._right, solved).astype(complex, copy=False)
        if self._is_even:
            return Twofold.of(first)
        self._note_slow_modes(np.abs(solved.diagonal()))

        # The residual of the first result is exact; its corrections are small enough
        # for plain doubles. Each is half + half†.
        first = (first + first.conj().T) / 2
        source = sum((state.dense() for state in states), 0 if more is None else more)
        half = quick_product(generator.effective, first).scaled(-1j)
        half += Twofold.of(source / 2 - self.shift / 2 * first)
        missing = (half + half.dagger()).rounded()
        # From a source that is all dark, the result is nothing but rounding.
        least = np.abs(source).max() / (generator.scale + self.shift) / 1000
        size, rest = max(np.abs(first).max(), least), np.zeros_like(first)
        residual = missing
        for _ in range(8):
            correction = self.quick_matrix(
                residual, _SLOWEST_REFINED * generator.frequency
            )
            rest += (correction + correction.conj().T) / 2
            if np.abs(correction).max() <= _LAST_CORRECTION * size:
                return Twofold(first, rest)
            residual = missing + generator.no_jump(rest) - self.shift * rest
        raise _too_slow()

    def _note_slow_modes(self, stays: Array) -> None:
        """Add the error of unrefined modes to ``blur``, by the ``stays`` in each."""
        frequency, total = self.generator.frequency, stays.sum()
        if not stays[self._decays < self._slowest * frequency].sum() <= 1e-8 * total:
            raise _too_slow()
        slow = self._decays < _SLOWEST_REFINED * frequency
        if slow.any() and total:
            # A rate is the square of an amplitude that has the rounding of a unit ket.
            decays = np.maximum(self._decays[slow] / frequency, EPS**2)
            error = 8 * EPS * float(stays[slow] @ decays**-0.5 / total)
            self.blur = max(self.blur, error)

    def populations(self, states: Sequence[State], power: int = 1) -> Array:
        """The diagonal of ``R₀^power Σ states``."""
        if (
            self._is_even
            and self._is_real
            and power == 1
            and all(s.is_real for s in states)
        ):
            # Only the real part of the kernel then reaches the diagonal.
            lower = self._rotate(states, self._left)
            lower *= self._lower_kernel
            return self._diagonal(lower)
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
        """A Hermitian matrix with its diagonal halved, for :meth:`_diagonal`."""
        lower = np.array(matrix.real if self._is_real else matrix, order="C")
        lower.flat[:: len(lower) + 1] /= 2
        return lower

    def _diagonal(self, lower: Array) -> Array:
        """``diag(V Y V†)`` from the lower triangle of Y, with its diagonal halved."""
        if not self._count:
            return np.zeros(self.generator.size)
        trmm = blas.dtrmm if self._is_real else blas.ztrmm
        half = trmm(1.0, lower.T, self._right.T)
        return 2 * np.einsum("jn,jn->n", half, self._right.T.conj()).real

    @cached_property
    def _lower_kernel(self) -> Array:
        if not (self._is_even and self._is_real):
            return self._lower(1 / self._rates(0.0))
        # Re 1 / (Γ + i ω), without complex numbers, and without the square of a rate.
        rate = max(self._rate, 1e-40 * self.generator.scale)
        kernel = self._gaps()
        kernel *= 1 / rate
        kernel *= kernel
        kernel += 1
        np.divide(1 / rate, kernel, out=kernel)
        kernel.flat[:: len(kernel) + 1] /= 2  # As in _lower.
        return kernel

    def transfer(self, weights: Array) -> Array:
        """``K @ weights``."""
        return self.ends * self.quick_stays(weights)

    def quick_stays(self, weights: Array) -> Array:
        """The diagonal of ``R₀ diag(weights)``, at the price of one matrix product."""
        lower = self._rotate_nodes(weights)
        lower *= self._lower_kernel
        return self._diagonal(lower)

    def _rotate_nodes(self, weights: Array) -> Array:
        """``diag(weights)`` in the modes; only its lower triangle is sure to be set."""
        if self._count <= _CHEAP_TRANSFER:
            return (self._left.conj().T * weights) @ self._left
        update = blas.dsyrk if self._is_real else blas.zherk
        rotated = np.zeros((self._count, self._count), self._left.dtype, order="F")
        for sign in (1.0, -1.0):
            nodes = (sign * weights > 0).nonzero()[0]
            if len(nodes) and self._count:
                rows = self._left[nodes] * np.sqrt(sign * weights[nodes, None])
                update(sign, rows.T, beta=1.0, c=rotated, overwrite_c=True)
        return rotated.T

    def precise_transfer(self, weights: Array) -> Array:
        """``K @ weights``, refined."""
        if self._is_even:
            return self.transfer(weights)
        if self._precise is not None and self._modes.triangle is None:
            # A change needs no refinement if each entry rounds off more than it.
            known, landed = self._precise
            loss = self._modes.condition**2 * (self.generator.scale + self.shift)
            change = np.abs(weights - known).sum()
            if loss * change < np.abs(landed).min() * self._decays.min(initial=np.inf):
                return landed + self.transfer(weights - known)
        landed = self.ends * self.matrix([], weights).diagonal().real
        self._precise = weights.copy(), landed
        return landed.copy()

    def moved(self, weights: Array, grid: float) -> Array:
        """``(K − 1) @ weights``, as the currents along the links of H.

        The rounding of a current is in proportion to its link, so a weak one counts.
        """
        if self._is_even and self._by_currents:
            # Terms within one level commute with H and move nothing.
            rotated = (self._left.conj().T * weights) @ self._left
            inner = np.where(self._gaps(), rotated * self._kernel, 0)
            half = self._right @ (inner.imag if self._is_real else inner)
            whole = half @ self._right.conj().T * (1j if self._is_real else 1)
            parts: tuple[Array, ...] = (whole,)
        else:
            refined = self._refined([], weights)
            parts = refined.high, refined.low
        if not self._by_currents:
            stays = Twofold(*(part.diagonal().real for part in parts))
            moved = stays.times(self.ends) + Twofold.of(-weights)
            return split(moved.rounded(), grid)
        links = (self.generator.speed * self.generator.hamiltonian.matrix).tocoo()
        coherences = [Twofold.of(part[links.col, links.row]) for part in parts]
        flux = sum(coherences[1:], coherences[0]).times(links.data).rounded().imag
        currents = sp.csr_array((flux, (links.row, links.col)), shape=links.shape)
        return balance(currents, np.ones(len(weights)), grid)

    def dark(self, states: Sequence[State] = ()) -> Array:
        """The weight that each node, and then each state, has in the modes left out."""
        if self._count == self.generator.size:
            return super().dark(states)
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
    if np.isrealobj(outer) or len(outer) < _BY_TRIANGLES:
        return multiply(outer, multiply(outer, hermitian).conj().T)
    # A Hermitian matrix is a triangle and its adjoint, which saves a quarter.
    lower = np.array(hermitian, dtype=complex, order="C")
    lower.flat[:: len(lower) + 1] /= 2
    columns = np.asfortranarray(outer.T)
    half = blas.zgemm(1.0, blas.ztrmm(1.0, lower.T, columns), columns, trans_a=2)
    return np.add(half.T, half.conj(), order="C")


def _too_slow() -> ConvergenceError:
    return ConvergenceError(
        "some states decay too slowly to be told from dark ones in double precision"
    )
