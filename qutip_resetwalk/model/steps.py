"""From the arguments of a walk in discrete time to its numbers, and to a pickle."""

from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip.core.dimensions import Space

from ..numerics.core.discrete import DiscreteProcess
from ..numerics.core.measures import Atoms
from ..numerics.core.recycling import Recycling
from ..numerics.core.state import State
from ..numerics.core.step import Step, Stepping
from ..numerics.linalg.arrays import Array, diagonal_matrix
from .arcs import Arcs
from .arguments import Arguments, is_in_node_order, snapshot
from .channels import NO_AMPLITUDE, kraus_operators
from .checks import choice, count, is_real, number, shown
from .dims import common_dims
from .dynamics import named_basis
from .hamiltonians import is_matrix
from .jumps import recognise
from .network import Network
from .resets import initial_state, make_resets
from .stored import from_state, to_state
from .waiting import law_name, make_law


class StepKind(Enum):
    """How a walk was made. Pickles hold the values, which therefore never change."""

    OPERATORS = "operators"  # DiscreteWalk(step).
    CLASSICAL = "classical"  # DiscreteWalk.classical(graph).
    COINED = "coined"  # DiscreteWalk.coined(graph).


@dataclass(frozen=True, eq=False)
class StepAssembly:
    """All that a walk in discrete time holds.

    ``network`` has the nodes, and ``basis`` the basis states. They are one and the
    same, except that the basis of a coined walk is its :class:`Arcs`.
    """

    kind: StepKind
    network: Network
    basis: Network
    arguments: Arguments
    dims: Space
    process: DiscreteProcess

    @property
    def graph(self) -> Network | None:
        """The graph that was given, if any."""
        return None if self.kind is StepKind.OPERATORS else self.network

    def replaced(self, changes: dict[str, Any]) -> "StepAssembly":
        """The same kind of walk, with some arguments changed."""
        graph, given = self.graph, self.arguments.given
        keywords = [*given, *([] if graph is None else ["graph"])]
        for name in changes:
            choice("each keyword of replace", name, keywords, error=TypeError)
        if "graph" in changes:
            weight = changes.get("weight", given["weight"])
            graph = Network.of(changes.pop("graph"), weight, None)
            self._require_order(graph, changes)
        elif "weight" in changes:
            raise TypeError("replace must be given graph as well, to change weight")
        return assemble(self.kind, graph, changes, self)

    def _require_order(self, graph: Network, changes: Mapping[str, Any]) -> None:
        """Refuse to keep an array in the order of nodes or arcs, if that changes."""
        is_same = graph.nodes == self.network.nodes
        if is_same and isinstance(self.basis, Arcs):
            is_same = Arcs(graph).pairs == self.basis.pairs
        for name, value in self.arguments.given.items():
            if not (is_same or name in changes) and is_in_node_order(name, value):
                raise ValueError(
                    f"replace must be given {name} as well: it is in the order of the "
                    "nodes or the arcs of the old graph, and the new one has another"
                )

    def stored(self) -> dict[str, Any]:
        """What a pickle holds."""
        return to_state(self.kind, self.arguments, self.graph)


def restored(state: Mapping[str, Any]) -> StepAssembly:
    """The walk that :meth:`StepAssembly.stored` wrote."""
    given, graph = from_state(state)
    return assemble(StepKind(state["kind"]), graph, given)


def assemble(
    kind: StepKind,
    graph: Network | None,
    changes: dict[str, Any],
    old: StepAssembly | None = None,
) -> StepAssembly:
    """Check the arguments in ``changes``, and take the rest from ``old``."""
    for name in "step", "reset_channel":
        if isinstance(changes.get(name), tuple | Iterator):
            changes[name] = list(changes[name])
    arguments = Arguments(dict(changes))
    if old is not None:
        arguments = old.arguments.changed(changes, same_graph=old.graph is graph)
    network, basis, step = _dynamics(kind, graph, arguments)
    _require_probabilities(arguments["reset_probability"], network)
    if "waiting_time" in changes:
        _require_whole_steps(changes["waiting_time"])
    resets = make_resets(arguments, basis, "reset_probability")
    states = tuple(map(cleaned, resets.states))
    resets = replace(resets, states=states)
    sites = basis.tails if isinstance(basis, Arcs) else np.arange(len(basis))
    start = cleaned(initial_state(arguments, basis))
    process = DiscreteProcess(Stepping.of(step), resets, start, sites=sites)
    # A state of a coined walk may be given on the nodes, whose dims then say nothing.
    spaces = {"c_ops": (), "reset_map": None}
    spaces |= {} if basis is not network else arguments.given
    dims = common_dims(spaces, len(basis), on_graph=graph is not None)

    # The caller may change an argument later, and an iterator is now used up.
    if arguments.given.get("nodes") is not None:
        changes["nodes"] = network.nodes
    if "marked" in changes:
        changes["marked"] = [network.nodes[u] for u in _marked(network, arguments)]
    arguments.given.update((name, snapshot(value)) for name, value in changes.items())
    return StepAssembly(kind, network, basis, arguments, dims, process)


def _dynamics(
    kind: StepKind, graph: Network | None, given: Arguments
) -> tuple[Network, Network, Step]:
    """The nodes, the basis states, and the step between resets."""
    if graph is None:
        step = given.part(_of_operators, "step")
        network = given.part(partial(_coupled_by, step), "nodes", "step")
        return network, network, step
    if not given.parts:  # The graph is new.
        graph.caution_of_rates()
    if kind is StepKind.CLASSICAL:
        return graph, graph, given.part(lambda _: _classical(graph), "weight")
    arcs = given.part(lambda _: Arcs(graph), "weight")
    marked = _marked(graph, given)
    return graph, arcs, given.part(lambda *_: arcs.step(marked), "weight", "marked")


def _classical(graph: Network) -> Step:
    balance = np.where(graph.strength > 0, graph.strength, 1.0)
    return Step(Recycling(graph.hops), (), balance if graph.is_undirected else None)


def _marked(graph: Network, given: Arguments) -> list[int]:
    def places(marked: Any) -> list[int]:
        marked = list(marked) if isinstance(marked, Iterator) else marked
        is_empty = isinstance(marked, Sized) and np.iterable(marked) and not len(marked)
        return (
            [] if is_empty and marked not in graph else graph.indices(marked, "marked")
        )

    found: list[int] = given.part(places, "marked")
    return found


def _of_operators(given: Any) -> Step:
    first = given[0] if isinstance(given, list) and given else given
    if not is_matrix(first) or len(first.shape) < 2:
        is_graph = hasattr(given, "edges") or isinstance(first, list)
        hint = "; DiscreteWalk.classical and .coined take a graph" if is_graph else ""
        raise TypeError(
            "step must be a unitary, a list of Kraus operators or a superoperator, not "
            f"{shown(given)}{hint}"
        )
    is_super = getattr(first, "issuper", False)
    size = round(first.shape[-2] ** 0.5) if is_super else first.shape[-2]
    operators = kraus_operators("step", given, size)
    recycling, others = recognise(operators, size)
    return Step.of_kraus(others) if recycling is None else Step(recycling, others)


def cleaned(state: State) -> State:
    """Less amplitudes like ``cos(π/2)``, which would put the walker in a trap."""
    if state.factor is None:
        return state
    is_rounding = (np.abs(state.factor) < NO_AMPLITUDE) & (state.factor != 0)
    return (
        State.from_factor(state.factor * ~is_rounding) if is_rounding.any() else state
    )


def _coupled_by(step: Step, nodes: Any, _: Any) -> Network:
    """The named basis states, joined where one step leads from one to the other."""
    links = sum(map(abs, step.operators), step.recycling.transfers)
    return named_basis(sp.csr_array(links - diagonal_matrix(links.diagonal())), nodes)


def _require_probabilities(given: Any, network: Network) -> None:
    name = "reset_probability"
    if is_real(given):
        number(name, given, most=1)
    elif isinstance(given, Mapping):
        for node, chance in given.items():
            number(f"{name}[{shown(node)}]", chance, most=1)
    else:
        values: Array = network.rates(given, name)
        node = network.nodes[int(values.argmax())]
        number(f"{name} of the node {shown(node)}", values.max(), most=1)


def _require_whole_steps(given: Any) -> None:
    if given is None:
        return
    if is_real(given):
        count("waiting_time", given)
        return
    rule = "waiting_time must be a whole number of steps, or a law on whole numbers"
    hint = "such as scipy.stats.geom(0.1)"
    waits = make_law(given).measure
    if not isinstance(waits, Atoms):
        raise ValueError(f"{rule} {hint}, but this {law_name(given)} is continuous")
    if len(odd := waits.edges[waits.edges != np.rint(waits.edges)]):
        raise ValueError(f"{rule}, but this {law_name(given)} has the value {odd[0]:g}")
