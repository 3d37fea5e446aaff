"""Maps of Hermitian matrices, on the real matrix ``Z = Re ρ + Im ρ``."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .arrays import Array, LinearMap, Sparse, fastest_form
from .entrywise import sandwiches

# Single precision does not see less, and slows down on products that underflow.
_UNSEEN = 1e-11


def on_packed(superoperator: Sparse, size: int) -> Sparse:
    """A map that keeps matrices Hermitian, on Z in place of ρ; both row by row."""
    if not np.iscomplexobj(superoperator):
        return superoperator
    transposed = np.arange(size**2).reshape(size, size).T.ravel()
    return sp.csr_array(superoperator.real + superoperator.imag[:, transposed])


class Sandwiches:
    """``Σ C ρ C†``; the very sparse C are joined into one matrix on Z."""

    def __init__(self, operators: Sequence[Sparse], size: int) -> None:
        parts, self._others = [], []
        for jump in operators:
            if jump.nnz > 1.5 * size + 16:
                self._others.append((fastest_form(jump), fastest_form(jump.conj())))
            else:
                parts.append((jump, jump))
        self._joined = on_packed(sandwiches(parts), size) if parts else None

    def add(self, x: Array, total: Array) -> None:
        """Add the image of x to ``total``."""
        if self._joined is not None:
            total += (self._joined @ x.ravel()).reshape(x.shape)
        for jump, conjugate in self._others:
            turned = conjugate @ np.ascontiguousarray((jump @ x).T)
            total += turned.real.T
            if np.iscomplexobj(turned):
                total -= turned.imag


def summed(matrices: Sequence[sp.coo_array]) -> Sparse:
    """The sum of many matrices, in one pass."""
    parts = zip(*((m.data, m.row, m.col) for m in matrices), strict=True)
    data, *places = map(np.concatenate, parts)
    return sp.csr_array((data, places), matrices[0].shape)


def filter_in_basis(vectors: Array, kernel: Array) -> LinearMap:
    """``V (kernel ∘ V† ρ V) V†`` on packed matrices, for a Hermitian kernel."""
    into, back = (
        np.array([outer.real, outer.imag, outer.real + outer.imag])
        for outer in (vectors.conj().T, vectors)
    )
    real, imag = kernel.real.copy(), kernel.imag.copy()

    def filtered(packed: Array) -> Array:
        x = _sandwich(into, packed)
        return _sandwich(back, real * x + imag * x.T)

    return filtered


class RoughFilter:
    """``right (kernel ∘ left† ρ left) right†``, in single precision."""

    def __init__(self, left: Array, kernel: Array, right: Array) -> None:
        self._unit = np.abs(kernel).max()
        scaled = kernel / self._unit
        self._kernel = scaled.real.astype(np.float32), scaled.imag.astype(np.float32)
        self._outers = [
            np.array([outer.real, outer.imag, outer.real + outer.imag], np.float32)
            for outer in (_seen(left.conj().T), _seen(right))
        ]

    def __call__(self, packed: Array) -> Array:
        """The image of a packed matrix."""
        unit = max(packed.max(), -packed.min()) or 1.0
        x = _sandwich(self._outers[0], _seen((packed / unit).astype(np.float32)))
        x = _sandwich(self._outers[1], self._kernel[0] * x + self._kernel[1] * x.T)
        return np.multiply(x, unit * self._unit, dtype=float)


def _seen(matrix: Array) -> Array:
    return matrix * (np.abs(matrix) > _UNSEEN)


def _sandwich(outer: Array, x: Array) -> Array:
    """``V ρ V†`` for ``V = A + iB``: ``(AZ + BZᵀ) Aᵀ + (BZ − AZᵀ) Bᵀ``.

    Gauss's trick leaves five real products, where complex matrices would take eight.
    """
    (a, b, both), turned = outer, x.T.copy()
    shared = both @ x
    return (shared + b @ (turned - x)) @ a.T + (shared - a @ (turned + x)) @ b.T
