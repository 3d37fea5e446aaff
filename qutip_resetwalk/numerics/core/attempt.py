"""A search, and one attempt of it: the walk from a start until something ends it.

An attempt ends in a detection, a loss or a reset, or never. Its chances and mean times
are all that the renewal formula ``⟨T⟩ = ⟨T₁⟩ / P`` needs of the walk.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from ..linalg.arrays import Array
from .detector import Detector
from .process import Process
from .state import State

UNDERFLOW, RESOLUTION = 1e-290, 1e-8
"""The least chance with six digits, where rounding is relative and where absolute."""
# With more reset states than this, it is quicker to have the resets in L.
_MOST_ATTEMPTS = 8


@dataclass(frozen=True, eq=False)
class Search:
    """A search: the walk, its detector, and each node's rate of ``loss``."""

    process: Process
    detector: Detector
    loss: Array
    dead_time: float

    @property
    def can_fold(self) -> bool:
        """Whether the resets are better taken as jumps of the generator."""
        resets, detector = self.process.resets, self.detector
        if resets.kraus:
            # These act at a reset, which must then be told from the other jumps.
            acts = self.dead_time or detector.law or detector.kind == "absorbing"
            return not resets or not (resets.law or acts)
        many = resets.count > _MOST_ATTEMPTS and bool(resets.rates.any())
        return many and not (self.dead_time or self.detector.law)

    @property
    def starts(self) -> Iterator[State]:
        """The states in which an attempt may start; under a channel, the first."""
        resets = self.process.resets
        yield self.process.initial
        if resets and not resets.kraus:
            yield from map(resets.state, range(resets.count))

    def folded(self) -> "Search":
        """The same search, as one endless attempt."""
        return replace(self, process=self.process.folded())


@dataclass(frozen=True)
class Transform:
    """What a detector makes of an attempt, discounted by ``exp(−s t)``.

    The first transform of an attempt holds the chance of detection at each target as
    ``exits``, and the mean time on each node as ``stays``. In the second, both are
    weighted by the time. ``error`` and ``noise`` are as in :class:`Attempt`.
    """

    exits: Array
    stays: Array
    error: float
    noise: float


class Watch(Protocol):
    """A detector on a walk, with a method that gives the transforms of an attempt."""

    @property
    def name(self) -> str:
        """The name of the method."""

    def transforms(self, state: State) -> Iterator[Transform]:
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
    the chance of detection, which counts where that is rare.
    """

    exits: Array
    lost: Array
    resets: Array
    endless: float
    square: float
    error: float
    noise: float
