"""Probes after waiting times of any law, in time.

Probes that did nothing would come at the renewal density u of their law. A real one
takes ``D B = B − Q B Q`` from the state B, so that

    ρ(t) = exp(t L) σ − ∫ exp((t − x) L) D B(x) dx
    B(t) = u(t) exp(t L) σ − ∫ u(t − x) exp((t − x) L) D B(x) dx

D reads only ``B T``, for the kets T of the target: a renewal equation in 2 N unknowns
for each ket, or in one for each target node of a classical walk.
"""

import numpy as np
import scipy.sparse as sp

from ..core.detector import Detector
from ..core.generator import Generator
from ..core.measures import Atoms, Measure, Smooth, convolved, cuts_between, stacked
from ..core.state import State
from ..limits import require_memory
from ..linalg.arrays import Array, Sparse, pack
from ..linalg.piecewise import Piecewise, fit, interpolate
from ..propagate.propagator import Propagator
from ..propagate.step import held
from .attempts import as_curve
from .equation import restarts

_JOB, _INSTEAD = "Following these probes in time", "Use sample_first_passage"
# The dense system of one stretch of time holds this many numbers for each pair.
_SYSTEM = 600


def _dyads(generator: Generator, detector: Detector) -> list[Sparse]:
    """``|n⟩⟨t|`` and ``i |n⟩⟨t|``, for each node n and each ket t of the target."""
    if generator.is_classical and detector.kets is None:
        return []
    size, basis = generator.size, detector.basis(generator.size).tocsc()
    require_memory(8.0 * _SYSTEM * (2 * size * basis.shape[1]) ** 2, _JOB, _INSTEAD)
    nodes = sp.eye_array(size, format="csc")
    return [
        sp.csr_array(phase * nodes[:, [n]] @ basis[:, [t]].conj().T)
        for n in range(size)
        for t in range(basis.shape[1])
        for phase in (1, 1j)
    ]


def readings(generator: Generator, detector: Detector) -> tuple[Sparse, ...]:
    """The operators whose means are the unknowns, as the last of the entries."""
    return tuple(sp.csr_array(d + d.conj().T) / 2 for d in _dyads(generator, detector))


def _taken(way: Propagator, detector: Detector) -> list[Array]:
    """What a probe takes for one unit of each unknown, as it is held."""
    size = way.generator.size
    if not (dyads := _dyads(way.generator, detector)):
        return [way.start(State.on(node, size)) for node in detector.targets]
    halves = [(d + detector.missed(d)) / 2 for d in (d.toarray() for d in dyads)]
    return [np.ascontiguousarray(pack(half + half.conj().T)) for half in halves]


def followed(
    way: Propagator, detector: Detector, state: State, span: float
) -> tuple[Piecewise, Measure]:
    """The entries of ρ up to ``span``, and those of B as a measure."""
    assert detector.law is not None
    waits, starts = detector.law.measure, [way.start(state), *_taken(way, detector)]
    probes = restarts(waits[None], waits[None][None], np.array([span]))[0]
    count, curves = len(starts) - 1, list[Piecewise]()
    for x in starts:
        curves.append(as_curve(held(way.steps(x, span), span)))
        panels = len(curves[0].edges) + len(probes.edges)
        need = 8.0 * count * len(way.entries) * (100 * panels + _SYSTEM)
        require_memory(need, _JOB, _INSTEAD)
    if not len(probes.edges) or probes.edges[0] >= span * (1 + 1e-14):
        return curves[0], Atoms(np.zeros(0), np.zeros((0, len(way.entries))))
    first, *others = (
        probes.weighted(curve.affine(sign, 0), curve.edges, np.zeros(0))
        for curve, sign in zip(curves, [1] + [-1] * count, strict=True)
    )
    unknowns = slice(len(way.entries) - count, None)
    kernel = stacked([each[unknowns] for each in others], span)
    taken = restarts(first[unknowns], kernel, np.array([span]))

    cuts = np.unique(np.concatenate([curve.edges for curve in curves]))
    scale = min(1 / way.generator.scale, span)
    effects = fit(lambda t: np.stack([c(t) for c in curves[1:]], axis=-1), cuts, scale)
    effects = Piecewise(
        np.r_[effects.edges[:-1], span * (1 + 1e-13)], effects.coefficients
    )

    def entries(t: Array) -> Array:
        collapsed = convolved(effects, taken, t.ravel())
        return curves[0](t) - collapsed.reshape(*t.shape, -1)

    edges = cuts_between(np.r_[curves[0].edges, taken.edges], 0.0, span)
    return interpolate(entries, edges), _before(way, starts[1:], taken)


def _before(way: Propagator, units: list[Array], taken: Measure) -> Measure:
    """The entries of ``D B``, which on the target are those of B."""
    reading = np.array([way.representation.read(unit) for unit in units])
    if isinstance(taken, Atoms):
        return Atoms(taken.edges, taken.masses @ reading)
    curve = Piecewise(taken.edges, taken.curve.coefficients @ reading)
    return Smooth(curve, taken.scale, taken.kinks)
