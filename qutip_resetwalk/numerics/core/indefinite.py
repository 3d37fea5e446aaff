"""A generator that is not of Lindblad form, such as a Bloch–Redfield tensor.

Any L that keeps the trace, and keeps matrices Hermitian, is a Lindblad generator less
some dissipators:

    L ρ = −i [H, ρ] + Σ D[C] ρ − Σ D[K] ρ

The K are no jumps, and ``exp(t L)`` need not keep ρ positive. So only the methods that
work on the matrix of L apply.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse
from .generator import Generator
from .liouvillian import Terms
from .recycling import Recycling

OBSTACLE = "needs a generator of Lindblad form"
"""Why another method does not apply, to follow the word "which"."""


@dataclass(frozen=True, eq=False)
class _Combined(Terms):
    """These terms, and ``sign`` times some ``others``."""

    others: Terms = field(kw_only=True)
    sign: float = field(kw_only=True)

    @classmethod
    def of(cls, own: Terms, others: Terms, sign: float) -> "_Combined":
        parts = own.drift, own.operators, own.rates, own.states
        return cls(*parts, others=others, sign=sign)

    @property
    def _own(self) -> Terms:
        return Terms(self.drift, self.operators, self.rates, self.states)

    def matrix(self) -> Matrix:
        return self._own.matrix() + self.sign * self.others.matrix()

    def conjugate(self) -> Terms:
        return self.of(self._own.conjugate(), self.others.conjugate(), self.sign)

    def packed(self) -> Matrix:
        return self._own.packed() + self.sign * self.others.packed()

    def packed_moduli(self) -> Matrix:
        return self._own.packed_moduli() + self.others.packed_moduli()


@dataclass(frozen=True, eq=False)
class Indefinite(Generator):
    """A :class:`Generator`, less the dissipators of the operators ``negative``.

    Γ and J are those of the Lindblad part. The matrix of L holds both.
    """

    negative: tuple[Sparse, ...] = field(kw_only=True)

    @classmethod
    def of(cls, generator: Generator, negative: tuple[Sparse, ...]) -> "Indefinite":
        """That generator, less these dissipators."""
        own = {each.name: getattr(generator, each.name) for each in fields(generator)}
        return replace(cls(**own, negative=negative), balance=None)

    @property
    def is_nodewise(self) -> bool:
        """The K may read coherences."""
        return False

    @property
    def recycles(self) -> bool:
        """Kets do not stay kets."""
        return True

    @cached_property
    def subtracted(self) -> Generator:
        """``Σ D[K]``."""
        nothing = Recycling(sp.csr_array((self.size, self.size)))
        return Generator(self.hamiltonian, 0.0, nothing, self.negative)

    @property
    def scale(self) -> float:
        """The fastest rate or frequency."""
        return max(super().scale, self.subtracted.scale)

    @cached_property
    def growth(self) -> float:
        """The largest real part of an eigenvalue of L."""
        return float(np.linalg.eigvals(self.terms(dense=True).packed()).real.max())

    def recycle(self, hermitian: Array) -> Array:
        """``(L − L₀) ρ``."""
        less = self.subtracted.no_jump(hermitian) + self.subtracted.recycle(hermitian)
        return super().recycle(hermitian) - less

    def terms(self, *, dense: bool) -> Terms:
        """The matrices from which L is assembled."""
        own, others = super().terms(dense=dense), self.subtracted.terms(dense=dense)
        return _Combined.of(own, others, -1.0)

    def moduli(self, *, dense: bool) -> Terms:
        """The same with no sign or phase, so that nothing cancels: for error bounds."""
        own, others = super().moduli(dense=dense), self.subtracted.moduli(dense=dense)
        return _Combined.of(own, others, 1.0)

    @property
    def assembled_entries(self) -> float:
        """A bound on the number of entries of L that are not 0."""
        return super().assembled_entries + self.subtracted.assembled_entries

    def links(self) -> Sparse:
        """Nonzero at ``[n, m]`` where probability passes directly from m to n."""
        links, more = super().links(), self.subtracted.links()
        more.resize(links.shape)
        return sp.csr_array(links + more)
