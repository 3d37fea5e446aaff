"""Pictures of searches, rankings and designed resets."""

import contextlib
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator, StrMethodFormatter

from ..analysis.design import DesignResult
from ..analysis.first_passage import FirstPassageResult, first_passage
from ..analysis.optimal_reset import optimal_reset
from ..analysis.sweep import SweepResult
from ..analysis.sweep_first_passage import sweep_first_passage
from ..model import checks
from ..model.detectors import Detector
from ..model.search import make_search, reset_argument
from ..model.walk import ResetWalk, Walk, network_of, numbers_of
from ..numerics.core.attempt import Search
from ..numerics.core.measures import Atoms
from ..numerics.errors import ConvergenceError
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array
from ..numerics.tolerances import SAME_SUM
from ..solvers.results import require
from ..solvers.sample_first_passage import FirstPassageSampleResult
from .maps import is_geometric, one_axis
from .style import (
    AS_TEXT,
    COLOURS,
    Drawn,
    canvas,
    legend_if_labelled,
    node_name,
    styled,
)

_PERIOD, _MEAN_WAIT = "reset period $T$", "mean time between resets"
_EITHER = "reset period, or mean time between random resets"
_PROBES, _SHORTER = "Listing the times of the probes", "Give a tlist that ends sooner"


def survival(
    result: FirstPassageResult, tlist: Any, *, ax: Axes | None = None, **style: Any
) -> Drawn:
    """Plot the probability of no detection against time.

    Parameters
    ----------
    result : FirstPassageResult
        The search.
    tlist : array_like
        Sorted times.
    ax : Axes, optional
        Where to draw.
    **style
        Properties of the line.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
    >>> fig, ax = rw.plot.survival(rw.first_passage(walk, 2), np.linspace(0, 9))
    """
    require(result, (FirstPassageResult,), "first_passage")
    values = result.survival(tlist)
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="survival probability")
    ax.plot(tlist, values, **styled(ax, style))
    legend_if_labelled(ax, style)
    return fig, ax


def density(
    result: FirstPassageResult,
    tlist: Any,
    *,
    sampled: FirstPassageSampleResult | None = None,
    bins: int = 50,
    ax: Axes | None = None,
    **style: Any,
) -> Drawn:
    """Plot the density of the time of first detection, and a sampled histogram.

    For probes at discrete times, markers show the chance of detection at each.

    Parameters
    ----------
    result : FirstPassageResult
        The search.
    tlist : array_like
        Sorted times. For discrete probes only the first and the last count: all probes
        between them are drawn.
    sampled : FirstPassageSampleResult, optional
        Trajectories of the same search. Those that are detected outside ``tlist``, or
        never, count in the normalisation, as they do in the density.
    bins : int
        The number of bins of the histogram; discrete probes have one each.
    ax : Axes, optional
        Where to draw.
    **style
        Properties of the line or the markers.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
    >>> run = rw.sample_first_passage(walk, 2, ntraj=1000)
    >>> times = np.linspace(0, 20, 200)
    >>> fig, ax = rw.plot.density(rw.first_passage(walk, 2), times, sampled=run)
    """
    require(result, (FirstPassageResult,), "first_passage")
    if not isinstance(sampled, FirstPassageSampleResult | None):
        raise TypeError(
            "sampled must come from sample_first_passage, not be "
            f"{type(sampled).__name__}"
        )
    times, count = checks.times(tlist), checks.count("bins", bins)
    if times[0] == times[-1]:
        raise ValueError(f"tlist must span some time, not be {checks.shown(tlist)}")
    question = make_search(result.walk, **result._arguments)
    law = question.detector.law
    is_discrete = law is not None and isinstance(law.measure, Atoms)
    times = _probe_times(question, *times[[0, -1]]) if is_discrete else np.unique(times)
    values = result.density(times)
    name = (
        "probability of first detection" if is_discrete else "first-detection density"
    )
    fig, ax = canvas(ax, xlabel="time $t$", ylabel=name)
    look = styled(ax, style, label=None if sampled is None else "exact")
    if sampled is not None:
        pale = {"color": look["color"], "alpha": 0.3, "label": "sampled"}
        if is_discrete:
            _draw_shares(ax, sampled.times, times, pale)
        else:
            found, edges = np.histogram(sampled.times, count, (times[0], times[-1]))
            heights = found / (len(sampled.times) * np.diff(edges))
            ax.stairs(heights, edges, fill=True, **pale)
    if is_discrete:
        times, values = times[values > 0], values[values > 0]
        look = {"marker": "o", "linestyle": "none", "markersize": 4, **look}
    ax.plot(times, values, **look)
    legend_if_labelled(ax, look)
    return fig, ax


def _probe_times(question: Search, first: float, last: float) -> Array:
    """The times in that range at which a probe can come; each reset restarts them."""
    probes, resets = question.detector.law, question.process.resets.law
    assert probes is not None
    end = last * (1 + SAME_SUM)
    times = _sums(probes.measure.edges, end)
    in_steps = question.process.free.tick  # Then resets too come at whole times.
    if resets is not None and isinstance(resets.measure, Atoms) and not in_steps:
        waits = resets.measure.edges
        starts = _sums(waits + question.dead_time.fixed, end)
        times = _all_pairs(starts, times[times <= waits[-1] * (1 + SAME_SUM)], end)
    if not len(times := times[times >= first * (1 - SAME_SUM)]):
        raise ValueError(
            f"tlist must span a probe, but none comes from {first:g} to {last:g}"
        )
    return times


def _sums(waits: Array, end: float) -> Array:
    """All sums up to ``end`` of any number of the sorted ``waits``, from 0 on."""
    sums = np.zeros(1)
    for wait in waits[waits <= end]:
        if np.abs(sums - wait).min() > SAME_SUM * wait:
            require_memory(8 * end / wait, _PROBES, _SHORTER)
            sums = _all_pairs(sums, wait * np.arange(end // wait + 1), end)
    return sums


def _all_pairs(some: Array, others: Array, end: float) -> Array:
    """The different sums up to ``end`` of one of each, sorted."""
    require_memory(32.0 * len(some) * len(others), _PROBES, _SHORTER)
    sums = np.add.outer(some, others)
    sums = np.sort(sums[sums <= end])
    return sums[np.diff(sums, prepend=-np.inf) > SAME_SUM * sums]


def _draw_shares(ax: Axes, drawn: Array, times: Array, look: dict[str, Any]) -> None:
    """A bar at each of ``times``, for the share of the ``drawn`` ones nearest to it."""
    ends = times[[0, -1]] * (1 + np.array([-1e-9, 1e-9]))
    edges = np.r_[ends[0], (times[1:] + times[:-1]) / 2, ends[1]]
    shares = np.histogram(drawn, edges)[0] / len(drawn)
    hit = times[shares > 0]
    width = 0.7 * np.diff(hit).min(initial=(np.ptp(times) or times[0]) / 10)
    ax.bar(hit, shares[shares > 0], width, **look)


def reset_landscape(
    walk: Walk,
    target: Any,
    waits: Any,
    *,
    detector: Detector | None = None,
    protocol: str = "poisson",
    dead_time: Any = 0.0,
    loss: Any = 0.0,
    ax: Axes | None = None,
    **style: Any,
) -> Drawn:
    """Plot the mean detection time against the period or the mean wait of resets.

    With a ``loss``, plot the efficiency instead. A star marks the result of
    :func:`~qutip_resetwalk.optimal_reset`, if it lies among the ``waits``. A dotted
    line marks the value without resets, if that is finite and can be resolved.

    Parameters
    ----------
    walk, target, detector, protocol, dead_time, loss
        As for :func:`~qutip_resetwalk.optimal_reset`.
    waits : array_like
        Values of 1 / r for ``"poisson"``, or of the period for ``"sharp"``. Rates that
        differ between nodes keep their ratios, and r is the largest. In discrete time
        they are 1 / q, or whole numbers of steps.
    ax : Axes, optional
        Where to draw.
    **style
        Properties of the line.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(20), epsilon=1, reset_state=0)
    >>> fig, ax = rw.plot.reset_landscape(walk, 3, np.geomspace(1, 100, 9))
    """
    numbers_of(walk, "reset_landscape", driven=True)
    sharp = checks.choice("protocol", protocol, ["poisson", "sharp"]) == "sharp"
    is_lossy = network_of(walk).rates(loss, "loss").any()
    name = reset_argument(walk)
    search: dict[str, Any] = {
        "detector": detector,
        "dead_time": dead_time,
        "loss": loss,
    }

    waits = checks.vector("waits", waits)
    for wait in waits:
        checks.number("each of waits", wait, positive=True)
        if not isinstance(walk, ResetWalk) and (wait < 1 or (sharp and wait % 1)):
            kind = "a whole number of steps" if sharp else "at least 1 step"
            raise ValueError(f"each of waits must be {kind}, not {wait:g}")
    unreset = walk.replace(**{name: 0}, waiting_time=None)
    varied: dict[str, Any] = {"waiting_time": waits} if sharp else {name: 1 / waits}
    # A walk with uneven rates has no waiting_time, and keeps their ratios.
    scanned = walk if walk.waiting_time is None else unreset
    scan = sweep_first_passage(scanned, target, **varied, **search)
    [scores] = scan.probability if is_lossy else scan.mean
    fig, ax = canvas(
        ax,
        ylabel="efficiency" if is_lossy else "mean detection time",
        xscale="log",
        yscale="linear" if is_lossy else "log",
    )
    wait_name = _PERIOD if sharp else _MEAN_WAIT
    has_both = ax.get_xlabel() in {_PERIOD, _MEAN_WAIT, _EITHER} - {wait_name}
    ax.set_xlabel(_EITHER if has_both else wait_name)
    for axis in [ax.xaxis] if is_lossy else [ax.xaxis, ax.yaxis]:
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    [curve] = ax.plot(waits, scores, **styled(ax, style))
    colour = curve.get_color()
    # The marks lie beyond what was asked for, so their trouble must not cost the curve.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        with contextlib.suppress(ConvergenceError, MemoryError):
            level = first_passage(unreset, target, **search)
            _mark_level(
                ax, waits, level.probability if is_lossy else level.mean, colour
            )
        with contextlib.suppress(ConvergenceError, MemoryError):
            best = optimal_reset(walk, target, protocol=protocol, **search)
            if best.helps:
                wait = best.walk.waiting_time or 1 / np.max(getattr(best.walk, name))
                if waits.min() <= wait <= waits.max():
                    value = best.probability if is_lossy else best.mean
                    ax.scatter(wait, value, 120, marker="*", color=colour, zorder=3)
    legend_if_labelled(ax, style)
    return fig, ax


def _mark_level(ax: Axes, waits: Array, level: float, colour: Any) -> None:
    """A dotted line at the value without resets."""
    if np.isfinite(level):
        ax.hlines(level, waits.min(), waits.max(), colors=colour, linestyles=":")
        place = waits.max(), level
        look: dict[str, Any] = {"color": colour, "ha": "right", "size": "small"}
        ax.annotate("no resets", place, (0, 3), textcoords="offset points", **look)


def ranking(result: SweepResult, *, top: int = 7, ax: Axes | None = None) -> Drawn:
    """Plot how the ranks of the leading nodes shift along a sweep.

    A node has the same colour and marker in all the rankings of one figure.

    Parameters
    ----------
    result : SweepResult
        A sweep over ε alone or r alone.
    top : int
        How many nodes to follow: those that lead at the last point.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.florentine_families_graph(), reset_rate=0.3)
    >>> fig, ax = rw.plot.ranking(rw.sweep(walk, epsilon=[0, 0.5, 1]))
    """
    require(result, (SweepResult,), "sweep")
    name, points = one_axis(result)
    order = np.argsort(
        -result.occupation.reshape(len(points), -1).round(12), kind="stable"
    )
    ranks = np.argsort(order) + 1
    scale = "log" if is_geometric(np.sort(points)) else "linear"
    fig, ax = canvas(ax, xlabel=name, ylabel="rank", xscale=scale)
    looks = vars(fig).setdefault("_ranked_nodes", {})
    for column in order[-1, : checks.count("top", top)]:
        number = looks.setdefault(result.nodes[column], len(looks))
        turn, colour = divmod(number, len(COLOURS))
        look = "os^D"[turn % 4] + ("--" if turn else "-")
        ax.plot(points, ranks[:, column], look, color=COLOURS[colour], markersize=4)
        ax.annotate(
            node_name(result.nodes[column]),
            (points[-1], ranks[-1, column]),
            xytext=(8, 0),
            textcoords="offset points",
            va="center",
            **AS_TEXT,
        )
    ax.spines[["top", "right"]].set_visible(False)
    ax.yaxis.set_major_locator(MaxNLocator(20, integer=True))
    ax.set_ylim(ranks[:, order[-1, :top]].max() + 0.5, 0.5)
    return fig, ax


def design(result: DesignResult, *, ax: Axes | None = None) -> Drawn:
    """Plot a designed reset: its weights, and the occupation wanted and reached.

    Parameters
    ----------
    result : DesignResult
        The design.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.star_graph(3), epsilon=0.5, reset_rate=5)
    >>> fig, ax = rw.plot.design(rw.design_reset(walk, [1, 1, 1, 1]))
    """
    require(result, (DesignResult,), "design_reset")
    fig, ax = canvas(ax, xlabel="node", ylabel="probability")
    places, few = np.arange(len(result.nodes)), len(result.nodes) <= 40
    weights = list(result.weights.values())
    ax.stairs(
        weights,
        np.r_[places, len(places)] - 0.5,
        fill=True,
        color="0.82",
        label="reset weight",
    )
    ax.plot(
        result.wanted,
        "_",
        markersize=12 if few else 3,
        color=COLOURS[1],
        label="wanted",
    )
    ax.plot(
        result.occupation,
        ".",
        markersize=7 if few else 2,
        color=COLOURS[0],
        label="reached",
    )
    if few:
        ax.set_xticks(
            places, list(map(node_name, result.nodes)), rotation=90, **AS_TEXT
        )
    ax.margins(y=0.2)
    ax.legend(frameon=False, ncols=3, loc="upper center")
    return fig, ax
