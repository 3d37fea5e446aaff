"""What must hold for any graph, state and parameters."""

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from oracle import both, chiral, close, random_density, random_ket

import qutip_resetwalk as rw


@st.composite
def arguments(draw):
    size = draw(st.integers(1, 6))
    node, seed = st.integers(0, size - 1), st.integers(0, 99)
    graph = nx.empty_graph(
        size,
        draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])),
    )
    graph.add_weighted_edges_from(
        draw(
            st.lists(
                st.tuples(node, node, st.sampled_from([0, 0.25, 1, 1, 3])), max_size=12
            )
        )
    )
    state = st.one_of(
        st.none(),
        node,
        st.dictionaries(node, st.floats(0.1, 5), min_size=1),
        seed.map(lambda s: random_ket(size, s)),
        seed.map(lambda s: random_density(size, 2, s)),
    )
    named = st.sampled_from(["normalized_laplacian", "laplacian", "adjacency"])
    return {
        "graph": graph,
        "epsilon": draw(st.sampled_from([0, 1]) | st.floats(0.01, 0.99)),
        "reset_rate": draw(st.just(0) | st.floats(0.01, 20)),
        "dephasing": draw(st.sampled_from([0, 1, 2.5])),
        "reset_state": draw(state),
        "initial_state": draw(state),
        "hamiltonian": draw(named | seed.map(lambda s: chiral(graph, s))),
    }


@given(arguments(), st.floats(0, 30))
def test_states_are_physical_and_all_routes_agree(case, t):
    walk, plain = both(case)
    evolved = rw.evolve(walk, [0, t], options={"store_states": True})
    stationary = rw.stationary(walk)
    for state, expected in (
        (stationary.state, plain.stationary()),
        (evolved.states[1], plain.at(t)),
    ):
        close(state.tr(), 1, 1e-10)
        assert np.linalg.eigvalsh(state.full()).min() > -1e-10
        close(state, expected, 1e-9)
    close(
        rw.stationary(walk, method="eigenbasis").occupation,
        stationary.occupation,
        1e-10,
    )
    close(rw.mesolve(walk, [0, t]).states[1], evolved.states[1], 1e-6)
    if walk.reset_rate:
        close(rw.steadystate(walk), stationary.state, 1e-9)
    sampled = rw.sample(walk, [0, min(t, 2)], ntraj=1000, seeds=0)
    exact = rw.evolve(walk, sampled.times).occupation
    assert np.all(
        abs(sampled.occupation - exact)
        < 5 * np.sqrt(abs(exact * (1 - exact)) / 1000) + 2e-3
    )


@given(arguments(), st.randoms(use_true_random=False))
def test_relabelling_and_reordering_change_nothing(case, random):
    walk = rw.ResetWalk(**case)
    order = random.sample(range(len(walk.nodes)), len(walk.nodes))
    moved = walk.replace(
        graph=nx.relabel_nodes(case["graph"], str),
        nodelist=list(map(str, order)),
        hamiltonian=case["hamiltonian"]
        if isinstance(case["hamiltonian"], str)
        else case["hamiltonian"][np.ix_(order, order)],
        **{
            name: type(state)(state.full()[order][:, order if state.isoper else [0]])
            for name, state in (
                ("reset_state", walk.reset_state),
                ("initial_state", walk.state0),
            )
        },
    )
    close(rw.stationary(moved).occupation, rw.stationary(walk).occupation[order], 1e-10)
    close(
        rw.evolve(moved, [0, 2]).occupation,
        rw.evolve(walk, [0, 2]).occupation[:, order],
        1e-10,
    )


@given(arguments(), st.sampled_from([rw.Sink(0.8), rw.RandomProbe(2)]))
def test_detection_agrees_with_the_dense_resolvent(case, detector):
    walk, plain = both(case)
    found = rw.first_passage(walk, 0, detector=detector)
    free, _ = plain.watched([0], detector)
    generator = free + plain.rate * (plain.restart - np.eye(len(free)))
    # The part of the start that never decays is the part that is never detected.
    plain.L = generator
    never = plain.stationary().trace().real
    close(found.probability, 1 - never, 1e-7)
    if never < 1e-12:
        dwell = np.linalg.lstsq(-generator, plain.rho0.ravel(), rcond=1e-12)[0]
        plain.rho0 = plain.matrix(dwell)
        mean = (plain.trace @ dwell - plain.stationary().trace()).real
        np.testing.assert_allclose(found.mean, mean, rtol=1e-6)
    else:
        assert found.mean == np.inf
