"""Whole jobs, each beside the few lines of NumPy that a physicist would write for it.

Our side makes its walk inside the timing, checks its input and bounds its error. The
plain side does none of that, and may use any symmetry of its one model. Both have one
thread. A job is a function that prepares the input and returns the two sides.
"""

from functools import partial

import numpy as np
import rivals_classical
import rivals_quantum
from harness import beside, error, in_turns, measure
from threadpoolctl import threadpool_limits

JOBS = rivals_classical.JOBS + rivals_quantum.JOBS
# Jobs that take longer than this are not repeated in turns.
_SHORT_SECONDS = 0.3


def _side(job, which):
    work = job()[which]
    threadpool_limits(1)
    return lambda: np.asarray(work())


def rivals():
    for job in JOBS:
        own, plain = (measure(_side, job, which, budget=0.5) for which in (0, 1))
        if max(own.seconds, plain.seconds) < _SHORT_SECONDS:
            own, plain = in_turns(*(partial(_side, job, w) for w in (0, 1)), turns=5)
        deviation = error(own.value, plain.value) / np.abs(plain.value).max()
        yield beside(job.__doc__.rstrip("."), own, "NumPy", plain, deviation)


GROUPS = {"rivals": rivals}
