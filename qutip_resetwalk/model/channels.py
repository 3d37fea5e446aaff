"""The ways in which a user names a channel ``ρ → Σ K ρ K†``, with ``Σ K† K = 1``."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp
from qutip.core.dimensions import Space

from ..numerics.core.superoperator import choi_matrix, eigenoperators
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import EPS, Sparse
from .checks import count, shown
from .hamiltonians import is_matrix, operator, superoperator
from .operators import as_qobj
from .states import state_of_qobj

# A channel that keeps the trace, and is positive, to this is so but for rounding.
_ROUNDING = 1e-10

NO_AMPLITUDE = 1e-15
"""A smaller amplitude of a channel or a state, like ``cos(π/2)``, is rounding."""


def kraus_operators(name: str, given: Any, size: int) -> tuple[Sparse, ...]:
    """Check the channel in the argument ``name``, and give its K, each (size, size).

    It is a superoperator, in any of QuTiP's representations, or one or more operators.
    """
    if isinstance(given, qutip.Qobj) and given.issuper:
        operators = _of_superoperator(name, given, size)
    elif is_matrix(given) and len(given.shape) != 3:
        operators = [operator(name, given, size)]
    elif isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
        operators = [operator(f"{name}[{k}]", op, size) for k, op in enumerate(given)]
    else:
        hint = "; partial_reset(dims, {site: state}) makes them"
        raise TypeError(
            f"{name} must be a list of Kraus operators or a superoperator, not "
            f"{shown(given)}{hint if isinstance(given, Mapping) else ''}"
        )
    for each in operators:  # Or rounding would open a way into or out of a trap.
        each.data[np.abs(each.data) < NO_AMPLITUDE] = 0
        each.eliminate_zeros()
    return _keeping_trace(name, [each for each in operators if each.nnz], size)


def _of_superoperator(name: str, given: qutip.Qobj, size: int) -> list[Sparse]:
    """The K are the eigenvectors of the Choi matrix."""
    choi = choi_matrix(superoperator(name, given, size))
    if (skew := abs(choi - choi.conj().T).max()) > _ROUNDING:
        raise ValueError(
            f"{name} must be completely positive, but does not even keep a matrix "
            f"Hermitian: its Choi matrix differs from its adjoint by {skew:.2g}"
        )
    weights, operators = eigenoperators(choi, name)
    if (lowest := weights.min(initial=0)) < -_ROUNDING * size:
        raise ValueError(
            f"{name} must be completely positive, but its Choi matrix has the "
            f"eigenvalue {lowest:.2g}"
        )
    return [
        operator(name, np.sqrt(weight) * each, size)
        for weight, each in zip(weights, operators, strict=True)
        if weight > 0
    ]


def _keeping_trace(name: str, operators: list[Sparse], size: int) -> tuple[Sparse, ...]:
    stacked = sp.vstack([sp.csr_array((0, size)), *operators], format="csr")
    one = sp.eye_array(size, format="csr")
    excess = stacked.conj().T @ stacked - one
    if (off := abs(excess).max()) > _ROUNDING:
        raise ValueError(
            f"{name} must keep the trace, with Σ K†K = 1, but that sum differs from "
            f"the identity by {off:.2g}"
        )
    if off <= 16 * EPS:
        return tuple(operators)
    # Or the trace that each use gains or loses would add up over many.
    return tuple(sp.csr_array(each @ (one - excess / 2)) for each in operators)


def partial_reset(dims: Any, states: Mapping[int, qutip.Qobj]) -> list[qutip.Qobj]:
    r"""The Kraus operators that reset some factors of a tensor space, and no others.

    .. math:: \rho \to \sigma_S \otimes \mathrm{tr}_S\, \rho

    The sites S are replaced. The others are not measured, and keep their coherence.

    Parameters
    ----------
    dims : list
        The size of each factor, or the ``dims`` of an operator.
    states : mapping
        For each site to reset, counted from 0, a ket or a density matrix. It is
        normalised.

    Returns
    -------
    list of Qobj
        For the ``reset_channel`` of a walk. Times ``sqrt(r)``, they are the collapse
        operators of such resets at the rate r.

    Examples
    --------
    >>> kraus = rw.partial_reset([2, 2], {0: qutip.basis(2, 0)})
    >>> bell = qutip.bell_state("00").proj()
    >>> sum(k * bell * k.dag() for k in kraus).diag()
    array([0.5, 0.5, 0. , 0. ])
    """
    sizes = _sizes(dims)
    if not isinstance(states, Mapping) or not states:
        error = ValueError if isinstance(states, Mapping) else TypeError
        raise error(
            "states must map one or more sites to a ket or a density matrix, not "
            f"{shown(states)}"
        )
    factors = [[sp.eye_array(size, format="csr")] for size in sizes]
    for site, given in states.items():
        is_whole = isinstance(site, numbers.Integral) and not isinstance(site, bool)
        if not is_whole or not 0 <= site < len(sizes):
            raise ValueError(
                f"each key of states must be a site from 0 to {len(sizes) - 1}, not "
                f"{shown(site)}"
            )
        name, size = f"states[{site}]", sizes[site]
        if not isinstance(given, qutip.Qobj):
            raise TypeError(
                f"{name} must be a ket or a density matrix, such as "
                f"qutip.basis({size}, 0), not {shown(given)}"
            )
        kets = sp.csc_array(state_of_qobj(name, given, size).kets())
        bras = factors[site][0]
        factors[site] = [
            kets[:, [k]] @ bras[[n]] for k in range(kets.shape[1]) for n in range(size)
        ]
    number = math.prod(map(len, factors))
    require_memory(
        number * (1000.0 + 60.0 * math.prod(sizes)),
        f"Building {number} Kraus operators",
        "Reset fewer sites, or all of them with reset_state",
    )
    return [
        as_qobj(reduce(lambda a, b: sp.kron(a, b, "csr"), each), Space(sizes))
        for each in product(*factors)
    ]


def _sizes(dims: Any) -> list[int]:
    """The sizes of the factors, from a list of them or the ``dims`` of an operator."""
    message = (
        "dims must be a list of the sizes of the factors, or the dims of an operator, "
        f"not {shown(dims)}"
    )
    if isinstance(dims, str | Mapping) or not isinstance(dims, Iterable):
        raise TypeError(message)
    sizes = list(dims)
    if sizes and all(isinstance(each, list) for each in sizes):
        if len(sizes) != 2 or sizes[0] != sizes[1]:
            raise ValueError(message)
        sizes = sizes[0]
    if not sizes:
        raise ValueError(message)
    return [count("each of dims", size) for size in sizes]
