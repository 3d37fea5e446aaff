"""The detectable subspace: which states can be detected at all.

"Impossible" and "certain" are decided here, by structure, and never from a probability
that is merely close to 0 or 1. The states that can never reach a target form a subspace
which no walker leaves. Detection is certain if the walker cannot get there, and the
block of ρ on the rest obeys a stable equation of its own.

The first rule that applies finds it:

1. Without interference, in a classical walk or one that dephases on every node, a state
   is detectable if a path of the graph leads from it to a target.
2. With jump operators, it is a closure under their adjoints (:mod:`.subspaces`).
3. Else only eigenstates of H can hide, where the detector and Γ vanish (:mod:`.dark`).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..limits import fits, limits, require_memory, require_nodes
from ..linalg.arrays import Array, Matrix, fastest_form, multiply, pack, squared, unpack
from ..linalg.entrywise import is_small
from ..linalg.graphs import reachable
from ..tolerances import NO_WEIGHT
from . import subspaces
from .dark import split_dark, uneven_decay
from .detector import Detector
from .generator import Generator
from .state import State

INSTEAD = (
    "Use sample_first_passage, Sink(rate) with a reset_rate or epsilon that is not "
    "small, or epsilon=1"
)

# Rounding grows along a closure. On more nodes than this, the eigenspaces of H are the
# surer test wherever the jumps read only populations.
_SHORT_CLOSURE = 32


def is_dense_affordable(size: int) -> bool:
    """Whether :func:`require_dense` would pass."""
    return size <= limits.detector_nodes and fits(112.0 * size**2)


def require_dense(size: int, job: str) -> None:
    """Refuse a method on dense N × N matrices beyond its size limit."""
    require_nodes(size, "detector_nodes", job, INSTEAD)
    require_memory(112.0 * size**2, job, INSTEAD)


@dataclass(frozen=True, eq=False)
class DetectableSubspace:
    """The subspace in which a walker can still be detected, or lost.

    A loss that is the same on all nodes plays no part here.

    Attributes
    ----------
    generator
        That of the walkers which are not yet detected.
    links
        Its graph, as ``Generator.links`` gives it.
    live : bool, (N,)
        The nodes of the subspace.
    detectable : bool, (N,)
        The nodes from which a path leads to a target.
    bright : (N, k) or None
        An orthonormal basis, if some superpositions of live nodes lie outside.
    visible, straying : (N, k) or None
        Where a closure found the subspace: bases of its states that can reach a
        target, and of those that can jump out of it.
    may_hide
        Whether it is that of the paths alone, and dark states were not looked for.
    """

    generator: Generator
    links: Matrix
    live: Array
    detectable: Array
    bright: Array | None = None
    visible: Array | None = None
    straying: Array | None = None
    may_hide: bool = False

    @classmethod
    def of(
        cls,
        generator: Generator,
        detector: Detector,
        *,
        clocked: bool,
        starts: Iterable[State] | None = None,
        by_paths: bool = False,
    ) -> "DetectableSubspace":
        """Find it, for a ``generator`` without the detector.

        ``clocked`` tells that a reset or a loss ends even the attempts that stay dark.
        If ``starts`` are given, the result holds only for walkers from those states.
        With ``by_paths``, dark states count as detectable.
        """
        if by_paths or not is_small((generator.size,) * 2):
            return cls._found(generator, detector, clocked, starts, by_paths)
        # On a small model this takes longer than the solve, so it is kept.
        starts = None if starts is None else tuple(starts)
        states = None if starts is None else tuple(each.fingerprint for each in starts)
        key = detector.fingerprint, clocked, is_dense_affordable(generator.size), states
        if (subspace := generator.analysed.get(key)) is None:
            subspace = cls._found(generator, detector, clocked, starts)
            generator.analysed.clear()
            generator.analysed[key] = subspace
        return subspace

    @classmethod
    def _found(
        cls,
        generator: Generator,
        detector: Detector,
        clocked: bool,
        starts: Iterable[State] | None,
        by_paths: bool = False,
    ) -> "DetectableSubspace":
        size, loss = generator.size, np.broadcast_to(generator.loss, generator.size)
        attached = detector.attach(generator.plus(loss=-loss.min()))
        links, targets = attached.links(), detector.watched_nodes(generator)
        if detector.kets is not None and detector.kind != "sink":
            # A probe that misses moves the walker too.
            ring = np.ones(len(targets)), (targets, np.roll(targets, 1))
            links = links + sp.csr_array(ring, shape=links.shape)
        detectable = live = reachable(links.T, targets)[:size]
        if len(lossy := np.flatnonzero(loss > loss.min())):
            live = live | reachable(links.T, lossy)[:size]
        subspace = cls(attached, links, live, detectable)

        if attached.is_classical and detector.kets is None:
            return subspace
        if attached.recycling.hops.diagonal().all():  # Dephasing on every node.
            return subspace
        # Where every attempt ends, the solves are regular without the dark states.
        if by_paths or (clocked and not is_dense_affordable(size)):
            return replace(subspace, may_hide=True)
        if generator.operators or (generator.recycles and size <= _SHORT_CLOSURE):
            return subspace._by_closure(detector, targets, lossy, starts)
        # If every node has jumps, no eigenstate of H can hide from them.
        if attached.is_classical or attached.uneven_rates[0]:
            return subspace
        return subspace._by_eigenspaces(detector)

    def _by_eigenspaces(self, detector: Detector) -> "DetectableSubspace":
        """Rule 3: leave out the eigenstates of H that nothing sees."""
        size = self.generator.size
        require_dense(size, "Finding the dark states of this walk")
        floor, seen = uneven_decay(self.generator)
        if floor:  # Every state jumps, so no eigenstate of H lasts.
            return self
        # A decay between the probes tells apart the levels that they cannot.
        period = 0.0 if seen.shape[0] else detector.period
        if detector.law is not None:
            seen = sp.vstack([seen, detector.basis(size).conj().T], format="csr")
        _, vectors, count = split_dark(self.generator, seen, period)
        return replace(self, bright=vectors[:, :count] if count < size else None)

    def _by_closure(
        self,
        detector: Detector,
        targets: Array,
        lossy: Array,
        starts: Iterable[State] | None,
    ) -> "DetectableSubspace":
        """Rule 2: all that H_eff and the jumps can take to a target or a lossy node."""
        generator, size = self.generator, self.generator.size
        require_dense(size, "Finding the dark states of this walk")
        nodes = np.eye(size)
        watched = nodes[:, targets] if detector.kets is None else detector.kets
        jumps = [fastest_form(jump) for jump in subspaces.jump_operators(generator)]
        moves = [fastest_form(generator.effective), *jumps]
        moves += [] if detector.law is None else [watched @ watched.conj().T]

        reached = None  # All that the starts can become, if that is not everything.
        if starts is not None:
            kets = np.hstack([state.kets() for state in starts])
            reached = subspaces.invariant_subspace(moves, kets)
            reached = None if reached.shape[1] == size else reached
        within = reached
        if size > _SHORT_CLOSURE:
            # A long closure drifts into dark states, so keep it from those that the
            # eigenspaces of H show.
            known = [reached, self._by_eigenspaces(detector).bright]
            within = min((b for b in known if b is not None), key=np.size, default=None)
        visible = bright = subspaces.leading_to(watched, moves, within)
        if len(lossy):
            ends = np.hstack([watched, nodes[:, lossy]])
            bright = subspaces.leading_to(ends, moves, within)
        straying = nodes[:, :0]
        if 0 < bright.shape[1] < size:
            leaks = [subspaces.leak(jump, bright).conj().T for jump in jumps]
            straying = subspaces.leading_to(bright @ np.hstack(leaks), moves, bright)

        live = np.count_nonzero(bright, axis=1) > 0
        is_of_nodes = live.sum() == bright.shape[1]
        return replace(
            self,
            live=live,
            bright=None if is_of_nodes else bright,
            visible=visible,
            straying=straying,
        )

    def without(self, nodes: Array) -> "DetectableSubspace":
        """The subspace less some nodes, on which no walker ever is."""
        live = self.live.copy()
        live[nodes] = False
        return replace(self, live=live)

    def whole_space(self) -> "DetectableSubspace":
        """All states, for a search that a common loss or reset ends from anywhere."""
        everywhere = np.ones(len(self.live), dtype=bool)
        return DetectableSubspace(
            self.generator, self.links, everywhere, self.detectable
        )

    @property
    def is_dark_complement(self) -> bool:
        """Whether all superpositions outside are dark eigenstates of H."""
        return self.bright is None or self.straying is None

    def basis(self) -> Array | None:
        """An orthonormal basis (N, k) of the subspace, unless that is everything."""
        if self.bright is None:
            return None if self.live.all() else np.eye(len(self.live))[:, self.live]
        if self.live[self.bright.any(axis=1)].all():
            return self.bright
        vectors, sizes, _ = np.linalg.svd(self.bright * self.live[:, None], False)
        return vectors[:, sizes > 0.5] * self.live[:, None]

    def reached(self, state: State) -> Array:
        """The nodes to which a path leads from ``state``; bool, (N,)."""
        key, last = state.support.tobytes(), self._last_reached
        if (nodes := last.get(key)) is None:
            nodes = reachable(self.links, state.support)[: len(self.live)]
            last.clear()
            last[key] = nodes
        return nodes.copy()

    @cached_property
    def _last_reached(self) -> dict[bytes, Array]:
        """One attempt asks for the same nodes several times."""
        return {}

    def is_possible(self, state: State) -> bool:
        """Whether a walker in ``state`` may be detected without a reset."""
        if not self.detectable[state.support].any():
            return False
        if self.visible is not None:
            return bool(subspaces.overlaps(self.visible, state.kets()).any())
        return self.bright is None or self.weight(state.kets()) > NO_WEIGHT

    def can_stray(self, state: State) -> bool:
        """Whether a walker in ``state`` is on a node outside, or can jump outside.

        Dark superpositions that it holds from the start do not count here: they are
        its :meth:`dark_weight`.
        """
        if self.live.all() and self.bright is None:
            return False
        if self.straying is not None:
            is_outside = self.bright is None and not self.live[state.support].all()
            leaving = subspaces.overlaps(self.straying, state.kets())
            return is_outside or bool(leaving.any())
        reached = self.reached(state)
        if self.bright is None:
            return not self.live[reached].all()
        # All that the jumps from those nodes prepare must be free of dark states.
        recycling, size = self.generator.recycling, len(reached)
        origins = np.flatnonzero(recycling.rates @ reached)
        prepared = [State(np.isin(np.arange(size), origins).astype(float))]
        prepared += [recycling.states[c] for c in origins[origins >= size] - size]
        for jump in self.generator.operators:
            images = jump[:, np.flatnonzero(reached)].toarray()
            prepared += [State.from_factor(images)] if images.any() else []
        unseen = reached & ~self.live & (self.generator.decay.diagonal() != 0)
        return bool(unseen.any()) or any(map(self.dark_weight, prepared))

    def is_certain(self, state: State) -> bool:
        """Whether all of ``state`` is detected or lost in the end, without a reset."""
        return not (self.can_stray(state) or self.dark_weight(state))

    def dark_weight(self, state: State) -> float:
        """The probability that ``state`` holds at right angles to ``bright``."""
        if self.bright is None:
            return 0.0
        kets = state.kets()
        weight = float(squared(kets - self._projected(kets)).sum())
        return weight if weight > NO_WEIGHT * max(state.rank, 1) else 0.0

    def bright_part(self, state: State) -> State:
        """The block of ``state`` on ``bright``, which is not normalised."""
        if not self.dark_weight(state):
            return state
        return State.of_kets(self._projected(state.kets()))

    def _projected(self, kets: Array) -> Array:
        assert self.bright is not None
        return multiply(self.bright, multiply(self.bright.conj().T, kets))

    def weight(self, kets: Array) -> float:
        """The probability that kets of shape (N, k) hold in the subspace."""
        kets = kets * self.live[:, None]
        inside = kets if self.bright is None else multiply(self.bright.conj().T, kets)
        return float(squared(inside).sum())

    def packed_weight(self, packed: Array) -> float:
        """The probability that a packed density matrix holds in the subspace."""
        if self.bright is None:
            return float(packed.diagonal()[self.live].sum())
        bright = self.bright * self.live[:, None]
        return float(np.vdot(bright, unpack(packed) @ bright).real)

    def inside(self, x: Array) -> Array:
        """The block on the subspace: of populations (N,), or of a packed matrix."""
        if x.ndim == 1:
            return x * self.live
        if self.bright is None:
            return x * np.outer(self.live, self.live)
        return pack(self._projector @ unpack(x) @ self._projector)

    @cached_property
    def _projector(self) -> Array:
        return self.projector()

    def projector(self) -> Array:
        """The projector on the subspace, (N, N)."""
        if self.bright is None:
            return np.diag(self.live.astype(float))
        return (self.bright * self.live[:, None]) @ self.bright.conj().T
