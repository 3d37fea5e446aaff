"""Closed sectors, on models that are built from known ones and then turned."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from oracle import close

import qutip_resetwalk as rw
from qutip_resetwalk.model.walk import lindblad_process
from qutip_resetwalk.numerics.core.sectors import closed_sectors


def traps(seed):
    """A walk with closed blocks and two states that lead to all; their projectors."""
    rng = np.random.default_rng(seed)
    sizes = [*rng.integers(1, 4, rng.integers(1, 4)), 2]
    size = int(sum(sizes))

    def blocks():
        parts = (rng.normal(size=(n, n, 2)).view(complex)[..., 0] for n in sizes)
        return scipy.linalg.block_diag(*parts)

    half, within, leak = blocks(), blocks(), np.zeros((size, size))
    leak[:-2, -2:] = rng.normal(size=(size - 2, 2))
    turn = qutip.rand_unitary(size, seed=seed)
    H, *c_ops = (
        turn * qutip.Qobj(m) * turn.dag() for m in (half + half.conj().T, within, leak)
    )
    start = turn * qutip.basis(size, size - 1)
    bases = np.hsplit(turn.full(), np.cumsum(sizes))[:-2]
    walk = rw.ResetWalk.from_operators(H, c_ops, initial_state=start)
    return walk, [basis @ basis.conj().T for basis in bases]


@pytest.mark.parametrize("seed", range(12))
def test_the_sectors_of_a_turned_model(seed):
    walk, projectors = traps(seed)
    process = lindblad_process(walk, "this test")
    sectors = closed_sectors(process.generator, process.initial.kets())
    assert len(sectors) == len(projectors)
    for basis in sectors:
        assert min(abs(basis @ basis.conj().T - p).max() for p in projectors) < 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_several_sectors_are_no_reason_to_refuse(seed):
    walk, _ = traps(seed)
    late = (1e4 * qutip.liouvillian(walk.H, walk.c_ops)).expm()(walk.state0.proj())
    close(rw.stationary(walk).state.full(), late.full(), 1e-8)


def test_copies_of_a_sector_cannot_be_told_apart():
    one = qutip.qeye(2)
    walk = rw.ResetWalk.from_operators(qutip.sigmax() & one, [qutip.sigmaz() & one])
    assert closed_sectors(lindblad_process(walk, "").generator, np.eye(4)) is None
