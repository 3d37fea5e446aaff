"""What the resets remember: the chain that leads from one round to the next.

A round runs from one reset to the next. With M the map from the state at its start to
that at the start of the next, every question needs one of

    lim Σ Mⁿ ρ / n    for the long run,          Σ Mⁿ ρ    for a search.

There are two solvers, and this module chooses between them:

==================  ================================================================
:mod:`.few_states`  resets prepare one of C states: M is C × C, and is eliminated
:mod:`.memory`      resets apply a channel: M acts on matrices, and GMRES inverts it
==================  ================================================================

Neither knows whether the state moves by a flow or in steps. Either may *fold* resets
without a law into L, as further jumps; the chain then has a single round.
"""

from typing import Protocol

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..core.process import Process
from ..propagate.entries import Entries
from .few_states import FewStates
from .memory import Memory
from .outcomes import Passage, Stationary

# Under rarer resets, following an attempt to its end takes thousands of steps.
_OFTEN = 0.01


class ChainOfRounds(Protocol):
    """The rounds of one walk, joined by its resets."""

    @property
    def renews(self) -> bool:
        """Whether a round forgets how it began, so that one curve serves all waits."""

    def long_run(self, entries: Entries, method: str) -> Stationary:
        """The stationary ``entries``: a round's stays from the fixed point of M."""

    def search(
        self,
        search: Search,
        method: str,
        order: int,
        subspace: DetectableSubspace | None,
    ) -> Passage:
        """The moments of a search on this walk: a round's ends from ``Σ Mⁿ ρ``."""

    def subspace(self, search: Search) -> DetectableSubspace | None:
        """The ``subspace`` of that search, if it is the same at any rate of resets."""

    def can_succeed(self, search: Search, subspace: DetectableSubspace | None) -> bool:
        """False if no reset, however it is timed, can be followed by a detection."""


def chain_of(process: Process) -> ChainOfRounds:
    """The solver that the resets of ``process`` call for."""
    return Memory(process) if needs_memory(process) else FewStates(process)


def needs_memory(process: Process) -> bool:
    """Whether the chain is one of matrices.

    So it is under a channel; and also for a noisy circuit with rare resets, which has
    no resolvent, and whose attempts are too long to follow.
    """
    resets = process.resets
    is_long = resets.law is None and resets.rates.min() < _OFTEN
    return bool(resets.kraus or (process.on_matrices and is_long))
