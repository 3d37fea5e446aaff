"""Ising spins in a transverse field, reset to all up at the rate 0.3.

Each job starts from QuTiP's H and collapse operators.
"""

import numpy as np
import qutip
import scipy.sparse as sp
from scipy.sparse.linalg import bicgstab

import qutip_resetwalk as rw

RATE, DECAY = 0.3, 0.5
TIMES = np.linspace(0, 10, 51)


def on(site, operator, count):
    return qutip.expand_operator(operator.to("csr"), [2] * count, site)


def model(count, decay=DECAY):
    """H, the collapse operators, and σz of the middle spin."""
    z = [on(site, qutip.sigmaz(), count) for site in range(count)]
    H = 0.5 * sum(on(site, qutip.sigmax(), count) for site in range(count))
    H += sum(z[site] * z[site + 1] for site in range(count - 1))
    lower = [on(site, qutip.sigmam(), count) for site in range(count if decay else 0)]
    return H, [np.sqrt(decay) * each for each in lower], z[count // 2]


def walk_of(H, c_ops):
    return rw.ResetWalk.from_operators(H, c_ops, reset_rate=RATE, reset_state=0)


def ours(count):
    H, c_ops, _ = model(count)
    return lambda: rw.stationary(walk_of(H, c_ops)).occupation


def steadystate(count):
    walk = walk_of(*model(count)[:2])
    H, c_ops = walk.H, walk.c_ops
    return lambda: qutip.steadystate(H, c_ops).diag().real


def krylov(count, assembled=False):
    """``(r − L) ρ = r σ``, with the Liouvillian L of the model without resets."""
    H, c_ops, _ = model(count)
    size = 2**count

    def assemble():
        liouvillian = qutip.liouvillian(H, c_ops).to("csr").data_as()
        return RATE * sp.identity(size**2, format="csr") - liouvillian

    ready = assemble() if assembled else None

    def solve():
        source = RATE * np.eye(1, size**2, dtype=complex)[0]
        # From 0, the first residual is so sparse that the method breaks down.
        guess = np.eye(size, dtype=complex).ravel() / size
        matrix = assemble() if ready is None else ready
        state, failed = bicgstab(matrix, source, guess, rtol=1e-10)
        assert not failed
        return state[:: size + 1].real

    return solve


def closed_stationary(count):
    H, _, middle = model(count, 0)
    return lambda: rw.stationary(walk_of(H, []), e_ops=middle).expect[0]


def closed_evolve(count):
    H, _, middle = model(count, 0)
    return lambda: rw.evolve(walk_of(H, []), TIMES, e_ops=middle).expect[0][-1]
