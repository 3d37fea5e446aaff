"""Direction, headers, Infomap's Pajek, the kinds of JSON, and the specifications."""

import gc
import io
import json
import re
import struct

import networkx as nx
import numpy as np
import pytest
import scipy.io

PATH = [("ash", "elm", None), ("elm", "fir", None)]
HEAVY = [("ash", "elm", 2), ("elm", "fir", 0.5)]


def edges(graph):
    return list(graph.edges(data="weight"))


@pytest.mark.parametrize("weight", ["", " 1"])
@pytest.mark.parametrize("keywords", [{}, {"duplicates": "max"}])
def test_arcs_without_a_word_on_direction_warn(read, weight, keywords):
    arcs = nx.gnp_random_graph(20, 0.2, seed=1, directed=True)
    text = "".join(f"{u} {v}{weight}\n" for u, v in arcs.edges)
    two_way = arcs.to_undirected(reciprocal=True).size()
    message = f"only {two_way} of the {arcs.size() - two_way} pairs.*directed=True"
    with pytest.warns(UserWarning, match=message):
        graph = read(text, **keywords)
    assert graph.size() == arcs.size() - two_way
    assert read(text, directed=False, **keywords).adj == graph.adj
    assert read("# Undirected\n" + text, **keywords).adj == graph.adj
    assert set(read(text, directed=True).edges) == set(arcs.edges)


@pytest.mark.parametrize(
    ("text", "name"),
    [("from,to,w\n1,2,3\n2,1,3\n2,3,1\n", "a.csv"), ("1 2 3\n2 1\n", "a.adjlist")],
)
def test_a_short_list_with_a_way_back_warns(read, text, name):
    with pytest.warns(UserWarning, match="likely directed"):
        assert read(text, name).size() == 2


def test_a_loop_needs_no_way_back(read):
    assert read("1 2\n2 1\n3 3\n").size() == 2


@pytest.mark.parametrize(
    ("title", "yes", "no"),
    [
        ("directed", "TRUE", "false"),
        ("is_directed", "1", "0"),
        ("Undirected", "no", "yes"),
        ("Direction", "directed", "undirected"),
        ("Type", "Orienté", "Non orienté"),
        ("Typ", "Gerichtet", "Ungerichtet"),
        ("Tipo", "Dirigida", "No dirigida"),
        ("Type", "Ориентированное", "Неориентированное"),
        ("Rodzaj", "Skierowana", "Nieskierowana"),
        ("Type", "有向", "无向"),
    ],
)
def test_a_column_gives_the_direction(read, title, yes, no):
    text = f"source,target,{title}\n1,2,{{}}\n2,3,{{}}\n"
    assert list(read(text.format(yes, no)).edges) == [(1, 2), (2, 3), (3, 2)]
    assert not read(text.format(no, no)).is_directed()


@pytest.mark.parametrize(
    "text",
    [
        "u,v\n{}",
        "v,w\n{}",
        "i,j\n{}",
        "Name1,Name2\n{}",
        "gene_a,gene_b\n{}",
        "V1,V2\n{}",
        "A title\nProtein 1,Protein 2\n{}",
        "w,v\n{}",
        "when,PersonA,PersonB\nMay,ash,elm\nJune,elm,fir\n",
        '"","who","whom"\n"1","ash","elm"\n"7","elm","fir"\n',
        'A title\n"","who","whom"\n"1","ash","elm"\n"7","elm","fir"\n',
        '"from" "to"\n"1" "ash" "elm"\n"2" "elm" "fir"\n',
        '"V1" "V2"\n"1" "ash" "elm"\n"2" "elm" "fir"\n"3" "fir" "fir"',
        ",0,1\n0,ash,elm\n1,elm,fir\n2,fir,fir\n",
        "Source Name,Source ID,Target Name,Target ID\nA,ash,E,elm\nE,elm,F,fir\n",
        "id,who,whom\n0,ash,elm\n1,elm,fir\n",
        "```csv\nfrom,to\n{}```\n",
    ],
)
def test_a_header_is_no_edge(read, text):
    graph = read(text.format("ash,elm\nelm,fir\n"))
    graph.remove_edges_from([("fir", "fir")])
    assert edges(graph) == PATH


@pytest.mark.parametrize("top", ["u,v,w", "V1,V2,V3", "Name1,Name2,count"])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_weight_follows_a_pair_of_names(read, top, numbered):
    lines = [top, "ash,elm,2", "elm,fir,0.5"]
    if numbered:
        lines = [f"{n or ''},{line}" for n, line in enumerate(lines)]
    assert edges(read("\n".join(lines))) == HEAVY


@pytest.mark.parametrize(
    "text",
    ["a,b\nc,d\n", "n1,n2\nn30,n4\n", "BRCA1,BRCA2\nTP53,ATM\n", "Tim,Tin\nAl,Bo\n"],
)
def test_a_pair_that_is_like_the_other_nodes_is_an_edge(read, text):
    with pytest.warns(UserWarning, match="neither node recurs"):
        assert read(text).size() == 2


def test_u_and_v_stand_apart_from_other_letters(read):
    assert list(read("u,v\na,b\nb,c\n")) == ["a", "b", "c"]


def test_a_common_noun_heads_codes(read):
    assert list(read("Gene1,Gene2\nTP53,MDM2\n")) == ["TP53", "MDM2"]


def test_an_error_tells_of_the_guess_before_it(read):
    with pytest.raises(ValueError, match=r"recurs.* may be times.*columns=\(1, 2\)"):
        read("1400000020 1 2\n1400000020 1 3\n")


def test_imaginary_entries_are_no_labels(read):
    with pytest.raises(ValueError, match="'2i' is complex"):
        read("0 2i 0\n2i 0 1\n0 1 0\n")


@pytest.mark.parametrize("size", [2, 3, 4, 15])
@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("form", ["({:.3e}{:+.3e}j)", "{:g}{:+g}i", "{:g}{:+g}im"])
def test_a_complex_matrix_is_refused(read, size, delimiter, form):
    entries = np.random.default_rng(1).normal(size=(size, size, 2))
    rows = (delimiter.join(form.format(*z) for z in row) for row in entries)
    text = "\n".join(rows)
    if "im" in form:  # Julia puts spaces round the sign.
        text = re.sub(r"(?<=\d)([+-])", r" \1 ", text)
    with pytest.raises(ValueError, match="is complex"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        '# Infomap\n*Vertices 3\n0 "ash"\n1 "elm"\n2 "fir"\n*Links\n0 1 2\n1 2 .5',
        '*Vertices\n# id name\n5 "ash" 1.0\n7 "elm"\n20 "fir"\n*Edges\n5 7 2\n7 20 .5',
        '*Nodes 3\n1 "elm"\n0 "ash"\n2 "fir"\n*Bipartite 2\n0 1 2\n1 2 .5',
        "*Vertices # three\n0 ash\n1 elm\n2 fir\n*Edges 2\n0 1 2\n1 2 .5",
    ],
)
def test_pajek_as_infomap_writes_it(read, text):
    graph = read(text)
    assert (edges(graph), graph.is_directed()) == (HEAVY, False)


@pytest.mark.parametrize("top", ["*Vertices 3\n*Edges", "*Vertices\n*Edges", "*Links"])
def test_pajek_may_count_from_zero_without_listing_the_vertices(read, top):
    assert list(read(top + "\n0 1\n1 2\n")) == [0, 1, 2]


LINKS = [{"source": u, "target": v, "weight": w} for u, v, w in HEAVY]
CYTOSCAPE = nx.cytoscape_data(nx.Graph((u, v, {"weight": w}) for u, v, w in HEAVY))
JGF = {
    "nodes": {"ash": {}, "elm": {"label": "Elm"}, "fir": {}},
    "edges": [
        {"source": u, "target": v, "metadata": {"weight": w}} for u, v, w in HEAVY
    ],
}


@pytest.mark.parametrize(
    ("document", "directed"),
    [
        (LINKS, False),
        (HEAVY, False),
        ({"links": LINKS, "directed": True}, True),
        ({"edges": [{"from": u, "to": v, "weight": w} for u, v, w in HEAVY]}, False),
        (CYTOSCAPE, False),
        (CYTOSCAPE | {"directed": True}, True),
        (CYTOSCAPE["elements"], False),
        (CYTOSCAPE["elements"]["edges"] + CYTOSCAPE["elements"]["nodes"], False),
        ({"graph": JGF}, True),
        ({"graphs": [JGF | {"directed": False}]}, False),
        ({"graph": JGF | {"nodes": [{"id": node} for node in JGF["nodes"]]}}, True),
    ],
)
def test_the_kinds_of_json(read, document, directed):
    graph = read(json.dumps(document, indent=1))
    assert (edges(graph), graph.is_directed()) == (HEAVY, directed)


def test_pairs_of_numbers_in_json_are_edges(read):
    assert list(read("[[1, 2], [2, 3], [3, 4]]").edges) == [(1, 2), (2, 3), (3, 4)]


@pytest.mark.parametrize("write", [nx.to_graph6_bytes, nx.to_sparse6_bytes])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("size", [5, 30, 70])
def test_graph6_is_named_under_any_suffix(read, write, header, size):
    with pytest.raises(ValueError, match="graph6"):
        read(write(nx.gnp_random_graph(size, 0.5, seed=1), header=header))


@pytest.mark.parametrize(("code", "stored"), [(9, "f8"), (9, "u1"), (2, "u1")])
def test_a_logical_sparse_matrix_of_matlab(read, code, stored):
    def element(kind, values, dtype):
        data = np.array(values, dtype).tobytes()
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    body = element(6, [0x205, 4], "<u4") + element(5, [3, 3], "<i4")
    body += element(1, [ord("A")], "i1") + element(5, [1, 0, 2, 1], "<i4")
    body += element(5, [0, 1, 3, 4], "<i4") + element(code, [1] * 4, "<" + stored)
    top = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\x01IM"
    content = top + struct.pack("<II", 14, len(body)) + body
    assert scipy.io.loadmat(io.BytesIO(content), spmatrix=False)["A"].nnz == 4
    assert edges(read(content)) == [(0, 1, 1), (1, 2, 1)]


@pytest.mark.parametrize(
    "text",
    [
        '<graphml><key id="k" for="node" attr.name="age" attr.type="int">'
        '<default>3</default></key><graph><node id="1"/>'
        '<node id="2"><data key="k">5</data></node></graph></graphml>',
        '<gexf><graph><attributes class="node">'
        '<attribute id="0" title="age" type="integer"><default>3</default></attribute>'
        '</attributes><nodes><node id="1"/><node id="2"><attvalues>'
        '<attvalue for="0" value="5"/></attvalues></node></nodes></graph></gexf>',
    ],
)
def test_a_node_takes_the_default_of_its_attribute(read, text):
    assert list(read(text).nodes(data="age")) == [(1, 3), (2, 5)]


@pytest.mark.parametrize(
    ("kind", "value"),
    [("unsigned-integer", "15"), ("integer", "+15"), ("real", "+1.5e+01")],
)
def test_the_numbers_of_matrix_market(read, kind, value):
    text = f"%%MatrixMarket matrix coordinate {kind} general\n2 2 1\n1 2 {value}\n"
    assert edges(read(text)) == [(1, 2, 15)]


@pytest.mark.parametrize(
    "text",
    [
        "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight {} ] ]",
        '<graphml><key id="k" attr.name="weight" attr.type="double"/><graph>'
        '<node id="1"/><node id="2"/><edge source="1" target="2">'
        '<data key="k">{}</data></edge></graph></graphml>',
        '<gexf><graph><nodes><node id="1"/><node id="2"/></nodes><edges>'
        '<edge source="1" target="2" weight="{}"/></edges></graph></gexf>',
        "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 {}\n",
    ],
)
def test_decimal_holds_in_every_format_of_text(read, text):
    with pytest.raises(ValueError, match="decimal=','"):
        read(text.format("1,5"))
    assert edges(read(text.format("1,5"), decimal=",")) == [(1, 2, 1.5)]
    assert edges(read(text.format("1,500"), decimal=".")) == [(1, 2, 1500)]
    with pytest.warns(UserWarning, match="points were read as decimal"):
        assert edges(read(text.format("1.5"), decimal=",")) == [(1, 2, 1.5)]


@pytest.mark.parametrize("enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(read, enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(ValueError, match="no target"):
            read("1 2\n3\n")
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
