"""Animations over time or over a parameter."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.sweep import SweepResult
from ..model.checks import choice
from ..model.walk import has_epsilon
from ..solvers.evolve import EvolutionResult
from ..solvers.results import require
from ..solvers.sample import SampleResult
from .curves import DEGREE_LABELS
from .graph import draw_network
from .style import Drawn, canvas, colour_scale, reset_axis, styled


class _Animation(FuncAnimation):
    """Plays all the panels of a figure in step."""

    def __init__(self, fig: Figure, frames: int, interval: float) -> None:
        self.panels: list[Callable[[int], Artist]] = []
        self.frames = frames
        super().__init__(fig, self._show, frames, interval=interval)

    def _show(self, frame: int) -> list[Artist]:
        return [show(frame) for show in self.panels]


def animate(
    result: EvolutionResult | SampleResult | SweepResult,
    *,
    kind: str = "network",
    pos: Mapping[Hashable, Any] | None = None,
    interval: float = 100,
    ax: Axes | None = None,
) -> Drawn:
    """Animate an evolution over time, or a sweep over its rates or periods.

    The matplotlib animation is ``fig.animation``; ``fig.animation.save("walk.gif")``
    writes it to a file. Animations on several axes of one figure play in step.

    Parameters
    ----------
    result : EvolutionResult, SampleResult or SweepResult
        What to animate.
    kind : {"network", "degree"}
        Colour the network, or plot occupation by degree, with one curve for each ε of
        a sweep.
    pos : mapping, optional
        The position of each node.
    interval : float
        Milliseconds a frame.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(9), reset_state=0)
    >>> fig, ax = rw.plot.animate(rw.evolve(walk, [0, 1, 2]))
    >>> len(fig.animation.to_jshtml()) > 0
    True
    """
    require(
        result, (EvolutionResult, SampleResult, SweepResult), "evolve, sample or sweep"
    )
    on_network = choice("kind", kind, ["network", "degree"]) == "network"
    frames = result.occupation if on_network else result.by_degree()[1]
    if isinstance(result, SweepResult):
        _, symbol, resets = reset_axis(result)
        titles = [f"{symbol} = {value:.3g}" for value in resets]
        curves = [rf"$\epsilon$ = {epsilon:g}" for epsilon in result.epsilon]
        curves = curves if has_epsilon(result.walk) else [""]
    else:
        titles, curves, frames = (
            [f"$t$ = {t:.3g}" for t in result.times],
            [""],
            frames[None],
        )
    if on_network and len(curves) > 1:
        raise ValueError(
            f"result must have one ε for kind='network', not {len(curves)}"
        )
    fig, axes = canvas(ax)
    animation = getattr(fig, "animation", None)
    if animation is not None and animation.frames != len(titles):
        raise ValueError(
            f"result must have the {animation.frames} frames of the animation that is "
            f"already on this figure, not {len(titles)}"
        )
    if on_network:
        scale = colour_scale(frames)
        recolour = draw_network(
            axes, result.walk, frames[0].mean(axis=0), scale, pos, None
        )
    else:
        degrees = result.by_degree()[0]
        lines = [
            axes.plot(degrees, rows[0], **styled(axes, {}, marker=".", label=label))[0]
            for rows, label in zip(frames, curves, strict=True)
        ]
        axes.set(ylim=(0, 1.05 * frames.max()), **DEGREE_LABELS)
        if curves[0]:
            axes.legend(frameon=False, loc="upper left")

    def show(frame: int) -> Artist:
        if on_network:
            recolour(np.maximum(frames[0, frame], scale.vmin or 0))
        else:
            for line, rows in zip(lines, frames, strict=True):
                line.set_ydata(rows[frame])
        return axes.set_title(titles[frame], loc="right")

    show(0)
    animation = animation or _Animation(fig, len(titles), interval)
    animation.panels.append(show)
    fig.animation = animation  # type: ignore[attr-defined]
    return fig, axes
