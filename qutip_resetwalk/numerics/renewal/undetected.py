"""A search in time as one evolution, of the walkers that are not yet detected.

Where the detector is a part of the motion, each curve is an entry of that evolution:

    survival = tr ρ(t)        occupation = diag ρ(t)        density = tr W ρ(t)

In steps, W gives the chance of detection at the next step. Nothing is subtracted, so
the tail of each curve keeps its relative digits.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.discrete import DiscreteSearch
from ..core.probed import Probed
from ..core.process import Process
from ..limits import require_memory
from ..linalg.arrays import Array
from ..propagate import advice
from ..propagate.entries import Entries
from ..propagate.powers import NextProbe
from .attempts import Attempts
from .evolution import evolve, folds_into_step


class Undetected:
    """The answers of a :class:`.Timeline` at the sorted ``times``, in steps."""

    def __init__(self, search: DiscreteSearch, times: Array) -> None:
        self._times, self._on_nodes = times, search.process.on_nodes
        self._process, self._found_by_reset = _watched(search, times)

    def _followed(self, entries: Entries, times: Array) -> Array:
        rows, _ = evolve(self._process, np.r_[0, times], entries, "auto", advice.SEARCH)
        return np.clip(list(rows)[1:], 0, 1)

    def survival(self) -> Array:
        """The probability of no detection up to and including each step."""
        trace = Entries(sp.csr_array(np.ones((1, self._process.size))))
        return self._followed(trace, self._times)[:, 0]

    def density(self) -> Array:
        """The chance of detection at each step."""
        flux = NextProbe(sp.csr_array(self._found_by_reset[None]))
        before = np.maximum(self._times - 1, 0)
        return self._followed(flux, before)[:, 0] * (self._times > 0)

    def occupation(self) -> Array:
        """The occupation (T, nodes) by walkers that are not yet detected."""
        need = 24.0 * len(self._times) * self._on_nodes.shape[0]
        require_memory(need, "Keeping these occupations", "Use a shorter tlist")
        return self._followed(Entries(self._on_nodes), self._times)


def _watched(search: DiscreteSearch, times: Array) -> tuple[Process, Array]:
    """The walk of the undetected, and the chance (N,) of a detection by a reset.

    A reset that takes the place of a step is followed by that step's probe. Where it is
    not folded into the step, it prepares what that probe leaves of its state. What the
    probe finds then depends only on the basis state from which the walker was reset.
    """
    process, size = search.process, search.process.size
    watched = replace(process, free=Probed.after(process.free, search.detector))
    if process.resets.law is not None or not process.resets:
        return watched, np.zeros(size)
    if folds_into_step(watched, times, Entries(process.on_nodes), "auto"):
        return _watched(search.folded(), times)
    probed = [search.after_reset(state) for state in Attempts(process).states]
    found = np.array([chances.sum() for chances, _ in probed])
    missed = tuple(state for _, state in probed)
    resets = replace(
        process.resets, origins=size + np.arange(len(missed)), states=missed
    )
    return replace(watched, resets=resets), resets.rates * found[resets.labels]
