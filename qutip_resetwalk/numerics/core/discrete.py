"""A walk in discrete time as plain numbers.

Under a reset probability, a reset takes the place of a step:

    Φ_q ρ = Φ(M ρ M) + Σ q_n ρ_nn σ_n,    M = diag √(1 − q_n)

or ``(1 − q) Φ + q R`` for a reset channel R. Under a law, the reset comes after that
many steps, and after the last step's probe, and takes no step.

A walker that takes these steps at Poisson times of rate 1 has the generator
``L = Φ_q − 1``. It has the same stationary state, and its mean times are the mean
numbers of steps. So every resolvent of the core serves discrete time too.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from ..limits import fits, limits, require_memory
from ..linalg.arrays import Array, Sparse
from ..linalg.graphs import reachable
from ..tolerances import NO_WEIGHT
from .arrival import Arrival
from .attempt import Attempt, Ends, Search
from .channel import Channel, Sum
from .dead_time import DeadTime
from .detectable import DetectableSubspace
from .detector import Detector
from .generator import Generator
from .laws import Law
from .measures import Atoms
from .process import Process, Resets
from .state import State
from .step import DIRECT_STEP, Step, Stepping, generic_ket

# The steps of one round of :meth:`DiscreteProcess.in_rounds`. More of them leave GMRES
# fewer matrices to keep.
_STEPS_IN_ROUND = 8.0


@dataclass(frozen=True, eq=False)
class DiscreteProcess(Process):
    """A :class:`Process` whose motion between the resets is in steps.

    All of it is on the N basis states, which for a coined walk are the arcs.

    Attributes
    ----------
    resets
        Its ``rates`` are the probabilities q, and its ``law`` lies on whole numbers.
    sites : (N,)
        The node of each basis state, in rising order; each node has at least one.
    """

    free: Stepping
    sites: Array = field(kw_only=True)

    @property
    def step(self) -> Step:
        """Φ."""
        return self.free.step

    @cached_property
    def on_nodes(self) -> Sparse:
        """The sum of the populations on each node, (nodes, N)."""
        return sp.csr_array((np.ones(self.size), (self.sites, np.arange(self.size))))

    @cached_property
    def waits(self) -> Array:
        """``[n]``: the chance that the law resets after just n steps; else empty."""
        if self.resets.law is None:
            return np.zeros(0)
        atoms = self.resets.law.measure
        assert isinstance(atoms, Atoms)
        job = f"Listing the chances of waits of up to {atoms.edges[-1]:.3g} steps"
        require_memory(32.0 * atoms.edges[-1], job, "Use a shorter waiting_time")
        return np.bincount(np.rint(atoms.edges).astype(int), atoms.masses)

    def folded(self) -> "DiscreteProcess":
        """The same walk with the step Φ_q, and no resets beside it; not for a law."""
        if not self.resets:
            return self.unreset()
        if self.on_matrices:
            return replace(self.unreset(), free=Stepping.of(StepOrReset(self)))
        generator = self.continuous.generator
        step = Step(generator.recycling, generator.operators)
        return replace(self.unreset(), free=Stepping.of(step))

    @property
    def on_matrices(self) -> bool:
        """Whether the step is in factors, and it or a reset channel mixes the kets."""
        is_mixed = bool(self.resets and self.resets.kraus)
        return self.step.on_matrices or (self.step.is_factored and is_mixed)

    def in_rounds(self) -> "DiscreteProcess":
        """The same walk, cut into rounds by resets that do nothing; not for a law."""
        identity = (sp.eye_array(self.size, format="csr"),)
        law = Law.sharp(_STEPS_IN_ROUND)
        idle = Resets.by_channel(np.zeros(self.size), law, identity)
        return replace(self.folded(), resets=idle)

    def dephased(self) -> "DiscreteProcess":
        """Without the coherences of its states, which a classical step never reads."""
        # A start that is also a reset state stays the same one, and is followed once.
        plain = {s: State(s.populations) for s in (self.initial, *self.resets.states)}
        states = tuple(plain[each] for each in self.resets.states)
        return replace(
            self,
            free=self.free.dephased(),
            resets=replace(self.resets, states=states),
            initial=plain[self.initial],
        )

    @cached_property
    def continuous(self) -> Process:
        """The walk with ``L = Φ_q − 1``; not for a law, which counts steps."""
        assert self.resets.law is None
        free = self.step.generator(1 - self.resets.rates)
        return Process(free, self.resets, self.initial)

    @cached_property
    def generator(self) -> Generator:
        """``L = Φ_q − 1``."""
        return self.continuous.generator

    @cached_property
    def renewal(self) -> tuple[float, State, Generator]:
        """:attr:`Process.renewal` of ``L = Φ_q − 1``."""
        return self.continuous.renewal


class StepOrReset(Step):
    """Φ_q of a walk that moves on matrices, with its step left in factors."""

    is_classical, is_unitary, is_factored = False, False, True

    def __init__(self, process: DiscreteProcess) -> None:
        step, resets = process.step, process.resets
        self._step, self._kept, self.depth = step, 1 - resets.rates, step.depth
        self._reset = (
            Step.of_kraus(resets.jump_operators())
            if resets.kraus
            else Step(resets.recycling())
        )
        super().__init__(self._reset.recycling)

    @property
    def entries(self) -> int:
        """See :attr:`Step.entries`."""
        return self._step.entries + self._reset.entries

    @cached_property
    def operators(self) -> tuple[Sparse, ...]:
        """See :attr:`Step.operators`."""
        return self._step.generator(self._kept).operators + self._reset.operators

    @property
    def factors(self) -> tuple[Sparse, ...]:
        """See :attr:`Step.factors`; with the amplitudes of a step and a reset."""
        amplitudes = sp.csr_array(np.sqrt([np.r_[self._kept, 1 - self._kept]]))
        return *self._step.factors, *self._reset.factors, amplitudes

    def apply(self, state: State) -> State:
        """``Φ_q state``."""
        return self._through_matrix(state)

    def channel(self, chances: Array) -> Channel:
        """See :meth:`Step.channel`."""
        stepping = self._step.channel(chances * self._kept)
        return Sum([stepping, self._reset.channel(chances)])


@dataclass(frozen=True, eq=False)
class DiscreteSearch(Search):
    """A :class:`Search` in steps, whose detector is a timed probe of the period 1."""

    process: DiscreteProcess

    @classmethod
    def of(
        cls, process: DiscreteProcess, detector: Detector, dead_time: DeadTime
    ) -> "DiscreteSearch":
        """No walker is lost. A reset takes a step or none, and its dead time beside."""
        return cls(process, detector, np.zeros(process.size), dead_time)

    @property
    def is_classical(self) -> bool:
        """Whether the populations of the undetected obey an equation of their own."""
        process, kets = self.process, self.detector.kets
        return process.step.is_classical and kets is None and not process.resets.kraus

    @property
    def has_arrivals(self) -> bool:
        """Whether it is the first arrival of a Markov chain on the nodes."""
        return self.is_classical and self.process.resets.law is None

    def simplest(self) -> Self:
        """The same search, on populations if they suffice."""
        is_classical = self.is_classical
        return replace(self, process=self.process.dephased()) if is_classical else self

    @property
    def prefers_folding(self) -> bool:
        """See :attr:`Search.prefers_folding`; Φ_q needs matrices where Φ needs kets."""
        if self.process.on_matrices or (self.dead_time and self.process.resets):
            return False
        if self.process.resets.kraus:
            return self.process.resets.law is None
        return self._has_many_states and not self.process.step.is_unitary

    @property
    def probes_resets(self) -> bool:
        """A reset in the place of a step is followed by the probe of that step."""
        return self.process.resets.law is None

    @property
    def starts(self) -> Iterator[State]:
        """See :attr:`Search.starts`: each as it is prepared, and after a miss."""
        for state in super().starts:
            found, left = self.after_reset(state)
            yield state
            if found.any() and left.populations.any():
                yield left

    @cached_property
    def within_attempt(self) -> tuple[Generator, Detector]:
        """``Φ M − 1``, whose jumps are the steps, and a probe after each of them."""
        stepping = self.process.step.generator(1 - self.process.resets.rates)
        return stepping.plus(loss=self.clock.excess), Arrival.on(self.detector)

    def as_term(self, detector: Detector) -> Detector | None:
        """From outside its target, a Markov chain is absorbed by it."""
        has_arrivals = replace(self, detector=detector).has_arrivals
        return Detector("absorbing", detector.targets) if has_arrivals else None

    @property
    def is_closed(self) -> bool:
        """Whether the step is unitary, and the resets leave it so between them."""
        is_even = not self.clock.excess.any() and self.clock.rate < 1
        return self.process.step.is_unitary and is_even

    @property
    def is_lossy_unitary(self) -> bool:
        """Whether uneven resets thin out a unitary walk that is too large for an LU."""
        is_large = self.process.step.is_unitary and self.process.size > DIRECT_STEP
        return is_large and self.detector.kets is None and bool(self.clock.excess.any())

    def as_generator(
        self, *, clocked: bool
    ) -> tuple[Generator, Detector, DetectableSubspace]:
        """See :meth:`Search.as_generator`: ``Φ_q − 1``, probed after each jump."""
        unwatched, arrival = self.process.generator, Arrival.on(self.detector)
        subspace = DetectableSubspace.of(*arrival.as_sink(unwatched), clocked=clocked)
        return unwatched, arrival, subspace

    def subspace(self, starts: Iterable[State] | None = None) -> DetectableSubspace:
        """See :meth:`Search.subspace`; that of the graph, if the walk is too large."""
        step, size, probe = self.process.step, self.process.size, self.detector
        is_dense = size <= limits.detector_nodes and fits(200.0 * size**2)
        if step.on_matrices or not (step.is_classical or is_dense):
            return self.subspace_in_time()
        if self.is_lossy_unitary:
            watched = np.union1d(probe.targets, np.flatnonzero(self.clock.excess))
            probe = replace(probe, targets=watched)
        if self.is_lossy_unitary or self.is_closed:
            return DetectableSubspace.of(step.logarithm, probe, clocked=False)
        generator, arrival = self.within_attempt
        assert isinstance(arrival, Arrival)
        return DetectableSubspace.of(
            *arrival.as_sink(generator), clocked=False, starts=starts or self.starts
        )

    @property
    def _couplings(self) -> int:
        return self.process.step.entries

    def subspace_in_time(self, *, by_paths: bool = True) -> DetectableSubspace:
        """The nodes from which a path leads to the target; no matrix is formed."""
        free, targets = self.process.free, self.detector.targets
        links = free.links()
        if self.detector.kets is not None:  # A probe that misses moves the walker too.
            ring = np.ones(len(targets)), (targets, np.roll(targets, 1))
            links = links + sp.csr_array(ring, shape=links.shape)
        detectable = reachable(links.T, targets)[: free.size]
        return DetectableSubspace(free, links, detectable, detectable)

    def possible_ends(
        self, state: State, subspace: DetectableSubspace, found: Attempt, age: float
    ) -> Ends:
        """See :meth:`Search.possible_ends`. Here the number of steps matters too.

        An end of any weight is possible. For the others, one generic ket retraces the
        attempt, as its amplitudes tell a rare path from none.
        """
        is_detected, is_fed = (
            found.exits[0].sum() > NO_WEIGHT,
            found.resets[0] > NO_WEIGHT,
        )
        if is_detected and is_fed.all():
            return Ends(True, is_fed)
        process, resets = self.process, self.process.resets
        rng, kept = np.random.default_rng(0), (resets.rates < 1)[:, None]
        ket = generic_ket(state, rng)
        resetting, is_seen = np.zeros(process.size, dtype=bool), False
        for count in range(1, int(age) + 1):
            resetting |= (ket[:, 0] != 0) & (resets.rates > 0)
            moved = State.of_kets(process.step.generic_image(ket * kept, rng))
            chances, left = self.detector.probed(moved)
            ket, is_seen = left.kets(), is_seen or bool(chances.any())
            if resets.law is not None and resets.law.can_end_at(count):
                resetting |= ket[:, 0] != 0
        if resets.law is None or resets.law.horizon > age:
            # What outlasts the steps that were followed may take any path.
            rest = State.of_kets(ket)
            can_reset = resets.law is not None or resets.rates > 0
            resetting |= subspace.reached(rest) & can_reset
            is_seen |= subspace.is_possible(rest)
        if is_seen and not is_detected:  # Rounding may have lit up a dark state.
            unreset = replace(self, process=process.unreset(state))
            is_detected = unreset.subspace().is_possible(state) or np.ptp(resets.rates)
        return Ends(bool(is_detected), is_fed | (resets.by_state(resetting) > 0))
