"""A search at many reset rates or periods at once, from the walk without resets.

With S(t) the survival, F(t) the detections and Ψ(t) the chance of no reset so far, an
attempt lasts ``∫ Ψ S dt``, succeeds with the chance ``∫ Ψ dF``, and is reset with the
chance ``E[S(τ)]``. Only Ψ changes from point to point. S and F are curves here, and
sums of modes in :mod:`.decay_modes`. The resets prepare states, at one rate on all
nodes, and there are k points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.attempt import Search
from ..core.measures import just_after
from ..core.state import State
from ..linalg.arrays import EPS, Array, blocks
from ..linalg.piecewise import gauss
from ..tolerances import RESOLUTION
from . import chain
from .survival import FEEDS, LEFT, LOSING, SurvivalCurve, SurvivalCurves

# A chance of ending that keeps the visits finite where nothing ends the search.
_TINY = 1e-100


@dataclass(frozen=True)
class Chances:
    """An attempt at each point: its chances, and its mean ``length``; all are (k,).

    ``resets`` is (labels, k). ``error`` and ``noise`` are as in :class:`.Attempt`.
    """

    found: Array
    lost: Array
    resets: Array
    length: Array
    error: Array
    noise: Array

    def after(self, detected: float, weight: float) -> "Chances":
        """That of a share ``weight`` of the walkers; the others are ``detected``."""
        return replace(
            self,
            found=detected + weight * self.found,
            lost=weight * self.lost,
            resets=weight * self.resets,
            length=weight * self.length,
        )


ChancesAt = Callable[[State, Array], Chances]
"""The attempt from a state, at each of some rates or periods."""


@dataclass(frozen=True)
class Scores:
    """The whole search at each point; all are (k,).

    ``time`` is the mean until the walker is ``detected`` or ``lost``, after so many
    ``attempts``. ``error`` is relative, of the time or with a loss of ``detected``.
    """

    detected: Array
    lost: Array
    time: Array
    attempts: Array
    error: Array


class Chains:
    """The chain over the reset states at each point; ``search`` has such resets.

    Attempts begin in the ``starts``: the initial state, and one for each reset state.
    """

    def __init__(self, search: Search) -> None:
        initial, resets = search.process.initial, search.process.resets
        _, labels, places = np.unique(
            resets.origins, return_index=True, return_inverse=True
        )
        self.starts, self._shares = [initial], [(0.0, 1.0)]
        for label in labels.tolist():
            detected, left = search.after_reset(resets.state(label))
            weight = float(left.populations.sum()) if detected.any() else 1.0
            if detected.any():  # If nothing is left, any state will do.
                left = left.scaled(1 / weight) if weight else initial
            self.starts.append(left)
            self._shares.append((float(detected.sum()), weight))
        # ``[c, label]``: 1 where that reset leads to the start c, never the first.
        self._leads_to = 1.0 * (np.arange(len(self.starts))[:, None] == places + 1)
        self._dead_times = resets.by_label(search.dead_time.mean)
        self._is_lossy = bool(search.loss.any())

    def scores(self, chances_at: ChancesAt, points: Array) -> Scores:
        """The search at the rates or periods ``points``."""
        chunks = blocks(len(points), 2**20 // self._leads_to.size + 1)
        with np.errstate(all="ignore"):  # What overflows has no finite error.
            return Scores(*np.hstack([self._at(chances_at, points[c]) for c in chunks]))

    def sharp(self, chances_at: ChancesAt, periods: Array) -> Array:
        """The mean time or, with a loss, the odds against detection; else infinite."""
        found = self.scores(chances_at, periods)
        detected, score = found.detected, found.time
        with np.errstate(all="ignore"):
            if self._is_lossy:
                is_stuck = 1 - detected - found.lost > RESOLUTION
                score = np.where(is_stuck, 1 - detected, found.lost) / detected
            return np.where(detected > RESOLUTION * found.attempts, score, np.inf)

    def _at(self, chances_at: ChancesAt, points: Array) -> Array:
        """The fields of :class:`Scores`, (5, k)."""
        distinct = {state: chances_at(state, points) for state in set(self.starts)}
        attempts = [
            distinct[state].after(*shares)
            for state, shares in zip(self.starts, self._shares, strict=True)
        ]
        resets = np.maximum([each.resets for each in attempts], 0)
        found, lost, length, noise = np.maximum(
            [[each.found, each.lost, each.length, each.noise] for each in attempts], 0
        ).swapaxes(0, 1)
        lasts = length + self._dead_times @ resets
        onward = (self._leads_to @ resets).swapaxes(0, 1)
        solve, first = chain.visits(onward, found + lost + _TINY), np.zeros_like(found)
        first[0] = 1
        visits, from_all = solve(first), solve(np.ones_like(found))
        detected, missed, time = np.sum(visits * [found, lost, lasts], axis=1)
        count = visits.sum(axis=0)

        # Relative errors add, twice, as in :mod:`.moments`. An absolute one recurs at
        # each visit, and may lead to any state, from which the search may take longer.
        relative = 2 * np.sum([each.error + 4 * EPS for each in attempts], axis=0)
        absolute = np.sum(from_all * (noise + _TINY / EPS), axis=0)
        if (
            self._is_lossy
        ):  # The mean is infinite only if the loss can be told from none.
            is_lost = missed > 10 * (absolute + relative)
            error = np.where(is_lost, relative + absolute / detected, np.inf)
        else:
            longest = np.sum(from_all * lasts, axis=0) + self._dead_times.max()
            returns = np.ptp(self._dead_times) * count
            error = relative * (1 + returns / time) + absolute * longest / time
        return np.array([detected, missed, time, count, error])


@dataclass(frozen=True, eq=False)
class OnCurves:
    """The attempts of a ``search``, from ``curves`` that no reset has cut short."""

    search: Search
    curves: SurvivalCurves

    def at_periods(self, state: State, periods: Array) -> Chances:
        """Ψ is 1 up to the period."""
        survival = self.curves(state)
        stays = survival.curve[:FEEDS].integral(periods).T
        ends = survival.curve(just_after(periods)).T[FEEDS:]
        late = np.maximum(periods - survival.end, 0)
        found = survival.found.cumulative(periods)
        outlasts = periods > survival.end
        return self._chances(state, found, stays, ends * ~outlasts, outlasts, late)

    def at_rates(self, state: State, rates: Array) -> Chances:
        """Ψ is ``exp(−r t)``, or in steps ``(1 − q)ᵗ`` for the probability q."""
        survival = self.curves(state)
        end, cuts = survival.end, survival.curve.edges
        if self.search.process.free.tick:
            decays, end = -np.log1p(-rates), np.floor(end)
            ages, widths = np.arange(end), np.ones(int(end))
        else:
            # Panels that grow geometrically resolve the decay at every rate.
            decays, first = rates, min(1 / rates.max(), end)
            count = 2 + int(8 * np.log2(end / first))
            cuts = np.union1d(cuts, np.geomspace(first, end, count))
            ages, widths = (part.ravel() for part in gauss(cuts[:-1], cuts[1:]))
        stays = _discounted(widths * survival.curve(ages).T, ages, decays)
        times, seen = survival.found.quadrature(cuts, -np.inf, survival.end)
        (found,) = _discounted(seen[None], times, decays)
        outlasts = np.exp(-decays * end)
        ends = rates * stays[FEEDS:]
        return self._chances(state, found, stays, ends, outlasts, outlasts / rates)

    def _chances(
        self,
        state: State,
        found: Array,
        stays: Array,
        ends: Array,
        outlasts: Array,
        late: Array,
    ) -> Chances:
        """Add the errors, and the walkers that are still there when the curve ends.

        The wait ``outlasts`` the curve with that chance, and by the mean time ``late``.
        """
        curves, survival = self.curves, self.curves(state)
        left = np.maximum(survival.curve(survival.end)[FEEDS:], 0)
        if survival.complete and (
            self.search.loss.min() or curves.subspace.is_certain(state)
        ):
            left = 0 * left  # It is only what the curve has cut off.
        length = stays[LEFT] + late * left.sum()
        ends = ends + np.outer(left, outlasts)
        imbalance = np.abs(found + stays[LOSING] + ends.sum(axis=0) - 1)
        rounding = curves.error(survival.end)
        doubt = survival.error * survival.end + rounding * late * left.any()
        error = imbalance + rounding + doubt / (length + _TINY)
        noise = curves.noise(1.0) * length
        if not survival.complete:  # What is left may yet end in any way.
            noise = noise + outlasts * left.sum()
            error = error + late * left.sum() / length
        return Chances(found, stays[LOSING], ends, length, error, noise)


def _discounted(rows: Array, times: Array, decays: Array) -> Array:
    """``Σ rows[:, i] exp(−s times[i])`` for each s of ``decays``; (rows, k)."""
    chunks = blocks(len(decays), 2**18 // (len(times) + 1) + 1)
    return np.hstack([rows @ np.exp(-np.outer(times, decays[c])) for c in chunks])


def final_decay(curves: list[SurvivalCurve], unreset: float) -> float | None:
    """The factor by which survival falls per quarter, once it is one exponential.

    The mean without resets confirms that no slower decay is still to come.
    """
    times = curves[0].end * np.array([0.5, 0.75, 1])
    left = 1 - np.array([survival.found.cumulative(times) for survival in curves])
    if any(survival.complete for survival in curves) or left.min() <= 0:
        return None
    if not np.all(np.diff(left) < 0):
        return None
    losses = -np.diff(left) / left[:, :-1]
    decay, spent = 1 - losses[0, 1], times - curves[0].found.integrated(times)
    total = spent[2] + (spent[2] - spent[1]) * decay / losses[0, 1]
    is_steady = np.ptp(losses) < 1e-8 * losses.max()
    return decay if is_steady and abs(total / unreset - 1) < 1e-9 else None
