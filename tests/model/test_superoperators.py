"""Models given as Liouvillians and dissipators, of Lindblad form or not."""

import pickle

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.stats
from channel_oracle import random_model
from numpy.testing import assert_allclose

import qutip_resetwalk as rw

X, Z, ONE, DOWN = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2), qutip.sigmam()
UP = qutip.basis(2, 0)
D, of = qutip.lindblad_dissipator, rw.ResetWalk.from_operators


def close(found, expected, tolerance=1e-10):
    found, expected = (getattr(m, "full", lambda m=m: m)() for m in (found, expected))
    assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize("form", ["liouvillian", "dissipators", "both", "choi"])
def test_a_lindblad_superoperator_is_taken_apart(form, unit):
    H, (a, b), _, ket = random_model(4, 0, jumps=2)
    L = qutip.liouvillian(H, [a, b])
    with qutip.CoreOptions(auto_tidyup=False):
        given = {
            "liouvillian": (unit * L, []),
            "dissipators": (unit * H, [unit * D(a), unit**0.5 * b]),
            "both": (unit * qutip.liouvillian(H, [a]), [unit * D(b)]),
            "choi": (qutip.to_choi(unit * L), []),
        }[form]
        walk = pickle.loads(pickle.dumps(of(*given, initial_state=ket)))
        assert len(walk.c_ops) == 2
        rebuilt = qutip.liouvillian(walk.H / unit, [c / unit**0.5 for c in walk.c_ops])
    close(rebuilt, L, 1e-13)
    close(rw.stationary(walk).state, qutip.steadystate(L))


def test_sparse_operators_come_back_as_they_were_with_their_dims():
    H = qutip.tensor(X, X) + qutip.tensor(Z, ONE)
    c_ops = [1e-5 * qutip.tensor(ONE, DOWN), 0.3 * qutip.tensor(Z, ONE)]
    walk = of(qutip.liouvillian(H, c_ops), reset_rate=0.3)
    assert walk.H.dims == H.dims
    close(walk.H, H, 1e-14)
    found = sorted(
        walk.replace(reset_rate=0).c_ops, key=lambda c: np.abs(c.full()).max()
    )
    for each, given in zip(found, c_ops, strict=True):
        unit = np.abs(given.full()).max()
        close(D(each / unit), D(given / unit), 1e-13)
    plain = walk.replace(H=H, c_ops=c_ops)
    means = [rw.first_passage(w, 3, detector=rw.Sink(1)).mean for w in (walk, plain)]
    assert means[0] == pytest.approx(means[1], rel=1e-10)


def test_a_commutator_has_no_jumps_and_keeps_its_memory():
    H, _, _, ket = random_model(5, 1)
    walk = of(qutip.liouvillian(H), initial_state=ket)
    assert not walk.c_ops
    projectors = [v.proj() for v in H.eigenstates()[1]]
    close(rw.stationary(walk).state, sum(p * ket.proj() * p for p in projectors))


def test_dissipators_beside_a_drive_and_a_negative_rate_that_is_outweighed():
    H, times = [Z, [X, lambda t: np.sin(t)]], [0, 1, 2]
    jump = DOWN + 0.4j * UP.proj()
    walk = of(H, [0.5 * D(jump), -0.2 * D(jump)], initial_state=UP)
    plain = of(H, [0.3**0.5 * jump], initial_state=UP)
    assert len(walk.c_ops) == 1
    close(rw.evolve(walk, times).occupation, rw.evolve(plain, times).occupation)


def redfield(spins=2):
    def on(site, operator):
        return qutip.expand_operator(operator, [2] * spins, site)

    H = sum((0.5 + 0.1 * k) * on(k, Z) + 0.2 * on(k, X) for k in range(spins))
    H += sum(0.3 * on(k, X) * on(k + 1, X) for k in range(spins - 1))
    bath = [(on(0, X + Z), lambda w: 0.2 / (1 + np.exp(-w)))]
    return qutip.bloch_redfield_tensor(H, bath, sec_cutoff=-1, fock_basis=True)


def dense(L, ket):
    size = ket.shape[0]
    start, one = ket.proj().full().ravel("F"), np.eye(size**2)
    return L.full(), start, one, lambda x: x.reshape(size, size).T


@pytest.mark.parametrize("spins", [2, 4])
def test_a_redfield_tensor_against_its_matrix(spins):
    ket = qutip.tensor([(UP + 0.5j * qutip.basis(2, 1)).unit()] * spins)
    walk = of(tensor := redfield(spins), reset_rate=0.3, reset_state=ket)
    L, start, one, matrix = dense(tensor, ket)
    fixed = 0.3 * np.linalg.solve(0.3 * one - L, start)
    found = rw.stationary(walk)
    assert found.stats["method"] == "direct"
    close(found.state, matrix(fixed))
    close(rw.steadystate(walk), matrix(fixed))
    later = fixed + scipy.linalg.expm(2 * (L - 0.3 * one)) @ (start - fixed)
    stored = {"options": {"store_states": True}}
    close(rw.evolve(walk, [0, 2], **stored).states[1], matrix(later))
    close(rw.mesolve(walk, [0, 2]).states[1], matrix(later), 1e-8)
    gap = 0.3 - np.sort(np.linalg.eigvals(L).real)[-2]
    assert rw.spectrum(walk).gap == pytest.approx(gap, abs=1e-10)
    assert rw.spectrum(walk, 3).gap == pytest.approx(gap, abs=1e-9)


def test_a_redfield_tensor_under_every_kind_of_reset():
    ket = qutip.tensor(UP, UP)
    walk = of(tensor := redfield(), initial_state=ket, reset_state=ket)
    L, start, one, matrix = dense(tensor, ket)
    close(rw.stationary(walk).state, qutip.steadystate(tensor))

    rates = np.linspace(0.1, 2, 20)
    exact = [matrix(r * np.linalg.solve(r * one - L, start)).diagonal() for r in rates]
    close(np.squeeze(rw.sweep(walk, reset_rate=rates).occupation), exact)
    waits = walk.replace(waiting_time=scipy.stats.expon(scale=10))
    close(rw.stationary(waits).occupation, exact[0])

    kraus = rw.partial_reset([2, 2], {0: UP})
    partly = walk.replace(reset_state=None, reset_channel=kraus, reset_rate=0.4)
    fixed = qutip.steadystate(tensor, [0.4**0.5 * k for k in kraus])
    close(rw.stationary(partly).state, fixed)
    cycle = qutip.kraus_to_super(kraus).full() @ scipy.linalg.expm(2 * L)
    later = matrix(scipy.linalg.expm(L) @ cycle @ cycle @ start)
    periodic = partly.replace(reset_rate=0, waiting_time=2)
    close(rw.evolve(periodic, [0, 5]).occupation[1], later.diagonal())

    driven = of([0 * qutip.qeye([2, 2]), [qutip.tensor(X, ONE), lambda t: t]], [tensor])
    exact = qutip.mesolve(
        qutip.liouvillian(driven.H) + tensor - qutip.liouvillian(driven.H(0)),
        driven.state0,
        [0, 1],
        options={"atol": 1e-13, "rtol": 1e-12},
    )
    close(rw.evolve(driven, [0, 1]).occupation[1], exact.states[1].diag(), 1e-9)


def test_a_redfield_tensor_that_conserves_something():
    bath = [(qutip.tensor(X + Z, ONE), lambda w: 0.2 / (1 + np.exp(-w)))]
    H = qutip.tensor(Z, ONE) + 0.3 * qutip.tensor(X, Z)
    tensor = qutip.bloch_redfield_tensor(H, bath, sec_cutoff=-1, fock_basis=True)
    ket = qutip.tensor(UP, (UP + 0.5 * qutip.basis(2, 1)).unit())
    L, start, _, matrix = dense(tensor, ket)
    found = rw.stationary(of(tensor, initial_state=ket))
    close(found.occupation, matrix(scipy.linalg.expm(500 * L) @ start).diagonal())


@pytest.mark.parametrize(
    "call",
    [
        lambda walk: walk.c_ops,
        lambda walk: rw.mcsolve(walk, [0, 1]),
        lambda walk: rw.sample(walk, [0, 1], ntraj=2),
        lambda walk: rw.sample_stationary(walk, ntraj=2),
        lambda walk: rw.estimate_stationary(walk),
        lambda walk: rw.first_passage(walk, 3, detector=rw.Sink(1)),
        lambda walk: rw.optimal_reset(walk, 3, detector=rw.Sink(1)),
        lambda walk: rw.crosscheck(walk),
        lambda walk: rw.design_reset(walk, [1, 1, 1, 1]),
        lambda walk: rw.edge_currents(rw.stationary(walk)),
        lambda walk: rw.stationary(walk, method="spectral"),
        lambda walk: rw.stationary(walk, method="eigenbasis"),
        lambda walk: rw.evolve(walk, [0, 1], method="polynomial"),
    ],
)
def test_what_needs_jump_operators_says_so(call):
    with pytest.raises(ValueError, match="of Lindblad form"):
        call(of(redfield(), reset_rate=0.3))


def test_a_growing_mode_has_no_stationary_state():
    with pytest.raises(ValueError, match=r"grows at the rate 0\.2"):
        rw.stationary(of(Z, [-0.1 * D(Z)]))


@pytest.mark.parametrize(
    ("H", "c_ops", "message"),
    [
        (Z, [DOWN, qutip.to_super(DOWN)], r"c_ops\[1\] must keep the trace"),
        (1j * qutip.liouvillian(Z), [], "H must keep a density matrix Hermitian"),
        (Z, [D(qutip.destroy(3))], r"c_ops\[0\] must be a superoperator on 2 states"),
        (qutip.liouvillian(Z), [D(Z), qutip.num(3)], r"c_ops\[1\] must have the shape"),
        (qutip.tensor(Z, Z), [D(qutip.num(4))], r"c_ops\[0\].*dims \[2, 2\]"),
        (Z, [[D(DOWN), lambda t: t]], r"c_ops\[0\] must not depend on time"),
    ],
)
def test_bad_superoperators(H, c_ops, message):
    with pytest.raises(ValueError, match=message):
        of(H, c_ops)
