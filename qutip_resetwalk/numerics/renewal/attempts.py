"""The walk as a series of attempts, each of which runs from one reset to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.measures import Atoms, Measure, Smooth, just_after, product, stacked
from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import Array, Sparse
from ..linalg.piecewise import Piecewise
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.lanczos import Lanczos
from ..propagate.propagator import Propagator
from ..propagate.segment import Segment
from ..routes import Cost
from ..tolerances import FORGETTING
from .average import WaitAverage, longest_wait
from .equation import restarts
from .expansion import WithFeeds, expanded

# The seconds that following one state must take, for another method to be tried.
_WORTH_A_TRIAL = 0.05


@dataclass(frozen=True, eq=False)
class Attempts:
    """The dynamics between two resets, and the C states that a reset may prepare.

    A law ends an attempt whatever the walker does; Poisson resets act as a loss.
    """

    process: Process

    @cached_property
    def generator(self) -> Generator:
        """The generator within an attempt."""
        resets, size = self.process.resets, self.process.size
        generator = self.process.free.plus(loss=resets.rates)
        if not resets.kraus or generator.operators:
            return generator
        # A channel reads coherences. With a jump operator, be it 0, all are followed.
        return replace(generator, operators=(sp.csr_array((size, size)),))

    @cached_property
    def _expansion(self) -> tuple[list[State], Array]:
        return expanded(self.process.resets.kraus)

    @cached_property
    def states(self) -> list[State]:
        """The states that a reset may prepare."""
        resets = self.process.resets
        if resets.kraus:
            return self._expansion[0]
        job = f"Following {resets.count} reset states"
        need = 8.0 * resets.count * (self.process.size + 8 * resets.count)
        require_memory(
            need, job, "Use sample, sample_stationary or sample_first_passage"
        )
        states = map(resets.state, range(resets.count if resets else 0))
        # One that is the start is followed only once.
        start = self.process.initial
        return [start if state.is_same(start) else state for state in states]

    @property
    def feeds(self) -> Sparse:
        """``[c, n]``: the chance, or without a law the rate, that node n leads to c.

        Those of a channel are 0 here, and :meth:`reading` fills them in.
        """
        resets, size = self.process.resets, self.process.size
        if resets.kraus:
            return sp.csr_array((len(self.states), size))
        weights = resets.rates.copy() if resets.law is None else np.ones(size)
        places = resets.labels, np.arange(size)
        return sp.csr_array((weights, places), (resets.count, size))

    def reading(self, entries: Entries, first: int = 0) -> Entries:
        """The ``entries``, made able to read the feeds of a channel.

        Their sums must hold :attr:`feeds`, from the row ``first`` on.
        """
        resets = self.process.resets
        if not resets.kraus:
            return entries
        feeds = self._expansion[1] * (1.0 if resets.law else resets.rates[0])
        return WithFeeds(entries.sums, entries.operators, False, first, feeds=feeds)

    @property
    def horizon(self) -> float:
        """The age by which every attempt has ended, to rounding."""
        law, slowest = self.process.resets.law, self.process.resets.rates.min()
        if law is not None:
            return law.horizon
        if not slowest:
            return np.inf
        if self.generator.tick:  # No reset for n steps has the chance (1 − q)ⁿ.
            return 1 + (FORGETTING / -math.log1p(-slowest) if slowest < 1 else 1.0)
        return FORGETTING / float(slowest)

    def span(self, until: float) -> float:
        """The greatest age that an attempt can have reached at the time ``until``."""
        late = float(until) * (1 + 1e-12)  # Clear of any rounding of the last time.
        longest = min(late or 1e-9 / self.generator.scale, self.horizon)
        # In steps, the state at the last age needs a stair of its own.
        return float(np.floor(longest)) + 0.5 if self.generator.tick else longest

    def averages(
        self, entries: Entries, states: list[State], method: str
    ) -> Iterator[WaitAverage]:
        """For each of ``states``, the averages of the entries over a whole attempt.

        No estimate knows how few levels a ket holds. So where the method that all
        states share is slow, each first tries Lanczos's, for less than that time.
        """
        law, span = self.process.resets.law, self.horizon
        # Between several states, even the rarest transition may decide the weights.
        if law is not None and (len(states) == 1 or self.generator.drive is not None):
            span = longest_wait(law, self.generator)
        job = Propagator(
            self.generator,
            entries,
            states,
            span,
            may_cancel=len(states) == 1,
            wait=law,
            advice=advice.STATIONARY,
        )
        obstacle, is_asked = Lanczos.obstacle(job), method == Lanczos.name
        if is_asked and obstacle:
            raise ValueError(
                f"method must not be 'lanczos' for this walk: that {obstacle}. Use "
                "method='auto'."
            )
        shared = None if is_asked else WaitAverage(propagator(job, method), law)
        seconds = math.inf if is_asked else 0.0
        if shared and method == "auto" and not obstacle:
            price = shared.propagator.cost(None)
            assert isinstance(price, Cost)
            seconds = price.seconds / len(states)

        def average_from(state: State) -> WaitAverage:
            own_job = replace(job, states=[state])
            if seconds > _WORTH_A_TRIAL and (own := Lanczos.within(own_job, seconds)):
                return WaitAverage(own, law)
            if shared is None:
                raise ConvergenceError(
                    "the waits are too long for method='lanczos': its basis would not "
                    "fit in memory, or gather too much rounding. Use method='auto'."
                )
            return shared

        return map(average_from, states)

    def running(self, curve: Piecewise) -> Piecewise:
        """A curve times the chance that the law has not yet ended the attempt."""
        if (law := self.process.resets.law) is None:
            return curve
        cuts = np.union1d(curve.edges, np.clip(law.edges, *curve.edges[[0, -1]]))
        if isinstance(law.measure, Atoms) and len(cuts) == len(curve.edges):
            # Then the chance is constant on each panel of the curve.
            chances = law.survival((cuts[:-1] + cuts[1:]) / 2)
            along = chances.reshape(-1, *[1] * (curve.coefficients.ndim - 2))
            return Piecewise(cuts, curve.coefficients * along)
        return product(law.survival, curve, cuts)

    def endings(self, feeds: Piecewise, kinks: Array, until: float) -> Measure:
        """The distribution of the age at which an attempt is reset, for each new state.

        ``feeds`` is the curve of :attr:`feeds` over the ages up to ``until``, and
        ``kinks`` are the ages at which it is not smooth. Each mass has the shape (C,).
        """
        law = self.process.resets.law
        if law is None and self.generator.tick:
            ages = feeds.edges[:-1]  # The reset takes the place of the next step.
            return Atoms(ages + 1, feeds.coefficients[0])
        if law is None:
            scale = min(1 / self.generator.scale, feeds.edges[-1])
            return Smooth(feeds.integral, scale, np.union1d(0.0, kinks))
        waits = law.measure.until(until)
        return waits.weighted(lambda t: feeds(just_after(t)), feeds.edges, kinks)

    def restarts(
        self, endings: list[Measure], dead_time: float, times: Array
    ) -> Measure:
        """U, the count of the later attempts that start in each state, in time.

        ``endings`` are those of the first attempt, and then of one from each state.
        """
        first, until = endings[0], self.span(times[-1])
        if isinstance(first, Smooth):
            count = len(endings) - 1
            job = f"Following the resets among {count} states"
            need = 8.0 * count**2 * (30 * len(first.edges) + 600)
            require_memory(need, job, "Use a fixed period, or sample the walk")
        kernel = stacked(endings[1:], until)
        first, kernel = first.delayed(dead_time), kernel.delayed(dead_time)
        return restarts(first, kernel, times, whole=bool(self.generator.tick))


def as_curve(segments: Iterator[Segment]) -> Piecewise:
    """The entries of a stream of segments."""
    return Piecewise.joined(
        [segment.curve() for segment in segments if segment.stop > segment.start]
    )


def require_rows(times: Array, entries: Entries) -> None:
    """Refuse a sum over attempts whose table (T, entries) would not fit in memory."""
    require_memory(
        16.0 * len(times) * len(entries),
        "Holding these states at all times at once",
        "Use a shorter tlist",
    )
