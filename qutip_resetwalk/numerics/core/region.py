"""Which states can be detected at all: decided by structure, not by small numbers."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..limits import limits, require_memory, require_nodes
from ..linalg.arrays import Array, Sparse, multiply, squared, unpack
from ..linalg.graphs import reachable
from .dark import NO_WEIGHT, split_dark, uneven_decay
from .detector import Detector
from .generator import Generator
from .state import State

INSTEAD = (
    "Use sample_first_passage, Sink(rate) with a reset_rate or epsilon that is not "
    "small, or epsilon=1"
)


def require_dense(size: int, job: str) -> None:
    """Refuse a route on dense N × N matrices beyond its size limit."""
    require_nodes(size, "detector_nodes", job, INSTEAD)
    require_memory(112.0 * size**2, job, INSTEAD)


@dataclass(frozen=True, eq=False)
class Region:
    """The part of the state space in which a walker can still be detected or lost.

    ``live`` marks its nodes, and ``detectable`` those that lead to a target. Where some
    nodes have no jumps, a walker can also hide in superpositions: ``bright`` is then an
    orthonormal basis of the states that do not. A loss that is the same on all nodes
    plays no part here.
    """

    generator: Generator
    links: Sparse
    live: Array
    detectable: Array
    bright: Array | None

    @classmethod
    def of(cls, generator: Generator, detector: Detector, *, clocked: bool) -> "Region":
        """Find the region; ``clocked`` tells that something ends even dark attempts."""
        size, loss = generator.size, np.broadcast_to(generator.loss, generator.size)
        excess = generator.plus(loss=-loss.min())
        attached = detector.attach(excess)
        links, targets = attached.links(), detector.targets
        if detector.kind == "absorbing":
            targets = np.union1d(targets, detector.arrivals(generator).indices)
        elif detector.kind == "sink":
            targets = targets[np.broadcast_to(detector.rates, len(targets)) > 0]
        elif detector.kets is not None:  # A probe that misses moves the walker too.
            ring = np.ones(len(targets)), (targets, np.roll(targets, 1))
            links = links + sp.csr_array(ring, shape=links.shape)
        detectable = live = reachable(links.T, targets)[:size]
        if np.ptp(loss):
            live = live | reachable(links.T, np.flatnonzero(loss > loss.min()))[:size]
        bright = None
        can_hide = not (attached.is_classical or attached.uneven_rates[0])
        if can_hide and (size <= limits.detector_nodes or not clocked):
            require_dense(size, "Finding the dark states of this walk")
            floor, seen = uneven_decay(attached)
            period = 0.0 if seen.shape[0] else detector.period
            if detector.kind == "timed probe":
                seen = sp.vstack([seen, detector.basis(size).conj().T], format="csr")
            if not floor:
                _, vectors, count = split_dark(attached, seen, period)
                bright = vectors[:, :count] if count < size else None
        return cls(attached, links, live, detectable, bright)

    def reached(self, state: State) -> Array:
        """The nodes that a walker in ``state`` may come to."""
        return reachable(self.links, state.support)[: len(self.live)]

    def is_possible(self, state: State) -> bool:
        """Whether a walker in ``state`` may be detected without a reset."""
        if not self.detectable[state.support].any():
            return False
        return self.bright is None or self.weight(state.kets()) > NO_WEIGHT

    def can_stray(self, state: State) -> bool:
        """Whether any of ``state`` is or comes outside, its own dark part apart."""
        recycling = self.generator.recycling
        if self.live.all() and self.bright is None:
            return False
        reached = self.reached(state)
        if self.bright is None:
            return not self.live[reached].all()
        origins = np.flatnonzero(recycling.rates @ reached)
        on_nodes = np.isin(np.arange(len(reached)), origins).astype(float)
        states = [
            recycling.states[c] for c in origins[origins >= len(reached)] - len(reached)
        ]
        if any(self.dark_weight(each) for each in [State(on_nodes), *states]):
            return True
        for jump in self.generator.operators:
            images = jump[:, np.flatnonzero(reached)].toarray()
            if images.any() and self.dark_weight(State.from_factor(images)):
                return True
        unseen = reached & ~self.live & (self.generator.decay.diagonal() != 0)
        return bool(unseen.any())

    def is_certain(self, state: State) -> bool:
        """Whether all of ``state`` is detected or lost in the end, without a reset."""
        return not (self.can_stray(state) or self.dark_weight(state))

    def dark_weight(self, state: State) -> float:
        """The probability that ``state`` holds in the dark states."""
        if self.bright is None:
            return 0.0
        kets = state.kets()
        dark = kets - multiply(self.bright, multiply(self.bright.conj().T, kets))
        weight = float(squared(dark).sum())
        return weight if weight > NO_WEIGHT * max(state.rank, 1) else 0.0

    def weight(self, kets: Array) -> float:
        """The probability that the kets hold in the region."""
        kets = kets * self.live[:, None]
        inside = kets if self.bright is None else multiply(self.bright.conj().T, kets)
        return float(squared(inside).sum())

    def packed_weight(self, packed: Array) -> float:
        """The probability that a packed density matrix holds in the region."""
        if self.bright is None:
            return float(packed.diagonal()[self.live].sum())
        bright = self.bright * self.live[:, None]
        return float(np.vdot(bright, unpack(packed) @ bright).real)

    def projector(self) -> Array:
        """The dense projector on the region."""
        if self.bright is None:
            return np.diag(self.live.astype(float))
        return (self.bright * self.live[:, None]) @ self.bright.conj().T
