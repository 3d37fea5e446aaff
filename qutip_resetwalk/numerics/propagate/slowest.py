"""The slowest traceless modes ``L x = λ x``, without forming the Liouvillian.

They are the modes that ``exp(τ L)`` damps least (:mod:`..linalg.leading`). Two kinds of
walk need less. Without jumps, the modes are ``|j⟩⟨k|`` for the eigenstates of H.
Without H, the populations have a rate matrix of their own, and coherences only fade.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..core.generator import Generator
from ..core.indefinite import OBSTACLE, Indefinite
from ..core.recycling import Recycling
from ..errors import ConvergenceError
from ..kernels.commutator import commutator
from ..limits import require_memory
from ..linalg.arrays import (
    EPS,
    Array,
    Matrix,
    Sparse,
    add_scaled,
    diagonal_matrix,
    unpack,
)
from ..linalg.chain_modes import leading_of_chain
from ..linalg.ellipse import Ellipse
from ..linalg.factors import sparse_lu
from ..linalg.leading import Eigenpairs, Filter, leading_eigenpairs, workspace
from ..linalg.reversible import reversible
from ..linalg.threads import borrowed_threads
from .entries import Entries
from .polynomial import terms_for
from .representations import Packed

# Over the time τ, the fastest decay that L can have is exp(−_DEPTH).
_DEPTH = 8.0
# Sharper filters take this many steps of τ, as long as that is fewer than _MOST_TERMS.
_STEPS, _MOST_TERMS = (1, 4, 16, 64, 256), 100_000
_USUAL_TERMS, _LAZY_STEPS = 3000, 8
# With fewer nodes than this at each distance from one of them, an LU is cheap.
_WIDEST_FRONT = 500
# A Liouvillian of less memory than this is quicker to apply as one sparse matrix.
_ASSEMBLED_BYTES = 1e7


@dataclass(frozen=True)
class Traceless:
    """Eigenvalues (k,), slowest first, with their errors and their (N, N) matrices.

    ``tr(left[m]† right[n]) = δ_mn``. The left ones lack a multiple of the identity,
    which no traceless matrix can see. ``defect`` is that of :class:`Eigenpairs`.
    """

    values: Array
    errors: Array
    right: list[Matrix]
    left: list[Matrix]
    method: str
    defect: float = 0.0

    def first(self, count: int) -> "Traceless":
        """The slowest ``count`` of them."""
        values = self.values
        order = np.lexsort((values.imag, abs(values.imag), -values.real))[:count]
        right, left = ([side[n] for n in order] for side in (self.right, self.left))
        errors = self.errors[order]
        return Traceless(values[order], errors, right, left, self.method, self.defect)


def is_most_of(count: int, length: int) -> bool:
    """Whether so many modes of ``length`` take as much work as all of them."""
    return 4 * count + 16 > length


def slowest_modes(generator: Generator, count: int, *, populations: bool) -> Traceless:
    """That many modes; with ``populations``, those of a classical rate matrix."""
    size, states = generator.size, generator.recycling.states
    is_split = generator.is_classical and all(s.factor is None for s in states)
    is_split = is_split and not is_most_of(count, size)
    length = size if populations or is_split else size**2
    instead = "Use a smaller k" if count > 1 else "Use stationary(walk)"
    if generator.is_classical and length > size:
        instead = "Use populations=True"
    if isinstance(generator, Indefinite):
        raise ConvergenceError(f"the search for a few of them {OBSTACLE}")
    if is_most_of(count, length):
        raise ConvergenceError("too many of them are needed")
    require_memory(
        8.0 * length * workspace(count), f"Finding slow modes on {size} nodes", instead
    )
    if populations:
        return _of_rates(generator, count)
    if is_split:
        found = _of_rates(generator, count)
        return _with_coherences(found, generator.node_rates, count)
    if not generator.recycles:
        return _of_levels(generator, count)
    kind = _Assembled if generator.assembled_bytes < _ASSEMBLED_BYTES else _MatrixFree
    forward, backward = kind(generator, adjoint=False), kind(generator, adjoint=True)
    with borrowed_threads():
        pairs = leading_eigenpairs(forward, backward, count)
    return _as_matrices(pairs, forward.matrix)


def _of_rates(generator: Generator, count: int) -> Traceless:
    """The modes of the populations of a classical walk."""
    recycling, size = generator.recycling, generator.size
    hops = recycling.hops - diagonal_matrix(recycling.hops.diagonal())
    taken, given = recycling.rates[size:], recycling.populations
    matrix = hops - diagonal_matrix(hops.sum(axis=0) + taken.sum(axis=0))
    radius = float(-matrix.diagonal().min()) or generator.scale
    with borrowed_threads():
        if not taken.nnz and (chain := reversible(hops)) is not None:
            found = leading_of_chain(matrix, chain, partial(_RealRates, radius), count)
        else:
            even = np.full(size, size**-0.5)
            forward = _Rates(radius, matrix, even, given, taken)
            backward = _Rates(radius, matrix.T, even, taken.T, given.T)
            found = leading_eigenpairs(forward, backward, count)
    return _as_matrices(found, diagonal_matrix)


def _as_matrices(found: Eigenpairs, matrix: Callable[[Array], Matrix]) -> Traceless:
    right, left = (list(map(matrix, side)) for side in (found.right, found.left))
    modes = Traceless(found.values, found.errors, right, left, "arnoldi", found.defect)
    return modes.first(len(right))


def _with_coherences(found: Traceless, rates: Array, count: int) -> Traceless:
    """Merge in the coherences ``|a⟩⟨b|``, which fade at ``(Γ_a + Γ_b) / 2``."""
    size, quiet = len(rates), np.argsort(rates, kind="stable")[: count + 1].tolist()
    pairs = sorted(permutations(quiet, 2), key=lambda ab: rates[ab[0]] + rates[ab[1]])
    pairs = pairs[:count]
    values = np.array([-(rates[a] + rates[b]) / 2 for a, b in pairs])
    units: list[Matrix] = [
        sp.csr_array(([1.0], ([a], [b])), (size, size)) for a, b in pairs
    ]
    return Traceless(
        np.r_[found.values, values],
        np.r_[found.errors, -EPS * values],
        found.right + units,
        found.left + units,
        found.method,
        found.defect,
    ).first(count)


def _of_levels(generator: Generator, count: int) -> Traceless:
    """Nothing decays, so the modes come by their frequency."""
    levels, vectors = generator.hamiltonian.eigenbasis
    values = -1j * generator.speed * np.subtract.outer(levels, levels).ravel()
    order = np.lexsort((values.imag, abs(values.imag)))[1 : count + 1]  # Not |0⟩⟨0|.
    modes = transitions(vectors, order)
    errors = np.full(count, 4 * EPS * generator.frequency) * (values[order] != 0)
    return Traceless(values[order], errors, modes, modes, "eigenbasis")


def transitions(vectors: Array, pairs: Array) -> list[Matrix]:
    """Orthonormal traceless ``|j⟩⟨k|`` of the columns, for ``pairs`` N j + k > 0."""
    modes: list[Matrix] = []
    for j, k in zip(*np.divmod(pairs, len(vectors)), strict=True):
        mode = np.outer(vectors[:, j], vectors[:, k].conj())
        if j == k:  # Less the mean of the levels below: traceless, and orthogonal.
            below = vectors[:, :j] @ vectors[:, :j].conj().T
            mode = (j * mode - below) / math.sqrt(j * (j + 1))
        modes.append(mode)
    return modes


class _Flow(ABC):
    """L or L† on flat real vectors, with an ellipse around its spectrum."""

    excluded: Array
    ellipse: Ellipse
    scale: float

    @abstractmethod
    def term(self, x: Array, previous: Array, weight: float) -> None:
        """Overwrite ``previous`` with ``(L − center) x / scale − weight previous``."""

    def apply(self, x: Array) -> Array:
        """``L x``."""
        image = np.zeros(len(x))
        self.term(np.ascontiguousarray(x), image, 0.0)
        return self.ellipse.scale * image + self.ellipse.center.real * x

    def filters(self) -> Iterator[Filter]:
        """``exp(t L)`` for ever longer times."""
        ellipse = self.ellipse
        if not (fastest_decay := ellipse.real_radius - ellipse.center.real):
            return  # Jumps that do nothing: no time tells the modes apart.
        time = _DEPTH / fastest_decay
        samples = 2 * terms_for(2 * ellipse.scale * time) + 16
        if samples > 4 * _MOST_TERMS:
            return
        values = np.exp(time * ellipse.points(samples))
        series = scipy.fft.fft(values, norm="forward")[: samples // 2].real
        series = series[: np.flatnonzero(abs(series) > 1e-11)[-1] + 1]
        for steps in _STEPS:
            if steps * len(series) <= _MOST_TERMS:
                yield self._exponential(series, time, steps)

    def _exponential(self, series: Array, time: float, steps: int) -> Filter:
        def apply(x: Array) -> Array:
            for _ in range(steps):
                term, other, x = x.copy(), np.zeros(len(x)), series[0] * x
                for index, share in enumerate(series[1:]):
                    self.term(term, other, self.ellipse.skew * (2 if index == 1 else 1))
                    term, other = other, term
                    add_scaled(x, share, term)
                # Rounding leaves a trace, which would outlast all else.
                add_scaled(x, -float(self.excluded @ x), self.excluded)
            return x

        return Filter(apply, lambda values: np.exp(steps * time * values.real))


class _Matrices(_Flow):
    """On packed matrices ``Re ρ + Im ρ``."""

    def __init__(self, generator: Generator, *, adjoint: bool) -> None:
        self._size = size = generator.size
        self._form = form = Packed(generator, Entries.populations(size), math.inf)
        self.ellipse, self.scale = form.ellipse, form.bandwidth
        self.excluded = np.eye(size).ravel() / math.sqrt(size)

    def matrix(self, x: Array) -> Matrix:
        """The matrix that a complex combination of such vectors stands for."""
        return unpack(x.reshape(self._size, self._size))


class _Assembled(_Matrices):
    """By one sparse product."""

    def __init__(self, generator: Generator, *, adjoint: bool) -> None:
        super().__init__(generator, adjoint=adjoint)
        centered = self._form.normalised
        self._centered = sp.csr_array(centered.T if adjoint else centered)

    def term(self, x: Array, previous: Array, weight: float) -> None:
        previous *= -weight
        previous += self._centered @ x


class _MatrixFree(_Matrices):
    """By products with H and with the jump operators."""

    def __init__(self, generator: Generator, *, adjoint: bool) -> None:
        super().__init__(generator, adjoint=adjoint)
        size = generator.size
        center = diagonal_matrix(np.full(size, 0.5j * self.ellipse.center))
        effective = (generator.effective - center) / self.ellipse.scale
        self._no_jump = commutator(
            sp.csr_array(-effective.conj().T if adjoint else effective), _USUAL_TERMS
        )
        # Hops touch only the diagonal, so they are kept apart from the other jumps.
        recycling = generator.recycling
        hops = recycling.hops / self.ellipse.scale
        self._hops = sp.csr_array(hops.T if adjoint else hops)
        to_states = sp.vstack([0 * hops, recycling.rates[size:]], format="csr")
        others = replace(generator, recycling=Recycling(to_states, recycling.states))
        self._others = None
        if others.recycles:
            self._others = others.jumps.adjoint() if adjoint else others.jumps

    def term(self, x: Array, previous: Array, weight: float) -> None:
        size = self._size
        square = x.reshape(size, size)
        self._no_jump.advance(square, previous.reshape(size, size), weight)
        previous[:: size + 1] += self._hops @ x[:: size + 1]
        if self._others is not None:
            add_scaled(previous, 1 / self.ellipse.scale, self._others.apply(square))


class _Rates(_Flow):
    """On populations: ``matrix + given @ taken``, with rates out of at most ``radius``.

    The second term holds the resets to mixtures, which are of low rank but not sparse.
    """

    def __init__(
        self,
        radius: float,
        matrix: Sparse,
        excluded: Array,
        given: Sparse,
        taken: Sparse,
    ) -> None:
        self.ellipse = Ellipse(-radius, radius, radius)  # Gershgorin's disc.
        self.excluded, self.scale = excluded, 2 * radius
        centered = matrix + diagonal_matrix(np.full(len(excluded), radius))
        self._centered = sp.csr_array(centered / radius)
        self._taken, self._given = sp.csr_array(taken / radius), sp.csr_array(given)

    def term(self, x: Array, previous: Array, weight: float) -> None:
        previous *= -weight
        previous += self._centered @ x
        if self._taken.nnz:
            previous += self._given @ (self._taken @ x)


class _RealRates:
    """A ``matrix`` of rates in detailed balance, or its symmetric form."""

    def __init__(self, radius: float, matrix: Sparse, excluded: Array) -> None:
        self._matrix, self.excluded, self.scale = matrix, excluded, 2 * radius

    def apply(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x)

    def filters(self) -> Iterator[Filter]:
        """Real eigenvalues are in order under simpler filters than the exponential.

        A lattice relaxes slowly, but has sparse factors. In a small world it is the
        other way round.
        """
        steps = csgraph.dijkstra(abs(self._matrix), indices=0, unweighted=True)
        if len(steps) > _WIDEST_FRONT * (steps[np.isfinite(steps)].max() + 1):
            yield self._lazy_steps()
        yield self._inverse()
        yield self._lazy_steps()

    def _lazy_steps(self) -> Filter:
        """``(1 + L / c)^m``, with c so large that no eigenvalue changes its sign."""
        size, rate = len(self.excluded), 1.25 * self.scale
        step = sp.csr_array(diagonal_matrix(np.ones(size)) + self._matrix / rate)

        def apply(x: Array) -> Array:
            for _ in range(_LAZY_STEPS):
                x = step @ x
            return x

        return Filter(
            apply, lambda values: abs(1 + values / rate) ** _LAZY_STEPS, restarts=1000
        )

    def _inverse(self) -> Filter:
        """``(s − L)⁻¹``, with s about the gap of a chain of that many nodes."""
        size = len(self.excluded)
        shift = self.scale / size**2
        factors = sparse_lu(
            sp.csr_array(diagonal_matrix(np.full(size, shift)) - self._matrix),
            f"Finding slow modes on {size} nodes",
            "Use evolve(walk, tlist) to follow the relaxation",
        )
        return Filter(factors.solve, lambda values: 1 / abs(shift - values))
