import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import KITE, both, close

import qutip_resetwalk as rw

# Each would break, or vanish from, a plot that took it for markup.
LABELS = [r"$\oops{$", "a$b$c", "_hidden", "50%", "plain"]
GRAPH = nx.relabel_nodes(KITE, dict(enumerate(LABELS)))
WALK = rw.ResetWalk(GRAPH, epsilon=0.5, reset_rate=0.3, reset_state=LABELS[0])
TIMES, RATES, SINK = np.linspace(0, 9, 4), [0.1, 1, 10], rw.Sink(1)
HISTORY = {"ntraj": 2, "seeds": 1, "options": {"store_histories": True}}


def sweep():
    return rw.sweep(WALK, epsilon=[0, 1], reset_rate=RATES)


ARGUMENTS = {
    "network": lambda: [rw.stationary(WALK)],
    "evolution": lambda: [rw.evolve(WALK, TIMES)],
    "trajectory": lambda: [rw.sample(WALK, TIMES, **HISTORY)],
    "ranking": lambda: [rw.sweep(WALK, reset_rate=RATES)],
    "design": lambda: [rw.design_reset(WALK, np.ones(5))],
    "animate": lambda: [rw.evolve(WALK, TIMES)],
    "sweep_map": lambda: [sweep(), LABELS[0]],
    "by_degree": lambda: [rw.stationary(WALK)],
    "degree_distribution": lambda: [GRAPH],
    "distance": lambda: [WALK, RATES],
    "spectrum": lambda: [rw.spectrum(WALK)],
    "survival": lambda: [rw.first_passage(WALK, "plain", detector=SINK), TIMES],
    "density": lambda: [rw.first_passage(WALK, "plain", detector=SINK), TIMES],
    "passage_times": lambda: [rw.passage_times(WALK, detector=SINK)],
    "reset_landscape": lambda: [WALK.replace(epsilon=1), "plain", RATES],
}
NAMING_NODES = list(ARGUMENTS)[:6]


@pytest.mark.parametrize("name", rw.plot.__all__)
def test_each_plot_draws_on_the_given_axes_with_labels_as_text(name, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show() was called"))
    figure, axes = plt.subplots()
    assert getattr(rw.plot, name)(*ARGUMENTS[name](), ax=axes) == (figure, axes)
    figure.canvas.draw()
    if axes.axison:
        assert axes.get_xlabel()
        assert axes.get_ylabel()
    else:
        assert figure.axes[1].get_ylabel() == "occupation"
    if name in NAMING_NODES:
        texts = figure.findobj(plt.Text)
        assert set(LABELS) <= {t.get_text() for t in texts if not t.get_parse_math()}


def test_the_network_shows_each_value_at_its_node():
    result, pos = rw.stationary(WALK), {n: (i, i**2) for i, n in enumerate(LABELS)}
    nodes = rw.plot.network(result, pos=pos)[1].collections[1]
    places = nodes.get_offsets()[:, 0].astype(int)
    close(nodes.get_array(), result.occupation[places], 0)


def drawn(name, *arguments, **keywords):
    """The points of each line."""
    axes = getattr(rw.plot, name)(*arguments, **keywords)[1]
    return [line.get_xydata().T for line in axes.lines]


def test_the_curves_of_a_dimer_and_a_star():
    dimer = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    curves = drawn("evolution", rw.evolve(dimer, TIMES), [1, 0])
    close(curves, [[TIMES, np.sin(TIMES) ** 2], [TIMES, np.cos(TIMES) ** 2]], 1e-9)
    passage = rw.first_passage(dimer.replace(epsilon=1), 1)
    close(drawn("survival", passage, TIMES), [[TIMES, np.exp(-TIMES)]], 1e-9)
    [points] = drawn("spectrum", rw.spectrum(dimer.replace(reset_rate=0.5)))
    points[1, 1:].sort()
    close(points, [[0, -0.5, -0.5, -0.5], [0, -2, 0, 2]], 1e-12)
    star = rw.ResetWalk(nx.star_graph(3), epsilon=1)
    close(drawn("by_degree", rw.stationary(star)), [[[1, 3], [1 / 6, 1 / 2]]], 1e-12)
    close(drawn("degree_distribution", star), [[[1, 3], [3 / 4, 1 / 4]]], 0)


def test_the_distance_is_that_of_the_authors_code():
    [curve] = drawn("distance", rw.ResetWalk(nx.path_graph(4)), [0.3])
    close(curve, [[0.3], [np.sqrt(2) * (0.18055555555 - 0.17445440372)]], 1e-10)


def test_the_landscape_has_the_mean_time_of_each_protocol():
    walk, waits = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0), [1, 2.0]
    for protocol, key, values in (
        ("poisson", "reset_rate", [1, 0.5]),
        ("sharp", "waiting_time", waits),
    ):
        trials = [walk.replace(**{key: value}) for value in values]
        means = [rw.first_passage(trial, 2, dead_time=1).mean for trial in trials]
        curves = drawn(
            "reset_landscape", walk, 2, waits, protocol=protocol, dead_time=1
        )
        close(curves, [[waits, means]], 1e-12)


def test_with_a_loss_the_landscape_has_the_efficiency():
    walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
    # From the end, η = η₁ / (1 + loss), and η₁ = (1/2 + (1/2 + r) η) / (1 + r + loss).
    expected = [0.5 / (1.5 * (1.5 + r) - 0.5 - r) for r in (1, 0.5)]
    curves = drawn("reset_landscape", walk, 2, [1, 2], loss=0.5)
    close(curves, [[[1, 2], expected]], 1e-12)


def test_a_histogram_is_normalised_by_all_walkers_as_the_density_is():
    walk, times = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_state=0), TIMES / 9
    run = rw.sample_first_passage(walk, 1, loss=1, ntraj=20_000, seeds=1)
    exact = rw.first_passage(walk, 1, loss=1)
    axes = rw.plot.density(exact, times, sampled=run, bins=4)[1]
    close(axes.lines[0].get_xydata().T, [times, np.exp(-2 * times)], 1e-9)
    heights, edges, _ = axes.patches[0].get_data()
    close(edges, np.arange(5) / 4, 1e-15)
    close(heights, -np.diff(np.exp(-2 * edges)) / 2 / 0.25, 0.04)


def test_discrete_probes_have_a_marker_and_a_bar_each():
    walk, probe = rw.ResetWalk(nx.path_graph(2), reset_state=0), rw.Stroboscopic(0.3)
    exact = rw.first_passage(walk, 1, detector=probe)
    run = rw.sample_first_passage(walk, 1, detector=probe, ntraj=20_000, seeds=1)
    axes = rw.plot.density(exact, np.linspace(0.3, 0.9, 7), sampled=run)[1]
    expected = [[0.3, 0.6, 0.9], np.sin(0.3) ** 2 * np.cos(0.3) ** [0, 2, 4]]
    close(axes.lines[0].get_xydata().T, expected, 1e-9)
    bars = [(bar.get_center()[0], bar.get_height()) for bar in axes.patches]
    close(np.transpose(bars), expected, 0.008)
    with pytest.raises(ValueError, match="tlist must span a probe"):
        rw.plot.density(exact, [0.1, 0.2])
    with pytest.raises(TypeError, match="sampled must come from sample_first_passage"):
        rw.plot.density(exact, TIMES, sampled=run.times)
    with pytest.raises(ValueError, match="tlist must span"):
        rw.plot.density(exact, [0.3])


def test_rates_that_differ_keep_their_ratios_along_an_axis():
    walk, plain = both("feedback", epsilon=0.3, reset_rate={1: 0.5, 3: 0.25})
    walk = walk.replace(reset_rate={1: 4, 3: 2})
    axes = rw.plot.sweep_map(rw.sweep(walk, reset_rate=[0.5]), 4)[1]
    close(axes.collections[0].get_array(), [[plain.stationary()[4, 4]]], 1e-10)
    assert axes.get_ylabel().startswith("largest reset rate")
    generator = plain.L - plain.free + plain.watched([2], SINK)[0]
    mean = plain.trace @ np.linalg.solve(-generator, plain.rho0.ravel())
    close(drawn("reset_landscape", walk, 2, [2], detector=SINK), [[[2], [mean]]], 1e-9)


def test_a_node_of_a_non_moralising_walk_is_all_its_copies():
    graph = nx.DiGraph([(0, 2), (1, 2)])
    walk = rw.global_walk(graph, epsilon=1, reset_state=0, nonmoralising=True)
    copies = np.array(drawn("evolution", rw.evolve(walk, TIMES), 2))[:, 1]
    close(copies.sum(axis=0), 1 - np.exp(-2 * TIMES), 1e-9)
    axes = rw.plot.sweep_map(rw.sweep(walk, reset_rate=[1]), 2)[1]
    close(axes.collections[0].get_array(), [[2 / 3]], 1e-10)


def test_a_walk_from_operators_is_drawn_on_the_couplings_of_its_hamiltonian():
    walk = rw.ResetWalk.from_operators(
        qutip.sigmax(), [qutip.sigmaz()], nodes="ud", reset_rate=2, reset_state="u"
    )
    axes = rw.plot.network(rw.stationary(walk), pos={"u": (0, 0), "d": (1, 2)})[1]
    close(axes.collections[0].get_segments(), [[[0, 0], [1, 2]]], 0)
    close(axes.collections[1].get_array(), [1 / 6, 5 / 6], 1e-10)
    with pytest.raises(ValueError, match="an ε to map"):
        rw.plot.sweep_map(rw.sweep(walk, reset_rate=RATES))
    run = rw.sample(walk.replace(reset_rate=0), TIMES, **HISTORY)
    axes = rw.plot.trajectory(run)[1]
    [key] = axes.get_legend().get_lines()
    assert (key.get_linestyle(), key.get_marker()) == (":", "None")
    close([line.get_xdata()[0] for line in axes.lines[4:]], run.histories[0].times, 0)


def test_a_ranking_follows_each_node_in_a_colour_of_its_own():
    graph, (_, panels) = nx.les_miserables_graph(), plt.subplots(2)
    walk, looks = rw.ResetWalk(graph, epsilon=1), {}
    for rates, axes in zip(([1, 0.01], [0.01, 1]), panels, strict=True):
        rw.plot.ranking(rw.sweep(walk, reset_rate=rates), ax=axes)
        scores = [
            nx.pagerank(graph, 1 / (1 + r), tol=1e-9, max_iter=9999) for r in rates
        ]
        orders = [sorted(graph, key=score.get, reverse=True) for score in scores]
        assert [text.get_text() for text in axes.texts] == orders[-1][:7]
        for line, node in zip(axes.lines, orders[-1], strict=False):
            close(line.get_xydata().T, [rates, [o.index(node) + 1 for o in orders]], 0)
            look = line.get_color(), line.get_marker()
            assert looks.setdefault(node, look) == look
    assert len(set(looks.values())) == len(looks) > 7


def test_a_design_shows_its_weights_and_both_occupations():
    design = rw.design_reset(WALK, np.arange(1, 6))
    axes = rw.plot.design(design)[1]
    close(axes.patches[0].get_data().values, [design.weights[n] for n in LABELS], 0)
    wanted, reached = (line.get_ydata() for line in axes.lines)
    close([wanted, reached], [np.arange(1, 6) / 15, design.occupation], 1e-15)


def test_a_trajectory_shows_its_wave_and_joins_no_jumps():
    walk = rw.ResetWalk(nx.path_graph(2), waiting_time=2.5, reset_state=0)
    times = np.arange(0, 7, 0.3)
    run = rw.sample(walk, times, **{**HISTORY, "ntraj": 1})
    axes = rw.plot.trajectory(run)[1]
    close(axes.collections[0].get_array()[1], np.sin(times % 2.5) ** 2, 1e-9)
    [resets] = [line for line in axes.lines if len(line.get_xdata())]
    assert (resets.get_label(), resets.get_linestyle()) == ("reset", "None")
    close(resets.get_xydata(), [[2.5, 0], [5, 0]], 1e-12)


def test_each_jump_has_a_stalk_from_where_it_found_the_walker():
    run = rw.sample(WALK, [0, 30], **HISTORY)
    history, axes = run.histories[1], rw.plot.trajectory(run, 1)[1]
    ends = [
        list(map(LABELS.index, nodes)) for nodes in (history.sources, history.targets)
    ]
    jumps = np.column_stack([history.times, ends[0], history.times, ends[1]])
    for markers, stalks in zip(axes.lines, axes.collections, strict=True):
        chosen = jumps[history.kinds == markers.get_label()]
        close(np.reshape(stalks.get_segments(), (-1, 4)), chosen, 0)
        close(markers.get_xydata(), chosen[:, 2:], 0)


def test_a_sampled_evolution_has_a_band_of_one_standard_error():
    run = rw.sample(WALK, TIMES, ntraj=50, seeds=1)
    band = rw.plot.evolution(run, "plain")[1].collections[0].get_paths()[0].vertices
    for time, mean, error in zip(
        TIMES, run.occupation.T[4], run.stderr.T[4], strict=True
    ):
        edges = band[band[:, 0] == time, 1]
        close([edges.min(), edges.max()], [mean - error, mean + error], 1e-15)


def test_an_animated_network_ends_on_the_last_state():
    run, pos = rw.evolve(WALK, TIMES), {n: (i, i**2) for i, n in enumerate(LABELS)}
    figure, axes = rw.plot.animate(run, pos=pos, ax=plt.subplots(figsize=(2, 2))[1])
    figure.animation.to_jshtml()
    nodes = axes.collections[1]
    close(
        nodes.get_array(), run.occupation[-1, nodes.get_offsets()[:, 0].astype(int)], 0
    )


def test_samples_have_error_bars():
    result = rw.sample_stationary(WALK, ntraj=200, seeds=1)
    markers, _, [bars] = rw.plot.by_degree(result)[1].containers[0]
    close(markers.get_xydata().T, result.by_degree(), 0)
    close(np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * result.stderr_by_degree, 1e-15)


def test_the_map_has_epsilon_across_and_the_rate_up():
    grid = sweep()
    axes = rw.plot.sweep_map(grid, "plain")[1]
    close(axes.collections[0].get_array(), grid.as_dict()["plain"].T, 0)
    assert axes.get_yscale() == "log"
    assert axes.get_xlim() == (0, 1)


def test_the_map_sorts_its_axes_and_shows_the_participation_ratio_by_default():
    grid = rw.sweep(WALK, epsilon=[1, 0], reset_rate=[3, 1, 2])
    given = np.add.outer(10 * grid.epsilon, grid.reset_rate)
    mesh = rw.plot.sweep_map(grid, values=given)[1].collections[0]
    close(mesh.get_array(), [[1, 11], [2, 12], [3, 13]], 0)
    close(mesh.get_coordinates()[:, 0, 1], [0.5, 1.5, 2.5, 3.5], 0)
    cells = rw.plot.sweep_map(grid)[1].collections[0].get_array()
    close(cells[2, 1], sum(grid.occupation[0, 0] ** 2), 1e-15)


def test_two_animations_on_one_figure_play_in_step():
    grid, (figure, panels) = sweep(), plt.subplots(2, figsize=(2, 2))
    for axes in panels:
        rw.plot.animate(grid, kind="degree", ax=axes)
    figure.animation.to_jshtml()
    for axes in panels:
        close(axes.lines[1].get_ydata(), grid.by_degree()[1][1, -1], 0)
    with pytest.raises(ValueError, match="3 frames"):
        rw.plot.animate(rw.evolve(WALK, TIMES), ax=panels[0])


def test_a_result_of_another_kind_is_refused():
    with pytest.raises(TypeError, match="evolve or sample, not be StationaryResult"):
        rw.plot.evolution(rw.stationary(WALK))
    with pytest.raises(ValueError, match="store_histories"):
        rw.plot.trajectory(rw.sample(WALK, TIMES, ntraj=2))


def test_one_node_is_not_taken_for_a_list_of_letters():
    result = rw.evolve(rw.ResetWalk(nx.path_graph(["1", "2", "12"])), TIMES)
    [line] = rw.plot.evolution(result, "12")[1].lines
    close(line.get_ydata(), result.as_dict()["12"], 0)


def test_an_index_names_one_state():
    grid, row = sweep(), rw.sweep(WALK, reset_rate=RATES)
    for result, index, place in (grid, (1, 0), (1, 0)), (row, 1, (0, 1)):
        [line] = rw.plot.by_degree(result, index=index)[1].lines
        close(line.get_ydata(), result.by_degree()[1][place], 0)
    for index in 1, (2, 0), (1,), "0":
        with pytest.raises(ValueError, match="index must name one"):
            rw.plot.network(grid, index=index)


def test_bad_arguments():
    with pytest.raises(TypeError, match="ax must be one"):
        rw.plot.by_degree(sweep(), ax=plt.subplots(2)[1])
    with pytest.raises(ValueError, match="labels must"):
        rw.plot.network(sweep(), labels={"plain": "a"})
    with pytest.raises(ValueError, match="not a waiting_time"):
        rw.plot.sweep_map(rw.sweep(WALK.replace(reset_rate=0, waiting_time=1)))


def test_the_first_example_draws_the_walk_of_the_readme():
    root = Path(__file__).parents[2]
    example = (root / "examples/basics/first_walk.py").read_text(encoding="utf-8")
    lines = re.findall(r"(?m)^(?:graph|walk) = .*$", example)
    assert len(lines) == 2
    assert "\n".join(lines) in (root / "README.md").read_text(encoding="utf-8")


def test_importing_the_package_does_not_import_pyplot():
    script = "import sys, qutip_resetwalk; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
