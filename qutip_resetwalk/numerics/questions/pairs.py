"""The time of first detection from every node at once.

With R the resolvent of one attempt, ``R† O`` holds the time integral of an observable
O from every start. Let W be the rate of detection, r that of resets and d the dead
time. If resets prepare σ, from which the search has the mean T_σ and the probability
P_σ, then

    T = R† (1 + r d + r T_σ)              P = R† (W + r P_σ)

and if they lead back to the start,

    T = R† (1 + r d) / R† W               P = R† W / (1 − R† r)

Resets that depend on where the walker is are jumps within the attempt. The error of an
adjoint solve is relative to its largest entry. So an entry that is left with too few
digits comes from the forward question (:mod:`.passage`), as do all entries where a
waiting time or timed probes leave no generator.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ..core.attempt import UNDERFLOW, Search
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.generator import Generator
from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array
from ..linalg.graphs import reachable
from ..renewal.outcomes import ACCEPTED, Passage
from ..resolvent.many import arrivals_between_nodes
from ..resolvent.protocol import Problem, Resolvent
from ..resolvent.select import solved
from .passage import first_passage

# An entry with a larger relative error is worth a solve of its own.
_TRUSTED = ACCEPTED / 10


@dataclass(frozen=True)
class Column:
    """The search for one target from each node; all arrays are (N,).

    ``error`` is relative, of the mean or else of the probability.
    """

    mean: Array
    probability: Array
    error: Array
    method: str

    @classmethod
    def of(
        cls,
        fates: "Fates",
        mean: tuple[Array, Array],
        chance: tuple[Array, Array],
        method: str,
    ) -> "Column":
        """Join what the structure tells to values with their relative errors.

        A path to a target or to a loss may be closed by interference. So a probability
        that cannot be told from 0, or from 1, is left undecided: its error is infinite.
        """
        probability, error = chance
        is_between = (probability > UNDERFLOW) & (probability < 1 / (1 + error))
        error = np.where(fates.certain, mean[1], np.where(is_between, error, np.inf))
        is_finite = (mean[0] >= 0) & (mean[0] < 1 / UNDERFLOW)
        error[fates.certain & ~is_finite] = np.inf
        return cls(
            np.where(fates.certain, mean[0], np.inf),
            np.where(fates.certain, 1.0, np.where(fates.possible, probability, 0.0)),
            np.where(fates.possible, error, 0.0),
            method,
        )


@dataclass(frozen=True)
class Fates:
    """From which nodes detection may be ``possible``, and is then ``certain``; (N,)."""

    possible: Array
    certain: Array


@dataclass(frozen=True, eq=False)
class Attempts:
    """Attempts under ``generator``, which a ``restart`` or a ``loss`` ends.

    These two are rates, (N,).
    """

    generator: Generator
    restart: Array
    loss: Array
    detector: Detector

    @cached_property
    def shift(self) -> float:
        """The rate at which an attempt ends wherever the walker is."""
        return float((self.restart + self.loss).min())

    @cached_property
    def unwatched(self) -> Generator:
        """The generator with the rest of those rates as a loss."""
        return self.generator.plus(loss=self.restart + self.loss - self.shift)

    @cached_property
    def subspace(self) -> DetectableSubspace:
        """The states from which an attempt can end otherwise than by the shift."""
        clocked = bool(self.shift)
        return DetectableSubspace.of(self.unwatched, self.detector, clocked=clocked)

    def leading_to(self, nodes: Array) -> Array:
        """The starts with a path to any of ``nodes``; both are masks, (N,)."""
        links = self.subspace.links
        return reachable(links.T, np.flatnonzero(nodes))[: len(nodes)]

    def fates(self, from_reset: Passage | None = None) -> Fates:
        """If restarts lead to the search ``from_reset``, or else back to the start."""
        subspace, size = self.subspace, self.generator.size
        possible, safe = subspace.detectable, ~self.leading_to(self.loss > 0)
        if not self.shift and subspace.bright is None and subspace.straying is None:
            safe &= ~self.leading_to(~subspace.live)
        elif not self.shift:
            safe &= [subspace.is_certain(State.on(i, size)) for i in range(size)]
        if from_reset is None:
            return Fates(possible, safe & possible)
        restarts, moments = self.leading_to(self.restart > 0), from_reset.moments
        possible = possible | (restarts & bool(moments.probability))
        return Fates(possible, safe & ~(restarts & bool(moments.missed)))

    def problem(self) -> Problem:
        """The resolvent of an attempt."""
        followed = self.subspace.whole_space() if self.shift else self.subspace
        return Problem(
            self.detector.attach(self.unwatched),
            self.shift,
            [State(np.full(self.generator.size, 1 / self.generator.size))],
            subspace=followed.without(self.detector.emptied),
        )


@dataclass(frozen=True, eq=False)
class AllStarts:
    """A search from every node, for each of ``detectors``.

    Resets from the nodes ``to_start``, a mask (N,), lead back to the start.
    """

    process: Process
    detectors: Sequence[Detector]
    loss: Array
    dead_time: float
    to_start: Array

    def together(self) -> list[Column] | None:
        """All columns from one elimination, where each target absorbs on one node."""
        are_nodes = all(len(each.emptied) == 1 for each in self.detectors)
        if not (are_nodes and self.process.has_generator):
            return None
        generator, restart = self._split(self.to_start)
        count, size = len(self.detectors), self.process.size
        found = arrivals_between_nodes(generator, restart, self.loss, self._cost, count)
        if found is None:
            return None
        targets = [each.targets[0] for each in self.detectors]
        arrived, failed, time = (part.T[targets] for part in found[:3])
        error = np.where(arrived > UNDERFLOW, 2 * found[3], np.inf)
        with np.errstate(all="ignore"):
            mean, chance = time / arrived, arrived / (arrived + failed)
        # Both terms have their own digits, so even the rarest failure is resolved.
        chance[failed > 0] = np.minimum(chance, 1 - 4 * found[3])[failed > 0]

        parts, _ = csgraph.connected_components(generator.links(), connection="strong")
        is_sure, everywhere = parts == 1 and not self.loss.any(), np.ones(size, bool)
        columns = []
        for j, detector in enumerate(self.detectors):
            fates = Fates(everywhere, everywhere)
            if not is_sure:
                fates = Attempts(generator, restart, self.loss, detector).fates()
            pairs = (mean[j], error[j]), (chance[j], error[j])
            columns.append(
                self._completed(Column.of(fates, *pairs, "reduction"), detector)
            )
        return columns

    def __call__(self, target: int) -> list[Column]:
        """The column of one target, in a list."""
        detector, size = self.detectors[target], self.process.size
        column = Column(np.zeros(size), np.zeros(size), np.full(size, np.inf), "")
        if self.process.has_generator and detector.law is None:
            with suppress(ConvergenceError):  # The forward question has the last word.
                column = self._by_adjoint(detector)
        return [self._completed(column, detector)]

    @property
    def _cost(self) -> Array:
        """The time that passes in a unit of time on each node, dead times included."""
        return 1 + self.dead_time * self.process.resets.rates

    def _split(self, restarting: Array) -> tuple[Generator, Array]:
        """The generator with the resets as jumps, but for the rates on these nodes."""
        process, rates = self.process, self.process.resets.rates
        jumps = process.resets.at_rates(rates * ~restarting)
        return replace(process, resets=jumps).generator, rates * restarting

    def _by_adjoint(self, detector: Detector) -> Column:
        resets, restarting, from_reset = self.process.resets, self.to_start, None
        if resets and len(resets.origins) == 1 and not restarting.any():
            restarting = ~restarting
            from_reset = self._forward(
                replace(self.process, initial=resets.state(0)), detector
            )
        attempts = Attempts(*self._split(restarting), self.loss, detector)
        fates, restart = attempts.fates(from_reset), attempts.restart
        flux = detector.flux(attempts.unwatched)
        has_chances = bool((fates.possible & ~fates.certain).any())

        def column(resolvent: Resolvent) -> Column:
            def integral(observable: Array, needed: bool) -> tuple[Array, Array]:
                if not needed:
                    return np.ones(len(restart)), np.zeros(len(restart))
                return _from_each_node(resolvent, observable)

            is_timed = bool(np.delete(fates.certain, detector.emptied).any())
            if from_reset is not None:
                later = from_reset.moments
                cost = self._cost + (0 if later.missed else later.mean) * restart
                success = later.probability * restart
                success = flux + (success if flux.ndim == 1 else np.diag(success))
                time, time_error = integral(cost, is_timed)
                chance, error = integral(success, has_chances)
                time_error, error = time_error + later.error, error + later.error
            else:
                time, time_error = integral(self._cost, is_timed)
                chance, error = integral(flux, has_chances or bool(restart.any()))
                if restart.any():
                    time, time_error = time / chance, time_error + error
                if restart.any() and has_chances:
                    again, again_error = integral(restart, True)
                    doubt = np.nan_to_num(again * again_error, nan=np.inf) + EPS
                    chance, error = chance / (1 - again), error + doubt / abs(1 - again)
            return Column.of(fates, (time, time_error), (chance, error), resolvent.name)

        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return solved(attempts.problem(), "auto", column)

    def _completed(self, column: Column, detector: Detector) -> Column:
        """Fill in the entries that are undecided or inexact, one search each."""
        emptied, method = detector.emptied, column.method
        column.mean[emptied], column.probability[emptied] = 0, 1
        column.error[emptied] = 0
        for node in np.flatnonzero(~(column.error <= _TRUSTED)).tolist():
            start = State.on(node, self.process.size)
            found = self._forward(
                self.process.restarting_in(start, self.to_start), detector
            )
            column.mean[node] = found.moments.mean
            column.probability[node] = found.moments.probability
            column.error[node], method = found.moments.error, method or found.method
        return replace(column, method=method)

    def _forward(self, process: Process, detector: Detector) -> Passage:
        search = Search(process, detector, self.loss, self.dead_time)
        return first_passage(search, order=1)


def _from_each_node(resolvent: Resolvent, observable: Array) -> tuple[Array, Array]:
    """The diagonal of ``R† observable``, and the relative error of each entry."""
    found = resolvent.adjoint().solve(observable)
    if not (error := found.error + found.blur + 4 * EPS) <= _TRUSTED:
        raise ConvergenceError(f"rounding may have changed the means by {error:.0e}")
    values = found.populations
    return values, error * np.abs(values).max() / np.abs(values)
