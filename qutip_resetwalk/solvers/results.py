"""What the results of our own solvers have in common."""

import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.checks import shown
from ..model.walk import Walk, network_of
from ..numerics.errors import ConvergenceError
from ..numerics.linalg.arrays import Array
from ..numerics.sampling.tally import selector

WITH_OCCUPATION = "stationary, evolve, sweep, design_reset or a sampler"


def stats(started: float, method: str, residual: float, **more: Any) -> dict[str, Any]:
    """The ``stats`` of a run that began at ``started``, by ``time.perf_counter``."""
    seconds = time.perf_counter() - started
    return {"method": method, "residual": float(residual), "time": seconds, **more}


def require(result: Any, kinds: tuple[type, ...], source: str) -> None:
    """Refuse a result of another kind."""
    if not isinstance(result, kinds):
        raise TypeError(
            f"result must come from {source}, not be {type(result).__name__}"
        )


def probabilities(values: Array) -> Array:
    """Occupations, less the negative ones that rounding can leave, in place."""
    defect = max(np.abs(values.sum(axis=-1) - 1).max(), -values.min())
    if not defect < 1e-8:
        raise ConvergenceError(
            f"rounding has left occupations that are {defect:.0e} from a probability "
            "distribution; shorter times or less extreme rates would work. A "
            "generator that is not of Lindblad form can do so too; mesolve shows how."
        )
    return np.maximum(values, 0, out=values)


@dataclass(frozen=True, eq=False)
class Result:
    """The answer to a question about ``walk``; ``stats`` tells how it was found."""

    walk: Walk
    stats: dict[str, Any]

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The node labels, in the order of the last axis."""
        return self.walk.nodes


@dataclass(frozen=True, eq=False)
class OccupationResult(Result):
    """A result with the probability of each node on the last axis of ``occupation``."""

    occupation: Array = field(repr=False)

    def as_dict(self) -> dict[Hashable, Any]:
        """The occupation of each node: a number, or an array over the other axes."""
        return _by_name(self.nodes, self.occupation)

    def grouped(self, key: Callable[[Any], Hashable]) -> dict[Hashable, Any]:
        """The summed occupation of the nodes with each value of ``key(node)``."""
        if not callable(key):
            raise TypeError(f"key must be a function of a node, not {shown(key)}")
        groups: dict[Hashable, int] = {}
        labels = [groups.setdefault(key(node), len(groups)) for node in self.nodes]
        return _by_name(groups, self._summed(np.array(labels), len(groups)))

    def _summed(self, labels: Array, count: int) -> Array:
        rows = self.occupation.reshape(-1, len(labels)) @ selector(labels, count)
        return rows.reshape(*self.occupation.shape[:-1], count)

    def by_degree(self) -> tuple[Array, Array]:
        """The numbers of neighbours that occur, and the mean occupation at each."""
        degrees, classes = network_of(self.walk).degree_classes
        return degrees.copy(), self._summed(classes, len(degrees)) / np.bincount(
            classes
        )


def _by_name(names: Iterable[Hashable], values: Array) -> dict[Hashable, Any]:
    """The last axis as a dict of numbers, or of arrays over the other axes."""
    columns = np.moveaxis(values, -1, 0)
    return dict(
        zip(names, columns.tolist() if values.ndim == 1 else columns, strict=True)
    )
