"""The arguments of calls that try many states or targets on one walk."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import qutip

from ..numerics.core.state import State
from ..numerics.linalg.arrays import Array
from .dims import described, dimensions, goes_with
from .states import make_state
from .walk import Walk, basis_of, dims_of, network_of


def one_or_several(name: str, given: Any, walk: Walk) -> list[Any]:
    """The items of a sequence. What has no order, or is a node, is one item."""
    is_one = isinstance(given, str | set | frozenset | dict | qutip.Qobj)
    if is_one or given in network_of(walk) or not isinstance(given, Iterable):
        return [given]
    # The view ``graph.nodes`` is a mapping too, and stands for its keys.
    items = given.tolist() if isinstance(given, np.ndarray) else list(given)
    if not isinstance(items, list):
        return [items]
    if not items:
        raise ValueError(f"{name} must hold at least one item, but it is empty")
    return items


def state_of(walk: Walk, name: str, given: Any) -> State:
    """A state in the space of the walk, in any form of ``reset_state``."""
    state, dims = make_state(name, given, basis_of(walk)), dims_of(walk)
    is_whole = isinstance(given, qutip.Qobj) and given.shape[0] == dims.size
    if is_whole and not goes_with(dimensions(given)[0], dims):
        raise ValueError(
            f"{name} must have the dims {described(dims)}, not {given.dims}"
        )
    return state


def node_state(walk: Walk, index: int) -> State:
    """The state that the node at this place stands for."""
    return make_state("node", {walk.nodes[index]: 1}, basis_of(walk))


def unmapped_nodes(walk: Walk, needed_by: str) -> Array:
    """The mask (N,) of the basis states from which a reset prepares ``reset_state``."""
    if walk._assembly.process.resets.kraus:
        raise ValueError(
            f"{needed_by} replaces the reset_state, and a walk with a reset_channel "
            "has none. Use walk.replace(reset_channel=None)."
        )
    mask, basis = np.ones(len(basis_of(walk)), dtype=bool), basis_of(walk)
    for node in walk._assembly.arguments["reset_map"] or ():
        mask[basis.places(node, "reset_map")] = False
    return mask
