"""The three kinds of walk: what each makes of its arguments, resets apart."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, partial
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.core.generator import Generator
from ..numerics.core.hamiltonian import Hamiltonian
from ..numerics.core.recycling import Recycling
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array, Sparse, diagonal_matrix, zero_matrix
from ..numerics.linalg.entrywise import column_sums, off_diagonal
from .arguments import Arguments
from .checks import number, shown
from .drive import Drive, pulse_times
from .hamiltonians import hermitian, is_matrix, make_hamiltonian, operator
from .jumps import detailed_balance, recognise
from .network import Network
from .varying import at_start, couplings, evolving

# The times at which a function H(t) is read for its couplings, whatever its units.
_ANY_SCALE = np.r_[0.0, 1.7 ** np.arange(-80.0, 81.0)]


class Kind(Enum):
    """How a walk was made. Pickles hold the values, which therefore never change."""

    LOCAL = "local"  # ResetWalk(graph): a jump operator for each arc.
    GLOBAL = "global"  # global_walk(graph): one for the whole graph.
    OPERATORS = "operators"  # ResetWalk.from_operators(H, c_ops).


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The walk between resets.

    ``hops`` and ``dephasing`` are not yet scaled by ε. ``hamiltonian`` is a ``QobjEvo``
    where it depends on time, and ``c_ops`` are the jumps beside hops and dephasing.
    ``indices`` holds the place of each in the argument ``c_ops``, if it comes from one.
    """

    network: Network
    generator: Generator
    epsilon: float
    hops: Sparse
    dephasing: Array
    hamiltonian: Any = None
    c_ops: list[Any] = field(default_factory=list)
    indices: list[int | None] = field(default_factory=list)


def make_dynamics(kind: Kind, graph: Network | None, given: Arguments) -> Dynamics:
    """The walk between resets that the arguments describe."""
    if kind is Kind.OPERATORS:
        return _from_operators(given)
    assert graph is not None
    return _local(graph, given) if kind is Kind.LOCAL else _global(graph, given)


def _local(graph: Network, given: Arguments) -> Dynamics:
    """The model of the paper, with free rates."""
    epsilon = number("epsilon", given["epsilon"], most=1)
    hops = given.part(graph.hop_rates, "hop_rates", "weight")
    dephasing = given.part(partial(graph.rates, name="dephasing"), "dephasing")
    evolved, hamiltonian = given.part(partial(_hamiltonian, graph), "hamiltonian")
    rates = hops + diagonal_matrix(dephasing) if epsilon else zero_matrix(*hops.shape)
    rates.data *= epsilon
    balance = None
    if hops is graph.hops and graph.is_undirected:
        balance = np.where(graph.strength > 0, graph.strength, 1.0)
    elif epsilon == 1 and not (hops != hops.T).nnz:
        balance = np.ones(len(graph))
    generator = Generator(hamiltonian, 1 - epsilon, Recycling(rates), balance=balance)
    walk = Dynamics(graph, generator, epsilon, hops, dephasing, evolved)
    return _with_c_ops(walk, "hamiltonian", given)


def _from_operators(given: Arguments) -> Dynamics:
    """A QuTiP model. Its graph, for degrees and pictures, is that of the couplings."""
    evolved, hamiltonian = given.part(_own_hamiltonian, "H")
    size = hamiltonian.size
    nothing = zero_matrix(size, size)

    def basis(nodes: Any, _: Any, pulses: Any) -> Network:
        matrix = hamiltonian.matrix
        if evolved is not None:
            matrix = couplings(evolved, np.r_[_ANY_SCALE, pulse_times(pulses)])
        return named_basis(size, matrix.tocsr, nodes)

    network = given.part(basis, "nodes", "H", "pulse_times")
    generator = Generator(hamiltonian, 1.0, Recycling(nothing))
    walk = Dynamics(network, generator, 0.0, nothing, np.zeros(size), evolved)
    walk = _with_c_ops(walk, "H", given)
    if not walk.generator.is_classical or walk.generator.recycling.states:
        return walk
    balance = detailed_balance(walk.generator.recycling.hops)
    return replace(walk, generator=replace(walk.generator, balance=balance))


def _global(graph: Network, given: Arguments) -> Dynamics:
    """One jump operator for the whole graph."""
    epsilon = number("epsilon", given["epsilon"], most=1)
    evolved, hamiltonian = given.part(partial(_hamiltonian, graph), "hamiltonian")
    network, jump, speed = graph, graph.arcs, 1 - epsilon
    if not isinstance(given["nonmoralising"], bool | np.bool_):
        raise TypeError(
            f"nonmoralising must be True or False, not {shown(given['nonmoralising'])}"
        )
    if given["nonmoralising"]:
        if evolved is not None:
            raise ValueError(
                "hamiltonian must not depend on time in a non-moralising walk; drive "
                "the operators of a static one with ResetWalk.from_operators"
            )
        network, jump, spread, rotation = given.part(
            lambda _: _with_copies(graph), "nonmoralising"
        )
        matrix = speed * (spread @ hamiltonian.matrix @ spread.T) + epsilon * rotation
        hamiltonian, speed = make_hamiltonian(matrix, network), 1.0
    size = len(network)
    nothing, jump = sp.csr_array((size, size)), np.sqrt(epsilon) * jump
    c_ops = [operator("graph", jump, size)] if epsilon and jump.nnz else []
    recycling, operators = recognise(c_ops, size)
    generator = Generator(
        hamiltonian, speed, recycling or Recycling(nothing), operators
    )
    walk = Dynamics(
        network, generator, epsilon, nothing, np.zeros(size), evolved, c_ops
    )
    return _with_c_ops(walk, "hamiltonian", given)


def _with_copies(graph: Network) -> tuple[Network, Sparse, Sparse, Sparse]:
    """The basis of a non-moralising walk, with a copy of a node for each arc into it.

    Also its jump operator, the map from nodes to their copies, and the rotation.
    """
    arcs = graph.arcs.sorted_indices().tocoo()
    counts = np.maximum(np.diff(graph.arcs.indptr), 1)
    firsts, owners = (
        np.cumsum(counts) - counts,
        np.repeat(np.arange(len(graph)), counts),
    )
    size, places = len(owners), np.arange(len(owners))
    require_memory(
        200 * float(counts @ graph.edges.sign() @ counts.astype(float)),
        f"A non-moralising walk on {size} basis states",
        "Use nonmoralising=False",
    )
    spread = sp.csr_array((np.ones(size), (places, owners)), (size, len(graph)))
    copy = places - firsts[owners]
    # One column for each arc: its Fourier mode on the copies of its head.
    modes = spread[:, arcs.row].tocoo()
    rank = np.arange(arcs.nnz) - graph.arcs.indptr[arcs.row]
    turns = copy[modes.row] * rank[modes.col] / counts[owners[modes.row]]
    modes.data = arcs.data[modes.col] * np.exp(2j * np.pi * turns)
    jump = sp.csr_array(modes @ spread[:, arcs.col].T)
    upper = sp.diags_array(1j * (copy[1:] > 0), offsets=1, shape=(size, size))
    network = Network(
        tuple((graph.nodes[n], a) for n, a in zip(owners, copy.tolist(), strict=True)),
        sp.csr_array(spread @ graph.arcs @ spread.T),
        {
            node: list(range(first, first + count))
            for node, first, count in zip(graph.nodes, firsts, counts, strict=True)
        },
    )
    return network, jump, spread, sp.csr_array(upper + upper.conj().T)


def _hamiltonian(graph: Network, given: Any) -> tuple[Any, Hamiltonian]:
    """The ``QobjEvo``, if it is one, and the Hamiltonian at time 0."""
    given = evolving("hamiltonian", given)
    evolved = given if isinstance(given, qutip.QobjEvo) else None
    return evolved, make_hamiltonian(at_start(given), graph)


def _own_hamiltonian(given: Any) -> tuple[Any, Hamiltonian]:
    given = evolving("H", given)
    start = at_start(given)
    if not is_matrix(start) or not start.shape:
        raise TypeError(
            f"H must be a Qobj, a QobjEvo or in QuTiP's list form, not {shown(given)}"
        )
    matrix = hermitian("H", start, start.shape[0])
    evolved = None if start is given else given
    return evolved, Hamiltonian(matrix.tocsr)


class Couplings(Network):
    """The graph of a matrix. No solver reads it, so it is built on first use."""

    def __init__(
        self, nodes: tuple[Hashable, ...], build: Callable[[], Sparse]
    ) -> None:
        self.nodes, self._build, self._copies = nodes, build, {}

    @cached_property
    def arcs(self) -> Sparse:
        """The sizes of the entries off the diagonal."""
        matrix = self._build()
        return off_diagonal(matrix, np.abs(matrix.data))

    @cached_property
    def strength(self) -> Array:  # type: ignore[override]
        """Their sum in each column."""
        return column_sums(self.arcs)


def named_basis(size: int, matrix: Callable[[], Sparse], nodes: Any) -> Network:
    """The named basis states, joined where ``matrix()`` couples them."""
    return Couplings(node_names(nodes, size), matrix)


def node_names(nodes: Any, size: int) -> tuple[Hashable, ...]:
    """Check the argument ``nodes``."""
    rule = f"nodes must hold a distinct name for each of the {size} basis states"
    try:
        given = nodes.tolist() if isinstance(nodes, np.ndarray) else nodes
        names: tuple[Hashable, ...] = tuple(range(size) if nodes is None else given)
        distinct = len(set(names))
    except TypeError:
        raise TypeError(f"{rule}, not be {shown(nodes)}") from None
    if not len(names) == distinct == size:
        raise ValueError(f"{rule}, but has {len(names)}, of which {distinct} differ")
    return names


def listed(c_ops: Any) -> list[Any]:
    """The argument ``c_ops``, as a list."""
    if c_ops is None:
        return []
    is_one = hasattr(c_ops, "shape") or not isinstance(c_ops, Iterable)
    return [c_ops] if is_one else list(c_ops)


def _with_c_ops(walk: Dynamics, name: str, given: Arguments) -> Dynamics:
    """Add the argument ``c_ops``, and the drive."""
    size, generator = len(walk.network), walk.generator

    def check(listing: Any) -> tuple[list[Any], Recycling | None, tuple[Sparse, ...]]:
        c_ops = []
        for index, each in enumerate(listed(listing)):
            c_op = evolving(f"c_ops[{index}]", each)
            matrix = operator(f"c_ops[{index}]", at_start(c_op), size)
            c_ops.append(c_op if isinstance(c_op, qutip.QobjEvo) else matrix)
        return c_ops, *recognise([c for c in c_ops if sp.issparse(c)], size)

    c_ops, recycling, operators = given.part(check, "c_ops")
    pulses = given.part(pulse_times, "pulse_times")
    generator = generator.plus(recycling)
    if operators:
        generator = replace(generator, operators=generator.operators + operators)
    varying = {f"c_ops[{k}]": c for k, c in enumerate(c_ops) if not sp.issparse(c)}
    if varying or (walk.hamiltonian is not None and generator.speed):
        hamiltonian = walk.hamiltonian
        if hamiltonian is None:
            hamiltonian = generator.hamiltonian.matrix
        generator = replace(generator, drive=Drive(name, hamiltonian, varying, pulses))
    indices = [*[None] * len(walk.c_ops), *range(len(c_ops))]
    return replace(walk, generator=generator, c_ops=walk.c_ops + c_ops, indices=indices)
