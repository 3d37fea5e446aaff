"""From the arguments of a walk to its numbers, in continuous time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..numerics.core.process import Process
from .arguments import CLOCKS, Arguments
from .base import Assembly
from .checks import choice
from .dims import common_dims
from .dynamics import Dynamics, Kind, listed, make_dynamics
from .liouvillians import is_super, taken_apart
from .network import Network
from .resets import initial_state, make_resets
from .stored import from_state

# The arguments that say where the walk starts, and where it starts anew.
_STATES = {"initial_state", "reset_state", "reset_map", "reset_channel"}

# What a stored walk means by an argument that it does not have.
_STORED_DEFAULTS = {
    "reset_map": None,
    "reset_channel": None,
    "c_ops": (),
    "drive": "continue",
    "pulse_times": None,
}


@dataclass(frozen=True, eq=False)
class FlowAssembly(Assembly):
    """All that a walk in continuous time holds."""

    process: Process
    dynamics: Dynamics


def assemble(kind: Kind, graph: Network | None, arguments: Arguments) -> FlowAssembly:
    """Check the arguments, and make those parts that they do not hold yet."""
    arguments.given["c_ops"] = listed(arguments["c_ops"])
    between_resets = partial(_dynamics, kind, graph, arguments)
    dynamics = arguments.part_without(between_resets, CLOCKS | _STATES)
    network, generator = dynamics.network, dynamics.generator
    resets = make_resets(arguments, network)
    drive = choice("drive", arguments["drive"], ["continue", "restart"])
    restarts = drive == "restart" and generator.drive is not None
    process = Process(generator, resets, initial_state(arguments, network), restarts)
    space = partial(
        common_dims, arguments.given, len(network), on_graph=graph is not None
    )
    dims = arguments.part_without(space, CLOCKS | {"epsilon", "dephasing"})
    return FlowAssembly(
        kind, graph, arguments, network, network, dims, process, dynamics
    )


def _dynamics(kind: Kind, graph: Network | None, arguments: Arguments) -> Dynamics:
    if kind is Kind.OPERATORS and is_super([arguments["H"], arguments["c_ops"]]):
        names = "H", "c_ops", "nodes", "pulse_times"
        return taken_apart(*(arguments[name] for name in names))
    return make_dynamics(kind, graph, arguments)


def restored(state: Mapping[str, Any]) -> tuple[Kind, Network | None, dict[str, Any]]:
    """The kind, graph and arguments in a pickle, of this release or an earlier."""
    kind = Kind(state["kind"]) if "kind" in state else _kind_of_early_pickle(state)
    given, graph = from_state(state)
    given = {**_STORED_DEFAULTS, **given}
    if kind is Kind.LOCAL:
        given.setdefault("hop_rates", "transition")
    return kind, graph, given


def _kind_of_early_pickle(state: Mapping[str, Any]) -> Kind:
    """Releases up to 0.2 stored no kind, so it must be told from the arguments."""
    if "arcs" not in state:
        return Kind.OPERATORS
    return Kind.LOCAL if "dephasing" in state["arguments"] else Kind.GLOBAL
