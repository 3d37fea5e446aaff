"""The picture of a table of times, from each start to each target."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import qutip
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize

from ..analysis.passage_times import PassageTimesResult
from ..solvers.results import require
from .style import AS_TEXT, COLOUR_MAP, Drawn, canvas, node_name

_MOST_LABELS = 20
# Times that span more than this factor get a logarithmic scale.
_WIDE = 100


def passage_times(result: PassageTimesResult, *, ax: Axes | None = None) -> Drawn:
    """Colour the mean time from each start to each target; grey where it is infinite.

    Parameters
    ----------
    result : PassageTimesResult
        The times.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.florentine_families_graph(), epsilon=1, reset_rate=0.1)
    >>> fig, ax = rw.plot.passage_times(rw.passage_times(walk, reset_to_start=True))
    """
    require(result, (PassageTimesResult,), "passage_times")
    times = np.ma.masked_invalid(result.mean)
    positive = times.compressed()[times.compressed() > 0]
    least, most = (positive.min(), positive.max()) if len(positive) else (1, 1)
    scale = Normalize(0, most)
    if most > _WIDE * least:
        scale, times = LogNorm(least, most), np.ma.maximum(times, least)
    fig, ax = canvas(ax, xlabel="target", ylabel="start")
    colours = matplotlib.colormaps[COLOUR_MAP].with_extremes(bad="lightgrey")
    image = ax.imshow(times, colours, scale, aspect="auto", interpolation="nearest")
    label = "mean time" + (" (grey: infinite)" if np.isinf(result.mean).any() else "")
    ax.figure.colorbar(image, ax=ax).set_label(label)
    _name_ticks(ax.xaxis, result.targets)
    _name_ticks(ax.yaxis, result.nodes)
    widths = [len(tick.get_text()) for tick in ax.get_xticklabels()]
    if max(widths) * len(widths) > 30:  # Side by side, they might touch.
        ax.tick_params(axis="x", labelrotation=90)
    return fig, ax


def _name_ticks(axis: Axis, items: Sequence[Any]) -> None:
    places = range(0, len(items), -(-len(items) // _MOST_LABELS))
    names = [
        f"state {i}" if isinstance(items[i], qutip.Qobj) else node_name(items[i])
        for i in places
    ]
    axis.set_ticks(places, names, **AS_TEXT)
