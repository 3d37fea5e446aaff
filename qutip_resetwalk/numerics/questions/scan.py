"""The stationary states of many walks that differ in their resets, or in ε.

The points share what work they can. Each has an error of its own, and one for which
that is too large is left to the question about a single stationary state.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..core.process import Process
from ..errors import ConvergenceError
from ..propagate.entries import Entries
from ..renewal import sharing
from ..tolerances import STATIONARY_ENTRY
from .stationary import Stationary, of_average, stationary


def along_axis(
    process: Process, axis: sharing.Axis, entries: Entries
) -> dict[int, Stationary]:
    """The points of the axis that shared work gives accurately, by their places."""
    found, size = {}, process.size
    left = np.arange(len(axis.values))
    for method in sharing.axis_methods(process, axis):
        rest = replace(axis, values=axis.values[left])
        try:
            states = sharing.along_axis(process, rest, method)
        except ConvergenceError:
            continue
        is_accurate = states.errors <= STATIONARY_ENTRY
        if is_accurate.any():
            packed = states.packed.T[is_accurate].reshape(-1, size, size)
            for place, row, error, residual in zip(
                left[is_accurate].tolist(),
                entries.of_each_packed(packed),
                states.errors[is_accurate],
                states.residuals[is_accurate],
                strict=True,
            ):
                found[place] = Stationary(row, None, method, error, residual)
        if not len(left := left[~is_accurate]):
            break
    return found


def together(
    processes: Sequence[Process], group: sharing.Group, entries: Entries
) -> Iterator[Stationary]:
    """The stationary ``entries`` of each process of one group."""
    averages = sharing.in_group(processes, group.method)
    for process, found in zip(processes, averages, strict=True):
        yield (
            stationary(process, entries)
            if found is None
            else of_average(found, entries)
        )
