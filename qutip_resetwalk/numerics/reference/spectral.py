"""The stationary state ``ρ* = r (r − L′)⁻¹ σ``, by the formulas of Wald and Böttcher.

    classical:       p* = r (r + H_c)⁻¹ p₀
    without jumps:   ρ*_jk = σ_jk r / (r + i (E_j − E_k)), in the eigenbasis of H
    otherwise:       ρ* = Σ_n r / (r − λ_n) ⟨l_n, σ⟩ ρ_n, over the modes of L′

They hold for ``L = L′ + r (σ tr − 1)``, and so for every Lindblad walk: resets that
depend on the node count as part of L′.
"""

import numpy as np

from ..core.generator import Generator
from ..core.process import Process
from ..core.state import State
from ..errors import ConvergenceError
from ..limits import fits, require_memory
from ..linalg.arrays import Array, Matrix, Sparse, diagonal_matrix
from ..linalg.refine import Refined
from ..resolvent.average import average
from ..tolerances import STATIONARY_ENTRY
from .modes import eigenmodes

# A plain solve loses the digits by which r lies below the rates of the hops.
_STIFF = 1e-4
_DENSE_NODES = 2000
# Rounding mixes a mode that is slower than this with the stationary ones.
_SLOWEST = 1e-7


def stationary(process: Process) -> tuple[Refined, Matrix | None]:
    """The occupation, (N,), and the density matrix, (N, N), if the formula gives it."""
    rate, source, rest = process.renewal
    if is_fast_path(process):
        found = average(rest, rate, source)
        return Refined(found.populations, found.residual, 0), found.known
    if rest.is_classical:
        return _resolvent(rest, rate, source), None
    if rest.recycles:
        state, residual = _open(rest, rate, source)
    else:
        state, residual = _unitary(rest, rate, source)
    return Refined(state.diagonal().real.copy(), residual, 0), state


def is_fast_path(process: Process) -> bool:
    """Whether :func:`stationary` leaves this walk to the default solver.

    It does so for a classical walk that is too large or too stiff for a dense solve.
    The result is then no independent check.
    """
    rate, _, rest = process.renewal
    if not rest.is_classical:
        return False
    small = rest.size <= _DENSE_NODES and fits(24.0 * rest.size**2)
    return not (small and rate and rate >= _STIFF * _classical(rest).diagonal().max())


def _classical(generator: Generator) -> Sparse:
    """``H_c``, with ``dp/dt = −H_c p``."""
    moves = generator.recycling.transfers
    moves = moves - diagonal_matrix(moves.diagonal())
    return diagonal_matrix(moves.sum(axis=0)) - moves


def _resolvent(generator: Generator, rate: float, source: State) -> Refined:
    """``r (r + H_c)⁻¹ p₀``."""
    matrix = np.eye(generator.size) + _classical(generator).toarray() / rate
    x = np.linalg.solve(matrix, source.populations)
    residual = np.abs(matrix @ x - source.populations).sum() / matrix.max()
    return Refined(x, float(residual), 0)


def _unitary(generator: Generator, rate: float, source: State) -> tuple[Array, float]:
    """``E Λ_r E†``; at r = 0 only the entries within one level remain."""
    size, speed, hamiltonian = generator.size, generator.speed, generator.hamiltonian
    job = f"The eigenbasis of {size} nodes"
    require_memory(112.0 * size**2, job, "Use stationary(walk)")
    levels, vectors = hamiltonian.eigenbasis
    if generator.frequency:
        hamiltonian.warn_if_unresolved(speed / rate if rate else np.inf)
    gaps = speed * np.subtract.outer(levels, levels)
    rotated = vectors.conj().T @ source.dense() @ vectors
    rotated = rotated * (rate / (rate + 1j * gaps) if rate else gaps == 0)
    return vectors @ rotated @ vectors.conj().T, abs(np.trace(rotated) - 1)


def _open(generator: Generator, rate: float, source: State) -> tuple[Array, float]:
    """``Σ r / (r − λ) ⟨l, σ⟩ ρ_λ`` over the modes of the walk without reset."""
    modes, start = eigenmodes(generator), source.dense()
    modes.require_complete()
    weights = np.einsum("nab,ab->n", modes.left.conj(), start)
    decaying = modes.eigenvalues[modes.stationary :]
    scale = generator.frequency + generator.decay_bounds[1] + rate
    slowest = np.abs(rate - decaying).min(initial=np.inf)
    if slowest >= _SLOWEST * scale:
        weights[modes.stationary :] *= rate / (rate - decaying)
    state = np.tensordot(weights, modes.right, axes=1)
    state = (state + state.conj().T) / 2
    change = generator.no_jump(state) + generator.recycle(state)
    residual = np.abs(change + rate * (start - state)).max() / scale
    if residual > STATIONARY_ENTRY or slowest < _SLOWEST * scale:
        raise ConvergenceError(
            f"the spectral sum lost accuracy (residual {residual:.1e}, slowest rate "
            f"{slowest:.1e}). stationary(walk) does not need the eigenmatrices."
        )
    return state, float(residual)
