"""The stationary balance at single nodes, by SciPy alone: a check at any size.

With ``ψ(t) = exp(i H_eff† t) |a⟩``, a stationary state has ``p_a = ∫ ⟨ψ| J ρ |ψ⟩ dt``.
J reads only populations, so that takes one ket for each node a.
"""

import math

import numpy as np
import scipy.sparse as sp
import scipy.special
from scipy.sparse.linalg import expm_multiply

from ..core.generator import Generator
from ..linalg.arrays import Array, diagonal_matrix, squared

# The integral is followed for this many of the longest lifetimes.
_LIFETIMES = 30.0
# For a longer step, SciPy would estimate norms with the caller's random numbers.
_LONGEST_STEP = 60.0


def turns(generator: Generator) -> float:
    """The fastest rate times the span of the integral: a measure of its cost.

    It is infinite if some state does not decay, as the integral then has no end.
    """
    low, high = generator.decay_bounds
    return _LIFETIMES * (generator.frequency + high) / low if low else math.inf


def inflow(generator: Generator, populations: Array, nodes: Array) -> Array:
    """``p_a = ∫ ⟨ψ| J ρ |ψ⟩ dt`` for each a of ``nodes``, (len(nodes),).

    ``populations``, (N,), is the diagonal of ρ. If ρ is stationary, the result is
    ``populations[nodes]``.
    """
    size, recycling = generator.size, generator.recycling
    slowest = generator.decay_bounds[0]
    # The unit of time is the longest lifetime.
    exponent = diagonal_matrix(-0.5 / slowest * generator.node_rates)
    if generator.frequency:
        matrix = generator.hamiltonian.matrix
        shifted = matrix - matrix.diagonal().mean() * sp.eye_array(size)
        exponent = exponent + 1j * (generator.speed / slowest) * shifted
    longest = _LONGEST_STEP / len(nodes) / (2 * abs(exponent).sum(axis=0).max())
    on_nodes, to_states = np.split(recycling.rates @ populations / slowest, [size])
    for state, rate in zip(recycling.states, to_states, strict=True):
        if state.factor is None:
            on_nodes = on_nodes + rate * state.populations

    points, weights = scipy.special.roots_legendre(int(0.3 * turns(generator)) + 24)
    kets, total = np.zeros((size, len(nodes)), complex), np.zeros(len(nodes))
    kets[nodes, np.arange(len(nodes))] = 1
    gaps = np.diff(points, prepend=-1) * _LIFETIMES / 2
    for gap, weight in zip(gaps, weights * _LIFETIMES / 2, strict=True):
        for _ in range(steps := math.ceil(gap / longest)):
            kets = expm_multiply(gap / steps * exponent, kets)
        total += weight * (on_nodes @ squared(kets))
        for state, rate in zip(recycling.states, to_states, strict=True):
            if state.factor is not None:
                total += weight * rate * squared(state.factor.conj().T @ kets).sum(0)
    return total
