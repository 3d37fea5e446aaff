"""From the arguments of a walk in discrete time to its numbers."""

from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from qutip.core.dimensions import Space

from ..numerics.core.circuit import Circuit
from ..numerics.core.discrete import DiscreteProcess
from ..numerics.core.measures import Atoms
from ..numerics.core.recycling import Recycling
from ..numerics.core.state import State
from ..numerics.core.step import Step, Stepping
from ..numerics.linalg.arrays import Array, Sparse
from .arcs import Arcs
from .arguments import Arguments
from .base import Assembly
from .channels import NO_AMPLITUDE, kraus_operators
from .checks import count, is_real, number, shown
from .dims import common_dims, described, goes_with
from .dynamics import named_basis
from .gates import Register, make_circuit
from .hamiltonians import is_matrix
from .jumps import recognise
from .network import Network
from .resets import initial_state, make_resets
from .waiting import law_name, make_law


class StepKind(Enum):
    """How a walk was made. Pickles hold the values, which therefore never change."""

    OPERATORS = "operators"  # DiscreteWalk(step).
    CLASSICAL = "classical"  # DiscreteWalk.classical(graph).
    COINED = "coined"  # DiscreteWalk.coined(graph).
    CIRCUIT = "circuit"  # DiscreteWalk.circuit(dims, gates).


@dataclass(frozen=True, eq=False)
class StepAssembly(Assembly):
    """All that a walk in discrete time holds."""

    process: DiscreteProcess


def assemble(
    kind: StepKind, graph: Network | None, arguments: Arguments
) -> StepAssembly:
    """Check the arguments, and make those parts that they do not hold yet."""
    network, basis, step = _dynamics(kind, graph, arguments)
    _require_probabilities(arguments["reset_probability"], network)
    if ("waiting_time",) not in arguments.parts:  # Its law is new.
        _require_whole_steps(arguments["waiting_time"])
    resets = make_resets(arguments, basis, "reset_probability")
    states = tuple(map(cleaned, resets.states))
    resets = replace(resets, states=states)
    sites = basis.tails if isinstance(basis, Arcs) else np.arange(len(basis))
    start = cleaned(initial_state(arguments, basis))
    process = DiscreteProcess(Stepping.of(step), resets, start, sites=sites)
    # A state of a coined walk may be given on the nodes, whose dims then say nothing.
    spaces = {"c_ops": (), "reset_map": None}
    spaces |= {} if basis is not network else arguments.given
    has_space = kind is not StepKind.OPERATORS
    dims = common_dims(spaces, len(basis), on_graph=has_space)
    if isinstance(step, Circuit):
        dims = _space_of_sites(step, dims)
    return StepAssembly(kind, graph, arguments, network, basis, dims, process)


def _space_of_sites(circuit: Circuit, of_states: Space) -> Space:
    """The space of a circuit, with which that of its states and channel must go."""
    if not goes_with(of_states, space := Space(list(circuit.dims))):
        raise ValueError(
            f"the states and the reset_channel must have the dims {described(space)} "
            f"of the circuit, not {described(of_states)}"
        )
    return space


def _dynamics(
    kind: StepKind, graph: Network | None, given: Arguments
) -> tuple[Network, Network, Step]:
    """The nodes, the basis states, and the step between resets."""
    if kind is StepKind.CIRCUIT:
        circuit = given.part(make_circuit, "dims", "gates")
        register = given.part(lambda n, _: Register(circuit, n), "nodes", "gates")
        return register, register, circuit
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
    given.given["marked"] = [graph.nodes[u] for u in marked]  # An iterator is used up.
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
    """The state without amplitudes of rounding size, such as ``cos(π/2)``.

    They would give the walker a chance to start in a trap.
    """
    if state.factor is None:
        return state
    is_rounding = (np.abs(state.factor) < NO_AMPLITUDE) & (state.factor != 0)
    return (
        State.from_factor(state.factor * ~is_rounding) if is_rounding.any() else state
    )


def _coupled_by(step: Step, nodes: Any, _: Any) -> Network:
    """The named basis states, joined where one step leads from one to the other."""

    def links() -> Sparse:
        return sp.csr_array(sum(map(abs, step.operators), step.recycling.transfers))

    return named_basis(step.size, links, nodes)


def _require_probabilities(given: Any, network: Network) -> None:
    name = "reset_probability"
    if is_real(given):
        number(name, given, most=1)
    elif isinstance(given, Mapping):
        for node, chance in given.items():
            number(f"{name}[{shown(node)}]", chance, most=1)
    else:
        values: Array = network.rates(given, name)
        node = network.label(int(values.argmax()))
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
