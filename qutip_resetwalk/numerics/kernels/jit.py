# mypy: ignore-errors
"""Compilation by Numba, with a cache on disk that can only ever save time."""

import contextlib
import glob
from pathlib import Path

import numba


class _ForgivingCache:
    """Numba's cache of one function, in which a failure to read or write is a miss.

    Numba itself raises on a file that is cut short, and on a disk that is full.
    """

    def __init__(self, cache, function):
        self._cache = cache
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._files = f"{glob.escape(name)}-*.nb[ic]"

    def __getattr__(self, name):
        return getattr(self._cache, name)

    def load_overload(self, *arguments):
        return self._attempt(self._cache.load_overload, arguments)

    def save_overload(self, *arguments):
        return self._attempt(self._cache.save_overload, arguments)

    def _attempt(self, action, arguments):
        try:
            return action(*arguments)
        except Exception:  # A damaged pickle can raise anything.
            # The index goes with the code, lest it point to that of other types.
            with contextlib.suppress(OSError):
                for path in Path(self._cache.cache_path).glob(self._files):
                    path.unlink(missing_ok=True)
            return None


def compiled(function):
    """``function``, compiled on first use, free of the GIL, and cached if possible."""
    loop = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError, OSError):  # No folder can be written.
        loop.enable_caching()
    # Numba has no public hook for this. Should the name change, its own cache serves.
    if hasattr(loop, "_cache"):
        loop._cache = _ForgivingCache(loop._cache, function)
    return loop
