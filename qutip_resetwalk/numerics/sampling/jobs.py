"""Estimates ``p_a = E |⟨a|ψ⟩|²`` of the occupation, at given times or in the long run.

A job is cut into blocks, each with a random stream and a tally of its own. The cut
depends on the problem alone, never on the workers that will run it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import Array, Matrix, diagonal_matrix, squared
from .fixed_step import EulerSteps, LeapfrogSteps
from .jumps import Jumps, exponential, pick
from .observables import Observables
from .steps import StepJumps, Steppers
from .tally import Tally, accumulate, selector
from .walkers import EVENT, Course, Walkers, can_defer, require_few_jumps

_OUTPUTS_IN_AVERAGE = 32
_FEWEST_KETS = 64


@dataclass(frozen=True)
class Request:
    """What a sampler is asked for.

    ``groups``, (N,), labels the sets of nodes whose mean is tallied too. ``method``
    names a propagator, or is "auto". ``workers`` serves only to count the memory.
    """

    ntraj: int
    seeds: np.random.SeedSequence
    groups: Array
    workers: int
    method: str
    observables: Observables = field(default_factory=Observables)


class Job:
    """The trajectories of a request, in ``blocks`` of at most ``widest`` walkers.

    ``name`` is that of the propagator, and ``deferred`` is as in :func:`can_defer`.
    """

    name: str
    _walkers: Walkers | Steppers

    def __init__(
        self, jumps: Jumps, request: Request, widest: float, deferred: bool
    ) -> None:
        self._jumps, self._request, self._deferred = jumps, request, deferred
        # Kets take many small calls for each event, which a wide block spreads.
        least = 128 if deferred else 1024
        if not deferred:
            # Even of large kets, enough to fill the lanes until the last few are left.
            held = max(jumps.block_entries, min(_FEWEST_KETS * jumps.size, 2**22))
            widest = min(widest, held / jumps.size)
        wanted = max(math.ceil(request.ntraj / 16), least)
        self._batch = max(1, int(min(wanted, widest, 2**14)))
        self.blocks = math.ceil(request.ntraj / self._batch)

    def __call__(self, block: int) -> Any:
        """The result of one ``block``; those of all blocks add up with ``+``."""
        # Unlike spawn(), this leaves the caller's SeedSequence as it was.
        root = self._request.seeds
        seeds = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, block))
        count = min(self._batch, self._request.ntraj - block * self._batch)
        return self._run(np.random.default_rng(seeds), count)

    def _run(self, rng: np.random.Generator, count: int) -> Any:
        raise NotImplementedError

    def _prepare(self, span: float, stops: float) -> None:
        """Choose the propagator for walkers that run for ``span``, with ``stops``."""
        work = span, stops, self._request.ntraj, self._batch, self._request.method
        if isinstance(self._jumps, StepJumps):
            self._walkers = Steppers(self._jumps)
        else:
            self._walkers = Walkers(self._jumps, self._deferred, *work)
        self.name = self._walkers.name


class Occupations(Job):
    """A job whose blocks give a :class:`Tally` of ``slots`` occupations."""

    def __init__(
        self, jumps: Jumps, request: Request, slots: int, widest: float
    ) -> None:
        super().__init__(
            jumps, request, widest, isinstance(self, FixedSteps) or can_defer(jumps)
        )
        # The tallies that wait to be summed must leave room.
        held = 3 + jumps.coherent * (math.log2(self.blocks) + 2 * request.workers)
        require_memory(
            16.0 * slots * (jumps.size + len(request.observables)) * held
            + 60.0 * request.workers * jumps.generator.recycling.rates.nnz,
            f"Sampling {slots} times on {jumps.size} nodes",
            "Use a shorter tlist or fewer workers",
        )
        members = selector(request.groups, request.groups.max() + 1)
        self._slots = slots
        # The matrix that takes a row of occupations to the mean of each group.
        self._pool = members @ diagonal_matrix(1 / members.sum(axis=0))
        nodes, extra = len(request.groups), np.arange(len(request.observables))
        self._pool.resize(nodes + len(extra), members.shape[1])
        # The first column of each node, which may have several basis states.
        firsts = np.searchsorted(jumps.sites, np.arange(nodes))
        self._firsts = np.r_[firsts, jumps.size + extra]
        if jumps.size < 2**14:
            self._pool = self._pool.toarray()
        self._reads_kets = jumps.coherent and request.observables.read_coherences

    def _measured(
        self, chunks: Iterable[tuple[Array, Matrix]]
    ) -> Iterator[tuple[Array, Matrix]]:
        """The walkers' occupations, or their kets, as rows of nodes and observables."""
        observables = self._request.observables
        read: Any = (
            observables.of_kets if self._reads_kets else observables.of_occupations
        )
        for indices, states in chunks:
            rows = read(indices % self._slots, states)
            if rows.shape[1] > len(self._firsts):
                rows = np.add.reduceat(rows, self._firsts, axis=1)
            yield indices, rows

    def _tally(self, count: int, chunks: Iterable[tuple[Array, Matrix]]) -> Tally:
        labelled = ((indices % self._slots, rows) for indices, rows in chunks)
        return Tally.of(count, labelled, self._slots, self._pool)

    def _require_few_jumps(self, span: float) -> float:
        """The least mean number of events within ``span``; too many are refused."""
        require_few_jumps(events := span * self._jumps.event_rate)
        return events


class TimeSeries(Occupations):
    """Occupations at given times, event by event."""

    def __init__(
        self,
        jumps: Jumps,
        request: Request,
        times: Array,
        slack: Array,
        histories: bool,
    ) -> None:
        super().__init__(jumps, request, len(times), 2**19 / len(times))
        events = self._require_few_jumps(times[-1])
        if histories:
            events += times[-1] * np.median(jumps.generator.decay.diagonal().real)
            job = f"Keeping {request.ntraj} histories"
            require_memory(
                request.ntraj * (1000 + 60 * events), job, "Use a smaller ntraj"
            )
        self._times, self._histories = times, histories
        self._slack = slack if jumps.resets.law else None
        self._prepare(times[-1], len(times))

    def _run(self, rng: np.random.Generator, count: int) -> Tally:
        log = [np.zeros(0, EVENT)] if self._histories else None
        course = Course(
            np.zeros(count),
            self._times,
            kets=self._reads_kets,
            slack=self._slack,
            log=log,
        )
        chunks = self._walkers.run(rng, None, course)
        tally = self._tally(count, self._measured(chunks))
        if log is None:
            return tally
        events = np.concatenate(log)
        events = events[np.argsort(events["who"], kind="stable")]
        firsts = np.searchsorted(events["who"], np.arange(1, count))
        return replace(tally, events=np.split(events, firsts))


class FixedSteps(Occupations):
    """Occupations at given times, in steps no longer than ``dt``."""

    def __init__(
        self, jumps: Jumps, request: Request, times: Array, dt: float, initial: Array
    ) -> None:
        super().__init__(jumps, request, len(times), 2**17 / jumps.size)
        lengths = np.diff(times, prepend=0.0)
        # A whole number of steps stays one, despite rounding.
        counts = np.maximum(np.ceil(lengths / dt - 1e-9), lengths > 0)
        self._legs = [
            (int(n), x / (n or 1)) for n, x in zip(counts, lengths, strict=True)
        ]
        self._steps = (
            LeapfrogSteps(jumps) if jumps.coherent else EulerSteps(jumps, initial)
        )
        self.name = self._steps.name

    def _run(self, rng: np.random.Generator, count: int) -> Tally:
        states: Iterable[Array] = self._steps.run(rng, count, self._legs)
        if self._jumps.coherent and not self._reads_kets:
            states = map(squared, states)
        chunks = ((np.full(count, k), rows) for k, rows in enumerate(states))
        return self._tally(count, self._measured(chunks))


class StationaryDraws(Occupations):
    """Exact draws of ``ρ* = E σ(age)``, where the age is the time since the last reset.

    Each walker runs from the reset state, without resets, for an age with the density
    ``S(t) / ⟨τ⟩``. S is the survival function of the waiting time τ between resets.
    """

    def __init__(
        self, jumps: Jumps, request: Request, slots: int = 1, widest: float = np.inf
    ) -> None:
        super().__init__(jumps, request, slots, widest)
        law = jumps.resets.law
        span = law.horizon if law else 30 / jumps.clock_rate
        if not self._deferred:  # Kets cost their mean age, and not the greatest.
            span = law.mean if law else span / 30
        self._prepare(span, 1)

    def _ages(self, rng: np.random.Generator, count: int) -> Array:
        law, generator = self._jumps.resets.law, self._jumps.generator
        if law is None:
            return exponential(rng, self._jumps.clock_rate, count)
        ages = law.draw_ages(rng, count)
        # Beyond its horizon the law is not tabulated. Any age there will do, if the
        # walk has settled: its jumps have ended, and its phases are at random.
        if (late := np.isinf(ages)).any():
            if generator.recycles or 0 < generator.frequency * law.horizon < 1e9:
                raise ConvergenceError(
                    "waiting_time has so heavy a tail that some walkers have not been "
                    f"reset for more than {law.horizon:.0e}. Use stationary(walk)."
                )
            ages[late] = law.horizon * (1 + rng.random(late.sum()))
        return ages

    def _after(
        self, rng: np.random.Generator, origins: Array | None, ages: Array, kets: bool
    ) -> Iterable[tuple[Array, Matrix]]:
        require_few_jumps(ages.max() * self._jumps.least_rate)
        course = Course(-ages, np.zeros(1), resets=False, kets=kets)
        return self._walkers.run(rng, origins, course)

    def _draws(
        self, rng: np.random.Generator, origins: Array | None, count: int
    ) -> Iterator[tuple[Array, Matrix]]:
        """The occupations and observables of ``count`` walkers, at random ages."""
        ages = self._ages(rng, count)
        return self._measured(self._after(rng, origins, ages, self._reads_kets))

    def _run(self, rng: np.random.Generator, count: int) -> Tally:
        return self._tally(count, self._draws(rng, None, count))


class TimeAverages(Occupations):
    """Each trajectory's average over the second half of ``horizon``: one sample.

    The second slot holds the drift between the two halves of that window.
    """

    def __init__(self, jumps: Jumps, request: Request, horizon: float) -> None:
        super().__init__(
            jumps, request, 2, 2**20 / jumps.size if jumps.coherent else np.inf
        )
        self._require_few_jumps(horizon)
        self._horizon = horizon
        self._prepare(horizon, _OUTPUTS_IN_AVERAGE)

    def _run(self, rng: np.random.Generator, count: int) -> Tally:
        spacing = self._horizon / 2 / _OUTPUTS_IN_AVERAGE
        times = self._horizon / 2 + spacing * np.arange(_OUTPUTS_IN_AVERAGE)
        # A random offset makes the evenly spaced times an unbiased time average.
        starts = -spacing * rng.random(count)
        # Dark states and periodic chains beat for ever, which a soft window averages.
        if not self._deferred or isinstance(self._jumps, StepJumps):
            starts -= self._horizon / 4 * rng.random((2, count)).sum(axis=0)
        chunks = self._walkers.run(
            rng, None, Course(starts, times, kets=self._reads_kets)
        )
        return self._tally(count, _halves(count, self._measured(chunks)))


class ResetChain(StationaryDraws):
    """As :class:`TimeAverages`, over the chain of the states that timed resets prepare.

    Each output is an exact draw from the state that the chain has reached, so neither a
    period nor the tail of the law leaves a bias.
    """

    # Resets are left out at random, lest the chain go round in a cycle.
    _TAKEN = 0.75

    def __init__(self, jumps: Jumps, request: Request, horizon: float) -> None:
        super().__init__(
            jumps, request, 2, 2**20 / jumps.size if jumps.coherent else np.inf
        )
        self._require_few_jumps(horizon)
        assert jumps.resets.law is not None
        self._law = jumps.resets.law
        cycles = math.ceil(horizon / self._law.mean / self._TAKEN)
        outputs = np.linspace(cycles / 2, cycles, _OUTPUTS_IN_AVERAGE)
        self._between_outputs = np.diff(np.ceil(outputs).astype(int), prepend=0)

    def _run(self, rng: np.random.Generator, count: int) -> Tally:
        origins, reached = self._jumps.start(rng, count), []
        for cycles in self._between_outputs:
            for _ in range(cycles):
                if len(taken := np.flatnonzero(rng.random(count) < self._TAKEN)):
                    origins[taken] = self._next(rng, origins[taken])
            reached.append(origins.copy())
        flat = np.column_stack(reached).ravel()
        width = len(flat) if self._deferred else self._batch
        chunks = (
            (first + indices, rows)
            for first in range(0, len(flat), width)
            for part in [flat[first : first + width]]
            for indices, rows in self._draws(rng, part, len(part))
        )
        return self._tally(count, _halves(count, chunks))

    def _next(self, rng: np.random.Generator, origins: Array) -> Array:
        nodes, waits = np.empty_like(origins), self._law.draw(rng, len(origins))
        for chunk, rows in self._after(rng, origins, waits, False):
            if isinstance(rows, np.ndarray):
                nodes[chunk] = pick(rows, rng.random(len(chunk)))
            else:
                nodes[chunk] = rows.indices
        return self._jumps.reset(rng, nodes)


class ChannelChain(ResetChain):
    """The same for resets by a channel, where the chain is one of kets."""

    def _run(self, rng: np.random.Generator, count: int) -> Tally:
        return self._tally(count, _halves(count, self._outputs(rng, count)))

    def _outputs(
        self, rng: np.random.Generator, count: int
    ) -> Iterator[tuple[Array, Matrix]]:
        kets = self._jumps.columns(self._jumps.start(rng, count)).astype(complex)
        for output, cycles in enumerate(self._between_outputs):
            for _ in range(cycles):
                if len(taken := np.flatnonzero(rng.random(count) < self._TAKEN)):
                    kets[:, taken] = self._next(rng, kets[:, taken])
            for who, rows in self._draws(rng, kets, count):
                yield who * _OUTPUTS_IN_AVERAGE + output, rows

    def _next(self, rng: np.random.Generator, origins: Array) -> Array:
        kets, waits = np.empty_like(origins), self._law.draw(rng, origins.shape[1])
        for who, rows in self._after(rng, origins, waits, True):
            kets[:, who] = rows.T
        assert self._jumps.channel is not None
        return self._jumps.channel.draw(rng, kets)


def _halves(
    count: int, chunks: Iterable[tuple[Array, Matrix]]
) -> list[tuple[Array, Matrix]]:
    """Two rows for each walker: ``(a + b) / 2`` and the drift ``(b − a) / 2``.

    a and b are the means of the earlier and of the later half of its outputs.
    """
    half, halves = _OUTPUTS_IN_AVERAGE // 2, None
    for indices, rows in chunks:
        if sp.issparse(rows):
            halves = sp.csr_array(selector(indices // half, 2 * count).T @ rows)
            continue
        halves = np.zeros((2 * count, rows.shape[1])) if halves is None else halves
        accumulate(halves, indices // half, rows)
    mixing = sp.kron(sp.eye_array(count), [[1, 1], [-1, 1]], "csr") / (2 * half)
    return [(np.arange(2 * count), mixing @ halves)]
