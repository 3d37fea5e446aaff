"""Markov chains as lists, frames, rate matrices and views."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from oracle import close

import qutip_resetwalk as rw

CHANCES = [[0.5, 0.3, 0.2], [0.1, 0.8, 0.1], [0.0, 0.4, 0.6]]
RATES = np.array([[-3.0, 2, 1], [0.5, -0.5, 0], [0, 4, -4]])
NAMES = ["calm", "gusty", "storm"]
FRAME = pd.DataFrame(CHANCES, NAMES, NAMES)
classical = rw.DiscreteWalk.classical


def law(generator):
    null = scipy.linalg.null_space(generator.T)[:, 0]
    return null / null.sum()


@pytest.mark.parametrize(
    ("given", "nodes"),
    [
        (CHANCES, range(3)),
        (tuple(map(tuple, CHANCES)), range(3)),
        (list(np.array(CHANCES)), range(3)),
        (FRAME, NAMES),
        (FRAME[["storm", "calm", "gusty"]], NAMES),
        (FRAME.astype("Float64"), NAMES),
        (pd.DataFrame(CHANCES, [5, 3, 4], [5.0, 3.0, 4.0]), [5, 3, 4]),
        (pd.DataFrame(CHANCES, [5, 3, 4], list("534"))[list("345")], [5, 3, 4]),
    ],
)
def test_a_transition_matrix(given, nodes):
    for walk in classical(given), rw.ResetWalk(given, epsilon=1):
        assert walk.nodes == tuple(nodes)
        close(rw.stationary(walk).occupation, law(CHANCES - np.eye(3)), 1e-13)


def test_labels_decide_the_order_of_frames_and_series():
    order = NAMES[::-1]
    walk = rw.ResetWalk(FRAME, nodelist=order)
    close(walk.H_c, (np.eye(3) - np.transpose(CHANCES))[::-1, ::-1], 1e-15)
    layered = rw.ResetWalk(nx.path_graph(order), hop_rates=FRAME)
    close(pickle.loads(pickle.dumps(layered)).H_c, walk.H_c, 1e-15)
    turned = layered.replace(graph=nx.path_graph(NAMES))
    close(turned.H_c, np.eye(3) - np.transpose(CHANCES), 1e-15)
    rates = pd.Series([1, 2, 3], NAMES)
    assert walk.replace(reset_rate=rates).reset_rate.tolist() == [3, 2, 1]
    unlabelled = rw.ResetWalk(nx.path_graph([2, 0, 1]), reset_rate=pd.Series([1, 2, 3]))
    assert unlabelled.reset_rate.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="must be given hop_rates as well"):
        layered.replace(hop_rates=CHANCES).replace(graph=nx.path_graph(NAMES))


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, sp.csr_array, pd.DataFrame, nx.DiGraph]
)
def test_a_rate_matrix_keeps_its_diagonal(form, unit):
    given = form(unit * RATES)
    for walk in (
        rw.ResetWalk(given, epsilon=1, hop_rates="weights"),
        rw.ResetWalk(nx.path_graph(3), epsilon=1, hop_rates=given),
    ):
        close(walk.H_c.full() / unit, -RATES.T, 1e-14)
        close(rw.stationary(walk).occupation, law(RATES), 1e-13)


@pytest.mark.parametrize("make", [classical, rw.ResetWalk])
def test_what_is_rescaled_against_its_meaning_warns(make):
    with pytest.warns(UserWarning, match="rate matrix.*hop_rates='weights'"):
        make(RATES)
    thirds = [[0.33, 0.5, 0.9], [0.33, 0.5, 0], [0.33, 0, 0.1]]
    for columns in np.transpose(CHANCES), FRAME.T, thirds:
        with pytest.warns(UserWarning, match="graph: the columns sum to 1.*transpose"):
            make(columns)
    make([[0.33, 0.33, 0.33], [0.5, 0.25, 0.25], [0.17, 0.42, 0.41]])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (RATES.T, ValueError, "sums to -2.5. Its columns do, so give its transpose"),
        (RATES - np.diag([0, 0.01, 0]), ValueError, "that of 1 sums to -0.01$"),
        (FRAME.drop("storm"), ValueError, "the column 'storm' has no row; .*reindex"),
        (FRAME.drop(columns="calm"), ValueError, "the row 'calm' has no column"),
        (pd.concat([FRAME, FRAME[:1]]), ValueError, "the row 'calm' is repeated"),
        (FRAME.where(FRAME > 0), ValueError, r"\['storm', 'calm'\] is nan"),
        (FRAME.assign(calm="x"), TypeError, "graph must have real weights"),
        ([[0.5, 0.5], [1]], ValueError, "differ in length"),
        ([(0, 1, 2), (1, 2, 3), (2, 0, 1)], TypeError, "edges to networkx.Graph"),
        ([0.5, 0.5], TypeError, "graph must be a networkx graph or an adjacency"),
    ],
)
def test_what_is_no_chain_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        classical(given)


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_views_of_a_multigraph(kind):
    graph = kind([(0, 1), (0, 1), (1, 2), (2, 0), (2, 3), (3, 3), (3, 0)])
    for view in (
        graph.edge_subgraph([(0, 1, 0), (0, 1, 1), (1, 2, 0)]),
        graph.subgraph([0, 1, 3]),
        nx.restricted_view(graph, [3], [(0, 1, 0), (2, 0, 0)]),
    ):
        arcs = nx.to_numpy_array(view).T
        walk = rw.ResetWalk(view, hop_rates="weights")
        close(walk.H_c, np.diag(arcs.sum(axis=0)) - arcs, 0)
