"""Sweeps, tables, modes, observables and plots of walks in discrete time."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.stats
import steps_oracle as oracle

import qutip_resetwalk as rw

KITE = nx.krackhardt_kite_graph()
TRAP = nx.DiGraph([(0, 1), (1, 0), (1, 1), (1, 2), (2, 0), (2, 3)])
classical, coined = rw.DiscreteWalk.classical, rw.DiscreteWalk.coined


@pytest.mark.parametrize("make", [classical, coined])
def test_a_sweep_is_its_points(make):
    walk = make(TRAP, reset_state=0, reset_probability=[0.1, 0.2, 0.4, 0.4])
    operator = walk.ket(1).proj()
    grid = rw.sweep(walk, reset_probability=[0, 0.2, 1], e_ops=operator)
    points = [
        {"reset_probability": q * np.array([1, 2, 4, 4]) / 4} for q in (0, 0.2, 1)
    ]
    waits = [3, scipy.stats.randint(1, 5)]
    timed = rw.sweep(walk, waiting_time=waits, e_ops=operator)
    points += [{"reset_probability": 0, "waiting_time": wait} for wait in waits]
    found = [rw.stationary(walk.replace(**point), e_ops=operator) for point in points]
    assert list(grid.reset_probability) == [0, 0.2, 1]
    rows = np.r_[grid.occupation[0], timed.occupation[0]]
    assert np.allclose(rows, [each.occupation for each in found], 0, 1e-12)
    values = np.r_[grid.expect[0][0], timed.expect[0][0]]
    assert np.allclose(values, [each.expect[0] for each in found], 0, 1e-12)


@pytest.mark.parametrize(
    ("walk", "given", "message"),
    [
        (classical(KITE), {"reset_rate": [1]}, "its axis is reset_probability"),
        (rw.ResetWalk(KITE), {"reset_probability": [1]}, "its axis is reset_rate"),
        (classical(KITE), {"epsilon": [1]}, "epsilon must be None"),
        (classical(KITE), {"reset_probability": [2]}, "each of reset_probability"),
        (classical(KITE), {"waiting_time": [1.5]}, "whole number"),
        (classical(KITE, waiting_time=2), {"reset_probability": [0]}, "waiting_time"),
    ],
)
def test_a_sweep_refuses_an_axis_that_the_walk_lacks(walk, given, message):
    with pytest.raises(ValueError, match=message):
        rw.sweep(walk, **given)


@pytest.mark.parametrize("to_start", [False, True])
@pytest.mark.parametrize(
    ("make", "resets"),
    [
        (classical, {}),
        (classical, {"reset_probability": 0.2}),
        (classical, {"reset_probability": 1}),
        (classical, {"reset_probability": [0.1, 0, 0.5, 0.2], "reset_map": {3: 1}}),
        (classical, {"waiting_time": 3}),
        (coined, {"reset_probability": 0.4, "reset_map": {3: 1}}),
    ],
)
def test_a_table_of_passage_times_is_its_searches(make, resets, to_start):
    walk = make(TRAP, reset_state={0: 1, 2: 1}, **resets)
    for targets in None, [{0, 2}]:
        table = rw.passage_times(walk, targets, reset_to_start=to_start)
        for i, j in np.ndindex(table.mean.shape):
            start = {"initial_state": i} | ({"reset_state": i} if to_start else {})
            found = rw.first_passage(walk.replace(**start), table.targets[j])
            entry = table.mean[i, j], table.probability[i, j]
            assert entry == pytest.approx((found.mean, found.probability), rel=1e-9)
    assert table.global_mean == pytest.approx([table.mean[[1, 3], 0].mean()])


def test_the_time_of_return_is_the_inverse_occupation():
    walk = classical(KITE, reset_probability=0.1, reset_state=0)
    returns = rw.passage_times(walk).mean.diagonal()
    assert returns == pytest.approx(1 / rw.stationary(walk).occupation)


@pytest.mark.parametrize(
    "resets", [{}, {"reset_probability": 0.2}, {"waiting_time": 3}]
)
@pytest.mark.parametrize("make", [classical, coined])
def test_proximity_is_a_stationary_state_for_each_seed(make, resets):
    walk, seeds = make(KITE, **resets), [0, {3, 9}]
    rows = [rw.stationary(walk.replace(reset_state=seed)).occupation for seed in seeds]
    assert np.allclose(rw.proximity(walk, seeds).occupation, rows, 0, 1e-10)


def test_the_spectrum_is_that_of_the_step():
    kraus = [*map(qutip.Qobj, oracle.random_kraus(3, 2, 0))]
    walk = rw.DiscreteWalk(kraus, reset_probability=[0.1, 0.2, 0.3], reset_state=0)
    found, expected = rw.spectrum(walk), np.linalg.eigvals(walk.channel.full())
    assert np.abs(found.eigenvalues) == pytest.approx(np.sort(np.abs(expected))[::-1])
    assert found.eigenvalues[0] == 1
    assert found.gap == pytest.approx(1 - abs(found.eigenvalues[1]))
    for value, mode in zip(found.eigenvalues, found.right, strict=True):
        assert np.allclose(walk.channel(mode).full(), value * mode.full())
    assert rw.spectrum(classical(nx.cycle_graph(4)), populations=True).gap == 0
    assert rw.spectrum(coined(TRAP, reset_probability=0.2)).gap == pytest.approx(0.2)
    with pytest.raises(ValueError, match="waiting_time=None"):
        rw.spectrum(classical(KITE, waiting_time=2))


def test_a_few_modes_of_a_large_step_are_those_of_greatest_modulus():
    tree = nx.random_labeled_tree(300, seed=1)
    tree.add_edges_from(nx.barabasi_albert_graph(300, 1, seed=0).edges)
    walk = classical(tree, reset_probability=0.1, reset_state=0)
    values = np.linalg.eigvals(oracle.transition(tree)).real
    expected = 0.9 * values[np.argsort(-np.abs(values))][1:5]
    assert expected.min() < 0
    for populations in False, True:
        found = rw.spectrum(walk, 5, populations=populations)
        assert found.stats["method"] == "arnoldi"
        assert found.eigenvalues == pytest.approx([1, *expected])
        assert found.gap == pytest.approx(1 - abs(expected[0]))
    walk = rw.DiscreteWalk([*map(qutip.Qobj, oracle.random_kraus(17, 2, 0))])
    found, sizes = rw.spectrum(walk, 3), np.abs(np.linalg.eigvals(walk.channel.full()))
    assert np.abs(found.eigenvalues) == pytest.approx(np.sort(sizes)[:-4:-1])
    right, left = found.right[1], found.left[1]
    assert np.allclose(walk.channel(right).full(), found.eigenvalues[1] * right.full())
    assert (left.dag() * right).tr() == pytest.approx(1)


@pytest.mark.parametrize("make", [classical, coined])
def test_currents_and_resets_make_the_change_of_a_step(make):
    q = np.linspace(0, 0.5, 10)
    walk = make(KITE, reset_probability=q, reset_state=3, initial_state=0)
    run = rw.evolve(walk, range(5), options={"store_states": True})
    change = -q * run.occupation + np.outer(run.occupation @ q, np.eye(10)[3])
    for (_, v), current in rw.edge_currents(run).items():
        change[:, v] += current
    assert np.allclose(change[:-1], np.diff(run.occupation, axis=0), 0, 1e-13)
    steady = rw.stationary(walk)
    inflow = sum(j for (_, v), j in rw.edge_currents(steady).items() if v == 9)
    assert inflow == pytest.approx(q[9] * steady.occupation[9])
    assert rw.mean_squared_distance(run, 0)[:2] == pytest.approx([0, 1])
    assert rw.purity(run)[0] == pytest.approx(1)


def test_a_circuit_keeps_its_factors():
    swap = qutip.gates.swap()
    walk = rw.DiscreteWalk(
        swap,
        waiting_time=1,
        reset_channel=rw.partial_reset([2, 2], {0: qutip.basis(2, 1)}),
        initial_state=0,
    )
    assert rw.stationary(walk).ptrace(1).diag() == pytest.approx([0, 1])
    with pytest.raises(ValueError, match="belongs to no one edge"):
        rw.edge_currents(rw.stationary(rw.DiscreteWalk(qutip.gates.snot())))


@pytest.mark.parametrize("make", [classical, coined])
def test_plots(make):
    walk = make(KITE, reset_probability=0.1, reset_state=0)
    search, steps = rw.first_passage(walk, 9), np.arange(30)
    line = rw.plot.density(search, steps)[1].lines[0]
    assert line.get_ydata() == pytest.approx(search.density(line.get_xdata()))
    assert rw.plot.survival(search, steps)[1].lines[0].get_ydata()[0] == 1
    for protocol, mean in ("poisson", search.mean), ("sharp", None):
        _, ax = rw.plot.reset_landscape(walk, 9, [10, 20], protocol=protocol)
        timed = walk.replace(reset_probability=0, waiting_time=10)
        expected = mean or rw.first_passage(timed, 9).mean
        assert ax.lines[0].get_ydata()[0] == pytest.approx(expected)
    grid = rw.sweep(walk, reset_probability=[0.1, 0.5])
    _, ax = rw.plot.sweep_map(grid, 0)
    assert ax.lines[0].get_ydata() == pytest.approx(grid.as_dict()[0][0])
    assert (
        ax.get_xlabel()
        == rw.plot.ranking(grid)[1].get_xlabel()
        == "reset probability $q$"
    )
    run = rw.evolve(walk, steps[:3])
    assert len(rw.plot.network(run)[1].collections) > 0
    assert rw.plot.evolution(run)[1].lines
    assert rw.plot.by_degree(run)[1].lines
    assert len(rw.plot.animate(grid)[0].animation.to_jshtml()) > 0
    assert rw.plot.degree_distribution(walk)[1].has_data()
    assert rw.plot.spectrum(rw.spectrum(make(TRAP)))[1].patches


def test_the_curves_of_a_search_keep_a_target_of_one_arc():
    walk = rw.DiscreteWalk.coined(nx.cycle_graph(3), initial_state=0)
    arc = qutip.basis(6, 2)
    miss, state, left = 1 - arc.proj(), walk.state0.proj(), []
    for _ in range(4):
        state = miss * walk.channel(state) * miss
        left.append(state.tr())
    assert rw.first_passage(walk, arc).survival([1, 2, 3, 4]) == pytest.approx(left)


def test_rounding_in_a_closure_leads_no_dark_walker_to_the_target():
    # Only the walkers that start on 3, and stay for one step, are ever found there.
    away = np.outer([1, -1, 1j, 0, 1], np.eye(5)[3]) * 0.14577379737113252
    stay = np.diag([1, 1, 1, 0.9565563234854495, 1])
    start = qutip.Qobj([0, -1, 0.3 + 0.7j, 1, 2]).unit()
    walk = rw.DiscreteWalk([qutip.Qobj(away), qutip.Qobj(stay)], initial_state=start)
    assert rw.first_passage(walk, 3).probability == pytest.approx(0.915 / 6.58)
