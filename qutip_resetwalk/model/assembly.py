"""From the arguments of a walk to its numbers, and to and from a pickle."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from qutip.core.dimensions import Space

from ..numerics.core.process import Process
from .arguments import Arguments, is_in_node_order, snapshot
from .checks import choice, shown
from .dims import common_dims
from .dynamics import Dynamics, Kind, listed, make_dynamics
from .liouvillians import is_super, taken_apart
from .network import Network
from .resets import initial_state, make_resets
from .stored import from_state, to_state

_GRAPH_ARGUMENTS = ("graph", "weight", "nodelist")
# What a stored walk means by an argument that it does not have.
_STORED_DEFAULTS = {
    "reset_map": None,
    "reset_channel": None,
    "c_ops": (),
    "drive": "continue",
    "pulse_times": None,
}


@dataclass(frozen=True, eq=False)
class Assembly:
    """All that a walk holds. ``graph`` is ``None`` for a walk made from operators."""

    kind: Kind
    graph: Network | None
    arguments: Arguments
    dynamics: Dynamics
    dims: Space
    process: Process

    def replaced(self, changes: dict[str, Any]) -> "Assembly":
        """The same kind of walk, with some arguments changed."""
        graph, given = self.graph, self.arguments.given
        keywords = [*given, *([] if graph is None else ["graph"])]
        for name in changes:
            choice("each keyword of replace", name, keywords, error=TypeError)
        if "graph" in changes:
            new = {**given, **changes}
            graph = Network.of(changes.pop("graph"), new["weight"], new["nodelist"])
            self._require_order(graph, changes)
        elif lone := [name for name in _GRAPH_ARGUMENTS if name in changes]:
            raise TypeError(f"replace must be given graph as well, to change {lone[0]}")
        return assemble(self.kind, graph, changes, self)

    def _require_order(self, graph: Network, changes: Mapping[str, Any]) -> None:
        """Refuse to keep an array in node order on a graph with another order."""
        if self.graph is None or graph.nodes == self.graph.nodes:
            return
        for name, value in self.arguments.given.items():
            if name not in changes and is_in_node_order(name, value):
                raise ValueError(
                    f"replace must be given {name} as well: it is in the node order "
                    f"{shown(self.graph.nodes)}, which is now {shown(graph.nodes)}"
                )

    def stored(self) -> dict[str, Any]:
        """What a pickle holds."""
        return to_state(self.kind, self.arguments, self.graph)


def assemble(
    kind: Kind,
    graph: Network | None,
    changes: dict[str, Any],
    old: Assembly | None = None,
) -> Assembly:
    """Check the arguments in ``changes``, and take the rest from ``old``."""
    if "c_ops" in changes:
        changes["c_ops"] = listed(changes["c_ops"])
    if isinstance(changes.get("reset_channel"), tuple | Iterator):
        changes["reset_channel"] = list(changes["reset_channel"])
    arguments = Arguments(dict(changes))
    if old is not None:
        arguments = old.arguments.changed(changes, same_graph=old.graph is graph)
    if kind is Kind.OPERATORS and is_super([arguments["H"], arguments["c_ops"]]):
        dynamics = arguments.part(taken_apart, "H", "c_ops", "nodes", "pulse_times")
    else:
        dynamics = make_dynamics(kind, graph, arguments)
    network, generator = dynamics.network, dynamics.generator
    resets = make_resets(arguments, network)
    drive = choice("drive", arguments["drive"], ["continue", "restart"])
    restarts = drive == "restart" and generator.drive is not None
    process = Process(generator, resets, initial_state(arguments, network), restarts)
    dims = common_dims(arguments.given, len(network), on_graph=graph is not None)

    # The caller may change an argument later, and an iterator is now used up.
    for name in "nodelist", "nodes":
        if arguments.given.get(name) is not None:
            changes[name] = (graph or network).nodes
    arguments.given.update((name, snapshot(value)) for name, value in changes.items())
    return Assembly(kind, graph, arguments, dynamics, dims, process)


def restored(state: Mapping[str, Any]) -> Assembly:
    """The walk that :meth:`Assembly.stored` wrote, in this release or an earlier."""
    kind = Kind(state["kind"]) if "kind" in state else _kind_of_early_pickle(state)
    given, graph = from_state(state)
    given = {**_STORED_DEFAULTS, **given}
    if kind is Kind.LOCAL:
        given.setdefault("hop_rates", "transition")
    return assemble(kind, graph, given)


def _kind_of_early_pickle(state: Mapping[str, Any]) -> Kind:
    """Releases up to 0.2 stored no kind, so it must be told from the arguments."""
    if "arcs" not in state:
        return Kind.OPERATORS
    return Kind.LOCAL if "dephasing" in state["arguments"] else Kind.GLOBAL
