"""``X = R₀ (σ + J X)`` by GMRES on matrices, for jumps that read coherences.

A step is one no-jump resolvent R₀, in the modes of H_eff, and one J: a few products of
N × N matrices. Only the entries of X that J reads are unknowns. The adjoint is the same
equation with R₀† and J†. The average of a walk in steps is a :mod:`.fixed_point`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.channel import Channel
from ..core.state import State
from ..limits import fits
from ..linalg.arrays import EPS, Array, LinearMap, pack, unpack
from ..linalg.refine import LinearSystem
from ..routes import SECONDS, dense_seconds
from ..tolerances import SURE_ENOUGH
from .direct import Direct
from .fixed_point import fixed_point, is_channel
from .nojump import methods
from .nojump.eigenbasis import Eigenbasis
from .protocol import Problem, Resolvent, Solution, Source, as_matrix
from .slow import SHIFT, SlowModes
from .unique import unique_average

# An LU of L is built once GMRES is slow, if it costs less than so many of its steps.
_WORTH_FACTORS = 1000

# If it costs less than so many, any solve that needs a second cycle is slow.
_CHEAP_FACTORS = 100

# A shift that keeps those factors regular, relative to the fastest rate.
_REGULARISED = 1e-12

# Resets this frequent, beside the fastest decay, keep rounding below 1e-10.
_REGULAR = 1e-5

# With resets this frequent beside the fastest scale, residuals in double precision
# reach ``SURE_ENOUGH``, here on the summed error of all N² entries.
_FREQUENT = 1e-3

# Below this size products cost too little for single precision to pay.
_LARGE = 48


class OnMatrices(Resolvent):
    """The resolvent by iteration on R₀, in the eigenmodes of H_eff or a Schur form."""

    def __init__(self, problem: Problem, *, schur: bool = False) -> None:
        self._problem, self._schur, subspace = problem, schur, problem.subspace
        generator = problem.generator
        self._nojump = methods.dense(
            generator,
            problem.shift,
            schur=schur,
            with_dark=subspace is None or subspace.bright is None,
        )
        self.name = self._nojump.name
        self._kept = 1 if subspace is None else np.outer(subspace.live, subspace.live)
        self._read = np.diag(generator.recycling.totals > 0)
        for jump in generator.operators:
            columns = np.unique(jump.indices)
            self._read[np.ix_(columns, columns)] = True

    def solve(self, source: Source) -> Solution:
        """``R source``."""
        if isinstance(source, State):
            return self._forward([source], None)
        found = self._forward([], as_matrix(source))
        inherited = source.error if isinstance(source, Solution) else 0.0
        return replace(found, error=found.error + inherited)

    def average(self, state: State) -> Solution:
        """``s R state``; at a shift too small for that, by way of a larger one."""
        generator, shift = self._problem.generator, self._problem.shift
        if is_channel(generator) and (
            found := fixed_point(generator, shift, state, self.name)
        ):
            return found
        fastest = generator.decay_bounds[1]
        if shift < _REGULAR * fastest or not shift:
            u = SHIFT * (fastest or generator.scale)
            regular = OnMatrices(Problem(generator, u), schur=self._schur)
            if unique := unique_average(generator, shift, state, regular._nojump):
                return unique

            def psi(x: Array) -> Array:
                return u * pack(as_matrix(regular.solve(unpack(x))))

            return SlowModes(generator, psi, u, shift).solution(state, self.name)
        margin = shift / (shift + fastest)
        suits = shift >= _FREQUENT * generator.scale and generator.size >= _LARGE
        if suits and (rough := self._nojump.rough()):
            return self._in_single_precision(state, margin, *rough)
        return self._forward([state.scaled(shift)], None, margin)

    def solve_adjoint(self, observable: Source) -> Solution:
        """``Y = R₀† (observable + J† Y)``, where J† may read every entry."""
        nojump, jumps = self._nojump.time_reversed, self._problem.generator.jumps
        assert isinstance(nojump, Eigenbasis)
        # R₀† is R₀ of the time-reversed model, between two transpositions.
        transposed = _Transposed(jumps.adjoint())
        found = self._iterated(
            nojump,
            transposed,
            np.ones(self._read.shape, dtype=bool),
            nojump.matrix([], as_matrix(observable).T * self._kept) * self._kept,
            lambda b: self._inverse_adjoint(b.T).T,
        )
        figures = found.error, found.residual, found.iterations
        return Solution.of(as_matrix(found).T, self.name, *figures)

    def _forward(
        self, states: list[State], more: Array | None, margin: float = 0.0
    ) -> Solution:
        direct = self._nojump.matrix(states, more) * self._kept
        jumps, watched = self._problem.generator.jumps, self._problem.watched
        return self._iterated(
            self._nojump, jumps, self._read, direct, self._inverse, margin, watched
        )

    def _iterated(
        self,
        nojump: Eigenbasis,
        jumps: Channel,
        read: Array,
        direct: Array,
        inverse: LinearMap,
        margin: float = 0.0,
        watched: Array | None = None,
    ) -> Solution:
        """``X = direct + R₀ J X``, for the entries ``read`` of the packed X."""
        kept = self._kept
        # The last two whole matrices, which the residuals leave as a by-product.
        results = [direct, direct]

        def recycled(values: Array) -> Array:
            packed = np.zeros(read.shape)
            packed[read] = values
            return jumps.apply(packed) * kept

        def residual_of(values: Array) -> Array:
            if values.any():
                moved = nojump.matrix([], unpack(recycled(values))) * kept
                results[:] = results[1], direct + moved
            return pack(results[1])[read] - values

        def apply(values: Array) -> Array:
            moved = nojump.quick_matrix(unpack(recycled(values)))
            return values - (pack(moved) * kept)[read]

        resolve = None
        if watched is not None and watched.ndim == 1:
            resolve = np.diag(watched)[read]
        system = self._system(apply, recycled, read, inverse, margin)
        found = system.solve(residual_of, np.zeros(read.sum()), resolve=resolve)
        previous, result = results

        total = float(np.abs(result.diagonal()).sum()) or 1.0
        # Rounding in one stretch of no-jump evolution counts once for each stretch.
        stretches = total / (float(np.abs(direct.diagonal()).sum()) or total)
        error = found.error + 4 * EPS * np.sqrt(len(read)) * max(stretches, 1)
        noise = 0.0
        if watched is not None:
            weights = np.abs(as_matrix(watched))
            changes = 8 * EPS * np.abs(result)
            if found.iterations:
                changes += np.abs(result - previous)
            noise = float(np.vdot(weights, changes)) + nojump.noise
        figures = error + nojump.rounding(1.0), found.residual, found.iterations
        return replace(
            Solution.of(result, self.name, *figures, noise), blur=nojump.blur
        )

    def _in_single_precision(
        self, state: State, margin: float, resolve: LinearMap, roughness: float
    ) -> Solution:
        """``s R state``, where only the residuals take double precision."""
        generator, shift = self._problem.generator, self._problem.shift
        shape, source = self._read.shape, pack(state.dense())

        def recycled(values: Array) -> Array:
            return generator.jumps.apply(values.reshape(shape))

        def residual_of(values: Array) -> Array:
            x = values.reshape(shape)
            change = pack(generator.no_jump(unpack(x))) + recycled(x)
            return resolve(shift * (source - x) + change).ravel()

        def apply(values: Array) -> Array:
            return values - resolve(recycled(values)).ravel()

        everything = np.ones(shape, dtype=bool)
        system = self._system(
            apply, recycled, everything, self._inverse, margin, roughness
        )
        found = system.solve(residual_of, np.zeros(source.size), tolerance=SURE_ENOUGH)
        # The error of the iteration is relative to the sum of all entries.
        error = found.error * np.abs(found.x).sum() + 8 * EPS * generator.scale / shift
        matrix = unpack(found.x.reshape(shape))
        return Solution.of(matrix, self.name, error, found.residual, found.iterations)

    @cached_property
    def _factor_steps(self) -> float:
        """The steps of GMRES that take as long as an LU of L."""
        size, cost = len(self._read), Direct.cost(self._problem.generator)
        step = 20 * SECONDS["call"] + 6 * dense_seconds(size, real=False)
        return cost.seconds / step if fits(cost.bytes) else np.inf

    @cached_property
    def _factors(self) -> Direct | None:
        """An LU of L, for jumps that all but undo their own decay, if it is cheap."""
        if self._factor_steps >= _WORTH_FACTORS:
            return None
        generator = self._problem.generator
        shift = max(self._problem.shift, _REGULARISED * generator.scale)
        return Direct(Problem(generator, shift))

    def _inverse(self, packed: Array) -> Array:
        """Nearly R, on a packed matrix."""
        if self._factors is None:
            return pack(self._nojump.secular(unpack(packed)))
        return self._factors.quick(packed.ravel()).reshape(packed.shape)

    def _inverse_adjoint(self, packed: Array) -> Array:
        """Nearly R†, on a packed matrix."""
        if self._factors is None:
            nojump = self._nojump.time_reversed
            assert isinstance(nojump, Eigenbasis)
            return pack(nojump.secular(unpack(packed.T))).T
        return self._factors.quick_adjoint(packed.ravel()).reshape(packed.shape)

    def _system(
        self,
        apply: LinearMap,
        recycled: LinearMap,
        read: Array,
        inverse: LinearMap,
        margin: float,
        roughness: float = 0.0,
    ) -> LinearSystem:
        """``1 − R₀ J`` on the entries ``read``. Its inverse is ``1 + R J``."""
        return LinearSystem(
            apply,
            int(read.sum()),
            lambda: lambda b: b + inverse(recycled(b))[read],
            eager="_factors" in self.__dict__,
            slow=1e-6 if self._factor_steps < _CHEAP_FACTORS else 1e-3,
            margin=margin,
            roughness=roughness,
        )


class _Transposed:
    """A channel between two transpositions."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def apply(self, x: Array) -> Array:
        return self._channel.apply(np.ascontiguousarray(x.T)).T

    def adjoint(self) -> "_Transposed":
        return _Transposed(self._channel.adjoint())
