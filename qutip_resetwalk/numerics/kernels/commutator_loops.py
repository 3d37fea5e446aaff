# mypy: ignore-errors
"""The compiled loops of :mod:`.commutator`, each on one panel of a square matrix Z.

``panel`` has ``WIDTH`` columns. Its upper half takes some rows of Z, transposed, and
its lower half the same columns. Sparse matrices come as ``(pointers, offsets, values)``
with offsets into it, and have empty rows up to a multiple of ``TILE``.
"""

import numpy as np

from .jit import compiled
from .simd import load, multiply_add, prefetch, store, transpose, zeros

TILE, LINES = 8, 4
WIDTH = TILE * LINES
# Rows by which fetching runs ahead, as the processor does not foresee long strides.
_AHEAD = 8


@compiled
def set_columns(matrix, both, z, first, weight, out, panel, image):
    """``out[:, J] = matrix @ panel − weight out[:, J]`` for J from ``first`` on."""
    size = len(z)
    _take_rows(z, first, panel)
    if both:
        _take_columns(z, first, panel)
    for row in range(size):
        at = row * size + first
        if first + WIDTH <= size:
            _prefetch_lines(out, at + _AHEAD * size)
            total = multiply_add(-weight, load(out, at, LINES), zeros(z, LINES))
            store(out, at, _product(matrix, row, panel, total))
        else:
            store(image, 0, _product(matrix, row, panel, zeros(z, LINES)))
            for column in range(first, size):
                out[row, column] = image[column - first] - weight * out[row, column]


@compiled
def add_rows(matrix, both, z, first, diagonal, out, share, total, panel, image):
    """``out[J] += (matrix @ panel)ᵀ + (d_a + d_b) Z[J]``; ``total[J] += share Z[J]``.

    Returns the sum of the squares of ``Z[J]``.
    """
    size, stride, squares = len(z), len(image) // WIDTH, 0.0
    _take_columns(z, first, panel)
    if both:
        _take_rows(z, first, panel)
    tile = np.empty(TILE * WIDTH)
    for top in range(0, size, TILE):
        for row in range(TILE):
            store(
                tile, row * WIDTH, _product(matrix, top + row, panel, zeros(z, LINES))
            )
        for left in range(0, WIDTH, TILE):
            transpose(tile, left, WIDTH, image, left * stride + top, stride)
    for row in range(first, min(first + WIDTH, size)):
        moved, old, new = image[(row - first) * stride :], z[row], out[row]
        own = diagonal[row]
        for column in range(size):
            new[column] += moved[column] + (own + diagonal[column]) * old[column]
        if share:
            summed = total[row]
            for column in range(size):
                summed[column] += share * old[column]
        squares += _sum_of_squares(old, tile)
    return squares


@compiled
def _product(matrix, row, panel, total):
    pointers, offsets, values = matrix
    for entry in range(pointers[row], pointers[row + 1]):
        total = multiply_add(values[entry], load(panel, offsets[entry], LINES), total)
    return total


@compiled
def _prefetch_lines(array, index):
    for line in range(LINES + 1):  # One more, as a row may start inside a line.
        prefetch(array, index + min(line * TILE, WIDTH - 1))


@compiled
def _take_rows(z, first, panel):
    size = len(z)
    for top in range(first, min(first + WIDTH, size), TILE):
        tiled = size - size % TILE if top + TILE <= size else 0
        for left in range(0, tiled, TILE):
            transpose(
                z, top * size + left, size, panel, left * WIDTH + top - first, WIDTH
            )
        for row in range(top, min(top + TILE, size)):
            for column in range(tiled, size):
                panel[column * WIDTH + row - first] = z[row, column]


@compiled
def _take_columns(z, first, panel):
    size = len(z)
    for row in range(size):
        at = (size + row) * WIDTH
        if first + WIDTH <= size:
            _prefetch_lines(z, (row + _AHEAD) * size + first)
            store(panel, at, load(z, row * size + first, LINES))
        else:
            for column in range(first, size):
                panel[at + column - first] = z[row, column]


@compiled
def _sum_of_squares(values, scratch):
    whole, total = len(values) - len(values) % WIDTH, zeros(values, LINES)
    for start in range(0, whole, WIDTH):
        part = load(values, start, LINES)
        total = multiply_add(part, part, total)
    store(scratch, 0, total)
    result = scratch[:WIDTH].sum()
    for value in values[whole:]:
        result += value * value
    return result
