"""The routes of a cross-check in discrete time: ``ρ_n = Φⁿ ρ₀``, and samples.

Φ is ``walk.channel``, applied one step at a time. Under a law it is the channel without
resets, and the reset is the channel at the probability 1. The gates of a circuit are
expanded by QuTiP instead.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import qutip

from ..model.discrete import DiscreteWalk
from ..model.gates import checked_gates
from ..model.walk import dims_of, steps_of
from ..numerics.core.circuit import Circuit
from ..numerics.linalg.arrays import Array, Sparse
from ..solvers.evolve import EvolutionResult, evolve
from ..solvers.sample import sample
from ..solvers.sample_stationary import renewed
from ..solvers.stationary import StationaryResult
from .verdicts import (
    QUIET,
    NotApplicableError,
    Outcome,
    Plan,
    judge,
    judge_average,
    judge_chain,
    judge_counts,
    judge_draws,
    least_margin,
    skip_if,
)

_TIMES = np.array([0, 1, 5, 12])
# Sizes at which each route still takes a second or two.
_QUTIP_STATES, _QUTIP_BYTES, _DENSE_STATES, _PRODUCTS = 400, 2**29, 2000, 3e8


def stacked(state: qutip.Qobj) -> Array:
    """The density matrix of a state, column by column, as QuTiP stacks it."""
    return np.asarray((state.proj() if state.isket else state).full().ravel(order="F"))


def settled(channel: Callable[[Array], Array], state: Array, most: float) -> Array:
    """The long-time average of ``channelⁿ state``, within ``most`` uses.

    It is the limit under the lazy channel ``(1 + Φ) / 2``, which is aperiodic.
    """
    uses = 32
    while 2 * uses <= most:
        earlier = state
        for _ in range(uses):
            state = (state + channel(state)) / 2
        if np.abs(state - earlier).max() < 1e-11:
            return state
        uses *= 2
    raise NotApplicableError("too slow to reach the stationary state")


class ExpandedGates:
    """One step of a circuit on a stacked matrix, with QuTiP's matrix of each gate.

    ``idle`` is the channel of the same resets, in a circuit without gates.
    """

    def __init__(self, walk: DiscreteWalk, idle: Sparse) -> None:
        dims, self._gates = dims_of(walk).as_list(), []
        for kraus, sites in checked_gates(dims, walk._assembly.arguments["gates"]):
            own = [[dims[site] for site in sites]] * 2
            local = (qutip.Qobj(each.toarray(), own) for each in kraus.values())
            whole = (qutip.expand_operator(each, dims, sites) for each in local)
            self._gates.append([each.to("csr").data_as() for each in whole])
        kept = np.sqrt(1 - steps_of(walk).resets.rates)
        self._idle, self._kept = idle, np.outer(kept, kept)
        entries = sum(each.nnz for kraus in self._gates for each in kraus)
        calls = sum(map(len, self._gates))
        self.nnz = idle.nnz + 2 * len(kept) * entries + 10**4 * calls

    def dot(self, state: Array) -> Array:
        """The stacked matrix after the step."""
        rho = self._kept * state.reshape(self._kept.shape, order="F")
        reset = self._idle @ state - rho.ravel(order="F")
        for kraus in self._gates:
            rho = sum((k @ (k @ rho).conj().T).conj().T for k in kraus)
        return np.asarray(reset + rho.ravel(order="F"))

    __matmul__ = dot


class StepRoutes:
    """Each method runs one route, or says why not. A sampler may take ``seconds``."""

    def __init__(
        self, walk: DiscreteWalk, exact: StationaryResult, seconds: float
    ) -> None:
        self._walk, self.exact, self._seconds = walk, exact, seconds
        self._process = process = steps_of(walk)
        self._is_classical = process.step.is_classical and not process.resets.kraus
        self._is_circuit = isinstance(process.step, Circuit)

    def plan(self) -> Plan:
        """The routes, in order."""
        plan: Plan = [
            ("limit of powers", "stationary", self.limit),
            ("balance", "stationary", self.balance),
            ("sample_stationary", "stationary", self.sample_stationary),
            ("powers", "evolve", self.powers),
            ("sample", "evolve", self.sample),
        ]
        if self._is_classical and not self._process.resets.law:
            plan.append(("decimals", "stationary", self.decimals))
        if self._process.resets.law:
            plan.append(("counting", "stationary", lambda: judge_counts(self.exact)))
        return plan

    def _require_states(self, most: int) -> None:
        size = self._process.size
        skip_if(size > most, f"too slow on {size} states (it runs on up to {most})")

    def _matrix(self, walk: DiscreteWalk) -> Sparse:
        self._require_states(_QUTIP_STATES)
        walk = walk.replace(gates=[]) if self._is_circuit else walk
        full = steps_of(walk).continuous.generator.assembled_bytes > _QUTIP_BYTES
        skip_if(full, "too slow with so full a channel")
        return walk.channel.to("csr").data_as()

    @cached_property
    def _step(self) -> Sparse | ExpandedGates:
        matrix = self._matrix(walk := self._walk.replace(waiting_time=None))
        return ExpandedGates(walk, matrix) if self._is_circuit else matrix

    @cached_property
    def _reset(self) -> Sparse:
        return self._matrix(self._walk.replace(waiting_time=None, reset_probability=1))

    @cached_property
    def _evolution(self) -> EvolutionResult:
        small = self._process.size <= _QUTIP_STATES
        return evolve(self._walk, _TIMES, options={"store_states": small, **QUIET})

    def _weighted(self, weights: Array, state: Array) -> Array:
        """``Σ weights[n] Φⁿ state``."""
        total = weights[0] * state
        for weight in weights[1:]:
            state = self._step @ state
            total += weight * state
        return total

    def limit(self) -> Outcome:
        """The long-time average of the powers, or of the cycles from reset to reset."""
        step, waits = self._step, self._process.waits
        start, most = stacked(self._walk.state0), _PRODUCTS / (step.nnz + 10**4)
        if len(waits):
            most *= step.nnz / (len(waits) * step.nnz + self._reset.nnz)
            fresh = settled(
                lambda x: self._reset @ self._weighted(waits, x), start, most
            )
            survival = np.cumsum(waits[::-1])[-2::-1]
            state = self._weighted(survival / survival.sum(), fresh)
        else:
            state = settled(step.dot, start, most)
        return float(np.abs(state - stacked(self.exact.state)).max()), 1e-8, ""

    def balance(self) -> Outcome:
        """Whether one step leaves the claimed state as it is."""
        skip_if(self._process.resets.law, "a walk with a waiting_time has no channel")
        if not self._is_classical:
            step, state = self._step, stacked(self.exact.state)
            return float(np.abs(step @ state - state).max()), 1e-9, ""
        jumps, claimed = (
            self._process.continuous.generator.recycling,
            self.exact.occupation,
        )
        on_nodes, in_states = np.split(jumps.rates @ claimed, [len(claimed)])
        return least_margin(
            np.abs(on_nodes + jumps.populations @ in_states - claimed),
            1e-8 * claimed + 1e-10 * claimed.max(),
            "",
        )

    def decimals(self) -> Outcome:
        """The one route that sees a link slower than rounding."""
        return judge_chain(self._process.continuous, self.exact.occupation)

    def powers(self) -> Outcome:
        """The states of the first steps, one for each time since the last reset."""
        step, waits = self._step, self._process.waits
        left = np.cumsum(waits[::-1])[::-1]
        by_age, states = [stacked(self._walk.state0)], []
        for _ in range(_TIMES[-1] + 1):
            states.append(sum(by_age))
            by_age = [step @ state for state in by_age]
            if len(waits):
                aged = list(zip(by_age, waits[1:] / left[1:], strict=False))
                by_age = [self._reset @ sum(hazard * state for state, hazard in aged)]
                by_age += [(1 - hazard) * state for state, hazard in aged]
        claimed = [stacked(state) for state in self._evolution.states]
        deviation = np.abs(np.array(states)[_TIMES] - claimed).max()
        return float(deviation), 1e-9, f"up to {_TIMES[-1]} steps"

    def _ntraj(self, steps: float, outputs: int) -> int:
        """As many trajectories as there is time for, if ``steps`` are not shared."""
        step, size = self._process.step, self._process.size
        each = 2e-7 if self._is_classical else 2e-7 + 5e-9 * (step.entries + 8 * size)
        ntraj = int(min(self._seconds / (each * (steps + outputs)), 10**6))
        skip_if(ntraj < 5, f"too slow on {size} states")
        return int(np.clip(ntraj, 100, 10**6 if size > 1000 else 20_000))

    def sample_stationary(self) -> Outcome:
        """Exact draws where resets renew the walk, and else averages over time."""
        process, law = self._process, self._process.resets.law
        occupation = self.exact.occupation
        age = law.mean if law else 1 / (process.resets.rates.min() or 1)
        if renewed(process):
            skip_if(age > 2000, f"too slow at {age:.0e} steps a trajectory")
            steps = 0 if process.step.is_unitary else age
            return judge_draws(self._walk, occupation, self._ntraj(steps, 1))
        skip_if(law and age > 100, f"too slow at {200 * age:.0e} steps a trajectory")
        ntraj = self._ntraj(max(2000, 200 * age if law else 0), 32)
        return judge_average(self._walk, occupation, self._claimed_state, ntraj)

    def _claimed_state(self) -> qutip.Qobj | dict[object, float]:
        if self._is_classical:
            return self.exact.as_dict()
        self._require_states(_DENSE_STATES)
        return self.exact.state

    def sample(self) -> Outcome:
        """The first steps of trajectories."""
        ntraj = self._ntraj(_TIMES[-1], len(_TIMES))
        found = sample(self._walk, _TIMES, ntraj=ntraj, seeds=0, options=QUIET)
        return judge(found, self._evolution.occupation)
