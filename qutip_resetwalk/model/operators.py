"""The walk as QuTiP objects."""

from dataclasses import replace
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp
from qutip.core.dimensions import Dimensions, Space

from ..numerics.core.generator import Generator
from ..numerics.core.recycling import Recycling
from ..numerics.core.state import State
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array, Matrix, Sparse, blocks
from ..numerics.reference.modes import USE_STATIONARY
from .dims import dimensions, superoperator_dims
from .dynamics import Dynamics
from .hamiltonians import to_data
from .settings import exactly, untidied

_INSTEAD = "Use stationary(walk), evolve(walk, tlist) or sample(...), which need none"


def as_qobj(
    matrix: Matrix, dims: Space, *, hermitian: bool | None = None
) -> qutip.Qobj:
    """An operator on the space ``dims``: CSR for a sparse matrix, else dense."""
    if sp.issparse(matrix):
        matrix = to_data(matrix)
    return qutip.Qobj(matrix, dims=[dims, dims], isherm=hermitian)


def as_ket(column: Array, dims: Space) -> qutip.Qobj:
    """A ket in the space ``dims``."""
    return qutip.Qobj(column, dims=[dims, dims.scalar_like()])


def with_dims(given: Any, dims: Space) -> Any:
    """A matrix, ``Qobj`` or ``QobjEvo`` as a new operator on the space ``dims``."""
    if not isinstance(given, qutip.QobjEvo):
        is_qobj = isinstance(given, qutip.Qobj)
        return as_qobj(given.data if is_qobj else given, dims)
    if dimensions(given) == Dimensions([dims, dims]):
        return given.copy()
    return given.linear_map(lambda term: with_dims(term, dims))


def state_qobj(state: State, dims: Space) -> qutip.Qobj:
    """A ket if the state is pure, else a CSR density matrix."""
    if state.rank == 1:
        return as_ket(state.kets(), dims)
    require_memory(60.0 * state.entries, "This density matrix", _INSTEAD)
    return as_qobj(state.sparse(), dims, hermitian=True)


def kets_of(state: State, dims: Space) -> list[tuple[qutip.Qobj, float]]:
    """The normalised kets of a mixture, with their weights."""
    columns = [state.kets(one) for one in blocks(state.rank, 1)]
    norms = [float(np.linalg.norm(column)) for column in columns]
    return [(as_ket(c / n, dims), n**2) for c, n in zip(columns, norms, strict=True)]


def hamiltonian(dynamics: Dynamics, factor: float, dims: Space) -> Any:
    """``factor H_q``, as a ``QobjEvo`` if it depends on time."""
    if dynamics.hamiltonian is not None:
        with untidied():
            return factor * with_dims(dynamics.hamiltonian, dims)
    matrix = factor * dynamics.generator.hamiltonian.matrix
    return as_qobj(matrix, dims, hermitian=True)


def liouvillian(generator: Generator, dynamics: Dynamics, dims: Space) -> Any:
    """The superoperator of ``generator``, which is ``dynamics`` with its resets."""
    job = f"The Liouvillian of {generator.size} nodes"
    require_memory(generator.assembled_bytes, job, USE_STATIONARY)
    static = generator if generator.drive is None else replace(generator, speed=0.0)
    entries = to_data(static.assemble())
    total = qutip.Qobj(entries, dims=superoperator_dims(dims), copy=False)
    if generator.drive is None:
        return total
    with exactly():
        varying = [c for c in dynamics.c_ops if isinstance(c, qutip.QobjEvo)]
        c_ops = [with_dims(c, dims) for c in varying]
        coherent = hamiltonian(dynamics, generator.speed, dims)
        return total + qutip.liouvillian(coherent, c_ops)


def operator_bytes(recycling: Recycling) -> float:
    """The memory of :func:`jump_operators`."""
    each = 1000.0 + 4 * recycling.size
    sources = np.diff(recycling.rates.indptr)[recycling.size :]
    per_source = [
        state.rank * (each + 20 * (1 if state.factor is None else len(state.support)))
        for state in recycling.states
    ]
    return each * recycling.hops.nnz + float(sources @ per_source)


def require_operators(recycling: Recycling) -> None:
    """Refuse collapse operators that would not fit."""
    job = f"Building the operators of {recycling.size} nodes"
    require_memory(operator_bytes(recycling), job, _INSTEAD)


def jump_operators(
    recycling: Recycling, dims: Space, phase: complex = 1
) -> list[qutip.Qobj]:
    """``phase sqrt(rate) |φ⟩⟨n|`` for each jump.

    Those that end on a node come first, ordered by n and then by that node. The others
    follow, ordered by state, by its kets, and then by n.
    """
    require_operators(recycling)
    size = recycling.size

    def into_column(rows: Array, values: Array, column: int) -> qutip.Qobj:
        pointers = np.searchsorted(rows, np.arange(size + 1)).astype(np.int32)
        columns = np.full(len(rows), column, np.int32)
        parts = (phase * values).astype(complex), columns, pointers
        data = qutip.data.CSR(parts, shape=(size, size))
        return qutip.Qobj(data, dims=[dims, dims], copy=False)

    hops = recycling.hops.tocsc().tocoo()
    operators = [
        into_column(hops.row[arc], np.sqrt(hops.data[arc]), hops.col[arc.start])
        for arc in blocks(hops.nnz, 1)
    ]
    for origin, state in enumerate(recycling.states, size):
        rates: Sparse = recycling.rates[[origin]].sorted_indices()
        for one in blocks(state.rank if rates.nnz else 0, 1):
            ket = state.kets(one)[:, 0]
            rows = np.flatnonzero(ket)
            operators += [
                into_column(rows, np.sqrt(rate) * ket[rows], node)
                for node, rate in zip(rates.indices, rates.data, strict=True)
            ]
    return operators
