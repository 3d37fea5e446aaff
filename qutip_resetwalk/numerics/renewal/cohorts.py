"""A walk in steps under a law of resets by a channel R: one state for each age.

With x_a(n) the state that a reset left at the step n − a, moved on by a steps,

    ρ(n) = Σ_a Ψ(a) x_a(n)        x_0(n) = R Σ_a P(τ = a) x_a(n)

A flow has no such finite sum, and takes the channel apart instead (:mod:`.expansion`),
at a cost of N⁴. Here kets stay kets as long as R lets them.
"""

import numpy as np

from ..core.measures import Atoms
from ..core.process import Process
from ..core.step import Step, summed
from ..linalg.arrays import Array
from ..propagate.advice import Advice
from ..propagate.entries import Entries
from ..propagate.powers import Powers, require_few
from ..propagate.propagator import Rows


def evolve(
    process: Process, steps: Array, entries: Entries, advice: Advice
) -> tuple[Rows, str]:
    """The entries after each of the sorted numbers of steps; the method's name."""
    law, last = process.resets.law, int(steps[-1])
    assert law is not None
    assert isinstance(law.measure, Atoms)
    require_few(last, advice.time)
    waits = law.measure.until(last)
    ending = np.bincount(waits.edges.astype(int), waits.masses, last + 1).tolist()
    running = law.survival(np.arange(last + 1.0)).tolist()
    repeats = np.bincount(steps.astype(int)).tolist()
    mover = Powers(process.free, entries, [process.initial], last, coherent=True)
    reset = Step.of_kraus(process.resets.kraus)

    def rows() -> Rows:
        cohorts = {0: process.initial}
        for now in range(last + 1):
            row, older = np.zeros(len(entries) if repeats[now] else 0), {}
            for age, state in cohorts.items():
                if repeats[now]:
                    row += running[age] * mover.representation.read(state)
                if now < last:
                    older[age + 1] = mover.advance(state)
            yield from [row] * repeats[now]
            cohorts = {age: state for age, state in older.items() if running[age]}
            if due := [
                x.scaled(ending[age]) for age, x in older.items() if ending[age]
            ]:
                cohorts[0] = reset.apply(summed(due))

    return rows(), mover.name
