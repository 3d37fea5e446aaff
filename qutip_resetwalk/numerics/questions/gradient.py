"""Gradients by every rate and by H at once, from one solve and its adjoint.

For a mean time ``T = tr X`` with ``−L X = ρ₀``, let ``−L† Y = 1``. For a stationary
mean ``F = tr(O X)``, let ``−L† Y = O − F``. A change of L then changes either by

    tr(Y δL X)

So a jump from node n to the state σ has the derivative ``X_nn tr(Y σ) − Re (Y X)_nn``
by its rate, and the gradient by H is ``i [Y, X]``.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..core.process import Process
from ..core.recycling import Recycling
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import Array, Sparse, diagonal_matrix
from ..linalg.graphs import reachable
from ..resolvent.deviation import ACCEPTED, deviation, whole_average
from ..resolvent.protocol import (
    Problem,
    Resolvent,
    Solution,
    as_matrix,
    diagonal_of_product,
    expectation,
    less,
)
from ..resolvent.select import solved


@dataclass(frozen=True, eq=False)
class Response:
    """X and Y of the equations above, for the resets of ``process``.

    Each reset adds ``dead_time`` to the answer. Unless ``is_smooth``, some change of H
    opens a way to states from which the walker never returns.
    """

    process: Process
    x: Solution
    y: Solution
    dead_time: float = 0.0
    is_smooth: bool = True

    @property
    def error(self) -> float:
        """The error of a derivative, relative to the largest of its two terms."""
        return sum(each.error + each.blur for each in (self.x, self.y))

    def by_reset_rates(self) -> Array:
        """The derivative by the reset rate of each node, (N,)."""
        resets, y = self.process.resets, self.y.matrix
        if resets.kraus:  # Y just after a reset, as an observable just before it.
            after = sum(k.conj().T @ (y @ k.toarray()) for k in resets.kraus)
        else:
            after = resets.recycling().expectations(y)[resets.origins[resets.labels]]
        gained = (
            diagonal_of_product(after, self.x) + self.dead_time * self.x.populations
        )
        return gained - diagonal_of_product(self.y, self.x)

    def by_hop_rates(self, tails: Array, heads: Array) -> Array:
        """The derivative by the rate of each hop ``tails[k] → heads[k]``."""
        gained = self.x.populations[tails] * self.y.populations[heads]
        return gained - diagonal_of_product(self.y, self.x)[tails]

    def by_hamiltonian(self) -> Array:
        """``i [Y, X]``, (N, N)."""
        half = 1j * as_matrix(self.y) @ as_matrix(self.x)
        return half + half.conj().T


def of_stationary(process: Process, observable: Array) -> Response:
    """For the stationary mean of a Hermitian observable, (N,) or (N, N)."""
    rate, source, generator = process.renewal
    x = whole_average(generator, rate, source, "gradient")
    excess = less(observable, expectation(observable, x))
    return Response(process, x, deviation(generator, rate, excess, x.populations))


def of_search(search: Search, arcs: Sparse) -> Response:
    """For the mean time of detection or, with a loss, its probability.

    ``arcs[n, m]`` marks the hops m → n whose rates may change, even if they are 0.
    """
    process, detector, is_lossy = search.process, search.detector, search.loss.any()
    unwatched = process.generator.plus(loss=search.loss)
    subspace, is_smooth = _certain_subspace(search, arcs)
    start = detector.at_start(process.initial)[1]
    dead_time = 0.0 if is_lossy else search.dead_time
    observable = 1 + dead_time * process.resets.rates
    observable = detector.flux(unwatched) if is_lossy else observable

    def response(resolvent: Resolvent) -> Response:
        x, y = resolvent.solve(start), resolvent.adjoint().solve(observable)
        if is_lossy and len(detector.emptied):
            # A jump onto an absorbing target is a detection for certain.
            chances = y.populations.copy()
            chances[detector.emptied] = 1
            y = replace(y, populations=chances, build=lambda: diagonal_matrix(chances))
        found = Response(process, x, y, dead_time, is_smooth)
        if not found.error <= ACCEPTED:
            raise ConvergenceError(
                f"rounding may have changed the gradient by {min(found.error, 1):.0e} "
                "of its terms: detection is too rare for double precision"
            )
        return found

    inside = subspace.without(detector.emptied)
    problem = Problem(detector.attach(unwatched), 0.0, [start], 1, inside, whole=True)
    return solved(problem, "auto", response)


def _certain_subspace(search: Search, arcs: Sparse) -> tuple[DetectableSubspace, bool]:
    """Where the solves run, and whether every state is detected or lost in the end.

    That must hold at least for all that a change of the rates can lead to.
    """
    process, size = search.process, search.process.size
    unwatched, clocked = (
        process.generator.plus(loss=search.loss),
        bool(search.loss.min()),
    )
    subspace = DetectableSubspace.of(unwatched, search.detector, clocked=clocked)
    if clocked:
        return subspace.whole_space(), True
    if subspace.is_certain(State(np.ones(size))):
        return subspace, True
    every_jump = replace(process, resets=process.resets.at_rates(1.0)).generator
    links = search.detector.attach(every_jump.plus(Recycling(arcs.copy()))).links()
    reached = reachable(links, process.initial.support)[:size]
    if not subspace.is_certain(State(reached.astype(float))):
        raise ValueError(
            "gradient needs a search that stays certain to end when its rates change, "
            "and this one has dark states or traps, at which it is not differentiable. "
            "A reset_rate above 0 on every node, to a state that can be detected, "
            "removes them."
        )
    return subspace, False
