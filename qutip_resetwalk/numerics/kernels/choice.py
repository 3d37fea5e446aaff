"""The choice between the plain and the compiled form of a loop.

A job runs compiled if its plain form would take longer than loading Numba does, unless
``RESETWALK_KERNEL`` says otherwise. Nothing imports Numba before that.
"""

import functools
import importlib
import importlib.util
import os
from typing import Any

import numpy as np

from ..linalg.arrays import Array

# Loading Numba and its cached code takes about as long as a plain job of this length.
LOADING_SECONDS = 0.25
LINE_BYTES = 64


@functools.cache
def _obstacle() -> str | None:
    """Why compiled loops cannot run here, if they cannot."""
    try:
        numba = importlib.import_module("numba")
    except (ImportError, OSError) as error:
        return f"Numba cannot be imported: {error}"
    return "NUMBA_DISABLE_JIT is set" if numba.config.DISABLE_JIT else None


@functools.cache
def _is_installed() -> bool:
    try:
        return importlib.util.find_spec("numba") is not None
    except (ImportError, ValueError):
        return False


def _requested() -> str:
    requested = os.environ.get("RESETWALK_KERNEL") or "auto"
    if requested not in ("auto", "plain", "compiled"):
        raise ValueError(
            f"RESETWALK_KERNEL must be 'auto', 'plain' or 'compiled', not {requested!r}"
        )
    return requested


def may_compile(plain_seconds: float) -> bool:
    """What :func:`use_compiled` is likely to say, without importing Numba."""
    if _requested() != "auto":
        return _requested() == "compiled"
    return plain_seconds >= LOADING_SECONDS and _is_installed()


def use_compiled(plain_seconds: float) -> bool:
    """Whether to compile a job that takes SciPy about that long on one core.

    The answer ignores what has run before, so that a call repeats to the last bit.
    """
    if _requested() == "compiled" and _obstacle():
        raise ImportError(f"RESETWALK_KERNEL is 'compiled', but {_obstacle()}")
    return may_compile(plain_seconds) and not _obstacle()


def aligned_zeros(count: int, dtype: Any = float) -> Array:
    """Zeros, (count,), that start on a cache line, so that no load straddles two."""
    item = np.dtype(dtype).itemsize
    spare = np.zeros(count + LINE_BYTES // item, dtype)
    return spare[-spare.ctypes.data % LINE_BYTES // item :][:count]
