"""The means ``⟨ψ|O|ψ⟩`` of Hermitian operators, and functions of ψ, as further columns.

A row of N occupations becomes one of N + K values, so the tallies need not tell them
apart. An operator's column holds ``(⟨O⟩ − offset) / norm``, which lies in [−1, 1]
whatever the units, and whose spread a large multiple of the identity does not round
away. The columns of the functions come last, and hold their values as they are.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse, multiply, squared


class KetFunction(Protocol):
    """A function of a trajectory's ket that fills ``width`` columns."""

    width: int

    def __call__(self, output: int, ket: Array) -> Array:
        """The real values, (width,), for the unit ``ket``, (N,), at that ``output``."""


class Observables:
    """``operators``, each one matrix or one for each output; and ``functions``."""

    def __init__(
        self,
        operators: Sequence[Sequence[Sparse]] = (),
        functions: Sequence[KetFunction] = (),
    ) -> None:
        self._operators, offsets, norms = [], [], []
        for series in operators:
            levels = np.real([each.diagonal() for each in series])
            offsets.append(np.clip(0, levels.min(), levels.max()))
            shift = offsets[-1] * sp.eye_array(levels.shape[1], format="csr")
            shifted = [sp.csr_array(each - shift) for each in series]
            norms.append(max(abs(each).sum(axis=0).max() for each in shifted) or 1.0)
            self._operators.append([each / norms[-1] for each in shifted])
        self.functions, further = functions, sum(each.width for each in functions)
        self._offsets = np.r_[offsets, np.zeros(further)]
        self._norms = np.r_[norms, np.ones(further)]
        self.read_coherences = bool(functions) or any(
            sp.triu(each, 1).count_nonzero() for series in operators for each in series
        )

    def __len__(self) -> int:
        return len(self._norms)

    def _acting(self, outputs: Array) -> Iterator[tuple[int, Array | slice, Sparse]]:
        """Each column, with a matrix and the rows at whose output it applies."""
        for column, series in enumerate(self._operators):
            if len(series) == 1:
                yield column, slice(None), series[0]
                continue
            for output in np.unique(outputs):
                yield column, np.flatnonzero(outputs == output), series[output]

    def _called(self, output: int, ket: Array) -> Array:
        return np.concatenate([function(output, ket) for function in self.functions])

    def of_kets(self, outputs: Array, kets: Array) -> Array:
        """The rows (m, N + K) of the unit ``kets``, (m, N), at ``outputs``, (m,)."""
        means = np.empty((len(outputs), len(self)))
        for column, rows, operator in self._acting(outputs):
            moved = multiply(operator, kets[rows].T)
            means[rows, column] = np.einsum("mn,nm->m", kets[rows].conj(), moved).real
        for row in range(len(outputs)) if self.functions else ():
            means[row, len(self._operators) :] = self._called(outputs[row], kets[row])
        return np.hstack([squared(kets), means])

    def of_occupations(self, outputs: Array, occupations: Matrix) -> Matrix:
        """The same from ``occupations``, (m, N), where coherences play no part.

        With functions, the walkers must be classical: one entry to each sparse row.
        """
        if not len(self):
            return occupations
        means = np.empty((len(outputs), len(self)))
        for column, rows, operator in self._acting(outputs):
            means[rows, column] = occupations[rows] @ operator.diagonal().real
        if self.functions:
            assert not isinstance(occupations, np.ndarray)
            # The walkers that are on one node at one output share a call.
            visits = np.c_[outputs, occupations.indices]
            distinct, which = np.unique(visits, axis=0, return_inverse=True)
            size = occupations.shape[1]
            values = [self._called(k, np.eye(1, size, node)[0]) for k, node in distinct]
            means[:, len(self._operators) :] = np.array(values)[which.ravel()]
        if isinstance(occupations, np.ndarray):
            return np.hstack([occupations, means])
        return sp.hstack([occupations, sp.csr_array(means)], format="csr")

    def in_units(self, mean: Array, stderr: Array) -> tuple[Array, Array]:
        """``⟨O⟩`` and its standard error, from the last K columns of a tally's."""
        columns = slice(mean.shape[-1] - len(self), None)
        return (
            self._offsets + self._norms * mean[..., columns],
            self._norms * stderr[..., columns],
        )
