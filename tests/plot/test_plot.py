import subprocess
import sys

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from oracle import KITE, close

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


def test_two_animations_on_one_figure_play_in_step():
    grid, (figure, both) = sweep(), plt.subplots(2, figsize=(2, 2))
    for axes in both:
        rw.plot.animate(grid, kind="degree", ax=axes)
    figure.animation.to_jshtml()
    for axes in both:
        close(axes.lines[1].get_ydata(), grid.by_degree()[1][1, -1], 0)
    with pytest.raises(ValueError, match="3 frames"):
        rw.plot.animate(rw.evolve(WALK, TIMES), ax=both[0])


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


def test_importing_the_package_does_not_import_pyplot():
    script = "import sys, qutip_resetwalk; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
