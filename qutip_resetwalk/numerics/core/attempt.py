"""A search, and one attempt of it: the walk from a start until something ends it.

An attempt ends in a detection, a loss or a reset, or never. Its chances and mean times
are all that the renewal formula ``⟨T⟩ = ⟨T₁⟩ / P`` needs of the walk.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from ..linalg.arrays import Array
from ..linalg.graphs import reachable
from ..routes import SECONDS, product_seconds
from ..tolerances import PERFECT_TRANSFER
from .dead_time import DeadTime
from .detectable import DetectableSubspace
from .detector import Detector
from .generator import Generator
from .process import Process, Resets
from .state import State

# With more reset states than this, it is quicker to have the resets in L.
_MOST_ATTEMPTS = 8


@dataclass(frozen=True)
class SharedClock:
    """The rates of ``loss`` and of ``resets`` that all nodes share, and the rest.

    The shared part ends an attempt wherever the walker is, so it needs no place in L.
    The excess of each node, (N,), is a loss in L.
    """

    loss: float
    resets: float
    excess_loss: Array
    excess_resets: Array

    @property
    def rate(self) -> float:
        """The rate s at which the clock rings."""
        return self.loss + self.resets

    @cached_property
    def excess(self) -> Array:
        """The rate (N,) at which an attempt is lost or reset, beyond s."""
        return self.excess_loss + self.excess_resets


@dataclass(frozen=True)
class Ends:
    """Which ends of an attempt can happen at all; ``resets`` has one for each state."""

    detected: bool
    resets: Array
    lost: bool = False


@dataclass(frozen=True, eq=False)
class Search:
    """A search: the walk, its detector, and each node's rate of ``loss``."""

    process: Process
    detector: Detector
    loss: Array
    dead_time: DeadTime

    def __post_init__(self) -> None:
        # Resets whose dead times differ are different ends of an attempt, like those to
        # different states. So every method follows where a reset finds the walker.
        if (times := self.dead_time.by_node) is not None:
            resets = self.process.resets.telling_apart(times)
            if resets is not self.process.resets:
                object.__setattr__(
                    self, "process", replace(self.process, resets=resets)
                )

    def simplest(self) -> Self:
        """The same search, less what plays no part in it."""
        return self

    def with_resets(self, resets: Resets) -> Self:
        """The same search under other resets."""
        return replace(self, process=replace(self.process, resets=resets))

    @property
    def prefers_folding(self) -> bool:
        """Whether :meth:`folded` is the same search, and is the quicker to solve."""
        resets, detector = self.process.resets, self.detector
        if resets.kraus:
            # These act at a reset, which must then be told from the other jumps.
            acts = self.dead_time or detector.law or detector.kind == "absorbing"
            return not resets or not (resets.law or acts)
        return self._has_many_states and not (self.dead_time or self.detector.law)

    @property
    def _has_many_states(self) -> bool:
        resets = self.process.resets
        return resets.count > _MOST_ATTEMPTS and bool(resets.rates.any())

    def folded(self) -> Self:
        """The search with its resets *folded* into the motion, as further jumps of L.

        It is then a single attempt, which no reset interrupts.
        """
        return replace(self, process=self.process.folded())

    @property
    def probes_resets(self) -> bool:
        """Whether a probe follows each reset at once."""
        return False

    def after_reset(self, state: State) -> tuple[Array, State]:
        """The chance at each target that a reset to ``state`` is itself detected.

        Also what is left to begin the next attempt, which is not normalised.
        """
        if self.probes_resets:
            found, left = self.detector.probed(state)
            if found.any():
                return found, left
        return np.zeros(len(self.detector.targets)), state

    @property
    def starts(self) -> Iterator[State]:
        """The states in which an attempt may start; under a channel, the first."""
        resets = self.process.resets
        yield self.process.initial
        if resets and not resets.kraus:
            yield from map(resets.state, range(resets.count))

    @cached_property
    def clock(self) -> SharedClock:
        """What ends an attempt beside the detector, for resets that prepare states."""
        resets, loss = self.process.resets, float(self.loss.min())
        # Where a reset reads the node, it matters where a dark walker waits for it.
        shared = float(resets.rates.min()) * (resets.count == 1)
        return SharedClock(loss, shared, self.loss - loss, resets.rates - shared)

    @cached_property
    def within_attempt(self) -> tuple[Generator, Detector]:
        """The L whose resolvent gives an attempt, and the detector that it lacks."""
        return self.process.free.plus(loss=self.clock.excess), self.detector

    def as_term(self, detector: Detector) -> Detector | None:
        """A term of ``process.generator`` that detects as ``detector`` does, if any."""
        has_clock = detector.law is not None or not self.process.has_generator
        return None if has_clock else detector

    def as_generator(
        self, *, clocked: bool
    ) -> tuple[Generator, Detector, DetectableSubspace]:
        """One L with all resets and losses, a detector in it, and their subspace."""
        unwatched = self.process.generator.plus(loss=self.loss)
        subspace = DetectableSubspace.of(unwatched, self.detector, clocked=clocked)
        return unwatched, self.detector, subspace

    def subspace(self, starts: Iterable[State] | None = None) -> DetectableSubspace:
        """Where an attempt can still be detected, from the ``starts`` or its own."""
        resets = self.process.resets
        clocked = bool(self.loss.min() or resets.rates.min() or resets.law)
        return DetectableSubspace.of(
            *self.within_attempt, clocked=clocked, starts=starts or self.starts
        )

    def subspace_in_time(self, *, by_paths: bool = False) -> DetectableSubspace:
        """The same, for attempts that are followed in time and so need no solve."""
        unwatched = self.process.free.plus(loss=self.loss)
        starts = None if self.process.resets.kraus else self.starts
        return DetectableSubspace.of(
            unwatched, self.detector, clocked=True, starts=starts, by_paths=by_paths
        )

    def seconds_on_kets(self, span: float) -> float:
        """Rough time to follow an attempt up to that age; infinite without kets."""
        free, resets = self.process.free, self.process.resets
        if free.recycles or resets.kraus or not (free.tick or free.is_coherent):
            return math.inf
        rank = max(state.rank for state in [self.process.initial, *resets.states])
        if rank > max(1, free.size // 16):
            return math.inf
        products = (
            span  # One for each step; a flow takes a short series for each probe.
        )
        if not free.tick:
            law = self.detector.law
            probes = span / float(law.mean_until(law.horizon)) if law else 0.0
            products = 1.5 * free.frequency * span + 15 * probes
        each = 2 * SECONDS["call"] + 4 * rank * product_seconds(
            self._couplings, free.size
        )
        return products * each

    @property
    def _couplings(self) -> int:
        """The numbers that one product reads, for each ket."""
        return int(self.process.free.hamiltonian.matrix.size)

    def possible_ends(
        self, state: State, subspace: DetectableSubspace, found: "Attempt", age: float
    ) -> Ends:
        """What the structure allows of an attempt that was followed up to ``age``."""
        process, detector, law = self.process, self.detector, self.process.resets.law
        assert law is not None
        reached = waiting = subspace.reached(detector.at_start(state)[1])
        is_probed = True
        if (probes := detector.law) is not None:
            # Each reset restarts the clock of the probes, so it may forestall them all.
            is_probed = law.can_reach(probes.support[0])
            if detector.kets is None and law.support[0] >= probes.support[1]:
                # A probe comes first, so a reset finds only walkers that were missed.
                waiting = detector.missed(reached)
                if not law.lies_on(detector.period):
                    onward = reachable(subspace.links, np.flatnonzero(waiting))
                    waiting = onward[: process.size]
        resets = process.resets.by_state(waiting) > 0
        if detector.period and not process.free.recycles:
            resets &= found.resets[0] > PERFECT_TRANSFER
        is_detected = is_probed and subspace.is_possible(state)
        return Ends(is_detected, resets, bool(self.loss[reached].any()))


@dataclass(frozen=True)
class LaplaceMoment:
    """What a detector makes of an attempt, discounted by ``exp(−s t)``.

    The first transform of an attempt holds the chance of detection at each target as
    ``exits``, and the mean time on each node as ``stays``. In the second, both are
    weighted by the time. ``error`` and ``noise`` are as in :class:`Attempt`.
    """

    exits: Array
    stays: Array
    error: float
    noise: float


class AttemptSolver(Protocol):
    """A detector on a walk, with a method that gives the transforms of an attempt."""

    @property
    def name(self) -> str:
        """The name of the method."""

    def transforms(self, state: State) -> Iterator[LaplaceMoment]:
        """The first and then the second transform of the attempt from ``state``."""


@dataclass(frozen=True)
class Attempt:
    """The ways in which an attempt of duration T ends.

    Row 0 of each array holds probabilities, and row 1 the partial means ``E[T; that
    end]``. ``exits`` has a column for each target, ``lost`` is one column, and
    ``resets`` has one for each reset state. With the probability ``endless``, nothing
    ends it. ``square`` is ``E[T²]`` over the attempts that end.

    ``error`` estimates from above the relative error of the probabilities and of the
    mean length, but not of the other moments. ``noise`` is a further, absolute error of
    the chance of detection, which counts where that is rare. ``imbalance`` is by how
    much the ends miss the probability 1.

    ``stays`` is the mean time on each node, (N,), if the method gives all of it.
    """

    exits: Array
    lost: Array
    resets: Array
    endless: float
    square: float
    error: float
    noise: float
    imbalance: float = 0.0
    stays: Array | None = None

    @property
    def length(self) -> float:
        """``E[T]`` over the attempts that end."""
        return float(self.exits[1].sum() + self.lost[1, 0] + self.resets[1].sum())

    def after(self, detected: Array, weight: float) -> "Attempt":
        """The attempt of a share ``weight`` of walkers; the others are ``detected``."""
        exits = weight * self.exits
        exits[0] += detected
        return replace(
            self,
            exits=exits,
            lost=weight * self.lost,
            resets=weight * self.resets,
            endless=weight * self.endless,
            square=weight * self.square,
            noise=weight * self.noise,
            stays=None,
        )
