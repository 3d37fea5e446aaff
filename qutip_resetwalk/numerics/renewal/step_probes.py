"""A probe after each step: the sums that make an attempt, and the methods for them.

With Q a miss, the states just before the probes sum to ``Z = Φ σ + Φ Q Z``. Here Φ has
the factors M of a reset probability. The methods are those of continuous time:

=======  ============================================================================
steps    term by term. A unitary step needs only kets, in memory of order N
schur    a unitary step is ``Stroboscopic(1)`` on ``H = i log U``
dense    a unitary step, under uneven resets too: the sum by doubling
others   any resolvent, of the jumps ``K M Q`` and a sink of rate 1 on the target
=======  ============================================================================
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..core import subspaces
from ..core.attempt import UNDERFLOW, Attempt, Transform, Watch
from ..core.dark import NO_WEIGHT
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.discrete import DiscreteSearch
from ..core.generator import Generator
from ..core.laws import Law
from ..core.measures import Atoms
from ..core.recycling import Recycling
from ..core.state import State
from ..core.step import no_hamiltonian
from ..limits import fits, limits, require_memory, require_nodes
from ..linalg.arrays import EPS, Array, unpack
from ..linalg.graphs import reachable
from ..linalg.piecewise import Piecewise
from ..propagate import powers
from ..resolvent import select
from ..resolvent.protocol import Problem, Resolvent, Solution, Source, as_matrix
from ..routes import dense_seconds
from . import steps
from .probes import Probes
from .steps import STEPS, Age
from .survival import SurvivalCurve

_INSTEAD = "Use sample_first_passage, or resets that end each attempt soon"

# The absolute error of a chance that is a sum of squared amplitudes.
_NOISE = 1e-26
# What is left of an attempt, beside what has been found, when it can be dropped.
_NEGLIGIBLE = 1e-17
# With more reset states than this, it is quicker to have the resets in the step.
_MOST_ATTEMPTS = 8


@dataclass(frozen=True)
class Method:
    """A watch, with the subspace to which it keeps."""

    subspace: DetectableSubspace
    watch: Watch


def clock(search: DiscreteSearch) -> tuple[float, Array]:
    """The chance of a reset that needs no look at the node, and the excess of each."""
    resets = search.process.resets
    shift = float(resets.rates.min()) * (resets.count == 1)
    return shift, resets.rates - shift


def must_fold(search: DiscreteSearch) -> bool:
    """Whether the resets can only be taken as a part of the step."""
    resets = search.process.resets
    if resets.kraus:
        return resets.law is None
    return search.detector.kets is not None and bool(clock(search)[1].any())


def may_fold(search: DiscreteSearch) -> bool:
    """Whether that is quicker than following each of many reset states."""
    process, resets = search.process, search.process.resets
    is_many = resets.count > _MOST_ATTEMPTS and bool(resets.rates.any())
    return is_many and not process.step.is_unitary


def methods(search: DiscreteSearch, method: str) -> Iterator[Callable[[], Method]]:
    """What builds the method that was asked for or is best, and then surer ones."""
    process, size = search.process, search.process.size
    shift, excess = clock(search)
    is_closed = process.step.is_unitary and not excess.any() and shift < 1
    stepping = steps.seconds(process)
    if method == STEPS and math.isinf(stepping):
        raise ValueError(
            "method must not be 'steps' for this walk: that needs resets which end "
            "every attempt within a million steps. Use method='auto'."
        )
    others = _by_resolvents(search, method)
    if is_closed and method in ("auto", "schur"):
        others = iter([partial(_in_schur_form, search)])
    elif (is_closed or _doubles(search)) and method in ("auto", "dense"):
        others = iter([partial(_by_doubling, search)])
    if method == STEPS:
        yield partial(_term_by_term, search)
    elif method != "auto" or math.isinf(stepping) or not process.step.is_unitary:
        yield from others
    elif size > limits.detector_nodes or not fits(200.0 * size**2):
        yield partial(_term_by_term, search)
    elif stepping < 3e-3 + dense_seconds(size, "eig") * 3:
        yield partial(_term_by_term, search)
        yield from others  # They tell a dark state from a rare detection.
    else:
        yield from others
        yield partial(_term_by_term, search)  # It keeps the digits of a tiny chance.


def detectable_subspace(search: DiscreteSearch) -> DetectableSubspace:
    """The states, just before a probe, that can be detected or unevenly reset."""
    process, detector = search.process, search.detector
    excess = clock(search)[1]
    if not search.is_classical:
        job = "Finding the dark states of this walk"
        require_nodes(process.size, "detector_nodes", job, _INSTEAD)
        require_memory(200.0 * process.size**2, job, _INSTEAD)
    if process.step.is_unitary and not excess.any():
        return DetectableSubspace.of(process.step.logarithm, detector, clocked=False)
    if _doubles(search):
        return powers.bright_subspace(
            process.step, np.union1d(detector.targets, np.flatnonzero(excess))
        )
    resets = process.resets
    starts = [process.initial, process.stepped(process.initial)]
    starts += map(resets.state, range(resets.count if resets else 0))
    sink = Detector("sink", detector.targets, detector.kets, 1.0)
    return DetectableSubspace.of(
        _after_a_miss(search),
        sink,
        clocked=False,
        starts=[state for state in starts if state.populations.any()],
    )


def is_possible(search: DiscreteSearch, state: State) -> bool:
    """Whether a walker may be found without a reset; true where that is too dear."""
    size = search.process.size
    if _doubles(search):  # Resets that read the node play no part in this.
        search = replace(search, process=search.process.unreset())
    if search.is_classical or (size <= limits.detector_nodes and fits(200.0 * size**2)):
        return detectable_subspace(search).is_possible(state)
    return _on_the_graph(search).is_possible(state)


def _doubles(search: DiscreteSearch) -> bool:
    """Whether resets read the node of a unitary walk that is too large for an LU."""
    process = search.process
    is_large = process.step.is_unitary and process.size > steps.SMALL
    return is_large and search.detector.kets is None and bool(clock(search)[1].any())


def _after_a_miss(search: DiscreteSearch) -> Generator:
    """The jumps ``K M Q``, with the uneven part of the resets as a loss."""
    process, detector = search.process, search.detector
    chances = 1 - process.resets.rates
    if detector.kets is None:
        generator = process.step.generator(detector.missed(chances))
        generator = replace(generator, balance=None)
        return generator.plus(loss=detector.missed(clock(search)[1]))
    generator, size = process.step.generator(chances), process.size
    miss = detector.missed(np.eye(size))
    miss[np.abs(miss) < subspaces.CANCELLED] = 0
    jumps = [subspaces.image(k, miss) for k in subspaces.jump_operators(generator)]
    return replace(
        generator,
        recycling=Recycling(sp.csr_array((size, size))),
        operators=tuple(sp.csr_array(jump) for jump in jumps if jump.any()),
        balance=None,
    )


def _on_the_graph(search: DiscreteSearch) -> DetectableSubspace:
    """The whole space, in which only a missing path rules a detection out."""
    size, links = search.process.size, search.process.step.links()
    idle = Generator(no_hamiltonian(size), 0.0, Recycling(sp.csr_array((size, size))))
    detectable = reachable(links.T, search.detector.targets)[:size]
    return DetectableSubspace(idle, links, np.ones(size, dtype=bool), detectable)


def _noise(search: DiscreteSearch) -> float:
    return 1e-6 * UNDERFLOW if search.is_classical else _NOISE


def _followed(search: DiscreteSearch, state: State, *, first: bool) -> Iterator[Age]:
    """An attempt, until what is left of it can change nothing."""
    # Between several reset states, even the rarest transition may decide the search.
    share, found = _NEGLIGIBLE * (search.process.resets.count == 1), 0.0
    for age in steps.ages(search.process, state, search.probed, first=first):
        yield age
        found += float(age.found.sum())
        if age.left < max(share * found, _noise(search)):
            return


def _term_by_term(search: DiscreteSearch) -> Method:
    return Method(_on_the_graph(search), _Summed(search))


@dataclass(frozen=True)
class _Summed:
    search: DiscreteSearch
    name = STEPS

    def transforms(self, state: State) -> Iterator[Transform]:
        search, noise = self.search, _noise(self.search)
        exits = np.zeros((2, len(search.detector.targets)))
        stays = np.zeros((2, search.process.size))
        for number, age in enumerate(_followed(search, state, first=False)):
            exits += np.outer([1, number], age.found)
            stays[0] += age.state.populations
            stays[1] += (number + 1) * age.state.populations
        stays[:, stays[0] < noise] = (
            0  # Or rounding would lead to further reset states.
        )
        error = steps.rounding(search.process, 2 * number)
        for found, stay in zip(exits, stays, strict=True):
            yield Transform(found, stay, error, noise + age.left)


def _in_schur_form(search: DiscreteSearch) -> Method:
    subspace, damping = detectable_subspace(search), -math.log1p(-clock(search)[0])
    problem = Problem(search.process.step.logarithm, damping, subspace=subspace)
    probes = Probes(problem, search.detector, "schur", by_node=False)
    return Method(subspace, _Stroboscopic(search, probes, damping))


@dataclass(frozen=True)
class _Stroboscopic:
    """Periodic probes, whose stays are counted in steps in place of time."""

    search: DiscreteSearch
    probes: Probes
    damping: float
    name = "schur"

    def transforms(self, state: State) -> Iterator[Transform]:
        dwell, ramp = (
            Law.sharp(1.0).survival_transform(np.zeros(1), self.damping, k)[0].real
            for k in (0, 1)
        )
        at_once, left = self.search.probed(state)
        found = self.probes.transforms(left)
        once = next(found)
        # Resets are the same on all nodes, so only the sum of the stays counts.
        even = np.full(len(state.populations), 1 / len(state.populations))
        length = once.stays.sum() / dwell
        yield replace(once, exits=at_once + once.exits, stays=length * even)
        twice = next(found)
        later = (twice.stays.sum() - ramp * length) / dwell
        yield replace(twice, stays=(length + later) * even)


def _by_doubling(search: DiscreteSearch) -> Method:
    subspace, detector = detectable_subspace(search), search.detector
    total = powers.doubled(
        search.process.free.plus(loss=search.process.resets.rates),
        detector.missed(subspace.projector()),
    )

    def solve(source: Source) -> Solution:
        inherited = source.error if isinstance(source, Solution) else 0.0
        x, error = total(as_matrix(source))
        noise = 8 * EPS * float(x.trace().real)
        return Solution.of(x, "dense", error + inherited, noise=noise)

    return Method(subspace, _Solved(search, "dense", solve, subspace))


def _by_resolvents(
    search: DiscreteSearch, method: str
) -> Iterator[Callable[[], Method]]:
    detector, shift = search.detector, clock(search)[0]
    subspace, generator = detectable_subspace(search), _after_a_miss(search)
    sink = Detector("sink", detector.targets, detector.kets, 1 - shift)
    watched = replace(sink, rates=1.0).flux(generator)
    states = [search.process.initial, *search.process.resets.states]
    problem = Problem(sink.attach(generator), shift, states, 2, subspace, watched)

    def solved(make: Callable[[], Resolvent]) -> Method:
        resolvent = make()
        return Method(
            subspace, _Solved(search, resolvent.name, resolvent.solve, subspace)
        )

    yield from (partial(solved, make) for make in select.resolvents(problem, method))


@dataclass(frozen=True)
class _Solved:
    """``Z = R Φ σ``, and ``R Z`` weights each probe by its number."""

    search: DiscreteSearch
    name: str
    solve: Callable[[Source], Solution]
    subspace: DetectableSubspace

    def transforms(self, state: State) -> Iterator[Transform]:
        search, detector = self.search, self.search.detector
        at_once, left = search.probed(state)
        stays, stepped = left.populations, search.process.stepped(left)
        if not self.subspace.live[stepped.support].any():
            yield Transform(at_once, stays, 0.0, 0.0)
            yield Transform(0 * at_once, stays, 0.0, 0.0)
            return
        x: Source = self.subspace.bright_part(stepped)
        for exits in at_once, 0 * at_once:
            x = found = self.solve(x)
            if detector.kets is None:
                seen, missed = found.populations, detector.missed(found.populations)
            else:
                seen = as_matrix(found)
                missed = (
                    unpack(detector.miss.apply(seen.real + seen.imag)).diagonal().real
                )
            stays = stays + missed
            error = found.error + found.blur
            yield Transform(exits + detector.found(seen), stays, error, found.noise)


def require_renewal(method: str) -> None:
    """Refuse a method of solves for resets under a law."""
    if method not in ("auto", "renewal", STEPS):
        raise ValueError(
            "method must be one of ['auto', 'renewal'] for a walk with a waiting_time, "
            f"not {method!r}"
        )


def attempt_under_law(search: DiscreteSearch, state: State) -> Attempt:
    """The attempt from ``state``, which a waiting time interrupts."""
    process, noise = search.process, _noise(search)
    exits = np.zeros((2, len(search.detector.targets)))
    resets, square = np.zeros((2, process.resets.count)), 0.0
    for number, age in enumerate(_followed(search, state, first=True)):
        exits += np.outer([1, number], age.found)
        resets += np.outer([1, number], age.resets)
        square += (2 * number + 1) * age.left
    if not search.is_classical:
        resets *= resets[0] > noise  # Or rounding would lead to further reset states.
    found = exits[0].sum()
    # A chance this small may be rounding, or yet to come: the structure decides.
    if found < (UNDERFLOW if search.is_classical else NO_WEIGHT) and (
        found or age.left
    ):
        exits[0, 0] += UNDERFLOW / 2
        exits *= is_possible(search, process.stepped(state))
    noise = (noise + age.left) * bool(exits.any())
    error = steps.rounding(process, number)
    return Attempt(exits, np.zeros((2, 1)), resets, 0.0, square, error, noise)


def survival_curve(search: DiscreteSearch, state: State, until: int) -> SurvivalCurve:
    """The attempt from ``state`` without resets, up to that many steps."""
    process = search.process
    unreset = replace(process, resets=process.resets.at_rates(0))
    found, levels, complete = [], [], False
    attempt = steps.ages(unreset, state, search.probed, first=True)
    for number, age in enumerate(attempt):
        found.append(age.found)
        levels.append([age.left, 0.0, *process.by_reset_state(age.state.populations)])
        if (complete := age.left < _NEGLIGIBLE) or number == until:
            break
    times = np.arange(len(found), dtype=float)
    # The last stretch is never empty, so that the curve holds the last miss.
    curve = Piecewise(np.r_[times, times[-1] * (1 + 1e-9)], np.array(levels)[None])
    return SurvivalCurve(curve, Atoms(times[1:], np.array(found)[1:]), complete)
