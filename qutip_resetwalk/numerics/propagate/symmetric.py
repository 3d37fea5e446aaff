"""A chain in detailed balance, in the eigenbasis of its symmetric form.

With π the law of the hops, ``S = π^(−1/2) L π^(1/2) = V Λ Vᵀ`` is symmetric, whatever
the loss on each node. So the populations are

    p(t) = √π V exp(Λ t) Vᵀ y,        y = p(0) / √π

Rounding is relative to ‖y‖, which is large for a start that π makes unlikely, as under
a strong drift. The error figure has that factor, and other methods take those walks.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.special
from scipy.sparse import csgraph

from ..core.state import State
from ..linalg.arrays import EPS, Array, Sparse, diagonal_matrix
from ..linalg.entrywise import rows_of
from ..linalg.piecewise import lobatto
from ..linalg.reversible import Reversible
from ..routes import Cost, dense_seconds
from ..tolerances import UNDERFLOW
from .propagator import Propagator
from .segment import Segment

# That many nodes hold any exp(−λ t) to rounding from a time t until that multiple of t.
_NODES, _GROWTH = 40, 4
# The seconds of ``eigh_tridiagonal`` for each entry of V, and those of the set-up.
_LINE_SECONDS, _SET_UP = 5e-8, 3e-3
# The latest time, in units of the fastest rate.
_LATEST = 1e100


class Symmetric(Propagator):
    """Any time at the same cost, after one ``eigh``; that of a line is tridiagonal."""

    name = "symmetric"

    def cost(self, outputs: int | None) -> Cost | str:
        """See :meth:`Propagator.cost`."""
        generator = self.generator
        if self.coherent or not (generator.is_classical and self.entries.are_diagonal):
            return "needs a classical walk, of which only populations are asked"
        if generator.recycling.reversible is None:
            return "needs hops in detailed balance, and resets that ignore the walker"
        if not self.reaches(self.longest_stretch):
            return "needs a finite time"
        if not self._rounding * self._length <= self.accuracy:
            return "would magnify rounding too much, as the start is so unlikely"
        size = len(self._nodes)
        if _is_line(self._matrix):
            return Cost(self.least_seconds(size), 40.0 * size**2)
        return Cost(_SET_UP + dense_seconds(size, "eigh"), 56.0 * size**2)

    def reaches(self, t: float) -> bool:
        """Whether that time is so far from infinite that no exponent overflows."""
        return float(t) * self.generator.scale < _LATEST

    @staticmethod
    def least_seconds(size: int) -> float:
        """The price for a line of that many nodes."""
        return _SET_UP + _LINE_SECONDS * size**2

    @property
    def worst_error(self) -> float:
        """The error at the last time, or at the mean age where resets bound that."""
        wait, last = self.wait, self.longest_stretch
        if wait is not None and math.isfinite(wait.second_moment):
            last = min(last, wait.second_moment / wait.mean)
        return self.error(min(last, 2 / self.rate) if self.rate else last)

    @property
    def _chain(self) -> Reversible:
        chain = self.generator.recycling.reversible
        assert chain is not None
        return chain

    @cached_property
    def _starts(self) -> Array:
        """The populations (k, N) from which the walk may be followed."""
        states = dict.fromkeys([*self.states, *filter(None, [self.reset])])
        return np.array([state.populations for state in states])

    @cached_property
    def _nodes(self) -> Array:
        """The n nodes that can be reached, by component; a line is in its own order."""
        chain = self._chain
        order = csgraph.reverse_cuthill_mckee(chain.rates, symmetric_mode=True)
        reached = chain.components[self._starts.any(axis=0)]
        order = order[np.isin(chain.components[order], reached)]
        return np.asarray(order[chain.components[order].argsort(kind="stable")])

    @cached_property
    def _components(self) -> Array:
        """The component of each of these nodes, counted from 0."""
        return np.unique(self._chain.components[self._nodes], return_inverse=True)[1]

    @cached_property
    def _loss(self) -> Array:
        return np.broadcast_to(self.generator.loss, self.generator.size)[self._nodes]

    @cached_property
    def _matrix(self) -> Sparse:
        """S, (n, n)."""
        hopping = self._chain.symmetric[self._nodes][:, self._nodes]
        return hopping - diagonal_matrix(self._loss)

    @cached_property
    def _roots(self) -> Array:
        """√π, (n,)."""
        return np.exp(self._chain.log_law[self._nodes] / 2)

    @cached_property
    def _length(self) -> float:
        """The greatest ‖y‖ of a start, times ‖√π‖: what a relative error sums to."""
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(self._starts[:, self._nodes] / self._roots, axis=1)
        return float(lengths.max()) * math.sqrt(self._components[-1] + 1)

    @property
    def _rounding(self) -> float:
        """The relative error of the way into the modes and back."""
        return 8 * EPS * math.sqrt(len(self._nodes))

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        """Λ, (n,), and V, (n, n). No rounding may couple two components."""
        edges = np.r_[0, np.cumsum(np.bincount(self._components))]
        parts = map(slice, edges[:-1], edges[1:])
        values, vectors = zip(*(_eigh(self._matrix[p, p]) for p in parts), strict=True)
        joined = vectors[0] if len(vectors) == 1 else scipy.linalg.block_diag(*vectors)
        return np.minimum(np.concatenate(values), 0), joined

    def _split(self, populations: Array) -> tuple[Array, Array]:
        """The limit (n,) of the populations, and the amplitudes (n,) of the rest.

        The limit is π itself where nothing is lost, so no time is too late for it.
        """
        components, populations = self._components, populations[self._nodes]
        is_closed = np.bincount(components, self._loss) == 0
        kept = np.bincount(components, populations) * is_closed
        limit = kept[components] * self._roots**2
        return limit, ((populations - limit) / self._roots) @ self._modes[1]

    @cached_property
    def _weights(self) -> Array:
        """The squared amplitudes (k, n) of the starts."""
        return np.array([self._split(start)[1] for start in self._starts]) ** 2

    @property
    def _blur(self) -> float:
        """The norm of the error in S for which the modes are exact."""
        return float(-2 * EPS * self._modes[0].min())

    def error(self, t: float) -> float:
        """See :meth:`Propagator.error`. An error δS adds ``‖δS‖ ∫ ‖y(s)‖ ds`` to y."""
        if not self.reaches(t):
            return math.inf
        # ‖y‖ falls, so its values at the left ends of these steps bound the integral.
        count = 2 + int(2 * math.log2(1 + t * self._blur / EPS))
        edges = np.r_[0, t * 2.0 ** (-np.arange(count)[::-1] / 2)]
        squares = self._weights @ np.exp(2 * np.outer(self._modes[0], edges[:-1]))
        area = float((np.sqrt(squares) @ np.diff(edges)).max())
        drift = self._blur * area * math.sqrt(self._components[-1] + 1)
        return drift + self._rounding * self._length + 2 * self._chain.error

    def floor_until(self, t: float) -> float:
        """See :meth:`Propagator.floor_until`.

        With ``G = exp(t S)``, δS adds ``∫ G(t − s) δS G(s) y ds`` to y. One entry of
        that is bounded by the inequality of Cauchy and Schwarz.
        """
        values, vectors = self._modes
        lifetimes = t * scipy.special.exprel(2 * values * t)
        of_nodes = self._roots**2 * np.einsum("nk,nk,k->n", vectors, vectors, lifetimes)
        drift = math.sqrt(of_nodes.max() * (self._weights @ lifetimes).max())
        rounding = self._rounding * self._length * float(self._roots.max())
        return self._blur * drift + rounding

    @cached_property
    def _reading(self) -> Sparse:
        """The map from the populations of the n nodes to the entries."""
        return self.entries.sums[:, self._nodes]

    def _moved(self, x: Array, times: Array) -> Array:
        """The populations (n, T) at each time, from a stored state."""
        (values, vectors), (limit, amplitudes) = self._modes, self._split(x)
        amplitudes = amplitudes[:, None] * np.exp(np.outer(values, times))
        amplitudes[np.abs(amplitudes) < UNDERFLOW] = 0  # Subnormal numbers are slow.
        alive = slice(int(amplitudes.any(axis=1).argmax()), None)
        rest = self._roots[:, None] * (vectors[:, alive] @ amplitudes[alive])
        return np.asarray(limit[:, None] + rest)

    def _stored(self, populations: Array, x: Array) -> Array:
        """The stored state that follows x; its last number is what has been lost."""
        moved = np.zeros_like(x)
        moved[self._nodes], moved[-1] = populations, x.sum() - populations.sum()
        return moved

    def propagate(self, x: Array, duration: float) -> Array:
        """See :meth:`Propagator.propagate`."""
        return self._stored(self._moved(x, np.array([duration]))[:, 0], x)

    def segments(self, state: State | Array, duration: float) -> Iterator[Segment]:
        """No mode oscillates, so the segments grow by a fixed factor."""
        x, fastest = self.start(state), self.rate - self._modes[0].min()
        start, stop = 0.0, min(16 / (fastest or self.generator.scale), duration)
        while True:
            moved = self._moved(x, start + (stop - start) * lobatto(_NODES)[0])
            values, final = (self._reading @ moved).T, self._stored(moved[:, -1], x)
            yield Segment.through(start, stop, values, final)
            if stop == duration:
                return
            start, stop = stop, min(_GROWTH * stop, duration)


def _is_line(matrix: Sparse) -> bool:
    """Whether the matrix is tridiagonal."""
    return bool(np.abs(rows_of(matrix) - matrix.indices).max(initial=0) <= 1)


def _eigh(matrix: Sparse) -> tuple[Array, Array]:
    """The eigenvalues and orthonormal eigenvectors of a symmetric matrix."""
    if matrix.shape[0] > 1 and _is_line(matrix):
        found = scipy.linalg.eigh_tridiagonal(matrix.diagonal(), matrix.diagonal(1))
    else:
        found = scipy.linalg.eigh(matrix.toarray(), driver="evd")
    return found[0], found[1]
