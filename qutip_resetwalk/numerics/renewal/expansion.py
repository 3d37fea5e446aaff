"""A channel as resets to a few states: ``R ρ = Σ_c tr(F_c ρ) σ_c``.

The σ_c are states that span all that R can prepare. Where R measures and prepares, the
F_c are chances. In general they read coherences and may be negative, which the linear
renewal equations do not mind. Resetting one of n qubits takes 4ⁿ⁻¹ states.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg

from ..core.state import State
from ..limits import require_memory
from ..linalg.arrays import Array, Sparse, pack
from ..propagate.entries import Entries
from ..tolerances import SPANNED

# The renewal equation among C states holds about this many numbers for each pair.
_PER_PAIR = 2000


def expanded(kraus: Sequence[Sparse]) -> tuple[list[State], Array]:
    """The σ_c, and the packed F_c as rows, (C, N²)."""
    size = kraus[0].shape[0]
    job = f"Following the times of resets by a channel on {size} states"
    instead = "Use a sampler, or resets with a fixed period"
    require_memory(64.0 * size**4, job, instead)
    # These N² kets span all Hermitian matrices.
    one, (a, b) = np.eye(size), np.triu_indices(size, 1)
    pairs = [(one[a] + phase * one[b]) / np.sqrt(2) for phase in (1, 1j)]
    kets = np.vstack([one, *pairs])
    factors = np.stack([(k @ kets.T).T for k in kraus], axis=2)
    before = pack(kets[:, :, None] * kets[:, None].conj()).reshape(size**2, -1)
    after = pack(factors @ factors.conj().swapaxes(1, 2)).reshape(size**2, -1)
    upper, order = scipy.linalg.qr(after.T, mode="r", pivoting=True)
    count = int(np.sum(np.abs(upper.diagonal()) > SPANNED))
    require_memory(8.0 * _PER_PAIR * count**2, job, instead)
    shares = np.empty((count, size**2))
    shares[:, order] = scipy.linalg.solve_triangular(
        upper[:count, :count], upper[:count]
    )
    feeds = np.linalg.solve(before, shares.T).T
    return [State.from_factor(factors[c]) for c in order[:count]], feeds


@dataclass(frozen=True, eq=False)
class WithFeeds(Entries):
    """Entries whose sums from ``first`` on are the means of packed ``feeds``.

    Only a propagator that holds whole matrices can read them.
    """

    feeds: Array = field(kw_only=True)
    first: int = 0

    @property
    def _places(self) -> slice:
        return slice(self.first, self.first + len(self.feeds))

    @property
    def are_diagonal(self) -> bool:
        """The feeds read coherences."""
        return False

    @cached_property
    def norms(self) -> Array:
        """How large each entry can be."""
        norms = Entries(self.sums, self.operators, self.whole).norms
        norms[self._places] = np.linalg.norm(self.feeds, axis=1)
        return norms

    def of_packed(self, packed: Array) -> Array:
        """The entries of a packed matrix."""
        entries = super().of_packed(packed)
        entries[self._places] = self.feeds @ packed.ravel()
        return entries

    def of_each_packed(self, stack: Array) -> Array:
        """The entries (T, len(self)) of packed matrices (T, N, N)."""
        entries = super().of_each_packed(stack)
        entries[:, self._places] = stack.reshape(len(stack), -1) @ self.feeds.T
        return entries
