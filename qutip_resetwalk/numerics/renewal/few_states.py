"""The chain of rounds where each reset prepares one of a few states.

A round is then an *attempt* from one of those states, and the chain is a small Markov
chain. With Ψ(t) the chance of no reset for a time t, and σ the mixture that the resets
prepare in the long run,

    ρ* = ∫ Ψ(t) exp(t L) σ dt / ∫ Ψ dt
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core.process import Process
from ..core.state import State
from ..propagate.entries import Entries
from . import feedback
from .attempts import Attempts
from .outcomes import Stationary


@dataclass(frozen=True)
class FewStates:
    """See :class:`.ChainOfRounds`. A drive must restart with the resets."""

    process: Process

    def long_run(self, entries: Entries, method: str) -> Stationary:
        """See :meth:`.ChainOfRounds.long_run`."""
        process, law = self.process, self.process.resets.law
        attempts = Attempts(process)
        if process.free.drive is not None and math.isinf(attempts.horizon):
            raise ValueError(
                "with drive='restart', stationary needs a reset_rate above 0 on every "
                "node, or an attempt may never end. Use evolve(walk, tlist)."
            )
        state, mixture_error = attempts.states[0], 0.0
        if len(attempts.states) > 1:
            shares, mixture_error = feedback.long_run(attempts, method)
            state = State.mixed(attempts.states, shares / shares.sum())

        # One more entry, the trace, measures how long an attempt lasts.
        trace = sp.csr_array(np.ones((1, process.size)))
        entries = replace(entries, sums=sp.vstack([trace, entries.sums], format="csr"))
        wait = attempts.average(entries, [state], method)
        (stay,), error = wait.stays(state)
        length = stay[0] if law is None else law.mean
        error *= 2 if law is None else 1  # Then the length has that error too.
        imbalance = float(abs(stay[0] / length - 1))
        error += mixture_error + imbalance
        name = wait.propagator.name
        return Stationary(stay[1:] / length, None, name, float(error), imbalance)
