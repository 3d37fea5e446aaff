"""The space of a walk: a tensor product, a direct sum, or one of limited excitations.

It is held as QuTiP's own ``Space``. The list ``dims`` would not do: it does not tell
``enr_destroy([3, 3], 2)``, with 6 states, from a product with 9.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import qutip
from qutip.core.dimensions import Dimensions, Space

from .dynamics import listed


def dimensions(given: qutip.Qobj | qutip.QobjEvo) -> Dimensions:
    """The spaces of the rows, ``[0]``, and of the columns, ``[1]``."""
    return given._dims  # QuTiP has no public name for them.


def flat(size: int) -> Space:
    """The space of that many nodes, with no structure."""
    return Space(int(size))


def superoperator_dims(space: Space) -> Dimensions:
    """The dimensions of a superoperator on the space."""
    return Dimensions([Dimensions([space, space])] * 2)


def goes_with(given: Space, space: Space) -> bool:
    """Whether ``given`` is the space, or a flat one of its size."""
    return given in (space, flat(space.size))


def described(space: Space) -> str:
    """The dims of a space for a message, with its size where they do not give it."""
    dims = space.as_list()
    is_product = isinstance(dims, list) and Space(dims) == space
    # QuTiP shares equal spaces, so the sizes may be NumPy's integers of another call.
    with np.printoptions(legacy="1.25"):
        return f"{dims}" if is_product else f"{dims} with {space.size} states"


def _spaces(name: str, value: Any) -> Iterator[tuple[str, Space]]:
    """The space of each ``Qobj`` in an argument, with the name that it has there."""
    if getattr(value, "issuper", False):
        for side in range(2):
            yield name, dimensions(value)[side].oper[0]
    elif isinstance(value, qutip.Qobj | qutip.QobjEvo):
        yield name, dimensions(value)[0]
        if value.isoper:
            yield name, dimensions(value)[1]
    elif isinstance(value, list):
        for term in value:
            if not callable(term) or hasattr(term, "dims"):  # Not a coefficient.
                yield from _spaces(name, term)
    elif callable(value) and name.startswith(("H", "hamiltonian", "c_ops")):
        yield from _spaces(name, qutip.QobjEvo(value)(0.0))


def common_dims(given: Mapping[str, Any], size: int, *, on_graph: bool) -> Space:
    """The space that all arguments share.

    On a graph, whose own space is ``[N]``, a flat argument goes with any other space.
    """
    names = "H", "hamiltonian", "reset_state", "initial_state", "reset_channel"
    arguments = {name: given.get(name) for name in ("step", *names)}
    arguments |= {f"c_ops[{k}]": c for k, c in enumerate(listed(given["c_ops"]))}
    for node, state in (given["reset_map"] or {}).items():
        if isinstance(state, qutip.Qobj):
            arguments[f"reset_map[{node!r}]"] = state
    found = [pair for item in arguments.items() for pair in _spaces(*item)]
    found = [pair for pair in found if not on_graph or pair[1] != flat(size)]
    for name, space in found:
        if space != found[0][1]:
            raise ValueError(
                f"{name} must act on the space of {found[0][0]}, with the dims "
                f"{described(found[0][1])}, not {described(space)}"
            )
    return found[0][1] if found else flat(size)
