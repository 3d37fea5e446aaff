"""The full counting statistics of hops, resets and quantum jumps."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model import checks
from ..model.jumps import recognise
from ..model.walk import ResetWalk, arcs_of, jumps_of, lindblad_process, network_of
from ..numerics.core.counted import Counted
from ..numerics.core.recycling import Recycling
from ..numerics.linalg.arrays import Array, Sparse
from ..numerics.questions import counting as question
from ..solvers.results import Result, stats

# Beyond this, the weight exp(s w) of a jump would overflow in a product.
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True, eq=False)
class CountingResult(Result):
    """The statistics of the weighted number K of jumps, at long times t.

    Attributes
    ----------
    mean, variance : float
        ``⟨K⟩ / t`` and ``Var K / t``. Their ratio is the Fano factor.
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

    def scgf(self, s: Any) -> Any:
        """The scaled cumulant generating function, ``log⟨exp(s K)⟩ / t``.

        Its Legendre transform is the rate function of the large deviations of K / t.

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
        assert isinstance(self.walk, ResetWalk)
        counted = _counted(self.walk, **self._weights)
        for _, weights in (*counted.recyclings, *counted.operators):
            if np.size(weights) and np.outer(values, weights).max() > _LARGEST_EXPONENT:
                raise ValueError(
                    f"s times each weight must be at most {_LARGEST_EXPONENT:g}, but s "
                    f"is {checks.shown(s)}"
                )
        process = lindblad_process(self.walk, "counting")
        found = question.scgf(process, counted, values.tolist())
        return np.reshape(found, np.shape(s)) if np.ndim(s) else found[0]


def counting(
    walk: ResetWalk, *, hops: Any = 0, resets: Any = 0, c_ops: Any = 0
) -> CountingResult:
    r"""Count jumps in the stationary state: hops, resets, or photons.

    .. math:: K(t) = \sum_{\text{jumps } k \text{ until } t} w_k

    Weights may have either sign, so a net current is +1 along an arc and −1 against it.
    Dephasing is never counted.

    Parameters
    ----------
    walk : ResetWalk
        A walk with a Lindblad equation and a unique stationary state.
    hops : float or mapping
        The weight of every hop, or of those along each arc ``(u, v)``, from u to v.
        Arcs that a mapping leaves out have the weight 0.
    resets : float
        The weight of a reset.
    c_ops : float or sequence
        The weight of all the ``c_ops`` that the walk was given, or one for each.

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
    """
    started, process = time.perf_counter(), lindblad_process(walk, "counting")
    weights = {
        "hops": dict(hops) if isinstance(hops, Mapping) else hops,
        "resets": resets,
        "c_ops": c_ops if np.ndim(c_ops) == 0 else list(c_ops),
    }
    found = question.cumulants(process, _counted(walk, **weights))
    summary = stats(started, found.method, found.residual, error=float(found.error))
    return CountingResult(walk, summary, found.mean, found.variance, weights)


def _counted(walk: ResetWalk, hops: Any, resets: Any, c_ops: Any) -> Counted:
    """Check the weights, and attach them to the jumps."""
    size, process = len(walk.nodes), lindblad_process(walk, "counting")
    own, given = jumps_of(walk)
    rates = (walk.epsilon * arcs_of(walk)).sorted_indices()
    by_arc = _hop_weights(walk, hops, rates)
    by_reset, by_operator = _weight("resets", resets), _c_op_weights(c_ops, len(given))
    if not (isinstance(hops, Mapping) or hops or by_reset or np.any(c_ops)):
        raise ValueError(
            "counting must be given a weight other than 0 for hops, resets or c_ops, "
            "as in counting(walk, resets=1)"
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

    by_arc = by_arc[rates.data != 0]
    recyclings: list[tuple[Recycling, Array | float]] = [(Recycling(rates), by_arc)]
    operators: list[tuple[Sparse, float]] = []
    groups = [
        (own, hops if own else 0),
        *zip(([c] for c in given), by_operator, strict=True),
    ]
    parts = [(*recognise(jumps, size), weight) for jumps, weight in groups if weight]
    if by_reset and process.resets.kraus:
        parts.append((*recognise(process.resets.jump_operators(), size), by_reset))
    elif by_reset:
        parts.append((process.resets.recycling(), (), by_reset))
    for recycling, others, weight in parts:
        recyclings += [] if recycling is None else [(recycling, float(weight))]
        operators += [(jump, float(weight)) for jump in others]
    return Counted(size, recyclings, operators)


def _weight(name: str, value: Any) -> float:
    rule = f"{name} must be a finite number, not {checks.shown(value)}"
    if not checks.is_real(value):
        raise TypeError(rule)
    if not math.isfinite(value):
        raise ValueError(rule)
    return float(value)


def _hop_weights(walk: ResetWalk, given: Any, rates: Sparse) -> Array:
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


def _c_op_weights(given: Any, count: int) -> list[float]:
    if np.ndim(given) == 0:
        if _weight("c_ops", given) and not count:
            raise ValueError(
                "c_ops must be 0 for a walk that was given no c_ops, not "
                f"{checks.shown(given)}; hops= and resets= count its own jumps"
            )
        return [float(given)] * count
    if len(given) != count:
        raise ValueError(
            f"c_ops must be one weight, or one for each of the {count} c_ops that the "
            f"walk was given, not {len(given)}"
        )
    return [_weight(f"c_ops[{k}]", weight) for k, weight in enumerate(given)]
