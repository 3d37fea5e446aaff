"""Gradients by every rate and by H at once, from one solve and its adjoint.

For a mean time ``T = tr X`` with ``−L X = ρ₀``, let ``−L† Y = 1``. For a stationary
mean ``F = tr(O X)``, let ``−L† Y = O − F``. A change of L then changes either by

    tr(Y δL X)

So a jump from node n to the state σ has the derivative ``X_nn tr(Y σ) − Re (Y X)_nn``
by its rate, and the gradient by H is ``i [Y, X]``.

In steps L is ``Φ_q − 1``, and the same holds for the reset probabilities q.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.process import Process
from ..core.recycling import Recycling
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, Sparse, diagonal_matrix
from ..linalg.graphs import reachable
from ..resolvent.deviation import after_miss, deviation, forgone, whole_average
from ..resolvent.protocol import (
    Problem,
    Resolvent,
    Solution,
    as_matrix,
    diagonal_of_product,
    expectation,
)
from ..resolvent.select import solved
from ..tolerances import RESPONSE_ERROR


@dataclass(frozen=True, eq=False)
class Response:
    """X and Y of the equations above, for the resets of ``process``.

    Each reset adds ``dead_time`` to the answer. Unless ``is_smooth``, some change of H
    opens a way to states from which the walker never returns.
    """

    process: Process
    x: Solution
    y: Solution
    dead_time: Array | float = 0.0
    is_smooth: bool = True

    @property
    def error(self) -> float:
        """The error of a derivative, relative to the largest of its two terms."""
        return sum(each.error + each.blur for each in (self.x, self.y))

    def by_reset_rates(self) -> Array:
        """The derivative by the reset rate, or probability, of each node, (N,)."""
        after = self.process.resets.before(self.y.matrix)
        gained = (
            diagonal_of_product(after, self.x) + self.dead_time * self.x.populations
        )
        return gained - forgone(self.process, self.y, self.x)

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
    return Response(process, x, deviation(generator, rate, observable, x))


def of_search(search: Search, arcs: Sparse) -> Response:
    """For the mean time of detection or, with a loss, its probability.

    ``arcs[n, m]`` marks the hops m → n whose rates may change, even if they are 0.
    """
    process, is_lossy, clocked = (
        search.process,
        search.loss.any(),
        search.loss.min() > 0,
    )
    unwatched, detector, subspace = search.as_generator(clocked=clocked)
    if clocked:
        subspace = subspace.whole_space()
    is_smooth = clocked or _is_always_certain(process, detector, subspace, arcs)
    watched, flux = detector.attach(unwatched), detector.flux(unwatched)
    start = detector.at_start(process.initial)[1]
    dead_time = 0.0 if is_lossy else search.dead_time.mean
    observable = flux if is_lossy else 1 + dead_time * process.resets.rates

    def response(resolvent: Resolvent) -> Response:
        x, y = resolvent.solve(start), resolvent.adjoint().solve(observable)
        if is_lossy and len(detector.emptied):
            y = _certain_on(detector.emptied, y)
        if process.free.tick:  # Whatever a step does, a probe follows.
            y = after_miss(detector, y)
        found = Response(process, x, y, dead_time, is_smooth)
        if not found.error <= RESPONSE_ERROR:
            raise ConvergenceError(
                f"rounding may have changed the gradient by {min(found.error, 1):.0e} "
                "of its terms: detection is too rare for double precision"
            )
        return found

    inside = subspace.without(detector.emptied)
    problem = Problem(watched, 0.0, [start], 1, inside, whole=True)
    found = solved(problem, "auto", response)
    _require_differences(found, expectation(observable, found.x) / watched.scale)
    return found


def _require_differences(found: Response, natural: float) -> None:
    """Refuse derivatives that are lost in the rounding of their two terms.

    If detection is rare, Y is nearly the same on all nodes, and only its differences
    count. Derivatives below the ``natural`` size, the answer over the fastest rate,
    need no digits of their own.
    """
    rounding = EPS * np.abs(diagonal_of_product(found.y, found.x)).max()
    size = max(np.abs(found.by_reset_rates()).max(), natural)
    if rounding > RESPONSE_ERROR * size:
        raise ConvergenceError(
            "detection is so rare that the gradient is lost in the rounding of its "
            "terms. Take the difference of two calls of first_passage instead."
        )


def _certain_on(targets: Array, y: Solution) -> Solution:
    """The chance Y of detection, in which a jump onto the ``targets`` is a success."""
    missing = np.zeros(len(y.populations))
    missing[targets] = 1 - y.populations[targets]
    return replace(
        y,
        populations=y.populations + missing,
        build=lambda: y.matrix + diagonal_matrix(missing),
    )


def _is_always_certain(
    process: Process, detector: Detector, subspace: DetectableSubspace, arcs: Sparse
) -> bool:
    """Whether every state is detected or lost in the end.

    That must hold at least for all that a change of the rates can lead to.
    """
    size = process.size
    if subspace.is_certain(State(np.ones(size))):
        return True
    every_jump = replace(process, resets=process.resets.at_rates(0.5)).generator
    links = detector.attach(every_jump.plus(Recycling(arcs.copy()))).links()
    reached = reachable(links, process.initial.support)[:size]
    if not subspace.is_certain(State(reached.astype(float))):
        raise ValueError(
            "gradient needs a search that stays certain to end when its rates change, "
            "and this one has dark states or traps, at which it is not differentiable. "
            "Resets from every node, to a state that can be detected, remove them."
        )
    return False
