"""The stationary state of a step: the fixed point of a channel, ``ρ = Φ ρ``.

There is no evolution between the jumps of ``L = Φ − 1``, so no resolvent helps. GMRES
runs on a cycle M that has the fixed points of Φ, and is one of two:

1. Where most steps are one unitary, ``Φ = (1 − q) U·U† + q B``, a cycle is B and then
   all the steps up to the next B. Their sum ``W = q Σ (1 − q)ⁿ Uⁿ·U†ⁿ`` is one factor
   for each pair of eigenphases of U. So the work does not grow as q gets small.
2. Else it is a few steps, ``Φ³ (1 + Φ) / 2``; the mean of the last two lets no periodic
   mode pass for a fixed one. That spares GMRES most of its own work.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.state import State
from ..core.step import StepGenerator
from ..linalg.arrays import EPS, Array, LinearMap, frobenius, pack, unpack
from ..linalg.cycles import Cycle
from ..linalg.packed import filter_in_basis
from .protocol import Solution
from .slow import SlowModes
from .unique import OVERLOOKED

# The steps in a cycle of the second kind.
_STEPS = 4
# A unitary is summed if it takes this share of the steps, as W costs two of them.
_DOMINANT = 0.7
# What a Schur form may have beside the phases, for its matrix to count as unitary.
_UNITARY = 1e-13
# If this share of the cycles has a reset to one state, that bounds how slow a mode is.
_FORGETFUL = 1e-2


@dataclass(frozen=True)
class _Cycles:
    """M, and W as ``first``: the state whose average over cycles is that over steps.

    Cycles come at the ``rate``, and at least the share ``forgotten`` of any difference
    between two states is lost in each.
    """

    cycle: Cycle
    first: LinearMap
    rate: float
    forgotten: float


def is_channel(generator: Generator) -> bool:
    """Whether L is a multiple of ``Φ − 1``, for a step Φ that mixes."""
    if not (isinstance(generator, StepGenerator) and generator.keeps_probability):
        return False
    low, high = generator.decay_bounds
    others = len(generator.operators) - 1 + generator.recycling.rates.nnz
    return low == high and bool(generator.operators) and others > 0


def fixed_point(
    generator: Generator, shift: float, state: State, method: str
) -> Solution | None:
    """``s (s − L)⁻¹ state``; None if rare resets to it decide what is conserved."""
    source = pack(state.dense())
    cycles = _by_rounds(generator, shift, source) or _by_steps(generator, shift, source)
    cycle, gap, iterations = cycles.cycle, cycles.forgotten, 0
    if gap < _FORGETFUL:
        gap, iterations = _least_decay(cycle, generator.size)
    if not gap:
        if shift:
            return None
        slow = SlowModes(
            generator, cycle.apply, cycles.rate, 0.0, cycle.noise, cycles.first
        )
        return slow.solution(state, method)
    start = cycles.first(source)
    found = cycle.long_run(start)
    size = max(frobenius(start), frobenius(found.x - start))
    # From the Euclidean norm to the summed error of the populations.
    error = math.sqrt(len(start)) * size * (found.residual + cycle.noise)
    gap = min(gap, found.gap)
    error = 2 * error / gap if gap else math.inf
    matrix = unpack(found.x / found.x.trace())
    return Solution.of(
        matrix, method, error, found.residual, iterations + found.iterations
    )


def _least_decay(cycle: Cycle, size: int) -> tuple[float, int]:
    """The least ``|1 − λ|`` of all modes but one, or 0 if another seems conserved.

    A random matrix of trace 0 holds about 1 of each, so it must average to nothing.
    The second number counts the iterations.
    """
    left = np.random.default_rng(0).normal(size=(size, size))
    left.flat[:: size + 1] -= left.trace() / size
    gap, iterations = 1.0, 0
    # A slow mode leaves a small residual, so it takes a second, closer look.
    for enough in OVERLOOKED / size / 10, 0.0:
        found = cycle.long_run(left, enough)
        left, gap, iterations = (
            found.x,
            min(gap, found.gap),
            iterations + found.iterations,
        )
        if frobenius(left) <= OVERLOOKED:
            return gap, iterations
    return 0.0, iterations


def _by_steps(generator: Generator, shift: float, source: Array) -> _Cycles:
    """The second kind of cycle; resets to ``source`` are a part of each step."""
    rate = float(generator.decay.diagonal().real.mean()) + shift

    def several_steps(x: Array) -> Array:
        for _ in range(_STEPS):
            before, x = x, generator.jumps.apply(x)
            if shift:
                x += shift * before.trace() * source
            x /= rate
        return (before + x) / 2

    # The operators keep the trace only as well as they are given.
    noise = _STEPS * (8 * EPS + _leak(generator))
    forgotten = 1 - (1 - shift / rate) ** (_STEPS - 1)
    return _Cycles(Cycle(several_steps, noise), lambda x: x, rate / _STEPS, forgotten)


def _leak(generator: Generator) -> float:
    """By how much Γ differs from a number, relative to it."""
    decay = sp.csr_array(generator.decay)
    rate = decay.diagonal().real.mean()
    return float(abs(decay / rate - sp.eye_array(generator.size)).max())


def _by_rounds(generator: Generator, shift: float, source: Array) -> _Cycles | None:
    """The first kind of cycle, if most steps are one unitary."""
    size, operators = generator.size, generator.operators
    weights = [frobenius(sp.csr_array(each).data) ** 2 / size for each in operators]
    main = int(np.argmax(weights))
    if weights[main] < _DOMINANT * (generator.decay_bounds[1] + shift):
        return None
    unitary = sp.csr_array(operators[main]).toarray() / math.sqrt(weights[main])
    if np.ptp(np.linalg.norm(unitary, axis=0)) > _UNITARY:  # Spare the Schur form.
        return None
    triangle, vectors = scipy.linalg.schur(unitary, "complex", check_finite=False)
    phases = np.angle(triangle.diagonal())
    defect = float(np.abs(triangle - np.diag(np.exp(1j * phases))).max())
    if defect > _UNITARY:
        return None

    others = replace(generator, operators=operators[:main] + operators[main + 1 :])
    # Summed from its own terms, a small rate keeps its digits.
    rate = float(others.jumps.apply(np.eye(size)).trace()) / size + shift
    steps = weights[main] / rate  # The mean number of them in a cycle.
    turns = np.expm1(1j * (phases[:, None] - phases))
    waited = filter_in_basis(vectors, 1 / (1 - steps * turns))

    def one_round(x: Array) -> Array:
        moved = others.jumps.apply(x)
        if shift:
            moved += shift * x.trace() * source
        return waited(moved / rate)

    noise = 16 * EPS + (1 + steps) * (2 * EPS + defect + _leak(generator))
    return _Cycles(Cycle(one_round, noise), waited, rate, shift / rate)
