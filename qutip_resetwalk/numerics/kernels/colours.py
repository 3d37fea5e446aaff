"""Greedy colourings of a graph that keep the nodes of one colour apart.

If ``f(A)[a, b]`` is negligible for all a ≠ b of one colour, a single product with the
sum of their unit vectors serves for all of them. The loops are plain Python, which
Numba compiles as it stands where the job repays it.
"""

import functools
from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Array, Sparse, squared
from .choice import use_compiled

# What the interpreter takes to look at one edge.
_EDGE_SECONDS = 3e-7


def distant_colours(links: Sparse, distance: int, expected: float) -> Array:
    """A colour for each node, (N,), with equal ones ``distance`` steps apart or more.

    ``links``, (N, N), has a symmetric pattern. ``expected`` is about the number of
    colours, and only decides whether the loop is compiled.
    """
    loop = _loop(_keep_distance, links.nnz * expected)
    return loop(links.indptr.astype(np.int64), links.indices.astype(np.int64), distance)


def expected_colours(links: Sparse, distance: int, most: float) -> float:
    """About how many :func:`distant_colours` would take; infinite beyond ``most``.

    The nodes of a ball of half the distance all differ, and few more are needed.
    """
    size, ball = links.shape[0], 1
    for centre in np.diff(links.indptr).argmax(), size // 3, size // 2:
        is_inside, rim = np.arange(size) == centre, np.array([centre])
        count = 1
        for _ in range(min(distance // 2, size)):
            rim = np.unique(links[rim].indices)
            rim = rim[~is_inside[rim]]
            is_inside[rim], count = True, count + len(rim)
            if count > most:
                return np.inf
            if not len(rim):
                break
        ball = max(ball, count)
    return ball


def spread_colours(links: Sparse, count: int) -> Array:
    """One of ``count`` colours for each node, (N,), with equal ones weakly coupled.

    The coupling is the sum of ``|links|²`` multiplied along paths of one or two steps.
    """
    degrees = np.diff(links.indptr)
    loop = _loop(_spread, 3 * degrees @ np.minimum(degrees, count, dtype=float))
    strengths = squared(links.data / np.abs(links.data).max(initial=0))
    # Hubs go first, as they have the most to avoid.
    order = np.argsort(-degrees, kind="stable")
    pattern = links.indptr.astype(np.int64), links.indices.astype(np.int64)
    return loop(*pattern, strengths, order, count)


def _loop(function: Callable[..., Array], edges: float) -> Callable[..., Array]:
    return _compiled(function) if use_compiled(_EDGE_SECONDS * edges) else function


@functools.cache
def _compiled(function: Callable[..., Array]) -> Callable[..., Array]:
    from .jit import compiled

    return compiled(function)


def _keep_distance(pointers: Array, neighbours: Array, distance: int) -> Array:
    """Give each colour in turn to every node that is still out of its reach."""
    size = len(pointers) - 1
    colours, queue = np.full(size, -1), np.empty(size, np.int64)
    # How many steps the reach of the colour goes on from each node.
    reach = np.zeros(size, np.int32)
    colour, left = 0, size
    while left:
        reach[:] = 0
        for source in range(size):
            if colours[source] >= 0 or reach[source]:
                continue
            colours[source], reach[source], queue[0] = colour, distance, source
            head, tail, left = 0, 1, left - 1
            while head < tail:
                node, head = queue[head], head + 1
                onward = reach[node] - 1
                for entry in range(pointers[node], pointers[node + 1]):
                    other = neighbours[entry]
                    if reach[other] < onward:
                        reach[other], queue[tail], tail = onward, other, tail + 1
        colour += 1
    return colours


def _spread(
    pointers: Array, neighbours: Array, strengths: Array, order: Array, count: int
) -> Array:
    """Give each node in ``order`` the colour that it is least coupled to."""
    colours, used = np.full(len(order), -1), np.zeros(count)
    # A hub keeps the sum over its neighbours for each colour, so a star stays cheap.
    is_hub = pointers[1:] - pointers[:-1] > count
    hub = np.cumsum(is_hub) - 1
    around = np.zeros((hub[-1] + 1, count))
    for node in order:
        cost = 1e-30 * used  # Among equals, the rarest colour.
        for entry in range(pointers[node], pointers[node + 1]):
            middle, strength = neighbours[entry], strengths[entry]
            if colours[middle] >= 0:
                cost[colours[middle]] += 4 * strength
            if is_hub[middle]:
                cost += strength * around[hub[middle]]
                continue
            for onward in range(pointers[middle], pointers[middle + 1]):
                if colours[neighbours[onward]] >= 0:
                    cost[colours[neighbours[onward]]] += strength * strengths[onward]
        colours[node] = colour = cost.argmin()
        used[colour] += 1
        for entry in range(pointers[node], pointers[node + 1]):
            if is_hub[neighbours[entry]]:
                around[hub[neighbours[entry]], colour] += strengths[entry]
    return colours
