"""Pictures hide nothing, and show nothing that has no meaning."""

import itertools

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import close
from scipy import stats

import qutip_resetwalk as rw

TIMES = np.linspace(0, 3, 7)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("epsilon", "start", "marks"),
    [(1, 0, "none"), (0.5, 0, "all"), (1, None, "first")],
)
def test_dephasing_is_marked_only_where_it_changes_the_state(epsilon, start, marks):
    walk = rw.ResetWalk(nx.path_graph(3), epsilon=epsilon, initial_state=start)
    options = {"store_histories": True}
    run = rw.sample(walk, [0, 20], ntraj=20, seeds=1, options=options)
    index = [history.kinds[0] for history in run.histories].index("dephasing")
    history = run.histories[index]
    times = history.times[history.kinds == "dephasing"]
    assert len(times) > 1
    drawn = rw.plot.trajectory(run, index)[1].lines[2].get_xdata()
    assert list(drawn) == list({"none": [], "all": times, "first": times[:1]}[marks])


def test_mirror_images_share_an_entry_and_leave_room_for_other_curves():
    ring = rw.ResetWalk(nx.cycle_graph(12), epsilon=1, reset_state=0)
    result = rw.evolve(ring, TIMES)
    axes = rw.plot.evolution(result)[1]
    assert legend(axes) == ["0", "1, 11", "2, 10", "3, 9", "4, 8"]
    close([line.get_ydata() for line in axes.lines], result.occupation.T[:5], 0)
    axes = rw.plot.evolution(result, [11, 2, 1])[1]
    assert legend(axes) == ["11, 1", "2"]
    assert axes.lines[0].get_color() == axes.lines[1].get_color()
    e_ops = {name: qutip.fock_dm(12, n) for name, n in (("a", 1), ("b", 2), ("c", 11))}
    result = rw.evolve(ring, TIMES, e_ops=e_ops)
    assert legend(rw.plot.evolution(result)[1]) == ["a, c", "b"]
    star = rw.evolve(rw.ResetWalk(nx.star_graph(9), epsilon=1, reset_state=0), TIMES)
    assert legend(rw.plot.evolution(star)[1]) == ["0", "1, 2, 3 and 6 more"]


@pytest.mark.parametrize(
    ("edges", "nodes", "rows"),
    [
        (["bd", "da", "ae", "ec"], None, "bdaec"),
        (["bd", "da", "ae", "ec", "cb"], None, "bdaec"),
        (["ab", "ac", "ad", "ae"], None, "abcde"),
        (["ab", "bc", "cd", "de"], ["e", "a"], "ea"),
    ],
)
def test_the_rows_of_a_map_follow_a_line_or_a_ring(edges, nodes, rows):
    graph = nx.empty_graph("abcde")
    graph.add_edges_from(map(tuple, edges))
    result = rw.evolve(rw.ResetWalk(graph, reset_state="a"), TIMES)
    axes = rw.plot.evolution(result, nodes, kind="map")[1]
    names = "".join(label.get_text() for label in axes.get_yticklabels())
    assert names in (rows, rows[::-1])
    close(axes.collections[0].get_array(), [result.as_dict()[n] for n in names], 0)


def test_a_map_needs_its_name_and_a_span_of_time():
    result = rw.evolve(rw.ResetWalk(nx.path_graph(3)), [1])
    with pytest.raises(ValueError, match="kind must"):
        rw.plot.evolution(result, kind="heat")
    with pytest.raises(ValueError, match="span some time"):
        rw.plot.evolution(result, kind="map")


def test_a_landscape_calls_a_period_a_period():
    walk, axes = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_state=0), None
    for protocol, label in (
        ("sharp", "reset period $T$"),
        ("poisson", "reset period, or mean time between random resets"),
        ("sharp", "reset period, or mean time between random resets"),
    ):
        _, axes = rw.plot.reset_landscape(walk, 1, [1, 2], protocol=protocol, ax=axes)
        assert axes.get_xlabel() == label


TWO_WAITS = stats.rv_discrete(values=([0.7, 1.1], [0.5, 0.5]))()


@pytest.mark.parametrize(
    ("probe", "wait", "dead_time"),
    [
        (rw.Stroboscopic(0.3), None, 0),
        (rw.Stroboscopic(0.3), 0.9, 0),
        (rw.Stroboscopic(0.3), 1.0, 0.25),
        (rw.Stroboscopic(0.3), TWO_WAITS, 0),
        (rw.RandomProbe(waiting_time=TWO_WAITS), None, 0),
    ],
)
def test_even_times_show_every_probe_between_them(probe, wait, dead_time):
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=wait)
    found = rw.first_passage(walk, 1, detector=probe, dead_time=dead_time)
    [markers] = rw.plot.density(found, np.linspace(0.42, 5.03, 50))[1].lines
    times, chances = markers.get_xydata().T
    # The survival falls at each marker by its height, and nowhere else.
    between = np.r_[0.42, (times[1:] + times[:-1]) / 2, 5.03]
    close(chances, -np.diff(found.survival(between)), 1e-10)


def test_even_times_show_every_step():
    walk = rw.DiscreteWalk.classical(nx.complete_graph(3), reset_state=0)
    [markers] = rw.plot.density(rw.first_passage(walk, 1), np.linspace(0, 4, 50))[
        1
    ].lines
    close(markers.get_xydata().T, [[1, 2, 3, 4], 0.5 ** np.arange(1, 5)], 1e-12)


def test_no_name_of_the_karate_club_covers_another_or_its_node():
    result = rw.stationary(rw.ResetWalk(nx.karate_club_graph(), epsilon=1))
    figure, axes = rw.plot.network(result)
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in axes.texts]
    radius = np.sqrt(axes.collections[1].get_sizes()[0]) / 2 * figure.dpi / 72
    centres = axes.transData.transform([text.xy for text in axes.texts])
    for one, other in itertools.permutations(range(34), 2):
        assert not boxes[one].overlaps(boxes[other])
        assert not boxes[one].padded(radius).contains(*centres[other])
    assert [axes.texts[n].get_color() for n in (33, 11)] == ["black", "white"]
