"""``ψ(t) = exp(−i H_eff t) ψ`` for many kets at once, each up to its own next jump.

No jump has come by the time t with probability ``‖ψ(t)‖²``, where ``H_eff = H − iΓ/2``.
Each propagator has ``advance``, which draws that time. Where Γ is a multiple of the
identity, the times do not depend on the kets, and ``probabilities`` gives ``|ψ(t)|²``
straight from the state that the last jump prepared.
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
from ..routes import SECONDS, Cost, choose, dense_seconds, product_seconds
from .jumps import Jumps, normalised

Chunks: TypeAlias = Iterator[tuple[Array, Array]]
"""Indices of some walkers, and one row of probabilities or amplitudes for each."""

_CHUNK = 2**17
_BASIS = 2**23
# Squaring starts from a step of 2^−this over ‖H_eff‖. Within one, a parabola is the
# ket to rounding, and a straight line its norm to 1e-10.
_HALVINGS = 16
# After this many radians, rounding has changed the norm of a ket by 1e-5.
_MOST_PHASE = 1e11


def _terms(phase: float) -> int:
    """Chebyshev terms that resolve ``exp(i phase x)`` on [−1, 1] to rounding."""
    return math.ceil(phase + 11 * phase ** (1 / 3) + 8)


class _Thinning:
    """Proposes jumps at the greatest rate, and accepts the share ``⟨Γ⟩ / Γ_max``."""

    _longest = math.inf

    def __init__(self, jumps: Jumps) -> None:
        self._jumps = jumps

    def _evolve(self, kets: Array, ages: Array) -> Array:
        raise NotImplementedError

    def advance(
        self, rng: np.random.Generator, kets: Array, spans: Array
    ) -> tuple[Array, Array, Array]:
        """Evolve the ``kets``, (N, k), until a proposed jump or the end of ``spans``.

        Returns the unit kets, the times taken, (k,), and a mask of those that jump
        then. A ket may stop early without a jump.
        """
        low, high = self._jumps.generator.decay_bounds
        waits = exponential(rng, high, len(spans))
        ages = np.minimum(waits, np.minimum(spans, self._longest))
        kets, jumped = normalised(self._evolve(kets, ages)), waits == ages
        if low < high:
            jumped &= high * rng.random(len(ages)) < self._jumps.rates(kets)
        return kets, ages, jumped


class EigenbasisPropagator(_Thinning):
    """In the eigenbasis of H, where Γ is a number: N² a ket, for any time."""

    def __init__(self, jumps: Jumps) -> None:
        super().__init__(jumps)
        levels, self._vectors = jumps.generator.hamiltonian.eigenbasis
        self._levels = jumps.generator.speed * levels
        self._rotated = multiply(self._vectors.conj().T, jumps.kets)

    def _evolve(self, kets: Array, ages: Array) -> Array:
        phases = np.exp(np.outer(-1j * self._levels, ages))
        return multiply(self._vectors, phases * multiply(self._vectors.conj().T, kets))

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


class PolynomialPropagator(_Thinning):
    """A Chebyshev series in H_eff; where Γ is a number, one basis for each origin."""

    def __init__(self, jumps: Jumps) -> None:
        super().__init__(jumps)
        generator = jumps.generator
        low, high = generator.decay_bounds
        # The ellipse of least radii around the numerical range of H_eff.
        half, depth = generator.frequency / 2 or generator.scale, (high - low) / 4
        radii = [
            math.sqrt(each / (half + depth)) * (half + depth) for each in (half, depth)
        ]
        self._ellipse = Ellipse(0.0, *radii)
        # A series loses the digits by which it grows on the ellipse: e⁴ at most.
        self._longest = 1 / max(radii[0] / 200, radii[1] / 4)
        matrix = generator.speed * generator.hamiltonian.centered
        if depth:
            shift = 0.25j * (low + high) * scipy.sparse.eye_array(generator.size)
            matrix = (generator.effective + shift).tocsr()
        self._matrix = fastest_form(matrix / self._ellipse.scale)

    def _apply(self, kets: Array) -> Array:
        return multiply(self._matrix, kets)

    def _evolve(self, kets: Array, ages: Array) -> Array:
        order, ellipse = np.argsort(ages, kind="stable"), self._ellipse
        moved = np.empty_like(kets)
        for block in blocks(len(ages), max(8, _CHUNK // 8 // len(kets))):
            chosen = order[block]
            count = _terms(2 * ellipse.scale * ages[chosen[-1]])
            values = np.exp(np.outer(-1j * ellipse.points(2 * count), ages[chosen]))
            series = scipy.fft.fft(values, axis=0, norm="forward")[:count]
            terms = ellipse.terms(self._apply, np.ascontiguousarray(kets[:, chosen]))
            moved[:, chosen] = sum(c * t for c, t in zip(series, terms, strict=False))
        return moved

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
        degree = min(_terms(phases[-1]), len(basis))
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
        width = min(32, _BASIS // (size * _terms(longest.max())))
        indices, rows, held = [], [], 0
        for block in blocks(len(distinct), width):
            chosen = by_length[block]
            degree = _terms(longest[chosen[-1]])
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
        self._step = 2.0 ** (math.floor(-math.log2(generator.scale)) - _HALVINGS)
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
        return moved, _norms(moved)

    def advance(
        self, rng: np.random.Generator, kets: Array, spans: Array
    ) -> tuple[Array, Array, Array]:
        """Evolve the ``kets``, (N, k), until they jump or reach the end of ``spans``.

        Returns the unit kets, the times taken, (k,), and a mask of those that jump
        then.
        """
        thresholds = rng.random(len(spans))
        ages, left = np.zeros(len(spans)), spans.copy()
        # Find a step so long that each ket jumps or reaches its end within it.
        top, going = _HALVINGS, np.arange(len(spans))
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
        before, after = _norms(kets), _norms(kets + share * (once + share * twice))
        jumped = (after <= thresholds) | (left > self._step)
        crossed = jumped & (after < before)
        share[crossed] *= np.minimum(
            (before - thresholds)[crossed] / (before - after)[crossed], 1
        )
        kets = normalised(kets + share * (once + share * twice))
        ages = np.where(jumped, ages + share * self._step, spans)
        return kets, ages, jumped & (self._jumps.rates(kets) > 0)


def _norms(kets: Array) -> Array:
    parts = np.ascontiguousarray(kets).view(float)
    sums = np.einsum("nk,nk->k", parts, parts)
    return sums[0::2] + sums[1::2]


def exponential(rng: np.random.Generator, rate: Array | float, count: int) -> Array:
    """Draw Poisson waiting times; infinite at the rate 0."""
    if not np.any(rate):
        return np.full(count, np.inf)
    with np.errstate(divide="ignore"):
        return rng.standard_exponential(count) * np.divide(1, rate)


PROPAGATORS = {
    "polynomial": PolynomialPropagator,
    "eigenbasis": EigenbasisPropagator,
    "squaring": SquaringPropagator,
}


def choose_propagator(
    jumps: Jumps,
    deferred: bool,
    span: float,
    stops: float,
    ntraj: int,
    batch: int,
    asked: str,
) -> str:
    """The name of the cheapest propagator, or of the one ``asked`` for if it applies.

    ``ntraj`` walkers, ``batch`` at a time, run for the time ``span`` and are read out
    ``stops`` times; ``deferred`` is as in ``walkers.can_defer``. The choice ignores
    what is cached, so that a seed always gives the same numbers.
    """
    generator, size, law = jumps.generator, jumps.size, jumps.resets.law
    words = (
        f"Sampling on {size} nodes",
        "Use shorter times or more resets",
        "options['flights']",
    )
    if not jumps.coherent:
        return choose({"classical": Cost(0, 0)}, asked, *words)
    (low, high), hamiltonian = generator.decay_bounds, generator.hamiltonian
    product = product_seconds(max(hamiltonian.matrix.nnz, generator.decay.nnz), size)
    stream, dense = SECONDS["stream"] * size, SECONDS["dense"] * size**2
    costs: dict[str, Cost | str] = {}
    if deferred:
        longest = min(span, 12 / rate) if (rate := high + jumps.clock_rate) else span
        terms = _terms(
            generator.frequency / 2 * min(longest, law.horizon if law else span)
        )
        sources = (
            [jumps.resets.state(0)] if jumps.resets.count == 1 and not high else []
        )
        unshared = min(
            1, (1 + (sum(s.rank for s in sources) or size)) / (batch * stops)
        )
        each = terms * (unshared * product + dense / size + 1e-8) + 5e-5 * unshared
        steps, held = ntraj * stops, 32.0 * (terms + 8) * size + 16 * _BASIS
        costs["polynomial"] = Cost(steps * each, held)
    else:
        stops += span * (jumps.clock_rate + (1 / law.mean if law else 0))
        steps, held = ntraj * (stops + span * high), 160.0 * size * batch
        products = 20 * steps + ntraj * span * (generator.frequency + high)
        costs["polynomial"] = Cost(products * (3 * product + 3 * stream + 1e-7), held)
        levels = _HALVINGS + 4 + math.log2(1 + min(span * generator.scale, 1e20))
        events = ntraj * (
            stops + span * float(np.median(generator.decay.diagonal().real))
        )
        costs["squaring"] = Cost(
            levels * dense_seconds(size, real=False)
            + events * (_HALVINGS + 8) * (4 * dense + 3 * stream),
            16.0 * (levels + 4) * size**2 + held,
        )
    costs["eigenbasis"] = "needs jumps at the same rate from every state"
    if low == high:
        costs["eigenbasis"] = Cost(
            2 * SECONDS["eigh"] * size**3 + steps * (20 * stream + 4 * dense),
            (64.0 if hamiltonian.is_real else 112.0) * size**2,
        )
    return choose(costs, asked, *words)
