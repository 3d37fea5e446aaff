"""Pictures of observables, and the marks on a landscape, against closed forms."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.stats
from numpy.testing import assert_allclose

import qutip_resetwalk as rw

SPIN = rw.ResetWalk.from_operators(qutip.sigmax() / 2, reset_state=0)
Z, TIMES = qutip.sigmaz(), np.linspace(0, 3, 7)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def curves(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


def test_an_evolution_shows_its_observables_unless_nodes_are_named():
    e_ops = {"z": Z, "up": qutip.sigmap(), "state": lambda t, state: state}
    result = rw.evolve(SPIN, TIMES, e_ops=e_ops)
    found = curves(rw.plot.evolution(result)[1])
    assert list(found) == ["z", "Re up", "Im up"]
    expected = [np.cos(TIMES), 0 * TIMES, -np.sin(TIMES) / 2]
    assert_allclose(list(found.values()), expected, atol=1e-9)
    [line] = rw.plot.evolution(result, 1)[1].lines
    assert_allclose(line.get_ydata(), np.sin(TIMES / 2) ** 2, atol=1e-9)


def test_sampled_observables_have_a_band_of_one_standard_error():
    walk, e_ops = SPIN.replace(reset_rate=1), [Z, qutip.sigmap()]
    run = rw.sample(walk, TIMES, e_ops=e_ops, ntraj=50, seeds=1)
    axes = rw.plot.evolution(run)[1]
    assert len(axes.lines) == len(axes.collections) == 3
    times, heights = axes.collections[0].get_paths()[0].vertices.T
    assert np.ptp(heights[times == 2]) == pytest.approx(2 * run.stderr_expect[0][4])


@pytest.mark.parametrize(
    ("axis", "label", "expected"),
    [
        ({"reset_rate": [2, 1]}, "reset rate", [0.5, 0.8]),
        ({"waiting_time": [2, 1]}, "period", [np.sin(1), np.sin(2) / 2]),
        ({"waiting_time": [scipy.stats.expon(0, 2), 1]}, "mean time", [np.sin(1), 0.2]),
    ],
)
def test_a_sweep_shows_an_observable_along_its_axis(axis, label, expected):
    axes = rw.plot.sweep_map(rw.sweep(SPIN, e_ops={"z": Z}, **axis))[1]
    assert_allclose(axes.lines[0].get_xydata().T, [[1, 2], expected], atol=1e-9)
    assert label in axes.get_xlabel()
    assert axes.get_ylabel() == "z"


def test_a_plane_of_periods_shows_the_chosen_observable():
    dimer = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    periods = np.array([1.0, 2.0])
    grid = rw.sweep(dimer, epsilon=[0, 1], waiting_time=periods, e_ops=[2 * Z, Z])
    axes = rw.plot.sweep_map(grid, e_op=1)[1]
    expected = np.array([np.sin(2 * periods), -np.expm1(-2 * periods)]) / (2 * periods)
    assert_allclose(axes.collections[0].get_array().T, expected, atol=1e-9)
    assert "period" in axes.get_ylabel()
    for wrong in {"e_op": 2}, {"e_op": 0, "node": 0}:
        with pytest.raises(ValueError, match=r"e_op must be one of \[0, 1\]"):
            rw.plot.sweep_map(grid, **wrong)


def test_a_landscape_marks_the_optimum_and_the_mean_without_resets():
    ring = rw.ResetWalk(nx.cycle_graph(20), epsilon=1, reset_state=0)
    axes = rw.plot.reset_landscape(ring, 3, [1, 5, 8, 100])[1]
    level, star = axes.collections
    assert_allclose(level.get_segments()[0], [[1, 3 * 17], [100, 3 * 17]])
    [(wait, mean)] = star.get_offsets()
    assert 5 < wait < 8
    assert mean < axes.lines[0].get_ydata().min()
    assert mean == pytest.approx(
        rw.first_passage(ring.replace(reset_rate=1 / wait), 3).mean
    )
    assert len(rw.plot.reset_landscape(ring, 3, [20, 30])[1].collections) == 1


def test_an_infinite_mean_without_resets_has_no_mark():
    ring = rw.ResetWalk(nx.cycle_graph(4), reset_state=0)
    axes = rw.plot.reset_landscape(ring, 1, [0.1, 100], detector=rw.Sink(1))[1]
    assert len(axes.collections) == 1
    assert not axes.texts
