"""Runs one case, and judges it."""

import math
import signal
import traceback
import warnings
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import qutip_resetwalk as rw

from .algebra import precision
from .case import IMPORTS
from .draw import Draw
from .questions import QUESTIONS
from .reference import UnresolvedError

# A disagreement counts only if it stands in the last of these precisions.
BITS = 840, 3000
# What the rounding of the arguments may add to an error figure.
ROUNDING = 1e-13
# What the differences of the reference leave of an exact 0.
NOTHING = 1e-30
# The bytes that a call may take, so that it is refused alike on every machine.
MEMORY = 1e9


class Verdict(NamedTuple):
    """``outcome`` is "right", "refused", or else the way in which the call failed."""

    name: str
    outcome: str
    detail: str
    source: str

    @property
    def failed(self):
        return self.outcome not in ("right", "refused")

    def __str__(self):
        return f"# {self.name}: {self.outcome}. {self.detail}\n{self.source}"


class HangError(BaseException):
    """No ``except Exception`` of the product may swallow it."""


@contextmanager
def _patience(seconds):
    """Interrupts after so much processor time, where the system has such a timer."""
    if not hasattr(signal, "setitimer"):
        yield
        return

    def interrupt(*_):
        raise HangError

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def _place(error):
    """The product's last line in the traceback, and whether it is a ``raise``."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if "qutip_resetwalk" in frame.filename] or frames
    last = ours[-1]
    is_meant = last is frames[-1] and (last.line or "").startswith("raise")
    return f"{last.filename.split('qutip_resetwalk')[-1]}:{last.lineno}", is_meant


def _fault(check):
    got, right = (np.array(each, dtype=float) for each in (check.got, check.right))
    told = f"{check.name} is {got.tolist()}, not {right.tolist()}"
    if not (np.isfinite(got).all() and np.isfinite(right).all()):
        return None if np.array_equal(got, right, equal_nan=True) else ("wrong", told)
    deviation = max(np.abs(got - right).sum() - NOTHING, 0)
    error = deviation and (deviation / check.scale if check.scale else math.inf)
    told += f": off by {error:.1e}, with an error figure of {check.claimed:.1e}"
    if not error <= check.accuracy:
        return "wrong", told
    return None if error <= check.claimed + ROUNDING else ("understated", told)


def _compare(checks, result):
    for bits in BITS:
        try:
            with precision(bits):
                faults = [fault for check in checks(result) if (fault := _fault(check))]
        except (UnresolvedError, ZeroDivisionError):
            faults = [("unresolved", "The reference cannot resolve this walk.")]
        if not faults:
            return "right", ""
    return max(faults, key=lambda fault: fault[0] == "wrong")


def judge(name, seconds=60):
    """The verdict on a case such as ``"stationary-17"``."""
    with precision(BITS[-1]):
        case, code, checks = QUESTIONS[name.rpartition("-")[0]](Draw(name))
    source, names = case.source() + code, {}
    exec(IMPORTS, names)
    memory, rw.limits.memory = rw.limits.memory, MEMORY
    try:
        with warnings.catch_warnings(record=True) as caught, _patience(seconds):
            warnings.simplefilter("always")
            warnings.filterwarnings("error", ".* encountered in ")  # NumPy's own.
            exec(source, names)
    except HangError as error:
        return Verdict(name, "hang", f"Over {seconds} s, at {_place(error)[0]}", source)
    except Exception as error:
        place, is_meant = _place(error)
        is_ours = isinstance(error, rw.ConvergenceError | rw.TooLargeError)
        is_ours |= type(error) is ValueError and is_meant
        detail = f"{type(error).__name__} at {place}: {error}"
        return Verdict(name, "refused" if is_ours else "raw error", detail, source)
    finally:
        rw.limits.memory = memory
    outcome, detail = _compare(checks, names["result"])
    if outcome != "right" and caught:
        # A warning of ours is the documented way to give an answer with a doubt.
        detail += f" It warned: {caught[0].message}"
        outcome = "refused" if caught[0].category is RuntimeWarning else outcome
    return Verdict(name, outcome, detail, source)
