"""Sparse factors are counted before they are made."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.linalg import factors
from qutip_resetwalk.numerics.linalg.fill import cholesky_entries


def grid(side, diagonal=2.001):
    line = sp.diags_array([-1, diagonal, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


@pytest.mark.parametrize("links", [0, 1, 20, 60, 400])
@pytest.mark.parametrize("seed", range(4))
def test_the_count_is_that_of_elimination(links, seed):
    rows, columns = np.random.default_rng(seed).integers(40, size=(2, links))
    pattern = np.eye(40, dtype=bool)
    pattern[rows, columns] = pattern[columns, rows] = True
    for j in range(40):
        pattern[j:, j:] |= np.outer(pattern[j:, j], pattern[j:, j])
    assert cholesky_entries(40, rows, columns) == np.tril(pattern).sum()


@pytest.mark.parametrize("diagonal", [2.001, 0.1j])
def test_general_factors_are_exact_or_refused(diagonal, monkeypatch):
    matrix, b = grid(60, diagonal), np.arange(3600.0)
    monkeypatch.setattr(rw.limits, "memory", 2e7)
    lu = factors.sparse_lu(matrix, "this", "Do that")
    np.testing.assert_allclose(matrix @ lu.solve(b), b, atol=1e-6)
    monkeypatch.setattr(rw.limits, "memory", 5e6)
    with pytest.raises(rw.TooLargeError, match=r"this needs about .* Do that"):
        factors.sparse_lu(matrix, "this", "Do that")


def test_a_singular_matrix_is_not_called_too_large():
    with pytest.raises(RuntimeError, match="singular"):
        factors.sparse_lu(sp.csr_array(np.ones((2, 2))), "this", "Do that")


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails")])
def test_a_failed_allocation_is_a_refusal(error, monkeypatch):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(factors.sparse_linalg, "spilu", fail)
    with pytest.raises(rw.TooLargeError, match="more memory than the system gives"):
        factors.approximate_inverse(grid(5))


def test_a_walk_counts_its_factors(monkeypatch):
    graph = nx.grid_2d_graph(100, 100)
    walk = rw.ResetWalk(graph, epsilon=1, reset_rate=1e-5, reset_state=(0, 0))
    free = rw.stationary(walk).occupation
    monkeypatch.setattr(rw.limits, "memory", 2e7)
    np.testing.assert_allclose(rw.stationary(walk).occupation, free, rtol=1e-9)
    monkeypatch.setattr(rw.limits, "memory", 1e7)
    with pytest.raises(rw.TooLargeError, match="LU"):
        rw.stationary(walk)
