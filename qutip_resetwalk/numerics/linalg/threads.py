"""Threads for the kernels: as many as BLAS has been given.

Where threadpoolctl finds no BLAS, as with Apple's Accelerate, there is one for each
core, unless one of the usual variables asks for fewer.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from threadpoolctl import ThreadpoolController

_Team: TypeAlias = tuple[int, ThreadPoolExecutor]
_team: ContextVar[_Team | None] = ContextVar("team", default=None)
_VARIABLES = (
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)


@dataclass
class _Holds:
    """The calls of :func:`one_thread` in progress, and the limits to restore."""

    count: int = 0
    limits: dict[Any, int] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


_holds = _Holds()
if hasattr(os, "register_at_fork"):
    # The thread that held the lock does not exist in a forked child.
    os.register_at_fork(
        after_in_child=lambda: setattr(_holds, "lock", threading.Lock())
    )


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that it is found

    return ThreadpoolController().select(user_api="blas")


def _threads_without_blas() -> int:
    """The cores of this process, or the least number that the environment asks for."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for name in _VARIABLES:
        # OpenMP takes a list, whose first entry is for the outermost level.
        text = os.environ.get(name, "").split(",")[0].strip()
        if text.isdecimal() and int(text):
            counts.append(int(text))
    return min(counts)


def thread_count() -> int:
    """The number of threads that the kernels may use."""
    if team := _team.get():
        return team[0]
    if libraries := _blas().lib_controllers:
        return int(min(library.num_threads or 1 for library in libraries))
    return 1 if _holds.count else _threads_without_blas()


@functools.cache
def _is_process_wide(library: Any) -> bool:
    """Whether another thread sees the limit of 1 that this one has just set."""
    with ThreadPoolExecutor(1) as other:
        return bool(other.submit(lambda: library.num_threads).result() == 1)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS, and with it the kernels, to one thread.

    Calls from several threads may overlap in any order. A limit that belongs to the
    whole process is restored by the last to leave; that of one thread by that thread.
    """
    own: dict[Any, int] = {}
    with _holds.lock:
        _holds.count += 1
    try:
        with _holds.lock:
            for library in _blas().lib_controllers:
                if (before := library.num_threads or 1) > 1:
                    own[library] = before
                    library.set_num_threads(1)
                    if _is_process_wide(library):
                        _holds.limits[library] = own.pop(library)
        yield
    finally:
        with _holds.lock:
            _holds.count -= 1
            if not _holds.count:
                own, _holds.limits = own | _holds.limits, {}
            for library, before in own.items():
                library.set_num_threads(before)


@contextlib.contextmanager
def borrowed_threads() -> Iterator[ThreadPoolExecutor]:
    """Take the threads from BLAS, whose idle ones spin and would slow ours down.

    Nested uses share one pool, as a new thread is slow to find a core of its own.
    """
    if team := _team.get():
        yield team[1]
        return
    count = thread_count()
    with one_thread(), ThreadPoolExecutor(count) as pool:
        token = _team.set((count, pool))
        try:
            yield pool
        finally:
            _team.reset(token)


def for_each(work: Callable[[Any], None], items: Sequence[Any], least: int = 4) -> None:
    """Call ``work(item)`` for each item, on threads with ``least`` items or more."""
    threads = min(thread_count(), len(items) // least) if len(items) >= 2 * least else 1
    pending = iter(items)

    def run() -> None:
        try:
            for item in pending:
                work(item)
        finally:
            list(pending)  # After an error or Ctrl-C, the other threads stop too.

    if threads == 1:
        return run()
    with borrowed_threads() as pool:
        others = [pool.submit(run) for _ in range(threads - 1)]
        run()
        for other in others:
            other.result()
