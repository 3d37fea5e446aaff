"""Averages of ``ρ(t) = exp(t L) σ`` over one wait τ, of any law.

With Ψ(t) the chance that the wait outlasts t, and s a rate of damping,

    end_k  = E[τᵏ exp(−s τ) ρ(τ)]          the state when the wait ends
    stay_k = ∫ tᵏ exp(−s t) Ψ(t) ρ(t) dt    the time spent in each state before that

for k = 0 and 1. Every round between two resets or two probes is made of these. The
state may move by a flow or in steps, where ρ(t) is a staircase and the law lies on
whole numbers. A reset, to a state or by a channel, then acts on ``end_0``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.generator import Generator
from ..core.laws import Law, Memoryless
from ..core.measures import Smooth, cuts_between
from ..core.state import State
from ..linalg.arrays import EPS, Array, LinearMap
from ..linalg.piecewise import fit, gauss
from ..propagate.advice import Advice
from ..propagate.choice import on_matrices
from ..propagate.eigenbasis import UnitaryPropagator
from ..propagate.entries import Entries
from ..propagate.powers import Doubling
from ..propagate.propagator import Propagator
from ..propagate.representations import Kets
from ..propagate.segment import Segment, extended
from ..propagate.squaring import Squaring
from ..tolerances import DRIVEN_WAIT_TAIL, FIT, FORGETTING, SETTLED, WAIT_TAIL

END, STAY = 0, 1
"""The two kinds of average."""


def longest_wait(law: Law, generator: Generator, damping: float = 0.0) -> float:
    """The time beyond which the waits of ``law`` add nothing to an average."""
    if damping:
        return min(law.horizon, FORGETTING / damping)
    beyond = 1 - law.mean_until(law.edges) / law.mean + law.survival(law.edges)
    tail = WAIT_TAIL if generator.drive is None else DRIVEN_WAIT_TAIL
    return float(law.edges[beyond < tail].min(initial=law.horizon))


def quadrature(
    law: Law, cuts: Array, low: float, high: float, damping: float = 0.0
) -> list[tuple[Array, Array]]:
    """For ``END`` and ``STAY``: times (n,) in ``(low, high]``, and weights (2, n).

    Row k of the weights gives the k-th average of any function that is a short
    polynomial between the ``cuts``.
    """
    decays = np.linspace(low, high, 2 + int(damping * (high - low)))
    cuts = cuts_between(np.r_[cuts, law.edges, decays], low, high)
    ages, widths = (part.ravel() for part in gauss(cuts[:-1], cuts[1:]))
    measure = law.early_measure if damping else law.measure
    rules = measure.quadrature(cuts, low, high), (ages, widths * law.survival(ages))
    return [(t, np.exp(-damping * t) * [masses, masses * t]) for t, masses in rules]


@dataclass(frozen=True, eq=False)
class WaitAverage:
    """The averages of the entries of ``propagator``, which follows the whole wait.

    Without a ``law`` nothing but a loss in L ends the wait, and only stays exist.
    """

    propagator: Propagator
    law: Law | None
    damping: float = 0.0

    @classmethod
    def of_matrices(
        cls,
        generator: Generator,
        law: Law,
        method: str,
        advice: Advice,
        damping: float = 0.0,
    ) -> "WaitAverage":
        """For any packed matrices, (N, N), whose N² numbers are the entries."""
        span = longest_wait(law, generator, damping)
        entries = Entries.all(generator.size)
        chosen = on_matrices(generator, entries, span, method, advice, wait=law)
        return cls(chosen, law, damping)

    @cached_property
    def noise(self) -> float:
        """The relative error of :meth:`end` on any matrix, in the Euclidean norm."""
        propagator, law = self.propagator, self.law
        assert law is not None
        noise = propagator.noise(float(law.mean_until(propagator.span)))
        return noise if law.period else noise + law.error + WAIT_TAIL

    def end(self, state: State | Array, power: int = 0) -> Array:
        """``end_k`` for ``k = power``, of shape (entries,)."""
        propagator, law = self.propagator, self.law
        assert law is not None
        if isinstance(propagator, UnitaryPropagator):
            return propagator.mean(state, self._table(END, power))
        if (period := law.period) and propagator.generator.drive is None:
            moved = propagator.propagate(propagator.start(state), period)
            weight = period**power * math.exp(-self.damping * period)
            return weight * propagator.representation.read(moved)
        return self.by_segments(state)[0][END, power]

    def stays(self, state: State | Array, powers: int = 1) -> tuple[Array, float]:
        """``stay_k`` for ``k < powers``, of shape (powers, entries), and an error.

        That estimates the summed error of the populations of ``stay_0`` from above,
        relative to the mean wait.
        """
        propagator, law = self.propagator, self.law
        if isinstance(propagator, UnitaryPropagator):
            assert law is not None
            found = [
                propagator.mean(state, self._table(STAY, k)) for k in range(powers)
            ]
            return np.array(found), propagator.mean_error + 2 * law.error + 4 * FIT
        if isinstance(propagator, Doubling):
            assert isinstance(state, State)
            total, error = propagator.total(state)
            return total[None], error
        if isinstance(propagator, Squaring) and law is not None and law.period:
            is_whole = propagator.span == law.period
            if is_whole and not isinstance(propagator.representation, Kets):
                integrals, error = propagator.integrals(state, self.damping)
                return integrals[:powers], error
        averages, error = self.by_segments(state)
        return averages[STAY, :powers], error

    def both(self, state: State) -> tuple[Array, Array, float]:
        """``end_0`` and ``stay_0`` from one evolution, and a summed error of either."""
        if isinstance(self.propagator, UnitaryPropagator):
            stays, error = self.stays(state)
            assert self.law is not None
            if isinstance(self.law, Memoryless):  # It ends at one rate, at any age.
                return stays[0] / self.law.mean, stays[0], error
            error += self.propagator.error(self.law.mean)
            return self.end(state), stays[0], error
        averages, error = self.by_segments(state)
        return averages[END, 0], averages[STAY, 0], error

    def by_segments(self, state: State | Array) -> tuple[Array, float]:
        """All averages, of shape (kind, k, entries), and the error of :meth:`stays`."""
        propagator, law = self.propagator, self.law
        total, span = np.zeros((4, len(propagator.entries))), propagator.span
        error, length, settled_at = 0.0, 0.0, span

        def segments() -> Iterator[Segment]:
            nonlocal settled_at
            for segment in self._segments(state):
                settled_at = segment.stop
                yield segment

        for segment in extended(segments(), span):
            if segment.stop > segment.start:
                weights = self._weights(segment)
                total += segment.combine(weights)
                share = float(weights[2 * STAY].sum())
                is_settled = segment.stop > settled_at
                error += share * (propagator.error(settled_at) + is_settled * SETTLED)
                length += share
        error = error / length + 4 * FIT
        if law is None or self.damping or law.period:
            return total.reshape(2, 2, -1), error
        # A heavy tail outlasts the span; there the last entries stand for the walk.
        later, last = law.mean - float(law.mean_until(span)), segment.last()
        left = float(law.survival(np.array(span)))
        beyond = float(law.reaches(np.array(span))) * isinstance(law.measure, Smooth)
        total[:3] += np.outer([left, later + span * beyond, later], last)
        drift = (
            np.abs(segment.combine(segment.at(segment.nodes[::4])) - last)
            .sum(axis=1)
            .max()
        )
        error += 2 * law.error + 2 * abs(later) / law.mean * min(drift + SETTLED, 1)
        return total.reshape(2, 2, -1), error

    def _segments(self, state: State | Array) -> Iterator[Segment]:
        """Segments until nothing changes any more.

        A propagator finds the limit of a state itself. Any other matrix is followed
        until all of it changes by no more than rounding.
        """
        propagator = self.propagator
        for segment in propagator.segments(state, propagator.span):
            yield segment
            if not isinstance(state, State):
                phase = propagator.representation.bandwidth * segment.stop
                rounding = EPS * (10 + phase) * np.abs(state).sum()
                if np.abs(segment.samples() - segment.last()).max() <= rounding:
                    return

    @cached_property
    def _known_weights(self) -> dict[tuple[float, float, int], Array]:
        return {}

    def _weights(self, segment: Segment) -> Array:
        """The weights (4, nodes) of the four averages on the nodes of a step."""
        key = segment.start, segment.stop, len(segment.mixing)
        if key in self._known_weights:
            return self._known_weights[key]
        if self.law is None:
            stay = segment.up_to(np.array([segment.stop]))[0]
            weights = np.array([0 * stay, 0 * stay, stay, stay * segment.nodes])
        else:
            rules = quadrature(
                self.law, segment.cuts, segment.start, segment.stop, self.damping
            )
            weights = np.vstack([segment.summed(*rule) for rule in rules])
        if len(self._known_weights) < 2**12:  # Every state takes the same steps.
            self._known_weights[key] = weights
        return weights

    @cached_property
    def _tables(self) -> dict[tuple[int, int], Array]:
        return {}

    def _table(self, kind: int, power: int) -> Array:
        """That average of ``exp(−i ω t)``, for the gap ω of each pair of levels."""
        propagator, law = self.propagator, self.law
        assert isinstance(propagator, UnitaryPropagator)
        assert law is not None
        if (kind, power) not in self._tables:
            exact = law.transform if kind == END else law.survival_transform
            kernel = _interpolated(
                lambda gaps: exact(gaps, self.damping, power), law, propagator.levels
            )
            self._tables[kind, power] = propagator.tabulated(kernel)
        return self._tables[kind, power]


def _interpolated(transform: LinearMap, law: Law, levels: Array) -> LinearMap:
    """A transform of the law, fitted where that takes fewer values than the gaps."""
    gaps, pairs = np.diff(np.unique(levels)), len(levels) ** 2
    # A kink of the law at the time t makes its transform oscillate as exp(−i ω t).
    oscillations = gaps.sum() * law.measure.kinks.max(initial=0)
    is_few = pairs * len(law.edges) < 2e5 or pairs < 20 * oscillations
    if is_few or law.period or isinstance(law, Memoryless) or not len(gaps):
        return transform
    count = 2 + math.ceil(math.log2(gaps.sum() / gaps.min()))
    curve = fit(
        transform,
        np.geomspace(gaps.min() / 2, gaps.sum(), count),
        0.0,
        "the waiting-time law",
    )
    at_zero = transform(np.zeros(1))[0]

    def kernel(differences: Array) -> Array:
        values = curve(np.abs(differences))
        values = np.where(differences < 0, values.conj(), values)
        return np.where(differences, values, at_zero)

    return kernel
