"""Spaces whose size is not the product of their dims, against plain QuTiP."""

import pickle

import numpy as np
import pytest
import qutip
from oracle import close

import qutip_resetwalk as rw


def restricted():
    a, b = qutip.enr_destroy([3, 3], 2)
    kets = [qutip.enr_fock([3, 3], 2, state) for state in ([2, 0], [0, 2])]
    return 1j * a.dag() * b - 1j * b.dag() * a, 0.4 * b, *kets


def summed():
    def blocks(first, second, coupling=None):
        lower = None if coupling is None else coupling.dag()
        return qutip.direct_sum([[first, coupling], [lower, second]])

    link = qutip.Qobj([[0.5j, 0, 0], [0, 0, 0.3]])
    hamiltonian = blocks(qutip.sigmax(), qutip.jmat(1, "y"), link)
    kets = [
        qutip.direct_sum([qutip.basis(2, n), n * qutip.basis(3, 2)]).unit()
        for n in (0, 1)
    ]
    return hamiltonian, blocks(qutip.sigmam(), 0.4 * qutip.destroy(3)), *kets


@pytest.fixture(params=[restricted, summed])
def model(request):
    if request.param is summed and not hasattr(qutip, "direct_sum"):
        pytest.skip("this QuTiP has no direct sums")
    return request.param()


def test_what_comes_out_goes_with_the_operators_that_went_in(model):
    hamiltonian, jump, start, target = model
    walk = rw.ResetWalk.from_operators(
        hamiltonian, [jump], reset_rate=0.5, reset_state=start
    )
    walk = pickle.loads(pickle.dumps(walk))
    size = start.shape[0]
    resets = [np.sqrt(0.5) * start.full() @ row[None] for row in np.eye(size)]
    plain = [qutip.Qobj(each) for each in (hamiltonian.full(), jump.full(), *resets)]
    settled = qutip.steadystate(plain[0], plain[1:]).full()
    tight = {"atol": 1e-12, "rtol": 1e-11}
    ket = qutip.Qobj(start.full())
    later = qutip.mesolve(plain[0], ket, [0, 1], plain[1:], options=tight).states[1]

    assert (walk.H, walk.state0, walk.c_ops[0]) == (hamiltonian, start, jump)
    assert walk.liouvillian() == qutip.liouvillian(hamiltonian, walk.c_ops)
    assert (hamiltonian * walk.ket(1)).shape == (size, 1)
    mode, store = rw.spectrum(walk).right[0], {"store_states": True}
    for state, expected in [
        (rw.stationary(walk).state, settled),
        (rw.steadystate(walk), settled),
        (mode / mode.tr(), settled),
        (rw.evolve(walk, [0, 1], options=store).states[1], later.full()),
        (rw.mesolve(walk, [0, 1]).states[1], later.full()),
    ]:
        close((hamiltonian * state).full(), hamiltonian.full() @ expected, 1e-8)
    mean = np.trace(jump.full() @ settled)
    close(rw.stationary(walk, e_ops=jump).expect, [mean], 1e-10)
    for solver in rw.evolve, rw.mesolve:
        found = solver(walk, [0, 1], e_ops=[hamiltonian, plain[0]]).expect
        close(np.array(found)[:, 1], [qutip.expect(plain[0], later)] * 2, 1e-8)
    drawn = rw.mcsolve(walk, [0, 1], ntraj=100, seeds=1)
    close(rw.occupation(drawn)[1], later.diag(), 0.15)
    assert rw.crosscheck(walk).ok

    twin = rw.ResetWalk.from_operators(
        plain[0], [plain[1]], reset_rate=0.5, reset_state=ket
    )
    means = [
        rw.first_passage(each, goal, detector=rw.Sink(1)).mean
        for each, goal in [(walk, target), (twin, qutip.Qobj(target.full()))]
    ]
    assert means[0] == pytest.approx(means[1], rel=1e-10)


def test_a_drive_and_added_jumps_keep_the_space(model):
    hamiltonian, jump, start, _ = model
    driven = [hamiltonian, lambda t: np.cos(t)]
    walk = rw.ResetWalk.from_operators(driven, reset_state=start)
    tight = {"atol": 1e-12, "rtol": 1e-11}
    theirs = qutip.mesolve(qutip.QobjEvo(driven), start, [0, 1], [jump], options=tight)
    for added in jump, qutip.lindblad_dissipator(jump), qutip.Qobj(jump.full()):
        ours = rw.mesolve(walk, [0, 1], c_ops=[added])
        assert (ours.states[1] - theirs.states[1]).norm() < 1e-8
    ours = rw.evolve(walk.replace(c_ops=[jump]), [0, 1], options={"store_states": True})
    assert (ours.states[1] - theirs.states[1]).norm() < 1e-8


def test_the_same_dims_with_another_limit_are_refused():
    hamiltonian, *_ = restricted()
    other = qutip.Qobj(np.eye(6), dims=[[2, 3], [2, 3]])
    with pytest.raises(ValueError, match=r"c_ops\[0\].*\[3, 3\] with 6 states"):
        rw.ResetWalk.from_operators(hamiltonian, [other])
    walk = rw.ResetWalk.from_operators(hamiltonian)
    for solver in rw.evolve, rw.mesolve:
        for e_op in other, qutip.qeye([3, 3]):
            with pytest.raises(ValueError, match=r"e_ops\[0\] must have"):
                solver(walk, [0, 1], e_ops=e_op)
