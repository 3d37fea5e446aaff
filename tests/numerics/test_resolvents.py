"""Each method of the resolvent, and its adjoint, against a plain dense matrix."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.sparse as sp
from oracle import close

import qutip_resetwalk as rw
from qutip_resetwalk.model.walk import process_of
from qutip_resetwalk.numerics.core.channel import Miss
from qutip_resetwalk.numerics.core.state import State
from qutip_resetwalk.numerics.linalg.arrays import pack, unpack
from qutip_resetwalk.numerics.resolvent import select
from qutip_resetwalk.numerics.resolvent.protocol import Problem, as_matrix

SIZE = 6
GRAPH = nx.DiGraph([*nx.cycle_graph(SIZE, nx.DiGraph).edges, (0, 3), (4, 1), (2, 1)])
RATES = np.linspace(0.2, 0.7, SIZE)
KET = qutip.rand_ket(SIZE, seed=1)
CHIRAL = qutip.rand_herm(SIZE, 0.6, seed=2)
JUMP = qutip.rand_unitary(SIZE, seed=3) * qutip.destroy(SIZE) / 2
NODEWISE = ["polynomial", "passes", "eigenbasis", "schur", "direct"]

WALKS = {
    "classical": (["resolvent", "direct"], {"epsilon": 1}),
    "real": (NODEWISE, {"epsilon": 0.4}),
    "chiral": (NODEWISE, {"epsilon": 0.4, "hamiltonian": CHIRAL}),
    "no hops": (NODEWISE, {"hamiltonian": CHIRAL / 8}),
    "operators": (NODEWISE[2:], {"epsilon": 0.2, "hamiltonian": CHIRAL, "c_ops": JUMP}),
}
CASES = [(name, method) for name, (methods, _) in WALKS.items() for method in methods]


def hermitian(seed):
    return qutip.rand_herm(SIZE, 1, seed=seed).full()


def dense_resolvent(walk, shift, loss):
    liouvillian = qutip.liouvillian(walk.H, walk.c_ops).full()
    fading = np.add.outer(loss, loss).ravel() / 2
    return np.linalg.inv(np.diag(shift + fading) - liouvillian)


def applied(matrix, x):
    return (matrix @ x.ravel("F")).reshape(x.shape, order="F")


def check(resolvent, plain):
    x, y = hermitian(4), hermitian(5)
    forward, backward = resolvent.solve(x), resolvent.adjoint().solve(y)
    close(as_matrix(forward), applied(plain, x), 1e-10)
    close(as_matrix(backward), applied(plain.conj().T, y), 1e-10)
    assert np.vdot(y, as_matrix(forward)) == pytest.approx(
        np.vdot(as_matrix(backward), x)
    )
    assert resolvent.adjoint().adjoint() is resolvent

    weights = y.diagonal().real.copy()
    for solver, matrix in (resolvent, plain), (resolvent.adjoint(), plain.conj().T):
        found, exact = solver.solve(weights), applied(matrix, np.diag(weights))
        close(found.populations, exact.diagonal().real, 1e-10)
        assert found.error < 1e-9
    once = resolvent.solve(State.from_factor(KET.full()))
    twice = applied(plain @ plain, KET.proj().full())
    close(resolvent.solve(once).populations, twice.diagonal().real, 1e-9)


@pytest.mark.parametrize(("name", "method"), CASES)
@pytest.mark.parametrize(("shift", "lossy"), [(0.3, False), (0.3, True), (0, True)])
def test_a_method_and_its_adjoint(name, method, shift, lossy):
    walk = rw.ResetWalk(GRAPH, reset_rate=RATES, reset_state=KET, **WALKS[name][1])
    loss = lossy * np.eye(SIZE)[2]
    generator = process_of(walk).generator.plus(loss=loss)
    resolvent = select.make(method, Problem(generator, shift, powers=2))
    check(resolvent, dense_resolvent(walk, shift, loss))


def test_commuting_operators_and_their_adjoint():
    walk = rw.ResetWalk.from_operators(CHIRAL, [CHIRAL**2 / 3 + 0.4j * CHIRAL])
    resolvent = select.make("commuting", Problem(process_of(walk).generator, 0.3))
    check(resolvent, dense_resolvent(walk, 0.3, np.zeros(SIZE)))


@pytest.mark.parametrize("method", NODEWISE[2:])
def test_a_sink_on_a_ket_and_its_adjoint(method):
    walk = rw.ResetWalk(GRAPH, epsilon=0.3, hamiltonian=CHIRAL)
    sink = sp.csr_array(KET.dag().full())
    generator = replace(process_of(walk).generator, sink=sink)
    taken = (qutip.spre(KET.proj()) + qutip.spost(KET.proj())) / 2
    plain = np.linalg.inv((taken - qutip.liouvillian(walk.H, walk.c_ops)).full())
    check(select.make(method, Problem(generator, 0.0)), plain)


def test_sparse_factors_and_their_adjoint():
    size = 40
    walk = rw.ResetWalk(nx.path_graph(size), c_ops=qutip.num(size), epsilon=0.1)
    resolvent = select.make("direct", Problem(process_of(walk).generator, 0.3))
    y = qutip.rand_herm(size, seed=1)
    found = qutip.Qobj(as_matrix(resolvent.adjoint().solve(y.full())))
    close(0.3 * found - walk.liouvillian().dag()(found), y, 1e-10)


def test_the_channels_and_their_adjoints():
    walk = rw.ResetWalk(
        GRAPH, reset_rate=RATES, reset_state=KET, **WALKS["operators"][1]
    )
    off = np.eye(SIZE) - KET.proj().full()
    jumps = [c.full() for c in walk.c_ops]
    channels = [
        (process_of(walk).generator.jumps, jumps),
        (Miss(off.__matmul__), [off]),
    ]
    x = hermitian(6)
    for channel, kraus in channels:
        forward, backward = channel.apply(pack(x)), channel.adjoint().apply(pack(x))
        close(unpack(forward), sum(k @ x @ k.conj().T for k in kraus), 1e-13)
        close(unpack(backward), sum(k.conj().T @ x @ k for k in kraus), 1e-13)
