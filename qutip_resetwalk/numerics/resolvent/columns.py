"""The resolvent from every node at once: the matrix ``⟨a| R(|n⟩⟨n|) |a⟩``.

Where the jumps read only populations, it is ``(1 − K₀ W)⁻¹ K₀``, with K₀ the same
matrix for R₀ and W the rates of the jumps. That is one dense LU for all N sources.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ..core.generator import Generator
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array
from ..routes import Cost, choose
from ..tolerances import LANDING_ERROR, STATIONARY_ENTRY
from . import select
from .nojump import methods
from .nojump.eigenbasis import Eigenbasis
from .nojump.protocol import NoJump
from .nojump.series import Series, obstacle
from .protocol import Problem, Resolvent


def stays_from_each_node(generator: Generator, job: str, instead: str) -> Array:
    """``[a, n]``: the mean time on node a of a walker from n, until it is lost.

    Every walker must be lost in the end. A ``job`` that does not fit is refused, with
    the call to make ``instead``.
    """
    size = generator.size

    def nodes() -> Iterator[State]:
        return (State.on(node, size) for node in range(size))

    if not generator.is_nodewise:

        def one_by_one(resolvent: Resolvent) -> Array:
            found = (resolvent.solve(node) for node in nodes())
            columns, errors = zip(
                *((x.populations, x.error) for x in found), strict=True
            )
            if not max(errors) <= 100 * STATIONARY_ENTRY:
                raise ConvergenceError(
                    f"rounding may have changed the stays by {max(errors):.0e}, as "
                    f"some states decay too slowly. {instead}."
                )
            return np.column_stack(columns)

        return select.solved(Problem(generator, 0.0), "auto", one_by_one)

    nojump, direct = _no_jump(generator, job, instead)
    if direct is None:
        direct = np.column_stack([nojump.populations([node]) for node in nodes()])
    recycling = nojump.generator.recycling
    if not recycling.rates.nnz:
        return direct
    from_states = [nojump.populations([state]) for state in recycling.states]
    system = -(np.column_stack([direct, *from_states]) @ recycling.rates)
    system[np.diag_indices(size)] += 1
    return scipy.linalg.lu_solve(scipy.linalg.lu_factor(system), direct)


def _no_jump(
    generator: Generator, job: str, instead: str
) -> tuple[NoJump, Array | None]:
    """R₀ by the method that is quickest for all nodes, and K₀ if it gives that."""
    size, (floor, _) = generator.size, generator.uneven_rates
    room = Cost(0.0, 56.0 * size**2)  # For the solves that follow.
    if generator.is_classical:
        nojump = methods.make(
            choose({"resolvent": room}, "auto", job, instead), generator, 0.0
        )
        return nojump, np.diag(1 / nojump.ends)
    costs = {"eigenbasis": Eigenbasis.cost(generator, size) + room}
    if not obstacle(generator, 0.0):
        # An error in one stretch counts once for each stretch until the loss.
        margin = np.min(generator.loss) / generator.decay_bounds[1]
        series = Series.of(generator, 0.0, 1)
        tolerance = max(STATIONARY_ENTRY * margin, LANDING_ERROR)
        costs["polynomial"] = series.cost(size, tolerance) + room
    method = choose(costs, "auto", job, instead)
    nojump = methods.make(method, generator, 0.0)
    return nojump, series.matrix(tolerance) / floor if method == "polynomial" else None
