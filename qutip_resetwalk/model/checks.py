"""Checks of plain arguments. Each error names the argument, the rule and the value."""

import difflib
import math
import numbers
import reprlib
import sys
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from ..numerics.linalg.arrays import Array


def shown(value: Any) -> str:
    """A short form of a value, for a message."""
    if isinstance(value, np.generic):
        value = value.item()
    short = reprlib.Repr()
    short.maxstring = short.maxother = 60
    return " ".join(short.repr(value).split())


def caution(message: str) -> None:
    """Warn of how an argument was taken, at the line of the user who gave it."""
    package, frame, level = __name__.partition(".")[0], sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def is_real(value: Any) -> bool:
    """Whether the value is one real number, and not a truth value."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(
    name: str, value: Any, *, positive: bool = False, most: float = math.inf
) -> float:
    """A finite number from 0, or above 0 if ``positive``, up to ``most``."""
    rule = "a finite number " + ("above 0" if positive else "of at least 0")
    if most < math.inf:
        rule = f"a number in [0, {most:g}]"
    if not is_real(value):
        raise TypeError(f"{name} must be {rule}, not {shown(value)}")
    if not (0 <= value <= most and math.isfinite(value)) or (positive and not value):
        raise ValueError(f"{name} must be {rule}, not {shown(value)}")
    return float(value)


def count(name: str, value: Any) -> int:
    """A whole number of at least 1."""
    message = f"{name} must be a whole number of at least 1, not {shown(value)}"
    if not is_real(value):
        raise TypeError(message)
    if not 1 <= value < math.inf or value != int(value):
        raise ValueError(message)
    return int(value)


def choice(
    name: str, value: Any, allowed: Collection[Any], error: type[Exception] = ValueError
) -> Any:
    """One of the allowed values."""
    if isinstance(value, np.bool_):
        value = bool(value)
    if not isinstance(value, str | bool | None) or value not in allowed:
        close = difflib.get_close_matches(str(value), [str(a) for a in allowed], n=1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise error(f"{name} must be one of {list(allowed)}, not {shown(value)}{hint}")
    return value


def vector(name: str, values: Any) -> Array:
    """A copy of a non-empty sequence of finite numbers."""
    rule = f"{name} must be a non-empty sequence of finite numbers"
    try:
        array = np.array(values)
    except ValueError:
        raise TypeError(f"{rule}, not {shown(values)}") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{rule}, not {shown(values)}")
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{rule}, not {shown(values)}")
    return array.astype(float)


def axis(name: str, values: Any, *, most: float = math.inf) -> Array:
    """One number or several, each from 0 up to ``most``."""
    array = vector(name, [values] if is_real(values) else values)
    for value in array.min(), array.max():
        number(f"each of {name}", value, most=most)
    return array


def times(tlist: Any) -> Array:
    """A sorted sequence of times."""
    array = vector("tlist", tlist)
    if len(falls := np.flatnonzero(np.diff(array) < 0)):
        index = falls[0]
        raise ValueError(
            f"tlist must be sorted, but tlist[{index}] = {array[index]:g} is followed "
            f"by {array[index + 1]:g}"
        )
    return array
