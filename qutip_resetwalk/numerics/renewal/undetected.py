"""A search in time as one evolution, of the walkers that are not yet detected.

Where the detector is a part of the motion, each curve is an entry of that evolution:

    survival = tr ρ(t) + ∫₀ᵗ tr Λ ρ ds    occupation = diag ρ(t)    density = tr W ρ(t)

Λ is the rate of loss. W is the rate of detection, or in steps its chance at the next
step. Nothing is subtracted, so a tail keeps the digits that its propagator gives it.
"""

import warnings
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.attempt import Search
from ..core.generator import Generator
from ..core.probed import Probed
from ..core.process import Process
from ..core.state import State
from ..core.step import Stepping
from ..limits import require_memory
from ..linalg.arrays import EPS, Array
from ..propagate import advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.powers import NextProbe
from ..propagate.propagator import Propagator
from ..propagate.segment import extended
from .attempts import Attempts
from .evolution import evolve, folds_into_step


class Undetected:
    """The answers of a :class:`.Timeline` at the sorted ``times``."""

    def __init__(self, search: Search, times: Array) -> None:
        self._search, self._times = search, times
        self._at_once, start = search.detector.at_start(search.process.initial)
        # An evolution starts from a whole walker, of which this share is undetected.
        self._share = float(start.populations.sum()) if self._at_once.any() else 1.0
        if self._at_once.any() and self._share:
            start = start.scaled(1 / self._share)
        self._process, self._flux = _watched(search, start, times)

    def _followed(self, entries: Entries, times: Array) -> Array:
        """The entries (T, len(entries)) at the sorted times."""
        rows, _ = evolve(self._process, np.r_[0, times], entries, "auto", advice.SEARCH)
        table = np.concatenate(list(rows)).reshape(-1, len(entries))
        return self._share * np.maximum(table[1:], 0)

    def survival(self) -> Array:
        """The probability of no detection up to and including each time."""
        everywhere, loss = np.ones(self._process.size), self._search.loss
        if loss.any():
            left = self._share * self._left_or_lost(_summing(everywhere, loss))
        else:
            left = self._followed(_summing(everywhere), self._times)[:, 0]
        return np.clip(left, 0, 1)

    def _left_or_lost(self, entries: Entries) -> Array:
        """The first of two entries, plus the integral of the second."""
        times, start = self._times, self._process.initial
        span = float(times[-1])
        job = Propagator(
            self._process.free,
            entries,
            [start],
            span,
            may_cancel=True,
            advice=advice.SEARCH,
        )
        total, lost = np.full(len(times), entries.of_state(start)[0]), 0.0
        for segment in extended(propagator(job).segments(start, span), span):
            edges = np.array([segment.start, segment.stop])
            inside = slice(*np.searchsorted(times, edges, side="right"))
            left = segment.combine(segment.at(times[inside]))[:, 0]
            losses = segment.combine(segment.up_to(np.r_[times[inside], edges[1]]))
            total[inside] = left + lost + losses[:-1, 1]
            lost += losses[-1, 1]
        return total

    def density(self) -> Array:
        """The rate of detection; in steps, the chance at each."""
        warn_of_instant(self._at_once.sum())
        # A step's detections are read from the state before it.
        before = self._times - self._process.free.tick
        return self._followed(self._flux, np.maximum(before, 0))[:, 0] * (before >= 0)

    def occupation(self) -> Array:
        """The occupation (T, nodes) by walkers that are neither detected nor lost."""
        on_nodes = self._search.process.on_nodes
        need = 24.0 * len(self._times) * on_nodes.shape[0]
        require_memory(need, "Keeping these occupations", "Use a shorter tlist")
        return np.minimum(self._followed(Entries(on_nodes), self._times), 1)


def warn_of_instant(chance: float) -> None:
    """Say so if a density leaves out a ``chance`` of detection at one instant."""
    if chance > 8 * EPS:
        warnings.warn(
            "a walker that starts on the target is detected at that instant, which "
            "no density shows; survival(tlist) has these steps",
            RuntimeWarning,
            stacklevel=6,
        )


def _summing(*weights: Array) -> Entries:
    """One entry for each of the ``weights`` (N,) on the populations."""
    return Entries(sp.csr_array(np.array(weights)))


def _watched(search: Search, start: State, times: Array) -> tuple[Process, Entries]:
    """The walk of the undetected from ``start``, and the entry that reads W."""
    if search.process.free.tick:
        return _probed_after_each_step(search, times)
    unwatched = search.process.generator.plus(loss=search.loss)
    watched = search.detector.attach(unwatched)
    process = replace(search.process.unreset(start), free=watched)
    return process, _rate_of_detection(search, unwatched)


def _rate_of_detection(search: Search, unwatched: Generator) -> Entries:
    detector, size = search.detector, unwatched.size
    if detector.kets is None:
        flux = detector.flux(unwatched)
        if flux.ndim == 1:
            return _summing(flux)
    else:  # The projector is formed on the nodes of the target alone.
        need, basis = 100.0 * len(detector.targets) ** 2, detector.basis(size)
        require_memory(need, "Following this target in time", advice.SEARCH.memory)
        flux = np.max(detector.rates) * basis @ basis.conj().T
    return Entries(sp.csr_array((0, size)), (sp.csr_array(flux),))


def _probed_after_each_step(search: Search, times: Array) -> tuple[Process, Entries]:
    """See :func:`_watched`.

    A reset that takes the place of a step is followed by that step's probe. Where it is
    not folded into the step, it prepares what that probe leaves of its state. What the
    probe finds then depends only on the basis state from which the walker was reset.
    """
    process, size = search.process, search.process.size
    assert isinstance(process.free, Stepping)
    watched = replace(process, free=Probed.after(process.free, search.detector))
    if process.resets.law is not None or not process.resets:
        return watched, NextProbe(sp.csr_array((1, size)))
    if folds_into_step(watched, times, Entries(process.on_nodes), "auto"):
        return _probed_after_each_step(search.folded(), times)
    probed = [search.after_reset(state) for state in Attempts(process).states]
    found = np.array([chances.sum() for chances, _ in probed])
    missed = tuple(state for _, state in probed)
    resets = replace(
        process.resets, origins=size + np.arange(len(missed)), states=missed
    )
    found_by_reset = sp.csr_array((resets.rates * found[resets.labels])[None])
    return replace(watched, resets=resets), NextProbe(found_by_reset)
