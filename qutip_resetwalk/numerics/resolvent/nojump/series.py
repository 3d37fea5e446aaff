"""The no-jump resolvent as a sum of squares: ``diag F(|v⟩⟨v|) = Σ_a |f_a(H_eff) v|²``.

``F = g R₀``, where ``R₀ = (s − L₀)⁻¹`` and g is s plus the rate at which every state
decays. That common rate is left out of H_eff here. Between eigenvalues x and y of
H_eff, F multiplies by the *kernel* ``g / (g + i(x − ȳ))``. Its matrix of Chebyshev
coefficients is positive semidefinite and of low rank, so a Cholesky factor gives a few
polynomials f_a. Applying them takes sparse products alone.

The *landing* of a state is ``diag F(state)``, (N,): its populations, averaged over a
no-jump evolution of exponentially distributed length.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse as sp

from ...core.generator import Generator
from ...core.hamiltonian import Hamiltonian
from ...core.state import State
from ...kernels.choice import may_compile, use_compiled
from ...kernels.squares import CompiledSquares, Squares
from ...limits import fits
from ...linalg.arrays import EPS, Array, diagonal_matrix
from ...linalg.ellipse import Ellipse
from ...routes import SECONDS, Cost, product_seconds
from ...tolerances import LANDING_ERROR

# What each term in single precision was measured to add to the error of a column.
_SINGLE_ROUNDING = 3e-8
# The compiled loop moves a cache line of kets, however few of them are wanted.
_FEWEST_COMPILED = 4
# At this many nodes, its terms have left the cache far enough to take twice as long.
_CACHED_NODES = 10**5


class Series:
    """The kernels of several ``rates`` under ``H − i excess / 2``, on one basis.

    ``rates`` and ``excess`` are in units of the unscaled Hamiltonian. A kernel of
    ``order`` 2 is the square of the first, as second moments need. A ``tolerance``
    bounds the summed error of the landing of a ket of norm 1.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        rates: Sequence[float],
        orders: Sequence[int] | None = None,
        excess: Array | None = None,
    ) -> None:
        self._hamiltonian, self._slowest = hamiltonian, min(rates)
        self._kernels = list(zip(rates, orders or [1] * len(rates), strict=True))
        self._excess = excess
        self._ellipse = _enclosing(hamiltonian.radius, excess, min(rates))
        self._is_real = hamiltonian.is_real and excess is None
        self._landed: dict[State, Array] = {}
        self._squares: dict[Any, Squares] = {}
        self._factors: dict[Any, Array] = {}
        self._full_factors: dict[bool, list[Array]] = {}

    @classmethod
    def of(cls, generator: Generator, shift: float, powers: int) -> "Series":
        """The series of ``R₀, …, R₀^powers`` at the Laplace variable ``shift``."""
        floor, excess = generator.uneven_rates
        return cls(
            generator.hamiltonian,
            [(floor + shift) / generator.speed] * powers,
            range(1, powers + 1),
            excess / generator.speed if excess.any() else None,
        )

    def degree(self, tolerance: float, rate: float | None = None) -> int:
        """The number of terms that reach ``tolerance``, by default for the least rate.

        The terms fall geometrically, the faster the farther the kernel's pole lies
        outside the ellipse.
        """
        depth, radius = -self._ellipse.center.imag, self._ellipse.imag_radius
        return self._terms((rate or self._slowest) + 2 * depth - radius, tolerance)

    def distance(self, tolerance: float) -> int:
        """The steps between two nodes, beyond which their kets do not interfere.

        They meet only in products of two terms whose degrees add up to their distance,
        and of those, the ones that share the gap to the pole equally are the largest.
        """
        return self._terms(self._slowest / 2 - self._ellipse.center.imag, tolerance)

    def _terms(self, pole: float, tolerance: float) -> int:
        height = pole / (2 * self._ellipse.scale)
        decay = math.log(height + math.sqrt(max(height**2 + self._ellipse.skew, 0)))
        return math.ceil(-math.log(tolerance) / max(decay, 1e-12)) + 1

    def cost(
        self, count: int, tolerance: float = LANDING_ERROR, *, real: bool = True
    ) -> Cost:
        """The time and memory for ``count`` kets, without the memory of the results.

        ``real`` says that all those kets are real.
        """
        size, entries = self._hamiltonian.size, self._hamiltonian.centered.nnz
        degree, real = self.degree(tolerance), real and self._is_real
        kind, seconds = Squares, self._plain_seconds(count, degree, real) / 2
        if self._compiles(count, degree, real, may_compile):
            kind = CompiledSquares
            term = (entries + 6.0 * size) * min(1 + size / _CACHED_NODES, 3)
            seconds = SECONDS["fused"] * count * degree * (term + size * degree / 10)
            seconds *= (1 if real else 2.5) / (
                2 if _is_single(degree, tolerance) else 1
            )
        return Cost(
            seconds + SECONDS["eigh"] * (degree + 3000.0) * degree**2,
            kind.bytes(size, degree, count, real)
            + (60.0 if real else 200.0) * (entries + size)
            + 200.0 * degree**2,
        )

    def _plain_seconds(self, count: int, degree: int, real: bool) -> float:
        size, entries = self._hamiltonian.size, self._hamiltonian.matrix.nnz
        term = product_seconds(entries, size) + SECONDS["dense"] * size * degree
        return count * degree * term * (1 if real else 3)

    def _compiles(
        self, count: int, degree: int, real: bool, decide: Callable[[float], bool]
    ) -> bool:
        size = self._hamiltonian.size
        # No loop of ours beats BLAS on a matrix that is nearly full.
        suits = count >= _FEWEST_COMPILED and self._hamiltonian.matrix.nnz < size**2 / 4
        suits = suits and fits(1.5 * CompiledSquares.bytes(size, degree, count, real))
        return decide(self._plain_seconds(count, degree, real) if suits else 0.0)

    def _loops(self, count: int, real: bool) -> Squares:
        """The loops, plain or compiled, that are quicker for ``count`` kets."""
        compiles = self._compiles(count, self.degree(LANDING_ERROR), real, use_compiled)
        if (compiles, real) not in self._squares:
            operator = self._hamiltonian.centered
            if self._excess is not None:
                loss = -0.5j * self._excess - self._ellipse.center
                operator = operator + diagonal_matrix(loss)
            self._squares[compiles, real] = (CompiledSquares if compiles else Squares)(
                operator / self._ellipse.scale, self._ellipse, real
            )
        return self._squares[compiles, real]

    def _all_factors(self, real: bool) -> list[Array]:
        if real not in self._full_factors:
            found = [
                self._factor(*kernel, real, LANDING_ERROR) for kernel in self._kernels
            ]
            self._full_factors[real] = found
        return self._full_factors[real]

    def _factor(self, rate: float, order: int, real: bool, tolerance: float) -> Array:
        """The Chebyshev coefficients of the polynomials f_a, (rank, degree)."""
        degree, ellipse = self.degree(tolerance, rate), self._ellipse
        z = ellipse.points(scipy.fft.next_fast_len(2 * degree + 4)) - ellipse.center
        total = rate - 2 * ellipse.center.imag
        gaps, reach = 1j * (z[:, None] - z.conj()) / total, ellipse.scale / total
        # Between frequent jumps H moves little, but may be the only exit from a trap.
        # To keep that accurate, the terms of orders 0 and 1 in H are split off exactly,
        # and the constant is scaled to the size of the rest.
        short = reach < 0.1
        rest = (1 + gaps) ** -order - 1
        if short:
            rest = gaps**2 / (1 + gaps) ** order * (1 if order == 1 else 3 + 2 * gaps)
        half = scipy.fft.fft(rest, axis=0, norm="forward")
        coefficients = scipy.fft.ifft(half[:degree], axis=1)[:, :degree]
        coefficients[0, 0] += 1
        coefficients[1, 0] -= short * 1j * order * reach
        coefficients[0, 1] += short * 1j * order * reach
        # Terms of equal parity are coupled by real numbers, the others by imaginary.
        is_odd = np.add.outer(np.arange(degree), np.arange(degree)) % 2 == 1
        coefficients.real[is_odd] = coefficients.imag[~is_odd] = 0
        scales = np.r_[min(1.0, reach), np.ones(degree - 1)]
        coefficients *= np.outer(scales, scales) * (rate / total) ** order
        return (
            _cholesky(coefficients.real if real else coefficients, tolerance) / scales
        )

    @functools.cached_property
    def matrices(self) -> Array:
        """All landings of nodes, (kernels, N, N): column b is ``diag F(|b⟩⟨b|)``."""
        size, real = self._hamiltonian.size, self._is_real
        nodes = sp.eye_array(size, format="csc")
        return self._loops(size, real).columns(self._all_factors(real), nodes)

    def matrix(self, tolerance: float) -> Array:
        """The first of :attr:`matrices`, (N, N), to the given ``tolerance``."""
        size, real = self._hamiltonian.size, self._is_real
        factor = self._factor(*self._kernels[0], real, tolerance)
        nodes = sp.eye_array(size, format="csc")
        return self._loops(size, real).columns([factor], nodes)[0]

    def landings(self, state: State) -> Array:
        """``diag F(state)`` for each kernel, (kernels, N). The result is cached."""
        if state not in self._landed:
            real, kets = self._is_real and state.is_real, state.factor
            if kets is None:
                amplitudes = np.sqrt(state.populations)
                kets = sp.diags_array(amplitudes, format="csc")[:, state.support]
            self._landed[state] = self._loops(state.rank, real).summed(
                self._all_factors(real), kets, np.ones(state.rank)
            )
        return self._landed[state]

    def summing(
        self, power: int, tolerance: float, count: int, *, single: bool
    ) -> Callable[[Any, Array], Array]:
        """The map from real kets v, (N, k), and weights w, (k,), to their landing.

        That is ``Σ w diag F^power(|v⟩⟨v|)``, (1, N). The map can be pickled, and
        its loops are chosen for ``count`` kets in all. With ``single``, it uses single
        precision where the ``tolerance`` allows.
        """
        if (key := (power, tolerance)) not in self._factors:
            kernel = self._kernels[power - 1]
            self._factors[key] = self._factor(*kernel, self._is_real, tolerance)
        return functools.partial(
            self._loops(count, self._is_real).summed,
            [self._factors[key]],
            single=single and _is_single(self.degree(tolerance), tolerance),
        )


def obstacle(generator: Generator, shift: float) -> str:
    """Why the series does not apply to this generator; empty if it does."""
    if not generator.is_nodewise:
        return "needs jumps of the form |φ⟩⟨n|, and targets that are nodes"
    if not generator.uneven_rates[0] + shift:
        return "needs jumps on every node, and on some these rates are both 0"
    return ""


def _is_single(degree: int, tolerance: float) -> bool:
    return tolerance >= _SINGLE_ROUNDING * degree


def _enclosing(radius: float, excess: Array | None, rate: float) -> Ellipse:
    """An ellipse around the numerical range that keeps clear of the kernel's pole."""
    if excess is None:
        return Ellipse(0.0, radius, 0.0)
    depth = excess.max() / 4
    margin = min(rate / 8, max(radius, depth))
    height = depth + margin
    width = max(radius * height / math.sqrt(margin * (depth + height)), height)
    return Ellipse(-1j * depth, width, height)


def _cholesky(matrix: Array, tolerance: float) -> Array:
    """A factor f, (rank, n), with ``fᵀ f̄ ≈ matrix``, by pivoted Cholesky."""
    size, unit = len(matrix), matrix.diagonal().real.max()
    (pivoted,) = scipy.linalg.get_lapack_funcs(["pstrf"], [matrix])
    upper, order, rank, _ = pivoted(matrix / unit, tol=max(tolerance / size, EPS / 4))
    upper = np.triu(upper[:rank]).conj()
    # No entry of a row exceeds its pivot, which thus bounds what leaving one out does.
    upper[np.abs(upper * upper.diagonal()[:, None]) < 3 * tolerance / size**2] = 0
    return math.sqrt(unit) * upper[:, np.argsort(order)]
