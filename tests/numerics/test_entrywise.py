"""The light sparse operations and GMRES, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

from qutip_resetwalk.numerics.core.subspaces import invariant_subspace
from qutip_resetwalk.numerics.linalg import entrywise
from qutip_resetwalk.numerics.linalg.arrays import diagonal_matrix
from qutip_resetwalk.numerics.linalg.gmres import gmres


def sparse_entries(size, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.4)


@pytest.mark.parametrize("size", [1, 3, 120])
def test_each_operation_gives_a_matrix_that_scipy_accepts(size):
    a, b = sparse_entries(size, 1), 1j * sparse_entries(size, 2)
    first, second, both = sp.csr_array(a), sp.csr_array(b), np.vstack([a, b])
    pairs = [
        (entrywise.compressed(b), b),
        (entrywise.off_diagonal(first), a - np.diag(a.diagonal())),
        (entrywise.stacked([first, second]), both[both.any(axis=1)]),
        (entrywise.summed_moduli([first, second], a.shape), abs(a) + abs(b)),
        (diagonal_matrix(a[0]), np.diag(a[0])),
    ]
    for found, expected in pairs:
        found.check_format(full_check=True)
        assert found.nnz == np.count_nonzero(expected)
        np.testing.assert_array_equal(found.toarray(), expected)
    np.testing.assert_allclose(entrywise.column_sums(first), a.sum(axis=0), atol=1e-13)


@pytest.mark.parametrize("size", [1, 3, 9])
def test_sandwiches_act_on_a_matrix_row_by_row(size):
    a, b, c, rho = (
        sparse_entries(size, seed) + 1j * sparse_entries(size, seed + 4)
        for seed in range(4)
    )
    pairs = [(sp.csr_array(x), sp.csr_array(y)) for x, y in [(a, b), (c, c)]]
    found = entrywise.sandwiches(pairs) @ rho.ravel()
    expected = a @ rho @ b.conj().T + c @ rho @ c.conj().T
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-13)


def test_matrices_of_one_shape_share_nothing():
    first = diagonal_matrix(np.ones(3))
    first.resize((5, 5))
    first.data[:] = 7
    np.testing.assert_array_equal(diagonal_matrix(np.ones(3)).toarray(), np.eye(3))


@pytest.mark.parametrize("steps", [1, 4, 8])
def test_gmres_finds_the_least_residual_in_the_krylov_space(steps):
    matrix, b = np.eye(30) + sparse_entries(30, 3) / 5, np.arange(30.0)
    krylov = np.array([np.linalg.matrix_power(matrix, k) @ b for k in range(steps)])
    basis = np.linalg.qr(krylov.T)[0]
    best = basis @ np.linalg.lstsq(matrix @ basis, b, rcond=None)[0]
    x, residual, taken = gmres(matrix.__matmul__, b, 0.0, steps)
    np.testing.assert_allclose(x, best, atol=1e-8)
    assert taken == steps
    expected = np.linalg.norm(b - matrix @ best) / np.linalg.norm(b)
    assert residual == pytest.approx(expected)


def test_gmres_ends_on_an_invariant_subspace_and_on_a_singular_matrix():
    x, residual, steps = gmres(lambda v: 2 * v, np.eye(4)[0], 0.0, 4)
    assert (x.tolist(), residual, steps) == ([0.5, 0, 0, 0], 0, 1)
    x, residual, _ = gmres(lambda v: 0 * v, np.ones(4), 0.0, 4)
    assert (x.tolist(), residual) == ([0, 0, 0, 0], 1)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(("start", "dimension"), [(0, 81), (40, 41)])
def test_a_closure_that_reaches_each_node_may_yet_be_smaller(form, start, dimension):
    line = np.eye(81, k=1) + np.eye(81, k=-1)
    basis = invariant_subspace([form(line)], np.eye(81)[:, [start]])
    assert basis.shape == (81, dimension)
