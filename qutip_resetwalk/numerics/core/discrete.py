"""A walk in discrete time as plain numbers.

Under a reset probability, a reset takes the place of a step:

    Φ_q ρ = Φ(M ρ M) + Σ q_n ρ_nn σ_n,    M = diag √(1 − q_n)

or ``(1 − q) Φ + q R`` for a reset channel R. Under a law, the reset comes after that
many steps, and after the last step's probe, and takes no step.

A walker that takes these steps at Poisson times of rate 1 has the generator
``L = Φ_q − 1``. It has the same stationary state, and its mean times are the mean
numbers of steps. So every resolvent of the core serves discrete time too.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, squared
from .detector import Detector
from .generator import Generator
from .measures import Atoms
from .process import Process
from .state import State
from .step import Step, Stepping, kets_of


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
        return np.bincount(np.rint(atoms.edges).astype(int), atoms.masses)

    @cached_property
    def hazards(self) -> Array:
        """The same, given that it has not reset earlier."""
        return self.waits / np.cumsum(self.waits[::-1])[::-1]

    def stepped(self, state: State) -> State:
        """``Φ(M ρ M)``: what takes the next step, and is not reset in its place."""
        if (kept := self._kept) is not None:
            kets, size = state.factor, self.size
            if kets is not None:
                kets = kets * kept[1].reshape(size, 1)
            state = State(kept[0] * state.populations, kets)
        return self.step.apply(state)

    @cached_property
    def _kept(self) -> tuple[Array, Array] | None:
        chances = 1 - self.resets.rates
        return (chances, np.sqrt(chances)) if self.resets.rates.any() else None

    def by_reset_state(self, weights: Array) -> Array:
        """Weights (N,) on the basis, summed by the state that a reset prepares."""
        if (count := self.resets.count) == 1:
            return np.array([weights.sum()])
        return np.bincount(self.resets.labels, weights, count)

    def folded(self) -> "DiscreteProcess":
        """The same walk with the step Φ_q, and no resets beside it; not for a law."""
        if not self.resets:
            return self.unreset()
        generator = self.continuous.generator
        step = Step(generator.recycling, generator.operators)
        return replace(self.unreset(), free=Stepping.of(step))

    def dephased(self) -> "DiscreteProcess":
        """Without the coherences of its states, which a classical step never reads."""
        states = tuple(State(each.populations) for each in self.resets.states)
        return replace(
            self,
            free=self.free.dephased(),
            resets=replace(self.resets, states=states),
            initial=State(self.initial.populations),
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


@dataclass(frozen=True, eq=False)
class DiscreteSearch:
    """A search in steps. Its ``detector`` is a timed probe of the period 1."""

    process: DiscreteProcess
    detector: Detector

    @property
    def dead_time(self) -> float:
        """A reset takes a step or none, and no time beside."""
        return 0.0

    @property
    def loss(self) -> Array:
        """No walker is lost."""
        return np.zeros(self.process.size)

    @property
    def is_classical(self) -> bool:
        """Whether the populations of the undetected obey an equation of their own."""
        process, kets = self.process, self.detector.kets
        return process.step.is_classical and kets is None and not process.resets.kraus

    @property
    def has_arrivals(self) -> bool:
        """Whether it is the first arrival of a Markov chain on the nodes."""
        return self.is_classical and self.process.resets.law is None

    def simplest(self) -> "DiscreteSearch":
        """The same search, on populations if they suffice."""
        is_classical = self.is_classical
        return replace(self, process=self.process.dephased()) if is_classical else self

    def folded(self) -> "DiscreteSearch":
        """The same search, as one endless attempt."""
        return replace(self, process=self.process.folded())

    def probed(self, state: State) -> tuple[Array, State]:
        """The chance that a probe finds the walker at each target, and ``Q ρ Q``."""
        detector = self.detector
        if detector.kets is None:
            kets = None if state.factor is None else detector.missed(state.factor)
            left = State(detector.missed(state.populations), kets)
            return detector.found(state.populations), left
        kets = kets_of(state)
        seen = detector.kets[detector.targets] @ (detector.kets.conj().T @ kets)
        return squared(seen).sum(axis=1), State.of_kets(detector.missed(kets))
