"""Scans of small models and of searches, against plain NumPy for each point."""

from functools import partial

import networkx as nx
import numpy as np
import qutip
import scipy.linalg
from harness import against, in_turns
from scipy import stats
from threadpoolctl import threadpool_limits

import qutip_resetwalk as rw

POINTS = np.geomspace(0.01, 10, 50)


def _model(count):
    """H, the collapse operators and an observable of a decaying Ising chain."""

    def on(site, operator):
        return qutip.expand_operator(operator, [2] * count, site)

    z = [on(site, qutip.sigmaz()) for site in range(count)]
    H = sum(on(site, qutip.sigmax()) / 2 for site in range(count))
    H += sum(z[site] * z[site + 1] for site in range(count - 1))
    return H, [0.5 * on(site, qutip.sigmam()) for site in range(count)], z[0]


def _first_spin(count):
    """The Kraus operators that put the first spin up."""
    return rw.partial_reset([2] * count, {0: qutip.basis(2, 0)})


def ours(count, axis, *, one_spin=False):
    H, c_ops, z = _model(count)
    resets = {"reset_state": 0}
    if one_spin:
        resets = {"reset_channel": _first_spin(count), "initial_state": 0}

    def work():
        walk = rw.ResetWalk.from_operators(H, c_ops, **resets)
        return rw.sweep(walk, e_ops=z, **{axis: POINTS}).expect[0][0]

    return work


def _liouvillian(H, jumps):
    one = np.eye(len(H))
    drift = -1j * H - sum(c.conj().T @ c for c in jumps) / 2
    total = np.kron(drift, one) + np.kron(one, drift.conj())
    return total + sum(np.kron(c, c.conj()) for c in jumps)


def bare(count, axis, *, one_spin=False):
    H, c_ops, z = _model(count)
    threadpool_limits(1)  # On such small matrices, threads only slow `expm` down.
    H, jumps, z = H.full(), [c.full() for c in c_ops], z.full().T.ravel()
    kraus, source = [k.full() for k in _first_spin(count)], np.eye(len(z))[0]

    def at_rate(rate):
        matrix = rate * np.eye(len(z)) - _liouvillian(H, jumps)
        return np.linalg.solve(matrix, rate * source)

    def at_rate_of_channel(rate):
        matrix = _liouvillian(H, jumps + [rate**0.5 * k for k in kraus])
        matrix[0] = np.eye(len(H)).ravel()
        return np.linalg.solve(matrix, source)

    def at_period(period):
        joined = np.zeros((len(z) + 1,) * 2, dtype=complex)
        joined[:-1, :-1], joined[:-1, -1] = period * _liouvillian(H, jumps), source
        return scipy.linalg.expm(joined)[:-1, -1]

    state = at_rate_of_channel if one_spin else at_rate
    state = at_period if axis == "waiting_time" else state
    return lambda: np.array([(z @ state(point)).real for point in POINTS])


def scans():
    jobs = {
        "rates": ("reset_rate", False, "solve"),
        "periods": ("waiting_time", False, "expm"),
        "rates of resets of one spin": ("reset_rate", True, "solve"),
    }
    for name, (axis, one_spin, step) in jobs.items():
        for count in 2, 3:
            own, other = in_turns(
                *(partial(job, count, axis, one_spin=one_spin) for job in (ours, bare))
            )
            job = f"`sweep` of {len(POINTS)} {name}, {count} open spins"
            yield against(job, own, f"`kron` and `{step}`", other)


SEARCH_AXES = {
    "rates": np.geomspace(1e-3, 1, 200),
    "periods": np.linspace(5, 100, 200),
    "gamma laws": np.geomspace(1, 20, 20),
}
SIZE, TARGET = 41, [5, 6]  # With two nodes, the ring has no dark state.


def our_search(axis, *, is_quantum):
    """A ring with a sink, and the reset state five nodes away."""
    points = SEARCH_AXES[axis]
    if axis == "gamma laws":
        points = [stats.gamma(2, scale=scale) for scale in points]
    asked = {"reset_rate" if axis == "rates" else "waiting_time": points}

    def work():
        epsilon = 0 if is_quantum else 1
        walk = rw.ResetWalk(nx.cycle_graph(SIZE), epsilon=epsilon, reset_state=0)
        return rw.sweep_first_passage(walk, TARGET, detector=rw.Sink(1), **asked).mean[
            0
        ]

    return work


def bare_search(axis, *, is_quantum):
    threadpool_limits(1)
    one = np.eye(SIZE)
    hops, sink = (
        nx.to_numpy_array(nx.cycle_graph(SIZE)) / 2 - one,
        np.diag(one[TARGET].sum(axis=0)),
    )
    drift = 1j * hops - sink / 2 if is_quantum else hops - sink
    start = np.diag(one[0]) if is_quantum else one[0]
    read = np.diagonal if is_quantum else np.asarray

    def resolvent(rate, x):
        if is_quantum:
            return scipy.linalg.solve_continuous_lyapunov(rate / 2 * one - drift, x)
        return np.linalg.solve(rate * one - drift, x)

    def stay(value):
        if axis == "rates":
            return resolvent(value, start)
        if axis == "gamma laws":
            first = resolvent(1 / value, start)
            return first + resolvent(1 / value, first) / value
        move = scipy.linalg.expm(value * drift)
        end = move @ start @ move.conj().T if is_quantum else move @ start
        return resolvent(0, start - end)

    def work():
        stays = np.array([read(stay(value)).real for value in SEARCH_AXES[axis]])
        return stays.sum(axis=1) / stays[:, TARGET].sum(axis=1)

    return work


def search_scans():
    for is_quantum in False, True:
        for axis, points in SEARCH_AXES.items():
            jobs = our_search, bare_search
            own, other = in_turns(
                *(partial(j, axis, is_quantum=is_quantum) for j in jobs)
            )
            kind = "quantum" if is_quantum else "classical"
            job = (
                f"`sweep_first_passage` of {len(points)} {axis}, {kind} ring of {SIZE}"
            )
            yield against(job, own, "dense solves for each point", other)


GROUPS = {"scans": scans, "search_scans": search_scans}
