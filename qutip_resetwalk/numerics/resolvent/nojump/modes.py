"""The modes of ``H_eff = H − i Γ / 2``, with the dark ones told apart by structure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ...core.dark import levels_of, split_dark, uneven_decay
from ...core.generator import Generator
from ...linalg.arrays import Array, Sparse, multiply, squared


@dataclass(frozen=True, eq=False)
class NoJumpModes:
    """``H_eff = right @ (diag(energies − i decays / 2) + triangle) @ left†``.

    ``decays`` leave out the rate that all states have. The modes from ``bright`` on are
    dark: orthonormal eigenstates of H, at right angles to the others, with no decay.
    """

    energies: Array
    decays: Array
    right: Array
    left: Array
    bright: int
    triangle: Array | None = None

    @cached_property
    def condition(self) -> float:
        """How far from normal the worst mode is: 1 for orthonormal ones."""
        if not self.bright:
            return 1.0
        return float(np.nan_to_num(np.linalg.norm(self.left, axis=0), nan=np.inf).max())

    def transposed(self) -> "NoJumpModes":
        """Those of the transpose of H_eff, in which left and right change places."""
        # Reversing the bright modes keeps a triangle above the diagonal.
        order = np.r_[np.arange(self.bright)[::-1], self.bright : len(self.energies)]
        lengths = np.linalg.norm(self.left, axis=0)
        return NoJumpModes(
            self.energies[order],
            self.decays[order],
            (self.left.conj() / lengths)[:, order],
            (self.right.conj() * lengths)[:, order],
            self.bright,
            None if self.triangle is None else self.triangle.T[np.ix_(order, order)],
        )


def modes_of(generator: Generator, *, schur: bool = False) -> NoJumpModes:
    """The eigenmodes, or the Schur form. The last are kept with the Hamiltonian."""
    seen = uneven_decay(generator)[1]
    if not seen.shape[0]:
        energies, vectors = levels_of(generator)
        return NoJumpModes(energies, np.zeros(len(energies)), vectors, vectors, 0)
    key = (
        generator.speed,
        seen.data.tobytes(),
        seen.indices.tobytes(),
        seen.indptr.tobytes(),
    )
    kept = generator.hamiltonian.modes
    if (key, schur) not in kept:
        if not any(other == key for other, _ in kept):
            kept.clear()
        kept[key, schur] = _decompose(generator, seen, schur)
    return kept[key, schur]


def _decompose(generator: Generator, seen: Sparse, schur: bool) -> NoJumpModes:
    energies, vectors, count = split_dark(generator, seen)
    basis, coherent = vectors[:, :count], np.diag(energies[:count])
    if count == generator.size and abs(seen).max() ** 2 > generator.frequency > 0:
        # In the basis of the larger term, its rounding does not drown the smaller.
        basis = np.eye(count)
        coherent = generator.speed * generator.hamiltonian.centered.toarray()
    amplitudes = multiply(seen, basis)
    matrix = (coherent - 0.5j * (amplitudes.conj().T @ amplitudes)) / generator.scale
    triangle = None
    if schur:
        upper, right = scipy.linalg.schur(matrix, "complex", overwrite_a=True)
        values, left = upper.diagonal(), right
        triangle = np.pad(
            np.triu(upper, 1) * generator.scale, (0, len(vectors) - count)
        )
    else:
        values, right = scipy.linalg.eig(matrix, overwrite_a=True, check_finite=False)
        try:
            left = np.linalg.inv(right).conj().T
        except np.linalg.LinAlgError:
            left = np.full_like(right, np.nan)
    # From the eigenvalue, a slow decay has few digits; as a sum of squares, it has all.
    decays = np.zeros(len(vectors))
    decays[:count] = squared(multiply(amplitudes, right)).sum(axis=0)
    right, left = (
        np.hstack([multiply(basis, part), vectors[:, count:]]) for part in (right, left)
    )
    energies = np.r_[values.real * generator.scale, energies[count:]]
    return NoJumpModes(energies, decays, right, left, count, triangle)
