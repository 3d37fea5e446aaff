"""The argument ``dead_time``: a time, a law of SciPy's, or a time for each node."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..numerics.core.dead_time import DeadTime
from ..numerics.core.discrete import DiscreteProcess
from ..numerics.core.laws import Law
from ..numerics.core.measures import Atoms
from ..numerics.core.process import Process
from ..numerics.linalg.arrays import Array, Sparse
from .checks import is_real, number, shown
from .distributions import is_random_variable
from .waiting import law_name, make_law
from .walk import Walk, network_of

# Kraus operators that were found in floating point erase a coherence to this.
_ERASED = 1e-10


def make_dead_time(walk: Walk, process: Process, given: Any) -> DeadTime:
    """Check the dead time of a search on ``walk``, whose numbers are ``process``."""
    in_steps = isinstance(process, DiscreteProcess)
    if hasattr(given, "rvs") or hasattr(given, "iccdf") or is_random_variable(given):
        law = _law(given, in_steps=in_steps)
        shortest, longest = law.support
        if shortest == longest:
            return DeadTime(shortest)
        if not np.isfinite(law.mean):
            raise ValueError(
                f"dead_time must have a finite mean, unlike this {law_name(given)}"
            )
        return DeadTime(law=law)
    if is_real(given):
        times = np.array([number("dead_time", given)])
    elif isinstance(given, Mapping | list | tuple | range) or hasattr(given, "shape"):
        times = network_of(walk).rates(given, "dead_time")
    else:
        raise TypeError(
            "dead_time must be a number, a frozen scipy.stats distribution or a "
            f"mapping of nodes to times, not {shown(given)}"
        )
    if in_steps:
        _require_whole_steps(times)
    if times.min() == times.max():
        return DeadTime(float(times[0]))
    if isinstance(process, DiscreteProcess):
        times = times[process.sites]
    if process.resets.kraus:
        _require_told_apart(process.resets.kraus, times)
    return DeadTime(by_node=times)


def _law(given: Any, *, in_steps: bool) -> Law:
    law = make_law(given, "dead_time", may_be_zero=True)
    if in_steps:
        if not isinstance(values := law.measure, Atoms):
            raise ValueError(
                "dead_time must be a law on whole numbers for a DiscreteWalk, such as "
                f"scipy.stats.poisson(3), but this {law_name(given)} is continuous"
            )
        _require_whole_steps(values.edges)
    return law


def _require_whole_steps(times: Array) -> None:
    if len(odd := times[times != np.rint(times)]):
        raise ValueError(
            "dead_time must be whole numbers of steps for a DiscreteWalk, not "
            f"{shown(float(odd[0]))}"
        )


def _require_told_apart(kraus: tuple[Sparse, ...], times: Array) -> None:
    """Refuse a channel R that keeps a coherence between nodes of different ``times``.

    The length of the reset would be a measurement, which R does not make. With P the
    projector on the nodes of one time, ``R(ρ) = Σ R(P ρ P)`` is tried on a random ket.
    """
    ket, bra = np.random.default_rng(0).normal(size=(2, len(times), 2)) @ [1, 1j]

    def after_reset(part: Array) -> Array:
        images = np.array([operator @ part for operator in kraus])
        return np.asarray((images.conj() @ bra) @ images)

    whole = after_reset(ket)
    measured = sum(after_reset(ket * (times == time)) for time in np.unique(times))
    if np.linalg.norm(measured - whole) > _ERASED * np.linalg.norm(whole):
        raise ValueError(
            "dead_time must be the same on nodes that the reset_channel does not tell "
            "apart, but this channel keeps a coherence between nodes whose times "
            "differ. Give one time or a law, or a channel that measures those nodes."
        )
