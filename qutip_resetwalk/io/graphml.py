"""GraphML, with the labels and positions that yEd adds."""

from collections.abc import Hashable
from typing import Any
from xml.etree.ElementTree import Element

from .attributes import attributed
from .edges import Listing
from .markup import Document, typed
from .source import Source

_YED_NODES = "GenericNode", "ShapeNode", "SVGNode", "ImageNode"
_YED_EDGES = "PolyLineEdge", "SplineEdge", "QuadCurveEdge", "BezierEdge", "ArcEdge"


def read_graphml(source: Source) -> Listing:
    """Nodes take their ids."""
    document = Document(source, "GraphML", "edgedefault")
    graph = document.graph
    document.refuse(graph.iterfind("hyperedge"), "a hyperedge cannot be read")
    document.refuse(
        graph.iterfind("*/graph/node/.."),
        "a nested graph cannot be read; ungroup its nodes before saving",
    )
    document.refuse(graph.iterfind("*/graph/edge"), "a nested edge cannot be read")
    keys, of_nodes, of_edges = {}, {}, {}
    for key in document.root.iterfind("key"):
        name = key.get("yfiles.type") or key.get("attr.name") or key.get("id", "")
        keys[key.get("id", "")] = name, key.get("attr.type")
        owner = key.get("for", "all")
        for default in key.iterfind("default"):
            value = typed(default.text, key.get("attr.type"))
            if owner in {"edge", "all"}:
                of_edges[name] = value
            if owner in {"node", "all"} and value is not None and not len(default):
                of_nodes[name] = value

    def data_of(element: Element) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for entry in element.findall("data"):
            name, kind = keys.get(key := entry.get("key", ""), (key, None))
            if len(entry):
                data |= _drawing(entry)
            else:
                data[name] = "" if entry.text is None else typed(entry.text, kind)
        return data

    nodes: dict[Hashable, dict[str, Any]] = {}
    for node in graph.iterfind("node"):
        nodes.setdefault(document.node(node), dict(of_nodes)).update(data_of(node))
    edges = [
        document.edge(edge, "directed", of_edges | data_of(edge))
        for edge in graph.iterfind("edge")
    ]
    return attributed("GraphML", edges, nodes, document.directed, source.decimal)


def _drawing(entry: Element) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for figure in entry:
        if figure.tag == "GenericNode":
            data["shape_type"] = figure.get("configuration")
        for part in reversed(figure) if figure.tag in _YED_NODES + _YED_EDGES else []:
            if part.tag in {"NodeLabel", "EdgeLabel"}:
                data["label"] = part.text
            elif part.tag == "Geometry":
                data["x"], data["y"] = part.get("x"), part.get("y")
            elif part.tag == "Shape":
                data["shape_type"] = part.get("type")
    return data
