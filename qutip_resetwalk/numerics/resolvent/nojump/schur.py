"""R₀ near an exceptional point, where the eigenmodes of H_eff are no basis.

With the Schur form ``H_eff = U T U†``, the matrix ``Y = U† (R₀ X) U`` solves the
triangular Lyapunov equation ``s Y + i (T Y − Y T†) = U† X U``.
"""

import numpy as np
from scipy.linalg import lapack

from ...linalg.arrays import Array
from .eigenbasis import Eigenbasis

# LAPACK's solver works entry by entry; larger blocks are halved, for matrix products.
_BLOCK = 48


class Schur(Eigenbasis):
    """``R₀`` is a triangular Lyapunov equation (Bartels and Stewart)."""

    name = "schur"
    _slowest = 1e-15  # LAPACK raises any rate below its rounding to that.

    def _solve(self, rotated: Array, damping: float = 0.0) -> Array:
        if self._modes.triangle is None or not self._count:
            return super()._solve(rotated, damping)
        kept, scale = slice(self._count), self.generator.scale
        upper = 1j * self._modes.triangle[kept, kept]
        upper += np.diag((self._decays + damping) / 2 + 1j * self._modes.energies[kept])
        return _sylvester(upper / scale, upper / scale, rotated / scale)

    def quick_stays(self, weights: Array) -> Array:
        """The diagonal of ``R₀ diag(weights)``."""
        return self.quick_matrix(np.diag(weights)).diagonal().real


def _sylvester(first: Array, second: Array, source: Array) -> Array:
    """Solve ``first @ X + X @ second† = source``, for upper triangles."""
    if len(first) < len(second):
        return _sylvester(second, first, source.conj().T).conj().T
    if len(first) <= _BLOCK:
        solution, factor, _ = lapack.ztrsyl(first, second, source, tranb="C")
        return solution / factor
    head, tail = slice(len(first) // 2), slice(len(first) // 2, None)
    lower = _sylvester(first[tail, tail], second, source[tail])
    rest = source[head] - first[head, tail] @ lower
    return np.vstack([_sylvester(first[head, head], second, rest), lower])
