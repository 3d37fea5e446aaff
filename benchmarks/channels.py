"""The first of 7 open spins is reset, at Poisson times and with a period.

Each job starts from QuTiP's H, collapse operators and Kraus operators.
"""

from functools import partial

import numpy as np
import qutip
from harness import against, in_turns, measure
from spins import RATE, model

import qutip_resetwalk as rw

SPINS, PERIOD, SETTLED = 7, 2.0, 1e-9


def _operators():
    H, c_ops, _ = model(SPINS)
    return H, c_ops, rw.partial_reset(H.dims, {0: qutip.basis(2, 0)})


def by_channel(**clock):
    H, c_ops, kraus = _operators()
    given = {"reset_channel": kraus, "initial_state": 0, **clock}
    return lambda: (
        rw.stationary(rw.ResetWalk.from_operators(H, c_ops, **given)).occupation
    )


def by_jumps():
    H, c_ops, kraus = _operators()
    jumps = c_ops + [RATE**0.5 * each for each in kraus]
    return lambda: (
        rw.stationary(rw.ResetWalk.from_operators(H, jumps, initial_state=0)).occupation
    )


def cycle_by_cycle():
    """One solver for all cycles, with the loosest tolerances that reach ``SETTLED``."""
    H, c_ops, kraus = _operators()
    nodes, weights = np.polynomial.legendre.leggauss(24)

    def work():
        solver = qutip.MESolver(H, c_ops, options={"atol": 1e-11, "rtol": 1e-9})
        rho, change = qutip.basis([2] * SPINS, [0] * SPINS).proj(), np.inf
        while change > SETTLED:
            end = solver.run(rho, [0, PERIOD]).final_state
            before, rho = rho, sum(k * end * k.dag() for k in kraus)
            change = np.abs((rho - before).full()).max()
        states = solver.run(rho, [0, *(nodes + 1) * PERIOD / 2]).states[1:]
        return weights @ [state.diag().real for state in states] / 2

    return work


def channels():
    job = f"`stationary`, one of {SPINS} open spins reset"
    own, other = in_turns(partial(by_channel, reset_rate=RATE), by_jumps)
    yield against(f"{job} at Poisson times", own, "the same jumps as `c_ops`", other)
    own, other = measure(by_channel, waiting_time=PERIOD), measure(cycle_by_cycle)
    yield against(f"{job} with a period", own, "`mesolve`, cycle by cycle", other)


GROUPS = {"channels": channels}
