"""The curves of a search, against a dense Liouvillian that QuTiP builds."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
from scipy import stats

import qutip_resetwalk as rw

TIMES = np.array([3.0, 0.0, 11.5, 0.2, 3.0, 40.0])
KET = qutip.Qobj(np.array([1, 1j, 0, -1, 0.5])).unit()
RESETS = {
    "none": {"reset_state": KET},
    "state": {"reset_rate": 0.3, "reset_state": KET},
    "uneven": {"reset_rate": {1: 0.7, 3: 0.2}, "reset_state": 0},
    "map": {"reset_rate": 0.3, "reset_state": 0, "reset_map": {1: 2, 3: 4}},
    "channel": {
        "reset_rate": 0.3,
        "reset_channel": [qutip.rand_unitary(5, seed=1)],
    },
}


@pytest.mark.parametrize("resets", RESETS)
@pytest.mark.parametrize("epsilon", [0, 0.4, 1])
@pytest.mark.parametrize(
    ("target", "loss"),
    [(4, np.zeros(5)), (KET, np.array([0, 0.1, 0, 0.3, 0]))],
    ids=["node", "ket and loss"],
)
def test_curves_under_poisson_resets(resets, epsilon, target, loss):
    graph = nx.house_graph()
    walk = rw.ResetWalk(graph, epsilon=epsilon, initial_state=KET, **RESETS[resets])
    found = rw.first_passage(walk, target, detector=rw.Sink(0.8), loss=loss)
    sink = 0.8 * (KET if target is KET else qutip.basis(5, 4)).proj()
    decay = sink + qutip.Qobj(np.diag(loss))
    motion = qutip.liouvillian(walk.H, walk.c_ops)
    motion -= (qutip.spre(decay) + qutip.spost(decay)) / 2
    # One more row gathers what has been detected.
    matrix = np.zeros((26, 26), dtype=complex)
    matrix[:25, :25], matrix[25, :25] = motion.full(), sink.full().ravel()
    start = np.r_[KET.proj().full().ravel("F"), 0]
    exact = np.array([scipy.linalg.expm(t * matrix) @ start for t in TIMES])
    for curve, expected in [
        (found.survival, 1 - exact[:, 25]),
        (found.density, exact @ matrix[25]),
        (found.occupation, exact[:, :25:6]),
    ]:
        np.testing.assert_allclose(curve(TIMES), expected.real, atol=1e-11, rtol=0)


def test_many_times_keep_the_digits_of_both_tails():
    size, rate = 40, 0.05
    walk = rw.ResetWalk(nx.cycle_graph(size), epsilon=1, reset_rate=rate, reset_state=0)
    rates = nx.to_numpy_array(nx.cycle_graph(size)) / 2 - (1 + rate) * np.eye(size)
    rates[0] += rate
    rest = np.arange(size) != 4
    times = np.random.default_rng(0).permutation(np.geomspace(1e-4, 2e4, 600))
    found = rw.first_passage(walk, 4).density(times)
    assert 0 < found.min() < 1e-100
    for t, value in zip(times[:40], found, strict=False):
        exact = rates[4, rest] @ scipy.linalg.expm(t * rates[rest][:, rest])[:, 0]
        assert value == pytest.approx(exact, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "walk",
    [
        rw.ResetWalk(nx.path_graph(4), epsilon=1, waiting_time=stats.gamma(2)),
        rw.ResetWalk(nx.path_graph(4), epsilon=1, waiting_time=2.5),
        rw.DiscreteWalk.classical(nx.path_graph(4), reset_probability=0.2),
    ],
    ids=["law", "period", "steps"],
)
def test_times_come_in_any_order(walk):
    found, times = rw.first_passage(walk, 3), np.array([1, 4, 6, 9])
    order = [2, 0, 3, 0, 1]
    for curve in found.survival, found.occupation:
        np.testing.assert_array_equal(curve(times[order]), curve(times)[order])
    with pytest.raises(ValueError, match="tlist"):
        found.survival([2, -1, 3])
