"""Exact jump times under a sparse H_eff, by thinning.

A ket jumps at the rate ``⟨Γ⟩``, which is known only once the ket has been propagated.
But between jumps that rate cannot rise quickly:

    d⟨Γ⟩/dt = ⟨i [H, Γ]⟩ − Var Γ ≤ ‖[H, Γ]‖

So jumps are proposed at the rate ``λ(t) = min(⟨Γ⟩₀ + ‖[H, Γ]‖ t, Γ_max)``, and each is
accepted with the chance ``⟨Γ⟩ / λ``. The kets go from one proposal to the next by the
Chebyshev series of :mod:`..kernels.lanes`.
"""

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..kernels.lanes import LONGEST_PHASE, CompiledLanes, PlainLanes
from ..linalg.arrays import Array, blocks, fastest_form
from ..linalg.ellipse import Ellipse
from .jumps import exponential


def ellipse_of(generator: Generator) -> Ellipse:
    """The ellipse of least mean radius around the numerical range of H_eff, centred."""
    low, high = generator.decay_bounds
    # That range lies in a rectangle, with these half sides.
    sides = np.array([generator.frequency / 2, (high - low) / 4]) / generator.scale
    shares = sides ** (2 / 3) if sides.any() else np.array([1.0, 0.0])
    return Ellipse(0.0, *(generator.scale * np.sqrt(shares.sum()) * shares).tolist())


class Thinning:
    """Moves kets to their next proposed jump, in ``compiled`` or in plain lanes."""

    def __init__(self, generator: Generator, compiled: bool) -> None:
        self._low, self._high = generator.decay_bounds
        ellipse = ellipse_of(generator)
        self._scale = ellipse.scale
        # A series loses the digits by which it grows on the ellipse: e⁴ at most.
        self._longest = 1 / max(ellipse.scale / LONGEST_PHASE, ellipse.imag_radius / 4)
        centre = -0.25j * (self._low + self._high) * sp.eye_array(generator.size)
        matrix = sp.csr_array((generator.effective - centre) / ellipse.scale)
        lanes = CompiledLanes if compiled else PlainLanes
        self._lanes = lanes(matrix, ellipse.skew, generator.decay)
        self._rise = _steepest_rise(generator)

    def advance(
        self, rng: np.random.Generator, kets: Array, spans: Array
    ) -> tuple[Array, Array, Array]:
        """Evolve the ``kets``, (N, k), until a proposed jump or the end of ``spans``.

        Returns the unit kets, the times taken, (k,), and a mask of those that jump
        then. A ket may stop early without a jump. The given array is overwritten.
        """
        kets = np.asfortranarray(kets)
        waits, ceilings = self._propose(rng, kets)
        ages = np.minimum(waits, np.minimum(spans, self._longest))
        kets, rates = self._lanes.evolve(kets, self._scale * ages)
        accepted = ceilings * rng.random(len(ages)) < rates
        return kets, ages, (waits == ages) & accepted

    def _propose(
        self, rng: np.random.Generator, kets: Array
    ) -> tuple[Array, Array | float]:
        """The time t of each ket's proposal, from ``∫₀ᵗ λ = −log u``, and λ(t)."""
        high, count = self._high, kets.shape[1]
        if self._low == high:
            return exponential(rng, high, count), high
        # Rates are in units of Γ_max here, and times in those of its inverse.
        first = np.clip(self._lanes.rates(kets) / high, 0, 1)
        area = rng.standard_exponential(count)
        under_ramp = np.minimum(area, (1 - first**2) / (2 * self._rise))
        last = np.sqrt(first**2 + 2 * self._rise * under_ramp)
        waits = 2 * under_ramp / (first + last) + (area - under_ramp)
        return waits / high, high * last


def _steepest_rise(generator: Generator) -> float:
    """A bound on ``‖[H, Γ]‖ / Γ_max²`` by row sums. It is never 0, for it divides."""
    (low, high), bound = generator.decay_bounds, 1e-300
    if low == high or not generator.is_coherent:
        return bound
    energy = fastest_form(generator.speed / high * generator.hamiltonian.centered)
    decay = fastest_form(generator.decay / high)
    # The whole commutator may have far more entries than H and Γ.
    for rows in blocks(generator.size, 2**10):
        commutator = energy[rows] @ decay - decay[rows] @ energy
        bound = max(bound, float(abs(commutator).sum(axis=1).max()))
    return bound
