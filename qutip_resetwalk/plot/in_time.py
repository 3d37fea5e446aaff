"""Pictures of a walk in time: of its mean, and of one trajectory."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from scipy.sparse import csgraph

from ..model.checks import choice
from ..model.walk import Walk, network_of, numbers_of
from ..numerics.linalg.arrays import Array
from ..solvers.evolve import EvolutionResult
from ..solvers.results import require
from ..solvers.sample import History, SampleResult
from .style import (
    AS_TEXT,
    COLOUR_MAP,
    COLOURS,
    Drawn,
    canvas,
    line_look,
    node_legend,
    node_name,
    observable_name,
    observables,
    real_parts,
)

_CURVES, _NAMED_TWINS, _NAMED_NODES = 5, 3, 30
_FAINT = 1e-3  # An occupation that leaves no visible shade.
_SAME_CURVE = 1e-6  # Curves this close, over their height, hide each other.


def evolution(
    result: EvolutionResult | SampleResult,
    nodes: Any = None,
    *,
    kind: str = "curves",
    ax: Axes | None = None,
) -> Drawn:
    """Plot the ``e_ops`` against time if there are any, and else occupations.

    Curves that coincide, as those of mirror images do, share a colour and an entry of
    the legend. Samples have a band of one standard error. A complex value is drawn as
    two curves.

    Parameters
    ----------
    result : EvolutionResult or SampleResult
        The evolution.
    nodes : node or list of nodes, optional
        Draw the occupations of these. Without ``e_ops``, the default is the five
        different curves with the highest mean. That of a map is all nodes.
    kind : {"curves", "map"}
        A map shows the occupation as a colour, with a row for each node. The rows of a
        line or a ring follow its edges, and a ring has the start in the middle.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(21), epsilon=0.1, reset_state=0)
    >>> result = rw.evolve(walk, np.linspace(0, 10))
    >>> fig, ax = rw.plot.evolution(result)
    >>> fig, ax = rw.plot.evolution(result, kind="map")
    """
    require(result, (EvolutionResult, SampleResult), "evolve or sample")
    choice("kind", kind, ["curves", "map"])
    named = None if nodes is None else network_of(result.walk).indices(nodes, "nodes")
    if kind == "map":
        return _map(result, _along_edges(result) if named is None else named, ax)
    if named is None and (drawable := observables(result.e_data, 1)):
        return _expectations(result, drawable, ax)
    curves = result.occupation.T
    if named is None:
        by_height = np.argsort(-curves.mean(axis=1), kind="stable")
        highest = itertools.islice(_coinciding(curves, by_height), _CURVES)
        groups = [np.sort(twins) for twins in highest]
    else:
        groups = list(_coinciding(curves, np.array(named, int)))
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="occupation")
    keys, names = [], []
    for number, twins in enumerate(groups):
        look = line_look(number)
        for node in twins[:1] if named is None else twins:
            [line] = ax.plot(result.times, curves[node], **look)
            if isinstance(result, SampleResult):
                _band(ax, result.times, curves[node], result.stderr[:, node], look)
        keys.append(line)
        names.append(_listed([node_name(result.nodes[node]) for node in twins]))
    node_legend(ax, keys, names)
    return fig, ax


def _expectations(
    result: EvolutionResult | SampleResult, drawable: dict[Any, Array], ax: Axes | None
) -> Drawn:
    """The values of ``e_ops`` against time."""
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="expectation value")
    errors = {}
    if isinstance(result, SampleResult):
        errors = dict(zip(result.e_data, result.stderr_expect, strict=True))
    parts = [
        (key, *part)
        for key, values in drawable.items()
        for part in real_parts(observable_name(key), values)
    ]
    curves = np.array([mean for *_, mean in parts], float)
    for twins in _coinciding(curves, np.arange(len(parts))):
        key, look = parts[twins[0]][0], line_look(len(ax.lines))
        label = _listed([parts[twin][1] for twin in twins])
        ax.plot(result.times, curves[twins[0]], label=label, **look)
        if key in errors:
            _band(ax, result.times, curves[twins[0]], errors[key], look)
    ax.legend(frameon=False)
    return fig, ax


def _coinciding(curves: Array, rows: Array) -> Iterator[Array]:
    """Those ``rows`` of ``curves`` (curves, T), in groups that lie on each other."""
    while len(rows):
        first = curves[rows[0]]
        gaps = np.abs(curves[rows] - first).max(axis=1)
        is_twin = gaps <= _SAME_CURVE * np.abs(first).max()
        is_twin[0] = True  # Even if a function among the e_ops gave a NaN.
        yield rows[is_twin]
        rows = rows[~is_twin]


def _listed(names: list[str]) -> str:
    """One entry of a legend for several curves."""
    if len(names) <= _NAMED_TWINS + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_NAMED_TWINS])} and {len(names) - _NAMED_TWINS} more"


def _band(
    ax: Axes, times: Array, mean: Array, error: Array, look: dict[str, Any]
) -> None:
    low, high = mean - error, mean + error
    ax.fill_between(times, low, high, color=look["color"], alpha=0.25, linewidth=0)


def _along_edges(result: EvolutionResult | SampleResult) -> Array:
    """The places of the nodes along a line or a ring; for any other graph, in order."""
    edges, size = network_of(result.walk).edges, len(result.nodes)
    neighbours = np.diff(edges.indptr) - (edges.diagonal() != 0)
    if neighbours.max() > 2 or csgraph.connected_components(abs(edges))[0] > 1:
        return np.arange(size)
    end = int(neighbours.argmin())
    order = csgraph.depth_first_order(abs(edges), end, return_predecessors=False)
    if neighbours[end] < 2:
        return np.asarray(order)
    return np.roll(order, size // 2 - result.occupation[0, order].argmax())


def _map(result: EvolutionResult | SampleResult, rows: Any, ax: Axes | None) -> Drawn:
    """The occupation as a colour on the plane of time and node."""
    if result.times[0] == result.times[-1]:
        raise ValueError(
            f"result must span some time for a map, not hold only t = {result.times[0]}"
        )
    fig, ax = canvas(ax, xlabel="time $t$", ylabel="node")
    # A root brings out the fronts, which are far fainter than the start.
    scale = PowerNorm(0.5, 0, clip=True)
    _shade(ax, result.times, result.occupation[:, rows], cmap=COLOUR_MAP, norm=scale)
    _name_rows(ax, [result.nodes[row] for row in rows], _NAMED_NODES // 2)
    return fig, ax


def _shade(ax: Axes, times: Array, occupation: Array, **look: Any) -> None:
    """A cell for each entry of ``occupation`` (T, rows), and a colour bar."""
    cells = ax.pcolormesh(
        np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]],
        np.arange(occupation.shape[1] + 1) - 0.5,
        occupation.T,
        rasterized=True,
        **look,
    )
    ax.figure.colorbar(cells, ax=ax, label="occupation")


def _name_rows(ax: Axes, nodes: Sequence[Hashable], most: int) -> None:
    """Name at most that many rows, evenly spaced around the middle one."""
    stride = 1 + len(nodes) // (most + 1)
    rows = range(len(nodes) // 2 % stride, len(nodes), stride)
    ax.set_yticks(rows, [node_name(nodes[row]) for row in rows], **AS_TEXT)


def trajectory(
    result: SampleResult, index: int = 0, *, ax: Axes | None = None
) -> Drawn:
    """Plot the jumps of one trajectory and, from a run with ``ntraj=1``, its wave.

    A marker shows where a jump left the walker, and a stalk where it found it. After a
    jump to a superposition a dotted line spans all nodes, and a marker stays behind.
    Between jumps the walker is a wave, shaded at the output times. A run of several
    trajectories keeps only the mean of their waves, which is not shown. Nor is the
    dephasing of a classical walker on a node, which changes nothing.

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
        shades = {"cmap": "Greys", "norm": PowerNorm(0.6, 0, 1), "alpha": 0.7}
        _shade(ax, times, result.occupation[:, visible], **shades)
    matters = ~_is_idle(history, result.walk)
    placed = np.where(np.isnan(left), found, left)
    kinds = dict.fromkeys(["hop", "reset", "dephasing", *history.kinds])
    for kind, marker, colour in zip(kinds, "oDXs", COLOURS, strict=False):
        chosen = matters & (history.kinds == kind)
        moments = history.times[chosen]
        ax.vlines(moments, found[chosen], placed[chosen], color=colour)
        look: dict[str, Any] = {"color": colour, "mec": "white", "mew": 0.5}
        label = kind if chosen.any() else None
        if np.isnan(placed[chosen]).all():  # Only the dotted lines will show.
            marker, look["linewidth"] = ":", 1
        ax.plot(moments, placed[chosen], marker, label=label, **look)
        for time in moments[np.isnan(left[chosen])]:
            ax.axvline(time, color=colour, linestyle=":", linewidth=1)
    _name_rows(ax, nodes, _NAMED_NODES)
    if times[-1] > times[0]:
        ax.set_xlim(times[0], times[-1])
    if matters.any():
        ax.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1))
    return fig, ax


def _is_idle(history: History, walk: Walk) -> Array:
    """Which jumps dephase a walker that sits on one node, and so change nothing."""
    process = numbers_of(walk, "trajectory", driven=True)
    is_on_node = [len(process.initial.support) == 1 or process.initial.factor is None]
    is_on_node += [node is not None for node in history.targets]
    stays = process.free.is_classical & np.array(is_on_node[:-1], bool)
    return np.asarray(stays & (history.kinds == "dephasing"))
