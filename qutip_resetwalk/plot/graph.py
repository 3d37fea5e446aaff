"""The network itself, coloured by occupation."""

import contextlib
import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from scipy.sparse import csgraph

from ..model.checks import choice, shown
from ..model.walk import Walk, network_of
from ..numerics.linalg.arrays import Array, Sparse
from ..solvers.results import WITH_OCCUPATION, OccupationResult, require
from .style import AS_TEXT, COLOUR_MAP, Drawn, canvas, colour_scale, node_name

_LABELLED_NODES, _RELAXED_NODES, _PIVOTS = 40, 400, 40
_ROOM = 0.09  # The least distance between named nodes, over the size of the picture.
_INSIDE = 2  # Names of up to this many letters fit inside a node.


def _layout(edges: Sparse) -> Array:
    """Positions that follow graph distances: to a few pivots, or to all nodes."""
    size = edges.shape[0]
    if size < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:size]
    rng = np.random.default_rng(0)
    pivots = (
        np.arange(size) if size <= _RELAXED_NODES else rng.choice(size, _PIVOTS, False)
    )
    hops = csgraph.shortest_path(edges, indices=pivots, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    points = np.linalg.svd(centred, full_matrices=False)[2][:2].T
    # Nodes with the same distances, such as the leaves of a hub, would coincide.
    points += rng.normal(scale=0.03 * points.std(), size=points.shape)
    if size > _RELAXED_NODES:
        return points
    relaxed = nx.kamada_kawai_layout(
        nx.empty_graph(size),
        dist={i: dict(enumerate(row)) for i, row in enumerate(hops)},
        pos=dict(enumerate(points * hops.max() / np.ptp(points))),
    )
    points = np.array(list(relaxed.values()))
    return _apart(points) if size <= _LABELLED_NODES else points


def _apart(points: Array) -> Array:
    """The points, with those that are too close for their names pushed apart."""
    room = _ROOM * np.ptp(points, axis=0).max()
    for _ in range(100):
        offsets = points[:, None] - points
        gaps = np.linalg.norm(offsets, axis=2, keepdims=True)
        overlaps = np.maximum(room - gaps, 0) / np.where(gaps > 0, gaps, 1)
        points = points + (overlaps * offsets).sum(axis=1) / 4
    return points


def draw_network(
    ax: Axes,
    walk: Walk,
    values: Array,
    scale: Normalize,
    pos: Mapping[Hashable, Any] | None,
    labels: bool | None,
) -> Callable[[Array], None]:
    """Draw edges, nodes and a colour bar. Returns what shows other ``values``."""
    edges, size = network_of(walk).edges, len(walk.nodes)
    if pos is not None and (
        missing := [node for node in walk.nodes if node not in pos]
    ):
        raise ValueError(f"pos must place every node, but lacks {missing[0]!r}")
    points = (
        _layout(edges) if pos is None else np.array([pos[n] for n in walk.nodes], float)
    )
    links = sp.triu(edges, 1).tocoo()
    faint = float(np.clip(12 / np.sqrt(links.nnz + 1), 0.04, 1))
    segments = np.stack([points[links.row], points[links.col]], axis=1)
    ax.add_collection(
        LineCollection(
            list(segments), colors="0.55", linewidths=0.8, alpha=faint, zorder=1
        )
    )
    order = np.argsort(values, kind="stable")
    labelled = size <= _LABELLED_NODES if labels is None else labels
    names = [node_name(node) for node in walk.nodes] if labelled else []
    area = np.clip(6000 / size, 5, 300)
    if size > _LABELLED_NODES:
        area = area * (0.6 + 5 * values[order] / values.max())
    nodes = ax.scatter(
        points[order, 0],
        points[order, 1],
        s=area,
        c=values[order],
        cmap=COLOUR_MAP,
        norm=scale,
        linewidths=0,
        zorder=2,
        clip_on=False,
    )
    fits = size <= _LABELLED_NODES and all(len(name) <= _INSIDE for name in names)
    look: dict[str, Any] = {
        "xytext": (0, 2 + np.sqrt(np.max(area)) / 2),
        "fontsize": "small",
        "bbox": {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5},
    }
    if fits:
        look = {"xytext": (0, 0), "va": "center_baseline", "fontsize": 7.5}
    look |= {"textcoords": "offset points", "ha": "center", **AS_TEXT}
    texts = [
        ax.annotate(name, tuple(points[index]), **look)
        for index, name in enumerate(names)
    ]

    def recolour(occupation: Array) -> None:
        nodes.set_array(occupation[order])
        if fits and labelled:
            for text, brightness in zip(texts, scale(occupation), strict=True):
                text.set_color("black" if brightness > 0.55 else "white")

    recolour(values)
    ax.margins(0.03 if fits or not labelled else 0.12)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(nodes, ax=ax, label="occupation", shrink=0.8)
    return recolour


def network(
    result: OccupationResult,
    *,
    index: int | tuple[int, int] = -1,
    pos: Mapping[Hashable, Any] | None = None,
    labels: bool | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Draw the network, with each node coloured by its occupation.

    Parameters
    ----------
    result : result
        Of any of our solvers with an ``occupation``.
    index : int or pair of int
        Which time, or which point of a sweep; the last by default.
    pos : mapping, optional
        The position of each node, as networkx's layouts give.
    labels : bool, optional
        Whether to name the nodes; by default up to 40 of them.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> fig, ax = rw.plot.network(rw.stationary(rw.ResetWalk(nx.path_graph(5))))
    """
    require(result, (OccupationResult,), WITH_OCCUPATION)
    choice("labels", labels, [None, False, True])
    values = one_state(result.occupation, index)
    fig, ax = canvas(ax)
    draw_network(ax, result.walk, values, colour_scale(values), pos, labels)
    return fig, ax


def one_state(values: Array, index: Any) -> Array:
    """One row of an array that may have axes of time or of parameters in front."""
    shape, rows = values.shape[:-1], values.reshape(-1, values.shape[-1])
    with contextlib.suppress(IndexError, TypeError):
        if isinstance(index, tuple) and len(index) == len(shape):
            return values[tuple(map(operator.index, index))]
        if index == -1 or len(rows) == max(shape, default=1):
            return rows[operator.index(index)]
    raise ValueError(
        f"index must name one of the {shape or 1} states of the result, by a pair on a "
        f"grid of ε and r, not be {shown(index)}"
    )
