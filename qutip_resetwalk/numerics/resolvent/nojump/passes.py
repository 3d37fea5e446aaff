"""``K @ w = Σ_b w_b K[:, b]`` in memory of order N + edges: K is never stored.

``K[a, b]`` is the probability that a no-jump evolution from node b ends on node a. One
*pass* computes its columns by :mod:`.series`, and adds them up. A solve needs few
passes, and only one in full precision: the iteration runs on probing vectors, and a
residual is updated by a pass over the last correction alone, which needs few digits.

A *probing vector* is the ket ``Σ ±√w_b |b⟩`` over all nodes b of one colour of the
graph; it has nothing to do with a detector's probes. The results for all colours sum to
``K @ w``, but for the interference between nodes of one colour. That has mean 0 if the
signs are random, and vanishes if those nodes are far enough apart.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.generator import Generator
from ...core.state import State
from ...kernels.colours import distant_colours, expected_colours, spread_colours
from ...linalg.arrays import Array, LinearMap
from ...linalg.sums import split
from ...linalg.threads import thread_count
from ...routes import SECONDS, Cost
from ...tolerances import LANDING_ERROR
from .protocol import NoJump
from .series import Series, obstacle

# The series can be no finer than its rounding, and converges only below the coarsest.
_FINEST, _COARSEST = 1e-15, 0.1
# The colours of the iteration, whose fifty products then cost a tenth of the passes.
_KETS_PER_COLOUR, _FEWEST_COLOURS, _MOST_COLOURS = 300, 32, 512
# Finding distant colours costs a pass, and weights of both signs need twice as many.
_COLOURS_REPAY = 4
# The kets in one block of a map, and in one cache line of each of two threads.
_BLOCK_KETS, _LINE_KETS = 512, 32
# A solve that will take more seconds than this is announced.
_ANNOUNCED_SECONDS = 600.0


@dataclass(frozen=True)
class Workers:
    """``total(work, n)`` is ``work(0) + … + work(n − 1)``, on ``count`` processes."""

    total: Callable[[Callable[[int], Array], int], Any] = lambda work, count: sum(
        map(work, range(count))
    )
    count: int = 1


workers: ContextVar[Workers | None] = ContextVar("workers", default=None)
"""The workers for the column blocks of a pass; set by the solver, from its options."""


class Passes(NoJump):
    """``R₀`` and its square, with the columns of K worked out anew for each product."""

    name = "passes"

    least_seconds = 4000 * SECONDS["call"]
    """What the many small products of a solve cost, whatever their size."""

    # Without K no balance of flows is exact, so rounding is magnified by slow modes.
    min_escape_probability = 1e-6
    # Each digit costs a tenth of the time, so none is spent beyond the promised ten.
    tolerance = 5e-11
    roughness = 1e-4

    def __init__(
        self,
        generator: Generator,
        shift: float,
        powers: int = 1,
        series: Series | None = None,
    ) -> None:
        super().__init__(generator, shift)
        self._series = series or Series.of(generator, shift, powers)
        self._rate = generator.uneven_rates[0] + shift
        self._links = generator.hamiltonian.centered
        self._workload = generator.size
        self._distant: dict[int, Array] = {}
        self._warned = False
        self._reset(float(((generator.loss + shift) / self.ends).min()), False)

    def _reset(self, margin: float, relative: bool) -> None:
        self._margin, self._relative = margin, relative
        # Small entries get the accuracy that they have where K is held.
        accuracy = min(
            self.tolerance * min(margin, 0.25), LANDING_ERROR if relative else 1
        )
        self._accuracy = max(accuracy, self.tolerance / Passes.tolerance * _FINEST)
        self._last: tuple[Any, Any] = 0.0, 0.0  # Weights, and where they landed.
        self._change, self.truncation = math.inf, 0.0

    @classmethod
    def cost(
        cls,
        generator: Generator,
        shift: float,
        states: Sequence[State],
        powers: int = 1,
    ) -> Cost | str:
        """The cost of a solve for each power, or why the method does not apply."""
        if reason := obstacle(generator, shift):
            return reason
        method, size = cls(generator, shift, powers), generator.size
        states = [*states, *generator.recycling.states]
        kets = sum(s.rank for s in states if s.factor is not None)
        kets += sum(min(s.rank, method._exact_kets) for s in states if s.factor is None)
        landings = method._series.cost(kets, real=all(s.is_real for s in states))
        solves = powers * method._seconds if generator.recycling.hops.nnz else 0.0
        seconds = landings.seconds + solves + cls.least_seconds
        return Cost(seconds, max(landings.bytes, method._bytes(size)))

    def _bytes(self, kets: int) -> float:
        """The memory of the Chebyshev basis, the Krylov vectors and the jumps."""
        sparse = 500.0 * self.generator.size + 60.0 * self.generator.recycling.rates.nnz
        return self._series.cost(kets, self._accuracy).bytes + sparse

    @property
    def _seconds(self) -> float:
        """The time of a solve; the passes over corrections add one pass, or several."""
        size, kets = self.generator.size, self._exact_kets
        passes = 1.5 if self._accuracy > LANDING_ERROR and kets == size else 4
        rough = 50 * 2 * self._rough_count
        return (
            passes * self._series.cost(kets, self._accuracy).seconds
            + self._series.cost(rough, self.roughness).seconds
        )

    @cached_property
    def _exact_kets(self) -> int:
        """About the kets of a pass: one for each node, or each distant colour."""
        size, distance = self.generator.size, self._series.distance(self._accuracy)
        if size < _COLOURS_REPAY * _LINE_KETS:
            return size
        return int(
            min(expected_colours(self._links, distance, size / _COLOURS_REPAY), size)
        )

    @cached_property
    def _rough_count(self) -> int:
        count = self._exact_kets // _KETS_PER_COLOUR // 8 * 8
        return min(max(count, _FEWEST_COLOURS), _MOST_COLOURS)

    @cached_property
    def _rough_colours(self) -> Array:
        if 2 * self._rough_count < self._exact_kets:
            return spread_colours(self._links, self._rough_count)
        return self._exact_colours(self._accuracy)

    @cached_property
    def _signs(self) -> Array:
        return np.random.default_rng(0).choice([-1.0, 1.0], self.generator.size)

    def _exact_colours(self, tolerance: float) -> Array:
        """Colours whose interference is below the ``tolerance``."""
        if self._exact_kets == self.generator.size:
            return np.arange(self.generator.size)
        needed = self._series.distance(tolerance)
        distance = min((d for d in self._distant if d >= needed), default=needed)
        if distance not in self._distant:
            found = distant_colours(self._links, distance, self._exact_kets)
            self._distant[distance] = found
        return self._distant[distance]

    def _product(
        self, weights: Array, tolerance: float, *, rough: bool = False, power: int = 1
    ) -> Array:
        """``Σ weights[b] diag F^power(|b⟩⟨b|)``: a pass, or few kets if ``rough``."""
        unit = np.abs(weights).max()
        if not unit:
            return np.zeros(len(weights))
        tolerance = min(tolerance, _COARSEST) * self._rate / self.ends.max()
        summing = self._series.summing(
            power, tolerance, self._workload, single=not self._relative
        )
        if rough:
            kets = probes(weights / unit, self._rough_colours, self._signs)
            return unit * summing(*kets)[0]
        return unit * self._pass(summing, weights / unit, tolerance)[0]

    def _pass(
        self, summing: Callable[..., Array], weights: Array, tolerance: float
    ) -> Array:
        colours = np.arange(len(weights))
        if np.count_nonzero(weights) > self._exact_kets:
            self._warn_if_long()
            colours = self._exact_colours(tolerance)
        kets, signs = probes(weights, colours, self._signs)
        # A power of two is shared evenly by the tasks of a map.
        count = 2 ** max(2, int(math.log2(len(signs) / _BLOCK_KETS)))
        lines = math.ceil(len(signs) / _LINE_KETS)
        edges = _LINE_KETS * np.unique(np.arange(count + 1) * lines // count)
        work = partial(_block, summing, kets, signs, edges)
        return (workers.get() or Workers()).total(work, len(edges) - 1)

    def _warn_if_long(self) -> None:
        cores = max((workers.get() or Workers()).count, thread_count())
        seconds = self._seconds * 2 / cores
        if seconds > _ANNOUNCED_SECONDS and not self._warned:
            self._warned = True
            warnings.warn(
                f"the exact solve of {self.generator.size} nodes will take about "
                f"{seconds / 3600:.2g} hours on {cores} core{'s' * (cores > 1)}; "
                "estimate_stationary(walk, tol=...) gives the stationary occupation "
                "with error bars, in a time that is linear in the size",
                RuntimeWarning,
                stacklevel=2,
            )

    def begin(self, margin: float, *, relative: bool) -> list[LinearMap]:
        """Prepare a solve, and return two cheap approximations of K for its start.

        ``margin`` is the least probability per jump that the chain ends; errors are
        magnified by its inverse. With ``relative``, small entries stay accurate too.
        """
        self._reset(margin, relative)
        self._warn_if_long()
        return [
            self.transfer,
            partial(self._transfer, tolerance=self.roughness * margin),
        ]

    def populations(self, states: Sequence[State], power: int = 1) -> Array:
        """``diag R₀^power (Σ states)``, (N,)."""
        on_nodes, total = np.zeros((2, self.generator.size))
        for state in states:
            if state.factor is None:
                on_nodes += state.populations
            else:
                total += self._series.landings(state)[power - 1]
        accuracy = self.tolerance / Passes.tolerance * LANDING_ERROR
        return (
            total + self._product(on_nodes, accuracy, power=power)
        ) / self._rate**power

    def _transfer(self, weights: Array, tolerance: float, rough: bool = False) -> Array:
        return self.ends / self._rate * self._product(weights, tolerance, rough=rough)

    def transfer(self, weights: Array) -> Array:
        """An approximation of ``K @ weights``, (N,), by a few probing vectors."""
        # Probing conserves probability; only the series must resolve the slowest mode.
        margin = max(self._margin, self.min_escape_probability)
        return self._transfer(weights, min(self.roughness, margin / 100), rough=True)

    def precise_transfer(self, weights: Array) -> Array:
        """``K @ weights``, (N,): the last such result plus a pass over the change."""
        last, landed = self._last
        sizes, changes = np.abs(weights), np.abs(weights - last)
        change = changes.sum() / (sizes.sum() or 1)
        if change > max(0.1 * self._change, LANDING_ERROR):
            # The corrections hardly shrink, so there are too few colours.
            self._rough_count *= 4
            self.__dict__.pop("_rough_colours", None)
        self._change, error = change, self._accuracy * sizes.sum()
        if self._relative:
            change = (changes / np.maximum(sizes, np.maximum(changes, 1e-300))).max()
        if change >= 0.5:
            landed, self.truncation = self._transfer(weights, self._accuracy), error
        else:
            tolerance = self._accuracy / 2 / max(change, self._accuracy)
            landed = landed + self._transfer(weights - last, tolerance)
            self.truncation += error / 2
        self._last = weights.copy(), landed
        return landed

    def moved(self, weights: Array, grid: float) -> Array:
        """``(K − 1) @ weights`` in the two parts of :func:`split`, (2, N).

        It is accurate to the rounding of each node's own weight.
        """
        return split(self.precise_transfer(weights) - weights, grid)


def probes(weights: Array, colours: Array, signs: Array) -> tuple[Any, Array]:
    """The probing vectors for ``weights``, sparse (N, k), and their signs, (k,).

    There is one for each colour and each sign of the weights that occurs in it.
    ``colours`` and the random ``signs`` have an entry for each node.
    """
    nodes = np.flatnonzero(weights)
    groups = 2 * colours[nodes] + (weights[nodes] < 0)
    occurs = np.bincount(groups) > 0
    kets = sp.csc_array(
        (
            signs[nodes] * np.sqrt(np.abs(weights[nodes])),
            (nodes, np.cumsum(occurs)[groups] - 1),
        ),
        shape=(len(weights), np.count_nonzero(occurs)),
    )
    return kets, 1.0 - 2 * (np.flatnonzero(occurs) % 2)


def _block(
    summing: Callable[..., Array], kets: Any, signs: Array, edges: Array, number: int
) -> Array:
    piece = slice(edges[number], edges[number + 1])
    return summing(kets[:, piece], signs[piece])
