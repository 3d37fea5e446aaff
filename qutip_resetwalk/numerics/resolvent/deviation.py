"""The adjoint solve about a stationary state: ``−L† Y = O − ⟨O⟩``.

``tr(Y σ)`` is the excess of O over its stationary mean, integrated over all times, for
a walker from σ. Y is fixed up to a multiple of 1, and exists only if the walk forgets
its start. Linear response and the noise of counts both follow from it.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.counted import Weighted
from ..core.detector import Detector
from ..core.discrete import DiscreteProcess
from ..core.generator import Generator
from ..core.process import Process
from ..core.recycling import Recycling
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array, diagonal_matrix
from ..tolerances import RESOLUTION, RESPONSE_ERROR
from .average import accurate_average, average
from .direct import Direct
from .protocol import (
    Problem,
    Resolvent,
    Solution,
    as_matrix,
    diagonal_of_product,
    expectation,
    less,
)
from .select import solved

# Two averages that are each accurate to 1e-9 and differ by this are not the same.
_DISTINCT = 1e-7

# A shift for iterations, over the fastest rate: below most gaps, far above rounding.
_SHIFT = 1e-5

_MOST_STEPS = 30


def whole_average(
    generator: Generator, shift: float, state: State, job: str
) -> Solution:
    """The stationary state, by a method for matrices; ``job`` needs it unique."""
    problem = Problem(generator, shift, [state], whole=True)
    found = solved(problem, "auto", lambda each: accurate_average(each, state))
    if not (shift or _is_forgotten(generator, found)):
        raise ValueError(
            f"{job} needs a unique stationary state, and that of this walk depends on "
            "its start: it has several components, traps, dark states or conserved "
            "quantities. Resets from every node to one state make it unique."
        )
    return found


def _is_forgotten(generator: Generator, mean: Solution) -> bool:
    """Whether a random start, and so every start, has the same average."""
    if not generator.recycles:
        return generator.size == 1
    ket = np.random.default_rng(0).normal(size=(generator.size, 2)).view(complex)
    other = average(generator, 0.0, State.from_factor(ket))
    if generator.is_classical:
        return bool(np.abs(other.populations - mean.populations).sum() <= _DISTINCT)
    return bool(np.abs(as_matrix(other) - as_matrix(mean)).max() <= _DISTINCT)


def deviation(
    generator: Generator, shift: float, observable: Array, state: Solution
) -> Solution:
    """Y, for resets at the rate ``shift`` beside the ``generator``.

    The ``observable`` O is (N,) or (N, N), and ``state`` is the stationary one.
    """
    # The equation needs an excess of the mean 0. So a constant part of O goes first:
    # the rounding of its mean could outweigh all that varies.
    diagonal = observable if observable.ndim == 1 else observable.diagonal().real
    varying = less(observable, diagonal[state.populations.argmax()])
    excess = less(varying, expectation(varying, state))
    if not shift and generator.is_nodewise:
        generator = _until_next_jump(generator, state.populations)
    problem = Problem(generator, shift, whole=True)

    def accurate(resolvent: Resolvent) -> Solution:
        is_singular = not shift and generator.keeps_probability
        if is_singular and not isinstance(resolvent, Direct):
            found = _by_shifts(generator, excess, resolvent.name)
        else:
            found = resolvent.solve_adjoint(excess)
        if not found.error <= RESPONSE_ERROR:
            raise ConvergenceError(
                f"rounding may have changed the response by {min(found.error, 1):.0e} "
                "of itself: this walk forgets its start too slowly for double precision"
            )
        return found

    return solved(problem, "auto", accurate)


def forgone(process: Process, y: Solution, x: Solution) -> Array:
    """What more resets on each node take from ``tr(Y L X)``, (N,).

    In a flow they take the state itself, ``Re (Y X)_nn``. In steps they take the place
    of ``Φ (M X M)``, where ``M² = 1 − q``, which leaves ``Re (Φ†Y M X)_nn / M_n``.
    """
    if not isinstance(process, DiscreteProcess):
        return diagonal_of_product(y, x)
    step, chances = process.step, process.resets.rates
    moves = Weighted(step.recycling, step.operators, [1.0] * len(step.operators))
    before = moves.on_observable(y.matrix)
    if before.ndim == 1 or process.resets.kraus:
        return diagonal_of_product(before, x)
    if chances.max() == 1:
        raise ValueError(
            "gradient needs a reset_probability below 1 on every node of a quantum "
            "walk: the amplitude √(1 − q) that a reset spares has no derivative at 1"
        )
    spared = np.sqrt(1 - chances)
    return diagonal_of_product(before * spared, x) / spared


def after_miss(probe: Detector, y: Solution) -> Solution:
    """``Q Y Q``: the time that is left just before a probe, if Y is that after it."""
    if probe.kets is None and not isinstance(y.matrix, np.ndarray):
        left = probe.missed(y.populations)
        return replace(y, populations=left, build=lambda: diagonal_matrix(left))
    matrix = probe.missed(probe.missed(as_matrix(y)).conj().T)
    return replace(y, populations=matrix.diagonal().real, build=lambda: matrix)


def _until_next_jump(generator: Generator, populations: Array) -> Generator:
    """The generator in which the jumps from the busiest node are a loss.

    Such a jump renews the walk, and between two of them the excess has the mean 0. So
    this regular problem has one of the solutions of the singular one.
    """
    recycling, nodes = generator.recycling, np.arange(generator.size)
    traffic = recycling.totals * populations
    if generator.is_classical and not traffic.any():
        # The walk ends in a trap, where there is no excess that a loss could cut off.
        return generator.plus(loss=generator.scale * (nodes == populations.argmax()))
    if not (
        generator.is_classical or traffic.max() > RESOLUTION * recycling.totals.max()
    ):
        return generator  # In a dark state no jump comes, and so none renews the walk.
    busiest = nodes == traffic.argmax()
    rates = sp.csr_array(recycling.rates @ sp.diags_array(1.0 - busiest))
    return replace(
        generator,
        recycling=Recycling(rates, recycling.states),
        loss=recycling.totals * busiest,
        balance=None,
    )


def _by_shifts(generator: Generator, excess: Array, method: str) -> Solution:
    """Iterate ``Y ← (u − L†)⁻¹ (excess + u Y)``, for a small shift u.

    Each step shrinks the error by about u over the gap.
    """
    u, size = _SHIFT * generator.scale, generator.size

    def iterate(resolvent: Resolvent) -> Solution:
        y, previous = np.zeros((size, size), dtype=complex), np.inf
        for _ in range(_MOST_STEPS):
            found = resolvent.solve_adjoint(as_matrix(excess) + u * y)
            step = as_matrix(found) - y
            step -= step.trace() / size * np.eye(size)
            y += step
            change = np.abs(step).max() / (np.abs(y).max() or 1.0)
            if change <= 1e-12 or change > previous / 2:
                break
            previous = change
        # A step that no longer shrinks may belong to a mode slower than u.
        error = found.error + change / (1 if change <= 1e-9 else _SHIFT)
        return Solution.of(y, resolvent.name, error, found.residual, found.iterations)

    return solved(Problem(generator, u, whole=True), method, iterate)
