"""The stationary state of some factors of a tensor space, without the whole state.

Each entry of the reduced state is the mean of an operator: ``ρ_ab = tr(|b⟩⟨a| ⊗ 1 ρ)``.
So a method that follows kets gives it in memory of order N.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..core.process import Process
from ..limits import require_memory
from ..linalg.arrays import Array, Sparse, pack, squared, unpack
from ..propagate.entries import Entries
from .stationary import stationary


@dataclass(frozen=True, eq=False)
class _Reduced(Entries):
    """The populations, and the packed reduced state.

    ``places[a]`` are the nodes at which the kept factors are in the state a.
    """

    places: Array = field(kw_only=True)

    def of_kets(self, kets: Array, populations: Array | None = None) -> Array:
        """The same as operator by operator, in one product."""
        rows = kets[self.places].reshape(len(self.places), -1)
        reduced = pack(rows @ rows.conj().T).ravel()
        return np.concatenate([self.sums @ squared(kets).sum(axis=1), reduced])


def reduced_state(process: Process, sizes: Sequence[int], kept: Sequence[int]) -> Array:
    """The density matrix (d, d) of the ``kept`` ones among factors of these sizes."""
    size, count = process.size, math.prod(sizes[factor] for factor in kept)
    require_memory(
        size * count * (8.0 * count + 200),
        f"A reduced state of {count} among {size} states",
        "Keep fewer factors",
    )
    nodes = np.arange(size).reshape(sizes)
    places = np.moveaxis(nodes, kept, range(len(kept))).reshape(count, -1)
    operators = tuple(_packed_entry(a, b, size) for a in places for b in places)
    entries = _Reduced(Entries.populations(size).sums, operators, places=places)
    return unpack(stationary(process, entries).entries[size:].reshape(count, count))


def _packed_entry(rows: Array, columns: Array, size: int) -> Sparse:
    """The Hermitian operator whose mean is ``Σ (Re + Im) ρ[rows, columns]``."""
    values = np.repeat([0.5 + 0.5j, 0.5 - 0.5j], len(rows))
    where = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    return sp.csr_array((values, where), (size, size))
