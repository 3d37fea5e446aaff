"""A walk in discrete time as a series of attempts, each followed step by step.

With x_c(n) what is left of an attempt from the reset state c after n steps, and u_c(m)
the chance that one starts after m steps,

    ρ(t) = x_0(t) + Σ_c Σ_m u_c(m) x_c(t − m)          ρ* ∝ Σ_c w_c Σ_n x_c(n)

where w is the mean of u in the long run. A unitary step needs only kets for these.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.sparse as sp

from ..core.discrete import DiscreteProcess, DiscreteSearch
from ..core.laws import FORGOTTEN
from ..core.state import State
from ..core.step import INSTEAD, Step, summed
from ..limits import require_memory
from ..linalg.arrays import EPS, Array, Sparse
from ..propagate import advice, steps
from ..propagate.entries import Entries
from ..propagate.powers import LONGEST, require_few, step_seconds
from ..propagate.steps import Probe, no_probe

STEPS = "steps"

# An attempt of which this little is left adds nothing to an average.
_EXHAUSTED = math.exp(-FORGOTTEN)

SMALL = 24
"""Up to this many states, an LU of the whole channel is quick."""


@dataclass(frozen=True)
class Age:
    """An attempt after some number of steps.

    ``state`` is what is neither detected nor reset, and ``left`` its trace. ``found``
    is the chance of detection just then at each target, and ``resets`` that of a new
    attempt from each reset state.
    """

    state: State
    left: float
    found: Array
    resets: Array


def ages(
    process: DiscreteProcess, state: State, probe: Probe = no_probe, *, first: bool
) -> Iterator[Age]:
    """The attempt from ``state`` at the ages 0, 1, 2, …, while anything is left.

    A reset that takes the place of a step is followed by that step's probe. So then
    every attempt but the ``first`` begins with a probe.
    """
    hazards, rates = process.hazards, process.resets.rates
    found, missed = probe(state)
    resets = np.zeros(process.resets.count)
    if first or len(hazards):
        found, missed = 0 * found, state
    state, age = missed, 0
    while True:
        left = float(state.populations.sum())
        yield Age(state, left, found, resets)
        if not left:
            return
        require_few(age := age + 1, f"{INSTEAD}, or more frequent resets")
        if not len(hazards):
            resets = process.by_reset_state(rates * state.populations)
        found, state = probe(process.stepped(state))
        if len(hazards):
            resets = hazards[age] * process.by_reset_state(state.populations)
            state = state.scaled(1 - hazards[age]) if hazards[age] else state


def horizon(process: DiscreteProcess) -> float:
    """The steps after which every attempt has ended, to rounding."""
    if process.resets.law is not None:
        return process.resets.law.horizon
    slowest = float(process.resets.rates.min())
    return 1 + FORGOTTEN / slowest if slowest else math.inf


def seconds(process: DiscreteProcess) -> float:
    """Rough time to follow each reset state to the horizon; infinite if too far."""
    if (count := horizon(process)) > LONGEST:
        return math.inf
    rank = max((state.rank for state in process.resets.states), default=1)
    return count * process.resets.count * 2 * step_seconds(process.step, rank)


def rounding(process: DiscreteProcess, count: float) -> float:
    """The summed error of the populations after that many steps, relative to them."""
    return 4 * EPS * (count + 1) * (2 + math.log2(process.size))


def _lasting(attempt: Iterator[Age]) -> Iterator[Age]:
    for age in attempt:
        yield age
        if age.left < _EXHAUSTED:
            return


def _counted(process: DiscreteProcess) -> int:
    """The number of reset states, if they fit."""
    count = process.resets.count
    need = 8.0 * count * (process.size + 8 * count)
    require_memory(need, f"Following {count} reset states", INSTEAD)
    return count


def in_time(
    process: DiscreteProcess,
    times: Array,
    entries: Entries,
    method: str = "auto",
    search: DiscreteSearch | None = None,
) -> tuple[Iterator[tuple[float, Array]], str]:
    """The chance of detection at each of the sorted ``times``, and the entries then.

    Also the name of the method. In a ``search``, the entries are of the undetected.
    """
    probe = no_probe if search is None else search.probed
    instead = (advice.EVOLUTION if search is None else advice.SEARCH).time
    resets, step = process.resets, process.step
    diagonal = step.is_classical and entries.are_diagonal and not resets.kraus
    diagonal &= search is None or search.is_classical
    if diagonal:
        process = process.dephased()
    if resets.law is not None:
        if method == steps.SQUARING:
            raise ValueError(
                "method must be one of ['auto', 'steps'] for a walk with a "
                "waiting_time, not 'squaring'"
            )
        if resets.kraus:
            return _by_cohorts(process, times, entries, probe, instead), STEPS
        return _by_attempts(process, times, entries, probe, instead), STEPS

    # Resets make kets of a state, and even resets make it forget; else they are best
    # taken as a part of the step.
    squares = method == steps.SQUARING or (
        method == "auto"
        and steps.squaring_pays(step, process.initial, times, diagonal=diagonal)
    )
    if resets and not resets.kraus and method != steps.SQUARING:
        forgets = _forgets(process, probe) and times[-1] > 4 * horizon(process)
        on_kets = (step.is_unitary or step.is_classical) and not (diagonal or squares)
        if forgets or on_kets:
            return _by_attempts(process, times, entries, probe, instead), STEPS
    step, state = process.folded().step, process.initial
    if squares:
        size = process.size ** (1 if diagonal else 2)
        require_memory(32.0 * size**2, "Squaring this step", "Use method='auto'")
        found = steps.by_squaring(step, probe, state, times, instead, diagonal=diagonal)
    else:
        found = steps.by_steps(step, probe, state, times, instead)
    rows = ((chance, entries.of_state(each)) for chance, each in found)
    return rows, steps.SQUARING if squares else STEPS


def _forgets(process: DiscreteProcess, probe: Probe) -> bool:
    """Whether it makes no difference to the times of resets what the walker does."""
    resets = process.resets
    return probe is no_probe and resets.count == 1 and not np.ptp(resets.rates)


def _by_attempts(
    process: DiscreteProcess, times: Array, entries: Entries, probe: Probe, instead: str
) -> Iterator[tuple[float, Array]]:
    """The first equation above."""
    require_memory(
        16.0 * len(times) * len(entries),
        "Holding these states at all times at once",
        "Use a shorter tlist",
    )
    states = [process.resets.state(c) for c in range(_counted(process))]

    def followed(state: State, *, first: bool) -> Iterator[Age]:
        attempt = _lasting(ages(process, state, probe, first=first))
        return islice(attempt, int(min(times[-1], LONGEST + 1)) + 1)

    def row(age: Age) -> Array:
        return np.concatenate([[age.found.sum()], entries.of_state(age.state)])

    rows, endings = np.zeros((len(times), 1 + len(entries))), []
    for count, age in enumerate(followed(process.initial, first=True)):
        endings.append(age.resets)
        if (start := times.searchsorted(count)) < len(times) and times[start] == count:
            rows[start : times.searchsorted(count, "right")] = row(age)

    def onward() -> list[Array]:
        if _forgets(process, probe):
            return [np.array(endings)]
        return [np.array([a.resets for a in followed(s, first=False)]) for s in states]

    starts = _starts(process, np.array(endings), onward, times, probe, instead)
    width = int(np.clip(2**20 // rows.shape[1], 1, 64))
    for label, state in enumerate(states):
        attempt, done = followed(state, first=False), 0
        while block := [row(age) for age in islice(attempt, width)]:
            begun = times[:, None] - np.arange(done, done := done + len(block))
            weights = starts(np.maximum(begun, 0), label)
            some = weights.any(axis=1)
            rows[some] += weights[some] @ np.array(block)
    return zip(rows[:, 0].tolist(), rows[:, 1:], strict=True)


def _starts(
    process: DiscreteProcess,
    first: Array,
    onward: Callable[[], list[Array]],
    times: Array,
    probe: Probe,
    instead: str,
) -> Callable[[Array, int], Array]:
    """``u_c(m)``, from the ``resets`` (ages, C) of the first and later attempts."""
    law, count = process.resets.law, process.resets.count
    if _forgets(process, probe) and law is None:
        return lambda m, _: process.resets.rates[0] * (m > 0)
    if _forgets(process, probe) and law is not None and (period := law.period):
        return lambda m, _: 1.0 * ((m > 0) & (m % period == 0))
    require_few(last := int(times[-1]), instead)
    others = onward()
    span = max(len(each) for each in others)
    need = 8.0 * count * (last + span * (count + 2))
    require_memory(need, f"Following the resets among {count} states", INSTEAD)
    kernel = np.zeros((count, span * count))
    for label, each in enumerate(others):
        kernel[label, : each.size] = each.ravel()
    starts = np.zeros((last + span + 1, count))
    starts[: len(first)] = first
    for m in range(1, last):
        if starts[m].any():
            starts[m : m + span] += (starts[m] @ kernel).reshape(span, count)
    return lambda m, label: starts[m.astype(int), label]


def _by_cohorts(
    process: DiscreteProcess, times: Array, entries: Entries, probe: Probe, instead: str
) -> Iterator[tuple[float, Array]]:
    """Under a law and a reset channel, a state is kept for each age."""
    require_few(times[-1], instead)
    reset, hazards = Step.of_kraus(process.resets.kraus), process.hazards
    cohorts, now, chance = {0: process.initial}, 0, 0.0
    for time in times.astype(int).tolist():
        for _ in range(time - now):
            probed = {a + 1: probe(process.stepped(x)) for a, x in cohorts.items()}
            chance = sum(float(found.sum()) for found, _ in probed.values())
            cohorts = {
                age: x.scaled(1 - hazards[age])
                for age, (_, x) in probed.items()
                if hazards[age] < 1
            }
            if due := [
                x.scaled(hazards[a]) for a, (_, x) in probed.items() if hazards[a]
            ]:
                cohorts[0] = reset.apply(summed(due))
        now = time
        yield chance, np.sum([entries.of_state(x) for x in cohorts.values()], axis=0)


class StepTimeline:
    """A search in steps at the sorted ``times``, with the answers of a ``Timeline``."""

    def __init__(self, search: DiscreteSearch, times: Array) -> None:
        self._search, self._times = search, times

    def _followed(self, sums: Sparse) -> tuple[Array, Array]:
        search = self._search
        rows, _ = in_time(search.process, self._times, Entries(sums), search=search)
        found, left = zip(*rows, strict=True)
        return np.clip(found, 0, 1), np.clip(left, 0, 1)

    def survival(self) -> Array:
        """The probability of no detection up to and including each step."""
        trace = sp.csr_array(np.ones((1, self._search.process.size)))
        return self._followed(trace)[1][:, 0]

    def density(self) -> Array:
        """The chance of detection at each step."""
        return self._followed(sp.csr_array((0, self._search.process.size)))[0]

    def occupation(self) -> Array:
        """The occupation (T, nodes) by walkers that are not yet detected."""
        process = self._search.process
        need = 24.0 * len(self._times) * process.on_nodes.shape[0]
        require_memory(need, "Keeping these occupations", "Use a shorter tlist")
        return self._followed(process.on_nodes)[1]
