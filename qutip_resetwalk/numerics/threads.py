"""Our own threads, which keep to the budget that BLAS has been given."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

from threadpoolctl import ThreadpoolController

_borrowed: ContextVar[int | None] = ContextVar("borrowed", default=None)


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that it is found

    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """The threads that our kernels may use."""
    counts = (library.num_threads for library in _blas().lib_controllers)
    return _borrowed.get() or min(counts, default=1)


def one_thread() -> contextlib.AbstractContextManager[Any]:
    """Hold BLAS, and with it our kernels, to one thread."""
    return _blas().limit(limits=1)


@contextlib.contextmanager
def borrowed_threads() -> Iterator[None]:
    """Take the threads from BLAS, whose idle ones spin and would slow ours down."""
    token = _borrowed.set(thread_count())
    try:
        with one_thread():
            yield
    finally:
        _borrowed.reset(token)


def for_each(work: Callable[[Any], None], items: Sequence[Any]) -> None:
    """Run independent pieces of work on threads, as sparse products free the GIL."""
    threads = min(thread_count(), len(items) // 4) if len(items) >= 8 else 1
    pending = iter(items)

    def run() -> None:
        try:
            for item in pending:
                work(item)
        finally:
            list(pending)  # After an error or Ctrl-C, the other threads stop too.

    if threads == 1:
        return run()
    with one_thread(), ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(run) for _ in range(threads - 1)]
        run()
        for other in others:
            other.result()
