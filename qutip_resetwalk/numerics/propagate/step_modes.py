"""The modes ``Φ r = λ r`` of a step that last longest: those of greatest modulus.

All modes but one stationary state are traceless, and on those a reset to one state is
only the factor ``1 − q``. The powers of Φ are the filters of :mod:`..linalg.leading`.
"""

from collections.abc import Iterator

import numpy as np

from ..core.generator import Generator
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import Array, LinearMap, Matrix, diagonal_matrix, unpack
from ..linalg.leading import Filter, leading_eigenpairs, workspace
from .slowest import Traceless, is_most_of

_POWERS = (4, 16, 64, 256, 1024)
# The largest error of an eigenvalue.
_ACCEPTED = 1e-8


def by_modulus(values: Array) -> Array:
    """The order of eigenvalues: 1 first, then by falling modulus and rising angle."""
    angles, sizes = np.angle(values).round(10), np.abs(values).round(12)
    return np.lexsort((angles, np.abs(angles), -sizes, values != 1))


def gap_of(values: Array, errors: Array | float) -> float:
    """``1 − |λ|`` for the largest λ that is not 1; 0 where that does not decay."""
    decay = 1 - np.abs(values)
    decay = (decay * (decay > errors))[values != 1]
    return float(decay.min()) if len(decay) else 0.0


def lasting_modes(
    generator: Generator, count: int, *, populations: bool
) -> tuple[Traceless, float]:
    """That many traceless modes of the jumps of ``generator``, and the gap."""
    size, states = generator.size, generator.recycling.states
    if len(generator.operators) == 1 and not generator.recycling.rates.nnz:
        low, high = generator.decay_bounds
        if low == high:
            raise ConvergenceError("under a unitary step they all have one modulus")
    # A classical step takes each coherence to 0, so the populations lead.
    is_diagonal = generator.is_classical and all(s.factor is None for s in states)
    is_diagonal |= populations
    jumps = generator.jumps
    if is_diagonal:
        matrix = generator.recycling.transfers
        maps: list[LinearMap] = [matrix.__matmul__, matrix.T.tocsr().__matmul__]
    else:
        maps = [_flat(each.apply, size) for each in (jumps, jumps.adjoint())]
    length, wanted = size ** (1 if is_diagonal else 2), max(count, 1)
    while True:
        if is_most_of(wanted, length):
            raise ConvergenceError("too many of them are needed")
        need, job = 8.0 * length * workspace(wanted), f"Finding modes on {size} states"
        require_memory(need, job, "Use a smaller k, or stationary(walk)")
        one = np.ones(size) if is_diagonal else np.eye(size).ravel()
        forward, backward = (_Powers(each, one / size**0.5) for each in maps)
        found = leading_eigenpairs(forward, backward, wanted)
        if not found.errors.max() <= _ACCEPTED:
            raise ConvergenceError(
                f"rounding may have moved them by {found.errors.max():.0e}, as they "
                "are too near an exceptional point"
            )
        values = np.where(np.abs(found.values - 1) <= 4 * found.errors, 1, found.values)
        if (values != 1).any():  # The gap lies beyond the stationary modes.
            break
        wanted *= 2

    def as_matrix(x: Array) -> Matrix:
        return diagonal_matrix(x) if is_diagonal else unpack(x.reshape(size, size))

    order = by_modulus(values)[:count]
    right, left = ([*map(as_matrix, side[order])] for side in (found.right, found.left))
    modes = Traceless(values[order], found.errors[order], right, left, "arnoldi")
    return modes, gap_of(values, 4 * found.errors)


def _flat(apply: LinearMap, size: int) -> LinearMap:
    return lambda x: apply(np.ascontiguousarray(x).reshape(size, size)).ravel()


class _Powers:
    """Φ or Φ† on flat real vectors, beside the unit vector of the identity."""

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
