"""Probes after waiting times of any law, in time.

Probes that did nothing would come at the renewal density u of their law. A real one
takes ``D B = B − Q B Q`` from the state B, so that

    ρ(t) = exp(t L) σ − ∫ exp((t − x) L) D B(x) dx
    B(t) = u(t) exp(t L) σ − ∫ u(t − x) exp((t − x) L) D B(x) dx

D reads only ``B T``, for the kets T of the target: a renewal equation in 2 N unknowns
for each ket, or in one for each target node of a classical walk.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core.detector import Detector
from ..core.generator import Generator
from ..core.laws import Law
from ..core.measures import Atoms, Measure, Smooth, convolved, cuts_between, stacked
from ..core.state import State
from ..limits import require_memory
from ..linalg.arrays import Array, Sparse, pack
from ..linalg.piecewise import Piecewise, fit, interpolate
from ..propagate.propagator import Propagator
from ..propagate.segment import extended
from ..tolerances import FIT
from .attempts import as_curve
from .equation import PROBES, restarts

_JOB, _INSTEAD = "Following these probes in time", "Use sample_first_passage"
# The dense system of one stretch of time holds this many numbers for each pair.
_SYSTEM = 600
# The first stretch that is tried, and a late age, in typical waits for a probe.
_FIRST_WAITS, _LATE_WAITS = 24, 1000
# A weight that the renewal equation can hardly tell from none.
_NEGLIGIBLE = 10 * FIT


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


def _taken(propagator: Propagator, detector: Detector) -> list[Array]:
    """What a probe takes for one unit of each unknown, as it is stored."""
    size = propagator.generator.size
    if not (dyads := _dyads(propagator.generator, detector)):
        return [propagator.start(State.on(node, size)) for node in detector.targets]
    halves = [(d + detector.missed(d)) / 2 for d in (d.toarray() for d in dyads)]
    return [np.ascontiguousarray(pack(half + half.conj().T)) for half in halves]


@dataclass(frozen=True)
class Collapsed:
    """The first entries of ρ as a ``curve``, and all entries of B as a measure.

    ``error`` is that of the curve, and ``complete`` tells that nothing is left.
    """

    curve: Piecewise
    probed: Measure
    error: float
    complete: bool = False


def followed(
    propagator: Propagator,
    detector: Detector,
    state: State,
    span: float,
    columns: list[int],
    resets: Law | None,
) -> Collapsed:
    """Follow ``state`` up to ``span``, or until nothing is left to be detected.

    The curve has these ``columns`` of the entries, the last of which is the weight of
    what is left. That counts only as far as the law of ``resets`` lets it last. The
    cost is quadratic in the time, so ever longer stretches are tried.
    """
    assert detector.law is not None
    waits = detector.law.edges
    typical = float(waits[detector.law.survival(waits) < 0.5][0])
    until = _FIRST_WAITS * typical
    while True:
        until = span if 1.3 * until > span else until
        found = up_to(propagator, detector, state, until, columns)
        ages = until * np.array([0.5, 1])
        left = np.maximum(found.curve(ages)[:, -1], found.error)
        if left[1] == found.error:
            return replace(found, complete=True)
        left *= resets.reaches(ages) if resets else 1
        # The moments weigh a late walker by its age, which counts under a heavy tail.
        dropped = float(left[1]) * max(until / typical, 1)
        left *= np.maximum(ages / (_LATE_WAITS * typical), 1) ** 2
        if left[1] < _NEGLIGIBLE:
            return replace(found, error=found.error + dropped, complete=True)
        if until == span:
            return found
        # Aim past where an exponential decay would end.
        decay = 2 * math.log(max(left[0] / left[1], 1.01))
        until *= min(max(1 + math.log(10 * left[1] / _NEGLIGIBLE) / decay, 1.5), 8)


def up_to(
    propagator: Propagator,
    detector: Detector,
    state: State | Array,
    span: float,
    columns: list[int],
) -> Collapsed:
    """The two equations above, solved up to ``span``."""
    assert detector.law is not None
    waits, width = detector.law.measure, len(propagator.entries)
    starts = [propagator.start(state), *_taken(propagator, detector)]
    probes = restarts(waits[None], waits[None][None], np.array([span]), PROBES)[0]
    count, curves = len(starts) - 1, list[Piecewise]()
    for x in starts:
        curves.append(as_curve(extended(propagator.segments(x, span), span)))
        panels = len(curves[0].edges) + len(probes.edges)
        require_memory(8.0 * count * width * (100 * panels + _SYSTEM), _JOB, _INSTEAD)
    if not len(probes.edges) or probes.edges[0] >= span * (1 + 1e-14):
        none = Atoms(np.zeros(0), np.zeros((0, width)))
        return Collapsed(curves[0][columns], none, FIT)
    first, *others = (
        probes.weighted(curve[-count:].affine(sign, 0), curve.edges, np.zeros(0))
        for curve, sign in zip(curves, [1] + [-1] * count, strict=True)
    )
    taken = restarts(first, stacked(others, span), np.array([span]), PROBES)

    scale = min(1 / propagator.generator.scale, span)
    unprobed, *responses = (curve[columns] for curve in curves)
    doublings = np.geomspace(scale / 2, span, 2 + int(math.log2(span / scale)))
    effects = fit(
        lambda t: np.stack([each(t) for each in responses], axis=-1),
        np.r_[0.0, doublings],
        scale,
        "the waiting-time law",
    )
    lasting, passing = _split_at_limit(effects)

    def entries(t: Array) -> Array:
        collapsed = taken.cumulative(t.ravel()) @ lasting.T
        if passing is not None:
            collapsed += convolved(passing, taken, t.ravel())
        return unprobed(t) - collapsed.reshape(*t.shape, -1)

    edges = cuts_between(np.r_[unprobed.edges, taken.edges], 0.0, span)
    curve, error = interpolate(entries, edges), FIT * math.sqrt(10 + len(taken.edges))
    probed = _before(propagator, starts[1:], taken)
    return Collapsed(curve, probed, error)


def _split_at_limit(curve: Piecewise) -> tuple[Array, Piecewise | None]:
    """The last value of a curve, and the difference from it while there is any.

    Only that difference needs a convolution. A trace that is kept has none.
    """
    limit = curve(curve.edges[-1])
    rest = curve.affine(1, -limit).coefficients
    sizes = np.abs(rest).sum(axis=0).reshape(rest.shape[1], -1).max(axis=1)
    moving = np.flatnonzero(sizes > FIT * np.abs(curve.coefficients).max())
    if not len(moving):
        return limit, None
    count = moving[-1] + 1
    return limit, Piecewise(curve.edges[: count + 1], rest[:, :count])


def _before(propagator: Propagator, units: list[Array], taken: Measure) -> Measure:
    """The entries of ``D B``, which on the target are those of B."""
    reading = np.array([propagator.representation.read(unit) for unit in units])
    if isinstance(taken, Atoms):
        return Atoms(taken.edges, taken.masses @ reading)
    curve = Piecewise(taken.edges, taken.curve.coefficients @ reading)
    return Smooth(curve, taken.scale, taken.kinks)
