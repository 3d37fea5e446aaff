"""The stationary state where it is the only one, so that the start is forgotten.

    (s − L) X = s σ        tr X = 1

With the trace to pin it down, that is a regular system even at s = 0, unless L
conserves something more. A random source ξ of trace 0 tells: it has a part in every
mode, so ``(s − L) Y = ξ`` can be solved only if all of them decay, and the size of Y
bounds how slowly. That bound turns the residual of X into its error. Only where this
test fails are the slower solves and the closed sectors of :mod:`.slow` needed.
"""

import math

import numpy as np

from ..core.generator import Generator
from ..core.state import State
from ..linalg.arrays import EPS, Array, pack, unpack
from ..linalg.gmres import gmres
from ..tolerances import STATIONARY_ENTRY
from .nojump.eigenbasis import Eigenbasis
from .protocol import Solution

# Of GMRES in one cycle. A model that needs more has slow modes, or conserved ones.
_MOST_STEPS, _MOST_CYCLES = 60, 3

OVERLOOKED = 1e-4
"""A mode holds less of a random source than this share of the mean, once in 10⁴."""


def unique_average(
    generator: Generator, shift: float, state: State, nojump: Eigenbasis
) -> Solution | None:
    """``s (s − L)⁻¹ state``, or None if slow modes keep it from being accurate.

    ``nojump`` is R₀ at any shift above 0; it only speeds up the iteration.
    """
    size, source = generator.size, pack(state.dense())

    def change(x: Array) -> Array:
        """``(L − s) x``."""
        moved = pack(generator.no_jump(unpack(x))) + generator.jumps.apply(x)
        return moved - shift * x

    def resolve(x: Array) -> Array:
        return pack(nojump.quick_matrix(unpack(x))).ravel()

    def apply(flat: Array) -> Array:
        """``R₀ (s − L) x + tr x / N``."""
        x = flat.reshape(size, size)
        image = flat - resolve(generator.jumps.apply(x) + (nojump.shift - shift) * x)
        image[:: size + 1] += x.trace() / size
        return image

    def solve(right: Array, rtol: float) -> tuple[Array, int]:
        x, _, steps = gmres(apply, resolve(right), rtol, _MOST_STEPS)
        return x.reshape(size, size), steps

    # Each mode holds about 1 of this source.
    noise = np.random.default_rng(0).normal(size=(size, size))
    noise.flat[:: size + 1] -= noise.trace() / size
    response, iterations = solve(noise, OVERLOOKED / size / 10)
    if not np.linalg.norm(noise + change(response)) <= OVERLOOKED:
        return None
    # From the norm of a residual to the summed error of the populations.
    gain = 4 * math.sqrt(size) * float(np.linalg.norm(response))

    x = source
    for cycle in range(_MOST_CYCLES + 1):
        residual = shift * source + change(x)
        missing = float(np.linalg.norm(residual))
        rounding = 2 * EPS * generator.scale * float(np.linalg.norm(x))
        if missing <= 2 * rounding or cycle == _MOST_CYCLES:
            break
        step, steps = solve(residual, max(rounding / missing / 4, 1e-14))
        x, iterations = (x + step) / (x + step).trace(), iterations + steps
    if not (error := gain * (missing + rounding) + 4 * size * EPS) <= STATIONARY_ENTRY:
        return None
    return Solution.of(
        unpack(x), nojump.name, error, missing / generator.scale, iterations
    )
