"""An attempt under Poisson resets, or none, from two linear solves.

An attempt ends in a detection, a loss or a reset. What all nodes share of the last two
is the *clock*, of rate s; the rest is a loss in L. With ``R = (s − L)⁻¹`` and W the
rate of detection, an attempt from σ has

    chance of detection = tr(W R σ)        mean length = tr(R σ)
    E[T; detected] = tr(W R² σ)            E[T²] = 2 tr(R² σ)

Probes on a clock of their own give the same four numbers as sums over the probes.

Steps that come at Poisson times of rate 1 end in the same ways as whole steps, and
after the same mean times. But n of them last T with ``E[T²] = n² + n``, so there the
mean length is taken from the square.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..core.attempt import UNDERFLOW, Attempt, Search, Transform, Watch
from ..core.detectable import DetectableSubspace
from ..core.state import State
from ..linalg.arrays import EPS, Array
from ..resolvent.protocol import Solution, Source, as_matrix


@dataclass(frozen=True)
class InGenerator:
    """A detector that is a term of L: the equations above, with R as ``solve``."""

    search: Search
    name: str
    solve: Callable[[Source], Solution]

    def transforms(self, state: State) -> Iterator[Transform]:
        """See :meth:`Watch.transforms`."""
        unwatched, detector = self.search.within_attempt
        at_once, left = detector.at_start(state)
        x: Source = left
        for exits in at_once, 0 * at_once:
            x = found = self.solve(x)
            stays, error = found.populations, found.error + found.blur
            exits = exits + detector.exits(unwatched, stays, partial(as_matrix, found))
            yield Transform(exits, stays, error, found.noise)


def followed_by_solves(
    search: Search, subspace: DetectableSubspace
) -> DetectableSubspace:
    """The detectable subspace; or all states, where even the dark ones are lost."""
    return subspace.whole_space() if search.clock.excess.min() else subspace


@dataclass
class _Tally:
    """An :class:`Attempt` while it is worked out; row k is weighted by ``Tᵏ``."""

    exits: Array
    others: Array
    """The loss, and then the resets to each state."""
    lengths: Array
    """``tr(R σ)`` and ``tr(R² σ)``."""
    stays: Array | None = None
    undetected: float = 0.0
    """The chance that only the clock ends the attempt, or nothing does."""
    error: float = 0.0
    noise: float = 0.0
    imbalance: float = 0.0

    @property
    def ended(self) -> Array:
        """The sum over the ends so far, (2,)."""
        return np.asarray(self.exits.sum(axis=1) + self.others.sum(axis=1))


@dataclass(frozen=True)
class SolvedAttempts:
    """The attempts of a search; with ``order`` 1, only their mean lengths are timed."""

    search: Search
    subspace: DetectableSubspace
    watch: Watch
    order: int

    def __call__(self, state: State) -> Attempt:
        """The attempt from ``state``."""
        followed = followed_by_solves(self.search, self.subspace)
        tally = self._solve(state, followed)
        if tally.stays is None or followed.can_stray(state):
            self._count_strays(tally)
        else:
            self._count_dark(tally, followed.dark_weight(state))
        self._ring_clock(tally)

        endless = 0.0 if self.search.clock.rate else tally.undetected
        square = 2 * tally.lengths[1] - self.search.process.free.tick * tally.lengths[0]
        return Attempt(
            tally.exits,
            tally.others[:, :1],
            tally.others[:, 1:],
            endless,
            max(square, 0.0),
            max(tally.error, tally.imbalance),
            tally.noise,
            tally.imbalance,
            tally.stays,
        )

    def _solve(self, state: State, followed: DetectableSubspace) -> _Tally:
        """The ends that L holds, of the part of the state that is ``followed``."""
        search, clock = self.search, self.search.clock
        resets, targets = search.process.resets, search.detector.targets
        tally = _Tally(
            np.zeros((2, len(targets))), np.zeros((2, 1 + resets.count)), np.zeros(2)
        )
        is_possible, is_uneven = self.subspace.is_possible(state), clock.excess.any()
        if (is_possible or is_uneven) and followed.live[state.support].any():
            transforms = self.watch.transforms(followed.bright_part(state))
            for power, found in enumerate(islice(transforms, self.order)):
                tally.exits[power] = np.maximum(found.exits, 0) * is_possible
                tally.lengths[power] = found.stays.sum()
                if is_uneven:
                    # Rounding on a node that no path reaches must not lead anywhere.
                    stays = np.maximum(found.stays, 0) * self.subspace.reached(state)
                    tally.others[power, 0] = clock.excess_loss @ stays
                    tally.others[power, 1:] = resets.by_state(
                        clock.excess_resets * stays
                    )
                if not power:
                    tally.stays, tally.error = found.stays, found.error
                    tally.noise = found.noise * is_possible
        if is_possible and not tally.exits[0].any():
            tally.exits[0, 0] = (
                UNDERFLOW / 2
            )  # Too small to resolve, but not impossible.
        if is_possible and tally.exits[0].sum() < UNDERFLOW:
            tally.noise = max(tally.noise, UNDERFLOW)
        return tally

    def _count_strays(self, tally: _Tally) -> None:
        """Add the walkers that leave the subspace, which the solves do not cover.

        They wait for the clock, or for ever. So the mean length is not ``tr(R σ)`` but
        ``(1 − P) / s``: the clock ends all the attempts that nothing else has ended.
        """
        rate, (ended, timed) = self.search.clock.rate, tally.ended
        tally.undetected = undetected = max(1 - ended, EPS / 2)
        if rate:
            tally.lengths = np.array([undetected, undetected / rate - timed]) / rate
            if tally.stays is not None:  # The subtraction magnifies the error of P.
                tally.error += (tally.error * ended + tally.noise + EPS) / undetected
        tally.stays = None

    def _count_dark(self, tally: _Tally, dark: float) -> None:
        """Add the weight that starts ``dark``, and check that all ends sum to 1."""
        rate = self.search.clock.rate
        tally.undetected = rate * tally.lengths[0] + dark
        if dark:
            tally.lengths += dark / rate / np.array([1, rate]) if rate else 0
            tally.stays = None
        tally.imbalance = abs(tally.ended[0] + tally.undetected - 1)
        is_timed = self.search.detector.law and not self.search.process.free.tick
        if is_timed and tally.lengths[0]:
            # Each wait leaks a little, and most from the walkers that last longest.
            spread = 2 * tally.lengths[1] / tally.lengths[0] ** 2
            tally.error = max(tally.error, tally.imbalance * spread)
        # Each walker ends somehow. Where little else can happen to it, that tells the
        # chance of detection better than the flux does.
        others = tally.others[0].sum() + tally.undetected
        if (by_balance := (tally.error + EPS) * others) < tally.noise and others < 0.5:
            tally.imbalance = max(tally.imbalance - tally.noise, 0.0)
            tally.exits[0] *= (1 - others) / tally.exits[0].sum()
            tally.noise = by_balance

    def _ring_clock(self, tally: _Tally) -> None:
        """Share the undetected out between the loss and the resets of the clock."""
        clock, length, timed = self.search.clock, tally.lengths[0], tally.ended[1]
        if clock.rate:
            shares = np.array([clock.loss, clock.resets]) / clock.rate
            clocked = [tally.undetected, max(length - timed, 0.0)]
            tally.others[:, :2] += np.outer(clocked, shares)
        elif self.order == 1 or not (tally.undetected or timed):
            tally.exits[1, 0] = length  # Only the sum of the partial means is read.
        elif not tally.undetected:
            # The partial means add up to the mean length, which is known best.
            tally.exits[1] *= length / timed
            tally.others[1] *= length / timed
