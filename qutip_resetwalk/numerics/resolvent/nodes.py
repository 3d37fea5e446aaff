"""``X = R₀ (σ + J X)`` on N unknowns, for jumps of the form ``|φ⟩⟨n|``.

Such jumps read only populations, so the diagonal of the equation closes on itself: it
counts the visits of a Markov chain (:mod:`.chain`). One more R₀ then gives all of X. R₀
may come from any method of :mod:`.nojump`, after which this one is named.
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.state import State
from ..limits import require_memory
from ..linalg.arrays import Array, Matrix, Sparse, diagonal_matrix
from ..linalg.graphs import closed_classes
from .chain import WELL_CONDITIONED, Chain
from .nojump import methods
from .nojump.diagonal import Diagonal
from .nojump.eigenbasis import Eigenbasis
from .nojump.protocol import NoJump
from .protocol import Problem, Resolvent, Solution, Source, as_matrix


class OnNodes(Resolvent):
    """The resolvent from the populations alone, with the given no-jump resolvent."""

    def __init__(self, problem: Problem, nojump: NoJump) -> None:
        self._problem, self._nojump, self.name = problem, nojump, nojump.name

    @property
    def _live(self) -> Array:
        subspace, size = self._problem.subspace, self._problem.generator.size
        return np.ones(size, dtype=bool) if subspace is None else subspace.live

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self._nojump)

    def solve(self, source: Source) -> Solution:
        """``R source``.

        For an earlier solution ``R σ``, the first stretch is ``R₀² (σ + J R σ)``, which
        needs none of its coherences.
        """
        chain, nojump, subspace = self._chain, self._nojump, self._problem.subspace
        watched, inside, inherited = self._problem.watched, self._live, 0.0
        if isinstance(source, State):
            inside = inside if subspace is None else inside & subspace.reached(source)
            direct = nojump.populations([source])
        elif isinstance(source, Solution) and source.started is not None:
            if subspace is not None:
                inside = inside & subspace.reached(source.started[0])
            direct, inherited = nojump.populations(source.started, 2), source.error
        else:
            direct = _stays(nojump, source)
        # The chain counts stretches, each of which lasts 1 / ends.
        resolve = (
            None if watched is None else watched / np.where(nojump.ends, nojump.ends, 1)
        )
        found = chain.solve(nojump.ends * direct, inside, resolve=resolve)
        return Solution(
            chain.populations(found.x, direct) * inside,
            lambda: self._matrix(source, chain.jumps @ found.x, inside),
            self.name,
            found.error + inherited,
            found.residual,
            found.iterations,
            nojump.noise,
            nojump.blur,
            started=[source, *chain.recycled(found.x)]
            if isinstance(source, State)
            else None,
        )

    def _matrix(self, source: Source, origins: Array, inside: Array) -> Array:
        """``R₀ (source + J X)``, where J X has the weights ``origins``."""
        more = self._nojump.generator.recycling.matrix(origins)
        if self._problem.generator.is_classical:
            # The chain knows no jumps in place, so its populations are taken as found.
            matrix = as_matrix(source) + more
            stays = matrix.diagonal() / self._nojump.ends
            return self._faded(matrix, stays) * np.outer(inside, inside)
        if isinstance(source, State):
            return self._dense.matrix([source], more) * np.outer(inside, inside)
        return self._dense.matrix([], as_matrix(source) + more) * np.outer(
            inside, inside
        )

    def _faded(self, source: Array, diagonal: Array) -> Array:
        """The coherences of a classical ``R₀ source``, around a given diagonal."""
        rates = self._problem.generator.node_rates + self._problem.shift
        fading = np.add.outer(rates, rates) / 2
        matrix = source / np.where(fading, fading, np.inf)
        matrix[np.diag_indices_from(matrix)] = diagonal
        return matrix

    @property
    def _dense(self) -> Eigenbasis:
        """R₀ on whole matrices."""
        return _in_modes(self._nojump)

    def solve_adjoint(self, observable: Source) -> Solution:
        """``Y = R₀† (observable + J† Y)``, where J† Y is diagonal."""
        chain, nojump, inside = self._chain, self._nojump, self._live
        backward, states = nojump.time_reversed, nojump.generator.recycling.states
        # The means of R₀† observable, on each node and then in each prepared state.
        is_diagonal = False
        if isinstance(observable, np.ndarray) and observable.ndim == 1:
            is_diagonal = True
            direct = backward.stays(observable * inside)
            means = [
                nojump.populations([state]) @ (observable * inside) for state in states
            ]
        else:
            matrix = as_matrix(observable) * np.outer(inside, inside)
            free = self._backward(matrix)
            direct = free.diagonal().real
            means = list(nojump.generator.recycling.expectations(free)[len(direct) :])
        found = chain.solve_adjoint(np.r_[direct * inside, means], inside)
        returned = nojump.ends * found.x  # J† Y.
        populations = (direct + backward.stays(returned)) * inside

        def build() -> Matrix:
            if is_diagonal and self._problem.generator.is_classical:
                return diagonal_matrix(populations)
            kept = np.outer(inside, inside)
            return (
                self._backward(as_matrix(observable) * kept + np.diag(returned)) * kept
            )

        figures = found.error, found.residual, found.iterations
        return Solution(populations, build, self.name, *figures, blur=nojump.blur)

    def _backward(self, observable: Array) -> Array:
        """``R₀† observable`` as a matrix."""
        if self._problem.generator.is_classical:
            return self._faded(observable, observable.diagonal() / self._nojump.ends)
        return _in_modes(self._nojump.time_reversed).matrix([], observable.T).T

    def average(self, state: State) -> Solution:
        """``s R state``, in two solves: on the way to the closed classes, and in them.

        Split so, both stay regular as s → 0. Frequent resets need only the first.
        """
        chain, nojump = self._chain, self._nojump
        shift, size = nojump.shift, nojump.generator.size
        passing, classes = np.ones(size, dtype=bool), np.zeros(size, dtype=int)
        if chain.jumps.nnz and chain.final.min() < WELL_CONDITIONED:
            classes = closed_classes(_links(chain))[:size] + 1  # 0 is on the way.
            passing = classes == 0
        jumping = ~passing & (nojump.ends > 0)
        darkens = not shift and chain.dark.any()

        started: list[State] = []
        if not (shift or darkens) and len(np.unique(classes[~passing])) == 1:
            # One set takes all, however long the way there is.
            populations, solves, arriving = np.zeros(size), [], jumping / jumping.sum()
        else:
            direct = nojump.populations([state])
            solves = [chain.solve(nojump.ends * direct, passing)]
            started = [state, *chain.recycled(solves[0].x)]
            if passing.all():
                arriving, stay = np.zeros(size), chain.populations(solves[0].x, direct)
            else:
                stay = direct + nojump.populations(started[1:])
                arriving = np.maximum(nojump.ends * stay, 0) * jumping
            # On the way there remains what the clock catches, or at s = 0 what is dark.
            populations = shift * stay
            if darkens:
                populations = self._dense.lasting(started, diagonal=True)

        if arriving.any():  # Each closed set keeps what arrives in it.
            reached = np.bincount(classes, arriving)[classes] > 0
            solves.append(chain.solve(arriving, reached, classes=classes))
            stay = nojump.populations(chain.recycled(solves[-1].x))
            # The solve gives the shape in each class; its mass is known from the flows.
            mass = np.bincount(classes, arriving * (1 - chain.final))
            unit = np.bincount(classes, stay)
            populations = populations + stay * (mass / np.where(unit, unit, 1))[classes]

        missing = abs(populations.sum() - 1)
        generator = self._problem.generator
        return Solution(
            populations,
            partial(density_matrix, generator, shift, state, populations, started),
            self.name,
            missing + sum(each.error for each in solves),
            max(missing, *(each.residual for each in solves)),
            sum(each.iterations for each in solves),
            blur=nojump.blur,
        )


def density_matrix(
    generator: Generator,
    shift: float,
    state: State,
    populations: Array,
    started: list[State],
) -> Matrix:
    """The whole average ``ρ = R₀ (s σ + J ρ)`` from its populations, and dark states.

    At s = 0, ``started`` is all that has ever started a stretch of no-jump evolution.
    What it has in dark states stays there.
    """
    recycling = generator.recycling
    steady = recycling.mixture(recycling.rates @ populations)
    steady += [state.scaled(shift)] if shift else []
    if generator.is_classical:
        coherences = Diagonal(generator, shift).coherences(steady, started)
        return coherences + diagonal_matrix(populations)
    job = f"The density matrix of {generator.size} nodes"
    require_memory(112.0 * generator.size**2, job, "Use .occupation")
    nojump = methods.dense(generator, shift)
    return nojump.matrix(steady) + nojump.lasting(started)


def _in_modes(nojump: NoJump) -> Eigenbasis:
    """The same R₀ by a method that gives whole matrices."""
    if isinstance(nojump, Eigenbasis):
        return nojump
    return methods.dense(nojump.generator, nojump.shift)


def _stays(nojump: NoJump, source: Solution | Array) -> Array:
    """The diagonal of ``R₀ source``, for a source of either sign."""
    if isinstance(source, np.ndarray) and source.ndim == 1:
        return nojump.stays(source)
    if nojump.generator.is_classical:
        return nojump.stays(as_matrix(source).diagonal().real)
    return _in_modes(nojump).matrix([], as_matrix(source)).diagonal().real


def _links(chain: Chain) -> Sparse:
    """The links of the generator, and one more vertex for the dark states."""
    links = chain.nojump.generator.links()
    darkening = sp.csr_array((chain.dark @ chain.jumps)[None])
    darkening.resize(1, links.shape[1])
    joined = sp.vstack([links, darkening], format="csr")
    joined.resize(joined.shape[0], joined.shape[0])
    return joined
