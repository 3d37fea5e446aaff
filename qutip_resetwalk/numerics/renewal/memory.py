"""The chain of rounds where resets apply a channel R, and so keep a memory.

The states just after the resets follow ``M = R ∘ E[exp(τ L)]``. With x their long-time
average from the start, and Ψ the chance of no reset,

    ρ* = ∫ Ψ(t) exp(t L) x dt / ∫ Ψ dt

With a fixed period, ``ρ(n τ + t) = exp(t L) Mⁿ ρ(0)``.
Matrices are packed as ``Re ρ + Im ρ``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core.attempt import Attempt, Search
from ..core.detectable import DetectableSubspace
from ..core.fates import fates_of, subspace_of
from ..core.laws import Law
from ..core.process import Process
from ..core.sectors import closed_sectors, require_settled
from ..core.state import State
from ..errors import ConvergenceError, unresolved_average
from ..linalg.arrays import EPS, Array, pack, unpack
from ..linalg.cycles import Cycle, Solved
from ..propagate import advice
from ..propagate.entries import Entries
from ..tolerances import EVOLUTION_ERROR, SEARCH_ERROR, SETTLED, STATIONARY_SUM
from .average import WaitAverage
from .chained import chained
from .few_states import with_resets_as_jumps
from .methods import RENEWAL
from .outcomes import Passage, Stationary, TooRareError
from .rounds import rounds_of

# A term that moves less than this share of the walker in a cycle may pass for none.
_FAINT = 1e-12
# A state with less than this share of the walker may be the top of a barrier.
_BARRIER = 1e-9
# A cycle that changes the state less than this is worth comparing with the limit.
_SLOW = 1e-8
# The error of a driven stretch may be magnified by this, as it is a loose bound.
_MAGNIFIED = 1000


@dataclass(frozen=True)
class Memory:
    """See :class:`.ChainOfRounds`. A drive must restart with the resets."""

    process: Process

    renews = False

    def long_run(self, entries: Entries, method: str) -> Stationary:
        """See :meth:`.ChainOfRounds.long_run`."""
        process, resets = self.process, self.process.resets
        law = resets.law or Law.poisson(float(resets.rates[0]))
        wait = WaitAverage.of_matrices(process.free, law, method, advice.STATIONARY)
        cycle = _cycle(process, wait)
        after = _long_run(cycle, pack(process.initial.dense()))
        is_driven = process.free.drive is not None
        if not after.error <= (
            _MAGNIFIED * wait.noise if is_driven else STATIONARY_SUM
        ):
            raise unresolved_average(
                f"the stationary state is known only to {min(after.error, 1):.0e}: "
                "from one reset to the next, a mode of this walk changes by "
                f"{after.gap:.0e} of itself, too little for double precision"
            )
        if _has_faint_term(process, law.mean):
            _require_unique(cycle, after, "a term")

        stays, stay_error = wait.stays(np.ascontiguousarray(after.x))
        stay = stays.reshape(after.x.shape)
        error = after.error + stay_error + abs(stay.trace() / law.mean - 1)
        state, name = stay / stay.trace(), wait.propagator.name
        if not (is_driven or process.free.tick):
            _require_no_barrier(process, cycle, after.x, state)
        if process.on_matrices and _has_faint_edge(cycle, after.x):
            _require_unique(cycle, after, "a way over rare states")
        figures = float(error), after.residual, after.iterations
        return Stationary(entries.of_packed(state), unpack(state), name, *figures)

    def search(
        self,
        search: Search,
        method: str,
        order: int,
        subspace: DetectableSubspace | None,
    ) -> Passage:
        """See :meth:`.ChainOfRounds.search`."""
        # Resets at a rate need no memory once they are jumps of L: one attempt remains.
        if search.prefers_folding and (
            passage := with_resets_as_jumps(search, method, order)
        ):
            return passage
        rounds, start = rounds_of(search, method), pack(search.process.initial.dense())
        fates = fates_of(search, subspace)
        moments, imbalance = chained(rounds, start, fates, order)
        error = search.dead_time.error(moments.error, moments.resets, moments.mean)
        moments = replace(moments, error=error)
        if not search.process.resets:
            moments = replace(moments, resets=0.0)
        elif fates.strays and np.ptp(np.sign(search.process.resets.rates)):
            # Whether resets find the walkers that are never detected was not followed.
            moments = replace(moments, resets=math.nan)
        if not moments.error <= SEARCH_ERROR:
            raise TooRareError(
                f"the result is known only to {min(moments.error, 1):.0e} of itself: "
                "from one reset to the next, some states are detected too rarely for "
                "double precision, or the timing of the resets hides them. Change that "
                "timing."
            )
        first, noise = rounds.run(start), rounds.noise
        ends = first.exits, first.lost[:, None], first.resets[:, None]
        attempt = Attempt(*ends, 0.0, first.square, noise, noise * rounds.looks)
        return Passage(moments, attempt, RENEWAL, imbalance)

    def subspace(self, search: Search) -> DetectableSubspace:
        """See :meth:`.ChainOfRounds.subspace`."""
        return subspace_of(search)

    def can_succeed(self, search: Search, subspace: DetectableSubspace | None) -> bool:
        """See :meth:`.ChainOfRounds.can_succeed`."""
        at_any_time = search.with_resets(search.process.resets.at_rates(0.5))
        return fates_of(at_any_time, subspace).detected


def _cycle(process: Process, wait: WaitAverage) -> Cycle:
    """M. It must keep the trace, or all that is conserved would seem to decay."""
    size, law = process.size, process.resets.law
    channel = process.resets.channel()

    def waited(x: Array) -> Array:
        return wait.end(np.ascontiguousarray(x)).reshape(size, size)

    mass = 1.0
    if law is None or not law.period:  # The weights of the waits sum to 1 only nearly.
        mass = float(waited(np.eye(size) / size).trace())
    return Cycle(lambda x: channel.apply(waited(x)) / mass, wait.noise)


def _long_run(cycle: Cycle, start: Array) -> Solved:
    """The average state after a reset, with a bound on the trace norm of its error."""
    root, first = math.sqrt(len(start)), cycle.long_run(start)
    size = float(max(np.linalg.norm(start), np.linalg.norm(first.x - start)))
    if not STATIONARY_SUM / 100 < root * first.error * size < 100 * STATIONARY_SUM:
        return replace(first, error=root * first.error * size)
    # A mixed state has a smaller norm than its pure start, and so less rounding.
    again = cycle.long_run(first.x)
    gap, steps = min(first.gap, again.gap, 1), first.iterations + again.iterations
    moved = (again.residual + cycle.noise) * float(np.linalg.norm(first.x))
    error = root * (moved / gap + cycle.noise * size) if gap else math.inf
    return Solved(again.x, error, again.residual, steps, gap)


def _has_faint_term(process: Process, wait: float) -> bool:
    """Whether a coupling, a rate or an amplitude of R is lost in rounding a cycle."""
    free = process.free
    # A coupling acts in second order, and only for as long as it stays in phase.
    coherent = wait / max(free.scale * wait, 1)
    energies = free.speed * free.hamiltonian.centered if free.frequency else None
    terms = [(wait * coherent, sp.triu(energies, 1))] if energies is not None else []
    terms += [(wait, c) for c in free.factors]
    terms += [(wait, free.recycling.rates.sqrt())]
    terms += [(1.0, k) for k in process.resets.kraus]
    for factor, matrix in terms:
        sizes = np.abs(matrix.data)
        sizes = sizes[sizes > 8 * EPS * sizes.max(initial=0)]
        if (factor * sizes**2 < _FAINT).any():
            return True
    return False


def _require_no_barrier(
    process: Process, cycle: Cycle, after: Array, average: Array
) -> None:
    """Refuse where many steps, of which none is faint, make up too slow a link.

    The way then leads over states that the ``average`` hardly occupies. Without such
    states the test is left out, as it doubles the work, and as a period may conserve
    more than the operators do.
    """
    state, kets = unpack(average), process.initial.kets()
    if np.linalg.eigvalsh(state)[0] > _BARRIER:
        return
    sectors = closed_sectors(process.free, kets, process.resets.kraus) or []
    blocks = (basis.conj().T @ state @ basis for basis in sectors)
    if any(np.linalg.eigvalsh(block)[0] <= _BARRIER for block in blocks):
        try:
            require_settled(sectors, after, lambda x: cycle.long_run(x).x)
        except ConvergenceError as cause:
            raise unresolved_average(str(cause)) from None


def _has_faint_edge(cycle: Cycle, after: Array) -> bool:
    """Whether a cycle leads out of the states that are clearly occupied.

    Those beyond may be the top of a barrier. Unlike the test of the sectors, this one
    needs no operators, but cannot tell a barrier from a conserved quantity beside it.
    """
    weights, vectors = np.linalg.eigh(unpack(after))
    clear = vectors[:, weights > _BARRIER]
    projector = pack(clear @ clear.conj().T)
    moved = cycle.apply(projector / clear.shape[1])
    return bool(moved.trace() - np.vdot(projector, moved) > _FAINT)


def _require_unique(cycle: Cycle, found: Solved, cause: str) -> None:
    """Refuse where something seems conserved, which a faint cause may yet change."""
    ket = np.random.default_rng(0).normal(size=(len(found.x), 2)).view(complex)
    other = cycle.long_run(pack(State.from_factor(ket).dense()))
    if not np.linalg.norm(other.x - found.x) <= 10 * max(STATIONARY_SUM, found.error):
        raise unresolved_average(
            f"{cause} moves less than {_FAINT:.0e} of this walk from one reset to the "
            "next, too little for double precision, and yet may decide the long-time "
            "average"
        )


def after_periods(
    process: Process, first: State, counts: Array, method: str
) -> Iterator[Array]:
    """The packed state just after each of these numbers of resets, from 1 on."""
    law = process.resets.law
    assert law is not None
    if len(counts):
        wait = WaitAverage.of_matrices(process.free, law, method, advice.EVOLUTION)
        (end,) = wait.propagator.at(first, np.array([law.horizon]))
        channel = process.resets.channel()
        x = channel.apply(end.reshape(process.size, -1))
        rounding = EPS * (4 + process.free.scale * law.horizon)
        yield from _powers(_cycle(process, wait), x, counts - 1, rounding)


def _powers(cycle: Cycle, x: Array, counts: Array, rounding: float) -> Iterator[Array]:
    """``Mⁿ x`` at the sorted ``counts``; each cycle adds the ``rounding``."""
    done, limit = 0, None
    root = math.sqrt(len(x))  # From the Euclidean norm to the trace distance.
    for count in counts.tolist():
        while done < count:
            before, x, done = x, cycle.apply(x), done + 1
            if counts[-1] - done > 50 and np.linalg.norm(x - before) < _SLOW:
                limit = limit or cycle.long_run(x)
                off = float(np.linalg.norm(x - limit.x))
                if root * off < SETTLED and root * limit.error < EVOLUTION_ERROR:
                    x, done = limit.x, counts[-1]
                    break
            if done * rounding > EVOLUTION_ERROR:
                raise ConvergenceError(
                    f"the walk has not settled after {done} resets, whose rounding "
                    f"may add up to {EVOLUTION_ERROR:.0e}. Use earlier times, or "
                    "stationary(walk) for the long-time average."
                )
        yield x
