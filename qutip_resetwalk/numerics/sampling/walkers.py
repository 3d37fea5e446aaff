"""Trajectories without a time step: ``ψ → exp(−i H_eff t) ψ``, then an event.

An event is a jump, a reset or an output. A batch of k walkers goes from event to event
together, each at a time of its own. :class:`KetBatch` carries the kets, (N, k).
:class:`OriginBatch` has the same methods, and carries only what the last jump prepared,
and when. Their argument ``which`` holds indices of walkers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.laws import Law
from ..errors import TooLargeError
from ..linalg.arrays import Array, Matrix, blocks, squared
from .flights import choose_flights
from .jumps import NO_ORIGIN, RESET, Jumps, exponential, pick
from .tally import selector

EVENT = np.dtype(
    [("who", int), ("time", float), ("kind", int), ("source", int), ("target", int)]
)
Events = tuple[Array, Array, Array, Array]
"""Some walkers, the kinds of their jumps, the states read, and the new origins."""

# Beyond this, one trajectory alone would take more than ten minutes.
MOST_JUMPS = 1e7


def require_few_jumps(jumps: float) -> None:
    """Refuse a trajectory with so many ``jumps`` that it would hardly end."""
    if jumps > MOST_JUMPS:
        raise TooLargeError(
            f"One trajectory would make about {jumps:.0e} jumps, and the limit is "
            f"{MOST_JUMPS:.0e}. Use stationary(walk) or evolve(walk, tlist)."
        )


@dataclass(frozen=True)
class Course:
    """A walker sets out at each of ``starts``, and is read out at all ``times``.

    It is read as its occupations, or with ``kets`` as its amplitudes. A reset within
    ``slack`` after an output time counts as falling on it, and comes first. Events are
    appended to ``log``, if there is one.
    """

    starts: Array
    times: Array
    resets: bool = True
    kets: bool = False
    slack: Array | None = None
    log: list[Array] | None = None

    def finder(self, rng: np.random.Generator) -> np.random.Generator | None:
        """A stream for what only the log asks, lest that change the walkers."""
        own = rng.spawn(1)[0]
        return None if self.log is None else own

    def record(self, who: Array, now: Array, events: list[Events]) -> None:
        """Log the ``events`` of walkers with the numbers ``who``, at times ``now``."""
        if self.log is not None:
            self.log.extend(
                np.rec.fromarrays([who[which], now[which], *rest], dtype=EVENT)
                for which, *rest in events
            )


class Timers:
    """The time ``due``, (k,), of each walker's next reset or probe.

    The waiting times follow ``law``, or without one are exponential at ``rate``.
    """

    def __init__(self, law: Law | None, rate: float, start: Array) -> None:
        self._law, self._rate = law, rate
        self.due, self._rounding = start.copy(), np.zeros(len(start))

    def schedule(
        self, rng: np.random.Generator, which: Array, *, anew: bool = False
    ) -> None:
        """Add a waiting time to ``due[which]``, or to 0 if ``anew``.

        The sum is Kahan's, so that a fixed period does not drift by rounding.
        """
        if anew:
            self.due[which] = self._rounding[which] = 0
        if self._law is None:
            self.due[which] += exponential(rng, self._rate, len(which))
        elif len(which):
            before, waits = self.due[which], self._law.draw(rng, len(which))
            waits = waits + self._rounding[which]
            self.due[which] = after = before + waits
            with np.errstate(invalid="ignore"):
                self._rounding[which] = np.nan_to_num(waits - (after - before))

    def keep(self, which: Array) -> None:
        """Drop all other walkers."""
        self.due, self._rounding = self.due[which], self._rounding[which]


class OriginBatch:
    """Walkers whose jump times do not depend on their kets.

    Each is known by its entry of ``origins``, the time it ``departed`` from there, and
    its time ``now``, all (k,). Its ket is computed only when it is measured.
    """

    def __init__(
        self, jumps: Jumps, propagator: Any, origins: Array, now: Array
    ) -> None:
        self._jumps, self._propagator = jumps, propagator
        self.origins, self.departed, self.now = origins, now.copy(), now.copy()

    def advance(self, rng: np.random.Generator, limits: Array) -> Array:
        """Move on to the next jump or to ``limits``, and mark those that jump."""
        generator = self._jumps.generator
        rate: Any = generator.decay_bounds[1]
        if self._propagator is None:
            rate = generator.node_rates[self.origins]
        times = self.now + exponential(rng, rate, len(limits))
        self.now = np.minimum(times, limits)
        return times < limits

    def keep(self, which: Array) -> None:
        """Drop all other walkers."""
        self.origins, self.now = self.origins[which], self.now[which]
        self.departed = self.departed[which]

    def put(self, which: Array, origins: Array) -> None:
        """Start some walkers anew."""
        self.origins[which], self.departed[which] = origins, self.now[which]

    def find(self, rng: np.random.Generator, which: Array) -> Array:
        """Draw the nodes on which some walkers are found."""
        origins, generator = self.origins[which], self._jumps.generator
        if self._propagator is None:
            return origins
        ages = self.now[which] - self.departed[which]
        quantiles, on_node = rng.random(len(ages)), origins < generator.size
        home = np.where(on_node, origins, 0)
        # By the quantum speed limit, a walker is still on its first node with at least
        # the chance cos²(ΔE t). That node gets the lowest quantiles, so that the
        # walkers who draw one of them need no propagation.
        spread = generator.speed * generator.hamiltonian.energy_spreads[home]
        stay = np.cos(np.minimum(spread * ages, np.pi / 2)) ** 2
        unsure, nodes = np.flatnonzero(~on_node | (quantiles >= stay)), home.copy()
        for chunk, rows in self._propagator.probabilities(
            origins[unsure], ages[unsure]
        ):
            chosen, each = unsure[chunk], np.arange(len(chunk))
            beyond = quantiles[chosen] - rows[each, home[chosen]]
            rows[each, home[chosen]] = 0
            passed = np.cumsum(rows[:, :-1], axis=1) <= beyond[:, None]
            others = np.count_nonzero(passed, axis=1)
            nodes[chosen] = np.where(beyond < 0, home[chosen], others)
        return nodes

    def jump(
        self, rng: np.random.Generator, which: Array
    ) -> tuple[Array, Array, Array]:
        """Make some walkers jump: the kinds, the nodes and the new origins."""
        nodes = self.find(rng, which)
        kinds, origins = self._jumps.outcomes(rng, nodes, rng.random(len(which)))
        self.put(which, origins)
        return kinds, nodes, origins


class Branching:
    """Walkers with kets, to whom chance happens by a measurement."""

    def branch(
        self,
        rng: np.random.Generator,
        which: Array,
        images: Callable[[Array], list[Array]],
    ) -> Array:
        """Replace each ket by one of its ``images``, drawn by norm; say which."""
        raise NotImplementedError

    def befalls(self, rng: np.random.Generator, which: Array, chances: Array) -> Array:
        """Mark those to whom an event happens that has ``chances``, (N,), by state."""
        roots = np.sqrt([1 - chances, chances])[..., None]
        return self.branch(rng, which, lambda kets: list(roots * kets)) == 1


class KetBatch(Branching):
    """Walkers that each carry their ket, with the methods of :class:`OriginBatch`.

    They start from ``origins``, (k,), or from kets, (N, k), given in their place. Each
    ket is contiguous in memory, so that an event touches only those whom it befalls.
    """

    def __init__(
        self, jumps: Jumps, propagator: Any, origins: Array, now: Array
    ) -> None:
        self._jumps, self._propagator = jumps, propagator
        kets = origins if origins.ndim == 2 else jumps.columns(origins)
        self.kets, self.now = np.array(kets, complex, order="F"), now.copy()

    def advance(self, rng: np.random.Generator, limits: Array) -> Array:
        """Move on towards the next jump or ``limits``, and mark those that jump."""
        spans = np.maximum(limits - self.now, 0)
        self.kets, ages, jumped = self._propagator.advance(rng, self.kets, spans)
        self.now = np.where(ages < spans, np.minimum(self.now + ages, limits), limits)
        return jumped

    def keep(self, which: Array) -> None:
        """Drop all other walkers."""
        if len(which) < len(self.now):
            self.kets, self.now = self.kets[:, which], self.now[which]

    def put(self, which: Array, origins: Array) -> None:
        """Start some walkers anew."""
        self.kets[:, which] = self._jumps.columns(origins)

    def find(self, rng: np.random.Generator, which: Array) -> Array:
        """Draw the nodes on which some walkers are found."""
        return pick(squared(self.kets[:, which]).T, rng.random(len(which)))

    def branch(
        self,
        rng: np.random.Generator,
        which: Array,
        images: Callable[[Array], list[Array]],
    ) -> Array:
        """Replace each ket by one of its ``images``, drawn by norm; say which."""
        parts = images(self.kets[:, which])
        weights = np.array([squared(part).sum(axis=0) for part in parts])
        chosen = pick(weights.T, rng.random(len(which)))
        for index, part in enumerate(parts):
            taken = chosen == index
            self.kets[:, which[taken]] = part[:, taken] / np.sqrt(weights[index, taken])
        return chosen

    def apply_channel(self, rng: np.random.Generator, which: Array) -> None:
        """Reset some walkers by the channel."""
        assert self._jumps.channel is not None
        self.kets[:, which] = self._jumps.channel.draw(rng, self.kets[:, which])

    def jump(
        self, rng: np.random.Generator, which: Array
    ) -> tuple[Array, Array, Array]:
        """Make some walkers jump: the kinds, the nodes and the new origins."""
        kets = self.kets[:, which]
        kinds, nodes, origins = self._jumps.act(rng, kets, *rng.random((2, len(which))))
        self.kets[:, which] = kets
        self.put(which[origins >= 0], origins[origins >= 0])
        return kinds, nodes, origins


def reset_walkers(
    rng: np.random.Generator,
    jumps: Jumps,
    batch: Any,
    which: Array,
    finder: np.random.Generator | None,
) -> tuple[Array, Array]:
    """Reset some walkers: the nodes on which they were found, and their new origins.

    Where the node has no bearing on the outcome, it is drawn by ``finder``, if at all.
    """
    if jumps.channel:
        nodes = nowhere = np.full(len(which), NO_ORIGIN)
        if (labels := jumps.resets.labels).any():
            # The channel measures the label anyway; any node of it tells the dead time.
            examples = np.unique(labels, return_index=True)[1]
            parts = (labels == labels[examples, None])[..., None]
            nodes = examples[batch.branch(rng, which, lambda kets: list(parts * kets))]
        batch.apply_channel(rng, which)
        return nodes, nowhere
    finder = rng if jumps.resets.count > 1 else finder
    nodes = np.zeros_like(which) if finder is None else batch.find(finder, which)
    batch.put(which, origins := jumps.reset(rng, nodes))
    return nodes, origins


def _snapped(due: Array, times: Array, slack: Array) -> Array:
    """The times ``due``, with those up to ``slack`` after an output moved onto it."""
    latest = times + slack
    near = np.minimum(np.searchsorted(latest, due), len(times) - 1)
    return np.where(due <= latest[near], np.minimum(due, times[near]), due)


def can_defer(jumps: Jumps) -> bool:
    """Whether kets are needed only at measurements, as in :class:`OriginBatch`."""
    return not jumps.coherent or jumps.ignore_kets


class Walkers:
    """Runs batches of trajectories; ``work`` is as in :func:`choose_flights`."""

    def __init__(self, jumps: Jumps, deferred: bool, *work: Any) -> None:
        self.jumps, self._kind = jumps, OriginBatch if deferred else KetBatch
        self.name, self._propagator = choose_flights(jumps, deferred, *work)

    def batch(self, origins: Array, now: Array) -> OriginBatch | KetBatch:
        """Walkers that start from ``origins`` at the times ``now``."""
        return self._kind(self.jumps, self._propagator, origins, now)

    def run(
        self, rng: np.random.Generator, origins: Array | None, course: Course
    ) -> Iterator[tuple[Array, Matrix]]:
        """Yield the outputs of the ``course``, for walkers that leave ``origins``.

        They come in chunks: the indices ``walker · len(times) + output``, (m,), and the
        rows, (m, N). ``origins`` of None draws them from the initial state.
        """
        starts, times, kets, slack = (
            course.starts,
            course.times,
            course.kets,
            course.slack,
        )
        jumps, count, outputs = self.jumps, len(starts), len(times)
        finder = course.finder(rng)
        # The number of each running walker, and the index of its next output.
        who, cursor = np.arange(count), np.zeros(count, dtype=int)
        batch = self.batch(
            jumps.start(rng, count) if origins is None else origins, starts
        )
        law, rate = (
            (jumps.resets.law, jumps.clock_rate) if course.resets else (None, 0.0)
        )
        clock = Timers(law, rate, starts)
        clock.schedule(rng, who)
        if isinstance(batch, OriginBatch):
            # The origin of each walker at each output, and when it left there.
            seen_from = np.full((count, outputs), -1)
            seen_since = np.zeros((count, outputs))
        rounds = 0
        while len(who):
            due = clock.due if slack is None else _snapped(clock.due, times, slack)
            if isinstance(batch, OriginBatch):
                jumped = batch.advance(rng, due)
                passed = np.searchsorted(times, batch.now)
                seen = np.flatnonzero(passed > cursor)
                seen_from[who[seen], cursor[seen]] = batch.origins[seen]
                seen_since[who[seen], cursor[seen]] = batch.departed[seen]
            else:
                jumped = batch.advance(rng, np.minimum(due, times[cursor]))
                shown = ~jumped & (batch.now == times[cursor]) & (batch.now < due)
                places, read = who * outputs + cursor, np.flatnonzero(shown)
                # A readout makes several copies of its kets, so it takes few at a time.
                for part in blocks(len(read), jumps.block_entries / jumps.size):
                    rows = batch.kets[:, read[part]].T
                    rows = np.ascontiguousarray(rows if kets else squared(rows))
                    yield places[read[part]], rows
                passed = cursor + shown
            alive = np.flatnonzero(passed < outputs)
            reset = np.flatnonzero((~jumped & (batch.now >= due))[alive])
            who, cursor = who[alive], passed[alive]
            jumped = np.flatnonzero(jumped[alive])
            batch.keep(alive)
            clock.keep(alive)
            events = [(jumped, *batch.jump(rng, jumped))] if len(jumped) else []
            if len(reset):
                nodes, prepared = reset_walkers(rng, jumps, batch, reset, finder)
                clock.schedule(rng, reset)
                events.append((reset, np.full(len(reset), RESET), nodes, prepared))
            course.record(who, batch.now, events)
            # Where the rate depends on the state, only the run itself tells its length.
            if (rounds := rounds + 1) % 2**15 == 0 and len(who):
                done = (batch.now - starts[who]) / (times[-1] - starts[who])
                require_few_jumps(rounds / max(done.min(), 1e-300))

        if isinstance(batch, OriginBatch):
            # A flight that passes several outputs was recorded only at the first.
            recorded = np.where(seen_from >= 0, np.arange(outputs), 0)
            latest = np.arange(count)[:, None], np.maximum.accumulate(recorded, axis=1)
            found = seen_from[latest].ravel()
            ages = (times - seen_since[latest]).ravel()
            if self._propagator is None:
                yield np.arange(len(found)), selector(found, jumps.size)
            else:
                yield from self._propagator.probabilities(found, ages, kets)
