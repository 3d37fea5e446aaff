"""The modes ``Φ r = λ r`` of a step that last longest: those of greatest modulus.

All modes but one stationary state are traceless, and on those a reset to one state is
only the factor ``1 − q``. The powers of Φ are the filters of :mod:`..linalg.leading`.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from ..core.generator import Generator
from ..core.process import Process
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import (
    EPS,
    Array,
    LinearMap,
    Matrix,
    Sparse,
    diagonal_matrix,
    unpack,
)
from ..linalg.chain_modes import leading_of_chain
from ..linalg.leading import Eigenpairs, Filter, leading_eigenpairs, workspace
from ..linalg.reversible import reversible
from ..tolerances import DECAY_RATE_ERROR, STEP_EIGENVALUE_ERROR
from .slowest import Traceless, is_most_of, transitions

_POWERS = (4, 16, 64, 256, 1024)


def by_modulus(values: Array) -> Array:
    """The order of eigenvalues: 1 first, then by falling modulus and rising angle."""
    angles, sizes = np.angle(values).round(10), np.abs(values).round(12)
    return np.lexsort((angles, np.abs(angles), -sizes, values != 1))


def gap_of(changes: Array, errors: Array | float) -> float:
    """``1 − |λ|`` for the largest λ that is not 1; 0 where that does not decay.

    It takes the ``changes`` λ − 1, which keep their digits where λ rounds to 1.
    """
    decay = -(2 * changes.real + np.abs(changes) ** 2) / (1 + np.abs(1 + changes))
    decay = (decay * (decay > errors))[changes != 0]
    return float(decay.min()) + 0.0 if len(decay) else 0.0


def lasting_modes(
    process: Process, count: int, stationary: Callable[[int], int], *, populations: bool
) -> tuple[Traceless, float]:
    """That many traceless modes of Φ, and the gap; ``process`` has ``L = Φ − 1``.

    ``stationary(n)`` is how many modes are so, where n eigenvalues seem to be 1.
    """
    reset_chance, _, generator = process.renewal
    size, states = generator.size, generator.recycling.states
    # A classical step takes each coherence to 0, so the populations lead.
    is_diagonal = generator.is_classical and all(s.factor is None for s in states)
    is_diagonal |= populations
    low, high = generator.decay_bounds
    has_one_jump = len(generator.operators) == 1 and not generator.recycling.rates.nnz
    length, wanted = size ** (1 if is_diagonal else 2), max(count, 1)
    while True:
        if is_most_of(wanted, length):
            raise ConvergenceError("too many of them are needed")
        need, job = 8.0 * length * workspace(wanted), f"Finding modes on {size} states"
        require_memory(need, job, "Use a smaller k, or stationary(walk)")
        if has_one_jump and low == high:
            modes = _of_unitary(generator.operators[0], 1 - reset_chance, count)
            return modes, reset_chance
        found = (_of_chain if is_diagonal else _of_channel)(generator, wanted)
        values, distances = found.values.copy(), np.abs(found.values - 1)
        # Only the structure can allow another eigenvalue 1; else it is a slow mode.
        near_one = int(np.count_nonzero(distances <= 4 * found.errors))
        ones = min(near_one, stationary(1 + near_one) - 1)
        fixed = np.argsort(distances, kind="stable")[:ones]
        values[fixed], distances[fixed] = 1, np.inf
        if not (
            found.errors
            <= np.minimum(STEP_EIGENVALUE_ERROR, DECAY_RATE_ERROR * distances)
        ).all():
            raise ConvergenceError(
                f"rounding may have moved them by {found.errors.max():.0e}, as they "
                "are too slow or too near an exceptional point"
            )
        if ones < wanted:  # The gap lies beyond the stationary modes.
            break
        wanted *= 2

    def as_matrix(x: Array) -> Matrix:
        return diagonal_matrix(x) if is_diagonal else unpack(x.reshape(size, size))

    order = by_modulus(values)[:count]
    right, left = ([*map(as_matrix, side[order])] for side in (found.right, found.left))
    errors = found.errors[order]
    modes = Traceless(values[order], errors, right, left, "arnoldi", found.defect)
    return modes, gap_of(values - 1, 4 * found.errors)


def _of_unitary(jump: Sparse, chance: float, count: int) -> Traceless:
    """For ``jump = √chance U``, the modes are ``|j⟩⟨k|`` of the eigenstates of U.

    All have the modulus ``chance``, so they come by their angle.
    """
    triangle, vectors = scipy.linalg.schur(jump.toarray(), output="complex")
    phases, error = np.angle(triangle.diagonal()), 32 * EPS * len(vectors)
    turns = np.exp(1j * np.subtract.outer(phases, phases)).ravel()
    turns[np.abs(turns - 1) <= error] = 1
    order = by_modulus(turns)[1 : count + 1]  # Not |0⟩⟨0|.
    modes, errors = transitions(vectors, order), np.full(count, error)
    return Traceless(chance * turns[order], errors, modes, modes, "eigenbasis")


def _of_chain(generator: Generator, count: int) -> Eigenpairs:
    """The leading modes on populations."""
    matrix, size = generator.recycling.transfers, generator.size

    def powers(step: Sparse, excluded: Array) -> _DeflatedStep:
        return _DeflatedStep(step.__matmul__, excluded)

    if (chain := reversible(matrix)) is not None:
        return leading_of_chain(matrix, chain, powers, count)
    even = np.full(size, size**-0.5)
    forward, backward = powers(matrix, even), powers(matrix.T.tocsr(), even)
    return leading_eigenpairs(forward, backward, count)


def _of_channel(generator: Generator, count: int) -> Eigenpairs:
    """The leading modes on packed matrices."""
    jumps, size = generator.jumps, generator.size
    one = np.eye(size).ravel() / size**0.5
    forward, backward = (
        _DeflatedStep(_flat(each.apply, size), one) for each in (jumps, jumps.adjoint())
    )
    return leading_eigenpairs(forward, backward, count)


def _flat(apply: LinearMap, size: int) -> LinearMap:
    return lambda x: apply(np.ascontiguousarray(x).reshape(size, size)).ravel()


class _DeflatedStep:
    """Φ or Φ† on flat real vectors, beside the unit vector of a stationary mode."""

    scale = 1.0

    def __init__(self, step: LinearMap, excluded: Array) -> None:
        self._step, self.excluded = step, excluded

    def apply(self, x: Array) -> Array:
        return self._step(x)

    def filters(self) -> Iterator[Filter]:
        return map(self._power, _POWERS)

    def _power(self, count: int) -> Filter:
        def apply(x: Array) -> Array:
            for _ in range(count):
                x = self._step(x)
                x = x - (x @ self.excluded) * self.excluded
            return x

        return Filter(apply, lambda values: np.abs(values) ** count)
