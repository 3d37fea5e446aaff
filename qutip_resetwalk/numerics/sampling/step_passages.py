"""First-passage times in steps: the target is probed after each, and not before."""

import numpy as np

from ..core.discrete import DiscreteSearch
from ..linalg.arrays import Array
from .jobs import Request
from .jumps import RESET
from .passages import ENDING, Searches
from .steps import StepJumps, Steppers
from .undetectable import Undetectable
from .walkers import Events, Timers


class StepPassages(Searches):
    """Searches in discrete time, all walkers of a block in lockstep."""

    def __init__(self, search: DiscreteSearch, request: Request, most: int) -> None:
        process, detector = search.process, search.detector
        jumps = StepJumps(process, coherent=detector.kets is not None)
        super().__init__(jumps, detector, request, most)
        self._steppers = Steppers(jumps)
        self._undetectable = Undetectable(process, detector)
        self._dead_time = search.dead_time
        self.name = self._steppers.name

    def _run(self, rng: np.random.Generator, count: int) -> list[Array]:
        steppers, jumps = self._steppers, self._steppers.jumps
        endings = np.full(count, np.array((np.inf, -1, 0), ENDING))
        batch, who = steppers.batch(jumps.start(rng, count)), np.arange(count)
        clock = Timers(jumps.resets.law, 0.0, np.zeros(count))
        clock.schedule(rng, who)
        over = self._undetectable.measure(rng, batch, who)
        earlier, waited = count, np.zeros(count)

        def count_resets(events: list[Events]) -> None:
            for which, kinds, nodes, _ in events:
                rows = who[which[is_reset := kinds == RESET]]
                endings["resets"][rows] += 1
                waited[rows] += self._dead_time.draw(rng, nodes[is_reset])

        for step in range(1, self._most + 2):
            if over.all():
                return [endings]
            if over.any():
                alive = np.flatnonzero(~over)
                who = who[alive]
                batch.keep(alive)
                clock.keep(alive)
            if step.bit_count() == 1:  # At each power of 2.
                self._require_progress(step, earlier, len(who))
                earlier = len(who)

            count_resets(steppers.step_or_reset(rng, batch, jumps.chance))
            found, states = self._probe(rng, batch, np.arange(len(who)))
            endings["exit"][who[found]] = jumps.sites[states]
            endings["time"][who[found]] = step + waited[who[found]]
            over = np.zeros(len(who), dtype=bool)
            over[found] = True
            # Under a law, only a walker that was just reset can be found hopeless.
            doubtful = np.flatnonzero(~over)
            if jumps.resets.law:
                doubtful = doubtful[clock.due[doubtful] <= step]
                count_resets(steppers.reset(rng, batch, doubtful))
                clock.schedule(rng, doubtful)
            over[doubtful] = self._undetectable.measure(rng, batch, doubtful)
        raise self._unfinished(len(who), self._most)
