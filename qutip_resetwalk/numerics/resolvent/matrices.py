"""``(s − L)⁻¹``: the no-jump resolvent, and one solve for what is recycled.

``X = R₀ (σ + J X)`` has as many unknowns as J reads entries: N where all jumps have the
form ``|φ⟩⟨n|``. A stationary state, a sink and a loss are all cases of it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..core.state import State
from ..limits import fits
from ..linalg.arrays import Array, LinearMap, pack, unpack
from ..linalg.packed import Sandwiches
from ..linalg.refine import LinearSystem, Solution
from ..routes import SECONDS, dense_seconds
from .chain import Chain
from .direct import Direct
from .nojump.eigenbasis import Eigenbasis
from .nojump.protocol import NoJump

# An LU of L is built once GMRES is slow, if it costs less than so many of its steps.
_WORTH_FACTORS = 1000
# If it costs less than so many, any solve that needs a second cycle is slow.
_CHEAP_FACTORS = 100
# With resets this frequent beside the fastest scale, residuals in double precision
# reach the next tolerance, which is on the summed error of all N² entries.
_FREQUENT, _ENOUGH = 1e-3, 1e-11
# Below this size products cost too little for single precision to pay.
_LARGE = 48
# A change this small is rounding; and the cycles of GMRES that may try to reach it.
_SETTLED, _MOST_CYCLES = 1e-14, 4


def powers(nojump: NoJump, resolve: Array | None = None) -> "OnNodes | OnMatrices":
    """The resolvent; the populations, weighted by ``resolve``, get relative accuracy.

    Call it with a state, and the nodes ``inside``, beyond which a walker is dropped.
    """
    if nojump.generator.is_nodewise:
        return OnNodes(nojump, resolve)
    assert isinstance(nojump, Eigenbasis)
    return OnMatrices(nojump, resolve)


class OnNodes:
    """Gives populations."""

    def __init__(self, nojump: NoJump, resolve: Array | None) -> None:
        self._chain = Chain(nojump)
        ends = np.where(nojump.ends, nojump.ends, 1)
        self._resolve = None if resolve is None else resolve / ends

    def __call__(self, state: State, inside: Array) -> Iterator[Solution]:
        """Yield ``R σ`` and ``R² σ = R₀² (σ + J R σ) + R₀ J R² σ``."""
        chain, sources = self._chain, [state]
        for power in 1, 2:
            direct = chain.nojump.populations(sources, power)
            found = chain.solve(
                chain.nojump.ends * direct, inside, resolve=self._resolve
            )
            populations = chain.populations(found.x, direct) * inside
            yield Solution(populations, found.residual, found.iterations)
            sources += chain.recycled(found.x)


class OnMatrices:
    """Gives matrices. Only the entries that J reads are iterated."""

    def __init__(self, nojump: Eigenbasis, resolve: Array | None = None) -> None:
        self._nojump, generator = nojump, nojump.generator
        self._jumps = Sandwiches(generator.operators, generator.size)
        self._read = np.diag(generator.recycling.totals > 0)
        for jump in generator.operators:
            columns = np.unique(jump.indices)
            self._read[np.ix_(columns, columns)] = True
        self._resolve = None if resolve is None else np.diag(resolve)[self._read]

    def _recycle(self, packed: Array) -> Array:
        """J."""
        recycling = self._nojump.generator.recycling
        total = np.zeros(packed.shape)
        if recycling.rates.nnz:
            total += pack(recycling.matrix(recycling.rates @ packed.diagonal()))
        self._jumps.add(packed, total)
        return total

    @cached_property
    def _factor_steps(self) -> float:
        """The steps of GMRES that take as long as an LU of L."""
        size, cost = len(self._read), Direct.cost(self._nojump.generator)
        step = 20 * SECONDS["call"] + 6 * dense_seconds(size, real=False)
        return cost.seconds / step if fits(cost.bytes) else np.inf

    @cached_property
    def _factors(self) -> LinearMap:
        """Nearly ``(s − L)⁻¹``, for jumps that all but undo their own decay."""
        nojump, shape = self._nojump, self._read.shape
        if self._factor_steps < _WORTH_FACTORS:
            return Direct(nojump.generator, nojump.shift).quick
        return lambda b: pack(nojump.secular(unpack(b.reshape(shape)))).ravel()

    def solve(
        self,
        states: list[State],
        more: Array | None = None,
        inside: Array | None = None,
        margin: float = 0.0,
    ) -> Solution:
        """``R (Σ states + more)``; ``margin`` is as in :class:`LinearSystem`."""
        nojump, read = self._nojump, self._read
        kept = 1 if inside is None else np.outer(inside, inside)
        direct = result = nojump.matrix(states, more) * kept

        def recycled(values: Array) -> Array:
            packed = np.zeros(read.shape)
            packed[read] = values
            return self._recycle(packed) * kept

        def residual_of(values: Array) -> Array:
            nonlocal result
            if values.any():
                result = direct + nojump.matrix([], unpack(recycled(values))) * kept
            return pack(result)[read] - values

        def apply(values: Array) -> Array:
            moved = nojump.quick_matrix(unpack(recycled(values)))
            return values - (pack(moved) * kept)[read]

        system = self._system(apply, recycled, read, margin)
        start = np.zeros(read.sum())
        found = system.solve(residual_of, start, resolve=self._resolve)
        return Solution(result, found.residual, found.iterations)

    def mean(self, state: State) -> Solution:
        """``s R state``. Frequent resets let single precision do most of the work."""
        generator, shift = self._nojump.generator, self._nojump.shift
        shape, margin = self._read.shape, shift / (shift + generator.decay_bounds[1])
        suits = shift >= _FREQUENT * generator.scale and generator.size >= _LARGE
        if not (rough := suits and self._nojump.rough()):
            return self.solve([state.scaled(shift)], margin=margin)
        (resolve, error), source = rough, pack(state.dense())

        def recycled(values: Array) -> Array:
            return self._recycle(values.reshape(shape))

        def residual_of(values: Array) -> Array:
            x = values.reshape(shape)
            change = pack(generator.no_jump(unpack(x))) + recycled(x)
            return resolve(shift * (source - x) + change).ravel()

        def apply(values: Array) -> Array:
            return values - resolve(recycled(values)).ravel()

        system = self._system(apply, recycled, np.ones(shape, bool), margin, error)
        found = system.solve(residual_of, np.zeros(source.size), tolerance=_ENOUGH)
        return replace(found, x=unpack(found.x.reshape(shape)))

    def unique(self, state: State, shift: float) -> Solution | None:
        """The mean at a far smaller ``shift``, if a random start leads to it as well.

        The iteration conserves nothing, so it serves only where the start is forgotten.
        """
        nojump, source = self._nojump, pack(state.dense())
        generator, size, steps = nojump.generator, len(source), list[float]()

        def resolve(packed: Array) -> Array:
            return pack(nojump.quick_matrix(unpack(packed))).ravel()

        def gains(x: Array) -> Array:
            return self._recycle(x) + shift * (x.trace() * source - x)

        def apply(values: Array) -> Array:
            x = values.reshape(size, size)
            return values - resolve(gains(x) + nojump.shift * x)

        def settle(x: Array) -> tuple[Array, float]:
            operator = LinearOperator((size**2, size**2), apply, dtype=float)
            for cycle in range(_MOST_CYCLES + 1):
                change = pack(generator.no_jump(unpack(x))) + gains(x)
                target, small = resolve(change), _SETTLED * np.linalg.norm(x)
                if np.linalg.norm(target) <= 4 * small or cycle == _MOST_CYCLES:
                    break
                step, _ = gmres(
                    operator,
                    target,
                    rtol=_ENOUGH,
                    atol=small,
                    restart=int(np.clip(2e7 / size**2, 30, 400)),
                    maxiter=1,
                    callback=steps.append,
                    callback_type="pr_norm",
                )
                x = x + step.reshape(size, size)
                x /= x.trace()
            return x, float(np.abs(change).sum() / generator.scale)

        ket = np.random.default_rng(0).normal(size=(size, 2)).view(complex)
        mean, residual = settle(source)
        other, _ = settle(pack(State.from_factor(ket).dense()))
        agree = np.linalg.norm(mean - other) <= _ENOUGH
        return Solution(unpack(mean), residual, len(steps)) if agree else None

    def _system(
        self,
        apply: LinearMap,
        recycled: LinearMap,
        read: Array,
        margin: float,
        roughness: float = 0.0,
    ) -> LinearSystem:
        """``1 − R₀ J`` on the entries ``read``. Its inverse is ``1 + (s − L)⁻¹ J``."""

        def inverse(b: Array) -> Array:
            return b + self._factors(recycled(b).ravel())[read.ravel()]

        return LinearSystem(
            apply,
            int(read.sum()),
            lambda: inverse,
            eager="_factors" in self.__dict__,
            slow=1e-6 if self._factor_steps < _CHEAP_FACTORS else 1e-3,
            margin=margin,
            roughness=roughness,
        )

    def __call__(self, state: State, inside: Array) -> Iterator[Solution]:
        """Yield ``R σ`` and ``R² σ``."""
        yield (first := self.solve([state], None, inside))
        yield self.solve([], first.x, inside)
