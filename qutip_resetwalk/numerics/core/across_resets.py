"""The subspace B from which a search can succeed, whatever resets come later.

Where a reset may come at any time, it is one more jump, and B is the subspace of
:mod:`.detectable` for that generator. In steps the time since the last reset matters
too, as a short period may never let the walker get far enough. Just after a reset,
with the step Φ, the reset channel R, the target Π and waits τ of at most T steps,

    B = Σ_{n=1…T} Φ†ⁿ Π + Σ_τ Φ†^τ R† B

That recursion runs on sets of basis states and then, to see interference, on subspaces.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..linalg.arrays import Array, Sparse, diagonal_matrix
from ..tolerances import CANCELLED, CLEAR_AMPLITUDE, NO_WEIGHT
from .circuit import Circuit
from .dark import split_dark
from .detectable import DetectableSubspace, is_dense_affordable, require_dense
from .detector import Detector
from .discrete import DiscreteProcess
from .gates import Gate
from .process import Process
from .state import State
from .step import Step, generic_ket


def detectable_subspace(
    process: Process,
    detector: Detector,
    loss: Array | float = 0.0,
    starts: Sequence[State] | None = None,
) -> DetectableSubspace:
    """B, for a flow or steps, and for resets to states or by a channel.

    Without ``starts`` it only tells which states are hopeless, and on many nodes reads
    no more than the graph. With them it also tells whether those walkers can stray.
    """
    if isinstance(process, DiscreteProcess):
        return _of_steps(process, detector, tells_strays=starts is not None)
    free, resets = process.free.plus(loss=loss), process.resets
    may_skip_dark = starts is None or bool(np.min(loss))

    def of(walk: Process) -> DetectableSubspace:
        return DetectableSubspace.of(
            walk.generator, detector, clocked=may_skip_dark, starts=starts
        )

    process = replace(process, free=free)
    if resets.kraus and resets and detector.kind == "absorbing":
        process, detector = _with_sink(process, detector)
    is_clocked = (resets.law or resets.rates.min()) and not resets.kraus
    can_interfere = not free.is_classical and is_dense_affordable(process.size)
    if is_clocked and starts is None and (resets.count == 1 or can_interfere):
        return _by_attempts(process, of)
    if resets.law:  # Only whether a jump is possible counts, so any rate will do.
        process = replace(process, resets=process.resets.at_rates(free.scale))
    return of(process)


def _by_attempts(
    process: Process, of: Callable[[Process], DetectableSubspace]
) -> DetectableSubspace:
    """B, where a reset to a state comes to every walker.

    As jumps, such resets would hide the dark states of H. So they are left out, and the
    nodes whose reset leads into B count as further ends of an attempt.
    """
    resets, free = process.resets, process.free
    excess = resets.at_rates(resets.rates - resets.rates.min())
    rescuing = np.zeros(resets.count, dtype=bool)
    while True:
        ending = free.plus(loss=free.scale * rescuing[resets.labels])
        found = of(replace(process, free=ending, resets=excess))
        states = map(resets.state, range(resets.count))
        leads_in = np.array([_holds_any_of(found, state) for state in states])
        if leads_in.all():
            return found.whole_space()
        if not (leads_in & ~rescuing).any():
            return found
        rescuing |= leads_in


def _holds_any_of(subspace: DetectableSubspace, state: State) -> bool:
    if not subspace.live[state.support].any():
        return False
    return subspace.bright is None or subspace.weight(state.kets()) > NO_WEIGHT


def _with_sink(process: Process, detector: Detector) -> tuple[Process, Detector]:
    """An absorbing target, as one that nothing leaves and that has a sink on it.

    It is probed after each reset, which splits each K of the channel in two.
    """
    free, resets = process.free, process.resets
    away = diagonal_matrix(detector.missed(np.ones(process.size)))
    onto = sp.eye_array(process.size, format="csr") - away
    hops = replace(free.recycling, rates=sp.csr_array(free.recycling.rates @ away))
    loss = away @ free.loss if np.ptp(free.loss) else free.loss
    parts = [sp.csr_array(p @ k @ away) for k in resets.kraus for p in (away, onto)]
    kraus = tuple(part for part in parts if part.count_nonzero())
    process = replace(
        process,
        free=replace(free, recycling=hops, loss=loss, balance=None),
        resets=replace(resets, kraus=kraus or (onto,), split=None),
    )
    return process, Detector("sink", detector.targets, rates=free.scale)


def _of_steps(
    process: DiscreteProcess, detector: Detector, tells_strays: bool
) -> DetectableSubspace:
    """B, by the recursion above; under a law it holds just after a reset."""
    resets, size, waits = process.resets, process.size, process.waits
    reset = (
        Step.of_kraus(resets.kraus)
        if resets.kraus
        else Step(resets.at_rates(1.0).recycling())
    )
    # Each channel, with the chance that it acts on each basis state.
    stepping = process.step, 1 - resets.rates
    resetting = reset, np.ones(size) if resets.law else resets.rates
    targets = np.isin(np.arange(size), detector.targets)
    live = _leading_to(targets, _Sets(*stepping), _Sets(*resetting), waits)
    found = DetectableSubspace(process.free, process.free.links(), live, live)

    is_classical = process.step.is_classical and reset.is_classical
    can_interfere = not is_classical or detector.kets is not None
    if not (tells_strays or (can_interfere and is_dense_affordable(size))):
        return found
    if _is_seen_after_resets(process, detector):
        return found
    require_dense(size, "Finding the dark states of this walk")
    channels = _Subspaces(*stepping), _Subspaces(*resetting)
    bright = _leading_to(detector.basis(size).toarray(), *channels, waits)
    if bright.shape[1] == size:
        return found
    found = replace(found, bright=bright)
    if not tells_strays:
        return found
    straying = _straying(bright, detector, *channels, waits)
    return replace(found, straying=straying)


class _Sets:
    """The adjoint of a channel on sets of basis states, each a mask (N,).

    The channel acts on each basis state with its entry of ``chances``, (N,).
    """

    def __init__(self, channel: Step, chances: Array) -> None:
        links = abs(channel.links())
        self._size, stations = channel.size, np.ones(links.shape[0] - channel.size)
        acting = links @ diagonal_matrix(np.r_[chances, stations])
        self._backward = sp.csr_array(acting.T)
        self._backward.eliminate_zeros()

    def dimension(self, mask: Array) -> int:
        return int(mask.sum())

    def joined(self, mask: Array, other: Array) -> Array:
        return mask | other

    def before(self, mask: Array) -> Array:
        """What leads to ``mask`` in one use."""
        marked = np.zeros(self._backward.shape[0])
        marked[: self._size] = mask
        # The stations lie halfway through a use, so they are marked first.
        marked[self._size :] = (self._backward @ marked)[self._size :] > 0
        return (self._backward @ marked)[: self._size] > 0

    def within(self, mask: Array, uses: float) -> Array:
        """What leads to ``mask`` in at most so many uses, or none."""
        if not mask.any():
            return mask
        lengths = sp.csr_array(self._backward.T)
        # Two arcs through a station make one use.
        lengths.data[:] = 1.0
        arcs = lengths.tocoo()
        lengths.data[np.maximum(arcs.row, arcs.col) >= self._size] = 0.5
        far = csgraph.dijkstra(lengths, indices=np.flatnonzero(mask), min_only=True)
        return far[: self._size] < uses + 0.25


class _Subspaces:
    """The same on subspaces, each an orthonormal basis (N, d)."""

    def __init__(self, channel: Step, chances: Array) -> None:
        self._channel, self._chances = channel, chances
        # Each K is scaled to the size 1, so that a rare one counts like any other.
        root = diagonal_matrix(np.sqrt(chances / (chances.max() or 1)))
        self._root, self._gates = root, list[Gate]()
        if isinstance(channel, Circuit):
            self._gates = [gate.adjoint() for gate in reversed(channel.layers)]
        self._adjoints: list[Sparse] = [
            sp.csr_array(root @ k.conj().T / abs(k).max())
            for k in (() if isinstance(channel, Circuit) else channel.operators)
        ]

    def dimension(self, basis: Array) -> int:
        return int(basis.shape[1])

    def joined(self, basis: Array, other: Array) -> Array:
        return np.hstack([basis, _beside(basis, other)])

    def _sources(self, basis: Array) -> Array:
        """Kets that span what leads to ``basis`` in one use."""
        recycling, size = self._channel.recycling, len(basis)
        if isinstance(self._channel, Circuit):
            return self._root @ self._before_gates(basis)
        # A K of the form |φ⟩⟨n| leads there from n, if φ has a part in the subspace.
        overlaps = [np.linalg.norm(basis.conj().T @ s.kets()) for s in recycling.states]
        reached = np.r_[np.linalg.norm(basis, axis=1), overlaps] > CANCELLED
        nodes = np.flatnonzero((reached @ recycling.rates) * self._chances)
        read = np.zeros((size, len(nodes)))
        read[nodes, np.arange(len(nodes))] = 1
        return np.hstack([read, *(each @ basis for each in self._adjoints)])

    def _before_gates(self, basis: Array) -> Array:
        """A basis of what leads to ``basis`` through a circuit, gate by gate."""
        for gate in self._gates:
            if basis.shape[1] in (0, len(basis)):
                break
            images = gate.images(basis)
            if gate.is_noisy:
                pairs = zip(images, gate.operators, strict=True)
                kets = np.hstack([image / abs(k).max() for image, k in pairs])
                images = [_beside(basis[:, :0], kets)]
            (basis,) = images
        return basis

    def before(self, basis: Array) -> Array:
        return _beside(basis[:, :0], self._sources(basis))

    def within(self, basis: Array, uses: float) -> Array:
        is_even = self._chances.min() == self._chances.max() > 0
        is_closure = uses >= len(basis) > basis.shape[1] > 0
        if is_closure and is_even and self._channel.is_unitary:
            # In the eigenspaces of U, rounding does not grow from step to step.
            seen = sp.csr_array(basis.conj().T)
            _, vectors, count = split_dark(self._channel.logarithm, seen, period=1.0)
            return vectors[:, :count]
        fresh, used = basis, 0
        while fresh.shape[1] and basis.shape[1] < len(basis) and used < uses:
            fresh, used = _beside(basis, self._sources(fresh)), used + 1
            basis = np.hstack([basis, fresh])
        return basis


def _beside(basis: Array, kets: Array) -> Array:
    """An orthonormal basis of what the ``kets`` add to ``basis``, beyond rounding."""
    for floor in CANCELLED, 0.5:  # The second pass restores right angles.
        kets = kets - basis @ (basis.conj().T @ kets)
        if not kets.shape[1]:
            break
        vectors, sizes, _ = np.linalg.svd(kets, full_matrices=False)
        kets = vectors[:, sizes > floor]
    return kets


def _leading_to(
    targets: Array, step: _Sets | _Subspaces, reset: _Sets | _Subspaces, waits: Array
) -> Array:
    """B, as a mask or as a basis; ``waits`` is empty without a law."""
    size, lengths = len(targets), np.flatnonzero(waits)
    # A run of consecutive waits costs one search, however long it is.
    runs = np.split(lengths, np.flatnonzero(np.diff(lengths) > 1) + 1)
    if len(waits):
        bright = step.within(step.before(targets), lengths[-1] - 1)
    else:
        bright = step.within(targets, math.inf)
    known = 0
    while known < step.dimension(bright) < size:
        known = step.dimension(bright)
        earlier, age = reset.before(bright), 0
        if not len(waits):
            grown = step.joined(bright, earlier)
            if step.dimension(grown) > known:
                bright = step.within(grown, math.inf)
            continue
        for run in runs:
            while age < run[0] and 0 < step.dimension(earlier) < size:
                earlier, age = step.before(earlier), age + 1
            bright = step.joined(bright, step.within(earlier, run[-1] - run[0]))
    return bright


def _straying(
    bright: Array, detector: Detector, step: _Subspaces, reset: _Subspaces, waits: Array
) -> Array:
    """A basis of the states from which a walker can be outside B after some rounds."""
    straying = fresh = scipy.linalg.qr(bright)[0][:, bright.shape[1] :]
    while fresh.shape[1]:
        # One round backwards, through probes that all miss.
        due, earlier = reset.before(fresh), fresh[:, :0]
        for chance in waits[:0:-1]:
            later = step.joined(earlier, due) if chance else earlier
            earlier = step.before(detector.missed(later))
        if not len(waits):  # Then a round is one step, or a reset in its place.
            missed = detector.missed(fresh)
            earlier = step.joined(step.before(missed), reset.before(missed))
        fresh = _beside(straying, earlier)
        straying = np.hstack([straying, fresh])
    return straying * (np.abs(straying) > CANCELLED)


def _is_seen_after_resets(process: DiscreteProcess, detector: Detector) -> bool:
    """Whether each walker is reset to one state, from which steps lead to the target.

    Then B is everything, and no dense matrix is needed to tell.
    """
    resets, size = process.resets, process.size
    is_even = resets and resets.rates.min() == resets.rates.max() < 1
    is_followed = process.step.is_unitary or process.step.is_factored
    if not (is_even and is_followed) or resets.kraus or resets.count > 1:
        return False
    rng = np.random.default_rng(0)
    ket = generic_ket(resets.state(0), rng)
    for _ in range(min(size, len(process.waits) - 1) if resets.law else size):
        ket = process.step.generic_image(ket, rng)
        if np.linalg.norm(ket - detector.missed(ket)) > CLEAR_AMPLITUDE:
            return True
    return False
