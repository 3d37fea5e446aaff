"""Which method gives the attempts of a search whose resets prepare states.

=======================  ===========================================================
under a law              followed in time (:mod:`.interrupted`), as ``renewal``
a small classical chain  one dense elimination (:mod:`.small_chain`)
a detector in L          any resolvent (:mod:`.solved`); so is a probe after each step
timed probes             sums over the probes (:mod:`.probes`)
noisy gates              ``steps``: followed in time, on matrices
a unitary step           ``steps``: followed in time, on kets, in memory of order N;
                         ``schur``: periodic probes on ``H = i log U``;
                         ``dense``: the sum over the steps, by doubling
=======================  ===========================================================
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import TypeAlias

from ..core.attempt import Attempt, AttemptSolver, Search
from ..core.detectable import DetectableSubspace, is_dense_affordable
from ..core.discrete import DiscreteProcess, DiscreteSearch
from ..core.state import State
from ..limits import fits, limits, require_memory, require_nodes
from ..linalg.arrays import EPS
from ..propagate import powers
from ..resolvent.protocol import Problem, Resolvent, Solution, Source, as_matrix
from ..resolvent.select import ALIASES, resolvents
from ..routes import dense_seconds
from ..tolerances import RESOLUTION
from . import interrupted, probes
from .attempts import Attempts
from .small_chain import SmallChain, is_small_chain
from .solved import InGenerator, SolvedAttempts, followed_by_solves
from .survival import SurvivalCurves

RENEWAL, STEPS = "renewal", "steps"
"""The names of following a walk in time: under a law, and in place of a resolvent."""

# What the dense solves of a step take: the memory for each of the N² entries, and the
# time of their set-up and of their decompositions.
_BYTES_AN_ENTRY, _SET_UP_SECONDS, _SCHUR_FORMS = 200.0, 3e-3, 3

_INSTEAD = "Use sample_first_passage, or resets that end each attempt soon"


@dataclass(frozen=True)
class AttemptMethod:
    """A method by its ``name``, which gives the ``attempt`` from any state."""

    name: str
    attempt: Callable[[State], Attempt]


Candidates: TypeAlias = Iterator[Callable[[], AttemptMethod]]


def attempt_methods(
    search: Search, method: str, order: int, subspace: DetectableSubspace | None
) -> Candidates:
    """What builds the method that was asked for or is best, and then surer ones."""
    process, law = search.process, search.process.resets.law
    if law is not None:
        require_renewal(search, method, "a walk with a waiting_time")
        span = law.horizon * (1 + 1e-12)
        followed = partial(_followed, search, span, RENEWAL, subspace)
        # The modes of a chain are quick, but may cancel a rare detection to noise.
        has_modes = process.free.is_classical and search.detector.law is None
        return iter([partial(followed, may_cancel=True)] * has_modes + [followed])
    allows_elimination = ALIASES.get(method, method) in ("auto", SmallChain.name)
    if allows_elimination and is_small_chain(search):
        return iter([partial(_eliminated, search, order)])
    solves = _solves(search, method, order, subspace)
    if isinstance(search, DiscreteSearch):
        return _stepping_or(solves, search, method)
    return solves


def _stepping_or(solves: Candidates, search: DiscreteSearch, method: str) -> Candidates:
    """In steps, following each attempt to its end competes with the ``solves``."""
    process = search.process
    seconds, size = stepping_seconds(process), process.size
    stepping = iter([partial(_followed, search, math.inf, STEPS, None)])
    if method == STEPS and math.isinf(seconds):
        raise ValueError(
            "method must not be 'steps' for this walk: that needs resets which end "
            "every attempt within a million steps. Use method='auto'."
        )
    if process.on_matrices:
        require_method(method, STEPS, "a search with noisy gates")
        return stepping
    if method != "auto" or math.isinf(seconds) or not process.step.is_unitary:
        return stepping if method == STEPS else solves
    if size > limits.detector_nodes or not fits(_BYTES_AN_ENTRY * size**2):
        return stepping
    # Each is the other's stand-in: the solves tell a dark state from a rare detection,
    # and stepping keeps the digits of a tiny chance.
    solving_seconds = _SET_UP_SECONDS + _SCHUR_FORMS * dense_seconds(size, "eig")
    return (
        chain(stepping, solves)
        if seconds < solving_seconds
        else chain(solves, stepping)
    )


def _followed(
    search: Search,
    span: float,
    name: str,
    subspace: DetectableSubspace | None,
    *,
    may_cancel: bool = False,
) -> AttemptMethod:
    curves = SurvivalCurves(search, span, subspace=subspace, may_cancel=may_cancel)
    size = search.process.size

    @cache
    def with_dark_states() -> SurvivalCurves:
        return SurvivalCurves(search, span, subspace=search.subspace_in_time())

    def attempt(state: State) -> Attempt:
        found = interrupted.attempt(search, curves, state)
        # A chance this small may be the rounding of a dark state: structure decides.
        is_faint = 0 < found.exits[0].sum() < RESOLUTION
        if is_faint and curves.subspace.may_hide and is_dense_affordable(size):
            return interrupted.attempt(search, with_dark_states(), state)
        return found

    return AttemptMethod(name, attempt)


def _eliminated(search: Search, order: int) -> AttemptMethod:
    small = SmallChain(search)
    return AttemptMethod(
        small.name, SolvedAttempts(search, small.subspace, small, order)
    )


def _solves(
    search: Search, method: str, order: int, subspace: DetectableSubspace | None
) -> Candidates:
    process = search.process
    if isinstance(search, DiscreteSearch) and not search.process.step.is_classical:
        job = "Finding the dark states of this walk"
        require_nodes(process.size, "detector_nodes", job, _INSTEAD)
        require_memory(_BYTES_AN_ENTRY * process.size**2, job, _INSTEAD)
    found = subspace or search.subspace()

    def solved(make: Callable[[], AttemptSolver]) -> AttemptMethod:
        watch = make()
        return AttemptMethod(watch.name, SolvedAttempts(search, found, watch, order))

    followed = followed_by_solves(search, found)
    yield from (
        partial(solved, make) for make in _watches(search, method, order, followed)
    )


def _watches(
    search: Search, method: str, order: int, subspace: DetectableSubspace
) -> Iterator[Callable[[], AttemptSolver]]:
    """What builds the detector with each method of solving, on that subspace."""
    if isinstance(search, DiscreteSearch):
        if search.is_closed and method in ("auto", "schur"):
            yield partial(_in_schur_form, search, subspace)
            return
        keeps_kets = search.is_closed or search.is_lossy_unitary
        if keeps_kets and method in ("auto", "dense"):
            yield partial(_by_doubling, search, subspace)
            return
    process, (unwatched, detector) = search.process, search.within_attempt
    problem = Problem(
        detector.attach(unwatched),
        search.clock.rate,
        [process.initial, *process.resets.states],
        order,
        subspace.without(detector.emptied),
        detector.flux(unwatched) if detector.law is None else None,
    )
    if detector.law is not None:
        by_node = bool(search.clock.excess.any())
        for name in probes.ordered(problem, detector, method, by_node=by_node):
            yield partial(probes.watch, problem, detector, name, by_node=by_node)
        return

    def in_generator(make: Callable[[], Resolvent]) -> AttemptSolver:
        resolvent = make()
        return InGenerator(search, resolvent.name, resolvent.solve)

    yield from (partial(in_generator, make) for make in resolvents(problem, method))


def _in_schur_form(
    search: DiscreteSearch, subspace: DetectableSubspace
) -> AttemptSolver:
    damping = -math.log1p(-search.clock.rate)
    problem = Problem(search.process.step.logarithm, damping, subspace=subspace)
    # A step counts in full, and ends one unit of time after it began.
    return probes.SchurProbes(problem, search.detector, durations=(1.0, 1.0))


def _by_doubling(search: DiscreteSearch, subspace: DetectableSubspace) -> AttemptSolver:
    process, detector = search.process, search.detector
    motion = process.free.plus(loss=process.resets.rates)
    moved = motion.moved_kets(subspace.projector(), 1)
    total = powers.doubled(detector.missed(moved))

    def solve(source: Source) -> Solution:
        inherited = source.error if isinstance(source, Solution) else 0.0
        x, error = total(as_matrix(source))
        noise = 8 * EPS * float(x.trace().real)
        return Solution.of(x, "dense", error + inherited, noise=noise)

    return InGenerator(search, "dense", solve)


def require_method(method: str, only: str, job: str) -> None:
    """Refuse any method but the ``only`` one that can do a ``job``."""
    if method not in ("auto", only):
        raise ValueError(
            f"method must be one of {['auto', only]} for {job}, not {method!r}"
        )


def require_renewal(search: Search, method: str, job: str) -> None:
    """The same for ``"renewal"``, which a walk in steps also knows as ``"steps"``."""
    if not (method == STEPS and search.process.free.tick):
        require_method(method, RENEWAL, job)


def stepping_seconds(process: DiscreteProcess) -> float:
    """Rough time to follow each reset state to the horizon; infinite if too far."""
    if (count := Attempts(process).horizon) > powers.LONGEST:
        return math.inf
    rank = max((state.rank for state in process.resets.states), default=1)
    return count * process.resets.count * 2 * powers.step_seconds(process.step, rank)
