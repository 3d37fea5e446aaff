"""The average ``s (s − L)⁻¹ σ``, to the accuracy that is promised of it.

It is the stationary state under resets to σ at the rate s. As s → 0 it becomes the
long-time average from σ, which is well defined even where L has many stationary states.
"""

from ..core.generator import Generator
from ..core.state import State
from ..errors import ConvergenceError, unresolved_average
from ..linalg.arrays import Array, Matrix
from ..tolerances import STATIONARY_SUM
from .nodes import density_matrix
from .protocol import Problem, Resolvent, Solution
from .select import solved


def average(
    generator: Generator, shift: float, state: State, method: str = "auto"
) -> Solution:
    """For a generator that keeps probability, by the first method that is accurate."""
    problem = Problem(generator, shift, [state])
    return solved(problem, method, lambda resolvent: accurate_average(resolvent, state))


def accurate_average(resolvent: Resolvent, state: State) -> Solution:
    """The average by one method; a ``ConvergenceError`` if its error is too large."""
    try:
        found = resolvent.average(state)
    except ConvergenceError as cause:
        raise unresolved_average(str(cause)) from None
    if not found.error <= STATIONARY_SUM:
        raise unresolved_average(
            f"rounding may have changed the stationary state by {found.error:.0e}: "
            "parts of this walk exchange probability too slowly for double precision"
        )
    return found


def from_populations(
    generator: Generator, shift: float, state: State, populations: Array
) -> Matrix:
    """The density matrix of an average that was found on N unknowns."""
    if shift or generator.node_rates.all():
        return density_matrix(generator, shift, state, populations, [])
    # Dark states keep what has entered them, which the populations do not tell.
    return average(generator, shift, state).matrix
