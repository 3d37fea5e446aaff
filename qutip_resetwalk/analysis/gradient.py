"""The gradient of an answer by every rate and by the Hamiltonian."""

import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import qutip

from ..model import checks
from ..model.dims import described, dimensions, goes_with
from ..model.discrete import DiscreteWalk
from ..model.hamiltonians import hermitian
from ..model.operators import as_qobj
from ..model.search import advice_for, make_search
from ..model.walk import Walk, arcs_of, basis_of, dims_of, numbers_of, on_nodes
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array, Sparse, zero_matrix
from ..numerics.questions import gradient as question
from ..solvers.results import Result, require, stats
from ..solvers.stationary import StationaryResult
from .first_passage import FirstPassageResult


@dataclass(frozen=True, eq=False)
class GradientResult(Result):
    """The derivatives of one number F.

    A ``ResetWalk`` has ``reset_rate``, ``hops`` and :attr:`H`, and a
    ``DiscreteWalk`` has :attr:`reset_probability`.

    Attributes
    ----------
    reset_rate : ndarray, shape (N,)
        By the reset rate of each node. Their sum is the derivative by a common rate,
        which is all that has a meaning with a ``reset_channel``.
    hops : dict
        By the rate of the hop along each arc ``(u, v)``, from u to v. That rate is
        ``ε`` times the entry of ``hop_rates``. The others stay fixed.
    stats : dict
        ``method``, ``residual``, ``time`` and ``error``. A derivative is the difference
        of two terms, and ``error`` is relative to the largest such term. A search is
        refused where rounding would leave the differences fewer than six digits.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_state=0)
    >>> print(f"{rw.gradient(rw.first_passage(walk, 1)).hops[0, 1]:.3f}")
    -1.000
    """

    reset_rate: Array = field(repr=False)
    hops: dict[tuple[Hashable, Hashable], float] = field(repr=False)
    _of: tuple[Any, Any] = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # The solves are not stored; ``H`` repeats them if it is asked for.
        return {key: value for key, value in vars(self).items() if key != "_response"}

    def __getattribute__(self, name: str) -> Any:
        if name in ("reset_rate", "hops"):  # In steps there are no rates.
            self._require(name)
        return super().__getattribute__(name)

    def _require(self, name: str, *, in_steps: bool = False) -> None:
        if isinstance(self.walk, DiscreteWalk) != in_steps:
            offered = ".reset_rate, .hops and .H" if in_steps else ".reset_probability"
            raise AttributeError(
                f"the gradient of a {type(self.walk).__name__} has no {name}, but "
                f"{offered}"
            )

    @property
    def reset_probability(self) -> Array:
        """By the reset probability of each node of a ``DiscreteWalk``, (N,)."""
        self._require("reset_probability", in_steps=True)
        return np.asarray(vars(self)["reset_rate"])

    @cached_property
    def _response(self) -> question.Response:
        return _response(*self._of)

    @cached_property
    def H(self) -> qutip.Qobj:
        """The Hermitian G with ``dF = tr(G δH)``, for a change δH of ``walk.H``."""
        self._require("H")
        if not self._response.is_smooth:
            raise ValueError(
                "this search has no gradient by H: a new coupling could lead the "
                "walker to states from which it is never detected. .reset_rate and "
                ".hops hold."
            )
        size = len(self.nodes)
        job = f"The gradient by H on {size} nodes"
        require_memory(96.0 * size**2, job, "Use .reset_rate and .hops")
        matrix = self._response.by_hamiltonian()
        return as_qobj(matrix, dims_of(self.walk), hermitian=True)


def gradient(result: Any, observable: Any = None) -> GradientResult:
    r"""The gradient of a stationary mean, or of a search, for the price of two solves.

    .. math:: dF = \mathrm{tr}(Y \, \delta\mathcal{L} \, X)

    X is the stationary state, or the state summed over the search, and Y solves the
    adjoint equation.

    Parameters
    ----------
    result : StationaryResult or FirstPassageResult
        For a search, F is its ``mean`` or, with a ``loss``, its ``probability``. The
        resets must come at rates or with probabilities, and not after a
        ``waiting_time``. A detector must not have a clock of its own.
    observable : node, set or list of nodes, or Qobj
        For a stationary state, F is the occupation of these nodes, or the mean of this
        Hermitian operator. A search takes none.

    Returns
    -------
    GradientResult
        With ``.reset_rate``, ``.hops``, and ``.H`` on demand. That of a
        ``DiscreteWalk`` has ``.reset_probability`` in their place.

    Examples
    --------
    >>> ring = nx.cycle_graph(6)
    >>> walk = rw.ResetWalk(ring, epsilon=0.2, reset_rate=0.3, reset_state=0)
    >>> search = rw.first_passage(walk, 3, detector=rw.Sink(1))
    >>> rw.gradient(search).reset_rate[:4].round(3)
    array([ 3.741,  5.119, 12.48 , 18.524])
    """
    started = time.perf_counter()
    require(
        result, (StationaryResult, FirstPassageResult), "stationary or first_passage"
    )
    walk = result.walk
    with advice_for(walk):
        response = _response(result, observable)
    arcs = _arcs(walk).tocoo()
    names = [
        (walk.nodes[u], walk.nodes[v]) for u, v in zip(arcs.col, arcs.row, strict=True)
    ]
    by_hops = response.by_hop_rates(arcs.col, arcs.row).tolist()
    rates, solution = on_nodes(walk, response.by_reset_rates()), response.y
    found = GradientResult(
        walk,
        stats(started, solution.method, solution.residual, error=float(response.error)),
        rates,
        dict(zip(names, by_hops, strict=True)),
        (
            result,
            observable.copy() if isinstance(observable, qutip.Qobj) else observable,
        ),
    )
    found.__dict__["_response"] = response
    return found


def _response(
    result: StationaryResult | FirstPassageResult, observable: Any
) -> question.Response:
    walk = result.walk
    process = numbers_of(walk, "gradient")
    if process.resets.law is not None:
        raise ValueError(
            "gradient differentiates one generator or one step, and under a "
            "waiting_time the walk has neither: it remembers the time since its last "
            "reset. Take the difference of two calls, or use sweep or optimal_reset."
        )
    if isinstance(result, StationaryResult):
        return question.of_stationary(process, _observable(walk, observable))
    if observable is not None:
        raise ValueError(
            "observable must be None for a search, whose gradient is that of its mean "
            f"or its probability, not {checks.shown(observable)}"
        )
    search = make_search(walk, **result._arguments)
    if search.detector.law is not None and not isinstance(walk, DiscreteWalk):
        raise ValueError(
            "gradient needs a generator, which a search with probes on a clock of "
            "their own does not have. Sink(rate) and RandomProbe(rate) have one."
        )
    if not (search.loss.any() or np.isfinite(result.mean)):
        raise ValueError(
            "result must have a finite mean, but detection has only the probability "
            f"{result.probability:.6g}"
        )
    return question.of_search(search, _arcs(walk))


def _arcs(walk: Walk) -> Sparse:
    """The hops that have a rate of their own; a step has none."""
    if isinstance(walk, DiscreteWalk):
        return zero_matrix(len(basis_of(walk)), len(basis_of(walk)))
    return arcs_of(walk)


def _observable(walk: Walk, given: Any) -> Array:
    """Check the argument ``observable``: its diagonal (N,), or else all of it."""
    size, space = len(basis_of(walk)), dims_of(walk)
    if given is None:
        raise TypeError(
            "observable must be a node or an operator for a stationary state, not None"
        )
    if not isinstance(given, qutip.Qobj):
        nodes = basis_of(walk).indices(given, "observable")
        return np.isin(np.arange(size), nodes).astype(float)
    matrix = hermitian("observable", given, size)
    own = dimensions(given)[0]
    if not (goes_with(own, space) or goes_with(space, own)):
        raise ValueError(
            f"observable must have the dims {described(space)}, not {described(own)}"
        )
    if matrix.nnz == np.count_nonzero(matrix.diagonal()):
        return np.array(matrix.diagonal().real)
    require_memory(112.0 * size**2, f"This observable on {size} nodes", "Use a node")
    return np.asarray(matrix.toarray())
