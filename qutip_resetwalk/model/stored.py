"""What the pickle of a walk holds: only arguments, so that it outlives the insides."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

import scipy.sparse as sp

from .arguments import Arguments
from .distributions import unwrapped, wrapped
from .network import Network


def to_state(kind: Enum, arguments: Arguments, graph: Network | None) -> dict[str, Any]:
    """What a pickle holds: the kind, the arguments and the arrays of the graph."""
    given = dict(arguments.given)
    given["waiting_time"] = wrapped(given["waiting_time"])
    state = {"kind": kind.value, "arguments": given}
    if graph is None:
        return state
    parts = graph.arcs.data, graph.arcs.indices, graph.arcs.indptr
    return {**state, "nodes": graph.nodes, "arcs": parts}


def from_state(state: Mapping[str, Any]) -> tuple[dict[str, Any], Network | None]:
    """The arguments in a pickle, and its graph if there is one."""
    given = dict(state["arguments"])
    given["waiting_time"] = unwrapped(given["waiting_time"])
    if "arcs" not in state:
        return given, None
    arcs = sp.csr_array(state["arcs"], shape=(len(state["nodes"]),) * 2)
    return given, Network(state["nodes"], arcs)
