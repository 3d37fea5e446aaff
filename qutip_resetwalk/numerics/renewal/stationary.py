"""The long-time average under resets of any law: ``∫ Ψ ρ₀ dt / ∫ Ψ dt``.

Ψ(t) is the chance of no reset for a time t, and ρ₀(t) the reset state after that time.
With several reset states, ρ₀ starts from their mixture in the long run.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.process import Process
from ..core.state import State
from ..linalg.arrays import Array
from ..linalg.piecewise import FIT
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from . import feedback
from .attempts import Attempts
from .evolution import lindblad_job


def average(
    process: Process, entries: Entries, method: str
) -> tuple[Array, str, float]:
    """The stationary entries, the name of the method, and the error.

    That estimates the summed error of the occupations from above. Resets must renew
    the walk, so a drive must restart with them.
    """
    if job := lindblad_job(process, entries, math.inf):
        assert job.reset is not None
        job = replace(job, states=[job.reset], advice=advice.STATIONARY)
        chosen = propagator(job, method, 1)
        found = next(chosen.at(job.states[0], np.array([math.inf])))
        return found, chosen.name, chosen.error(2 / job.rate) + 4 * FIT
    attempts, law = Attempts(process), process.resets.law
    if math.isinf(attempts.horizon):
        raise ValueError(
            "with drive='restart', stationary needs a reset_rate above 0 on every "
            "node, or an attempt may never end. Use evolve(walk, tlist)."
        )
    state, mixture_error = attempts.states[0], 0.0
    if len(attempts.states) > 1:
        shares, mixture_error = feedback.long_run(attempts, method)
        state = State.mixed(attempts.states, shares)
    # One more entry, the trace, measures how long an attempt lasts.
    trace = sp.csr_array(np.ones((1, process.size)))
    entries = replace(entries, sums=sp.vstack([trace, entries.sums], format="csr"))
    wait = attempts.average(entries, [state], method)
    (stay,), error = wait.stays(state)
    length = stay[0] if law is None else law.mean
    error *= 2 if law is None else 1  # Then the length has that error too.
    error += mixture_error + abs(stay[0] / length - 1)
    return stay[1:] / length, wait.propagator.name, float(error)
