import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.optimize
from oracle import CASES, KITE, both, close

import qutip_resetwalk as rw


def same_values(first, second, tolerance):
    distances = np.abs(np.subtract.outer(first, second))
    close(distances[scipy.optimize.linear_sum_assignment(distances)], 0, tolerance)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("epsilon", "rate"), [(0, 0), (0, 0.3), (0.3, 0), (0.3, 0.7)])
def test_eigenmatrices_are_biorthonormal_and_rebuild_the_liouvillian(
    case, epsilon, rate
):
    walk, plain = both(case, epsilon=epsilon, reset_rate=rate)
    modes = rw.spectrum(walk)
    left, right = (
        np.array([m.full().ravel() for m in side]) for side in (modes.left, modes.right)
    )
    close(left.conj() @ right.T, np.eye(len(left)), 1e-10)
    close((right.T * modes.eigenvalues) @ left.conj(), plain.L, 1e-10)
    assert modes.eigenvalues[0] == 0


@pytest.mark.parametrize("case", ["chiral", "degenerate", "pieces"])
@pytest.mark.parametrize("epsilon", [0, 0.3, 1])
def test_resetting_shifts_all_but_one_eigenvalue(case, epsilon):
    walk, _ = both(case, epsilon=epsilon)
    free, reset = rw.spectrum(walk), rw.spectrum(walk.replace(reset_rate=0.4))
    same_values(reset.eigenvalues[1:], free.eigenvalues[1:] - 0.4, 1e-10)
    assert reset.gap == pytest.approx(0.4 - free.eigenvalues[1].real)


def test_the_gap():
    assert rw.spectrum(rw.ResetWalk(KITE)).gap == 0
    ring = rw.spectrum(rw.ResetWalk(nx.cycle_graph(8), epsilon=1))
    assert ring.gap == pytest.approx(1 - np.cos(np.pi / 4))


@pytest.mark.parametrize(
    "graph", [nx.complete_graph(12), nx.star_graph(12), nx.petersen_graph()]
)
@pytest.mark.parametrize("epsilon", [0.2, 0.5])
def test_high_degeneracy_is_no_exceptional_point(graph, epsilon):
    walk = rw.ResetWalk(graph, epsilon=epsilon, reset_rate=0.3, reset_state=1)
    close(
        rw.stationary(walk, method="spectral").state, rw.stationary(walk).state, 1e-10
    )


@pytest.mark.parametrize("offset", [0, 1e-14, 1e-10, 1e-6, 1e-2])
def test_near_an_exceptional_point_the_answer_is_right_or_refused(offset):
    # Two modes of the dimer merge where ε = 4 (1 − ε) without dephasing.
    case = {"graph": nx.path_graph(2), "dephasing": 0.0, "reset_state": 0}
    walk, plain = both(case, epsilon=0.8 + offset, reset_rate=0.3)
    close(rw.stationary(walk).state, plain.stationary(), 1e-12)
    if offset < 1e-12:
        with pytest.raises(rw.ConvergenceError, match="exceptional point"):
            rw.stationary(walk, method="spectral")
    else:
        close(rw.stationary(walk, method="spectral").state, plain.stationary(), 1e-10)


def test_a_jordan_block_has_eigenvalues_but_no_eigenmatrices():
    with pytest.warns(RuntimeWarning, match="exceptional point"):
        modes = rw.spectrum(rw.ResetWalk(nx.path_graph(4, nx.DiGraph), epsilon=1))
    assert modes.gap == pytest.approx(1, abs=1e-4)
    with pytest.raises(rw.ConvergenceError, match="exceptional point"):
        _ = modes.right


@pytest.mark.parametrize("copies", [1, 2])
def test_a_slow_mode_is_not_taken_for_a_stationary_one(copies):
    # The gap is 1.5e-12. Each pair of copies keeps one more mode for ever.
    H = qutip.Qobj([[0, 1e3, 1e-3], [1e3, 0, 0], [1e-3, 0, 0]])
    H, jump = (each & qutip.qeye(copies) for each in (H, qutip.projection(3, 1, 1)))
    walk = rw.ResetWalk.from_operators(H, [jump], initial_state=0)
    with pytest.warns(RuntimeWarning, match="too slow for double precision"):
        assert rw.spectrum(walk).gap < 1e-10


def test_three_eigenvalues_that_merge_get_a_warning():
    # Rounding moves the gap by 3e-6.
    graph = nx.DiGraph(nx.complete_graph(4).edges)
    graph.remove_edges_from([(u, v) for u, v in graph.edges if u > v])
    walk = rw.ResetWalk(graph, epsilon=0.51, reset_state=3, reset_rate=4.2)
    with pytest.warns(RuntimeWarning, match="exceptional point"):
        assert rw.spectrum(walk).gap == pytest.approx(4.920788656678641, rel=1e-4)
