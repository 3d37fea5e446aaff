"""Chains in detailed balance, in their symmetric form."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy import stats

import qutip_resetwalk as rw

SIZE, START = 150, 120
LAW = stats.gamma(2, scale=0.25)


def line(drift=0.0, size=SIZE):
    """``[m, n]``: the rate of m → n, where π falls by exp(drift) from end to end."""
    bias = np.full(size - 1, np.exp(drift / size / 2))
    return sp.diags_array([900 / bias, 900 * bias], offsets=[1, -1]).tocsr()


def shuffled_line():
    order = np.random.default_rng(0).permutation(SIZE)
    return line(4.0)[order][:, order]


def grid_and_ring():
    graph = nx.disjoint_union(nx.grid_2d_graph(11, 11), nx.cycle_graph(SIZE - 121))
    return 300 * nx.to_scipy_sparse_array(graph)


def walk_on(hops, **resets):
    resets = {"reset_state": START, **resets}
    return rw.ResetWalk(hops, epsilon=1, hop_rates="weights", **resets)


def generator_of(hops):
    return hops.toarray().T - np.diag(hops.sum(axis=1))


@pytest.mark.parametrize("hops", [line(), shuffled_line(), grid_and_ring()])
@pytest.mark.parametrize("rate", [0, 2])
def test_evolution(hops, rate):
    walk = walk_on(hops, reset_rate=rate, initial_state={3, SIZE - 1})
    matrix, times = generator_of(hops) - rate * np.eye(SIZE), [0, 1e-4, 0.3, 20]
    matrix[START] += rate
    exact = [scipy.linalg.expm(t * matrix)[:, [3, -1]].mean(axis=1) for t in times]
    found = rw.evolve(walk, times, method="symmetric")
    np.testing.assert_allclose(found.occupation, exact, atol=1e-11, rtol=0)


def test_no_time_is_too_late():
    found = rw.evolve(walk_on(line(4.0)), [0, 1e9], method="symmetric").occupation[1]
    law = np.exp(-4.0 * np.arange(SIZE) / SIZE)
    np.testing.assert_allclose(found, law / law.sum(), rtol=1e-11)


@pytest.mark.parametrize("drift", [0, 8, 25, 200])
def test_stationary_state_under_a_law_has_an_honest_error(drift):
    hops = line(drift, 300)
    found = rw.stationary(walk_on(hops, waiting_time=LAW, reset_state=280))
    # The wait is two stages of the rate 4, and the walker is in each half the time.
    stage = 4 * np.linalg.inv(4 * np.eye(300) - generator_of(hops))
    exact = (stage[:, 280] + stage @ stage[:, 280]) / 2
    assert np.abs(found.occupation - exact).sum() <= found.stats["error"] <= 1e-9
    assert (found.stats["method"] == "symmetric") == (drift < 25)


@pytest.mark.parametrize(("drift", "loss"), [(0, 0), (0, 0.5), (-6, 0), (20, 0)])
def test_search_under_a_law(drift, loss):
    hops, kept = line(drift), slice(SIZE - 1)
    found = rw.first_passage(walk_on(hops, waiting_time=LAW), SIZE - 1, loss=loss)
    matrix = generator_of(hops)
    stage = np.linalg.inv((4 + loss) * np.eye(SIZE - 1) - matrix[kept, kept])
    stays = stage[:, START] + 4 * stage @ stage[:, START]
    detected = matrix[-1, kept] @ stays
    value, exact = found.mean, stays.sum() / detected
    if loss:
        value, exact = found.probability, detected / (detected + loss * stays.sum())
    assert abs(value / exact - 1) <= found.stats["error"] <= 1e-6


@pytest.mark.parametrize(
    ("walk", "reason"),
    [
        (walk_on(line(200.0)), "so unlikely"),
        (walk_on(sp.triu(line()).tocsr()), "detailed balance"),
        (rw.ResetWalk(nx.path_graph(4), epsilon=0.5), "classical"),
    ],
)
def test_refusals(walk, reason):
    with pytest.raises(ValueError, match=reason):
        rw.evolve(walk, [0, 1], method="symmetric")


@pytest.mark.parametrize("rate", [0.2, 1e-6])
def test_one_seed_on_a_large_graph(rate):
    links = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(1500, 2, seed=1))
    links = links + 3 * sp.eye_array(1500, format="csr")
    kept = links.copy()
    walk = rw.ResetWalk(links, epsilon=1, reset_rate=rate, reset_state=7)
    hops = links.toarray() / links.sum(axis=0)
    exact = np.linalg.solve((1 + rate) * np.eye(1500) - hops, np.eye(1500)[7])
    for found in rw.stationary(walk), rw.proximity(walk, 7):
        distance = np.abs(found.occupation - exact / exact.sum()).sum()
        assert distance <= max(found.stats["error"], 1e-13) <= 1e-9
    assert not (links != kept).nnz
