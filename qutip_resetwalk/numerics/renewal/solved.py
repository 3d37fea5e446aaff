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

from ..core.attempt import Attempt, AttemptSolver, LaplaceMoment, Search
from ..core.detectable import DetectableSubspace
from ..core.state import State
from ..linalg.arrays import EPS, Array
from ..resolvent.protocol import Solution, Source, as_matrix
from ..tolerances import UNDERFLOW


@dataclass(frozen=True)
class InGenerator:
    """A detector that is a term of L: the equations above, with R as ``solve``."""

    search: Search
    name: str
    solve: Callable[[Source], Solution]

    def transforms(self, state: State) -> Iterator[LaplaceMoment]:
        """See :meth:`AttemptSolver.transforms`."""
        unwatched, detector = self.search.within_attempt
        at_once, left = detector.at_start(state)
        x: Source = left
        for exits in at_once, 0 * at_once:
            x = found = self.solve(x)
            stays, error = found.populations, found.error + found.blur
            exits = exits + detector.exits(unwatched, stays, partial(as_matrix, found))
            yield LaplaceMoment(exits, stays, error, found.noise)


def followed_by_solves(
    search: Search, subspace: DetectableSubspace
) -> DetectableSubspace:
    """The detectable subspace; or all states, where even the dark ones are lost."""
    return subspace.whole_space() if search.clock.excess.min() else subspace


@dataclass
class _Ledger:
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
    watch: AttemptSolver
    order: int

    def __call__(self, state: State) -> Attempt:
        """The attempt from ``state``."""
        followed = followed_by_solves(self.search, self.subspace)
        ledger = self._solve(state, followed)
        if ledger.stays is None or followed.can_stray(state):
            self._count_strays(ledger)
        else:
            self._count_dark(ledger, followed.dark_weight(state))
        self._ring_clock(ledger)

        endless = 0.0 if self.search.clock.rate else ledger.undetected
        # n steps at Poisson times have E[T²] = n² + n, where whole steps have n².
        tick, (length, half_square) = self.search.process.free.tick, ledger.lengths
        square = 2 * half_square - tick * length
        return Attempt(
            ledger.exits,
            ledger.others[:, :1],
            ledger.others[:, 1:],
            endless,
            max(square, 0.0),
            max(ledger.error, ledger.imbalance),
            ledger.noise,
            ledger.imbalance,
            ledger.stays,
        )

    def _solve(self, state: State, followed: DetectableSubspace) -> _Ledger:
        """The ends that L holds, of the part of the state that is ``followed``."""
        search, clock = self.search, self.search.clock
        resets, targets = search.process.resets, search.detector.targets
        ledger = _Ledger(
            np.zeros((2, len(targets))), np.zeros((2, 1 + resets.count)), np.zeros(2)
        )
        is_possible, is_uneven = self.subspace.is_possible(state), clock.excess.any()
        if (is_possible or is_uneven) and followed.live[state.support].any():
            transforms = self.watch.transforms(followed.bright_part(state))
            for power, found in enumerate(islice(transforms, self.order)):
                ledger.exits[power] = np.maximum(found.exits, 0) * is_possible
                ledger.lengths[power] = found.stays.sum()
                if is_uneven:
                    # Rounding on a node that no path reaches must not lead anywhere.
                    stays = np.maximum(found.stays, 0) * self.subspace.reached(state)
                    ledger.others[power, 0] = clock.excess_loss @ stays
                    ledger.others[power, 1:] = resets.by_state(
                        clock.excess_resets * stays
                    )
                if not power:
                    ledger.stays, ledger.error = found.stays, found.error
                    ledger.noise = found.noise * is_possible
        if is_possible and not ledger.exits[0].any():
            ledger.exits[0, 0] = (
                UNDERFLOW / 2
            )  # Too small to resolve, but not impossible.
        if is_possible and ledger.exits[0].sum() < UNDERFLOW:
            ledger.noise = max(ledger.noise, UNDERFLOW)
        return ledger

    def _count_strays(self, ledger: _Ledger) -> None:
        """Add the walkers that leave the subspace, which the solves do not cover.

        They wait for the clock, or for ever. So the mean length is not ``tr(R σ)`` but
        ``(1 − P) / s``: the clock ends all the attempts that nothing else has ended.
        """
        rate, (ended, timed) = self.search.clock.rate, ledger.ended
        ledger.undetected = undetected = max(1 - ended, EPS / 2)
        if rate:
            ledger.lengths = np.array([undetected, undetected / rate - timed]) / rate
            if ledger.stays is not None:  # The subtraction magnifies the error of P.
                ledger.error += (ledger.error * ended + ledger.noise + EPS) / undetected
        ledger.stays = None

    def _count_dark(self, ledger: _Ledger, dark: float) -> None:
        """Add the weight that starts ``dark``, and check that all ends sum to 1."""
        rate = self.search.clock.rate
        ledger.undetected = rate * ledger.lengths[0] + dark
        if dark:
            ledger.lengths += dark / rate / np.array([1, rate]) if rate else 0
            ledger.stays = None
        ledger.imbalance = abs(ledger.ended[0] + ledger.undetected - 1)
        is_timed = self.search.detector.law and not self.search.process.free.tick
        if is_timed and ledger.lengths[0] and np.isfinite(ledger.lengths[1]):
            # Each wait leaks a little, and most from the walkers that last longest.
            spread = 2 * ledger.lengths[1] / ledger.lengths[0] ** 2
            ledger.error = max(ledger.error, ledger.imbalance * spread)
        # Each walker ends somehow. Where little else can happen to it, that tells the
        # chance of detection better than the flux does.
        others = ledger.others[0].sum() + ledger.undetected
        if (
            by_balance := (ledger.error + EPS) * others
        ) < ledger.noise and others < 0.5:
            ledger.imbalance = max(ledger.imbalance - ledger.noise, 0.0)
            ledger.exits[0] *= (1 - others) / ledger.exits[0].sum()
            ledger.noise = by_balance

    def _ring_clock(self, ledger: _Ledger) -> None:
        """Share the undetected out between the loss and the resets of the clock."""
        clock, length, timed = self.search.clock, ledger.lengths[0], ledger.ended[1]
        if clock.rate:
            shares = np.array([clock.loss, clock.resets]) / clock.rate
            clocked = [ledger.undetected, max(length - timed, 0.0)]
            ledger.others[:, :2] += np.outer(clocked, shares)
        elif self.order == 1 or not (ledger.undetected or timed):
            ledger.exits[1, 0] = length  # Only the sum of the partial means is read.
        elif not ledger.undetected:
            # The partial means add up to the mean length, which is known best.
            ledger.exits[1] *= length / timed
            ledger.others[1] *= length / timed
