"""Timed probes under a sharp restart, on more sites than a matrix could hold."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.core.hamiltonian import Hamiltonian

PERIOD, PROBE = 0.25, rw.Stroboscopic(0.25)


def line(size, **more):
    more.setdefault("reset_state", size // 2)
    return rw.ResetWalk(nx.path_graph(size), hamiltonian="adjacency", **more)


def survival(distance, count):
    """After each probe, on a line whose ends the walker has no time to feel."""
    step = scipy.linalg.expm(-1j * PERIOD * nx.to_numpy_array(nx.path_graph(201)))
    ket, left = np.eye(201)[100], [1.0]
    for _ in range(count):
        ket = step @ ket
        ket[100 + distance] = 0
        left.append(np.vdot(ket, ket).real)
    return np.array(left)


def means(left):
    return PERIOD * np.cumsum(left)[:-1] / np.maximum(1 - left[1:], 1e-99)


@pytest.mark.parametrize("size", [1001, 10_001])
def test_no_eigenbasis_is_needed(monkeypatch, size):
    monkeypatch.delattr(Hamiltonian, "eigenbasis")
    left, target = survival(2, 100), size // 2 + 2
    best = rw.optimal_reset(line(size), target, detector=PROBE, protocol="sharp")
    assert best.mean == pytest.approx(means(left).min(), rel=1e-10)
    assert best.walk.waiting_time == PERIOD * (1 + means(left).argmin())
    assert "speedup" not in str(best)

    found = rw.first_passage(line(size, waiting_time=10), target, detector=PROBE)
    assert found.mean == pytest.approx(means(left)[39], rel=1e-10)
    rounds, probes = np.divmod(np.arange(100), 40)
    expected = left[40] ** rounds * left[probes]
    assert found.survival(PERIOD * np.arange(100)) == pytest.approx(expected, abs=1e-11)


def test_the_occupation_sums_to_the_survival():
    found = rw.first_passage(line(501, waiting_time=1), 252, detector=PROBE)
    left = survival(2, 4)
    expected = [left[2], left[4], left[4] ** 2 * left[1]]
    assert found.occupation([0.6, 1, 2.3]).sum(axis=1) == pytest.approx(
        expected, abs=1e-11
    )


def test_the_speedup_comes_on_first_use():
    ring = rw.ResetWalk(nx.cycle_graph(350), hamiltonian="adjacency", reset_state=0)
    best = rw.optimal_reset(ring, 1, detector=PROBE, protocol="sharp")
    assert "speedup" not in str(best)
    # Half of the walker is dark, so only resets make its detection certain.
    assert pickle.loads(pickle.dumps(best)).speedup == math.inf
    far = rw.optimal_reset(line(2001), 1001, detector=PROBE, protocol="sharp")
    assert math.isnan(far.speedup)


def test_a_dark_state_is_still_never_found():
    odd = np.zeros(501)
    odd[[249, 251]] = 0.5**0.5, -(0.5**0.5)
    walk = line(501, reset_state=qutip.Qobj(odd), waiting_time=1)
    found = rw.first_passage(walk, 250, detector=PROBE)
    assert (found.probability, found.mean) == (0, math.inf)


def test_the_best_restart_of_a_long_coined_walk():
    walk = rw.DiscreteWalk.coined(nx.grid_2d_graph(30, 30), reset_state=(15, 15))
    best = rw.optimal_reset(walk, (15, 17), protocol="sharp")
    each = [
        rw.first_passage(walk.replace(waiting_time=steps), (15, 17)).mean
        for steps in range(2, 8)
    ]
    assert best.mean == pytest.approx(min(each), rel=1e-10)
