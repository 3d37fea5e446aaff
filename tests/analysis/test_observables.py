import networkx as nx
import numpy as np
import pytest
from oracle import KITE, PIECES, both, close

import qutip_resetwalk as rw


@pytest.mark.parametrize("case", ["chiral", "traps", "multigraph"])
@pytest.mark.parametrize("epsilon", [0, 0.3, 1])
def test_against_the_dense_state(case, epsilon):
    walk, plain = both(case, epsilon=epsilon, reset_rate=0.4)
    evolved = rw.evolve(walk, [0, 1.5], options={"store_states": True})
    for result, rho in (
        (rw.stationary(walk), plain.stationary()),
        (evolved, plain.at(1.5)),
    ):
        p = rho.diagonal().real
        close(np.ravel(rw.purity(result))[-1], np.trace(rho @ rho), 1e-10)
        close(np.ravel(rw.coherence(result))[-1], np.abs(rho).sum() - 1, 1e-10)
        close(np.ravel(rw.inverse_participation_ratio(result))[-1], p @ p, 1e-10)
        # Currents and resets account for all change of each population.
        inflow = dict.fromkeys(walk.nodes, 0)
        for (_, head), current in rw.edge_currents(result).items():
            inflow[head] += np.ravel(current)[-1]
        change = plain.matrix(plain.L @ rho.ravel()) - 0.4 * (plain.sigma - rho)
        close(list(inflow.values()), change.diagonal(), 1e-10)


def test_mean_squared_distance():
    ring, times = rw.ResetWalk(nx.cycle_graph(101), reset_state=0), np.array([0, 2, 9])
    close(rw.mean_squared_distance(rw.evolve(ring, times), 0), times**2 / 2, 1e-9)
    close(
        rw.mean_squared_distance(rw.evolve(ring.replace(epsilon=1), times), 0),
        times,
        1e-9,
    )
    apart = rw.stationary(rw.ResetWalk(PIECES, epsilon=1, reset_state=0))
    assert rw.mean_squared_distance(apart, 0) == pytest.approx(1.5)
    assert rw.mean_squared_distance(apart, 4) == np.inf


def test_results_that_do_not_hold_enough():
    walk = rw.ResetWalk(KITE)
    with pytest.raises(ValueError, match="store_states"):
        rw.purity(rw.evolve(walk, [0, 1]))
    with pytest.raises(TypeError, match="stationary or evolve"):
        rw.coherence(rw.sweep(walk))
