"""Which method gives the curves of a search: survival, density and occupation.

====================  ============================================================
:class:`.Undetected`  one evolution: in steps, and where resets and detector are in L
:class:`.Periods`     under a channel with a fixed period
:class:`.Timeline`    otherwise, from the survival of each attempt
====================  ============================================================
"""

import math
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..core.attempt import Search
from ..core.generator import Generator
from ..linalg.arrays import Array
from ..propagate.choice import seconds_of
from ..propagate.entries import Entries
from ..propagate.propagator import Propagator
from .attempts import Attempts
from .periods import Periods
from .timeline import Timeline
from .undetected import Undetected

Curve: TypeAlias = Literal["survival", "density", "occupation"]

# Up to this many nodes, squaring takes a classical walk to any time at once.
_SMALL_CHAIN = 300
# The seconds of a Timeline: to set it up, and for each time and each reset state.
_SET_UP, _CONVOLUTION = 0.05, 1e-3
# An evolution of more seconds is left to a Timeline, which stops when all are found.
_LONG = 1.0


def curve(search: Search, name: Curve, times: Array) -> Array:
    """That curve, with a row for each of the ``times``, which come in any order."""
    distinct, places = np.unique(times, return_inverse=True)
    resets = search.process.resets
    method: Undetected | Periods | Timeline
    if search.process.free.tick or _is_one_evolution(search, distinct):
        method = Undetected(search, distinct)
    elif resets.kraus and resets.law is not None and resets.law.period:
        method = Periods(search, distinct)
    else:
        method = Timeline(search, distinct, populations=name == "occupation")
    return np.asarray(getattr(method, name)()[places])


def _is_one_evolution(search: Search, times: Array) -> bool:
    """Whether one L holds the search, and is the quicker way to these times.

    Single attempts can be quicker, as they are short, and those of a closed system
    need only kets. They also reach times at which rounding has spoilt an evolution.
    """
    process, detector, last = search.process, search.detector, float(times[-1])
    if detector.law or process.resets.law or (search.dead_time and process.resets):
        return False
    unwatched = process.generator.plus(loss=search.loss)
    is_chain = unwatched.is_classical and detector.kets is None
    if is_chain and process.size <= _SMALL_CHAIN and detector.kind != "poisson probe":
        return True

    def seconds(generator: Generator, span: float, outputs: int | None) -> float:
        trace = Entries(sp.csr_array(np.ones((1, process.size))))
        job = Propagator(detector.attach(generator), trace, [process.initial], span)
        return seconds_of(job, outputs)

    at_once = seconds(unwatched, last, None if search.loss.any() else len(times))
    if at_once <= _SET_UP:
        return True
    if search.prefers_folding or not process.resets:
        return at_once <= _LONG
    if process.resets.kraus:  # A Timeline would follow N² states.
        return math.isfinite(at_once)
    attempts = Attempts(process)
    each = seconds(attempts.generator.plus(loss=search.loss), attempts.span(last), None)
    by_attempts = _SET_UP + process.resets.count * (each + _CONVOLUTION * len(times))
    return at_once < by_attempts
