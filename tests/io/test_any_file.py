import csv
import gzip
import io
import re
import warnings

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

LABELS = st.text("abé漢 #%,;|\"'=", min_size=1, max_size=5).filter(
    lambda s: s == s.strip()
)
NUMBERS = st.integers(0, 30)
WEIGHTS = st.floats(1e-9, 1e8)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])
LINE_ENDS = st.sampled_from(["\n", "\r\n", "\r"])


def edge_lists(labels):
    edge = st.tuples(labels, labels, WEIGHTS)
    return st.lists(edge, min_size=1, max_size=6, unique_by=lambda e: frozenset(e[:2]))


def assert_holds(graph, edges, kind=nx.Graph):
    expected = kind()
    expected.add_weighted_edges_from(edges)
    assert (type(graph), list(graph)) == (kind, list(expected))
    assert graph.adj == expected.adj


def quietly(read, content, **keywords):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return read(content, **keywords)


@given(
    edges=edge_lists(LABELS),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    order=st.permutations(range(4)),
    title=st.sampled_from([[], ["My network"], ["Saved", "in May"]]),
    line_end=LINE_ENDS,
    encoding=ENCODINGS,
)
def test_any_sheet_comes_back(
    read, edges, delimiter, quoting, order, title, line_end, encoding
):
    mark = "," if delimiter == ";" else "."
    rows = [("Source", "TARGET", "weight", "Note")]
    rows += [(u, v, repr(w).replace(".", mark), "x, y") for u, v, w in edges]
    sheet = io.StringIO()
    writer = csv.writer(
        sheet, delimiter=delimiter, quoting=quoting, lineterminator=line_end
    )
    writer.writerows([title, *([row[i] for i in order] for row in rows), [""] * 4])
    content = sheet.getvalue().encode(encoding)
    try:
        graph = quietly(read, content)
    except ValueError as error:
        if "comments=''" not in str(error):
            raise
        graph = quietly(read, content, comments="")
    assert_holds(graph, edges)


@given(
    edge_lists(NUMBERS), st.sampled_from([" ", "\t", " \t ", ","]), LINE_ENDS, st.data()
)
def test_listing_the_way_back_changes_nothing(read, edges, gap, line_end, data):
    back = [(v, u, w) for u, v, w in edges if u != v and data.draw(st.booleans())]
    text = line_end.join(gap.join(map(repr, edge)) for edge in edges + back)
    assert_holds(read(gzip.compress(text.encode())), edges)
    assert_holds(read(text, directed=True), edges + back, nx.DiGraph)


@given(st.lists(st.tuples(*[st.integers(1, 3)] * 3), min_size=1), st.booleans())
def test_summing_keeps_the_total_weight(read, edges, directed):
    lines = "".join(f"{u} {v} {w}\n" for u, v, w in edges)
    for text in lines, "*Vertices 3\n*Arcs\n" + lines:
        graph = read(text, directed=directed, duplicates="sum")
        assert graph.size("weight") == sum(w for _, _, w in edges)


SAMPLES = [
    'Source;Target;Type;Weight\n"a b";#c;Directed;1,5\n#c;d;Undirected;2\n',
    "% bip positive\n% 2 2 2\n1 1 2\n2 1 3\n",
    "# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
    "a b {'weight': 2}\nb c {}\n",
    '*Vertices 2\n1 "a"\n*Arcs\n1 2 3\n*Matrix\n0 1\n1 0\n',
    "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1.5\n",
    "%%MatrixMarket matrix array integer symmetric\n2 2\n0\n1\n0\n",
    'graph [\nnode [ id 1 label "a" ]\nedge [ source 1 target 1 weight 2 ]\n]',
    '<gexf><graph><nodes><node id="a"/></nodes>\n'
    '<edges><edge source="a" target="a"/></edges></graph></gexf>',
]
SLIPS = st.sampled_from(["", *'\n\t ,;"#%*[]{}<-.0²é', "1e999", "source"])


@settings(max_examples=200)
@given(
    st.sampled_from(SAMPLES), st.lists(st.tuples(st.integers(0, 99), SLIPS), max_size=4)
)
def test_a_damaged_file_gives_a_graph_or_a_message(read, sample, slips):
    pieces = re.findall(r"\w+|\W", sample)
    for place, slip in slips:
        pieces[place % len(pieces)] = slip
    try:
        graph = quietly(read, "".join(pieces))
    except ValueError as error:
        if not str(error).startswith("graph.txt: "):
            raise
    else:
        assert len(graph) > 0
        assert all(
            type(w) is float for *_, w in graph.edges(data="weight", default=1.0)
        )
