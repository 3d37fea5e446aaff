"""A Poisson search whose mean time has two dips, against its closed form."""

import networkx as nx
import numpy as np
import pytest

import qutip_resetwalk as rw

HOPS = 8


def two_roads(chances, times):
    """From the start, a quick and unlikely road, a slow and likelier one, or a trap."""
    graph = nx.DiGraph([("start", "trap", {"weight": 1e3 * (1 - sum(chances))})])
    for road, (chance, time) in enumerate(zip(chances, times, strict=True)):
        stops = [(road, k) for k in range(HOPS)]
        graph.add_edge("start", stops[0], weight=1e3 * chance)
        nx.add_path(graph, [*stops, "target"], weight=HOPS / time)
    return rw.ResetWalk(graph, epsilon=1, hop_rates="weights", reset_state="start")


@pytest.mark.parametrize("slow", [20, 25])
@pytest.mark.parametrize("excess", [1.0, 1.2, 1.3])
def test_the_deeper_of_two_close_dips_is_found(slow, excess):
    chances, times = np.array([0.01 * excess, 0.01 * slow]), np.array([1, slow])
    rates = np.geomspace(1e-3, 10, 40_001)
    arrives = chances @ (1 + np.outer(times, rates) / HOPS) ** -HOPS / (1 + rates / 1e3)
    means = (1 / arrives - 1) / rates
    assert np.count_nonzero(np.diff(np.sign(np.diff(means))) > 0) == 2
    best = rw.optimal_reset(two_roads(chances, times), "target")
    assert best.mean == pytest.approx(means.min(), rel=1e-7)
