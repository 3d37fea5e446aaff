import pytest

TYPED = "source,target,type,weight\n"
ARCS = "*Vertices 3\n*Arcs\n"


@pytest.mark.parametrize(
    ("text", "keywords", "expected"),
    [
        ("1 2 3\n2 1 3\n2 2 5\n", {}, [(1, 2, 3), (2, 2, 5)]),
        ("1 2 3\n2 1 3\n2 2 5\n2 2 5\n", {}, [(1, 2, 3), (2, 2, 5)]),
        ("1 2 3\n2 1 3\n2 3 1\n", {}, [(1, 2, 3), (2, 3, 1)]),
        ("1 2 3\n2 1 4\n", {"directed": True}, [(1, 2, 3), (2, 1, 4)]),
        ("1 2 3\n2 1 4\n", {"duplicates": "max"}, [(1, 2, 4)]),
        ("1 2\n2 1\n1 2\n", {"duplicates": "sum"}, [(1, 2, 3)]),
        ("% sym positive\n1 2 3\n2 1 3\n", {}, [(1, 2, 3)]),
        ("% sym weighted\n1 2 3\n", {"directed": True}, [(1, 2, 3), (2, 1, 3)]),
        (
            TYPED + "1,2,Directed,3\n2,3,Undirected,4\n",
            {},
            [(1, 2, 3), (2, 3, 4), (3, 2, 4)],
        ),
        (TYPED + "1,1,Undirected,3\n", {"directed": True}, [(1, 1, 3)]),
        (ARCS + "1 2 3\n2 1 3\n2 3 1\n", {"directed": False}, [(1, 2, 3), (2, 3, 1)]),
        (
            ARCS + "1 2 3\n2 1 4\n",
            {"directed": False, "duplicates": "sum"},
            [(1, 2, 7)],
        ),
    ],
)
def test_each_edge_counts_once(read, text, keywords, expected):
    assert list(read(text, **keywords).edges(data="weight")) == expected


@pytest.mark.parametrize(
    ("text", "directed", "message"),
    [
        ("1 2\n2 3\n1 2\n", None, "line 3: the edge '1' – '2' of line 1 recurs"),
        ("1 2\n1 2\n", True, "line 2"),
        ("1 2\n2 2\n2 2\n", None, "line 3"),
        ("1 2 3\n2 1 4\n", None, "line 2: .* 4.0 in place of 3.0"),
        (TYPED + "1,2,Directed,1\n1,2,Undirected,1\n", None, "line 3"),
        (ARCS + "1 2 3\n2 1 4\n", False, "line 4"),
    ],
)
def test_an_unexplained_repeat_is_refused(read, text, directed, message):
    with pytest.raises(ValueError, match=f"{message}.*duplicates="):
        read(text, directed=directed)


@pytest.mark.parametrize(
    "text",
    [
        "% sym positive\n1 2\n2 1\n2 3\n",
        ARCS + "1 2\n1 2\n",
        "graph [ node [ id 1 ] node [ id 2 ]"
        + "\nedge [ source 1 target 2 ]" * 2
        + "]",
        '<graphml><graph><node id="1"/><node id="2"/>'
        + '\n<edge id="e" source="1" target="2"/>' * 2
        + "</graph></graphml>",
    ],
)
def test_parallel_edges_are_added_with_a_warning(read, text):
    with pytest.warns(UserWarning, match="line [34]: .*parallel edges were added"):
        assert read(text)[1][2]["weight"] == 2
    assert read(text, duplicates="sum")[1][2]["weight"] == 2
    assert read(text, duplicates="max")[1][2].get("weight", 1) == 1
