"""The mean ``s (s − L)⁻¹ σ``: the stationary state under resets to σ at the rate s.

As s → 0 it becomes the long-time average from σ, which is well defined even where L has
many stationary states.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import fits, require_memory
from ..linalg.arrays import Array, Matrix, Sparse, diagonal_matrix, pack, unpack
from ..linalg.graphs import closed_classes
from ..linalg.refine import Solution
from ..routes import Cost, choose
from . import commuting
from .chain import WELL_CONDITIONED, Chain
from .direct import Direct
from .matrices import OnMatrices
from .nojump import ways
from .nojump.diagonal import Diagonal
from .nojump.eigenbasis import Eigenbasis
from .nojump.protocol import NoJump
from .slow import SHIFT, SlowModes

# Resets this frequent, beside the fastest decay, keep rounding below 1e-10.
_REGULAR = 1e-5
# The seconds that a second route may take where the first has failed.
_SECOND_TRY = 120.0


@dataclass(frozen=True, eq=False)
class Average:
    """The populations of the mean, how they were found, and its matrix on demand."""

    generator: Generator
    shift: float
    state: State
    populations: Array
    route: str = ""
    residual: float = 0.0
    iterations: int = 0
    known: Matrix | None = None
    # At s = 0: all that has ever started a stretch, some of it in dark states.
    started: list[State] = field(default_factory=list)

    def matrix(self) -> Matrix:
        """``ρ = R₀ (s σ + J ρ)``, from the populations, and the dark states."""
        generator, shift = self.generator, self.shift
        if self.known is not None:
            return self.known
        recycling = generator.recycling
        steady = recycling.mixture(recycling.rates @ self.populations)
        steady += [self.state.scaled(shift)] * bool(shift)
        started = self.started
        if not (shift or started or generator.node_rates.all()):
            started = average(generator, 0.0, self.state).started
        if generator.is_classical:
            coherences = Diagonal(generator, shift).coherences(steady, started)
            return coherences + diagonal_matrix(self.populations)
        job = f"The density matrix of {generator.size} nodes"
        require_memory(112.0 * generator.size**2, job, "Use .occupation")
        nojump = ways.dense(generator, shift)
        return nojump.matrix(steady) + nojump.lasting(started)


def costs(
    generator: Generator, shift: float, state: State, sharing: int = 1
) -> dict[str, Cost | str]:
    """The table of :func:`nojump.ways.costs`, and the routes for special models."""
    table = ways.costs(generator, shift, [state], sharing=sharing)
    table["degrees"] = "is for classical walks in detailed balance, without resets"
    if generator.is_classical and generator.balance is not None and not shift:
        table["degrees"] = replace(Diagonal.cost(generator), seconds=-1.0)
    table[commuting.NAME] = commuting.cost(generator)
    table[Direct.name] = "is for jump operators that read coherences"
    if generator.operators:
        # Each jump between two resets is one more term for GMRES to sum up.
        jumps = generator.decay_bounds[1] / shift if shift else np.inf
        table[Direct.name] = Direct.cost(generator)
        for name in "eigenbasis", "schur":
            cost = table[name]
            assert isinstance(cost, Cost)
            table[name] = replace(cost, seconds=cost.seconds * min(jumps**0.5 + 1, 30))
    return table


def choose_route(table: dict[str, Cost | str], method: str, size: int) -> str:
    """Choose from :func:`costs`."""
    quantum = method in {"polynomial", "passes", "eigenbasis"}
    if quantum and isinstance(table["resolvent"], Cost):
        method = "auto"  # Without H, these are the identity.
    job = f"The stationary state of {size} nodes"
    instead = "Use estimate_stationary(walk) or sample_stationary(walk, ntraj=...)"
    if isinstance(table["passes"], str):
        instead = "Use sample_stationary(walk, ntraj=...)"
    return choose(table, method, job, instead)


def average(
    generator: Generator, shift: float, state: State, route: str | NoJump = "auto"
) -> Average:
    """The mean for a generator without losses, by a route or a given ``R₀``."""
    if route == "auto":
        route = choose_route(costs(generator, shift, state), "auto", generator.size)
    if route == "degrees":
        return _in_balance(generator, state)
    if route == commuting.NAME:
        return _commuting(generator, shift, state)
    if not generator.is_nodewise:
        try:
            return _on_matrices(generator, shift, state, route)
        except ConvergenceError:
            # The modes resolve weak jumps beside H, and the LU strong ones.
            other = "eigenbasis" if route == Direct.name else Direct.name
            cost = costs(generator, shift, state)[other]
            if (
                isinstance(cost, str)
                or cost.seconds > _SECOND_TRY
                or not fits(cost.bytes)
            ):
                raise
        return _on_matrices(generator, shift, state, other)
    nojump = ways.make(route, generator, shift) if isinstance(route, str) else route
    return _on_nodes(generator, nojump, state)


def _in_balance(generator: Generator, state: State) -> Average:
    """``k / Σk``, with each component keeping the mass that it starts with."""
    weights, hops = generator.balance, generator.recycling.hops
    assert weights is not None
    component = closed_classes(hops)
    mass = np.bincount(component, state.populations) / np.bincount(component, weights)
    x = weights * mass[component]
    residual = np.abs(hops @ x - generator.node_rates * x).sum() / generator.scale
    return Average(generator, 0.0, state, x, "degrees", residual, started=[state])


def _commuting(generator: Generator, shift: float, state: State) -> Average:
    matrix = commuting.mean(generator, shift, state)
    change = generator.no_jump(matrix) + generator.recycle(matrix)
    residual = np.abs(change + shift * (state.dense() - matrix)).max()
    residual /= generator.scale + shift
    populations = matrix.diagonal().real.copy()
    return Average(
        generator, shift, state, populations, commuting.NAME, residual, 0, matrix
    )


def _on_matrices(
    generator: Generator, shift: float, state: State, route: str | NoJump
) -> Average:
    fastest, schur = generator.decay_bounds[1], route == "schur"
    found, name = None, Direct.name
    if route != Direct.name:
        is_regular = shift >= _REGULAR * fastest
        regular = shift if is_regular else SHIFT * fastest
        nojump = ways.dense(generator, regular, schur=schur)
        resolvent, name = OnMatrices(nojump), nojump.name
        found = resolvent.mean(state) if is_regular else resolvent.unique(state, shift)
    if found is None:
        if route == Direct.name:
            slow = SlowModes.direct(generator, shift)
        else:
            slow = SlowModes.of(generator, shift, schur=schur)[0]
        matrix = unpack(slow.average(pack(state.dense())))
        found = Solution(matrix, slow.residual, slow.iterations)
        slow.require_resolved(generator, matrix)
    populations, effort = (
        found.x.diagonal().real.copy(),
        (found.residual, found.iterations),
    )
    return Average(generator, shift, state, populations, name, *effort, found.x)


def _on_nodes(generator: Generator, nojump: NoJump, state: State) -> Average:
    """The walker passes through some nodes, and stays in closed sets of the others."""
    chain, shift, size = Chain(nojump), nojump.shift, generator.size
    passing = np.ones(size, dtype=bool)
    classes = np.zeros(size, dtype=int)
    if chain.jumps.nnz and chain.final.min() < WELL_CONDITIONED:
        classes = closed_classes(_links(chain))[:size] + 1
        passing = classes == 0
    jumping = ~passing & (nojump.ends > 0)
    darkens = not shift and chain.dark.any()
    if not (shift or darkens) and len(np.unique(classes[~passing])) == 1:
        # One set takes all, however long the way there is.
        populations, solves, started = np.zeros(size), [], []
        arriving = jumping / jumping.sum()
    else:
        direct = nojump.populations([state])
        solves = [chain.solve(nojump.ends * direct, passing)]
        started = [state, *chain.recycled(solves[0].x)]
        if passing.all():
            arriving, stay = np.zeros(size), chain.populations(solves[0].x, direct)
        else:
            stay = direct + nojump.populations(started[1:])
            arriving = np.maximum(nojump.ends * stay, 0) * jumping
        populations = shift * stay
        if darkens:
            assert isinstance(nojump, Eigenbasis)
            populations = nojump.lasting(started, diagonal=True)
    if arriving.any():
        reached = np.bincount(classes, arriving)[classes] > 0
        solves.append(chain.solve(arriving, reached, classes=classes))
        stay = nojump.populations(chain.recycled(solves[-1].x))
        mass, unit = (
            np.bincount(classes, part) for part in (arriving * (1 - chain.final), stay)
        )
        populations = populations + stay * (mass / np.where(unit, unit, 1))[classes]
    residual = max(abs(populations.sum() - 1), *(each.residual for each in solves))
    iterations = sum(each.iterations for each in solves)
    return Average(
        generator,
        shift,
        state,
        populations,
        nojump.name,
        residual,
        iterations,
        None,
        started,
    )


def _links(chain: Chain) -> Sparse:
    """The links of the generator, and one more vertex for the dark states."""
    links = chain.nojump.generator.links()
    darkening = sp.csr_array((chain.dark @ chain.jumps)[None])
    darkening.resize(1, links.shape[1])
    joined = sp.vstack([links, darkening], format="csr")
    joined.resize(joined.shape[0], joined.shape[0])
    return joined
