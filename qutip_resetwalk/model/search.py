"""The arguments of a search, in continuous time or in steps."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip

from ..numerics.core.attempt import Search
from ..numerics.core.detector import Detector
from ..numerics.core.discrete import DiscreteSearch
from ..numerics.core.laws import Law
from ..numerics.errors import ConvergenceError
from ..numerics.linalg.arrays import Array
from .channels import NO_AMPLITUDE
from .checks import shown
from .dead_time import make_dead_time
from .detectors import make_question, make_target
from .discrete import DiscreteWalk
from .hamiltonians import to_sparse
from .walk import Walk, network_of, steps_of

_EACH_STEP = Law.sharp(1.0)


def make_search(
    walk: Walk, target: Any, detector: Any, dead_time: Any, loss: Any
) -> Search | DiscreteSearch:
    """Check the arguments that all questions about detection share."""
    if not isinstance(walk, DiscreteWalk):
        return make_question(walk, target, detector, dead_time, loss)
    require_plain_probes(walk, detector, loss)
    process, probe = steps_of(walk), make_probe(walk, target, "target")
    return DiscreteSearch.of(process, probe, make_dead_time(walk, process, dead_time))


def make_probe(walk: Walk, target: Any, name: str) -> Detector:
    """The probe after each step, of a target that the caller knows as ``name``."""
    if isinstance(target, qutip.Qobj):  # As for the step, rounding is no amplitude.
        target = target.copy().tidyup(NO_AMPLITUDE * abs(to_sparse(target)).max())
    return Detector("timed probe", *make_target(walk, target, name), law=_EACH_STEP)


def require_plain_probes(walk: Walk, detector: Any, loss: Any) -> None:
    """Refuse the arguments of a search that belong to continuous time."""
    if detector is not None:
        raise ValueError(
            "detector must be None for a DiscreteWalk, whose target is probed after "
            f"each step, not {shown(detector)}"
        )
    if network_of(walk).rates(loss, "loss").any():
        raise ValueError(
            "loss must be 0 for a DiscreteWalk, as it is a rate in continuous time, "
            f"not {shown(loss)}. Let the step lead to a dead end instead."
        )


def reset_argument(walk: Walk) -> str:
    """The name of the argument that says how often memoryless resets come."""
    return "reset_probability" if isinstance(walk, DiscreteWalk) else "reset_rate"


def whole_steps(times: Array, name: str = "tlist") -> Array:
    """Times that must be numbers of steps."""
    if len(odd := np.flatnonzero(times != np.rint(times))):
        raise ValueError(
            f"{name} must hold whole numbers of steps for a DiscreteWalk, but "
            f"{name}[{odd[0]}] is {shown(times[odd[0]])}"
        )
    return times


@contextlib.contextmanager
def advice_for(walk: Walk) -> Iterator[None]:
    """The solvers of ``Φ − 1`` advise a rate, which in steps is a probability."""
    try:
        yield
    except ConvergenceError as error:
        if isinstance(walk, DiscreteWalk):
            error.args = (str(error).replace("reset_rate", "reset_probability"),)
        raise
