"""Probes on a clock of their own: the map from one to the next, and its resolvent.

With Φ the evolution over one wait, discounted by ``exp(−s t)``, and Q a miss, the
states just after the probes sum to ``Y = σ + Q Φ Y``. All are populations for a
classical walk, and else packed matrices.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.special

from ..core.dark import levels_of
from ..core.detector import Detector
from ..core.generator import Generator
from ..core.region import INSTEAD, Region, require_dense
from ..core.state import State
from ..limits import require_memory, require_nodes
from ..linalg.arrays import Array, LinearMap, pack, squared, unpack
from ..linalg.refine import LinearSystem
from ..propagate.propagator import FORGETTING
from ..resolvent.chain import Chain
from ..resolvent.nojump import ways
from ..resolvent.nojump.diagonal import Diagonal
from ..resolvent.slow import SHIFT, SlowModes
from ..resolvent.stein import geometric_sum, triangular_sum
from ..routes import Cost, dense_seconds, product_seconds
from .waits import Dephased, Exponential, Stepped, Unitary, Wait

# Where rounding stops the refinement, as under rapid probes, eight digits will do.
_ACCEPTABLE = 1e-8
# Probes over which a walk typically has to be followed, in all iterations of a solve.
_TYPICAL_WAITS = 60

Transforms = Iterator[tuple[Array, Array]]
"""The exits and the populations of ``R σ``, and then those of ``R² σ``."""


def costs(
    generator: Generator, detector: Detector, *, rare: bool, by_node: bool
) -> dict[str, Cost | str]:
    """The routes, for ``rare`` resets or others, and stays ``by_node`` or in sum.

    ===========  =================================================================
    sparse       classical: polynomial steps of a vector
    dense        steps of a matrix, or one unitary; dense preconditioner
    schur        unitary, with states that are all but dark
    exponential  small walks: the dense exponential of L, however long the period
    ===========  =================================================================
    """
    size, law = generator.size, detector.law
    assert law is not None
    classical = generator.is_classical and detector.kets is None
    columns = 1 if classical else size
    entries = generator.recycling.rates.nnz + (
        0 if classical else generator.effective.nnz
    )
    terms = _TYPICAL_WAITS * (20 + 1.5 * generator.scale * law.horizon)
    steps = terms * (6e-5 + 3 * columns * product_seconds(entries, size))
    table: dict[str, Cost | str] = {
        "sparse": "is for classical walks, with nodes as targets",
        "dense": Cost(steps, 200.0 * size**2),
        "schur": "is for unitary walks, periodic probes and even resets",
        "exponential": "is for periodic probes",
    }
    if classical:
        table |= {"sparse": Cost(steps, 400.0 * size), "dense": "is for quantum walks"}
    if detector.period and not (classical or generator.decay.nnz or by_node):
        table["dense"] = Cost(float(rare), 200.0 * size**2)
        table["schur"] = Cost(float(not rare), 200.0 * size**2)
    elif detector.period:
        products = 12 + math.log2(1 + generator.scale * detector.period)
        seconds = (1 + 2 * by_node) * products * dense_seconds(size * columns)
        table["exponential"] = Cost(seconds, 100.0 * (size * columns) ** 2)
    return table


class Probes:
    """The transforms of a walk under timed probes, inside its region."""

    def __init__(
        self,
        generator: Generator,
        detector: Detector,
        region: Region,
        shift: float,
        route: str,
        *,
        by_node: bool,
    ) -> None:
        assert detector.law is not None
        self._generator, self._detector, self._region = generator, detector, region
        self._shift, self._law, self._by_node = shift, detector.law, by_node
        self._is_classical = generator.is_classical and detector.kets is None
        self._route, size = route, generator.size
        self._factors: dict[float, tuple[Array, Array]] = {}
        if route in {"dense", "schur"}:
            require_dense(size, "A probe on a clock of its own")
        self._is_unitary = route in {"dense", "schur"} and not generator.decay.nnz
        self._is_unitary &= bool(detector.period) and not by_node
        if generator.recycles and not self._is_classical:
            job = "A probe on a clock of its own, beside other jumps,"
            require_nodes(size, "stroboscopic_nodes", job, INSTEAD)
            vectors = min(size**2, 400, 30 + 2e7 / size**2)
            require_memory(8.0 * size**2 * vectors, job, INSTEAD)
        way: type[Wait] = Exponential if route == "exponential" else Stepped
        longest = min(self._law.horizon, FORGETTING / shift if shift else math.inf)
        # Steps take longer with the wait, and a table of all gaps with their number.
        if not (generator.decay.nnz or self._is_classical or detector.period):
            way = Dephased if longest * generator.frequency > size**2 / 10 else way
        self._wait: Wait = (Unitary if self._is_unitary else way)(
            generator, self._law, shift, self._is_classical
        )

    @cached_property
    def _projector(self) -> Array:
        return self._region.projector()

    def _inside(self, x: Array) -> Array:
        live = self._region.live
        if self._is_classical or self._region.bright is None:
            return x * (live if self._is_classical else np.outer(live, live))
        return pack(self._projector @ unpack(x) @ self._projector)

    def _missed(self, x: Array) -> Array:
        miss = self._detector.missed
        if self._is_classical:
            return self._inside(miss(x))
        return self._inside(pack(miss(miss(unpack(x)).conj().T)))

    def _found(self, x: Array) -> Array:
        return self._detector.found(x if self._is_classical else unpack(x))

    def __call__(self, state: State) -> Transforms:
        """Yield the exits and the stays, and then both weighted by their times."""
        if self._route == "schur":
            yield from self._in_schur_form(state)
            return
        wait = self._wait
        start = (
            self._inside(state.populations)
            if self._is_classical
            else pack(state.mapped(self._projector))
        )
        # Those just before the probes are solved for: the rare hits are among them.
        before = self._solve(wait.evolve(start), first=True)
        after = start + self._missed(before)
        stay, timed_stay = wait.stays(after, self._by_node)
        yield self._found(before), stay
        before = self._solve(wait.timed(after, before))
        later = wait.stays(self._missed(before), self._by_node)[0]
        yield self._found(before), timed_stay + later

    def _step(self, x: Array) -> Array:
        return self._inside(self._wait.evolve(self._missed(x)))

    def _solve(self, source: Array, *, first: bool = False) -> Array:
        """``(1 − Φ Q)⁻¹ source``."""
        source = self._inside(source)
        if self._is_unitary:
            return self._preconditioner(source)
        if not self._generator.operators or self._shift or np.min(self._generator.loss):
            return self._iterate(source, 0.0)
        # Any operators may keep some states from the target for good.
        slow = SlowModes(lambda x: SHIFT * self._iterate(x, SHIFT), SHIFT)
        for _ in range(1 + first):  # Rounding leaves some of what lasts.
            source = source - slow.average(source)
        return slow.solve(source)

    def _iterate(self, source: Array, damping: float) -> Array:
        def apply(x: Array) -> Array:
            return (1 + damping) * x - self._step(x.reshape(source.shape)).ravel()

        def factorise() -> LinearMap:
            if self._route == "exponential":
                if damping not in self._factors:
                    columns = np.array([apply(unit) for unit in np.eye(source.size)])
                    self._factors[damping] = scipy.linalg.lu_factor(columns.T)
                return lambda b: scipy.linalg.lu_solve(self._factors[damping], b)
            inverse = (lambda b: b) if damping else self._preconditioner
            return lambda b: inverse(b.reshape(source.shape)).ravel()

        resolve = None
        if self._detector.kets is None:
            resolve = 1 - self._detector.missed(np.ones(self._generator.size))
            resolve = resolve if self._is_classical else np.diag(resolve).ravel()
        eager = self._route != "sparse"
        system = LinearSystem(apply, source.size, factorise, eager=eager)
        found = system.solve(
            lambda x: source.ravel() - apply(x),
            np.zeros(source.size),
            resolve=resolve,
            acceptable=_ACCEPTABLE,
        )
        return found.x.reshape(source.shape)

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
            inverse = chain.preconditioner(self._region.live)
            return lambda x: x + rate * chain.populations(inverse(self._missed(x)))
        nojump = ways.dense(poisson, shift)
        return lambda x: x + rate * pack(nojump.quick_matrix(unpack(self._missed(x))))

    def _in_schur_form(self, state: State) -> Transforms:
        """Of a unitary walk, on the states that can be detected."""
        detector, period, size = (
            self._detector,
            self._detector.period,
            len(state.populations),
        )
        bright = np.eye(size) if self._region.bright is None else self._region.bright
        energies, vectors = levels_of(self._generator)
        overlaps = vectors.conj().T @ bright
        evolved = vectors @ (np.exp(-1j * period * energies)[:, None] * overlaps)
        step, vectors = scipy.linalg.schur(
            bright.conj().T @ detector.missed(evolved), output="complex"
        )
        targets = detector.basis(size)
        seen = targets.conj().T @ evolved @ vectors
        discount = math.exp(-self._shift * period)
        lost = discount * squared(seen).sum(axis=0) - math.expm1(-self._shift * period)
        series = triangular_sum(math.sqrt(discount) * step, lost)
        on_nodes = targets[detector.targets] @ seen

        def transform(x: Array) -> tuple[Array, Array]:
            exits = discount * np.einsum("nk,nk->n", on_nodes @ x, on_nodes.conj()).real
            return exits, x.diagonal().real

        once = series(state.mapped((bright @ vectors).conj().T))
        (exits, stay), (dwell, ramp) = transform(once), self._wait.durations
        yield exits, dwell * stay
        exits, later = transform(series(once))
        yield period * exits, period * dwell * (later - stay) + ramp * stay
