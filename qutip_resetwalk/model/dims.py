"""The tensor structure of a walk's space."""

from collections.abc import Iterator, Mapping
from typing import Any

import qutip

from .dynamics import listed


def _spaces(name: str, value: Any) -> Iterator[tuple[str, list[int]]]:
    """The dims of each ``Qobj`` in an argument, with the name that it has there."""
    if isinstance(value, qutip.Qobj | qutip.QobjEvo):
        yield name, value.dims[0]
        if value.isoper:
            yield name, value.dims[1]
    elif isinstance(value, list):
        for term in value:
            if not callable(term) or hasattr(term, "dims"):  # Not a coefficient.
                yield from _spaces(name, term)
    elif callable(value) and name.startswith(("H", "hamiltonian", "c_ops")):
        yield from _spaces(name, qutip.QobjEvo(value)(0.0))


def common_dims(given: Mapping[str, Any], size: int, *, on_graph: bool) -> list[int]:
    """The dims that all arguments share.

    On a graph, whose own space is ``[N]``, a flat argument goes with any tensor space.
    """
    names = "H", "hamiltonian", "reset_state", "initial_state"
    arguments = {name: given.get(name) for name in names}
    arguments |= {f"c_ops[{k}]": c for k, c in enumerate(listed(given["c_ops"]))}
    for node, state in (given["reset_map"] or {}).items():
        if isinstance(state, qutip.Qobj):
            arguments[f"reset_map[{node!r}]"] = state
    found = [pair for item in arguments.items() for pair in _spaces(*item)]
    found = [pair for pair in found if not on_graph or pair[1] != [size]]
    for name, dims in found:
        if dims != found[0][1]:
            raise ValueError(
                f"{name} must act on the space of {found[0][0]}, with the dims "
                f"{found[0][1]}, not {dims}"
            )
    return list(found[0][1]) if found else [size]
