"""One attempt under Poisson resets or none, from two powers of the resolvent."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.attempt import RESOLUTION, UNDERFLOW, Attempt, Question
from ..core.region import Region, require_dense
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import limits
from ..linalg.arrays import EPS, Array, pack, unpack
from ..renewal import probes
from ..resolvent.matrices import powers
from ..resolvent.nojump import ways
from ..resolvent.slow import SlowModes
from ..routes import Cost

# The least chance that keeps six digits where rounding is relative to the neighbours.
_LOCAL = 1e-20
# Resets this much slower than the walk leave its nearly dark states to matter.
_RARE = 1e-4
# An attempt may lose this much of its probability to rounding.
_MOST_LOST = 1e-6
_WAYS = {"sparse": "resolvent", "dense": "eigenbasis"}
_NAMES = {way: name for name, way in _WAYS.items()}


class Solves:
    """The attempts of a question; with ``order`` 1, only their mean lengths are timed.

    An attempt ends in a detection, a loss or a reset. What all nodes share of the last
    two is the *clock*, the shift s of the resolvent. The rest is a loss in L.
    """

    def __init__(self, question: Question, order: int, region: Region | None) -> None:
        self._detector, self._order = question.detector, order
        self._process = process = question.process
        loss, rates = question.loss, process.resets.rates
        # Where a reset reads the node, it matters where a dark walker waits for it.
        self._clock = np.array([loss.min(), rates.min() * (process.resets.count == 1)])
        self._excess = loss - self._clock[0], rates - self._clock[1]
        self._shift = float(self._clock.sum())
        self._bare = process.free.plus(loss=self._excess[0] + self._excess[1])
        self._by_node = bool(np.any(self._bare.loss))
        self._generator = question.detector.attach(self._bare)
        clocked = bool(loss.min() or rates.min() or process.resets.law)
        self.region = region or Region.of(self._bare, self._detector, clocked=clocked)
        self._inside = self.region
        if np.min(self._bare.loss):  # Then it matters where even a dark walker is.
            everywhere = np.ones(process.size, dtype=bool)
            self._inside = replace(self.region, live=everywhere, bright=None)
        # General operators may hide a walker for good, in ways that no structure tells.
        self._is_opaque = bool(process.free.operators) and not clocked
        self.route, self.residual = "", 0.0
        self.stay: Array = np.zeros(0)

    def costs(self) -> dict[str, Cost | str]:
        """The routes, by the names that a result gives them."""
        generator, process = self._generator, self._process
        if self._detector.law is not None:
            rare = self._shift < _RARE * generator.frequency
            return probes.costs(
                generator, self._detector, rare=rare, by_node=self._by_node
            )
        states = [process.initial, *process.resets.states]
        table = ways.costs(generator, self._shift, states, powers=self._order)
        for way in "eigenbasis", "schur":
            if process.size > limits.detector_nodes and isinstance(
                cost := table[way], Cost
            ):
                table[way] = Cost(math.inf, cost.bytes)
        return {_NAMES.get(way, way): cost for way, cost in table.items()}

    def take(self, route: str) -> None:
        """Set the route."""
        self.route = route
        self.__dict__.pop("_transforms", None)

    @property
    def is_refined(self) -> bool:
        """Whether the route keeps the digits of tiny chances."""
        if self._detector.law is None:
            return self.route in {"sparse", "dense", "schur"} and not self._is_opaque
        unitary = not self._bare.decay.nnz and self._detector.period > 0
        return unitary and self.route == "dense"

    def floor(self, state: State) -> float:
        """The smallest chance of detection from ``state`` that the route resolves."""
        floor = RESOLUTION
        if self.is_refined:
            floor = UNDERFLOW if self.route == "sparse" else _LOCAL
        elif self.route == "schur":
            floor *= self.region.weight(state.kets())
        return max(floor * math.exp(-self._shift * self._detector.period), UNDERFLOW)

    @cached_property
    def _transforms(self) -> Callable[[State], probes.Transforms]:
        detector, bare = self._detector, self._bare
        if detector.law is not None:
            return probes.Probes(
                self._generator,
                detector,
                self._inside,
                self._shift,
                self.route,
                by_node=self._by_node,
            )
        if self.route in {"dense", "schur"}:
            require_dense(bare.size, "This detector, at these rates,")
        solve = self._on_slow_modes() if self._is_opaque else self._in_region()

        def transforms(state: State) -> probes.Transforms:
            at_once = np.zeros(len(detector.targets))
            if detector.kind == "absorbing":
                at_once = detector.found(state.populations)
                state = State(detector.missed(state.populations))
            for x in solve(state):
                stay = x.diagonal().real if x.ndim == 2 else x
                yield detector.exits(bare, x) + at_once, stay
                at_once = 0 * at_once

        return transforms

    @property
    def _follows_dark(self) -> bool:
        """Whether the stays include those of the dark states."""
        dropped = self.route in {"dense", "schur"} or self._detector.law is not None
        return not dropped or self._inside.bright is None

    def _in_region(self) -> Callable[[State], Iterator[Array]]:
        nojump = ways.make(
            _WAYS.get(self.route, self.route),
            self._generator,
            self._shift,
            powers=self._order,
            with_dark=self._follows_dark,
        )
        self.route = _NAMES.get(nojump.name, nojump.name)
        resolvent, live = (
            powers(nojump, self._detector.flux(self._bare)),
            self._inside.live,
        )
        if self._detector.kind == "absorbing":
            live = self._detector.missed(live)
        return lambda state: (
            found.x for found in resolvent(state, live & self.region.reached(state))
        )

    def _on_slow_modes(self) -> Callable[[State], Iterator[Array]]:
        slow = SlowModes.of(self._generator, 0.0, schur=self.route == "schur")[0]

        def solve(state: State) -> Iterator[Array]:
            x = pack(state.dense())
            x = x - slow.average(x)
            while True:
                # Rounding leaves some of what lasts, which a solve would chase.
                yield unpack(x := slow.solve(x - slow.average(x)))

        return solve

    def attempt(self, state: State) -> Attempt:
        """The attempt from ``state``."""
        resets, shift, count = (
            self._process.resets,
            self._shift,
            len(self._detector.targets),
        )
        ends, stays = np.zeros((2, count + 1 + resets.count)), np.zeros(2)
        possible = self.region.is_possible(state)
        if solved := possible or self._by_node:
            for row, (exits, stay) in zip(
                range(self._order), self._transforms(state), strict=False
            ):
                ends[row, :count], stays[row] = (
                    np.maximum(exits, 0) * possible,
                    stay.sum(),
                )
                self.stay = self.stay if row else stay
                if self._by_node:
                    stay = np.maximum(stay, 0) * self.region.reached(state)
                    onward = np.bincount(resets.labels, self._excess[1] * stay)
                    ends[row, count:] = np.r_[self._excess[0] @ stay, onward]
        if self._is_opaque:
            ends *= ends[0] > RESOLUTION**1.5
        elif possible and not ends[0, :count].any():
            ends[0, 0] = UNDERFLOW / 2  # Too small to resolve, but not impossible.
        ended, timed = ends.sum(axis=1)
        if self._is_opaque:
            waiting = (1 - ended) * (1 - ended > RESOLUTION)
        elif not solved or self._inside.can_stray(state):
            # The stays miss what waits in a trap, for the clock or for ever.
            waiting = max(1 - ended, EPS / 2)
            stays = (
                np.array([waiting, waiting / shift - timed]) / shift if shift else stays
            )
        else:
            dark = self._inside.dark_weight(state)
            if self._follows_dark:
                dark = state.populations[~self._inside.live].sum()
            waiting = shift * stays[0] + dark
            stays += dark / shift / np.array([1, shift]) if shift else 0
            self.check_balance(abs(ended + waiting - 1))
        if shift:
            clocked = [waiting, max(stays[0] - timed, 0.0)]
            ends[:, count : count + 2] += np.outer(clocked, self._clock / shift)
        elif self._order == 1:
            ends[1, 0] = stays[0]
        exits, lost, reset = np.split(ends, [count, count + 1], axis=1)
        return Attempt(
            exits,
            lost,
            reset,
            0.0 if shift else waiting,
            2 * stays[1],
            self.residual,
            0.0,
        )

    def check_balance(self, error: float) -> None:
        """Note by how much the ends of an attempt miss the probability 1."""
        self.residual = max(self.residual, error)
        if not error <= _MOST_LOST:
            raise ConvergenceError(
                f"the detection problem lost {error:.0e} of its probability to "
                "rounding: some states decay too slowly. A larger reset_rate or "
                "epsilon helps."
            )
