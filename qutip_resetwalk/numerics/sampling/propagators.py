"""``ψ(t) = exp(−i H_eff t) ψ`` for many kets at once, each up to its own next jump.

No jump has come by the time t with probability ``‖ψ(t)‖²``, where ``H_eff = H − iΓ/2``.
The method ``advance`` draws that time, here and in :mod:`.thinning`. Where Γ is a
multiple of the identity, the times do not depend on the kets, and ``probabilities``
gives ``|ψ(t)|²`` straight from the state that the last jump prepared.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.polynomial import chebyshev

from ..errors import ConvergenceError
from ..linalg.arrays import Array, blocks, fastest_form, multiply, squared
from ..linalg.ellipse import Ellipse
from .jumps import Jumps, exponential, normalised, squared_norms

Chunks: TypeAlias = Iterator[tuple[Array, Array]]
"""Indices of some walkers, and one row of probabilities or amplitudes for each."""

_CHUNK = 2**17
BASIS_ENTRIES = 2**23
# Squaring starts from a step of 2^−this over ‖H_eff‖. Within one, a parabola is the
# ket to rounding, and a straight line its norm to 1e-10.
HALVINGS = 16
# After this many radians, rounding has changed the norm of a ket by 1e-5.
_MOST_PHASE = 1e11


def series_terms(phase: float) -> int:
    """Chebyshev terms that resolve ``exp(i phase x)`` on [−1, 1] to rounding."""
    return math.ceil(phase + 11 * phase ** (1 / 3) + 8)


class EigenbasisPropagator:
    """In the eigenbasis of H, where Γ is a number: N² a ket, for any time."""

    def __init__(self, jumps: Jumps) -> None:
        self._rate = jumps.generator.decay_bounds[1]
        levels, self._vectors = jumps.generator.hamiltonian.eigenbasis
        self._levels = jumps.generator.speed * levels
        self._rotated = multiply(self._vectors.conj().T, jumps.kets)

    def advance(
        self, rng: np.random.Generator, kets: Array, spans: Array
    ) -> tuple[Array, Array, Array]:
        """Evolve the ``kets``, (N, k), until they jump or reach the end of ``spans``.

        Returns the unit kets, the times taken, (k,), and a mask of those that jump
        then.
        """
        waits = exponential(rng, self._rate, len(spans))
        ages = np.minimum(waits, spans)
        amplitudes = multiply(self._vectors.conj().T, kets)
        amplitudes *= np.exp(np.outer(-1j * self._levels, ages))
        return normalised(multiply(self._vectors, amplitudes)), ages, waits == ages

    def probabilities(self, origins: Array, ages: Array, kets: bool = False) -> Chunks:
        """Yield ``|ψ(t)|²`` from each of ``origins`` at its age t, both (k,).

        With ``kets``, yield ψ(t) itself.
        """
        size = len(self._levels)
        for chunk in blocks(len(ages), max(_CHUNK // size, 128)):
            starts, on_node = origins[chunk], origins[chunk] < size
            amplitudes = np.exp(np.outer(-1j * self._levels, ages[chunk]))
            amplitudes[:, on_node] *= self._vectors[starts[on_node]].conj().T
            amplitudes[:, ~on_node] *= self._rotated[:, starts[~on_node] - size]
            moved = multiply(self._vectors, amplitudes)
            yield (
                np.arange(chunk.start, chunk.stop),
                np.ascontiguousarray((moved if kets else squared(moved)).T),
            )


class PolynomialPropagator:
    """A Chebyshev series in H, where Γ is a number: one basis for each origin."""

    def __init__(self, jumps: Jumps) -> None:
        self._jumps, generator = jumps, jumps.generator
        self._ellipse = Ellipse(0.0, generator.frequency / 2 or generator.scale, 0.0)
        matrix = generator.speed * generator.hamiltonian.centered
        self._matrix = fastest_form(matrix / self._ellipse.scale)

    def _apply(self, kets: Array) -> Array:
        return multiply(self._matrix, kets)

    def _bases(self, origins: Array, degree: int) -> Array:
        """The Chebyshev terms ``T_j(H) ψ`` of each origin, (origins, degree, N)."""
        start = self._jumps.columns(origins)
        start = start.astype(np.result_type(start, self._matrix.dtype), copy=False)
        bases = np.empty((len(origins), degree, len(start)), dtype=start.dtype)
        terms = self._ellipse.terms(self._apply, start)
        for order, term in zip(range(degree), terms, strict=False):
            bases[:, order] = term.T
        return bases

    def _summed(self, basis: Array, phases: Array, kets: bool) -> Array:
        """``|ψ|²``, or ψ: the even terms make up cos(H t), the odd ones −sin(H t)."""
        degree = min(series_terms(phases[-1]), len(basis))
        angles = np.outer(phases, chebyshev.chebpts1(degree)[::-1])
        series = scipy.fft.dct(np.cos(angles + np.pi / 4)) / (np.sqrt(2) * degree)
        even = series[:, 0::2].copy() @ basis[0:degree:2]
        odd = series[:, 1::2].copy() @ basis[1:degree:2]
        if kets:
            return even + 1j * odd
        if np.iscomplexobj(basis):
            return squared(even + 1j * odd)
        even *= even
        odd *= odd
        even += odd
        return even

    def probabilities(self, origins: Array, ages: Array, kets: bool = False) -> Chunks:
        """Yield ``|ψ(t)|²``, or with ``kets`` ψ(t), grouped by origin."""
        if not len(ages):
            return
        size, order = self._jumps.size, np.lexsort((ages, origins))
        phases = self._ellipse.real_radius * ages
        distinct, firsts = np.unique(origins[order], return_index=True)
        members = np.split(order, firsts[1:])
        longest = np.array([phases[each[-1]] for each in members])
        by_length = np.argsort(longest, kind="stable")
        width = min(32, BASIS_ENTRIES // (size * series_terms(longest.max())))
        indices, rows, held = [], [], 0
        for block in blocks(len(distinct), width):
            chosen = by_length[block]
            degree = series_terms(longest[chosen[-1]])
            for origin, basis in zip(
                chosen, self._bases(distinct[chosen], degree), strict=True
            ):
                for chunk in blocks(len(members[origin]), _CHUNK // max(size, degree)):
                    indices.append(members[origin][chunk])
                    rows.append(self._summed(basis, phases[indices[-1]], kets))
                    held += rows[-1].size
                    if held >= _CHUNK // 2:
                        yield np.concatenate(indices), np.concatenate(rows)
                        indices, rows, held = [], [], 0
        if rows:
            yield np.concatenate(indices), np.concatenate(rows)


class SquaringPropagator:
    """A jump comes when the norm falls to a random level, which bisection finds.

    The steps are the dense ``exp(−i H_eff 2^k h)``. They need no eigenvectors, so an
    exceptional point is no special case, and their number is the logarithm of the time.
    """

    def __init__(self, jumps: Jumps) -> None:
        self._jumps, generator = jumps, jumps.generator
        self._step = 2.0 ** (math.floor(-math.log2(generator.scale)) - HALVINGS)
        self._first = x = -1j * self._step * generator.effective.toarray()
        # Held less the identity, which would round off the slow rates.
        self._changes = [x + x @ (x / 2 + x @ (x / 6 + x @ x / 24))]
        # So the decay of nodes, however fast, adds no rounding error.
        rounded = generator.frequency if generator.is_nodewise else generator.scale
        self._longest = _MOST_PHASE / max(rounded, 1e-30 * generator.scale)

    def _moved(self, level: int, kets: Array) -> tuple[Array, Array]:
        """The kets after the step ``2^level h``, and their squared norms."""
        while len(self._changes) <= level:  # (1 + D)² − 1 = 2 D + D².
            self._changes.append(2 * (last := self._changes[-1]) + last @ last)
        moved = self._changes[level] @ kets
        moved += kets
        return moved, squared_norms(moved)

    def advance(
        self, rng: np.random.Generator, kets: Array, spans: Array
    ) -> tuple[Array, Array, Array]:
        """Evolve the ``kets``, (N, k), until they jump or reach the end of ``spans``.

        Returns the unit kets, the times taken, (k,), and a mask of those that jump
        then.
        """
        kets, thresholds = np.ascontiguousarray(kets), rng.random(len(spans))
        ages, left = np.zeros(len(spans)), spans.copy()
        # Find a step so long that each ket jumps or reaches its end within it.
        top, going = HALVINGS, np.arange(len(spans))
        while len(going := going[spans[going] >= self._step * 2.0**top]):
            going = going[self._moved(top, kets[:, going])[1] > thresholds[going]]
            if len(going) and self._step * 2.0**top > self._longest:
                raise ConvergenceError(
                    f"a walker has gone on without a jump for {self._longest:.0e}, "
                    "after which rounding hides whether it is dark or only slow. Use "
                    "stationary or first_passage, shorter times or less extreme rates."
                )
            top += 2 * bool(len(going))
        # Bisect: take each shorter step that leaves the norm above the threshold.
        for level in reversed(range(top)):
            step = self._step * 2.0**level
            if (room := left >= step).any():
                moved, norms = self._moved(level, kets)
                taken = room & (norms > thresholds)
                kets = np.where(taken, moved, kets)
                ages += step * taken
                left -= step * taken
        # Within the shortest step, a parabola gives the ket and a line its norm.
        once = self._first @ kets
        twice, share = self._first @ once / 2, np.minimum(left / self._step, 1)
        before, after = (
            squared_norms(kets),
            squared_norms(kets + share * (once + share * twice)),
        )
        jumped = (after <= thresholds) | (left > self._step)
        crossed = jumped & (after < before)
        share[crossed] *= np.minimum(
            (before - thresholds)[crossed] / (before - after)[crossed], 1
        )
        kets = normalised(kets + share * (once + share * twice))
        ages = np.where(jumped, ages + share * self._step, spans)
        return kets, ages, jumped & (self._jumps.rates(kets) > 0)
