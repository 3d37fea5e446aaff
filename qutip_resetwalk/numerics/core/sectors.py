"""The closed sectors of a quantum walk: the subspaces that it never leaves.

A subspace is closed if H_eff and each jump operator keep it. A smallest one holds just
one stationary state, however slowly that is reached, and every walker ends in those.
They are the closed classes of a Markov chain, and are found in the same way:

A random combination θ of the operators keeps every closed subspace. If its eigenvalues
differ, each is therefore spanned by eigenvectors of θ. In that basis the operators are
the arcs of a directed graph. These are amplitudes of single moves, so they show a link
whose rate, a square or a product of many, is far below rounding.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..errors import ConvergenceError
from ..linalg.arrays import Array, LinearMap, Sparse, pack, unpack
from ..linalg.graphs import closed_classes, reachable
from ..tolerances import CANCELLED
from .generator import Generator
from .indefinite import Indefinite
from .state import State
from .subspaces import invariant_subspace, jump_operators

# Where rounding can change an amplitude by this share of the largest, no zero is sure.
_UNSURE = 1e-4

# A weight this large is no error of an average, which has nine digits.
_UNSETTLED = 1e-7


def require_settled(sectors: list[Array], final: Array, limit: LinearMap) -> None:
    """Refuse where a method conserves something that the structure does not.

    ``limit`` is that method's long-time average, on packed matrices, and ``final`` what
    it has made of the start. In each sector it must forget where a walker began, and
    it must leave nothing outside them.
    """
    rng, difference = np.random.default_rng(0), np.zeros(final.shape)
    for basis in sectors:
        for sign in 1, -1:
            ket = basis @ rng.normal(size=(basis.shape[1], 2)).view(complex)
            difference += sign * pack(State.from_factor(ket).dense())
    remembered = np.linalg.norm(limit(difference))

    closed = np.linalg.qr(np.hstack(sectors))[0]
    stranded = abs(1 - (closed.conj().T @ unpack(final) @ closed).trace())
    if max(remembered, stranded) > _UNSETTLED:
        raise ConvergenceError(
            "parts of this walk are linked, but exchange probability too slowly for "
            "double precision"
        )


def closed_sectors(
    generator: Generator, kets: Array, kraus: Sequence[Sparse] = ()
) -> list[Array] | None:
    """An orthonormal basis (N, k) of each closed sector that the ``kets`` can reach.

    The ``kraus`` operators of a reset count as further jumps. None where the sectors
    cannot be told apart, as when two are copies of each other.
    """
    if isinstance(generator, Indefinite):
        return None  # Negative rates can undo a jump, so its arcs prove nothing.
    moves = [generator.effective, *jump_operators(generator), *kraus]
    moves, rng = [m / abs(m).max() for m in moves if m.nnz], np.random.default_rng(0)
    if not moves:
        return None

    def blend() -> Array:
        """A random combination, which has every arc that any of the moves has."""
        weights = np.exp(2j * np.pi * rng.random(len(moves)))
        total = sum(w * move for w, move in zip(weights, moves, strict=True))
        return np.asarray(sp.csr_array(total).toarray())

    if any(map(_is_ladder, moves)):
        return [_below_ladder(moves)]
    within = invariant_subspace(moves, kets)
    first, second, third = (within.conj().T @ blend() @ within for _ in range(3))
    # The product lifts degeneracies that every plain sum of the moves may have.
    theta = first + second @ third / (np.linalg.norm(third, 2) or 1)
    if (found := _graph_of(theta, [second, third])) is None:
        return None
    right, left, arcs = found
    terms = np.linalg.norm(left, axis=1, keepdims=True) * np.linalg.norm(kets, axis=0)
    starts = np.abs(left @ within.conj().T @ kets) > CANCELLED * terms
    labels = closed_classes(sp.csr_array(arcs))
    reached = labels[reachable(arcs, np.flatnonzero(starts.any(axis=1)))]
    return [
        within @ np.linalg.qr(right[:, labels == label])[0]
        for label in np.unique(reached[reached >= 0])
    ]


def _graph_of(theta: Array, moves: list[Array]) -> tuple[Array, Array, Array] | None:
    """The eigenvectors V of θ, V⁻¹, and where ``V⁻¹ move V`` is more than rounding."""
    values, right = scipy.linalg.eig(theta)
    gaps = np.abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
    if not gaps.all() or not np.linalg.cond(right) < _UNSURE / CANCELLED:
        return None
    left = np.linalg.inv(right)
    conditions = np.linalg.norm(left, axis=1, keepdims=True)
    # To first order, an error in θ mixes two eigenvectors by itself over their gap.
    mixing = CANCELLED * np.abs(values).max() * conditions / gaps
    sizes = sum(np.abs(left @ move @ right) for move in moves)
    largest = max(np.linalg.norm(move, 2) for move in moves)
    noise = mixing @ sizes + sizes @ mixing + CANCELLED * largest * conditions
    return (right, left, sizes > noise) if noise.max() <= _UNSURE * largest else None


def _is_ladder(move: Sparse) -> bool:
    """Whether a move takes each basis state to the next, as the loss of a photon does.

    Its eigenvectors are all but parallel, and so would be those of θ.
    """
    rungs = [np.count_nonzero(move.diagonal(k)) for k in (1, -1)]
    return bool(max(rungs) == move.count_nonzero() == move.shape[0] - 1)


def _below_ladder(moves: Sequence[Sparse]) -> Array:
    """The one closed sector, as each must hold the state in which a ladder ends."""
    ladder = next(filter(_is_ladder, moves))
    end = abs(ladder).sum(axis=0) == 0
    return invariant_subspace(moves, 1.0 * end[:, None])
