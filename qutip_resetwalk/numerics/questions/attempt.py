"""One attempt at detection under Poisson resets, or none, from two linear solves.

An attempt ends in a detection, a loss or a reset. What all nodes share of the last two
is the *clock*, of rate s; the rest is a loss in L. With ``R = (s − L)⁻¹`` and W the
rate of detection, an attempt from σ has

    chance of detection = tr(W R σ)        mean length = tr(R σ)
    E[T; detected] = tr(W R² σ)            E[T²] = 2 tr(R² σ)

Probes on a clock of their own give the same four numbers as sums over the probes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from ..core.attempt import UNDERFLOW, Attempt, Search, Transform, Watch
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.generator import Generator
from ..core.state import State
from ..linalg.arrays import EPS, Array
from ..renewal.select import timed_probes
from ..resolvent.protocol import Problem, Resolvent, Source, as_matrix
from ..resolvent.select import resolvents


@dataclass(frozen=True)
class _Continuous:
    """A detector that is a term of L: the equations above, as they stand."""

    resolvent: Resolvent
    detector: Detector
    unwatched: Generator

    @property
    def name(self) -> str:
        return self.resolvent.name

    def transforms(self, state: State) -> Iterator[Transform]:
        at_once, left = self.detector.at_start(state)
        x: Source = left
        for exits in at_once, 0 * at_once:
            x = found = self.resolvent.solve(x)
            exits = exits + self.detector.exits(
                self.unwatched, found.populations, partial(as_matrix, found)
            )
            yield Transform(
                exits, found.populations, found.error + found.blur, found.noise
            )


class PoissonAttempts:
    """The attempts of a search; with ``order`` 1, only their mean lengths are timed."""

    def __init__(
        self, search: Search, order: int, subspace: DetectableSubspace | None
    ) -> None:
        self._search, self._order = search, order
        process, loss, resets = search.process, search.loss, search.process.resets
        # Where a reset reads the node, it matters where a dark walker waits for it.
        self._clock = np.array([loss.min(), resets.rates.min() * (resets.count == 1)])
        self._shift = float(self._clock.sum())
        self._excess = loss - self._clock[0], resets.rates - self._clock[1]
        self._unwatched = process.free.plus(loss=self._excess[0] + self._excess[1])
        self._by_node = bool(np.any(self._unwatched.loss))

        clocked = bool(loss.min() or resets.rates.min() or resets.law)
        self.subspace = subspace or DetectableSubspace.of(
            self._unwatched, search.detector, clocked=clocked, starts=search.starts
        )
        # The subspace that the solves follow.
        self._followed = self.subspace
        if np.min(self._unwatched.loss):
            self._followed = self.subspace.whole_space()

    def watches(self, method: str) -> Iterator[Callable[[], Watch]]:
        """What builds the detector with the best method, and then with surer ones."""
        detector, process = self._search.detector, self._search.process
        problem = Problem(
            detector.attach(self._unwatched),
            self._shift,
            [process.initial, *process.resets.states],
            self._order,
            self._followed.without(detector.emptied),
        )
        if detector.law is not None:
            yield from timed_probes(problem, detector, method, by_node=self._by_node)
            return
        problem = replace(problem, watched=detector.flux(self._unwatched))

        def continuous(make: Callable[[], Resolvent]) -> Watch:
            return _Continuous(make(), detector, self._unwatched)

        yield from (partial(continuous, make) for make in resolvents(problem, method))

    def attempt(self, watch: Watch, state: State) -> tuple[Attempt, Array, float]:
        """The attempt from ``state``, its stays (N,), and how far its ends miss 1."""
        shift, count = self._shift, len(self._search.detector.targets)
        # The columns of ``ends`` are the targets, the loss and the reset states.
        ends = np.zeros((2, count + 1 + self._search.process.resets.count))
        lengths, stays = np.zeros(2), np.zeros(len(state.populations))
        error = noise = imbalance = 0.0
        possible, inside = (
            self.subspace.is_possible(state),
            self._followed.bright_part(state),
        )
        solved = (possible or self._by_node) and self._followed.live[
            state.support
        ].any()
        for row, found in enumerate(
            islice(watch.transforms(inside), self._order if solved else 0)
        ):
            ends[row, :count] = np.maximum(found.exits, 0) * possible
            ends[row, count:] = self._uneven_ends(found.stays, state)
            lengths[row] = found.stays.sum()
            if not row:
                stays, error, noise = found.stays, found.error, found.noise * possible
        if possible and not ends[0, :count].any():
            ends[0, 0] = UNDERFLOW / 2  # Too small to resolve, but not impossible.
        if possible and ends[0, :count].sum() < UNDERFLOW:
            noise = max(noise, UNDERFLOW)
        ended, timed = ends.sum(axis=1)

        if not solved or self._followed.can_stray(state):
            # X covers only the subspace, and the walkers that leave it wait for the
            # clock, or for ever. So the mean length is not tr X but (1 − P) / s: the
            # clock ends all the attempts that nothing else has ended.
            undetected = max(1 - ended, EPS / 2)
            if shift:
                lengths = np.array([undetected, undetected / shift - timed]) / shift
                error += (error * ended + noise + EPS) / undetected if solved else 0.0
        else:
            dark = self._followed.dark_weight(state)
            undetected = shift * lengths[0] + dark
            lengths += dark / shift / np.array([1, shift]) if shift else 0
            others = ends[0, count:].sum() + undetected
            # Each walker ends somehow. Where little else can happen to it, that tells
            # the chance of detection better than the flux does.
            if (by_balance := (error + EPS) * others) < noise and others < 0.5:
                imbalance = max(abs(ended + undetected - 1) - noise, 0.0)
                ends[0, :count] *= (1 - others) / ends[0, :count].sum()
                noise = by_balance
            else:
                imbalance = abs(ended + undetected - 1)

        if shift:
            clocked = [undetected, max(lengths[0] - timed, 0.0)]
            ends[:, count : count + 2] += np.outer(clocked, self._clock / shift)
        else:
            # The partial means add up to the mean length, which is known best.
            is_whole = not undetected and timed > 0
            ends[1] *= lengths[0] / timed if is_whole else 1.0
            if self._order == 1 or not (undetected or timed):
                ends[1, 0] = lengths[0]
        exits, lost, resets = np.split(ends, [count, count + 1], axis=1)
        endless, square = 0.0 if shift else undetected, 2 * lengths[1]
        error = max(error, imbalance)
        return (
            Attempt(exits, lost, resets, endless, square, error, noise),
            stays,
            imbalance,
        )

    def _uneven_ends(self, stays: Array, state: State) -> Array | float:
        """The loss and the resets to each state that the clock does not hold."""
        if not self._by_node:
            return 0.0
        stays = np.maximum(stays, 0) * self.subspace.reached(state)
        labels = self._search.process.resets.labels
        return np.r_[
            self._excess[0] @ stays, np.bincount(labels, self._excess[1] * stays)
        ]
