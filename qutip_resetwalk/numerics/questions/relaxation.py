"""How a walk relaxes: the modes of L with the greatest real part, and the gap.

All modes but one stationary state are traceless. On those, resets to σ at the rate r
are ``r (σ tr − 1) = −r``. So they are those of the rest of L, and decay faster by r.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.process import Process
from ..errors import ConvergenceError
from ..propagate.slowest import Traceless, slowest_modes
from ..tolerances import DECAY_RATE_ERROR, EIGENVALUE_ERROR


@dataclass(frozen=True)
class Relaxation:
    """The slowest ``modes`` after the first stationary one, and the ``gap``."""

    modes: Traceless
    gap: float


def relaxation(
    process: Process, count: int, stationary: Callable[[int], int], *, populations: bool
) -> Relaxation:
    """``count`` traceless modes.

    ``stationary(n)`` is how many modes of L are so, where n eigenvalues seem to be 0.
    """
    rate, _, generator = process.renewal
    # With resets at one rate, no traceless mode has the eigenvalue 0.
    wanted = max(count, 1 if rate or not generator.decay.nnz else stationary(1))
    while True:
        found = slowest_modes(generator, wanted, populations=populations)
        values, errors = found.values - rate, found.errors
        vanishing = int(np.sum(abs(values) <= 4 * errors))
        zeros = 0 if rate else stationary(1 + vanishing) - 1
        # The gap lies beyond the stationary modes, unless nothing decays at all.
        if zeros < wanted or not generator.decay.nnz:
            break
        wanted *= 2
    values[np.argsort(abs(values), kind="stable")[:zeros]] = 0
    allowed = np.minimum(
        EIGENVALUE_ERROR * generator.scale, DECAY_RATE_ERROR * abs(values)
    )
    if not (
        errors <= np.where(values, allowed, EIGENVALUE_ERROR * generator.scale)
    ).all():
        raise ConvergenceError(
            f"rounding may have moved them by {errors.max():.0e}, as they are too slow "
            "or too near an exceptional point"
        )
    # What decays by less than its error has no decay that could be told.
    values.real[values.real >= -errors] = 0
    decay = -values[values != 0].real
    gap = float(decay.min()) + 0.0 if len(decay) else 0.0
    return Relaxation(replace(found, values=values).first(count), gap)
