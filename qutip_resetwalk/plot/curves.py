"""Curves against degree, time and reset rate."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from ..analysis.sweep import classical_quantum_distance
from ..model.walk import ResetWalk, Walk, network_of
from ..numerics.linalg.arrays import Array
from ..solvers.evolve import EvolutionResult
from ..solvers.results import WITH_OCCUPATION, OccupationResult, require
from ..solvers.sample import SampledOccupation, SampleResult
from .graph import one_state
from .style import (
    AS_TEXT,
    COLOURS,
    Drawn,
    canvas,
    legend_if_labelled,
    line_look,
    node_legend,
    node_name,
    observable_name,
    observables,
    rate_label,
    real_parts,
    styled,
)

DEGREE_LABELS = {"xlabel": "degree $k$", "ylabel": "mean occupation of a node"}
_NAMED_NODES = 30
_FAINT = 1e-3  # An occupation that leaves no visible shade.


def by_degree(
    result: OccupationResult,
    *,
    index: int | tuple[int, int] = -1,
    ax: Axes | None = None,
    **style: Any,
) -> Drawn:
    """Plot the mean occupation against degree: a line if exact, error bars if sampled.

    Parameters
    ----------
    result : result
        Of any of our solvers with an ``occupation``.
    index : int or pair of int
        Which time, or which point of a sweep; the last by default.
    ax : Axes, optional
        Where to draw.
    **style
        Properties of the line, such as ``label`` or ``color``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.karate_club_graph(), reset_rate=0.3)
    >>> fig, ax = rw.plot.by_degree(rw.stationary(walk), label="exact")
    >>> fig, ax = rw.plot.by_degree(rw.sample_stationary(walk, ntraj=100), ax=ax)
    """
    require(result, (OccupationResult,), WITH_OCCUPATION)
    degrees, means = result.by_degree()
    fig, ax = canvas(ax, **DEGREE_LABELS)
    if isinstance(result, SampledOccupation):
        look = styled(ax, style, marker="o", linestyle="none", markersize=4, capsize=2)
        errors = one_state(result.stderr_by_degree, index)
        ax.errorbar(degrees, one_state(means, index), errors, **look)
    else:
        ax.plot(degrees, one_state(means, index), **styled(ax, style, marker="."))
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    legend_if_labelled(ax, style)
    return fig, ax


def degree_distribution(graph: Any, *, ax: Axes | None = None, **style: Any) -> Drawn:
    """Plot the share of nodes with each degree; a broad one on logarithmic axes.

    Parameters
    ----------
    graph : ResetWalk, networkx graph or matrix
        The network.
    ax : Axes, optional
        Where to draw.
    **style
        Properties of the markers.

    Examples
    --------
    >>> fig, ax = rw.plot.degree_distribution(nx.karate_club_graph())
    """
    walk = graph if isinstance(graph, Walk) else ResetWalk(graph)
    degrees, classes = network_of(walk).degree_classes
    fig, ax = canvas(ax, xlabel="degree $k$", ylabel="share of nodes $P_k$")
    look = styled(ax, style, marker="o", linestyle="none", markersize=4)
    ax.plot(degrees, np.bincount(classes) / len(classes), **look)
    if degrees[0] > 0 and degrees[-1] > 8 * degrees[classes].mean():
        ax.set(xscale="log", yscale="log")
    legend_if_labelled(ax, style)
    return fig, ax


def evolution(
    result: EvolutionResult | SampleResult,
    nodes: Any = None,
    *,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the ``e_ops`` against time if there are any, and else occupations.

    Samples have a band of one standard error. A complex value is drawn as two curves.

    Parameters
    ----------
    result : EvolutionResult or SampleResult
        The evolution.
    nodes : node or list of nodes, optional
        Draw the occupations of these. Without ``e_ops``, the default is the five with
        the highest mean occupation.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), epsilon=0.1, reset_state=0)
    >>> fig, ax = rw.plot.evolution(rw.evolve(walk, np.linspace(0, 10)))
    """
    require(result, (EvolutionResult, SampleResult), "evolve or sample")
    drawable = observables(result.e_data, 1)
    if nodes is None and drawable:
        return _expectations(result, drawable, ax)
    columns = np.argsort(-result.occupation.mean(axis=0), kind="stable")[:5].tolist()
    if nodes is not None:
        columns = network_of(result.walk).indices(nodes, "nodes")
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="occupation")
    lines = []
    for number, column in enumerate(columns):
        mean, look = result.occupation[:, column], line_look(number)
        lines += ax.plot(result.times, mean, **look)
        if isinstance(result, SampleResult):
            _band(ax, result.times, mean, result.stderr[:, column], look["color"])
    node_legend(ax, lines, (result.nodes[column] for column in columns))
    return fig, ax


def _expectations(
    result: EvolutionResult | SampleResult, drawable: dict[Any, Array], ax: Axes | None
) -> Drawn:
    """The values of ``e_ops`` against time."""
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="expectation value")
    errors = {}
    if isinstance(result, SampleResult):
        errors = dict(zip(result.e_data, result.stderr_expect, strict=True))
    for key, values in drawable.items():
        for name, mean in real_parts(observable_name(key), values):
            look = line_look(len(ax.lines))
            ax.plot(result.times, mean, label=name, **look)
            if key in errors:
                _band(ax, result.times, mean, errors[key], look["color"])
    ax.legend(frameon=False)
    return fig, ax


def _band(ax: Axes, times: Array, mean: Array, error: Array, colour: str) -> None:
    low, high = mean - error, mean + error
    ax.fill_between(times, low, high, color=colour, alpha=0.25, linewidth=0)


def distance(
    walk: ResetWalk, reset_rates: Any, *, ax: Axes | None = None, **style: Any
) -> Drawn:
    """Plot d(r), the distance between the classical and the quantum walk.

    Parameters
    ----------
    walk, reset_rates
        As for :func:`~qutip_resetwalk.classical_quantum_distance`.
    ax : Axes, optional
        Where to draw.
    **style
        Properties of the line.

    Examples
    --------
    >>> fig, ax = rw.plot.distance(rw.ResetWalk(nx.star_graph(4)), np.linspace(0, 3, 9))
    """
    values = classical_quantum_distance(walk, reset_rates)
    fig, ax = canvas(ax, xlabel=rate_label(walk), ylabel="distance $d(r)$")
    ax.plot(reset_rates, values, **styled(ax, style))
    legend_if_labelled(ax, style)
    return fig, ax


def trajectory(
    result: SampleResult, index: int = 0, *, ax: Axes | None = None
) -> Drawn:
    """Plot the jumps of one trajectory and, from a run with ``ntraj=1``, its wave.

    A marker shows where a jump left the walker, and a stalk where it found it. After a
    jump to a superposition a dotted line spans all nodes, and a marker stays behind.
    Between jumps the walker is a wave, shaded at the output times. A run of several
    trajectories keeps only the mean of their waves, which is not shown.

    Parameters
    ----------
    result : SampleResult
        From ``sample(..., options={"store_histories": True})``.
    index : int
        Which trajectory.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), epsilon=0.5, reset_rate=0.3)
    >>> times = np.linspace(0, 20, 200)
    >>> run = rw.sample(walk, times, ntraj=1, options={"store_histories": True})
    >>> fig, ax = rw.plot.trajectory(run)
    """
    require(result, (SampleResult,), "sample")
    if not result.histories:
        raise ValueError(
            "result must hold histories; pass options={'store_histories': True}"
        )
    history, times = result.histories[index], result.times
    has_wave = len(result.histories) == 1 and len(np.unique(times)) > 2
    seen = {*history.sources, *history.targets}
    visible = np.array([node in seen for node in result.nodes]) | (
        len(result.nodes) <= _NAMED_NODES
    )
    if has_wave:
        visible |= result.occupation.max(axis=0) > _FAINT
    nodes = list(itertools.compress(result.nodes, visible))
    row = {node: float(number) for number, node in enumerate(nodes)}
    found, left = (
        np.array([row.get(node, np.nan) for node in ends])
        for ends in (history.sources, history.targets)
    )
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="node")
    if has_wave:
        wave = ax.pcolormesh(
            np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]],
            np.arange(len(nodes) + 1) - 0.5,
            result.occupation[:, visible].T,
            cmap="Greys",
            norm=PowerNorm(0.6, 0, 1),
            alpha=0.7,
            rasterized=True,
        )
        ax.figure.colorbar(wave, ax=ax, label="occupation")
    placed = np.where(np.isnan(left), found, left)
    kinds = dict.fromkeys(["hop", "reset", "dephasing", *history.kinds])
    for kind, marker, colour in zip(kinds, "oDXs", COLOURS, strict=False):
        chosen = history.kinds == kind
        moments = history.times[chosen]
        ax.vlines(moments, found[chosen], placed[chosen], color=colour)
        look: dict[str, Any] = {"color": colour, "mec": "white", "mew": 0.5}
        label = kind if chosen.any() else None
        if np.isnan(placed[chosen]).all():  # Only the dotted lines will show.
            marker, look["linewidth"] = ":", 1
        ax.plot(moments, placed[chosen], marker, label=label, **look)
        for time in moments[np.isnan(left[chosen])]:
            ax.axvline(time, color=colour, linestyle=":", linewidth=1)
    named = nodes[:: 1 + len(nodes) // (_NAMED_NODES + 1)]
    ax.set_yticks([row[node] for node in named], list(map(node_name, named)), **AS_TEXT)
    if times[-1] > times[0]:
        ax.set_xlim(times[0], times[-1])
    if len(history.times):
        ax.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1))
    return fig, ax
