"""The states from which a walk in steps can never be detected.

They are the complement of the least subspace B that leads to the target Π. With a reset
probability, B holds Π, and each K† of the step and of the reset keeps it. Under a law
the time since the last reset matters too, as a short period may never let the walker
get far enough. Just after a reset, with the channel R and waits τ of at most T steps,

    B = Σ_{n=1…T} Φ†ⁿ Π + Σ_τ Φ†^τ R† B

The same recursion runs on sets of basis states, and then, to see interference, on
subspaces. What rounding leaves unclear counts as detectable.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..core.detector import Detector
from ..core.discrete import DiscreteProcess
from ..core.step import Step
from ..limits import fits, limits
from ..linalg.arrays import EPS, Array, Sparse, diagonal_matrix, multiply
from .steps import NodeBatch, StepBatch
from .undetectable import (
    CLEAR,
    ROUNDING,
    clear_complement,
    eigenspace_closure,
    has_weak_link,
)


class UndetectableStates:
    """Stops trajectories in steps that can never be detected."""

    def __init__(
        self, process: DiscreteProcess, detector: Detector, coherent: bool
    ) -> None:
        resets, size = process.resets, process.size
        stepping = 1 - resets.rates
        resetting = np.ones(size) if resets.law else resets.rates
        reset = (
            Step.of_kraus(resets.kraus)
            if resets.kraus
            else Step(resets.at_rates(1.0).recycling())
        )
        targets = np.isin(np.arange(size), detector.targets)
        sets = _Sets(process.step, stepping), _Sets(reset, resetting)
        self._beyond = ~_leading_to(targets, *sets, process.waits)
        self._dark: Array | None = None
        small = size <= limits.detector_nodes and fits(160.0 * size**2)
        if not (coherent and small) or _is_seen_after_resets(process, detector):
            return
        if any(map(has_weak_link, [*process.step.operators, *reset.operators])):
            return
        step = _Subspaces(process.step, stepping)
        ends = detector.basis(size).toarray()
        bright = _leading_to(ends, step, _Subspaces(reset, resetting), process.waits)
        self._dark = clear_complement(bright, step.floor)

    def measure(
        self, rng: np.random.Generator, batch: StepBatch, which: Array
    ) -> Array:
        """Measure whether the walkers ``which`` are undetectable, and mark those.

        Under a law, they must have just started or been reset.
        """
        dark, hopeless = self._dark, np.zeros(len(which), dtype=bool)
        if self._beyond.any():
            hopeless = batch.befalls(rng, which, self._beyond.astype(float))
        if dark is None or isinstance(batch, NodeBatch):
            return hopeless

        def parts(kets: Array) -> list[Array]:
            inside = multiply(dark, multiply(dark.conj().T, kets))
            return [kets - inside, inside]

        return hopeless | (batch.branch(rng, which, parts) == 1)


class _Sets:
    """What a channel that acts with ``chances``, (N,), takes to a mask, (N,)."""

    def __init__(self, channel: Step, chances: Array) -> None:
        links = abs(channel.links())
        self._size, stations = channel.size, np.ones(links.shape[0] - channel.size)
        self._links = sp.csr_array(
            (links @ diagonal_matrix(np.r_[chances, stations])).T
        )
        self._links.eliminate_zeros()

    def dimension(self, mask: Array) -> int:
        return int(mask.sum())

    def joined(self, mask: Array, other: Array) -> Array:
        return mask | other

    def before(self, mask: Array) -> Array:
        """What leads to ``mask`` in one use."""
        marked = np.zeros(self._links.shape[0])
        marked[: self._size] = mask
        marked[self._size :] = (self._links @ marked)[self._size :] > 0
        return (self._links @ marked)[: self._size] > 0

    def within(self, mask: Array, uses: float) -> Array:
        """What leads to ``mask`` in at most so many uses, or none."""
        if not mask.any():
            return mask
        lengths = sp.csr_array(self._links.T)
        # Two arcs through a station make one use.
        lengths.data[:] = 1.0
        arcs = lengths.tocoo()
        lengths.data[np.maximum(arcs.row, arcs.col) >= self._size] = 0.5
        far = csgraph.dijkstra(lengths, indices=np.flatnonzero(mask), min_only=True)
        return far[: self._size] < uses + 0.25


class _Subspaces:
    """The same for an orthonormal basis, (N, d). Amplitudes below ``floor`` are 0."""

    def __init__(self, channel: Step, chances: Array) -> None:
        self._channel, self._chances, self.floor = channel, chances, ROUNDING
        root = diagonal_matrix(np.sqrt(chances / (chances.max() or 1)))
        self._adjoints: list[Sparse] = [
            sp.csr_array(root @ k.conj().T / abs(k).max()) for k in channel.operators
        ]

    def dimension(self, basis: Array) -> int:
        return int(basis.shape[1])

    def _beside(self, basis: Array, kets: Array) -> Array:
        """An orthonormal basis of what the ``kets`` add to ``basis``."""
        for floor in self.floor, 0.5:  # The second pass restores right angles.
            kets = kets - basis @ (basis.conj().T @ kets)
            if not kets.shape[1]:
                break
            vectors, sizes, _ = np.linalg.svd(kets, full_matrices=False)
            kets = vectors[:, sizes > floor]
        return kets

    def joined(self, basis: Array, other: Array) -> Array:
        return np.hstack([basis, self._beside(basis, other)])

    def _sources(self, basis: Array) -> Array:
        """Kets that span what leads to ``basis`` in one use."""
        recycling, size = self._channel.recycling, len(basis)
        overlaps = [np.linalg.norm(basis.conj().T @ s.kets()) for s in recycling.states]
        reached = np.r_[np.linalg.norm(basis, axis=1), overlaps] > self.floor
        nodes = np.flatnonzero((reached @ recycling.rates) * self._chances)
        read = np.zeros((size, len(nodes)))
        read[nodes, np.arange(len(nodes))] = 1
        return np.hstack([read, *(each @ basis for each in self._adjoints)])

    def before(self, basis: Array) -> Array:
        return self._beside(basis[:, :0], self._sources(basis))

    def within(self, basis: Array, uses: float) -> Array:
        is_even = self._chances.min() == self._chances.max() > 0
        is_whole = uses >= len(basis) > basis.shape[1] > 0
        if is_whole and is_even and self._channel.is_unitary:
            return self._in_eigenspaces(basis, self.floor)
        fresh, used = basis, 0
        while fresh.shape[1] and basis.shape[1] < len(basis) and used < uses:
            fresh, used = self._beside(basis, self._sources(fresh)), used + 1
            basis = np.hstack([basis, fresh])
        return basis

    @cached_property
    def _in_eigenspaces(self) -> Callable[[Array, float], Array]:
        """The closure under a unitary, in which rounding does not grow step by step."""
        unitary = self._channel.operators[0].toarray()
        triangle, vectors = scipy.linalg.schur(unitary, output="complex")
        order = np.argsort(phases := np.angle(triangle.diagonal()))
        gaps = np.diff(phases[order], append=phases[order[0]] + 2 * np.pi)
        ends = gaps > (rounding := 128 * EPS * np.pi)
        self.floor = ROUNDING + rounding / gaps[ends].min()
        return eigenspace_closure(
            vectors[:, order], (np.cumsum(ends) - ends) % sum(ends)
        )


def _leading_to(
    targets: Array,
    step: _Sets | _Subspaces,
    reset: _Sets | _Subspaces,
    waits: Array,
) -> Array:
    """B, as a mask or as a basis; ``waits`` is empty without a law."""
    size, found, lengths = len(targets), -1, np.flatnonzero(waits)
    runs = np.split(lengths, np.flatnonzero(np.diff(lengths) > 1) + 1)
    if len(waits):
        bright = step.within(step.before(targets), lengths[-1] - 1)
    else:
        bright = step.within(targets, math.inf)
    while found < (found := step.dimension(bright)) < size:
        earlier, age = reset.before(bright), 0
        if not len(waits):
            grown = step.joined(bright, earlier)
            if step.dimension(grown) > found:
                bright = step.within(grown, math.inf)
            continue
        for run in runs:
            while age < run[0] and 0 < step.dimension(earlier) < size:
                earlier, age = step.before(earlier), age + 1
            bright = step.joined(bright, step.within(earlier, run[-1] - run[0]))
    return bright


def _is_seen_after_resets(process: DiscreteProcess, detector: Detector) -> bool:
    """Whether each walker is reset to one state, which a unitary takes to the target.

    Then none is undetectable, and no dense matrix is needed to tell.
    """
    resets, size = process.resets, process.size
    is_even = resets and resets.rates.min() == resets.rates.max() < 1
    if not (is_even and process.step.is_unitary) or resets.kraus or resets.count > 1:
        return False
    kets = resets.state(0).kets()
    for _ in range(min(size, len(process.waits) - 1) if resets.law else size):
        (kets,) = process.step.images(kets)
        if np.linalg.norm(kets - detector.missed(kets)) > CLEAR:
            return True
    return False
