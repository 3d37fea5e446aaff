"""The resets that make a search quickest."""

import copy
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..model import checks
from ..model.detectors import Detector
from ..model.search import advice_for, make_search, reset_argument
from ..model.walk import Walk, scaled_resets
from ..numerics.core.discrete import DiscreteSearch
from ..numerics.questions.optimum import ResetScan
from ..solvers.results import Result, stats


class _OnFirstUse:
    """A field that may be given as a function, which is called on first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type) -> float:
        if result is None:
            return math.nan  # The default of the field.
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return float(value)

    def __set__(self, result: Any, value: float | Callable[[], float]) -> None:
        vars(result)[self._name] = value


def _speedup(score: float, *search: Any) -> float:
    """The gain over the search without resets, which is solved only now."""
    question = make_search(*search)
    odds = float(question.loss.any())
    return (odds + ResetScan(question).unreset()) / (odds + score)


@dataclass(frozen=True, eq=False)
class OptimalResetResult(Result):
    """The best way to reset.

    Attributes
    ----------
    walk : ResetWalk
        The best walk: read its ``reset_rate`` or ``waiting_time``. Where resetting
        does not help, it has no resets.
    mean : float
        Its mean detection time; given as infinite with a ``loss``.
    probability : float
        With a ``loss``, its efficiency. Otherwise 1, or NaN where ``mean`` is infinite.
    speedup : float
        The mean without resets over ``mean``: 1 where resetting does not help, and
        infinite where only resetting makes detection certain. NaN where the mean
        without resets is too long to be resolved in double precision. With a
        ``loss``, it is the factor by which the efficiency grows. For a sharp
        restart of a large closed system it is computed on first use, as the walk
        without resets needs matrices; beyond ``limits.detector_nodes`` it is NaN.
    helps : bool
        Whether any resetting shortens the mean time, or raises the efficiency.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
    >>> print(rw.optimal_reset(walk, 2))
    Resetting does not help: the mean detection time is 4 without it.
    """

    mean: float
    speedup: _OnFirstUse = _OnFirstUse()
    helps: bool = False
    _efficiency: float | None = field(default=None, repr=False)

    @property
    def probability(self) -> float:
        """The chance of detection; see above."""
        if self._efficiency is not None:
            return self._efficiency
        return 1.0 if math.isfinite(self.mean) else math.nan

    def __str__(self) -> str:
        article, score, value, gain = "a", "mean detection time", self.mean, "speedup"
        if self._efficiency is not None:
            article, score, value, gain = "an", "efficiency", self._efficiency, "gain"
        if not self.helps:
            return f"Resetting does not help: the {score} is {value:.6g} without it."
        if self.walk.waiting_time is not None:
            best = f"waiting_time={self.walk.waiting_time:.6g}"
        elif np.ndim(rates := getattr(self.walk, name := reset_argument(self.walk))):
            best = f"{name} up to {np.max(rates):.6g}"
        else:
            best = f"{name}={rates:.6g}"
        text = f"The best is {best}, with {article} {score} of {value:.6g}"
        if callable(vars(self)["speedup"]):  # Printing must not start a long solve.
            return f"{text}."
        return f"{text} ({gain} {self.speedup:.4g})."


def optimal_reset(
    walk: Walk,
    target: Any,
    *,
    detector: Detector | None = None,
    protocol: str = "poisson",
    dead_time: Any = 0.0,
    loss: Any = 0.0,
) -> OptimalResetResult:
    """Minimise the mean detection time over the reset rate or the restart period.

    With a ``loss``, maximise the chance of detection instead.
    The search is global: it scans the whole range and refines every dip.

    ``"poisson"`` tries four rates a decade, and skips those that cannot win. It stops
    where a search meets a thousandth of a reset, since rarer ones would gain less than
    about 0.1%, and at 10⁴ times the fastest rate of the walk and its detector.
    ``"sharp"`` extends one evolution until no longer period can win. Under
    ``Stroboscopic`` without a ``reset_map``, the best period is a whole number of
    probes.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        The walk. Its own ``reset_rate`` or ``waiting_time`` is what gets replaced.
        Poisson rates that differ between nodes keep their ratios, and are scaled.
    target, detector, dead_time, loss
        As for :func:`first_passage`.
    protocol : {"poisson", "sharp"}
        Resets at a constant rate, or with a fixed period. For a ``DiscreteWalk``: with
        a ``reset_probability``, or after a fixed number of steps.

    Returns
    -------
    OptimalResetResult
        With ``.walk``, ``.mean``, ``.probability``, ``.speedup`` and ``.helps``.

    Warns
    -----
    RuntimeWarning
        Where ever faster resetting is best, as it can be if the reset state has weight
        on the target or beside it. The walk is then the fastest one that was tried.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(20), epsilon=1, reset_state=0)
    >>> print(f"{rw.optimal_reset(walk, 3).walk.reset_rate:.3f}")
    0.156
    """
    started = time.perf_counter()
    sharp = checks.choice("protocol", protocol, ["poisson", "sharp"]) == "sharp"
    question = make_search(walk, target, detector, dead_time, loss)
    in_steps = isinstance(question, DiscreteSearch)
    with advice_for(walk):
        search = ResetScan(question)
        best = search.sharp() if sharp else search.poisson()
    if best.at_edge:
        trend = (
            "efficiency keeps rising"
            if question.loss.any()
            else "mean time keeps falling"
        )
        prepares = "reset_channel" if question.process.resets.kraus else "reset_state"
        warnings.warn(
            f"the {trend} as resets become more frequent, as it can where the reset "
            "state has weight on the target or beside it, or only some nodes reset; "
            "the result is the end of the range that was searched. Choose another "
            f"{prepares}, or give a dead_time.",
            RuntimeWarning,
            stacklevel=2,
        )
    resets: dict[str, Any] = {reset_argument(walk): 0.0, "waiting_time": None}
    if best.value is not None and sharp:
        resets["waiting_time"] = int(best.value) if in_steps else best.value
    elif best.value is not None:
        resets[reset_argument(walk)] = scaled_resets(walk, best.value)
    helps, summary = best.value is not None, stats(started, protocol, search.residual)
    # With a loss, the scores are the odds against detection.
    odds = 1.0 if question.loss.any() else 0.0
    mean, efficiency = (math.inf, 1 / (1 + best.score)) if odds else (best.score, None)
    speedup: float | Callable[[], float] = 1.0
    if best.unreset is None:
        asked = walk, copy.copy(target), detector, 0.0, copy.copy(loss)
        speedup = partial(_speedup, best.score, *asked)
    elif helps:
        speedup = (odds + best.unreset) / (odds + best.score)
    return OptimalResetResult(
        walk.replace(**resets), summary, mean, speedup, helps, efficiency
    )
