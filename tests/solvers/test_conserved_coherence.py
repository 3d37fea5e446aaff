"""A conserved quantity that no population shows still keeps its initial value."""

import numpy as np
import pytest
import qutip
from oracle import close

import qutip_resetwalk as rw

X, Y, Z, ONE = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.qeye(2)
FIRST = rw.partial_reset([2, 2], {0: qutip.basis(2, 0)})


@pytest.mark.parametrize("kept", [X, Y], ids="xy")
@pytest.mark.parametrize("angle", [0, 0.4, 2])
@pytest.mark.parametrize("rate", [0.3, 1.7])
def test_the_spin_that_a_partial_reset_leaves_alone(kept, angle, rate):
    hamiltonian = (X & kept) + 0.5 * (Z & ONE) + 0.3 * (ONE & kept)
    start = qutip.basis(2, 0) & qutip.spin_coherent(0.5, angle, np.pi / 3)
    given = {"reset_channel": FIRST, "initial_state": start}
    for walk in (
        rw.ResetWalk.from_operators(hamiltonian, reset_rate=rate, **given),
        rw.DiscreteWalk(
            (-1j * hamiltonian).expm(), reset_probability=rate / 2, **given
        ),
    ):
        found = rw.stationary(walk, e_ops=ONE & kept)
        close(found.expect[0], qutip.expect(ONE & kept, start), 1e-10)
