"""The reset rate or period that serves a search best.

Its *score* is the mean detection time or, with a loss, the odds against detection.

In steps, the scan runs over the odds ``r = q / (1 − q)`` of a reset, which like a rate
go from 0 to infinity, and over whole periods.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from ..core.attempt import Search
from ..core.dead_time import DeadTime
from ..core.detectable import DetectableSubspace
from ..core.laws import Law
from ..errors import ConvergenceError, TooLargeError
from ..linalg.arrays import Array
from ..renewal import scores
from ..renewal.chain_of_rounds import chain_of
from ..renewal.outcomes import Passage, TooRareError
from ..renewal.survival import LEFT, LOSING, SurvivalCurve, SurvivalCurves
from ..routes import dense_seconds
from ..tolerances import TIED_SCORE
from .passage import first_passage

# The search runs from this far beyond the fastest rate of the walk, to this far below.
_REACH, _DEPTH = 1e4, 1e-15
# Four rates a decade: a mean of exponentials has no narrower dips.
_STEP = 10**0.25
# The periods that are tried under a channel are never closer than one part in this.
_RESOLVED = 200
# With fewer resets than this in a whole search, the score only levels off.
_FEW = 1e-3
# The seconds of the search without resets, beyond which a scan tries to do without it.
_DEAR = 0.3
_TOO_RARE = (
    "around the best resets, the chance of detection before a reset is too small to "
    "be resolved. Reset closer to the target."
)


@dataclass(frozen=True)
class Optimum:
    """The best rate or period, or ``None`` where no reset is best.

    ``unreset``, the score without resets, is NaN where it cannot be resolved. It is
    ``None`` where it is proved to be worse, and would take far longer than the scan.
    """

    value: float | None
    score: float
    unreset: float | None
    at_edge: bool = False


class ResetScan:
    """Search the resets of a search. Uneven rates keep their ratios."""

    def __init__(self, search: Search) -> None:
        self._search = search = search.simplest()
        process, resets = search.process, search.process.resets
        self._chain, self._tick = chain_of(process), process.free.tick
        self._profile = resets.rates / resets.rates.max() if np.ptp(resets.rates) else 1
        self._is_lossy, self._is_plain = bool(search.loss.any()), resets.are_plain
        self._fastest, self._first_probe = _scales(search)
        # Then every attempt is like the first.
        self._same_start = self._is_plain and process.initial is resets.state(0)
        self._same_start &= not self._tick
        self.residual, self._resets = 0.0, dict[float, float]()

    @functools.cached_property
    def _subspace(self) -> DetectableSubspace | None:
        return self._chain.subspace(self._search)

    @functools.cached_property
    def _without_resets(self) -> float | ConvergenceError:
        """The score without resets, or why it cannot be resolved."""
        try:
            return self._score(0.0)
        except ConvergenceError as refusal:
            # A walk that takes too long to compute is where resetting helps most. The
            # scan then goes on without this bound, and its result needs a proof.
            if not self._can_succeed(self._at_rate(1.0)):
                raise
            return refusal

    @property
    def _unreset(self) -> float:
        """That score, as a bound on the best: infinite where it is not known."""
        found = self._without_resets
        return math.inf if isinstance(found, ConvergenceError) else found

    def unreset(self) -> float:
        """The score without resets; NaN where it is out of reach."""
        try:
            return self._score(0.0)
        except (ConvergenceError, TooLargeError):
            return math.nan

    def _can_succeed(self, search: Search) -> bool:
        return self._chain.can_succeed(search, self._subspace)

    def _strength(self, rate: float) -> float:
        """The rate itself, or in steps the probability with these odds."""
        return 1 / (self._tick + 1 / rate) if rate and self._tick else rate

    def _at_rate(self, rate: float) -> Search:
        rates = self._strength(rate) * self._profile
        return self._search.with_resets(self._search.process.resets.at_rates(rates))

    def _at_period(self, period: float) -> Search:
        resets = self._search.process.resets
        return self._search.with_resets(resets.under(Law.sharp(period)))

    def _score(self, rate: float) -> float:
        # Where a reset takes every step, the walk reaches less than at any other rate.
        subspace = self._subspace if math.isfinite(rate) else None
        try:
            passage = first_passage(self._at_rate(rate), order=1, subspace=subspace)
        except ConvergenceError as error:
            # Frequent resets that keep a memory freeze the walk.
            is_frozen = not self._chain.renews and rate > self._fastest
            if not (rate and (is_frozen or isinstance(error, TooRareError))):
                raise
            return math.inf
        self._resets[rate] = passage.moments.resets
        return self._scored(passage)

    def _period_score(self, period: float) -> float:
        """The score of one period; :class:`TooRareError` if it cannot be resolved."""
        search = self._at_period(period)
        return self._scored(first_passage(search, order=1, subspace=self._subspace))

    def _resolved_period_score(self, period: float) -> float:
        try:
            return self._period_score(period)
        except TooRareError:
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
                resets = self._search.process.unreset().resets
                resets = resets.at_rates(self._strength(rate) * self._profile)
                search = replace(self._search.with_resets(resets), dead_time=DeadTime())
                first = first_passage(search, order=1).first
                lost = float(first.lost[0, 0])
                spent = first.exits[1].sum() + first.resets[1].sum()
                least = lost / max(1 - lost, _DEPTH) if self._is_lossy else spent
                if score < least * (1 - TIED_SCORE):
                    return True
        return False

    def _verdict(
        self, value: float, score: float, edge: float, at_edge: float
    ) -> Optimum:
        """The best ``value``, against no resets and the ``edge`` of the range."""
        unreset = self._without_resets
        if isinstance(unreset, ConvergenceError):
            if not (math.isfinite(score) and self._beats_no_resets(score)):
                raise unreset
            unreset = math.nan
        if not score < self._unreset * (1 - TIED_SCORE):
            return Optimum(None, unreset, unreset)
        return self._or_edge(Optimum(value, score, unreset), edge, at_edge)

    def _or_edge(self, best: Optimum, edge: float, at_edge: float) -> Optimum:
        """``best``, unless the ``edge`` of the range scores as well."""
        if at_edge <= best.score * (1 + TIED_SCORE) and not self._first_probe:
            return Optimum(edge, at_edge, best.unreset, at_edge=True)
        return best

    def poisson(self) -> Optimum:
        """The best rate, or in steps the best probability."""
        best = self._scan_rates()
        if not self._tick:
            return best
        # Unlike a rate, a probability has a greatest value. There no step is taken, so
        # it may succeed where all others fail.
        always = self._score(math.inf)
        if always < best.score * (1 + TIED_SCORE if best.at_edge else 1 - TIED_SCORE):
            return Optimum(1.0, always, best.unreset)
        strength = best.value and self._strength(best.value)
        return Optimum(strength, best.score, best.unreset)

    def _scan_rates(self) -> Optimum:
        """Scan rates on a log grid, down and then up, and polish every dip."""
        if not (self._unreset and self._can_succeed(self._at_rate(1.0))):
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
            raise TooRareError(_TOO_RARE)
        rate, score = _polish(self._score, rates, values)
        if math.isinf(min(score, self._unreset)):
            # Feedback may lead to a trap at any rate; else the chance was too small.
            typical = self._fastest
            if math.isfinite(self._score(typical)) or typical not in self._resets:
                raise TooRareError(_TOO_RARE)
        return self._verdict(rate, score, top, found.get(top, math.inf))

    def _lower(self, found: dict[float, float]) -> float:
        """The next rate below those that were tried, or 0 if none can be the best."""
        rate, loss = min(found), self._search.loss
        best, score = min(*found.values(), self._unreset), found[rate]
        resets = self._resets.get(rate, math.inf)
        if self._is_lossy:
            above = min((each for each in found if each > rate), default=None)
            is_level = (
                above is not None
                and abs(score - found[above]) < TIED_SCORE / 10 * score
            )
            is_over = resets < _FEW or (is_level and rate < _FEW * loss[loss > 0].min())
        else:
            # This is how long a first attempt lasts, and rarer resets lengthen it.
            lasts = score / (1 + rate * (self._search.dead_time.longest + score))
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
            each = best / (self._resets[rates[-1]] or math.inf)
            left = each - self._search.dead_time.longest
            if left <= 0 and self._resets[rates[-1]]:
                return 0.0
            skip = 1 / left if left > 0 else 0.0
        return max(rates[-1] * _STEP, skip)

    def _curves(
        self, until: float, subspace: DetectableSubspace | None = None
    ) -> SurvivalCurves:
        """The survival curves of attempts that no reset cuts short."""
        if period := self._search.detector.period:
            # Each quarter of a curve holds the same number of probes.
            until = 4 * period * math.ceil(until / (4 * period))
        process = self._at_period(until).process
        if not self._chain.renews:  # Then only the first attempt is a curve.
            process = replace(
                process, resets=process.unreset().resets.under(Law.sharp(until))
            )
        search = replace(self._search, process=process)
        return SurvivalCurves(search, until, subspace=subspace)

    def sharp(self) -> Optimum:
        """Scan the periods, up to one beyond which no longer one can win."""
        shortest = self._tick or 1 / (_REACH * self._fastest)
        until = max(32 / self._fastest, 8 * self._first_probe)
        if proved := self._sharp_on_kets(shortest, until):
            return proved
        if not (self._unreset and self._can_succeed(self._at_period(1.0))):
            return Optimum(None, self._unreset, self._unreset)
        if not self._chain.renews:
            return self._period_by_period(shortest)
        is_single = self._search.process.resets.count == 1
        while True:
            curves, period, score, at_edge = self._scanned(
                self._subspace, shortest, until
            )
            best, least = min(score, self._unreset), self._least(curves[0], until)
            is_over = all(curve.complete for curve in curves)
            if is_single and not self._is_lossy:
                # Along one exponential, the mean only tends to that without resets.
                is_over |= scores.final_decay(curves, self._unreset) is not None
            if math.isinf(best) and len(curves) > 2:
                is_over |= self._is_futile(until)
            if is_over or least >= best * (1 - TIED_SCORE):
                break
            until = self._further(until, best, least)
        if math.isinf(best) and math.isfinite(self._period_score(until)):
            raise TooRareError(_TOO_RARE)
        return self._verdict(period, score, shortest, at_edge)

    def _sharp_on_kets(self, shortest: float, until: float) -> Optimum | None:
        """The same on a large closed system, if short attempts prove the optimum.

        Never to reset is the longest period, so :meth:`_least` bounds it too. Only its
        exact score would need the dark states, and matrices.
        """
        search, size = self._at_period(1.0), self._search.process.size
        dense = 3 * dense_seconds(size, "eig")
        if dense < _DEAR or search.seconds_on_kets(until) >= dense:
            return None
        paths = search.subspace_in_time(by_paths=True)
        if not self._chain.can_succeed(search, paths):
            return None
        while search.seconds_on_kets(until) < dense:
            curves, period, score, at_edge = self._scanned(paths, shortest, until)
            least = self._least(curves[0], until)
            if score < least * (1 - TIED_SCORE):
                return self._or_edge(Optimum(period, score, None), shortest, at_edge)
            # A walker that is unseen after crossing all nodes many times may be dark.
            is_unseen = math.isinf(score) and until * self._fastest > 10 * size
            if is_unseen or curves[0].complete:
                break
            until = self._further(until, score, least)
        return None

    def _further(self, until: float, best: float, least: float) -> float:
        """The next age to follow the curves to, so that ``least`` may pass ``best``."""
        # ``least`` grows no faster than the period, so this is hardly too far.
        short = best / max(least, _DEPTH * until)
        until *= 4 if self._is_lossy else min(1.5 * short, 10)
        return float(math.ceil(until)) if self._tick else until

    def _takes_every_path(self, time: float) -> bool:
        """Whether by then a walker may be anywhere that it can get; a flow, at once."""
        return time > 2 * self._search.process.size * self._tick

    def _scanned(
        self, subspace: DetectableSubspace | None, shortest: float, until: float
    ) -> tuple[list[SurvivalCurve], float, float, float]:
        """The curves, their best period, its score, and that of the ``shortest``."""
        chains = scores.Chains(self._at_period(shortest))
        follow = self._curves(until, subspace)
        curves = [follow(state) for state in chains.starts]
        at_periods = scores.OnCurves(self._search, follow).at_periods
        scored = functools.partial(chains.sharp, at_periods)
        at_edge = math.inf if self._tick else float(scored(np.array([shortest]))[0])
        return curves, *self._best_period(curves, scored, shortest, until), at_edge

    def _best_period(
        self,
        curves: list[SurvivalCurve],
        scored: Callable[[Array], Array],
        shortest: float,
        until: float,
    ) -> tuple[float, float]:
        """The period up to ``until`` with the least score, and that score."""
        grid = np.unique(np.concatenate([c.detections.edges for c in curves]))
        is_single = self._search.process.resets.count == 1
        if self._tick or (self._search.detector.period and is_single):
            # Between two probes a later restart only wastes time.
            return _first_least(grid, scored(grid))
        grid = np.union1d(grid, curves[0].curve.edges)
        fine = np.linspace(grid[:-1], grid[1:], 8, endpoint=False).ravel()
        grid = np.union1d(fine, np.geomspace(shortest, until, 100))
        grid = grid[grid >= shortest]
        return _polish(lambda t: float(scored(np.array([t]))[0]), grid, scored(grid))

    def _least(self, first: SurvivalCurve, until: float) -> float:
        """A bound on the score of any longer period: its first attempt until then."""
        spent, lost = first.curve.integral(until)[[LEFT, LOSING]]
        return float(lost / max(1 - lost, _DEPTH) if self._is_lossy else spent)

    def _periods(self, low: float, high: float) -> Array:
        """A grid above ``low``, finer than any oscillation, that holds the probes."""
        if self._tick:
            return np.arange(math.floor(low) + 1.0, math.floor(high) + 1)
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
        """Where rounds keep a memory, each period is a search of its own."""
        low, score_of = self._first_probe or shortest, self._resolved_period_score
        found, until = {low: score_of(low)}, max(4 / self._fastest, 2 * low)
        while True:
            found |= {t: score_of(t) for t in self._periods(low, until)}
            best = min(*found.values(), self._unreset)
            first = self._curves(until)(self._search.process.initial)
            # What is left may be dark, and neither be lost nor detected.
            before, left = first.curve(np.array([until / 2, until]))[:, LEFT]
            is_level = self._is_lossy and before - left < TIED_SCORE * (1 - left)
            is_futile = math.isinf(best) and self._is_futile(max(found))
            if (
                self._least(first, until) >= best * (1 - TIED_SCORE)
                or is_level
                or is_futile
            ):
                break
            low, until = until, 1.5 * until
        grid = np.array(sorted(found))
        values = np.array([found[t] for t in grid])
        if self._tick:
            return self._verdict(*_first_least(grid, values), 0.0, math.inf)
        period, score = _polish(score_of, grid, values)
        return self._verdict(period, score, float(grid[0]), float(values[0]))

    def _is_futile(self, period: float) -> bool:
        """Whether all periods from this one on lead to a trap; none has a score yet."""
        if not self._takes_every_path(period):
            return False
        try:
            return math.isinf(self._period_score(period))
        except TooRareError:
            if period * self._fastest > _REACH:
                raise TooRareError(_TOO_RARE) from None
            return False


def _scales(search: Search) -> tuple[float, float]:
    """The fastest rate of a search, and the time for which each attempt is blind."""
    if search.process.free.tick:
        return 1.0, 0.0  # A reset in the place of a step is probed at once.
    probes = search.detector.law
    attached = search.detector.attach(search.process.free.plus(loss=search.loss))
    fastest = max(attached.frequency, attached.decay_bounds[1])
    if probes and not (probes.period and fastest):
        fastest = max(fastest, 1 / float(probes.mean_until(probes.horizon)))
    return float(fastest or attached.scale), probes.support[0] if probes else 0.0


def _first_least(grid: Array, values: Array) -> tuple[float, float]:
    """The least value; of periods that tie, as on a bipartite graph, the shortest."""
    place = int(np.argmax(values <= values.min() * (1 + 1e-12)))
    return float(grid[place]), float(values[place])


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
