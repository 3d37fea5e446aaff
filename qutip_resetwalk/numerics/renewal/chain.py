"""Small dense Markov chains, such as that of the reset states.

``chances[to, from]`` is the probability of a transition, so columns sum to at most 1.
"""

import numpy as np

from ..errors import ConvergenceError
from ..linalg.arrays import Array, LinearMap
from ..propagate.powers import matrix_powers
from ..tolerances import EVOLUTION_ERROR

# The rounding of a chance of transition.
_NOISE = 1e-15

LEAST_CHANCE = 10 * _NOISE
"""A computed chance below this cannot be told from none."""


def after(chances: Array, possible: Array, first: Array, counts: Array) -> Array:
    """``chances ** count @ first`` for each count, unless rounding decides it.

    ``possible`` marks the transitions that can happen, however rarely.
    """
    found, shaken = (
        matrix_powers(matrix, first, counts, stochastic=True)
        for matrix in _cleaned_and_shaken(chances, possible)
    )
    _require_close(found, shaken)
    return found


def long_run(
    chances: Array, possible: Array, first: Array, error: float
) -> tuple[Array, float]:
    """The average of :func:`after` over all counts, and its summed error.

    ``error`` is the summed error of ``first``, and of each column of ``chances``.
    """
    found, shaken = (
        _lazy_limit(matrix, first) for matrix in _cleaned_and_shaken(chances, possible)
    )
    _require_close(found, shaken)
    # The response to that trial noise tells how an error in the chances is magnified.
    sensitivity = 1 + float(np.abs(found - shaken).sum()) / _NOISE
    return np.maximum(found, 0), 2 * sensitivity * error


def _cleaned_and_shaken(chances: Array, possible: Array) -> tuple[Array, Array]:
    """The chances without their rounding, and with random rounding put back."""
    known = chances > LEAST_CHANCE
    noise = _NOISE * np.random.default_rng(0).uniform(0.5, 1.5, chances.shape)
    return chances * known, chances * known + noise * (known | possible)


def _require_close(found: Array, shaken: Array) -> None:
    if not (error := np.abs(found - shaken).max()) < EVOLUTION_ERROR:
        raise ConvergenceError(
            "some reset states lead to each other so rarely that rounding changes "
            f"their weights by {error:.0e}. Use evolve(walk, tlist), over fewer "
            "resets, for the long-lived state, such as that of a symmetry-broken "
            "phase. Another waiting_time changes the answer."
        )


def _lazy_limit(chances: Array, first: Array) -> Array:
    """Long-time average of Pⁿp, by squaring the aperiodic lazy chain (1 + P)/2."""
    power = chances + np.diag(chances.sum(axis=0))
    while True:
        previous = power / power.sum(axis=0)
        power = previous @ previous
        # A rare transition still doubles, and one that dies out soon underflows.
        if np.allclose(power, previous, rtol=1e-12, atol=1e-290):
            return power @ first


def product(first: Array, second: Array) -> Array:
    """A product with ``0 · ∞ = 0``: an endless time that never comes counts nothing."""
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def visits(chances: Array, leaving: Array) -> LinearMap:
    """The map ``(1 − chances)⁻¹`` from starts to the mean number of visits.

    ``leaving`` (C,) is what each column of ``chances`` (C, C) lacks of 1; every state
    must lead to some of it. Any further axes hold independent chains. The elimination
    of Grassmann, Taksar and Heyman subtracts nothing, so rare exits keep their digits.
    """
    table, leaving, count = chances.copy(), leaving.copy(), len(chances)
    pivots = np.empty_like(leaving)
    for k in range(count):
        later = slice(k + 1, None)
        pivots[k] = leaving[k] + table[later, k].sum(axis=0)
        table[later, k] /= pivots[k]
        table[later, later] += table[later, k, None] * table[k, later]
        leaving[later] += leaving[k] / pivots[k] * table[k, later]

    def solve(starts: Array) -> Array:
        x = starts.copy()
        for k in range(count):
            x[k + 1 :] += product(table[k + 1 :, k], x[k])
        for k in reversed(range(count)):
            returns = product(table[k, k + 1 :], x[k + 1 :]).sum(axis=0)
            x[k] = (x[k] + returns) / pivots[k]
        return x

    return solve
