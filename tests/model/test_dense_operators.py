"""Large dense operators, and what a ``replace`` keeps of the analysis of a walk."""

import numpy as np
import pytest
import qutip
from scipy import stats

import qutip_resetwalk as rw

SIZE = 96


@pytest.fixture(scope="module")
def unitary():
    return stats.unitary_group.rvs(SIZE, random_state=0)


def test_a_dense_unitary_is_followed_as_given(unitary):
    walk = rw.DiscreteWalk(qutip.Qobj(unitary), waiting_time=2, reset_state=3)
    expected = (np.eye(SIZE)[3] + abs(unitary[:, 3]) ** 2) / 2
    assert rw.stationary(walk).occupation == pytest.approx(expected, abs=1e-14)


def test_a_fault_in_one_entry_is_refused(unitary):
    faulty = unitary.copy()
    faulty[5, 70] += 0.01
    with pytest.raises(ValueError, match="step must be unitary"):
        rw.DiscreteWalk(faulty)


@pytest.mark.parametrize("is_spread", [False, True])
def test_a_slight_gain_in_one_ket_is_mended(unitary, is_spread):
    ket = unitary[0] if is_spread else np.eye(SIZE)[7]
    faulty = unitary + 1e-11 * np.outer(unitary @ ket, ket.conj())
    walk = rw.DiscreteWalk([faulty * 0.6, faulty * 0.8], reset_state=0)
    kraus = [each.toarray() for each in walk._assembly.process.step.operators]
    excess = sum(K.conj().T @ K for K in kraus) - np.eye(SIZE)
    assert np.linalg.norm(excess @ ket) < 1e-14


def test_one_walk_answers_for_each_target_and_start():
    """The second spin only dephases, so half of the states are out of reach."""
    H = qutip.sigmax() & qutip.qeye(2)
    c_ops = [qutip.qeye(2) & qutip.sigmaz()]
    walk = rw.ResetWalk.from_operators(H, c_ops, reset_rate=0.5, reset_state=0)
    for start, target in (0, 2), (0, 3), (1, 3), (1, 2):
        moved = walk.replace(reset_state=start)
        found = rw.first_passage(moved, target, detector=rw.Sink(1))
        assert found.probability == (target == start + 2)


def test_replace_gives_the_couplings_of_the_new_hamiltonian():
    line, ring = np.eye(3, k=1) + np.eye(3, k=-1), np.ones((3, 3))
    walk = rw.ResetWalk.from_operators(line, reset_rate=1, reset_state=0)
    assert rw.stationary(walk).by_degree()[0].tolist() == [1, 2]
    assert rw.stationary(walk.replace(H=ring)).by_degree()[0].tolist() == [2]
