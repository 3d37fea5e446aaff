"""The random walk with restart: the stationary state under resets to each seed.

With resets at one rate r it is ``r (r − L)⁻¹ σ``, where L is the same for all seeds σ.
"""

from collections.abc import Sequence

from ..core.process import Process
from ..core.state import State
from ..linalg.arrays import Array, blocks
from ..propagate.entries import Entries
from ..renewal.select import method_of_rounds
from ..resolvent.many import BLOCK, Averages
from .stationary import stationary


class Proximity:
    """Resets from the ``seeded`` nodes, a mask (N,), prepare each seed in turn."""

    def __init__(self, process: Process, seeds: Sequence[State], seeded: Array) -> None:
        self._process, self._seeds, self._seeded = process, seeds, seeded
        self._shared, rates = None, process.resets.rates
        is_solved = method_of_rounds(process, "auto") is None
        if is_solved and seeded.all() and rates.min() == rates.max():
            self._shared = Averages(process.continuous.free, float(rates[0]), seeds)
        self.blocks = blocks(len(seeds), 1 if self._shared is None else BLOCK)

    def __call__(self, block: int) -> list[tuple[Array, str, float]]:
        """The occupation (N,), the method and the error, for each seed of a block."""
        if self._shared is not None:
            return self._shared.of(self.blocks[block])
        process = self._process.restarting_in(self._seeds[block], self._seeded)
        found = stationary(process, Entries.populations(process.size))
        return [(found.entries, found.method, found.error)]
