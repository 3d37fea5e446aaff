"""A walk in discrete time: its step, its states and its arguments."""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.stats
import steps_oracle as oracle

import qutip_resetwalk as rw

KITE = nx.krackhardt_kite_graph()
ODD = nx.DiGraph()  # Weighted and directed, with a loop, a dead end and a lone node.
ODD.add_nodes_from(range(5))
ODD.add_weighted_edges_from([(0, 1, 2), (1, 0, 1), (1, 1, 3), (1, 2, 1), (2, 3, 0.5)])
FLIP = qutip.sigmax()


def by_rows(walk):
    size = walk.state0.shape[0]
    order = np.arange(size**2).reshape(size, size).T.ravel()
    return walk.channel.full()[order][:, order]


@pytest.mark.parametrize("q", [0, 0.3, 1, [0.1, 0, 1, 0.5, 0.2]])
def test_the_channel_of_a_classical_walk(q):
    walk = rw.DiscreteWalk.classical(ODD, reset_probability=q, reset_map={2: 0})
    states = [np.full((5, 5), 0.2)] * 5
    states[2] = np.diag(np.eye(5)[0])
    step, reset = oracle.channel(oracle.hops(ODD)), oracle.preparing(states)
    assert np.allclose(
        by_rows(walk), oracle.with_probability(step, reset, q), atol=1e-14
    )


@pytest.mark.parametrize("marked", [(), [1]])
def test_the_channel_of_a_coined_walk(marked):
    q = np.array([0.1, 0, 1, 0.5, 0.2])
    walk = rw.DiscreteWalk.coined(
        ODD,
        marked=marked,
        reset_probability=q,
        reset_state=1,
        reset_map={0: {1: 1, 2: 3}},
    )
    unitary, kets, arcs = oracle.coined(ODD, marked)
    assert list(walk.arcs) == arcs
    assert np.allclose(walk.ket(1).full().ravel(), kets[:, 1])
    mixture = kets * [0, 0.25, 0.75, 0, 0] @ kets.T
    states = [mixture if u == 0 else np.outer(kets[:, 1], kets[:, 1]) for u, _ in arcs]
    expected = oracle.with_probability(
        oracle.channel([unitary]), oracle.preparing(states), q[[u for u, _ in arcs]]
    )
    assert np.allclose(by_rows(walk), expected, atol=1e-14)


def test_a_coined_walk_takes_states_on_nodes_and_on_arcs():
    _, kets, arcs = oracle.coined(KITE)
    on_nodes, on_arcs = oracle.random_ket(10, 1), oracle.random_ket(len(arcs), 2)
    cases = [(on_nodes, kets @ on_nodes), (on_arcs, on_arcs)]
    for given, expected in cases:
        walk = rw.DiscreteWalk.coined(KITE, reset_state=qutip.Qobj(given))
        assert np.allclose(walk.state0.full().ravel(), expected)
    even = rw.DiscreteWalk.coined(KITE).reset_state.full().ravel()
    assert np.allclose(even, kets.sum(axis=1) / 10**0.5)


def test_each_form_of_a_step_with_a_reset_channel():
    dims = [[2, 2], [2, 2]]
    kraus, other = oracle.random_kraus(4, 3, 0), oracle.random_kraus(4, 2, 1)
    given = [qutip.Qobj(k, dims=dims) for k in kraus]
    expected = 0.75 * oracle.channel(kraus) + 0.25 * oracle.channel(other)
    for step in (
        given,
        iter(given),
        qutip.kraus_to_super(given),
        qutip.kraus_to_choi(given),
    ):
        walk = rw.DiscreteWalk(
            step,
            reset_probability=0.25,
            reset_channel=[qutip.Qobj(k, dims=dims) for k in other],
            initial_state=0,
        )
        assert walk.channel.dims == [dims, dims]
        assert np.allclose(by_rows(walk), expected, atol=1e-13)


@pytest.mark.parametrize(
    "walk",
    [
        rw.DiscreteWalk(FLIP, nodes="ab", reset_state="b"),
        rw.DiscreteWalk.classical(ODD, weight=None, reset_map={1: 2}),
        rw.DiscreteWalk.coined(ODD, marked=iter([1]), reset_state=2),
    ],
    ids=repr,
)
def test_replace_and_pickle(walk):
    changed = walk.replace(reset_probability=0.2)
    assert (walk.reset_probability, changed.reset_probability) == (0, 0.2)
    stored = pickle.loads(pickle.dumps(changed))
    assert (stored.channel, stored.nodes) == (changed.channel, walk.nodes)
    assert stored.replace(reset_probability=0).channel == walk.channel != stored.channel
    timed = walk.replace(waiting_time=scipy.stats.randint(1, 4))
    assert pickle.loads(pickle.dumps(timed)).waiting_time.mean() == 2
    with pytest.raises(ValueError, match="waiting_time=None"):
        _ = timed.channel
    with pytest.raises(AttributeError, match="immutable"):
        walk.nodes = ()


def test_replace_rebuilds_what_depends_on_the_change():
    walk = rw.DiscreteWalk.coined(KITE, reset_state=1, reset_probability=0.1)
    fresh = rw.DiscreteWalk.coined(ODD, marked=2, reset_state=1, reset_probability=0.1)
    assert walk.replace(graph=ODD).replace(marked=2).channel == fresh.channel
    assert rw.DiscreteWalk(FLIP).replace(step=qutip.qeye(3)).nodes == (0, 1, 2)
    with pytest.raises(ValueError, match="reset_state as well"):
        walk.replace(reset_state=walk.ket(0)).replace(graph=nx.cycle_graph(10))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"step": 1.1 * FLIP}, "step must be unitary"),
        ({"step": [0.5 * FLIP]}, "step must keep the trace"),
        ({"step": 0.5 * qutip.to_super(FLIP)}, "step must keep the trace"),
        ({"step": KITE}, "DiscreteWalk.classical"),
        ({"step": qutip.basis(2, 0)}, "step must have the shape"),
        ({"reset_probability": 1.5}, r"reset_probability must be a number in \[0, 1\]"),
        (
            {"reset_probability": -0.1},
            r"reset_probability must be a number in \[0, 1\]",
        ),
        ({"reset_probability": [0, 2]}, "reset_probability of the node 1"),
        ({"reset_probability": {1: 2}}, r"reset_probability\[1\]"),
        ({"waiting_time": 2.5}, "waiting_time must be a whole number"),
        ({"waiting_time": 0}, "waiting_time must be a whole number"),
        ({"waiting_time": scipy.stats.expon()}, "expon is continuous"),
        ({"waiting_time": scipy.stats.geom(0.5, loc=0.5)}, "has the value 1.5"),
        ({"waiting_time": 2, "reset_probability": 0.1}, "place of reset_probability"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rw.DiscreteWalk(**{"step": FLIP, **given})


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("mesolve", [[0, 1]]),
        ("mcsolve", [[0, 1]]),
        ("steadystate", []),
        ("estimate_stationary", []),
        ("design_reset", [{0: 1}]),
        ("classical_quantum_distance", [[0.1]]),
    ],
)
def test_a_function_of_continuous_time_says_so(name, arguments):
    walk = rw.DiscreteWalk.classical(KITE, reset_probability=0.1)
    with pytest.raises(ValueError, match=f"{name} needs a ResetWalk.*DiscreteWalk"):
        getattr(rw, name)(walk, *arguments)
