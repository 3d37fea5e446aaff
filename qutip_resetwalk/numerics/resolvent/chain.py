"""N unknowns: the Markov chain of the nodes on which successive jumps take place."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.recycling import Recycling
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array, LinearMap, Sparse, diagonal_matrix, squared
from ..linalg.factors import approximate_inverse
from ..linalg.refine import LinearSystem, Solution
from ..linalg.sums import balance
from .nojump.diagonal import Diagonal
from .nojump.protocol import NoJump

# Above this chance a step of ending, rounding cannot grow into a visible error.
WELL_CONDITIONED = 1e-3
# Between nodes that hardly decay, Förster's rate has no bound; this is ample.
_FASTEST_EXCHANGE = 1e6


class Chain:
    """One step is a jump and a stretch of no-jump evolution: ``G = K B``.

    The unknown ``x = ends · diag ρ`` counts the stretches that end on each node. The
    share ``jumps[o, n]`` of those on n goes on from origin o; the share ``final[n]``
    ends for good, by a loss or the clock s.
    """

    def __init__(self, nojump: NoJump) -> None:
        self.nojump, self._recycling = nojump, nojump.generator.recycling
        ends, self._size = nojump.ends, nojump.generator.size
        inverse = (ends > 0) / np.where(ends, ends, 1)
        self.jumps = self._recycling.rates.astype(float)
        self.jumps.data *= inverse[self.jumps.indices]
        self.jumps.eliminate_zeros()
        self.final = (nojump.generator.loss + nojump.shift) * inverse
        self.dark = nojump.dark(self._recycling.states)
        landings = [self.landing([state]) for state in self._recycling.states]
        self._landings = np.reshape(landings, (-1, self._size)).T
        # Where some nodes end few stretches, x says too little of their population.
        even = ends.min() >= WELL_CONDITIONED * ends.max() > 0
        self._dwell = inverse if even or not nojump.generator.frequency else None

    def landing(self, states: list[State], power: int = 1) -> Array:
        """Where the stretches from ``states`` end."""
        return self.nojump.ends * self.nojump.populations(states, power)

    def recycled(self, x: Array) -> list[State]:
        """The states from which the walker goes on."""
        return self._recycling.mixture(self.jumps @ x)

    def populations(self, x: Array, direct: Array | float = 0.0) -> Array:
        """``diag ρ``, if ``direct`` is its part that no jump has brought."""
        if self._dwell is not None:
            return self._dwell * x
        return direct + self.nojump.populations(self.recycled(x))

    def step(self, x: Array, transfer: LinearMap | None = None) -> Array:
        """``G @ x``, with the quick ``transfer`` unless another is given."""
        origins = self.jumps @ x
        landed = (transfer or self.nojump.transfer)(origins[: self._size])
        return (
            landed + self._landings @ origins[self._size :]
            if self._landings.size
            else landed
        )

    @cached_property
    def _through_origins(self) -> Sparse:
        """The jumps, and the stretches from states, on nodes and states together."""
        onward = sp.csr_array(self._landings)
        onward.resize(self.jumps.shape[0], onward.shape[1])
        return sp.hstack([self.jumps, onward], format="csr")

    def exact_drift(self, x: Array) -> Array:
        """``(G − 1) @ x`` as a balance of flows, from which rounding takes nothing."""
        size, origins, grid = self._size, self.jumps @ x, 1024 * np.abs(x).sum()
        parts = balance(self._through_origins, np.r_[x, origins[size:]], grid)
        parts[:, :size] += self.nojump.moved(origins[:size], grid)
        drift = parts.sum(axis=0)
        # What rounding has left in a state goes the way of the rest.
        stranded = drift[size:] - self.dark[size:] * origins[size:]
        return drift[:size] + self._landings @ stranded - self.final * x

    def _forster_rates(self) -> Sparse:
        """``4 |H_ab|² / (Γ_a + Γ_b)``, at which H moves the walker in a short stretch.

        The unit is the largest of ``ends``.
        """
        generator, ends = self.nojump.generator, self.nojump.ends
        links, unit = sp.triu(generator.hamiltonian.matrix, 1).tocoo(), ends.max()
        mean = np.maximum((ends[links.row] + ends[links.col]) / 2 / unit, 1e-100)
        forster = 2 * squared(links.data * (generator.speed / unit)) / mean
        links.data = np.minimum(forster, _FASTEST_EXCHANGE * ends.mean() / unit)
        return sp.csr_array(links + links.T)

    def _nearest_classical(self) -> "Chain":
        """The chain with Förster's rates in place of H, and the same resolution."""
        hops = Recycling(self.nojump.ends.max() * self._forster_rates())
        classical = replace(self.nojump.generator, speed=0.0).plus(hops)
        way = Diagonal(classical, self.nojump.shift)
        way.faintest = self.nojump.faintest
        return Chain(way)

    def preconditioner(self, inside: Array) -> LinearMap:
        """``(1 − G)⁻¹`` on the nodes ``inside``, with Förster's rates in place of H.

        Without H, this is the exact inverse.
        """
        generator, ends, size = self.nojump.generator, self.nojump.ends, self._size
        unit, count = ends.max(), len(self._recycling.states)
        matrix = diagonal_matrix(np.r_[ends / unit, np.ones(count)])
        matrix -= (
            diagonal_matrix(1 - self.dark)
            @ self._recycling.links()
            @ diagonal_matrix(np.r_[np.full(size, 1 / unit), np.ones(count)])
        )
        if generator.frequency:
            links = self._forster_rates()
            links.resize(matrix.shape)
            matrix += diagonal_matrix(links.sum(axis=0)) - links
        # An excess just above rounding keeps the matrix regular where nothing is lost.
        diagonal = matrix.diagonal()
        excess = 4e-15 * np.maximum(diagonal, np.r_[ends / unit, np.ones(count)])
        matrix += diagonal_matrix(np.where(excess, excess, 1))
        kept = np.flatnonzero(np.r_[inside, np.ones(count, dtype=bool)])
        solve = approximate_inverse(sp.csr_array(matrix)[kept][:, kept])

        def inverse(b: Array) -> Array:
            stays = np.zeros(size + count)
            stays[kept] = solve((self.jumps @ b * (1 - self.dark))[kept])
            return b + ends / unit * stays[:size]

        return inverse

    def solve(
        self,
        source: Array,
        inside: Array,
        *,
        classes: Array | None = None,
        resolve: Array | None = None,
    ) -> Solution:
        """Solve ``x = G x + source`` for x on the nodes ``inside``.

        With ``classes``, closed sets of nodes, all that ends for good in a class starts
        anew in the shape of ``source``, whose mass it keeps. That stays regular as the
        ending vanishes. ``resolve @ x`` gets relative accuracy, however small it is.
        """
        source, size, way = source * inside, self._size, self.nojump
        least = float(self.final[inside].min(initial=1.0))
        if not source.any() or not self.jumps.nnz:
            return Solution(source, 0.0, 0)

        def confine(x: Array, along: Array = source) -> Array:
            x = x * inside
            if classes is None:
                return x
            mass, unit = np.bincount(classes, x), np.bincount(classes, along)
            return x - along * (mass / np.where(unit, unit, 1))[classes]

        def factorise() -> LinearMap:
            inverse = self.preconditioner(inside)
            slowest = source if classes is None else inverse(source)
            return lambda b: confine(inverse(b), slowest)

        def residual_of(x: Array, transfer: LinearMap = way.precise_transfer) -> Array:
            if not x.any():
                return source
            plain = least >= WELL_CONDITIONED
            drift = self.step(x, transfer) - x if plain else self.exact_drift(x)
            return confine(drift + source if classes is None else drift)

        system = LinearSystem(
            lambda x: confine(x - self.step(x)),
            size,
            factorise,
            eager=self.nojump.is_dear,
            margin=least,
            confine=confine,
            weights=self._weights,
            roughness=way.roughness,
        )
        if least < 10 * way.faintest and way.roughness:
            # The noise of a rough product would hide a slow mode.
            self._nearest_classical().solve(source, inside, classes=classes)
        elif least < 10 * way.faintest:
            probe = confine(np.random.default_rng(0).random(size) * (way.ends > 0))
            _require_resolved(system, probe, way.faintest)
        start = np.zeros(size) if classes is None else source
        if classes is None and way.guess is not None:
            start = way.ends * way.guess * inside
        for draft in way.begin(least, relative=resolve is not None):
            if least >= WELL_CONDITIONED:
                start = start + system.correction(residual_of(start, draft), 0.0)[0]
        found = system.solve(
            residual_of, start, resolve=resolve, tolerance=way.tolerance
        )
        doubt = way.doubt / (np.abs(found.x).sum() or 1)
        return replace(found, residual=found.residual + doubt)

    @cached_property
    def _weights(self) -> Array:
        """About how long the walker stays after a jump on each node."""
        if self._dwell is not None:
            return self._dwell
        return self.nojump.populations([State(np.ones(self._size))])


def _require_resolved(system: LinearSystem, probe: Array, faintest: float) -> None:
    """Refuse a system with a mode so slow that refinement would not notice it."""
    # A random probe understates the slowest mode by √N; a coarse limit has no room.
    response = probe
    for _ in range(1 if faintest <= NoJump.faintest else 2):
        probe = response
        for _ in range(20):
            response, trusted = system.correction(probe, 1e-3 / np.sqrt(len(probe)))
            if trusted:
                break
    if not faintest * np.linalg.norm(response) <= np.linalg.norm(probe):
        raise ConvergenceError(
            f"parts of this walk exchange probability in fewer than {faintest:.0e} of "
            "its jumps, which double precision cannot resolve; a reset_rate of "
            f"{100 * faintest:.0e} times the fastest rate of jumps, or more, would work"
        )
