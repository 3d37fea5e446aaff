"""Quantum jumps: ``ψ → c ψ / ‖c ψ‖``, for an operator c drawn with weight ``‖c ψ‖²``.

Most jumps have the form ``|φ⟩⟨n|``: they find the walker on a node n, and prepare a
state that is known in advance. Its index is the *origin* of the evolution that follows:
a node if below N, and otherwise N plus a column of ``Jumps.kets``. After a general
operator the ket depends on the one before, and the origin is ``NO_ORIGIN`` less the
index of that operator.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..core.process import Process
from ..linalg.arrays import (
    Array,
    Sparse,
    diagonal_matrix,
    fastest_form,
    multiply,
    squared,
)

HOP, DEPHASING, RESET, OTHER, LOST, DETECTED = range(6)
NO_ORIGIN = -1


def pick(weights: Array, quantiles: Array) -> Array:
    """An index for each row of ``weights``, (k, n), by the uniform ``quantiles``, (k,).

    It is the first at which the row's cumulative share passes the quantile.
    """
    sums = np.cumsum(weights, axis=1)
    return np.count_nonzero(sums[:, :-1] <= quantiles[:, None] * sums[:, -1:], axis=1)


def exponential(rng: np.random.Generator, rate: Array | float, count: int) -> Array:
    """Draw Poisson waiting times; infinite at the rate 0."""
    if not np.any(rate):
        return np.full(count, np.inf)
    with np.errstate(divide="ignore"):
        return rng.standard_exponential(count) * np.divide(1, rate)


class ColumnSampler:
    """Draws row i of column j with probability ``weights[i, j] / totals[j]``."""

    def __init__(self, weights: Sparse) -> None:
        arcs = weights.tocsc()
        self.totals = arcs.sum(axis=0)
        self._rows, self._firsts = arcs.indices, arcs.indptr
        shares = arcs.data / np.repeat(self.totals, np.diff(arcs.indptr))
        self._cumulative = np.r_[0.0, np.cumsum(shares)]

    def draw(self, rng: np.random.Generator, columns: Array) -> Array:
        """One row for each of ``columns``."""
        wanted = self._cumulative[self._firsts[columns]] + rng.random(len(columns))
        arc = np.searchsorted(self._cumulative, wanted, side="right") - 1
        return self._rows[np.minimum(arc, self._firsts[columns + 1] - 1)].astype(int)


class KrausSampler:
    """Unravels ``Σ K ρ K†``: a ket meets one K, which is drawn with ``‖K ψ‖²``."""

    def __init__(self, operators: Sequence[Sparse]) -> None:
        self.operators = [fastest_form(each) for each in operators]
        # With one entry to a row, as in σ⁻, K†K is diagonal, and needs no image K ψ.
        self._mixes = np.array([np.diff(K.indptr).max() > 1 for K in operators])
        columns = np.concatenate([K.indices for K in operators])
        rows = np.repeat(np.arange(len(operators)), [K.nnz for K in operators])
        squares = squared(np.concatenate([K.data for K in operators]))
        shape = len(operators), operators[0].shape[1]
        self._diagonals = fastest_form(sp.csr_array((squares, (rows, columns)), shape))

    def weights(self, kets: Array) -> Array:
        """``‖K ψ‖²``, (operators, k), of the ``kets``, (N, k)."""
        weights = self._diagonals @ squared(kets)
        if self._mixes.any():
            kets = np.ascontiguousarray(kets)
        for index in np.flatnonzero(self._mixes):
            weights[index] = squared_norms(multiply(self.operators[index], kets))
        return weights

    def apply(self, kets: Array, which: Array, chosen: Array) -> None:
        """Replace the columns ``which`` by their unit images under the ``chosen`` K."""
        for index in np.unique(chosen):
            columns = which[chosen == index]
            images = multiply(self.operators[index], kets[:, columns])
            kets[:, columns] = normalised(images)

    def draw(self, rng: np.random.Generator, kets: Array) -> Array:
        """The unit ``kets``, (N, k), after the channel."""
        after, everyone = kets.astype(complex), np.arange(kets.shape[1])
        self.apply(
            after, everyone, pick(self.weights(kets).T, rng.random(len(everyone)))
        )
        return after


class Jumps:
    """The jumps of a process, and the ``generator`` whose Γ is their rate.

    Resets at ``clock_rate``, which every node has, or after waiting times of a law come
    whatever the state is, and so are no part of Γ. A loss in the process is a detector,
    and ``loss`` is a true one. ``loops`` are the rates of hops from a node to itself,
    which differ from dephasing only in name. A walker that is not ``coherent`` is
    always on a node. Resets by a ``channel`` prepare no origin, but act on the ket.
    ``sites``, (N,), holds the node of each basis state.
    """

    # The amplitudes that a block of walkers with kets may hold.
    block_entries = 2**18

    def __init__(
        self,
        process: Process,
        loops: Array | float = 0.0,
        loss: Array | float = 0.0,
        *,
        coherent: bool = False,
    ) -> None:
        free, resets, size = process.free, process.resets, process.size
        self.size, self.resets, self.sites = size, resets, np.arange(size)
        self.clock_rate = float(resets.rates.min())
        excess = resets.at_rates(resets.rates - self.clock_rate)
        self.generator = free.plus(excess.recycling() if excess else None, loss)
        self.channel = KrausSampler(resets.kraus) if resets.kraus else None
        self.coherent = coherent or bool(resets.kraus) or not free.is_classical
        self._tabulate_states(process)

        hops = free.recycling.hops
        dephasing = np.maximum(hops.diagonal() - loops, 0)
        self._hops = ColumnSampler(hops - diagonal_matrix(dephasing))
        self._others = ColumnSampler(free.recycling.rates[size:])
        self.hop_rates = self._hops.totals
        # The rate of each kind of jump, from HOP to DETECTED, summed for the draw.
        recycled = self.hop_rates, dephasing, excess.rates, self._others.totals
        rates = *recycled, loss, free.loss
        self._kinds = np.flatnonzero([np.any(rate) for rate in rates])
        self._sums = np.zeros((max(len(self._kinds), 1), size))
        for row, kind in enumerate(self._kinds):
            self._sums[row:] += rates[kind]
        # The sink, if there is one, comes after the general operators.
        general = [*free.operators, *([] if free.sink is None else [free.sink])]
        self._general = KrausSampler(general) if general else None

    @property
    def least_rate(self) -> float:
        """The rate of jumps that every state has."""
        return self.generator.decay_bounds[0]

    @property
    def event_rate(self) -> float:
        """The rate of the jumps and resets that come whatever the state is."""
        law = self.resets.law
        return self.clock_rate + (1 / law.mean if law else 0) + self.least_rate

    @property
    def ignore_kets(self) -> bool:
        """Whether all jumps read a node at one total rate, and no channel resets."""
        low, high = self.generator.decay_bounds
        return self.generator.is_nodewise and low == high and not self.channel

    def nodes_of(self, origins: Array) -> Array:
        """The node of each origin; negative for a superposition."""
        return np.where(origins < self.size, origins, NO_ORIGIN)

    def _tabulate_states(self, process: Process) -> None:
        """Set up the draw of an origin from each node or state that can be prepared.

        A state is a mixture of nodes, or of kets, which are kept in ``kets``.
        """
        size, resets = self.size, process.resets.states
        states = [*resets, *process.free.recycling.states, process.initial]
        self._first_other, self._initial = size + len(resets), size + len(states) - 1
        origins, weights = [np.arange(size)], [np.ones(size)]
        kets = [np.zeros((size, 0))]
        width, first_origin = size, {}
        for state in states:
            if state.factor is None or not self.coherent:
                origins.append(state.support)
                weights.append(state.populations[state.support])
                continue
            weights.append(squared(state.factor).sum(axis=0))
            if state not in first_origin:
                first_origin[state], width = width, width + state.rank
                kets.append(state.factor / np.sqrt(weights[-1]))
            origins.append(first_origin[state] + np.arange(state.rank))
        self.kets = np.hstack(kets)
        ends = np.r_[np.arange(size), np.cumsum([len(each) for each in origins])]
        parts = np.concatenate(weights), np.concatenate(origins), ends
        self._origins = ColumnSampler(sp.csc_array(parts, (width, size + len(states))))

    def start(self, rng: np.random.Generator, count: int) -> Array:
        """The origins of ``count`` walkers, (count,), drawn from the initial state."""
        return self._origins.draw(rng, np.full(count, self._initial))

    def reset(self, rng: np.random.Generator, nodes: Array) -> Array:
        """Draw the origins of walkers that a reset finds on ``nodes``."""
        return self._origins.draw(rng, self.resets.origins[self.resets.labels[nodes]])

    def reset_kets(self, rng: np.random.Generator, kets: Array, places: Array) -> Array:
        """The ``kets``, (N, k), after a reset; the quantiles ``places`` find nodes."""
        if self.channel:
            return self.channel.draw(rng, kets)
        return self.columns(self.reset(rng, pick(squared(kets).T, places)))

    def columns(self, origins: Array) -> Array:
        """The ket of each origin, (N, k); real if all of them are."""
        on_node = origins < self.size
        dtype = float if on_node.all() else self.kets.dtype
        kets = np.zeros((self.size, len(origins)), dtype)
        kets[origins[on_node], np.flatnonzero(on_node)] = 1
        if not on_node.all():
            kets[:, ~on_node] = self.kets[:, origins[~on_node] - self.size]
        return kets

    def outcomes(
        self, rng: np.random.Generator, nodes: Array, quantiles: Array
    ) -> tuple[Array, Array]:
        """Draw the jumps that find walkers on ``nodes``: their kinds and origins.

        The uniform ``quantiles`` choose the kinds. All four arrays have the shape (k,).
        """
        level, passed = quantiles * self._sums[-1][nodes], np.zeros_like(nodes)
        for sums in self._sums[:-1]:
            passed += sums[nodes] <= level
        kinds = self._kinds[passed]
        origins, hopped = nodes.copy(), np.flatnonzero(kinds == HOP)
        origins[hopped] = self._hops.draw(rng, nodes[hopped])
        if (reset := kinds == RESET).any():
            origins[reset] = self.reset(rng, nodes[reset])
        if (other := kinds == OTHER).any():
            states = self._first_other + self._others.draw(rng, nodes[other])
            origins[other] = self._origins.draw(rng, states)
        return kinds, origins

    def rates(self, kets: Array) -> Array:
        """The jump rate ``⟨ψ|Γ|ψ⟩``, (k,), of each of the unit ``kets``, (N, k)."""
        return np.einsum("nk,nk->k", kets.conj(), self.generator.decay @ kets).real

    def act(
        self, rng: np.random.Generator, kets: Array, first: Array, second: Array
    ) -> tuple[Array, Array, Array]:
        """Make each of ``kets``, (N, k), jump: the kinds, nodes and origins, (k,).

        The uniform quantiles ``first`` choose the node or the operator, and ``second``
        the kind of jump on that node. Kets that a general operator acts on are changed
        in place, and have a negative node and origin.
        """
        node_rates, general = self.generator.node_rates, self._general
        # Only where some jump reads a node do the nodes take part in the draw.
        readable = self.size if node_rates.any() or general is None else 0
        weights = [squared(kets) * node_rates[:, None]] if readable else []
        weights += [general.weights(kets)] if general else []
        channels = pick(np.vstack(weights).T, first)
        kinds, nodes, origins = np.full((3, len(channels)), NO_ORIGIN)
        if (read := channels < readable).any():
            nodes[read] = channels[read]
            kinds[read], origins[read] = self.outcomes(rng, nodes[read], second[read])
        if general is None:
            return kinds, nodes, origins
        chosen = channels - readable
        sunk = chosen == len(self.generator.operators)
        if sunk.any():
            sink = general.operators[-1]
            found = squared(multiply(sink.conj().T, multiply(sink, kets[:, sunk])))
            kinds[sunk], nodes[sunk] = DETECTED, pick(found.T, second[sunk])
        acted = np.flatnonzero(~read & ~sunk)
        kinds[acted], origins[acted] = OTHER, NO_ORIGIN - chosen[acted]
        general.apply(kets, acted, chosen[acted])
        return kinds, nodes, origins


def squared_norms(kets: Array) -> Array:
    """``‖ψ‖²``, (k,), of the ``kets``, (N, k)."""
    parts = np.ascontiguousarray(kets, complex).view(float)
    sums = np.einsum("nk,nk->k", parts, parts)
    return sums[0::2] + sums[1::2]


def normalised(kets: Array) -> Array:
    """The ``kets``, (N, k), each divided by its norm."""
    return kets * (1 / np.sqrt(squared_norms(kets)))
