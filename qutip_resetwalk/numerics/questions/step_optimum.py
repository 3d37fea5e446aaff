"""The reset probability or the number of steps that serves a search best.

The scan is that of continuous time. It runs over the odds ``r = q / (1 − q)``, which
like a rate go from 0 to infinity.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..renewal import scores
from ..renewal.step_probes import is_possible, survival_curve
from ..renewal.survival import LEFT, SurvivalCurve
from .optimum import _TIE, Optimum, ResetScan

# The periods that are tried first.
_SHORT = 32


class StepScan(ResetScan):
    """Search the resets of a search in steps. The best value is a q or a period."""

    def _prepare(self) -> None:
        resets = self._search.process.resets
        self._fastest, self._first_probe, self._same_start = 1.0, 0.0, False
        self._subspace = self._reach = None
        unreset = self._with(0.0)
        self._can_succeed = bool(resets.kraus) or any(
            is_possible(unreset, resets.state(c)) for c in range(resets.count)
        )

    def _with(self, rate: float, *, first_only: bool = False) -> Any:
        process = self._search.process
        if first_only and process.resets.kraus:
            process = process.unreset()
        chance = 1.0 if math.isinf(rate) else rate / (1 + rate)
        resets = process.resets.at_rates(chance * self._profile)
        return replace(self._search, process=replace(process, resets=resets))

    def poisson(self) -> Optimum:
        """The best probability, which unlike a rate has a greatest value."""
        best = super().poisson()
        if best.value is None:
            return best
        if best.at_edge and (always := self._score(math.inf)) <= best.score:
            return replace(best, value=1.0, score=always, at_edge=False)
        return replace(best, value=best.value / (1 + best.value), at_edge=False)

    def _curves(self, until: float) -> list[SurvivalCurve]:
        search = self._with(0.0, first_only=True)
        resets = search.process.resets
        states = [search.process.initial, *map(resets.state, range(resets.count))]
        return [survival_curve(search, state, int(until)) for state in states]

    def sharp(self) -> Optimum:
        """Try every period, up to one beyond which none can win."""
        if not (self._unreset and self._can_succeed):
            return Optimum(None, self._unreset, self._unreset)
        process, until, found = self._search.process, _SHORT, np.zeros(0)
        while True:
            curves, periods = self._curves(until), np.arange(1.0, until + 1)
            if process.resets.kraus:  # Then each period is a search of its own.
                found = np.r_[found, [*map(self._period_score, periods[len(found) :])]]
            else:
                found = scores.sharp(curves, 0.0, False, periods)
            best = min(float(found.min()), self._unreset)
            # Any longer period has spent this much before its first restart.
            spent = float(curves[0].curve.integral(until)[LEFT])
            is_over = all(curve.complete for curve in curves)
            if len(curves) == 2 and not process.resets.kraus:
                is_over |= scores.final_decay(curves, self._unreset) is not None
            elif math.isinf(best):  # By now, each path to the target has been taken.
                is_over |= until > 2 * process.size
            if is_over or spent >= best * (1 - _TIE):
                # Of periods that tie, as on a bipartite graph, the shortest.
                place = int(np.argmax(found <= found.min() * (1 + 1e-12)))
                score = float(found[place])
                if math.isinf(best) and not (len(curves) == 2 or process.resets.kraus):
                    return Optimum(None, best, best)
                return self._verdict(place + 1.0, score, 0.0, math.inf)
            until *= 2
