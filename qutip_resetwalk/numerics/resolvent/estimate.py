"""The mean ``s (s − L)⁻¹ σ`` with error bars: solves on probes with independent signs.

Each repeat is a whole solve, so their scatter is the error of the answer itself, with
all that the solve magnifies.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from ..core.generator import Generator
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import fits, require_memory
from ..linalg.arrays import Array, Sparse
from ..linalg.threads import borrowed_threads
from . import select
from .average import average
from .nodes import OnNodes
from .nojump.passes import Passes, Workers
from .nojump.probes import FEWEST_COLOURS, Probes
from .nojump.series import Series, obstacle
from .protocol import Problem

# From 16 repeats, two standard errors cover 94% of the errors, against 95% from many.
# Twice as many thin out the far tails, and are taken where they cost little.
_REPEATS, _MOST_REPEATS = 16, 64
# The accuracy of a repeat over the noise between them: its bias must not show.
_BIAS = 1e-2
# The loosest accuracy of a repeat; single precision gives it for nothing.
_LOOSEST = 1e-5
# The noise falls about as this power of the number of colours, or faster.
_FALL = 0.6
# Probes that take longer give way to an exact solve that is quicker.
_PATIENCE = 10.0


@dataclass(frozen=True)
class Estimate:
    """The populations, and the standard errors of their ``readings``."""

    populations: Array
    stderr: Array
    route: str
    residual: float
    colours: int = 0
    repeats: int = 0


@dataclass(frozen=True)
class _Repeats:
    """One repeat for each number: its readings less ``centre``, and their squares."""

    probes: Probes
    state: State
    readings: Sparse
    seeds: np.random.SeedSequence
    first: int = 0
    centre: Array | float = 0.0

    def __call__(self, number: int) -> Array:
        probes, root = copy.copy(self.probes), self.seeds
        key = *root.spawn_key, self.first + number
        probes.draw(np.random.SeedSequence(root.entropy, spawn_key=key))
        # BLAS on one thread gives the same bits here as on the workers of a map.
        with borrowed_threads():
            resolvent = OnNodes(Problem(probes.generator, probes.shift), probes)
            found = resolvent.average(self.state).populations
        deviation = self.readings @ (found / found.sum()) - self.centre
        return np.array([deviation, deviation**2])


def estimate(
    generator: Generator,
    shift: float,
    state: State,
    tol: float,
    readings: Sparse,
    seeds: np.random.SeedSequence,
    workers: Workers,
) -> Estimate:
    """The mean, with standard errors of the populations that sum to ``tol`` or less.

    The first N ``readings`` of the populations must be the populations themselves.
    """
    size, problem = generator.size, Problem(generator, shift, [state])
    count, accuracy = FEWEST_COLOURS, max(min(_BIAS * tol, _LOOSEST), Passes.tolerance)
    # Only walkers that start from nodes make many columns.
    columns = (
        size if generator.recycling.hops.nnz else state.rank * (state.factor is None)
    )
    if generator.is_classical or obstacle(generator, shift):
        columns = 0
    series = Series.of(generator, shift, 1) if columns else None
    prices = [
        select.cost(name, problem) for name in select.competing(problem) if series
    ]
    exact = [price.seconds for price in prices if fits(price.bytes)]
    while series and 2 * count < columns:
        probes = Probes(generator, shift, series, count, accuracy, _REPEATS)
        if probes.seconds > max(_PATIENCE, min(exact, default=math.inf)):
            break
        job = f"An estimate on {size} nodes"
        require_memory(probes.bytes, job, "Use sample_stationary(walk, ntraj=...)")
        pilot = _Repeats(probes.coloured(), state, readings, seeds)
        try:
            centre = pilot(0)[0]
            probes.guess = centre[:size] / shift if shift else None
            second = pilot(1)[0] - centre
            # The summed standard deviation of one repeat, if the noise is normal.
            noise = math.sqrt(math.pi) / 2 * np.abs(second[:size]).sum()
            excess = noise / math.sqrt(_REPEATS) / tol
            if excess > 1.25:  # Less is cheaper to mend by repeats.
                count *= 2 ** min(math.ceil(math.log2(excess) / _FALL), 4)
            elif accuracy > max(_BIAS * noise, Passes.tolerance):
                accuracy = max(_BIAS * noise / 4, Passes.tolerance)
            elif found := _repeat(pilot, centre, second, tol, count, workers):
                return found
            else:
                count *= 2
        except ConvergenceError:
            count *= 4  # Noise near a bottleneck can keep a solve from settling.
    mean = average(generator, shift, state)
    floor = readings @ _unseen(mean.populations, Passes.tolerance)
    return Estimate(mean.populations, floor, mean.method, mean.residual)


def _repeat(
    pilot: _Repeats,
    centre: Array,
    second: Array,
    tol: float,
    count: int,
    workers: Workers,
) -> Estimate | None:
    """Add to the two repeats of the pilot until ``tol`` is met, within reason."""
    probes, size = pilot.probes, pilot.probes.generator.size
    sums, done = np.array([second, second**2]), 2
    wanted = _REPEATS * (2 if probes.seconds < _PATIENCE / 2 else 1)
    while wanted <= _MOST_REPEATS:
        more = _Repeats(probes, pilot.state, pilot.readings, pilot.seeds, done, centre)
        sums, done = sums + workers.total(more, wanted - done), wanted
        offset = sums[0] / done
        variance = np.maximum(sums[1] / done - offset**2, 0) / (done - 1)
        populations = (centre + offset)[:size]
        floor = pilot.readings @ _unseen(populations, probes.tolerance)
        stderr = np.sqrt(variance + floor**2)
        if (excess := stderr[:size].sum() / tol) <= 1:
            residual = abs(populations.sum() - 1)
            return Estimate(populations, stderr, probes.name, residual, count, done)
        wanted = math.ceil(1.05 * done * excess**2)
    return None


def _unseen(populations: Array, accuracy: float) -> Array:
    """The error (N,) of the solves themselves, which no scatter of repeats shows.

    Half of ``accuracy`` is spread evenly, and half in proportion to the populations.
    """
    return accuracy * (np.abs(populations) + 1 / len(populations)) / 2
