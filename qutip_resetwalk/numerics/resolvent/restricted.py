"""The resolvent on a subspace: ``X = V R′(V† σ V) V†``, with R′ by any method.

Where nothing leads back into the subspace, the block of ρ on it obeys a Lindblad
equation of its own. That is smaller, and regular where the whole one is not.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core import subspaces
from ..core.state import State
from ..linalg.arrays import EPS, Array
from .protocol import Problem, Resolvent, Solution, Source, as_matrix


def restricted(problem: Problem, basis: Array) -> Problem:
    """The problem of the block on an orthonormal ``basis`` V, of shape (N, k)."""
    generator, kept = problem.generator, np.count_nonzero(basis, axis=1) > 0
    if _is_of_nodes(basis):
        smaller = subspaces.on_nodes(generator, kept)
    else:
        smaller = subspaces.in_basis(generator, basis)
    watched = problem.watched
    if watched is not None:
        watched = _inside(_plain(basis), watched)
    return Problem(smaller, problem.shift, (), problem.powers, None, watched)


class Restricted(Resolvent):
    """Runs the method that ``make`` builds on the block of an orthonormal ``basis``."""

    def __init__(
        self, problem: Problem, basis: Array, make: Callable[[Problem], Resolvent]
    ) -> None:
        self._basis, self._watched = _plain(basis), problem.watched
        self._inner = make(restricted(problem, basis))
        self.name = self._inner.name

    def solve(self, source: Source) -> Solution:
        """``V R′(V† source V) V†``."""
        return self._embedded(self._inner.solve(self._block(source)))

    def average(self, state: State) -> Solution:
        """For a subspace that holds the state, and that nothing leaves."""
        return self._embedded(self._inner.average(self._state(state)))

    def solve_adjoint(self, observable: Source) -> Solution:
        """``V R′†(V† observable V) V†``."""
        return self._embedded(self._inner.solve_adjoint(self._block(observable)))

    def _state(self, state: State) -> State:
        return State.of_kets(subspaces.overlaps(self._basis, state.kets()))

    def _block(self, source: Source) -> Source:
        if isinstance(source, State):
            return self._state(source)
        block = _inside(self._basis, as_matrix(source))
        if isinstance(source, Solution):
            return Solution.of(block, source.method, source.error)
        return block

    def _embedded(self, found: Solution) -> Solution:
        basis, block = self._basis, as_matrix(found)
        matrix = basis @ block @ basis.conj().T
        # The bound is on the diagonal in the basis V. An error of a positive block
        # reaches the nodes through its coherences too.
        mixing = np.count_nonzero(basis, axis=1).max()
        noise = found.noise
        if self._watched is not None and mixing > 1:
            terms = np.abs(basis) @ np.abs(block) @ np.abs(basis).T
            noise += 4 * EPS * float(np.vdot(np.abs(as_matrix(self._watched)), terms))
        whole = Solution.of(matrix, found.method, mixing * (found.error + 4 * EPS))
        return replace(
            whole, residual=found.residual, iterations=found.iterations, noise=noise
        )


def _is_of_nodes(basis: Array) -> bool:
    return bool(basis.any(axis=1).sum() == basis.shape[1])


def _plain(basis: Array) -> Array:
    """The nodes themselves, where they span the subspace."""
    return np.eye(len(basis))[:, basis.any(axis=1)] if _is_of_nodes(basis) else basis


def _inside(basis: Array, operator: Array) -> Array:
    return basis.conj().T @ as_matrix(operator) @ basis
