"""The no-jump resolvent from probe to probe: the Stein equation ``X = σ + C X C†``.

C is the evolution of a ket over one period, and then a miss. So ``X = Σ Cᵏ σ C†ᵏ`` sums
the states after all probes. All matrices are (N, N).
"""

import numpy as np
import scipy.linalg

from ..core.detectable import INSTEAD
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import EPS, Array, LinearMap, squared

# After these, a loss of 1e-12 a step has run out; a smaller one is mostly rounding.
_MOST_DOUBLINGS = 44
# The amplitudes of a smaller loss a step have fewer than seven digits.
_FAINTEST = 1e-18


def _too_slow(rate: str) -> ConvergenceError:
    return ConvergenceError(
        "some states decay too slowly to be told from dark ones in double precision; a "
        f"reset_rate of {rate} times the rate of probes, or more, would work"
    )


def geometric_sum(step: Array) -> LinearMap:
    """The map ``σ → X`` for ``C = step``, from the powers C, C², C⁴, ….

    Doubling keeps the digits of tiny probabilities far from the source.
    """
    powers: list[Array] = []
    while np.linalg.norm(step) > EPS / 2:
        if len(powers) == _MOST_DOUBLINGS:
            raise _too_slow("1e-9")
        require_memory(128.0 * step.size, "This detector", INSTEAD)
        powers.append(step)
        step = step @ step

    def total(x: Array) -> Array:
        for power in powers:
            x = x + power @ x @ power.conj().T
        return x

    return total


def triangular_sum(step: Array, lost: Array) -> LinearMap:
    """The same for a triangular C, whose column j has the squared norm ``1 − lost[j]``.

    A step that keeps ``1 − δ`` of a state holds δ only to an absolute 1e-16. Here δ is
    a sum of squared amplitudes, so states that are all but dark keep their digits.
    """
    size, decays = len(step), lost + squared(np.triu(step, 1)).sum(axis=0)

    def total(source: Array) -> Array:
        x = np.array(source, dtype=complex, order="F")
        for j in reversed(range(size)):
            # The rows below j follow from the columns that are already known.
            x[j + 1 :, j] = x[j, j + 1 :].conj()
            head, own = slice(j + 1), step[j, j].conj()
            known = x[:, j + 1 :] @ step[j, j + 1 :].conj()
            known[j + 1 :] += own * x[j + 1 :, j]
            system = step[head, head] * -own
            system[np.diag_indices(j + 1)] += 1
            system[j, j] = max(decays[j], _FAINTEST**2)
            x[head, j] = scipy.linalg.solve_triangular(
                system, x[head, j] + step[head] @ known, check_finite=False
            )
        stays = np.abs(x.diagonal())
        if not stays[decays < _FAINTEST].sum() <= 1e-8 * stays.sum():
            raise _too_slow("1e-12")
        return x

    return total
