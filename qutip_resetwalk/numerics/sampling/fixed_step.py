"""The time-stepped trajectories of Wald and Böttcher, with an error of order dt.

    classical:   p(t + dt) = p(t) − dt H_c p(t)
    otherwise:   ψ(t + dt) = ψ(t − dt) − 2i dt H ψ(t)

After each step a reset comes with probability ``r dt``, and a ket jumps with
probability ``⟨Γ⟩ dt``. A *leg* is a number of steps and their length dt.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..linalg.arrays import Array, diagonal_matrix, fastest_form, multiply
from .jumps import Jumps, normalised


def stability_rate(jumps: Jumps) -> float:
    """Steps are stable, and their probabilities valid, for ``dt`` below 1 / this."""
    generator = jumps.generator
    if not jumps.coherent:
        leaving = generator.node_rates - generator.recycling.hops.diagonal()
        return float(max(leaving.max(), jumps.hop_rates.max(), jumps.clock_rate))
    energy = generator.speed * max(map(abs, generator.hamiltonian.bounds))
    return max(energy, generator.decay_bounds[1] + jumps.clock_rate)


class EulerSteps:
    """Forward Euler on the probability vector, reset with probability ``r dt``."""

    name = "euler"

    def __init__(self, jumps: Jumps, initial: Array) -> None:
        self._initial, self._rate = initial, jumps.clock_rate
        self._jumps = jumps.generator.recycling
        self._resets = jumps.resets.at_rates(1.0).recycling()
        self._hops = fastest_form(
            self._jumps.hops - diagonal_matrix(self._jumps.totals)
        )

    def run(
        self, rng: np.random.Generator, count: int, legs: list[tuple[int, float]]
    ) -> Iterator[Array]:
        """Yield the occupation of each trajectory, (count, N), after each leg."""
        x, size = np.tile(self._initial[:, None], count), len(self._initial)
        into_states, resets = self._jumps.rates[size:], self._resets
        for steps, dt in legs:
            for _ in range(steps):
                change = self._hops @ x
                if into_states.nnz:
                    change += self._jumps.populations @ (into_states @ x)
                x += dt * change
                if (reset := rng.random(count) < self._rate * dt).any():
                    found = resets.rates @ x[:, reset]
                    x[:, reset] = found[:size] + resets.populations @ found[size:]
            yield x.T.copy()


class LeapfrogSteps:
    """Leapfrog on the ket, with jumps of probability ``⟨Γ⟩ dt`` and ``r dt``."""

    name = "leapfrog"

    def __init__(self, jumps: Jumps) -> None:
        self._jumps, generator = jumps, jumps.generator
        self._matrix = fastest_form(generator.speed * generator.hamiltonian.matrix)

    def _step_back(self, kets: Array, dt: float) -> Array:
        """The starter: leapfrog needs the ket one step earlier, to second order."""
        once = multiply(self._matrix, kets)
        return kets + 1j * dt * once - dt**2 / 2 * multiply(self._matrix, once)

    def _jump(self, rng: np.random.Generator, kets: Array, quantiles: Array) -> Array:
        """The kets after a jump, or after a reset where the quantile is negative."""
        jumps, places, reset = self._jumps, rng.random(len(quantiles)), quantiles < 0
        moved = kets[:, ~reset]
        origins = jumps.act(rng, moved, places[~reset], quantiles[~reset])[2]
        moved[:, origins >= 0] = jumps.columns(origins[origins >= 0])
        kets[:, ~reset] = moved
        kets[:, reset] = jumps.reset_kets(rng, kets[:, reset], places[reset])
        return kets

    def run(
        self, rng: np.random.Generator, count: int, legs: list[tuple[int, float]]
    ) -> Iterator[Array]:
        """Yield the ket of each trajectory, (count, N), after each leg."""
        jumps, (low, high) = self._jumps, self._jumps.generator.decay_bounds
        kets = earlier = jumps.columns(jumps.start(rng, count)).astype(complex)
        last_dt, rates = 0.0, np.full(count, high)
        for steps, dt in legs:
            if steps and not math.isclose(dt, last_dt):
                earlier, last_dt = self._step_back(kets, dt), dt
            for _ in range(steps):
                if low < high:  # Leapfrog is unstable under decay, so it starts anew.
                    kets = normalised(kets - dt / 2 * (jumps.generator.decay @ kets))
                    earlier, rates = self._step_back(kets, dt), jumps.rates(kets)
                earlier, kets = kets, earlier - 2j * dt * multiply(self._matrix, kets)
                # One draw decides: below 0 a reset, and up to ⟨Γ⟩ a jump.
                drawn = rng.random(count) / dt - jumps.clock_rate
                if len(jumped := np.flatnonzero(drawn < rates)):
                    # What is left of the draw is uniform again, and picks the jump.
                    ranges = np.where(drawn < 0, high or 1, rates)
                    shares = drawn[jumped] / ranges[jumped]
                    kets[:, jumped] = self._jump(rng, kets[:, jumped], shares)
                    earlier[:, jumped] = self._step_back(kets[:, jumped], dt)
            yield normalised(kets).T
