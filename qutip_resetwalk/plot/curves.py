"""Curves against degree, time and reset rate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analysis.sweep import classical_quantum_distance
from ..model.walk import ResetWalk, network_of
from ..solvers.evolve import EvolutionResult
from ..solvers.results import WITH_OCCUPATION, OccupationResult, require
from ..solvers.sample import SampledOccupation, SampleResult
from .graph import one_state
from .style import (
    COLOURS,
    Drawn,
    canvas,
    legend_if_labelled,
    node_legend,
    styled,
)

DEGREE_LABELS = {"xlabel": "degree $k$", "ylabel": "mean occupation of a node"}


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
    walk = graph if isinstance(graph, ResetWalk) else ResetWalk(graph)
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
    """Plot occupations against time; samples have a band of one standard error.

    Parameters
    ----------
    result : EvolutionResult or SampleResult
        The evolution.
    nodes : node or list of nodes, optional
        By default the five with the highest mean occupation.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), epsilon=0.1, reset_state=0)
    >>> fig, ax = rw.plot.evolution(rw.evolve(walk, np.linspace(0, 10)))
    """
    require(result, (EvolutionResult, SampleResult), "evolve or sample")
    columns = np.argsort(-result.occupation.mean(axis=0), kind="stable")[:5].tolist()
    if nodes is not None:
        columns = network_of(result.walk).indices(nodes, "nodes")
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="occupation")
    lines = []
    for number, column in enumerate(columns):
        mean, colour = result.occupation[:, column], COLOURS[number % len(COLOURS)]
        dashes = ("-", "--", ":")[number // len(COLOURS) % 3]
        lines += ax.plot(result.times, mean, color=colour, linestyle=dashes)
        if isinstance(result, SampleResult):
            error = result.stderr[:, column]
            ax.fill_between(
                result.times,
                mean - error,
                mean + error,
                color=colour,
                alpha=0.25,
                linewidth=0,
            )
    node_legend(ax, lines, (result.nodes[column] for column in columns))
    return fig, ax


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
    fig, ax = canvas(ax, xlabel="reset rate $r$", ylabel="distance $d(r)$")
    ax.plot(reset_rates, values, **styled(ax, style))
    legend_if_labelled(ax, style)
    return fig, ax


def trajectory(
    result: SampleResult, index: int = 0, *, ax: Axes | None = None
) -> Drawn:
    """Plot the jumps of one trajectory.

    A marker shows where a jump left the walker, and a stalk where it found it. After a
    reset to a superposition there is no such node, and a dotted line spans them all.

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
    >>> run = rw.sample(walk, [0, 20], ntraj=1, options={"store_histories": True})
    >>> fig, ax = rw.plot.trajectory(run)
    """
    require(result, (SampleResult,), "sample")
    if not result.histories:
        raise ValueError(
            "result must hold histories; pass options={'store_histories': True}"
        )
    history = result.histories[index]
    seen = {*history.sources, *history.targets}
    nodes = [node for node in result.nodes if node in seen or len(result.nodes) <= 30]
    row = {node: float(number) for number, node in enumerate(nodes)}
    found, left = (
        np.array([row.get(node, np.nan) for node in ends])
        for ends in (history.sources, history.targets)
    )
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="node")
    path = np.column_stack([found, left]).ravel()
    ax.plot(np.repeat(history.times, 2), path, color="0.8", linewidth=1, zorder=0)
    for kind, marker, colour in zip(
        ("hop", "reset", "dephasing"), "oDx", COLOURS, strict=False
    ):
        chosen = history.kinds == kind
        times, placed = (
            history.times[chosen],
            np.where(np.isnan(left), found, left)[chosen],
        )
        ax.vlines(times, found[chosen], placed, color=colour)
        ax.plot(times, placed, marker, color=colour, markersize=5, label=kind)
    for time in history.times[np.isnan(left)]:
        ax.axvline(time, color=COLOURS[1], linestyle=":", linewidth=1)
    named = nodes[:: 1 + len(nodes) // 31]
    ax.set_yticks(
        [row[node] for node in named], list(map(str, named)), parse_math=False
    )
    if result.times[-1] > result.times[0]:
        ax.set_xlim(result.times[0], result.times[-1])
    ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return fig, ax
