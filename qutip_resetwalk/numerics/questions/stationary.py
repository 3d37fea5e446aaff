"""The stationary state: the long-time average from the initial state.

Under resets to σ at the rate r it is ``r (r − L′)⁻¹ σ``, with L′ the rest of the
generator. Without such resets r → 0, and σ is the initial state. Under a waiting time
with the survival function Ψ it is ``∫ Ψ(t) exp(t L) σ dt / ∫ Ψ dt``. Where resets
apply a channel, σ is there the long-time average of the states that they leave.
"""

from ..core.process import Process
from ..linalg.arrays import Array, Matrix, diagonal_matrix, unpack
from ..propagate.entries import Entries
from ..renewal.outcomes import Stationary as Stationary
from ..renewal.select import (
    long_run_by_rounds,
    long_run_on_kets,
    reads_only_populations,
    whole_by_rounds,
)
from ..resolvent.average import average, from_populations
from ..resolvent.protocol import Solution


def stationary(process: Process, entries: Entries, method: str = "auto") -> Stationary:
    """The stationary ``entries``, of which the first N must be the populations."""
    for in_time in long_run_by_rounds, long_run_on_kets:
        if found := in_time(process, entries, method):
            return found
    rate, source, generator = process.renewal
    return of_average(average(generator, rate, source, method), entries)


def of_average(found: Solution, entries: Entries) -> Stationary:
    """The ``entries`` of a stationary state that a resolvent has given."""
    row = found.populations
    if len(entries) > len(row):
        is_enough = found.known is None and reads_only_populations(entries)
        row = entries.of_matrix(diagonal_matrix(row) if is_enough else found.matrix)
    return Stationary(
        row,
        found.known,
        found.method,
        found.error + found.blur,
        found.residual,
        found.iterations,
    )


def density_matrix(process: Process, populations: Array, method: str) -> Matrix:
    """The whole stationary state (N, N), whose ``populations`` a method has found."""
    if whole := whole_by_rounds(process, method):
        return unpack(whole.entries.reshape(process.size, -1))
    rate, source, generator = process.renewal
    return from_populations(generator, rate, source, populations)
