# mypy: ignore-errors
"""The compiled loops of :mod:`.squares`. A row holds one cache line of vectors.

Sparse matrices come as ``(pointers, offsets, values)``, with offsets into flat arrays.
The first terms of vectors with few nonzero entries vanish on most rows, so they are
worked out only on the rows that they have reached.
"""

import numpy as np

from .choice import LINE_BYTES
from .jit import compiled
from .simd import load, multiply_add, prefetch, store, zeros

# Rows whose sums of squares run side by side, to hide the latency of an addition.
ROWS = 4
# Entries of the operator by which fetching runs ahead, once a term outgrows the cache.
AHEAD = 32
_CACHE_BYTES = 2**18
# An entry costs about this many times more when its row is looked up in a list.
_SCATTERED = 6
_ONE = np.uint64(1)


@compiled
def sum_squares(
    by_rows, by_columns, skew, factors, vectors, weights, basis, sums, places, out
):
    """Write the sums of squares of ``vectors`` to ``out[factor, vector, row]``.

    With ``weights``, their weighted sum goes to ``out[factor, 0]``. ``basis`` and
    ``sums`` are scratch space, with a row for each term and each factor.
    """
    pointers, rows, values = vectors
    count, lanes = len(pointers) - 1, LINE_BYTES // basis.itemsize
    scales, apart = np.ones(ROWS * lanes, basis.dtype), not len(weights)
    reached = np.empty(len(by_rows[0]), np.int64)
    is_reached = np.zeros(len(reached), np.bool_)
    is_near = np.zeros(sums.shape[1] // len(scales), np.bool_)
    blank = 0  # So many terms are known to be 0.
    for first in range(0, count, lanes):
        width, end = min(lanes, count - first), np.int64(0)
        if not blank:
            _clear(basis[0])
        for lane in range(width):
            for entry in range(pointers[first + lane], pointers[first + lane + 1]):
                basis[0, rows[entry] * lanes + lane] = values[entry]
                end = _note(rows[entry], reached, is_reached, end)
            for copy in range(0 if apart else ROWS):
                scales[copy * lanes + lane] = weights[first + lane]

        # The terms before ``local`` vanish outside ``reached[:near]``.
        local = near = np.int64(0)
        for k in range(1, len(basis)):
            weight = -skew * (0 if k == 1 else 2 if k == 2 else 1)
            terms = basis[max(k - 2, 0)], basis[k - 1], basis[k]
            if local == k - 1 and _are_few(by_columns[0], reached[:end]):
                if k >= blank:
                    _clear(basis[k])
                local, near = k, end
                end = _scatter(by_columns, weight, terms, reached, is_reached, end)
            else:
                _gather(by_rows, weight, terms)

        for row in reached[:near]:
            is_near[row // ROWS % len(is_near)] = True
        for number in range(len(sums)):
            _add_squares(factors, number, basis, local, is_near, scales, sums[number])
            if apart:
                _move(sums[number], places, out[number, first : first + width], apart)

        for row in reached[:near]:
            is_near[row // ROWS % len(is_near)] = False
            for k in range(local):
                store(basis[k], row * lanes, zeros(basis, 1))
        for row in reached[:end]:
            is_reached[row] = False
        blank = local
    for number in range(0 if apart else len(sums)):
        _move(sums[number], places, out[number], apart)


@compiled
def _clear(array):
    for start in range(0, len(array), LINE_BYTES // array.itemsize):
        store(array, start, zeros(array, 1))


@compiled
def _note(row, reached, is_reached, end):
    """Put ``row`` on the list unless it is there, with no branch to mispredict."""
    reached[end], is_new = row, not is_reached[row]
    is_reached[row] = True
    return end + is_new


@compiled
def _are_few(pointers, rows):
    entries = len(rows)
    for row in rows:
        entries += np.int64(pointers[row + 1] - pointers[row])
    return _SCATTERED * entries < len(pointers) + pointers[-1]


@compiled
def _gather(by_rows, weight, terms):
    """``following = operator @ current + weight * previous``."""
    (pointers, offsets, values), (previous, current, following) = by_rows, terms
    lanes, distant = LINE_BYTES // current.itemsize, current.nbytes > _CACHE_BYTES
    entry = np.uint64(0)
    for row in range(len(pointers) - 1):
        total = multiply_add(weight, load(previous, row * lanes, 1), zeros(current, 1))
        while entry < pointers[row + 1]:
            if distant:
                prefetch(current, offsets[entry + np.uint64(AHEAD)])
            total = multiply_add(values[entry], load(current, offsets[entry], 1), total)
            entry += _ONE
        store(following, row * lanes, total)


@compiled
def _scatter(by_columns, weight, terms, reached, is_reached, end):
    """The same from the rows ``reached``, into zeros. Returns the list's new length."""
    (pointers, offsets, values), (previous, current, following) = by_columns, terms
    lanes = LINE_BYTES // current.itemsize
    for row in reached[:end]:
        at = row * lanes
        line = load(current, at, 1)
        total = multiply_add(weight, load(previous, at, 1), load(following, at, 1))
        store(following, at, total)
        for entry in range(pointers[row], pointers[row + 1]):
            at = np.int64(offsets[entry])
            total = multiply_add(values[entry], line, load(following, at, 1))
            store(following, at, total)
            end = _note(at // lanes, reached, is_reached, end)
    return end


@compiled
def _add_squares(factors, number, basis, local, is_near, scales, sums):
    """``sums += scales Σ_a (Σ_k factor[a, k] basis[k])²``, lane by lane."""
    ranks, pointers, offsets, values = factors
    pointers = pointers[ranks[number] : ranks[number + 1] + 1]
    later = pointers.copy()  # Where each row goes on beyond the local terms.
    for row in range(len(pointers) - 1):
        for entry in range(pointers[row], pointers[row + 1]):
            later[row] += offsets[entry] < local * basis.shape[1]
    scale = load(scales, 0, ROWS)
    for group in range(len(is_near)):
        start, total = group * len(scales), zeros(basis, ROWS)
        for row in range(len(pointers) - 1):
            value = zeros(basis, ROWS)
            entry = np.uint64(pointers[row] if is_near[group] else later[row])
            while entry < pointers[row + 1]:
                term = load(basis, start + offsets[entry], ROWS)
                value = multiply_add(values[entry], term, value)
                entry += _ONE
            total = multiply_add(value, value, total)
        store(sums, start, multiply_add(scale, total, load(sums, start, ROWS)))


@compiled
def _move(sums, places, out, apart):
    """Empty ``sums`` into ``out``, in the order of A: lanes ``apart``, or added up."""
    lanes = LINE_BYTES // sums.itemsize
    for row in range(len(places)):
        at = np.uint64(places[row] * lanes)
        if apart:
            for lane in range(len(out)):
                out[lane, row] = sums[at + np.uint64(lane)]
        else:
            total = 0.0
            for lane in range(lanes):
                total += sums[at + np.uint64(lane)]
            out[0, row] = total
    _clear(sums)
