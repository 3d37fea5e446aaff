"""Other machines: threads, a BLAS that cannot be found, a cache that fails."""

import errno
import os
import runpy
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.linalg import threads


def test_overlapping_samplers_leave_blas_as_it_was():
    walk = rw.ResetWalk(nx.cycle_graph(9), epsilon=0.5, reset_rate=0.3)
    rw.sample(walk, [0, 1], ntraj=1)
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        list(pool.map(lambda t: rw.sample(walk, [0, t], ntraj=500), range(1, 13)))
        assert threadpool_info() == before


@pytest.mark.parametrize("scope", [SimpleNamespace, threading.local])
def test_holds_may_end_in_the_order_in_which_they_began(scope, monkeypatch):
    state = scope()

    class Library:
        num_threads = property(lambda _: getattr(state, "limit", 4))

        def set_num_threads(self, limit):
            state.limit = limit

    blas = SimpleNamespace(lib_controllers=[Library()])
    monkeypatch.setattr(threads, "_blas", lambda: blas)
    first, second = threads.one_thread(), threads.one_thread()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert other.submit(threads.thread_count).result() == 1
        other.submit(second.__exit__, None, None, None).result()
        assert other.submit(threads.thread_count).result() == 4
    assert threads.thread_count() == 4


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({}, 6),
        ({"VECLIB_MAXIMUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": "4,2", "MKL_NUM_THREADS": "5"}, 4),
        ({"OMP_NUM_THREADS": "many", "OPENBLAS_NUM_THREADS": "0"}, 6),
    ],
)
def test_without_a_pool_the_cores_count(variables, count, monkeypatch):
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[]))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    assert threads.thread_count() == count
    with threads.one_thread():
        assert threads.thread_count() == 1
    with threads.borrowed_threads():
        assert threads.thread_count() == count


@pytest.fixture
def load(tmp_path):
    """Makes a compiled function anew, as a new process would."""
    pytest.importorskip("numba")
    from qutip_resetwalk.numerics.kernels.jit import compiled

    (source := tmp_path / "loop.py").write_text("def twice(x):\n    return 2 * x\n")
    return lambda: compiled(runpy.run_path(source, run_name=__name__)["twice"])


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_is_replaced(load, suffix, kept):
    loop = load()
    assert loop(1) == 2
    (path,) = Path(loop.stats.cache_path).glob(f"*.{suffix}")
    os.truncate(path, int(kept * path.stat().st_size))
    assert load()(2) == 4
    loop = load()
    assert loop(3) == 6
    assert loop.stats.cache_hits


def test_a_full_disk_only_costs_the_cache(load, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    loop = load()
    assert loop(1) == 2
    assert not list(Path(loop.stats.cache_path).glob("*.nb?"))
