"""The plain and the compiled kernels, against dense matrices."""

import threading

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from oracle import close
from threadpoolctl import threadpool_limits

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.kernels import choice
from qutip_resetwalk.numerics.kernels.commutator import Commutator, CompiledCommutator
from qutip_resetwalk.numerics.kernels.squares import CompiledSquares, Squares
from qutip_resetwalk.numerics.linalg.ellipse import Ellipse

pytest.importorskip("numba")


def draw(rng, shape, real):
    return rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))


def sparse(rng, size, real):
    return draw(rng, (size, size), real) * (rng.random((size, size)) < 4 / size) / 3


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("filled", [1, 0.001])
@pytest.mark.parametrize(("size", "count"), [(1, 1), (7, 3), (37, 21), (1100, 70)])
def test_sums_of_squares(size, count, filled, real):
    rng = np.random.default_rng(size)
    matrix, kets = sparse(rng, size, real), draw(rng, (size, count), real)
    kets *= (rng.random(kets.shape) < filled) | np.eye(size, count, dtype=bool)
    factors = [draw(rng, (3, 4), real), np.triu(draw(rng, (2, 2), real))]
    ellipse, weights = Ellipse(0, 3, 1), rng.normal(size=count)
    first = matrix @ kets
    second = matrix @ first - kets
    terms = np.array([kets, first, second, matrix @ second - first / 2])
    expected = np.array(
        [(abs(np.tensordot(f, terms[: f.shape[1]], 1)) ** 2).sum(0) for f in factors]
    )
    scale, problem = expected.max(), (sp.csr_array(matrix), ellipse, real)
    for kernel in Squares(*problem), CompiledSquares(*problem):
        close(kernel.columns(factors, kets), expected, 1e-13 * scale)
        for single, error in (True, 1e-5), (False, 1e-13):
            summed = kernel.summed(factors, sp.csc_array(kets), weights, single)
            close(summed, expected @ weights, error * scale)
        with threadpool_limits(2):
            assert np.array_equal(kernel.summed(factors, kets, weights), summed)


@pytest.mark.parametrize("kernel", [Commutator, CompiledCommutator])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("size", [1, 5, 32, 45, 300])
def test_a_term_of_the_no_jump_evolution(size, real, kernel):
    rng = np.random.default_rng(size)
    effective = sparse(rng, size, real) - 0.5j * np.diag(rng.random(size))
    current, previous, total = rng.normal(size=(3, size, size))
    rho = (current + current.T) / 2 + 0.5j * (current - current.T)
    change = -1j * (effective @ rho - rho @ effective.conj().T)
    expected = change.real + change.imag - 0.3 * previous, total + 0.7 * current
    norm = kernel(sp.csr_array(effective)).advance(current, previous, 0.3, total, 0.7)
    close(previous, expected[0], 1e-13)
    close(total, expected[1], 1e-13)
    assert norm == pytest.approx(np.linalg.norm(rho), rel=1e-13)


def test_the_loops_use_vectors_of_a_whole_cache_line():
    import numba

    from qutip_resetwalk.numerics.kernels.squares_loops import _gather

    # Cached code cannot be inspected.
    fresh, rows = numba.njit(_gather.py_func), np.zeros((3, 8))
    fresh((np.zeros(2, np.uint32), np.zeros(40, np.uint32), rows[0]), 1.0, (*rows,))
    assert "fmul contract <8 x double>" in fresh.inspect_llvm(fresh.signatures[0])


def test_a_loop_compiles_where_no_cache_can_be_written():
    from qutip_resetwalk.numerics.kernels.jit import compiled
    from qutip_resetwalk.numerics.kernels.squares_loops import sum_squares

    # Code without a file has no folder for a cache, as in a read-only install.
    assert compiled(eval("lambda x: x + 1"))(1) == 2
    assert sum_squares.stats.cache_path


def test_small_jobs_do_not_load_numba_and_large_ones_do_without_it(monkeypatch):
    asked = []
    monkeypatch.delenv("RESETWALK_KERNEL", raising=False)
    monkeypatch.setattr(choice, "_obstacle", lambda: asked.append(1) or "it is broken")
    graph = nx.florentine_families_graph()
    walk = rw.ResetWalk(graph, epsilon=0.5, reset_rate=0.3)
    expected = rw.stationary(walk).occupation
    rw.evolve(walk, [0, 5])
    assert not asked
    monkeypatch.setattr(choice, "LOADING_SECONDS", 0)
    monkeypatch.setattr(CompiledSquares, "__init__", None)
    close(rw.stationary(walk, method="polynomial").occupation, expected, 1e-13)
    assert asked
    monkeypatch.setenv("RESETWALK_KERNEL", "compiled")
    with pytest.raises(ImportError, match=r"RESETWALK_KERNEL.*it is broken"):
        rw.stationary(walk, method="polynomial")
    monkeypatch.setenv("RESETWALK_KERNEL", "quick")
    with pytest.raises(ValueError, match=r"RESETWALK_KERNEL must be.*'quick'"):
        rw.stationary(walk, method="polynomial")


@pytest.mark.parametrize("limit", [1, 2])
def test_the_loops_keep_to_the_threads_of_blas(limit, monkeypatch):
    from qutip_resetwalk.numerics.kernels import squares_loops

    threads, land = set(), squares_loops.sum_squares

    def noted(*arguments):
        threads.add(threading.get_ident())
        return land(*arguments)

    monkeypatch.setattr(squares_loops, "sum_squares", noted)
    monkeypatch.setenv("RESETWALK_KERNEL", "compiled")
    walk = rw.ResetWalk(nx.cycle_graph(700), epsilon=0.5, reset_rate=0.3)
    with threadpool_limits(limit):
        rw.stationary(walk, method="polynomial")
    assert 1 <= len(threads) <= limit
