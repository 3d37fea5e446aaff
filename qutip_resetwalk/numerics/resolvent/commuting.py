"""Jump operators that commute with H and with each other's adjoints.

They share an eigenbasis, in which L acts entry by entry. Pure dephasing in the energy
basis is of this kind, and so is the global walk on an undirected graph.
"""

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.hamiltonian import Hamiltonian
from ..core.state import State
from ..linalg.arrays import EPS, Array, Matrix, Sparse, multiply, squared
from ..linalg.packed import summed
from ..routes import Cost, dense_seconds

NAME = "commuting"
# Of an entry of a commutator, beside the terms that it sums.
_ROUNDING = 64 * EPS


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
    """For two matrices with their moduli; entry by entry, so that weak links count."""
    (a, size_a), (b, size_b), sizes = first, second, abs(columns)
    commutator = a @ (b @ columns) - b @ (a @ columns)
    terms = size_a @ (size_b @ sizes) + size_b @ (size_a @ sizes)
    return bool((abs(commutator) - tolerance * terms).max() <= 0)


def cost(generator: Generator) -> Cost | str:
    """Of :func:`mean`, or why it does not apply."""
    why_not = "needs jump operators that commute with H and with each other's adjoints"
    if not generator.operators or generator.recycling.rates.nnz:
        return why_not
    size, jump = generator.size, generator.operators[0]
    # One operator and a column of signs rule out most models at once.
    signs = (-1.0) ** np.arange(size)
    others = [jump.conj().T, generator.effective]
    if not all(_commute((jump, abs(jump)), (m, abs(m)), signs, 1e-8) for m in others):
        return why_not
    every = sp.eye_array(size, format="csr")
    if not _commute(_blend(generator, 0), _blend(generator, 1), every, _ROUNDING):
        return why_not
    return Cost(dense_seconds(size, "eigh", real=False), 128.0 * size**2)


def mean(generator: Generator, shift: float, state: State) -> Array:
    """``s (s − L)⁻¹ state``, and at s = 0 its limit."""
    blend = Hamiltonian(lambda: _blend(generator, 0)[0])
    levels, vectors = blend.eigenbasis
    blend.warn_if_unresolved(generator.scale / shift if shift else np.inf)

    def eigenvalues(operator: Sparse) -> Array:
        return np.einsum("nj,nj->j", vectors.conj(), multiply(operator, vectors))

    rates = np.zeros(vectors.shape, dtype=complex)
    if generator.frequency:
        energies = generator.speed * eigenvalues(generator.hamiltonian.centered).real
        rates += 1j * (energies[:, None] - energies)
    for values in map(eigenvalues, generator.operators):
        apart = values[:, None] - values
        rates += squared(apart) / 2 - 1j * (apart * values.conj()).imag
    lasting = levels[:, None] == levels
    kernel = lasting + (~lasting * shift / (shift + rates * ~lasting) if shift else 0)
    kets = vectors.conj().T @ state.kets()
    return vectors @ (kets @ kets.conj().T * kernel) @ vectors.conj().T
