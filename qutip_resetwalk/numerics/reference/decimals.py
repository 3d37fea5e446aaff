"""The long-time average of a Markov chain in decimal arithmetic: a check at any rates.

A check on a residual cannot see a slow link, as any weights on two wells leave next to
none. So the law is computed anew, in numbers that do not underflow. A restart at the
rate 1e-400000 makes it unique, so that no classes or components need be found.
"""

from decimal import Context, Decimal, localcontext

import numpy as np

from ..linalg.arrays import Array, Sparse

_RESTART = Decimal("1e-400000")


def average(rates: Sparse, start: Array, most_sums: float) -> Array | None:
    """The law (N,) under the ``rates[n, m]`` of m → n, from the law ``start``.

    None if that takes more than ``most_sums``. One node after another is taken out,
    and each path through it becomes an arc.
    """
    size, arcs = len(start), rates.tocoo()
    # ``onward[m][n]`` is the rate of m → n. A restart passes through one more node.
    onward = [{size: _RESTART} for _ in range(size)]
    onward.append({int(n): Decimal(start[n]) for n in np.flatnonzero(start)})
    for head, tail, rate in zip(arcs.row, arcs.col, arcs.data, strict=True):
        if head != tail:
            onward[tail][int(head)] = Decimal(float(rate))
    tails: list[set[int]] = [set() for _ in onward]
    for tail, heads in enumerate(onward):
        for head in heads:
            tails[head].add(tail)

    with localcontext(Context(prec=30)):
        # Leaves go first, as they leave the fewest new arcs behind.
        order = sorted(range(size), key=lambda n: len(tails[n]) * len(onward[n]))
        feeding = {}  # The time on a node, for each unit of time on a later one.
        for node in order:
            if (most_sums := most_sums - len(tails[node]) * len(onward[node])) < 0:
                return None
            leaving = sum(onward[node].values())
            feeding[node] = {m: onward[m].pop(node) / leaving for m in tails[node]}
            for head, rate in onward[node].items():
                tails[head].discard(node)
                for tail in tails[node] - {head}:
                    detour = feeding[node][tail] * rate
                    onward[tail][head] = onward[tail].get(head, 0) + detour
                    tails[head].add(tail)

        times = [Decimal(0)] * size + [Decimal(1)]
        for node in reversed(order):
            for tail, share in feeding[node].items():
                times[node] += share * times[tail]
        total = sum(times[:size])
        return np.array([float(time / total) for time in times[:size]])
