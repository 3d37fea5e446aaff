"""Channels and generators that are only as exact as QuTiP makes them."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from oracle import close
from qutip import piqs

import qutip_resetwalk as rw

X, Y, Z, ONE = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.qeye(2)
PAIR = (X & X) + 0.5 * (Z & ONE) + 0.3 * (ONE & Y)
DECAY = [0.2**0.5 * (ONE & qutip.sigmam())]
of = rw.ResetWalk.from_operators


def kraus(superoperator):
    with np.errstate(invalid="ignore"):  # The root of a negative eigenvalue.
        return qutip.to_kraus(superoperator)


@pytest.mark.parametrize("t", [0.1, 1, 10])
@pytest.mark.parametrize(
    ("c_ops", "form"),
    [([], qutip.Qobj), *((DECAY, f) for f in (qutip.Qobj, qutip.to_choi, kraus))],
)
def test_a_propagator_becomes_an_exact_channel_nearby(t, c_ops, form):
    given = form(qutip.propagator(PAIR, t, c_ops))
    exact = scipy.linalg.expm(t * qutip.liouvillian(PAIR, c_ops).full())
    step = rw.DiscreteWalk(given).channel
    close(step, exact, 1e-5)
    close(np.eye(4).ravel() @ step.full(), np.eye(4).ravel(), 1e-14)
    assert np.linalg.eigvalsh(qutip.to_choi(step).full()).min() > -1e-14

    walk = of(PAIR, DECAY, reset_channel=given, reset_rate=0.5, initial_state=0)
    L = qutip.liouvillian(PAIR, DECAY).full() + 0.5 * (exact - np.eye(16))
    fixed = scipy.linalg.null_space(L, 1e-10).reshape(4, 4).T
    close(rw.stationary(walk).state, fixed / fixed.trace(), 1e-4)


@pytest.mark.parametrize("form", [qutip.Qobj, kraus])
@pytest.mark.parametrize("trap", [[0, 1], [1, 4]])
def test_a_trap_without_a_symmetry_stays_a_trap(trap, form):
    rng = np.random.default_rng(0)
    C, A = 0.3 * (rng.normal(size=(2, 5, 5)) + 1j * rng.normal(size=(2, 5, 5)))
    out = np.ix_(np.setdiff1d(range(5), trap), trap)
    C[out], H = 0, A + A.conj().T
    H[out] = 0.5j * (C.conj().T @ C)[out]  # So that H_eff has no way out either.
    H.T[out] = H[out].conj()
    L = qutip.liouvillian(qutip.Qobj(H), [qutip.Qobj(C)]).tidyup(1e-14)
    given = form(qutip.propagator(L, 0.05))
    if form is kraus:  # Its eigenvectors have rounding where they should have zeros.
        given = [each.tidyup(1e-7) for each in given if np.isfinite(each.full()).all()]
    walk = rw.DiscreteWalk(given, initial_state=1)
    assert rw.first_passage(walk, 2).probability == 0
    close(walk.channel, (0.05 * L).expm(), 1e-6)
    close(np.eye(5).ravel() @ walk.channel.full(), np.eye(5).ravel(), 1e-14)


def test_a_step_that_is_further_off_says_how_far():
    with pytest.warns(UserWarning, match=r"step misses a channel by 4\.0e-04") as said:
        walk = rw.DiscreteWalk(0.9998 * Y)
    assert said[0].filename == __file__
    close(walk.channel, qutip.to_super(Y), 1e-15)


@pytest.mark.parametrize(
    "step",
    [
        0.999 * X,
        [0.999 * X],
        0.998 * qutip.to_super(X),
        0.999 * qutip.gates.hadamard_transform(6),
        1.002 * qutip.to_super(X) - 0.002 * qutip.to_super(Z),
        [0.6 * X, qutip.Qobj(np.full((2, 2), np.nan))],
    ],
)
def test_what_is_plainly_no_channel_is_refused_with_the_remedy(step):
    with pytest.raises(ValueError, match=r"step must .*qutip\.propagator.*rtol"):
        rw.DiscreteWalk(step)


def test_the_pauli_representation():
    channel = qutip.liouvillian(PAIR, DECAY).expm()
    if not hasattr(qutip, "superpauli_to_super"):
        pytest.skip("this QuTiP has no Pauli representation")
    close(rw.DiscreteWalk(qutip.to_superpauli(channel)).channel, channel, 1e-13)
    L = qutip.liouvillian(PAIR, DECAY)
    close(of(qutip.to_superpauli(L)).liouvillian(), L, 1e-13)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_liouvillian_of_piqs_against_all_spins(unit):
    rates = {"emission": 0.3 * unit, "dephasing": 0.1 * unit, "pumping": 0.07 * unit}
    L = piqs.Dicke(4, hamiltonian=unit * piqs.jspin(4, "x"), **rates).liouvillian()
    walk = of(L, reset_rate=0.2 * unit, reset_state=piqs.excited(4))
    # The spins are independent, but for the resets.
    jumps = [0.3**0.5 * qutip.sigmam(), 0.1**0.5 * Z / 2, 0.07**0.5 * qutip.sigmap()]
    resets = [0.2**0.5 * qutip.projection(2, 0, n) for n in range(2)]
    spin = qutip.expect(Z / 2, qutip.steadystate(X / 2, jumps + resets))
    close(rw.stationary(walk, e_ops=piqs.jspin(4, "z")).expect, 4 * spin, 1e-6)
    close(np.eye(9).ravel() @ walk.liouvillian().full() / unit, 0, 1e-14)


def test_a_liouvillian_in_single_precision_keeps_its_jumps():
    L = qutip.liouvillian(PAIR, [DECAY[0] + 0.3j * (X & ONE), 0.7 * (Y & Z)])
    walk = of(qutip.Qobj(L.full().astype(np.complex64), dims=L.dims))
    close(qutip.liouvillian(walk.H, walk.c_ops), L, 1e-6)


def test_a_loss_is_compared_with_the_rates_beside_it():
    up = qutip.basis(2, 0).proj()
    loss = qutip.spre(up) + qutip.spost(up)
    L = qutip.liouvillian(1e5 * X, [qutip.sigmam()])
    with pytest.warns(UserWarning, match=r"H fails to keep the trace at .* 2\.0e-04"):
        of(L - 1e-4 * loss)
    with pytest.raises(ValueError, match=r"H must keep the trace.*jump operators"):
        of(L - 1e-2 * loss)


@pytest.mark.filterwarnings("ignore:.*(cython|compil)")
@pytest.mark.parametrize(
    "coefficient", ["cos(w*t)", np.ones(5), lambda t, w: w * t], ids=["w", "array", "f"]
)
def test_coefficients_that_need_a_qobjevo_say_so(coefficient):
    advice = r"QobjEvo\(.*args=.*QobjEvo\(.*tlist="
    with pytest.raises((TypeError, ValueError), match=f"^H must.*{advice}"):
        of([Z, [X, coefficient]])
    with pytest.raises((TypeError, ValueError), match=rf"^c_ops\[0\] must.*{advice}"):
        of(Z, [[X, coefficient]])
