"""What can become of a walker in a search whose resets apply a channel.

A channel carries the state through a reset, so the question is one of the whole search
and not of single attempts. It is decided by structure, however rare an end may be.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import (
    Array,
    LinearMap,
    Matrix,
    diagonal_matrix,
    fastest_form,
    pack,
    unpack,
)
from . import subspaces
from .attempt import Search
from .detectable import DetectableSubspace
from .detector import Detector
from .discrete import DiscreteSearch
from .recycling import Recycling
from .state import State
from .step import fewest_kets


@dataclass(frozen=True)
class Fates:
    """What the structure of a search allows, however rare it is.

    ``inside`` takes the block of a matrix that can still be detected or lost. With
    ``strays``, some walkers are or come outside it.
    """

    inside: LinearMap
    detected: bool = True
    lost: bool = False
    strays: bool = False


def subspace_of(search: Search) -> DetectableSubspace:
    """Where a walker can be detected, if resets may come at any time."""
    if isinstance(search, DiscreteSearch):
        return (
            search.with_resets(search.process.resets.at_rates(0.5)).folded().subspace()
        )
    process, detector, loss = search.process, search.detector, search.loss
    free, kraus = process.free, process.resets.kraus
    if detector.kind == "absorbing":
        # The same fates: a target that nothing leaves, with a sink on it.
        away = diagonal_matrix(detector.missed(np.ones(process.size)))
        on = sp.eye_array(process.size, format="csr") - away
        hops = sp.csr_array(free.recycling.rates @ away)
        free = replace(free, recycling=Recycling(hops, free.recycling.states))
        kraus = tuple(sp.csr_array(p @ k @ away) for k in kraus for p in (away, on))
        detector = Detector("sink", detector.targets, rates=free.scale)
        loss = away @ loss if np.ptp(loss) else loss
    jumps = tuple(math.sqrt(free.scale) * k for k in kraus if k.count_nonzero())
    generator = replace(free, operators=free.operators + jumps, balance=None)
    return DetectableSubspace.of(
        generator.plus(loss=loss),
        detector,
        clocked=bool(loss.min()),
        starts=[_start(search)],
    )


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
    if isinstance(search, DiscreteSearch) and search.process.resets.law is not None:
        return _in_steps(search)
    subspace = subspace or subspace_of(search)
    start, probes, law = _start(search), search.detector.law, search.process.resets.law
    # Each reset restarts the clock of the probes, so it may forestall them all.
    probed = not (probes and law) or bool(law.reaches(np.array(probes.support[0])) > 0)
    detected = probed and subspace.is_possible(start)
    reached = subspace.reached(start)
    if search.detector.kind == "absorbing":
        reached = search.detector.missed(reached)
    lost = bool(search.loss[reached].any())
    if search.loss.min():
        return Fates(lambda x: x, detected, lost)
    if not (detected or lost):
        return Fates(lambda x: 0 * x, detected=False, strays=True)
    strays, projector = not subspace.is_certain(start), subspace.projector()
    if subspace.bright is None:
        mask = np.outer(subspace.live, subspace.live)
        return Fates(lambda x: x * mask, detected, lost, strays)
    return Fates(
        lambda x: pack(projector @ unpack(x) @ projector), detected, lost, strays
    )


def _in_steps(search: DiscreteSearch) -> Fates:
    """What can happen, from the subspaces that M and its adjoint keep.

    They are found on kets, whose amplitudes tell a rare path from none.
    """
    process, detector, size = search.process, search.detector, search.process.size
    generator = process.step.generator(np.ones(size))
    step = [fastest_form(k) for k in subspaces.jump_operators(generator)]
    reset = [fastest_form(k) for k in process.resets.kraus]
    step_back, reset_back = ([k.conj().T for k in each] for each in (step, reset))
    target = detector.basis(size).toarray()

    def forward(kets: Array) -> Array:
        due = kets[:, :0]
        for chance in process.waits[1:]:
            kets = detector.missed(_images(step, kets))
            due = _joined([due, kets]) if chance else due
        return _images(reset, due)

    def backward(kets: Array) -> Array:
        leading, due = kets[:, :0], _images(reset_back, kets)
        for chance in process.waits[:0:-1]:
            later = _joined([leading, due]) if chance else leading
            leading = _images(step_back, np.hstack([target, detector.missed(later)]))
        return leading

    reached = _closure(forward, process.initial.kets())
    bright = _closure(backward, target[:, :0])
    projector = bright @ bright.conj().T
    inside = projector @ reached

    def block(x: Array) -> Array:
        return x if bright.shape[1] == size else pack(projector @ unpack(x) @ projector)

    strays = np.abs(reached - inside).max() > _APART
    return Fates(block, bool(np.abs(inside).max() > _APART), strays=bool(strays))


# Subspaces that rounding alone keeps apart are closer than this.
_APART = 1e-10


def _joined(blocks: Sequence[Array]) -> Array:
    """At most N kets, whose projectors sum to those of all these."""
    return fewest_kets(np.hstack(blocks))


def _images(operators: Sequence[Matrix], kets: Array) -> Array:
    return _joined([operator @ kets for operator in operators])


def _closure(move: Callable[[Array], Array], kets: Array) -> Array:
    """An orthonormal basis of the kets, and of all that ``move`` makes of them."""
    basis, count = _span(kets), -1
    while basis.shape[1] > count:
        count, basis = basis.shape[1], _span(np.hstack([basis, move(basis)]))
    return basis


def _span(kets: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(kets, full_matrices=False)
    return vectors[:, sizes > subspaces.CANCELLED * sizes.max(initial=0)]
