"""The arguments of a walk, kept as they were given, with what was made of them."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import qutip

from .distributions import copied, is_random_variable
from .matrices import is_frame

# Arguments that decide the basis, on which all that is made of the others depends.
_BASIS = {"H", "step", "dims", "nodes", "nonmoralising"}
CLOCKS = {"reset_rate", "reset_probability", "waiting_time"}
"""The arguments that say when resets come."""
# Arguments for which a sequence holds one entry, or one row, for each node.
_BY_NODE = {
    "reset_rate",
    "reset_probability",
    "dephasing",
    "hamiltonian",
    "hop_rates",
    "c_ops",
    "reset_channel",
}


@dataclass(frozen=True, eq=False)
class Arguments:
    """The ``given`` values by name, and the ``parts`` that were made of them.

    A part, such as a Hamiltonian with its eigenvalues, passes to a changed walk unless
    one of its own arguments changes. That is why ``replace`` is cheap.
    """

    given: dict[str, Any]
    parts: dict[tuple[str, ...], Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.given[name]

    def part(self, make: Callable[..., Any], *names: str) -> Any:
        """``make(*values)`` for the values of the named arguments, computed once."""
        if names not in self.parts:
            self.parts[names] = make(*(self.given[name] for name in names))
        return self.parts[names]

    def part_without(self, make: Callable[[], Any], names: Collection[str]) -> Any:
        """``make()``, which may read any argument but the named ones, computed once."""
        others = (name for name in self.given if name not in names)
        return self.part(lambda *_: make(), *others)

    def changed(self, changes: Mapping[str, Any], *, same_graph: bool) -> "Arguments":
        """A copy with ``changes``, keeping the parts that do not depend on them."""
        same_basis = same_graph and all(
            _has_same_shape(self.given[name], changes[name])
            for name in _BASIS & changes.keys()
        )
        parts = self.parts if same_basis else {}
        kept = {key: parts[key] for key in parts if changes.keys().isdisjoint(key)}
        return Arguments({**self.given, **changes}, kept)


def _has_same_shape(old: Any, new: Any) -> bool:
    """Whether both are operators on as many states."""
    are_operators = all(
        each.isoper
        if isinstance(each, qutip.Qobj)
        else isinstance(each, np.ndarray) and each.ndim == 2
        for each in (old, new)
    )
    return are_operators and bool(old.shape == new.shape)


def snapshot(value: Any) -> Any:
    """An argument, safe from later changes by the caller. Nodes keep their identity."""
    if isinstance(value, Mapping):
        copies = {id(each): each for each in value.values()}
        copies = {key: snapshot(each) for key, each in copies.items()}
        return {node: copies[id(each)] for node, each in value.items()}
    if isinstance(value, list):
        return [snapshot(each) for each in value]
    if isinstance(value, set | nx.Graph | qutip.Qobj | qutip.QobjEvo):
        return value.copy()
    if hasattr(value, "dist") or is_random_variable(value):
        return copied(value)
    return copy.deepcopy(value) if hasattr(value, "shape") else value


def is_in_node_order(name: str, value: Any) -> bool:
    """Whether an argument would change its meaning if the nodes were reordered."""
    if isinstance(value, Mapping):
        return any(isinstance(state, qutip.Qobj) for state in value.values())
    if isinstance(value, list | tuple | range):
        return bool(value) and name in _BY_NODE
    is_exempt = name == "pulse_times" or is_frame(value)
    return not is_exempt and bool(getattr(value, "shape", ()))
