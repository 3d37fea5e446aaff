"""The ways in which a user names a channel ``ρ → Σ K ρ K†``, with ``Σ K† K = 1``.

One that is not exact is replaced by an exact one, about as far away as it missed. The
miss is the length of the longest column of ``Σ K† K − 1``, or of that sum over the
negative part of the Choi matrix, which is dropped. Large dense operators are first
tried on a few random kets, and kept as given if they pass.
"""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
import qutip
import scipy.sparse as sp
from qutip.core.dimensions import Space
from scipy.sparse import csgraph

from ..numerics.core.superoperator import choi_matrix, eigenoperators
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import EPS, Array, Matrix, Sparse, fastest_form, multiply
from ..numerics.linalg.entrywise import compressed, is_small, rows_of
from ..numerics.tolerances import KRAUS_ROUNDING
from .checks import caution, count, shown
from .hamiltonians import is_matrix, operator, superoperator, to_sparse
from .operators import as_qobj
from .states import state_of_qobj

# At its default tolerances, qutip.propagator misses a channel by less than the first
# figure over a few periods. A miss beyond the second is taken for a mistake.
_EXPLAINED, _MENDED = 1e-4, 1e-3
_TIGHTER = (
    "If it comes from qutip.propagator, give that "
    "options={'atol': 1e-12, 'rtol': 1e-10}"
)

_TRIAL_KETS = 4

NO_AMPLITUDE = 1e-15
"""A smaller amplitude of a channel or a state, like ``cos(π/2)``, is rounding."""


def kraus_operators(name: str, given: Any, size: int) -> tuple[Sparse, ...]:
    """Check the channel in the argument ``name``; its Kraus operators, (size, size).

    It is given as a superoperator, in any of QuTiP's representations, or as one or more
    operators. Small errors are mended, so that ``Σ K†K = 1`` holds to rounding.
    """
    return tuple(numbered_kraus_operators(name, given, size).values())


def numbered_kraus_operators(name: str, given: Any, size: int) -> dict[int, Sparse]:
    """:func:`kraus_operators`, keyed by their places in the given list; zeros go."""
    moved, rule = 0.0, "keep the trace, with Σ K†K = 1, but that sum"
    remedy = "Normalise it, or add a state that receives what is lost"
    if isinstance(given, qutip.Qobj) and given.issuper:
        positive, moved = _of_superoperator(name, given, size)
        operators = dict(enumerate(positive))
    elif is_matrix(given) and len(given.shape) != 3:
        operators = {0: operator(name, given, size)}
        if name == "step":
            rule = "be unitary, with U†U = 1, but that product"
            remedy = "Normalise it, or give a Markov chain to DiscreteWalk.classical"
        elif name.startswith("gates"):
            rule = "be unitary, with U†U = 1, but that product"
            remedy = "Give exp(−i H t) for a Hamiltonian, or a list of Kraus operators"
    elif isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
        operators = {
            k: operator(f"{name}[{k}]", each, size)
            for k, each in enumerate(given)
            if len(given) == 1 or not _has_negative_weight(each)
        }
    else:
        hint = "; partial_reset(dims, {site: state}) makes them"
        raise TypeError(
            f"{name} must be a list of Kraus operators or a superoperator, not "
            f"{shown(given)}{hint if isinstance(given, Mapping) else ''}"
        )
    for each in operators.values():  # Or rounding would open a way out of a trap.
        if (is_rounding := np.abs(each.data) < NO_AMPLITUDE).any():
            each.data[is_rounding] = 0
            each.eliminate_zeros()
    operators = {k: each for k, each in operators.items() if each.nnz}

    if moved <= _EXPLAINED and _passes_on_kets(list(operators.values()), size):
        return operators
    excess = _excess(list(operators.values()), size)
    if (off := _longest_column(excess)) > _MENDED:
        raise ValueError(
            f"{name} must {rule} differs from the identity by {off:.2g}. {remedy}. "
            f"{_TIGHTER}."
        )
    if (moved := max(moved, off)) > _EXPLAINED:
        caution(
            f"{name} misses a channel by {moved:.1e}, and was replaced by an exact one "
            f"that near. {_TIGHTER}."
        )
    normalised = _normalised(list(operators.values()), excess)
    return dict(zip(operators, normalised, strict=True))


def _has_negative_weight(given: Any) -> bool:
    """Whether this is what ``qutip.to_kraus`` makes of a negative Choi eigenvalue.

    That is an operator of NaN, which can be dropped: if the eigenvalue was more than
    noise, the other operators fail the test of the trace.
    """
    if not isinstance(given, qutip.Qobj):
        return False
    entries = to_sparse(given).data
    return bool(len(entries) and np.isnan(entries).all())


def _of_superoperator(
    name: str, given: qutip.Qobj, size: int
) -> tuple[list[Sparse], float]:
    """Kraus operators of the Choi matrix's positive part, and the size of the rest."""
    choi = choi_matrix(superoperator(name, given, size))
    if (skew := abs(choi - choi.conj().T).max()) > _MENDED:
        raise ValueError(
            f"{name} must be completely positive, but does not even keep a matrix "
            f"Hermitian: its Choi matrix differs from its adjoint by {skew:.2g}"
        )
    weights, units = eigenoperators(sp.csr_array((choi + choi.conj().T) / 2), name)
    positive: list[Sparse] = []
    negative: list[Sparse] = []
    for weight, unit in zip(weights, units, strict=True):
        scaled = operator(name, np.sqrt(abs(weight)) * unit, size)
        (positive if weight > 0 else negative).append(scaled)
    if (dropped := _longest_column(_gram(negative, size))) > _MENDED:
        raise ValueError(
            f"{name} must be completely positive, but its Choi matrix has the "
            f"eigenvalue {weights.min():.2g}. {_TIGHTER}."
        )
    return positive, max(skew, dropped)


def _passes_on_kets(operators: list[Sparse], size: int) -> bool:
    """Whether large, dense operators keep the trace to rounding, by N² operations.

    On a ket of random phases, each entry of ``(Σ K†K − 1) ket`` is about as large as
    that whole row of the matrix. So no fault hides, wherever it is.
    """
    entries = max((each.nnz for each in operators), default=0)
    if is_small((size, size)) or entries <= size**2 / 16:
        return False  # The whole product is then as quick.
    phases = np.random.default_rng(0).random((size, _TRIAL_KETS))
    kets = np.exp(2j * np.pi * phases)
    excess = -kets
    for K in map(fastest_form, operators):
        excess += multiply(K.T, multiply(K, kets).conj()).conj()
    return bool(np.abs(excess).max() <= KRAUS_ROUNDING)


def _gram(operators: list[Sparse], size: int) -> Matrix:
    """``Σ K†K``, (size, size)."""
    stacked = sp.vstack([sp.csr_array((0, size)), *operators], format="csr")
    rows = fastest_form(stacked)
    return rows.conj().T @ rows


def _excess(operators: list[Sparse], size: int) -> Matrix:
    """``Σ K†K − 1``."""
    return _gram(operators, size) - sp.eye_array(size, format="csr")


def _longest_column(matrix: Matrix) -> float:
    """The largest norm of the image of a basis ket."""
    return float(np.sqrt((abs(matrix) ** 2).sum(axis=0).max()))


def _normalised(operators: list[Sparse], excess: Matrix) -> list[Sparse]:
    """Operators near K that keep the trace, given the ``excess`` ``E = Σ K†K − 1``.

    Otherwise the trace that each use gains or loses would add up over many. Each of
    Newton's steps takes K to ``K (1 − X)`` with ``X + X† = E``, which squares E.
    """
    if (off := abs(excess).max()) <= 16 * EPS:
        return operators
    size, depth = excess.shape[0], _depths(operators)
    while True:
        # X[i, j] lends the state j the successors of i. X = E / 2 would thus open a way
        # out of a trap j, so the state that lies upstream takes the whole correction.
        shares = compressed(excess)
        upstream = np.sign(depth[rows_of(shares)] - depth[shares.indices])
        shares.data = shares.data * (1 + upstream) / 2
        X = fastest_form(shares)
        operators = [compressed(K - K @ X) for K in map(fastest_form, operators)]
        if off * size < np.sqrt(EPS):
            return operators
        excess = _excess(operators, size)
        before, off = off, abs(excess).max()
        if not 16 * EPS < off < before / 2:  # Only the rounding of the sum is left.
            return operators


def _depths(operators: list[Sparse]) -> Array:
    """The rank of each basis state in the flow of the channel, (size,).

    States that reach each other share a rank; a step with no way back raises it.
    """
    links = sp.csr_array(sum(map(abs, operators[1:]), abs(operators[0])))
    total, classes = csgraph.connected_components(links, connection="strong")
    tails, heads = classes[links.indices], classes[rows_of(links)]
    one_way = nx.empty_graph(total, nx.DiGraph)
    one_way.add_edges_from(np.c_[tails, heads][tails != heads].tolist())
    return np.argsort(list(nx.topological_sort(one_way)))[classes]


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
    sizes = factor_sizes(dims)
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


def factor_sizes(dims: Any) -> list[int]:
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
