"""Refuse a job before it allocates, unless ``bytes needed ≤ memory_limit()``.

The limit is ``limits.memory``, else the variable ``RESETWALK_MAX_MEMORY``, else 90% of
what the machine, the cgroup and the ulimits leave free.
"""

import contextlib
import math
import numbers
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from .errors import TooLargeError

# Asking the system costs more than a job this small.
_ALWAYS_FITS = 2**24
# For versions 2 and 1: the controllers, the mount, the cap, and the memory in use.
_CGROUPS = (
    ("", "sys/fs/cgroup", "memory.max", "anon"),
    ("[^:]*memory[^:]*", "sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


@dataclass(slots=True)
class Limits:
    """The sizes beyond which a job is refused. Assign to them to override.

    Attributes
    ----------
    memory : float or None
        Bytes that one job may allocate. ``None`` takes the environment variable
        ``RESETWALK_MAX_MEMORY`` (bytes), else 90% of the memory that is free.
    spectral_nodes : int
        Nodes for which the N² × N² Liouvillian is diagonalised.
    detector_nodes : int
        Nodes for which a detector is solved with dense matrices.
    stroboscopic_nodes : int
        Nodes for a stroboscopic detector at 0 < ε < 1.

    Examples
    --------
    >>> rw.limits.memory = 8e9
    >>> rw.limits.memory = None
    """

    memory: float | None = None
    spectral_nodes: int = 80
    detector_nodes: int = 2000
    stroboscopic_nodes: int = 400

    def __setattr__(self, name: str, value: float | None) -> None:
        automatic = name == "memory" and value is None
        if not (automatic or (isinstance(value, numbers.Real) and value >= 0)):
            unit = "bytes" if name == "memory" else "nodes"
            raise ValueError(f"limits.{name} must be a number of {unit}, not {value!r}")
        object.__setattr__(self, name, value)


limits = Limits()


def _number_in(path: str | Path, pattern: str) -> float:
    with contextlib.suppress(OSError):
        if match := re.search(pattern, Path(path).read_text(), re.MULTILINE):
            return float(match[1])
    return math.nan


def cgroup_room(root: Path, resident: float) -> float:
    """The bytes left under the caps of this process's cgroup and those above it.

    ``root`` is the root of the file system, and ``resident`` the bytes that the process
    holds. Without a cap the result is infinite.
    """
    membership = ""
    with contextlib.suppress(OSError):
        membership = (root / "proc/self/cgroup").read_text()
    room = math.inf
    for controller, mount, cap_file, held in _CGROUPS:
        match = re.search(rf"^\d+:{controller}:/(.*)$", membership, re.MULTILINE)
        own = Path(match[1] if match else "")
        for group in own, *own.parents:
            folder = root / mount / group
            # An unlimited group has "max", or a number near 2⁶³.
            if (cap := _number_in(folder / cap_file, r"^(\d+)")) < 2**60:
                # Other processes of the group count; cached files do not.
                taken = _number_in(folder / "memory.stat", rf"^{held} (\d+)")
                room = min(room, cap - (taken if taken > resident else resident))
    return max(room, 0.0)


def _free_memory() -> float:
    """The least of free RAM and what a cgroup or a ulimit leaves."""
    if sys.platform == "win32":
        return 8e9
    import resource

    def used(field: str) -> float:
        return 1024 * _number_in("/proc/self/status", rf"^{field}:\s+(\d+)")

    bounds = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        1024 * _number_in("/proc/meminfo", r"^MemAvailable:\s+(\d+)"),
    ]
    bounds.append(cgroup_room(Path("/"), used("VmRSS")))
    for kind, field in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            bounds.append(cap - used(field))
    return min(bound for bound in bounds if not math.isnan(bound))


def memory_limit() -> float:
    """The bytes that a job starting now may allocate."""
    if limits.memory is not None:
        return limits.memory
    if text := os.environ.get("RESETWALK_MAX_MEMORY"):
        try:
            return float(text)
        except ValueError:
            raise ValueError(
                f"RESETWALK_MAX_MEMORY must be a number of bytes, not {text!r}"
            ) from None
    return 0.9 * _free_memory()


def fits(need: float) -> bool:
    """Whether ``need`` bytes may be allocated."""
    automatic = limits.memory is None and "RESETWALK_MAX_MEMORY" not in os.environ
    return (automatic and need < _ALWAYS_FITS) or need <= memory_limit()


def _readable(size: float) -> str:
    units = ["bytes", "kB", "MB", "GB", "TB", "PB"]
    power = min(int(math.log10(max(size, 1))) // 3, len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"


def require_memory(need: float, job: str, instead: str) -> None:
    """Raise ``TooLargeError`` unless ``need`` bytes fit.

    ``job`` is the subject of the message, and ``instead`` a sentence, without its full
    stop, that names a call that would work.
    """
    if not fits(need):
        raise TooLargeError(
            f"{job} needs about {_readable(need)} of memory, and the limit is "
            f"{_readable(memory_limit())}. {instead}, or raise limits.memory."
        )


def require_nodes(size: int, limit: str, job: str, instead: str) -> None:
    """Refuse ``job`` on more nodes than the named field of ``limits`` allows."""
    if size > getattr(limits, limit):
        raise TooLargeError(
            f"{job} is limited to {getattr(limits, limit)} nodes, and this walk has "
            f"{size}. {instead}, or raise limits.{limit}."
        )
