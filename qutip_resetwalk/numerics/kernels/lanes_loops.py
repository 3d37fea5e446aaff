# mypy: ignore-errors
"""The compiled loops of :mod:`.lanes`.

``kets`` is (k, 2N): each row holds a ket, as real and imaginary parts in turn. A
*panel* is the transpose of eight such rows, flat. So each amplitude takes two cache
lines, the real parts of the eight kets and then their imaginary parts. A matrix
``R + iS`` comes as R and S, each ``(pointers, offsets, values)`` with offsets into a
panel.
"""

import numpy as np

from .jit import compiled
from .simd import load, multiply_add, store, transpose, zeros

LANES = 8
WIDTH = 2 * LANES


@compiled
def evolve(drift, skew, decay, kets, groups, phases, degrees, panels, rates):
    """Sum the series of each ket in place, normalise it, and note its ⟨Γ⟩ in ``rates``.

    ``groups``, (g, 8), says which kets share a panel.
    """
    start, newer, older = panels
    table = np.empty((degrees.max() + 2, LANES))
    for group in groups:
        top = _coefficients(skew, phases, degrees, group, table)
        _gather(kets, group, start)
        leading = load(table, top * LANES, 1)
        for at in range(0, len(start), LANES):
            term = multiply_add(leading, load(start, at, 1), zeros(start, 1))
            store(newer, at, term)
            store(older, at, zeros(start, 1))
        for order in range(top - 1, -1, -1):
            weight = skew if order else 2 * skew
            _recur(drift, table[order], start, newer, weight, older)
            newer, older = older, newer
        norms = _note_means(decay, newer, older, group, rates)
        _scatter(newer, norms, group, kets)


@compiled
def expect(matrix, kets, groups, panels, means):
    """Note ⟨matrix⟩ of each ket in ``means``."""
    for group in groups:
        _gather(kets, group, panels[0])
        _note_means(matrix, panels[0], panels[1], group, means)


@compiled
def _coefficients(skew, phases, degrees, group, table):
    """``table[n, lane] = a_n`` by Miller's recurrence. Returns the highest degree."""
    top = 0
    for ket in group:
        top = max(top, degrees[ket])
    table[: top + 2] = 0
    for lane in range(LANES):
        table[degrees[group[lane]], lane] = 1
    for order in range(top, 0, -1):
        for lane in range(LANES):
            if order <= degrees[group[lane]]:
                rising = order / phases[group[lane]] * table[order, lane]
                table[order - 1, lane] = rising - skew * table[order + 1, lane]
    return top


@compiled
def _recur(matrix, shares, start, newer, weight, older):
    """``older = shares start + matrix @ newer + weight older``, a share to each lane.

    Nearly all the time is spent here. A helper for the rows would halve the speed.
    """
    (r_pointers, r_offsets, r_values), (s_pointers, s_offsets, s_values) = matrix
    share, nothing = load(shares, 0, 1), zeros(start, 1)
    for row in range(len(start) // WIDTH):
        own = row * WIDTH
        real = multiply_add(share, load(start, own, 1), nothing)
        imag = multiply_add(share, load(start, own + LANES, 1), nothing)
        for entry in range(r_pointers[row], r_pointers[row + 1]):
            value, at = r_values[entry], r_offsets[entry]
            real = multiply_add(value, load(newer, at, 1), real)
            imag = multiply_add(value, load(newer, at + LANES, 1), imag)
        for entry in range(s_pointers[row], s_pointers[row + 1]):
            value, at = s_values[entry], s_offsets[entry]
            real = multiply_add(-value, load(newer, at + LANES, 1), real)
            imag = multiply_add(value, load(newer, at, 1), imag)
        real = multiply_add(weight, load(older, own, 1), real)
        imag = multiply_add(weight, load(older, own + LANES, 1), imag)
        store(older, own, real)
        store(older, own + LANES, imag)


@compiled
def _note_means(matrix, panel, spare, group, means):
    """Set ``means[group]`` to ⟨matrix⟩ of each lane, and return the squared norms."""
    _recur(matrix, np.zeros(LANES), panel, panel, 0.0, spare)
    mean = norm = zeros(panel, 1)
    for at in range(0, len(panel), LANES):
        line = load(panel, at, 1)
        mean = multiply_add(line, load(spare, at, 1), mean)
        norm = multiply_add(line, line, norm)
    sums, norms = np.empty(LANES), np.empty(LANES)
    store(sums, 0, mean)
    store(norms, 0, norm)
    for lane in range(LANES):
        means[group[lane]] = sums[lane] / norms[lane]
    return norms


@compiled
def _gather(kets, group, panel):
    """``panel = kets[group]ᵀ``."""
    length, tile = kets.shape[1], np.empty(LANES * LANES)
    tiled = length - length % LANES
    for left in range(0, tiled, LANES):
        for lane in range(LANES):
            store(tile, lane * LANES, load(kets, group[lane] * length + left, 1))
        transpose(tile, 0, LANES, panel, left * LANES, LANES)
    for column in range(tiled, length):
        for lane in range(LANES):
            panel[column * LANES + lane] = kets[group[lane], column]


@compiled
def _scatter(panel, norms, group, kets):
    """``kets[group] = (panel / √norms)ᵀ``."""
    factors = 1 / np.sqrt(norms)
    length, tile = kets.shape[1], np.empty(LANES * LANES)
    tiled = length - length % LANES
    for left in range(0, tiled, LANES):
        transpose(panel, left * LANES, LANES, tile, 0, LANES)
        for lane in range(LANES):
            line = load(tile, lane * LANES, 1)
            line = multiply_add(factors[lane], line, zeros(tile, 1))
            store(kets, group[lane] * length + left, line)
    for column in range(tiled, length):
        for lane in range(LANES):
            kets[group[lane], column] = factors[lane] * panel[column * LANES + lane]
