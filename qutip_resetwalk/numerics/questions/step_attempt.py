"""One attempt in discrete time, under a reset probability or none.

A walker that takes its steps at Poisson times of rate 1 makes a search in continuous
time. Its attempts end in the same ways, after the same mean times. An attempt of n
steps lasts T with ``E[T²] = n (n + 1)``, so only the square has to be corrected.
"""

from dataclasses import replace

import numpy as np

from ..core.attempt import Attempt, Search
from ..core.discrete import DiscreteSearch
from ..core.process import Process
from ..core.state import State
from ..linalg.arrays import Array
from ..renewal.step_probes import Method
from .attempt import PoissonAttempts


class StepAttempts:
    """The attempts by one method, with their ``stays`` and ``imbalances``."""

    def __init__(self, search: DiscreteSearch, method: Method, order: int) -> None:
        self._search, self._watch = search, method.watch
        process, subspace = search.process, method.subspace
        timed = Process(subspace.generator, process.resets, process.initial)
        timed = replace(timed, free=replace(timed.free, loss=0.0))
        self._timed = PoissonAttempts(
            Search(timed, search.detector, search.loss, 0.0), order, subspace
        )
        self.stays: list[Array] = []
        self.imbalances: list[float] = [0.0]

    def probed_first(self, state: State) -> Attempt:
        """An attempt that a reset begins: that took a step, whose probe is to come."""
        found, stays, imbalance = self._timed.attempt(self._watch, state)
        self.stays.append(stays)
        self.imbalances.append(imbalance)
        length = sum(ends[1].sum() for ends in (found.exits, found.resets))
        return replace(found, square=max(found.square - length, 0.0))

    def stepping_first(self, state: State) -> Attempt | None:
        """The first attempt: one step, and then an attempt that begins with a probe.

        None if a probe at the start would find nothing, and so make no difference.
        """
        if not self._search.probed(state)[0].any():
            return None
        process, targets = self._search.process, self._search.detector.targets
        resets = np.tile(
            process.by_reset_state(process.resets.rates * state.populations), (2, 1)
        )
        stepped, lost = process.stepped(state), np.zeros((2, 1))
        if not (weight := float(stepped.populations.sum())):
            return Attempt(
                np.zeros((2, len(targets))), lost, resets, 0.0, 1.0, 0.0, 0.0
            )
        rest = self.probed_first(stepped.scaled(1 / weight))
        self.stays[-1] = state.populations + weight * self.stays[-1]
        exits, later = (
            weight * ends.cumsum(axis=0) for ends in (rest.exits, rest.resets)
        )
        length = rest.exits[1].sum() + rest.resets[1].sum()
        square = 1 + weight * (2 * length + rest.square)
        endless = weight * rest.endless
        return Attempt(
            exits, lost, resets + later, endless, square, rest.error, rest.noise
        )
