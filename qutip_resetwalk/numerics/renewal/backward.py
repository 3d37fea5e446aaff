"""One round of a search from every start at once, by running it backwards.

Let a walker earn f in each unit of time, g when the wait ends, and w when a probe
finds it. With Ψ the chance that the wait goes on, what is still to be earned obeys

    −dY/dt = L† Y + Ψ f − Ψ′ g              Y → Ψ w + Q Y Q    at a probe

from Y = 0 at the horizon of the law, and ``tr(Y(0) σ)`` is the mean from σ. So f = 1
gives the length of the round, w = Π the chance of detection, and g that of a reset.

A flow is taken as jumps of ``P = 1 + L†/Λ`` at the Poisson times of a rate Λ. It then
differs from a walk in steps only by the weights of the powers of P, and for a
classical walk no term is negative.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.special

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.fates import subspace_of
from ..core.heisenberg import Heisenberg, MatrixObservables, NodeObservables
from ..core.laws import Law
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import fits
from ..linalg.arrays import EPS, Array, pack, unpack
from ..linalg.cycles import Cycle
from ..propagate.powers import doubled
from ..tolerances import CLASSICAL_NOISE, SAME_INSTANT, UNDERFLOW, WAIT_TAIL
from .average import longest_wait, quadrature
from .methods import RENEWAL

# Within one stretch: the most jumps of P on average, and the most radians. The terms
# of the series grow to e^radians before they cancel.
_JUMPS, _RADIANS = 50, 5
# With more jumps than this in a wait, single searches are quicker: they end early.
_MOST_JUMPS = 3e4
# The targets of a classical walk that are taken together hold this many numbers.
_BLOCK = 2**21

Term = Array | float
"""An observable, or 0."""


@dataclass(frozen=True)
class Earned:
    """An observable Y. Each mean has a relative ``error``, and ``noise`` beside it."""

    y: Array
    error: float
    noise: float


@dataclass(frozen=True)
class _Stretch:
    """The weights of the powers of P over a stretch, and Ψ at a probe that ends it."""

    carried: Array
    ends: Array
    stays: Array
    probed: float | None

    @cached_property
    def weights(self) -> list[list[float]]:
        """The three side by side, from the highest power down."""
        return list(np.array([self.carried, self.ends, self.stays]).T[::-1].tolist())


class BackwardWait:
    """The equations above, for a wait of ``law`` with a probe after each ``period``."""

    def __init__(
        self, space: Heisenberg, search: Search, law: Law, period: float
    ) -> None:
        self._space, self._law, self._period = space, law, period
        self._tick = search.process.free.tick
        self._rate = self._tick or space.rate + space.frequency or 1 / law.horizon
        span = law.horizon if self._tick else longest_wait(law, search.process.free)
        self._span = span * (1 + 1e-12)
        if self._span * max(self._rate, 1 / (period or math.inf)) > _MOST_JUMPS:
            raise ConvergenceError("the wait is too long to be run backwards")

    @cached_property
    def _stretches(self) -> list[_Stretch]:
        frequency, period = self._space.frequency, self._period or math.inf
        longest = min(
            _JUMPS / self._rate, _RADIANS / frequency if frequency else math.inf
        )
        if self._tick:
            return self._steps()
        probes = np.arange(1, self._span // period + 1) * period
        found, start = [], 0.0
        for stop in [*probes, self._span]:
            edges = np.linspace(start, stop, 2 + int((stop - start) / longest))
            for low, high in pairwise(edges):
                is_probed = high == stop and stop < self._span
                found.append(self._stretch(low, high, is_probed))
            start = stop
        return found

    def _steps(self) -> list[_Stretch]:
        """A step is one power of P, and the wait can only end before it."""
        ages = np.arange(math.floor(self._span) + 1.0)
        running, (waits, chances) = (
            self._law.survival(ages),
            self._law.measure.quadrature(ages, 0, self._span),
        )
        ending = np.bincount(np.rint(waits).astype(int), chances, len(ages))
        now, later = np.eye(2)
        return [
            _Stretch(later, end * now, stay * now, stay if self._period else None)
            for end, stay in zip(ending, running, strict=True)
        ]

    def _stretch(self, low: float, high: float, is_probed: bool) -> _Stretch:
        law, jumps = self._law, self._rate * (high - low)
        grown = jumps + self._space.frequency * (high - low)
        counts = np.arange(math.ceil(grown + 9 * math.sqrt(grown) + 12))

        def poisson(times: Array) -> Array:
            means = self._rate * np.maximum(times - low, 0)[:, None]
            logs = scipy.special.xlogy(counts, means) - scipy.special.gammaln(
                counts + 1
            )
            return np.exp(logs - means)

        cuts = np.linspace(low, high, 2 + int(jumps / 2))
        # A reset at the time of a probe belongs to the stretch after it.
        early = 1 - SAME_INSTANT
        times, ends = quadrature(law, cuts, low * early, high * early)[0]
        ages, stays = quadrature(law, cuts, low, high)[1]
        probed = float(law.reaches(np.array(high))) if is_probed else None
        carried = poisson(np.array([high]))[0]
        return _Stretch(
            carried, ends[0] @ poisson(times), stays[0] @ poisson(ages), probed
        )

    @cached_property
    def error(self) -> float:
        """The relative error of the terms of Y, which each product rounds."""
        products = sum(len(stretch.carried) for stretch in self._stretches)
        if self._tick:
            return 4 * EPS * products * (2 + math.log2(len(self._space.target)))
        cancelling = math.exp(_RADIANS) if self._space.frequency else 0.0
        stretches = len(self._stretches)
        return EPS * (16 * products + cancelling * stretches) + 2 * self._law.error

    @cached_property
    def noise(self) -> float:
        """The absolute error of a chance."""
        if not isinstance(self._space, NodeObservables):
            return self.error + WAIT_TAIL
        if self._tick:
            # No term is negative, so only an underflow could turn a chance into 0.
            rarest = self._space.rarest**self._span * self._law.survival(
                self._law.edges[-2]
            )
            return 0.0 if rarest > UNDERFLOW else CLASSICAL_NOISE
        law = self._law
        return WAIT_TAIL + float(law.survival_error(law.edges).max())

    def __call__(self, stay: Term, end: Term, found: Term) -> Array:
        """Y(0), where f is ``stay``, g is ``end`` and w is ``found``."""
        space = self._space
        y = np.zeros(space.target.shape)
        for stretch in reversed(self._stretches):
            if stretch.probed is not None:
                y = stretch.probed * found + space.missed(y)
            # Horner's rule, from the highest power of P down.
            terms, y = (y, end, stay), np.zeros(y.shape)
            for count, shares in enumerate(stretch.weights):
                y = self._power(y) if count else y
                for share, term in zip(shares, terms, strict=True):
                    if share and isinstance(term, np.ndarray):
                        y += share * term
        return y

    def _power(self, y: Array) -> Array:
        moved = self._space.moved(y)
        return moved if self._tick else y + moved / self._rate


def blocks_of_targets(search: Search, detectors: Sequence[Detector]) -> int:
    """How many ``detectors`` a :class:`BackwardAttempts` takes at once, if any."""
    process, probes = search.process, search.detector.law
    law, size = process.resets.law, process.size
    if (law is None and probes is None) or (law and probes and not probes.period):
        return 0  # That is a resolvent, or a renewal equation of the probes.
    if not _is_on_nodes(search, detectors):
        return int(fits(400.0 * size**2))
    return 1 if law is None else max(_BLOCK // (size * (2 + process.resets.count)), 1)


def _is_on_nodes(search: Search, detectors: Sequence[Detector]) -> bool:
    process, are_nodes = search.process, all(each.kets is None for each in detectors)
    return process.free.is_classical and are_nodes and not process.resets.kraus


class BackwardAttempts:
    """What an attempt earns from every start, for some ``detectors``.

    An attempt ends at a reset to one of ``states``. Resets by a channel end none, so
    there it is the whole search. Under a law an attempt is one wait. Otherwise it is
    the sum over the waits for a probe, ``Y = b + M† Y``, in which resets are a loss.
    """

    def __init__(self, search: Search, detectors: Sequence[Detector]) -> None:
        search = replace(search, detector=detectors[0])
        if search.process.resets.kraus and search.prefers_folding:
            search = search.folded()
        self._search, process, probes = search, search.process, search.detector.law
        self._resets = resets = process.resets
        self._motion = process.free.plus(loss=search.loss + resets.rates)
        # Resets that differ only in their dead times lead to the same attempt.
        self._origins, labels = np.unique(resets.origins, return_index=True)
        self.states = [resets.state(label) for label in labels] if resets else []
        self.space: Heisenberg
        if _is_on_nodes(search, detectors):
            self.space, self.name = NodeObservables(self._motion, detectors), "sparse"
        else:
            self.space, self.name = (
                MatrixObservables(self._motion, search.detector),
                "dense",
            )
        law, period = resets.law or probes, search.detector.period
        assert law is not None
        self.name = RENEWAL if resets.law else self.name
        self._wait = BackwardWait(
            self.space, search, law, period if resets.law else 0.0
        )

    @cached_property
    def _subspace(self) -> DetectableSubspace | None:
        """Where an attempt can still end; None if a clock ends it anywhere."""
        search, resets, size = self._search, self._resets, self._motion.size
        has_clock = (resets.law or resets.rates.min()) and not resets.kraus
        if has_clock or search.loss.min():
            return None
        anywhere = State(np.full(size, 1 / size))
        if not resets.kraus:
            return search.subspace([anywhere])
        return subspace_of(
            replace(search, process=replace(search.process, initial=anywhere))
        )

    def must_end(self, start: Callable[[int], State], count: int) -> Array:
        """Whether an attempt from each of ``count`` starts ends for certain."""
        if (subspace := self._subspace) is None:
            return np.ones(count, dtype=bool)
        return np.array([subspace.is_certain(start(node)) for node in range(count)])

    def length(self) -> Earned:
        """The mean length with its dead time, from the starts at which it must end."""
        space, size = self.space, self._motion.size
        dead = space.diagonal(np.full(size, self._search.dead_time.mean))
        return self._earned(space.diagonal(np.ones(size)), dead, 0.0)

    def detected(self) -> Earned:
        """The chance of detection."""
        return self._earned(self.space.flux, 0.0, self.space.target)

    def reset(self, label: int) -> Earned:
        """The chance of a reset to ``states[label]``."""
        leads_there = self._resets.origins[self._resets.labels] == self._origins[label]
        return self._earned(0.0, self.space.diagonal(1.0 * leads_there), 0.0)

    def _earned(self, stay: Term, reset: Term, found: Term) -> Earned:
        """The sum of ``stay`` over the time, and of the others at those two ends."""
        wait, resets = self._wait, self._resets
        if resets.kraus:
            reset = reset + self._before_reset(np.zeros(self.space.target.shape), found)
        y = self._round(stay, reset, found)
        noise = wait.noise * max(
            float(np.abs(y).max()), bool(np.ndim(found)), np.max(reset)
        )
        if resets.law is not None and not resets.kraus:
            return Earned(self._entering(y, found), wait.error, noise)
        y, error = self._summed(self._inside(y))
        # The noise of one round is earned in each, and GMRES is relative to all of Y.
        noise = error * float(np.linalg.norm(y)) + noise * error / self._cycle.noise
        return Earned(self._entering(y, found), wait.error, noise)

    def _round(self, stay: Term, reset: Term, found: Term, onward: Term = 0.0) -> Array:
        """One wait; ``onward`` is what a walker earns after a probe that ends it."""
        if self._resets.law is not None:
            return self._wait(stay, reset, found)
        rates = self._resets.rates[:, None]  # They commute with ``reset``.
        return self._wait(
            stay + rates * reset if np.ndim(reset) else stay, found + onward, 0.0
        )

    def _entering(self, y: Array, found: Term) -> Array:
        """Y before an absorbing target has looked at the start."""
        return self.space.missed(y) + found if len(self._search.detector.emptied) else y

    def _before_reset(self, y: Array, found: Term) -> Array:
        """Y before a reset by a channel, and before any probe that follows it."""
        y = (
            self.space.missed(y) + found
            if self._search.probes_resets
            else self._entering(y, found)
        )
        return pack(self._resets.before(unpack(y)))

    def _inside(self, y: Array) -> Array:
        """The block of Y from which the attempt can end; the rest would never decay."""
        if (subspace := self._subspace) is None:
            return y
        if isinstance(self.space, NodeObservables):
            return y * subspace.live[:, None]
        return subspace.inside(y)

    @cached_property
    def _cycle(self) -> Cycle:
        """M†: what is earned in the next round, as seen from the start of this one."""

        def earlier(y: Array) -> Array:
            reset = self._before_reset(y, 0.0) if self._resets.kraus else 0.0
            return self._inside(self._round(0.0, reset, 0.0, self.space.missed(y)))

        return Cycle(earlier, self._wait.error + WAIT_TAIL)

    def _summed(self, y: Array) -> tuple[Array, float]:
        """``Σ M†ⁿ Y``, and its relative error in the Euclidean norm."""
        if self._doubled is None:
            found = self._cycle.summed(y)
            return found.x, found.error
        total, rounding = self._doubled(unpack(y))
        return pack(total), rounding / (4 * EPS) * self._cycle.noise

    @cached_property
    def _doubled(self) -> Callable[[Array], tuple[Array, float]] | None:
        """The sum by doubling, where a ket stays a ket from one probe to the next."""
        motion, detector = self._motion, self._search.detector
        if (
            motion.recycles
            or self._resets.kraus
            or not detector.period
            or isinstance(self.space, NodeObservables)
        ):
            return None
        subspace = self._subspace
        kets = np.eye(motion.size) if subspace is None else subspace.projector()
        moved = motion.moved_kets(kets, detector.period)
        return doubled(detector.missed(moved).conj().T)
