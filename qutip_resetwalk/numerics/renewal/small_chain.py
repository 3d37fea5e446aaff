"""A search of a small classical chain: dense tables, and one elimination.

With ``moves[n, m]`` the rate of the undetected jumps m → n, and ``hits[k, m]`` that of
a detection at the target k, the populations of an attempt obey ``dp/dt = −A p``:

    A = diag(Σ_n moves[n, :] + Σ_k hits[k, :] + loss + resets) − moves

Its transforms are ``hits A⁻¹ σ`` and ``hits A⁻² σ``. State reduction gives them without
a subtraction, so a rare detection keeps its digits. In steps, the rates are chances.
"""

from collections.abc import Iterator

import numpy as np

from ..core.attempt import LaplaceMoment, Search
from ..core.detectable import DetectableSubspace
from ..core.state import State
from ..linalg.arrays import Array
from ..linalg.elimination import FEW_STATES, Elimination, require_finite
from ..linalg.entrywise import compressed, is_small
from ..linalg.graphs import reachable
from ..resolvent.nojump.diagonal import Diagonal


def is_small_chain(search: Search) -> bool:
    """Whether the undetected walkers are a Markov chain on few nodes."""
    process, detector = search.process, search.detector
    is_term = bool(process.free.tick) or detector.kind in ("absorbing", "sink")
    is_chain = process.free.is_classical and is_term and detector.kets is None
    return is_chain and process.size <= FEW_STATES


class SmallChain:
    """A :class:`.AttemptSolver` on such a search, with its detectable ``subspace``."""

    name = Diagonal.name

    def __init__(self, search: Search) -> None:
        self._detector, clock = search.detector, search.clock
        self._moves, self._hits = _moves_and_hits(search)
        self._ending = self._hits.sum(axis=0) + clock.excess + clock.rate
        self._last: tuple[Array, Elimination] | None = None

        links = self._moves if is_small(self._moves.shape) else compressed(self._moves)
        watched = self._hits.sum(axis=0) > 0
        watched[self._detector.emptied] = True
        detectable = live = reachable(links.T, np.flatnonzero(watched))
        if clock.excess.any():
            live = live | reachable(links.T, np.flatnonzero(clock.excess))
        self.subspace = DetectableSubspace(search.process.free, links, live, detectable)

    def transforms(self, state: State) -> Iterator[LaplaceMoment]:
        """See :meth:`.AttemptSolver.transforms`."""
        at_once, left = self._detector.at_start(state)
        inside = self.subspace.live & self.subspace.reached(left)
        stays, error = left.populations, 0.0
        for exits in at_once, 0 * at_once:
            source, stays = stays[inside], np.zeros(len(inside))
            if source.any():
                factors = self._factors(inside)
                stays[inside] = require_finite(factors.stays(source))
                error += factors.error
            yield LaplaceMoment(
                exits + self._hits @ stays, stays, error, Diagonal.noise
            )

    def _factors(self, inside: Array) -> Elimination:
        """Those of A on the nodes ``inside``, which most reset states have alike."""
        if self._last is None or not np.array_equal(self._last[0], inside):
            leaving = self._ending + ~inside @ self._moves
            within = self._moves[inside][:, inside]
            self._last = inside, Elimination(within, leaving[inside])
        return self._last[1]


def _moves_and_hits(search: Search) -> tuple[Array, Array]:
    """The tables in the equation above, (N, N) and (targets, N)."""
    process, detector = search.process, search.detector
    moves, targets = process.free.recycling.dense_transfers(), detector.targets
    if detector.kind == "sink":
        hits = np.zeros((len(targets), process.size))
        hits[np.arange(len(targets)), targets] = detector.rates
        return moves, hits
    if process.free.tick:  # A reset takes the place of a step.
        moves *= 1 - process.resets.rates
    moves[:, detector.emptied] = 0
    hits = moves[targets]
    moves[targets] = 0
    return moves, hits
