"""Whole steps without resets: ``ρ_n = (Q Φ)ⁿ ρ``, one by one or by squaring.

Q is a probe that misses, or does nothing where there is no search.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..core.state import State
from ..core.step import Step
from ..limits import fits
from ..linalg.arrays import EPS, Array, pack, unpack
from ..routes import SECONDS, dense_seconds
from .powers import require_few, step_seconds

Probe: TypeAlias = Callable[[State], tuple[Array, State]]
"""Gives the chance of detection at each target, and the state after a miss."""

SQUARING = "squaring"


def no_probe(state: State) -> tuple[Array, State]:
    """Nothing is looked for."""
    return np.zeros(0), state


def squaring_pays(step: Step, state: State, times: Array, *, diagonal: bool) -> bool:
    """Whether powers of a dense map reach the last of ``times`` sooner than steps."""
    size, last = step.size ** (1 if diagonal else 2), float(times[-1])
    products = dense_seconds(size) + len(times) * SECONDS["stream"] * size**2
    each = step_seconds(step, state.rank)
    seconds = math.log2(2 + last) * products + (size + len(times)) * each
    return seconds < last * each and fits(8.0 * size * (4 * size + 3 * len(times)))


def by_steps(
    step: Step, probe: Probe, state: State, times: Array, instead: str
) -> Iterator[tuple[float, State]]:
    """The chance of detection at each of the sorted ``times``, and the state then."""
    require_few(times[-1], instead)
    now, found = 0, np.zeros(0)
    for time in times.astype(int).tolist():
        for _ in range(time - now):
            found, state = probe(step.apply(state))
        now = time
        yield float(found.sum()), state


def by_squaring(
    step: Step,
    probe: Probe,
    state: State,
    times: Array,
    instead: str,
    *,
    diagonal: bool,
) -> Iterator[tuple[float, State]]:
    """The same, by powers of the dense map up to the step before each time.

    If states stay ``diagonal``, that is a stochastic matrix, with one more state for
    the detected. Its columns are kept at the sum 1, so rounding does not add up.
    """
    size = step.size

    def vector(each: State) -> Array:
        return each.populations if diagonal else pack(each.dense()).ravel()

    if diagonal:
        units, start = [State.on(n, size) for n in range(size)], np.r_[vector(state), 0]
        matrix = np.eye(size + 1)
        for node, unit in enumerate(units):
            found, left = probe(step.apply(unit))
            matrix[:, node] = np.r_[left.populations, found.sum()]
    else:
        require_few(times[-1], instead)
        units, start = _spanning_states(size), vector(state)
        images = [vector(probe(step.apply(unit))[1]) for unit in units]
        matrix = np.linalg.solve([vector(unit) for unit in units], images).T
    before = powers(matrix, start, np.maximum(times - 1, 0), stochastic=diagonal)
    for time, x in zip(times, before, strict=True):
        if not time:
            yield 0.0, state
            continue
        last = State(x[:size]) if diagonal else _of_packed(x.reshape(size, size))
        found, left = probe(step.apply(last))
        yield float(found.sum()), left


def powers(
    matrix: Array, vector: Array, counts: Array, *, stochastic: bool = False
) -> Array:
    """``matrix ** count @ vector`` for each count, in rows, by repeated squaring."""
    found, counts = np.tile(vector, (len(counts), 1)), counts.astype(float)
    while True:
        if stochastic:  # Otherwise the rounding of the sums would double each time.
            matrix = matrix / matrix.sum(axis=0)
        counts, odd = np.divmod(counts, 2)
        found[odd == 1] = found[odd == 1] @ matrix.T
        if not counts.any():
            return found
        matrix = matrix @ matrix


def _spanning_states(size: int) -> list[State]:
    """N² pure states that span the Hermitian matrices."""
    one = np.eye(size)
    kets = [
        one[m] + (m != n) * (1 if m < n else 1j) * one[n]
        for m in range(size)
        for n in range(size)
    ]
    return [State.of_kets(ket[:, None]) for ket in kets]


def _of_packed(packed: Array) -> State:
    weights, vectors = np.linalg.eigh(unpack(packed))
    weights[weights < EPS * weights.max()] = 0
    return State.of_kets(vectors * np.sqrt(np.maximum(weights, 0)))
