"""The arguments ``dims`` and ``gates`` of a circuit, and the basis of its sites."""

import math
import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.core.circuit import Circuit
from ..numerics.core.gates import Gate
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array, Sparse
from .channels import factor_sizes, numbered_kraus_operators
from .checks import shown
from .dynamics import Couplings, node_names
from .hamiltonians import is_matrix


def listed_gates(given: Any) -> list[list[Any]]:
    """The pairs in ``gates`` as lists, so that a walk can keep a copy of them."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(
            f"gates must be a list of pairs (operator, sites), not {_named(given)}"
        )
    pairs = []
    for index, pair in enumerate(given):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise TypeError(
                f"gates[{index}] must be a pair (operator, sites), not {_named(pair)}"
            )
        pairs.append([list(x) if isinstance(x, tuple | Iterator) else x for x in pair])
    return pairs


def _named(value: Any) -> str:
    return "a Qobj" if isinstance(value, qutip.Qobj) else shown(value)


def make_circuit(dims: Any, gates: list[list[Any]]) -> Circuit:
    """Check ``dims`` and the pairs of :func:`listed_gates`."""
    sizes = tuple(factor_sizes(dims))
    job = f"A walk on {len(sizes)} sites"
    require_memory(64.0 * min(math.prod(sizes), 10**99), job, "Use fewer sites")
    checked = checked_gates(sizes, gates)
    return Circuit(sizes, [Gate.on(sizes, at, ks.values()) for ks, at in checked])


def checked_gates(
    sizes: Sequence[int], gates: list[list[Any]]
) -> Iterator[tuple[dict[int, Sparse], list[int]]]:
    """The Kraus operators of each gate, by their places in its list, and its sites."""
    known: dict[tuple[int, int], dict[int, Sparse]] = {}  # An operator often recurs.
    for index, (given, where) in enumerate(gates):
        name = f"gates[{index}][0]"
        sites = _sites(f"the sites of gates[{index}]", where, len(sizes))
        own_sizes = [sizes[site] for site in sites]
        _require_dims(name, given, sites, own_sizes)
        if (key := (id(given), math.prod(own_sizes))) not in known:
            known[key] = numbered_kraus_operators(name, given, key[1])
        yield known[key], sites


def _sites(name: str, given: Any, count: int) -> list[int]:
    """One site or several, in their order."""
    message = (
        f"{name} must be one site or a list of different ones, from 0 to {count - 1}, "
        f"not {_named(given)}"
    )
    sites = given.tolist() if isinstance(given, np.ndarray) else given
    sites = list(sites) if isinstance(sites, list | range) else [sites]
    if not all(map(_is_whole, sites)):
        raise TypeError(message)
    if not sites or len(set(sites) & set(range(count))) < len(sites):
        raise ValueError(message)
    return [int(site) for site in sites]


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _require_dims(name: str, given: Any, sites: list[int], sizes: list[int]) -> None:
    """Refuse an operator that does not fit its sites, as in ``expand_operator``."""
    operators = given if isinstance(given, list) else [given]
    if not operators or not all(map(is_matrix, operators)):
        raise TypeError(
            f"{name} must be a unitary, a list of Kraus operators or a superoperator, "
            f"as Qobj or arrays, not {shown(given)}"
        )
    for each in operators:
        if isinstance(each, qutip.Qobj) and (each.isoper or each.superrep == "super"):
            dims = each.dims[0][0] if each.issuper else each.dims[0]
            if dims not in (sizes, [math.prod(sizes)]):
                raise ValueError(
                    f"{name} must have the dims {sizes} of its sites {sites}, not "
                    f"{dims}"
                )


def noisy_operators(dims: Any, gates: list[list[Any]]) -> list[int | None]:
    """For each K of each noisy gate in turn, its place in that gate's list, if any."""
    checked = checked_gates(factor_sizes(dims), gates)
    return [
        None if isinstance(given, qutip.Qobj) else place
        for (given, _), (numbered, _) in zip(gates, checked, strict=True)
        if len(numbered) > 1
        for place in numbered
    ]


class Register(Couplings):
    """The basis states of a circuit. There may be too many to list, or to join."""

    def __init__(self, circuit: Circuit, names: Any) -> None:
        self._circuit, self._copies, self._is_numbered = circuit, {}, names is None
        if names is not None:
            self.nodes = node_names(names, circuit.size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Register, (self._circuit, None if self._is_numbered else self.nodes)

    def __len__(self) -> int:
        return self._circuit.size

    @cached_property
    def nodes(self) -> tuple[Hashable, ...]:  # type: ignore[override]
        """0 to N − 1, unless the states have names."""
        return tuple(range(len(self)))

    def __contains__(self, node: Any) -> bool:
        if not self._is_numbered:
            return super().__contains__(node)
        return _is_whole(node) and bool(0 <= node < len(self))

    def index(self, node: Any, name: str) -> int:
        """See :meth:`Network.index`."""
        if not self._is_numbered:
            return super().index(node, name)
        if node not in self:
            raise ValueError(
                f"{name} must be the number of a basis state, from 0 to "
                f"{len(self) - 1}, not {shown(node)}; qutip.state_number_index(dims, "
                "levels) gives it from the level of each site"
            )
        return int(node)

    def label(self, index: int) -> Hashable:
        """See :meth:`Network.label`."""
        return int(index) if self._is_numbered else self.nodes[index]

    def _build(self) -> Sparse:
        """Nonzero where one step leads from a state to another."""
        first, *others = map(abs, self._circuit.operators)
        return sp.csr_array(sum(others, first))

    @property
    def degree_classes(self) -> NoReturn:
        """Refused, as every sampler would have to multiply out the gates."""
        raise ValueError(
            "the states of a circuit are not sorted by degree, as it has no graph. "
            "result.grouped(key) sums the occupations by any other key."
        )

    @property
    def pools(self) -> Array:
        """See :attr:`Network.pools`; all states are in one."""
        return np.zeros(len(self), dtype=int)
