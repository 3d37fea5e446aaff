import io
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

ARCS = np.array([[0, 2, 0, 1.5], [0, 0, 3, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
EDGES = ARCS + ARCS.T
BODY = "a,0,2,0\nb,0,0,3\nc,1,0,0\n"


def saved(save, *arguments, **keywords):
    save(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def mat(**variables):
    return saved(scipy.io.savemat, variables)


def dense(graph):
    return nx.to_numpy_array(graph).tolist()


WRITERS = [
    lambda a: saved(np.savetxt, a),
    lambda a: saved(np.savetxt, a, fmt="%g", delimiter=",", header="from i to j"),
    lambda a: saved(np.savetxt, a, fmt="%g", delimiter=";").replace(b".", b","),
    lambda a: b"4\n" + saved(np.savetxt, a, fmt="%6.2f"),
    lambda a: b"0,1,2,3\n" + saved(np.savetxt, a, fmt="%g", delimiter=","),
    lambda a: saved(np.save, a),
    lambda a: saved(np.save, np.asfortranarray(a, ">f2")),
    lambda a: saved(np.savez, A=a, order=np.arange(4), notes=np.array([{}])),
    lambda a: saved(np.savez_compressed, a),
    *(
        lambda a, kind=kind: saved(sp.save_npz, kind(a))
        for kind in (sp.csr_array, sp.csc_matrix, sp.coo_array, sp.dia_array)
    ),
    lambda a: mat(A=a, n=4, title="toy", xy=np.ones((4, 2))),
    lambda a: mat(Problem={"name": "toy", "A": sp.csc_array(a)}),
    lambda a: saved(scipy.io.savemat, {"A": a, "n": 4}, do_compression=True),
    lambda a: saved(scipy.io.savemat, {"A": a}, format="4"),
    lambda a: saved(scipy.io.savemat, {"A": sp.csc_array(a)}, format="4"),
]


@pytest.mark.parametrize("matrix", [ARCS, EDGES, EDGES + np.eye(4)])
@pytest.mark.parametrize("write", WRITERS)
def test_a_saved_matrix_comes_back(read, write, matrix):
    for keywords in {}, {"duplicates": "sum"}:
        graph = read(write(matrix), **keywords)
        assert (list(graph), graph.is_directed()) == ([0, 1, 2, 3], matrix is ARCS)
        assert dense(graph) == matrix.tolist()


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        (",a,b,c\n" + BODY, {}),
        ("node,a,b,c\n" + BODY, {}),
        ("Who eats whom, May\n,a,b,c\n" + BODY, {}),
        (("a,b,c\n" + BODY).replace(",", " "), {}),
        (",c,a,b\na,0,0,2\nb,3,0,0\nc,0,1,0\n", {}),
        (",a,b,c\na,-,2,\nb,,-,3\nc,1,,\n", {}),
        (BODY, {"format": "matrix"}),
        ("a,b,c\n0,2,0\n0,0,3\n1,0,0\n", {"format": "matrix"}),
    ],
)
def test_labels_name_the_nodes(read, text, keywords):
    graph = read(text, **keywords)
    assert (list(graph), dense(graph)) == (
        ["a", "b", "c"],
        [[0, 2, 0], [0, 0, 3], [1, 0, 0]],
    )


def test_the_column_names_of_r_and_truth_values(read):
    graph = read('"","V1","V2"\n"1",FALSE,TRUE\n"2",TRUE,FALSE\n')
    assert list(graph.edges(data="weight")) == [(1, 2, 1)]


def test_a_blank_half_mirrors_the_other(read):
    with pytest.warns(UserWarning, match="half of the matrix is blank"):
        graph = read(",a,b,c\na,0\nb,2,0\nc,0,3,0\n")
    assert dense(graph) == [[0, 2, 0], [2, 0, 3], [0, 3, 0]]


@pytest.mark.parametrize(
    "text",
    ["1 2 3\n2 3 1\n3 1 2\n", "0 1 1\n1 2 1\n2 0 1\n", "0 1 0.5\n0 2 2\n2 2 1\n"],
)
def test_three_weighted_edges_stay_edges(read, text):
    expected = nx.parse_edgelist(
        text.split("\n"), nodetype=int, data=[("weight", float)]
    )
    assert read(text).adj == expected.adj


@pytest.mark.parametrize("text", ["5 1 2\n1 6 3\n2 3 7\n", "1 2 0\n2 3 1\n3 1 2\n"])
def test_three_edges_that_may_be_a_matrix_warn(read, text):
    with pytest.warns(UserWarning, match="read as edges, .*format='matrix'"):
        assert read(text).size() == 3


@pytest.mark.parametrize(
    "text",
    [
        "0 2 0\n0 0 3\n1 0 0\n",
        "1 1 1\n1 1 1\n1 1 1\n",
        "0.5 0.5 0\n0.1 0.1 0.3\n0 0.5 0.5\n",
        "1 2 5 9\n2 3 5 9\n3 4 5 9\n1 4 5 9\n",
    ],
)
def test_a_small_square_in_doubt_is_refused(read, text):
    with pytest.raises(ValueError, match="format='matrix'"):
        read(text)
    assert dense(read(text, format="matrix")) == np.loadtxt(io.StringIO(text)).tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1 0 0 1\n1 0 0 1 0\n0 1 1 0 0\n", "must be square"),
        ("0 1 0\n1 0 1\n0 1 1\n1 1 0\n0 1 0\n", "must be square"),
        (",w,x,y,z\na,0,1,0,1\nb,1,0,0,0\nc,0,0,1,1\n", "must be square"),
        (",w,x,y,z\na,0,1,0,1\nb,1,0,0,0\nc,0,0,1,1\nd,0,0,0,1\n", "same labels"),
        (",a,b,c,note\na,1,2,3,x\nb,4,5,6,x\nc,7,8,9,x\n", "must be square"),
        ("0,1.5,0\n1.5,0,3\n0,3,0\n2,0,1\n", "must be square"),
        (",a,b\na,0,1\nb,NA,0\n", "line 3: the weight 'NA'"),
        ("0 1 0 0\n1 0 nan 0\n0 1 0 1\n0 0 1 0\n", "line 2: the weight 'nan'"),
        (saved(np.save, np.ones((5, 2))), r"square and real, not .* \(5, 2\)"),
        (saved(np.save, 1j * EDGES), "not complex"),
        (mat(H=1j * EDGES), "not complex"),
        (mat(H=sp.csc_array(1j * EDGES)), "not complex"),
        (saved(np.save, [[0, np.inf], [1, 0]]), r"entry \[0, 1\] is inf"),
        (saved(np.savez, x=np.ones(3)), r"no square matrix, only {'x': .*\(3,\)"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_no_adjacency_matrix_is_refused_without_bad_advice(
    read, content, message
):
    with pytest.raises(ValueError, match=message) as caught:
        read(content)
    assert "columns=" not in str(caught.value)
    assert "duplicates=" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [saved(np.savez, A=ARCS, B=EDGES), mat(A=ARCS, B=sp.csc_array(EDGES))],
    ids=["npz", "mat"],
)
def test_one_of_several_is_selected(read, content):
    with pytest.raises(ValueError, match=r"\['A', 'B'\]; select="):
        read(content)
    with pytest.raises(ValueError, match=r"\['A', 'B'\], and none is 'C'"):
        read(content, select="C")
    assert dense(read(content, select="B")) == EDGES.tolist()


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, np.array([Trap()])),
        saved(np.savez, A=np.array([Trap()])),
        saved(np.savez, format="csr", shape=(1, 1), data=np.array([Trap()])),
        pickle.dumps(Trap()),
    ],
    ids=["npy", "npz", "sparse", "pickle"],
)
def test_nothing_is_unpickled(read, content):
    with pytest.raises(ValueError, match="pickle"):
        read(content)


def test_sparse_indices_are_checked(read):
    parts = {"data": [1.0], "indices": [10**9], "indptr": [0, 1, 1]}
    with pytest.raises(ValueError, match="damaged"):
        read(saved(np.savez, format="csr", shape=(2, 2), **parts))


@pytest.mark.parametrize(
    ("content", "keywords"),
    [
        (saved(np.savetxt, EDGES), {"columns": (0, 1)}),
        (saved(np.save, EDGES), {"encoding": "utf-8"}),
        (saved(np.save, EDGES), {"skip_lines": 1}),
        (saved(np.save, EDGES), {"select": "A"}),
        ("1 2\n", {"select": "A"}),
        ("1 2\n", {"select": 1}),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_keyword_without_meaning_is_refused(read, content, keywords):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))} (must|are for)"):
        read(content, **keywords)
