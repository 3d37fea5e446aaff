"""A search in time, under a channel with a fixed period: one attempt after another.

The attempt that starts at ``n (τ + dead time)`` does so from ``Mⁿ ρ(0)``, and until its
end it is a search without resets.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.attempt import Search
from ..core.dead_time import DeadTime
from ..core.measures import Atoms
from ..core.state import as_states
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, pack
from ..tolerances import EXHAUSTED
from . import clock
from .rounds import rounds_of
from .timeline import Timeline

# More attempts than this would take many minutes.
_MOST_ATTEMPTS = 10**5
# A time this close to the end of an attempt, relative to its length, is that end.
_AT_THE_END = 1e-12


class Periods:
    """The answers of a :class:`Timeline`, at the sorted ``times``."""

    def __init__(self, search: Search, times: Array) -> None:
        law = search.process.resets.law
        assert law is not None
        assert law.period
        self._search, self._period, self._rounds = search, law.period, rounds_of(search)
        cycle = law.period + search.dead_time.fixed
        counts, ages = clock.periods(np.r_[0.0, times], cycle)
        self._counts, self._ages = counts[1:], ages[1:]

    def _attempts(self, counts: Array) -> Iterator[tuple[Array, Array, float]]:
        """The attempts that the output times fall in, whose numbers are ``counts``.

        For each: the indices of its times, its packed initial state, and the chance
        of no detection before it. A negative count belongs to no attempt.
        """
        x, done, lost = pack(self._search.process.initial.dense()), 0, 0.0
        for count in np.unique(counts[counts >= 0]).tolist():
            while done < count and x.trace() > EXHAUSTED:
                if done == _MOST_ATTEMPTS:
                    raise ConvergenceError(
                        f"tlist spans more than {_MOST_ATTEMPTS} resets by a channel, "
                        "too many to follow. Use a shorter tlist, or the mean values."
                    )
                if self._search.loss.any():
                    lost += float(self._rounds.run(x).lost[0])
                x, done = self._rounds.onward(x), done + 1
            where = np.flatnonzero(counts == count)
            yield where, x, float(x.trace()) + lost

    def _within(
        self, x: Array, ages: Array, *, populations: bool = False
    ) -> Iterator[tuple[float, Timeline]]:
        """The weight and the timeline of the attempt from x, unless nothing is left."""
        if x.trace() > EXHAUSTED:
            weight, state = as_states(x)[0]
            process = self._search.process.unreset(state)
            search = replace(self._search, process=process, dead_time=DeadTime())
            ages = np.minimum(ages, self._period)
            yield weight, Timeline(search, ages, populations=populations)

    def survival(self) -> Array:
        """The probability of no detection up to and including each time."""
        total = np.empty(len(self._ages))
        for where, x, missed in self._attempts(self._counts):
            total[where] = missed
            for weight, attempt in self._within(x, self._ages[where]):
                total[where] -= weight * (1 - attempt.survival())
        return np.clip(total, 0, 1)

    def density(self) -> Array:
        """The rate of detection; for probes at discrete times, the chance at each."""
        counts, ages, total = self._counts, self._ages, np.zeros(len(self._ages))
        end, probes = self._period, self._search.detector.law
        if probes is not None and isinstance(probes.measure, Atoms):
            # A probe at the time of a reset is the last of the attempt that ends there.
            slack = _AT_THE_END * end + 64 * EPS * counts * end
            is_last = (
                (ages <= slack) & (counts > 0) & (not self._search.dead_time.fixed)
            )
            counts, ages = counts - is_last, np.where(is_last, end, ages)
            counts = np.where(ages <= end + slack, counts, -1)
        else:
            counts = np.where(ages < end, counts, -1)
        for where, x, _ in self._attempts(counts):
            for weight, attempt in self._within(x, ages[where]):
                total[where] = weight * attempt.density()
        return total

    def occupation(self) -> Array:
        """The populations (T, N) of the walkers that are neither detected nor lost.

        During a dead time, a walker waits in the state that the reset has left.
        """
        total = np.zeros((len(self._ages), self._search.process.size))
        for where, x, _ in self._attempts(self._counts):
            ages = self._ages[where]
            for weight, attempt in self._within(x, ages, populations=True):
                total[where] = weight * attempt.occupation()
            if self._search.dead_time.fixed:
                is_dead = ages >= self._period * (1 - _AT_THE_END)
                total[where[is_dead]] = self._rounds.onward(x).diagonal()
        return np.clip(total, 0, 1)
