"""Which work the stationary states of many related walks can share.

==========  ========================================================================
modes       a small model, along an axis of rates or periods: one ``eig`` of L
direct      the same, where resets depend on the state or modes fail: one assembly
eigenbasis  one ``eigh`` of H for all points, whose price they then divide
polynomial  one Chebyshev basis for a group of neighbouring points
==========  ========================================================================
"""

import contextlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.hamiltonian import Hamiltonian
from ..core.liouvillian import SMALL
from ..core.process import Process
from ..errors import ConvergenceError
from ..limits import fits
from ..linalg.arrays import Array
from ..propagate.entries import Entries
from ..resolvent import select
from ..resolvent.average import accurate_average
from ..resolvent.protocol import Problem, Solution
from ..routes import SECONDS, dense_seconds
from .axis import Liouvillian, RateModes, States, null_vectors
from .select import reads_only_populations

# The most points that share one polynomial basis, with and without a matrix each.
_HYBRID_POINTS, _UNITARY_POINTS = 8, 64
# Beyond this, the matrices of a group cost more in memory than their basis in time.
_GROUP_BYTES = 2**28
# The least that it takes to build one walk and to solve it alone.
_POINT_SECONDS = 150 * SECONDS["call"]
# With fewer points, a decomposition saves nothing.
_FEWEST_POINTS = 3


@dataclass(frozen=True, eq=False)
class Axis:
    """Reset periods; or rates, of which each node has its share in ``ratios`` (N,)."""

    values: Array
    ratios: Array | None = None


def axis_methods(process: Process, axis: Axis) -> list[str]:
    """The methods that serve a whole axis, best first; none where it would not pay."""
    free, resets, points = process.free, process.resets, len(axis.values)
    unknowns = float(process.size) ** 2
    if points < _FEWEST_POINTS or free.drive is not None:
        return []
    renews = not resets.kraus and resets.count == 1
    if axis.ratios is not None:
        renews = renews and bool(axis.ratios.min() == 1)
    # Other jumps than |φ⟩⟨n| make a single point solve for N² unknowns as well.
    is_factorised = process.size <= SMALL and (bool(free.operators or resets.kraus))
    alone = _POINT_SECONDS + is_factorised * dense_seconds(unknowns)
    names = []
    if renews and dense_seconds(unknowns, "eig") / 3 < points * alone:
        names.append("modes")
    if axis.ratios is not None and 2 * dense_seconds(unknowns) < alone:
        names.append("direct")
    need = 16 * unknowns * (12 * unknowns + 10 * points)
    return names if names and fits(need) else []


def along_axis(process: Process, axis: Axis, method: str) -> States:
    """The stationary states by one of :func:`axis_methods`."""
    free = Liouvillian.of(process.free)
    with np.errstate(all="ignore"):  # What overflows has an error that is not finite.
        if method == "direct":
            assert axis.ratios is not None
            resets = Liouvillian.of_resets(process, axis.ratios)
            return null_vectors(free, resets, axis.values)
        try:
            modes = RateModes(free, process.resets.state(0).dense())
        except np.linalg.LinAlgError:
            raise ConvergenceError("the Liouvillian has no basis of modes") from None
        at = modes.at_periods if axis.ratios is None else modes.at_rates
        return at(axis.values)


@dataclass(frozen=True, eq=False)
class Group:
    """The places of ``points`` that are solved together, by one ``method`` if named."""

    points: list[int]
    method: str | None

    @property
    def needs_eigenbasis(self) -> bool:
        """Whether it uses the eigenbasis of H, which is best found once for all."""
        return self.method == "eigenbasis"


def grouped(
    processes: Iterable[Process], entries: Entries, shared: Hamiltonian, count: int
) -> list[Group]:
    """The points in groups. ``count`` of them have the Hamiltonian ``shared``."""
    groups: list[Group] = []
    filling: dict[Hashable, Group] = {}
    room: dict[Hashable, int] = {}
    coherences = not reads_only_populations(entries)
    for point, process in enumerate(processes):
        method, kind, most = _plan(process, shared, count, coherences)
        # The slowest point of a group sets the size of the basis for all.
        room[kind] = min(most, room.get(kind, 0))
        if kind not in filling or len(filling[kind].points) >= room[kind]:
            filling[kind], room[kind] = Group([], method), most
            groups.append(filling[kind])
        filling[kind].points.append(point)
    return groups


def _plan(
    process: Process, shared: Hamiltonian, count: int, coherences: bool
) -> tuple[str | None, Hashable, int]:
    """A point's method, what it shares with its group, and the most in one."""
    if not process.has_generator:
        return None, None, 1
    rate, source, generator = process.renewal
    problem = Problem(generator, rate, [source], sharing=count or 1)
    method = select.best(problem)
    if method == "eigenbasis":
        return method, None, 1
    is_even = not generator.uneven_rates[1].any() and generator.hamiltonian is shared
    if coherences:  # A series gives only populations.
        return None, None, 1
    if method != "polynomial" or not is_even:
        return method, None, 1
    cost, stored = select.cost(method, problem), bool(generator.recycling.hops.nnz)
    each = 8 * process.size ** (2 if stored else 1)
    most = min(_HYBRID_POINTS if stored else _UNITARY_POINTS, _GROUP_BYTES // each)
    while most > 1 and not fits(cost.bytes + most * each):
        most //= 2
    return method, (stored, bool(rate)), max(most, 1)


def in_group(
    processes: Sequence[Process], method: str | None
) -> Iterator[Solution | None]:
    """The stationary state of each point of a group; None where it is too inexact."""
    if method is None:
        yield from (None for _ in processes)
        return
    renewals = [process.renewal for process in processes]
    problems = [Problem(rest, rate, [source]) for rate, source, rest in renewals]
    series = select.sharing_series(problems) if len(problems) > 1 else []
    for place, problem in enumerate(problems):
        found = None
        with contextlib.suppress(ConvergenceError):
            resolvent = series[place] if series else select.make(method, problem)
            found = accurate_average(resolvent, problem.sources[0])
        yield found
