"""Trajectories in whole steps: ``ψ → K ψ / ‖K ψ‖``, for a K drawn with ``‖K ψ‖²``.

A walker that has run for a time t has made ``⌊t⌋`` steps. So a geometric age is an
exponential one at the rate ``−log(1 − q)``, and the jobs of continuous time serve here
too, with :class:`StepJumps` for their jumps and :class:`Steppers` for their walkers.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..core.circuit import Circuit
from ..core.discrete import DiscreteProcess
from ..core.generator import Generator
from ..core.process import Process
from ..core.step import no_hamiltonian
from ..linalg.arrays import Array, Matrix, squared
from .jumps import NO_ORIGIN, OTHER, RESET, Jumps, normalised, pick
from .tally import selector
from .walkers import Branching, Course, Events, Timers, reset_walkers


class StepJumps(Jumps):
    """The K of the form ``|φ⟩⟨n|`` as jumps, beside the whole ``step``.

    A reset takes the place of a step with the ``chance`` that all states have, or else
    with the ``excess`` of each, (N,): ``1 − q = (1 − chance) (1 − excess)``.
    """

    def __init__(self, process: DiscreteProcess, *, coherent: bool = False) -> None:
        step, chances = process.step, process.resets.rates
        recycled = Generator(no_hamiltonian(step.size), 0.0, step.recycling)
        resets = replace(process.resets, rates=np.zeros(step.size))
        super().__init__(
            Process(recycled, resets, process.initial),
            step.recycling.hops.diagonal(),
            coherent=coherent or not step.is_classical,
        )
        self.step, self.sites, self.chance = step, process.sites, float(chances.min())
        self.excess = (chances - self.chance) / (1 - self.chance or 1)
        with np.errstate(divide="ignore"):
            self.clock_rate = float(-np.log1p(-self.chance))
        # Walkers share kets, so wide blocks pay. A step holds one image for each K.
        self.block_entries = 2**21 // step.branches

    @property
    def least_rate(self) -> float:
        """One step in each unit of time."""
        return 1.0

    @property
    def event_rate(self) -> float:
        """One event in each unit of time, as resets add no steps."""
        return 1.0

    @property
    def ignore_kets(self) -> bool:
        """False: in steps, a ket is only known by taking each step."""
        return False

    def nodes_of(self, origins: Array) -> Array:
        """The node on which each origin lies; negative if it is on several."""
        supports = (self.sites[np.flatnonzero(ket)] for ket in self.kets.T)
        nodes = [NO_ORIGIN if np.ptp(each) else each[0] for each in supports]
        return np.r_[self.sites, nodes, NO_ORIGIN].astype(int)[np.maximum(origins, -1)]


class NodeBatch:
    """Classical walkers, each on its entry of ``nodes``, (k,)."""

    def __init__(self, jumps: StepJumps, origins: Array) -> None:
        self._jumps, self.nodes = jumps, origins.copy()

    def __len__(self) -> int:
        return len(self.nodes)

    def keep(self, which: Array) -> None:
        """Drop all other walkers."""
        self.nodes = self.nodes[which]

    def put(self, which: Array, origins: Array) -> None:
        """Start some walkers anew."""
        self.nodes[which] = origins

    def find(self, rng: np.random.Generator, which: Array) -> Array:
        """The nodes on which some walkers are found."""
        return self.nodes[which]

    def befalls(self, rng: np.random.Generator, which: Array, chances: Array) -> Array:
        """Mark those to whom an event happens that has ``chances``, (N,), by node."""
        return rng.random(len(which)) < chances[self.nodes[which]]

    def step(self, rng: np.random.Generator, which: Array) -> list[Events]:
        """Make some walkers take one step."""
        nodes = self.nodes[which]
        kinds, origins = self._jumps.outcomes(rng, nodes, rng.random(len(which)))
        self.put(which, origins)
        return [(which, kinds, nodes, origins)]


class SharedKetBatch(Branching):
    """Walkers with kets, and with the methods of :class:`NodeBatch`.

    Those to whom the same has happened share a ket. So under a unitary step, the work
    grows with the number of different ages, and not with that of the walkers. They
    start from ``origins``, (k,), or from kets, (N, k), given in their place.
    """

    def __init__(self, jumps: StepJumps, origins: Array) -> None:
        self._jumps, self._kets = jumps, origins
        self._columns = np.arange(origins.shape[-1])
        if origins.ndim == 1:
            self.put(self._columns.copy(), origins)

    def __len__(self) -> int:
        return len(self._columns)

    def _distinct(self, which: Array) -> tuple[Array, Array]:
        """The different kets of some walkers, (N, c), and each walker's among them."""
        used = np.zeros(self._kets.shape[1], dtype=bool)
        used[self._columns[which]] = True
        kets = self._kets if used.all() else self._kets.compress(used, axis=1)
        return kets, (np.cumsum(used) - 1)[self._columns[which]]

    def _assign(self, which: Array, kets: Array, columns: Array) -> None:
        """Give some walkers these ``columns`` of ``kets``, and drop the kets unused."""
        others = np.delete(np.arange(len(self)), which)
        if len(others):
            kept, places = self._distinct(others)
            self._columns[others] = kets.shape[1] + places
            kets = np.hstack([kets, kept])
        self._kets, self._columns[which] = kets, columns

    def rows(self, which: Array, kets: bool) -> Array:
        """The populations of some walkers, (k, N), or with ``kets`` the amplitudes."""
        distinct, columns = self._distinct(which)
        rows = np.ascontiguousarray((distinct if kets else squared(distinct)).T)
        return rows[columns]

    def keep(self, which: Array) -> None:
        """Drop all other walkers."""
        self._kets, self._columns = self._distinct(which)

    def put(self, which: Array, origins: Array) -> None:
        """Start some walkers anew."""
        distinct, columns = np.unique(origins, return_inverse=True)
        self._assign(which, self._jumps.columns(distinct), columns)

    def find(self, rng: np.random.Generator, which: Array) -> Array:
        """Draw the basis states on which some walkers are found."""
        return pick(self.rows(which, False), rng.random(len(which)))

    def branch(
        self,
        rng: np.random.Generator,
        which: Array,
        images: Callable[[Array], list[Array]],
    ) -> Array:
        """Replace each ket by one of its ``images``, drawn by norm; say which."""
        if not len(which):
            return which
        kets, columns = self._distinct(which)
        moved, chosen = images(kets), np.zeros_like(which)
        if len(moved) == 1:
            self._assign(which, moved[0], columns)
            return chosen
        weights = np.array([squared(each).sum(axis=0) for each in moved])
        chosen = pick(weights.T[columns], rng.random(len(which)))
        # Keep only the pairs of an image and a ket that some walker has drawn.
        taken = np.zeros(weights.shape, dtype=bool)
        taken[chosen, columns] = True
        parts = [m.compress(row, axis=1) for m, row in zip(moved, taken, strict=True)]
        places = (np.cumsum(taken) - 1).reshape(taken.shape)
        self._assign(which, normalised(np.hstack(parts)), places[chosen, columns])
        return chosen

    def apply_channel(self, rng: np.random.Generator, which: Array) -> None:
        """Reset some walkers by the channel."""
        assert self._jumps.channel is not None
        kets = self._jumps.channel.draw(rng, self.rows(which, True).T)
        self._assign(which, kets, np.arange(len(which)))

    def step(self, rng: np.random.Generator, which: Array) -> list[Events]:
        """Make some walkers take one step; a unitary one is no event."""
        jumps, step = self._jumps, self._jumps.step
        if step.is_unitary:
            self.branch(rng, which, step.images)
            return []
        if isinstance(step, Circuit):
            return self._gate_by_gate(rng, which, step)
        # All K of the form |φ⟩⟨n| make one last branch, in which a state is read.
        root = np.sqrt(step.recycling.totals)[:, None]
        chosen = self.branch(rng, which, lambda kets: [*step.images(kets), root * kets])
        kinds, nodes = np.full((2, len(which)), [[OTHER], [NO_ORIGIN]])
        origins, read = NO_ORIGIN - chosen, chosen == len(step.operators)
        if read.any():
            nodes[read] = self.find(rng, which[read])
            quantiles = rng.random(read.sum())
            kinds[read], origins[read] = jumps.outcomes(rng, nodes[read], quantiles)
            self.put(which[read], origins[read])
        return [(which, kinds, nodes, origins)]

    def _gate_by_gate(
        self, rng: np.random.Generator, which: Array, circuit: Circuit
    ) -> list[Events]:
        """Each noisy gate is an event. Their K are numbered in one sequence."""
        kinds, nodes = np.full((2, len(which)), [[OTHER], [NO_ORIGIN]])
        events, earlier = list[Events](), 0
        for gate in circuit.layers:
            chosen = self.branch(rng, which, gate.images)
            if gate.is_noisy:
                events.append((which, kinds, nodes, NO_ORIGIN - earlier - chosen))
                earlier += len(gate.operators)
        return events


StepBatch = NodeBatch | SharedKetBatch


class Steppers:
    """Runs batches of trajectories in lockstep, as ``Walkers`` does event by event."""

    def __init__(self, jumps: StepJumps) -> None:
        self.jumps, self.name = jumps, "kets" if jumps.coherent else "classical"

    def batch(self, origins: Array) -> StepBatch:
        """Walkers that start from ``origins``."""
        kind = SharedKetBatch if self.jumps.coherent else NodeBatch
        return kind(self.jumps, origins)

    def reset(
        self,
        rng: np.random.Generator,
        batch: StepBatch,
        which: Array,
        finder: np.random.Generator | None = None,
    ) -> list[Events]:
        """Reset some walkers; ``finder`` is as in :func:`reset_walkers`."""
        if not len(which):
            return []
        found = reset_walkers(rng, self.jumps, batch, which, finder)
        return [(which, np.full(len(which), RESET), *found)]

    def step_or_reset(
        self,
        rng: np.random.Generator,
        batch: StepBatch,
        chance: float,
        finder: np.random.Generator | None = None,
    ) -> list[Events]:
        """Reset each walker, at ``chance`` or at the excess, or else let it step."""
        everyone, reset = np.arange(len(batch)), np.zeros(len(batch), dtype=bool)
        if chance:
            reset = rng.random(len(batch)) < chance
        if self.jumps.excess.any():
            reset[~reset] = batch.befalls(rng, everyone[~reset], self.jumps.excess)
        events = self.reset(rng, batch, everyone[reset], finder)
        return events + batch.step(rng, everyone[~reset])

    def run(
        self, rng: np.random.Generator, origins: Array | None, course: Course
    ) -> Iterator[tuple[Array, Matrix]]:
        """As ``Walkers.run``. Whole numbers of steps need no slack."""
        starts, times, resets = course.starts, course.times, course.resets
        jumps, count, outputs = self.jumps, len(starts), len(times)
        finder = course.finder(rng)
        who, cursor = np.arange(count), np.zeros(count, dtype=int)
        batch = self.batch(jumps.start(rng, count) if origins is None else origins)
        clock = Timers(jumps.resets.law if resets else None, 0.0, np.zeros(count))
        clock.schedule(rng, who)
        seen, steps = np.zeros((count, outputs), dtype=int), 0
        ends = np.r_[times, np.inf]
        while True:
            # Show each walker at all of its outputs that come before the next step.
            while len(shown := np.flatnonzero(ends[cursor] - starts[who] < steps + 1)):
                if isinstance(batch, NodeBatch):
                    seen[who[shown], cursor[shown]] = batch.nodes[shown]
                else:
                    yield (
                        (who * outputs + cursor)[shown],
                        batch.rows(shown, course.kets),
                    )
                cursor[shown] += 1
            if not len(alive := np.flatnonzero(cursor < outputs)):
                break
            if len(alive) < len(who):
                who, cursor = who[alive], cursor[alive]
                batch.keep(alive)
                clock.keep(alive)
            steps += 1
            events = self.step_or_reset(rng, batch, resets * jumps.chance, finder)
            due = np.flatnonzero(clock.due <= steps)
            events += self.reset(rng, batch, due, finder)
            clock.schedule(rng, due)
            course.record(who, starts[who] + steps, events)
        if isinstance(batch, NodeBatch):
            yield np.arange(seen.size), selector(seen.ravel(), jumps.size)
