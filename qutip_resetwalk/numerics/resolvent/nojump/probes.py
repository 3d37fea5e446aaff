"""An unbiased estimate ``K @ w ≈ Σ_c (s + Γ) diag R₀(|v_c⟩⟨v_c|)``, from few kets.

``v_c = Σ ±√w_b |b⟩`` is the probing vector of the nodes b of colour c, as in
:mod:`.passes`. With few colours these nodes interfere, but random signs give that error
the mean 0, and repeats with new signs measure it.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from ...core.generator import Generator
from ...kernels.colours import spread_colours
from ...linalg.arrays import Array, LinearMap
from ...routes import SECONDS
from .passes import Passes, probes
from .series import Series

# One cache line of floats, and the share of the colours on which the iteration runs.
FEWEST_COLOURS, _ROUGH_SHARE = 16, 8
# The residuals of one solve, and the products in its iteration.
_RESIDUALS, _PRODUCTS = 3, 10


class Probes(Passes):
    """Passes with only ``count`` colours, for solves to a ``tolerance``.

    ``seconds`` and ``bytes`` are the cost of ``repeats`` such solves.
    """

    name = "probes"
    roughness = 1e-3

    def __init__(
        self,
        generator: Generator,
        shift: float,
        series: Series,
        count: int,
        tolerance: float,
        repeats: int,
    ) -> None:
        self.tolerance = tolerance
        super().__init__(generator, shift, series=series)
        self._count = count
        self._rough_count = max(count // _ROUGH_SHARE, FEWEST_COLOURS)
        kets = _RESIDUALS * count + 2 * _PRODUCTS * self._rough_count
        self._workload = repeats * kets
        between = 50 * (SECONDS["call"] + SECONDS["stream"] * generator.size)
        self.seconds = series.cost(self._workload, self._accuracy).seconds
        self.seconds += repeats * (_RESIDUALS + _PRODUCTS) * between
        self.bytes = self._bytes(2 * count)

    def coloured(self) -> Self:
        """Colour the graph, once for all repeats, and return this solver."""
        self._colours = self._rough_colours = spread_colours(self._links, self._count)
        if self._rough_count < self._count:
            self._rough_colours = spread_colours(self._links, self._rough_count)
        return self

    def draw(self, seeds: np.random.SeedSequence) -> None:
        """Draw the random sign of each node, for the next repeat."""
        rng = np.random.default_rng(seeds)
        self._signs = rng.choice([-1.0, 1.0], self.generator.size)

    def _pass(
        self, summing: Callable[..., Array], weights: Array, tolerance: float
    ) -> Array:
        return summing(*probes(weights, self._colours, self._signs))

    def begin(self, margin: float, *, relative: bool) -> list[LinearMap]:
        """Prepare a solve; no approximation of K is cheaper than this one."""
        self._reset(margin, relative)
        return []

    def precise_transfer(self, weights: Array) -> Array:
        """``K @ weights`` with all colours: anew, as its noise is not linear in w."""
        return self._transfer(weights, self._accuracy)
