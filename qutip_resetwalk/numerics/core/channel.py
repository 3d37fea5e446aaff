"""Channels: the maps ``ρ → Σ K ρ K†`` that act between two stretches of evolution.

Every solve of the core has the form ``X = F (σ + C X)``, with a free stretch F and a
channel C. Jumps, resets and probes that miss are all such a C:

=============  =====================================================================
``Recycling``  measure the node, and prepare a state: of low rank, as it reads only
               the N populations
``Kraus``      any operators K
``Miss``       ``Q ρ Q``, after a probe that found nothing
``Sum``        several side by side
=============  =====================================================================

They act on packed matrices ``Re ρ + Im ρ``, (N, N), and need not keep the trace.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, LinearMap, Sparse
from ..linalg.packed import Sandwiches


class Channel(Protocol):
    """A completely positive map C."""

    def apply(self, x: Array) -> Array:
        """``C x``."""

    def adjoint(self) -> "Channel":
        """C†, with ``tr(y C x) = tr(x C† y)``: the same map, acting on observables."""


@dataclass(frozen=True, eq=False)
class Kraus:
    """``Σ K ρ K†`` for operators K of shape (size, size)."""

    operators: Sequence[Sparse]
    size: int

    @cached_property
    def _sandwiches(self) -> Sandwiches:
        return Sandwiches(self.operators, self.size)

    def apply(self, x: Array) -> Array:
        """``Σ K x K†``."""
        total = np.zeros(x.shape)
        self._sandwiches.add(x, total)
        return total

    def adjoint(self) -> "Kraus":
        """``Σ K† y K``."""
        return Kraus([sp.csr_array(k.conj().T) for k in self.operators], self.size)


@dataclass(frozen=True, eq=False)
class Miss:
    """``Q ρ Q``, where ``project`` applies the projector Q to columns."""

    project: LinearMap

    def apply(self, x: Array) -> Array:
        """``Q x Q``."""
        turned = self.project(self.project(x).conj().T)
        return np.ascontiguousarray(turned.real.T + turned.imag)

    def adjoint(self) -> "Miss":
        """A projection is its own adjoint."""
        return self


@dataclass(frozen=True, eq=False)
class Sum:
    """The sum of any number of channels."""

    parts: Sequence[Channel]

    def apply(self, x: Array) -> Array:
        """``Σ C x``."""
        return sum((part.apply(x) for part in self.parts), np.zeros(x.shape))

    def adjoint(self) -> "Sum":
        """``Σ C†``."""
        return Sum([part.adjoint() for part in self.parts])
