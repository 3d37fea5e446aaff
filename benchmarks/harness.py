"""Times jobs in a fresh process, so that nothing is cached from an earlier one."""

import multiprocessing
import re
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

_MOST_REPEATS = 25
# A first run may load or compile a kernel. Below this, that would show in its time.
_REPEATED_SECONDS = 15.0
_TURN_SECONDS = 0.05
_KNOWN = {}


@dataclass(frozen=True)
class Measured:
    """The best time, the peak memory of the whole process, and the answer."""

    seconds: float
    megabytes: float
    value: Any


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would count the parent's peak too.
    return int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) * 1024 / 1e6


def _goes_on(times: list[float], budget: float) -> bool:
    if budget and len(times) == 1:
        return times[0] < _REPEATED_SECONDS
    return sum(times) <= budget and len(times) < _MOST_REPEATS


def _repeat(work: Callable[[], Any], goes_on: Callable[[list], bool]) -> Measured:
    times = []
    while goes_on(times):
        value = None  # Frees the last answer, which would count towards the peak.
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
    return Measured(min(times), _peak_megabytes(), value)


def _run(
    job: Callable[..., Callable[[], Any]], budget, arguments, keywords
) -> Measured:
    return _repeat(job(*arguments, **keywords), lambda times: _goes_on(times, budget))


def measure(
    job: Callable[..., Callable[[], Any]], *arguments, budget=4.0, **keywords
) -> Measured:
    """``job(...)`` prepares the input, and returns the function that is timed.

    It is repeated until it has run for ``budget`` seconds, and at least once unless
    that is 0 or the job is long. A job that is asked for twice is measured once, so
    that all tables and the plot agree.
    """
    key = job, repr(arguments), repr(sorted(keywords.items()))
    if key not in _KNOWN:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            _KNOWN[key] = pool.submit(_run, job, budget, arguments, keywords).result()
    return _KNOWN[key]


def _take_turns(jobs, turns: int) -> list[Measured]:
    works, runs = [], []
    for job in jobs:
        works.append(job())
        runs.append(_repeat(works[-1], lambda times: not times))
    for _ in range(turns - 1):
        for index, work in enumerate(works):
            turn = _repeat(work, lambda times: sum(times) < _TURN_SECONDS)
            best = min(runs[index].seconds, turn.seconds)
            runs[index] = replace(runs[index], seconds=best)
    return runs


def in_turns(*jobs: Callable[[], Callable[[], Any]], turns=20) -> list[Measured]:
    """Like :func:`measure` for each job, where a ratio near 1 is to be told.

    The jobs take turns in one process, so that a slow spell of a core falls on all of
    them. Only the first has a peak memory of its own.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_take_turns, jobs, turns).result()


def duration(seconds: float) -> str:
    """A time, to three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"


def beside(job: str, own: Measured, name: str, other: Measured, deviation=None):
    """The row of a table that compares two times."""
    ratio = max(own.seconds / other.seconds, other.seconds / own.seconds)
    result = "× the time" if own.seconds > other.seconds else "× faster"
    result = f"{ratio:.{int(ratio < 10)}f}{result}"
    return job, own, f"{name}: {duration(other.seconds)}", result, deviation


def against(job: str, own: Measured, name: str, other: Measured):
    """The same for another solver of the same problem, whose answer checks ours."""
    return beside(job, own, name, other, error(own.value, other.value))


def error(first: Any, second: Any) -> float:
    """The largest difference between two answers."""
    return float(np.max(abs(first - second)))
