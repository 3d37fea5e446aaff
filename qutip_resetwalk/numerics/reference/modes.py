"""The eigenmodes ``L ρ_n = λ_n ρ_n`` of the Liouvillian, by dense diagonalisation.

The left eigenmatrices obey ``⟨l_m, ρ_n⟩ = tr(l_m† ρ_n) = δ_mn``, so that
``exp(tL) σ = Σ_n exp(λ_n t) ⟨l_n, σ⟩ ρ_n``. It takes time N⁶ and memory N⁴.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..core.generator import Generator
from ..core.indefinite import Indefinite
from ..core.process import Process
from ..core.sectors import closed_sectors
from ..core.subspaces import jump_operators
from ..errors import ConvergenceError
from ..limits import require_memory, require_nodes
from ..linalg.arrays import EPS, Array, unpack
from ..linalg.chain_modes import real_spectrum, unsymmetrised
from ..linalg.graphs import closed_classes
from ..linalg.reversible import reversible
from ..tolerances import MODE_DEFECT, SAME_LEVEL

USE_STATIONARY = (
    "Use stationary(walk) or evolve(walk, tlist), which need no Liouvillian"
)

# The eigenvalue 0 is well conditioned, so rounding moves it by less than this times N.
_ZERO = 32 * EPS


@dataclass(frozen=True)
class Modes:
    """Eigenvalues, (N²,), slowest first, with their eigenmatrices, (N², N, N).

    The first ``stationary`` eigenvalues are exactly zero. ``defect`` estimates how far
    the eigenmatrices are from resolving the identity.
    """

    eigenvalues: Array
    right: Array
    left: Array
    stationary: int
    defect: float

    def require_complete(self) -> None:
        """Refuse to go on at an exceptional point."""
        require_basis(self.defect)


def require_basis(defect: float) -> None:
    """Refuse eigenmatrices with this defect, unless it is small."""
    if not defect <= MODE_DEFECT:
        raise ConvergenceError(
            "the eigenmatrices do not form a basis in double precision, as at or near "
            "an exceptional point, or under a strong drift. stationary(walk) and "
            "evolve(walk, tlist) need no such basis."
        )


def stationary_bounds(generator: Generator) -> tuple[int, int]:
    """The least and the greatest number of stationary modes that the links allow.

    Each set of nodes that the walker never leaves holds one. Interference can make
    more: dark states, and amplitudes that cancel along several paths.
    """
    size, recycling = generator.size, generator.recycling
    least = int(closed_classes(generator.links()).max()) + 1
    if (np.diff(recycling.rates.indptr) == size).any():
        return 1, 1  # One state is prepared from everywhere.
    if not generator.is_nodewise or not generator.node_rates.all():
        return least, size**2
    # No amplitude cancels on the way from a node to its neighbour.
    near = abs(generator.effective).sign()
    found = sp.hstack([near, recycling.populations.sign()], format="csr")
    certain = sp.csr_array(recycling.rates.sign() @ found)
    return least, int(closed_classes(certain).max()) + 1


def stationary_count(generator: Generator, vanishing: int) -> int:
    """How many modes are stationary, if that many eigenvalues are 0 to rounding.

    A slow mode looks the same. But each closed sector holds one stationary state, and
    only sectors that are copies of each other add more.
    """
    least, most = stationary_bounds(generator)
    count = int(np.clip(vanishing, least, most))
    if count == least or not generator.recycles:
        return count
    sectors = closed_sectors(generator, np.eye(generator.size))
    return count if sectors is None else int(np.clip(len(sectors), least, count))


def _conserved(generator: Generator, right: Array, left: Array, error: float) -> int:
    """How many combinations of these modes, (k, N, N), are conserved by every move.

    On the states that last, what is conserved commutes with H_eff and with each jump
    operator. That is a test of amplitudes, which are the roots of the rates.
    """
    rng = np.random.default_rng(0)
    moves = [m for m in (generator.effective, *jump_operators(generator)) if m.nnz]
    blend = sum(np.exp(2j * np.pi * rng.random()) / abs(m).max() * m for m in moves)
    blend = sp.csr_array(blend).toarray()
    lasting = np.tensordot(np.trace(left, axis1=1, axis2=2).conj(), right, 1)
    basis = np.linalg.qr(left.reshape(len(left), -1).T)[0].T.reshape(left.shape)
    changes = (blend @ basis - basis @ blend) @ lasting
    sizes = scipy.linalg.svdvals(changes.reshape(len(left), -1))
    return int(np.sum(sizes <= error * np.linalg.norm(blend) * np.linalg.norm(lasting)))


def eigenmodes(generator: Generator, instead: str = USE_STATIONARY) -> Modes:
    """All N² modes of ``generator``; without jumps, from the eigenstates of H."""
    size = generator.size
    job = f"The spectrum of the Liouvillian of {size} nodes"
    require_memory(max(130.0 * size**4, generator.assembled_bytes), job, instead)
    require_nodes(size, "spectral_nodes", job, instead)
    if generator.recycles:
        # Packed as Re ρ + Im ρ the generator is real, which is several times quicker.
        matrix = generator.assemble()
        flip = np.arange(size**2).reshape(size, size).T.ravel()
        packed = (matrix.real[flip][:, flip] + matrix.imag[flip]).toarray()
        eigenvalues, right, left, defect = _diagonalise(packed)
        right, left = (unpack(rows.reshape(-1, size, size)) for rows in (right, left))
        zero = _stationary_modes(generator, eigenvalues, right, left, defect)
    else:
        levels, vectors = generator.hamiltonian.eigenbasis
        eigenvalues = -1j * generator.speed * np.subtract.outer(levels, levels).ravel()
        pairs = np.einsum("aj,bk->jkab", vectors, vectors.conj(), dtype=complex)
        right = left = pairs.reshape(-1, size, size)
        zero, defect = np.flatnonzero(eigenvalues == 0), 0.0
    return _in_order(eigenvalues, right, left, zero, defect)


def _stationary_modes(
    generator: Generator, eigenvalues: Array, right: Array, left: Array, defect: float
) -> Array:
    """The indices of the eigenvalues that are exactly 0."""
    rates, rounding = np.abs(eigenvalues) / generator.scale, _ZERO * generator.size
    order, least = np.argsort(rates), stationary_bounds(generator)[0]
    zero = order[: stationary_count(generator, int(np.sum(rates <= rounding)))]
    if len(zero) == least or defect > MODE_DEFECT or isinstance(generator, Indefinite):
        return zero
    # Rounding mixes these modes with the next, by itself over the rate of that.
    next_rate = max(rates[order[len(zero) :]].min(initial=1.0), rounding)
    error = 32 * defect + rounding / next_rate
    return zero[: max(_conserved(generator, right[zero], left[zero], error), least)]


def rate_modes(generator: Generator, instead: str) -> Modes:
    """All N modes of the rate matrix of a classical walk, as their diagonals (N, N)."""
    size = generator.size
    require_memory(130.0 * size**2, f"The spectrum of {size} populations", instead)
    matrix = generator.recycling.transfers.toarray()
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=0))
    defect = np.inf
    if (chain := reversible(rates := sp.csr_array(matrix))) is not None:
        eigenvalues, vectors = scipy.linalg.eigh(chain.symmetric.toarray())
        eigenvalues, rows = eigenvalues.astype(complex), vectors.T
        right, left, defect = unsymmetrised(chain, rates, eigenvalues, rows, rows)
    if (
        not defect <= MODE_DEFECT
    ):  # Across a barrier, L has the better conditioned modes.
        eigenvalues, right, left, defect = _diagonalise(matrix)
    zero = np.argsort(np.abs(eigenvalues))[: stationary_bounds(generator)[0]]
    return _in_order(eigenvalues, right, left, zero, defect)


def with_real_spectrum(modes: Modes, process: Process) -> Modes | None:
    """The modes of a classical walk in detailed balance, with exact eigenvalues.

    Resets at one rate do not count, as they only shift the others. None for any other
    walk. Where the eigenvalues change by more than rounding, the modes have a defect.
    """
    rate, _, generator = process.renewal
    if not generator.is_classical:
        return None
    if (values := real_spectrum(generator.recycling.transfers)) is None:
        return None
    if len(values) < len(modes.eigenvalues):
        # The coherence of two nodes fades at the mean of their rates.
        fading = np.add.outer(generator.node_rates, generator.node_rates) / 2
        values = -np.sort(np.r_[-values, fading[~np.eye(len(values), dtype=bool)]])
    values[1:] -= rate
    stationary = int(np.count_nonzero(values == 0))
    return replace(modes, eigenvalues=values + 0j, stationary=stationary)


def _in_order(
    eigenvalues: Array, right: Array, left: Array, zero: Array, defect: float
) -> Modes:
    """The modes, slowest first, of which those with the indices ``zero`` are fixed."""
    eigenvalues[zero] = 0
    order = np.lexsort(
        (eigenvalues.imag, abs(eigenvalues.imag), -eigenvalues.real, eigenvalues != 0)
    )
    return Modes(eigenvalues[order], right[order], left[order], len(zero), defect)


def _diagonalise(matrix: Array) -> tuple[Array, Array, Array, float]:
    """Eigenvalues, right and left eigenvectors as rows, and the defect."""
    eigenvalues, right = scipy.linalg.eig(matrix, check_finite=False)
    right = right.astype(complex)
    scale = np.abs(matrix).max() or 1.0
    close = np.abs(eigenvalues[:, None] - eigenvalues) < SAME_LEVEL * scale
    _, level = csgraph.connected_components(sp.csr_array(close))
    for label in np.flatnonzero(np.bincount(level) > 1):
        members = np.flatnonzero(level == label)
        # LAPACK can return nearly parallel vectors for a degenerate eigenvalue.
        if np.linalg.cond(right[:, members]) > 1e3:
            shift = (eigenvalues[members].mean() + 1e-9 * scale) * np.eye(len(matrix))
            *factors, _ = scipy.linalg.lapack.zgetrf(matrix - shift)
            space = np.random.default_rng(0).normal(size=(len(matrix), len(members)))
            for _ in range(3):
                space = scipy.linalg.lu_solve(factors, space)
                if not np.isfinite(space).all():  # A long Jordan block overflows.
                    return eigenvalues, right.T, right.T, np.inf
                space = np.linalg.qr(space / np.abs(space).max())[0]
            right[:, members] = space
    try:
        inverse = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return eigenvalues, right.T, right.T, np.inf
    with np.errstate(all="ignore"):
        misfit = np.abs(matrix @ right - right * eigenvalues).max() / scale
        defect = max(misfit / 10, 1e-16 * np.linalg.norm(inverse, axis=1).max())
    return eigenvalues, right.T, inverse.conj(), float(defect)
