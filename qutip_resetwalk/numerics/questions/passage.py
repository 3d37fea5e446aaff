"""First detection under resetting: single attempts, and then renewal."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.attempt import Attempt, Question
from ..core.region import INSTEAD, Region
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import limits
from ..renewal import interrupted
from ..renewal.course import Courses
from ..renewal.moments import Moments, combine
from ..routes import Cost, choose
from .attempt import Solves


class UnresolvedError(ConvergenceError):
    """Detection before a reset is possible, but too rare to be computed."""


class Passage:
    """One detection problem. With ``order`` 1, only the mean is computed."""

    def __init__(
        self,
        question: Question,
        method: str = "auto",
        *,
        order: int = 2,
        region: Region | None = None,
    ) -> None:
        process, self._method, self._folded = question.process, method, None
        if _can_fold(question):
            self._folded, region = process.resets.rates, None
            question = question.folded()
        self._question, self.solves = question, Solves(question, order, region)
        table: dict[str, Cost | str] = {"renewal": Cost(0.0, 0.0)}
        if process.resets.law is None:
            table = {**self.solves.costs(), "renewal": "is for a waiting_time"}
        self.solves.take(choose(table, method, "This detector", INSTEAD))

    def moments(self) -> Moments:
        """The whole search."""
        try:
            return self._moments()
        except UnresolvedError:
            small = self._question.process.size <= limits.detector_nodes
            coarse = self.solves.route in {"polynomial", "passes", "schur"}
            if (
                not (small and coarse and self._method == "auto")
                or self.solves.is_refined
            ):
                raise
        self.solves.take("dense")
        return self._moments()

    def _attempt(self, state: State) -> Attempt:
        if self._question.process.resets.law is None:
            return self.solves.attempt(state)
        found = interrupted.attempt(self._question, self._courses, state)
        ends = found.exits[0].sum() + found.lost[0, 0] + found.resets[0].sum()
        self.solves.check_balance(abs(ends - 1))
        return found

    @cached_property
    def _courses(self) -> Courses:
        law = self._question.process.resets.law
        assert law is not None
        span = law.horizon * (1 + 1e-12)
        return Courses(self._question, span, region=self.solves.region)

    def _moments(self) -> Moments:
        """Follow the resets from the first attempt to all that it can lead to."""
        process, labels = self._question.process, list[int]()
        states, attempts = [process.initial], list[Attempt]()
        for state in states:
            repeated = attempts and state is states[0]
            attempts.append(attempts[0] if repeated else self._attempt(state))
            for label in np.flatnonzero(attempts[-1].resets[0]).tolist():
                if label not in labels:
                    labels.append(label)
                    states.append(process.resets.state(label))
        found = combine(
            [replace(a, resets=np.c_[[0, 0], a.resets[:, labels]]) for a in attempts],
            self._question.dead_time,
        )
        floors = [
            self.solves.floor(state) * attempt.exits[0].any()
            for state, attempt in zip(states, attempts, strict=True)
        ]
        if any(floors) and not found.visits @ floors < found.exits.sum():
            raise UnresolvedError(
                f"the chance of detection before a reset is below {max(floors):.0e}, "
                "too small to be resolved. Reset less often, or closer to the target."
            )
        if self._folded is None:
            return found
        return replace(found, resets=float(self._folded @ self.solves.stay))


def _can_fold(question: Question) -> bool:
    """A solve can count the folded resets only where every walker ends."""
    process = question.process
    if not (question.can_fold and process.free.is_nodewise):
        return False
    region = Region.of(process.generator, question.detector, clocked=True)
    return region.is_certain(process.initial)
