"""The mixture of reset nodes whose stationary occupation is closest to a wanted one.

Take the resets that are to be designed as a loss. Then ``(−L)⁻¹ σ`` is the stay on each
node between two of them, and normalised, it is the stationary state.
"""

import numpy as np
import scipy.linalg

from ..core.generator import Generator
from ..core.state import State
from ..linalg.arrays import Array
from ..linalg.graphs import reachable
from ..linalg.nonnegative import nonnegative_least_squares
from ..resolvent.matrices import powers
from ..resolvent.nojump import ways
from ..resolvent.nojump.diagonal import Diagonal
from ..resolvent.nojump.eigenbasis import Eigenbasis
from ..resolvent.nojump.protocol import NoJump
from ..resolvent.nojump.series import TOLERANCE, Series, obstacle
from ..routes import Cost, choose

_INSTEAD = "Use stationary(walk) to try reset states one by one"
# What is promised of an occupation. The work grows with the square of its digits.
_ACCURACY = 1e-10
# Between two resets, the stays must account for all of a walker to within this.
_BALANCE = 1e-7
_ESCAPES = (
    "design_reset needs a walker that is sure to be reset to reset_state again, or the "
    f"stationary state depends on its start; this one can avoid that. {_INSTEAD}."
)


def _no_jump(generator: Generator) -> tuple[NoJump, Array | None]:
    """The cheaper way to ``R₀`` from all nodes, and its matrix if it has one."""
    size, (floor, _) = generator.size, generator.uneven_rates
    room = Cost(0.0, 48.0 * size**2)  # For the solves that follow.
    costs = {"resolvent": room}
    if not generator.is_classical:
        costs = {"eigenbasis": Eigenbasis.cost(generator, size) + room}
    if not (generator.is_classical or obstacle(generator, 0.0)):
        # An error in one stretch counts once for each stretch between two resets.
        margin = np.min(generator.loss) / generator.decay_bounds[1]
        series, tolerance = (
            Series.of(generator, 0.0, 1),
            max(_ACCURACY * margin, TOLERANCE),
        )
        costs["polynomial"] = series.cost(size, tolerance) + room
    route = choose(costs, "auto", f"Designing a reset on {size} nodes", _INSTEAD)
    nojump = ways.make(route, generator, 0.0)
    if isinstance(nojump, Diagonal):
        return nojump, np.diag(1 / nojump.ends)
    return nojump, series.matrix(tolerance) / floor if route == "polynomial" else None


def _stays(generator: Generator) -> Array:
    """``[a, n]``: the time on node a, from a reset to n until the next one."""
    size = generator.size
    resetting = np.flatnonzero(np.broadcast_to(generator.loss, size))
    if not reachable(generator.links().T, resetting)[:size].all():
        raise ValueError(_ESCAPES)
    nojump, direct = _no_jump(generator)
    if nojump.dark().any():
        raise ValueError(_ESCAPES)
    nodes, everywhere = (State.on(n, size) for n in range(size)), np.ones(size, bool)
    if not generator.is_nodewise:
        resolvent = powers(nojump)
        found = (next(resolvent(node, everywhere)).x.diagonal().real for node in nodes)
        return np.column_stack([stay.copy() for stay in found])
    if direct is None:
        direct = np.column_stack([nojump.populations([node]) for node in nodes])
    recycling = nojump.generator.recycling
    if not recycling.rates.nnz:
        return direct
    from_states = [nojump.populations([state]) for state in recycling.states]
    system = -(np.column_stack([direct, *from_states]) @ recycling.rates)
    system[np.diag_indices(size)] += 1
    return scipy.linalg.lu_solve(scipy.linalg.lu_factor(system), direct)


def best_mixture(generator: Generator, wanted: Array) -> Array:
    """The weights of the nodes, if the resets are the loss of ``generator``."""
    stays, size = _stays(generator), generator.size
    returns = np.broadcast_to(generator.loss, size) @ stays
    if generator.operators and not np.abs(returns - 1).max() < _BALANCE:
        raise ValueError(_ESCAPES)
    lengths = stays.sum(axis=0) / returns
    # With u the shares of the time, A u − wanted = B u. Nonnegative least squares on B,
    # with one row that asks for Σu = 1, gives the constrained minimum, up to its scale.
    responses = stays / stays.sum(axis=0) - wanted[:, None]
    responses /= np.linalg.norm(responses, axis=0).max() or 1.0
    shares = nonnegative_least_squares(
        np.vstack([responses, np.ones(size)]), np.eye(1, size + 1, size)[0]
    )
    weights = shares * (lengths.min() / lengths)
    return weights / weights.sum()
