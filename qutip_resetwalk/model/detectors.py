"""The ways in which a target can notice the walker."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import qutip

from ..numerics.core import detector as numbers
from ..numerics.core.attempt import Search
from ..numerics.core.laws import Law
from ..numerics.linalg.arrays import Array
from .checks import number, shown
from .dead_time import make_dead_time
from .dims import described, dimensions, goes_with
from .distributions import unwrapped, wrapped
from .hamiltonians import hermitian
from .states import make_state
from .waiting import law_name, make_law
from .walk import (
    ResetWalk,
    Walk,
    basis_of,
    dims_of,
    has_epsilon,
    network_of,
    process_of,
)

# A projector that was built in floating point is idempotent to this.
_IDEMPOTENT = 1e-10


@dataclass(frozen=True)
class Absorbing:
    """First arrival at a target. It has a meaning only for a classical walk.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
    >>> print(f"{rw.first_passage(walk, 2, detector=rw.Absorbing()).mean:.3f}")
    4.000
    """


@dataclass(frozen=True)
class Sink:
    """The walker leaves from the target at ``rate``.

    It is one number, or a mapping of each target node to its own.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    >>> print(f"{rw.first_passage(walk, 1, detector=rw.Sink(2)).mean:.3f}")
    1.500
    """

    rate: Any

    def __post_init__(self) -> None:
        if not isinstance(self.rate, Mapping):
            rate: Any = number("rate", self.rate, positive=True)
        else:
            rate = {n: number(f"rate[{shown(n)}]", r) for n, r in self.rate.items()}
            if not any(rate.values()):
                raise ValueError(f"rate must be above 0 somewhere, not {shown(rate)}")
        object.__setattr__(self, "rate", rate)

    def __hash__(self) -> int:
        is_mapping = isinstance(self.rate, dict)
        return hash(frozenset(self.rate.items()) if is_mapping else self.rate)


@dataclass(frozen=True)
class Stroboscopic:
    """A yes/no measurement at ``period``, 2·period, … after each start or reset.

    A "no" leaves ``Q ρ Q``, with Q the projector off the targets. A probe that falls
    on a sharp restart comes first.

    Examples
    --------
    A unitary walk returns after a whole mean number of probes:

    >>> walk = rw.ResetWalk(nx.cycle_graph(6), reset_state=0)
    >>> print(f"{rw.first_passage(walk, 0, detector=rw.Stroboscopic(1)).mean:.3f}")
    4.000
    """

    period: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", number("period", self.period, positive=True))


@dataclass(frozen=True)
class RandomProbe:
    """A yes/no measurement at Poisson times of the given ``rate``.

    With ``waiting_time`` in its place, the times between probes follow that
    ``scipy.stats`` distribution. Their clock starts again at each reset.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    >>> print(f"{rw.first_passage(walk, 1, detector=rw.RandomProbe(2)).mean:.3f}")
    2.000
    """

    rate: Any = None
    waiting_time: Any = None

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.waiting_time is None):
            raise TypeError(
                "RandomProbe must be given either rate or waiting_time, not "
                f"{'neither' if self.rate is None else 'both'}"
            )
        if self.rate is not None:
            object.__setattr__(self, "rate", number("rate", self.rate, positive=True))
        else:
            make_law(self.waiting_time)

    def __repr__(self) -> str:
        if self.rate is not None:
            return f"RandomProbe(rate={self.rate})"
        return f"RandomProbe(waiting_time={law_name(self.waiting_time)})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "waiting_time": wrapped(self.waiting_time)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, waiting_time=unwrapped(state.get("waiting_time")))


Detector: TypeAlias = Absorbing | Sink | Stroboscopic | RandomProbe


def make_question(
    walk: ResetWalk, target: Any, detector: Any, dead_time: Any, loss: Any
) -> Search:
    """Check the arguments that all questions about detection share."""
    process = process_of(walk, "Detection")
    return Search(
        process,
        make_detector(walk, target, detector),
        network_of(walk).rates(loss, "loss"),
        make_dead_time(walk, process, dead_time),
    )


def make_detector(
    walk: ResetWalk, target: Any, detector: Any, name: str = "target"
) -> numbers.Detector:
    """Check ``detector``, and the target, which the caller knows as ``name``."""
    is_classical = process_of(walk, "Detection").free.is_classical
    targets, kets = make_target(walk, target, name)
    match detector:
        case Sink(rate):
            rates = _sink_rates(walk, rate, targets, kets)
            return numbers.Detector("sink", targets, kets, rates)
        case RandomProbe(None, waiting_time):
            law = make_law(waiting_time)
            return numbers.Detector("timed probe", targets, kets, law=law)
        case RandomProbe(rate):
            return numbers.Detector("poisson probe", targets, kets, rate)
        case Stroboscopic(period):
            return numbers.Detector("timed probe", targets, kets, law=Law.sharp(period))
        case Absorbing() | None if is_classical and kets is None:
            return numbers.Detector("absorbing", targets)
        case Absorbing() | None:
            where = f"at epsilon = {walk.epsilon:g}"
            if kets is not None or walk.epsilon == 1 or not has_epsilon(walk):
                where = "for this walk" if kets is None else "for this target"
            raise ValueError(
                "detector must be Sink(rate), Stroboscopic(period) or "
                f"RandomProbe(rate) {where}, not {detector}: only a classical walker "
                "has a time of first arrival, and only on nodes"
            )
    raise TypeError(
        "detector must be Absorbing(), Sink(rate), Stroboscopic(period) or "
        f"RandomProbe(rate), not {shown(detector)}"
    )


def make_target(walk: Walk, target: Any, name: str) -> tuple[Array, Array | None]:
    """The nodes on which the target lies, and its kets unless it is those nodes."""
    network, dims = basis_of(walk), dims_of(walk)
    if not isinstance(target, qutip.Qobj):
        return np.unique(network.indices(target, name)), None
    rule = f"{name} must be nodes, a ket or a projector"
    if target.issuper or not goes_with(dimensions(target)[0], dims):
        raise ValueError(f"{rule} with the dims {described(dims)}, not {target.dims}")
    if target.isket:
        state = make_state(name, target, network)
        return state.support, state.factor
    matrix = hermitian(name, target, len(network))
    defect = abs(matrix @ matrix - matrix).max()
    if defect > _IDEMPOTENT or matrix.trace().real < 0.5:
        fault = f"its square differs from it by {defect:.2g}" if defect else "it is 0"
        raise ValueError(f"{rule}, but {fault}")
    state = make_state(name, target, network)
    if state.factor is None:
        return np.flatnonzero(state.rank * state.populations > 0.5), None
    norms = np.linalg.norm(state.factor, axis=0)
    kept = norms > norms.max() / 2
    return state.support, state.factor[:, kept] / norms[kept]


def _sink_rates(
    walk: ResetWalk, rate: Any, targets: Array, kets: Array | None
) -> Array | float:
    if not isinstance(rate, Mapping):
        return float(rate)
    network = network_of(walk)
    named = [
        i for node in rate for i in network.places(node, "each key of Sink's rate")
    ]
    if kets is not None or set(named) != set(targets.tolist()):
        wanted = [walk.nodes[index] for index in targets]
        raise ValueError(
            "Sink's rate must be one number"
            + ("" if kets is not None else f" or map just the targets {shown(wanted)}")
            + f", not {shown(rate)}"
        )
    return network.rates(rate, "rate")[targets]
