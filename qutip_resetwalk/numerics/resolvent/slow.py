"""``(s − L)⁻¹`` as s → 0 for any jump operators, whatever they conserve.

No structure tells which states last. But ``Ψ = u (u − L)⁻¹``, at a regular u, conserves
all that L does, and so does each polynomial in it. GMRES on Ψ therefore finds the
long-time average of a given start, and not merely some stationary state.
"""

from collections.abc import Callable

import numpy as np

from ..core.generator import Generator
from ..core.recycling import Recycling
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, pack, unpack
from .direct import PRECISE, Direct
from .matrices import OnMatrices
from .nojump import ways

# u over the fastest decay: each step of Ψ gains three digits, and rounding costs three.
SHIFT = 1e-3
_NOISE = 8 * EPS / SHIFT
# The bound on the error is a worst case, by a factor of ten or more.
_ACCEPTED = 1e-9
_MOST_STEPS = 200
# A rate this far below u may pass for none; a drift this large is no rounding.
_FAINT, _DRIFT = 1e-10, 1e-7


class SlowModes:
    """The resolvent at a ``shift`` from 0 up to u, from ``psi`` on packed matrices."""

    def __init__(
        self, psi: Callable[[Array], Array], u: float, shift: float = 0.0
    ) -> None:
        self._psi, self._u, self._share = psi, u, 1 - shift / u
        self._shift, self.residual, self.iterations = shift, 0.0, 0

    @classmethod
    def of(
        cls, generator: Generator, shift: float, *, schur: bool
    ) -> tuple["SlowModes", str]:
        """Those of a generator, and the name of the way to its no-jump resolvent."""
        u = SHIFT * generator.decay_bounds[1]
        nojump = ways.dense(generator, u, schur=schur)
        regular = OnMatrices(nojump)
        return cls(
            lambda x: u * pack(regular.solve([], unpack(x)).x), u, shift
        ), nojump.name

    @classmethod
    def direct(cls, generator: Generator, shift: float) -> "SlowModes":
        """The same from an LU, whose more precise residuals allow a smaller u."""
        u = max(shift, SHIFT * PRECISE / EPS * generator.scale)
        regular = Direct(generator, u)
        return cls(lambda x: u * regular.solve(x).x, u, shift)

    def average(self, x: Array) -> Array:
        """``s (s − L)⁻¹ x``, and at s = 0 its limit."""
        return x + self._solve(self._psi(x) - x, float(np.linalg.norm(x)))

    def solve(self, x: Array) -> Array:
        """``(s − L)⁻¹ x``, for an x of which nothing lasts."""
        return self._solve(self._psi(x), float(np.linalg.norm(x))) / self._u

    def require_resolved(self, generator: Generator, mean: Array) -> None:
        """Refuse a mean that a term too faint to be seen would change in the end.

        Such a term is magnified; if it then moves what seemed conserved, it matters.
        """
        scale, recycling, least = generator.scale, generator.recycling, _FAINT * self._u
        terms = [(abs(c).max() ** 2, c) for c in generator.operators]
        if generator.frequency:
            # Beside strong jumps, H moves the walker only in second order.
            second = (generator.frequency / scale) ** 2 * scale
            terms.append((second, generator.hamiltonian.centered))

        def is_faint(rates: Array | float) -> Array:
            return np.logical_and(rates < least, rates > _ACCEPTED * self._shift)

        jumps = tuple(c / abs(c).max() for rate, c in terms if is_faint(rate))
        rates = recycling.rates.copy()
        rates.data = 1.0 * is_faint(rates.data)
        hops = Recycling(rates, recycling.states)
        faint = Generator(generator.hamiltonian, 0.0, hops, jumps)
        if not faint.recycles or self._shift > _NOISE / _ACCEPTED * self._u:
            return  # Resets so frequent leave nothing that seems conserved.
        drift = self.average(pack(faint.no_jump(mean) + faint.recycle(mean)))
        if np.abs(drift).max() > _DRIFT:
            raise ConvergenceError(
                f"a term of this walk acts at a rate below {least:.0e}, too slowly for "
                "double precision, and yet decides the long-time average. Leave it "
                f"out, or use a reset_rate of {self._u / 100:.0e} or more."
            )

    def _solve(self, source: Array, size: float) -> Array:
        """GMRES on ``1 − (1 − s / u) Ψ``. It stops before it chases rounding."""
        norm = float(np.linalg.norm(source))
        if norm <= _NOISE * size:
            return np.zeros_like(source)
        basis, hessenberg = [source / norm], np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
        for step in range(1, _MOST_STEPS + 1):
            vector = basis[-1] - self._share * self._psi(basis[-1])
            for index in [*range(step)] * 2:
                overlap = np.vdot(basis[index], vector)
                hessenberg[index, step - 1] += overlap
                vector -= overlap * basis[index]
            hessenberg[step, step - 1] = np.linalg.norm(vector)
            basis.append(vector / (hessenberg[step, step - 1] or 1))
            small, target = hessenberg[: step + 1, :step], norm * np.eye(step + 1)[0]
            weights, _, _, singular = np.linalg.lstsq(small, target, rcond=0)
            scale = max(size, float(np.linalg.norm(weights)))
            residual = float(np.linalg.norm(small @ weights - target)) / scale
            if residual <= _NOISE:
                break
        if not max(residual, _NOISE / 8) <= _ACCEPTED * singular.min():
            raise ConvergenceError(
                f"a mode of this walk relaxes at the rate "
                f"{self._u * singular.min():.0e}, too slowly for double precision; a "
                f"reset_rate of {self._u / 100:.0e} or more would work"
            )
        self.residual, self.iterations = residual, self.iterations + step
        return np.tensordot(weights, basis[:-1], 1)
