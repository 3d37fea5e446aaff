"""The part of a model that depends on time, and the times at which it is searched.

A drive can only be called, so a pulse is known only if the drive is read inside it.
It is read on an even grid, on every scale of time from the start, at the output times,
at the knots of its arrays, and on every scale around each of the ``pulse_times``.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.core.process import Process
from ..numerics.linalg.arrays import EPS, Array, Matrix, Sparse
from ..numerics.linalg.smooth import Survey
from .checks import is_real, vector
from .hamiltonians import operator
from .varying import DENSE, Varying, feedback_names

# In units of the model's own time; irrational, so that no usual period hides a fault.
_TRIAL_TIMES = (0.0, 0.3819660113, 2.7182818285)
# The readings of one grid: a tenth of a second's worth of coefficients, or a few tenths
# of functions that return operators.
_READINGS, _SLOW_READINGS = 2**17, 2**13
_FEWEST_READINGS = 2**8
# The geometric grid spans these, as a heavy tail is followed for 10³⁰ typical waits.
_DECADES = 36


def pulse_times(given: Any) -> Array:
    """Check the argument ``pulse_times``; they come sorted."""
    is_sequence = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    if given is None or (is_sequence and not len(given)):
        return np.zeros(0)
    return np.unique(vector("pulse_times", [given] if is_real(given) else given))


@dataclass(frozen=True, eq=False)
class Timetable:
    """What is known of where a drive matters, on the drive's own clock.

    ``pulses`` are the sorted ``pulse_times``, ``outputs`` the times at which a result
    is wanted, and ``start`` the time at which the walk begins.
    """

    pulses: Array
    outputs: Array = field(default_factory=lambda: np.zeros(0))
    start: float = 0.0

    @cached_property
    def landmarks(self) -> Array:
        """The outputs, and times that close in on each pulse from both sides.

        So a pulse of any length is found, be it named by its start, middle or end.
        """
        pulses = self.pulses[:, None]
        gaps = np.diff(np.r_[-np.inf, self.pulses, np.inf])[:, None]
        offsets = np.abs(pulses) * 0.5 ** np.arange(53)
        before = (pulses - offsets)[offsets < gaps[:-1]]
        after = (pulses + offsets)[offsets < gaps[1:]]
        return np.unique(np.r_[self.outputs, self.pulses, before, after])


def survey(
    operators: Sequence[Varying], timetable: Timetable, times: Array, share: float = 1.0
) -> Survey:
    """The operators, read from the first to the last of the sorted ``times``.

    The even grid has this ``share`` of its usual readings.
    """
    first, last = times[0], times[-1]

    def within(moments: Array) -> Array:
        return moments[slice(*np.searchsorted(moments, [first, last]))]

    knots = np.unique(np.concatenate([within(each.knots) for each in operators]))
    chosen = np.unique(np.r_[times, knots, within(timetable.landmarks)])
    chosen = np.r_[chosen, (chosen[1:] + chosen[:-1]) / 2]
    count = _READINGS if all(each.is_sum for each in operators) else _SLOW_READINGS
    even = np.linspace(first, last, max(int(share * count), _FEWEST_READINGS) + 1)
    scales = [_geometric(zero, first, last, count) for zero in {0.0, timetable.start}]
    grid = np.unique(np.concatenate([chosen, even, *scales]))
    return Survey(partial(_rates, operators), grid, knots, chosen)


def _geometric(zero: float, first: float, last: float, count: int) -> Array:
    """Times between ``first`` and ``last`` whose distances from ``zero`` grow evenly.

    Each is longer than the one before by the same factor, with ``count`` of them to
    ``_DECADES`` decades.
    """
    found = [np.zeros(0)]
    for sign, near, far in (
        (1, first - zero, last - zero),
        (-1, zero - last, zero - first),
    ):
        near = max(near, far * 10.0**-_DECADES, EPS * abs(zero), 1e-300)
        if near < far:
            decades = np.arange(0, np.log10(far / near), _DECADES / count)
            found.append(zero + sign * far * 10.0 ** -decades[1:])
    return np.clip(np.concatenate(found), first, last)


def _rates(operators: Sequence[Varying], times: Array) -> Array:
    return np.hstack([each.rates(times) for each in operators])


class Drive:
    """The Hamiltonian at each time, and the collapse operators that depend on time."""

    def __init__(
        self,
        name: str,
        hamiltonian: Any,
        c_ops: Mapping[str, qutip.QobjEvo],
        pulses: Array,
    ) -> None:
        self.timetable = Timetable(pulses)
        self._jumps = [Varying(key, c, is_jump=True) for key, c in c_ops.items()]
        self.varying = list(self._jumps)
        if isinstance(hamiltonian, qutip.QobjEvo):
            hamiltonian = Varying(name, hamiltonian, is_jump=False)
            self.varying.append(hamiltonian)
        elif hamiltonian.shape[0] <= DENSE:
            hamiltonian = hamiltonian.toarray()
        self._hamiltonian = hamiltonian
        scale = abs(self.matrices(0.0)[0]).max() or 1.0
        for t in _TRIAL_TIMES:
            self.matrices(t / scale)

    @cached_property
    def feedback(self) -> dict[str, list[str]]:
        """The feedback arguments of each operator that has any, by its name."""
        names = {each.name: feedback_names(each.given) for each in self.varying}
        return {name: found for name, found in names.items() if found}

    def matrices(self, t: float) -> tuple[Matrix, list[Matrix]]:
        """The operators at time t, checked, and each in its quickest form."""
        held = self._hamiltonian
        matrix = held.at(t) if isinstance(held, Varying) else held
        return matrix, [jump.at(t) for jump in self._jumps]

    def __call__(self, t: float) -> tuple[Sparse, tuple[Sparse, ...]]:
        """The same, as a ``Generator`` holds them."""
        matrix, jumps = self.matrices(t)
        held = [operator("drive", each, matrix.shape[0]) for each in (matrix, *jumps)]
        return held[0], tuple(held[1:])

    def survey(self, times: Array, share: float) -> Survey:
        """The drive from the first to the last of the sorted ``times``."""
        return survey(self.varying, self.timetable, times, share)


def further_couplings(process: Process, times: Array) -> Sparse:
    """Nonzero where a function H(t) couples two nodes in a run over the ``times``.

    The graph of the walk has those of a sum of terms, but a function may switch one on
    at any time.
    """
    drive = with_outputs(process, times).free.drive
    varying = drive.varying if isinstance(drive, Drive) else []
    functions = [each for each in varying if not (each.is_sum or each.is_jump)]
    if drive is None or not functions:
        return sp.csr_array((process.size, process.size))
    spans = [times, times - times[0]] if process.restarts_drive else [times]
    moments = np.unique(np.concatenate([drive.survey(s, 1.0).grid for s in spans]))
    sizes = (abs(functions[0].at(t)) for t in moments.tolist())
    return sp.csr_array(reduce(add, sizes))


def with_outputs(process: Process, times: Array) -> Process:
    """The process, with its drive also read at the output ``times`` of each attempt."""
    if not isinstance(process.free.drive, Drive):
        return process
    outputs, law = times, process.resets.law
    if process.restarts_drive:  # Then the clock shows the age of an attempt.
        elapsed = times - times[0]
        ages = elapsed % law.period if law is not None and law.period else elapsed
        outputs = np.r_[times, ages]
    drive = copy.copy(process.free.drive)
    drive.timetable = Timetable(drive.timetable.pulses, outputs, float(times[0]))
    return replace(process, free=replace(process.free, drive=drive))
