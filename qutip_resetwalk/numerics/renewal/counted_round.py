"""One round under a law, with a weight on each of its jumps and on its reset.

The reset is factorised as ``R = prepared @ feeds``. The C columns of ``prepared`` are
the reset states, or for a channel a basis of all that it leaves. A round of length t is
then the C × C matrix

    K(t) = feeds · exp(t L) · prepared

Weighting the jumps changes L, and weighting the reset changes ``feeds``. All acts on
the states that the walker can reach: populations, or packed matrices.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..core.counted import Counted, Weighted
from ..core.laws import Law
from ..core.process import Process
from ..core.reached import Reached
from ..core.tails import WaitRule
from ..limits import require_memory
from ..linalg.arrays import EPS, Array, LinearMap, Matrix, unpack
from ..linalg.graphs import reachable
from ..propagate.weighted import WeightedMotion
from ..tolerances import SPANNED, UNDERFLOW

# Up to this many different weights, the jumps of each are assembled only once.
_FEW_WEIGHTS = 8
# The walk is first followed for this many mean waits.
_FIRST_SPAN = 64
_MOST_WAITS = 300_000


class CountedRound:
    """The matrices of a round, for any function f of the weights."""

    def __init__(self, process: Process, counted: Counted, resets: Counted) -> None:
        assert process.resets.law is not None
        self.law: Law = process.resets.law
        self.tick, self._resets = process.free.tick, resets
        free, reset = process.unreset().generator, resets.weighted(np.ones_like)
        operators = (*free.operators, *reset.operators)
        whole = replace(free.plus(reset.recycling), operators=operators)
        self.space = space = Reached(whole, process.initial)
        self.scale, self.has_states = free.scale, not reset.operators
        self.start = space.vector(process.initial)

        self.jumps = _by_weight(counted, space.of_jumps)
        """``f → J[f]``."""
        # Every K of a step is among the jumps, so that it has no other part.
        every = self.jumps(np.ones_like)
        self._uncounted = 0 * every if self.tick else space.of_generator(free) - every

        if self.has_states:
            rates = reset.recycling.rates @ space.populations
            origins = np.flatnonzero(abs(rates).sum(axis=1))
            size = len(space.trace)
            job = f"Counting with {len(origins)} reset states"
            require_memory(64.0 * size * len(origins), job, "Use a reset_rate")
            self.prepared = space.of_origins(reset.recycling, origins)

            def feeds(weighted: Weighted) -> Array:
                return _dense(weighted.recycling.rates[origins] @ space.populations)
        else:
            self.prepared = self._range()

            def feeds(weighted: Weighted) -> Array:
                return np.asarray(self.prepared.T @ space.of_jumps(weighted))

        self.feeds = _by_weight(resets, feeds)
        """``f → feeds``, (C, n)."""

    def _range(self) -> Array:
        """An orthonormal basis of all that a channel leaves, whatever its weights."""
        size, resets = len(self.space.trace), self._resets
        job = "Counting under a waiting_time and a reset_channel"
        require_memory(64.0 * size**2, job, "Use a reset_rate")
        basis = np.zeros((size, 0))
        for weight in resets.weights:
            part = _dense(self.space.of_jumps(resets.with_weight(weight)))
            joined = np.c_[basis, part / (np.abs(part).max() or 1)]
            basis = scipy.linalg.orth(joined, SPANNED)
        return basis

    def motion(self, factor: LinearMap) -> Matrix:
        """L, or the step, with each jump multiplied by a ``factor`` of its weight."""
        return self._uncounted + self.jumps(factor)

    def live(self, ends: Array) -> Array:
        """Which of the C states ever turn up, given K at all waits, (T, C, C + 1).

        A flow leads to all of them in any time. A few steps go only so far.
        """
        if not (self.tick and self.has_states):
            return np.ones(ends.shape[1], dtype=bool)
        links = np.abs(ends).max(axis=0) > 0
        return reachable(
            sp.csr_array(1.0 * links[:, :-1]), np.flatnonzero(links[:, -1])
        )

    def lowest(self, values: Array, feeds: Array) -> float:
        """The least eigenvalue of the observable that has ``values`` after a reset."""
        if self.has_states:
            return float(values.min())
        before = (values @ feeds).reshape(round(feeds.shape[1] ** 0.5), -1)
        return float(np.linalg.eigvalsh(unpack(before))[0])

    def sampled(self, matrix: Matrix, feeds: Array, rule: WaitRule) -> "RoundEnds":
        """K at the waits of the ``rule``; ``matrix`` may have further blocks."""
        starts = np.zeros((matrix.shape[0], self.prepared.shape[1] + 1))
        starts[: len(self.start)] = np.c_[self.prepared, self.start]
        span = min(self.law.horizon, _FIRST_SPAN * self.law.mean)
        span = self.law.horizon if rule.edges is None else span
        motion = WeightedMotion(matrix, self.tick)
        return RoundEnds(motion, feeds, starts, rule, span, self.space.is_classical)


@dataclass(frozen=True, eq=False)
class RoundEnds:
    """K at each wait of the ``rule``. The walk is followed only up to ``span``.

    A last column is for the first round, from the initial state.
    """

    motion: WeightedMotion
    feeds: Array
    starts: Array
    rule: WaitRule
    span: float
    is_classical: bool

    @cached_property
    def waits(self) -> Array:
        """The waits that are followed, (T,): all that can happen up to the span."""
        times, logs = self.rule.times.ravel(), self.rule.logs.ravel()
        return times[(times <= self.span) & np.isfinite(logs)]

    @cached_property
    def values(self) -> Array:
        """K at the ``waits``, (T, rows, C + 1)."""
        return self.motion.read(self.feeds, self.starts, self.waits)

    @cached_property
    def places(self) -> Array:
        """The place in ``waits`` of each node of the rule; the last for later ones."""
        found = np.searchsorted(self.waits, self.rule.times)
        return np.minimum(found, len(self.waits) - 1)

    @cached_property
    def rounding(self) -> Array:
        """The error of ``values``. Only sums of positive terms keep their digits."""
        sizes = np.abs(self.values)
        if not self.is_classical:
            sizes = np.maximum(sizes, np.abs(self.feeds).max(axis=1)[:, None])
        ticks = self.waits / self.motion.tick
        return EPS * (8 + 2 * ticks)[:, None, None] * sizes + UNDERFLOW

    def held_error(self, values: Array, weights: Array, power: int) -> Array:
        """The error of a sum in which the last of ``values``, (T, …), holds for ever.

        What they still changed in the second half of the span may go on changing, as
        that ``power`` of the time.
        """
        times, last = self.rule.times, self.waits[-1]
        later = abs((weights * (times / last) ** power)[times > last].sum())
        recent = values[max(np.searchsorted(self.waits, last / 2) - 1, 0) :]
        return np.asarray(later * np.abs(recent - values[-1]).max(axis=0))

    def improved(self, panels: Array, held: float) -> "RoundEnds | None":
        """Finer and longer, where these errors ask for it; None if that cannot help.

        They are the errors of each panel and of holding the last value, as shares of
        what is allowed.
        """
        rule, span = self.rule, self.span * (4 if held > 0.25 else 1)
        if panels.sum() > 0.25:
            rule = rule.refined(panels > max(1 / 8 / len(panels), panels.max() / 1e4))
        is_same = span == self.span and rule.times.size == self.rule.times.size
        is_blurred = span > self.span and EPS * span > 1e-3 * self.motion.tick
        if is_same or is_blurred or rule.times.size > _MOST_WAITS:
            return None
        return replace(self, rule=rule, span=span)


def _by_weight(
    counted: Counted, assemble: Callable[[Weighted], Matrix]
) -> Callable[[LinearMap], Matrix]:
    """``f → assemble(J[f])``, which is linear in the values of f."""
    weights = counted.weights
    if not 0 < len(weights) <= _FEW_WEIGHTS:
        return lambda f: assemble(counted.weighted(f))
    first, *others = (assemble(counted.with_weight(weight)) for weight in weights)

    def combined(f: LinearMap) -> Matrix:
        factors = f(weights)
        return sum(
            map(lambda x, part: x * part, factors[1:], others), factors[0] * first
        )

    return combined


def _dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())
