"""Jump operators that commute with H and with each other's adjoints.

They share an eigenbasis, in which L acts entry by entry. With the energies E and the
eigenvalues c of the jump operators, the entry (j, k) decays at the complex rate

    i (E_j − E_k) + Σ_c |c_j − c_k|² / 2 − i Im(c_j c̄_k)

Pure dephasing in the energy basis is of this kind, and so is the global walk on an
undirected graph.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.hamiltonian import Hamiltonian
from ..core.state import State
from ..linalg.arrays import EPS, Array, Matrix, Sparse, multiply, squared
from ..linalg.packed import summed
from ..routes import Cost, dense_seconds
from .protocol import Problem, Resolvent, Solution, Source, as_matrix

# Of an entry of a commutator, beside the terms that it sums.
_ROUNDING = 64 * EPS


class Commuting(Resolvent):
    """The resolvent as a division, after one ``eigh``."""

    name = "commuting"

    def __init__(self, problem: Problem) -> None:
        generator, shift = problem.generator, problem.shift
        self._generator, self._shift = generator, shift
        # The eigenvectors of a random blend are those of each operator in it.
        blend = Hamiltonian(lambda: _blend(generator, 0)[0])
        levels, self._vectors = blend.eigenbasis
        self._blur = blend.warn_if_unresolved(
            generator.scale / shift if shift else np.inf
        )
        rates = np.zeros(self._vectors.shape, dtype=complex)
        if generator.frequency:
            energies = generator.speed * self._eigenvalues(
                generator.hamiltonian.centered
            )
            rates += 1j * (energies.real[:, None] - energies.real)
        for values in map(self._eigenvalues, generator.operators):
            apart = values[:, None] - values
            rates += squared(apart) / 2 - 1j * (apart * values.conj()).imag
        self._lasting = levels[:, None] == levels
        rates = shift + rates * ~self._lasting
        self._kernel = 1 / np.where(rates, rates, np.inf)

    @staticmethod
    def obstacle(generator: Generator) -> str:
        """Why the method does not apply, or nothing if it does."""
        reason = (
            "needs jump operators that commute with H and with each other's adjoints"
        )
        if not generator.operators or generator.recycling.rates.nnz:
            return reason
        if not generator.keeps_probability:
            return "is for walks without a detector or a loss"
        size, jump = generator.size, generator.operators[0]
        # One operator and a column of signs rule out most models at once.
        signs, others = (-1.0) ** np.arange(size), [jump.conj().T, generator.effective]
        if not all(
            _commute((jump, abs(jump)), (m, abs(m)), signs, 1e-8) for m in others
        ):
            return reason
        blends, every = [_blend(generator, seed) for seed in (0, 1)], sp.eye_array(size)
        return (
            "" if _commute(blends[0], blends[1], every.tocsr(), _ROUNDING) else reason
        )

    @staticmethod
    def cost(generator: Generator) -> Cost:
        """The price of the eigenbasis."""
        size = generator.size
        return Cost(dense_seconds(size, "eigh", real=False), 128.0 * size**2)

    def solve(self, source: Source) -> Solution:
        """``R source``; at s = 0, without the entries that last."""
        return self._filtered(source, self._kernel)

    def solve_adjoint(self, observable: Source) -> Solution:
        """``R† observable``."""
        return self._filtered(observable, self._kernel.conj())

    def average(self, state: State) -> Solution:
        """``s R state``, and at s = 0 the entries that last."""
        generator, shift = self._generator, self._shift
        found = self._filtered(state, np.where(self._lasting, 1, shift * self._kernel))
        matrix = as_matrix(found)
        change = generator.no_jump(matrix) + generator.recycle(matrix)
        residual = np.abs(change + shift * (state.dense() - matrix)).max()
        return replace(found, residual=float(residual / (generator.scale + shift)))

    def _eigenvalues(self, operator: Sparse) -> Array:
        vectors = self._vectors
        return np.einsum("nj,nj->j", vectors.conj(), multiply(operator, vectors))

    def _filtered(self, source: Source, kernel: Array) -> Solution:
        vectors = self._vectors
        if isinstance(source, State):
            rotated = source.mapped(vectors.conj().T)
        else:
            rotated = vectors.conj().T @ as_matrix(source) @ vectors
        matrix = vectors @ (rotated * kernel) @ vectors.conj().T
        found = Solution.of(matrix, self.name, _ROUNDING * np.sqrt(len(matrix)))
        return replace(found, blur=_ROUNDING / EPS * self._blur)


def _blend(generator: Generator, seed: int) -> tuple[Sparse, Sparse]:
    """A random Hermitian blend of all the operators, and the sum of their moduli."""
    terms = [*generator.operators]
    if generator.frequency:
        terms.append(generator.hamiltonian.centered)
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 2, len(terms)) * np.exp(1j * rng.uniform(0, 1, len(terms)))
    scaled = [term.tocoo(copy=True) for term in terms]
    for weight, term in zip(weights, scaled, strict=True):
        term.data = weight / np.abs(term.data).max() * term.data
    half, moduli = summed(scaled), summed([abs(term) for term in scaled])
    return sp.csr_array(half + half.conj().T), sp.csr_array(moduli + moduli.T)


def _commute(
    first: tuple[Sparse, Sparse],
    second: tuple[Sparse, Sparse],
    columns: Matrix,
    tolerance: float,
) -> bool:
    """Whether ``[a, b] @ columns`` is 0, for two matrices given with their moduli.

    Each entry is held against its own terms, so that weak links count.
    """
    (a, size_a), (b, size_b), sizes = first, second, abs(columns)
    commutator = a @ (b @ columns) - b @ (a @ columns)
    terms = size_a @ (size_b @ sizes) + size_b @ (size_a @ sizes)
    return bool((abs(commutator) - tolerance * terms).max() <= 0)
