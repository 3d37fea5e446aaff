"""``A x = b`` by GMRES inside iterative refinement.

GMRES runs on a quick version of A and gives a correction. The residual ``b − A x``
comes from the caller, as accurately as it can be had, and alone decides the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import ConvergenceError
from ..limits import fits
from ..tolerances import REFINED
from .arrays import Array, LinearMap
from .gmres import gmres

_MAX_CYCLES = 60
# A watched part this far below the whole is set to 0, once so many cycles have
# changed it by nothing but noise.
_UNRESOLVED, _PATIENCE = 1e-20, 3
# Without a preconditioner, cycles are short, so that the need for one shows early.
_SHORT_CYCLE, _SHORTEST_CYCLE = 40, 10


@dataclass(frozen=True)
class Refined:
    """x, with the 1-norms of ``residual`` and ``error``, relative to its own."""

    x: Array
    residual: float
    iterations: int
    error: float = 0.0


class LinearSystem:
    """``A x = b``, solved until the correction of x itself is negligible.

    ``factorise`` builds an approximate inverse of A. It is called once progress is
    slow, short of the factor ``slow`` a cycle, or at once if ``eager``.
    ``margin`` is a lower bound on ``‖A x‖₁ / ‖x‖₁``,
    which lets a small residual alone prove convergence. A singular A comes with
    ``confine``, the projection on the subspace in which it is regular. Errors are
    measured with the ``weights`` of the unknowns. ``apply`` may be off by the share
    ``roughness``, which each cycle then gains.
    """

    def __init__(
        self,
        apply: LinearMap,
        size: int,
        factorise: Callable[[], LinearMap] | None = None,
        *,
        eager: bool = False,
        slow: float = 0.05,
        margin: float = 0.0,
        confine: LinearMap = lambda x: x,
        weights: Array | float = 1.0,
        roughness: float = 0.0,
    ) -> None:
        self._roughness = roughness
        self._apply, self._size, self._weights = apply, size, weights
        self._margin = margin * np.min(weights) / (np.max(weights) or 1)
        self._factorise, self.confine = factorise, confine
        self._inverse = factorise() if eager and factorise else None
        self._restart = min(size, max(int(2e7 / (size or 1)), 30), 400)
        self._iterations, self._slow = 0, slow

    def correction(self, residual: Array, rtol: float) -> tuple[Array, bool]:
        """One cycle of GMRES, and whether it reached ``rtol``."""
        inverse = self._inverse or (lambda vector: vector)
        rtol = max(rtol, self._roughness)
        target = inverse(residual)
        if not target.any():
            return target, True
        restart = self._restart
        if self._factorise and not self._inverse:
            restart = min(restart, _SHORT_CYCLE)
        while restart > _SHORTEST_CYCLE and not fits(16.0 * restart * self._size):
            restart //= 2  # The basis of GMRES must find room beside the factors.
        step, reached, count = gmres(
            lambda x: inverse(self._apply(x)), target, rtol, restart
        )
        self._iterations += count
        # Beside a rough product, every further residual is costly.
        if reached > max(rtol, 10 * self._roughness or self._slow):
            self._precondition()
        return self.confine(step), reached <= max(rtol, 1e-2) or count < restart

    def response(self, source: Array, rtol: float, largest: float) -> Array | None:
        """``A⁻¹ source``, of which no more than the share ``rtol`` is unexplained.

        None if a mode magnifies the source more than ``largest`` times, or is so slow
        that GMRES takes A for singular, and leaves its part of the source as it is.
        """
        x, residual, size = np.zeros(self._size), source, np.linalg.norm(source)
        for _ in range(_MAX_CYCLES // 3):
            x = x + self.correction(residual, rtol)[0]
            if not (gain := np.linalg.norm(x) / (size or 1)) <= largest:
                return None
            residual = source - self._apply(x)
            # A large x leaves a residual of its own rounding.
            rounding = gain / largest / 100
            if np.linalg.norm(residual) <= (2 * rtol + rounding) * size:
                return x
        return None

    def _norm(self, x: Array) -> float:
        return float(np.abs(self._weights * x).sum())

    def _precondition(self) -> None:
        """Build the approximate inverse, unless that is done or impossible."""
        if self._inverse is None and self._factorise:
            self._inverse = self._factorise()

    def solve(
        self,
        residual_of: LinearMap,
        start: Array,
        *,
        resolve: Array | None = None,
        tolerance: float = REFINED,
        acceptable: float = 1e-10,
    ) -> Refined:
        """Solve from ``start``, given ``residual_of(x) = b − A x``.

        ``resolve @ x`` gets relative accuracy as well, however small it is.
        Where rounding stops the refinement early, an error of ``acceptable`` passes.
        """
        x, error, converged = start.copy(), np.inf, False
        last, stuck = np.inf, 0
        if resolve is not None and not resolve.any():
            resolve = None
        residual = residual_of(x)
        # Where A is singular, x can settle at a huge value that solves nothing.
        tolerated = 1e-2 * np.abs(residual).sum() + 1e-8 * np.abs(x).sum()
        for cycle in range(_MAX_CYCLES):
            missing, scale = np.abs(residual).sum(), np.abs(x).sum()
            # The margin turns a residual into a bound on the error, which may suffice.
            sought = scale if resolve is None else abs(resolve @ x) / resolve.max()
            allowed = tolerance * self._margin * sought
            if missing <= allowed:
                error = missing and tolerance * missing / allowed
            if missing <= allowed or (converged and missing <= tolerated):
                return Refined(x, missing / (scale or 1), self._iterations, error)
            # Later cycles only hunt for slow modes, which a preconditioner reveals.
            floor = 1e-13 if cycle == 0 else 1e-3 if self._inverse else 1e-8
            rtol = min(max(0.2 * allowed / missing, floor), 0.1)
            step, trusted = self.correction(residual, rtol)
            x += step
            # Else the size of the last correction estimates the error.
            previous, error = error, self._norm(step) / (self._norm(x) or 1)
            if resolve is not None:
                settled, value = error <= tolerance, float(abs(resolve @ x))
                change = float(abs(resolve @ step)) / value if value else np.inf
                error = max(error, change)
                # The whole has converged, but the watched part is tiny and wanders.
                wanders = settled and error >= max(previous / 4, acceptable)
                is_tiny = last / 100 <= value <= _UNRESOLVED * resolve.max() * scale
                last, stuck = value, stuck + (wanders and is_tiny)
                if stuck == _PATIENCE:
                    return Refined(
                        x * (resolve == 0), missing / scale, self._iterations, tolerance
                    )
                if settled and error > tolerance:
                    self._precondition()
            # Corrections that have stopped shrinking are rounding.
            stalled = previous / 4 < error <= acceptable
            converged = trusted and (error <= tolerance or stalled)
            residual = residual_of(x)
        raise ConvergenceError(
            f"the linear solve did not converge: after {self._iterations} iterations "
            f"the answer still changes by {error:.1e}, as some of its modes are too "
            "slow for double precision"
        )
