"""The mean time and the chance of detection along an axis of resets.

Where resets prepare states, and come alike on all nodes, the points share the walk
without resets: first its ``modes``, which suit rare resets, and then its ``curves``,
which suit frequent ones and any law. Each point has an error of its own. One for which
that is too large is left to the question about a single search.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.attempt import Search
from ..core.laws import Law
from ..errors import ConvergenceError, TooLargeError
from ..linalg.arrays import Array
from ..renewal import interrupted, scores
from ..renewal.chain_of_rounds import chain_of
from ..renewal.decay_modes import DecayModes
from ..renewal.few_states import solve_chain
from ..renewal.methods import AttemptMethod
from ..renewal.outcomes import Passage
from ..renewal.survival import SurvivalCurves
from ..tolerances import FORGETTING, SHARED_SEARCH_ERROR
from .passage import first_passage

# A search of its own takes as long as this many steps of a curve, or radians.
_POINT_STEPS = 30
# With fewer points, sharing saves nothing.
_FEWEST_POINTS = 3


class Point(NamedTuple):
    """One search. ``error`` is relative, of the mean or else of the probability."""

    mean: float
    probability: float
    error: float
    method: str

    @classmethod
    def of(cls, passage: Passage) -> "Point":
        """What a scan keeps of a whole search."""
        found = passage.moments
        return cls(found.mean, found.probability, float(found.error), passage.method)


@dataclass(frozen=True, eq=False)
class SearchAxis:
    """A ``search`` under each period or law of ``waits``, or else at the ``rates``.

    Uneven rates of the search keep their ratios, and the axis is the largest.
    """

    search: Search
    rates: Array
    waits: Sequence[float | Law]

    def _law(self, place: int) -> Law:
        wait = self.waits[place]
        return wait if isinstance(wait, Law) else Law.sharp(wait)

    def at(self, place: int) -> Search:
        """The search at one point."""
        resets = self.search.process.resets
        if self.waits:
            return self.search.with_resets(resets.under(self._law(place)))
        ratios = resets.rates / resets.rates.max() if np.ptp(resets.rates) else 1
        return self.search.with_resets(resets.at_rates(self.rates[place] * ratios))

    def alone(self, place: int) -> Point:
        """One point, as a search of its own."""
        return Point.of(first_passage(self.at(place), order=1))

    def shared(self) -> dict[int, Point]:
        """The points that shared work gives accurately, by their places."""
        process, found = self.search.process, dict[int, Point]()
        if not chain_of(process).renews or np.ptp(process.resets.rates):
            return found
        # At either end of the range, the walk reaches other states than in between.
        is_inside = (self.rates > 0) & (self.rates * process.free.tick < 1)
        left = np.flatnonzero(is_inside | bool(self.waits))
        for method in self._by_modes, self._by_curves:
            if len(left) >= _FEWEST_POINTS:
                with contextlib.suppress(
                    ConvergenceError, TooLargeError, np.linalg.LinAlgError
                ):
                    found.update(method(left))
                left = left[~np.isin(left, list(found))]
        return found

    def _periods(self, places: Array) -> Array | None:
        """The period of each of these points, if all have one."""
        waits = [self.waits[place] for place in places] if self.waits else []
        has_laws = any(isinstance(wait, Law) for wait in waits)
        return np.array(waits) if waits and not has_laws else None

    def _by_modes(self, places: Array) -> Iterator[tuple[int, Point]]:
        search, periods = self.at(places[0]).simplest(), self._periods(places)
        if self.waits and periods is None:
            return
        if (modes := DecayModes.if_worthwhile(search, len(places))) is None:
            return
        if periods is None:
            found = scores.Chains(search).scores(modes.at_rates, self.rates[places])
        else:
            found = scores.Chains(search).scores(modes.at_periods, periods)
        yield from _accurate(search, places, found, "modes")

    def _by_curves(self, places: Array) -> Iterator[tuple[int, Point]]:
        search, periods = self.at(places[0]).simplest(), self._periods(places)
        if periods is not None:
            span = float(periods.max())
        elif self.waits:
            span = max(self._law(place).horizon for place in places)
        elif not (span := _worthwhile_span(search, self.rates[places])):
            return
        uncut = search.with_resets(search.process.resets.under(Law.sharp(span)))
        curves = SurvivalCurves(uncut, span * (1 + 1e-12))
        on_curves = scores.OnCurves(search, curves)
        if not self.waits:
            found = scores.Chains(search).scores(on_curves.at_rates, self.rates[places])
        elif periods is not None:
            found = scores.Chains(search).scores(on_curves.at_periods, periods)
        else:
            curves(search.process.initial)  # If this fails, it does so only once.
            yield from self._law_by_law(places, curves)
            return
        yield from _accurate(search, places, found, "curves")

    def _law_by_law(
        self, places: Array, curves: SurvivalCurves
    ) -> Iterator[tuple[int, Point]]:
        for place in places.tolist():
            search = self.at(place).simplest()
            method = AttemptMethod(
                "curves", partial(interrupted.attempt, search, curves)
            )
            with contextlib.suppress(ConvergenceError):
                point = Point.of(solve_chain(search, method))
                if point.error <= SHARED_SEARCH_ERROR:
                    yield place, point


def _worthwhile_span(search: Search, rates: Array) -> float:
    """How far to follow the curves, so that they save the most solves; 0 if none."""
    free, probes = search.process.free, search.detector.law
    pace = 1.0 if free.tick else search.detector.attach(free).scale
    if probes is not None:
        pace = max(pace, 1 / float(probes.mean_until(probes.horizon)))
    spans = np.sort(1.5 * FORGETTING / rates)
    savings = _POINT_STEPS * np.arange(1, len(spans) + 1) - pace * spans
    span = float(spans[savings.argmax()]) if savings.max() > 0 else 0.0
    return float(math.ceil(span)) if free.tick else span


def _accurate(
    search: Search, places: Array, found: scores.Scores, method: str
) -> Iterator[tuple[int, Point]]:
    """The points with a small error. It proves that detection is certain, or not."""
    means, chances = found.time, np.ones(len(places))
    if search.loss.any():
        means, chances = np.inf * chances, found.detected
    errors = found.error + search.dead_time.law_error
    kept = np.flatnonzero(errors <= SHARED_SEARCH_ERROR)
    columns = (each[kept].tolist() for each in (places, means, chances, errors))
    for place, mean, chance, error in zip(*columns, strict=True):
        yield place, Point(mean, chance, error, method)
