"""The quantities that are reported of walks, from a result."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..model.checks import shown
from ..model.hamiltonians import to_sparse
from ..model.walk import network_of, process_of
from ..numerics.arrays import Array
from ..solvers.evolve import EvolutionResult
from ..solvers.mesolve import populations
from ..solvers.results import OccupationResult
from ..solvers.stationary import StationaryResult


def occupation(result: Any) -> Array:
    """The occupation of each node, from a result of QuTiP's or of ours.

    Parameters
    ----------
    result : result or Qobj
        A ket, a density matrix, or the result of any solver. One of QuTiP's must have
        stored its states, or come from :func:`mesolve` or :func:`mcsolve` without
        ``e_ops``.

    Returns
    -------
    ndarray
        With the nodes on the last axis.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1)
    >>> rw.occupation(qutip.steadystate(walk.H, walk.c_ops)).round(6)
    array([0.25, 0.5 , 0.25])
    """
    if isinstance(result, OccupationResult):
        return result.occupation
    if isinstance(result, qutip.Qobj):
        return populations(0.0, result)
    if not isinstance(result, qutip.Result | qutip.MultiTrajResult):
        raise TypeError(
            f"result must be a solver's result or a Qobj, not {shown(result)}"
        )
    averaged = isinstance(result, qutip.MultiTrajResult)
    values = result.average_e_data if averaged else result.e_data
    if "occupation" in values:
        return np.real(values["occupation"])
    if not (states := result.average_states if averaged else result.states):
        raise ValueError("result must hold states; pass options={'store_states': True}")
    return np.array([populations(0.0, state) for state in states])


def _ours(result: Any) -> OccupationResult:
    if not isinstance(result, OccupationResult):
        raise TypeError(
            "result must come from stationary, evolve, sweep or a sampler, not be "
            f"{type(result).__name__}"
        )
    return result


def mean_squared_distance(result: OccupationResult, node: Hashable) -> Any:
    r"""The mean squared graph distance from a node.

    .. math:: \langle d^2 \rangle = \sum_n d(\text{node}, n)^2 \, p_n

    The distance counts edges, whatever their weight or direction. It is infinite if
    more than 1e-12 of the probability is in another component.

    Parameters
    ----------
    result : result
        Of any of our solvers with an ``occupation``.
    node : node
        Where distances are measured from.

    Returns
    -------
    float or ndarray
        With the shape of ``result.occupation``, less the node axis.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(201), reset_rate=0.5, reset_state=0)
    >>> print(f"{rw.mean_squared_distance(rw.stationary(walk), 0):.6f}")
    4.000000
    """
    network, values = network_of(_ours(result).walk), result.occupation
    distance = csgraph.dijkstra(
        network.edges, indices=network.index(node, "node"), unweighted=True
    )
    near = np.isfinite(distance)
    elsewhere = values[..., ~near].sum(axis=-1) > 1e-12
    return np.where(elsewhere, np.inf, values[..., near] @ distance[near] ** 2)[()]


def inverse_participation_ratio(result: Any) -> Any:
    r"""How localised the walker is: 1 on one node, 1/N if spread evenly.

    .. math:: \mathrm{IPR} = \sum_n p_n^2

    Parameters
    ----------
    result : result or Qobj
        Anything that :func:`occupation` reads.

    Returns
    -------
    float or ndarray
        With the shape of the occupation, less the node axis.

    Examples
    --------
    >>> result = rw.stationary(rw.ResetWalk(nx.cycle_graph(4), epsilon=1))
    >>> print(rw.inverse_participation_ratio(result))
    0.25
    """
    return (occupation(result) ** 2).sum(axis=-1)


def _of_states(result: Any, measure: Callable[[qutip.Qobj], Any]) -> Any:
    """``measure`` of the stationary state, or stacked over the stored states."""
    if isinstance(result, StationaryResult):
        return measure(result.state)
    if not isinstance(result, EvolutionResult):
        raise TypeError(
            f"result must come from stationary or evolve, not be "
            f"{type(result).__name__}"
        )
    if not result.states:
        raise ValueError("result must hold states; pass options={'store_states': True}")
    return np.array([measure(state) for state in result.states])


def purity(result: StationaryResult | EvolutionResult) -> Any:
    r"""The purity :math:`\operatorname{tr} \rho^2`.

    Parameters
    ----------
    result : StationaryResult or EvolutionResult
        The latter with stored states.

    Returns
    -------
    float or ndarray
        One value, or one for each time.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_rate=2, reset_state=0)
    >>> print(f"{rw.purity(rw.stationary(walk)):.4f}")
    0.7500
    """
    return _of_states(result, lambda state: state.purity())


def coherence(result: StationaryResult | EvolutionResult) -> Any:
    r"""The :math:`\ell_1` coherence between nodes, :math:`\sum_{m \ne n} |\rho_{mn}|`.

    Parameters
    ----------
    result : StationaryResult or EvolutionResult
        The latter with stored states.

    Returns
    -------
    float or ndarray
        One value, or one for each time.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_rate=2, reset_state=0)
    >>> print(f"{rw.coherence(rw.stationary(walk)):.4f}")
    0.5000
    """
    return _of_states(result, lambda state: 2 * abs(sp.triu(to_sparse(state), 1)).sum())


def edge_currents(
    result: StationaryResult | EvolutionResult,
) -> dict[tuple[Hashable, Hashable], Any]:
    r"""The net probability current along each edge, coherent and hopping together.

    .. math:: J_{u \to v} = 2 \operatorname{Im}(H_{vu} \rho_{uv})
              + \epsilon (P_{vu} \rho_{uu} - P_{uv} \rho_{vv})

    Resets use no edge; they balance what the currents bring to a node.

    Parameters
    ----------
    result : StationaryResult or EvolutionResult
        The latter with stored states.

    Returns
    -------
    dict
        Maps ``(u, v)`` to the current from u to v: a float, or an array over time.
        Both orders are present, for each edge and each coupling of the Hamiltonian.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_rate=2, reset_state=0)
    >>> print(f"{rw.edge_currents(rw.stationary(walk))[0, 1]:.4f}")
    0.5000
    """
    walk = _ours(result).walk
    process, nodes = process_of(walk), walk.nodes
    matrix, hops = process.hamiltonian.matrix, process.hops
    links = sp.triu(abs(matrix) + network_of(walk).edges, 1).tocoo()
    tails, heads = np.r_[links.row, links.col], np.r_[links.col, links.row]
    if not len(tails):
        return {}

    def currents(state: qutip.Qobj) -> Array:
        rho, p = to_sparse(state), state.diag().real
        coherent = 2 * process.speed * (matrix[heads, tails] * rho[tails, heads]).imag
        hopping = hops[heads, tails] * p[tails] - hops[tails, heads] * p[heads]
        return coherent + process.epsilon * hopping

    values = _of_states(result, currents).T
    return {
        (nodes[u], nodes[v]): j for u, v, j in zip(tails, heads, values, strict=True)
    }
