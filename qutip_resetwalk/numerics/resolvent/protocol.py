"""What a question may ask of the resolvent ``R = (s − L)⁻¹``, whichever method runs.

``X = R σ = ∫ exp(−s t) exp(t L) σ dt`` is the state from σ, summed over time until a
clock of rate s rings. Its populations are the mean times spent on each node.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..core.detectable import DetectableSubspace
from ..core.generator import Generator
from ..core.state import State
from ..linalg.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class Problem:
    """The resolvent that is wanted, and how it will be used.

    Attributes
    ----------
    generator, shift
        L and s.
    sources, powers
        The states that will be solved for, and the highest power of R. They only help
        to choose the method.
    subspace
        If given, only the block of X on this subspace is needed. A method may drop the
        rest, and at s = 0 it must, as walkers stay there for ever.
    watched : (N,) or (N, N)
        An observable W, as its diagonal or in full, whose mean ``tr(W X)`` matters
        however small it is.
    sharing
        The number of problems that share one Hamiltonian, and so its eigenbasis.
    whole
        Whether the coherences will be needed too, which only some methods give.
    """

    generator: Generator
    shift: float
    sources: Sequence[State] = ()
    powers: int = 1
    subspace: DetectableSubspace | None = None
    watched: Array | None = None
    sharing: int = 1
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Solution:
    """A Hermitian matrix X: its diagonal, how accurate that is, and the rest on demand.

    Attributes
    ----------
    populations : (N,)
        The diagonal of X.
    build
        Gives X, unless the method has it already as ``known``.
    error
        An estimate from above of the summed error of the populations, relative to
        their summed size. For an adjoint solve both sums are maxima.
    noise
        What the absolute error of ``tr(W X)`` may be, beyond that relative error.
    blur
        A further relative error that is only a worst case, above all that from levels
        of H which rounding can hardly tell apart. A warning tells where it is large. A
        stationary state only reports it; a search counts it towards a refusal.
    started
        If known, states with ``X = R₀ Σ started``.
    """

    populations: Array
    build: Callable[[], Matrix] = field(repr=False)
    method: str
    error: float
    residual: float = 0.0
    iterations: int = 0
    noise: float = 0.0
    blur: float = 0.0
    known: Array | None = field(default=None, repr=False)
    started: list[State] | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        matrix: Array,
        method: str,
        error: float,
        residual: float = 0.0,
        iterations: int = 0,
        noise: float = 0.0,
    ) -> "Solution":
        """For a method that finds the whole matrix."""
        populations = matrix.diagonal().real.copy()
        figures = float(error), float(residual), iterations, float(noise)
        return cls(populations, lambda: matrix, method, *figures, known=matrix)

    @cached_property
    def matrix(self) -> Matrix:
        """X, (N, N). That of a classical walk may be sparse; if adjoint, diagonal."""
        return self.build()


Source: TypeAlias = State | Solution | Array
"""A state, an earlier solution, or a Hermitian matrix: in full, or as its diagonal."""


def as_matrix(source: Source) -> Array:
    """A source as a dense Hermitian matrix."""
    if isinstance(source, State):
        return source.dense()
    if isinstance(source, Solution):
        matrix = source.matrix
        return np.asarray(
            sp.csr_array(matrix).toarray() if sp.issparse(matrix) else matrix
        )
    return np.diag(source) if source.ndim == 1 else source


def diagonal_of_product(observable: Solution | Matrix, x: Solution) -> Array:
    """``Re (O X)_nn``, (N,). A diagonal O needs no coherences of X.

    O is a solution, a dense matrix, or diagonal: as a vector or a sparse matrix.
    """
    matrix = observable.matrix if isinstance(observable, Solution) else observable
    if not isinstance(matrix, np.ndarray):
        return np.asarray(matrix.diagonal().real * x.populations)
    if matrix.ndim == 1:
        return matrix * x.populations
    return np.einsum("nm,mn->n", matrix, as_matrix(x)).real


def expectation(observable: Array, x: Solution) -> float:
    """``tr(O X)``, for an O of shape (N,) or (N, N)."""
    return float(diagonal_of_product(observable, x).sum())


def less(observable: Array, value: float) -> Array:
    """``O − value``, in the shape of O."""
    return observable - value * (np.eye(len(observable)) if observable.ndim == 2 else 1)


class Solver(Protocol):
    """A linear map of Hermitian matrices, with its adjoint."""

    def solve(self, source: Source) -> Solution:
        """The image of ``source``."""

    def adjoint(self) -> "Solver":
        """The map A†, with ``tr(y A x) = tr(x A† y)``."""


class Resolvent(ABC):
    """``(s − L)⁻¹`` by one method: set up once, and used for many sources."""

    name: str
    """The name of the method, as ``method=`` and ``stats`` have it."""

    @abstractmethod
    def solve(self, source: Source) -> Solution:
        """``R source``. At s = 0, nothing of the source must stay for ever."""

    @abstractmethod
    def average(self, state: State) -> Solution:
        """``s R state``, for a generator that keeps probability.

        That is the stationary state under resets to ``state`` at the rate s. At s = 0
        it is the limit, the long-time average from ``state``, which is well defined
        even where L has many stationary states.
        """

    @abstractmethod
    def solve_adjoint(self, observable: Source) -> Solution:
        """``Y = R† observable``: ``tr(Y σ)`` is its mean in ``R σ``, for every σ."""

    def adjoint(self) -> Solver:
        """R†, which shares the set-up of R."""
        return _Adjoint(self)


@dataclass(frozen=True)
class _Adjoint:
    resolvent: Resolvent

    def solve(self, source: Source) -> Solution:
        return self.resolvent.solve_adjoint(source)

    def adjoint(self) -> Resolvent:
        return self.resolvent
