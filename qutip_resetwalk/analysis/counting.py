"""The full counting statistics of hops, resets and quantum jumps."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..model import checks
from ..model.channels import numbered_kraus_operators
from ..model.discrete import DiscreteWalk
from ..model.hamiltonians import is_matrix
from ..model.jumps import recognise
from ..model.matrices import is_labelled_series
from ..model.requirements import require_stationary
from ..model.search import advice_for
from ..model.steps import StepKind
from ..model.walk import (
    ResetWalk,
    Walk,
    arcs_of,
    argument_of,
    basis_of,
    jumps_of,
    kind_of,
    network_of,
    numbers_of,
    steps_of,
)
from ..numerics.core.counted import Counted
from ..numerics.core.process import Process
from ..numerics.core.recycling import Recycling
from ..numerics.linalg.arrays import Array, Sparse, diagonal_matrix
from ..numerics.questions.counting import Count
from ..solvers.results import Result, stats

# Beyond this, the weight exp(s w) of a jump would overflow in a product.
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True, eq=False)
class CountingResult(Result):
    """The statistics of the weighted number K of jumps, at long times t.

    Attributes
    ----------
    mean, variance : float
        ``⟨K⟩ / t`` and ``Var K / t``, where t is the time or the number of steps. Their
        ratio is the Fano factor. Waits of infinite variance make ``variance`` infinite.
    stats : dict
        ``method``, ``residual``, ``time`` and ``error``, which is relative to the terms
        that the two sum.

    Examples
    --------
    Resets at one rate are a Poisson process:

    >>> resets = rw.counting(rw.ResetWalk(nx.path_graph(3), reset_rate=0.3), resets=1)
    >>> print(f"{resets.mean:.3f} {resets.variance:.3f}")
    0.300 0.300
    """

    mean: float
    variance: float
    _weights: dict[str, Any] = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # The matrices are not stored; ``scgf`` builds them again.
        return {key: value for key, value in vars(self).items() if key != "_count"}

    @cached_property
    def _count(self) -> Count:
        return _counted(self.walk, **self._weights)

    def scgf(self, s: Any) -> Any:
        """The scaled cumulant generating function, ``log⟨exp(s K)⟩ / t``.

        Its Legendre transform is the rate function of the large deviations of K / t.
        Under a ``waiting_time`` it may have a kink: beyond it, the likeliest way to the
        count is one long wait without a reset. Each value is proved to be the leading
        root, or else ``ConvergenceError`` is raised. Under a ``waiting_time`` the proof
        is to 1e-7 of its size and that without resets, plus 1e-9 over the mean wait.
        Only the states that the walker can reach from its start take part.

        Parameters
        ----------
        s : float or array_like
            The result has the same shape.

        Examples
        --------
        >>> walk = rw.ResetWalk(nx.path_graph(3), reset_rate=1)
        >>> print(f"{rw.counting(walk, resets=1).scgf(1):.4f}")
        1.7183
        """
        values = checks.vector("s", np.ravel(s) if np.ndim(s) > 1 else np.atleast_1d(s))
        exponents = np.outer(values, self._count.counted.weights)
        if exponents.max(initial=0) > _LARGEST_EXPONENT:
            raise ValueError(
                f"s times each weight must be at most {_LARGEST_EXPONENT:g}, but s "
                f"is {checks.shown(s)}"
            )
        found = self._count.scgf(values.tolist())
        return np.reshape(found, np.shape(s)) if np.ndim(s) else found[0]


def counting(
    walk: Walk, *, hops: Any = 0, resets: Any = 0, c_ops: Any = 0
) -> CountingResult:
    r"""Count jumps in the stationary state: hops, resets, or photons.

    .. math:: K(t) = \sum_{\text{jumps } k \text{ until } t} w_k

    Weights may have either sign, so a net current is +1 along an arc and −1 against it.
    Dephasing is never counted.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        A walk with a unique stationary state and no drive, under any clock of resets.
    hops : float or mapping
        The weight of every hop, or of those along each arc ``(u, v)``, from u to v.
        Arcs that a mapping leaves out have the weight 0. In steps, only a classical
        walk has hops.
    resets : float, mapping or sequence
        The weight of every reset; or its cost by the node on which it finds the walker,
        and 0 on the nodes that the mapping leaves out. With a ``reset_channel``, one
        weight, or one for each of its Kraus operators.
    c_ops : float or sequence
        The weight of all the ``c_ops`` that the walk was given, or one for each. In
        steps, those of the Kraus operators of its ``step``.

    Returns
    -------
    CountingResult
        With ``.mean``, ``.variance`` and ``.scgf(s)``.

    Examples
    --------
    The photons of a driven atom are more regular than a Poisson process:

    >>> atom = rw.ResetWalk.from_operators(
    ...     qutip.sigmax() / 2, [qutip.sigmam()], reset_rate=0.3, reset_state=1
    ... )
    >>> photons = rw.counting(atom, c_ops=1)
    >>> print(f"{photons.mean:.4f} {photons.variance:.4f}")
    0.2451 0.1214

    Every third step, a walker is carried back, and pays for the distance:

    >>> ring = nx.cycle_graph(7)
    >>> walk = rw.DiscreteWalk.classical(ring, waiting_time=3, reset_state=0)
    >>> cost = rw.counting(walk, resets=nx.shortest_path_length(ring, source=0))
    >>> print(f"{cost.mean:.4f} {cost.variance:.4f}")
    0.5000 0.2500
    """
    started = time.perf_counter()
    given = {"hops": hops, "resets": resets, "c_ops": c_ops}
    weights = {name: _copied(value) for name, value in given.items()}
    count = _counted(walk, **weights)
    with advice_for(walk):
        found = count.cumulants()
    summary = stats(started, found.method, found.residual, error=float(found.error))
    result = CountingResult(walk, summary, found.mean, found.variance, weights)
    result.__dict__["_count"] = count
    return result


def _copied(given: Any) -> Any:
    """An argument that the caller cannot change before ``scgf`` reads it."""
    if isinstance(given, Mapping) or is_labelled_series(given):
        return dict(given.items())
    return list(given) if _is_sequence(given) else given


def _is_sequence(given: Any) -> bool:
    return isinstance(given, list | tuple | range) or np.ndim(given) > 0


def _counted(walk: Walk, hops: Any, resets: Any, c_ops: Any) -> Count:
    """Check the weights, and attach them to the jumps and to the resets."""
    process = numbers_of(walk, "counting")
    require_stationary(process, "counting")
    if isinstance(walk, DiscreteWalk):
        jumps = _steps(walk, hops, c_ops)
    else:
        jumps = _jumps(walk, hops, c_ops)
    costs = counted_resets(walk, process, resets)
    if not any(isinstance(w, Mapping) or np.any(w) for w in (hops, resets, c_ops)):
        raise ValueError(
            "counting must be given a weight other than 0 for hops, resets or c_ops, "
            "as in counting(walk, resets=1)"
        )
    return Count(process, jumps, costs)


def _jumps(walk: ResetWalk, hops: Any, c_ops: Any) -> Counted:
    """The jumps between the resets, in continuous time."""
    size, (own, given) = len(walk.nodes), jumps_of(walk)
    rates = (walk.epsilon * arcs_of(walk)).sorted_indices()
    by_arc = _hop_weights(walk, hops, rates)
    by_operator = _each("c_ops", c_ops, len(given), "c_ops that the walk was given")
    if not given and np.any(c_ops):
        raise ValueError(
            "c_ops must be 0 for a walk that was given no c_ops, not "
            f"{checks.shown(c_ops)}; hops= and resets= count its own jumps"
        )
    if not (own or rates.nnz or isinstance(hops, Mapping)) and hops:
        raise ValueError(
            f"hops must be 0 for a walk that has no arcs, not {checks.shown(hops)}; "
            "c_ops= counts the jumps of a walk from operators"
        )
    if own and isinstance(hops, Mapping):
        raise ValueError(
            "hops must be one number for a global walk, whose one jump operator does "
            f"not tell the arcs apart, not {checks.shown(hops)}"
        )
    pairs = [(jump, float(hops)) for jump in own]
    pairs += zip(given, by_operator, strict=True)
    return _of_rates(rates, by_arc) + _of_operators(size, [p for p in pairs if p[1]])


def _steps(walk: DiscreteWalk, hops: Any, c_ops: Any) -> Counted:
    """All that a step can do, where no reset takes its place."""
    process, kind = steps_of(walk), kind_of(walk)
    size, spared = process.size, 1 - process.resets.rates
    if kind is not StepKind.CLASSICAL and (isinstance(hops, Mapping) or np.any(hops)):
        raise ValueError(
            "hops must be 0 for a quantum step, which takes no arc that could be "
            f"counted, not {checks.shown(hops)}. resets= counts its resets, and c_ops= "
            "the Kraus operators of a DiscreteWalk(step)."
        )
    if kind is not StepKind.OPERATORS and (isinstance(c_ops, Mapping) or np.any(c_ops)):
        raise ValueError(
            "c_ops must be 0 unless the whole step was given as Kraus operators, "
            f"not {checks.shown(c_ops)}; hops= and resets= count its own jumps"
        )
    if kind is StepKind.CLASSICAL:
        rates = process.step.recycling.rates.sorted_indices()
        by_arc = _hop_weights(walk, hops, rates)
        rates.data *= spared[rates.indices]
        return _of_rates(rates, by_arc)
    if kind is StepKind.OPERATORS:
        pairs = _kraus_weights(walk, "step", "c_ops", c_ops, size)
    else:
        pairs = [(kraus, 0.0) for kraus in process.step.operators]
    amplitudes = diagonal_matrix(np.sqrt(spared))
    return _of_operators(size, [(kraus @ amplitudes, w) for kraus, w in pairs])


def counted_resets(walk: Walk, process: Process, given: Any) -> Counted:
    """The resets at their rates; under a law, one reset."""
    resets, size = process.resets, process.size
    resets = resets if resets.law is None else resets.at_rates(1.0)
    if resets.kraus:
        root = math.sqrt(resets.rates[0])
        pairs = _kraus_weights(walk, "reset_channel", "resets", given, size)
        return _of_operators(size, [(root * kraus, w) for kraus, w in pairs if root])
    if _is_sequence(given):
        raise TypeError(
            "resets must be a number, or a mapping from nodes to costs, not "
            f"{checks.shown(given)}; only a reset_channel takes a list"
        )
    recycling, costs = resets.recycling(), np.zeros(size)
    if not isinstance(given, Mapping):
        return Counted(size, [(recycling, _weight("resets", given))], [])
    for node, cost in given.items():
        places = basis_of(walk).places(node, "each key of resets")
        costs[places] = _weight(f"resets[{checks.shown(node)}]", cost)
    return Counted(size, [(recycling, costs[recycling.rates.indices])], [])


def _of_rates(rates: Sparse, weights: Array) -> Counted:
    """Hops, with a weight for each stored rate."""
    weights = weights[rates.data != 0]
    return Counted(rates.shape[1], [(Recycling(rates), weights)], [])


def _of_operators(size: int, pairs: list[tuple[Sparse, float]]) -> Counted:
    """Jump operators and their weights; those that read one population stand apart."""
    by_weight: dict[float, list[Sparse]] = {}
    for jump, weight in pairs:
        by_weight.setdefault(weight, []).append(jump)
    recyclings: list[tuple[Recycling, Array | float]] = []
    operators: list[tuple[Sparse, float]] = []
    for weight, jumps in by_weight.items():
        recycling, others = recognise(jumps, size)
        recyclings += [] if recycling is None else [(recycling, weight)]
        operators += [(jump, weight) for jump in others]
    return Counted(size, recyclings, operators)


def _kraus_weights(
    walk: Walk, argument: str, name: str, given: Any, size: int
) -> list[tuple[Sparse, float]]:
    """The Kraus operators of the walk's ``argument``, each with its weight."""
    channel = argument_of(walk, argument)
    is_super = getattr(channel, "issuper", False)
    if isinstance(given, Mapping) or (is_super and _is_sequence(given)):
        raise ValueError(
            f"{name} must be one weight, or one for each Kraus operator of a "
            f"{argument} that was given as a list of them, not {checks.shown(given)}"
        )
    operators = numbered_kraus_operators(argument, channel, size)
    is_one = is_matrix(channel) and len(channel.shape) == 2
    count = len(operators) if is_one else len(channel)
    weights = _each(name, given, count, f"Kraus operators of the {argument}")
    return [(kraus, weights[place]) for place, kraus in operators.items()]


def _weight(name: str, value: Any) -> float:
    rule = f"{name} must be a finite number, not {checks.shown(value)}"
    if not checks.is_real(value):
        raise TypeError(rule)
    if not math.isfinite(value):
        raise ValueError(rule)
    return float(value)


def _hop_weights(walk: Walk, given: Any, rates: Sparse) -> Array:
    """The weight of each stored entry of ``rates``."""
    if not isinstance(given, Mapping):
        return np.full(rates.nnz, _weight("hops", given))
    network, arcs, weights = network_of(walk), rates.tocoo(), np.zeros(rates.nnz)
    places = dict(
        zip(
            zip(arcs.col.tolist(), arcs.row.tolist(), strict=True),
            range(arcs.nnz),
            strict=True,
        )
    )
    for arc, weight in given.items():
        rule = f"each key of hops must be an arc of the walk, not {checks.shown(arc)}"
        if not isinstance(arc, tuple) or len(arc) != 2:
            raise TypeError(rule)
        tail, head = (network.index(node, "each end of a key of hops") for node in arc)
        if (tail, head) not in places:
            raise ValueError(rule)
        weights[places[tail, head]] = _weight(f"hops[{checks.shown(arc)}]", weight)
    return weights


def _each(name: str, given: Any, count: int, things: str) -> list[float]:
    """One weight for each of ``count`` operators."""
    if not _is_sequence(given):
        return [_weight(name, given)] * count
    if len(given) != count:
        raise ValueError(
            f"{name} must be one weight, or one for each of the {count} {things}, not "
            f"{len(given)}"
        )
    return [_weight(f"{name}[{k}]", weight) for k, weight in enumerate(given)]
