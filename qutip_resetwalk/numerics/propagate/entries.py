"""The entries ``tr(O_k ρ)``: all that a caller wants to know of a density matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.state import State, populations_of
from ..linalg.arrays import (
    Array,
    Matrix,
    Sparse,
    as_array,
    diagonal_matrix,
    multiply,
    pack,
)
from ..linalg.entrywise import dense_if_small, from_entries, rows_of


@dataclass(frozen=True, eq=False)
class Entries:
    """``sums @ populations``, then the means of Hermitian ``operators``.

    With ``whole``, the packed matrix ``Re ρ + Im ρ`` follows, row by row.
    """

    sums: Sparse
    operators: tuple[Sparse, ...] = ()
    whole: bool = False

    @classmethod
    def populations(cls, size: int) -> "Entries":
        """The population of each node."""
        return cls(diagonal_matrix(np.ones(size)))

    @classmethod
    def all(cls, size: int) -> "Entries":
        """The packed matrix alone."""
        return cls(sp.csr_array((0, size)), whole=True)

    def __len__(self) -> int:
        count, size = self.sums.shape
        return int(count + len(self.operators) + self.whole * size**2)

    @property
    def are_diagonal(self) -> bool:
        """Whether the populations suffice."""
        return not self.operators and not self.whole

    @cached_property
    def norms(self) -> Array:
        """How large each entry can be."""
        means = [abs(each).sum(axis=0).max() for each in self.operators]
        sums, largest = self.sums.tocoo(), np.zeros(self.sums.shape[0])
        np.maximum.at(largest, sums.row, np.abs(sums.data))
        ones = np.ones(self.whole * self.sums.shape[1] ** 2)
        return np.r_[largest, means, ones]

    def terms(self, whole: bool) -> tuple[Array, Array, Array, Array]:
        """``(k, a, b, w)``: entry k after the sums holds ``w · packed[a, b]``."""
        size, parts = self.sums.shape[1], []
        for index, operator in enumerate(self.operators):
            entry = np.full(operator.nnz, index)
            parts.append(
                (entry, rows_of(operator), operator.indices, pack(operator.data))
            )
        flat = np.arange(whole * size**2)
        ones = np.ones(len(flat))
        parts.append((flat + len(self.operators), *np.divmod(flat, size), ones))
        entry, rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        return entry, rows, columns, weights

    @cached_property
    def _reading(self) -> Matrix:
        """The map from a flat packed matrix to the sums and the means."""
        (count, size), (entry, rows, columns, weights) = (
            self.sums.shape,
            self.terms(False),
        )
        reading = from_entries(
            np.concatenate([self.sums.data, weights]),
            np.concatenate([rows_of(self.sums), count + entry]),
            np.concatenate(
                [self.sums.indices.astype(int) * (size + 1), rows * size + columns]
            ),
            (count + len(self.operators), size**2),
        )
        return dense_if_small(reading)

    def of_packed(self, packed: Array) -> Array:
        """The entries of a packed matrix."""
        found = self._reading @ packed.ravel()
        return np.concatenate([found, packed.ravel()]) if self.whole else found

    def of_each_packed(self, stack: Array) -> Array:
        """The entries (T, len(self)) of packed matrices (T, N, N)."""
        flat = stack.reshape(len(stack), -1)
        return np.hstack([(self._reading @ flat.T).T] + self.whole * [flat])

    def of_matrix(self, hermitian: Matrix) -> Array:
        """The entries of a density matrix."""
        if isinstance(hermitian, np.ndarray):
            means = [
                np.vdot(each.data, hermitian[rows_of(each), each.indices]).real
                for each in self.operators
            ]
        else:
            means = [(hermitian.T * each).sum().real for each in self.operators]
        rest = [pack(as_array(hermitian)).ravel()] if self.whole else []
        return np.concatenate([self.sums @ hermitian.diagonal().real, means, *rest])

    @cached_property
    def _diagonals(self) -> list[Array | None]:
        """The diagonal of each operator that has no other entries."""
        return [
            each.diagonal().real if (rows_of(each) == each.indices).all() else None
            for each in self.operators
        ]

    def of_kets(self, kets: Array, populations: Array | None = None) -> Array:
        """The entries of ``kets @ kets†``, whose diagonal may be known already."""
        populations = populations_of(kets) if populations is None else populations
        means = [
            np.vdot(kets, multiply(each, kets)).real
            if diagonal is None
            else diagonal @ populations
            for each, diagonal in zip(self.operators, self._diagonals, strict=True)
        ]
        rest = [pack(kets @ kets.conj().T).ravel()] if self.whole else []
        return np.concatenate([self.sums @ populations, means, *rest])

    def of_state(self, state: State) -> Array:
        """The entries of a state, without its matrix where that is not among them."""
        if self.are_diagonal:
            return self.sums @ state.populations
        if state.factor is None:
            return self.of_matrix(diagonal_matrix(state.populations))
        return self.of_kets(state.factor, state.populations)
