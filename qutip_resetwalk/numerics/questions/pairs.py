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
digits comes from the forward question (:mod:`.passage`).

Where a waiting time or timed probes leave no generator, one attempt is run backwards
(:mod:`..renewal.backward`). It gives the length ℓ, the chance of detection p and the
chances r_c of a reset to each state σ_c. Then

    T = ℓ + Σ_c r_c T_c                   P = p + Σ_c r_c P_c

In steps, a walker that starts on the target has to return: one step comes first.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ..core.attempt import Search
from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.generator import Generator
from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, Sparse, blocks
from ..linalg.bounded import Bounded
from ..linalg.graphs import reachable
from ..renewal.backward import BackwardAttempts, Earned, blocks_of_targets
from ..renewal.outcomes import Passage
from ..resolvent.many import arrivals_between_nodes
from ..resolvent.protocol import Problem, Resolvent
from ..resolvent.select import solved
from ..tolerances import SEARCH_ERROR, UNDERFLOW
from .passage import first_passage

# An entry with a larger relative error is worth a solve of its own.
_TRUSTED = SEARCH_ERROR / 10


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
        prospects: "Prospects",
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
        error = np.where(
            prospects.certain, mean[1], np.where(is_between, error, np.inf)
        )
        is_finite = (mean[0] >= 0) & (mean[0] < 1 / UNDERFLOW)
        error[prospects.certain & ~is_finite] = np.inf
        return cls(
            np.where(prospects.certain, mean[0], np.inf),
            np.where(
                prospects.certain, 1.0, np.where(prospects.possible, probability, 0.0)
            ),
            np.where(prospects.possible, error, 0.0),
            method,
        )


@dataclass(frozen=True)
class Prospects:
    """From which nodes detection may be ``possible``, and is then ``certain``; (N,)."""

    possible: Array
    certain: Array


@dataclass(frozen=True, eq=False)
class _AdjointAttempt:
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

    def prospects(self, from_reset: Passage | None = None) -> Prospects:
        """If restarts lead to the search ``from_reset``, or else back to the start."""
        subspace, size = self.subspace, self.generator.size
        possible, safe = subspace.detectable, ~self.leading_to(self.loss > 0)
        if not self.shift and subspace.bright is None and subspace.straying is None:
            safe &= ~self.leading_to(~subspace.live)
        elif not self.shift:
            safe &= [subspace.is_certain(State.on(i, size)) for i in range(size)]
        if from_reset is None:
            return Prospects(possible, safe & possible)
        restarts, moments = self.leading_to(self.restart > 0), from_reset.moments
        possible = possible | (restarts & bool(moments.probability))
        return Prospects(possible, safe & ~(restarts & bool(moments.missed)))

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
    """The ``search`` from the state ``start(node)`` of each of ``count`` nodes.

    Each of ``detectors`` takes the place of its own in turn. Resets from the basis
    states ``to_start``, a mask (N,), lead back to the start.
    """

    search: Search
    detectors: Sequence[Detector]
    start: Callable[[int], State]
    count: int
    to_start: Array

    @property
    def _process(self) -> Process:
        return self.search.process.continuous

    def together(self) -> list[Column] | None:
        """All columns at once, which a classical walk may allow."""
        terms = [term for each in self.detectors if (term := self.search.as_term(each))]
        if not terms and (width := blocks_of_targets(self.search, self.detectors)) > 1:
            parts = blocks(len(self.detectors), width)
            return [c for part in parts for c in self._backwards(self.detectors[part])]
        return self._by_elimination(terms)

    def _by_elimination(self, terms: list[Detector]) -> list[Column] | None:
        """Where each target absorbs on one node."""
        if sum(len(term.emptied) == 1 for term in terms) < len(self.detectors):
            return None
        generator, restart = self._split(self.to_start)
        loss, size = self.search.loss, self.count
        found = arrivals_between_nodes(generator, restart, loss, self._cost, len(terms))
        if found is None:
            return None
        targets = [term.targets[0] for term in terms]
        arrived, failed, time = (part.T[targets] for part in found[:3])
        error = np.where(arrived > UNDERFLOW, 2 * found[3], np.inf)
        with np.errstate(all="ignore"):
            mean, chance = time / arrived, arrived / (arrived + failed)
        # Both terms have their own digits, so even the rarest failure is resolved.
        chance[failed > 0] = np.minimum(chance, 1 - 4 * found[3])[failed > 0]

        parts, _ = csgraph.connected_components(generator.links(), connection="strong")
        is_sure, everywhere = parts == 1 and not loss.any(), np.ones(size, bool)
        columns = []
        for j, (detector, term) in enumerate(zip(self.detectors, terms, strict=True)):
            prospects = Prospects(everywhere, everywhere)
            if not is_sure:
                prospects = _AdjointAttempt(generator, restart, loss, term).prospects()
            pairs = (mean[j], error[j]), (chance[j], error[j])
            column = Column.of(prospects, *pairs, "reduction")
            columns.append(self._completed(column, detector, term.emptied))
        return columns

    def __call__(self, target: int) -> list[Column]:
        """The column of one target, in a list."""
        detector, column = self.detectors[target], self._undecided()
        if (term := self.search.as_term(detector)) is None:
            return self._backwards([detector])
        with suppress(ConvergenceError):  # The forward question has the last word.
            column = self._by_adjoint(term)
        return [self._completed(column, detector, term.emptied)]

    def _undecided(self) -> Column:
        count = self.count
        return Column(np.zeros(count), np.zeros(count), np.full(count, np.inf), "")

    def _backwards(self, detectors: Sequence[Detector]) -> list[Column]:
        """The columns of these detectors, from one backward run."""
        columns, to_start = None, self.to_start
        # If only some resets lead back to the start, each T_c depends on that start.
        is_shared = to_start.all() or not to_start.any()
        if is_shared and blocks_of_targets(self.search, detectors):
            with suppress(ConvergenceError), np.errstate(all="ignore"):
                columns = self._of_attempts(
                    BackwardAttempts(self.search, detectors), detectors
                )
        columns = columns or [self._undecided() for _ in detectors]
        return [
            self._completed(c, d, d.emptied)
            for c, d in zip(columns, detectors, strict=True)
        ]

    def _of_attempts(
        self, attempts: BackwardAttempts, detectors: Sequence[Detector]
    ) -> list[Column]:
        """Join the first attempt from each start with those that resets begin."""
        search, count = self.search, self.count
        starts = None  # The basis states themselves.
        if count != search.process.size:
            starts = [self.start(node) for node in range(count)]
        length, detected = attempts.length(), attempts.detected()
        resets = [attempts.reset(label) for label in range(len(attempts.states))]
        is_sure = attempts.must_end(self.start, count)[:, None] & ~search.loss.any()

        def means(earned: Earned, states: Sequence[State] | None = starts) -> Bounded:
            values = attempts.space.means(earned.y, states)
            return Bounded(values, earned.error * np.abs(values) + earned.noise)

        def repeated(states: Sequence[State] | None) -> tuple[Bounded, Bounded, Array]:
            """T, P and whether P is 1, where resets lead back to the same state."""
            found, missed = np.zeros(1), states
            if search.probes_resets:
                each = states or [self.start(node) for node in range(count)]
                probed = [detectors[0].probed(state) for state in each]
                found = np.array([[chances.sum()] for chances, _ in probed])
                missed = [left for _, left in probed]
            time, chance = means(length, missed), means(detected, missed) + found
            again = means(resets[0], missed)
            is_certain = ~search.loss.any() & (chance.value > chance.error)
            return time / chance, chance / (again * -1.0 + 1.0), is_certain

        later: list[tuple[Bounded, Bounded, Array]] = []
        if self.to_start.any() and resets:
            later = [repeated(starts)]
            later = [(*later[0][:2], later[0][2] & is_sure)]
        elif len(resets) == 1 and attempts.must_end(attempts.states.__getitem__, 1):
            later = [repeated(attempts.states)]
            time, chance, is_certain = later[0]
            if not np.all(chance.is_zero | is_certain & (time.relative < _TRUSTED / 2)):
                later = []
        if resets and not later:
            later = [self._after_reset(state, detectors) for state in attempts.states]

        time, chance = means(length), means(detected)
        for reset, (its_time, its_chance, is_certain) in zip(
            resets, later, strict=True
        ):
            time, chance = (
                time + means(reset) * its_time,
                chance + means(reset) * its_chance,
            )
            is_sure = is_sure & is_certain
        prospects = Prospects(
            ~chance.is_zero, np.broadcast_to(is_sure, time.value.shape)
        )
        times, chances = (time.value, time.relative), (chance.value, chance.relative)
        table = Column.of(prospects, times, chances, attempts.name)
        columns = zip(table.mean.T, table.probability.T, table.error.T, strict=True)
        return [Column(*column, table.method) for column in columns]

    def _after_reset(
        self, state: State, detectors: Sequence[Detector]
    ) -> tuple[Bounded, Bounded, Array]:
        """T_c, P_c and whether P_c is 1, by a forward search for each detector."""
        rows = []
        for detector in detectors:
            search = replace(self.search, detector=detector)
            found, left = search.after_reset(state)
            row = [0.0, float(found.sum()), 0.0, True]
            if weight := float(left.populations.sum()):
                process = replace(search.process, initial=left.scaled(1 / weight))
                rest = first_passage(replace(search, process=process), order=1).moments
                chance = row[1] + weight * rest.probability
                row = [weight * rest.mean, chance, rest.error, not rest.missed]
            rows.append(row)
        time, chance, error, is_certain = np.transpose(rows)
        return (
            Bounded(time, error * time),
            Bounded(chance, error * chance),
            is_certain > 0,
        )

    @property
    def _cost(self) -> Array:
        """The time that passes in a unit of time on each node, dead times included."""
        return 1 + self.search.dead_time.mean * self._process.resets.rates

    def _split(self, restarting: Array) -> tuple[Generator, Array]:
        """The generator with the resets as jumps, but for the rates on these nodes."""
        process, rates = self._process, self._process.resets.rates
        jumps = process.resets.at_rates(rates * ~restarting)
        return replace(process, resets=jumps).generator, rates * restarting

    def _by_adjoint(self, detector: Detector) -> Column:
        resets, restarting, from_reset = self._process.resets, self.to_start, None
        if resets and len(resets.origins) == 1 and not restarting.any():
            restarting = ~restarting
            process = replace(self._process, initial=resets.state(0))
            search = Search(process, detector, self.search.loss, self.search.dead_time)
            from_reset = first_passage(search, order=1)
        attempts = _AdjointAttempt(*self._split(restarting), self.search.loss, detector)
        prospects, restart = attempts.prospects(from_reset), attempts.restart
        flux = detector.flux(attempts.unwatched)
        has_chances = bool((prospects.possible & ~prospects.certain).any())

        def column(resolvent: Resolvent) -> Column:
            def integral(observable: Array, needed: bool) -> tuple[Array, Array]:
                if not needed:
                    return np.ones(len(restart)), np.zeros(len(restart))
                return _from_each_node(resolvent, observable)

            is_timed = bool(np.delete(prospects.certain, detector.emptied).any())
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
            return Column.of(
                prospects, (time, time_error), (chance, error), resolvent.name
            )

        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return solved(attempts.problem(), "auto", column)

    def _completed(self, column: Column, detector: Detector, inside: Array) -> Column:
        """Fill in the starts ``inside`` the target, and the undecided or inexact."""
        column.mean[inside], column.probability[inside], column.error[inside] = 0, 1, 0
        column = self._one_by_one(column, detector)
        if len(inside) and self.search.process.free.tick:
            self._add_returns(column, inside)
            column = self._one_by_one(column, detector)
        return column

    def _one_by_one(self, column: Column, detector: Detector) -> Column:
        method, is_trusted = column.method, column.error <= _TRUSTED
        if is_trusted.all():
            return column
        for node in np.flatnonzero(~is_trusted).tolist():
            process = self.search.process.restarting_in(self.start(node), self.to_start)
            search = replace(self.search, process=process, detector=detector)
            found = first_passage(search, order=1)
            column.mean[node] = found.moments.mean
            column.probability[node] = found.moments.probability
            column.error[node], method = found.moments.error, method or found.method
        return replace(column, method=method)

    @cached_property
    def _first_step(self) -> tuple[Sparse, Sparse]:
        """Φ, less the resets to the start, in rows: by state prepared, and by node."""
        process = self._process
        step = (process.free if self.to_start.any() else process.generator).recycling
        return step.populations.T.tocsr(), step.rates.T.tocsr()

    def _add_returns(self, column: Column, inside: Array) -> None:
        """Put ``T_i = 1 + Σ_k Φ[k, i] T_k`` in place of the zeros on the target.

        If resets lead back to i at one probability q, each of them ends the search. An
        attempt from k then lasts ``T_k / (1 + q T_k)``, as T_k has resets to k.
        """
        process, to_start = self._process, self.to_start
        prepared, onward = self._first_step
        rows = [slice(*onward.indptr[node : node + 2]) for node in inside]

        def after_step(values: Array) -> Array:
            # Among the origins of a step, the prepared states follow the nodes.
            values = np.concatenate([values, prepared @ values])
            return np.array([onward.data[r] @ values[onward.indices[r]] for r in rows])

        means, error = column.mean, column.error.max()
        if to_start.any():
            with np.errstate(divide="ignore"):
                means = 1 / (process.resets.rates[0] + 1 / means)
            is_even = to_start.all() and not np.ptp(process.resets.rates)
            if self.search.dead_time or not is_even:
                error = np.inf
        times = self._cost[inside] + after_step(means)
        chances = after_step(column.probability)
        below_one = np.minimum(chances, np.nextafter(1, 0))
        column.probability[inside] = np.where(np.isfinite(times), 1.0, below_one)
        column.mean[inside], column.error[inside] = times, error


def _from_each_node(resolvent: Resolvent, observable: Array) -> tuple[Array, Array]:
    """The diagonal of ``R† observable``, and the relative error of each entry."""
    found = resolvent.adjoint().solve(observable)
    if not (error := found.error + found.blur + 4 * EPS) <= _TRUSTED:
        raise ConvergenceError(f"rounding may have changed the means by {error:.0e}")
    values = found.populations
    return values, error * np.abs(values).max() / np.abs(values)
