"""What a solver may ask of a walk. Each refusal names the calls that would work."""

import numpy as np

from ..numerics.core.generator import Generator
from ..numerics.core.indefinite import Indefinite
from ..numerics.core.process import Process
from .drive import Drive

# What needs only the matrix of L. All else is refused a generator without jumps.
_WITHOUT_JUMPS = {"stationary", "evolve", "sweep", "A sweep over reset_rate"}
_WITHOUT_JUMPS |= {"spectrum", "mesolve", "steadystate", "liouvillian", "reset_ops"}
_WITHOUT_JUMPS |= {"state", "ptrace"}  # Of a stationary result.
# Up to this many states, a generator is searched for modes that grow: a second.
_SEARCHED = 32
# A mode that grows by less than this share of the fastest rate is stationary.
_STILL = 1e-8


def require_linear(process: Process) -> None:
    """Refuse operators that depend on the state, through QuTiP's feedback arguments."""
    drive = process.free.drive
    if isinstance(drive, Drive) and drive.feedback:
        name, arguments = next(iter(drive.feedback.items()))
        raise ValueError(
            f"{name} must depend on time alone, but has the feedback argument "
            f"{arguments[0]!r}, with which the equation is not linear in the state. "
            "mesolve and mcsolve accept it, with a reset_rate and drive='continue'."
        )


def require_jumps(process: Process, needed_by: str) -> None:
    """Refuse a generator that is not of Lindblad form, where that is needed."""
    if isinstance(process.free, Indefinite) and needed_by not in _WITHOUT_JUMPS:
        raise ValueError(
            f"{needed_by} needs jump operators, and the superoperator of this walk is "
            "not of Lindblad form: it has a negative rate. stationary, evolve, sweep, "
            "spectrum, mesolve and steadystate accept it."
        )


def require_static(process: Process, needed_by: str) -> None:
    """Refuse a generator that depends on time."""
    if process.free.drive is not None:
        raise ValueError(
            f"{needed_by} needs a generator that does not depend on time, and this "
            "walk is driven. evolve(walk, tlist) accepts it; so do mesolve and mcsolve "
            "with drive='continue', and stationary with drive='restart'."
        )


def require_lindblad(process: Process, needed_by: str) -> None:
    """Refuse a walk that remembers the time since its last reset."""
    if process.resets.law is not None or (process.restarts_drive and process.resets):
        require_linear(process)  # Or the advice below would not hold.
    if process.resets.law is not None:
        raise ValueError(
            f"{needed_by} needs a Lindblad equation, which a walk with a waiting_time "
            "does not have. stationary, evolve, sample, sample_stationary, counting "
            "and first_passage accept it."
        )
    if process.restarts_drive and process.resets:
        raise ValueError(
            f"{needed_by} needs a Lindblad equation, which a walk with drive='restart' "
            "does not have. evolve and stationary accept it."
        )


def require_stationary(process: Process, needed_by: str) -> None:
    """Refuse a walk that never settles."""
    law = process.resets.law
    if law is not None and not np.isfinite(law.mean):
        raise ValueError(
            "waiting_time must have a finite mean, but its mean is infinite: resets "
            "grow ever rarer, and there is no stationary state of the renewal form"
        )
    if isinstance(process.free, Indefinite):
        _require_stable(process.generator, needed_by)
    renews = process.restarts_drive and process.resets
    if process.free.drive is not None and not renews:
        raise ValueError(
            f"{needed_by} needs a stationary state, which a driven walk has only where "
            "resets restart its drive. Use drive='restart' with resets, or "
            "evolve(walk, tlist)."
        )


def _require_stable(generator: Generator, needed_by: str) -> None:
    assert isinstance(generator, Indefinite)
    is_searched = generator.size <= _SEARCHED and generator.drive is None
    if is_searched and generator.growth > _STILL * generator.scale:
        raise ValueError(
            f"{needed_by} needs a walk that settles, but its superoperator is not of "
            f"Lindblad form, and a mode grows at the rate {generator.growth:.2g}"
        )
