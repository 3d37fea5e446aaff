"""Run numbered blocks of work on one of QuTiP's maps, and add up their results.

The blocks are summed pairwise in a fixed order, and a task is an aligned run of
2^k blocks. So the sum is the same to the last bit however the tasks are cut, and each
worker is sent the problem only a few times.
"""

import contextlib
import functools
import importlib
import importlib.util
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import qutip
from qutip.solver import parallel

from ..numerics.linalg.threads import one_thread
from ..numerics.resolvent.nojump import passes
from .progress import Progress

_TASKS_PER_WORKER = 4
_MAPS = {
    "serial": parallel.serial_map,
    "parallel": parallel.parallel_map,
    "loky": parallel.loky_pmap,
    "mpi": parallel.mpi_pmap,
}
_PACKAGES = {"loky": "loky", "mpi": "mpi4py"}


class _PairwiseSum:
    """Adds terms like a binary counter, holding one partial sum a digit."""

    def __init__(self) -> None:
        self.count = 0
        self._partial: list[Any] = []

    def add(self, term: Any) -> None:
        self.count += 1
        carry = self.count
        while carry % 2 == 0:
            term, carry = self._partial.pop() + term, carry // 2
        self._partial.append(term)

    def total(self) -> Any:
        return functools.reduce(
            lambda later, earlier: earlier + later, self._partial[::-1]
        )


def _run_task(
    blocks: range, work: Callable[[int], Any], threaded: bool
) -> tuple[range, Any]:
    total = _PairwiseSum()
    with contextlib.nullcontext() if threaded else one_thread():
        for block in blocks:
            total.add(work(block))
    return blocks, total.total()


def worker_count(settings: dict[str, Any]) -> int:
    """The number of workers that the options ask for."""
    name = settings["map"]
    if name in _PACKAGES and not importlib.util.find_spec(_PACKAGES[name]):
        raise ImportError(
            f"options['map'] = {name!r} needs the package {_PACKAGES[name]}; install "
            f"qutip_resetwalk with its extra [{name}]"
        )
    if name == "serial":
        return 1
    if name == "mpi" and not settings["num_cpus"]:
        ranks = importlib.import_module("mpi4py.MPI").COMM_WORLD.Get_size()
        if ranks > 1:
            return int(ranks - 1)
    return int(settings["num_cpus"] or qutip.settings.num_cpus)


def sum_blocks(
    work: Callable[[int], Any],
    count: int,
    settings: dict[str, Any],
    *,
    threaded: bool = False,
) -> Any:
    """``work(0) + work(1) + …``. Only a serial, ``threaded`` run uses all cores."""
    name, workers = settings["map"], worker_count(settings)
    length = 1
    if name != "serial":
        length = 2 ** max(
            0, math.ceil(math.log2(count / (_TASKS_PER_WORKER * workers)))
        )
    if name == "mpi" and importlib.util.find_spec("loky"):
        # QuTiP's mpi_pmap looks for this module, which loky loads only once it is used.
        importlib.import_module("loky.backend.resource_tracker")
    tasks = [
        range(start, min(start + length, count)) for start in range(0, count, length)
    ]
    progress, total = Progress(settings["progress_bar"], count), _PairwiseSum()
    early: dict[range, Any] = {}
    lock = threading.Lock()

    def collect(finished: tuple[range, Any]) -> None:
        with lock:  # QuTiP calls this from the threads of its executors.
            early[finished[0]] = finished[1]
            while total.count < len(tasks) and tasks[total.count] in early:
                total.add(early.pop(tasks[total.count]))
            progress.update(len(finished[0]))

    failure = "a worker was interrupted or died, perhaps for lack of memory"
    try:
        _MAPS[name](
            _run_task,
            tasks,
            task_args=(work, threaded and name == "serial"),
            reduce_func=collect,
            map_kw={"num_cpus": workers},
        )
    except BrokenExecutor as error:
        raise RuntimeError(f"{failure}; no partial result is returned") from error
    if total.count < len(tasks):
        # QuTiP's maps drop the task of an interrupted worker without a word.
        raise RuntimeError(f"{failure}; no partial result is returned")
    return total.total()


@contextlib.contextmanager
def on_workers(settings: dict[str, Any]) -> Iterator[passes.Workers]:
    """Run the column blocks of any passes on this map, with this progress bar."""
    total = functools.partial(sum_blocks, settings=settings, threaded=True)
    workers = passes.Workers(total, worker_count(settings))
    token = passes.workers.set(workers)
    try:
        yield workers
    finally:
        passes.workers.reset(token)
