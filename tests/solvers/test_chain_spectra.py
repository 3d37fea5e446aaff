"""Spectra that rounding or symmetry make hard, against closed forms."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy
from oracle import close

import qutip_resetwalk as rw

RW, DW = rw.ResetWalk, rw.DiscreteWalk


def birth_death(up, down):
    """The step, from row to column."""
    step = np.diag(up, 1) + np.diag(down, -1)
    return step + np.diag(1 - step.sum(axis=1))


def drifting(size):
    """A step with a drift, and its eigenvalues."""
    waves = 0.2 + 2 * 0.07**0.5 * np.cos(np.pi * np.arange(1, size) / size)
    return birth_death([0.1] * (size - 1), [0.7] * (size - 1)), np.r_[1, waves]


def are_modes(found, matrix):
    left, right = (np.array([m.diag() for m in s]) for s in (found.left, found.right))
    for modes, operator in (right, matrix.T), (left.conj(), matrix):
        misfit = modes @ operator - found.eigenvalues[:, None] * modes
        close(misfit / abs(modes).max(axis=1)[:, None], 0, 1e-9)
    close((left.conj() * right).sum(axis=1), 1, 1e-9)


@pytest.mark.parametrize("rate", [0, 0.1])
@pytest.mark.parametrize("k", [None, 3])
def test_a_drift_has_the_spectrum_of_its_symmetric_form(rate, k):
    step, exact = drifting(260)
    shifted = np.r_[0, exact[1:] - 1 - rate]
    walk = RW(step, epsilon=1, reset_rate=rate, reset_state=5)
    found = rw.spectrum(walk, k, populations=True)
    close(found.eigenvalues, shifted[:k], 1e-12)
    assert (found.stats["method"] == "dense") == (k is None)
    if not rate:
        are_modes(found, step.T - np.eye(260))
    walk = DW.classical(step, reset_probability=rate, reset_state=5)
    close(rw.spectrum(walk, k, populations=True).gap, 1 - (1 - rate) * exact[1], 1e-12)


def test_a_drift_with_its_coherences():
    step = birth_death([1e-4] * 13, [0.7] * 13)
    exact = 0.7001 - 2 * 7e-5**0.5 * np.cos(np.pi / 14)
    close(rw.spectrum(RW(step, epsilon=1)).gap, exact, 1e-13)


def test_modes_that_overflow_are_refused_but_not_their_eigenvalues():
    step, exact = drifting(1000)
    found = rw.spectrum(RW(step, epsilon=1), 2)
    close(found.gap, 1 - exact[1], 1e-12)
    with pytest.raises(rw.ConvergenceError, match="strong drift"):
        _ = found.left


@pytest.mark.parametrize("k", [None, 3])
def test_the_modes_of_a_deep_well(k):
    rise = np.diff(80 * np.linspace(-1, 1, 260) ** 8)
    step = birth_death(*np.minimum(1, np.exp([-rise, rise])) / 2)
    found = rw.spectrum(RW(step, epsilon=1), k, populations=True)
    values = np.linalg.eigvalsh(np.sqrt(step * step.T))[::-1] - 1
    close(found.eigenvalues, values[:k], 1e-10)
    if k:
        are_modes(found, step.T - np.eye(260))


@pytest.mark.parametrize("link", [1e-20, 1e-100])
@pytest.mark.parametrize(("half", "k"), [(2, None), (130, 2)])
def test_the_gap_of_a_slow_link(link, half, k):
    up, down = np.full((2, 2 * half - 1), 0.3)
    up[half - 1], down[half - 1] = link, 9 * link
    step = birth_death(up, down)
    for walk in RW(step, epsilon=1), DW.classical(step):
        gap = rw.spectrum(walk, k, populations=True).gap
        close(gap / (10 * link / half), 1, 1e-10)


def test_a_gap_below_rounding_is_not_passed_off():
    rates = np.kron(np.eye(2), np.roll(np.eye(3), 1, 1))
    rates[0, 3], rates[4, 1] = 1e-25, 3e-25
    with pytest.warns(RuntimeWarning, match="too slow for double precision"):
        rw.spectrum(RW(rates, epsilon=1, hop_rates="weights"), populations=True)


def test_a_one_way_path():
    path = nx.path_graph(60, nx.DiGraph)
    for walk in DW.classical(path, reset_state=0), RW(path, epsilon=1):
        with pytest.warns(RuntimeWarning, match="exceptional point"):
            assert rw.spectrum(walk, 2, populations=True).gap == 1


@pytest.mark.parametrize("chance", [0, 0.1])
def test_a_unitary_step(chance):
    ring = DW.coined(nx.cycle_graph(50), reset_probability=chance, reset_state=0)
    close(rw.spectrum(ring, 2).gap, chance, 1e-14)
    walk = DW(qutip.rand_unitary(17, seed=1), reset_probability=chance, reset_state=0)
    found, every = rw.spectrum(walk, 21), rw.spectrum(walk)
    assert found.stats["method"] == "eigenbasis"
    close(found.eigenvalues[:17], [1] + [1 - chance] * 16, 1e-13)
    close(np.sort(found.eigenvalues.real), np.sort(every.eigenvalues.real)[-21:], 1e-12)
    for value, mode in zip(found.eigenvalues, found.right, strict=True):
        close(walk.channel(mode).full(), value * mode.full(), 1e-9)
    overlaps = [[a.overlap(b) for b in found.right] for a in found.left]
    close(overlaps, np.eye(21), 1e-9)


def test_a_channel_that_does_nothing():
    path = nx.path_graph(17)
    walk = RW(path, reset_channel=qutip.qeye(17), reset_rate=3, initial_state=0)
    close(rw.spectrum(walk, 2).gap, 0, 1e-13)
    rw.limits.spectral_nodes = 10
    with pytest.raises(rw.ConvergenceError, match="decay too little"):
        rw.spectrum(walk, 2)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="ARPACK takes no seed"
)
@pytest.mark.parametrize(
    "walk",
    [
        RW(nx.complete_graph(18), epsilon=0.5, reset_rate=0.1),
        RW(nx.star_graph(300), epsilon=1),
        DW.classical(nx.complete_bipartite_graph(20, 20)),
    ],
)
def test_the_same_call_gives_the_same_modes(walk):
    first, second = (rw.spectrum(walk, 4).right for _ in range(2))
    for one, other in zip(first, second, strict=True):
        assert np.array_equal(one.full(), other.full())
