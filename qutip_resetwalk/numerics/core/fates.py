"""What can become of a walker in a search whose resets apply a channel.

A channel carries the state through a reset, so the question is one of the whole search
and not of single attempts. It is decided by structure, however rare an end may be.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.arrays import (
    Array,
    LinearMap,
)
from .across_resets import detectable_subspace
from .attempt import Search
from .detectable import DetectableSubspace
from .discrete import DiscreteSearch
from .state import State


@dataclass(frozen=True)
class Fates:
    """What the structure of a search allows, however rare it is.

    ``inside`` takes the block of a matrix that can still be detected or lost. With
    ``strays``, some weight starts in, or leaks into, states outside that block.
    ``reached`` marks the nodes, (N,),
    to which a path leads.
    """

    inside: LinearMap
    reached: Array
    detected: bool = True
    lost: bool = False
    strays: bool = False


def subspace_of(search: Search) -> DetectableSubspace:
    """Where a walker can be detected, if resets may come at any time."""
    process = search.process
    # Only what is possible counts, so any rate will do, or any chance below 1.
    resets = replace(process.resets.at_rates(process.free.scale / 2), split=None)
    return _subspace(search.with_resets(resets))


def _subspace(search: Search) -> DetectableSubspace:
    starts = [_start(search)]
    return detectable_subspace(search.process, search.detector, search.loss, starts)


def _start(search: Search) -> State:
    """The initial state; an absorbing target measures at once whether it is there."""
    state, detector = search.process.initial, search.detector
    if detector.kind != "absorbing":
        return state
    kets = state.kets()
    away = detector.missed(kets)
    return State.from_factor(np.hstack([away, kets - away]))


def fates_of(search: Search, subspace: DetectableSubspace | None = None) -> Fates:
    """What can become of the walker; :func:`subspace_of` may be known already."""
    is_timed = search.process.resets.law is not None or search.process.on_matrices
    if isinstance(search, DiscreteSearch) and is_timed:
        subspace = _subspace(search)  # In steps, the timing of the resets counts too.
    subspace = subspace or subspace_of(search)
    start, probes, law = _start(search), search.detector.law, search.process.resets.law
    # Each reset restarts the clock of the probes, so it may forestall them all.
    probed = not (probes and law) or law.can_reach(probes.support[0])
    detected = probed and subspace.is_possible(start)
    reached = subspace.reached(start)
    if search.detector.kind == "absorbing":
        reached = search.detector.missed(reached)
    lost = bool(search.loss[reached].any())
    if search.loss.min():
        return Fates(lambda x: x, reached, detected, lost)
    if not (detected or lost):
        return Fates(lambda x: 0 * x, reached, detected=False, strays=True)
    strays = not subspace.is_certain(start)
    return Fates(subspace.inside, reached, detected, lost, strays)
