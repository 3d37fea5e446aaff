"""The ways in which a target can notice the walker."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..numerics.watch import Watch
from .checks import number, shown
from .walk import ResetWalk, network_of


@dataclass(frozen=True)
class Absorbing:
    """First arrival at a target. It has a meaning only for a classical walk, ε = 1.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
    >>> print(f"{rw.first_passage(walk, 2, detector=rw.Absorbing()).mean:.3f}")
    4.000
    """


@dataclass(frozen=True)
class Sink:
    """Each target node drains at ``rate``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    >>> print(f"{rw.first_passage(walk, 1, detector=rw.Sink(2)).mean:.3f}")
    1.500
    """

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", number("rate", self.rate, positive=True))


@dataclass(frozen=True)
class Stroboscopic:
    """A yes/no measurement at ``period``, 2·period, … after each start or reset.

    A "no" leaves ``Q ρ Q``, with Q the projector off the targets. A probe that falls
    on a sharp restart comes first.

    Examples
    --------
    A unitary walk returns after a whole mean number of probes:

    >>> walk = rw.ResetWalk(nx.cycle_graph(6), reset_state=0)
    >>> print(f"{rw.first_passage(walk, 0, detector=rw.Stroboscopic(1)).mean:.3f}")
    4.000
    """

    period: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", number("period", self.period, positive=True))


@dataclass(frozen=True)
class RandomProbe:
    """A yes/no measurement at Poisson times of the given ``rate``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    >>> print(f"{rw.first_passage(walk, 1, detector=rw.RandomProbe(2)).mean:.3f}")
    2.000
    """

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", number("rate", self.rate, positive=True))


Detector: TypeAlias = Absorbing | Sink | Stroboscopic | RandomProbe


def make_watch(walk: ResetWalk, target: Any, detector: Any) -> Watch:
    """Check the arguments ``target`` and ``detector``."""
    targets = np.unique(network_of(walk).indices(target, "target"))
    match detector:
        case Sink(rate):
            return Watch("sink", targets, rate=rate)
        case RandomProbe(rate):
            return Watch("random", targets, rate=rate)
        case Stroboscopic(period):
            return Watch("stroboscopic", targets, period=period)
        case Absorbing() | None if walk.epsilon == 1:
            return Watch("absorbing", targets)
        case Absorbing() | None:
            raise ValueError(
                "detector must be Sink(rate), Stroboscopic(period) or "
                f"RandomProbe(rate) at epsilon = {walk.epsilon:g}, not {detector}: "
                "only a classical walker has a time of first arrival"
            )
    raise TypeError(
        "detector must be Absorbing(), Sink(rate), Stroboscopic(period) or "
        f"RandomProbe(rate), not {shown(detector)}"
    )
