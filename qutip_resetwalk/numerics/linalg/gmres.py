"""One cycle of GMRES: the x in ``span(b, A b, A² b, …)`` with the least ``‖b − A x‖``.

SciPy's orthogonalises against one vector at a time, in Python, which on a thousand
unknowns takes five times as long as the products with A. Here that is two products with
the whole basis, repeated only if they have cancelled much of the new vector.
"""

import math

import numpy as np
from scipy.linalg import blas

from .. import progress
from .arrays import EPS, Array, LinearMap


def gmres(
    apply: LinearMap, b: Array, rtol: float, most: int
) -> tuple[Array, float, int]:
    """x, its residual relative to b, and the steps: ``most``, or until ``rtol``."""
    norm = blas.dnrm2(b)
    basis = np.empty((most + 1, len(b)))
    basis[0] = b / norm
    # Rotations keep the projected A triangular, and turn its right side along with it.
    triangle, right = np.zeros((most, most), order="F"), [1.0]
    rotations: list[tuple[float, float]] = []
    for step in range(1, most + 1):
        known, vector = basis[:step], basis[step]
        vector[:] = apply(known[-1])
        # Most of it lies along the last two; for a symmetric A, all that is not new.
        overlaps, length = np.zeros(step), math.sqrt(vector @ vector)
        rest = length
        for first in max(step - 2, 0), 0, 0:
            part = known[first:] @ vector
            vector -= part @ known[first:]
            overlaps[first:] += part
            before, rest = rest, math.sqrt(vector @ vector)
            if not first and rest > 0.8 * before:
                break
        if rest > EPS * length:
            vector /= rest
        else:
            rest = 0.0  # The basis spans a subspace that A keeps.

        column = overlaps.tolist()
        for k, (cos, sin) in enumerate(rotations):
            upper, lower = column[k], column[k + 1]
            column[k], column[k + 1] = (
                cos * upper + sin * lower,
                cos * lower - sin * upper,
            )
        if not (pivot := math.hypot(column[-1], rest)):
            break  # A is singular there, so the last vector is of no use.
        cos, sin = column[-1] / pivot, rest / pivot
        rotations.append((cos, sin))
        column[-1] = pivot
        triangle[:step, step - 1] = column
        right[-1:] = cos * right[-1], -sin * right[-1]
        progress.report(
            "iteration {} of a correction, residual {:.0e}", step, abs(right[-1])
        )
        if not abs(right[-1]) > rtol:
            break
    if not (used := len(rotations)):
        return np.zeros(len(b)), 1.0, step
    weights = blas.dtrsv(triangle[:used, :used], right[:used])
    return norm * (weights @ basis[:used]), abs(right[-1]), step
