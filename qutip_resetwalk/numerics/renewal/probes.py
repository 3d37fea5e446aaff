"""Probes on a clock of their own: the map from one to the next, and its resolvent.

With Φ the evolution over one wait, discounted by ``exp(−s t)``, and Q a miss, the
states just after the probes sum to ``Y = σ + Q Φ Y``. All are populations for a
classical walk, and else packed matrices.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import scipy.linalg
import scipy.special

from ..core.attempt import AttemptSolver, LaplaceMoment
from ..core.dark import levels_of
from ..core.detectable import INSTEAD, require_dense
from ..core.detector import Detector
from ..core.generator import Generator
from ..core.state import State
from ..limits import require_memory, require_nodes
from ..linalg.arrays import EPS, Array, LinearMap, pack, squared, unpack
from ..linalg.refine import LinearSystem
from ..resolvent.chain import Chain
from ..resolvent.nojump import methods
from ..resolvent.nojump.diagonal import Diagonal
from ..resolvent.protocol import Problem
from ..resolvent.stein import geometric_sum, triangular_sum
from ..routes import Cost, choose, dense_seconds, product_seconds
from ..tolerances import (
    AMPLITUDE_NOISE,
    CLASSICAL_NOISE,
    FORGETTING,
    POPULATION_NOISE,
    PROBE_SOLVE_ERROR,
    SURE_ENOUGH,
)
from .waits import Dephased, Exponential, Stepped, Unitary, Wait

# Probes over which a walk typically has to be followed, in all iterations of a solve.
_TYPICAL_WAITS = 60

# Resets this much slower than the walk leave its nearly dark states to matter.
_RARE = 1e-4


def ordered(
    problem: Problem, detector: Detector, method: str, *, by_node: bool
) -> Iterator[str]:
    """The name of the method that was asked for or is best, and then of a surer one.

    ===========  =================================================================
    sparse       classical: polynomial steps of a vector
    dense        steps of a matrix, or one unitary; dense preconditioner
    schur        unitary, with states that are all but dark
    exponential  small walks: the dense exponential of L, however long the period
    ===========  =================================================================
    """
    generator, law = problem.generator, detector.law
    assert law is not None
    size, classical = generator.size, generator.is_classical and detector.kets is None
    columns = 1 if classical else size
    entries = generator.recycling.rates.nnz
    entries += 0 if classical else generator.effective.nnz
    terms = _TYPICAL_WAITS * (20 + 1.5 * generator.scale * law.horizon)
    steps = terms * (6e-5 + 3 * columns * product_seconds(entries, size))
    table: dict[str, Cost | str] = {
        "sparse": "is for classical walks, with nodes as targets",
        "dense": Cost(steps, 200.0 * size**2),
        "schur": "is for unitary walks, periodic probes and even resets",
        "exponential": "is for periodic probes",
        "renewal": "is for a waiting_time",
    }
    if classical:
        table |= {"sparse": Cost(steps, 400.0 * size), "dense": "is for quantum walks"}
    asked = method
    if detector.period and not (classical or generator.decay.nnz or by_node):
        table["schur"] = table["dense"]
        if method == "auto":
            method = "schur" if problem.shift < _RARE * generator.frequency else "dense"
    elif detector.period:
        products = 12 + math.log2(1 + generator.scale * detector.period)
        seconds = (1 + 2 * by_node) * products * dense_seconds(size * columns)
        table["exponential"] = Cost(seconds, 100.0 * (size * columns) ** 2)
    yield (first := choose(table, method, "This detector", INSTEAD))
    if asked == "auto" and first == "schur":
        yield "dense"  # It keeps the digits of tiny chances far from the start.


def watch(
    problem: Problem, detector: Detector, name: str, *, by_node: bool
) -> AttemptSolver:
    """The probes by the method of that name. The stays are ``by_node``, or in sum."""
    if name != SchurProbes.name:
        return TimedProbes(problem, detector, name, by_node=by_node)
    assert detector.law is not None
    wait = Wait(problem.generator, detector.law, problem.shift, classical=False)
    return SchurProbes(problem, detector, wait.durations)


class TimedProbes:
    """The transforms of a walk under timed probes, inside its subspace."""

    def __init__(
        self, problem: Problem, detector: Detector, name: str, *, by_node: bool
    ) -> None:
        generator, shift, subspace = problem.generator, problem.shift, problem.subspace
        assert detector.law is not None
        assert subspace is not None
        self._generator, self._detector, self._subspace = generator, detector, subspace
        self._shift, self._law, self._by_node = shift, detector.law, by_node
        self._is_classical = generator.is_classical and detector.kets is None
        self.name, size = name, generator.size
        self._factors: tuple[Array, Array] | None = None
        if name == "dense":
            require_dense(size, "A probe on a clock of its own")
        self._is_unitary = name == "dense" and not generator.decay.nnz
        self._is_unitary &= bool(detector.period) and not by_node
        if generator.recycles and not self._is_classical:
            job = "A probe on a clock of its own, beside other jumps,"
            require_nodes(size, "stroboscopic_nodes", job, INSTEAD)
            vectors = min(size**2, 400, 30 + 2e7 / size**2)
            require_memory(8.0 * size**2 * vectors, job, INSTEAD)
        wait: type[Wait] = Exponential if name == "exponential" else Stepped
        longest = min(self._law.horizon, FORGETTING / shift if shift else math.inf)
        # Steps take longer with the wait, and a table of all gaps with their number.
        if not (generator.decay.nnz or self._is_classical or detector.period):
            wait = Dephased if longest * generator.frequency > size**2 / 10 else wait
        self._wait: Wait = (Unitary if self._is_unitary else wait)(
            generator, self._law, shift, self._is_classical
        )

    @cached_property
    def _projector(self) -> Array:
        return self._subspace.projector()

    def _missed(self, x: Array) -> Array:
        if self._is_classical:
            return self._subspace.inside(self._detector.missed(x))
        return self._subspace.inside(self._detector.miss.apply(x))

    def _found(self, x: Array) -> Array:
        return self._detector.found(x if self._is_classical else unpack(x))

    def transforms(self, state: State) -> Iterator[LaplaceMoment]:
        """The exits and the stays, and then both weighted by their times."""
        wait, length = self._wait, float(self._law.mean_until(self._law.horizon))
        noise = wait.noise(AMPLITUDE_NOISE if self._is_unitary else POPULATION_NOISE)
        noise = max(noise, CLASSICAL_NOISE)
        start = (
            self._subspace.inside(state.populations)
            if self._is_classical
            else pack(state.mapped(self._projector))
        )
        # Those just before the probes are solved for: the rare hits are among them.
        before, solve_error = self._solve(wait.evolve(start))
        after = start + self._missed(before)
        stay, timed_stay = wait.stays(after, self._by_node)

        @cache
        def timed() -> tuple[Array, Array, float]:
            """The timed exits, the stays by when their wait began, and an error."""
            weighted, error = self._solve(wait.timed(after, before))
            later = wait.stays(self._missed(weighted), self._by_node)[0]
            return self._found(weighted), later, error

        # No walker outlasts the clock. Where that bound is poor, the second sum tells.
        age = 1 / self._shift if self._shift else math.inf
        if wait.bias * age / length > SURE_ENOUGH:
            age = _mean_age(stay, timed()[1])
        count = 1 + age / length
        error = _rounding(self._generator, length, count) + wait.bias * count
        yield LaplaceMoment(self._found(before), stay, solve_error + error, noise)
        exits, later, solve_error = timed()
        yield LaplaceMoment(exits, timed_stay + later, solve_error + error, noise)

    def _solve(self, source: Array) -> tuple[Array, float]:
        """``(1 − Φ Q)⁻¹ source``, and the error that the solve has left."""
        source = self._subspace.inside(source)
        if self._is_unitary:
            return self._preconditioner(source), 0.0

        def apply(x: Array) -> Array:
            step = self._wait.evolve(self._missed(x.reshape(source.shape)))
            return x - self._subspace.inside(step).ravel()

        def factorise() -> LinearMap:
            if self.name != "exponential":
                return lambda b: self._preconditioner(b.reshape(source.shape)).ravel()
            if self._factors is None:
                columns = np.array([apply(unit) for unit in np.eye(source.size)])
                self._factors = scipy.linalg.lu_factor(columns.T)
            return partial(scipy.linalg.lu_solve, self._factors)

        resolve = None
        if self._detector.kets is None:
            resolve = 1 - self._detector.missed(np.ones(self._generator.size))
            resolve = resolve if self._is_classical else np.diag(resolve).ravel()
        system = LinearSystem(
            apply, source.size, factorise, eager=self.name != "sparse"
        )
        found = system.solve(
            lambda x: source.ravel() - apply(x),
            np.zeros(source.size),
            resolve=resolve,
            acceptable=PROBE_SOLVE_ERROR,
        )
        return found.x.reshape(source.shape), found.error

    @cached_property
    def _preconditioner(self) -> LinearMap:
        """``(1 − Φ Q)⁻¹`` without jumps; for a law, that of Poisson probes."""
        generator, detector, shift = self._generator, self._detector, self._shift
        if detector.period and not self._is_classical:
            step = scipy.linalg.expm(
                -1j * detector.period * generator.effective.toarray()
            )
            step = detector.missed((self._projector @ step).conj().T).conj().T
            series = geometric_sum(math.exp(-shift * detector.period / 2) * step)
            return lambda x: pack(series(unpack(x)))
        rate = 1 / self._law.mean_until(self._law.horizon)
        poisson = replace(detector, kind="poisson probe", rates=rate).attach(generator)
        if self._is_classical:
            chain = Chain(Diagonal(poisson, shift))
            inverse = chain.preconditioner(self._subspace.live)
            return lambda x: x + rate * chain.populations(inverse(self._missed(x)))
        nojump = methods.dense(poisson, shift)
        return lambda x: x + rate * pack(nojump.quick_matrix(unpack(self._missed(x))))


@dataclass(frozen=True)
class SchurProbes:
    """Periodic probes on a unitary walk, in the Schur form of its bright states.

    ``durations`` are ``∫ exp(−s t) dt`` over one period, and the same weighted by t.
    The stays are by Schur vector, so only their sum has a meaning.
    """

    problem: Problem
    detector: Detector
    durations: tuple[float, float]

    name = "schur"

    def transforms(self, state: State) -> Iterator[LaplaceMoment]:
        """See :meth:`AttemptSolver.transforms`."""
        generator, subspace, shift = (
            self.problem.generator,
            self.problem.subspace,
            self.problem.shift,
        )
        detector, period, size = self.detector, self.detector.period, generator.size
        assert subspace is not None
        require_dense(size, "A probe on a clock of its own")
        bright = np.eye(size) if subspace.bright is None else subspace.bright
        energies, levels = levels_of(generator)
        phases = np.exp(-1j * period * energies)[:, None]
        evolved = levels @ (phases * (levels.conj().T @ bright))
        step, vectors = scipy.linalg.schur(
            bright.conj().T @ detector.missed(evolved), output="complex"
        )
        targets = detector.basis(size)
        seen = targets.conj().T @ evolved @ vectors
        on_nodes = targets[detector.targets] @ seen
        discount = math.exp(-shift * period)
        lost = discount * squared(seen).sum(axis=0) - math.expm1(-shift * period)
        series = triangular_sum(math.sqrt(discount) * step, lost)
        noise = POPULATION_NOISE * subspace.weight(state.kets()) * discount

        dwell, ramp = self.durations
        once = series(state.mapped((bright @ vectors).conj().T))
        twice, visits = series(once), once.diagonal().real
        earlier = twice.diagonal().real - visits
        # What each vector loses is exact, so no bias adds up from probe to probe.
        error = _rounding(generator, period, 1 + _mean_age(visits, earlier))

        def transform(x: Array, time: float, stays: Array) -> LaplaceMoment:
            exits = np.einsum("nk,nk->n", on_nodes @ x, on_nodes.conj()).real
            return LaplaceMoment(
                time * discount * exits, stays, error, max(noise, CLASSICAL_NOISE)
            )

        yield transform(once, 1.0, dwell * visits)
        yield transform(twice, period, period * dwell * earlier + ramp * visits)


def _mean_age(stays: Array, timed_stays: Array) -> float:
    """The age of a walker, averaged over all the time that walkers spend.

    An error of one wait acts for that long. Where a few walkers are all but dark, it is
    far above the mean length of an attempt.
    """
    return abs(float(timed_stays.sum()) / (float(stays.sum()) or math.inf))


def _rounding(generator: Generator, wait: float, count: float) -> float:
    """The relative error from the phases in ``count`` waits of that mean length."""
    return 8 * EPS * (generator.size + generator.scale * wait) * math.sqrt(count)
