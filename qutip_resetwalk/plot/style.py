"""What all plots share: axes, colours, and labels that stay text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..analysis.axes import OnAxes
from ..model.waiting import make_law
from ..model.walk import ResetWalk, Walk
from ..numerics.linalg.arrays import Array

Drawn: TypeAlias = tuple[Figure, Axes]

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
COLOUR_MAP = "viridis"
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties that keep a text from mathtext and from LaTeX."""
# Control characters but the newline, and all else that XML forbids.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def canvas(ax: Axes | None, **labels: Any) -> Drawn:
    """The given axes or new ones, labelled."""
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    ax.set(**labels)
    return ax.figure.figure, ax


def styled(ax: Axes, style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The caller's line style over ours, in the next colour of the palette."""
    aliases = {"c": "color", "ls": "linestyle", "lw": "linewidth", "ms": "markersize"}
    used = {str(line.get_color()) for line in ax.lines}
    colour = next(
        (c for c in COLOURS if c not in used), COLOURS[len(ax.lines) % len(COLOURS)]
    )
    return {
        "color": colour,
        **defaults,
        **{aliases.get(k, k): v for k, v in style.items()},
    }


def legend_if_labelled(ax: Axes, style: dict[str, Any]) -> None:
    """Show a legend once a curve has been given a label."""
    if style.get("label"):
        ax.legend(frameon=False)


def rate_label(walk: Walk) -> str:
    """The name of an axis of reset rates, which keeps the ratios between nodes."""
    if not isinstance(walk, ResetWalk):
        is_uneven = np.ptp(walk.reset_probability)
        return f"{'largest ' if is_uneven else ''}reset probability $q$"
    return f"{'largest ' if np.ptp(walk.reset_rate) else ''}reset rate $r$"


def reset_axis(result: OnAxes) -> tuple[str, str, Array]:
    """The label, the symbol and the values of the second axis of a sweep."""
    waits = result.waiting_time
    if waits is None:
        symbol = "$r$" if isinstance(result.walk, ResetWalk) else "$q$"
        return rate_label(result.walk), symbol, result.reset_rate
    if waits.dtype != object:
        return "reset period $T$", "$T$", waits
    means = np.array([make_law(wait).mean for wait in waits])
    return "mean time between resets", r"$\langle T \rangle$", means


def observables(e_data: dict[Any, Any], ndim: int) -> dict[Any, Array]:
    """Those of ``e_ops`` that can be drawn: with a number at each point."""
    arrays = {key: np.asarray(values) for key, values in e_data.items()}
    return {
        k: a for k, a in arrays.items() if a.ndim == ndim and a.dtype.kind in "biufc"
    }


def observable_name(key: Any) -> str:
    """The name of one of ``e_ops``: its key, which may hold mathtext, or its place."""
    return f"e_ops[{key}]" if isinstance(key, int) else node_name(key)


def real_parts(name: str, values: Array) -> list[tuple[str, Array]]:
    """Named real values: the values themselves, or both parts of complex ones."""
    if np.iscomplexobj(values):
        return [(f"Re {name}", values.real), (f"Im {name}", values.imag)]
    return [(name, values)]


def line_look(number: int) -> dict[str, Any]:
    """The colour and the dashes of one among many curves."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[turn % 3]}


def node_name(node: Any) -> str:
    """The name of a node, with escapes for what cannot be drawn. Use ``AS_TEXT``."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(node))


def node_legend(ax: Axes, handles: Sequence[Any], nodes: Iterable[Any]) -> None:
    """A legend of node labels, which may hold ``$`` or open with ``_``."""
    legend = ax.legend(handles, ["node"] * len(handles), frameon=False, title="node")
    for text, node in zip(legend.get_texts(), nodes, strict=True):
        text.set(text=node_name(node), **AS_TEXT)


def colour_scale(values: Array) -> Normalize:
    """Linear from 0, or logarithmic where a few nodes would take all the colour."""
    top = float(values.max())
    if top > 8 * values.mean():
        return LogNorm(max(float(values.min()), 1e-4 * top), top, clip=True)
    return Normalize(0, top)
