"""Small models, where the overhead of a call counts. We make the walk in the timing."""

from functools import partial

import numpy as np
import ours
import qutip
import scipy.linalg
import spins
from harness import against, error, in_turns

import qutip_resetwalk as rw

RATE = spins.RATE


def _arrays(H, c_ops):
    return H.full(), [each.full() for each in c_ops]


def _liouvillian(H, c_ops):
    """On ρ, flattened row by row."""
    one = np.eye(len(H))
    drift = -1j * H - sum(c.conj().T @ c for c in c_ops) / 2
    jumps = sum(np.kron(c, c.conj()) for c in c_ops)
    return np.kron(drift, one) + np.kron(one, drift.conj()) + jumps


def evolve(count):
    H, c_ops, middle = spins.model(count)
    return lambda: rw.evolve(spins.walk_of(H, c_ops), ours.TIMES, e_ops=middle).expect[
        0
    ]


def mesolve(count):
    """With the loosest tolerance that gives 1e-9; the resets are one superoperator."""
    H, c_ops, middle = spins.model(count)
    start = spins.walk_of(H, c_ops).state0.proj().to("csr")
    one = qutip.qeye_like(H).to("csr")
    stacked, trace = (qutip.operator_to_vector(each) for each in (start, one))
    resets = RATE * (stacked.to("csr") @ trace.to("csr").dag() - qutip.spre(one))

    def solve(tolerance):
        options = {"method": "vern7", "atol": tolerance / 100, "rtol": tolerance}
        system = qutip.liouvillian(H, c_ops) + resets
        found = qutip.mesolve(system, start, ours.TIMES, e_ops=middle, options=options)
        return found.expect[0]

    exact = solve(1e-11)
    tolerances = 10.0 ** -np.arange(6, 11)
    loosest = next(each for each in tolerances if error(solve(each), exact) <= 1e-9)
    return lambda: solve(loosest)


def _cavity(size=30, turns=1e4):
    """A driven Kerr cavity, and the time of so many of its fastest oscillations."""
    a = qutip.destroy(size)
    H = a.dag() * a + 0.01 * a.dag() ** 2 * a**2 + 0.3 * (a + a.dag())
    return H, [0.05 * a], turns * 2 * np.pi / np.ptp(H.eigenenergies())


def sharp():
    H, c_ops, period = _cavity()
    return lambda: (
        rw.stationary(
            rw.ResetWalk.from_operators(H, c_ops, waiting_time=period, reset_state=3)
        ).occupation
    )


def expm():
    """The mean over a period is one more column of the exponential."""
    *model, period = _cavity()
    H, c_ops = _arrays(*model)
    size = len(H)

    def solve():
        matrix = np.pad(period * _liouvillian(H, c_ops), (0, 1))
        matrix[3 * (size + 1), -1] = 1
        return scipy.linalg.expm(matrix)[: -1 : size + 1, -1].real

    return solve


def _row(job, own, name, other, *arguments):
    own, other = in_turns(partial(own, *arguments), partial(other, *arguments))
    return against(job, own, name, other)


def small():
    for count in range(1, 8):
        job = f"`evolve`, {count} open spin{'s' * (count > 1)}"
        yield _row(job, evolve, "`mesolve`", mesolve, count)
    own, other = in_turns(sharp, expm, turns=3)
    job = "`stationary`, 30 states, a sharp reset after 10⁴ oscillations"
    yield against(job, own, "dense `expm`", other)


GROUPS = {"small": small}
