"""The states that a walker can reach, as vectors; and maps between them, as matrices.

The vectors are the populations of a classical walk, and else packed matrices. A sector
that the walker never enters is left out, as under a tilt it could outgrow the others.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..limits import require_memory
from ..linalg.arrays import Array, Matrix, Sparse, diagonal_matrix, pack
from ..linalg.graphs import reachable
from . import subspaces
from .counted import Weighted
from .generator import Generator
from .liouvillian import SMALL
from .recycling import Recycling
from .state import State

# The size up to which a closure looks for a symmetric sector.
_CLOSURE = 256

# Up to this many entries of a vector, a dense matrix is quicker than a sparse one.
_DENSE = 100

_INSTEAD = "Use a smaller model, or a reset_rate"


class Reached:
    """All that ``generator`` makes of ``start``.

    Attributes
    ----------
    nodes
        The nodes that are reached.
    basis : (N, k)
        Orthonormal kets, where they span less than those nodes do; else None.
    """

    def __init__(self, generator: Generator, start: State) -> None:
        self._generator, size = generator, generator.size
        self.is_classical = generator.is_classical
        self.nodes = np.flatnonzero(reachable(generator.links(), start.support)[:size])
        self.basis: Array | None = None
        is_dephased = generator.recycling.hops.diagonal().all()
        if not (self.is_classical or is_dephased) and size <= _CLOSURE:
            basis = subspaces.reachable_subspace(generator, start.kets())
            self.basis = basis if basis.shape[1] < len(self.nodes) else None

    @cached_property
    def _embedding(self) -> Matrix:
        """Orthonormal columns that lead from these vectors to those on all nodes."""
        size, nodes, basis = self._generator.size, self.nodes, self.basis
        if self.is_classical:
            return sp.eye_array(size, format="csr")[:, nodes]
        job = f"Counting under a waiting_time on {size} states"
        require_memory(3 * self._generator.assembled_bytes, job, _INSTEAD)
        if basis is None:
            pairs = (size * nodes[:, None] + nodes).ravel()
            return sp.eye_array(size**2, format="csr")[:, pairs]
        require_memory(48.0 * basis.size**2, job, _INSTEAD)
        turn = np.einsum("ak,bl->abkl", basis, basis.conj())
        return np.asarray(turn.real + turn.imag.swapaxes(2, 3)).reshape(size**2, -1)

    @cached_property
    def populations(self) -> Sparse:
        """The population of each of the N nodes in a vector, (N, n)."""
        stride = 1 if self.is_classical else self._generator.size + 1
        return sp.csr_array(self._embedding[::stride])

    @cached_property
    def trace(self) -> Array:
        """``trace @ x`` is the trace of a vector."""
        count = len(self.nodes) if self.basis is None else self.basis.shape[1]
        return np.ones(count) if self.is_classical else np.eye(count).ravel()

    def vector(self, state: State) -> Array:
        """A state that is reached, (n,)."""
        whole = state.populations if self.is_classical else pack(state.dense()).ravel()
        return np.asarray(whole @ self._embedding)

    def of_origins(self, recycling: Recycling, origins: Array) -> Array:
        """The states that these origins stand for, as columns."""
        size, states = recycling.size, recycling.states
        prepared = [
            State.on(o, size) if o < size else states[o - size] for o in origins
        ]
        return np.transpose([self.vector(state) for state in prepared])

    def of_jumps(self, jumps: Weighted) -> Matrix:
        """J, (n, n)."""
        if self.is_classical:
            return self._block(jumps.recycling.transfers)
        return self._block(jumps.packed(dense=self._generator.size <= SMALL))

    def of_generator(self, generator: Generator) -> Matrix:
        """An L that leads nowhere else, (n, n)."""
        if self.is_classical:
            leaving = diagonal_matrix(generator.node_rates)
            return self._block(generator.recycling.transfers - leaving)
        return self._block(generator.terms(dense=generator.size <= SMALL).packed())

    def _block(self, matrix: Matrix) -> Matrix:
        embedding, count = self._embedding, len(self.trace)
        if count < matrix.shape[0]:
            matrix = embedding.T @ (matrix @ embedding)
        if count > _DENSE and self.basis is None:
            return sp.csr_array(matrix)
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
