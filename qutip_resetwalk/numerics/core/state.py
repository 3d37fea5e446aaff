"""A density matrix, held without its N² entries.

ρ = diag(populations)        or        ρ = F F†, with a factor F of shape (N, rank)
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import EPS, Array, Matrix, Sparse, diagonal_matrix, squared, unpack


def populations_of(kets: Array) -> Array:
    """The diagonal of ``kets @ kets†``."""
    return squared(kets[:, 0]) if kets.shape[1] == 1 else squared(kets).sum(axis=1)


@dataclass(frozen=True, eq=False)
class State:
    """A mixture of nodes, or ``factor @ factor†``."""

    populations: Array
    factor: Array | None = None

    @classmethod
    def from_factor(cls, factor: Array) -> "State":
        """The normalised state, in the simplest form that holds it."""
        factor = factor / np.linalg.norm(factor)
        if not factor.imag.any():
            factor = np.ascontiguousarray(factor.real)
        on_nodes = np.count_nonzero(factor, axis=0).max() == 1
        return cls(squared(factor).sum(axis=1), None if on_nodes else factor)

    @classmethod
    def on(cls, node: int, size: int) -> "State":
        """The walker on one node."""
        return cls(np.eye(1, size, node)[0])

    @classmethod
    def mixed(cls, states: Sequence["State"], weights: Array) -> "State":
        """``Σ weights[c] states[c]``, for weights that sum to 1."""
        parts = [s.scaled(w) for s, w in zip(states, weights, strict=True) if w]
        if len(parts) == 1:
            return states[int(weights.argmax())]
        if all(part.factor is None for part in parts):
            return cls(np.sum([part.populations for part in parts], axis=0))
        return cls.from_factor(np.hstack([part.kets() for part in parts]))

    def scaled(self, weight: float) -> "State":
        """The state times a weight of at least 0."""
        factor = None if self.factor is None else np.sqrt(weight) * self.factor
        return State(weight * self.populations, factor)

    def on_nodes(self, nodes: Array) -> "State":
        """The block of the state on these nodes, which is not normalised."""
        factor = None if self.factor is None else self.factor[nodes]
        return State(self.populations[nodes], factor)

    @classmethod
    def of_kets(cls, kets: Array) -> "State":
        """``kets @ kets†``, which is not normalised."""
        return cls(populations_of(kets), kets)

    @cached_property
    def support(self) -> Array:
        """The nodes with any population."""
        return np.flatnonzero(self.populations)

    @property
    def fingerprint(self) -> bytes:
        """Equal for two copies of one state."""
        held = self.populations if self.factor is None else self.factor
        return hashlib.sha256(held.tobytes()).digest() + bytes([held.ndim])

    def is_same(self, other: "State") -> bool:
        """Whether the two are copies of one state."""
        is_alike = np.array_equal(self.populations, other.populations)
        return is_alike and self.fingerprint == other.fingerprint

    @property
    def rank(self) -> int:
        """The number of kets in the mixture."""
        return len(self.support) if self.factor is None else self.factor.shape[1]

    @property
    def is_real(self) -> bool:
        """Whether the density matrix is real."""
        return self.factor is None or not np.iscomplexobj(self.factor)

    @property
    def entries(self) -> int:
        """An upper bound on the nonzero entries of the density matrix."""
        return len(self.support) ** (1 if self.factor is None else 2)

    def kets(self, which: slice = slice(None)) -> Array:
        """Columns whose projectors sum to the state; their norms carry the weights."""
        if self.factor is not None:
            return self.factor[:, which]
        nodes = self.support[which]
        columns = np.zeros((len(self.populations), len(nodes)))
        columns[nodes, np.arange(len(nodes))] = np.sqrt(self.populations[nodes])
        return columns

    def dense(self) -> Array:
        """The density matrix."""
        if self.factor is None:
            return np.diag(self.populations)
        return self.factor @ self.factor.conj().T

    def sparse(self) -> Sparse:
        """The density matrix in CSR form."""
        if self.factor is None:
            return diagonal_matrix(self.populations)
        factor = sp.csr_array(self.factor)
        return sp.csr_array(factor @ factor.conj().T)

    def expectation(self, observable: Matrix) -> float:
        """``tr(ρ O)`` for a Hermitian O."""
        if self.factor is None:
            return float(self.populations @ observable.diagonal().real)
        return float(np.vdot(self.factor, observable @ self.factor).real)

    def mapped(self, matrix: Array) -> Array:
        """``matrix ρ matrix†``, as an array."""
        kets = matrix @ self.kets()
        return kets @ kets.conj().T


def as_states(packed: Array) -> list[tuple[float, State]]:
    """A packed matrix as weights and states: its positive part, and any negative."""
    weights, vectors = np.linalg.eigh(unpack(packed))
    rounding = 8 * EPS * np.abs(weights).max()
    parts = []
    for sign in 1, -1:
        kept = sign * weights > (rounding if sign > 0 else len(packed) * 100 * rounding)
        if kept.any():
            factor = vectors[:, kept] * np.sqrt(sign * weights[kept])
            parts.append((float(weights[kept].sum()), State.from_factor(factor)))
    return parts
