"""A map that is repeated in cycles, ``x → M x``, and may conserve more than the trace.

M acts on real arrays. It may lead from one reset to the next, or be a resolvent. The
sum over all cycles and their long-time average are

    Σ Mⁿ x = (1 − M)⁻¹ x            lim Σ Mⁿ x / n = x + (1 − M)⁻¹ (M − 1) x

GMRES finds both. It only forms polynomials in M, which conserve all that M does. So
where there are many fixed points, it gives the one that is reached from x.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .. import progress
from ..limits import memory_limit, require_memory
from .arrays import Array, LinearMap

# Beyond this many steps of GMRES, keeping them orthogonal takes many minutes.
_MOST_STEPS, _FEWEST_STEPS = 2000, 40
# However inexact M is, it conserves what it should to this, and GMRES may go so far.
_CONSERVING = 1e-12
_STATUS = "iteration {}, residual {:.0e}, aiming at {:.0e}"


@dataclass(frozen=True)
class Solved:
    """x, with its ``residual`` and ``error`` relative to its Euclidean norm.

    ``gap`` is the least ``|1 − λ|`` over the modes of M that x contains.
    """

    x: Array
    error: float
    residual: float = 0.0
    iterations: int = 0
    gap: float = 1.0


@dataclass(frozen=True)
class Cycle:
    """M, which ``apply`` gives with the relative error ``noise`` (Euclidean norm)."""

    apply: LinearMap
    noise: float

    def summed(self, source: Array) -> Solved:
        """``Σ Mⁿ source``, of which nothing must stay for ever."""
        return self.solve(source, 0.0)

    def long_run(self, start: Array, enough: float = 0.0) -> Solved:
        """The average of ``Mⁿ start`` over all n, for an M that keeps the trace."""
        size = float(np.linalg.norm(start))
        found = self.solve(self.apply(start) - start, size, enough)
        return replace(found, x=start + found.x)

    def solve(self, source: Array, size: float, enough: float = 0.0) -> Solved:
        """``(1 − M)⁻¹ source``, to the noise of M on it, or on an array of ``size``.

        Below that noise, what is conserved would seem to decay. A relative residual
        that is ``enough`` ends it sooner.
        """
        # Unlike NumPy's norm, this one does not square a tiny entry down to 0.
        norm = float(scipy.linalg.norm(source.ravel(), check_finite=False))
        tolerance = max(min(self.noise, _CONSERVING), enough)
        if norm <= tolerance * size:
            return Solved(0 * source, self.noise, norm / (size or 1))
        require_memory(
            16.0 * source.size * _FEWEST_STEPS,
            "Iterating on the whole density matrix",
            "Use a sampler",
        )
        # A restart would lose the slow modes, so the basis grows as far as it can.
        room = memory_limit() / (24.0 * source.size)
        most = int(min(source.size, _MOST_STEPS, room))
        basis = source.reshape(1, -1) / norm
        # The rotations in ``turn`` make the Hessenberg matrix the triangle ``upper``.
        upper, turn, weights = np.zeros((0, 0)), np.ones((1, 1)), np.zeros(0)
        residual, step = math.inf, 0
        while residual > tolerance and step < most:
            if step == len(upper):
                more = min(max(step, 16), most - step)
                basis = np.pad(basis, [(0, more), (0, 0)])
                upper, turn = np.pad(upper, (0, more)), np.pad(turn, (0, more))

            # Arnoldi: the next vector of the basis, and its column of 1 − M.
            known, column = basis[: step + 1], np.zeros(step + 1)
            vector = known[-1] - self.apply(known[-1].reshape(source.shape)).ravel()
            for _ in range(2):  # Twice, to stay orthogonal.
                overlaps = known @ vector
                column += overlaps
                vector -= overlaps @ known
            rest = float(np.linalg.norm(vector))
            basis[step + 1] = vector / (rest or 1)

            # Givens: the earlier rotations, and a new one that removes ``rest``.
            column = turn[: step + 1, : step + 1] @ column
            if not (length := math.hypot(column[-1], rest)):
                return Solved(0 * source, math.inf, 1.0, step, 0.0)
            rotation = np.array([[column[-1], rest], [-rest, column[-1]]]) / length
            turn[step + 1, step + 1] = 1
            turn[step : step + 2] = rotation @ turn[step : step + 2]
            upper[: step + 1, step] = np.r_[column[:-1], length]
            step += 1

            # The noise of M grows with x, so the residual is held against its size.
            weights = scipy.linalg.solve_triangular(
                upper[:step, :step], turn[:step, 0], check_finite=False
            )
            scale = max(size / norm, float(np.linalg.norm(weights)))
            # While no step has explained any of the source, all of it is left.
            residual = abs(float(turn[step, 0])) / scale if scale else math.inf
            progress.report(_STATUS, step, residual, tolerance)
        # The least singular value of the projected 1 − M is that of its slowest mode.
        gap = float(scipy.linalg.svdvals(upper[:step, :step]).min())
        x = norm * (weights @ basis[:step]).reshape(source.shape)
        error = (residual + self.noise) / min(gap, 1) if gap else math.inf
        return Solved(x, error, residual, step, gap)
