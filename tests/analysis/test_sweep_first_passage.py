"""Scans of a search, against closed forms and against one search for each point."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
from scipy import stats

import qutip_resetwalk as rw

RING = nx.cycle_graph(8)
RATES, PERIODS = [0, 1e-3, 0.05, 0.3, 0.5, 0.7, 0.9, 1], [1, 2, 3, 5, 8, 40]
KET, OTHER = qutip.rand_ket(5, seed=1), qutip.rand_ket(5, seed=2)
H, U = qutip.rand_herm(5, density=1, seed=3), qutip.rand_unitary(5, density=1, seed=4)
DECAY = 0.3 * qutip.destroy(5)
SINK = {"detector": rw.Sink(1)}
CLASSICAL = rw.ResetWalk(RING, epsilon=1, reset_state=0)
CLOSED = rw.ResetWalk.from_operators(H, reset_state=KET, initial_state=OTHER)
CHAIN = rw.DiscreteWalk.classical(nx.lollipop_graph(4, 3), reset_state=0)
TRAPPED = nx.DiGraph([(0, 1), (1, 0), (1, 2), (1, 3), (3, 4), (4, 3)])
MIXING = [np.sqrt(0.5) * qutip.qeye(5), np.sqrt(0.5) * U]

# A walk, a target, further arguments, and a route that must serve some of the points.
SEARCHES = {
    "classical": (CLASSICAL, 3, {"dead_time": stats.expon()}, "modes"),
    "partly on the target": (
        CLASSICAL.replace(reset_state=qutip.qeye(8) / 8),
        3,
        {},
        "modes",
    ),
    "returns": (CLASSICAL, 3, {"dead_time": np.arange(8)}, "modes"),
    "map": (CLASSICAL.replace(reset_map={6: 2}), 3, {"loss": {1: 0.1}}, "modes"),
    "uneven": (CLASSICAL.replace(reset_rate={1: 1, 5: 2}), 3, {}, None),
    "trap": (rw.ResetWalk(TRAPPED, epsilon=1, reset_state=0), 2, {}, None),
    "map into a trap": (
        rw.ResetWalk(TRAPPED, epsilon=1, reset_state=0, reset_map={4: 3}),
        2,
        {},
        None,
    ),
    "dark states": (rw.ResetWalk(RING, reset_state=1), 0, SINK, "modes"),
    "closed": (CLOSED, qutip.rand_ket(5, seed=5), SINK | {"loss": 0.1}, "modes"),
    "open": (CLOSED.replace(c_ops=[DECAY]), OTHER, SINK, "modes"),
    "random probes": (CLOSED, {1, 2}, {"detector": rw.RandomProbe(2)}, "modes"),
    "periodic probes": (CLOSED, 1, {"detector": rw.Stroboscopic(1.5)}, None),
    "channel": (CLOSED.replace(reset_state=None, reset_channel=MIXING), 1, SINK, None),
    "chain": (CHAIN, 5, {"dead_time": 2}, "modes"),
    "chain to its start": (CHAIN, 0, {"dead_time": {1: 4}}, None),
    "unitary": (rw.DiscreteWalk(U, reset_state=KET), OTHER, {}, "modes"),
    "circuit": (
        rw.DiscreteWalk.circuit([5, 2], [(U, 0), (qutip.sigmax(), 1)], reset_state=0),
        2,
        {},
        None,
    ),
    "coined": (rw.DiscreteWalk.coined(RING, reset_state=0), 3, {}, None),
}


def assert_is_each_search(walk, target, asked, name, axis):
    scan = rw.sweep_first_passage(walk, target, **asked, **{name: axis})
    rate = "reset_rate" if isinstance(walk, rw.ResetWalk) else "reset_probability"
    own = getattr(walk, rate)
    for place, value in enumerate(axis):
        ratios = own / np.max(own) if np.ndim(own) else 1
        change = {name: value * ratios} if name == rate else {name: value, rate: 0}
        alone = rw.first_passage(walk.replace(**change), target, **asked)
        allowed = scan.stats["errors"][0, place] + alone.stats["error"] + 1e-15
        assert scan.mean[0, place] == pytest.approx(alone.mean, rel=allowed)
        assert scan.probability[0, place] == pytest.approx(alone.probability, rel=1e-8)
    return set(scan.stats["routes"].ravel())


@pytest.mark.parametrize("sharp", [False, True])
@pytest.mark.parametrize("name", SEARCHES)
def test_each_entry_is_that_of_first_passage(name, sharp):
    walk, target, asked, route = SEARCHES[name]
    rate = "reset_rate" if isinstance(walk, rw.ResetWalk) else "reset_probability"
    axis = ("waiting_time", PERIODS) if sharp else (rate, RATES)
    routes = assert_is_each_search(walk, target, asked, *axis)
    assert route is None or route in routes


@pytest.mark.parametrize("name", ["returns", "trap", "dark states", "coined"])
def test_laws_share_their_curves(name):
    laws = [stats.randint(3, 6), stats.geom(0.6, loc=3), 7]
    if name != "coined":
        laws.append(stats.uniform(1, 2))
    assert assert_is_each_search(*SEARCHES[name][:3], "waiting_time", laws) == {
        "curves"
    }


def test_a_chain_without_modes_has_its_closed_form():
    """Hops one way only: the time without resets is Erlang's, and L is defective."""
    walk = rw.ResetWalk(nx.path_graph(7, nx.DiGraph), epsilon=1, reset_state=0)
    rates, periods = np.geomspace(0.3, 5, 30), np.linspace(2, 90, 30)
    scan = rw.sweep_first_passage(walk, 6, reset_rate=rates)
    np.testing.assert_allclose(scan.mean[0], ((1 + rates) ** 6 - 1) / rates, rtol=1e-9)
    assert "curves" in scan.stats["method"]
    scan = rw.sweep_first_passage(walk, 6, waiting_time=periods)
    lasts = periods * stats.gamma(6).sf(periods) + 6 * stats.gamma(7).cdf(periods)
    np.testing.assert_allclose(scan.mean[0], lasts / stats.gamma(6).cdf(periods), 1e-9)


def test_steps_agree_with_a_dense_solve():
    graph, chances = nx.karate_club_graph(), np.linspace(0.001, 0.5, 40)
    step = nx.to_numpy_array(graph, weight=None)
    step /= step.sum(axis=1, keepdims=True)
    step[:, 25] = 0
    one, home = np.eye(34), np.eye(34)[[0] * 34]
    means = [np.linalg.inv(one - (1 - q) * step - q * home)[0].sum() for q in chances]
    walk = rw.DiscreteWalk.classical(graph, weight=None, reset_state=0)
    scan = rw.sweep_first_passage(walk, 25, reset_probability=chances)
    np.testing.assert_allclose(scan.mean, [means], rtol=1e-11)
    assert scan.stats["method"] == "modes"
    np.testing.assert_array_equal(scan.reset_probability, chances)


def test_both_axes_on_a_parallel_map():
    walk, asked = rw.ResetWalk(RING, reset_state=0), {"epsilon": [0, 0.5, 1], **SINK}
    options = {"map": "parallel", "num_cpus": 2}
    scan = rw.sweep_first_passage(walk, 4, reset_rate=RATES, options=options, **asked)
    assert scan.mean.shape == scan.probability.shape == (3, len(RATES))
    alone = rw.first_passage(walk.replace(epsilon=0.5, reset_rate=0.3), 4, **SINK)
    assert pickle.loads(pickle.dumps(scan)).mean[1, 3] == pytest.approx(alone.mean)
    timed = walk.replace(waiting_time=3)
    column = rw.sweep_first_passage(timed, 4, **asked).mean
    assert column.shape == (3, 1)
    assert column[0, 0] == pytest.approx(rw.first_passage(timed, 4, **SINK).mean)


def test_an_unresolved_point_is_nan_and_is_named_once():
    walk = rw.ResetWalk(nx.path_graph(12), reset_state=0)
    with pytest.warns(RuntimeWarning, match="2 of 4 .* waiting_time=0.01, ") as caught:
        scan = rw.sweep_first_passage(
            walk, 11, waiting_time=[0.01, 20, 0.02, 30], **SINK
        )
    assert len(caught) == 1
    for values in scan.mean, scan.probability:
        assert np.isnan(values).tolist() == [[True, False, True, False]]


@pytest.mark.parametrize(
    ("walk", "arguments", "message"),
    [
        (CHAIN, {"reset_rate": [1]}, "its axis is reset_probability"),
        (CHAIN, {"waiting_time": [2, 2.5, 3]}, "waiting_time must be"),
        (CHAIN, {"waiting_time": [2, stats.expon()]}, "is continuous"),
        (CHAIN, {"reset_probability": [0.5, 2]}, "reset_probability"),
        (CLASSICAL, {"epsilon": [1, 0.5]}, "at epsilon = 0.5"),
        (CLASSICAL, {"reset_rate": [1], "waiting_time": [1]}, "takes the place"),
    ],
)
def test_bad_axes(walk, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rw.sweep_first_passage(walk, 3, **arguments)


def test_sweep_map_draws_a_curve_or_a_plane():
    scan = rw.sweep_first_passage(CLASSICAL, 3, reset_rate=[1, 0.1, 10])
    _, ax = rw.plot.sweep_map(scan)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), scan.mean[0, [1, 0, 2]])
    assert (ax.get_ylabel(), ax.get_yscale()) == ("mean detection time", "log")
    lossy = rw.sweep_first_passage(
        CLASSICAL, 3, epsilon=[0, 1], waiting_time=[2, 3, 4], loss=0.1, **SINK
    )
    _, ax = rw.plot.sweep_map(lossy)
    np.testing.assert_array_equal(ax.collections[0].get_array(), lossy.probability.T)
    with pytest.raises(ValueError, match="node and e_op must be None"):
        rw.plot.sweep_map(scan, 0)
