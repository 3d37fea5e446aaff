"""``ResetWalk``: one walk on one graph, and what the solvers read of it."""

from collections.abc import Hashable, Iterable, Mapping
from enum import Enum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import qutip
from qutip.core.dimensions import Space

from ..numerics.core.discrete import DiscreteProcess
from ..numerics.core.process import Process
from ..numerics.core.recycling import Recycling
from ..numerics.linalg.arrays import Array, Sparse, diagonal_matrix
from . import operators
from .assembly import FlowAssembly, assemble, restored
from .base import BaseWalk
from .checks import choice, is_real, shown
from .discrete import DiscreteWalk
from .drive import pulse_times
from .dynamics import Kind
from .network import Network
from .requirements import (
    require_jumps,
    require_lindblad,
    require_linear,
    require_static,
    require_stationary,
)
from .waiting import law_name


class ResetWalk(BaseWalk[FlowAssembly]):
    r"""A classical, quantum or hybrid walk on a graph, with stochastic resetting.

    .. math::

        \dot\rho = -i (1 - \epsilon) [H_q, \rho] + \sum_L \mathcal{D}[L] \rho
                   + r (\sigma - \rho)

    The :math:`L` are a hop along each arc and a dephasing on each node. A walk is
    immutable and picklable, and builds its operators on first use.

    Parameters
    ----------
    graph : networkx graph or matrix
        The network. In a matrix, entry ``[u, v]`` is the arc u → v. It may be SciPy's
        or NumPy's, nested lists, or a pandas frame, whose labels are the nodes. A rate
        matrix may keep its negative diagonal.
    epsilon : float
        From 0, the quantum walk, to 1, the classical walk.
    reset_rate : float, array_like or mapping
        The rate r of Poisson resets: one number, or one for each node. A node that a
        mapping leaves out has 0.
    reset_state : None, node, set, list, mapping or Qobj
        The state σ: the uniform superposition, one node, the even mixture of a set or
        list of nodes, a mixture with the given weights, or a ket or density matrix.
        It is normalised.
    initial_state : None, node, set, list, mapping or Qobj
        As ``reset_state``, except that ``None`` means the reset state.
    hamiltonian : str, Qobj, QobjEvo, list or matrix
        ``"normalized_laplacian"``, ``"laplacian"`` (D − A), ``"adjacency"`` (+A), or
        a Hermitian operator in node order, which may depend on time as in QuTiP. Each
        is scaled by 1 − ε.
    dephasing : float, array_like or mapping
        The rate of dephasing, which is scaled by ε; 1 in the paper. It takes the forms
        of ``reset_rate``.
    waiting_time : float or scipy.stats distribution, optional
        In place of ``reset_rate``: a fixed period, or the law of the time between
        resets. Such a walk has no Lindblad form.
    weight : str or None
        The edge attribute that holds weights; ``None`` for unit weights.
    nodelist : sequence, optional
        All nodes, in the order that arrays and operators are to have.
    hop_rates : {"transition", "weights"}, graph or matrix
        The rates of hops, which are scaled by ε: the transition matrix ``A D⁻¹``, the
        weights themselves, or a layer on the same nodes, in which ``[u, v]`` is the
        rate of u → v.
    reset_map : mapping, optional
        A reset measures where the walker is, and prepares the state that this maps the
        node to; from other nodes, ``reset_state``.
    c_ops : sequence of Qobj
        Further collapse operators, not scaled by ε.
    drive : {"continue", "restart"}
        Whether a reset leaves the clock of a time-dependent model running, or sets it
        to 0.
    pulse_times : array_like, optional
        For a drive with very short pulses: a time in each, or at its start or end, on
        the drive's clock. Every solver then searches closely around these times.
    reset_channel : sequence of Qobj, or Qobj, optional
        A reset applies this channel: Kraus operators, as from :func:`partial_reset`,
        or a superoperator. It needs an ``initial_state``, and excludes
        ``reset_state``, ``reset_map`` and rates that differ between nodes.

    Notes
    -----
    Nodes keep the order of the graph, which is that of insertion. Parallel edges add
    and a self-loop counts once. A node with no outgoing arc keeps the walker. On a
    directed graph hops follow the arcs, and the Hamiltonian is that of the undirected
    graph with weights ``max(A, Aᵀ)``.

    Examples
    --------
    >>> graph = nx.florentine_families_graph()
    >>> walk = rw.ResetWalk(graph, epsilon=0.5, reset_rate=0.3, reset_state="Medici")
    >>> rho = qutip.steadystate(walk.H, walk.c_ops)
    >>> print(f"{qutip.expect(rho, walk.ket('Medici')):.4f}")
    0.4245
    """

    _assemble = staticmethod(assemble)

    def __init__(
        self,
        graph: Any,
        *,
        epsilon: float = 0.0,
        reset_rate: Any = 0.0,
        reset_state: Any = None,
        initial_state: Any = None,
        hamiltonian: Any = "normalized_laplacian",
        dephasing: Any = 1.0,
        waiting_time: Any = None,
        weight: Hashable | None = "weight",
        nodelist: Iterable[Hashable] | None = None,
        hop_rates: Any = "transition",
        reset_map: Mapping[Any, Any] | None = None,
        c_ops: Any = (),
        drive: str = "continue",
        pulse_times: Any = None,
        reset_channel: Any = None,
    ) -> None:
        given = _arguments(locals(), "self", "graph")
        self._build(Kind.LOCAL, Network.of(graph, weight, nodelist), given)

    @classmethod
    def from_operators(
        cls,
        H: Any,
        c_ops: Any = (),
        *,
        nodes: Iterable[Hashable] | None = None,
        reset_rate: Any = 0.0,
        reset_state: Any = None,
        initial_state: Any = None,
        waiting_time: Any = None,
        reset_map: Mapping[Any, Any] | None = None,
        drive: str = "continue",
        pulse_times: Any = None,
        reset_channel: Any = None,
    ) -> "ResetWalk":
        r"""Reset any QuTiP model.

        .. math:: \dot\rho = -i [H, \rho] + \sum_C \mathcal{D}[C] \rho
                  + r (\sigma - \rho)

        There is no ε and no graph: the nodes are the basis states. Tensor ``dims`` are
        kept on all that comes out.

        Parameters
        ----------
        H : Qobj, QobjEvo or list
            The Hamiltonian, in its own units, or a constant Liouvillian.
        c_ops : sequence of Qobj or QobjEvo
            The collapse operators, or constant dissipators. Superoperators are taken
            apart into a Hamiltonian and jump operators. If they are not of Lindblad
            form, only the solvers that need no jump operators accept the walk.
        nodes : sequence, optional
            A name for each basis state; 0 to N − 1 by default.
        reset_rate, reset_state, initial_state, waiting_time, reset_map, drive
            As for :class:`ResetWalk`.
        pulse_times : array_like, optional
            The times of very short pulses, as for :class:`ResetWalk`.
        reset_channel : sequence of Qobj, or Qobj, optional
            The channel that a reset applies, as for :class:`ResetWalk`.

        Examples
        --------
        >>> spin = rw.ResetWalk.from_operators(
        ...     qutip.sigmax(), nodes=["up", "down"], reset_rate=2, reset_state="up"
        ... )
        >>> print(f"{rw.stationary(spin).as_dict()['up']:.4f}")
        0.7500
        """
        given = _arguments(locals(), "cls")
        return object.__new__(cls)._build(Kind.OPERATORS, None, given)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._build(*restored(state))

    def __repr__(self) -> str:
        resets = self._assembly.process.resets
        low, high = resets.rates.min(), resets.rates.max()
        clock = f"reset_rate={low:g}" + (f" to {high:g}" if high > low else "")
        if resets.law is not None:
            clock = f"waiting_time={resets.law.period or law_name(self.waiting_time)}"
        model = f"epsilon={self.epsilon:g}" if has_epsilon(self) else "from operators"
        return f"ResetWalk({len(self.nodes)} nodes, {model}, {clock})"

    @property
    def epsilon(self) -> float:
        """The classicality ε; 0 for a walk from operators, which nothing scales."""
        return self._assembly.dynamics.epsilon

    @property
    def reset_rate(self) -> Any:
        """The rate r of Poisson resets; 0 with a ``waiting_time``.

        It is a number if it was given as one, and else an array in node order.
        """
        return self._as_given("reset_rate", self._assembly.process.resets.rates)

    @property
    def dephasing(self) -> Any:
        """The relative rate d of dephasing: a number or an array, as ``reset_rate``."""
        return self._as_given("dephasing", self._assembly.dynamics.dephasing)

    def _as_given(self, name: str, rates: Array) -> Any:
        given = self._assembly.arguments.given.get(name, 0)
        return float(rates[0]) if is_real(given) else rates.copy()

    def ket(self, node: Hashable) -> qutip.Qobj:
        """The ket of one node.

        Examples
        --------
        >>> rw.ResetWalk(nx.path_graph("abc")).ket("b") == qutip.basis(3, 1)
        True
        """
        index = self._assembly.network.index(node, "node")
        return operators.as_ket(np.eye(len(self.nodes), 1, -index), self._assembly.dims)

    @property
    def H(self) -> Any:
        """The Hamiltonian of the walk, ``(1 − ε) H_q``; a ``QobjEvo`` if driven."""
        return operators.hamiltonian(
            self._assembly.dynamics,
            self._assembly.process.free.speed,
            self._assembly.dims,
        )

    @property
    def H_q(self) -> Any:
        """The quantum Hamiltonian, unscaled; that of a non-moralising walk is ``H``."""
        return operators.hamiltonian(self._assembly.dynamics, 1.0, self._assembly.dims)

    @property
    def H_c(self) -> qutip.Qobj:
        """The generator of the hops, ``dp/dt = −H_c p``; by default ``1 − A D⁻¹``."""
        hops = self._assembly.dynamics.hops
        return operators.as_qobj(
            diagonal_matrix(hops.sum(axis=0)) - hops, self._assembly.dims
        )

    @cached_property
    def _hop_ops(self) -> list[qutip.Qobj]:
        rates = self.epsilon * self._assembly.dynamics.hops
        return operators.jump_operators(Recycling(rates), self._assembly.dims)

    @cached_property
    def _dephasing_ops(self) -> list[qutip.Qobj]:
        rates = diagonal_matrix(self.epsilon * self._assembly.dynamics.dephasing)
        return operators.jump_operators(Recycling(rates), self._assembly.dims, 1j)

    @cached_property
    def _reset_ops(self) -> list[qutip.Qobj]:
        process = lindblad_process(self, "reset_ops", driven=True)
        resets, dims = process.resets, self._assembly.dims
        if resets.kraus:
            return [operators.as_qobj(jump, dims) for jump in resets.jump_operators()]
        return operators.jump_operators(resets.recycling(), dims)

    @property
    def hop_ops(self) -> list[qutip.Qobj]:
        """``sqrt(ε P[n, m]) |n⟩⟨m|`` for each arc m → n, ordered by m and then n."""
        return list(self._hop_ops)

    @property
    def dephasing_ops(self) -> list[qutip.Qobj]:
        """``i sqrt(ε d) |n⟩⟨n|`` for each node."""
        return list(self._dephasing_ops)

    @property
    def reset_ops(self) -> list[qutip.Qobj]:
        """``sqrt(r) |φ⟩⟨n|`` for each node; one weighted set for each ket of σ.

        With a ``reset_channel``, ``sqrt(r) K`` for each of its Kraus operators.
        """
        return list(self._reset_ops)

    @property
    def c_ops(self) -> list[Any]:
        """Hops, dephasing, the given ``c_ops`` and resets, in that order.

        Hops, dephasing and resets of rate 0 are left out.
        """
        process = lindblad_process(self, "c_ops", driven=True)
        operators.require_operators(process.generator.recycling)
        given = [
            operators.with_dims(c, self._assembly.dims)
            for c in self._assembly.dynamics.c_ops
        ]
        return self._hop_ops + self._dephasing_ops + given + self._reset_ops

    def liouvillian(self) -> Any:
        """The Liouvillian, assembled directly rather than operator by operator.

        That of a driven walk is a ``QobjEvo``.

        Examples
        --------
        >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=0.5, reset_rate=0.3)
        >>> walk.liouvillian() == qutip.liouvillian(walk.H, walk.c_ops)
        True
        """
        generator = lindblad_process(self, "liouvillian", driven=True).generator
        return operators.liouvillian(
            generator, self._assembly.dynamics, self._assembly.dims
        )


Walk: TypeAlias = ResetWalk | DiscreteWalk


def global_walk(
    graph: Any,
    *,
    nonmoralising: bool = False,
    hamiltonian: Any = "adjacency",
    **walk_arguments: Any,
) -> ResetWalk:
    r"""A walk with one jump operator for the whole graph, in place of one an arc.

    .. math:: \dot\rho = -i (1 - \epsilon) [H_q, \rho] + \epsilon \mathcal{D}[A] \rho
              + r (\sigma - \rho)

    That operator lets amplitude pass between two nodes that only share a child. The
    non-moralising walk prevents it, with a copy of each node for each arc into it.
    Node i has ``n_i = max(1, in-degree)`` copies. If j → i is arc q into i, counted
    from 0 in node order, the jump operator has ``√ε A[i, j] exp(2πi a q / n_i)`` at
    ``[(i, a), (j, b)]``. H has ``(1 − ε) H_q[i, j]`` there, plus ``iε`` at
    ``[(i, a), (i, a + 1)]`` and its conjugate.

    Parameters
    ----------
    graph : networkx graph or matrix
        The network.
    nonmoralising : bool
        If true, the nodes are ``(node, copy)``. As a state, a node of the graph is the
        even mixture of its copies; as a target or a key, it is all of them.
    hamiltonian : str, Qobj or matrix
        :math:`H_q` on the nodes of the graph, as for :class:`ResetWalk`.
    **walk_arguments
        Those of :class:`ResetWalk`, except ``dephasing`` and ``hop_rates``.

    Examples
    --------
    >>> graph = nx.DiGraph([(0, 2), (1, 2)])
    >>> walk = rw.global_walk(graph, epsilon=1, initial_state=0, nonmoralising=True)
    >>> found = rw.evolve(walk, [0, 1]).grouped(lambda node: node[0])
    >>> print(f"{found[1][-1]:.4f} {found[2][-1]:.4f}")
    0.0000 0.8647
    """
    given = dict(ResetWalk.__init__.__kwdefaults__ or {})
    for name in "dephasing", "hop_rates":
        del given[name]
        if name in walk_arguments:
            raise TypeError(
                f"global_walk takes no {name}: its one jump operator stands in for "
                "hops and dephasing. Give further jumps as c_ops."
            )
    for name in walk_arguments:
        choice("each keyword of global_walk", name, given, error=TypeError)
    given |= {"nonmoralising": nonmoralising, "hamiltonian": hamiltonian}
    given |= walk_arguments
    network = Network.of(graph, given["weight"], given["nodelist"])
    return object.__new__(ResetWalk)._build(Kind.GLOBAL, network, given)


def _arguments(names: dict[str, Any], *omitted: str) -> dict[str, Any]:
    return {name: value for name, value in names.items() if name not in omitted}


def _process(walk: Any, needed_by: str | None) -> Process:
    if isinstance(walk, DiscreteWalk):
        raise ValueError(
            f"{needed_by or 'This call'} needs a ResetWalk, in continuous time, and "
            "has no meaning for a DiscreteWalk. stationary, evolve, first_passage and "
            "the samplers accept it, and walk.channel is its step for QuTiP."
        )
    if not isinstance(walk, ResetWalk):
        raise TypeError(f"walk must be a ResetWalk, not {shown(walk)}")
    if needed_by is not None:
        require_jumps(walk._assembly.process, needed_by)
    return walk._assembly.process


def process_of(
    walk: Any, needed_by: str | None = None, *, driven: bool = False
) -> Process:
    """The ``Process`` of the argument ``walk``, whose equation must be linear.

    A solver gives its name as ``needed_by``, for the errors. A walk that depends on
    time is then refused, unless the solver passes ``driven=True``.
    """
    process = _process(walk, needed_by)
    require_linear(process)
    if needed_by is not None and not driven:
        require_static(process, needed_by)
    return process


def steps_of(walk: DiscreteWalk) -> DiscreteProcess:
    """The ``DiscreteProcess`` of a walk in discrete time."""
    return walk._assembly.process


def numbers_of(
    walk: Any, needed_by: str, *, driven: bool = False
) -> Process | DiscreteProcess:
    """:func:`process_of`, for a solver that serves discrete time too."""
    if isinstance(walk, DiscreteWalk):
        return steps_of(walk)
    return process_of(walk, needed_by, driven=driven)


def node_sums(walk: Walk) -> Sparse | None:
    """The matrix (nodes, arcs) that sums a coined walk's populations by node.

    ``None`` for any other walk, whose basis states are its nodes.
    """
    if basis_of(walk) is network_of(walk):
        return None
    assert isinstance(walk, DiscreteWalk)
    return steps_of(walk).on_nodes


def on_nodes(walk: Walk, populations: Array) -> Array:
    """The occupations of the nodes, from populations of the basis on the last axis."""
    sums = node_sums(walk)
    return populations if sums is None else np.asarray(sums @ populations.T).T


def pulses_of(walk: ResetWalk) -> Array:
    """The sorted ``pulse_times``."""
    return pulse_times(walk._assembly.arguments["pulse_times"])


def network_of(walk: Walk) -> Network:
    """The graph of a walk."""
    return walk._assembly.network


def kind_of(walk: Walk) -> Enum:
    """How a walk was made."""
    return walk._assembly.kind


def argument_of(walk: Walk, name: str) -> Any:
    """An argument of a walk, as it was given."""
    return walk._assembly.arguments[name]


def basis_of(walk: Walk) -> Network:
    """The basis states, named by nodes: the graph, or the arcs of a coined walk."""
    return walk._assembly.basis


def loops_of(walk: ResetWalk) -> Array:
    """The rates of the hops from each node to itself, which are not dephasing."""
    return walk.epsilon * walk._assembly.dynamics.hops.diagonal()


def arcs_of(walk: ResetWalk) -> Sparse:
    """``[n, m]``: the rate of the hop m → n, before it is scaled by ε."""
    return walk._assembly.dynamics.hops


def jumps_of(walk: ResetWalk) -> tuple[list[Sparse], list[Sparse]]:
    """The jump operator of a global walk, if there is one; and the given ``c_ops``."""
    c_ops = walk._assembly.dynamics.c_ops
    own = (
        len(c_ops) - len(walk._assembly.arguments["c_ops"]) if has_epsilon(walk) else 0
    )
    return c_ops[:own], c_ops[own:]


def dims_of(walk: Walk) -> Space:
    """The space of a walk; ``as_list()`` gives the sizes of its factors."""
    return walk._assembly.dims


def with_c_ops(walk: ResetWalk, added: list[Any]) -> ResetWalk:
    """The walk with further collapse operators."""
    return (
        walk.replace(c_ops=[*added, *walk._assembly.arguments["c_ops"]])
        if added
        else walk
    )


def has_epsilon(walk: Walk) -> bool:
    """Whether the walk is one on a graph, in continuous time."""
    return isinstance(walk, ResetWalk) and walk._assembly.kind is not Kind.OPERATORS


def mapped_nodes(walk: ResetWalk) -> list[int]:
    """The places of the nodes that ``reset_map`` names."""
    places = network_of(walk).places
    return [
        i
        for n in walk._assembly.arguments["reset_map"] or ()
        for i in places(n, "reset_map")
    ]


def scaled_resets(walk: Walk, largest: float) -> Any:
    """The walk's reset rates or probabilities, scaled to the maximum ``largest``."""
    rates = walk._assembly.process.resets.rates
    if isinstance(walk, DiscreteWalk):  # Then it is the ``reset_probability``.
        rates = np.asarray(walk.reset_probability)
    return rates / rates.max() * largest if np.ptp(rates) else largest


def lindblad_process(walk: Any, needed_by: str, *, driven: bool = False) -> Process:
    """The ``Process`` of a walk, refused unless it has a Lindblad equation.

    With ``driven=True`` it may depend on time, or on the state by feedback.
    """
    process = _process(walk, needed_by) if driven else process_of(walk, needed_by)
    require_lindblad(process, needed_by)
    return process


def stationary_process(walk: Any, needed_by: str, *, driven: bool = False) -> Process:
    """The ``Process`` of a walk, refused unless it has a stationary state."""
    process = process_of(walk, needed_by, driven=driven)
    require_stationary(process, needed_by)
    return process
