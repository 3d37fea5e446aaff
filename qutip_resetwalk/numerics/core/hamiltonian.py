"""The Hamiltonian before it is scaled by 1 − ε, with what walks on it can share.

That is an interval around its spectrum, its eigenbasis ``H = V diag(E) V†``, and the
modes of the last H_eff.
"""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, Array, Sparse, diagonal_matrix, squared
from ..linalg.entrywise import column_sums, compressed, dense_if_small, off_diagonal
from ..routes import dense_seconds


class Hamiltonian:
    """A Hermitian matrix, built on first use, that caches its eigenbasis."""

    def __init__(
        self, build: Callable[[], Sparse], bounds: tuple[float, float] | None = None
    ) -> None:
        self._build = build
        self._known_bounds = bounds

    def __getstate__(self) -> dict[str, Any]:
        return {"_build": self._build, "_known_bounds": self._known_bounds}

    @cached_property
    def modes(self) -> dict[Any, Any]:
        """The modes of the last ``H_eff``, which walks at other reset rates share."""
        return {}

    @cached_property
    def matrix(self) -> Sparse:
        """The matrix, real wherever it can be."""
        return self._build()

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.matrix.shape[0])

    @property
    def is_real(self) -> bool:
        """Whether every entry is real."""
        return not np.iscomplexobj(self.matrix.data)

    @cached_property
    def is_trivial(self) -> bool:
        """Whether it is known to be a multiple of 1, under which nothing moves."""
        if self._known_bounds is not None:
            return self._known_bounds[0] == self._known_bounds[1]
        levels = self.matrix.diagonal()
        is_diagonal = np.count_nonzero(self.matrix.data) == np.count_nonzero(levels)
        return bool(is_diagonal and (levels == levels[0]).all())

    @cached_property
    def conjugate(self) -> "Hamiltonian":
        """The complex conjugate, which shares an eigenbasis that is already known."""
        other = Hamiltonian(self.matrix.conj, self.bounds)
        if "eigenbasis" in self.__dict__:
            other.eigenbasis = self.eigenbasis[0], self.eigenbasis[1].conj()
        return other

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """An interval that is certain to hold the spectrum."""
        if self._known_bounds is not None:
            return self._known_bounds
        return _gershgorin(self.matrix)

    @property
    def center(self) -> float:
        """The middle of :attr:`bounds`."""
        return (self.bounds[0] + self.bounds[1]) / 2

    @property
    def radius(self) -> float:
        """Half the width of :attr:`bounds`."""
        return (self.bounds[1] - self.bounds[0]) / 2

    @cached_property
    def centered(self) -> Sparse:
        """The matrix less its :attr:`center`, which no observable can tell from it."""
        center = diagonal_matrix(np.full(self.size, self.center))
        return compressed(dense_if_small(self.matrix) - dense_if_small(center))

    @cached_property
    def energy_spreads(self) -> Array:
        """The standard deviation of the energy of a walker on each node."""
        return np.sqrt(
            column_sums(off_diagonal(self.matrix, squared(self.matrix.data)))
        )

    @property
    def resolution(self) -> float:
        """The splitting below which rounding cannot tell two levels apart."""
        return 128 * EPS * self.radius

    @cached_property
    def eigenbasis(self) -> tuple[Array, Array]:
        """Levels of :attr:`centered`, degenerate ones exactly equal, and vectors."""
        centered = self.matrix.toarray(order="F")
        centered.flat[:: self.size + 1] -= self.center
        levels, vectors = scipy.linalg.eigh(
            centered,
            driver="evd",
            overwrite_a=True,
            check_finite=False,
        )
        group = np.cumsum(np.diff(levels, prepend=levels[0]) > self.resolution)
        means = np.bincount(group, levels) / np.bincount(group)
        return means[group], np.ascontiguousarray(vectors)

    @property
    def eigenbasis_seconds(self) -> float:
        """Rough time still to pay for :attr:`eigenbasis`."""
        if "eigenbasis" in self.__dict__:
            return 0.0
        return dense_seconds(self.size, "eigh", real=self.is_real)

    def warn_if_unresolved(self, duration: float) -> float:
        """The error that rounding of the levels leaves in a mean over ``duration``.

        Two levels dephase by their rounding for that long, or until their splitting
        averages the coherence away. Where the error shows, this also warns.
        """
        splittings = np.diff(self.eigenbasis[0])
        entries = self.matrix.tocoo()
        couplings = np.abs(entries.data[entries.row != entries.col])
        # Equal levels are put down to symmetry, unless weak couplings could split them.
        if couplings[couplings > 0].min(initial=np.inf) > 1e-5 * self.radius:
            splittings = splittings[splittings > 0]
        closest = max(splittings.min(initial=np.inf), EPS * self.radius)
        error = float(EPS * self.radius * min(duration, 1 / closest))
        if error > 1e-8:
            warnings.warn(
                f"two levels of the Hamiltonian are only {closest:.1e} apart, which "
                f"rounding can hardly resolve: the result may be off by {error:.0e}",
                RuntimeWarning,
                stacklevel=2,
            )
        return error


def _gershgorin(matrix: Sparse) -> tuple[float, float]:
    """Gershgorin's bounds, tightened by rescaling with a few power iterations."""
    levels, couplings = matrix.diagonal().real, off_diagonal(matrix, abs(matrix.data))
    if not couplings.nnz:
        return float(levels.min()), float(levels.max())
    # The two rows are for the top of the spectrum of −H, and for that of H.
    diagonals, coupling = np.array([-levels, levels]), dense_if_small(couplings)
    lift = diagonals - diagonals.min(axis=1, keepdims=True) + couplings.data.max()
    tops, weights = [], np.ones(diagonals.shape)
    for _ in range(8):
        spread = np.array([coupling @ weights[0], coupling @ weights[1]])
        tops.append((diagonals + spread / weights).max(axis=1))
        weights = lift * weights + spread
        weights = np.maximum(weights / weights.max(axis=1, keepdims=True), 1e-200)
    low, high = np.min(tops, axis=0).tolist()
    return -low, high
