"""``ResetWalk``: one walk on one graph."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NoReturn

import networkx as nx
import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.core.process import Process, Resets
from ..numerics.core.recycling import Recycling
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array, diagonal_matrix
from ..numerics.reference.modes import USE_STATIONARY
from . import dynamics, operators
from .checks import choice, is_real, shown
from .dims import common_dims
from .drive import exactly, untidied
from .network import Network
from .states import make_reset_map, make_state
from .waiting import make_law

_GRAPH_ARGUMENTS = ("graph", "weight", "nodelist")
# What a stored walk means by an argument that it does not have.
_DEFAULTS = {"reset_map": None, "c_ops": (), "drive": "continue"}


class ResetWalk:
    r"""A classical, quantum or hybrid walk on a graph, with stochastic resetting.

    .. math::

        \dot\rho = -i (1 - \epsilon) [H_q, \rho] + \sum_L \mathcal{D}[L] \rho
                   + r (\sigma - \rho)

    The :math:`L` are a hop along each arc and a dephasing on each node. A walk is
    immutable and picklable, and builds its operators on first use.

    Parameters
    ----------
    graph : networkx graph, SciPy sparse matrix or ndarray
        The network. In a matrix, entry ``[u, v]`` is the arc u → v.
    epsilon : float
        From 0, the quantum walk, to 1, the classical walk.
    reset_rate : float, array_like or mapping
        The rate r of Poisson resets: one number, or one for each node. A node that a
        mapping leaves out has 0.
    reset_state : None, node, mapping or Qobj
        The state σ: the uniform superposition, one node, a classical mixture of
        nodes with the given weights, or a ket or density matrix. It is normalised.
    initial_state : None, node, mapping or Qobj
        As ``reset_state``, except that ``None`` means the reset state.
    hamiltonian : str, Qobj, QobjEvo, list or matrix
        ``"normalized_laplacian"``, ``"laplacian"`` (D − A), ``"adjacency"`` (+A), or
        a Hermitian operator in node order, which may depend on time as in QuTiP. Each
        is scaled by 1 − ε.
    dephasing : float, array_like or mapping
        The rate of dephasing, which is scaled by ε; 1 in the paper. It takes the forms
        of ``reset_rate``.
    waiting_time : float or frozen scipy.stats distribution, optional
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

    _given: dict[str, Any]
    _graph: Network | None
    _parts: dict[tuple[str, ...], Any]
    _dynamics: dynamics.Dynamics
    _dims: list[int]
    _process: Process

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
    ) -> None:
        given = _arguments(locals(), "self", "graph")
        self._assemble(Network.of(graph, weight, nodelist), given)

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
    ) -> "ResetWalk":
        r"""Reset any QuTiP model.

        .. math:: \dot\rho = -i [H, \rho] + \sum_C \mathcal{D}[C] \rho
                  + r (\sigma - \rho)

        There is no ε and no graph: the nodes are the basis states. Tensor ``dims`` are
        kept on all that comes out.

        Parameters
        ----------
        H : Qobj, QobjEvo or list
            The Hamiltonian, in its own units.
        c_ops : sequence of Qobj or QobjEvo
            The collapse operators.
        nodes : sequence, optional
            A name for each basis state; 0 to N − 1 by default.
        reset_rate, reset_state, initial_state, waiting_time, reset_map, drive
            As for :class:`ResetWalk`.

        Examples
        --------
        >>> spin = rw.ResetWalk.from_operators(
        ...     qutip.sigmax(), nodes=["up", "down"], reset_rate=2, reset_state="up"
        ... )
        >>> print(f"{rw.stationary(spin).as_dict()['up']:.4f}")
        0.7500
        """
        given = _arguments(locals(), "cls")
        walk = object.__new__(cls)
        walk._assemble(None, given)
        return walk

    def _assemble(
        self,
        graph: Network | None,
        changes: dict[str, Any],
        old: "ResetWalk | None" = None,
    ) -> None:
        """Check what is new, and take the rest from ``old``."""
        if "c_ops" in changes:
            changes["c_ops"] = dynamics.listed(changes["c_ops"])
        given = {**(old._given if old else _DEFAULTS), **changes}
        new_basis = changes.keys() & {"H", "nodes", "nonmoralising"}
        kept = old._parts if old and old._graph is graph and not new_basis else {}
        parts = {key: kept[key] for key in kept if not changes.keys() & set(key)}

        def part(make: Callable[..., Any], *names: str) -> Any:
            if names not in parts:
                parts[names] = make(*(given[name] for name in names))
            return parts[names]

        kind: Callable[..., dynamics.Dynamics] = dynamics.from_operators
        if graph is not None:
            kind = dynamics.on_graph if "dephasing" in given else dynamics.global_walk
        between = kind(graph, given, part)
        network = between.network

        def state(name: str) -> Any:
            return part(partial(make_state, name, network=network), name)

        reset = state("reset_state")
        resets = Resets(
            network.rates(given["reset_rate"], "reset_rate"),
            part(lambda w: None if w is None else make_law(w), "waiting_time"),
            *part(
                lambda mapping, _: make_reset_map(mapping, reset, network),
                "reset_map",
                "reset_state",
            ),
        )
        if resets.law is not None and resets.rates.any():
            raise ValueError(
                "waiting_time takes the place of reset_rate, which must then be 0, not "
                f"{shown(given['reset_rate'])}"
            )
        restarts = choice("drive", given["drive"], ["continue", "restart"]) == "restart"
        process = Process(
            between.generator,
            resets,
            reset if given["initial_state"] is None else state("initial_state"),
            restarts and between.generator.drive is not None,
        )
        dims = common_dims(given, len(network))
        for name in "nodelist", "nodes":
            if given.get(name) is not None:
                given[name] = changes[name] = (graph or network).nodes
        given.update((name, snapshot(value)) for name, value in changes.items())
        self.__dict__.update(
            _given=given,
            _graph=graph,
            _parts=parts,
            _dynamics=between,
            _dims=dims,
            _process=process,
        )

    def replace(self, **changes: Any) -> "ResetWalk":
        """A walk with some arguments changed, sharing what is already computed.

        A walk keeps no reference to its graph, so ``weight`` and ``nodelist`` can
        change only together with ``graph``. Unless they do, they apply to the new one.

        Examples
        --------
        >>> walk = rw.ResetWalk(nx.path_graph(3), reset_rate=0.3)
        >>> walk.replace(epsilon=0.5)
        ResetWalk(3 nodes, epsilon=0.5, reset_rate=0.3)
        """
        graph = self._graph
        keywords = [*self._given, *([] if graph is None else ["graph"])]
        for name in changes:
            choice("each keyword of replace", name, keywords, error=TypeError)
        if "graph" in changes:
            given = {**self._given, **changes}
            graph = Network.of(changes.pop("graph"), given["weight"], given["nodelist"])
        elif lone := [name for name in _GRAPH_ARGUMENTS if name in changes]:
            raise TypeError(f"replace must be given graph as well, to change {lone[0]}")
        if graph and self._graph and graph.nodes is not self._graph.nodes:
            for name, value in self._given.items():
                moved = name not in changes and _is_in_node_order(name, value)
                if moved and graph.nodes != self._graph.nodes:
                    raise ValueError(
                        f"replace must be given {name} as well: it is in the node "
                        f"order {shown(self._graph.nodes)}, which is now "
                        f"{shown(graph.nodes)}"
                    )
        walk = object.__new__(type(self))
        walk._assemble(graph, changes, self)
        return walk

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a ResetWalk is immutable; use walk.replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a ResetWalk is immutable")

    def __getstate__(self) -> dict[str, Any]:
        # Only arguments are stored, so that a pickle outlives changes to the insides.
        if self._graph is None:
            return {"arguments": self._given}
        arcs = self._graph.arcs
        parts = arcs.data, arcs.indices, arcs.indptr
        return {"nodes": self._graph.nodes, "arcs": parts, "arguments": self._given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        graph, given = None, dict(state["arguments"])
        if "arcs" in state:
            arcs = sp.csr_array(state["arcs"], shape=(len(state["nodes"]),) * 2)
            graph = Network(state["nodes"], arcs)
        if "dephasing" in given:
            given.setdefault("hop_rates", "transition")
        self._assemble(graph, given)

    def __repr__(self) -> str:
        resets = self._process.resets
        low, high = resets.rates.min(), resets.rates.max()
        clock = f"reset_rate={low:g}" + (f" to {high:g}" if high > low else "")
        if resets.law is not None:
            clock = f"waiting_time={resets.law.period or self.waiting_time.dist.name}"
        model = "from operators" if self._graph is None else f"epsilon={self.epsilon:g}"
        return f"ResetWalk({len(self.nodes)} nodes, {model}, {clock})"

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The node labels, in the order of every array and operator."""
        return self._dynamics.network.nodes

    @property
    def epsilon(self) -> float:
        """The classicality ε; 0 for a walk from operators, which nothing scales."""
        return self._dynamics.epsilon

    @property
    def reset_rate(self) -> Any:
        """The rate r of Poisson resets; 0 with a ``waiting_time``.

        It is a number if it was given as one, and else an array in node order.
        """
        return self._as_given("reset_rate", self._process.resets.rates)

    @property
    def dephasing(self) -> Any:
        """The relative rate d of dephasing: a number or an array, as ``reset_rate``."""
        return self._as_given("dephasing", self._dynamics.dephasing)

    def _as_given(self, name: str, rates: Array) -> Any:
        return float(rates[0]) if is_real(self._given.get(name, 0)) else rates.copy()

    @property
    def waiting_time(self) -> Any:
        """The period or the distribution of the time between resets, or ``None``."""
        return self._given["waiting_time"]

    @property
    def reset_state(self) -> qutip.Qobj:
        """The reset state σ: a ket where it is pure."""
        return operators.state_qobj(self._parts["reset_state",], self._dims)

    @property
    def state0(self) -> qutip.Qobj:
        """The initial state: a ket where it is pure."""
        return operators.state_qobj(self._process.initial, self._dims)

    def ket(self, node: Hashable) -> qutip.Qobj:
        """The ket of one node.

        Examples
        --------
        >>> rw.ResetWalk(nx.path_graph("abc")).ket("b") == qutip.basis(3, 1)
        True
        """
        index = self._dynamics.network.index(node, "node")
        return operators.as_ket(np.eye(len(self.nodes), 1, -index), self._dims)

    def _hamiltonian(self, factor: float) -> Any:
        if (driven := self._dynamics.hamiltonian) is not None:
            with untidied():
                return factor * operators.with_dims(driven, self._dims)
        matrix = factor * self._process.free.hamiltonian.matrix
        return operators.as_qobj(matrix, self._dims, hermitian=True)

    @property
    def H(self) -> Any:
        """The Hamiltonian of the walk, ``(1 − ε) H_q``; a ``QobjEvo`` if driven."""
        return self._hamiltonian(self._process.free.speed)

    @property
    def H_q(self) -> Any:
        """The quantum Hamiltonian, unscaled; that of a non-moralising walk is ``H``."""
        return self._hamiltonian(1.0)

    @property
    def H_c(self) -> qutip.Qobj:
        """The generator of the hops, ``dp/dt = −H_c p``; by default ``1 − A D⁻¹``."""
        hops = self._dynamics.hops
        return operators.as_qobj(diagonal_matrix(hops.sum(axis=0)) - hops, self._dims)

    @cached_property
    def _hop_ops(self) -> list[qutip.Qobj]:
        rates = self.epsilon * self._dynamics.hops
        return operators.jump_operators(Recycling(rates), self._dims)

    @cached_property
    def _dephasing_ops(self) -> list[qutip.Qobj]:
        rates = diagonal_matrix(self.epsilon * self._dynamics.dephasing)
        return operators.jump_operators(Recycling(rates), self._dims, 1j)

    @cached_property
    def _reset_ops(self) -> list[qutip.Qobj]:
        process = lindblad_process(self, "reset_ops", driven=True)
        return operators.jump_operators(process.resets.recycling(), self._dims)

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
        """``sqrt(r) |φ⟩⟨n|`` for each node; one weighted set for each ket of σ."""
        return list(self._reset_ops)

    @property
    def c_ops(self) -> list[Any]:
        """Hops, dephasing, the given ``c_ops`` and resets, in that order.

        Hops, dephasing and resets of rate 0 are left out.
        """
        process = lindblad_process(self, "c_ops", driven=True)
        operators.require_operators(process.generator.recycling)
        given = [operators.with_dims(c, self._dims) for c in self._dynamics.c_ops]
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
        job = f"The Liouvillian of {generator.size} nodes"
        require_memory(generator.assembled_bytes, job, USE_STATIONARY)
        varying = [c for c in self._dynamics.c_ops if isinstance(c, qutip.QobjEvo)]
        static = generator if generator.drive is None else replace(generator, speed=0.0)
        space = [self._dims, self._dims]
        total = qutip.Qobj(sp.csr_matrix(static.assemble()), dims=[space, space])
        if generator.drive is None:
            return total
        with exactly():
            c_ops = [operators.with_dims(c, self._dims) for c in varying]
            return total + qutip.liouvillian(self.H, c_ops)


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

    Parameters
    ----------
    graph : networkx graph, SciPy sparse matrix or ndarray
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
    walk = object.__new__(ResetWalk)
    walk._assemble(Network.of(graph, given["weight"], given["nodelist"]), given)
    return walk


def _arguments(names: dict[str, Any], *omitted: str) -> dict[str, Any]:
    return {name: value for name, value in names.items() if name not in omitted}


def snapshot(value: Any) -> Any:
    """An argument, safe from later changes by the caller. Nodes keep their identity."""
    if isinstance(value, Mapping):
        copies = {id(each): each for each in value.values()}
        copies = {key: snapshot(each) for key, each in copies.items()}
        return {node: copies[id(each)] for node, each in value.items()}
    if isinstance(value, list):
        return [snapshot(each) for each in value]
    if isinstance(value, nx.Graph | qutip.QobjEvo):
        return value.copy()
    is_array = hasattr(value, "shape") or hasattr(value, "dist")
    return copy.deepcopy(value) if is_array else value


def _is_in_node_order(name: str, value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(isinstance(state, qutip.Qobj) for state in value.values())
    if isinstance(value, list | tuple | range):
        return bool(value) and name in {
            "reset_rate",
            "dephasing",
            "hamiltonian",
            "c_ops",
        }
    return bool(getattr(value, "shape", ()))


def process_of(walk: Any, needed_by: str = "This", *, driven: bool = False) -> Process:
    """The numbers of the argument ``walk``, which may depend on time if ``driven``."""
    if not isinstance(walk, ResetWalk):
        raise TypeError(f"walk must be a ResetWalk, not {shown(walk)}")
    if walk._process.free.drive is not None and not driven:
        raise ValueError(
            f"{needed_by} needs a generator that does not depend on time, and this "
            "walk is driven. evolve(walk, tlist) accepts it; so do mesolve and mcsolve "
            "with drive='continue', and stationary with drive='restart'."
        )
    return walk._process


def network_of(walk: ResetWalk) -> Network:
    """The graph of a walk."""
    return walk._dynamics.network


def loops_of(walk: ResetWalk) -> Array:
    """The rates of the hops from each node to itself, which are not dephasing."""
    return walk.epsilon * walk._dynamics.hops.diagonal()


def dims_of(walk: ResetWalk) -> list[int]:
    """The sizes of the factors of a walk's space."""
    return walk._dims


def with_c_ops(walk: ResetWalk, added: list[Any]) -> ResetWalk:
    """The walk with further collapse operators."""
    return walk.replace(c_ops=[*added, *walk._given["c_ops"]]) if added else walk


def has_epsilon(walk: ResetWalk) -> bool:
    """Whether the walk is one on a graph, and not made from operators."""
    return walk._graph is not None


def mapped_nodes(walk: ResetWalk) -> list[int]:
    """The places of the nodes that ``reset_map`` names."""
    places = network_of(walk).places
    return [i for n in walk._given["reset_map"] or () for i in places(n, "reset_map")]


def scaled_resets(walk: ResetWalk, largest: float) -> Any:
    """The ``reset_rate`` with the walk's ratios between nodes, up to ``largest``."""
    rates = walk._process.resets.rates
    return rates / rates.max() * largest if np.ptp(rates) else largest


def lindblad_process(walk: Any, needed_by: str, *, driven: bool = False) -> Process:
    """The numbers of a walk that must have a Lindblad equation."""
    process = process_of(walk, needed_by, driven=driven)
    if process.resets.law is not None:
        raise ValueError(
            f"{needed_by} needs a Lindblad equation, which a walk with a waiting_time "
            "does not have. stationary, evolve, sample, sample_stationary and "
            "first_passage accept it."
        )
    if process.restarts_drive and process.resets:
        raise ValueError(
            f"{needed_by} needs a Lindblad equation, which a walk with drive='restart' "
            "does not have. evolve and stationary accept it."
        )
    return process


def stationary_process(walk: Any, needed_by: str, *, driven: bool = False) -> Process:
    """The numbers of a walk that must have a stationary state."""
    process = process_of(walk, needed_by, driven=driven)
    law = process.resets.law
    if law is not None and not np.isfinite(law.mean):
        raise ValueError(
            "waiting_time must have a finite mean, but its mean is infinite: resets "
            "grow ever rarer, and there is no stationary state of the renewal form"
        )
    if process.free.drive is not None and not (
        process.restarts_drive and process.resets
    ):
        raise ValueError(
            f"{needed_by} needs a stationary state, which a driven walk has only where "
            "resets restart its drive. Use drive='restart' with resets, or "
            "evolve(walk, tlist)."
        )
    return process
