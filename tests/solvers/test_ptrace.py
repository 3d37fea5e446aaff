"""Reduced stationary states, against QuTiP on a state from the levels of H."""

import functools
import tracemalloc

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import qutip_resetwalk as rw

SIZES = [2, 3, 2, 4, 3]


def averaged(H, ket, kernel):
    """The mean over the time since a reset, with that mean of exp(−i ω t)."""
    levels, vectors = np.linalg.eigh(H.full())
    amplitudes = vectors.conj().T @ ket.full()
    inside = amplitudes @ amplitudes.conj().T * kernel(levels[:, None] - levels)
    return qutip.Qobj(vectors @ inside @ vectors.conj().T, dims=H.dims)


@pytest.mark.parametrize("sel", [1, [3, 0], np.array([4, 2]), [0, 1, 3, 4]])
@pytest.mark.parametrize(
    ("resets", "kernel"),
    [
        ({"reset_rate": 30}, lambda gap: 30 / (30 + 1j * gap)),
        ({"reset_rate": 0.01}, lambda gap: 0.01 / (0.01 + 1j * gap)),
        ({"waiting_time": 2}, lambda gap: np.exp(-1j * gap) * np.sinc(gap / np.pi)),
        ({}, lambda gap: gap == 0),
    ],
)
def test_factors_of_unequal_sizes(sel, resets, kernel):
    H, ket = qutip.rand_herm(SIZES, density=0.1, seed=1), qutip.rand_ket(SIZES, seed=2)
    result = rw.stationary(rw.ResetWalk.from_operators(H, reset_state=ket, **resets))
    exact = averaged(H, ket, kernel).ptrace(np.atleast_1d(sel).tolist())
    found = result.ptrace(sel)
    assert found.dims == exact.dims
    assert_allclose(found.full(), exact.full(), atol=1e-10)


def test_two_of_13_spins_need_no_matrix():
    def on(sites, operator):
        return qutip.expand_operator(operator.to("csr"), [2] * 13, sites)

    pair, ket = qutip.rand_herm([2, 2], density=1, seed=3), qutip.basis([2, 2])
    others = [site for site in range(13) if site not in (2, 9)]
    H = on([2, 9], pair) + sum(0.1 * on(site, qutip.sigmax()) for site in others)
    result = rw.stationary(rw.ResetWalk.from_operators(H, reset_rate=4, reset_state=0))
    tracemalloc.start()
    try:
        found, peak = result.ptrace([2, 9]), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 8192**2 / 8
    exact = averaged(pair, ket, lambda gap: 4 / (4 + 1j * gap))
    assert_allclose(found.full(), exact.full(), atol=1e-10)
    assert qutip.concurrence(found) == pytest.approx(qutip.concurrence(exact), abs=1e-7)


@functools.cache
def open_pair():
    H, decay = qutip.sigmax() & qutip.sigmay(), qutip.sigmam() & qutip.qeye(2)
    return rw.ResetWalk.from_operators(H, [decay], reset_rate=0.3)


def test_an_open_system():
    walk = open_pair()
    exact = qutip.steadystate(walk.H, walk.c_ops).ptrace(1)
    assert_allclose(rw.stationary(walk).ptrace(1).full(), exact.full(), atol=1e-12)


@pytest.mark.parametrize("sel", [2, -1, [], [0, 0], 0.5, "0", None, True])
def test_bad_factors(sel):
    with pytest.raises((TypeError, ValueError), match=r"sel must be .* from 0 to 1"):
        rw.stationary(open_pair()).ptrace(sel)


def test_a_space_that_is_no_product():
    first, second = qutip.enr_destroy([3, 3], 2)
    H = first.dag() * second + second.dag() * first
    with pytest.raises(ValueError, match="ptrace needs a tensor product"):
        rw.stationary(rw.ResetWalk.from_operators(H, reset_rate=1)).ptrace(0)
