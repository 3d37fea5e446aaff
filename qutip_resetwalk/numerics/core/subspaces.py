"""Invariant subspaces: where a walker can go, as a question on N states and not N².

All that a state can become lies in the smallest subspace that holds it and is invariant
under H_eff and each jump operator C. All that can lead to a state lies in the same
closure under their adjoints. Reachability on a graph is the classical case.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import EPS, Array, Matrix, Sparse, fastest_form
from ..linalg.entrywise import dense_if_small, from_entries, rows_of, stacked
from ..tolerances import CANCELLED
from .generator import Generator
from .hamiltonian import Hamiltonian
from .recycling import Recycling
from .state import State


def invariant_subspace(operators: Sequence[Matrix], kets: Array) -> Array:
    """The smallest subspace that holds ``kets`` and that the ``operators`` keep.

    Returns an orthonormal basis of shape (N, dimension), by a block Krylov closure.
    Each amplitude is held against its own terms, so a weak link counts however weak it
    is. Rounding grows along a long closure, and can then make the subspace too large.
    """
    size = len(kets)
    if not kets.any():
        return kets[:, :0]
    moduli = [abs(operator) for operator in operators]
    if _reaches_each_node(moduli, np.abs(kets)):
        return np.eye(size, dtype=complex)
    basis, count = np.zeros((size, size), dtype=complex), 0
    fresh, terms = kets.astype(complex), np.abs(kets)
    while True:
        first = count
        fresh, terms = _orthogonal(fresh, terms, basis[:, :count])
        while fresh.any():
            # The ket that has lost the fewest digits goes first.
            kept = np.abs(fresh).max(axis=0) / np.maximum(terms.max(axis=0), 1e-300)
            best = int(kept.argmax())
            ket = fresh[:, best] / np.abs(fresh[:, best]).max()
            basis[:, count] = ket / np.linalg.norm(ket)
            count += 1
            if count == size:
                return basis
            fresh[:, best] = 0
            fresh, terms = _orthogonal(fresh, terms, basis[:, count - 1 : count])
            if kept[best] < 1e-2:  # Then its rounding is no longer at right angles.
                fresh, terms = _orthogonal(fresh, terms, basis[:, :count])
        new = basis[:, first:count]
        if count == first or not operators:
            return basis[:, :count]
        fresh = np.hstack([operator @ new for operator in operators])
        terms = np.hstack([modulus @ np.abs(new) for modulus in moduli])


def _reaches_each_node(moduli: Sequence[Matrix], kets: Array) -> bool:
    """Whether the closure is everything, as the zeros alone can often prove.

    If all but one of the nodes of a ket in the subspace lie in it, so does that one.
    """
    size = len(kets)
    # Row by row, the nodes of the kets and of the image of each node.
    patterns = [dense_if_small((each.T != 0) * 1.0) for each in (kets, *moduli)]
    held = np.zeros(size, dtype=bool)
    # A product with these columns counts the nodes not yet held, and sums their
    # indices. Where the count is 1, that sum is the node.
    counting = np.array([np.ones(size), np.arange(size)]).T.copy()
    while not held.all():
        images = [(each @ counting)[held] for each in patterns[1:]]
        counts, nodes = np.concatenate([patterns[0] @ counting, *images]).T
        if not len(new := nodes[counts == 1].astype(int)):
            return False
        held[new], counting[new] = True, 0
    return True


def _orthogonal(kets: Array, terms: Array, basis: Array) -> tuple[Array, Array]:
    """The parts of the kets at right angles to ``basis``, and the ``terms`` of each.

    ``terms`` is the size of all that an amplitude sums. An amplitude far below it has
    cancelled and becomes 0, and kets with none left are dropped.
    """
    if basis.shape[1] and kets.shape[1]:
        moduli = np.abs(basis)
        terms = np.maximum(terms, moduli @ (moduli.T @ terms))
        kets = kets - basis @ (basis.conj().T @ kets)
    kets = kets * (np.abs(kets) > CANCELLED * terms)
    left = kets.any(axis=0)
    kets, terms = kets[:, left], terms[:, left]
    again = kets - basis @ (basis.conj().T @ kets)
    # This second pass must not fill the zeros with rounding: it would be a link.
    is_rounding = np.abs(again) <= 64 * EPS * np.abs(again).max(axis=0)
    return again * ~(is_rounding & (kets == 0)), terms


def leading_to(ends: Array, moves: Sequence[Matrix], within: Array | None) -> Array:
    """An orthonormal basis of the states that the ``moves`` can take to ``ends``.

    If an orthonormal basis is given as ``within``, the search keeps to its subspace.
    """
    if within is None:
        return invariant_subspace([move.conj().T for move in moves], ends)
    blocks = [overlaps(within, image(move, within)).conj().T for move in moves]
    return image(within, invariant_subspace(blocks, overlaps(within, ends)))


def image(operator: Matrix, kets: Array) -> Array:
    """``operator @ kets``, with exact zeros where the amplitudes have cancelled."""
    amplitudes: Array = operator @ kets
    return amplitudes * (
        np.abs(amplitudes) > CANCELLED * (abs(operator) @ np.abs(kets))
    )


def overlaps(basis: Array, kets: Array) -> Array:
    """``basis† @ kets``, with exact zeros where the amplitudes have cancelled."""
    return image(basis.conj().T, kets)


def leak(jump: Matrix, basis: Array) -> Array:
    """What a jump makes of the ``basis`` outside its subspace, (N, k); 0 if nothing."""
    images = image(jump, basis)
    rest = images - basis @ (basis.conj().T @ images)
    terms = np.abs(images) + np.abs(basis) @ (np.abs(basis).T @ np.abs(images))
    rest = rest * (np.abs(rest) > CANCELLED * terms)
    # Rounding in the basis can leave a part that lies inside, and so is no leak.
    outside = rest - basis @ (basis.conj().T @ rest)
    return rest * (np.abs(outside).max(axis=0) > CANCELLED * np.abs(rest).max(axis=0))


def jump_operators(generator: Generator) -> list[Sparse]:
    """All the C, with those of the form ``|φ⟩⟨n|`` written out."""
    size, recycling = generator.size, generator.recycling
    jumps, rates = list(generator.operators), recycling.rates
    for origin, node, rate in zip(
        rows_of(rates), rates.indices, rates.data, strict=True
    ):
        prepared = (
            State.on(origin, size) if origin < size else recycling.states[origin - size]
        )
        for ket in prepared.kets().T:
            rows = np.flatnonzero(ket)
            values, columns = np.sqrt(rate) * ket[rows], np.full(len(rows), node)
            jumps.append(from_entries(values, rows, columns, (size, size)))
    return jumps


def reachable_subspace(generator: Generator, kets: Array) -> Array:
    """An orthonormal basis (N, dimension) of all that the ``kets`` can become."""
    moves = [generator.effective, *jump_operators(generator)]
    return invariant_subspace([fastest_form(move) for move in moves], kets)


def on_nodes(generator: Generator, kept: Array) -> Generator:
    """The generator of the block of ρ on the nodes that ``kept`` marks.

    Nothing must lead back from the others. What jumps to them becomes a loss or a sink.
    """
    size, recycling = generator.size, generator.recycling
    nodes, others = np.flatnonzero(kept), np.flatnonzero(~kept)
    staying = np.r_[kept, [s.populations[kept].sum() for s in recycling.states]]
    leaving = np.r_[~kept, [s.populations[~kept].sum() for s in recycling.states]]
    origins = np.r_[nodes, size + np.flatnonzero(staying[size:])]
    rates = (sp.diags_array(staying) @ recycling.rates).tocsr()[origins][:, nodes]
    states = tuple(
        recycling.states[o - size].on_nodes(nodes).scaled(1 / staying[o])
        for o in origins[len(nodes) :]
    )
    sinks = [jump[others] for jump in generator.operators]
    sinks += [] if generator.sink is None else [generator.sink]
    return Generator(
        Hamiltonian(lambda: generator.hamiltonian.matrix[nodes][:, nodes]),
        generator.speed,
        Recycling(rates, states),
        tuple(c for jump in generator.operators if (c := jump[nodes][:, nodes]).nnz),
        (generator.loss + leaving @ recycling.rates)[nodes],
        _stacked([sink[:, nodes] for sink in sinks]),
    )


def in_basis(generator: Generator, basis: Array) -> Generator:
    """The same for the block ``basis† ρ basis``, of an orthonormal basis (N, k)."""
    count, loss = basis.shape[1], np.broadcast_to(generator.loss, generator.size)
    jumps = jump_operators(generator)
    sinks = [leak(jump, basis) for jump in jumps]
    sinks.append(np.sqrt(loss - loss.min())[:, None] * basis)
    sinks += [] if generator.sink is None else [image(generator.sink, basis)]
    blocks = [sp.csr_array(overlaps(basis, image(jump, basis))) for jump in jumps]
    restricted = replace(
        generator,
        recycling=Recycling(sp.csr_array((count, count))),
        operators=tuple(block for block in blocks if block.nnz),
        loss=float(loss.min()),
        sink=_stacked([sp.csr_array(sink) for sink in sinks]),
        balance=None,
    )
    if not generator.speed:
        return restricted
    energy = overlaps(basis, image(generator.hamiltonian.centered, basis))
    hermitian = sp.csr_array((energy + energy.conj().T) / 2)
    return replace(restricted, hamiltonian=Hamiltonian(lambda: hermitian))


def _stacked(parts: list[Sparse]) -> Sparse | None:
    """The rows that are not 0 of all these matrices, if there are any."""
    parts = [part for part in parts if part.nnz]
    return stacked(parts) if parts else None
