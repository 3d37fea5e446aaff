"""Each sample has its outcome, and the advice of its error or warning works."""

import ast
import json
import re
import warnings
from pathlib import Path

import networkx as nx
import pytest

import qutip_resetwalk as rw

HERE = Path(__file__).parent
SAMPLES = {
    name: (HERE / folder / name, outcome)
    for folder in ("files", "dialects")
    for name, outcome in json.loads(
        (HERE / folder / "expected.json").read_text()
    ).items()
}
KEYWORD = re.compile(r"(\w+)=(True|False|\d+|'\w*'|\([\d, ]+\))")
# The nodes, edges and total weight that the first piece of advice leads to.
ADVISED = {
    "countline.txt": (5, 4, 4),
    "hamiltonian.csv": (3, 6, 609),
    "oppositearcs.csv": (3, 3, 13),
    "pandasheader.csv": (4, 4, 5),
    "somereversed.csv": (4, 5, 5),
    "timefirst.dat": (4, 4, 4),
}


def attempt(path, **keywords):
    """The graph or None, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            graph = rw.read_graph(path, **keywords)
        except ValueError as error:
            return None, [str(error).partition(": ")[2]]
    return graph, [str(warning.message).partition(": ")[2] for warning in caught]


def advice(message):
    """The keywords of each clause; 'With a=b,' holds for the rest of its sentence."""
    for sentence in message.split(". "):
        lead = re.search(r"(?i)(^|; )with (\w+=(\w+|\(.*?\))),", sentence)
        common = KEYWORD.findall(lead[2]) if lead else []
        for clause in re.split(r"; |, and |, or ", sentence):
            found = [k for k in KEYWORD.findall(clause) if k[0] != "weight"]
            if found:
                yield {key: ast.literal_eval(value) for key, value in common + found}


def counts(graph):
    return len(graph), graph.size(), graph.size("weight")


def assert_advice_works(path):
    """Every piece of advice gives a graph, and the first leaves nothing to say."""
    graphs = []
    for message in attempt(path)[1]:
        for number, keywords in enumerate(advice(message)):
            graph, said = attempt(path, **keywords)
            assert graph is not None, (keywords, said)
            assert message not in said
            assert number or not any(
                KEYWORD.search(m) for m in said if "value" not in m
            )
            graphs.append(graph)
    return graphs


@pytest.mark.parametrize(
    "name", [p.name for p in sorted(HERE.glob("dialects/*")) if p.name in SAMPLES]
)
def test_each_dialect_has_its_outcome(name):
    path, expected = SAMPLES[name]
    graph, said = attempt(path)
    if name != "graphsix.g6" and (right := expected.get("or", expected)).get("nodes"):
        keys = "nodes", "edges", "weight_sum", "directed"
        assert (*counts(graph), graph.is_directed()) == tuple(right[k] for k in keys)
        assert not said or name == "pandasheader.csv"
    else:
        assert (graph is None) == ("error_mentions" in expected)
        assert (expected.get("error_mentions") or expected["warning_mentions"]) in said[
            0
        ]


@pytest.mark.parametrize("name", SAMPLES)
def test_the_advice_for_each_sample_works(name):
    graphs = assert_advice_works(SAMPLES[name][0])
    if name in ADVISED:
        assert counts(graphs[0]) == ADVISED[name]


def test_networkx_opens_the_graph6_that_is_refused():
    path = SAMPLES["graphsix.g6"][0]
    assert "networkx.read_graph6" in attempt(path)[1][0]
    assert counts(nx.read_graph6(path)) == (5, 4, 4)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("6 4\n1 2 .5\n2 3 .5\n3 4 2\n2 5 1\n", (5, 4, 4)),
        ("5 5 4\n1 2 .5\n2 3 .5\n3 4 2\n2 5 1\n", (5, 4, 4)),
        ("# a note\n4 5\n1 2\n2 3\n3 4\n2 5\n", (5, 4, 4)),
        ("My network\nof May\n1,2\n2,3\n", (3, 2, 2)),
        ("who,whom,kind\nann,bo,x\nbo,cy,y\n", (3, 2, 2)),
        ("20 11 12\n20 12 13\n40 11 12\n60 11 13\n", (3, 3, 4)),
        ("2020-01-05,ann,bo\n2020-01-02,bo,cy\n", (3, 2, 2)),
        ("ann,bo,1\nbo,ann,2\nann,bo,3\n", (2, 2, 6)),
        ("1,2,Orienté\n2,3,Orienté\n", (3, 2, 2)),
        ("from,to,Type\n1,2,Suunnattu\n2,3,Suunnattu\n", (3, 2, 2)),
        ("u,v,year\n1,2,3\n2,3,4\n", (3, 2, 7)),
        ("who,club,role\nann,chess,x\nbo,golf,y\n", (4, 2, 2)),
        ("0,1,2\n1,2,0.5\n2,3,1.5\n3,4,2.0\n4,5,1.0\n", (5, 4, 5)),
        ("5 -1\n-1 7\n", (2, 3, 11)),
        (
            '[{"source": 1, "target": 2}, {"source": 2, "target": 1}, '
            '{"source": 2, "target": 3}]',
            (3, 3, 3),
        ),
    ],
)
def test_the_advice_for_files_of_the_same_kinds_works(tmp_path, text, expected):
    (path := tmp_path / "graph.txt").write_text(text, encoding="utf-8")
    assert counts(assert_advice_works(path)[0]) == expected
