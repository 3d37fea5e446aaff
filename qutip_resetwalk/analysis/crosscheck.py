"""Every route to the same answer, side by side."""

import math
import time
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import qutip
import scipy.linalg
import scipy.special

from ..model.discrete import DiscreteWalk
from ..model.operators import kets_of, operator_bytes
from ..model.settings import qutip_steadystate, untidied
from ..model.walk import ResetWalk, Walk, dims_of, network_of, process_of
from ..numerics.errors import ConvergenceError, TooLargeError
from ..numerics.reference import balance
from ..numerics.reference.spectral import is_fast_path
from ..numerics.routes import product_seconds
from ..solvers.evolve import EvolutionResult, evolve
from ..solvers.handover import populations, unit_for
from ..solvers.sample import sample
from ..solvers.sample_stationary import renewed
from ..solvers.stationary import stationary
from ..solvers.steadystate import why_not_unique
from .crosscheck_steps import StepRoutes, settled, stacked
from .report import Comparison, CrosscheckResult
from .verdicts import (
    QUIET,
    NotApplicableError,
    Outcome,
    Plan,
    distance,
    judge,
    judge_average,
    judge_chain,
    judge_counts,
    judge_draws,
    least_margin,
    skip_if,
    statistical,
)

# Sizes at which each route still takes a few seconds.
_SPECTRAL_NODES, _QUTIP_NODES, _QUTIP_OPERATORS, _DENSE_NODES = 40, 100, 2500, 2000
_QUTIP_BYTES, _BALANCE_TURNS, _PROPAGATOR_NODES = 2**28, 3000, 16
_SAMPLING_SECONDS = 1.5


def crosscheck(walk: Walk) -> CrosscheckResult:
    """Solve the walk by every route that is affordable, and compare.

    The spectral formulas and the samplers stand beside the fast paths, and beside
    QuTiP's ``steadystate``, ``mesolve`` and ``mcsolve``, which are given nothing but
    ``walk.H``, ``walk.c_ops`` and the initial state. Monte Carlo routes are seeded and
    judged by their standard errors, with allowance for the number of values. A
    ``DiscreteWalk`` is held against plain powers of ``walk.channel``, and samples. A
    classical walk is also solved in decimal arithmetic, which loses no slow link.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        Any walk without a drive or negative rates. On a large graph there remain the
        sampler, and the balance at a few nodes, which shows a relative error of 1e-6 in
        any of them.

    Returns
    -------
    CrosscheckResult
        With ``.ok``; printed, it is a table that also names what was skipped.

    Notes
    -----
    ===================== ========= ==================================================
    Route                 Tolerance Runs on
    ===================== ========= ==================================================
    ``spectral``          1e-8      40 nodes; 2000 at ε = 0, or at ε = 1 with r ≥ 1e-4
    ``qutip.steadystate`` 1e-7      100 nodes
    ``qutip.mesolve``     1e-7      100 nodes
    ``balance``           1e-8      any size, if all nodes have jumps from nodes
    ``decimals``          1e-9      small classical walks without a ``waiting_time``
    ``evolve``            1e-8      r > 0, where a late time is quick to reach
    ``cycle by cycle``    1e-8      16 nodes, with a ``reset_channel`` and a period
    ``counting``          1e-8      6 states or 100 classical nodes, under a law
    ``powers``            1e-9      400 basis states, in steps
    ``limit of powers``   1e-8      the same, where that is quick
    ===================== ========= ==================================================

    A sample is judged at each node and each degree, with errors widened for the rare
    trajectories that it may have missed. A correct one fails about once in 10⁵ checks.
    Without resets, it tests that trajectories which start stationary stay so.

    Examples
    --------
    >>> rw.crosscheck(rw.ResetWalk(nx.path_graph(3), epsilon=0.5, reset_rate=0.3)).ok
    True
    """
    routes: _Routes | StepRoutes
    if isinstance(walk, DiscreteWalk):
        routes = StepRoutes(walk, stationary(walk), _SAMPLING_SECONDS)
    else:
        routes = _Routes(walk)
    rows, skipped = [], {}
    for route, reference, run in routes.plan():
        started = time.perf_counter()
        try:
            with untidied():
                deviation, tolerance, note = run()
        except (NotApplicableError, TooLargeError, ConvergenceError) as reason:
            skipped[route] = str(reason)
        else:
            seconds = time.perf_counter() - started
            rows.append(
                Comparison(route, reference, deviation, tolerance, seconds, note)
            )
    return CrosscheckResult(routes.exact, tuple(rows), skipped)


class _Routes:
    """Each method runs one route, or says why not."""

    def __init__(self, walk: ResetWalk) -> None:
        self._walk, self._process = walk, process_of(walk, "crosscheck")
        self.exact = stationary(walk)
        self._generator, law = self._process.generator, self._process.resets.law
        self._size, self._frequency = self._process.size, self._generator.frequency
        self._jump_rate = self._generator.decay_bounds[1] + (1 / law.mean if law else 0)
        # Long enough for a few jumps or oscillations, whichever are the faster.
        fastest = max(self._jump_rate, self._frequency / 2) or 1
        self._times = np.array([0, 0.4, 1]) * 4 / fastest
        self._unit = unit_for(fastest)

    def plan(self) -> Plan:
        plan: Plan = [
            ("spectral", "stationary", self.spectral),
            ("qutip.steadystate", "stationary", self.steadystate),
            ("balance", "stationary", self.balance),
            ("sample_stationary", "stationary", self.sample_stationary),
            ("evolve", "stationary", self.evolve),
            ("qutip.mesolve", "evolve", self.mesolve),
            ("qutip.mcsolve", "evolve", self.mcsolve),
            ("sample", "evolve", self.sample),
        ]
        if self._process.resets.kraus and self._process.resets.law:
            plan.append(("cycle by cycle", "stationary", self.cycles))
        if self._generator.is_classical and not self._process.resets.law:
            plan.append(("decimals", "stationary", self.decimals))
        if self._process.resets.law:
            plan.append(("counting", "stationary", lambda: judge_counts(self.exact)))
        return plan

    def _require_lindblad(self) -> None:
        law = self._process.resets.law
        skip_if(law, "a walk with a waiting_time has no Lindblad form")

    def _require_nodes(self, most: int) -> None:
        size = self._size
        skip_if(size > most, f"too slow on {size} nodes (it runs on up to {most})")

    @cached_property
    def _operators(self) -> tuple[qutip.Qobj, list[qutip.Qobj]]:
        """In the unit of time that suits QuTiP's absolute thresholds."""
        self._require_lindblad()
        self._require_nodes(_QUTIP_NODES)
        skip_if(self._size == 1, "QuTiP has no superoperators on one node")
        many = operator_bytes(self._generator.recycling) > _QUTIP_BYTES
        skip_if(many, "too slow with so many operators")
        c_ops = self._walk.c_ops
        skip_if(len(c_ops) > _QUTIP_OPERATORS, f"too slow with {len(c_ops)} operators")
        c_ops = [c.to("csr") / math.sqrt(self._unit) for c in c_ops]
        nothing = qutip.qzero(dims_of(self._walk), dtype="csr")
        return self._walk.H / self._unit, c_ops or [nothing]

    @cached_property
    def _liouvillian(self) -> qutip.Qobj:
        operators = self._operators
        full = self._generator.assembled_bytes > _QUTIP_BYTES
        skip_if(full, "too slow with so full a Liouvillian")
        return qutip.liouvillian(*operators)

    def _require_evolvable(self) -> None:
        self._require_nodes(10**7 if self._generator.is_classical else _DENSE_NODES)

    @cached_property
    def _evolution(self) -> EvolutionResult:
        self._require_evolvable()
        small = self._size <= _QUTIP_NODES
        return evolve(self._walk, self._times, options={"store_states": small, **QUIET})

    @property
    def _is_open(self) -> bool:
        """Whether there are both coherences and jumps, between two renewals."""
        rest = self._process.renewal[2]
        return rest.recycles and not rest.is_classical

    def spectral(self) -> Outcome:
        self._require_lindblad()
        skip_if(is_fast_path(self._process), "here it is the fast path's own formula")
        self._require_nodes(_SPECTRAL_NODES if self._is_open else _DENSE_NODES)
        found = stationary(self._walk, method="spectral")
        if self._is_open:
            return distance(found.state, self.exact.state), 1e-8, ""
        return float(np.abs(found.occupation - self.exact.occupation).max()), 1e-8, ""

    def steadystate(self) -> Outcome:
        generator, tolerance = self._liouvillian, 1e-7
        reason = why_not_unique(self._walk)
        skip_if(reason, f"the stationary state is not unique: {reason}")
        too_stiff = "the rates span too many decades for it"

        def solve(factor: float, rtol: float) -> qutip.Qobj:
            keywords: dict[str, Any] = {"solver": "solve"}
            if self._size > _SPECTRAL_NODES:
                keywords = {"solver": "gmres", "rtol": rtol, "restart": 300}
                keywords["maxiter"] = 3
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
                    return qutip_steadystate(factor * generator, **keywords)
            except RuntimeError:
                raise NotApplicableError("QuTiP's GMRES did not converge") from None
            except np.linalg.LinAlgError:
                raise NotApplicableError(too_stiff) from None

        state = solve(1.0, 1e-12)
        deviation = distance(state, self.exact.state)
        if not deviation <= tolerance:
            # An answer that moves with its own rounding is no evidence against ours.
            moved = max(distance(state, solve(f, 1e-14)) for f in (0.7, 1.3))
            skip_if(not moved <= deviation / 100, too_stiff)
        return deviation, tolerance, ""

    def balance(self) -> Outcome:
        self._require_lindblad()
        generator, occupation = self._generator, self.exact.occupation
        skip_if(not generator.is_nodewise, "some jumps read coherences")
        turns = balance.turns(generator)
        skip_if(math.isinf(turns), "some nodes have no jumps")
        skip_if(turns > _BALANCE_TURNS, "too slow where jumps are so rare")
        # The fullest node, a hub, a leaf, and some where the walker is likely to be.
        degrees = network_of(self._walk).degree_classes[1]
        drawn = np.random.default_rng(0).choice(self._size, 3, p=occupation)
        nodes = np.unique(
            [occupation.argmax(), degrees.argmax(), degrees.argmin(), *drawn]
        )
        claimed, (low, high) = occupation[nodes], generator.decay_bounds
        return least_margin(
            np.abs(balance.inflow(generator, occupation, nodes) - claimed),
            1e-8 * claimed + 1e-10 * occupation.max() * high / low,
            f"at {len(nodes)} node{'s' * (len(nodes) > 1)}",
        )

    def decimals(self) -> Outcome:
        """The one route that sees a link slower than rounding."""
        return judge_chain(self._process, self.exact.occupation)

    def evolve(self) -> Outcome:
        self._require_lindblad()
        rate, _, rest = self._process.renewal
        skip_if(
            not rate,
            "without resets of every node to one state, no time is known to be long "
            "enough",
        )
        self._require_evolvable()
        until, size = 23 / rate, self._size
        entries = size + sum(jump.nnz for jump in rest.operators) / 4
        work = until * (self._frequency + rest.decay_bounds[1])
        work *= 5000 + entries * (size if self._is_open else 1)
        skip_if(
            work > 2e8, f"too slow to reach the stationary state, at t = {until:.3g}"
        )
        final = evolve(self._walk, [0, until], options=QUIET).occupation[-1]
        return (
            float(np.abs(final - self.exact.occupation).max()),
            1e-8,
            f"t = {until:.3g}",
        )

    def mesolve(self) -> Outcome:
        generator, start = self._liouvillian, self._walk.state0
        options = {
            "atol": 1e-12,
            "rtol": 1e-10,
            "nsteps": 10**7,
            "normalize_output": False,
        }
        start = qutip.ket2dm(start) if start.isket else start
        times = self._times * self._unit
        states = qutip.mesolve(generator, start, times, options=options).states
        deviation = max(map(distance, states, self._evolution.states))
        return deviation, 1e-7, f"t up to {self._times[-1]:.3g}"

    def mcsolve(self) -> Outcome:
        (hamiltonian, c_ops), times = self._operators, self._times * self._unit
        ntraj = int(np.clip(60_000 / len(c_ops), 100, 500))
        options = {"keep_runs_results": True, "norm_t_tol": 1e-7 * times[-1], **QUIET}
        solver = qutip.MCSolver(hamiltonian, c_ops, options=options)
        # Drawing the kets of a mixture here keeps all trajectories of equal weight.
        mixture = kets_of(self._process.initial, dims_of(self._walk))
        kets, weights = zip(*mixture, strict=True)
        counts = np.random.default_rng(0).multinomial(
            ntraj, np.divide(weights, sum(weights))
        )
        runs = np.concatenate(
            [
                solver.run(
                    ket, times, int(count), e_ops=[populations], seeds=seed
                ).runs_expect[0]
                for seed, (ket, count) in enumerate(zip(kets, counts, strict=True))
                if count
            ]
        )
        stderr = runs.std(axis=0, ddof=1) / math.sqrt(ntraj)
        return statistical(runs.mean(axis=0), stderr, self._evolution.occupation, ntraj)

    def cycles(self) -> Outcome:
        """QuTiP's exponential over a period, and the reset, until the state settles."""
        walk, law = self._walk, self._process.resets.law
        period = (law.period if law else None) or 0.0
        skip_if(not period, "it needs a fixed period")
        self._require_nodes(_PROPAGATOR_NODES)
        skip_if(period * self._generator.scale > 1e4, "the period is too long for it")
        free = period * walk.replace(waiting_time=None).liouvillian().full()
        reset = walk.replace(waiting_time=None, reset_rate=1).reset_ops
        # The upper blocks are exp(τL), and its mean over the period.
        one = np.eye(len(free))
        joined = qutip.Qobj(np.block([[free, one], [0 * one, 0 * one]]))
        end, mean = np.hsplit(joined.expm().full()[: len(free)], 2)
        cycle = qutip.kraus_to_super(reset).full() @ end
        state = mean @ settled(lambda x: cycle @ x, stacked(walk.state0), 2**13)
        return float(np.abs(state - stacked(self.exact.state)).max()), 1e-8, ""

    def _ntraj(self, duration: float, outputs: int) -> int:
        """As many trajectories as there is time for."""
        free, size, jumps = self._process.free, self._size, duration * self._jump_rate
        skip_if(jumps > 2000, f"too slow at {jumps:.0e} jumps a trajectory")
        seconds = 2e-7 * (jumps + outputs)
        if not free.is_classical:
            stretch = duration / max(jumps, 1)
            terms = min(15 + 2 * stretch * self._frequency, size)
            each = terms * product_seconds(free.effective.nnz, size) + 2e-6
            # Where the decay depends on the state, the time of a jump is searched for.
            low, high = self._generator.decay_bounds
            is_even = low == high and free.is_nodewise
            seconds += each * (outputs + jumps * (0.25 if is_even else 10))
        ntraj = int(min(_SAMPLING_SECONDS / seconds, 10**6 if size > 1000 else 20_000))
        skip_if(ntraj < 20, f"too slow on {size} nodes")
        if jumps > 100:  # Then the calls for each event count, in every block.
            ntraj = min(ntraj, int(1e5 * _SAMPLING_SECONDS / jumps))
        return max(ntraj, 200)

    def _draws(self, walk: ResetWalk, duration: float, outputs: int = 1) -> Outcome:
        return judge_draws(walk, self.exact.occupation, self._ntraj(duration, outputs))

    def sample_stationary(self) -> Outcome:
        walk, process, law = self._walk, self._process, self._process.resets.law
        if renewed(process):
            return self._draws(walk, law.mean if law else 1 / process.renewal[0])
        if not self._jump_rate:
            return self._draws(walk, 1e7 / self._generator.scale, 32)
        if law and process.resets.kraus:
            self._require_nodes(_DENSE_NODES)
            ntraj = self._ntraj(200 * law.mean, 200)
            exact = self.exact
            return judge_average(walk, exact.occupation, lambda: exact.state, ntraj)
        # No horizon is known to be long enough, but a stationary state must stay.
        if law:
            walk = walk.replace(initial_state=self.exact.as_dict())
            deviation, tolerance, note = self._draws(walk, 200 * law.mean, 200)
        else:
            deviation, tolerance, note = self._stays()
        return deviation, tolerance, f"{note} that start in it"

    def _stays(self) -> Outcome:
        """Whether trajectories from the claimed state keep its occupation."""
        walk, generator, occupation = self._walk, self._generator, self.exact.occupation
        (low, high), recycling = generator.decay_bounds, generator.recycling
        if generator.is_classical:
            start: Any = self.exact.as_dict()
        elif generator.is_nodewise and low == high and not recycling.states:
            # Resets can stand in for the last jump, which needs no density matrix.
            landed = dict(enumerate(recycling.hops @ occupation))
            twin = ResetWalk.from_operators(walk.H, reset_rate=high, reset_state=landed)
            return self._draws(twin, 1 / high)
        else:
            self._require_nodes(_DENSE_NODES)
            start = self.exact.state
        walk, times = walk.replace(initial_state=start), self._times[[0, -1]]
        ntraj = self._ntraj(times[-1], len(times))
        found = sample(walk, times, ntraj=ntraj, seeds=0, options=QUIET)
        return judge(found, np.array([occupation, occupation]))

    def sample(self) -> Outcome:
        exact, ntraj = self._evolution, self._ntraj(self._times[-1], len(self._times))
        found = sample(self._walk, self._times, ntraj=ntraj, seeds=0, options=QUIET)
        return judge(found, exact.occupation)
