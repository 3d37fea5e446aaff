"""Markov chains, as pandas, NumPy and JSON write them."""

import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

CHAINS = [
    np.array([[0.85, 0.15], [0.4, 0.6]]),
    np.array([[0.33, 0.33, 0.33], [0.1, 0.8, 0.1], [0, 0, 1]]),
    np.array([[-3, 2, 1], [1, -1, 0], [0, 4, -4]]),
    np.array([[2, 1, 1, 0], [0, 1, 3, 0], [0, 2, 0, 2], [1, 0, 0, 3]]) / 4,
]


def saved(matrix, **keywords):
    np.savetxt(text := io.StringIO(), matrix, **keywords)
    return text.getvalue()


def crosstab(matrix, name=None):
    states = pd.RangeIndex(len(matrix), name=name)
    return pd.DataFrame(matrix, states, states.astype(float))


def dense(graph):
    return nx.to_numpy_array(graph).tolist()


@pytest.mark.parametrize("matrix", CHAINS)
@pytest.mark.parametrize(
    "write",
    [
        saved,
        lambda a: saved(a, fmt="%g", delimiter=","),
        lambda a: crosstab(a).to_csv(),
        lambda a: crosstab(a, "phase").to_csv(),
        lambda a: crosstab(a).iloc[:, ::-1].to_csv(sep=";", decimal=","),
        lambda a: "# " + crosstab(a, "phase").iloc[:, ::-1].to_csv(sep="\t"),
        lambda a: json.dumps(a.tolist()),
        lambda a: json.dumps(a.tolist(), indent=1),
    ],
)
def test_a_chain_comes_back(read, write, matrix):
    graph = read(write(matrix))
    assert (list(graph), dense(graph)) == (list(range(len(matrix))), matrix.tolist())


@pytest.mark.parametrize("format", ["json", "matrix"])
@pytest.mark.parametrize("matrix", CHAINS)
def test_rows_in_json_under_either_format(read, matrix, format):
    assert dense(read(json.dumps(matrix.tolist()), format=format)) == matrix.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[0.5, 0.5], [0.4, 0.6]", "is cut off"),
        ("[[0.5, 0.5], [0.4, null]]", "holds '0.4,null'"),
        ("[[0, 2, 0], [0, 0, 3], [1, 0, 0]]", "format='matrix'"),
    ],
)
def test_rows_in_json_that_are_broken_or_in_doubt(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_comment_names_the_states_if_told_to(read):
    text = saved(CHAINS[0], header="dry wet")
    assert list(read(text)) == [0, 1]
    graph = read(text, header=True)
    assert (list(graph), dense(graph)) == (["dry", "wet"], CHAINS[0].tolist())


@pytest.mark.parametrize("name", [None, "phase"])
@pytest.mark.parametrize("matrix", [CHAINS[0], CHAINS[1], CHAINS[3]])
def test_a_label_without_its_partner_is_named(read, matrix, name):
    frame = crosstab(matrix, name)
    for keywords in {}, {"format": "matrix"}:
        with pytest.raises(ValueError, match="the row '7' has no column"):
            read(frame.rename(index={1: 7}).to_csv(), **keywords)
        if len(frame) > 2:
            with pytest.raises(ValueError, match=r"the column '1\.0' has no row"):
                read(frame.drop(1).to_csv(), **keywords)


def test_a_chain_by_columns_warns(read):
    with pytest.warns(UserWarning, match=r"columns sum to 1.*graph\.reverse\(\)"):
        graph = read(saved(CHAINS[0].T))
    assert dense(graph.reverse()) == CHAINS[0].tolist()


def test_the_cytoscape_files_of_networkx(read):
    graph = nx.path_graph([0, 3, 1, 2])
    assert read(json.dumps(nx.cytoscape_data(graph))).adj == graph.adj
