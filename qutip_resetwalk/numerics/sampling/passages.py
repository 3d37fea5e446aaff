"""First-passage times ``T = inf {t : the detector clicks}``, one for each trajectory.

A trajectory runs until it is detected, is lost, or is found in the subspace from which
it can never be detected. In the last two cases T is infinite.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.attempt import Search
from ..core.detector import Detector
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import Array
from .jobs import Job, Request
from .jumps import DETECTED, LOST, RESET, Jumps
from .undetectable import SAME_TIME, Undetectable, misses_every_probe
from .walkers import Timers, Walkers, reset_walkers

ENDING = np.dtype([("time", float), ("exit", int), ("resets", int)])


class Searches(Job):
    """A job whose blocks each give a list of one ``ENDING`` array, a row a walker.

    A row holds T, the node of the detection or −1, and the number of resets. No
    trajectory may take more than ``most`` steps.
    """

    def __init__(
        self, jumps: Jumps, detector: Detector, request: Request, most: int
    ) -> None:
        require_memory(
            100.0 * request.ntraj,
            f"Keeping {request.ntraj} times",
            "Use a smaller ntraj",
        )
        super().__init__(jumps, request, np.inf, not jumps.coherent)
        self._detector, self._most = detector, most
        self._on_target = detector.missed(np.ones(jumps.size)) == 0

    def _probe(
        self, rng: np.random.Generator, batch: Any, which: Array
    ) -> tuple[Array, Array]:
        """Measure some walkers: those that are found, and their basis states."""
        if not self._jumps.coherent:
            nodes = batch.find(rng, which)
            is_found = self._on_target[nodes]
            return which[is_found], nodes[is_found]

        def missed_or_seen(kets: Array) -> list[Array]:
            missed = self._detector.missed(kets)
            return [missed, kets - missed]

        found = which[batch.branch(rng, which, missed_or_seen) == 1]
        return found, batch.find(rng, found)

    def _require_progress(self, step: int, earlier: int, left: int) -> None:
        """Give up early if the walkers end too slowly to finish within the limit.

        ``earlier`` were running at half of this ``step``, and ``left`` are now.
        """
        # Before walkers can have diffused across the graph, their pace says nothing.
        has_spread = step > self._most / 100 + 10 * self._jumps.size**2
        # Three more than have ended allows for bad luck, even where none has.
        steps_needed = step / 2 * left / (earlier - left + 3)
        if has_spread and steps_needed > self._most:
            raise self._unfinished(left, step)

    def _unfinished(self, left: int, steps: int) -> ConvergenceError:
        return ConvergenceError(
            f"{left} walkers are still undetected after {steps} steps, and will not "
            f"all end within options['nsteps'] = {self._most}. They may yet be "
            "detected, so they cannot be counted as undetected. Use "
            "first_passage(walk, target), or raise options['nsteps']."
        )


class Passages(Searches):
    """Searches in continuous time, with a loss and a dead time."""

    def __init__(self, search: Search, request: Request, most: int) -> None:
        process, detector, loss = search.process, search.detector, search.loss
        free = process.free
        coherent = detector.kets is not None or bool(process.resets.kraus)
        if free.is_classical and not coherent:
            # Neither dephasing nor a "no" disturbs a classical walker.
            moves = free.recycling.rates.copy()
            moves.setdiag(0)
            free = replace(free, recycling=replace(free.recycling, rates=moves))
            if detector.kind == "poisson probe":
                detector = replace(detector, kind="sink")
        if detector.kind != "absorbing":
            free = detector.attach(free)
        jumps = Jumps(replace(process, free=free), loss=loss, coherent=coherent)
        super().__init__(jumps, detector, request, most)
        self._dead_time = search.dead_time
        self._undetectable = Undetectable(process, search.detector, loss)
        self._ends_with_reset = not loss.any() and misses_every_probe(process, detector)
        # The choice of a propagator needs a rough length of the search: some N hops,
        # each slowed by the Zeno effect where the decay is faster than H.
        generator, probes = jumps.generator, detector.law
        frequency = generator.frequency or generator.scale
        span = jumps.size * (generator.scale / frequency) / frequency * 10
        self._prepare(span, 1 + (span / probes.mean if probes else 0))

    def _run(self, rng: np.random.Generator, count: int) -> list[Array]:
        jumps, probed = self._jumps, self._detector.law is not None
        endings = np.full(count, np.array((np.inf, -1, 0), ENDING))
        who = np.arange(count)  # The row of ``endings`` of each running walker.
        # All clocks count from the start of the attempt, so that a probe and a reset
        # coincide however late it is. That start is held as a sum and its rounding.
        began = np.zeros((2, count))
        assert isinstance(self._walkers, Walkers)
        batch = self._walkers.batch(jumps.start(rng, count), np.zeros(count))
        restarts = Timers(jumps.resets.law, jumps.clock_rate, batch.now)
        probes = Timers(self._detector.law, 0.0, batch.now)
        over = np.zeros(count, dtype=bool)
        # ``fresh`` walkers begin an attempt; ``moved`` ones are those, or have jumped.
        fresh = moved = who
        earlier = count

        def detect(which: Array, nodes: Array) -> None:
            over[which] = True
            since_start = (began[1] + batch.now)[which]
            endings["time"][who[which]] = began[0, which] + since_start
            endings["exit"][who[which]] = nodes

        for step in range(1, self._most + 2):
            restarts.schedule(rng, fresh, anew=True)
            probes.schedule(rng, fresh, anew=True)
            if self._detector.kind == "absorbing":
                detect(*self._probe(rng, batch, moved))
                moved = moved[~over[moved]]
            over[moved[self._undetectable.measure(rng, batch, moved)]] = True
            if over.any():
                alive = np.flatnonzero(~over)
                who, began, over = who[alive], began[:, alive], over[alive]
                for each in batch, restarts, probes:
                    each.keep(alive)
            if not len(who):
                return [endings]
            if step.bit_count() == 1:  # At each power of 2.
                self._require_progress(step, earlier, len(who))
                earlier = len(who)

            # Each walker runs to its next jump, probe or reset. A probe wins a tie.
            probe_first = probes.due <= restarts.due * (1 + SAME_TIME)
            stops = np.where(probe_first, probes.due, restarts.due)
            jumped = batch.advance(rng, stops)
            ticked = ~jumped & (batch.now >= stops)
            if probed and len(which := np.flatnonzero(ticked & probe_first)):
                detect(*self._probe(rng, batch, which))
                probes.schedule(rng, which)
            fresh = np.flatnonzero(ticked & ~probe_first)
            moved = np.flatnonzero(jumped)
            found_on = fresh[:0]  # The node on which each reset finds its walker.
            if len(fresh):
                found_on, _ = reset_walkers(rng, jumps, batch, fresh, rng)
            if len(moved):
                kinds, nodes, _ = batch.jump(rng, moved)
                detect(moved[kinds == DETECTED], nodes[kinds == DETECTED])
                over[moved[kinds == LOST]] = True
                fresh = np.r_[fresh, moved[kinds == RESET]]
                found_on = np.r_[found_on, nodes[kinds == RESET]]
                moved = moved[kinds < LOST]
            if len(fresh):
                moved = np.union1d(moved, fresh)
                endings["resets"][who[fresh]] += 1
                before = began[0, fresh]
                dead_times = self._dead_time.draw(rng, found_on)
                wait = began[1, fresh] + batch.now[fresh] + dead_times
                began[:, fresh] = before + wait, wait - ((before + wait) - before)
                batch.now[fresh] = 0
                over[fresh] |= self._ends_with_reset
        raise self._unfinished(len(who), self._most)
