"""``DiscreteWalk``: a walk in whole steps, and what the solvers read of it."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.core.circuit import Circuit
from ..numerics.core.liouvillian import Terms
from ..numerics.limits import require_memory
from . import operators
from .arcs import Arcs
from .base import BaseWalk
from .checks import is_real
from .dims import superoperator_dims
from .hamiltonians import to_data
from .network import Network
from .states import make_state
from .steps import StepAssembly, StepKind, assemble
from .stored import from_state
from .waiting import law_name


class DiscreteWalk(BaseWalk[StepAssembly]):
    r"""A walk in whole steps, with resets: a Markov chain, a coined walk or a circuit.

    .. math::

        \rho_{t+1} = \Phi(M \rho_t M) + \sum_n q_n (\rho_t)_{nn} \, \sigma,
        \qquad M = \mathrm{diag} \sqrt{1 - q_n}

    One step applies the channel Φ, unless a reset takes its place. A search probes the
    target after each step, and not before the first. All times are numbers of steps.
    A walk is immutable and picklable. :meth:`classical` and :meth:`coined` make one on
    a graph, and :meth:`circuit` one from gates.

    Parameters
    ----------
    step : Qobj or sequence of Qobj
        Φ: a unitary, a list of Kraus operators, or a superoperator. Tensor ``dims``
        are kept on all that comes out.
    nodes : sequence, optional
        A name for each basis state; 0 to N − 1 by default.
    reset_probability : float, array_like or mapping
        The chance q that a reset takes the place of a step: one number, or one for
        each node. A node that a mapping leaves out has 0.
    waiting_time : int or discrete scipy.stats distribution, optional
        In place of ``reset_probability``: the number of steps between resets, or its
        law. Such a reset comes at once, after the last step's probe, and takes no step.
    reset_state, initial_state, reset_map, reset_channel
        As for :class:`ResetWalk`.

    Examples
    --------
    >>> walk = rw.DiscreteWalk(qutip.sigmax(), reset_probability=0.5, reset_state=0)
    >>> rho = qutip.steadystate(walk.channel - 1)
    >>> rho.diag().round(4)
    array([0.6667, 0.3333])
    """

    _assemble = staticmethod(assemble)

    def __init__(
        self,
        step: Any,
        *,
        nodes: Iterable[Hashable] | None = None,
        reset_probability: Any = 0.0,
        waiting_time: Any = None,
        reset_state: Any = None,
        initial_state: Any = None,
        reset_map: Mapping[Any, Any] | None = None,
        reset_channel: Any = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        self._build(StepKind.OPERATORS, None, given)

    @classmethod
    def _on_graph(cls, kind: StepKind, names: dict[str, Any]) -> Self:
        given = {name: names[name] for name in names if name not in ("cls", "graph")}
        graph = Network.of(names["graph"], given["weight"], None)
        return object.__new__(cls)._build(kind, graph, given)

    @classmethod
    def classical(
        cls,
        graph: Any,
        *,
        weight: Hashable | None = "weight",
        reset_probability: Any = 0.0,
        waiting_time: Any = None,
        reset_state: Any = None,
        initial_state: Any = None,
        reset_map: Mapping[Any, Any] | None = None,
        reset_channel: Any = None,
    ) -> "DiscreteWalk":
        r"""The random walk that takes an arc at each step, in proportion to its weight.

        .. math:: p_{t+1} = (1 - q) \, A D^{-1} p_t + q \, \sigma

        Parameters
        ----------
        graph, weight
            As for :class:`ResetWalk`. A node with no outgoing arc keeps the walker.
        reset_probability, waiting_time, reset_state, initial_state, reset_map
            As for :class:`DiscreteWalk`.
        reset_channel : sequence of Qobj, or Qobj, optional
            Likewise.

        Examples
        --------
        >>> ring = nx.cycle_graph(20)
        >>> rw.DiscreteWalk.classical(ring, reset_probability=0.1, reset_state=0)
        DiscreteWalk(20 nodes, classical, reset_probability=0.1)
        """
        return cls._on_graph(StepKind.CLASSICAL, locals())

    @classmethod
    def coined(
        cls,
        graph: Any,
        *,
        weight: Hashable | None = "weight",
        marked: Any = (),
        reset_probability: Any = 0.0,
        waiting_time: Any = None,
        reset_state: Any = None,
        initial_state: Any = None,
        reset_map: Mapping[Any, Any] | None = None,
        reset_channel: Any = None,
    ) -> "DiscreteWalk":
        r"""The coined quantum walk, with Grover's coin and the flip-flop shift.

        .. math:: U = \mathrm{SWAP} \Big(2 \sum_u |u\rangle\langle u| - 1\Big), \qquad
                  |u\rangle = \sum_v \sqrt{P_{vu}} \, |u, v\rangle

        The basis states are the :attr:`arcs`, and the nodes are those of the graph. As
        a state, the node u is :math:`|u\rangle`; as a target, or in an occupation, it
        is all the arcs that start at u. Two steps are one of Szegedy's walk.

        Parameters
        ----------
        graph, weight
            As for :class:`ResetWalk`. A node with no outgoing arc has a loop.
        marked : node or collection of nodes
            Nodes that the sum leaves out, so that their coin is −1.
        reset_probability, waiting_time, reset_state, initial_state, reset_map
            As for :class:`DiscreteWalk`. A ``Qobj`` is a state on the arcs, or one on
            the nodes, which stand for their kets. ``None`` is their even superposition.
        reset_channel : sequence of Qobj, or Qobj, optional
            A channel on the arcs.

        Examples
        --------
        >>> rw.DiscreteWalk.coined(nx.path_graph("abc"), reset_state="a").arcs
        (('a', 'b'), ('b', 'a'), ('b', 'c'), ('c', 'b'))
        """
        return cls._on_graph(StepKind.COINED, locals())

    @classmethod
    def circuit(
        cls,
        dims: Any,
        gates: Iterable[Any],
        *,
        nodes: Iterable[Hashable] | None = None,
        reset_probability: Any = 0.0,
        waiting_time: Any = None,
        reset_state: Any = None,
        initial_state: Any = None,
        reset_map: Mapping[Any, Any] | None = None,
        reset_channel: Any = None,
    ) -> "DiscreteWalk":
        r"""The walk whose step applies gates to some sites of a tensor product.

        .. math:: \Phi = G_m \circ \dots \circ G_1

        No matrix of the whole step is formed unless a method needs it. Unitary gates
        with resets to states are solved on kets. Noisy gates and a ``reset_channel``
        need the density matrix, except in the samplers.

        Parameters
        ----------
        dims : list of int
            The number of levels of each site.
        gates : sequence of (operator, sites)
            The gates, in the order in which they act. An operator is a unitary, a list
            of Kraus operators or a superoperator. It acts on one site or on several,
            which belong to its factors in turn, as in ``qutip.expand_operator``.
        nodes, reset_probability, waiting_time, reset_state, initial_state, reset_map
            As for :class:`DiscreteWalk`. The basis states are numbered as in
            ``qutip.state_number_index``.
        reset_channel : sequence of Qobj, or Qobj, optional
            A channel on all sites, such as that of :func:`partial_reset`.

        Examples
        --------
        >>> gates = [(qutip.gates.snot(), 0), (qutip.gates.cnot(), [0, 2])]
        >>> walk = rw.DiscreteWalk.circuit([2, 2, 2], gates, reset_state=0)
        >>> rw.evolve(walk, [0, 1]).occupation[1].round(4)
        array([0.5, 0. , 0. , 0. , 0. , 0.5, 0. , 0. ])
        >>> walk.replace(reset_probability=0.1)
        DiscreteWalk(8 nodes, circuit of 2 gates on 3 sites, reset_probability=0.1)
        """
        given = {name: value for name, value in locals().items() if name != "cls"}
        return object.__new__(cls)._build(StepKind.CIRCUIT, None, given)

    def __setstate__(self, state: dict[str, Any]) -> None:
        given, graph = from_state(state)
        self._build(StepKind(state["kind"]), graph, given)

    def __repr__(self) -> str:
        resets, kind = self._assembly.process.resets, self._assembly.kind
        low, high = resets.rates.min(), resets.rates.max()
        clock = f"reset_probability={low:g}" + (f" to {high:g}" if high > low else "")
        if (law := resets.law) is not None:
            wait = int(law.period) if law.period else law_name(self.waiting_time)
            clock = f"waiting_time={wait}"
        model = "from operators" if kind is StepKind.OPERATORS else kind.value
        if isinstance(step := self._assembly.process.step, Circuit):
            gates, sites = len(self._assembly.arguments["gates"]), len(step.dims)
            model += f" of {gates} gate{'s' * (gates != 1)}"
            model += f" on {sites} site{'s' * (sites != 1)}"
        return f"DiscreteWalk({len(self._assembly.network)} nodes, {model}, {clock})"

    @property
    def arcs(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The basis of a coined walk: pairs (u, v), for a walker on u that faces v."""
        if not isinstance(basis := self._assembly.basis, Arcs):
            raise AttributeError(
                "only a coined walk has arcs; the basis of this one is walk.nodes"
            )
        return basis.pairs

    @property
    def reset_probability(self) -> Any:
        """The chance q: a number if given as one, else an array in node order."""
        given = self._assembly.arguments["reset_probability"]
        if is_real(given):
            return float(given)
        return self._assembly.network.rates(given, "reset_probability")

    def ket(self, node: Hashable) -> qutip.Qobj:
        """The ket of one node.

        Examples
        --------
        >>> rw.DiscreteWalk.coined(nx.path_graph(3)).ket(1).full().real.ravel() ** 2
        array([0. , 0.5, 0.5, 0. ])
        """
        self._assembly.network.index(node, "node")
        state = make_state("node", {node: 1}, self._assembly.basis)
        return operators.state_qobj(state, self._assembly.dims)

    @property
    def channel(self) -> qutip.Qobj:
        """One step, resets included, as a superoperator."""
        process = self._assembly.process
        if process.resets.law is not None:
            raise ValueError(
                "channel needs steps that are all alike, which those of a walk with a "
                "waiting_time are not. walk.replace(waiting_time=None).channel is the "
                "step between its resets."
            )
        generator = process.continuous.generator
        require_memory(
            generator.assembled_bytes,
            f"The channel on {process.size} states",
            "Use stationary(walk) or evolve(walk, tlist), which need none",
        )
        recycling = generator.recycling
        jumps = Terms(
            sp.csr_array((process.size,) * 2, dtype=np.complex128),
            generator.operators,
            recycling.rates,
            [state.sparse() for state in recycling.states],
        )
        matrix = to_data(jumps.conjugate().matrix())  # QuTiP stacks columns.
        return qutip.Qobj(matrix, dims=superoperator_dims(self._assembly.dims))
