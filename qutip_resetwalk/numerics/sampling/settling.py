"""Whether an average over the second half of a horizon T has reached its limit.

The bias of that average is about ``diag (exp(¾ T L) − exp(∞ L)) ρ₀``. Trajectories show
it as a drift within the window, but only if enough of them take the slow path: a trap
that is seldom entered and seldom left can hold much of the stationary state, and yet
catch none of them. So for a small system the bias is also computed from L.
"""

import numpy as np
import scipy.linalg
import scipy.special

from ..core.discrete import DiscreteProcess
from ..core.process import Process
from ..limits import fits
from ..linalg.arrays import Array, pack
from .tally import Tally

# The chance that the drift test fails a walk that has settled, on all nodes together.
_FALSE_ALARM = 1e-5
# With fewer trajectories, their spread says too little about the error of a drift.
_FEWEST_TRAJECTORIES = 30
# The LU of a matrix of this order takes some hundredths of a second.
_MOST_UNKNOWNS = 1024
# The time that stands for the limit, times the fastest rate. It costs ten digits.
_LATE = 1e10


def drifts(tally: Tally, size: int) -> bool:
    """Whether the two halves of the window differ, on a node, group or observable.

    Slot 0 of ``tally`` holds the occupation and slot 1 its drift. Each drift is held
    against its own standard error, by Student's test, however small the occupation is.
    The observables follow the ``size`` nodes.
    """
    if tally.count < _FEWEST_TRAJECTORIES:
        return False
    (occupation, drift), (_, stderr) = np.concatenate(
        [tally.estimate(), tally.estimate(pooled=True)], axis=-1
    )
    level = _FALSE_ALARM / (2 * len(drift))
    quantile = -scipy.special.stdtrit(tally.count - 1, level)
    # Trajectories that are all alike have no spread, and still differ by rounding.
    rounding = 1e-9 * np.sqrt(np.abs(occupation)) + 1e-20
    observables = slice(size, tally.sums[0].shape[1])
    rounding[observables] = 1e-9 * np.maximum(np.abs(occupation[observables]), 1)
    return bool((np.abs(drift) > quantile * stderr + rounding).any())


def resolved_bias(process: Process | DiscreteProcess, horizon: float) -> Array | None:
    """The size of the bias on each node, (N,), less what rounding could explain.

    None if the process is too large for a dense L, or its resets are not Poissonian.
    """
    if isinstance(process, DiscreteProcess):
        # The slow modes of Φ are those of L = Φ − 1, which a large step must not build.
        unknowns = process.size ** (1 if process.step.is_classical else 2)
        if process.resets.law or unknowns > _MOST_UNKNOWNS:
            return None
        bias = resolved_bias(process.continuous, horizon)
        return None if bias is None else process.on_nodes @ bias
    generator, size = process.generator, process.size
    unknowns = size if generator.is_classical else size**2
    if process.resets.law or unknowns > _MOST_UNKNOWNS or not fits(32.0 * unknowns**2):
        return None
    if generator.is_classical:
        matrix = generator.recycling.transfers.toarray()
        np.fill_diagonal(matrix, 0)
        matrix -= np.diag(matrix.sum(axis=0))
        start, stride = process.initial.populations, 1
    else:
        matrix = generator.assemble_packed().toarray()
        start, stride = pack(process.initial.dense()).ravel(), size + 1

    def populations(time: float, steps: int) -> Array:
        # Implicit Euler steps average over a Gamma law of times. That damps the beats
        # of dark states, as the window of the trajectories does.
        factors = scipy.linalg.lu_factor(np.eye(unknowns) - time / steps * matrix)
        state = start
        for _ in range(steps):
            state = scipy.linalg.lu_solve(factors, state)
        return state[::stride] / state[::stride].sum()

    late = _LATE / generator.scale
    reached, limit = populations(min(0.75 * horizon, late), 32), populations(late, 4)
    rounding = 1e-4 * np.abs(limit) + 1e-6 * np.abs(reached).max()
    return np.maximum(np.abs(reached - limit) - rounding, 0)
