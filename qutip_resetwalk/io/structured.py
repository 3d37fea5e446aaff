"""GML, GraphML and GEXF, through the readers of networkx.

Those readers forget the line of an edge and which way it was written, and refuse a
mix of arcs and edges. So they are handed each file as a directed multigraph with
marked edges, and the directions are put back afterwards.
"""

import contextlib
import io
import math
import re
from collections.abc import Hashable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, tostring
from xml.parsers import expat

import networkx as nx

from .edges import Edge, Listing
from .faults import FileError, caution

# What networkx raises on a broken file.
_FAULTS = (
    nx.NetworkXError,
    ParseError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,
)
_GML_TOKEN = re.compile(
    r'"[^"]*"|#.*|\n|\b(?P<block>graph|edge)\s*\['
    r"|\b(?P<flag>directed|multigraph)\b|(?<![\w.])(?P<mantissa>\d+)(?=[eE][+-]?\d)"
)
_GEXF_NAMESPACE = "http://www.gexf.net/1.2draft"
_IS_DIRECTED = {
    **dict.fromkeys(["directed", "true", "1"], True),
    **dict.fromkeys(["undirected", "mutual", "mixed", "false", "0"], False),
}


@contextlib.contextmanager
def _parsing(name: str) -> Iterator[None]:
    try:
        yield
    except _FAULTS as error:
        if place := re.search(r" at \((\d+), \d+\)$", str(error)):
            cause = str(error)[: place.start()]
            raise FileError(
                f"this is not valid {name}: {cause}", int(place[1])
            ) from None
        raise FileError(f"this is not valid {name}: {error}") from None


def _is_directed(word: object, default: bool, line: int | None = None) -> bool:
    if word is None:
        return default
    if str(word).lower() not in _IS_DIRECTED:
        raise FileError(f"{word!r} means neither directed nor undirected", line)
    return _IS_DIRECTED[str(word).lower()]


def _with_weight(attributes: dict[str, Any], line: int) -> dict[str, Any]:
    """The attributes, with a weight in any letter case as the float ``weight``."""
    data = dict(attributes)
    if names := [name for name in data if str(name).lower() == "weight"]:
        given = data.pop("weight" if "weight" in names else names[0])
        try:
            data["weight"] = float(given)
        except (TypeError, ValueError, OverflowError):
            data["weight"] = math.nan
        if not math.isfinite(data["weight"]):
            raise FileError(f"the weight {given!r} is not a finite number", line)
    return data


def _listing(
    edges: list[Edge], nodes: dict[Hashable, dict[str, Any]], directed: bool
) -> Listing:
    for edge in edges:
        if "value" in edge.data and "weight" not in edge.data:
            caution(
                "edges have a 'value' but no 'weight'; a walk uses it with "
                "weight='value'",
                edge.line,
            )
            break
    return Listing(edges, nodes, directed, parallel=True)


# GML


def read_gml(lines: list[str]) -> Listing:
    """Nodes take their labels where each has one of its own, else their ids."""
    with _parsing("GML"):
        graph = nx.parse_gml(_marked_gml(lines), label=None)
    names = _gml_names(graph)
    directed = _is_directed(graph.graph.get("stated_directed"), False)
    edges = []
    for source, target, data in graph.edges(data=True):
        line = data.pop("stated_line", 0)
        is_arc = _is_directed(data.pop("stated_directed", None), directed, line)
        data = _with_weight(data, line)
        edges.append(Edge(names[source], names[target], data, is_arc, line))
    edges.sort(key=lambda edge: edge.line)
    return _listing(edges, {names[n]: graph.nodes[n] for n in graph}, directed)


def _marked_gml(lines: list[str]) -> list[str]:
    line = 1

    def marked(token: re.Match[str]) -> str:
        nonlocal line
        start, line = line, line + token[0].count("\n")
        if token["block"] == "graph":
            return f"{token[0]} directed 1 multigraph 1 "
        if token["block"] == "edge":
            return f"{token[0]} stated_line {start} "
        if token["flag"]:
            return f"stated_{token[0]}"
        # networkx would read 1e-05 as the number 1 and an attribute e.
        return f"{token[0]}.0" if token["mantissa"] else token[0]

    return _GML_TOKEN.sub(marked, "\n".join(lines)).split("\n")


def _gml_names(graph: nx.Graph) -> dict[Hashable, Hashable]:
    labels = [str(label) for _, label in graph.nodes(data="label") if label is not None]
    if len(set(labels)) == len(graph):
        return {node: str(graph.nodes[node].pop("label")) for node in graph}
    if labels:
        caution("some labels repeat or are missing, so the nodes keep their ids")
    return {node: node for node in graph}


# GraphML and GEXF


def read_graphml(lines: list[str]) -> Listing:
    """Nodes take their ids."""
    document = _Document(lines, "GraphML", "edgedefault", "directed")
    document.root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
    for key in document.root.iter("key"):
        # networkx passes over the default of a key that is not for edges alone.
        if key.get("for", "all") == "all":
            key.set("for", "edge")
    with _parsing("GraphML"):
        graph = nx.read_graphml(document.as_file(), force_multigraph=True)
    edges = graph.edges(keys=True, data=True)
    return document.listing(graph, {mark: data for _, _, mark, data in edges})


def read_gexf(lines: list[str]) -> Listing:
    """Nodes take their ids."""
    document = _Document(lines, "GEXF", "defaultedgetype", "type")
    # Gephi writes version 1.3, which networkx 3.4 does not know.
    document.root.set("xmlns", _GEXF_NAMESPACE)
    with _parsing("GEXF"):
        graph = nx.read_gexf(document.as_file())
    edges = graph.edges(data=True)
    return document.listing(graph, {int(data.pop("id")): data for _, _, data in edges})


class _Document:
    """An XML file in which each edge is an arc, with its position for an id."""

    def __init__(
        self, lines: list[str], name: str, graph_direction: str, edge_direction: str
    ) -> None:
        self.root, line_of = _parse_xml(lines, name)
        graphs = self.root.findall("graph")
        if len(graphs) != 1:
            raise FileError(f"{name} must hold one <graph>, not {len(graphs)}")
        graph = graphs[0]
        self.directed = _is_directed(graph.get(graph_direction), False, line_of[graph])
        graph.set(graph_direction, "directed")

        nodes = {node.get("id") for node in graph.iter("node")}
        self.edges: list[Edge] = []
        for position, element in enumerate(graph.iter("edge")):
            line = line_of[element]
            source, target = element.get("source"), element.get("target")
            for role, end in ("source", source), ("target", target):
                if end is None or end not in nodes:
                    raise FileError(f"the {role} {end!r} is not a declared node", line)
            stated = element.attrib.pop(edge_direction, None)
            is_arc = _is_directed(stated, self.directed, line)
            # Read here, because networkx names no line for a weight that is no number.
            weight = element.attrib.pop("weight", None)
            data = {} if weight is None else {"weight": weight}
            self.edges.append(Edge(source, target, data, is_arc, line))
            element.set("id", str(position))

    def as_file(self) -> io.BytesIO:
        """The changed document."""
        return io.BytesIO(tostring(self.root))

    def listing(self, graph: nx.Graph, found: dict[int, dict[str, Any]]) -> Listing:
        """The edges, with the attributes that networkx found for each position."""
        defaults = graph.graph.get("edge_default", {})
        edges = []
        for position, edge in enumerate(self.edges):
            if position not in found:
                raise FileError("an edge of a nested graph cannot be read", edge.line)
            data = _with_weight(defaults | found[position] | edge.data, edge.line)
            edges.append(edge._replace(data=data))
        return _listing(edges, dict(graph.nodes(data=True)), self.directed)


def _parse_xml(lines: list[str], name: str) -> tuple[Element, dict[Element, int]]:
    """The tree, with namespaces left as plain attributes, and each element's line."""
    text = "\n".join(lines)
    # An XML declaration must come first, and the text is decoded already.
    text = re.sub(r"<\?xml\s.*?\?>", "", text, count=1)
    builder, parser = TreeBuilder(), expat.ParserCreate()
    line_of: dict[Element, int] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        line_of[builder.start(tag, attributes)] = parser.CurrentLineNumber

    parser.StartElementHandler = start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise FileError(f"this is not valid {name}: {cause}", error.lineno) from None
    return builder.close(), line_of
