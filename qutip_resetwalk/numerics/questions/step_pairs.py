"""The number of steps until detection, from every node at once.

From outside its target, a classical walker takes as many steps on average as the walk
with ``L = Φ_q − 1`` takes time to arrive. From a node i inside, one step comes first:

    T_i = 1 + Σ_k Φ_q[k, i] T_k          with T_k = 0 on the target

If resets lead back to i at one probability q, each of them ends the search. An attempt
from k then lasts ``T_k / (1 + q T_k)``, where T_k is the time with resets to k.
Every other entry is a search of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..core.detector import Detector
from ..core.discrete import DiscreteProcess, DiscreteSearch
from ..core.state import State
from ..linalg.arrays import Array
from .pairs import AllStarts, Column
from .passage import first_passage


class AllStepStarts:
    """A search from the state ``start(node)`` of each node, for each of ``detectors``.

    Resets from the basis states ``to_start``, a mask (N,), lead back to the start.
    """

    def __init__(
        self,
        process: DiscreteProcess,
        start: Callable[[int], State],
        detectors: Sequence[Detector],
        to_start: Array,
    ) -> None:
        self._process, self._start = process, start
        self._detectors, self._to_start = detectors, to_start
        self._arrivals = None
        if all(DiscreteSearch.of(process, each).has_arrivals for each in detectors):
            timed = process.dephased().continuous
            absorbing = [Detector("absorbing", each.targets) for each in detectors]
            no_loss = np.zeros(process.size)
            self._arrivals = AllStarts(timed, absorbing, no_loss, 0.0, to_start)
            step = (timed.free if to_start.any() else timed.generator).recycling
            self._origins, self._states = step.rates.tocsc(), step.populations.tocsc()

    def together(self) -> list[Column] | None:
        """All columns from one elimination, if there is one."""
        columns = self._arrivals.together() if self._arrivals else None
        return columns and list(map(self._with_returns, columns, self._detectors))

    def __call__(self, target: int) -> list[Column]:
        """The column of one target, in a list."""
        detector, count = self._detectors[target], int(self._process.sites[-1]) + 1
        if self._arrivals is not None:
            return [self._with_returns(self._arrivals(target)[0], detector)]
        column = Column(np.zeros(count), np.zeros(count), np.zeros(count), "")
        return [self._one_by_one(column, detector, range(count))]

    def _with_returns(self, column: Column, detector: Detector) -> Column:
        """Put the times of return in place of the zeros on the target."""
        rates, to_start = self._process.resets.rates, self._to_start
        restart = float(rates[0]) if to_start.any() else 0.0
        if to_start.any() and not (to_start.all() and (rates == restart).all()):
            return self._one_by_one(column, detector, detector.targets.tolist())
        found = [self._return(column, node, restart) for node in detector.targets]
        for node, entry in zip(detector.targets, found, strict=True):
            column.mean[node], column.probability[node], column.error[node] = entry
        return column

    def _return(
        self, column: Column, node: int, restart: float
    ) -> tuple[float, float, float]:
        """The mean, the probability and the error, by the equation above."""
        nodes, chances = self._successors(node)
        times, error = column.mean[nodes], float(column.error[nodes].max(initial=0))
        if restart:
            with np.errstate(divide="ignore"):
                return 1 + float(chances @ (1 / (restart + 1 / times))), 1.0, error
        if np.isfinite(times).all():
            return 1 + float(chances @ times), 1.0, error
        probability = float(chances @ column.probability[nodes])
        return np.inf, min(probability, np.nextafter(1, 0)), error

    def _successors(self, node: int) -> tuple[Array, Array]:
        """The nodes to which one step leads, and the chance of each."""
        size, origins, states = self._process.size, self._origins, self._states
        own = slice(*origins.indptr[node : node + 2])
        places, chances = origins.indices[own], origins.data[own]
        nodes, shares = [places[places < size]], [chances[places < size]]
        for state, chance in zip(
            places[places >= size] - size, chances[places >= size], strict=True
        ):
            own = slice(*states.indptr[state : state + 2])
            nodes.append(states.indices[own])
            shares.append(chance * states.data[own])
        return np.concatenate(nodes), np.concatenate(shares)

    def _one_by_one(
        self, column: Column, detector: Detector, nodes: Sequence[int]
    ) -> Column:
        method = column.method
        for node in nodes:
            process = self._process.restarting_in(self._start(node), self._to_start)
            found = first_passage(DiscreteSearch.of(process, detector), order=1)
            column.mean[node] = found.moments.mean
            column.probability[node] = found.moments.probability
            column.error[node], method = found.moments.error, method or found.method
        return replace(column, method=method)
