"""A walk in discrete time as a series of attempts, each followed step by step.

With x_c(n) what is left of an attempt from the reset state c after n steps, and u_c(m)
the chance that one starts after m steps,

    ρ(t) = x_0(t) + Σ_c Σ_m u_c(m) x_c(t − m)          ρ* ∝ Σ_c w_c Σ_n x_c(n)

where w is the mean of u in the long run. A unitary step needs only kets for these.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..core.discrete import DiscreteProcess
from ..core.laws import FORGOTTEN
from ..core.state import State
from ..core.step import INSTEAD
from ..linalg.arrays import EPS, Array
from ..propagate.powers import LONGEST, require_few, step_seconds

Probe = Callable[[State], tuple[Array, State]]

STEPS = "steps"

# An attempt of which this little is left adds nothing to an average.
_EXHAUSTED = math.exp(-FORGOTTEN)

SMALL = 24
"""Up to this many states, an LU of the whole channel is quick."""


@dataclass(frozen=True)
class Age:
    """An attempt after some number of steps.

    ``state`` is what is neither detected nor reset, and ``left`` its trace. ``found``
    is the chance of detection just then at each target, and ``resets`` that of a new
    attempt from each reset state.
    """

    state: State
    left: float
    found: Array
    resets: Array


def ages(
    process: DiscreteProcess, state: State, probe: Probe, *, first: bool
) -> Iterator[Age]:
    """The attempt from ``state`` at the ages 0, 1, 2, …, while anything is left.

    A reset that takes the place of a step is followed by that step's probe. So then
    every attempt but the ``first`` begins with a probe.
    """
    hazards, rates = process.hazards, process.resets.rates
    found, missed = probe(state)
    resets = np.zeros(process.resets.count)
    if first or len(hazards):
        found, missed = 0 * found, state
    state, age = missed, 0
    while True:
        left = float(state.populations.sum())
        yield Age(state, left, found, resets)
        if not left:
            return
        require_few(age := age + 1, f"{INSTEAD}, or more frequent resets")
        if not len(hazards):
            resets = process.by_reset_state(rates * state.populations)
        found, state = probe(process.stepped(state))
        if len(hazards):
            resets = hazards[age] * process.by_reset_state(state.populations)
            state = state.scaled(1 - hazards[age]) if hazards[age] else state


def horizon(process: DiscreteProcess) -> float:
    """The steps after which every attempt has ended, to rounding."""
    if process.resets.law is not None:
        return process.resets.law.horizon
    slowest = float(process.resets.rates.min())
    return 1 + FORGOTTEN / slowest if slowest else math.inf


def seconds(process: DiscreteProcess) -> float:
    """Rough time to follow each reset state to the horizon; infinite if too far."""
    if (count := horizon(process)) > LONGEST:
        return math.inf
    rank = max((state.rank for state in process.resets.states), default=1)
    return count * process.resets.count * 2 * step_seconds(process.step, rank)


def rounding(process: DiscreteProcess, count: float) -> float:
    """The summed error of the populations after that many steps, relative to them."""
    return 4 * EPS * (count + 1) * (2 + math.log2(process.size))
