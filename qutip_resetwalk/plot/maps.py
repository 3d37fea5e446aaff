"""Pictures of a plane: of the parameters, and of the complex eigenvalues."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from ..analysis.axes import OnAxes
from ..analysis.observables import inverse_participation_ratio
from ..analysis.sweep import SweepResult
from ..analysis.sweep_first_passage import FirstPassageSweepResult
from ..model import checks
from ..model.discrete import DiscreteWalk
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
    line_look,
    node_name,
    observable_name,
    observables,
    real_parts,
    reset_axis,
    styled,
)

# Values that span more than this factor are drawn on a logarithmic scale.
_WIDE = 30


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
    result: SweepResult | FirstPassageSweepResult,
    node: Hashable | None = None,
    *,
    values: Any = None,
    e_op: Hashable | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Draw a sweep: as colours on its plane, or as curves along its one axis.

    A sweep with ``e_ops`` along one axis, of rates, periods, laws or ε, gives a curve
    for each. Any other colours the plane of ε and the resets: by default with the first
    of its ``e_ops``, or without them with the inverse participation ratio. A sweep
    of a ``DiscreteWalk`` has one axis, and always gives curves.

    A sweep of a search shows its mean time, or its probability where no mean is finite:
    as a curve along one axis, and else as colours. Points without a finite value are
    left out.

    Parameters
    ----------
    result : SweepResult or FirstPassageSweepResult
        The sweep.
    node : node, optional
        Show the occupation of this node.
    values : array_like, shape (n_ε, n_r), optional
        Show these values.
    e_op : key or int, optional
        Show this one of the ``e_ops``.
    label : str, optional
        The name of the colour bar, or of the curve in a legend.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.star_graph(4))
    >>> grid = rw.sweep(walk, epsilon=[0, 0.5, 1], reset_rate=[0.1, 1, 10])
    >>> fig, ax = rw.plot.sweep_map(grid, 0)
    >>> spin = rw.ResetWalk.from_operators(qutip.sigmax(), reset_state=0)
    >>> scan = rw.sweep(spin, waiting_time=[1, 2, 3], e_ops={"z": qutip.sigmaz()})
    >>> fig, ax = rw.plot.sweep_map(scan)
    >>> ring = rw.ResetWalk(nx.cycle_graph(20), epsilon=1, reset_state=0)
    >>> means = rw.sweep_first_passage(ring, 3, reset_rate=np.geomspace(0.01, 2))
    >>> fig, ax = rw.plot.sweep_map(means)
    """
    require(
        result, (SweepResult, FirstPassageSweepResult), "sweep or sweep_first_passage"
    )
    if isinstance(result, FirstPassageSweepResult):
        if node is not None or e_op is not None:
            raise ValueError(
                "node and e_op must be None for a sweep of a search, which has only a "
                f"mean and a probability, not {node!r} and {e_op!r}"
            )
        return _search_map(result, values, label, ax)
    shown = _chosen(result, e_op, is_free=node is None and values is None)
    if shown and 1 in result.occupation.shape[:2]:
        return _curves(result, shown, label, ax)
    if result.walk.waiting_time is not None and result.waiting_time is None:
        raise ValueError(
            "result must have an axis of resets to map, not a waiting_time of the walk "
            "alone; give sweep a reset_rate or a waiting_time"
        )
    in_steps = isinstance(result.walk, DiscreteWalk)
    if not (has_epsilon(result.walk) or in_steps):
        raise ValueError(
            "result must have an ε to map, which a walk from operators lacks; give "
            "sweep e_ops, which are drawn as curves"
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
    elif shown:
        key, first = next(iter(shown.items()))
        name, values = real_parts(observable_name(key), first)[0]
    elif values is None:
        name, values = (
            "inverse participation ratio",
            inverse_participation_ratio(result),
        )
    if in_steps:
        return _curves(result, {name: np.asarray(values)}, label, ax)
    text = AS_TEXT if node is not None and not label else {}
    return _plane(result, np.asarray(values), label or name, ax, "linear", **text)


def _search_map(
    result: FirstPassageSweepResult, values: Any, label: str | None, ax: Axes | None
) -> Drawn:
    """The mean time of a search, its probability, or other ``values``."""
    name, shape = "value", result.mean.shape
    if values is None and np.isfinite(result.mean).any():
        name, values = "mean detection time", result.mean
    elif values is None:
        name, values = "probability of detection", result.probability
    elif np.shape(values) != shape:
        raise ValueError(f"values must have the shape {shape}, not {np.shape(values)}")
    values = np.where(np.isfinite(values), values, np.nan)
    drawn = values[~np.isnan(values)]
    is_wide = len(drawn) and drawn.max() > _WIDE * drawn.min() > 0
    scale = "log" if is_wide else "linear"
    if 1 not in shape:
        return _plane(result, values, label or name, ax, scale)
    fig, ax = _curves(result, {name: values}, label, ax)
    if is_wide:
        ax.set_yscale(scale)
    return fig, ax


def _plane(
    result: OnAxes, values: Array, name: str, ax: Axes | None, scale: str, **text: Any
) -> Drawn:
    """Colours on the plane of ε and the resets, with a bar on that ``scale``."""
    epsilons, rows = np.unique(result.epsilon, return_index=True)
    reset_label, _, resets = reset_axis(result)
    resets, columns = np.unique(resets, return_index=True)
    fig, ax = canvas(
        ax,
        xlabel=r"classicality $\epsilon$",
        ylabel=reset_label,
        xscale="log" if is_geometric(epsilons) else "linear",
        yscale="log" if is_geometric(resets) else "linear",
    )
    cells = values[np.ix_(rows, columns)].T
    mesh = ax.pcolormesh(
        _borders(epsilons, 1), _borders(resets), cells, cmap=COLOUR_MAP, norm=scale
    )
    ax.figure.colorbar(mesh, ax=ax).set_label(name, **text)
    return fig, ax


def _chosen(result: SweepResult, e_op: Any, *, is_free: bool) -> dict[Any, Array]:
    """The ``e_ops`` to draw. They are ``is_free`` if nothing else was asked for."""
    drawable = observables(result.e_data, 2)
    if e_op is None:
        return drawable if is_free else {}
    if not is_free or not isinstance(e_op, Hashable) or e_op not in drawable:
        raise ValueError(
            f"e_op must be one of {list(drawable)}, the e_ops of the sweep that give "
            f"numbers, and come without node and values, not {checks.shown(e_op)}"
        )
    return {e_op: drawable[e_op]}


def one_axis(result: OnAxes) -> tuple[str, Array]:
    """The label and the values of the one axis along which a sweep varies."""
    if len(result.epsilon) == 1:
        label, _, values = reset_axis(result)
        return label, values
    if len(result.reset_rate) == 1:
        return r"classicality $\epsilon$", result.epsilon
    raise ValueError(
        "result must be a sweep over ε alone or r alone, not "
        f"{len(result.epsilon), len(result.reset_rate)} points"
    )


def _curves(
    result: OnAxes, shown: dict[Any, Array], label: str | None, ax: Axes | None
) -> Drawn:
    """Observables along the one axis of a sweep."""
    xlabel, points = one_axis(result)
    order = np.argsort(points)
    curves = [
        part
        for key, values in shown.items()
        for part in real_parts(observable_name(key), values.ravel())
    ]
    is_alone = len(curves) == 1
    fig, ax = canvas(
        ax,
        xlabel=xlabel,
        ylabel=curves[0][0] if is_alone else "stationary value",
        xscale="log" if is_geometric(points[order]) else "linear",
    )
    marker = "o" if len(points) < 10 else ""
    for name, values in curves:
        legend = label if is_alone else ", ".join(filter(None, [name, label]))
        look = line_look(len(ax.lines))
        ax.plot(points[order], values[order], marker=marker, label=legend, **look)
    if label or not is_alone:
        ax.legend(frameon=False)
    return fig, ax


def spectrum(result: SpectrumResult, *, ax: Axes | None = None, **style: Any) -> Drawn:
    """Plot the eigenvalues of the Liouvillian, or of a step, in the complex plane.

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
    if isinstance(result.walk, DiscreteWalk):
        ax.add_patch(Circle((0, 0), 1, fill=False, color="0.8"))
        ax.set_aspect("equal")
    look = styled(ax, style, marker="o", linestyle="none", markersize=3)
    ax.plot(result.eigenvalues.real, result.eigenvalues.imag, **look)
    legend_if_labelled(ax, style)
    return fig, ax
