"""The time of first detection under resetting.

A search is a series of rounds, each from one reset to the next. With M the map from
the state at the start of a round to that at the start of the next, and D the length of
a round from a given state,

    ⟨T⟩ = ⟨D⟩ (1 − M)⁻¹ ρ₀

For resets to one state that is ``⟨T₁⟩ / P``, with P the chance that a round succeeds.
"""

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..renewal.chain_of_rounds import chain_of
from ..renewal.outcomes import Passage as Passage


def first_passage(
    search: Search,
    method: str = "auto",
    *,
    order: int = 2,
    subspace: DetectableSubspace | None = None,
) -> Passage:
    """Solve a search. With ``order`` 1, only the mean is computed.

    A ``subspace`` that :meth:`.ChainOfRounds.subspace` has found can be given again.
    """
    search = search.simplest()
    return chain_of(search.process).search(search, method, order, subspace)
