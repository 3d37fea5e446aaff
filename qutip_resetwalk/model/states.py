"""The ways in which a user names a state."""

from collections.abc import Collection, Mapping
from numbers import Number
from typing import Any

import numpy as np
import qutip

from ..numerics.core.state import State
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import EPS, Array
from .arcs import Arcs
from .checks import number, shown
from .hamiltonians import to_sparse
from .network import Network

_ROUNDING = 1e-10


def make_state(name: str, given: Any, network: Network) -> State:
    """Check the argument ``name``, and normalise it."""
    size = len(network)
    if isinstance(network, Arcs):
        nodes = len(network.graph)
        if not isinstance(given, qutip.Qobj) or given.shape[0] == nodes != size:
            return network.embedded(make_state(name, given, network.graph), name)
        if given.shape[0] != size:
            raise ValueError(
                f"{name} must be a state on the {size} arcs or on the {nodes} nodes, "
                f"not have the shape {given.shape}"
            )
    if given is None:
        return State.from_factor(np.ones((size, 1)))
    if isinstance(given, qutip.Qobj):
        return state_of_qobj(name, given, size)
    if isinstance(given, Mapping):
        if name == "reset_state" and any(
            isinstance(each, qutip.Qobj) for each in given.values()
        ):
            raise TypeError(
                "reset_state must map nodes to weights, not to states. To reset some "
                "sites of a tensor space and leave the rest alone, use "
                "reset_channel=partial_reset(dims, {site: state})."
            )
        return State(node_weights(name, given, network))
    if isinstance(given, list | set | frozenset) and given not in network:
        return State(_even_mixture(name, given, network))
    if isinstance(given, np.ndarray):
        raise TypeError(
            f"{name} must be None, a node, a set or list of nodes, a mapping of nodes "
            f"to weights or a Qobj, not {shown(given)}"
        )
    network.places(given, name)
    return State(node_weights(name, {given: 1}, network))


def _even_mixture(name: str, nodes: Collection[Any], network: Network) -> Array:
    """Equal weights on a set or list of nodes, unless it has a second meaning."""
    is_list = isinstance(nodes, list)
    if not nodes:
        raise ValueError(f"{name} must hold at least one node, but it is empty")
    are_numbers = all(isinstance(each, Number | np.bool_) for each in nodes)
    if is_list and are_numbers and len(nodes) == len(network) > 1:
        raise TypeError(
            f"{name} must not be a list of one number for each node, as {shown(nodes)} "
            "could be nodes or weights. Give a set of nodes, a mapping of nodes to "
            "weights, or a Qobj."
        )
    if (label := tuple(nodes) if is_list else frozenset(nodes)) in network:
        raise TypeError(
            f"{name} must not be {shown(nodes)}, which could be several nodes or the "
            f"node {shown(label)}. Give that node, or a mapping of nodes to weights."
        )
    for node in nodes:
        network.places(node, f"each of {name}")
    if len(set(nodes)) < len(nodes):
        raise ValueError(
            f"{name} must name each node once, not be {shown(nodes)}. Give unequal "
            "weights as a mapping of nodes to weights."
        )
    return node_weights(name, dict.fromkeys(nodes, 1), network)


def make_reset_map(
    given: Any, default: State, network: Network
) -> tuple[Array, Array, tuple[State, ...]]:
    """Check ``reset_map``: the ``labels``, ``origins`` and ``states`` of the resets."""
    size = len(network)
    if not isinstance(given, Mapping | None):
        raise TypeError(
            f"reset_map must be a mapping of nodes to states, not {shown(given)}"
        )
    if not given:
        return np.zeros(size, dtype=np.int32), np.array([size]), (default,)
    states: dict[bytes, tuple[int, State]] = {}

    def origin_of(state: State) -> int:
        if len(state.support) == 1:
            return int(state.support[0])
        return states.setdefault(state.fingerprint, (size + len(states), state))[0]

    prepared = np.full(size, -1)
    seen: dict[int, int] = {}  # Many nodes often share one object.
    for node, value in given.items():
        name = f"reset_map[{shown(node)}]"
        if id(value) not in seen:
            is_node = not isinstance(value, qutip.Qobj) and value in network
            seen[id(value)] = (
                network.index(value, name)
                if is_node
                else origin_of(make_state(name, value, network))
            )
        prepared[network.places(node, "each key of reset_map")] = seen[id(value)]
    if (prepared < 0).any():
        prepared[prepared < 0] = origin_of(default)
    origins, labels = np.unique(prepared, return_inverse=True)
    return labels, origins, tuple(state for _, state in states.values())


def node_weights(name: str, weights: Mapping[Any, Any], network: Network) -> Array:
    """A mapping of nodes to weights, as a probability vector."""
    values = np.zeros(len(network))
    for node, weight in weights.items():
        places = network.places(node, f"each key of {name}")
        values[places] += number(f"{name}[{shown(node)}]", weight) / len(places)
    return normalised(name, values)


def normalised(name: str, values: Array) -> Array:
    """Nonnegative weights, scaled to sum to 1."""
    if not values.any():
        raise ValueError(f"{name} must have some weight above 0, but all are 0")
    values = values / values.max()
    return values / values.sum()


def state_of_qobj(name: str, state: qutip.Qobj, size: int) -> State:
    """Check a ket or a density matrix, and normalise it."""
    if state.shape not in {(size, 1), (size, size)} or state.issuper:
        raise ValueError(
            f"{name} must be a ket or a density matrix on {size} nodes, not a Qobj of "
            f"type {state.type} and shape {state.shape}"
        )
    matrix = to_sparse(state)
    matrix.eliminate_zeros()
    if not matrix.nnz or not np.isfinite(matrix.data).all():
        raise ValueError(
            f"{name} must be finite and not zero, but it is {shown(matrix.data)}"
        )
    matrix = matrix / abs(matrix).max()
    if state.shape[1] == 1:
        return State.from_factor(matrix.toarray())
    if (skew := abs(matrix - matrix.conj().T).max()) > _ROUNDING:
        raise ValueError(
            f"{name} must be Hermitian, but differs from its adjoint by {skew:.2g}"
        )
    weights, vectors = matrix.diagonal().real, None
    if matrix.nnz > np.count_nonzero(matrix.diagonal()):
        support = np.unique(matrix.indices)
        need = (112.0 * len(support) + 16.0 * size) * len(support)
        require_memory(need, f"Diagonalising {name}", "Give it as a ket or a mapping")
        block = matrix[support][:, support].toarray()
        weights, local = np.linalg.eigh(block if block.imag.any() else block.real)
        vectors = np.zeros((size, len(support)), dtype=local.dtype)
        vectors[support] = local
    if weights.min() < -_ROUNDING * max(weights.max(), 0):
        raise ValueError(
            f"{name} must be positive semidefinite, but its lowest eigenvalue is "
            f"{weights.min() / np.abs(weights).max():.2g} times the largest in size"
        )
    if vectors is None:
        return State(normalised(name, np.maximum(weights, 0)))
    keep = weights > 64 * EPS * weights.max()
    return State.from_factor(vectors[:, keep] * np.sqrt(weights[keep]))
