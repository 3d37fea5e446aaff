"""N unknowns: the Markov chain of the nodes on which successive jumps take place.

    x = K B x + source

``K[a, o]`` is the chance that a stretch of no-jump evolution from the origin o ends on
node a, and ``B[o, n]`` the chance that one which ends on n goes on from o. So x counts
the stretches that end on each node. The coherences are all inside K.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.recycling import Recycling
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array, LinearMap, Sparse, diagonal_matrix, squared
from ..linalg.entrywise import columns_scaled, dense_if_small
from ..linalg.factors import approximate_inverse
from ..linalg.refine import LinearSystem, Refined
from ..linalg.sums import balance
from .nojump.diagonal import Diagonal
from .nojump.protocol import NoJump

# If each step ends the chain with this chance, rounding cannot grow to a visible error.
WELL_CONDITIONED = 1e-3
# Between nodes that hardly decay, Förster's rate has no bound; this is ample.
_FASTEST_EXCHANGE = 1e6

# A bound on the jumps that is looser than this is worth replacing by an estimate.
_MANY_JUMPS = 1e6

_INSTEAD = "Use a sampler, which needs no factors"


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
        self.jumps = columns_scaled(self._recycling.rates, inverse)
        self._quick_jumps = dense_if_small(self.jumps)
        self.final = (nojump.generator.loss + nojump.shift) * inverse
        self.dark = nojump.dark(self._recycling.states)
        landings = [self.landing([state]) for state in self._recycling.states]
        self._landings = np.reshape(landings, (-1, self._size)).T
        # Where some nodes end few stretches, x says too little of their population.
        even = ends.min() >= WELL_CONDITIONED * ends.max() > 0
        self._dwell = inverse if even or not nojump.generator.frequency else None

    def landing(self, states: list[State], power: int = 1) -> Array:
        """The chance (N,) that a stretch from ``Σ states`` ends on each node."""
        return self.nojump.ends * self.nojump.populations(states, power)

    def recycled(self, x: Array) -> list[State]:
        """``B x``: the states that the jumps prepare, weighted by their counts."""
        return self._recycling.mixture(self.jumps @ x)

    def populations(self, x: Array, direct: Array | float = 0.0) -> Array:
        """``diag ρ``, if ``direct`` is its part that no jump has brought."""
        if self._dwell is not None:
            return self._dwell * x
        return direct + self.nojump.populations(self.recycled(x))

    def step(self, x: Array, transfer: LinearMap | None = None) -> Array:
        """``G @ x``, with the quick ``transfer`` unless another is given."""
        origins = self._quick_jumps @ x
        landed = (transfer or self.nojump.transfer)(origins[: self._size])
        return (
            landed + self._landings @ origins[self._size :]
            if self._landings.size
            else landed
        )

    @cached_property
    def _through_origins(self) -> Sparse:
        """``[B | K]``: the flows from nodes to origins, and from states to nodes."""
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
        """The chain with Förster's rates for H, whose modes last as many jumps."""
        hops = Recycling(self.nojump.ends.max() * self._forster_rates())
        classical = replace(self.nojump.generator, speed=0.0).plus(hops)
        nojump = Diagonal(classical, self.nojump.shift, counted=True)
        nojump.min_escape_probability = self.nojump.min_escape_probability
        return Chain(nojump)

    def preconditioner(self, inside: Array, *, adjoint: bool = False) -> LinearMap:
        """``(1 − G)⁻¹`` on the nodes ``inside``, with Förster's rates in place of H.

        Without H, this is the exact inverse. With ``adjoint``, it is the transpose.
        """
        generator, ends, size = self.nojump.generator, self.nojump.ends, self._size
        unit, count = ends.max(), len(self._recycling.states)
        # Each prepared state is one more unknown, which keeps the matrix sparse.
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
        block = sp.csr_array(matrix)[kept][:, kept]
        job = f"A sparse LU on {size} nodes"
        solve = approximate_inverse(
            sp.csr_array(block.T) if adjoint else block, job, _INSTEAD
        )

        def inverse(b: Array) -> Array:
            stays = np.zeros(size + count)
            stays[kept] = solve((self.jumps @ b * (1 - self.dark))[kept])
            return b + ends / unit * stays[:size]

        def transposed(c: Array) -> Array:
            means = np.zeros(size + count)
            means[kept] = solve(np.r_[ends / unit * c, np.zeros(count)][kept])
            return c + (means * (1 - self.dark)) @ self.jumps

        return transposed if adjoint else inverse

    def solve(
        self,
        source: Array,
        inside: Array,
        *,
        classes: Array | None = None,
        resolve: Array | None = None,
    ) -> Refined:
        """Solve ``x = G x + source`` for x on the nodes ``inside``.

        With ``classes``, closed sets of nodes, all that ends for good in a class starts
        anew in the shape of ``source``, whose mass it keeps. That stays regular as the
        ending vanishes. ``resolve @ x`` gets relative accuracy, however small it is.
        """
        source, nojump = source * inside, self.nojump
        least = float(self.final[inside].min(initial=1.0))
        if not source.any() or not self.jumps.nnz:
            return Refined(source, 0.0, 0, nojump.rounding(1.0))
        system = self._system(source, inside, classes)

        def residual_of(
            x: Array, transfer: LinearMap = nojump.precise_transfer
        ) -> Array:
            if not x.any():
                return source
            # Where little ends, G x − x is a small difference of large flows.
            plain = least >= WELL_CONDITIONED
            drift = self.step(x, transfer) - x if plain else self.exact_drift(x)
            return system.confine(drift + source if classes is None else drift)

        jumps = self._lifetime(system, source, inside, classes)
        start = np.zeros(self._size) if classes is None else source
        if classes is None and nojump.guess is not None:
            start = nojump.ends * nojump.guess * inside
        # Cheap approximations of K improve the start, and so save precise products.
        for draft in nojump.begin(least, relative=resolve is not None):
            if least >= WELL_CONDITIONED:
                start = start + system.correction(residual_of(start, draft), 0.0)[0]
        found = system.solve(
            residual_of, start, resolve=resolve, tolerance=nojump.tolerance
        )
        total = np.abs(found.x).sum() or 1
        truncation = nojump.truncation / total
        prepared = np.abs(self.jumps @ found.x)[self._size :].sum() / total
        # What one step misplaces adds up for as long as the slowest mode lasts.
        misplaced = truncation + prepared * nojump.landing_error
        error = found.error + (misplaced and misplaced * jumps) + nojump.rounding(jumps)
        return replace(found, residual=found.residual + truncation, error=error)

    def _lifetime(
        self, system: LinearSystem, source: Array, inside: Array, classes: Array | None
    ) -> float:
        """The jumps that the slowest mode lasts, by which a solve magnifies errors.

        The least chance of ending bounds it. Where that is loose, it is measured.
        """
        nojump, least = self.nojump, float(self.final[inside].min(initial=1.0))
        bound = 1 / least if least else np.inf
        may_be_too_slow = least < 10 * nojump.min_escape_probability
        if may_be_too_slow and nojump.roughness:
            # The noise of a rough product would hide a slow mode.
            twin = self._nearest_classical()
            return twin._slowest_mode(twin._system(source, inside, classes))
        if may_be_too_slow or (bound > _MANY_JUMPS and nojump.generator.frequency):
            return min(bound, self._slowest_mode(system))
        return bound

    def solve_adjoint(self, means: Array, inside: Array) -> Refined:
        """Solve ``z = Gᵀ z + Bᵀ means`` on the nodes ``inside``.

        ``means`` holds what a stretch from each origin adds to some total. Then z is
        the rest of that total, for a stretch that has just ended on each node. Its
        error is relative to the largest entry.
        """
        size, nojump, backward = self._size, self.nojump, self.nojump.time_reversed
        source = means @ self.jumps * inside
        if not source.any():
            return Refined(source, 0.0, 0, nojump.rounding(1.0))

        def step(z: Array, stays: LinearMap) -> Array:
            on_nodes = np.zeros(size)
            if self._recycling.hops.nnz:
                on_nodes = stays(nojump.ends * z) * inside
            return np.r_[on_nodes, z @ self._landings] @ self.jumps * inside

        system = LinearSystem(
            lambda z: z * inside - step(z * inside, backward.quick_stays),
            size,
            lambda: self.preconditioner(inside, adjoint=True),
            eager=nojump.is_costly,
            confine=lambda z: z * inside,
            roughness=nojump.roughness,
        )
        # No balance holds here, so the rounding of a step counts once for each jump.
        least = float(self.final[inside].min())
        jumps = 1 / least if least >= WELL_CONDITIONED else self._slowest_mode(system)
        rounding = min(nojump.rounding(1.0) * jumps, 1e-4)
        found = system.solve(
            lambda z: source + step(z, backward.stays) - z,
            np.zeros(size),
            tolerance=max(nojump.tolerance, rounding / 10),
        )
        return replace(found, error=found.error + nojump.rounding(1.0) * jumps)

    def _system(
        self, source: Array, inside: Array, classes: Array | None
    ) -> LinearSystem:
        """``1 − G``, confined to the nodes inside and to the mass 0 in each class."""

        def confine(x: Array, along: Array = source) -> Array:
            x = x * inside
            if classes is None:
                return x
            mass, unit = np.bincount(classes, x), np.bincount(classes, along)
            return x - along * (mass / np.where(unit, unit, 1))[classes]

        def regular(operator: LinearMap) -> LinearMap:
            """The identity outside the subspace, where rounding leaves a trace.

            If the operator were 0 there, GMRES would magnify that trace without end.
            """
            if classes is None:
                return lambda x: operator(x) * inside
            return lambda x: operator(within := confine(x)) + (x - within)

        def factorise() -> LinearMap:
            inverse = self.preconditioner(inside)
            slowest = source if classes is None else inverse(source)
            return regular(lambda b: confine(inverse(b), slowest))

        return LinearSystem(
            regular(lambda x: confine(x - self.step(x))),
            self._size,
            factorise,
            eager=self.nojump.is_costly,
            margin=float(self.final[inside].min(initial=1.0)),
            confine=confine,
            weights=self._weights,
            roughness=self.nojump.roughness,
        )

    def _slowest_mode(self, system: LinearSystem) -> float:
        """An estimate of ``‖(1 − G)⁻¹‖``, from the response to a random source.

        A mode too slow for the method is refused, as refinement would not notice it.
        """
        least, rng = self.nojump.min_escape_probability, np.random.default_rng(0)
        source = system.confine(rng.random(self._size) * (self.nojump.ends > 0))
        # A mode holds about 1 / √N of the source, and must not hide in the residual.
        unexplained = 1e-4 / np.sqrt(self._size)
        # One solve understates the slowest mode by √N; a coarse limit has no room.
        for _ in range(1 if least <= NoJump.min_escape_probability else 2):
            response = system.response(source, unexplained, 1 / least)
            if response is None:
                raise ConvergenceError(
                    f"parts of this walk exchange probability in fewer than {least:.0e}"
                    " of its jumps, which double precision cannot resolve"
                )
            jumps = float(np.linalg.norm(response) / (np.linalg.norm(source) or 1))
            source = response
        return max(jumps, 1.0)

    @cached_property
    def _weights(self) -> Array:
        """The time (N,) that a count on each node stands for; it weighs the errors."""
        if self._dwell is not None:
            return self._dwell
        return self.nojump.populations([State(np.ones(self._size))])
