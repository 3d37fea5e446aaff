"""Dark states: the eigenstates of H that no decay and no detector sees.

    H |d⟩ = E |d⟩        S |d⟩ = 0        Γ = g + S†S

Such a state only turns its phase, and decays at the rate g that all states have. Within
a degenerate level, they are the null space of S.
"""

import numpy as np

from ..linalg.arrays import EPS, Array, Sparse, diagonal_matrix, multiply, zero_matrix
from ..linalg.entrywise import stacked
from ..tolerances import NEVER_DARK
from .generator import Generator


def uneven_decay(generator: Generator) -> tuple[float, Sparse]:
    """The rate g that all states have, and a matrix S with ``Γ = g + S†S``."""
    low, high = generator.decay_bounds
    if low == high:
        return high, zero_matrix(0, generator.size)
    floor, excess = generator.uneven_rates
    rows = [diagonal_matrix(np.sqrt(excess)), *generator.operators]
    return floor, stacked(rows + [generator.sink] * (generator.sink is not None))


def levels_of(generator: Generator) -> tuple[Array, Array]:
    """The levels and eigenstates of the scaled H."""
    if not generator.frequency:
        return np.zeros(generator.size), np.eye(generator.size)
    levels, vectors = generator.hamiltonian.eigenbasis
    return generator.speed * levels, vectors


def split_dark(
    generator: Generator, seen: Sparse, period: float = 0.0
) -> tuple[Array, Array, int]:
    """The levels and eigenstates of H, the bright ones first, and how many those are.

    A state is dark if the matrix ``seen``, (m, N), takes it to 0.
    Probes with a ``period`` cannot tell levels apart that differ by ``2π / period``.
    """
    energies, vectors = levels_of(generator)
    if not seen.shape[0]:
        return energies, vectors, 0
    distinct, level = np.unique(energies, return_inverse=True)
    spacing = np.diff(distinct, prepend=-np.inf, append=np.inf)
    # An eigenvector is known only to the rounding of H over the gap to its neighbours.
    reach = generator.frequency / 2 / np.minimum(spacing[:-1], spacing[1:])
    blur = np.minimum(16 * EPS * (1 + reach), NEVER_DARK)[level]
    if period:  # Group the levels by their phase, around the circle.
        phases = np.mod(energies * period, 2 * np.pi)
        order = np.argsort(phases)
        apart = np.diff(phases[order], append=phases[order[0]] + 2 * np.pi)
        ends = apart > 16 * EPS * (1 + 4 * generator.frequency * period)
        level[order] = (np.cumsum(ends) - ends) % max(ends.sum(), 1)
    # Darkness is a matter of zeros, so a weak decay counts as much as a strong one.
    unit = diagonal_matrix(1 / abs(seen).max(axis=1).toarray().ravel()) @ seen
    overlaps = multiply(unit, vectors)
    is_bright = np.linalg.norm(overlaps, axis=0) > blur
    vectors = vectors.astype(overlaps.dtype)
    # Turn each degenerate level so that the null space of ``seen`` comes last.
    for label in np.flatnonzero(np.bincount(level) > 1):
        members = np.flatnonzero(level == label)
        block = overlaps[:, members]
        _, sizes, directions = np.linalg.svd(block, len(block) < len(members))
        vectors[:, members] = vectors[:, members] @ directions.conj().T
        is_bright[members] = np.arange(len(members)) < sum(sizes > blur[members].max())
    order = np.argsort(~is_bright, kind="stable")
    return energies[order], vectors[:, order], int(is_bright.sum())
