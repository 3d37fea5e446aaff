"""The stationary state: the long-time average from the initial state.

Under resets to σ at the rate r it is ``r (r − L′)⁻¹ σ``, with L′ the rest of the
generator. Without such resets r → 0, and σ is the initial state. Under a waiting time
with the survival function Ψ it is ``∫ Ψ(t) exp(t L) σ dt / ∫ Ψ dt``. Where resets
apply a channel, σ is there the long-time average of the states that they leave.
"""

from dataclasses import dataclass

from ..core.discrete import DiscreteProcess
from ..core.process import Process
from ..linalg.arrays import Array, Matrix, diagonal_matrix, unpack
from ..propagate.entries import Entries
from ..renewal import memory
from ..renewal.select import average_in_time, reads_only_populations
from ..resolvent.average import average, from_populations
from ..resolvent.protocol import Solution


@dataclass(frozen=True)
class Stationary:
    """The ``entries`` that were asked for, and the whole ``matrix`` if it is known.

    ``error`` estimates from above the summed error of the populations.
    """

    entries: Array
    matrix: Matrix | None
    method: str
    error: float
    residual: float
    iterations: int = 0


def stationary(
    process: Process | DiscreteProcess, entries: Entries, method: str = "auto"
) -> Stationary:
    """The stationary ``entries``, of which the first N must be the populations."""
    if (
        isinstance(process, Process)
        and process.resets.kraus
        and not process.has_generator
    ):
        found, name = memory.stationary(process, method)
        figures = found.error, found.residual, found.iterations
        return Stationary(entries.of_packed(found.x), unpack(found.x), name, *figures)
    if in_time := average_in_time(process, entries, method):
        row, name, error = in_time
        residual = abs(row[: process.size].sum() - 1)
        return Stationary(row, None, name, max(error, residual), residual)
    rate, source, generator = process.renewal
    return of_average(average(generator, rate, source, method), entries)


def of_average(found: Solution, entries: Entries) -> Stationary:
    """The ``entries`` of a stationary state that a resolvent has given."""
    row = found.populations
    if len(entries) > len(row):
        is_enough = reads_only_populations(entries)
        row = entries.of_matrix(diagonal_matrix(row) if is_enough else found.matrix)
    return Stationary(
        row,
        found.known,
        found.method,
        found.error + found.blur,
        found.residual,
        found.iterations,
    )


def density_matrix(
    process: Process | DiscreteProcess, populations: Array, method: str
) -> Matrix:
    """The whole stationary state (N, N), whose ``populations`` a method has found."""
    may_step = isinstance(process, DiscreteProcess) or not process.has_generator
    if may_step and (
        in_time := average_in_time(process, Entries.all(process.size), method)
    ):
        return unpack(in_time[0].reshape(process.size, -1))
    rate, source, generator = process.renewal
    return from_populations(generator, rate, source, populations)
