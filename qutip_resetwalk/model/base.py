"""What walks in both kinds of time share: they are their arguments, and immutable."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, Generic, NoReturn, Self, TypeVar

import qutip
from qutip.core.dimensions import Space

from . import operators
from .arcs import Arcs
from .arguments import Arguments, is_in_node_order, snapshot
from .checks import choice
from .gates import listed_gates
from .network import Network
from .resets import named_state
from .stored import to_state


@dataclass(frozen=True, eq=False)
class Assembly:
    """All that a walk holds. ``graph`` is ``None`` for a walk made from operators.

    ``network`` has the nodes, and ``basis`` the basis states. They are one and the
    same, except that the basis of a coined walk is its :class:`Arcs`.
    """

    kind: Enum
    graph: Network | None
    arguments: Arguments
    network: Network
    basis: Network
    dims: Space
    process: Any  # Each kind of time narrows it.


Built = TypeVar("Built", bound=Assembly)


class BaseWalk(Generic[Built]):
    """An immutable walk. A subclass gives ``_assemble`` and ``__setstate__``."""

    _assembly: Built

    @staticmethod
    def _assemble(kind: Any, graph: Network | None, arguments: Arguments) -> Built:
        raise NotImplementedError

    def _build(
        self,
        kind: Enum,
        graph: Network | None,
        changes: dict[str, Any],
        old: Assembly | None = None,
    ) -> Self:
        """Fill a new walk: check the ``changes``, and take the rest from ``old``."""
        for name in "step", "dims", "reset_channel":
            if isinstance(changes.get(name), tuple | Iterator):
                changes[name] = list(changes[name])
        if "gates" in changes:
            changes["gates"] = listed_gates(changes["gates"])
        arguments = Arguments(changes)
        if old is not None:
            arguments = old.arguments.changed(changes, same_graph=old.graph is graph)
        self.__dict__["_assembly"] = self._assemble(kind, graph, arguments)

        # The caller may change an argument later, and an iterator is now used up.
        given = arguments.given
        for name in "nodelist", "nodes":
            if given.get(name) is not None:
                given[name] = (graph or self._assembly.network).nodes
        given.update({name: snapshot(given[name]) for name in changes})
        return self

    def replace(self, **changes: Any) -> Self:
        """A walk with some arguments changed, sharing what is already computed.

        A walk keeps no reference to its graph, so ``weight`` and ``nodelist`` can
        change only together with ``graph``. Unless they do, they apply to the new one.

        Examples
        --------
        >>> rw.ResetWalk(nx.path_graph(3), reset_rate=0.3).replace(epsilon=0.5)
        ResetWalk(3 nodes, epsilon=0.5, reset_rate=0.3)
        >>> rw.DiscreteWalk.coined(nx.path_graph(3)).replace(waiting_time=5)
        DiscreteWalk(3 nodes, coined, waiting_time=5)
        """
        old = self._assembly
        graph, given = old.graph, old.arguments.given
        keywords = [*given, *([] if graph is None else ["graph"])]
        for name in changes:
            choice("each keyword of replace", name, keywords, error=TypeError)
        if "graph" in changes:
            new = {**given, **changes}
            graph = Network.of(changes.pop("graph"), new["weight"], new.get("nodelist"))
            _require_order(old, graph, changes)
        elif lone := [name for name in ("weight", "nodelist") if name in changes]:
            raise TypeError(f"replace must be given graph as well, to change {lone[0]}")
        return object.__new__(type(self))._build(old.kind, graph, changes, old)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        kind = type(self).__name__
        raise AttributeError(f"a {kind} is immutable; use walk.replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def __getstate__(self) -> dict[str, Any]:
        assembly = self._assembly
        return to_state(assembly.kind, assembly.arguments, assembly.graph)

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The node labels, in the order of every array over the nodes."""
        return self._assembly.network.nodes

    @property
    def waiting_time(self) -> Any:
        """The time or the steps between resets, or their distribution, or ``None``."""
        return self._assembly.arguments["waiting_time"]

    @property
    def reset_state(self) -> qutip.Qobj | None:
        """The reset state σ: a ket where it is pure; ``None`` with a channel."""
        assembly = self._assembly
        if assembly.process.resets.kraus:
            return None
        sigma = named_state(assembly.arguments, "reset_state", assembly.basis)
        return operators.state_qobj(sigma, assembly.dims)

    @property
    def state0(self) -> qutip.Qobj:
        """The initial state: a ket where it is pure."""
        return operators.state_qobj(self._assembly.process.initial, self._assembly.dims)


def _require_order(old: Assembly, graph: Network, changes: Mapping[str, Any]) -> None:
    """Refuse to keep an array in the order of the nodes or arcs, if that changes."""
    is_same = old.graph is not None and graph.nodes == old.graph.nodes
    if is_same and isinstance(old.basis, Arcs):
        is_same = Arcs(graph).pairs == old.basis.pairs
    for name, value in old.arguments.given.items():
        if not (is_same or name in changes) and is_in_node_order(name, value):
            raise ValueError(
                f"replace must be given {name} as well: it is in the order of the "
                "nodes or the arcs of the old graph, and the new one has another"
            )
