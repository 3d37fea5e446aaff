"""QuTiP's absolute thresholds, lifted while we build or evaluate its operators.

QuTiP drops entries below 1e-14 and merges terms within 1e-12 of each other, which would
tie a result to the units. Its only switch belongs to the whole process. So the threads
that need a setting are counted: the first changes it, and the last puts it back.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import qutip


@dataclass
class _Hold:
    """The value that a setting had, and the number of callers that need ours."""

    original: Any
    callers: int = 0


# By the table of settings, since a ``qutip.CoreOptions`` block brings its own, and key.
_holds: dict[tuple[Any, str], _Hold] = {}
_lock, _steadystate_lock = threading.Lock(), threading.Lock()


def _free_locks() -> None:
    """A forked worker has none of the threads that would release them."""
    global _lock, _steadystate_lock
    _lock, _steadystate_lock = threading.Lock(), threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_locks)


@contextmanager
def _setting(key: str, value: Any) -> Iterator[None]:
    """Hold one of ``qutip.settings.core`` at a value, the same for all callers."""
    core = qutip.settings.core
    with _lock:
        hold = _holds.setdefault((core, key), _Hold(core[key]))
        hold.callers += 1
        core[key] = value
    try:
        yield
    finally:
        with _lock:
            hold.callers -= 1
            if not hold.callers:
                del _holds[core, key]
                if core[key] == value:  # Else the user has set it in the meantime.
                    core[key] = hold.original


@contextmanager
def untidied() -> Iterator[None]:
    """A context in which QuTiP does not drop small entries."""
    with _setting("auto_tidyup", False):
        yield


@contextmanager
def exactly() -> Iterator[None]:
    """A context in which QuTiP neither drops small entries nor merges small terms."""
    with _setting("auto_tidyup", False), _setting("atol", 1e-300):
        yield


def qutip_steadystate(*operators: Any, **keywords: Any) -> qutip.Qobj:
    """:func:`qutip.steadystate`, in one thread at a time.

    It swaps the table of settings while it runs. Two calls that overlap would each put
    back the other's, and the user's would be lost.
    """
    with _steadystate_lock, untidied():
        return qutip.steadystate(*operators, **keywords)
