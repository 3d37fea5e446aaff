"""The quantities that are reported of walks, from a result."""

from collections.abc import Callable, Hashable
from itertools import cycle
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..model.drive import further_couplings
from ..model.hamiltonians import to_sparse
from ..model.walk import has_epsilon, network_of, numbers_of
from ..numerics.core.discrete import DiscreteProcess
from ..numerics.core.generator import Generator
from ..numerics.core.step import CoinedStep
from ..numerics.linalg.arrays import Array, Sparse
from ..numerics.renewal.attempts import Attempts
from ..solvers.evolve import EvolutionResult
from ..solvers.handover import populations
from ..solvers.results import WITH_OCCUPATION, OccupationResult, require
from ..solvers.sample import SampledOccupation
from ..solvers.stationary import StationaryResult


def occupation(result: Any) -> Array:
    """The occupation of each node, from a result of QuTiP's or of ours.

    Parameters
    ----------
    result : result or Qobj
        A ket or a density matrix, taken as it is, or the result of any solver. One of
        QuTiP's must have stored its states, or come from :func:`mesolve` or
        :func:`mcsolve` without ``e_ops``.

    Returns
    -------
    ndarray
        A new array, with the nodes on the last axis.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1)
    >>> rw.occupation(qutip.steadystate(walk.H, walk.c_ops)).round(6)
    array([0.25, 0.5 , 0.25])
    """
    if isinstance(result, OccupationResult):
        return result.occupation.copy()
    if isinstance(result, qutip.Result | qutip.MultiTrajResult):
        averaged = isinstance(result, qutip.MultiTrajResult)
        found = (result.average_e_data if averaged else result.e_data).get("occupation")
        if np.ndim(found) == 2:  # One number a time would be the caller's own e_op.
            return np.array(found).real
    return _of_states(result, lambda state: populations(0.0, state))


def _of_states(result: Any, measure: Callable[[qutip.Qobj], Any]) -> Any:
    """``measure`` of one state, or stacked over the states that a result stores."""
    match result:
        case qutip.Qobj() if result.isket or result.isoper:
            return measure(result)
        case qutip.Qobj():
            raise ValueError(
                "result must be a ket or a density matrix, not a Qobj of "
                f"type {result.type} and shape {result.shape}"
            )
        case StationaryResult():
            return measure(result.state)
    return np.array([measure(state) for state in _stored(result)])


def _stored(result: Any) -> list[qutip.Qobj]:
    match result:
        case qutip.MultiTrajResult():
            states = result.average_states
        case qutip.Result() | EvolutionResult():
            states = result.states
        case _:
            raise TypeError(
                "result must be a Qobj, or come from QuTiP, stationary or evolve, not "
                f"be {type(result).__name__}"
            )
    if not states:
        raise ValueError("result must hold states; pass options={'store_states': True}")
    return list(states)


def mean_squared_distance(result: OccupationResult, node: Hashable) -> Any:
    r"""The mean squared graph distance from a node.

    .. math:: \langle d^2 \rangle = \sum_n d(\text{node}, n)^2 \, p_n

    The distance counts edges, whatever their weight or direction. It is infinite if
    more than 1e-12 of the probability is in another component. The edges of a walk from
    operators are the couplings of H, at any time if it is driven; a layer of
    ``hop_rates`` adds none.

    Parameters
    ----------
    result : result
        Of any of our solvers with an array ``occupation``. Those of :func:`mesolve` and
        :func:`mcsolve` are QuTiP's, and hold no graph.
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
    require(result, (OccupationResult,), WITH_OCCUPATION)
    network, values = network_of(result.walk), result.occupation
    places = network.places(node, "node")
    distance = csgraph.dijkstra(
        _edges(result), indices=places, unweighted=True, min_only=True
    )
    near = np.isfinite(distance)
    elsewhere = values[..., ~near].sum(axis=-1) > 1e-12
    return np.where(elsewhere, np.inf, values[..., near] @ distance[near] ** 2)[()]


def _edges(result: OccupationResult) -> Sparse:
    """The edges of the walk's graph, with any that its drive makes during the run."""
    walk = result.walk
    edges, process = network_of(walk).edges, numbers_of(walk, "distances", driven=True)
    if (
        has_epsilon(walk)
        or isinstance(process, DiscreteProcess)
        or process.free.drive is None
    ):
        return edges
    if isinstance(result, EvolutionResult):
        return edges + further_couplings(process, result.times)
    return edges + further_couplings(process, np.array([0, Attempts(process).horizon]))


def inverse_participation_ratio(result: Any) -> Any:
    r"""How localised the walker is: 1 on one node, 1/N if spread evenly.

    .. math:: \mathrm{IPR} = \sum_n p_n^2

    Noise adds to a square, so for our samplers the squared standard errors are taken
    off, which leaves no bias. The value for ``mcsolve`` keeps that bias.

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
    noise = result.stderr if isinstance(result, SampledOccupation) else 0.0
    return (occupation(result) ** 2 - noise**2).sum(axis=-1)


def purity(result: Any) -> Any:
    r"""The purity :math:`\operatorname{tr} \rho^2`.

    Parameters
    ----------
    result : result or Qobj
        A state, or a result of :func:`stationary`, or one with stored states.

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


def coherence(result: Any) -> Any:
    r"""The :math:`\ell_1` coherence between nodes, :math:`\sum_{m \ne n} |\rho_{mn}|`.

    Parameters
    ----------
    result : result or Qobj
        As for :func:`purity`.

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

    def off_diagonal(state: qutip.Qobj) -> float:
        rho = state.proj() if state.isket else state
        return 2 * abs(sp.triu(to_sparse(rho), 1)).sum()

    return _of_states(result, off_diagonal)


def edge_currents(
    result: StationaryResult | EvolutionResult,
) -> dict[tuple[Hashable, Hashable], Any]:
    r"""The net probability current along each edge, coherent and hopping together.

    .. math:: J_{u \to v} = 2 \operatorname{Im}(H_{vu} \rho_{uv})
              + W_{vu} \rho_{uu} - W_{uv} \rho_{vv}

    :math:`W_{vu}` is the rate of the jumps from u to v: hops and ``c_ops``. Resets use
    no edge; they balance what the currents bring to a node. For a ``DiscreteWalk`` it
    is the net probability that the next step carries along the edge.

    Parameters
    ----------
    result : StationaryResult or EvolutionResult
        The latter with stored states.

    Returns
    -------
    dict
        Maps ``(u, v)`` to the current from u to v: a float, or an array over time.
        Both orders are present, for each edge, each jump and each coupling of H.

    Raises
    ------
    ValueError
        Where a jump operator adds the amplitudes of several nodes, as that of a global
        walk does, or a quantum step that is not coined; or if resets restart a drive.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), reset_rate=2, reset_state=0)
    >>> print(f"{rw.edge_currents(rw.stationary(walk))[0, 1]:.4f}")
    0.5000
    """
    require(result, (StationaryResult, EvolutionResult), "stationary or evolve")
    walk, nodes = result.walk, result.nodes
    process = numbers_of(walk, "edge_currents", driven=True)
    if isinstance(process, DiscreteProcess):
        return _currents_in_steps(result, process)
    if process.restarts_drive and process.resets:
        raise ValueError(
            "edge_currents needs the Hamiltonian at each time, which with "
            "drive='restart' depends on when the last reset came. It accepts "
            "drive='continue'."
        )
    states = [result.state] if isinstance(result, StationaryResult) else _stored(result)
    frozen = [process.free]
    if isinstance(result, EvolutionResult) and process.free.drive is not None:
        frozen = [process.free.at(t) for t in result.times]
    terms = [(g.speed, g.hamiltonian.matrix, _transfers(g)) for g in frozen]
    links = sum((abs(h) + w + w.T for _, h, w in terms), network_of(walk).edges)
    links = sp.triu(links, 1).tocoo()
    tails, heads = np.r_[links.row, links.col], np.r_[links.col, links.row]
    if not len(tails):
        return {}
    values = np.empty((len(tails), len(states)))
    for column, state, (speed, matrix, rates) in zip(values.T, states, cycle(terms)):
        rho, p = to_sparse(state), state.diag().real
        column[:] = 2 * speed * (matrix[heads, tails] * rho[tails, heads]).imag
        column += rates[heads, tails] * p[tails] - rates[tails, heads] * p[heads]
    currents = values if isinstance(result, EvolutionResult) else values[:, 0]
    return {
        (nodes[u], nodes[v]): j for u, v, j in zip(tails, heads, currents, strict=True)
    }


def _currents_in_steps(
    result: StationaryResult | EvolutionResult, process: DiscreteProcess
) -> dict[tuple[Hashable, Hashable], Any]:
    """What the next step moves from u to v, less what it moves back."""
    step, kept = process.step, 1 - process.resets.rates
    if isinstance(step, CoinedStep):
        # After a step, a walker on the arc (v, u) has come from u.
        move = step.operators[0] @ sp.diags_array(np.sqrt(kept))
        states = (
            [result.state] if isinstance(result, StationaryResult) else _stored(result)
        )
        flows = np.array(
            [(move @ s.full() * move.conj()).sum(axis=1).real for s in states]
        )
        tails, heads = process.sites[step.reverse], process.sites
    else:
        arcs = _transfers(step.generator(kept)).tocoo()
        tails, heads = arcs.col, arcs.row
        flows = np.atleast_2d(result.occupation)[:, tails] * arcs.data
    nodes, edges = result.nodes, network_of(result.walk).edges.tocoo()
    pairs = zip(edges.row.tolist(), edges.col.tolist(), strict=True)
    net = {(u, v): np.zeros(len(flows)) for u, v in pairs if u != v}
    for u, v, flow in zip(tails.tolist(), heads.tolist(), flows.T, strict=True):
        if u != v:
            net[u, v] += flow
            net[v, u] -= flow
    is_one = isinstance(result, StationaryResult)
    return {(nodes[u], nodes[v]): j[0] if is_one else j for (u, v), j in net.items()}


def _transfers(generator: Generator) -> Sparse:
    """``[v, u]``: the rate of the jumps from u to v."""
    rates = generator.recycling.transfers
    for jump in generator.operators:
        if np.diff(jump.indptr).max() > 1:
            raise ValueError(
                "edge_currents needs jumps that move the walker from node to node, but "
                "a jump operator or the step of this walk adds the amplitudes of "
                "several nodes, so that what arrives belongs to no one edge. Give the "
                "current that you mean among the e_ops of stationary or evolve."
            )
        rates = rates + abs(jump).power(2)
    return rates
