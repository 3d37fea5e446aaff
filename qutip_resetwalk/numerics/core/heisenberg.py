"""A search in the Heisenberg picture: observables move, and the starts stand still.

An observable Y stands for its mean ``tr(Y σ)`` from every start σ at once. All that
:mod:`..renewal.backward` needs of a walk and its detector is one of these two classes.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, diagonal_matrix, multiply, pack, unpack
from ..linalg.entrywise import dense_if_small
from .detector import Detector
from .generator import Generator
from .liouvillian import SMALL
from .state import State


class Heisenberg(Protocol):
    """The observables of a walk whose detector is attached.

    Attributes
    ----------
    target, flux
        Π, and the rate of detection W; that is 0 for timed probes.
    rate, frequency
        Bounds on the rates of decay and on the frequencies.
    """

    target: Array
    flux: Array
    rate: float
    frequency: float

    def moved(self, y: Array) -> Array:
        """``L† Y`` for a flow, or ``(Φ M)† Y`` in steps."""

    def missed(self, y: Array) -> Array:
        """``Q Y Q``."""

    def diagonal(self, values: Array) -> Array:
        """The observable with these values (N,) on the basis states."""

    def means(self, y: Array, states: Sequence[State] | None) -> Array:
        """``tr(Y σ)``, (states, targets); by default for each basis state."""


class NodeObservables:
    """Those of a classical walk: (N, targets), with a column for each detector.

    ``rarest`` is a bound from below on the chance, or rate, of any one jump.
    """

    frequency = 0.0

    def __init__(self, motion: Generator, detectors: Sequence[Detector]) -> None:
        size, kind = motion.size, detectors[0].kind
        self.target, self.flux = np.zeros((2, size, len(detectors)))
        for column, detector in enumerate(detectors):
            self.target[detector.targets, column] = 1
            self.flux[detector.targets, column] = detector.rates
        self._elsewhere, self._absorbs = 1 - self.target, kind == "absorbing"
        self._recycling, self._sink = motion.recycling, self.flux.copy()
        rates, self._tick = motion.recycling.rates, motion.tick
        if self._tick:
            rates = rates @ diagonal_matrix(np.broadcast_to(1 - motion.loss, size))
        self._by_origin = dense_if_small(sp.csr_array(rates.T))
        shares = motion.recycling.populations.data if motion.recycling.states else []
        self.rarest = float(rates.data.min(initial=1) * np.min(shares, initial=1))
        self._decay = motion.node_rates[:, None] + self._sink
        self.rate = float(self._decay.max())
        if self._absorbs:
            self.flux = self._elsewhere * self._jumped(self.target)

    def _jumped(self, y: Array) -> Array:
        if self._recycling.states:
            y = np.vstack([y, self._recycling.populations.T @ y])
        return np.asarray(self._by_origin @ y)

    def moved(self, y: Array) -> Array:
        """See :meth:`Heisenberg.moved`."""
        if self._tick:
            return self._jumped(y)
        if not self._absorbs:
            return self._jumped(y) - self._decay * y
        y = self.missed(y)
        return self.missed(self._jumped(y)) - self._decay * y

    def missed(self, y: Array) -> Array:
        """See :meth:`Heisenberg.missed`."""
        return self._elsewhere * y

    def diagonal(self, values: Array) -> Array:
        """See :meth:`Heisenberg.diagonal`."""
        return np.broadcast_to(values[:, None], self.target.shape)

    def means(self, y: Array, states: Sequence[State] | None) -> Array:
        """See :meth:`Heisenberg.means`."""
        if states is None:
            return y
        return np.reshape([state.populations @ y for state in states], (-1, y.shape[1]))


class MatrixObservables:
    """Those of any walk, for one detector: packed matrices, (N, N)."""

    def __init__(self, motion: Generator, detector: Detector) -> None:
        self._generator = generator = detector.attach(motion)
        self._jumps, self.missed = generator.jumps.adjoint(), detector.miss.apply
        basis, flux = detector.basis(motion.size), np.zeros(motion.size)
        self.target = pack((basis @ basis.conj().T).toarray())
        if detector.law is None:
            flux = detector.flux(motion)
        self.flux = pack(flux) if flux.ndim == 2 else np.diag(flux)
        self.rate, self.frequency = generator.decay_bounds[1], generator.frequency
        self._drift = sp.csr_array(1j * generator.effective.conj().T)
        self._assembled = None
        if motion.size <= SMALL and not motion.tick:  # Then the calls cost the most.
            self._assembled = np.asarray(generator.terms(dense=True).packed()).T.copy()

    def moved(self, y: Array) -> Array:
        """See :meth:`Heisenberg.moved`."""
        if self._generator.tick:
            return self._jumps.apply(y)
        if self._assembled is not None:
            return (self._assembled @ y.ravel()).reshape(y.shape)
        half = multiply(self._drift, unpack(y))
        return pack(half + half.conj().T) + self._jumps.apply(y)

    def diagonal(self, values: Array) -> Array:
        """See :meth:`Heisenberg.diagonal`."""
        return np.diag(values)

    def means(self, y: Array, states: Sequence[State] | None) -> Array:
        """See :meth:`Heisenberg.means`."""
        if states is None:
            return y.diagonal()[:, None].copy()
        matrix = unpack(y)
        return np.reshape([state.expectation(matrix) for state in states], (-1, 1))
