"""R₀ without a Hamiltonian: the walker waits where it is, and coherences only fade.

(R₀ X)_ab = X_ab / (s + (Γ_a + Γ_b) / 2)
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.generator import Generator
from ...core.recycling import Recycling
from ...core.state import State
from ...limits import require_memory
from ...linalg.arrays import Array, Sparse, diagonal_matrix
from ...linalg.entrywise import column_sums, off_diagonal
from ...routes import Cost
from .protocol import NoJump


class Diagonal(NoJump):
    """``R₀`` divides each entry by its rate of decay.

    Jumps in place are left out of the chain, unless they are to be ``counted``.
    """

    name = "resolvent"

    # Nothing is subtracted, so a chance keeps its digits until it underflows.
    noise = 1e-296

    def __init__(
        self, generator: Generator, shift: float, *, counted: bool = False
    ) -> None:
        self._fading = generator.node_rates + shift
        # A jump in place changes no population. Strong dephasing would only slow the
        # chain down, while a node that nothing leaves needs a jump to be seen in it.
        rates = generator.recycling.rates
        rates = rates if counted else off_diagonal(rates)
        leaving = column_sums(rates) + generator.loss
        if not leaving.all():
            idle = (leaving == 0) * (leaving.max() or shift or 1.0)
            rates = rates + sp.diags_array(idle, shape=rates.shape)
        recycling = Recycling(rates.tocsr(), generator.recycling.states)
        super().__init__(replace(generator, recycling=recycling), shift)

    @staticmethod
    def cost(generator: Generator) -> Cost:
        """The memory of the sparse solves; no other method competes for time."""
        return Cost(0.0, 400.0 * generator.size + 80.0 * generator.recycling.rates.nnz)

    def populations(self, states: Sequence[State], power: int = 1) -> Array:
        """The diagonal of ``R₀^power Σ states``."""
        return sum(state.populations for state in states) / self.ends**power

    def transfer(self, weights: Array) -> Array:
        """K is the identity."""
        return weights

    def moved(self, weights: Array, grid: float) -> Array:
        """Nothing moves."""
        return np.zeros((2, len(weights)))

    def coherences(self, steady: Sequence[State], kept: Sequence[State]) -> Sparse:
        """Off the diagonal: ``R₀ Σ steady``, and what never fades of ``Σ kept``."""
        total = sp.csr_array((self.generator.size,) * 2)
        for states, fades in (steady, True), (kept, False):
            for state in states:
                if state.factor is None or not (fades or not self._fading.all()):
                    continue
                require_memory(
                    80.0 * state.entries, "This density matrix", "Use .occupation"
                )
                part = state.sparse().tocoo()
                rates = (self._fading[part.row] + self._fading[part.col]) / 2
                part.data *= ((rates > 0) == fades) / np.where(rates, rates, 1)
                total = total + part
        return sp.csr_array(total - diagonal_matrix(total.diagonal()))
