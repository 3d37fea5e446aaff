"""A walk in discrete time as plain numbers.

Under a reset probability, a reset takes the place of a step:

    Φ_q ρ = Φ(M ρ M) + Σ q_n ρ_nn σ_n,    M = diag √(1 − q_n)

or ``(1 − q) Φ + q R`` for a reset channel R. Under a law, the reset comes after that
many steps, and after the last step's probe, and takes no step.

A walker that takes these steps at Poisson times of rate 1 has the generator
``L = Φ_q − 1``. It has the same stationary state, and its mean times are the mean
numbers of steps. So every resolvent of the core serves discrete time too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse
from .generator import Generator
from .measures import Atoms
from .process import Process, Resets
from .state import State
from .step import Step


@dataclass(frozen=True, eq=False)
class DiscreteProcess:
    """The step between resets, the resets, and the state at the start.

    All are on the N basis states, which for a coined walk are the arcs.

    Attributes
    ----------
    resets
        Its ``rates`` are the probabilities q, and its ``law`` lies on whole numbers.
    sites : (N,)
        The node of each basis state, in rising order; each node has at least one.
    """

    step: Step
    resets: Resets
    initial: State
    sites: Array

    @property
    def size(self) -> int:
        """The number of basis states."""
        return self.step.size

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
    def continuous(self) -> Process:
        """The walk with ``L = Φ_q − 1``; not for a law, which counts steps."""
        assert self.resets.law is None
        free = self.step.generator(1 - self.resets.rates)
        return Process(free, self.resets, self.initial)

    @property
    def renewal(self) -> tuple[float, State, Generator]:
        """:attr:`Process.renewal` of ``L = Φ_q − 1``."""
        return self.continuous.renewal
