"""The subspace D of the states from which no trajectory can be detected.

    D⊥ = the least subspace that holds the targets, and that H, Γ and each c† keep

No walker leaves D. So a measurement of its projector changes nothing that is detected,
and ends all the trajectories that would otherwise go on for ever. D is found from the
structure of the model, never by waiting.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..core.detector import Detector
from ..core.generator import Generator
from ..core.laws import Law
from ..core.measures import Atoms
from ..core.process import Process
from ..core.state import State
from ..limits import fits, limits
from ..linalg.arrays import EPS, Array, Sparse, multiply, squared
from ..linalg.graphs import reachable
from .jumps import Jumps, normalised
from .walkers import KetBatch, OriginBatch

# A probe and a restart that are meant to coincide do so to this relative rounding.
SAME_TIME = 1e-12
# Amplitudes of unit kets are rounded by less than this.
ROUNDING = 1e-12
# An amplitude between rounding and this may be the tail of a state that is only slow.
CLEAR = 1e-5
# Rounding hides what a coupling this much below the strongest does to the eigenvectors.
_WEAK = 1e-9


class UndetectableSubspace:
    """Stops trajectories that can never be detected.

    If rounding leaves this unclear, they are simulated further. D is spanned by the
    nodes with no path to a target, and by *dark* superpositions of the others. A loss
    counts as a target where there are resets to count until then.

    ``ends_with_reset`` tells that the reset state misses every probe before the next
    reset, so that a walker is undetectable once it has been reset.
    """

    def __init__(self, jumps: Jumps, detector: Detector, loss: Array) -> None:
        resets, size, probes = jumps.resets, jumps.size, detector.law
        clocked = resets.at_rates(1.0 if resets.law else jumps.clock_rate)
        generator = Process(jumps.generator, clocked, State.on(0, size)).generator
        ends = [
            sp.eye_array(size, format="csc")[:, np.flatnonzero(loss * bool(resets))]
        ]
        if not (probes and resets.law) or _may_precede(probes, resets.law):
            watched = np.broadcast_to(detector.rates, len(detector.targets)) > 0
            basis = detector.basis(size)
            ends.append(basis[:, watched] if np.ndim(detector.rates) else basis)
        seeds, links = sp.hstack(ends, format="csr"), generator.links()
        self._live = reachable(links.T, np.flatnonzero(np.diff(seeds.indptr)))[:size]
        self._dark: Array | None = None
        self.ends_with_reset = False
        # Dephasing undoes interference, and then every path of the graph is open.
        dephased = jumps.generator.recycling.hops.diagonal()[self._live].all()
        small = size <= limits.detector_nodes and fits(160.0 * size**2)
        if jumps.coherent and not dephased and small:
            # Only without jumps does each probe find the phases that the last one left.
            steady = not jumps.generator.recycles and not np.ptp(loss)
            steady &= not resets or (not resets.kraus and resets.count == 1)
            waits = _atoms(probes) if probes and steady else None
            self._dark = _dark_states(jumps.generator, generator, seeds, waits)
            if steady and detector.period and resets.law and not loss.any():
                self.ends_with_reset = _misses_every_probe(jumps, detector, resets.law)

    def measure(
        self, rng: np.random.Generator, batch: OriginBatch | KetBatch, which: Array
    ) -> Array:
        """Measure whether the walkers ``which`` are in D, and mark those that are.

        The kets of the others are projected on D⊥.
        """
        if isinstance(batch, OriginBatch):
            return ~self._live[batch.origins[which]]
        if self._dark is None and self._live.all():
            return np.zeros(len(which), dtype=bool)
        kets = batch.kets[:, which] * self._live[:, None]
        if self._dark is not None:
            kets -= multiply(self._dark, multiply(self._dark.conj().T, kets))
        kept = rng.random(len(which)) < squared(kets).sum(axis=0)
        batch.kets[:, which[kept]] = normalised(kets[:, kept])
        return ~kept


def _atoms(law: Law) -> Array | None:
    """The values that the waiting time takes, if its law is discrete."""
    measure = law.measure
    return measure.edges if isinstance(measure, Atoms) else None


def _may_precede(probes: Law, restarts: Law) -> bool:
    """Whether a probe can come before a restart, or together with it."""
    first, last = probes.support[0], restarts.support[1]
    sharp = _atoms(probes) is not None and _atoms(restarts) is not None
    return first <= last * (1 + SAME_TIME) if sharp else first < last


def _misses_every_probe(jumps: Jumps, detector: Detector, restarts: Law) -> bool:
    """Whether the reset state is on the target only between the probes it meets."""
    generator, period = jumps.generator, detector.period
    count = restarts.support[1] * (1 + SAME_TIME) / period
    if not 1 <= count < jumps.size:  # With more probes, it would have to be dark.
        return False
    levels, vectors = generator.hamiltonian.eigenbasis
    kets = vectors.conj().T @ jumps.resets.state(0).kets()
    watched = detector.basis(jumps.size).conj().T @ vectors

    def seen(time: float) -> float:
        phases = np.exp(-1j * generator.speed * levels * time)
        return float(np.linalg.norm(watched * phases @ kets))

    times = period * np.arange(1, int(count) + 1)
    missed = all(seen(time) < ROUNDING for time in times)
    return missed and any(seen(time / np.e) > CLEAR for time in times)


def _dark_states(
    free: Generator, with_resets: Generator, ends: Sparse, waits: Array | None
) -> Array | None:
    """An orthonormal basis of D, (N, d); None if D is trivial, or unclear by rounding.

    ``ends``, (N, m), spans the targets. ``with_resets`` includes the resets that
    ``free`` leaves to a clock. Probes after ``waits`` cannot tell two levels apart
    whose phases agree after each of them.
    """
    size, recycling = with_resets.size, with_resets.recycling
    matrices = [free.decay]
    if free.frequency:
        matrices.append(free.speed * free.hamiltonian.centered)
    if any(map(has_weak_link, [*matrices, *with_resets.operators])):
        return None
    closures, error = zip(
        *(_closure(m, None if m is free.decay else waits) for m in matrices),
        strict=True,
    )
    floor, bright, found = max(error), ends.toarray(), -1
    while found < bright.shape[1] < size or found < 0:
        # The first pass counts the ends, which need not be independent, as nothing.
        found = bright.shape[1] if found >= 0 else 0
        reached = np.linalg.norm(bright, axis=1) > floor
        states = [
            np.linalg.norm(bright.conj().T @ s.kets()) > floor for s in recycling.states
        ]
        sources = np.flatnonzero(np.r_[reached, states] @ recycling.rates)
        parts = [bright, np.eye(size)[:, sources]]
        parts += [c.conj().T @ bright / abs(c).max() for c in with_resets.operators]
        bright = np.hstack(parts)
        for close in closures:
            bright = close(bright, floor)
    return clear_complement(bright, floor)


def clear_complement(bright: Array, floor: float) -> Array | None:
    """What is orthogonal to ``bright``, unless trivial or unclear at this rounding."""
    if bright.shape[1] in (0, len(bright)):
        return None
    dark = scipy.linalg.qr(bright)[0][:, bright.shape[1] :]
    # True darkness is exact cancellation; a localised state fades towards the target.
    amplitudes = np.linalg.norm(dark, axis=1)
    is_unclear = (
        floor > CLEAR / 100 or ((amplitudes > floor) & (amplitudes < CLEAR)).any()
    )
    return None if is_unclear else dark


def has_weak_link(matrix: Sparse) -> bool:
    """Whether some nodes are connected only by entries that rounding would hide."""
    weights = abs(matrix)
    strong = weights > _WEAK * weights.max()
    counts = (
        csgraph.connected_components(m > 0, connection="strong")[0]
        for m in (weights, strong)
    )
    return len(set(counts)) > 1


def _closure(
    hermitian: Sparse, waits: Array | None
) -> tuple[Callable[[Array, float], Array], float]:
    """The map from kets to their least invariant subspace, and its rounding."""
    levels, vectors = scipy.linalg.eigh(hermitian.toarray(), driver="evd")
    rounding = 128 * EPS * np.abs(levels).max()
    gaps = np.diff(levels)
    labels = np.r_[0, np.cumsum(gaps > rounding)]
    # An eigenvector is known only to the rounding of the matrix over the nearest gap.
    error = ROUNDING
    if sp.triu(hermitian, 1).nnz:
        error += rounding / gaps[gaps > rounding].min(initial=np.inf)
    if waits is not None:
        pairs = np.array(np.triu_indices(len(levels), 1))
        for wait in waits:
            turns = np.abs(np.sin((levels[pairs[0]] - levels[pairs[1]]) * wait / 2))
            pairs = pairs[:, turns <= rounding * wait]
        alike = sp.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), vectors.shape)
        labels = csgraph.connected_components(alike)[1]
    return eigenspace_closure(vectors, labels), error


def eigenspace_closure(
    vectors: Array, labels: Array
) -> Callable[[Array, float], Array]:
    """The map from kets to their parts above a floor in each labelled eigenspace."""
    groups = np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1])

    def close(kets: Array, floor: float) -> Array:
        overlaps, columns = multiply(vectors.conj().T, kets), []
        for members in groups:
            basis, sizes, _ = np.linalg.svd(overlaps[members], full_matrices=False)
            columns.append(vectors[:, members] @ basis[:, sizes > floor])
        return np.hstack(columns)

    return close
