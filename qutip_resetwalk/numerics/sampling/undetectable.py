"""Ending the trajectories that can never be detected.

No walker returns to the subspace B of :mod:`..core.across_resets` once it is outside.
So a measurement of its projector changes nothing that is detected, and ends all the
trajectories that would otherwise go on for ever. A sampler must not cut short a walker
that is only slow, so superpositions that rounding leaves unclear count as detectable.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph

from ..core.across_resets import detectable_subspace
from ..core.detectable import is_dense_affordable
from ..core.detector import Detector
from ..core.discrete import DiscreteProcess
from ..core.laws import Law
from ..core.measures import Atoms
from ..core.process import Process
from ..linalg.arrays import Array, Sparse, multiply
from ..tolerances import CANCELLED, CLEAR_AMPLITUDE
from .steps import NodeBatch, SharedKetBatch
from .walkers import KetBatch, OriginBatch

# A probe and a restart that are meant to coincide do so to this relative rounding.
SAME_TIME = 1e-12
# An amplitude from here up to a clear one may be the tail of a state that is only slow.
_FAINT = 1e-10
# Rounding hides what a coupling this much below the strongest does to the eigenvectors.
_WEAK = 1e-9


class Undetectable:
    """The nodes with no path to a target, and the *dark* superpositions of the others.

    A loss counts as a target, since the resets until then are counted.
    """

    def __init__(
        self, process: Process, detector: Detector, loss: Array | float = 0.0
    ) -> None:
        probes, restarts = detector.law, process.resets.law
        if probes and restarts and not _may_precede(probes, restarts):
            detector = Detector("sink", detector.targets[:0])
        elif probes and (period := _common_period(probes)):
            # Levels that such probes cannot tell apart are the same for all of them.
            detector = replace(detector, law=Law.sharp(period))
        self._beyond = np.zeros(process.size, dtype=bool)
        self._dark: Array | None = None
        if np.min(loss) and process.resets:
            return
        subspace = detectable_subspace(process, detector, loss)
        self._beyond = ~subspace.live
        if subspace.bright is not None and not _has_weak_link(process):
            self._dark = _clear_complement(subspace.bright)

    def measure(
        self,
        rng: np.random.Generator,
        batch: OriginBatch | KetBatch | NodeBatch | SharedKetBatch,
        which: Array,
    ) -> Array:
        """Measure whether the walkers ``which`` are undetectable, and mark those.

        In steps under a law, they must have just started or been reset.
        """
        if isinstance(batch, OriginBatch):
            return self._beyond[batch.origins[which]]
        dark, hopeless = self._dark, np.zeros(len(which), dtype=bool)
        if self._beyond.any():
            hopeless = batch.befalls(rng, which, self._beyond.astype(float))
        if dark is None or isinstance(batch, NodeBatch):
            return hopeless

        def parts(kets: Array) -> list[Array]:
            inside = multiply(dark, multiply(dark.conj().T, kets))
            return [kets - inside, inside]

        return hopeless | (batch.branch(rng, which, parts) == 1)


def _clear_complement(bright: Array) -> Array | None:
    """A basis of what is orthogonal to ``bright``; None if that is unclear."""
    dark = scipy.linalg.qr(bright)[0][:, bright.shape[1] :]
    # True darkness is exact cancellation; a localised state fades towards the target.
    amplitudes = np.linalg.norm(dark, axis=1)
    return (
        None if ((amplitudes > _FAINT) & (amplitudes < CLEAR_AMPLITUDE)).any() else dark
    )


def _has_weak_link(process: Process) -> bool:
    """Whether some nodes are connected only by entries that rounding would hide."""
    free, matrices = process.free, list(process.resets.kraus)
    if isinstance(process, DiscreteProcess):
        matrices += process.step.factors
    else:
        matrices += [free.decay, *free.operators]
        matrices += [free.hamiltonian.centered] if free.frequency else []

    def components(matrix: Sparse, floor: float) -> int:
        links = abs(matrix) > floor * abs(matrix).max()
        return int(csgraph.connected_components(links, connection="strong")[0])

    return any(components(m, 0) != components(m, _WEAK) for m in matrices)


def _common_period(law: Law) -> float:
    """The longest time of which all waits are multiples, or 0."""
    if not isinstance(law.measure, Atoms) or not (waits := law.measure.edges)[0]:
        return 0.0
    ratios = (Fraction(wait / waits[0]).limit_denominator(1000) for wait in waits)
    counts = waits / waits[0] * math.lcm(*(ratio.denominator for ratio in ratios))
    is_lattice = np.allclose(counts, counts.round(), rtol=1e-15, atol=0)
    return float(waits[0] / counts[0]) if is_lattice and counts[0] <= 1000 else 0.0


def _may_precede(probes: Law, restarts: Law) -> bool:
    """Whether a probe can come before a restart, or together with it."""
    first, last = probes.support[0], restarts.support[1]
    sharp = isinstance(probes.measure, Atoms) and isinstance(restarts.measure, Atoms)
    return first <= last * (1 + SAME_TIME) if sharp else first < last


def misses_every_probe(process: Process, detector: Detector) -> bool:
    """Whether the reset state is on the target only between the probes that it meets.

    A walker is then undetectable once it has been reset.
    """
    free, resets, period = process.free, process.resets, detector.period
    if not (period and resets.law and free.frequency) or free.recycles:
        return False
    if resets.kraus or resets.count > 1 or not is_dense_affordable(process.size):
        return False
    count = resets.law.support[1] * (1 + SAME_TIME) / period
    if not 1 <= count < process.size:  # With more probes, it would have to be dark.
        return False
    levels, vectors = free.hamiltonian.eigenbasis
    kets = vectors.conj().T @ resets.state(0).kets()
    watched = detector.basis(process.size).conj().T @ vectors

    def seen(time: float) -> float:
        phases = np.exp(-1j * free.speed * levels * time)
        return float(np.linalg.norm(watched * phases @ kets))

    times = period * np.arange(1, int(count) + 1)
    missed = all(seen(time) < CANCELLED for time in times)
    # A walker that has not got there yet is only slow, and is not seen in between.
    return missed and any(seen(time / np.e) > CLEAR_AMPLITUDE for time in times)
