"""Curves against degree and reset rate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analysis.sweep import classical_quantum_distance
from ..model.walk import ResetWalk, Walk, network_of
from ..solvers.results import WITH_OCCUPATION, OccupationResult, require
from ..solvers.sample import SampledOccupation
from .graph import one_state
from .style import Drawn, canvas, legend_if_labelled, rate_label, styled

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
    walk = graph if isinstance(graph, Walk) else ResetWalk(graph)
    degrees, classes = network_of(walk).degree_classes
    fig, ax = canvas(ax, xlabel="degree $k$", ylabel="share of nodes $P_k$")
    look = styled(ax, style, marker="o", linestyle="none", markersize=4)
    ax.plot(degrees, np.bincount(classes) / len(classes), **look)
    if degrees[0] > 0 and degrees[-1] > 8 * degrees[classes].mean():
        ax.set(xscale="log", yscale="log")
    legend_if_labelled(ax, style)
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
    fig, ax = canvas(ax, xlabel=rate_label(walk), ylabel="distance $d(r)$")
    ax.plot(reset_rates, values, **styled(ax, style))
    legend_if_labelled(ax, style)
    return fig, ax
