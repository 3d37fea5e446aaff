"""Pictures of a plane: of the parameters, and of the complex eigenvalues."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.observables import inverse_participation_ratio
from ..analysis.sweep import SweepResult
from ..model.walk import has_epsilon, network_of
from ..numerics.linalg.arrays import Array
from ..solvers.results import require
from ..solvers.spectrum import SpectrumResult
from .style import (
    AS_TEXT,
    COLOUR_MAP,
    Drawn,
    canvas,
    legend_if_labelled,
    node_name,
    rate_label,
    styled,
)


def is_geometric(values: Array) -> bool:
    """Whether a logarithmic axis suits these sorted values better than a linear one."""
    return bool(values[0] > 0 and np.median(values) < values[0] + np.ptp(values) / 5)


def _borders(values: Array, most: float = np.inf) -> Array:
    """The edges of cells around sorted values, from 0 up to ``most``."""
    points = np.log(values) if is_geometric(values) else values
    steps = np.diff(points) if len(points) > 1 else np.array([0.1])
    edges = np.r_[
        points[0] - steps[0] / 2, points + np.r_[steps, steps[-1]][: len(points)] / 2
    ]
    return np.clip(np.exp(edges) if is_geometric(values) else edges, 0, most)


def sweep_map(
    result: SweepResult,
    node: Hashable | None = None,
    *,
    values: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Colour the (ε, r) plane; by default with the inverse participation ratio.

    Parameters
    ----------
    result : SweepResult
        The sweep.
    node : node, optional
        Show the occupation of this node.
    values : array_like, shape (n_ε, n_r), optional
        Show these values.
    label : str, optional
        The name of the colour bar.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.star_graph(4))
    >>> grid = rw.sweep(walk, epsilon=[0, 0.5, 1], reset_rate=[0.1, 1, 10])
    >>> fig, ax = rw.plot.sweep_map(grid, 0)
    """
    require(result, (SweepResult,), "sweep")
    if result.walk.waiting_time is not None:
        raise ValueError("result must have a reset_rate to map, not a waiting_time")
    if not has_epsilon(result.walk):
        raise ValueError(
            "result must have an ε to map, which a walk from operators lacks; plot "
            "result.occupation[0] against result.reset_rate"
        )
    name, shape = "value", result.occupation.shape[:2]
    if values is not None and (node is not None or np.shape(values) != shape):
        raise ValueError(
            f"values must have the shape {shape} and come without a node, not have "
            f"{np.shape(values)} with node={node!r}"
        )
    if node is not None:
        places = network_of(result.walk).places(node, "node")
        name = f"occupation of node {node_name(node)}"
        values = result.occupation[..., places].sum(axis=-1)
    elif values is None:
        name, values = (
            "inverse participation ratio",
            inverse_participation_ratio(result),
        )
    epsilons, rows = np.unique(result.epsilon, return_index=True)
    rates, columns = np.unique(result.reset_rate, return_index=True)
    fig, ax = canvas(
        ax,
        xlabel=r"classicality $\epsilon$",
        ylabel=rate_label(result.walk),
        xscale="log" if is_geometric(epsilons) else "linear",
        yscale="log" if is_geometric(rates) else "linear",
    )
    cells = np.asarray(values)[np.ix_(rows, columns)].T
    mesh = ax.pcolormesh(_borders(epsilons, 1), _borders(rates), cells, cmap=COLOUR_MAP)
    ax.figure.colorbar(mesh, ax=ax).set_label(
        label or name, **(AS_TEXT if node is not None and not label else {})
    )
    return fig, ax


def spectrum(result: SpectrumResult, *, ax: Axes | None = None, **style: Any) -> Drawn:
    """Plot the eigenvalues of the Liouvillian in the complex plane.

    Parameters
    ----------
    result : SpectrumResult
        The spectrum.
    ax : Axes, optional
        Where to draw.
    **style
        Properties of the markers.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(4), epsilon=0.3)
    >>> fig, ax = rw.plot.spectrum(rw.spectrum(walk))
    """
    require(result, (SpectrumResult,), "spectrum")
    fig, ax = canvas(ax, xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    look = styled(ax, style, marker="o", linestyle="none", markersize=3)
    ax.plot(result.eigenvalues.real, result.eigenvalues.imag, **look)
    legend_if_labelled(ax, style)
    return fig, ax
