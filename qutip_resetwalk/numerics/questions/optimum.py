"""The reset rate or period that serves a search best.

Its *score* is the mean detection time or, with a loss, the odds against detection.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.optimize

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..core.discrete import DiscreteSearch
from ..core.laws import Law
from ..errors import ConvergenceError
from ..linalg.arrays import Array
from ..renewal import rounds, scores
from ..renewal.attempts import Attempts
from ..renewal.survival import LEFT, LOSING, SurvivalCurve, SurvivalCurves
from .passage import first_passage
from .renewed import Passage, UnresolvedError

# A gain smaller than this is not told from rounding.
_TIE = 1e-6
# The search runs from this far beyond the fastest rate of the walk, to this far below.
_REACH, _DEPTH = 1e4, 1e-15
# Four rates a decade: a mean of exponentials has no narrower dips.
_STEP = 10**0.25
# The periods that are tried under a channel are never closer than one part in this.
_RESOLVED = 200
# With fewer resets than this in a whole search, the score only levels off.
_FEW = 1e-3
_TOO_RARE = (
    "around the best resets, the chance of detection before a reset is too small to "
    "be resolved. Reset closer to the target."
)


@dataclass(frozen=True)
class Optimum:
    """The best rate or period, or ``None`` where no reset is best.

    ``unreset``, the score without resets, is NaN where it cannot be resolved.
    """

    value: float | None
    score: float
    unreset: float
    at_edge: bool = False


class ResetScan:
    """Search the resets of a search. Uneven rates keep their ratios."""

    def __init__(self, search: Search | DiscreteSearch) -> None:
        process, resets = search.process, search.process.resets
        self._profile = resets.rates / resets.rates.max() if np.ptp(resets.rates) else 1
        self._search: Any = search
        self._is_lossy = bool(search.loss.any())
        self._is_plain = (
            not resets.kraus and resets.count == 1 and not np.ptp(resets.rates)
        )
        self._same_start = self._is_plain and process.initial is resets.state(0)
        self._prepare()
        self.residual, self._resets = 0.0, dict[float, float]()
        self._refusal: ConvergenceError | None = None
        try:
            self._unreset = self._score(0.0)
        except ConvergenceError as refusal:
            # A walk that takes too long to compute is where resetting helps most. The
            # scan then goes on without this bound, and its result needs a proof.
            if not self._can_succeed:
                raise
            self._unreset, self._refusal = math.inf, refusal

    def _prepare(self) -> None:
        """Find what can be detected at all, and the scales of the scan."""
        search: Search = self._search
        process, detector = search.process, search.detector
        resets = process.resets
        unwatched = process.free.plus(loss=search.loss)
        starts = self._with(1.0).starts
        clocked = bool(search.loss.min())
        self._subspace: DetectableSubspace | None
        self._subspace = DetectableSubspace.of(
            unwatched, detector, clocked=clocked, starts=starts
        )
        # What a channel can reach is the same however often it comes.
        self._reach = rounds.subspace_of(search) if resets.kraus else None
        if self._reach is not None:
            self._fates = rounds.fates_of(self._with(1.0), self._reach)
            self._can_succeed = self._fates.detected
        else:
            self._can_succeed = any(
                self._subspace.is_possible(resets.state(c)) for c in range(resets.count)
            )
        self._first_probe = detector.law.support[0] if detector.law else 0.0
        attached = detector.attach(unwatched)
        self._fastest = max(attached.frequency, attached.decay_bounds[1])
        if (law := detector.law) and not (law.period and self._fastest):
            self._fastest = max(self._fastest, 1 / float(law.mean_until(law.horizon)))
        self._fastest = float(self._fastest or attached.scale)

    def _with(self, rate: float, *, first_only: bool = False) -> Search:
        """The search at that rate. Its first attempt is the same without a channel."""
        process = self._search.process
        if first_only and process.resets.kraus:
            process = process.unreset()
        resets = process.resets.at_rates(rate * self._profile)
        return replace(self._search, process=replace(process, resets=resets))

    def _score(self, rate: float) -> float:
        subspace = self._subspace if self._is_plain or not rate else self._reach
        try:
            passage = first_passage(self._with(rate), order=1, subspace=subspace)
        except ConvergenceError as error:
            # Frequent resets by a channel, as jumps of L, freeze the walk.
            is_frozen = self._reach is not None and rate and rate > self._fastest
            if not (rate and (is_frozen or isinstance(error, UnresolvedError))):
                raise
            return math.inf
        self._resets[rate] = passage.moments.resets
        return self._scored(passage)

    def _period_score(self, period: float) -> float:
        process = self._search.process
        resets = replace(process.resets.at_rates(0), law=Law.sharp(period))
        search = replace(self._search, process=replace(process, resets=resets))
        try:
            return self._scored(first_passage(search, order=1, subspace=self._reach))
        except UnresolvedError:
            return math.inf

    def _scored(self, passage: Passage) -> float:
        found, self.residual = passage.moments, max(self.residual, passage.residual)
        if not self._is_lossy:
            return found.mean
        return (
            found.missed / float(found.exits.sum()) if found.exits.any() else math.inf
        )

    def _beats_no_resets(self, score: float) -> bool:
        """Whether the walk without resets is provably worse than ``score``.

        Until its first reset a search is that walk, so the time or the probability that
        the first attempt spends is a lower bound.
        """
        loss = self._search.loss
        scale = float(loss[loss > 0].min()) if self._is_lossy else 1 / score
        for rate in scale * np.array([1e-1, 1e-3, 1e-5]):
            with contextlib.suppress(ConvergenceError):
                first = first_passage(self._with(rate, first_only=True), order=1).first
                lost = float(first.lost[0, 0])
                spent = first.exits[1].sum() + first.resets[1].sum()
                least = lost / max(1 - lost, _DEPTH) if self._is_lossy else spent
                if score < least * (1 - _TIE):
                    return True
        return False

    def _verdict(
        self, value: float, score: float, edge: float, at_edge: float
    ) -> Optimum:
        if math.isinf(min(score, self._unreset)):
            # Feedback may lead to a trap at any rate; else the chance was too small.
            rate = self._fastest
            if math.isfinite(self._score(rate)) or rate not in self._resets:
                raise UnresolvedError(_TOO_RARE)
        unreset = self._unreset if self._refusal is None else math.nan
        if self._refusal and not (
            math.isfinite(score) and self._beats_no_resets(score)
        ):
            raise self._refusal
        if not score < self._unreset * (1 - _TIE):
            return Optimum(None, unreset, unreset)
        if at_edge <= score * (1 + _TIE) and not self._first_probe:
            return Optimum(edge, at_edge, unreset, at_edge=True)
        return Optimum(value, score, unreset)

    def poisson(self) -> Optimum:
        """Scan rates on a log grid, down and then up, and polish every dip."""
        if not (self._unreset and self._can_succeed):
            return Optimum(None, self._unreset, self._unreset)
        top = _REACH * self._fastest
        if self._first_probe and self._is_plain:
            top = 30 / self._first_probe
        rate = min(top, self._fastest) / 10
        if not self._is_lossy and math.isfinite(self._unreset):
            rate = min(rate, 1 / self._unreset)
        found = {rate: self._score(rate)}
        if not self._is_lossy and math.isinf(found[rate]) and rate in self._resets:
            # The traps that resets lead to, or leave alone, are the same at any rate.
            return self._verdict(rate, math.inf, top, math.inf)
        for onward in self._lower, self._higher:
            while rate := min(onward(found), top):
                if rate in found:
                    break
                found[rate] = self._score(rate)
        rates = np.array(sorted(found))
        values = np.array([found[rate] for rate in rates])
        lowest = int(values.argmin())
        if np.isinf(values[lowest + 1 :][:1]).any() and values[lowest] < self._unreset:
            raise UnresolvedError(_TOO_RARE)
        rate, score = _polish(self._score, rates, values)
        return self._verdict(rate, score, top, found.get(top, math.inf))

    def _lower(self, found: dict[float, float]) -> float:
        """The next rate below those that were tried, or 0 if none can be the best."""
        rate, loss = min(found), self._search.loss
        best, score = min(*found.values(), self._unreset), found[rate]
        resets = self._resets.get(rate, math.inf)
        if self._is_lossy:
            above = min((each for each in found if each > rate), default=None)
            is_level = (
                above is not None and abs(score - found[above]) < _TIE / 10 * score
            )
            is_over = resets < _FEW or (is_level and rate < _FEW * loss[loss > 0].min())
        else:
            # This is how long a first attempt lasts, and rarer resets lengthen it.
            lasts = score / (1 + rate * (self._search.dead_time + score))
            is_over = rate * best < _FEW or (self._same_start and lasts >= best)
        if is_over or rate < _DEPTH * self._fastest:
            return 0.0
        # The fewer resets a search has, the less a change of their rate can do.
        return rate / _STEP ** (1 if resets > 0.3 else 2 if resets > 0.03 else 4)

    def _higher(self, found: dict[float, float]) -> float:
        """The next rate above those that were tried, or 0 if none can be the best."""
        rates, best = sorted(found), min(*found.values(), self._unreset)
        if all(
            rate not in self._resets for rate in rates[-1 if self._is_plain else -4 :]
        ):
            return 0.0  # Beyond what can be resolved.
        skip = 0.0
        if self._is_plain and not self._is_lossy and math.isfinite(best):
            # The number n of resets grows with r; the mean is n (1 / r + dead_time).
            left = best / (self._resets[rates[-1]] or math.inf) - self._search.dead_time
            if left <= 0 and self._resets[rates[-1]]:
                return 0.0
            skip = 1 / left if left > 0 else 0.0
        return max(rates[-1] * _STEP, skip)

    def _curves(self, until: float) -> list[SurvivalCurve]:
        """Without resets, from the start and from each reset state."""
        if period := self._search.detector.period:
            # Each quarter of a curve holds the same number of probes.
            until = 4 * period * math.ceil(until / (4 * period))
        search = self._with(0.0, first_only=True)
        process = search.process
        resets = replace(process.resets, law=Law.sharp(until))
        attempts = Attempts(replace(process, resets=resets))
        follow = SurvivalCurves(
            search, until, attempts=attempts, subspace=self._subspace
        )
        return [follow(state) for state in [process.initial, *attempts.states]]

    def sharp(self) -> Optimum:
        """Scan all periods from one curve, extended until no longer one can win."""
        if not (self._unreset and self._can_succeed):
            return Optimum(None, self._unreset, self._unreset)
        search, shortest = self._search, 1 / (_REACH * self._fastest)
        if self._reach is not None:
            return self._period_by_period(shortest)
        until = max(32 / self._fastest, 8 * self._first_probe)
        while True:
            curves = self._curves(until)
            scored = functools.partial(
                scores.sharp, curves, search.dead_time, self._is_lossy
            )
            grid = np.unique(np.concatenate([c.detections.edges for c in curves]))
            if search.detector.period and len(curves) == 2:
                # Between two probes a later restart only wastes time.
                found = scored(grid)
                best, score = float(grid[found.argmin()]), float(found.min())
            else:
                grid = np.union1d(grid, curves[0].curve.edges)
                fine = np.linspace(grid[:-1], grid[1:], 8, endpoint=False).ravel()
                grid = np.union1d(fine, np.geomspace(shortest, until, 100))
                grid = grid[grid >= shortest]
                best, score = _polish(
                    lambda t, f=scored: float(f(np.array([t]))[0]),  # type: ignore[misc]
                    grid,
                    scored(grid),
                )
            # Any longer period has spent, or lost, this much before its first restart.
            spent, lost = curves[0].curve.integral(until)[[LEFT, LOSING]]
            least = lost / max(1 - lost, _DEPTH) if self._is_lossy else spent
            is_over = all(curve.complete for curve in curves)
            if len(curves) == 2 and not self._is_lossy:
                # Along one exponential, the mean only tends to that without resets.
                is_over |= scores.final_decay(curves, self._unreset) is not None
            is_futile = math.isinf(min(score, self._unreset)) and len(curves) > 2
            if is_futile and math.isinf(self._score(1 / until)):
                is_over |= 1 / until in self._resets
            if is_over or least >= min(score, self._unreset) * (1 - _TIE):
                at_edge = float(scored(np.array([shortest]))[0])
                return self._verdict(best, score, shortest, at_edge)
            # ``least`` grows no faster than the period, so this is hardly too far.
            short = min(score, self._unreset) / max(least, _DEPTH * until)
            until *= 4 if self._is_lossy else min(max(1.5 * short, 2), 10)

    def _periods(self, low: float, high: float) -> Array:
        """A grid above ``low``, finer than any oscillation, that holds the probes."""
        frequency = self._search.process.free.frequency
        finest, grid = 1 / frequency if frequency else math.inf, [low]
        while (last := grid[-1]) < high:
            ratio = _STEP if last * self._fastest < 0.3 else _STEP**0.25
            grid.append(last + max(min(last * (ratio - 1), finest), last / _RESOLVED))
        found = np.minimum(grid[1:], high)
        if period := self._search.detector.period:
            counts = np.unique(np.floor(found / period * (1 + 1e-12)))
            found = np.union1d(found, period * counts[period * counts > low])
        return found

    def _period_by_period(self, shortest: float) -> Optimum:
        """Under a channel each period is a search of its own, so a grid is scanned."""
        if self._fates.strays and not self._is_lossy:
            return Optimum(None, self._unreset, self._unreset)  # Any period has a trap.
        low = self._first_probe or shortest
        found, until = {low: self._period_score(low)}, max(4 / self._fastest, 2 * low)
        while True:
            found |= {t: self._period_score(t) for t in self._periods(low, until)}
            best = min(*found.values(), self._unreset)
            # Any longer period has spent, or lost, this much before its first restart.
            curve = self._curves(until)[0].curve
            spent, lost = curve.integral(until)[[LEFT, LOSING]]
            least = lost / max(1 - lost, _DEPTH) if self._is_lossy else spent
            # What is left may be dark, and neither be lost nor detected.
            before, left = curve(np.array([until / 2, until]))[:, LEFT]
            is_level = self._is_lossy and before - left < _TIE * (1 - left)
            is_futile = math.isinf(best) and until * self._fastest > _REACH
            if least >= best * (1 - _TIE) or is_level or is_futile:
                break
            low, until = until, 1.5 * until
        grid = np.array(sorted(found))
        values = np.array([found[t] for t in grid])
        if np.isinf(values).all() and math.isinf(self._unreset):
            raise UnresolvedError(_TOO_RARE)
        period, score = _polish(self._period_score, grid, values)
        return self._verdict(period, score, float(grid[0]), float(values[0]))


def _polish(
    function: Callable[[float], float], grid: Array, values: Array
) -> tuple[float, float]:
    """The least value, after refining each dip of the grid that could hold it."""
    best = float(grid[values.argmin()]), float(values.min())
    inner, rim = values[1:-1], np.maximum(values[:-2], values[2:])
    dips = (inner <= values[:-2]) & (inner <= values[2:]) & (rim > inner * (1 + 1e-9))
    for index in np.flatnonzero(dips) + 1:
        # A parabola sinks below its lowest sample by less than the rise beside it.
        if 2 * values[index] - rim[index - 1] > best[1]:
            continue
        place, unit = grid[index], values[index] or 1.0
        found = scipy.optimize.minimize_scalar(
            lambda x, t=place, u=unit: min(function(t * math.exp(x)) / u, 1e100),
            bounds=np.log(grid[[index - 1, index + 1]] / place),
            method="bounded",
            options={"xatol": 1e-5},
        )
        if found.fun * unit < best[1]:
            best = float(place * math.exp(found.x)), float(found.fun * unit)
    return best
